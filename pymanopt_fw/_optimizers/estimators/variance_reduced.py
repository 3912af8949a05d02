"""Batch gradients that are corrected by a more accurate one at an anchor."""

import dataclasses
import math

import numpy as np

from ..._geometry import Point, Tangent
from ..._problems.interface import Evaluation
from ..iterate import Iterate
from ..objective import Objective
from .batch import BatchGradient, BatchSize, size_at
from .full import Estimate

# After an epoch that raised the cost, steps shrink to this share. Two others undo that.
_TRUST_LOSS = 0.4
# In this many iterations, an epoch reaches the level of its noise.
FULL_EPOCH = 30


@dataclasses.dataclass(frozen=True)
class DistanceBatchSize:
    """SPIDER's batch of ⌈factor·dist(previous, current)²⌉ terms."""

    factor: float


@dataclasses.dataclass(frozen=True)
class Epochs:
    """With `may_go_back`, an epoch whose full cost has risen starts at the best point."""

    batch_size: BatchSize | DistanceBatchSize
    length: int
    large_batch_size: BatchSize
    may_go_back: bool


class _EpochGradient(BatchGradient):
    """A large batch starts each epoch, and small ones measure the change from an anchor."""

    noise_persists = False

    def __init__(self, objective: Objective, rng: np.random.Generator, epochs: Epochs):
        super().__init__(objective, rng, epochs.large_batch_size)
        self._epochs = epochs
        self._anchor: Evaluation | None = None

    def start_afresh(self) -> None:
        self._anchor = None
        self.trust *= _TRUST_LOSS

    def estimate(self, point: Point, iteration: int) -> Estimate:
        if self._anchor is None or iteration % self._epochs.length == 0:
            size = size_at("large_batch_size", self._batch_size, iteration)
            return self._open_epoch(point, size)
        small = self._epochs.batch_size
        if isinstance(small, DistanceBatchSize):
            distance = self.objective.geometry.dist(self._anchor.point, point)
            small = max(math.ceil(small.factor * distance**2), 1)
        return self._corrected(point, self._anchor, size_at("batch_size", small, iteration))

    def _open_epoch(self, point: Point, size: int) -> Estimate:
        found, exact = self._fresh(point, size)
        self.stays_exact |= exact and self._epochs.length == 1
        better = exact and self._epochs.may_go_back and self.objective.better_than(found)
        self._anchor = better or found
        self.trust = min(self.trust * _TRUST_LOSS ** (1 if better else -0.5), 1)
        return self._anchor, exact

    def _corrected(self, point: Point, anchor: Evaluation, size: int) -> Estimate:
        """Return g_B(point) − Γ(g_B(anchor) − the estimate at the anchor)."""
        objective = self.objective
        self.stays_exact = size >= objective.num_terms
        if self.stays_exact:
            return self._fresh(point, size)
        objective.budget.reserve(2 * size)
        batch = objective.draw(self._rng, size)
        there, here = objective.on(batch, anchor.point), objective.on(batch, point)
        self._latest = here, batch
        change, transport = self.curvature.compare(there, here)
        gradient: Tangent = change + transport(anchor.gradient)
        return Evaluation(point, anchor.cost + here.cost - there.cost, gradient), False


class SnapshotGradient(_EpochGradient):
    """SVR-RFW's estimate, which is Johnson and Zhang's SVRG: the anchor opens the epoch."""

    def smoothness(self, iterate: Iterate, iteration: int) -> float:
        """Steps that shrink through a long epoch average out the anchor's noise."""
        measured, length = super().smoothness(iterate, iteration), self._epochs.length
        is_long = length > FULL_EPOCH
        return measured / (1 - iteration % length / length) if is_long else measured


class SpiderGradient(_EpochGradient):
    """SPIDER's estimate (Fang, Li, Lin and Zhang): the anchor is the previous iterate."""

    def estimate(self, point: Point, iteration: int) -> Estimate:
        self._anchor, exact = super().estimate(point, iteration)
        return self._anchor, exact
