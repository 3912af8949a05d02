"""Projections on the nuclear ball and the spectraplex, which keep their result's factors.

On a large set, a projection decomposes only the part of its argument that lies in a `Block`
of a few vectors. A gradient step from the last result X then need not form X − t·G. It
multiplies the gradient G by two narrow matrices, and takes all else from the factors of X.
Other steps do form it: those from any other point, and those at which the block asks for a
full decomposition.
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
from .partial import Block, narrow_svd, orthonormal, times
from .protocols import GradientStep
from .thresholds import onto_simplex, shrink_to_sum

# A singular value below this share of the last step's length may be that step's error, and
# earns no spare vector. At twice this, solutions of high rank take more evaluations.
_DOUBTFUL_SHARE = 0.5


class Factors(NamedTuple):
    """A point as left·diag(values)·rightᴴ. The columns of `right` lie in the block."""

    point: Array
    left: Array
    values: Array
    right: Array


class Projector(abc.ABC):
    """Projects on a set of low rank.

    Attributes:
        block: It follows the right singular vectors. A small set has none.
    """

    def __init__(self, scale: float, block: Block | None):
        self._scale, self.block = scale, block
        self._latest: Factors | None = None

    def tall(self, matrix: Array) -> Array:
        """Return the matrix, or its transpose, whichever the block multiplies."""
        return matrix

    def __call__(self, matrix: Array, in_full: bool = False) -> Array:
        vectors = self.block.columns() if self.block and not in_full else None
        return self._in_full(matrix) if vectors is None else self._within(matrix, vectors)

    def factors(self, point: Array) -> Factors | None:
        """Return the factors of a point, if it is a large set's last projection."""
        return self._latest if self._latest and self._latest.point is point else None

    def leave_block(self) -> bool:
        """Have the next projection decompose in full; return False if the last one did."""
        return self.block is not None and self.block.expire()

    def narrow_block(self, distance: float) -> None:
        """Trim the block, after a step of this length to the last projection."""
        if self.block and self._latest:
            self.block.narrow(int((self._latest.values > _DOUBTFUL_SHARE * distance).sum()))

    def gradient_step(
        self, point: Array, gradient: Array, length: float
    ) -> GradientStep[Array, Array] | None:
        """Project point − length·gradient; None unless the factors and the block serve."""
        block, start = self.block, self.factors(point)
        if not (block and start) or block.is_due:
            return None
        vectors = block.columns()
        assert vectors is not None
        end, slope, distance = self._step(start, gradient, length, vectors)

        def rise(later: Array, its_gradient: Array) -> float:
            step = end - point
            return real_dot(its_gradient, step) - real_dot(gradient, step)

        return GradientStep(LazySegment(point, end), slope, distance, length, rise)

    @abc.abstractmethod
    def _in_full(self, matrix: Array) -> Array: ...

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

    def __init__(self, scale: float, block: Block | None, is_wide: bool):
        super().__init__(scale, block)
        self._is_wide = is_wide

    def tall(self, matrix: Array) -> Array:
        return matrix.T if self._is_wide else matrix

    def _in_full(self, matrix: Array) -> Array:
        left, values, right = np.linalg.svd(self.tall(matrix), full_matrices=False)
        return self._shrunk(left, values, right.T).point

    def _within(self, matrix: Array, vectors: Array) -> Array:
        basis = orthonormal(times(tall := self.tall(matrix), vectors))
        right, values, turn = narrow_svd(times(tall.T, basis))
        return self._shrunk(basis @ turn.T, values, right).point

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
        assert self.block is not None
        if (vectors := self.block.columns()) is not None:
            basis = orthonormal(times(tall := self.tall(gradient), vectors))
            self.block.vectors = narrow_svd(times(tall.T, basis))[0]

    def _shrunk(self, left: Array, values: Array, right: Array) -> Factors:
        """Project a singular value decomposition."""
        values = shrink_to_sum(values, self._scale)
        rank = int(np.count_nonzero(values))
        if self.block:
            self.block.keep(right, rank)
        left, values, right = left[:, :rank], values[:rank], right[:, :rank]
        point = right @ (left * values).T if self._is_wide else (left * values) @ right.T
        factors = Factors(point, left, values, right)
        self._latest = factors if self.block else None
        return factors


def gram(factor: Array) -> Array:
    """Return F·Fᴴ, exactly Hermitian."""
    if factor.dtype.kind == "c":
        return hermitian_part(factor @ adjoint(factor))
    return factor @ factor.swapaxes(-1, -2)  # NumPy makes this exactly symmetric


class SpectraplexProjector(Projector):
    """Projects on the spectraplex, in the span of the block and its image."""

    def __init__(self, scale: float, block: Block | None, is_symmetric: bool):
        super().__init__(scale, block)
        self._is_symmetric = is_symmetric

    def _hermitian(self, matrix: Array) -> Array:
        return matrix if self._is_symmetric else hermitian_part(matrix)

    def _in_full(self, matrix: Array) -> Array:
        values, vectors = np.linalg.eigh(self._hermitian(matrix))
        values = onto_simplex(values, self._scale)
        if not self.block:
            return hermitian_part(compose(values, vectors))
        return self._composed(values, vectors)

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
        assert self.block is not None
        if (vectors := self.block.columns()) is not None:
            basis, slopes = self._compressed(gradient, vectors)
            self.block.vectors = basis @ eigh(slopes)[1][:, : vectors.shape[1]]

    def _composed(self, values: Array, vectors: Array) -> Array:
        """Return the point with these eigenvalues, which ascend, and keep its factors."""
        assert self.block is not None
        vectors, rank = vectors[:, ::-1], int(np.count_nonzero(values))
        self.block.keep(vectors, rank)
        values, vectors = values[::-1][:rank], vectors[:, :rank]
        self._latest = Factors(gram(vectors * np.sqrt(values)), vectors, values, vectors)
        return self._latest.point
