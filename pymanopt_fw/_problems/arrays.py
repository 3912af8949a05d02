"""Check the arrays of `FiniteSumProblem.from_arrays`, and wrap them without a copy."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from .. import _arguments
from .._stacks.intake import is_dask
from .chunks import Data, Rows, Table


def rows_of(arrays: Sequence[Table], backend: str | None) -> Data:
    if not arrays:
        raise ValueError(
            "from_arrays got no arrays; pass them after the cost, as in "
            "from_arrays(manifold, cost, features, labels)."
        )
    has_dask = any(map(is_dask, arrays))
    takes_sparse = backend in ("numpy", "autograd") and not has_dask
    tables = [_table(each, f"arrays[{i}]", takes_sparse) for i, each in enumerate(arrays)]
    for index, table in enumerate(tables):
        if table.shape[0] != tables[0].shape[0]:
            raise ValueError(
                f"arrays[{index}] has length {table.shape[0]:,} where arrays[0] has "
                f"{tables[0].shape[0]:,}. Each needs one row for each term; let the cost "
                "read any other array from outside."
            )
    # PyTorch and JAX have threads of their own.
    uses_threads = backend in ("numpy", "autograd")
    if has_dask:
        from .dask_rows import dask_rows

        return dask_rows(tables, uses_threads)
    return Rows(tables, uses_threads)


def _table(array: Table, name: str, takes_sparse: bool) -> Table:
    if scipy.sparse.issparse(array):
        if not takes_sparse:
            raise ValueError(
                f"{name} is sparse, which needs the NumPy or Autograd backend and no Dask "
                "array beside it; pass its toarray()."
            )
        array = array.tocsr()
    elif np.ma.is_masked(array) if isinstance(array, np.ndarray) else False:
        raise ValueError(f"{name} has masked entries; fill them, or drop their rows.")
    elif not is_dask(array):
        try:
            array = np.asarray(_arguments.from_tensors(name, array))
        except ValueError:
            raise ValueError(f"{name} is ragged; give all its rows one shape.") from None
    if not (array.shape and array.shape[0]):
        raise ValueError(
            f"{name} has shape {array.shape}, and so no rows; pass an array with one row "
            "for each term."
        )
    if is_dask(array):
        from .._stacks.dask_blocks import checked

        return checked(array, name, cut_axes=1)
    return array
