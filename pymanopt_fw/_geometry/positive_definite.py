"""The affine-invariant geometry, computed in whitened coordinates."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
from pymanopt.manifolds import SymmetricPositiveDefinite
from pymanopt.manifolds.manifold import Manifold

from .. import _arguments
from .._hermitian import (
    EPSILON,
    Array,
    cholesky,
    compose,
    congruence,
    diagonal,
    eigh,
    frobenius,
    hermitian_part,
    is_definite,
    lower_inverse,
    polar_factor,
    real_dot,
    traceless,
)
from .._once import once
from .._pymanopt import size_of
from .base import (
    HYPERBOLIC_REACH,
    ArrayGeometry,
    refuse_underflow,
)
from .types import ArraySegment, Curve, batch_shape

# `eigh` leaves ten digits in eigenvalues above this share of the largest.
_WELL_RESOLVED = 1e-6
# An iteration asks for the frames of this many points, each many times.
_CACHED_FRAMES = 8


@dataclasses.dataclass
class Frame:
    """A factor F of a point X = F·Fᴴ, and its inverse. In it, X is the identity."""

    factor: Array
    inverse: Array

    def whiten(self, matrix: Array) -> Array:
        return congruence(self.inverse, matrix)

    def color(self, matrix: Array) -> Array:
        return hermitian_part(congruence(self.factor, matrix))

    @once
    def condition(self) -> float:
        """Return tr X⁻¹ at unit diagonal: how much X's rounding grows in whitening."""
        variances = (self.factor * self.factor.conj()).sum(axis=-1)[..., None, :]
        return real_dot(self.inverse, self.inverse * variances)


def frame_of(point: Array) -> Frame:
    """Return the Cholesky frame, whose accuracy does not depend on channel units."""
    point = np.asarray(point)
    return _cholesky_frame(point.tobytes(), point.shape, point.dtype)


def forget_frames() -> None:
    """Free the cached factors, which are as large as the points that they belong to."""
    _cholesky_frame.cache_clear()


@functools.lru_cache(maxsize=_CACHED_FRAMES)
def _cholesky_frame(
    data: bytes, shape: tuple[int, ...], dtype: np.dtype[np.generic]
) -> Frame:
    point = np.frombuffer(data, dtype).reshape(shape)
    factor = cholesky(point.astype(np.result_type(dtype, float), copy=False))
    return Frame(factor, lower_inverse(factor))


def whitened_spectrum(frame: Frame, matrix: Array) -> tuple[Array, Array]:
    """Return the eigenvalues, all positive, and vectors of a whitened definite matrix."""
    eigenvalues, vectors = eigh(frame.whiten(matrix))
    if (eigenvalues[..., 0] > _WELL_RESOLVED * eigenvalues[..., -1]).all():
        return eigenvalues, vectors
    # The factor has only the root of the condition number.
    vectors, roots, _ = np.linalg.svd(frame.inverse @ np.linalg.cholesky(matrix))
    roots = np.maximum(roots, EPSILON**2 * roots[..., :1])
    return roots[..., ::-1] ** 2, vectors[..., ::-1]


def reachable_share(whitened: Array) -> float:
    """Return the share of a whitened step, up to 1, that is worth trying.

    What overflows is the largest eigenvalue. ‖V⁸‖^(1/8) = (Σλ¹⁶)^(1/16) bounds it closely.
    """
    if (length := frobenius(whitened)) <= HYPERBOLIC_REACH:
        return 1.0
    length *= frobenius(np.linalg.matrix_power(whitened / length, 8)) ** (1 / 8)
    return HYPERBOLIC_REACH / max(length, HYPERBOLIC_REACH)


