"""A stack held in a Dask array: kernels go to the blocks, and sums come back."""

import dataclasses
import functools
import operator
from collections.abc import Callable
from typing import Generic

import dask
import numpy as np
from dask.delayed import Delayed

from .._hermitian import Array
from .._runtime import blas
from .._runtime.threads import add_up
from .dask_blocks import compute
from .stack import Chunk, Kept, Part, Stack, Sum


class _BlockJob(Generic[Sum]):
    """One block's share of a pass. A plain class, which Dask does not look into."""

    def __init__(
        self, share: Stack, offset: int, position: int, kernel: Callable[[Chunk], Sum]
    ):
        self._offset, self._position, self._kernel = offset, position, kernel
        self._count, weights = len(share), share.weights
        is_even = (weights == weights[0]).all()  # equal weights travel as one number
        self._weights = weights[:1] if is_even else weights
        self._options = share.rows, share.shrinkage, share.basis, share.compiled

    def __call__(self, block: Array) -> Sum:
        stack = Stack(
            block, np.broadcast_to(self._weights, self._count).copy(), *self._options
        )
        # Dask's own threads fill the cores.
        return blas.single_threaded(
            lambda: add_up(map(self._run, map(stack.read, stack.spans)))
        )

    def _run(self, chunk: Chunk) -> Sum:
        indices, position = np.asarray(chunk.indices), chunk.position + self._position
        return self._kernel(
            chunk._replace(indices=indices + self._offset, position=position)
        )


class _KeptJob(Generic[Part, Sum]):
    def __init__(self, function: Callable[[Part], Sum]):
        self._function = function

    def __call__(self, kept: "Kept[object, Part]") -> list[Sum]:
        return blas.single_threaded(lambda: list(map(self._function, kept.parts)))


class DaskStack(Stack):
    is_local = False

    def _tasks(self, kernel: Callable[[Chunk], Sum]) -> list[Delayed]:
        edges = np.cumsum([0, *self.source.chunks[0]])
        cuts = edges if self.rows is None else np.searchsorted(self.rows, edges)
        tasks = []
        for block, offset, start, stop in zip(
            self.source.to_delayed().ravel(), edges, cuts, cuts[1:], strict=False
        ):
            if start < stop:
                rows = None if self.rows is None else self.rows[start:stop] - offset
                share = dataclasses.replace(
                    self, rows=rows, weights=self.weights[start:stop]
                )
                tasks.append(
                    dask.delayed(_BlockJob(share, int(offset), int(start), kernel))(block)
                )
        return tasks

    def sum(self, kernel: Callable[[Chunk], Sum]) -> Sum:
        return add_up(compute(*self._tasks(kernel)))

    def sum_and_keep(
        self, kernel: Callable[[Chunk], Kept[Sum, Part]]
    ) -> tuple[Sum, Callable[[Callable[[Part], Array]], Array]]:
        """What is kept stays on the workers."""
        held = dask.persist(*self._tasks(kernel))
        totals = compute(*map(dask.delayed(operator.attrgetter("total")), held))
        return add_up(totals), functools.partial(_sum_over_kept, held)


def _sum_over_kept(held: list[Delayed], function: Callable[[Part], Array]) -> Array:
    job = _KeptJob(function)
    totals = [dask.delayed(_add_block)(dask.delayed(job)(each)) for each in held]
    return add_up(compute(*totals))


def _add_block(parts: list[Array]) -> Array | float:
    return add_up(parts) if parts else 0.0
