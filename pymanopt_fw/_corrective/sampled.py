"""Steps on a large sum that minimize a sample's model of it."""

import contextlib

import numpy as np

from .._errors import UndefinedError
from .._frank_wolfe.estimators import FullGradient
from .._geometry import Curve, Point
from .._local_models.sample import MAX_SHARE, sampled_iterate
from .._solver.iterate import Iterate, Step
from .._solver.objective import Objective
from .._solver.protocols import Estimate, Saved
from .base import GOOD_PROGRESS, MAX_INNER_STEPS, Corrector, minimize, search


class OpeningBatch(FullGradient):
    """A batch at the start, where a rough gradient will do, and full gradients after."""

    def __init__(self, objective: Objective, rng: np.random.Generator, size: int):
        super().__init__(objective)
        self._rng, self._size = rng, size

    def estimate(self, point: Point, iteration: int) -> Estimate:
        if iteration:
            return super().estimate(point, iteration)
        return self.objective.on(self.objective.draw(self._rng, self._size), point), False


def _jump(iterate: Iterate, end: Point) -> Curve:
    """Return a curve with no points between its ends, so a search takes all or nothing."""
    vector = iterate.geometry.displacement(iterate.point, end)
    return Curve(vector, lambda t: end if t == 1 else iterate.point)


class SampledModel(Corrector):
    """DANE's subproblem (Shamir, Srebro and Zhang), on a sample that doubles if it is poor.

    The model is the sample's cost, plus a linear term that gives it the full gradient.
    `inner` takes the steps on each sample, and keeps what it learns between them.
    """

    def __init__(self, size: int, inner: Corrector):
        self._size, self._inner = size, inner
        self._rng = np.random.default_rng(1)
        self._last: Iterate | None = None

    def save(self, final: Iterate | None) -> Saved:
        return {"inner": self._inner.save(None), "size": self._size}

    def restore(self, saved: Saved) -> None:
        self._inner.restore(saved["inner"])
        self._size = max(self._size, saved["size"])

    def opening(self, iterate: Iterate) -> Step:
        """Minimize a sample alone. A second one tests whether that beat the start."""
        whole, end = iterate.objective, iterate.point
        batch, test = (whole.draw(self._rng, self._size) for _ in range(2))
        with contextlib.suppress(UndefinedError):
            objective = Objective(batch, whole.region, whole.budget)
            start = Iterate(objective, objective.full(end))
            found = minimize(self._inner, start)
            if whole.on(test, found).cost < whole.on(test, end).cost:
                end = found
        return Step(_jump(iterate, end), 1.0, end)

    def step(self, iterate: Iterate) -> Step | None:
        last, self._last, terms = self._last, iterate, iterate.objective.num_terms
        is_same_cost = last and last.objective is iterate.objective
        if last and is_same_cost and iterate.rough_gap > GOOD_PROGRESS * last.rough_gap:
            self._size *= 2
        if self._size > MAX_SHARE * terms:
            return None
        start = sampled_iterate(iterate, self._rng, self._size)
        steps = min(MAX_INNER_STEPS, int(terms / self._size))  # a pass at most
        if (end := minimize(self._inner, start, steps)) is iterate.point:
            return None
        return search(iterate, curve := _jump(iterate, end), iterate.rate(curve))
