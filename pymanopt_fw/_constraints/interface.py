"""All that an optimizer may ask of a set."""

import abc
from collections.abc import Callable
from typing import Generic, Protocol

import numpy as np

from .._geometry import Curve, Point, Tangent
from .._geometry.base import GeometryOf
from .._geometry.types import P, T
from .._hermitian import Array

# Halving a step this often leaves 1e-12 of it.
_MAX_HALVINGS = 40


class RegionOf(abc.ABC, Generic[P, T]):
    """A set bound to its manifold, for one run. It may keep warm starts.

    A new set needs `linear_oracle`, `within` and `start`. The rest only helps it.
    """

    # Whether a finite `gap` is a proven bound.
    certified = True
    is_bounded = True
    # Whether mixtures of finitely many oracle points make up the set.
    is_polytope = False
    # Whether `within` can tell; a user's set need not say.
    knows_members = True
    # Whether `projected` works.
    projects = False
    # Whether even `rough_gap` takes a good share of an iteration's time.
    has_expensive_gap = False

    def __init__(self, geometry: GeometryOf[P, T]):
        self.geometry = geometry
        self._answer: tuple[P, T, P] | None = None

    @abc.abstractmethod
    def linear_oracle(self, point: P, gradient: T) -> P:
        """Return a feasible z with a low ⟨gradient, Log z⟩."""

    @abc.abstractmethod
    def within(self, point: P, tolerance: float) -> bool:
        """Test a point of the manifold, allowing a relative error on top of rounding."""

    @abc.abstractmethod
    def start(self, rng: np.random.Generator | None = None) -> P:
        """Return a point well inside the set. Only a free factor draws it from `rng`."""

    def oracle_point(self, point: P, gradient: T) -> P:
        """Call `linear_oracle`, unless it was just asked: the gap and the step share it."""
        known = self._answer
        if not (known and known[0] is point and known[1] is gradient):
            known = self._answer = point, gradient, self.linear_oracle(point, gradient)
        return known[2]

    def admits(self, point: P) -> bool:
        """Return whether a value that no oracle vouches for is known to be inside."""
        try:
            sound = self.knows_members and not self.geometry.point_fault(point)
            return sound and self.within(point, 0.0)
        except np.linalg.LinAlgError:
            return False

    def nearby(self, point: P) -> P:
        """Return a feasible point near the given one; or that, if the set knows none."""
        return point

    def gap(self, point: P, gradient: T) -> float:
        """Return the most that the linearized cost can fall, or a bound; maybe ∞."""
        vector = self.geometry.log(point, self.oracle_point(point, gradient))
        return -self.geometry.inner(point, gradient, vector)

    def rough_gap(self, point: P, gradient: T) -> float | None:
        """Return a finite measure of stationarity, if `gap` is infinite or expensive.

        On an open set it is the gap over the part within `geometry.size` of the point.
        """
        return None

    def expect_projections(self) -> None:  # noqa: B027 (most sets need not know)
        """Say that steps will project, so that `rough_gap` can do without the oracle."""

    def local_gaps(self, point: P, gradient: T) -> list[float]:
        """Return each factor's gap near the point, which a far bound cannot inflate."""
        if not self.is_bounded:
            return [self.rough_gap(point, gradient) or 0.0]
        curve = self.segment(point, gradient, self.geometry.size(point))
        return [-self.geometry.inner(point, gradient, curve.tangent)]

    def gap_rounding(self, point: P, gradient: T) -> float:
        """Return the margin that the proof of `gap` adds."""
        return 0.0

    def segment(self, point: P, gradient: T, radius: float | None) -> Curve[P, T]:
        """Return the feasible curve along which a Frank-Wolfe step moves.

        With a `radius`, the curve may stop short of a far bound. It is about that long
        where there is no bound.
        """
        return self.curve_to(point, self.oracle_point(point, gradient))

    def local_segment(
        self, point: P, gradient: T, radius: float | None
    ) -> Curve[P, T] | None:
        """Ask the oracle over the part of the set near the point, if that is as simple."""
        return None

    def curve_to(self, point: P, target: P) -> Curve[P, T]:
        """Return a feasible curve between two points of the set."""
        has_geodesics = self.geometry.has_geodesics(point)
        return (self.geometry.geodesic if has_geodesics else self.chord)(point, target)

    def chord(self, point: P, target: P) -> Curve[P, T]:
        """Return the retraction's curve; outside the set, the geodesic or less."""
        geometry = self.geometry
        chord = geometry.chord(point, target)

        def at(fraction: float) -> P:
            for halvings in range(_MAX_HALVINGS):
                moved = chord.at(fraction / 2**halvings)
                if not self.knows_members or self.admits(moved):
                    return moved
                if geometry.has_geodesics(point):
                    return geometry.geodesic(point, target).at(fraction)
            return point

        return Curve(chord.tangent, at)

    def straight_segment(self, point: P, gradient: T) -> Curve[P, T] | None:
        """On a curved manifold, return the best straight segment that stays inside."""
        return None

    def projected(self, point: P, vector: T) -> Curve[P, T] | None:
        """Return the curve to the feasible point nearest to Exp(vector), if found."""
        return None

    def room(self, point: P) -> tuple[T, T] | None:
        """Return the least and greatest step in each coordinate, if entries have bounds."""
        return None

    def along_equations(self, coordinates: T) -> T:
        """Return the part of a vector that keeps the set's equations, if it has any."""
        return coordinates

    def unobstructed(self, point: P, vector: T) -> Curve[P, T] | None:
        """Return the curve along a vector, unless the set is in its way.

        The bounds that `room` reports are never in the way: they clip the curve.
        """
        exp = self.geometry.exp
        if not self.admits(end := exp(point, vector)):
            return None
        if self.geometry.is_straight:  # with the velocity that rounding leaves of it
            return self.geometry.geodesic(point, end)
        return Curve(vector, lambda t: end if t == 1 else exp(point, t * vector))

    def inset(self, point: P, share: float) -> P:
        """Return a near point from which all short steps are feasible, equations aside.

        It is about `share` of the point's size away, or the point itself if that will do.
        """
        geometry = self.geometry
        inward = self.curve_to(point, geometry.as_point(self.start()))
        wanted, length = share * geometry.size(point), geometry.norm(point, inward.tangent)
        fraction = wanted / length if 2 * wanted < length else 0.5
        is_inside = self.unobstructed(point, inward.tangent * -fraction)
        return point if is_inside or not length else inward.at(fraction)

    def slack_part(self, point: P, gradient: T) -> "RegionOf[P, T]":
        """Return the set, with those factors of a product pinned whose own set binds."""
        return self

    def faces(self) -> "Faces | None":
        """Return a polyhedron's faces, if a model over them is worth its time."""
        return None

    def charts(self) -> "list[ChartOf[P, T]]":
        """Return the coordinates in which the set can project, the likeliest first."""
        return [ChartOf(self)] if self.projects else []


