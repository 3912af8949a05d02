"""The time that a run's `max_time` leaves to the solvers of its inner programs."""

import contextlib
import contextvars
import dataclasses
import math
import time
from collections.abc import Iterator

from .._errors import Abort

# After the deadline, the solvers may still work for this many seconds in all. So a run
# whose cost took the time gets its last gap, unless that is itself slow to find.
_OVERTIME = 0.25


@dataclasses.dataclass
class _Deadline:
    end: float
    overtime: float


_current: contextvars.ContextVar[_Deadline | None] = contextvars.ContextVar(
    "deadline", default=None
)


@contextlib.contextmanager
def until(end: float) -> Iterator[None]:
    """Set the deadline, as a value of `time.time`."""
    token = _current.set(_Deadline(end, _OVERTIME))
    try:
        yield
    finally:
        _current.reset(token)


@contextlib.contextmanager
def allowance() -> Iterator[float]:
    """Give the seconds that a solver may take, or abort the run if none are left."""
    if not (deadline := _current.get()):
        yield math.inf
        return
    begun = max(time.time(), deadline.end)
    if deadline.overtime <= 0:
        raise Abort("max_time")
    try:
        yield max(deadline.end - time.time(), 0) + deadline.overtime
    finally:
        deadline.overtime -= max(time.time() - begun, 0)
