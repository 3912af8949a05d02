"""The scales of a problem, in which the method of multipliers has no units."""

from typing import NamedTuple

from .._hermitian import Array, frobenius


class Units(NamedTuple):
    """The scales of a problem near a point.

    Attributes:
        slopes: The norm of each entry's gradient, roughly. It turns values into distances.
        length: The point's size, or its distance from the constraints if that is greater.
        curvature: The cost's curvature, or its gradient over the length if that is more.
            Curved constraints, and the kinks of penalties, may raise it.
    """

    slopes: Array
    length: float
    curvature: float

    def over_squares(self, numerator: Array | float) -> Array:
        """Divide by the squares of the slopes, with no overflow on the way."""
        return numerator / self.slopes / self.slopes

    def distance(self, differences: Array) -> float:
        """Return how far the point must move to change the values by this much."""
        return frobenius(differences / self.slopes)

    def stiffness_ratios(self, other: "Units") -> Array:
        """Return each entry's stiffness over the one that other units give."""
        return self.over_squares(self.curvature) / other.over_squares(other.curvature)
