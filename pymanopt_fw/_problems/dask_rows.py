"""Rows in Dask arrays. A pass goes to the blocks, and batches come from a sample."""

from collections.abc import Sequence
from typing import Any, Generic, NamedTuple

import dask
import dask.array
import numpy as np
from dask.delayed import Delayed

from .._errors import UserFunctionError
from .._hermitian import Array
from .._runtime import blas, settings
from .._runtime.threads import add_up
from .._stacks.dask_blocks import compute
from .additivity import rows_to_test
from .chunks import Data, Rows, Share, Table, Task, Value, draw_indices, row_bytes

# A default epoch draws at most a quarter of the rows, and a few more for its probes.
_SAMPLE_SHARE = 0.3


class _Block(NamedTuple):
    rows: int
    arrays: Sequence[Delayed]
    owners: object  # persisted data stays on the workers only while these live


def dask_rows(tables: Sequence[Table], uses_threads: bool) -> "DaskRows":
    """Cut all the arrays where the Dask array with the widest rows is cut."""
    lazy = [table for table in tables if isinstance(table, dask.array.Array)]
    counts = max(lazy, key=lambda table: table.nbytes).chunks[0]
    columns = [_cut(table, counts) for table in tables]
    blocks = [
        _Block(rows, arrays, tables)
        for rows, *arrays in zip(counts, *columns, strict=True)
        if rows
    ]
    return DaskRows(blocks, row_bytes(tables), uses_threads)


def _cut(table: Table, counts: Sequence[int]) -> Sequence[Delayed]:
    if isinstance(table, dask.array.Array):
        return table.rechunk((counts, *table.shape[1:])).to_delayed().ravel()
    # Views, since `dask.array.from_array` would copy the array, even a memory map.
    views = np.split(table, np.cumsum(counts)[:-1])
    return [dask.delayed(view, traverse=False, pure=False) for view in views]


class _BlockJob(Generic[Value]):
    """One block's share of a pass. A plain class, which Dask does not look into."""

    def __init__(self, task: Task[Value], weight: float):
        self._task, self._weight, self._errors = task, weight, np.geterr()

    def __call__(self, *arrays: Array) -> Share[Value] | UserFunctionError:
        rows = Rows(arrays, uses_threads=False)  # Dask's own threads fill the cores
        try:
            with np.errstate(**self._errors):
                mean = blas.single_threaded(lambda: rows.mean(self._task))
        except UserFunctionError as error:  # a step that was too long is no failed task
            return error
        return Share.of(mean, self._weight)


class _TestJob:
    """A test of the rows that all the blocks have sent."""

    def __init__(self, test: Task[bool]):
        self._test, self._errors = test, np.geterr()

    def __call__(self, *pieces: list[Array]) -> bool | UserFunctionError:
        try:
            with np.errstate(**self._errors):
                return self._test(tuple(map(np.concatenate, zip(*pieces, strict=True))))
        except UserFunctionError as error:
            return error


def _sent_to_test(total: int, seed: int, *arrays: Array) -> list[Array]:
    chosen = rows_to_test(arrays, total, seed)
    return [array[chosen] for array in arrays]


def _computed(jobs: list[Delayed]) -> Sequence[Any]:
    results = compute(*jobs)
    for result in results:
        if isinstance(result, UserFunctionError):
            raise result
    return results


def _drawn(seed: int, size: int, *arrays: Array) -> list[Array]:
    chosen = draw_indices(len(arrays[0]), np.random.default_rng(seed), size)
    return [array[chosen] for array in arrays]


class DaskRows(Data):
    """Each run has a copy, which holds that run's sample."""

    count: int
    is_cut = True

    def __init__(self, blocks: list[_Block], row_bytes: float, uses_threads: bool):
        self._blocks, self._row_bytes, self._uses_threads = blocks, row_bytes, uses_threads
        self.count = sum(block.rows for block in blocks)
        self._sample: Rows | None = None
        self._unused: Array = np.arange(0)
        self._wanted = 0  # the size of the next sample, if no pass comes before it

    def _pass(self, task: Task[Value]) -> list[Delayed]:
        self._wanted = 0
        return [
            dask.delayed(_BlockJob(task, block.rows / self.count))(*block.arrays)
            for block in self._blocks
        ]

    def mean(self, task: Task[Value]) -> Value:
        return add_up(_computed(self._pass(task))).value

    def tested_mean(self, task: Task[Value], test: Task[bool]) -> tuple[Value, bool]:
        """Both are in one graph, so that no block is loaded twice."""
        send = dask.delayed(_sent_to_test)
        pieces = [
            send(self.count, i, *block.arrays) for i, block in enumerate(self._blocks)
        ]
        testing = dask.delayed(_TestJob(test))(*pieces)
        has_passed, *shares = _computed([testing, *self._pass(task)])
        return add_up(shares).value, has_passed

    def draw(self, rng: np.random.Generator, size: int) -> Data:
        if size > self._most_rows():
            return self._left_on_workers(rng, size)
        if len(self._unused) < size:
            if not (self._sample and self._sample.count == self.count):
                self._fetch(rng, size)
            assert self._sample is not None
            self._unused = rng.permutation(self._sample.count)
        chosen, self._unused = self._unused[:size], self._unused[size:]
        assert self._sample is not None
        return self._sample.take(chosen)

    def _most_rows(self) -> int:
        """A sample is in memory twice while its pieces are joined."""
        return int(settings.current.get().cache_bytes / (2 * self._row_bytes))

    def _pieces(self, rng: np.random.Generator, size: int) -> list[tuple[int, Delayed]]:
        """Draw how many rows each block gives. It draws which, so no indices travel."""
        edges = np.cumsum([0, *(block.rows for block in self._blocks)])
        counts = np.histogram(draw_indices(self.count, rng, size), edges)[0].tolist()
        return [
            (rows, dask.delayed(_drawn)(int(rng.integers(2**63)), rows, *block.arrays))
            for rows, block in zip(counts, self._blocks, strict=True)
            if rows
        ]

    def _fetch(self, rng: np.random.Generator, least: int) -> None:
        """Samples double while no pass comes between them, as in SRFW."""
        wanted = self._wanted or int(_SAMPLE_SHARE * self.count)
        size = max(min(wanted, self.count, self._most_rows()), least)
        self._sample, self._wanted = None, 2 * size
        pieces = compute(*(piece for _, piece in self._pieces(rng, size)))
        arrays = [np.concatenate(each) for each in zip(*pieces, strict=True)]
        self._sample = Rows(arrays, self._uses_threads)

    def _left_on_workers(self, rng: np.random.Generator, size: int) -> "DaskRows":
        counts, pieces = zip(*self._pieces(rng, size), strict=True)
        blocks = [
            _Block(
                rows, [piece[index] for index in range(len(self._blocks[0].arrays))], piece
            )
            for rows, piece in zip(counts, dask.persist(*pieces), strict=True)
        ]
        return DaskRows(blocks, self._row_bytes, self._uses_threads)
