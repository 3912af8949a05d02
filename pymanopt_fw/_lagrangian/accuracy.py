"""Whether a point is feasible and complementary, to a tolerance that has no units."""

import numpy as np

from .._constraints.interface import Region
from .._geometry import Point
from .._geometry.sizes import size_of
from .._hermitian import Array
from .._solver import Iterate
from .._verification.feasibility import ROUNDINGS_OF_A_CONSTRAINT, Feasibility
from .augmentation import Residual
from .functions import Constraints
from .sparsity import sparse_points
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
        allowed = self.allowed_shortfall(cost)
        is_rounding = np.abs(residual.distances) <= rounding  # at most; see `_is_rounding`
        return residual.shortfall <= allowed or bool(
            is_rounding[self._constraints.is_penalized].all()
        )

    def allowed_shortfall(self, cost: float) -> float:
        return max(self._tolerance * abs(cost), self._min_gap)

    def _is_rounding(self, iterate: Iterate, units: Units) -> bool:
        """Return whether rounding explains all that is left of the penalties' distances.

        It is that of each value's own terms, since variables may be in unlike units. A
        point that has shrunk to nothing has the rounding of its least size.
        """
        residual, epsilon = cost_and_residual(iterate)[1], iterate.objective.epsilon
        rounding = self._feasibility.rounding(iterate.point, residual.values, epsilon)
        size = self._feasibility.size(iterate.point)
        if size > size_of(iterate.geometry, iterate.point):
            rounding = rounding + ROUNDINGS_OF_A_CONSTRAINT * epsilon * units.slopes * size
        is_small = np.abs(residual.distances) <= rounding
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
        cost = cost_and_residual(iterate)[0]
        if residual.shortfall > self.allowed_shortfall(cost) and not self._is_rounding(
            iterate, units
        ):
            return False
        augmentation.verify(residual)
        if not any(each.variable for each in self._constraints.penalties):
            return True
        points = sparse_points(
            self._region, augmentation, iterate.point, residual.multipliers
        )
        return any(self.is_feasible(each, iterate.objective.epsilon) for each in points)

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
