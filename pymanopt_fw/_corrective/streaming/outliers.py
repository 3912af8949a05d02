"""Notice a new chunk that shows something which the kept sample lacks."""

import numpy as np

from ..._geometry import Geometry
from ..._geometry.packing import Packing
from ..._problems.interface import Evaluation, Terms
from .evidence import Estimates

# A chunk is an outlier if its gradient is this many times as far from the mean as any was.
_OUTLIER = 4.0


class ChunkScreen:
    """Compares the gradients of one stage's chunks with those of the kept ones.

    Args:
        estimates: Those at the point where the stage is read.
        kept: The kept chunks.
    """

    def __init__(self, geometry: Geometry, estimates: Estimates, kept: list[Terms]):
        self._geometry, self._mean = geometry, estimates.mean
        counts = (terms.num_terms for terms in kept)
        # The largest deviation of any ordinary chunk so far.
        self._noise = max(map(self._deviation, estimates.by_chunk, counts))
        self._packing = Packing(self._mean.gradient)
        self._first, *others = (self._packing.pack(x.gradient) for x in estimates.by_chunk)
        is_constant = np.full(len(self._first), True)
        for each in others:
            is_constant &= each == self._first
        self._constant = np.flatnonzero(is_constant)

    def _deviation(self, chunk: Evaluation, count: float) -> float:
        """Return the distance of a chunk's gradient from the mean, scaled to one sample."""
        mean = self._mean
        return self._geometry.norm(mean.point, chunk.gradient - mean.gradient) * count**0.5

    def is_outlier(self, chunk: Evaluation, count: float) -> bool:
        """Return whether a chunk deviates far more than others. If not, note its noise."""
        deviation = self._deviation(chunk, count)
        if deviation > _OUTLIER * self._noise:
            return True
        self._noise = max(self._noise, deviation)
        return False

    def has_new_feature(self, chunk: Evaluation) -> bool:
        """Return whether it is the first to change an entry of the gradient.

        Such a chunk holds, say, the first row of a rare category.
        """
        entries = self._constant
        is_same = self._packing.pack(chunk.gradient)[entries] == self._first[entries]
        self._constant = entries[is_same]
        return not is_same.all()
