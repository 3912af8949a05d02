"""What the method of multipliers adds to the cost, for constraints and for penalties."""

from typing import NamedTuple

import numpy as np

from .._geometry import Point
from .._hermitian import Array
from .._penalties.convex import Split
from .functions import Constraints, PenaltyPart


class Residual(NamedTuple):
    """The constraints and penalties at one point.

    Attributes:
        distances: The signed residuals d of `Augmentation`, in the functions' units. Where
            a constraint's new multiplier is not zero, d is the value minus its bound.
            Elsewhere it is −y/ρ, which vanishes once the old multiplier is zero too.
        multipliers: The new ones, u = y + ρ·distances.
        added: What the augmented Lagrangian adds to the plain cost.
        penalty: What the user's penalties add to it: h(c).
        shortfall: How far the penalties' tangents at z lie below that:
            h(c) − h(z) − ⟨u, c − z⟩.
        slackness: The Lagrangian, with the new multipliers, minus the user's whole cost.
    """

    values: Array
    distances: Array
    multipliers: Array
    added: float
    penalty: float
    shortfall: float
    slackness: float

    @property
    def errors(self) -> Array:
        """Return how far each entry that has a multiplier is from its bound, or from z."""
        return np.abs(self.distances) * (self.multipliers != 0)


class Augmentation:
    """The term h(z) + Σ y·d + ρ·d²/2, with one y and ρ for each entry.

    Here y is the multiplier, ρ the stiffness, and d = c − z for the entries' values c. For
    a constraint, z is the projection of c + y/ρ on the bounds, and h is zero. For a penalty
    h, z is its proximal map there, with the step 1/ρ. A `kinked` penalty is kept as it is
    by `ProximalTerms`, and gets no term here.
    """

    def __init__(
        self,
        constraints: Constraints,
        multipliers: Array,
        stiffness: Array,
        strength: float,
        kinked: PenaltyPart | None = None,
    ):
        self.constraints, self.stiffness, self.kinked = constraints, stiffness, kinked
        self._multipliers, self._steps = multipliers.copy(), 1 / stiffness
        if kinked:
            self._multipliers[kinked.part] = 0
        self._strength = strength  # the factor by which the stiffness exceeds the curvature
        self._shift = self._multipliers / stiffness
        self._penalties = [each for each in constraints.penalties if each is not kinked]

    def split(self, penalty: PenaltyPart, values: Array, multipliers: Array) -> Split:
        """Return a penalty's z for its own values, and any multipliers of all entries."""
        steps = self._steps[penalty.part]
        return penalty.convex.split(values + multipliers[penalty.part] * steps, steps)

    def near_zeros(
        self, penalty: PenaltyPart, values: Array, multipliers: Array, margin: float
    ) -> Array:
        """Return which entries of z would be zero with multipliers smaller by that share.

        The steps are those of a strength of one, since a great one would leave no margin.
        """
        steps = self._steps[penalty.part] * self._strength
        shifted = values + (1 - margin) * multipliers[penalty.part] * steps
        return penalty.convex.split(shifted, steps).point == 0

    def verify(self, residual: Residual) -> None:
        """Raise `UserFunctionError` if a penalty's map is wrong about these multipliers."""
        shifted = residual.values + residual.multipliers * self._steps
        for part, convex, _ in self.constraints.penalties:
            convex.verify(shifted[part], self._steps[part])

    def at(self, point: Point) -> Residual:
        values = self.constraints.values(point)
        distances, multipliers = self._of_bounds(values)
        slackness = (
            float(multipliers.dot(distances)) if self.constraints.has_constraints else 0.0
        )
        added = penalty = shortfall = 0.0
        for each in self._penalties:
            own = values[each.part]
            found, whole = self.split(each, own, self._multipliers), each.convex.value(own)
            distances[each.part], multipliers[each.part] = own - found.point, found.slope
            added, penalty = added + found.value, penalty + whole
            shortfall += whole - found.tangent_at(own)
        added += float(distances.dot(self._multipliers + self.stiffness * distances / 2))
        return Residual(
            values, distances, multipliers, added, penalty, shortfall, slackness - shortfall
        )

    def _of_bounds(self, values: Array) -> tuple[Array, Array]:
        """Return the distances and multipliers, with zeros for the penalties."""
        constraints = self.constraints
        if not constraints.has_constraints:
            return np.zeros(len(values)), np.zeros(len(values))
        shifted = values + self._shift
        nearest = np.minimum(np.maximum(shifted, constraints.lower), constraints.upper)
        # Not from `shifted`: adding the shift has rounded away the last digits.
        distances = values - nearest
        is_active = (shifted != nearest) | (constraints.lower == constraints.upper)
        return distances, (self._multipliers + self.stiffness * distances) * is_active