class ChartOf(Generic[P, T]):
    """Coordinates for projected steps; by default those of the manifold's metric.

    With `is_expensive`, a step takes only one projection, and keeps no memory of others.
    """

    factors = 1

    def __init__(self, region: RegionOf[P, T], is_expensive: bool = False):
        self.region, self.geometry, self.is_expensive = (
            region,
            region.geometry,
            is_expensive,
        )

    def gradient(self, point: P, gradient: T) -> T:
        """Return the coordinates of a Riemannian gradient."""
        return self.geometry.coordinates(point, gradient)

    def inner(self, point: P) -> Callable[[T, T], float]:
        return self.geometry.coordinate_inner(point)

    def coordinate_transport(self, point: P, target: P) -> Callable[[T], T] | None:
        return self.geometry.coordinate_transport(point, target)

    def size(self, point: P) -> float:
        return self.geometry.size(point)

    def reachable(self, point: P, step: T) -> float:
        """Return the share of a step, up to 1, that is worth trying."""
        geometry = self.geometry
        if geometry.reach == np.inf:
            return 1.0
        return geometry.reachable(point, geometry.vector(point, step))

    def move(self, point: P, step: T) -> Curve[P, T] | None:
        """Return `region.projected`, with both vectors in coordinates."""
        curve = self.region.projected(point, self.geometry.vector(point, step))
        return curve and Curve(self.geometry.coordinates(point, curve.tangent), curve.at)

    def probes(self, point: P, gradient: T) -> list[T]:
        """Return a short step in each factor, if there are several."""
        return []

    def rebalance(self, curvatures: list[float]) -> bool:
        """Rescale the factors by their curvature along `probes`; say if any changed."""
        return False


class Walk(Protocol):
    """A feasible step from a point, and the face of a polyhedron that it ends on.

    Attributes:
        normal: The part of the gradient that constraints at the point take up.
    """

    step: Array
    normal: Array

    def along(self, vector: Array) -> Array:
        """Project a vector on the face's directions."""

    def overlaps(self, vectors: Array) -> Array:
        """Return the products of the rows' projections, for rows in units of √scaling."""

    def advance(self, direction: Array) -> bool:
        """Go on by the part along the face. If a constraint stops that, add it: False."""


class Faces(Protocol):
    """Linear constraints, over whose faces a quadratic model can be minimized.

    Vectors are flat arrays.

    Attributes:
        scaling: The squares of the units in which the constraints are well scaled.
    """

    scaling: Array

    def gradient_step(
        self, point: Array, gradient: Array, scaling: Array, length: float = 1.0
    ) -> Walk | None:
        """Project −length·scaling·gradient in the metric Σ d²/scaling, if it can."""

    def longest_multiple(self, point: Array, step: Array) -> float:
        """Return how far a feasible step can be extended."""


Region = RegionOf[Point, Tangent]
Chart = ChartOf[Point, Tangent]
