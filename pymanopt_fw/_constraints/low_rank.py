"""The nuclear ball and the spectraplex, whose oracles give matrices of rank one."""

import abc
import functools

import numpy as np
from pymanopt.manifolds import ComplexEuclidean, Euclidean, Symmetric

from .. import _arguments
from .._geometry import ArrayGeometry, ArraySegment
from .._geometry.types import straight_segment
from .._hermitian import (
    Array,
    adjoint,
    compose,
    diagonal,
    frobenius,
    hermitian_part,
    is_definite,
    real_dot,
    single,
    traceless,
)
from .._runtime import blas
from .base import ArrayRegion, ArraySet, slack
from .partial import Block, TopEigenvector, orthonormal, proof_margin
from .protocols import ChartOf, Equations, ProofMargin, RoughGap
from .thresholds import onto_simplex, shrink_to_sum

# From this size on, a partial solver beats a full decomposition.
_MIN_PARTIAL_SIZE = 100


class Spectraplex(ArraySet):
    """The positive semidefinite matrices of a given trace; with `k` matrices, each.

    Examples:
        >>> square = pymanopt.manifolds.Symmetric(2)
        >>> fw.Spectraplex().linear_oracle(square, np.eye(2) / 2, np.diag([1.0, -1.0]))
        array([[0., 0.],
               [0., 1.]])
    """

    _manifolds = (Symmetric, Euclidean, ComplexEuclidean)

    def __init__(self, trace: float = 1.0):
        self.trace = _arguments.positive("trace", trace)

    def __repr__(self) -> str:
        return f"Spectraplex({self.trace:g})"

    def _region(self, geometry: ArrayGeometry) -> ArrayRegion:
        shape = geometry.shape or ()
        if len(shape) < 2 or shape[-1] != shape[-2]:
            raise ValueError(
                f"Spectraplex does not fit {geometry.manifold}; it fits square matrices: "
                "Symmetric(n), Euclidean(n, n) and ComplexEuclidean(n, n)."
            )
        return _SpectraplexRegion(geometry, self.trace)


class _LowRankRegion(ArrayRegion, RoughGap[Array, Array], ProofMargin[Array, Array]):
    has_expensive_gap = True

    def __init__(self, geometry: ArrayGeometry, scale: float):
        super().__init__(geometry)
        self._scale, self._size = scale, min(self.shape[-2:])
        self._is_large = self._size >= _MIN_PARTIAL_SIZE and len(self.shape) == 2
        self._will_project = False
        if self._is_large:
            self._top, self._block = TopEigenvector(self._size), Block(self._size)

    @abc.abstractmethod
    def _steepest_in_block(self, gradient: Array, vectors: Array) -> float:
        """Return the best rate of descent to a vertex of scale one, within the block."""

    @abc.abstractmethod
    def project(self, point: Array, in_full: bool = False) -> Array:
        """Project; on a large set within the warm block, unless `in_full`."""

    def nearby(self, point: Array) -> Array:
        return point if self.admits(point) else self.project(point, in_full=True)

    def expect_projections(self) -> None:
        self._will_project = True

    def rough_gap(self, point: Array, gradient: Array) -> float | None:
        if not self._is_large:
            return None
        if self._block.vectors is None and self._will_project and gradient.any():
            # This turns the random block to the gradient, for less than an oracle call.
            self.project(gradient * (-self._scale / frobenius(gradient)))
        if self._block.vectors is None:
            return ArrayRegion.gap(self, point, gradient)
        steepest = self._steepest_in_block(gradient, self._block.vectors)
        return real_dot(gradient, point) + self._scale * steepest

    def charts(self) -> list[ChartOf[Array, Array]]:
        return [ChartOf(self, self._is_large)]

    def gap_rounding(self, point: Array, gradient: Array) -> float:
        margin = proof_margin(self._size) * self._is_large
        return margin * self._scale * frobenius(gradient)


