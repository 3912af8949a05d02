"""A weighted stack of matrices, visited chunk by chunk."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .._hermitian import Array, adjoint, diagonal
from .._kernels import engine
from .._once import once
from .._runtime import blas
from .._runtime.threads import add_up, sum_in_order

Sum = TypeVar("Sum")
Part = TypeVar("Part")
Source = Any  # a NumPy or a Dask array; Dask is optional, and has no types here

# A chunk and its few temporaries fit a core's own cache.
_CHUNK_ENTRIES = 2**16
# Handing a chunk to a thread takes about a tenth of this.
_MIN_CHUNK_MICROSECONDS = 1_000
# A short pass is cut into no more pieces than this.
_MAX_SHORT_PIECES = 8
# The compiled kernels take this many matrices at once, and are about this much faster.
_SIMD_ROWS, _COMPILED_SPEEDUP = 8, 4
# BLAS starts no threads for products within so few entries, so it need not be held.
_TINY_ENTRIES = 2**11


class Chunk(NamedTuple):
    matrices: Array
    weights: Array
    indices: Array | range  # in the caller's array
    position: int  # how many matrices of the pass come before it
    compiled: bool


def shrunk(matrices: Array, shrinkage: float) -> Array:
    if not shrinkage:
        return matrices
    size = matrices.shape[-1]
    with np.errstate(all="ignore"):  # the survey reports infinities
        level = diagonal(matrices).mean(axis=-1).reshape(-1, 1)
        matrices = (1 - shrinkage) * matrices
        matrices.reshape(-1, size**2)[:, :: size + 1] += shrinkage * level
    return matrices


def _listed(chunk: Chunk) -> list[Array]:
    return [chunk.matrices]


@dataclasses.dataclass(slots=True)
class Kept(Generic[Sum, Part]):
    """A sum, and parts that stay where they were computed."""

    total: Sum
    parts: list[Part]

    def __add__(self, other: "Kept[Sum, Part]") -> "Kept[Sum, Part]":
        return Kept(add_up([self.total, other.total]), self.parts + other.parts)


@dataclasses.dataclass(frozen=True, eq=False)
class Stack:
    """Matrices as the caller holds them, and what to do to each as it is read.

    Attributes:
        source: Shaped (m, d, d); never written to, and never copied whole.
        weights: One for each selected row.
        rows: The selected rows of `source`, ascending; None for all.
        basis: If given, each M is read as Bᴴ·M·B.
        allowed_asymmetry: What the survey lets pass at unit diagonal, if that is more than
            rounding. Every kernel reads only the Hermitian part of a matrix.
    """

    source: Source
    weights: Array
    rows: Array | None = None
    shrinkage: float = 0.0
    basis: Array | None = None
    compiled: bool = False
    allowed_asymmetry: float = 0.0

    is_local = True

    def __len__(self) -> int:
        return len(self.weights)

    @once
    def size(self) -> int:
        return self.source.shape[1] if self.basis is None else self.basis.shape[1]

    @once
    def dtype(self) -> np.dtype[np.generic]:
        return np.dtype(complex if self.source.dtype.kind == "c" else float)

    def batch(self, rows: Array) -> "Stack":
        """Return the given rows of the source with equal weights."""
        weights = np.full(len(rows), 1 / len(rows))
        return dataclasses.replace(self, rows=np.sort(rows), weights=weights)

    def sum(self, kernel: Callable[[Chunk], Sum]) -> Sum:
        """Return the sum of the kernel's results over all chunks."""
        return self._threaded_sum(self.spans, lambda span: kernel(self.read(span)))

    def sum_and_keep(
        self, kernel: Callable[[Chunk], Kept[Sum, Part]]
    ) -> tuple[Sum, Callable[[Callable[[Part], Array]], Array]]:
        """Return the kernel's sum, and a way to sum a function over the parts it kept."""
        kept = self.sum(kernel)
        return kept.total, functools.partial(self._threaded_sum, kept.parts)

    def held(self, function: Callable[[], Sum]) -> Sum:
        """Call a function with BLAS on one thread."""
        return function() if self._is_tiny else blas.single_threaded(function)

    @once
    def _is_tiny(self) -> bool:
        return len(self.weights) * self.source.shape[1] ** 2 <= _TINY_ENTRIES

    def _threaded_sum(self, parts: Sequence[Part], function: Callable[[Part], Sum]) -> Sum:
        if len(parts) == 1:
            return (
                function(parts[0])
                if self._is_tiny
                else self.held(lambda: function(parts[0]))
            )
        return sum_in_order(function, parts)

    def gather(self) -> Array:
        """Return all the matrices as they are read; for a stack of very few."""
        return np.concatenate(self.sum(_listed))

    @once
    def spans(self) -> list[slice]:
        count = len(self)
        if self._is_tiny:
            return [slice(0, count)]
        work = count * engine.decomposition_microseconds(self.size)
        shares = (
            work / (_COMPILED_SPEEDUP if self.compiled else 1) / _MIN_CHUNK_MICROSECONDS
        )
        pieces = -(-count * self.size**2 // _CHUNK_ENTRIES)
        pieces = max(
            pieces, min(math.isqrt(int(shares)), _MAX_SHORT_PIECES), min(int(shares), 2)
        )
        pieces += pieces % 2 if pieces > 1 else 0  # an even number shares out better
        unit = _SIMD_ROWS if self.compiled else 1
        length = -(-count // (pieces * unit)) * unit
        return [slice(i, min(i + length, count)) for i in range(0, count, length)]

    def read(self, span: slice) -> Chunk:
        rows = span if self.rows is None else self.rows[span]
        matrices = np.ascontiguousarray(self.source[rows], dtype=self.dtype)
        matrices = shrunk(matrices, self.shrinkage)
        if self.basis is not None:
            matrices = adjoint(self.basis) @ matrices @ self.basis
        indices = range(span.start, span.stop) if isinstance(rows, slice) else rows
        return Chunk(matrices, self.weights[span], indices, span.start, self.compiled)
