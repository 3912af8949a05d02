"""The nuclear ball and the spectraplex, whose oracles give matrices of rank one."""

import abc

import numpy as np
from pymanopt.manifolds import ComplexEuclidean, Euclidean, Symmetric

from .. import _arguments
from .._geometry import ArrayGeometry, ArraySegment
from .._geometry.types import straight_segment
from .._hermitian import (
    EPSILON,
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
from .factored import NuclearProjector, Projector, SpectraplexProjector, gram
from .partial import Block, TopEigenvector, proof_margin, times
from .protocols import ChartOf, Equations, GradientStep, LocalGaps, ProofMargin, RoughGap

# From this size on, a partial solver beats a full decomposition.
_MIN_PARTIAL_SIZE = 100
# A projection's own error may move its result by this many roundings of the point.
_ROUNDINGS = 100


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


class _FactoredChart(ChartOf[Array, Array]):
    """Takes gradient steps on the factors of the point, where those are known."""

    def __init__(self, region: ArrayRegion, projector: Projector):
        super().__init__(region, is_expensive=True)
        self._projector = projector

    def usable_norm(self, point: Array, gradient: Array) -> float:
        block = self._projector.block
        if block is None or block.vectors is None:
            return frobenius(gradient)
        return frobenius(times(self._projector.tall(gradient), block.vectors))

    def gradient_step(
        self, point: Array, gradient: Array, length: float
    ) -> GradientStep[Array, Array] | None:
        projector = self._projector
        step = projector.gradient_step(point, gradient, length)
        step = step or super().gradient_step(point, gradient, length)
        if step and self._is_confined(step, point, gradient) and projector.leave_block():
            step = super().gradient_step(point, gradient, length)
        if step:
            projector.narrow_block(step.distance)
        return step

    def _is_confined(
        self, step: GradientStep[Array, Array], point: Array, gradient: Array
    ) -> bool:
        """Return whether the block seems to have kept a step from its true end.

        A true projection has slope ≥ distance²/length. That fails if the block does not
        hold the point, as after a warm start.
        """
        if (shortfall := step.distance / step.length * step.distance / 2 - step.slope) <= 0:
            return False
        return shortfall > _ROUNDINGS * self.region.resolution(point) * frobenius(gradient)


class _LowRankRegion(
    ArrayRegion, RoughGap[Array, Array], LocalGaps[Array, Array], ProofMargin[Array, Array]
):
    has_expensive_gap = True

    def __init__(self, geometry: ArrayGeometry, scale: float):
        super().__init__(geometry)
        self._scale, self._size = scale, min(self.shape[-2:])
        self._is_large = self._size >= _MIN_PARTIAL_SIZE and len(self.shape) == 2
        self._will_project = False
        if self._is_large:
            self._top, self._block = TopEigenvector(self._size), Block(self._size)
        self._projector = self._new_projector(self._block if self._is_large else None)

    @abc.abstractmethod
    def _new_projector(self, block: Block | None) -> Projector: ...

    @abc.abstractmethod
    def _steepest_in_block(self, gradient: Array, vectors: Array) -> float:
        """Return the best rate of descent to a vertex of scale one, within the block."""

    def project(self, point: Array) -> Array:
        """Project; on a large set, within the warm block."""
        return self._projector(point)

    def nearby(self, point: Array) -> Array:
        return point if self.admits(point) else self._projector(point, in_full=True)

    def resolution(self, point: Array) -> float:
        factors = self._projector.factors(point)
        return EPSILON * frobenius(factors.values if factors else point)

    def expect_projections(self) -> None:
        self._will_project = True

    def rough_gap(self, point: Array, gradient: Array) -> float | None:
        if not self._is_large:
            return None
        if self._block.vectors is None and self._will_project and gradient.any():
            self._projector.turn_to(gradient)  # for less than an oracle call
        if self._block.vectors is None:
            return ArrayRegion.gap(self, point, gradient)
        steepest = self._steepest_in_block(gradient, self._block.vectors)
        return real_dot(gradient, point) + self._scale * steepest

    def local_gaps(self, point: Array, gradient: Array) -> list[float]:
        """The proven gap. A large set's oracle is too rough to measure a small one."""
        return [self.gap(point, gradient)]

    def charts(self) -> list[ChartOf[Array, Array]]:
        return [_FactoredChart(self, self._projector) if self._is_large else ChartOf(self)]

    def gap_rounding(self, point: Array, gradient: Array) -> float:
        margin = proof_margin(self._size) * self._is_large
        return margin * self._scale * frobenius(gradient)


class NuclearRegion(_LowRankRegion):
    def _new_projector(self, block: Block | None) -> Projector:
        return NuclearProjector(self._scale, block, self.shape[0] < self.shape[1])

    def _gram(self, gradient: Array) -> tuple[Array, float]:
        norm = frobenius(gradient)
        unit = self._projector.tall(gradient) / (norm or 1.0)
        return unit.T @ unit, norm

    def linear_oracle(self, point: Array, gradient: Array) -> Array:
        if not gradient.any():
            return point.copy()
        if not self._is_large:
            left, _, right = np.linalg.svd(gradient, full_matrices=False)
            return np.outer(-self._scale * left[:, 0], right[0])
        tall = self._projector.tall(gradient)
        # The value is quadratic in the vector's error, so half the digits will do.
        unit = single(tall / frobenius(gradient))
        left = tall @ (right := self._top.find(unit.T @ unit))
        return self._projector.tall(np.outer(left / frobenius(left) * -self._scale, right))

    def _steepest_in_block(self, gradient: Array, vectors: Array) -> float:
        return float(np.linalg.norm(times(self._projector.tall(gradient), vectors), 2))

    def gap(self, point: Array, gradient: Array) -> float:
        if not (self._is_large and gradient.any()):
            return super().gap(point, gradient)
        squared, norm = self._gram(gradient)
        vectors = self._block.vectors
        guess = (
            None
            if vectors is None
            else (self._steepest_in_block(gradient, vectors) / norm) ** 2
        )
        # The Frobenius norm of the Gram matrix bounds its eigenvalues.
        greatest = self._top.upper_bound(squared, frobenius(squared), guess) ** 0.5 * norm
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
        inside = self._projector.tall(point) @ block
        outside = root * frobenius(self._projector.tall(point) - inside @ block.T)
        return min(bound, float(np.linalg.norm(inside, "nuc")) + outside)

    def start(self, rng: np.random.Generator | None = None) -> Array:
        return np.zeros(self.shape)

    def unobstructed(self, point: Array, vector: Array) -> ArraySegment | None:
        """On a large ball, only as far as can be told without a full decomposition."""
        if not self._is_large:
            return super().unobstructed(point, vector)
        is_inside = self._norm_bound(end := point + vector) <= self._scale
        return straight_segment(point, end) if is_inside else None


class _SpectraplexRegion(_LowRankRegion, Equations[Array, Array]):
    def _new_projector(self, block: Block | None) -> Projector:
        is_symmetric = isinstance(self.geometry.manifold, Symmetric)
        return SpectraplexProjector(self._scale, block, is_symmetric)

    def _descent(self, gradient: Array) -> tuple[Array, float]:
        norm = frobenius(gradient) or 1.0
        return (gradient + adjoint(gradient)) / (-2 * norm), norm

    def linear_oracle(self, point: Array, gradient: Array) -> Array:
        if self._is_large and gradient.any():
            least = self._top.find(single(self._descent(gradient)[0]))[:, None]
            return gram(least * self._scale**0.5)
        least = np.linalg.eigh(hermitian_part(gradient))[1][..., :1]
        return hermitian_part(compose(np.array([self._scale]), least))

    def _steepest_in_block(self, gradient: Array, vectors: Array) -> float:
        return -np.linalg.eigvalsh(
            hermitian_part(adjoint(vectors) @ times(gradient, vectors))
        )[0]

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
