"""The full gradient."""

import numpy as np

from .._geometry import Point
from .._problems.interface import Evaluation, Terms
from .._solver.objective import Objective

Estimate = tuple[Evaluation, bool]  # and whether it is exact


def has_doubled(cost: float, before: float) -> bool:
    """Return whether a rise is too large for the noise of a batch."""
    return cost > before + abs(before)


class Estimator:
    """RFW's estimate, which is exact; and the base of the others."""

    # Whether batches have proved so misleading that all estimates are now exact.
    has_given_up = False

    def __init__(self, objective: Objective):
        self.objective = objective

    def estimate(self, point: Point, iteration: int) -> Estimate:
        return self.objective.full(point), True

    def closing_estimate(self, point: Point) -> Estimate:
        """Evaluate the point that a run returns."""
        return self.objective.full(point, beyond_budget=True), True

    def latest_costs(self, *points: Point) -> list[float]:
        """Return the costs on the latest batch, outside the budget."""
        batch = self._latest_batch()
        return [self.objective.on(batch, each, beyond_budget=True).cost for each in points]

    def _latest_batch(self) -> Terms:
        return self.objective.terms

    def start_afresh(self) -> None:
        """Make the next estimate depend on no earlier point."""


class OpeningBatch(Estimator):
    """A batch at the start, where a rough gradient will do, and full gradients after."""

    def __init__(self, objective: Objective, rng: np.random.Generator, size: int):
        super().__init__(objective)
        self._rng, self._size = rng, size

    def estimate(self, point: Point, iteration: int) -> Estimate:
        if iteration:
            return super().estimate(point, iteration)
        return self.objective.on(self.objective.draw(self._rng, self._size), point), False
