"""Read the columns of a DataFrame as numbers, without importing its library."""

import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._errors import DataError
from .._hermitian import Array

Frame = Any  # of pandas or Polars

FILL_THEM = "fill them, or drop their rows"


def is_frame(value: object) -> bool:
    return hasattr(value, "columns") and hasattr(value, "to_numpy")


def column_names(value: Frame) -> list[object] | None:
    """Return the names of the columns of a DataFrame or an Arrow table, or else None."""
    names = value.columns if is_frame(value) else getattr(value, "column_names", None)
    return None if names is None else list(names)


def _columns(frame: Frame) -> Iterator[tuple[object, Frame]]:
    """Yield each name with its column. In pandas, two columns may share a name."""
    if hasattr(frame, "items"):
        yield from frame.items()
    else:
        yield from ((name, frame[name]) for name in frame.columns)


def _is_number(entry: object) -> bool:
    is_duration = isinstance(entry, np.timedelta64)  # which NumPy counts as an integer
    return isinstance(entry, numbers.Number | np.bool_) and not is_duration


def _is_missing(entry: object) -> bool:
    return entry is None or type(entry).__name__ in ("NAType", "NaTType")


def _reads_as_number(text: object) -> bool:
    try:
        float(str(text))
    except ValueError:
        return False
    return True


def _numbers(column: Frame, name: str) -> Array:
    array = np.asarray(column)
    if not _is_numeric(array):
        others = [each for each in array if not (_is_number(each) or _is_missing(each))]
        if others:
            # One stray "?" in a file makes text of all the numbers in its column.
            entry = next((each for each in others if not _reads_as_number(each)), others[0])
            kind = "text" if isinstance(entry, str) else type(entry).__name__
            raise DataError(
                f"{name} holds {kind}, such as {str(entry)!r}",
                "drop it, or encode it as numbers, as pandas.get_dummies does",
            )
        array = np.array([np.nan if _is_missing(each) else float(each) for each in array])
    if np.isnan(array).any():
        raise DataError(f"{name} has missing values", FILL_THEM)
    return array


def _is_numeric(array: Array) -> bool:
    return array.dtype.kind in "biufc"


def frame_as_numbers(frame: Frame, name: str) -> Array:
    """Return a DataFrame as one array, in the type that holds all of its columns.

    NumPy makes objects of a mix of floats and booleans, and of pandas' nullable types.
    """
    # Objects take long to make, so one row is tried first.
    if _is_numeric(np.asarray(frame.head(1))) and _is_numeric(array := np.asarray(frame)):
        return array
    return np.column_stack(
        [
            _numbers(column, f"column {label!r} of {name}")
            for label, column in _columns(frame)
        ]
    )


def objects_as_numbers(array: Array) -> Array:
    """Return an array of objects as floats if all are plain numbers, and else as it is.

    `frame.to_numpy()` gives such an array. Exact types, such as fractions, stay.
    """
    plain = bool | int | float | np.bool_ | np.integer | np.floating
    is_plain = all(issubclass(kind, plain) for kind in set(map(type, array.flat)))
    return array.astype(float) if is_plain else array
