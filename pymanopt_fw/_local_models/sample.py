"""A model of a large sum: a small sample of it, corrected to have the full gradient."""

import numpy as np

from .._geometry import Geometry, Point
from .._problems.interface import Evaluation, Terms
from .._solver.iterate import Iterate
from .._solver.objective import Objective

# The sample's share of the terms, and its least size: twenty steps then cost half a pass.
_SHARE, _MIN_SIZE = 0.025, 1000
# Beyond this share, steps on the full sum are cheaper than rounds on the sample.
MAX_SHARE = 0.1


def sample_size(objective: Objective) -> int:
    """Return the first sample's size, or 0 if the sum is too small for it to double."""
    terms = objective.terms
    if not terms.has_batches or terms.has_model or objective.is_expectation:
        return 0
    size = max(int(_SHARE * terms.num_terms), _MIN_SIZE)
    return size if 2 * size <= MAX_SHARE * terms.num_terms else 0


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
