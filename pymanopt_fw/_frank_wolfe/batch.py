"""The gradient of a batch."""

import math
from collections.abc import Callable

import numpy as np

from .. import _arguments
from .._geometry import Point
from .._problems.interface import Evaluation, Terms
from .._solver.iterate import Iterate
from .._solver.objective import Objective
from .full import Estimate, Estimator
from .smoothness import Smoothness

BatchSize = int | Callable[[int], int]

# This many terms measure a change of the gradient. With 16, steps were erratic.
CHANGE_BATCH = 32
# The weight of the latest cosine in the running agreement: a memory of five batches.
_AGREEMENT_RATE = 0.2
# Noise seldom lengthens a gradient or a step by this factor; an outlier does.
JUMP = 4.0


def size_at(name: str, size: BatchSize, iteration: int) -> int:
    if callable(size):
        return _arguments.count(f"{name}({iteration})", size(iteration))
    return size


class BatchGradient(Estimator):
    """SRFW's estimate (Weber and Sra): the mean over a fresh batch.

    Attributes:
        stays_exact: Whether the batches have grown to all terms, so that a line search
            costs nothing.
        trust: The share of the short step that the estimates deserve. Here it is the mean
            cosine between successive ones.
    """

    # Whether the error stays as the iterates settle, so that steps must shrink.
    noise_persists = True

    def __init__(self, objective: Objective, rng: np.random.Generator, size: BatchSize):
        super().__init__(objective)
        self._rng, self._batch_size = rng, size
        self.stays_exact, self.trust = False, 0.0 if self.noise_persists else 1.0
        self.curvature = Smoothness(objective)
        self._latest: tuple[Evaluation, Terms] | None = None
        self._largest_size = 1
        self._length, self._probed_at = math.inf, 0  # the former is the latest ‖g‖/L

    def estimate(self, point: Point, iteration: int) -> Estimate:
        previous, size = self._latest, size_at("batch_size", self._batch_size, iteration)
        found, self.stays_exact = self._fresh(point, size)
        if previous and not self.stays_exact:
            self.trust += _AGREEMENT_RATE * (self._cosine(previous[0], found) - self.trust)
        return found, self.stays_exact

    def _cosine(self, there: Evaluation, here: Evaluation) -> float:
        geometry, point = self.objective.geometry, here.point
        moved = geometry.transporter(there.point, point)(there.gradient)
        first, second = geometry.norm(point, moved), geometry.norm(point, here.gradient)
        if not (first and second):
            return 0.0
        return geometry.inner(point, moved / first, here.gradient) / second

    def closing_estimate(self, point: Point) -> Estimate:
        """An expectation gets one more batch, as large as any so far."""
        if self.objective.is_expectation:
            return self._fresh(point, self._largest_size)
        return super().closing_estimate(point)

    def _fresh(self, point: Point, size: float) -> Estimate:
        objective = self.objective
        if size >= objective.num_terms:
            self._latest = objective.full(point), objective.terms
            return self._latest[0], True
        batch = objective.draw(self._rng, int(size))
        self._latest = objective.on(batch, point), batch
        self._largest_size = max(self._largest_size, int(size))
        return self._latest[0], False

    def damping(self, iteration: int) -> float:
        """Return the share of a step that is best where only noise limits the progress."""
        return 1.0

    def _latest_batch(self) -> Terms:
        return self._latest[1] if self._latest else self.objective.terms

    def smoothness(self, iterate: Iterate, iteration: int) -> float:
        """Probe at the start; and if no pairs come free, whenever the run has doubled.

        A batch whose step would jump may hold an outlier, so it is then probed too.
        """
        known, norm = self.curvature, iterate.gradient_norm
        is_stale = iteration > 2 * self._probed_at + 1
        would_jump = known.value and norm / known.value > JUMP * self._length
        if known.value is None or (self.noise_persists and (is_stale or would_jump)):
            self._probe(iterate)
            self._probed_at = iteration if is_stale else self._probed_at
        self._length = norm / known.value if known.value else math.inf
        return known.value or 0.0

    def _probe(self, iterate: Iterate) -> None:
        assert self._latest is not None
        here, batch = self._latest
        if batch is self.objective.terms:  # a probe must not cost a full pass
            size = min(math.ceil(batch.num_terms / 2), CHANGE_BATCH)
            batch = self.objective.draw(self._rng, size)
        if batch is not self._latest[1] or here.point is not iterate.point:
            here = self.objective.on(batch, iterate.point, with_cost=False)
        self.curvature.probe(iterate, batch, here)
