"""The nuclear ball and the spectraplex, whose oracles give matrices of rank one.

A small set decomposes each matrix in full. A large one works within a few warm vectors.
"""

import abc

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
from .base import ArrayRegion, ArraySet, slack
from .factored import FactoredChart, NuclearProjector, Projector, SpectraplexProjector, gram
from .partial import TopEigenvector, proof_margin, times
from .protocols import ChartOf, Equations, LocalGaps, ProofMargin, RoughGap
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
        kind = _LargeSpectraplexRegion if _is_large(geometry) else _SpectraplexRegion
        return kind(geometry, self.trace)


def nuclear_region(geometry: ArrayGeometry, radius: float) -> ArrayRegion:
    kind = _LargeNuclearRegion if _is_large(geometry) else _NuclearRegion
    return kind(geometry, radius)


def _is_large(geometry: ArrayGeometry) -> bool:
    shape = geometry.shape or ()
    return len(shape) == 2 and min(shape) >= _MIN_PARTIAL_SIZE


class _LowRankRegion(ArrayRegion):
    has_expensive_gap = True

    def __init__(self, geometry: ArrayGeometry, scale: float):
        super().__init__(geometry)
        self._scale, self._size = scale, min(self.shape[-2:])


class _NuclearRegion(_LowRankRegion):
    def linear_oracle(self, point: Array, gradient: Array) -> Array:
        if not gradient.any():
            return point.copy()
        left, _, right = np.linalg.svd(gradient, full_matrices=False)
        return np.outer(-self._scale * left[:, 0], right[0])

    def project(self, point: Array) -> Array:
        left, values, right = np.linalg.svd(point, full_matrices=False)
        return (left * shrink_to_sum(values, self._scale)) @ right

    def within(self, point: Array, tolerance: float) -> bool:
        limit = self._scale * (1 + slack(tolerance, point))
        is_small = self._norm_bound(point) <= limit
        return is_small or float(np.linalg.norm(point, "nuc")) <= limit

    def _norm_bound(self, point: Array) -> float:
        """Return a cheap upper bound on the nuclear norm."""
        return self._size**0.5 * frobenius(point)

    def start(self, rng: np.random.Generator | None = None) -> Array:
        return np.zeros(self.shape)


class _SpectraplexRegion(_LowRankRegion, Equations[Array, Array]):
    def linear_oracle(self, point: Array, gradient: Array) -> Array:
        least = np.linalg.eigh(hermitian_part(gradient))[1][..., :1]
        return hermitian_part(compose(np.array([self._scale]), least))

    def project(self, point: Array) -> Array:
        values, vectors = np.linalg.eigh(hermitian_part(point))
        return hermitian_part(compose(onto_simplex(values, self._scale), vectors))

    def within(self, point: Array, tolerance: float) -> bool:
        allowed = slack(tolerance, point) * self._scale
        traces = diagonal(point).sum(axis=-1)
        error = np.abs(traces - self._scale).max() / self._size**0.5
        shifted = hermitian_part(point)
        if not max(error, np.abs(point - shifted).max()) <= allowed:
            return False
        # A Hermitian matrix with (n − 1)·‖X‖² < (tr X)² is definite, as the start is.
        if (self._size - 1) ** 0.5 * frobenius(point) < traces.min():
            return True
        np.einsum("...ii->...i", shifted)[...] += allowed
        return is_definite(shifted)

    def start(self, rng: np.random.Generator | None = None) -> Array:
        return np.broadcast_to(np.eye(self._size) * (self._scale / self._size), self.shape)

    def along_equations(self, coordinates: Array) -> Array:
        return traceless(hermitian_part(coordinates))

    def unobstructed(self, point: Array, vector: Array) -> ArraySegment | None:
        if not is_definite(end := hermitian_part(point + vector)):
            return None
        traces = diagonal(end).sum(axis=-1)[..., None, None]
        return straight_segment(point, end * (self._scale / traces))


