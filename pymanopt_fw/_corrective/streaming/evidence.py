"""What a run remembers of its samples, and the estimates of cost and gradient from that."""

import contextlib
import dataclasses
from typing import NamedTuple

import numpy as np

from ..._errors import UndefinedError
from ..._geometry import Geometry, Point
from ..._problems.interface import Evaluation, Terms
from ..._solver.samples import KeptSample
from .groups import Groups

# Older summaries are merged, so that memory stays bounded. They hold few of the samples.
_MAX_SUMMARIES = 6
# Earlier runs are contradicted if their mean is this many standard errors from the new one.
# With errors from eight groups, chance alone does that in at most one comparison of 1,000.
_CONTRADICTION = 6.0
# The mean of fewer new samples than this is too far from Gaussian to be compared.
_FEWEST_TO_COMPARE = 100


class Chunk(NamedTuple):
    """Some samples that were drawn at once. `number` counts the chunks of a run."""

    number: int
    terms: Terms


class Estimates(NamedTuple):
    """What all samples say of one point.

    Attributes:
        mean: The estimate of the expectation's cost and gradient.
        groups: The same, by group.
        of_kept: The cost and gradient of the kept sample alone.
        by_chunk: Those of each of its chunks.
    """

    mean: Evaluation
    groups: Groups
    of_kept: Evaluation
    by_chunk: list[Evaluation]


@dataclasses.dataclass
class _Summary:
    """The means of samples that are gone, at the point where they were read.

    Attributes:
        of_kept: The kept sample's evaluation at that point, if it has not grown since.
    """

    groups: Groups
    of_kept: Evaluation | None = None


class Evidence:
    """A kept sample S, and mean gradients g_k of other samples, each at one point x_k.

    At a point x, such a gradient is taken to be g_k + grad f_S(x) − grad f_S(x_k), as in
    SVRG. With a damping μ, it also gains μ·(x − x_k), for the curvature that S lacks.

    Attributes:
        contradicts_earlier_runs: Whether their samples are left out for that reason.
    """

    def __init__(self, sample: KeptSample, geometry: Geometry):
        self.sample, self._geometry = sample, geometry
        self._numbers: list[int] = []  # of the kept chunks
        self._summaries: list[_Summary] = []
        self._earlier: _Summary | None = None  # of all the samples of earlier runs
        self.contradicts_earlier_runs = False

    def _counted(self) -> list[_Summary]:
        if self._earlier and not self.contradicts_earlier_runs:
            return [*self._summaries, self._earlier]
        return self._summaries

    @property
    def is_all_kept(self) -> bool:
        return not self._counted()

    def keep(self, chunk: Chunk) -> None:
        self.sample.add(chunk.terms)
        self._numbers.append(chunk.number)
        for summary in filter(None, [*self._summaries, self._earlier]):
            summary.of_kept = None

    def summarize(self, groups: Groups, damping: float) -> None:
        """Remember the means of samples that are not kept."""
        if groups:
            self._summaries.append(_Summary(groups))
        if len(self._summaries) > _MAX_SUMMARIES:
            oldest, second = self._summaries.pop(0), self._summaries[0]
            with contextlib.suppress(UndefinedError):
                second.groups.add_all(self._moved(oldest, self._of_kept(second), damping))

    def add_earlier_runs(self, groups: Groups) -> None:
        self._earlier = _Summary(groups)

    def review_earlier_runs(self, point: Point, damping: float) -> None:
        """Decide anew whether their samples and this run's are from one expectation."""
        if not self._earlier:
            return
        self.contradicts_earlier_runs = True  # so that `at` leaves them out
        new = self.at(point, damping)
        with contextlib.suppress(UndefinedError):
            earlier = self._moved(self._earlier, new.of_kept, damping)
            self.contradicts_earlier_runs = self._differ(earlier, new.groups)

    def at(self, point: Point, damping: float) -> Estimates:
        sample, groups = self.sample, Groups()
        by_chunk, of_kept = sample.by_chunk(point), sample.evaluate(point)
        for number, found, terms in zip(
            self._numbers, by_chunk, sample.chunks, strict=True
        ):
            groups.add(number, found, terms.num_terms)
        for summary in self._counted():
            # A newly kept chunk may have no value where older samples were read.
            with contextlib.suppress(UndefinedError):
                groups.add_all(self._moved(summary, of_kept, damping))
        return Estimates(groups.mean(), groups, of_kept, by_chunk)

    def _of_kept(self, summary: _Summary) -> Evaluation:
        summary.of_kept = summary.of_kept or self.sample.evaluate(
            summary.groups.mean().point
        )
        return summary.of_kept

    def _moved(self, summary: _Summary, of_kept: Evaluation, damping: float) -> Groups:
        """Return a summary's means at the point of this evaluation of the kept sample."""
        geometry, start, end = self._geometry, self._of_kept(summary), of_kept
        if damping:
            back = geometry.displacement(end.point, start.point)
            cost = end.cost + damping * geometry.inner(end.point, back, back) / 2
            end = Evaluation(end.point, cost, end.gradient - back * damping)
        return summary.groups.moved(geometry, start, end)

    def _differ(self, earlier: Groups, new: Groups) -> bool:
        """Return whether the mean costs, or the mean gradients, differ significantly."""
        if new.count < _FEWEST_TO_COMPARE:
            return False
        first, second = earlier.mean(), new.mean()
        difference = first.cost - second.cost, first.gradient - second.gradient
        observed, *errors = (
            [abs(cost), self._geometry.norm(first.point, gradient)]
            for cost, gradient in [difference, *earlier.errors()]
        )
        variances = np.mean(np.square(errors), axis=0) * (1 + earlier.count / new.count)
        return not np.all(observed <= _CONTRADICTION * np.sqrt(variances))
