"""Spheres and their products, accurate at small separations too."""

from collections.abc import Callable

import numpy as np
from pymanopt import manifolds
from pymanopt.manifolds.manifold import Manifold

from .._arguments import INPUT_ROUNDING
from .._hermitian import DOUBLE, Array, frobenius, real_dot
from .._pymanopt import size_of
from .base import COMPACT_REACH, SubmanifoldGeometry
from .types import ArraySegment, Curve


class SphereGeometry(SubmanifoldGeometry):
    curvature = (0.0, 1.0)
    convexity_radius = np.pi / 2
    is_complex = False
    reach = COMPACT_REACH

    def _manifold_fault(self, point: Array) -> str | None:
        norm = frobenius(point)
        return None if abs(norm - 1) <= INPUT_ROUNDING else f"norm {norm:.6g}, not 1"

    def as_point(self, value: Array) -> Array:
        point = (
            value
            if type(value) is np.ndarray and value.dtype is DOUBLE
            else self.copy(value)
        )
        return point / frobenius(point)

    def vector(self, point: Array, coordinates: Array) -> Array:
        return coordinates - real_dot(point, coordinates) * point

    def retract(self, point: Array, vector: Array) -> Array:
        return self.as_point(point + vector)

    def exp(self, point: Array, vector: Array) -> Array:
        return self.as_point(self.manifold.exp(point, vector))

    def log(self, point: Array, target: Array) -> Array:
        across = target - point
        across = across - real_dot(point, across) * point
        sine, cosine = frobenius(across), real_dot(point, target)
        if not sine and cosine < 0:  # antipodal: every direction leads there
            axis = np.eye(1, point.size, int(np.abs(point).argmin())).reshape(point.shape)
            return 2 * self.log(point, self.as_point(axis - real_dot(point, axis) * point))
        return across * (np.arctan2(sine, cosine) / sine) if sine else across

    def transporter(self, point: Array, target: Array) -> Callable[[Array], Array]:
        middle = point + target
        scale = 2 / real_dot(middle, middle)
        return lambda vector: vector - scale * real_dot(target, vector) * middle

    def chord(self, point: Array, target: Array) -> ArraySegment:
        across = target - real_dot(point, target) * point
        return Curve(across, lambda t: self.as_point((1 - t) * point + t * target))


class SubsphereGeometry(SphereGeometry):
    """A sphere within a subspace."""

    def _onto_subspace(self, array: Array) -> Array:
        return self.manifold.projection(np.zeros_like(array), array)

    def _manifold_fault(self, point: Array) -> str | None:
        if frobenius(point - self._onto_subspace(point)) > INPUT_ROUNDING:
            return "a part outside the manifold's subspace"
        return super()._manifold_fault(point)

    def as_point(self, value: Array) -> Array:
        return super().as_point(self._onto_subspace(self.copy(value)))

    def vector(self, point: Array, coordinates: Array) -> Array:
        return self.manifold.projection(point, coordinates)


class ManySpheresGeometry(SubmanifoldGeometry):
    """Unit columns (`Oblique`), unit rows (`Elliptope`), or unit complex entries."""

    curvature = (0.0, 1.0)
    convexity_radius = np.pi / 2

    def __init__(self, manifold: Manifold):
        super().__init__(manifold)
        self.is_complex = isinstance(manifold, manifolds.ComplexCircle)
        count = size_of(manifold, "n")
        self._axis: int | tuple[()]
        if self.is_complex:
            self.shape, self._axis, self.curvature = (count,), (), (0.0, 0.0)
        elif isinstance(manifold, manifolds.Oblique):
            self.shape, self._axis = (size_of(manifold, "m"), count), 0
        else:
            self.shape, self._axis = (count, size_of(manifold, "k")), 1
        self.reach = COMPACT_REACH * count**0.5

    def _dot(self, left: Array, right: Array) -> Array:
        return (left.conj() * right).real.sum(axis=self._axis, keepdims=True)

    def _lengths(self, array: Array) -> Array:
        return np.sqrt(self._dot(array, array))

    def _manifold_fault(self, point: Array) -> str | None:
        error = np.abs(self._lengths(point) - 1).max()
        return None if error <= INPUT_ROUNDING else "parts whose norm is not 1"

    def as_point(self, value: Array) -> Array:
        point = super().as_point(value)
        return point / self._lengths(point)

    def size(self, point: Array) -> float:
        return self.reach

    def resolution(self, point: Array) -> float:
        return super().resolution(point) * self.reach

    def vector(self, point: Array, coordinates: Array) -> Array:
        return coordinates - self._dot(point, coordinates) * point

    def retract(self, point: Array, vector: Array) -> Array:
        return self.as_point(point + vector)

    def exp(self, point: Array, vector: Array) -> Array:
        angles = self._lengths(vector)
        return self.as_point(point * np.cos(angles) + vector * np.sinc(angles / np.pi))

    def log(self, point: Array, target: Array) -> Array:
        across = self.vector(point, target - point)
        sines, cosines = self._lengths(across), self._dot(point, target)
        if (antipodal := (sines == 0) & (cosines < 0)).any():  # any direction leads there
            aside = self.random_tangent(point, np.random.default_rng(0))
            return np.where(antipodal, np.pi * aside / self._lengths(aside), 0) + self.log(
                point, np.where(antipodal, point, target)
            )
        return across * (np.arctan2(sines, cosines) / np.where(sines > 0, sines, 1))

    def transporter(self, point: Array, target: Array) -> Callable[[Array], Array]:
        middle = point + target
        squares = self._dot(middle, middle)
        middle = middle * (2 / np.where(squares > 0, squares, 1))
        return lambda vector: vector - self._dot(target, vector) * middle
