"""The full gradient."""

import numpy as np

from ..._geometry import Point
from ..._problems.interface import Evaluation
from ..objective import Objective

Estimate = tuple[Evaluation, bool]  # and whether it is exact


class Estimator:
    """RFW's estimate, which is exact; and the base of the others."""

    def __init__(self, objective: Objective):
        self.objective = objective

    def estimate(self, point: Point, iteration: int) -> Estimate:
        return self.objective.full(point), True

    def closing_estimate(self, point: Point) -> Estimate:
        """Evaluate the point that a run returns."""
        return self.objective.full(point, beyond_budget=True), True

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
