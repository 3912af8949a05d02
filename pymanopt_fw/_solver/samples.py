"""Means over many samples of an expectation, which are drawn a chunk at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._geometry import Point
from .._problems.interface import Evaluation, Terms
from .objective import Objective


class RunningMean:
    """The mean of evaluations at one point, each weighted by its number of samples."""

    def __init__(self, first: Evaluation, count: float):
        self.value, self.count = first, count

    def add(self, other: Evaluation, count: float) -> None:
        self.count += count
        mean, share = self.value, count / self.count
        cost = mean.cost + (other.cost - mean.cost) * share
        gradient = mean.gradient + (other.gradient - mean.gradient) * share
        self.value = Evaluation(mean.point, cost, gradient)


def mean_of(evaluations: Sequence[Evaluation], counts: Sequence[float]) -> Evaluation:
    mean = RunningMean(evaluations[0], counts[0])
    for each, count in zip(evaluations[1:], counts[1:], strict=True):
        mean.add(each, count)
    return mean.value


class BatchMeans(NamedTuple):
    """The means over one new batch, at each of some points.

    Attributes:
        part: The batch, or its first chunk if the others are gone.
        on_part: That part's own evaluation at the last point.
    """

    means: list[Evaluation]
    part: Terms
    on_part: Evaluation


def batch_means(
    objective: Objective, rng: np.random.Generator, size: int, *points: Point
) -> BatchMeans:
    """Draw a batch and evaluate it. An expectation's is drawn and dropped in chunks.

    Raises:
        Abort: If the budget or the stream cannot fill the batch, since a step on a few
            leftover samples would do harm. A run's first batch takes what there is.
    """
    stream, totals = objective.terms.stream, list[RunningMean]()
    objective.budget.reserve(len(points) * size)
    chunk = stream.chunk_size if stream else size
    for start in range(0, size, chunk):
        terms = objective.draw(rng, min(chunk, size - start))
        has_run_out = (
            stream and start + terms.num_terms < size and not objective.samples_left(1)
        )
        if has_run_out and objective.budget.iterations:
            raise objective.out_of_samples()
        found = [objective.on(terms, point) for point in points]
        for total, each in zip(totals, found, strict=False):
            total.add(each, terms.num_terms)
        if not totals:
            totals = [RunningMean(each, terms.num_terms) for each in found]
            part, on_part = terms, found[-1]
        if has_run_out:
            break
    return BatchMeans([total.value for total in totals], part, on_part)


class KeptSample(Terms):
    """Some chunks that stay in memory, as a finite sum. Its evaluations are the run's."""

    def __init__(self, objective: Objective):
        self._objective, self.num_terms = objective, 0
        self.chunks: list[Terms] = []
        self._latest: list[Evaluation] = []

    def add(self, chunk: Terms) -> None:
        self.chunks.append(chunk)
        self.num_terms += chunk.num_terms

    @property
    def is_single(self) -> bool:
        return self._objective.terms.is_single

    def by_chunk(self, point: Point) -> list[Evaluation]:
        """Evaluate each chunk, unless that has just been done at this point."""
        known = self._latest if self._latest and self._latest[0].point is point else []
        new = self.chunks[len(known) :]
        self._latest = known + [self._objective.on(chunk, point) for chunk in new]
        return self._latest

    def evaluate(self, point: Point, with_cost: bool = True) -> Evaluation:
        return mean_of(self.by_chunk(point), [chunk.num_terms for chunk in self.chunks])
