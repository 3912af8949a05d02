"""Minimize the violation alone, to tell an infeasible problem from a slow run."""

import contextlib
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._constraints import queries
from .._constraints.interface import Region
from .._corrective.method import default_method
from .._errors import Abort, UndefinedError, UserFunctionError
from .._geometry import Geometry, Point
from .._geometry.sizes import random_move, size_of
from .._hermitian import Array
from .._problems.interface import Evaluation, Terms
from .._solver import Budget, Criteria, Objective, Reporter, Start, solve
from .._verification import CheckedStop, Origin
from .functions import Constraints
from .probes import displaced

# A search has succeeded once the squared violation is down to this share.
_GOAL = 0.01
# Otherwise it must reach a minimum to this relative gap, within this many iterations.
_GAP, _MAX_ITERATIONS = 1e-4, 1000
# That minimum may be a local one, so random starts follow, at these multiples of the size.
_RANDOM_DISTANCES = (1, 4, 16, 64)
# After a run has ended, a search gets these iterations, to bring the violation down to this
# share of the point's size.
_FEW_ITERATIONS, _NEGLIGIBLE = 100, 1e-14


class _Violation(Terms):
    """Half the sum of the squared distances to the bounds."""

    def __init__(self, constraints: Constraints, geometry: Geometry, slopes: Array):
        self._constraints, self._geometry, self._slopes = constraints, geometry, slopes

    @property
    def is_single(self) -> bool:
        return self._constraints.is_single

    def evaluate(self, point: Point, with_cost: bool = True) -> Evaluation:
        distances = self._constraints.excess(self._constraints.values(point)) / self._slopes
        if (cost := float(distances.dot(distances)) / 2) == np.inf:
            raise UndefinedError("the violation has overflowed")
        gradient = self._constraints.gradient(point, distances / self._slopes)
        if gradient is None:
            gradient = self._geometry.as_tangent(self._geometry.manifold.zero_vector(point))
        return Evaluation(point, cost, gradient)


class Restored(NamedTuple):
    """The point of least violation that the searches found.

    Attributes:
        has_escaped: Whether its violation is far below the run's local minimum.
    """

    point: Point
    has_escaped: bool


class Restoration:
    """A search for a feasible point, like the restoration phase of filter methods.

    It never evaluates the cost. `slopes` turn values into distances, and `deadline` is a
    time as `time.time` gives it.
    """

    def __init__(
        self, constraints: Constraints, region: Region, slopes: Array, deadline: float
    ):
        self._region, self._deadline = region, deadline
        self._terms = _Violation(constraints, region.geometry, slopes)

    def run(
        self, point: Point, earlier: Point, rng: np.random.Generator
    ) -> Restored | None:
        """Search from the run's point, and if that is a local minimum, from others.

        `earlier` is the first of those others, and the centre of the random ones. Return
        None if the run is merely slow, and near no stationary point of the violation.
        """
        first = self._terms.evaluate(point)
        goal = _GOAL * first.cost
        least, is_minimum = self._search(point, goal)
        gap = max(queries.local_gaps(self._region, point, first.gradient))
        # If the point was stationary and the search still succeeded, it was a saddle.
        if least.cost <= goal and gap <= _GAP * first.cost:
            return Restored(least.point, True)
        if least.cost <= goal or not is_minimum:
            return None
        for start in self._other_starts(earlier, rng):
            with contextlib.suppress(UserFunctionError):
                if (found := self._search(start, goal)[0]).cost <= goal:
                    return Restored(found.point, True)
                least = found if found.cost < least.cost else least
        return Restored(least.point, False)

    def nearest(self, point: Point) -> Point:
        """Return the end of a short search from a point, which may fail to be feasible."""
        goal = (_NEGLIGIBLE * size_of(self._region.geometry, point)) ** 2
        return self._search(point, goal, _FEW_ITERATIONS)[0].point

    def _other_starts(self, earlier: Point, rng: np.random.Generator) -> Iterator[Point]:
        yield earlier
        size = size_of(geometry := self._region.geometry, earlier)
        for multiple in _RANDOM_DISTANCES:
            direction = random_move(geometry, earlier, rng)
            yield displaced(self._region, earlier, direction, multiple * size)

    def _search(
        self, start: Point, goal: float, iterations: int = _MAX_ITERATIONS
    ) -> tuple[Evaluation, bool]:
        """Minimize until the goal is met; return the end, and whether it is a minimum."""
        objective = Objective(self._terms, self._region, Budget())
        use_retraction = not self._region.geometry.has_geodesics(start)
        method = default_method(objective, use_retraction)
        time_left = self._deadline - time.time()
        criteria = Criteria(time_left, iterations, min_relative_gap=_GAP)
        stop = CheckedStop(objective, criteria, Origin(start, may_go_back=True), method)
        at_goal = Reporter(callback=lambda state: state.cost <= goal)
        outcome = solve(objective, method, stop, Start(start), at_goal)
        status = outcome.done.status
        if status in ("interrupted", "max_time") or not outcome.iterate:
            raise Abort(status)
        return outcome.iterate.evaluation, status in ("converged", "unbounded")
