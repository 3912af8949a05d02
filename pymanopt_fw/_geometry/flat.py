"""Manifolds without curvature: vector spaces, and positive arrays on a log scale."""

from collections.abc import Callable

import numpy as np
from pymanopt import manifolds
from pymanopt.manifolds.manifold import Manifold

from .._arguments import INPUT_ROUNDING
from .._hermitian import DOUBLE, EPSILON, Array, frobenius, real_dot
from .._pymanopt import size_of
from .base import (
    HYPERBOLIC_REACH,
    ArrayGeometry,
    EmbeddedGeometry,
    array_fault,
    refuse_underflow,
)
from .types import ArraySegment, batch_shape, straight_segment


class _LinearGeometry(EmbeddedGeometry):
    """A step is a sum, and points have units."""

    has_units = True

    def size(self, point: Array) -> float:
        return frobenius(point) or 1.0

    def resolution(self, point: Array) -> float:
        return EPSILON * frobenius(point)

    def cost_resolution(self, point: Array, gradient: Array) -> float:
        return EPSILON * float(np.abs(point * gradient).sum())

    def retract(self, point: Array, vector: Array) -> Array:
        return point + vector

    def transporter(self, point: Array, target: Array) -> Callable[[Array], Array]:
        return lambda vector: vector

    def displacement(self, point: Array, target: Array) -> Array:
        return target - point


class EuclideanGeometry(_LinearGeometry):
    curvature = (0.0, 0.0)
    convexity_radius = np.inf
    is_straight = True

    def __init__(self, manifold: Manifold):
        super().__init__(manifold)
        self.is_complex = isinstance(manifold, manifolds.ComplexEuclidean)
        self.has_symmetry = isinstance(
            manifold, manifolds.Symmetric | manifolds.SkewSymmetric
        )
        if self.has_symmetry and self.shape and len(self.shape) == 3:
            self.copies = self.shape[0]
        self._is_plain = type(manifold) in (manifolds.Euclidean, manifolds.ComplexEuclidean)

    def _manifold_fault(self, point: Array) -> str | None:
        if self.has_symmetry:
            outside = point - self.manifold.projection(point, point)
            if frobenius(outside) > INPUT_ROUNDING * frobenius(point):
                return "entries without the manifold's symmetry"
        return None

    def riemannian_gradient(self, point: Array, euclidean: Array) -> Array:
        if self._is_plain:
            return self.copy(euclidean)
        if (
            type(self.manifold) is manifolds.Symmetric
            and np.asarray(euclidean).dtype is DOUBLE
        ):
            twice = np.add(euclidean, np.swapaxes(euclidean, -1, -2))  # with no other copy
            return np.multiply(twice, 0.5, out=twice)
        return super().riemannian_gradient(point, euclidean)

    def gradient_fault(self, point: Array, gradient: object) -> str | None:
        return array_fault(gradient, point.shape)

    def vector(self, point: Array, coordinates: Array) -> Array:
        return coordinates

    def random_tangent(self, point: Array, rng: np.random.Generator) -> Array:
        return self.manifold.projection(point, self.gaussian(rng, point.shape))

    def _draw_point(self, rng: np.random.Generator) -> Array:
        entries = self.gaussian(rng, self.shape)
        return self.manifold.projection(entries, entries)

    def log(self, point: Array, target: Array) -> Array:
        return target - point

    def geodesic(self, point: Array, target: Array) -> ArraySegment:
        return straight_segment(point, target)


class FactorGeometry(_LinearGeometry):
    """Factors Y of Y·Yᴴ. A cost that ignores Y's rotations has no gradient along them."""

    def __init__(self, manifold: Manifold):
        super().__init__(manifold)
        self.shape = size_of(manifold, "n"), size_of(manifold, "k")
        self.is_complex = isinstance(manifold, manifolds.PSDFixedRankComplex)

    def vector(self, point: Array, coordinates: Array) -> Array:
        return coordinates


class PositiveGeometry(ArrayGeometry):
    curvature = (0.0, 0.0)
    convexity_radius = np.inf
    is_complex = False
    has_boundary = has_plain_coordinates = True

    def __init__(self, manifold: Manifold):
        super().__init__(manifold)
        self.shape, self.copies = batch_shape(manifold, "m", "n"), size_of(manifold, "k")
        self.reach = HYPERBOLIC_REACH

    def _manifold_fault(self, point: Array) -> str | None:
        return None if (point > 0).all() else "entries that are not positive"

    def holds(self, point: Array) -> bool:
        return bool(point.min() > 0 and point.max() < np.inf)

    def riemannian_gradient(self, point: Array, euclidean: Array) -> Array:
        gradient = super().riemannian_gradient(point, euclidean)
        refuse_underflow(point, np.asarray(euclidean), gradient)
        return gradient

    def inner(self, point: Array, left: Array, right: Array) -> float:
        return real_dot(left / point, right / point)

    def random_tangent(self, point: Array, rng: np.random.Generator) -> Array:
        return self.vector(point, self.gaussian(rng, point.shape))

    def _draw_point(self, rng: np.random.Generator) -> Array:
        return np.exp(self.gaussian(rng, self.shape))

    def retract(self, point: Array, vector: Array) -> Array:
        return self.exp(point, vector)

    def log(self, point: Array, target: Array) -> Array:
        return point * np.log(target / point)

    def transporter(self, point: Array, target: Array) -> Callable[[Array], Array]:
        return lambda vector: vector * (target / point)

    def coordinates(self, point: Array, vector: Array) -> Array:
        return vector / point

    def vector(self, point: Array, coordinates: Array) -> Array:
        return coordinates * point

    def coordinate_inner(self, point: Array) -> Callable[[Array, Array], float]:
        return real_dot

    def coordinate_transport(self, point: Array, target: Array) -> None:
        return None
