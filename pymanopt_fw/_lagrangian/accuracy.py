"""Whether a point is feasible and complementary, to a tolerance that has no units."""

import numpy as np

from .._constraints.interface import Region
from .._geometry import Point
from .._hermitian import Array
from .._solver import Iterate
from .._verification.feasibility import ROUNDINGS_OF_A_CONSTRAINT, Feasibility
from .augmentation import Residual
from .functions import Constraints
from .sparsity import sparse_point
from .terms import augmentation_of, cost_and_residual
from .units import Units


class Accuracy:
    """Tests feasibility and complementarity.

    An entry with a multiplier must lie at its bound, and any other within its bounds;
    `Feasibility` says how near is near enough. To first order the errors change the cost by
    Σ |multiplier·error|, which must also be at most the share `tolerance` of the cost.

    A penalty's values must lie as near to their proximal point z, its shortfall must be
    within that share or `min_gap`, and the point must be able to take on the zeros of z.
    """

    def __init__(
        self,
        constraints: Constraints,
        region: Region,
        tolerance: float,
        min_gap: float,
        start: Point,
    ):
        self._constraints, self._region = constraints, region
        self._tolerance, self._min_gap = tolerance, min_gap
        self._feasibility = Feasibility(constraints, region.geometry, tolerance, start)

    def may_be_met(self, iterate: Iterate, units: Units) -> bool:
        """Return whether a cheap necessary condition holds, which compares only norms."""
        (cost, residual), epsilon = cost_and_residual(iterate), iterate.objective.epsilon
        sizes = units.slopes * self._feasibility.size(iterate.point)
        rounding = ROUNDINGS_OF_A_CONSTRAINT * epsilon * sizes
        is_near = (residual.errors <= self._tolerance * sizes + rounding).all()
        if not (is_near and self._barely_changes_cost(cost, residual, rounding)):
            return False
        allowed = max(self._tolerance * abs(cost), self._min_gap)
        return residual.shortfall <= allowed or self._is_rounding(iterate, units)

    def _is_rounding(self, iterate: Iterate, units: Units) -> bool:
        """Return whether rounding explains all that is left of the penalties' distances."""
        residual, epsilon = cost_and_residual(iterate)[1], iterate.objective.epsilon
        sizes = units.slopes * self._feasibility.size(iterate.point) + np.abs(
            residual.values
        )
        is_small = np.abs(residual.distances) <= ROUNDINGS_OF_A_CONSTRAINT * epsilon * sizes
        return bool(is_small[self._constraints.is_penalized].all())

    def _barely_changes_cost(
        self, cost: float, residual: Residual, rounding: Array
    ) -> bool:
        errors = np.maximum(residual.errors - rounding, 0) * ~self._constraints.is_penalized
        effect = np.abs(residual.multipliers).dot(errors)
        return bool(effect <= self._tolerance * abs(cost))

    def is_feasible(self, point: Point, epsilon: float) -> bool:
        return not self._constraints.has_constraints or self._feasibility.holds_at(
            point, epsilon
        )

    def is_met(self, iterate: Iterate, units: Units) -> bool:
        """Return the result of the full test, at a point that passed the quick one."""
        return self._meets_bounds(iterate, units) and self._meets_penalties(iterate, units)

    def _meets_penalties(self, iterate: Iterate, units: Units) -> bool:
        augmentation, residual = augmentation_of(iterate), cost_and_residual(iterate)[1]
        if augmentation.kinked:  # the test comes when that penalty is handed over
            return True
        augmentation.verify(residual)
        if not any(each.variable for each in self._constraints.penalties):
            return True
        point = sparse_point(
            self._region, augmentation, iterate.point, residual.multipliers
        )
        if point is not None and self.is_feasible(point, iterate.objective.epsilon):
            return True
        # The set may not allow the zeros, as Box(1e-30, 1) does not. More steps would not
        # help.
        return self._is_rounding(iterate, units)

    def _meets_bounds(self, iterate: Iterate, units: Units) -> bool:
        point, epsilon = iterate.point, iterate.objective.epsilon
        cost, residual = cost_and_residual(iterate)
        excess = self._constraints.excess(residual.values)
        is_active = (residual.multipliers != 0) & ~self._constraints.is_penalized
        distances = np.where(is_active, residual.distances, excess)
        if not distances.any():
            return True
        are_near, rounding = self._feasibility.are_near(
            point, residual.values, distances, epsilon
        )
        # No error is small beside a cost of zero. There, an entry may be off by what one
        # rounding of the whole point does to it.
        coarse = epsilon * units.slopes * self._feasibility.size(point)
        is_zero = abs(cost) <= ROUNDINGS_OF_A_CONSTRAINT * np.abs(residual.multipliers).dot(
            coarse
        )
        return are_near and self._barely_changes_cost(
            cost, residual, rounding + is_zero * coarse
        )
