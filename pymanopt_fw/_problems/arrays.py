"""Read a user's arrays as tables of rows, without a copy where they are numbers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from .. import _arguments
from .._errors import DataError
from .._stacks.intake import is_dask
from .chunks import Data, Rows, Table
from .frames import FILL_THEM, column_names, frame_as_numbers, is_frame, objects_as_numbers

# These backends take NumPy's arrays and sparse matrices, and have no threads of their own.
NUMPY_BACKENDS = "numpy", "autograd"


class Suspects(NamedTuple):
    """What in the data may explain a fault of the cost. Some costs do handle it.

    Attributes:
        for_nan: Words to add if the cost has no value.
        for_error: Words to add if its first call raises.
    """

    for_nan: str = ""
    for_error: str = ""


def rows_of(arrays: Sequence[Table], backend: str | None) -> tuple[Data, Suspects]:
    """Check the arrays of `from_arrays`, and return them as the data of a sum."""
    if not arrays:
        raise ValueError(
            "from_arrays got no arrays; pass them after the cost, as in "
            "from_arrays(manifold, cost, features, labels)."
        )
    names = [f"arrays[{index}]" for index in range(len(arrays))]
    try:
        tables = tables_of(arrays, names, backend)
    except DataError as error:
        raise error.with_remedy() from None
    if not tables[0].shape[0]:
        raise ValueError(
            f"arrays[0] has shape {tables[0].shape}, and so no rows; pass an array with "
            "one row for each term."
        )
    gaps = (
        nonfinite_in(table, name, column_names(array))
        for array, table, name in zip(arrays, tables, names, strict=True)
        if hasattr(array, "to_numpy")  # a DataFrame or a Series, which is in memory
    )
    suspects = Suspects(next(filter(None, gaps), ""), error_suspect(tables, names, backend))
    if any(map(is_dask, tables)):
        from .dask_rows import dask_rows

        return dask_rows(tables, backend in NUMPY_BACKENDS), suspects
    return Rows(tables, backend in NUMPY_BACKENDS), suspects


def tables_of(
    arrays: Sequence[Table], names: Sequence[str], backend: str | None
) -> list[Table]:
    """Return tables of equal length, or raise `DataError`."""
    takes_sparse = backend in NUMPY_BACKENDS and not any(map(is_dask, arrays))
    tables = [
        _sparse(array, name, takes_sparse)
        if scipy.sparse.issparse(array)
        else _dense(array, name, backend)
        for array, name in zip(arrays, names, strict=True)
    ]
    for name, table in zip(names, tables, strict=True):
        if table.shape[0] != tables[0].shape[0]:
            raise DataError(
                f"{name} has length {table.shape[0]:,} where {names[0]} has "
                f"{tables[0].shape[0]:,}",
                "each needs one row for each term, so let the cost read any other array "
                "from outside",
            )
    return tables


def _sparse(array: Table, name: str, is_allowed: bool) -> Table:
    if not is_allowed:
        raise DataError(
            f"{name} is sparse, which needs the NumPy or Autograd backend and no Dask "
            "array beside it",
            "pass its toarray()",
        )
    return array.tocsr()


def _dense(array: Table, name: str, backend: str | None) -> Table:
    if isinstance(array, np.ndarray) and np.ma.is_masked(array):
        raise DataError(f"{name} has masked entries", FILL_THEM)
    if is_frame(array):
        array = frame_as_numbers(array, name)
        if array.dtype.kind == "b" and backend not in (*NUMPY_BACKENDS, "jax"):
            array = array.astype(float)  # PyTorch and TensorFlow multiply no booleans
    elif not is_dask(array):
        array = _arguments.from_tensors(name, array)
        try:
            array = np.asarray(array)
        except ValueError:
            raise DataError(f"{name} is ragged", "give all its rows one shape") from None
        array = objects_as_numbers(array) if array.dtype.kind == "O" else array
    if not array.shape:
        raise DataError(
            f"{name} has shape (), and so no rows",
            "pass an array with one row for each term",
        )
    if is_dask(array) and array.shape[0]:
        from .._stacks.dask_blocks import checked

        return checked(array, name, cut_axes=1)
    return array


def nonfinite_in(table: Table, name: str, columns: Sequence[object] | None) -> str:
    """Say where a table has NaN or infinity, if it has. `columns` are a DataFrame's."""
    entries = table.data if scipy.sparse.issparse(table) else table
    if entries.dtype.kind not in "fc" or (is_finite := np.isfinite(entries)).all():
        return ""
    if columns:
        entries = entries[:, index := is_finite.all(axis=0).argmin()]
        name = f"column {columns[index]!r} of {name}"
    what = "missing values (NaN)" if np.isnan(entries).any() else "infinite values"
    return f"{name} has {what}"


def text_in(table: Table, name: str) -> str:
    """Say so if a table holds text or other objects."""
    if table.dtype.kind not in "OSUT":
        return ""
    return f"{name} holds text or missing values, and not only numbers"


def error_suspect(
    tables: Sequence[Table], names: Sequence[str], backend: str | None
) -> str:
    """Return what in some tables is most likely to make a cost raise an error."""
    for table, name in zip(tables, names, strict=True):
        if text := text_in(table, name):
            return text
        if backend == "autograd" and scipy.sparse.issparse(table):
            return (
                f"{name} is sparse, and Autograd follows only `rows @ point` and "
                "`rows.T @ vector` on it. For any other use, pass euclidean_gradient"
            )
    return ""
