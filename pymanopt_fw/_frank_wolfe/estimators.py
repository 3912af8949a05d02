"""The paper's four estimates of the gradient, with no safeguards.

Comments give the lines of its pseudocode. Γ is the transport to the current point, and g_B
the mean gradient over the batch B.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _arguments
from .._geometry import Point, Tangent
from .._problems.interface import Evaluation, Terms
from .._solver.objective import Objective
from .._solver.protocols import Estimate, Saved
from .._solver.samples import batch_means

BatchSize = int | Callable[[int], int]


@dataclasses.dataclass(frozen=True)
class DistanceBatchSize:
    """SPIDER's batch of ⌈factor·dist(previous, current)²⌉ terms (Algorithm 4, line 7)."""

    factor: float


def size_at(name: str, size: BatchSize, iteration: int) -> int:
    if callable(size):
        return _arguments.count(f"{name}({iteration})", size(iteration))
    return size


class FullGradient:
    """Algorithm 1, RFW: the gradient of all terms. It needs no safeguard."""

    is_noisy = uses_all_terms = False

    def __init__(self, objective: Objective):
        self.objective = objective

    def estimate(self, point: Point, iteration: int) -> Estimate:
        return self.objective.full(point), True  # line 3

    def closing_estimate(self, point: Point) -> Estimate:
        return self.objective.full(point, beyond_budget=True), True

    def latest_costs(self, *points: Point) -> list[float]:
        return [self.closing_estimate(each)[0].cost for each in points]

    def start_afresh(self) -> None:
        pass

    def save(self) -> Saved:
        return {}

    def restore(self, saved: Saved) -> None:
        pass


class Difference(NamedTuple):
    """The change in one batch's gradient between two points, and their distance."""

    change: Tangent
    distance: float


class Draw(NamedTuple):
    """An estimate, with the batch that it came from.

    Attributes:
        exact: Whether that batch was all the terms.
        size: The number of terms that were asked for.
        batch: Those terms, or the first chunk of a large batch of an expectation.
        on_batch: That batch's own cost and gradient at the point.
        difference: The change from the anchor, if the estimate is a corrected one.
    """

    estimate: Evaluation
    exact: bool
    size: float
    batch: Terms
    on_batch: Evaluation
    difference: Difference | None = None


def batch_mean(
    objective: Objective, rng: np.random.Generator, point: Point, size: float
) -> Draw:
    """Return g_B(point) for a new batch. One as large as a finite sum is the whole sum."""
    if size >= objective.num_terms:
        found = objective.full(point)
        return Draw(found, True, objective.num_terms, objective.terms, found)
    (found,), part, on_part = batch_means(objective, rng, int(size), point)
    return Draw(found, False, size, part, on_part)


def corrected_mean(
    objective: Objective,
    rng: np.random.Generator,
    point: Point,
    size: int,
    anchor: Evaluation,
) -> Draw:
    """Return g_B(point) − Γ(g_B(anchor) − the estimate at the anchor)."""
    if size >= objective.num_terms:
        return batch_mean(objective, rng, point, size)
    (there, here), part, on_part = batch_means(objective, rng, size, anchor.point, point)
    transport, distance = objective.geometry.transporter_and_distance(anchor.point, point)
    change = here.gradient - transport(there.gradient)
    cost = anchor.cost + here.cost - there.cost
    estimate = Evaluation(point, cost, change + transport(anchor.gradient))
    return Draw(estimate, False, size, part, on_part, Difference(change, distance))


@dataclasses.dataclass
class BatchGradient:
    """Algorithm 2, SRFW: the mean over a new batch."""

    objective: Objective
    rng: np.random.Generator
    batch_size: BatchSize

    def draw(self, point: Point, iteration: int) -> Draw:
        size = size_at("batch_size", self.batch_size, iteration)
        return batch_mean(self.objective, self.rng, point, size)  # lines 4 and 5


@dataclasses.dataclass
class SnapshotGradient:
    """Algorithm 3, SVR-RFW: a batch, corrected by the full gradient at the epoch's start.

    It is the estimate of Johnson and Zhang's SVRG.
    """

    objective: Objective
    rng: np.random.Generator
    batch_size: BatchSize
    epoch_length: int
    _snapshot: Evaluation | None = None

    def opens_epoch(self, iteration: int) -> bool:
        return self._snapshot is None or iteration % self.epoch_length == 0

    def draw(self, point: Point, iteration: int) -> Draw:
        objective, snapshot = self.objective, self._snapshot
        if snapshot is None or self.opens_epoch(iteration):  # line 3
            found = batch_mean(objective, self.rng, point, math.inf)  # line 4
            self._snapshot = found.estimate  # line 10
            return found
        size = size_at("batch_size", self.batch_size, iteration)
        return corrected_mean(objective, self.rng, point, size, snapshot)  # lines 6 and 7

    def restart(self, anchor: Evaluation | None) -> None:
        """Take this as the snapshot. With None, the next draw opens an epoch."""
        self._snapshot = anchor


@dataclasses.dataclass
class SpiderGradient:
    """Algorithm 4, SPIDER: a batch, corrected by the estimate at the previous iterate.

    It is the estimate of Fang, Li, Lin and Zhang.
    """

    objective: Objective
    rng: np.random.Generator
    batch_size: BatchSize | DistanceBatchSize
    epoch_length: int | Callable[[int], int]  # or a function of the epoch's first iteration
    large_batch_size: BatchSize
    _previous: Evaluation | None = None
    _next_epoch: int = 0

    def opens_epoch(self, iteration: int) -> bool:
        if callable(self.epoch_length):
            return self._previous is None or iteration >= self._next_epoch
        return self._previous is None or iteration % self.epoch_length == 0

    def draw(self, point: Point, iteration: int) -> Draw:
        objective, previous = self.objective, self._previous
        if previous is None or self.opens_epoch(iteration):  # line 3
            size = size_at("large_batch_size", self.large_batch_size, iteration)
            found = batch_mean(objective, self.rng, point, size)  # lines 4 and 5
            self._next_epoch = iteration + size_at(
                "epoch_length", self.epoch_length, iteration
            )
        else:
            size = self._small_size(previous.point, point, iteration)  # line 7
            found = corrected_mean(objective, self.rng, point, size, previous)  # 8 and 9
        self._previous = found.estimate
        return found

    def _small_size(self, previous: Point, point: Point, iteration: int) -> int:
        if not isinstance(self.batch_size, DistanceBatchSize):
            return size_at("batch_size", self.batch_size, iteration)
        distance = self.objective.geometry.dist(previous, point)
        return max(math.ceil(self.batch_size.factor * distance**2), 1)

    def restart(self, anchor: Evaluation | None) -> None:
        """Take this as the previous estimate. With None, the next draw opens an epoch."""
        self._previous = anchor
