"""No set at all. The oracle is asked over a ball around the point."""

import numpy as np

from .._geometry import Curve, Point, Segment, Tangent
from .._geometry.base import GeometryOf
from .._geometry.types import P, T
from .protocols import Projection, RoughGap


def descent(geometry: GeometryOf[P, T], point: P, gradient: T, radius: float | None) -> T:
    """Return the vector of about that length down the gradient."""
    norm = geometry.norm(point, gradient)
    vector = gradient / (norm or 1.0) * -(radius or geometry.size(point))
    return vector * geometry.reachable(point, vector)


def projected_descent(
    region: Projection[P, T], point: P, gradient: T, radius: float | None
) -> Curve[P, T]:
    """Return the step on an open set: it solves the linear problem over some ball."""
    curve = region.projected(point, descent(region.geometry, point, gradient, radius))
    assert curve is not None  # open sets project exactly
    return curve


class WholeManifold(Projection[Point, Tangent], RoughGap[Point, Tangent]):
    certified = is_bounded = has_central_start = False

    def linear_oracle(self, point: Point, gradient: Tangent) -> Point:
        return self.segment(point, gradient, None).at(1.0)

    def within(self, point: Point, tolerance: float) -> bool:
        return True

    def start(self, rng: np.random.Generator | None = None) -> Point:
        """With no `rng`, `numpy.random.seed` decides it, as for Pymanopt's solvers."""
        geometry = self.geometry
        return geometry.random_point(rng) if rng else geometry.manifold.random_point()

    def gap(self, point: Point, gradient: Tangent) -> float:
        return np.inf

    def rough_gap(self, point: Point, gradient: Tangent) -> float:
        return self.geometry.norm(point, gradient) * self.geometry.size(point)

    def segment(self, point: Point, gradient: Tangent, radius: float | None) -> Segment:
        return projected_descent(self, point, gradient, radius)

    def projected(self, point: Point, vector: Tangent) -> Segment:
        return Curve(vector, lambda t: self.geometry.retract(point, t * vector))

    def unobstructed(self, point: Point, vector: Tangent) -> Segment:
        if self.geometry.is_straight:  # with the velocity that rounding leaves of it
            return self.geometry.geodesic(point, self.geometry.retract(point, vector))
        return self.projected(point, vector)
