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

# Older stages are merged, so that memory stays bounded. They hold few of the samples.
_MAX_STAGES = 6
# An earlier run's samples are dropped if their mean is this many standard errors from the
# new one. With errors from eight groups, chance alone does that in about one test of 200.
_DISAGREEMENT = 4.0


class Chunk(NamedTuple):
    """Some samples that were drawn at once. `number` counts the chunks of a run."""

    number: int
    terms: Terms


class Estimates(NamedTuple):
    """What all samples say of one point.

    Attributes:
        mean: The estimate of the expectation's cost and gradient.
        groups: The same, by group.
        kept: The kept sample's own cost and gradient.
        by_chunk: Those of each of its chunks.
    """

    mean: Evaluation
    groups: Groups
    kept: Evaluation
    by_chunk: list[Evaluation]


@dataclasses.dataclass
class _Stage:
    """Samples that are gone, but for their means at the point where they were read.

    Attributes:
        kept: The kept sample's evaluation at that point, if it has not grown since.
    """

    groups: Groups
    point: Point
    kept: Evaluation | None = None


class Evidence:
    """A kept sample S, and stages whose mean gradients g_k are known at one point x_k each.

    At a point x, a stage's gradient is taken to be g_k + grad f_S(x) − grad f_S(x_k), as in
    SVRG. With a damping μ, it also gains μ·(x − x_k), for the curvature that S lacks.
    """

    def __init__(self, kept: KeptSample, geometry: Geometry):
        self.kept, self._geometry = kept, geometry
        self._numbers: list[int] = []  # of the kept chunks
        self._stages: list[_Stage] = []
        self._earlier: _Stage | None = None  # all the samples of earlier runs

    @property
    def is_all_kept(self) -> bool:
        return not (self._stages or self._earlier)

    def keep(self, chunk: Chunk) -> None:
        self.kept.add(chunk.terms)
        self._numbers.append(chunk.number)
        for stage in filter(None, [*self._stages, self._earlier]):
            stage.kept = None

    def add_stage(self, groups: Groups, damping: float) -> None:
        """Remember the means of samples that are not kept."""
        if not groups:
            return
        self._stages.append(_Stage(groups, groups.mean().point))
        if len(self._stages) > _MAX_STAGES:
            oldest, second = self._stages.pop(0), self._stages[0]
            with contextlib.suppress(UndefinedError):
                second.groups.add_all(self._moved(oldest, self._kept_at(second), damping))

    def add_earlier_runs(self, groups: Groups) -> None:
        """Count their samples too, until the new ones contradict them."""
        self._earlier = _Stage(groups, groups.mean().point)

    def at(self, point: Point, damping: float) -> Estimates:
        by_chunk, kept, groups = (
            self.kept.by_chunk(point),
            self.kept.evaluate(point),
            Groups(),
        )
        for number, found, terms in zip(
            self._numbers, by_chunk, self.kept.chunks, strict=True
        ):
            groups.add(number, found, terms.num_terms)
        for stage in self._stages:
            # A newly kept chunk may have no value where an old stage was read.
            with contextlib.suppress(UndefinedError):
                groups.add_all(self._moved(stage, kept, damping))
        if earlier := self._earlier:
            self._earlier = None
            with contextlib.suppress(UndefinedError):
                if self._agrees(moved := self._moved(earlier, kept, damping), groups):
                    groups.add_all(moved)
                    self._earlier = earlier
        return Estimates(groups.mean(), groups, kept, by_chunk)

    def _kept_at(self, stage: _Stage) -> Evaluation:
        stage.kept = stage.kept or self.kept.evaluate(stage.point)
        return stage.kept

    def _moved(self, stage: _Stage, kept: Evaluation, damping: float) -> Groups:
        """Return a stage's means at the point where the kept sample has this evaluation."""
        geometry, point = self._geometry, kept.point
        if damping:
            back = geometry.displacement(point, stage.point)
            cost = kept.cost + damping * geometry.inner(point, back, back) / 2
            kept = Evaluation(point, cost, kept.gradient - back * damping)
        return stage.groups.moved(geometry, self._kept_at(stage), kept)

    def _agrees(self, earlier: Groups, new: Groups) -> bool:
        """Return whether two sets of samples may be from the same expectation."""
        if len(earlier) < 2:
            return False
        first, second = earlier.mean(), new.mean()
        differences = first.cost - second.cost, first.gradient - second.gradient
        observed, *errors = (
            [abs(cost), self._geometry.norm(first.point, gradient)]
            for cost, gradient in [differences, *earlier.errors()]
        )
        variances = np.mean(np.square(errors), axis=0) * (1 + earlier.count / new.count)
        return bool(np.all(observed <= _DISAGREEMENT * np.sqrt(variances)))
