"""Whether a point is feasible and complementary, to a tolerance that has no units."""

import numpy as np

from .._geometry import Geometry, Point
from .._hermitian import Array
from .._verification.feasibility import ROUNDINGS_OF_A_CONSTRAINT, Feasibility
from .functions import Constraints
from .terms import Residual
from .units import Units


class Accuracy:
    """Tests feasibility and complementarity.

    An entry with a multiplier must lie at its bound, and any other within its bounds;
    `Feasibility` says how near is near enough. To first order the errors change the cost by
    Σ |multiplier·error|, which must also be at most the share `tolerance` of the cost.
    """

    def __init__(
        self, constraints: Constraints, geometry: Geometry, tolerance: float, start: Point
    ):
        self._constraints, self._tolerance = constraints, tolerance
        self._feasibility = Feasibility(constraints, geometry, tolerance, start)

    def may_be_met(
        self, point: Point, cost: float, residual: Residual, units: Units, epsilon: float
    ) -> bool:
        """Return whether a cheap necessary condition holds, which compares only norms."""
        sizes = units.slopes * self._feasibility.size(point)
        rounding = ROUNDINGS_OF_A_CONSTRAINT * epsilon * sizes
        is_near = (residual.errors <= self._tolerance * sizes + rounding).all()
        return bool(is_near) and self._barely_changes_cost(cost, residual, rounding)

    def _barely_changes_cost(
        self, cost: float, residual: Residual, rounding: Array
    ) -> bool:
        effect = np.abs(residual.multipliers).dot(np.maximum(residual.errors - rounding, 0))
        return bool(effect <= self._tolerance * abs(cost))

    def is_feasible(self, point: Point, epsilon: float) -> bool:
        return self._feasibility.holds_at(point, epsilon)

    def is_met(
        self, point: Point, cost: float, residual: Residual, units: Units, epsilon: float
    ) -> bool:
        """Return the result of the full test, at a point that passed the quick one."""
        excess = self._constraints.excess(residual.values)
        distances = np.where(residual.multipliers, residual.distances, excess)
        if not distances.any():
            return True
        are_near, rounding = self._feasibility.are_near(
            point, residual.values, distances, epsilon
        )
        # A cost of zero allows no relative error, so the point's rounding is allowed.
        coarse = epsilon * units.slopes * self._feasibility.size(point)
        is_zero = abs(cost) <= ROUNDINGS_OF_A_CONSTRAINT * np.abs(residual.multipliers).dot(
            coarse
        )
        return are_near and self._barely_changes_cost(
            cost, residual, rounding + is_zero * coarse
        )