class PositiveDefiniteGeometry(ArrayGeometry):
    curvature = (-0.5, 0.0)
    convexity_radius = np.inf
    has_boundary = has_plain_coordinates = True
    reach = HYPERBOLIC_REACH

    def __init__(self, manifold: Manifold):
        super().__init__(manifold)
        self.shape, self.copies = batch_shape(manifold, "n", "n"), size_of(manifold, "k")
        self.is_complex = not isinstance(manifold, SymmetricPositiveDefinite)

    def _manifold_fault(self, point: Array) -> str | None:
        if not _arguments.is_hermitian(point):
            return "entries that are not symmetric"
        return None if is_definite(point) else "an eigenvalue that is not positive"

    def holds(self, point: Array) -> bool:
        try:
            return frame_of(point).condition < np.inf
        except np.linalg.LinAlgError:
            return False

    def as_point(self, value: Array) -> Array:
        return hermitian_part(self.copy(value))

    def as_tangent(self, value: Array) -> Array:
        return hermitian_part(self.copy(value))

    def riemannian_gradient(self, point: Array, euclidean: Array) -> Array:
        gradient = super().riemannian_gradient(point, euclidean)
        refuse_underflow(
            diagonal(point), diagonal(np.asarray(euclidean)), diagonal(gradient)
        )
        return gradient

    def inner(self, point: Array, left: Array, right: Array) -> float:
        frame = frame_of(point)
        whitened = frame.whiten(left)
        return real_dot(whitened, whitened if right is left else frame.whiten(right))

    def norm(self, point: Array, vector: Array) -> float:
        return frobenius(frame_of(point).whiten(vector))

    def random_tangent(self, point: Array, rng: np.random.Generator) -> Array:
        return self.vector(point, self.gaussian(rng, point.shape))

    def _draw_point(self, rng: np.random.Generator) -> Array:
        vectors = polar_factor(self.gaussian(rng, self.shape))
        return self.as_point(compose(1 + rng.random(vectors.shape[:-1]), vectors))

    def reachable(self, point: Array, vector: Array) -> float:
        return reachable_share(frame_of(point).whiten(vector))

    def retract(self, point: Array, vector: Array) -> Array:
        return self.exp(point, vector)

    def coordinates(self, point: Array, vector: Array) -> Array:
        return frame_of(point).whiten(vector)

    def vector(self, point: Array, coordinates: Array) -> Array:
        return frame_of(point).color(coordinates)

    def coordinate_inner(self, point: Array) -> Callable[[Array, Array], float]:
        return real_dot

    def coordinate_transport(self, point: Array, target: Array) -> None:
        return None

    def resolution(self, point: Array) -> float:
        return 2 * EPSILON * frame_of(point).condition

    def exp(self, point: Array, vector: Array) -> Array:
        frame = frame_of(point)
        exponents, vectors = eigh(frame.whiten(vector))
        return hermitian_part(compose(np.exp(exponents), frame.factor @ vectors))

    def log(self, point: Array, target: Array) -> Array:
        return self.geodesic(point, target).tangent

    def geodesic(self, point: Array, target: Array) -> ArraySegment:
        frame = frame_of(point)
        eigenvalues, vectors = whitened_spectrum(frame, target)
        axes = frame.factor @ vectors
        return Curve(
            hermitian_part(compose(np.log(eigenvalues), axes)),
            lambda t: hermitian_part(compose(eigenvalues**t, axes)),
        )

    def transporter(self, point: Array, target: Array) -> Callable[[Array], Array]:
        return self.transporter_and_distance(point, target)[0]

    def transporter_and_distance(
        self, point: Array, target: Array
    ) -> tuple[Callable[[Array], Array], float]:
        frame = frame_of(point)
        eigenvalues, vectors = whitened_spectrum(frame, target)
        factor = frame.factor @ compose(np.sqrt(eigenvalues), vectors) @ frame.inverse
        distance = frobenius(np.log(eigenvalues))
        return lambda vector: hermitian_part(congruence(factor, vector)), distance


class UnitDeterminantGeometry(PositiveDefiniteGeometry):
    """The matrices of determinant one, which geodesics never leave."""

    @staticmethod
    def _scale(point: Array) -> Array:
        return np.exp(np.linalg.slogdet(point)[1] / point.shape[-1])[..., None, None]

    def _manifold_fault(self, point: Array) -> str | None:
        if fault := super()._manifold_fault(point):
            return fault
        error = np.abs(self._scale(point) - 1).max()
        return None if error <= _arguments.INPUT_ROUNDING else "a determinant that is not 1"

    def as_point(self, value: Array) -> Array:
        point = super().as_point(value)
        return point / self._scale(point)

    def exp(self, point: Array, vector: Array) -> Array:
        return self.as_point(super().exp(point, vector))

    def vector(self, point: Array, coordinates: Array) -> Array:
        return super().vector(point, traceless(coordinates))
