"""Choose the point that a run returns, which need not be its last iterate."""

import contextlib
import dataclasses
from typing import NamedTuple

import numpy as np

from .._errors import Abort, UserFunctionError
from .._geometry import Point
from .._geometry.types import are_equal
from .._hermitian import Array
from .._problems.interface import Evaluation
from .._solver import Done, Iterate, Objective
from .accuracy import Accuracy
from .functions import Constraints
from .restoration import Restoration
from .sparsity import sparse_points
from .terms import augmentation_of, cost_and_residual

_NOT_THE_LAST = (
    "The last iterate missed the constraints, so the result is a point that meets them."
)


class Choice(NamedTuple):
    """A point with the user's whole cost, and the values of all entries there."""

    point: Point
    cost: float
    values: Array
    is_feasible: bool
    remark: str = ""


@dataclasses.dataclass
class Candidates:
    """What a run that has ended can return.

    Attributes:
        incumbent: The plain evaluation at the best iterate that met all constraints
            exactly.
        start: The run's first point.
        restoration: Searches for a feasible point, if the run has got far enough to have
            one.
    """

    plain: Objective
    constraints: Constraints
    accuracy: Accuracy
    incumbent: Evaluation | None
    start: Point
    restoration: Restoration | None

    def best(self, final: Iterate, done: Done) -> Choice:
        cost, residual = cost_and_residual(final)
        is_feasible = (
            done.status == "converged" or not self.constraints.excess(residual.values).any()
        )
        if done.allows_evaluations and done.status != "infeasible":
            is_feasible = is_feasible or self._is_feasible(final, final.point)
        answer = Choice(final.point, cost, residual.values, is_feasible)
        if done.status in ("infeasible", "unbounded"):
            return answer
        # A fault in a user's function here is no reason to lose the run.
        with contextlib.suppress(Abort, UserFunctionError, KeyboardInterrupt):
            if done.allows_evaluations:
                answer = self._with_zeros(final, answer, done.status == "converged")
            if done.status != "converged" and final.exact:
                answer = self._or_better(final, answer, done.allows_evaluations)
        return answer

    def _is_feasible(self, final: Iterate, point: Point) -> bool:
        return self.accuracy.is_feasible(point, final.objective.epsilon)

    def _at(self, point: Point, plain_cost: float | None = None) -> Choice:
        """Evaluate a feasible point. The pass is outside the budget, as a final one is."""
        if plain_cost is None:
            plain_cost = self.plain.full(point, beyond_budget=True).cost
        values = self.constraints.values(point)
        return Choice(point, plain_cost + self.constraints.penalty(values), values, True)

    def _with_zeros(self, final: Iterate, last: Choice, has_converged: bool) -> Choice:
        """Take the sparse point of a solution. Short of one, take it if it is better."""
        if not any(each.variable for each in self.constraints.penalties):
            return last
        augmentation, residual = augmentation_of(final), cost_and_residual(final)[1]
        if augmentation.kinked and len(self.constraints.penalties) == 1:
            return last  # proximal steps have put the zeros there
        found: list[Choice] = []
        region = self.plain.region
        for point in sparse_points(region, augmentation, last.point, residual.multipliers):
            is_known = found and are_equal(point, found[0].point)
            if is_known or not self._is_feasible(final, point):
                continue
            if not final.exact:  # the run has been told to make no pass, or cannot
                return self._at(point, last.cost - residual.penalty)
            found.append(last if are_equal(point, last.point) else self._at(point))
        if not found:
            return last
        least = min(each.cost for each in found)
        sparsest = next(each for each in found if each.cost <= least + final.rounding)
        # The zeros of a solution may cost as much as its tolerance.
        allowed = has_converged * max(
            self.accuracy.allowed_shortfall(last.cost), final.rounding
        )
        return sparsest if sparsest.cost <= last.cost + allowed else last

    def _or_better(self, final: Iterate, last: Choice, may_evaluate: bool) -> Choice:
        """Return the best feasible point, if the run has seen any."""
        found = [last] * last.is_feasible
        if seen := self.incumbent:
            found.append(self._at(seen.point, seen.cost))
        elif may_evaluate and not found and self._is_feasible(final, self.start):
            found.append(self._at(self.start))
        if not found:
            return last
        if may_evaluate and self.restoration and not last.is_feasible:
            # The last iterate may be all but a solution, and the others far worse.
            with contextlib.suppress(Abort, UserFunctionError, np.linalg.LinAlgError):
                if self._is_feasible(final, near := self.restoration.nearest(last.point)):
                    found.append(self._at(near))
        best = min(found, key=lambda each: each.cost)
        if not last.is_feasible:
            return best._replace(remark=_NOT_THE_LAST)
        return best if best.cost < last.cost - final.rounding else last
