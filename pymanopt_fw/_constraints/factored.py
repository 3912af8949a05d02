"""Projections on a large nuclear ball or spectraplex, which keep their result's factors.

A projection decomposes only the part of its argument that lies in a `Block` of a few
vectors. A gradient step from the last result X then need not form X − t·G. It multiplies
the gradient G by two narrow matrices, and takes all else from the factors of X. Other steps
do form it: those from any other point, and those at which the block asks for a full
decomposition.
"""

import abc
import math
from typing import NamedTuple

import numpy as np

from .._geometry.types import LazySegment
from .._hermitian import (
    Array,
    adjoint,
    compose,
    eigh,
    frobenius,
    hermitian_part,
    real_dot,
)
from .base import ArrayRegion
from .partial import Block, narrow_svd, orthonormal, times
from .protocols import ChartOf, GradientStep
from .thresholds import onto_simplex, shrink_to_sum

# A singular value below this share of the last step's length may be that step's error, and
# earns no spare vector. At twice this, solutions of high rank take more evaluations.
_DOUBTFUL_SHARE = 0.5
# A projection's own error may move its result by this many roundings of the point.
_ROUNDINGS = 100


class Factors(NamedTuple):
    """A point as left·diag(values)·rightᴴ. The columns of `right` lie in the block."""

    point: Array
    left: Array
    values: Array
    right: Array


class Projector(abc.ABC):
    """Projects on a set of low rank.

    Attributes:
        block: It follows the right singular vectors.
    """

    def __init__(self, scale: float, size: int):
        self._scale, self.block = scale, Block(size)
        self._latest: Factors | None = None

    def tall(self, matrix: Array) -> Array:
        """Return the matrix, or its transpose, whichever the block multiplies."""
        return matrix

    def project(self, matrix: Array) -> Array:
        """Project within the block, unless that asks for a full decomposition."""
        if self.block.is_due:
            self.block.renew()
            return self.project_in_full(matrix)
        return self._within(matrix, self.block.columns())

    def factors(self, point: Array) -> Factors | None:
        """Return the factors of a point, if it is the last projection."""
        return self._latest if self._latest and self._latest.point is point else None

    def narrow_block(self, distance: float) -> None:
        """Trim the block, after a step of this length to the last projection."""
        if self._latest:
            self.block.narrow(int((self._latest.values > _DOUBTFUL_SHARE * distance).sum()))

    def gradient_step(
        self, point: Array, gradient: Array, length: float
    ) -> GradientStep[Array, Array] | None:
        """Project point − length·gradient; None unless the factors and the block serve."""
        if not (start := self.factors(point)) or self.block.is_due:
            return None
        vectors = self.block.columns()
        end, slope, distance = self._step(start, gradient, length, vectors)

        def rise(later: Array, its_gradient: Array) -> float:
            step = end - point
            return real_dot(its_gradient, step) - real_dot(gradient, step)

        return GradientStep(LazySegment(point, end), slope, distance, length, rise)

    @abc.abstractmethod
    def project_in_full(self, matrix: Array) -> Array: ...

    @abc.abstractmethod
    def _within(self, matrix: Array, vectors: Array) -> Array: ...

    @abc.abstractmethod
    def _step(
        self, start: Factors, gradient: Array, length: float, vectors: Array
    ) -> tuple[Array, float, float]:
        """Return the step's end, the rate of descent towards it, and its distance."""

    @abc.abstractmethod
    def turn_to(self, gradient: Array) -> None:
        """Turn the block towards the oracle's vectors, by a step of the power method."""


class NuclearProjector(Projector):
    """Projects on the nuclear ball, in the range of the matrix times the block.

    That is a step of the power method, so the block follows the leading singular vectors.
    A wide matrix is transposed, so that the block's vectors are the short ones.
    """

    def __init__(self, scale: float, size: int, is_wide: bool):
        super().__init__(scale, size)
        self._is_wide = is_wide

    def tall(self, matrix: Array) -> Array:
        return matrix.T if self._is_wide else matrix

    def project_in_full(self, matrix: Array) -> Array:
        left, values, right = np.linalg.svd(self.tall(matrix), full_matrices=False)
        return self._shrunk(left, values, right.T).point

    def _power_step(self, matrix: Array, vectors: Array) -> tuple[Array, Array, Array]:
        """Return the singular value decomposition within the range of matrix·vectors."""
        basis = orthonormal(times(tall := self.tall(matrix), vectors))
        right, values, turn = narrow_svd(times(tall.T, basis))
        return basis @ turn.T, values, right

    def _within(self, matrix: Array, vectors: Array) -> Array:
        return self._shrunk(*self._power_step(matrix, vectors)).point

    def _step(
        self, start: Factors, gradient: Array, length: float, vectors: Array
    ) -> tuple[Array, float, float]:
        gradient, left = self.tall(gradient), start.left * start.values
        overlaps, image = start.right.T @ vectors, times(gradient, vectors)
        basis = orthonormal(left @ overlaps - length * image)
        # With Q for the basis, `before` is XᵀQ and `slopes` is GᵀQ. Both are narrow.
        inside, slopes = basis.T @ left, times(gradient.T, basis)
        before = start.right @ inside.T
        right, values, turn = narrow_svd(before - length * slopes)
        end = self._shrunk(basis @ turn.T, values, right)
        # The step is basis·addedᵀ − dropped·start.rightᵀ, and these parts are orthogonal.
        added = (end.right * end.values) @ turn[: len(end.values)] - before
        dropped = left - basis @ inside
        slope = real_dot(image @ overlaps.T, dropped) - real_dot(slopes, added)
        return end.point, slope, math.hypot(frobenius(added), frobenius(dropped))

    def turn_to(self, gradient: Array) -> None:
        self.block.vectors = self._power_step(gradient, self.block.columns())[2]

    def _shrunk(self, left: Array, values: Array, right: Array) -> Factors:
        """Project a singular value decomposition."""
        values = shrink_to_sum(values, self._scale)
        rank = int(np.count_nonzero(values))
        self.block.keep(right, rank)
        left, values, right = left[:, :rank], values[:rank], right[:, :rank]
        point = right @ (left * values).T if self._is_wide else (left * values) @ right.T
        self._latest = Factors(point, left, values, right)
        return self._latest


