"""Keep in a result what its run has learned, and read it back for the next run."""

import copy
from typing import NamedTuple

import numpy as np
from pymanopt.optimizers.optimizer import OptimizerResult

from .._constraints.interface import Region
from .._geometry import Point
from .._solver.protocols import Learned, Saved

# Raise this when a part changes the meaning of what it saves. A result with another number
# still opens, and a run goes on from its point.
_FORMAT = 1
# The state is no field of the result, so `asdict` and comparisons show only the answer.
_ATTRIBUTE = "_state"
# A result keeps at most this many numbers (16 MiB) beside its point, since users keep many.
_MAX_ENTRIES = 2**21
_IMMUTABLE = {bool, int, float, str, np.float64}


class Earlier(NamedTuple):
    """What `initial_point` says of earlier runs.

    Attributes:
        iterations: Theirs, in all.
        outer: The state of the method of multipliers.
    """

    point: Point | None
    learned: Learned = Learned()
    iterations: int = 0
    outer: Saved | None = None


def point_of(initial_point: Point | OptimizerResult | None) -> Point | None:
    if isinstance(initial_point, OptimizerResult):
        return initial_point.point
    return initial_point


def _signature(optimizer: str, region: Region) -> list[object]:
    """Return what two runs must share for one to read the other's state."""
    return [_FORMAT, optimizer, str(region.geometry.manifold)]


def store(result: OptimizerResult, state: Earlier, optimizer: str, region: Region) -> None:
    """Give a result a copy of its run's state, so that the run's own arrays are freed."""
    learned = state.learned
    if _entries(vars(learned)) > _MAX_ENTRIES:
        learned = Learned(estimator=learned.estimator)
    saved = {
        "signature": _signature(optimizer, region),
        "learned": vars(learned),
        "iterations": state.iterations,
        "outer": state.outer,
    }
    setattr(result, _ATTRIBUTE, _copied(saved))


def read(
    initial_point: Point | OptimizerResult | None, optimizer: str, region: Region
) -> Earlier:
    """Return the point, and with it the state if the same kind of run stored one."""
    point, state = point_of(initial_point), getattr(initial_point, _ATTRIBUTE, None)
    if not state or state["signature"] != _signature(optimizer, region):
        return Earlier(point)
    return Earlier(point, Learned(**state["learned"]), state["iterations"], state["outer"])


def _copied(value: object) -> object:
    """Return a deep copy. `copy.deepcopy` alone would take as long as a few iterations."""
    if type(value) is dict:
        return {key: _copied(part) for key, part in value.items()}
    if type(value) is list:
        return [_copied(part) for part in value]
    if type(value) is np.ndarray:
        return value.copy()
    return value if value is None or type(value) in _IMMUTABLE else copy.deepcopy(value)


def _entries(value: object) -> int:
    if isinstance(value, dict):
        return sum(map(_entries, value.values()))
    if isinstance(value, list | tuple):
        return sum(map(_entries, value))
    return value.size if isinstance(value, np.ndarray) else 0
