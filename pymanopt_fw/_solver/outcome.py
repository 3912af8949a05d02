"""Where a run starts, and how it ended."""

import dataclasses

import numpy as np

from .._errors import Abort, DataError, UserFunctionError
from .._geometry import Point
from .decisions import Done, Pause
from .iterate import Iterate, Step
from .protocols import Learned


@dataclasses.dataclass(frozen=True)
class Start:
    """A feasible point, and what earlier runs have learned.

    Attributes:
        iteration: The iterations of earlier runs that had another `Budget`. Schedules of
            steps and batches go on from there.
    """

    point: Point
    learned: Learned = dataclasses.field(default_factory=Learned)
    iteration: int = 0


@dataclasses.dataclass(frozen=True)
class Outcome:
    """The end of a run. `Start(outcome.point, outcome.learned)` goes on from it.

    Attributes:
        point: The answer.
        iterate: The last point that has an estimate. It is the answer, unless the final
            pass was skipped. It is None if the run was interrupted before any.
        step: The last step that was taken.
        has_diverged: Whether the last batch shows a cost far above that of the start.
        gap: The gap at `iterate`. It is infinite until `with_gap` measures it.
        has_bound: Whether `gap` bounds the answer's error, if the cost is convex.
    """

    ending: Done | Pause
    point: Point
    iterate: Iterate | None
    step: Step | None
    learned: Learned
    has_diverged: bool = False
    gap: float = np.inf
    has_bound: bool = False

    @property
    def done(self) -> Done:
        """The ending, for a caller whose `Stop` never pauses."""
        assert isinstance(self.ending, Done)
        return self.ending

    def with_gap(self) -> "Outcome":
        """Return a copy with the gap measured. A user's oracle may fail even here."""
        if not (iterate := self.iterate):
            return self
        try:
            gap, has_bound = iterate.gap, iterate.certified and iterate.point is self.point
        except (Abort, KeyboardInterrupt, UserFunctionError) as error:
            ending = ending_after(error, iterate.objective.budget.iterations)
            return dataclasses.replace(self, ending=ending)
        return dataclasses.replace(self, gap=gap, has_bound=has_bound)


def ending_after(error: BaseException, iteration: int) -> Done:
    """Return the status for an `Abort`, a `KeyboardInterrupt` or a `UserFunctionError`."""
    if isinstance(error, Abort):
        return Done(error.status, error.detail)
    if isinstance(error, KeyboardInterrupt):
        return Done("interrupted")
    if isinstance(error, DataError):  # which says where in the data it is
        return Done("failed", str(error))
    return Done("failed", f"{error} at iteration {iteration}")
