"""Steps on a large sum that minimize a sample's model of it."""

import contextlib

import numpy as np

from .._errors import UndefinedError
from .._geometry import Curve, Point
from .._local_models.sample import MAX_SHARE, sampled_iterate
from .._solver.iterate import Iterate, Step
from .._solver.objective import Objective
from .base import GOOD_PROGRESS, MAX_INNER_STEPS, Corrector, minimize, search


def _jump(iterate: Iterate, end: Point) -> Curve:
    vector = iterate.geometry.displacement(iterate.point, end)
    return Curve(vector, lambda t: end if t == 1 else iterate.point)


class SampledModel(Corrector):
    """DANE's subproblem (Shamir, Srebro and Zhang), on a sample that doubles if it is poor.

    `inner` takes the steps on each sample, and keeps what it learns between them.
    """

    def __init__(self, size: int, inner: Corrector):
        self._size, self._inner = size, inner
        self._rng = np.random.default_rng(1)
        self._last: Iterate | None = None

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
        if last and last.objective is iterate.objective:
            self._size *= 1 + (iterate.rough_gap > GOOD_PROGRESS * last.rough_gap)
        if self._size > MAX_SHARE * terms:
            return None
        start = sampled_iterate(iterate, self._rng, self._size)
        steps = min(MAX_INNER_STEPS, int(terms / self._size))  # a pass at most
        if (end := minimize(self._inner, start, steps)) is iterate.point:
            return None
        return search(iterate, curve := _jump(iterate, end), iterate.rate(curve))