class _LargeRegion(
    _LowRankRegion,
    RoughGap[Array, Array],
    LocalGaps[Array, Array],
    ProofMargin[Array, Array],
):
    """Projects and estimates the gap within a block; its oracle is Lanczos' method."""

    def __init__(self, geometry: ArrayGeometry, scale: float):
        super().__init__(geometry, scale)
        self._top, self._projector = TopEigenvector(self._size), self._new_projector()
        self._block, self._will_project = self._projector.block, False

    @abc.abstractmethod
    def _new_projector(self) -> Projector: ...

    @abc.abstractmethod
    def _steepest_in_block(self, gradient: Array, vectors: Array) -> float:
        """Return the best rate of descent to a vertex of scale one, within the block."""

    @abc.abstractmethod
    def _steepest_bound(self, gradient: Array, guess: float | None) -> float:
        """Return a proven bound on that rate over all vertices, for a nonzero gradient."""

    def project(self, point: Array) -> Array:
        return self._projector.project(point)

    def nearby(self, point: Array) -> Array:
        return point if self.admits(point) else self._projector.project_in_full(point)

    def charts(self) -> list[ChartOf[Array, Array]]:
        return [FactoredChart(self, self._projector)]

    def expect_projections(self) -> None:
        self._will_project = True

    def rough_gap(self, point: Array, gradient: Array) -> float:
        if self._block.vectors is None and self._will_project and gradient.any():
            self._projector.turn_to(gradient)  # for less than an oracle call
        if self._block.vectors is None:
            return super().gap(point, gradient)
        steepest = self._steepest_in_block(gradient, self._block.vectors)
        return real_dot(gradient, point) + self._scale * steepest

    def gap(self, point: Array, gradient: Array) -> float:
        if not gradient.any():
            return 0.0
        vectors = self._block.vectors
        guess = None if vectors is None else self._steepest_in_block(gradient, vectors)
        steepest = self._steepest_bound(gradient, guess)
        return real_dot(gradient, point) + self._scale * steepest

    def local_gaps(self, point: Array, gradient: Array) -> list[float]:
        """The proven gap. The oracle is too rough to measure a small one."""
        return [self.gap(point, gradient)]

    def gap_rounding(self, point: Array, gradient: Array) -> float:
        return proof_margin(self._size) * self._scale * frobenius(gradient)


class _LargeNuclearRegion(_LargeRegion, _NuclearRegion):
    def _new_projector(self) -> Projector:
        return NuclearProjector(self._scale, self._size, self.shape[0] < self.shape[1])

    def linear_oracle(self, point: Array, gradient: Array) -> Array:
        if not gradient.any():
            return point.copy()
        tall = self._projector.tall(gradient)
        # The value is quadratic in the vector's error, so half the digits will do.
        unit = single(tall / frobenius(gradient))
        left = tall @ (right := self._top.find(unit.T @ unit))
        return self._projector.tall(np.outer(left / frobenius(left) * -self._scale, right))

    def _steepest_in_block(self, gradient: Array, vectors: Array) -> float:
        return float(np.linalg.norm(times(self._projector.tall(gradient), vectors), 2))

    def _steepest_bound(self, gradient: Array, guess: float | None) -> float:
        unit = self._projector.tall(gradient) / (norm := frobenius(gradient))
        squared, guess = unit.T @ unit, guess and (guess / norm) ** 2
        # The Frobenius norm of the Gram matrix bounds its eigenvalues.
        return self._top.upper_bound(squared, frobenius(squared), guess) ** 0.5 * norm

    def _norm_bound(self, point: Array) -> float:
        """It is tight for a point within the block."""
        bound, vectors = super()._norm_bound(point), self._block.vectors
        if vectors is None or bound <= self._scale:
            return bound
        inside = self._projector.tall(point) @ vectors
        outside = super()._norm_bound(self._projector.tall(point) - inside @ vectors.T)
        return min(bound, float(np.linalg.norm(inside, "nuc")) + outside)

    def unobstructed(self, point: Array, vector: Array) -> ArraySegment | None:
        """Only as far as can be told without a full decomposition."""
        is_inside = self._norm_bound(end := point + vector) <= self._scale
        return straight_segment(point, end) if is_inside else None


class _LargeSpectraplexRegion(_LargeRegion, _SpectraplexRegion):
    def _new_projector(self) -> Projector:
        is_symmetric = isinstance(self.geometry.manifold, Symmetric)
        return SpectraplexProjector(self._scale, self._size, is_symmetric)

    def _descent(self, gradient: Array) -> tuple[Array, float]:
        norm = frobenius(gradient)
        return (gradient + adjoint(gradient)) / (-2 * norm), norm

    def linear_oracle(self, point: Array, gradient: Array) -> Array:
        if not gradient.any():
            return super().linear_oracle(point, gradient)
        least = self._top.find(single(self._descent(gradient)[0]))[:, None]
        return gram(least * self._scale**0.5)

    def _steepest_in_block(self, gradient: Array, vectors: Array) -> float:
        compressed = hermitian_part(adjoint(vectors) @ times(gradient, vectors))
        return -np.linalg.eigvalsh(compressed)[0]

    def _steepest_bound(self, gradient: Array, guess: float | None) -> float:
        descent, norm = self._descent(gradient)
        return self._top.upper_bound(descent, 1.0, guess and guess / norm) * norm
