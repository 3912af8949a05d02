"""The data of a sum, and means over it that are taken a chunk at a time."""

import abc
import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

import numpy as np
import scipy.sparse

from .._errors import UndefinedError
from .._geometry.types import sequence_of
from .._hermitian import Array
from .._runtime import settings
from .._runtime.threads import add_up, sum_in_order
from .additivity import rows_to_test
from .backends import Batch

Value = TypeVar("Value")
Task = Callable[[Batch], Value]
Table = Any  # a NumPy array or a sparse matrix, with a row for each term

# A call then takes far longer than its overhead, and the rows that it copies stay in cache.
TERMS_IN_CHUNK = 2**14
# The same where the size of a row is known. Very wide rows still share a call's overhead,
# and very narrow ones have temporaries that are larger than they are.
_CHUNK_BYTES, _MIN_ROWS, _MAX_ROWS = 2**22, 2**8, 2**16
# A run holds up to this many batches at once.
_BATCHES_HELD = 4


def mapped(function: Callable[..., object], *values: Any) -> Any:
    """Apply a function to the matching arrays or numbers in nested sequences."""
    if isinstance(first := values[0], list | tuple):
        parts = (mapped(function, *each) for each in zip(*values, strict=True))
        return sequence_of(type(first), parts)
    return function(*values)


@dataclasses.dataclass
class Share(Generic[Value]):
    """A part of a mean: of numbers, of arrays, or of nested sequences of them."""

    value: Value

    @classmethod
    def of(cls, value: Value, weight: float) -> "Share[Value]":
        double = np.float64(weight)  # so that singles are added as doubles
        return cls(mapped(lambda part: part * double, value))

    def __add__(self, other: "Share[Value]") -> "Share[Value]":
        return Share(mapped(lambda left, right: left + right, self.value, other.value))


class Data:
    """Attributes: `is_cut` says whether a mean takes more than one call."""

    count: float
    is_cut = False

    def mean(self, task: Task[Value]) -> Value:
        """Return the mean of a task over the terms. A stream has none."""
        raise NotImplementedError

    def tested_mean(self, task: Task[Value], test: Task[bool]) -> tuple[Value, bool]:
        """Return that mean, and what a test says of a sample from all of the chunks."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, size: int) -> "Data":
        """Return a batch of the whole data."""
        raise NotImplementedError


def joined(batches: Sequence[Batch]) -> Batch:
    """Return the rows of several batches as one batch."""
    if len(batches) == 1:
        return batches[0]
    return tuple(
        scipy.sparse.vstack(tables, "csr")
        if scipy.sparse.issparse(tables[0])
        else np.concatenate(tables)
        for tables in zip(*batches, strict=True)
    )


def rows_at(batch: Batch, rows: slice | Array) -> Batch:
    return tuple(table[rows] for table in batch)


def draw_indices(count: int, rng: np.random.Generator, size: int) -> Array:
    return rng.choice(count, size, replace=False, shuffle=False)


class _Chunked(Data, abc.ABC):
    """Chunks of equal size, whose means are added in a fixed order."""

    count: int

    def __init__(self, count: int, longest: int, uses_threads: bool):
        self.count, self._pieces, self._uses_threads = (
            count,
            -(-count // longest),
            uses_threads,
        )
        self.is_cut = self._pieces > 1

    @abc.abstractmethod
    def read(self, rows: slice | Array) -> Batch:
        """Return the terms at these positions."""

    def _chunk(self, piece: int) -> slice:
        count, pieces = self.count, self._pieces
        return slice(piece * count // pieces, (piece + 1) * count // pieces)

    def tested_mean(self, task: Task[Value], test: Task[bool]) -> tuple[Value, bool]:
        chunks = map(self._chunk, range(self._pieces))
        rows = [
            each.start + rows_to_test(self.read(each), self.count, each.start)
            for each in chunks
        ]
        sample = self.read(np.concatenate(rows))
        try:
            return self.mean(task), test(sample)
        except UndefinedError:
            test(sample)  # the cause may be a chunk whose weights are all zero
            raise

    def mean(self, task: Task[Value]) -> Value:
        count, pieces = self.count, self._pieces
        if pieces == 1:
            return task(self.read(slice(0, count)))
        errors = np.geterr()  # which each thread has for itself

        def share(piece: int) -> Share[Value]:
            chunk = self._chunk(piece)
            with np.errstate(**errors):
                return Share.of(task(self.read(chunk)), (chunk.stop - chunk.start) / count)

        if self._uses_threads:
            return sum_in_order(share, range(pieces)).value
        return add_up(map(share, range(pieces))).value


class Indices(_Chunked):
    """All indices, or some. The functions may keep state, so they get one thread."""

    def __init__(self, count: int, chosen: Array | None = None):
        super().__init__(count, TERMS_IN_CHUNK, uses_threads=False)
        self._chosen = chosen

    def read(self, rows: slice | Array) -> Batch:
        if self._chosen is not None:
            return (self._chosen[rows],)
        return (np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows,)

    def draw(self, rng: np.random.Generator, size: int) -> Data:
        return Indices(size, draw_indices(self.count, rng, size))


def row_bytes(arrays: Sequence[Table]) -> float:
    def size(array: Table) -> int:
        return array.nbytes if hasattr(array, "nbytes") else array.data.nbytes

    return max(sum(size(array) / array.shape[0] for array in arrays), 1.0)


class Rows(_Chunked):
    """All rows of some arrays, as slices; or the `chosen` ones, copied as they are read."""

    def __init__(
        self, arrays: Sequence[Table], uses_threads: bool, chosen: Array | None = None
    ):
        self._arrays, self._chosen, self._row_bytes = arrays, chosen, row_bytes(arrays)
        count = arrays[0].shape[0] if chosen is None else len(chosen)
        longest = min(max(int(_CHUNK_BYTES / self._row_bytes), _MIN_ROWS), _MAX_ROWS)
        super().__init__(count, longest, uses_threads)

    def read(self, rows: slice | Array) -> Batch:
        rows = rows if self._chosen is None else self._chosen[rows]
        return rows_at(tuple(self._arrays), rows)

    def take(self, chosen: Array) -> "Rows":
        """A batch is read several times, so it is copied once if it fits."""
        chosen = np.sort(chosen)
        if (
            _BATCHES_HELD * len(chosen) * self._row_bytes
            > settings.current.get().cache_bytes
        ):
            return Rows(self._arrays, self._uses_threads, chosen)
        return Rows([array[chosen] for array in self._arrays], self._uses_threads)

    def draw(self, rng: np.random.Generator, size: int) -> Data:
        return self.take(draw_indices(self.count, rng, size))
