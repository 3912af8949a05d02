"""Test whether the rows of a stream came in random order.

A thin, evenly spaced sample of them is cut into consecutive parts. In random order the
parts are exchangeable, so the ranks of any statistic of theirs show no trend. The test is
Pettitt's for a change point: Mann and Whitney's rank sum, before and after a few cuts.
"""

from collections.abc import Callable, Sequence

import numpy as np

from .._hermitian import Array
from .backends import Batch
from .chunks import joined, rows_at

# The trace is thinned to this many rows whenever it has twice as many. The test then finds
# a shift in the mean of a seventh of one row's standard deviation.
_ROWS = 4096
# Of wide rows it holds only this many bytes, but enough rows for a test to be significant.
_BYTES, _FEWEST_ROWS = 2**23, 128
# With this many parts, a change in the first or last sixteenth can be significant.
_PARTS = 256
_CUTS = np.array([1, 2, 4, 8, 12, 14, 15]) / 16
# At most this share of streams in random order gets a warning.
_FALSE_ALARMS = 1e-4
# Of a longer gradient or wider array, this many entries are tested.
_MAX_ENTRIES = 1000


class Trace:
    """Every k-th row of a stream, where k doubles whenever they become too many."""

    def __init__(self, row_bytes: float):
        self._least = max(min(_ROWS, int(_BYTES / row_bytes)), _FEWEST_ROWS)
        self._pieces: list[Batch] = []
        self._stride, self._seen = 1, 0

    def add(self, rows: Batch) -> None:
        count = rows[0].shape[0]
        while self._seen + count > 2 * self._least * self._stride:
            self._stride *= 2
            if self._pieces:
                self._pieces = [_copy_of(joined(self._pieces), slice(0, None, 2))]
        if (first := -self._seen % self._stride) < count:
            self._pieces.append(_copy_of(rows, slice(first, None, self._stride)))
        self._seen += count

    def parts(self) -> list[Batch]:
        """Return consecutive parts of one size, which span the stream."""
        if not self._pieces:
            return []
        count = (rows := joined(self._pieces))[0].shape[0]
        size = max(count // _PARTS, 2)
        starts = np.linspace(0, count - size, min(_PARTS, count // size)).astype(int)
        return [rows_at(rows, slice(start, start + size)) for start in starts]


def _copy_of(batch: Batch, rows: slice) -> Batch:
    return tuple(table.copy() for table in rows_at(batch, rows))


def _tested(count: int) -> Array:
    return np.arange(0, count, -(-count // _MAX_ENTRIES) or 1)


def _trending(statistics: Array) -> Array:
    """Return the columns whose values, with one row for each part, depend on the order."""
    import scipy.stats  # which takes longer to import than this package

    count = len(statistics)
    cuts = np.ceil(_CUTS * (count - 1)).astype(int)[:, None]
    sums = np.cumsum(scipy.stats.rankdata(statistics, axis=0) - (count + 1) / 2, axis=0)
    # The variance is that of ranks with no ties. Ties only make the test more cautious.
    scores = np.abs(sums[cuts[:, 0] - 1]) / np.sqrt(
        cuts * (count - cuts) * (count + 1) / 12
    )
    p_values = 2 * scipy.special.ndtr(-scores.max(axis=0))
    # Bonferroni's correction: for all scores here, and for the columns of data as well.
    return np.flatnonzero(p_values * scores.size * 2 < _FALSE_ALARMS)


def disorder_in(
    parts: list[Batch],
    evaluate: Callable[[Batch], Array],
    columns: Sequence[Sequence[object] | None],
) -> str | None:
    """Say what changes along a stream, if anything does that matters to the cost.

    Args:
        parts: Those of a `Trace`.
        evaluate: Returns the cost and the entries of the gradient, at one point.
        columns: For each array of a batch, the names of its columns if it has any.
    """
    if len(parts) < 2:
        return None
    chosen = _tested(len(evaluate(parts[0])))
    if _trending(np.array([evaluate(part)[chosen] for part in parts])).size:
        return "the cost or its gradient differs between early and late rows"
    # Rows that are sorted by a feature may change only the curvature.
    rows = joined(parts[:: max(len(parts) // 8, 1)])
    for index, table in enumerate(rows):
        if not (isinstance(table, np.ndarray) and table.dtype.kind in "biuf"):
            continue
        chosen = _tested(table[0].size)
        means = np.array([part[index].mean(axis=0).ravel()[chosen] for part in parts])
        for column in chosen[_trending(means)]:
            if _is_used(rows, index, column, evaluate):
                label = (columns[index] or range(table[0].size))[column]
                return (
                    f"column {label!r} of array {index} differs between early and late rows"
                )
    return None


def _is_used(
    rows: Batch, index: int, column: int, evaluate: Callable[[Batch], Array]
) -> bool:
    """Return whether the cost reads a column. It may ignore a counter or a time stamp."""
    table = rows[index].copy()
    flat = table.reshape(len(table), -1)
    flat[:, column] = flat[0, column]
    changed = (*rows[:index], table, *rows[index + 1 :])
    return not np.array_equal(evaluate(changed), evaluate(rows))
