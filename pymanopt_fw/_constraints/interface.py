"""The basic interface of a set. What only some sets can do is in `protocols.py`."""

import abc
from collections.abc import Callable
from typing import Generic

import numpy as np

from .._geometry import Curve, Point, Tangent
from .._geometry.base import GeometryOf
from .._geometry.types import P, T

# Halving a step this often leaves 1e-12 of it.
MAX_HALVINGS = 40
# Far above the rounding of any oracle, and far below what a user would call outside.
MEMBERSHIP_TOLERANCE = 1e-9
# A move by this share is rounding, yet undoes that of a projection or a long mixture.
NUDGE = 1e-12


class RegionOf(abc.ABC, Generic[P, T]):
    """A set bound to its manifold, for one run. It may keep warm starts.

    A set is an oracle, a membership test and a start: a new one needs `linear_oracle`,
    `within` and `start`. The other methods are derived from those three.

    Attributes:
        identity: A unique token, which tells whether saved atoms came from this region.
        certified: Whether a finite `gap` is a proven bound.
        is_bounded: Whether the set is compact. If not, it is a `RoughGap` too.
        is_polytope: Whether mixtures of finitely many oracle points make up the set.
        knows_members: Whether `within` can tell. A user's set need not say.
        has_central_start: Whether `start` is known to lie well inside the set.
        has_expensive_gap: Whether measuring the gap takes much of an iteration's time.
        user_contains: The `contains` of a user's subclass of a built-in set, in the form
            of `within`. Only `is_member` calls it, and no step does.
    """

    certified = True
    is_bounded = True
    is_polytope = False
    knows_members = True
    has_central_start = True
    has_expensive_gap = False
    user_contains: Callable[[P, float], bool] | None = None

    def __init__(self, geometry: GeometryOf[P, T]):
        self.geometry, self.identity = geometry, object()
        self._answer: tuple[P, T, P] | None = None

    @abc.abstractmethod
    def linear_oracle(self, point: P, gradient: T) -> P:
        """Return a feasible z with a low ⟨gradient, Log z⟩."""

    @abc.abstractmethod
    def within(self, point: P, tolerance: float) -> bool:
        """Test a point of the manifold, allowing a relative error on top of rounding."""

    @abc.abstractmethod
    def start(self, rng: np.random.Generator | None = None) -> P:
        """Return a point of the set. `rng` is used only where there is no constraint."""

    def oracle_point(self, point: P, gradient: T) -> P:
        """Call `linear_oracle`, unless it was just asked: the gap and the step share it."""
        known = self._answer
        if not (known and known[0] is point and known[1] is gradient):
            known = self._answer = point, gradient, self.linear_oracle(point, gradient)
        return known[2]

    def gap(self, point: P, gradient: T) -> float:
        """Return max −⟨gradient, Log z⟩ over the set, or an upper bound; maybe ∞."""
        vector = self.geometry.log(point, self.oracle_point(point, gradient))
        return -self.geometry.inner(point, gradient, vector)

    def admits(self, point: P) -> bool:
        """Return whether a value, perhaps off the manifold, is known to be feasible."""
        try:
            sound = self.knows_members and not self.geometry.point_fault(point)
            return sound and self.within(point, 0.0)
        except np.linalg.LinAlgError:
            return False

    def nearby(self, point: P) -> P:
        """Return a near feasible point; or the point itself, if the set cannot project."""
        return point

    def segment(self, point: P, gradient: T, radius: float | None) -> Curve[P, T]:
        """Return the feasible curve along which a Frank-Wolfe step moves.

        With a `radius`, the curve may stop short of a far bound. It is about that long
        where there is no bound.
        """
        return self.curve_to(point, self.oracle_point(point, gradient))

    def curve_to(self, point: P, target: P) -> Curve[P, T]:
        """Return a feasible curve between two points of the set."""
        if self.geometry.is_straight or self.geometry.has_geodesics(point):
            return self.geometry.geodesic(point, target)
        return feasible_chord(self, point, target)

    def unobstructed(self, point: P, vector: T) -> Curve[P, T] | None:
        """Return the curve along a vector, or None if it would leave the set.

        Bounds on the entries never obstruct it: they clip the curve.
        """
        exp = self.geometry.exp
        if not self.admits(end := exp(point, vector)):
            return None
        if self.geometry.is_straight:  # with the velocity that rounding leaves of it
            return self.geometry.geodesic(point, end)
        return Curve(vector, lambda t: end if t == 1 else exp(point, t * vector))


Region = RegionOf[Point, Tangent]


def is_member(
    region: Region, point: Point, tolerance: float = MEMBERSHIP_TOLERANCE
) -> bool:
    """Return whether a start or an answer counts as lying in the set."""
    return (region.user_contains or region.within)(point, tolerance)


def feasible_chord(region: RegionOf[P, T], point: P, target: P) -> Curve[P, T]:
    """Return the retraction's curve between two points, kept inside the set.

    A point of it that is outside gives way to the geodesic's, or else to a nearer one.
    """
    geometry = region.geometry
    chord = geometry.chord(point, target)

    def at(fraction: float) -> P:
        for halvings in range(MAX_HALVINGS):
            moved = chord.at(fraction / 2**halvings)
            if not region.knows_members or region.admits(moved):
                return moved
            if geometry.has_geodesics(point):
                return geometry.geodesic(point, target).at(fraction)
        return point

    return Curve(chord.tangent, at)
