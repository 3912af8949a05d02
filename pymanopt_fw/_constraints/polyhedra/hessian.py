"""The Hessian of a quadratic program: a diagonal, and a block on the coupled entries."""

import numpy as np

from ..._hermitian import Array
from ..._once import once


class Hessian:
    """A positive semidefinite matrix. Its arrays are never changed.

    Attributes:
        diagonal: The whole diagonal, that of the block included.
        coupled: The ascending indices of the entries that have terms off the diagonal.
        block: The submatrix on those.
    """

    def __init__(
        self, diagonal: Array, coupled: Array | None = None, block: Array | None = None
    ):
        self.coupled = np.zeros(0, int) if coupled is None else coupled
        self.block = np.zeros((0, 0)) if block is None else block
        self.diagonal = diagonal.copy()
        self.diagonal[self.coupled] = self.block.diagonal()

    def __matmul__(self, vector: Array) -> Array:
        image = self.diagonal * vector
        image[self.coupled] = self.block.dot(vector[self.coupled])
        return image

    @once
    def nonzeros(self) -> int:
        """Those of the block."""
        return int(np.count_nonzero(self.block))

    @once
    def off_diagonal(self) -> tuple[Array, Array, Array]:
        """The rows, columns and values of the other entries that are not zero."""
        rows, columns = self.block.nonzero()
        rows, columns = rows[rows != columns], columns[rows != columns]
        return self.coupled[rows], self.coupled[columns], self.block[rows, columns]

    def dense(self, kept: Array, units: Array) -> Array:
        """Return the submatrix on a mask of entries, for the variables x/units."""
        inside, units = kept[self.coupled].nonzero()[0], units[kept]
        matrix = self.block.take(inside, 0).take(inside, 1)
        if len(inside) < len(units):
            places = kept.cumsum()[self.coupled[inside]] - 1
            block, matrix = matrix, np.diag(self.diagonal[kept])
            matrix[np.ix_(places, places)] = block
        matrix *= units
        matrix *= units[:, None]
        return matrix