class NuclearRegion(_LowRankRegion):
    def _tall(self, matrix: Array) -> Array:
        return matrix if self.shape[0] >= self.shape[1] else matrix.T

    def _gram(self, gradient: Array) -> tuple[Array, float]:
        norm = frobenius(gradient)
        unit = self._tall(gradient) / (norm or 1.0)
        return unit.T @ unit, norm

    def linear_oracle(self, point: Array, gradient: Array) -> Array:
        if not gradient.any():
            return point.copy()
        if not self._is_large:
            left, _, right = np.linalg.svd(gradient, full_matrices=False)
            return np.outer(-self._scale * left[:, 0], right[0])
        tall = self._tall(gradient)
        # The value is quadratic in the vector's error, so half the digits will do.
        unit = single(tall / frobenius(gradient))
        left = tall @ (right := self._top.find(unit.T @ unit))
        return self._tall(np.outer(left / frobenius(left) * -self._scale, right))

    def _steepest_in_block(self, gradient: Array, vectors: Array) -> float:
        return float(np.linalg.norm(self._tall(gradient) @ vectors, 2))

    def gap(self, point: Array, gradient: Array) -> float:
        if not (self._is_large and gradient.any()):
            return super().gap(point, gradient)
        gram, norm = self._gram(gradient)
        vectors = self._block.vectors
        guess = (
            None
            if vectors is None
            else (self._steepest_in_block(gradient, vectors) / norm) ** 2
        )
        # The Frobenius norm of the Gram matrix bounds its eigenvalues.
        greatest = self._top.upper_bound(gram, frobenius(gram), guess) ** 0.5 * norm
        return real_dot(gradient, point) + self._scale * greatest

    def within(self, point: Array, tolerance: float) -> bool:
        limit = self._scale * (1 + slack(tolerance, point))
        is_small = self._norm_bound(point) <= limit
        return is_small or float(np.linalg.norm(point, "nuc")) <= limit

    def _norm_bound(self, point: Array) -> float:
        """Return a bound on the nuclear norm, which is tight within the warm block."""
        root, block = self._size**0.5, self._block.vectors if self._is_large else None
        bound = root * frobenius(point)
        if block is None or bound <= self._scale:
            return bound
        inside = self._tall(point) @ block
        outside = root * frobenius(self._tall(point) - inside @ block.T)
        return min(bound, float(np.linalg.norm(inside, "nuc")) + outside)

    def start(self, rng: np.random.Generator | None = None) -> Array:
        return np.zeros(self.shape)

    def unobstructed(self, point: Array, vector: Array) -> ArraySegment | None:
        """On a large ball, only as far as can be told without a full decomposition."""
        if not self._is_large:
            return super().unobstructed(point, vector)
        is_inside = self._norm_bound(end := point + vector) <= self._scale
        return straight_segment(point, end) if is_inside else None

    def project(self, point: Array, in_full: bool = False) -> Array:
        """The block takes a step of the power method, so it fits no worse than before."""
        tall = self._tall(point)
        block = self._block.columns() if self._is_large and not in_full else None
        if block is None:
            left, values, right = np.linalg.svd(tall, full_matrices=False)
        else:
            basis = orthonormal(tall @ block)
            narrow = functools.partial(np.linalg.svd, tall.T @ basis, full_matrices=False)
            vectors, values, turn = blas.single_threaded(narrow)
            left, right = basis @ turn.T, vectors.T
        values = shrink_to_sum(values, self._scale)
        rank = int(np.count_nonzero(values))
        if self._is_large:
            self._block.keep(right.T, rank)
        left, right = left[:, :rank] * values[:rank], right[:rank]
        return left @ right if tall is point else right.T @ left.T


class _SpectraplexRegion(_LowRankRegion, Equations[Array, Array]):
    def _descent(self, gradient: Array) -> tuple[Array, float]:
        norm = frobenius(gradient) or 1.0
        return (gradient + adjoint(gradient)) / (-2 * norm), norm

    def linear_oracle(self, point: Array, gradient: Array) -> Array:
        if self._is_large and gradient.any():
            least = self._top.find(single(self._descent(gradient)[0]))[:, None]
            return self._product(least * self._scale**0.5)
        least = np.linalg.eigh(hermitian_part(gradient))[1][..., :1]
        return hermitian_part(compose(np.array([self._scale]), least))

    @staticmethod
    def _product(factor: Array) -> Array:
        if factor.dtype.kind == "c":
            return hermitian_part(factor @ adjoint(factor))
        return factor @ factor.swapaxes(-1, -2)  # NumPy makes this exactly symmetric

    def _steepest_in_block(self, gradient: Array, vectors: Array) -> float:
        return -np.linalg.eigvalsh(hermitian_part(adjoint(vectors) @ gradient @ vectors))[0]

    def gap(self, point: Array, gradient: Array) -> float:
        if not (self._is_large and gradient.any()):
            return super().gap(point, gradient)
        (descent, norm), vectors = self._descent(gradient), self._block.vectors
        guess = (
            None if vectors is None else self._steepest_in_block(gradient, vectors) / norm
        )
        steepest = self._top.upper_bound(descent, 1.0, guess) * norm
        return real_dot(gradient, point) + self._scale * steepest

    def within(self, point: Array, tolerance: float) -> bool:
        allowed = slack(tolerance, point) * self._scale
        error = np.abs(diagonal(point).sum(axis=-1) - self._scale).max() / self._size**0.5
        shifted = hermitian_part(point)
        error = max(error, np.abs(point - shifted).max())
        np.einsum("...ii->...i", shifted)[...] += allowed
        return bool(error <= allowed) and is_definite(shifted)

    def start(self, rng: np.random.Generator | None = None) -> Array:
        return np.broadcast_to(np.eye(self._size) * (self._scale / self._size), self.shape)

    def along_equations(self, coordinates: Array) -> Array:
        return traceless(hermitian_part(coordinates))

    def unobstructed(self, point: Array, vector: Array) -> ArraySegment | None:
        if not is_definite(end := hermitian_part(point + vector)):
            return None
        traces = diagonal(end).sum(axis=-1)[..., None, None]
        return straight_segment(point, end * (self._scale / traces))

    def project(self, point: Array, in_full: bool = False) -> Array:
        if not isinstance(self.geometry.manifold, Symmetric):
            point = hermitian_part(point)
        basis = self._block.columns() if self._is_large and not in_full else None
        if basis is not None:
            basis = orthonormal(np.hstack([basis, point @ basis]))
        values, vectors = np.linalg.eigh(
            point if basis is None else adjoint(basis) @ (point @ basis)
        )
        values = onto_simplex(values, self._scale)
        if not self._is_large:
            return hermitian_part(compose(values, vectors))
        vectors = (vectors if basis is None else basis @ vectors)[:, ::-1]
        self._block.keep(vectors, rank := int(np.count_nonzero(values)))
        return self._product(vectors[:, :rank] * np.sqrt(values[::-1][:rank]))
