"""The batches that a user's function `sample(rng, size)` draws."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import scipy.sparse

from .._errors import DataError
from .backends import Batch
from .chunks import TERMS_IN_CHUNK, Data, Task, Value

Sampler = Callable[[np.random.Generator, int], object]
Tensor = Any  # an array of any library

# A sampler that filters its rows may return none. It is then asked for twice as many, up to
# this often.
_MAX_RETRIES = 12
# A list with more parts than this is one of samples, and not of the columns of a batch.
_MAX_PARTS = 8


@dataclasses.dataclass
class _Drawn(Data):
    """What a sampler returned. It reaches the user's functions whole and unchanged."""

    batch: Batch
    count: int

    def mean(self, task: Task[Value]) -> Value:
        return task(self.batch)


def _is_list_of_samples(value: object) -> bool:
    return isinstance(value, list) and (
        len(value) > _MAX_PARTS or all(np.isscalar(each) for each in value)
    )


def _parts(batch: object) -> Iterator[Tensor]:
    """Yield the arrays, and the lists of samples, in nested tuples, lists and dicts."""
    if _is_list_of_samples(batch) or len(getattr(batch, "shape", ())):
        yield batch
    elif isinstance(batch, Mapping | tuple | list):
        for part in batch.values() if isinstance(batch, Mapping) else batch:
            yield from _parts(part)


def _shape(part: Tensor) -> tuple[int, ...]:
    if isinstance(part, list):
        return len(part), *(getattr(part[0], "shape", ()) if part else ())
    return tuple(part.shape)


def _count(batch: object, asked: int) -> int:
    """Return the number of samples in a batch.

    It is the number asked for if any axis has that length. Otherwise it is the length that
    all parts share. If they share none, or the batch is opaque, the sampler is believed.
    """
    shapes = list(map(_shape, _parts(batch)))
    lengths = {shape[0] for shape in shapes}
    if lengths == {0}:
        return 0
    is_as_asked = any(asked in shape for shape in shapes) or (
        isinstance(batch, list | tuple) and len(batch) == asked > _MAX_PARTS
    )
    return asked if is_as_asked or len(lengths) != 1 else int(lengths.pop())


def _bytes(part: Tensor) -> int:
    """Return about the memory that a part takes, with eight bytes for each entry."""
    if isinstance(part, list):
        return len(part) * max(sum(map(_bytes, _parts(part[0]))), 8) if part else 0
    return 8 * (2 * part.nnz if scipy.sparse.issparse(part) else math.prod(part.shape))


class SamplerStream(Data):
    """The `Stream` of a sampler, for one run."""

    count, has_end, chunk_size = np.inf, False, TERMS_IN_CHUNK
    row_bytes = 0.0

    def __init__(self, sample: Sampler):
        self._sample, self._calls = sample, 0

    def available(self, size: int) -> int:
        return size

    def draw(self, rng: np.random.Generator, size: int) -> Data:
        for retries in range(_MAX_RETRIES):
            asked = min(size * 2**retries, max(size, self.chunk_size))
            if count := _count(batch := self._call(rng, asked), asked):
                self.row_bytes = self.row_bytes or sum(map(_bytes, _parts(batch))) / count
                return _Drawn((batch,), count)
        raise DataError(
            f"sample returned no rows in {_MAX_RETRIES} calls in a row",
            "for data that runs out, use StochasticProblem.from_batches",
        )

    def _call(self, rng: np.random.Generator, size: int) -> object:
        self._calls += 1
        try:
            return self._sample(rng, size)
        except Exception as error:
            if self._calls == 1:  # a mistake in the function, whose traceback helps most
                raise
            raise DataError(
                f"call {self._calls:,} of sample raised {error!r}", "mend it"
            ) from error
