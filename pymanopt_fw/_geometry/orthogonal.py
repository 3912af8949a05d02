"""Manifolds of matrices with orthonormal columns."""

from collections.abc import Callable

import numpy as np
import scipy.linalg
from pymanopt import manifolds
from pymanopt.manifolds.manifold import Manifold

from .._arguments import INPUT_ROUNDING
from .._hermitian import (
    Array,
    adjoint,
    hermitian_part,
    polar_factor,
    skew_part,
    spectral_map,
)
from .._pymanopt import size_of
from .base import COMPACT_REACH, SubmanifoldGeometry
from .types import ArraySegment, Curve, batch_shape

# The root of rounding: as large as the error of a logarithm this near a half turn.
_NUDGE = 1e-8


class _OrthonormalGeometry(SubmanifoldGeometry):
    def __init__(self, manifold: Manifold):
        super().__init__(manifold)
        self.shape = batch_shape(manifold, "n", "p" if size_of(manifold, "p", 0) else "n")
        self.copies = size_of(manifold, "k")
        self.reach = COMPACT_REACH * (self.copies * self.shape[-1]) ** 0.5
        self.is_complex = isinstance(
            manifold, manifolds.ComplexGrassmann | manifolds.UnitaryGroup
        )

    def _manifold_fault(self, point: Array) -> str | None:
        error = np.abs(adjoint(point) @ point - np.eye(point.shape[-1])).max()
        return None if error <= INPUT_ROUNDING else "columns that are not orthonormal"

    def as_point(self, value: Array) -> Array:
        # One Newton step to the polar factor, so that rounding does not build up.
        point = super().as_point(value)
        return 1.5 * point - 0.5 * point @ (adjoint(point) @ point)

    def _draw_point(self, rng: np.random.Generator) -> Array:
        return polar_factor(self.gaussian(rng, self.shape))

    def retract(self, point: Array, vector: Array) -> Array:
        return polar_factor(point + vector)


class UnitaryGeometry(_OrthonormalGeometry):
    """Tangent vectors are skew factors Ω, which stand for X·Ω."""

    curvature = (0.0, 0.5)
    convexity_radius = np.pi / 2

    def _in_field(self, matrix: Array) -> Array:
        return matrix if self.is_complex else matrix.real

    def _rotation(self, vector: Array) -> Array:
        return self._in_field(spectral_map(lambda angle: np.exp(-1j * angle), 1j * vector))

    def riemannian_gradient(self, point: Array, euclidean: Array) -> Array:
        return skew_part(adjoint(point) @ self.copy(euclidean))

    def vector(self, point: Array, coordinates: Array) -> Array:
        return skew_part(coordinates)

    def retract(self, point: Array, vector: Array) -> Array:
        """Cayley's retraction."""
        half, identity = vector / 2, np.eye(point.shape[-1])
        return self.as_point(point @ np.linalg.solve(identity - half, identity + half))

    @staticmethod
    def _cayley(point: Array, target: Array) -> Array:
        relative, identity = adjoint(point) @ target, np.eye(point.shape[-1])
        return skew_part(np.linalg.solve(relative + identity, relative - identity))

    def exp(self, point: Array, vector: Array) -> Array:
        return self.as_point(point @ self._rotation(vector))

    def log(self, point: Array, target: Array) -> Array:
        try:
            cayley = self._cayley(point, target)
        except np.linalg.LinAlgError:  # a half turn: approach it from one side
            nudge = _NUDGE * self.random_tangent(target, np.random.default_rng(0))
            cayley = self._cayley(point, self.exp(target, nudge))
        angles = spectral_map(lambda x: 2 * np.arctan(x), 1j * cayley)
        return skew_part(self._in_field(-1j * angles))

    def transporter(self, point: Array, target: Array) -> Callable[[Array], Array]:
        half = self._rotation(self.log(point, target) / 2)
        return lambda vector: skew_part(adjoint(half) @ vector @ half)

    def chord(self, point: Array, target: Array) -> ArraySegment:
        vector = 2 * self._cayley(point, target)
        return Curve(vector, lambda t: self.retract(point, t * vector))


class RotationGeometry(UnitaryGeometry):
    """A turn by θ in one plane has length √2·θ."""

    curvature = (0.0, 0.25)
    convexity_radius = np.pi / np.sqrt(2)

    def _manifold_fault(self, point: Array) -> str | None:
        reflects = (np.linalg.det(point) < 0).any()
        return "a negative determinant" if reflects else super()._manifold_fault(point)

    def _draw_point(self, rng: np.random.Generator) -> Array:
        point = super()._draw_point(rng)
        point[..., 0] *= np.sign(np.linalg.det(point))[..., None]
        return point


class GrassmannGeometry(_OrthonormalGeometry):
    curvature = (0.0, 2.0)
    convexity_radius = np.pi / 4

    def vector(self, point: Array, coordinates: Array) -> Array:
        return coordinates - point @ (adjoint(point) @ coordinates)

    def riemannian_gradient(self, point: Array, euclidean: Array) -> Array:
        return self.vector(point, self.copy(euclidean))

    def exp(self, point: Array, vector: Array) -> Array:
        left, angles, right = np.linalg.svd(vector, full_matrices=False)
        angles = angles[..., None, :]
        moved = point @ adjoint(right) * np.cos(angles) + left * np.sin(angles)
        return self.as_point(moved @ right)

    def log(self, point: Array, target: Array) -> Array:
        aligned = target @ polar_factor(adjoint(target) @ point)
        overlap = adjoint(point) @ aligned
        left, sines, right = np.linalg.svd(aligned - point @ overlap, full_matrices=False)
        cosines = np.sum(right @ overlap * right.conj(), axis=-1).real
        vector = (left * np.arctan2(sines, cosines)[..., None, :]) @ right
        return self.vector(point, vector)

    def transporter(self, point: Array, target: Array) -> Callable[[Array], Array]:
        # The geodesic arrives at another basis of the target, hence the last factor.
        turn = polar_factor(adjoint(target) @ point)
        aligned = target @ turn
        overlap = np.eye(point.shape[-1]) + adjoint(aligned) @ point
        middle = (point + aligned) @ np.linalg.inv(overlap)
        return lambda v: (v - middle @ (adjoint(aligned) @ v)) @ adjoint(turn)

    def chord(self, point: Array, target: Array) -> ArraySegment:
        vector = target @ np.linalg.inv(adjoint(point) @ target) - point
        return Curve(vector, lambda t: polar_factor(point + t * vector))


class ComplexGrassmannGeometry(GrassmannGeometry):
    curvature = (0.0, 4.0)


class StiefelGeometry(_OrthonormalGeometry):
    """No logarithm has a closed form here; the polar retraction stands in for exp."""

    def vector(self, point: Array, coordinates: Array) -> Array:
        return coordinates - point @ hermitian_part(adjoint(point) @ coordinates)

    def exp(self, point: Array, vector: Array) -> Array:
        return polar_factor(point + vector)

    def displacement(self, point: Array, target: Array) -> Array:
        return self.vector(point, target - point)

    def chord(self, point: Array, target: Array) -> ArraySegment:
        solve = np.vectorize(
            scipy.linalg.solve_continuous_lyapunov, signature="(p,p),(p,p)->(p,p)"
        )
        stretch = solve(adjoint(point) @ target, 2 * np.eye(point.shape[-1]))
        vector = target @ stretch - point
        return Curve(vector, lambda t: self.exp(point, t * vector))
