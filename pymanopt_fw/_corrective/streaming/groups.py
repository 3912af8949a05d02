"""Mean costs and gradients at one point, in groups whose spread shows their error."""

import math
from typing import Any

from ..._geometry import Geometry, Point, Tangent
from ..._geometry.packing import Packing
from ..._problems.interface import Evaluation
from ..._solver.samples import RunningMean, mean_of

# The expected error takes one solve of the model for each group. With eight, its relative
# standard error is about 50% in one dimension, and 10% in thirty.
GROUPS = 8


class Groups:
    """Running means over disjoint sets of chunks. Chunk i of a run is in group i mod 8."""

    def __init__(self) -> None:
        self._means: dict[int, RunningMean] = {}

    def __len__(self) -> int:
        return len(self._means)

    @property
    def count(self) -> float:
        """The number of samples in all groups."""
        return sum(each.count for each in self._means.values())

    def add(self, index: int, evaluation: Evaluation, count: float) -> None:
        """Add the chunk with this index, which has `count` samples."""
        if mean := self._means.get(index % GROUPS):
            mean.add(evaluation, count)
        else:
            self._means[index % GROUPS] = RunningMean(evaluation, count)

    def add_all(self, other: "Groups") -> None:
        for index, mean in other._means.items():  # noqa: SLF001 (the same class)
            self.add(index, mean.value, mean.count)

    def mean(self) -> Evaluation:
        means = self._means.values()
        return mean_of([each.value for each in means], [each.count for each in means])

    def errors(self) -> list[tuple[float, Tangent]]:
        """Return, for each of at least two groups, an error of the mean cost and gradient.

        They are the groups' deviations, scaled so that their mean square is the variance
        of the mean.
        """
        mean, found = self.mean(), []
        for each in self._means.values():
            scale = math.sqrt(len(self) / (len(self) - 1) * each.count / self.count)
            cost, gradient = (
                each.value.cost - mean.cost,
                each.value.gradient - mean.gradient,
            )
            found.append((cost * scale, gradient * scale))
        return found

    def moved(self, geometry: Geometry, start: Evaluation, end: Evaluation) -> "Groups":
        """Return the means at another point, if they change as `start` does into `end`."""
        transport, found = geometry.transporter(start.point, end.point), Groups()
        for index, mean in self._means.items():
            cost = end.cost + (mean.value.cost - start.cost)
            gradient = end.gradient + transport(mean.value.gradient - start.gradient)
            found.add(index, Evaluation(end.point, cost, gradient), mean.count)
        return found

    def save(self) -> list[list[Any]]:
        packing = Packing(self.mean().gradient)
        return [
            [index, mean.count, mean.value.cost, packing.pack(mean.value.gradient)]
            for index, mean in self._means.items()
        ]

    @staticmethod
    def restored(saved: list[list[Any]], point: Point, like: Tangent) -> "Groups":
        packing, groups = Packing(like), Groups()
        for index, count, cost, entries in saved:
            groups.add(index, Evaluation(point, cost, packing.unpack(entries)), count)
        return groups
