"""A ceiling on the violation within one subproblem, as in Gould and Toint's trust funnel.

A quadratic term need not bound the subproblem below, nor keep its minimum near the
constraints. So a point that gains by going beyond the ceiling counts as a step too long.
"""

import math

from .._errors import TooFarError
from .._geometry import Geometry, Point
from .._geometry.sizes import size_of
from .._hermitian import Array
from .._solver import Iterate
from .functions import Constraints
from .units import Units

# The ceiling is this multiple of the violation at the subproblem's start, or the point's
# size if that is more.
_GROWTH = 1.25
# An iterate has run into the ceiling once it is at this share of it.
_NEAR = 0.9
# Under the ceiling the cost may have a pole, as log x has below x ≥ 1. An iterate is
# falling into one if the cost is this many times as steep as the augmentation is at the
# ceiling,
_STEEP = 100.0
# unless its violation is under this share of its size.
_SLIGHT = 1e-3


class Funnel:
    """Refuses points, from the time that it has seen the subproblem's first iterate."""

    def __init__(
        self, constraints: Constraints, geometry: Geometry, units: Units, strength: float
    ):
        self._constraints, self._geometry, self._units = constraints, geometry, units
        self._steepest = _STEEP * strength * units.curvature * units.length
        self._first_cost, self._ceiling = -math.inf, math.inf

    def _violation(self, values: Array) -> float:
        return self._units.distance(self._constraints.excess(values))

    def _is_beyond(self, point: Point, violation: float) -> bool:
        return violation > self._ceiling and violation > size_of(self._geometry, point)

    def admit(self, point: Point, cost: float, values: Array) -> None:
        """Raise `TooFarError` if a point with this augmented cost lies beyond.

        If the cost has risen, the step has merely overshot, which a line search can see.
        """
        if cost < self._first_cost and self._is_beyond(point, self._violation(values)):
            raise TooFarError("the constraints were missed by far")

    def has_run_off(self, iterate: Iterate, values: Array) -> bool:
        """Return whether an iterate has come to the ceiling, or near a pole."""
        point, violation = iterate.point, self._violation(values)
        if self._ceiling == math.inf:
            self._first_cost = iterate.cost
            self._ceiling = max(_GROWTH * violation, size_of(self._geometry, point))
        if not iterate.cost < self._first_cost:
            return False
        if iterate.gradient_norm > self._steepest:
            return violation > _SLIGHT * size_of(self._geometry, point)
        return self._is_beyond(point, violation / _NEAR)
