"""A model of a large sum: a small sample of it, corrected to have the full gradient."""

import contextlib

import numpy as np

from ...._errors import UndefinedError
from ...._geometry import Curve, Geometry, Point
from ...._problems.interface import Evaluation, Terms
from ...iterate import Iterate, Step
from ...objective import Objective
from .base import GOOD_PROGRESS, MAX_INNER_STEPS, Corrector, minimize, search

# The sample's share of the terms, and its least size: twenty steps then cost half a pass.
_SHARE, _MIN_SIZE = 0.025, 1000
# Beyond this share, steps on the full sum are cheaper than rounds on the sample.
_MAX_SHARE = 0.1


def sample_size(objective: Objective) -> int:
    """Return the first sample's size; 0 unless it pays, with room to double."""
    terms = objective.terms
    if not (terms.has_batches and terms.is_black_box) or objective.is_expectation:
        return 0
    size = max(int(_SHARE * terms.num_terms), _MIN_SIZE)
    return size if 2 * size <= _MAX_SHARE * terms.num_terms else 0


class _GradientCorrected(Terms):
    """f_B(x) + ⟨g − grad f_B(x̃), Log_x̃ x⟩, for the gradient g at x̃."""

    def __init__(
        self, batch: Terms, geometry: Geometry, full: Evaluation, sampled: Evaluation
    ):
        self._batch, self._geometry, self.num_terms = batch, geometry, batch.num_terms
        self._origin, self._correction = full.point, full.gradient - sampled.gradient

    def evaluate(self, point: Point, with_cost: bool = True) -> Evaluation:
        geometry, origin, found = self._geometry, self._origin, self._batch.evaluate(point)
        step = geometry.displacement(origin, point)
        rise = geometry.inner(origin, self._correction, step)
        correction = geometry.transporter(origin, point)(self._correction)
        return Evaluation(point, found.cost + rise, found.gradient + correction)


def sampled_iterate(iterate: Iterate, rng: np.random.Generator, size: int) -> Iterate:
    """Return the iterate as one of the model from a new sample."""
    whole = iterate.objective
    sampled = whole.on(batch := whole.draw(rng, size), iterate.point)
    model = _GradientCorrected(batch, iterate.geometry, iterate.evaluation, sampled)
    start = Evaluation(iterate.point, sampled.cost, iterate.gradient)
    return Iterate(Objective(model, whole.region, whole.budget, start), start)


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
        if self._size > _MAX_SHARE * terms:
            return None
        start = sampled_iterate(iterate, self._rng, self._size)
        steps = min(MAX_INNER_STEPS, int(terms / self._size))  # a pass at most
        if (end := minimize(self._inner, start, steps)) is iterate.point:
            return None
        return search(iterate, curve := _jump(iterate, end), iterate.rate(curve))
