"""Dask believes what an array declares of its blocks. We check each as it is read."""

from collections.abc import Sequence
from concurrent.futures import CancelledError
from typing import Any

import dask
import dask.array
import numpy as np
from dask.delayed import Delayed

from .._errors import DataError
from .._hermitian import Array
from .masks import unmasked


def checked(array: dask.array.Array, name: str, cut_axes: int) -> dask.array.Array:
    """Return the array in plain blocks, which are cut along its first axes only."""
    if np.isnan(array.shape).any():
        raise ValueError(
            f"{name} has chunks of unknown size; call compute_chunk_sizes() first."
        )
    empty = np.empty((0,) * array.ndim, array.dtype)
    blocks = array.map_blocks(_BlockCheck(array, name), dtype=array.dtype, meta=empty)
    return blocks.rechunk(dict.fromkeys(range(cut_axes, array.ndim), -1))


class _BlockCheck:
    def __init__(self, array: dask.array.Array, name: str):
        self._chunks, self._is_complex = array.chunks, array.dtype.kind == "c"
        self._name = name

    def __call__(self, block: object, block_id: tuple[int, ...] = ()) -> Array:
        array = np.asarray(unmasked(block))
        declared = tuple(each[i] for each, i in zip(self._chunks, block_id, strict=True))
        if array.shape != declared:
            raise ValueError(
                f"{self._name} has a Dask block, at {block_id}, of shape {array.shape} "
                f"where its chunks declare {declared}. Correct the shape given to "
                "from_delayed or map_blocks, or call compute_chunk_sizes()."
            )
        if array.dtype.kind == "c" and not self._is_complex:
            raise ValueError(
                f"{self._name} has a complex Dask block, at {block_id}, but declares a "
                "real dtype. Correct the dtype given to from_delayed or map_blocks."
            )
        return array


def compute(*jobs: Delayed) -> Sequence[Any]:
    """Return `dask.compute(*jobs)`; raise `DataError` if a cluster has lost their data."""
    try:
        return dask.compute(*jobs)
    except Exception as error:
        # By name, since `distributed` need not be installed.
        if not (
            isinstance(error, CancelledError) or type(error).__name__ == "KilledWorker"
        ):
            raise
        raise DataError(
            f"the Dask cluster has lost a worker with some of the data ({error!r})",
            "scatter or persist the arrays again",
        ) from error