def gram(factor: Array) -> Array:
    """Return F·Fᴴ, exactly Hermitian."""
    if factor.dtype.kind == "c":
        return hermitian_part(factor @ adjoint(factor))
    return factor @ factor.swapaxes(-1, -2)  # NumPy makes this exactly symmetric


class SpectraplexProjector(Projector):
    """Projects on the spectraplex, in the span of the block and its image."""

    def __init__(self, scale: float, size: int, is_symmetric: bool):
        super().__init__(scale, size)
        self._is_symmetric = is_symmetric

    def _hermitian(self, matrix: Array) -> Array:
        return matrix if self._is_symmetric else hermitian_part(matrix)

    def project_in_full(self, matrix: Array) -> Array:
        values, vectors = np.linalg.eigh(self._hermitian(matrix))
        return self._composed(onto_simplex(values, self._scale), vectors)

    def _compressed(self, matrix: Array, vectors: Array) -> tuple[Array, Array]:
        """Return an orthonormal basis B of the vectors and their image, and Bᴴ·matrix·B."""
        matrix, count = self._hermitian(matrix), vectors.shape[1]
        basis = orthonormal(np.hstack([vectors, image := times(matrix, vectors)]))
        # The basis begins with the vectors themselves, up to their signs.
        known = image @ (adjoint(vectors) @ basis[:, :count])
        return basis, adjoint(basis) @ np.hstack([known, times(matrix, basis[:, count:])])

    def _within(self, matrix: Array, vectors: Array) -> Array:
        basis, compressed = self._compressed(matrix, vectors)
        values, axes = eigh(compressed)
        return self._composed(onto_simplex(values, self._scale), basis @ axes)

    def _step(
        self, start: Factors, gradient: Array, length: float, vectors: Array
    ) -> tuple[Array, float, float]:
        basis, slopes = self._compressed(gradient, vectors)
        before = compose(start.values, adjoint(basis) @ start.right)
        values, axes = eigh(before - length * slopes)
        values = onto_simplex(values, self._scale)
        step = compose(values, axes) - before
        end = self._composed(values, basis @ axes)
        return end, -real_dot(slopes, step), frobenius(step)

    def turn_to(self, gradient: Array) -> None:
        basis, slopes = self._compressed(gradient, vectors := self.block.columns())
        self.block.vectors = basis @ eigh(slopes)[1][:, : vectors.shape[1]]

    def _composed(self, values: Array, vectors: Array) -> Array:
        """Return the point with these eigenvalues, which ascend, and keep its factors."""
        vectors, rank = vectors[:, ::-1], int(np.count_nonzero(values))
        self.block.keep(vectors, rank)
        values, vectors = values[::-1][:rank], vectors[:, :rank]
        self._latest = Factors(gram(vectors * np.sqrt(values)), vectors, values, vectors)
        return self._latest.point


class FactoredChart(ChartOf[Array, Array]):
    """Takes gradient steps on the factors of the point, where those are known."""

    def __init__(self, region: ArrayRegion, projector: Projector):
        super().__init__(region, is_expensive=True)
        self._projector = projector

    def usable_norm(self, point: Array, gradient: Array) -> float | None:
        if (vectors := self._projector.block.vectors) is None:
            return None
        return frobenius(times(self._projector.tall(gradient), vectors))

    def gradient_step(
        self, point: Array, gradient: Array, length: float
    ) -> GradientStep[Array, Array] | None:
        projector = self._projector
        step = projector.gradient_step(point, gradient, length)
        step = step or super().gradient_step(point, gradient, length)
        if step and self._is_confined(step, point, gradient) and projector.block.expire():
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
        rounding = self.geometry.resolution(point) * frobenius(gradient)
        return shortfall > _ROUNDINGS * rounding
