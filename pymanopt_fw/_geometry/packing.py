"""Arrays and nested sequences of them as one real vector, with the same dot product."""

from collections.abc import Sequence
from typing import Generic, TypeVar, cast

import numpy as np

from .._hermitian import DOUBLE, Array
from .types import sequence_of

_Value = TypeVar("_Value")


class Packing(Generic[_Value]):
    """For the points, or the tangent vectors, that are built like an example."""

    def __init__(self, example: _Value):
        self._kind = type(example)
        self._parts: list[Packing[object]] | None = None
        if isinstance(example, list | tuple):
            self._parts = list(map(Packing, example))
            self.size: int = sum(part.size for part in self._parts)
        else:
            array = np.asarray(example)
            self._shape, self._dtype = array.shape, array.dtype
            self.size = array.size * (1 + (array.dtype.kind == "c"))
            self._is_real = array.dtype is DOUBLE

    def pack(self, value: _Value) -> Array:
        if self._parts is None:
            array: Array = value  # type: ignore[assignment]  # `cast` takes time
            if self._is_real and type(array) is np.ndarray and array.dtype is DOUBLE:
                return array if array.ndim == 1 else array.ravel()
            return np.asarray(value, self._dtype).ravel().view(float)
        parts = zip(self._parts, cast(Sequence[object], value), strict=True)
        return np.concatenate([packing.pack(part) for packing, part in parts])

    def unpack(self, entries: Array) -> _Value:
        if self._parts is None:
            entries = entries if self._is_real else entries.view(self._dtype)
            if entries.shape != self._shape:
                entries = entries.reshape(self._shape)
            return entries  # type: ignore[return-value]
        parts, start = [], 0
        for packing in self._parts:
            parts.append(packing.unpack(entries[start : start + packing.size]))
            start += packing.size
        return cast(_Value, sequence_of(self._kind, parts))
