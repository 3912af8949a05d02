"""Nonnegative entries. docs/mathematics.md derives the oracle on the sphere."""

import numpy as np
from pymanopt.manifolds import Euclidean, Oblique, Sphere

from .._geometry import ArrayGeometry, ArraySegment
from .._hermitian import EPSILON, Array, frobenius
from .base import ArrayRegion, ArraySet
from .box import BoxRegion


class NonnegativeOrthant(ArraySet):
    """The points with no negative entry, on `Euclidean`, `Sphere` and `Oblique`.

    On the last two the set is bounded, and its gap is a proven bound.

    Examples:
        >>> circle = pymanopt.manifolds.Sphere(2)
        >>> fw.NonnegativeOrthant().contains(circle, [0.6, -0.8])
        False
    """

    _manifolds = (Euclidean, Sphere, Oblique)

    def __repr__(self) -> str:
        return "NonnegativeOrthant()"

    def _as_function(self) -> str:
        return "lambda x: x, lower=0"

    def _region(self, geometry: ArrayGeometry) -> ArrayRegion:
        if geometry.is_straight:
            return BoxRegion(geometry, np.array(0.0), np.array(np.inf))
        return _SphericalOrthant(geometry)


class _SphericalOrthant(ArrayRegion):
    def __init__(self, geometry: ArrayGeometry):
        super().__init__(geometry)
        self._axis = 0 if isinstance(geometry.manifold, Oblique) else None

    def _lengths(self, array: Array) -> Array:
        scale = frobenius(array) or 1.0
        return scale * np.sqrt(((array / scale) ** 2).sum(axis=self._axis, keepdims=True))

    def _unit(self, array: Array, otherwise: Array) -> Array:
        lengths = self._lengths(array)
        return np.where(lengths > 0, array / np.where(lengths > 0, lengths, 1), otherwise)

    def linear_oracle(self, point: Array, gradient: Array) -> Array:
        return self._unit(np.maximum(-gradient, 0), point)

    def gap(self, point: Array, gradient: Array) -> float:
        return np.pi / 2 * float(self._lengths(np.maximum(-gradient, 0)).sum())

    def segment(self, point: Array, gradient: Array, radius: float | None) -> ArraySegment:
        geodesic = super().segment(point, gradient, radius)
        return self._clipped(geodesic)

    def projected(self, point: Array, vector: Array) -> ArraySegment:
        return self._clipped(self.geometry.geodesic(point, self.project(point + vector)))

    @staticmethod
    def _clipped(curve: ArraySegment) -> ArraySegment:
        """Rounding must not leave an entry below zero."""
        return ArraySegment(curve.tangent, lambda t: np.maximum(curve.at(t), 0))

    def within(self, point: Array, tolerance: float) -> bool:
        return bool(point.min() >= -(tolerance and tolerance + EPSILON))

    def start(self, rng: np.random.Generator | None = None) -> Array:
        # Distinct columns, since equal ones would stay equal.
        return self.project(np.random.default_rng(0).uniform(0.5, 1.5, self.shape))

    def project(self, point: Array) -> Array:
        largest = point == point.max(axis=self._axis, keepdims=True)
        return self._unit(np.maximum(point, 0), self._unit(largest * 1.0, point))
