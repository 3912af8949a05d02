"""Minimize the violation alone, to tell an infeasible problem from a slow run."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._constraints import queries
from .._constraints.interface import Region
from .._corrective.method import CorrectiveUpdate
from .._errors import UndefinedError, UserFunctionError
from .._frank_wolfe.adaptive import Backtracking
from .._frank_wolfe.full import Estimator
from .._geometry import Geometry, Point
from .._geometry.sizes import random_move, size_of
from .._hermitian import Array
from .._optimizers.solver import Solver
from .._optimizers.termination.checklist import Termination
from .._problems.interface import Evaluation, Terms
from .._solver.decisions import Criteria
from .._solver.objective import Abort, Budget, Objective
from .._solver.reporting import Log, Reporter
from .._verification.origin import Origin
from .functions import Limits
from .probes import displaced

# A search has shown that the run is merely slow once it leaves this share of the squares.
_GOAL = 0.01
# Otherwise it must reach a minimum to this relative gap, within this many iterations.
_GAP, _MAX_ITERATIONS = 1e-4, 1000
# That minimum may be a local one, so random starts follow, at these multiples of the size.
_RANDOM_DISTANCES = (1, 4, 16, 64)


class _Violation(Terms):
    """Half the sum of the squared distances to the bounds."""

    def __init__(self, limits: Limits, geometry: Geometry, slopes: Array):
        self._limits, self._geometry, self._slopes = limits, geometry, slopes

    @property
    def is_single(self) -> bool:
        return self._limits.is_single

    def evaluate(self, point: Point, with_cost: bool = True) -> Evaluation:
        distances = self._limits.excess(self._limits.values(point)) / self._slopes
        if (cost := float(distances.dot(distances)) / 2) == np.inf:
            raise UndefinedError("the violation has overflowed")
        gradient = self._limits.gradient(point, distances / self._slopes)
        if gradient is None:
            gradient = self._geometry.as_tangent(self._geometry.manifold.zero_vector(point))
        return Evaluation(point, cost, gradient)


class Restored(NamedTuple):
    """The point of least violation that was found, from a local minimum of it."""

    point: Point
    has_escaped: bool


class Restoration:
    """As the restoration phase of filter methods. It never evaluates the cost."""

    def __init__(self, limits: Limits, region: Region, slopes: Array, deadline: float):
        self._region, self._deadline = region, deadline
        self._terms = _Violation(limits, region.geometry, slopes)

    def run(
        self, point: Point, earlier: Point, rng: np.random.Generator
    ) -> Restored | None:
        """Return None unless the point lies near a stationary point of the violation."""
        first = self._terms.evaluate(point)
        goal = _GOAL * first.cost
        least, is_minimum = self._search(point, goal)
        gap = max(queries.local_gaps(self._region, point, first.gradient))
        if least.cost <= goal and gap <= _GAP * first.cost:  # the check has left a saddle
            return Restored(least.point, True)
        if least.cost <= goal or not is_minimum:
            return None
        for start in self._other_starts(earlier, rng):
            with contextlib.suppress(UserFunctionError):
                if (found := self._search(start, goal)[0]).cost <= goal:
                    return Restored(found.point, True)
                least = found if found.cost < least.cost else least
        return Restored(least.point, False)

    def _other_starts(self, earlier: Point, rng: np.random.Generator) -> Iterator[Point]:
        yield earlier
        size = size_of(geometry := self._region.geometry, earlier)
        for multiple in _RANDOM_DISTANCES:
            direction = random_move(geometry, earlier, rng)
            yield displaced(self._region, earlier, direction, multiple * size)

    def _search(self, start: Point, goal: float) -> tuple[Evaluation, bool]:
        objective = Objective(self._terms, self._region, Budget())
        use_retraction = not self._region.geometry.has_geodesics(start)
        update = CorrectiveUpdate(Backtracking(use_retraction), objective, False)
        criteria = Criteria(self._deadline, _MAX_ITERATIONS, 0, 0, np.inf, np.inf, 0, _GAP)
        log: Log = {
            "optimizer": "",
            "stopping_criteria": vars(criteria),
            "optimizer_parameters": {},
            "iterations": None,
        }
        solver = Solver(
            Estimator(objective),
            update,
            Termination(objective, criteria, Origin(start, True), update),
            Reporter(0, log, False, lambda state: state.cost <= goal),
            *(start, False, True, None),
        )
        solver.started = 0.0  # so that the limit on time is the deadline
        status = solver.run().status
        if status in ("interrupted", "max_time") or not solver.iterate:
            raise Abort(status)
        return solver.iterate.evaluation, status in ("converged", "unbounded")
