"""Read an iterable of batches once, check each, and hand out its rows in any portions."""

import collections
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import scipy.sparse

from .._errors import DataError
from .._runtime import settings
from .._stacks.intake import is_dask
from .arrays import Suspects, error_suspect, nonfinite_in, tables_of, text_in
from .backends import Batch
from .chunks import TERMS_IN_CHUNK, Table, joined, row_bytes, rows_at
from .frames import FILL_THEM, column_names

# A bad batch raises an error if fewer good rows than this have been read, since little
# work is lost. After that it only ends the run.
_EARLY_ROWS = 4096
# A chunk is this part of `cache_bytes`, since several are read ahead or kept; by default
# 4 MiB. It has at least this many rows, which the test that the cost is a mean needs.
_CHUNKS_IN_CACHE, _FEWEST_ROWS = 32, 8
_SAME_LAYOUT = "all batches need the same arrays and columns, and may differ only in length"


class _Layout(NamedTuple):
    """What an array must share with its counterpart in every other batch."""

    row_shape: tuple[int, ...]
    is_sparse: bool
    columns: Sequence[object] | None

    def __str__(self) -> str:
        return f"{'sparse ' * self.is_sparse}rows of shape {self.row_shape}"


def _arrays_of(batch: object, name: str) -> Sequence[Table]:
    """A list counts as several arrays if it holds arrays, as a DataLoader's does."""
    if isinstance(batch, Mapping | str | bytes) or (isinstance(batch, tuple) and not batch):
        raise DataError(
            f"{name} is a {type(batch).__name__}",
            "batches must yield arrays or tuples of arrays, with one row for each sample",
        )
    has_arrays = isinstance(batch, list) and batch and len(getattr(batch[0], "shape", ()))
    return batch if isinstance(batch, tuple) or has_arrays else (batch,)  # type: ignore[return-value]


class BatchReader:
    """One pass over the batches. It reads no further than it is asked to.

    Attributes:
        layouts: Those of the first batch's arrays, once that has been read.
        row_bytes: The size of a row in that batch.
        chunk_size: The most rows that it copies at once.
        suspects: What in that batch may explain an error of the cost.
    """

    def __init__(self, batches: Iterable[object], backend: str | None):
        self._batches, self._backend = batches, backend
        self._iterator: Iterator[object] | None = None
        self._unread: Iterator[Batch] = iter(())  # the chunks left of the latest batch
        self._ready: collections.deque[Batch] = collections.deque()
        self._rows_ready = self._rows_read = self._batches_read = 0
        self._failure: DataError | None = None
        self._has_ended = False
        self.layouts: list[_Layout] = []
        self.row_bytes, self.chunk_size, self.suspects = 0.0, 1, Suspects()

    def available(self, size: int) -> int:
        """Return how many of the next `size` rows exist. A failure comes after those."""
        while self._rows_ready < size and not (self._has_ended or self._failure):
            self._read()
        if self._failure and not self._rows_ready:
            raise DataError(str(self._failure), self._failure.remedy)
        return min(size, self._rows_ready)

    def take(self, size: int) -> Batch:
        """Return the next rows, which must be `available`."""
        pieces, self._rows_ready = [], self._rows_ready - size
        while size:
            piece = self._ready.popleft()
            if piece[0].shape[0] > size:
                self._ready.appendleft(rows_at(piece, slice(size, None)))
                piece = rows_at(piece, slice(size))
            pieces.append(piece)
            size -= piece[0].shape[0]
        return joined(pieces)

    def _read(self) -> None:
        """Make one more chunk ready, or go on to the next batch, or note the end."""
        try:
            if (chunk := next(self._unread, None)) is None:
                self._next_batch()
                return
        except DataError as error:
            self._failure = error
            if self._rows_read < _EARLY_ROWS:
                raise error.with_remedy() from None
            return
        self._ready.append(chunk)
        self._rows_ready += chunk[0].shape[0]
        self._rows_read += chunk[0].shape[0]

    def _next_batch(self) -> None:
        name = f"batch {self._batches_read:,}"
        try:
            if self._iterator is None:
                self._iterator = iter(self._batches)
            batch = next(self._iterator)
        except StopIteration:
            self._has_ended = True
            return
        except Exception as error:
            if (
                not self._rows_read
            ):  # a mistake in the user's code, whose traceback helps most
                raise
            self._failure = DataError(f"reading {name} raised {error!r}", "mend batches")
            return
        self._batches_read += 1
        arrays = _arrays_of(batch, name)
        names = [f"array {i} of {name}" for i in range(len(arrays))]
        names = names if len(arrays) > 1 else [name]
        arrays = [each.compute() if is_dask(each) else each for each in arrays]
        tables = tables_of(arrays, names, self._backend)
        if tables[0].shape[0]:
            layouts = [
                _Layout(table.shape[1:], scipy.sparse.issparse(table), column_names(array))
                for array, table in zip(arrays, tables, strict=True)
            ]
            if not self.layouts:
                self._learn(tables, names, layouts)
            _compare(layouts, self.layouts, names, name)
            self._unread = _checked_chunks(tables, names, layouts, self.chunk_size)

    def _learn(self, tables: list[Table], names: list[str], layouts: list[_Layout]) -> None:
        self.layouts, self.row_bytes = layouts, row_bytes(tables)
        fitting = settings.current.get().cache_bytes / _CHUNKS_IN_CACHE / self.row_bytes
        most = int(min(max(fitting, _FEWEST_ROWS), TERMS_IN_CHUNK))
        self.chunk_size = 1 << (most.bit_length() - 1)  # batches are powers of two, too
        suspect = error_suspect(tables, names, self._backend)
        if not suspect and (
            isinstance(self._batches, tuple) or hasattr(self._batches, "shape")
        ):
            suspect = (
                f"each item of batches is taken as one batch, and the first has shape "
                f"{tables[0].shape}. For whole arrays, pass [(features, labels)] or use "
                "FiniteSumProblem.from_arrays"
            )
        self.suspects = Suspects(for_error=suspect)


def _compare(
    layouts: list[_Layout], firsts: list[_Layout], names: list[str], batch: str
) -> None:
    if len(layouts) != len(firsts):
        raise DataError(
            f"{batch} has another shape: {len(layouts)} arrays, where the first batch has "
            f"{len(firsts)}",
            _SAME_LAYOUT,
        )
    for name, layout, first in zip(names, layouts, firsts, strict=True):
        if layout[:2] != first[:2]:
            raise DataError(
                f"{name} has {layout}, where the first has {first}", _SAME_LAYOUT
            )
        for column, wanted in zip(layout.columns or (), first.columns or (), strict=False):
            if column != wanted:
                raise DataError(
                    f"{name} has the column {column!r}, where the first has {wanted!r}",
                    _SAME_LAYOUT,
                )


def _checked_chunks(
    tables: list[Table], names: list[str], layouts: list[_Layout], size: int
) -> Iterator[Batch]:
    """Yield copies, since a generator may fill the same arrays again for its next batch."""
    for start in range(0, tables[0].shape[0], size):
        chunk = tuple(table[start : start + size].copy() for table in tables)
        for table, name, layout in zip(chunk, names, layouts, strict=True):
            if text := text_in(table, name):
                raise DataError(text, "encode it as numbers, and fill what is missing")
            if missing := nonfinite_in(table, name, layout.columns):
                raise DataError(missing, FILL_THEM)
        yield chunk
