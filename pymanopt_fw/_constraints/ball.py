"""Geodesic balls. docs/mathematics.md derives the oracle and the bound."""

import numpy as np
from numpy.typing import ArrayLike
from pymanopt import manifolds

from .. import _arguments
from .._geometry import ArrayGeometry, ArraySegment
from .._hermitian import Array
from .base import ArrayRegion, ArraySet

# Beyond this many units of curvature, Exp of the relaxed vector is lost to rounding.
_MAX_RESOLVED_SPREAD = 12


class GeodesicBall(ArraySet):
    """The points within a Riemannian distance `radius` of `center`.

    The gap is a proven bound on every manifold that the set fits. With `k` copies of
    a manifold, the distance is that of their product.

    Args:
        center: A point of the manifold.
        radius: For the ball to be convex, below π/2 on `Sphere`, `Oblique` and
            `ComplexCircle`, π/√2 on `SpecialOrthogonalGroup` (where a turn by θ has
            length √2·θ), and π/4 on the two Grassmann manifolds.

    Examples:
        >>> cap = fw.GeodesicBall([0, 0, 1], radius=0.5)
        >>> cap.contains(pymanopt.manifolds.Sphere(3), [0, 0.28, 0.96])
        True
    """

    _manifolds = (
        manifolds.SymmetricPositiveDefinite,
        manifolds.HermitianPositiveDefinite,
        manifolds.Sphere,
        manifolds.Oblique,
        manifolds.ComplexCircle,
        manifolds.PoincareBall,
        manifolds.SpecialOrthogonalGroup,
        manifolds.Grassmann,
        manifolds.ComplexGrassmann,
        manifolds.Positive,
        manifolds.Euclidean,
        manifolds.ComplexEuclidean,
        manifolds.Symmetric,
        manifolds.SkewSymmetric,
    )

    def __init__(self, center: ArrayLike, radius: float):
        self.center = _arguments.finite_array("center", center)
        self.radius = _arguments.number("radius", radius, 0, float(np.finfo(float).max))

    def __repr__(self) -> str:
        return f"GeodesicBall(<{'x'.join(map(str, self.center.shape))}>, {self.radius:g})"

    def _region(self, geometry: ArrayGeometry) -> ArrayRegion:
        shape = geometry.shape or ()
        self._check_shape(
            "center", self.center, geometry, len(shape) - (geometry.copies > 1)
        )
        center = np.broadcast_to(self.center, shape)
        if fault := geometry.point_fault(center):
            raise ValueError(f"center has {fault}; pass a point of {geometry.manifold}.")
        if self.radius >= geometry.convexity_radius:
            raise ValueError(
                f"radius {self.radius:g} is too large: a ball on {geometry.manifold} is "
                f"convex only below {geometry.convexity_radius:.6g}. Pass a smaller one."
            )
        return _BallRegion(geometry, geometry.as_point(center), self.radius)


class _BallRegion(ArrayRegion):
    def __init__(self, geometry: ArrayGeometry, center: Array, radius: float):
        super().__init__(geometry)
        self.center, self.radius = center, radius

    def start(self, rng: np.random.Generator | None = None) -> Array:
        return self.center.copy()

    def projected(self, point: Array, vector: Array) -> ArraySegment:
        return self.geometry.geodesic(point, self.project(self.geometry.exp(point, vector)))

    def linear_oracle(self, point: Array, gradient: Array) -> Array:
        norm = self.geometry.norm(point, gradient)
        if not norm:
            return point.copy()
        inward = self.geometry.log(point, self.center)
        relaxed = inward - gradient / norm * self.radius
        if self.geometry.inner(point, gradient, relaxed) >= 0:
            return point.copy()
        spread = 2 * self.radius * np.sqrt(-self.geometry.curvature[0])
        if not spread:
            return self.geometry.exp(point, relaxed)
        shrunk = relaxed * (np.tanh(spread) / spread)
        if spread < _MAX_RESOLVED_SPREAD:
            edge = self.project(self.geometry.exp(point, relaxed))
            if (
                self.geometry.inner(
                    point, gradient, self.geometry.log(point, edge) - shrunk
                )
                < 0
            ):
                return edge
        return self.geometry.exp(point, shrunk)

    def gap(self, point: Array, gradient: Array) -> float:
        inward = self.geometry.log(point, self.center)
        offset = self.geometry.norm(point, inward) / (self.radius or 1.0)
        angle = self.radius * np.sqrt(self.geometry.curvature[1])
        convexity = angle / np.tan(angle) if angle else 1.0
        reach = self.radius * np.sqrt(convexity + (1 - convexity) * offset**2)
        pull = self.geometry.norm(point, gradient) * reach
        return float((pull - self.geometry.inner(point, gradient, inward)) / convexity)

    def within(self, point: Array, tolerance: float) -> bool:
        rounding = 4 * self.geometry.resolution(point) * max(self.radius, 1)
        if self.geometry.is_straight:  # there the radius has the point's units
            rounding = 4 * self.geometry.resolution(np.abs(point) + np.abs(self.center))
        distance = self.geometry.dist(self.center, point)
        return distance <= self.radius * (1 + tolerance) + rounding

    def project(self, point: Array) -> Array:
        center = self.center
        outward = self.geometry.geodesic(center, point)
        distance = self.geometry.norm(center, outward.tangent)
        return point if distance <= self.radius else outward.at(self.radius / distance)
