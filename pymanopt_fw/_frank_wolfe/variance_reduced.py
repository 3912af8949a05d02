"""Batch gradients that are corrected by a more accurate one at an anchor."""

import dataclasses
import math

import numpy as np

from .._geometry import Point, Tangent
from .._problems.interface import Evaluation
from .._solver.objective import Objective
from .batch import JUMP, BatchGradient, BatchSize, size_at
from .full import Estimate, has_doubled

# After an epoch that raised the cost, steps shrink to this share. Two others undo that.
_TRUST_LOSS = 0.4


@dataclasses.dataclass(frozen=True)
class DistanceBatchSize:
    """SPIDER's batch of ⌈factor·dist(previous, current)²⌉ terms."""

    factor: float


@dataclasses.dataclass(frozen=True)
class Epochs:
    """The plan of a run.

    Attributes:
        may_go_back: Whether an epoch that raised the cost is undone.
        may_give_up: Whether full gradients take over if, after such an epoch, one is far
            larger than its estimate and the one before: batches then miss large terms.
    """

    batch_size: BatchSize | DistanceBatchSize
    length: int
    large_batch_size: BatchSize
    may_go_back: bool
    may_give_up: bool


class _EpochGradient(BatchGradient):
    """A large batch starts each epoch, and small ones measure the change from an anchor."""

    noise_persists = False

    def __init__(self, objective: Objective, rng: np.random.Generator, epochs: Epochs):
        super().__init__(objective, rng, epochs.large_batch_size)
        self._epochs = epochs
        self._anchor: Evaluation | None = None
        self._opening: Evaluation | None = None
        self._least_cost = self._estimated_norm = math.inf

    def start_afresh(self) -> None:
        self._anchor = None
        self.trust *= _TRUST_LOSS

    def estimate(self, point: Point, iteration: int) -> Estimate:
        if self.has_given_up:
            return self._fresh(point, math.inf)
        if self._anchor is None or iteration % self._epochs.length == 0:
            size = size_at("large_batch_size", self._batch_size, iteration)
            return self._open_epoch(point, size)
        small = self._epochs.batch_size
        if isinstance(small, DistanceBatchSize):
            distance = self.objective.geometry.dist(self._anchor.point, point)
            small = max(math.ceil(small.factor * distance**2), 1)
        return self._corrected(point, self._anchor, size_at("batch_size", small, iteration))

    def closing_estimate(self, point: Point) -> Estimate:
        found, exact = super().closing_estimate(point)
        return (not exact and self._better_than(found, exact)) or found, exact

    def _open_epoch(self, point: Point, size: int) -> Estimate:
        (found, exact), norm = self._fresh(point, size), self.objective.geometry.norm
        may_give_up = exact and self._epochs.may_give_up and self.trust < 1
        if may_give_up and (last := self._opening):
            expected = max(norm(last.point, last.gradient), self._estimated_norm)
            self.has_given_up = norm(point, found.gradient) > JUMP * expected
        self.stays_exact |= exact and (self._epochs.length == 1 or self.has_given_up)
        if better := self._better_than(found, exact):
            self.curvature.value = None  # what was measured far off would freeze the steps
        self._anchor = self._opening = anchor = better or found
        self._least_cost = min(self._least_cost, anchor.cost)
        self.trust = min(self.trust * _TRUST_LOSS ** (1 if better else -0.5), 1)
        return anchor, exact

    def _better_than(self, found: Evaluation, exact: bool) -> Evaluation | None:
        """A batch whose cost looks too high is tried where the last epoch began."""
        if not (self._epochs.may_go_back and self._opening):
            return None
        if exact:
            return self.objective.better_than(found)
        if not has_doubled(found.cost, self._least_cost):
            return None
        earlier = self.objective.on(self._latest_batch(), self._opening.point)
        return earlier if earlier.cost < found.cost else None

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
        self._estimated_norm = objective.geometry.norm(point, gradient)
        return Evaluation(point, anchor.cost + here.cost - there.cost, gradient), False


class SnapshotGradient(_EpochGradient):
    """SVR-RFW's estimate, which is Johnson and Zhang's SVRG: the anchor opens the epoch."""

    def damping(self, iteration: int) -> float:
        """Steps that shrink through the epoch average out the noise."""
        return 1 - iteration % self._epochs.length / self._epochs.length


class SpiderGradient(_EpochGradient):
    """SPIDER's estimate (Fang, Li, Lin and Zhang): the anchor is the previous iterate."""

    def damping(self, iteration: int) -> float:
        """SpiderBoost's step 1/(2L) (Wang and others), since each one adds to the noise."""
        return 1 / 2

    def estimate(self, point: Point, iteration: int) -> Estimate:
        self._anchor, exact = super().estimate(point, iteration)
        return self._anchor, exact
