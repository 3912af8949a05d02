"""Wrappers that measure how far the paper's estimates can be trusted, for the step rule."""

import abc
import math

import numpy as np

from .._geometry import Point
from .._problems.interface import Evaluation
from .._solver.iterate import Iterate
from .._solver.objective import Objective
from .._solver.protocols import Estimate, Saved
from .estimators import BatchGradient, Draw, batch_mean
from .smoothness import Smoothness

# This many terms measure a change of the gradient. With 16, steps were erratic.
CHANGE_BATCH = 32
# The weight of the latest cosine in the running agreement: a memory of five batches.
_AGREEMENT_RATE = 0.2
# Noise seldom lengthens a gradient or a step by this factor; an outlier does.
JUMP = 4.0


class BatchMonitor(abc.ABC):
    """The `Estimator` that the loop sees, around one of the paper's three for batches.

    Attributes:
        has_variance_reduction: Whether estimates are corrected from an anchor.
        stays_exact: Whether the batches have grown to all terms, so that the evaluations
            of a line search serve the next estimate too.
        trust: The share of the short step that the estimates deserve, up to 1.
        lipschitz: The Lipschitz constant of the gradient, as measured so far.
    """

    is_noisy = True
    has_variance_reduction = uses_all_terms = stays_exact = False

    def __init__(self, objective: Objective, rng: np.random.Generator, trust: float):
        self.objective, self.rng, self.trust = objective, rng, trust
        self.lipschitz = Smoothness(objective)
        self.latest: Draw | None = None
        self._largest_size = 1.0

    @abc.abstractmethod
    def estimate(self, point: Point, iteration: int) -> Estimate: ...

    def record(self, draw: Draw) -> Draw:
        """Keep a draw as the latest, and learn the curvature that it shows."""
        self.latest = draw
        if draw.difference:
            self.lipschitz.note(draw.estimate.point, draw.difference)
        elif not draw.exact:
            self._largest_size = max(self._largest_size, draw.size)
        return draw

    def closing_estimate(self, point: Point) -> Estimate:
        """Evaluate all terms; of an expectation, one more batch as large as any so far."""
        if not self.objective.is_expectation:
            return self.objective.full(point, beyond_budget=True), True
        draw = self.record(batch_mean(self.objective, self.rng, point, self._largest_size))
        return draw.estimate, False

    def latest_costs(self, *points: Point) -> list[float]:
        batch = self.latest.batch if self.latest else self.objective.terms
        return [self.objective.on(batch, each, beyond_budget=True).cost for each in points]

    def start_afresh(self) -> None:  # noqa: B027 (plain batches keep nothing)
        pass

    def damping(self, iteration: int) -> float:
        """Return the share of a step that is best where only noise limits the progress."""
        return 1.0

    def smoothness(self, iterate: Iterate, iteration: int) -> float:
        """Return the Lipschitz constant, and measure it first if it is unknown."""
        if self.lipschitz.value is None:
            self.probe(iterate)
        return self.lipschitz.value or 0.0

    def probe(self, iterate: Iterate) -> None:
        """Measure the Lipschitz constant at an iterate, on the latest batch."""
        assert self.latest is not None
        batch, here = self.latest.batch, self.latest.on_batch
        if batch is self.objective.terms:  # a probe must not cost a full pass
            size = min(math.ceil(batch.num_terms / 2), CHANGE_BATCH)
            batch = self.objective.draw(self.rng, size)
        if batch is not self.latest.batch or here.point is not iterate.point:
            here = self.objective.on(batch, iterate.point, with_cost=False)
        self.lipschitz.probe(iterate, batch, here)

    def save(self) -> Saved:
        return {"trust": self.trust}

    def restore(self, saved: Saved) -> None:
        self.trust = saved["trust"]


class AgreementMonitor(BatchMonitor):
    """Wraps SRFW's estimate. Its trust is the mean cosine between successive gradients."""

    def __init__(self, estimator: BatchGradient):
        super().__init__(estimator.objective, estimator.rng, trust=0.0)
        self._estimator = estimator
        self._step_length, self._probed_at = math.inf, 0  # the former is the latest ‖g‖/L

    def estimate(self, point: Point, iteration: int) -> Estimate:
        previous = self.latest
        draw = self.record(self._estimator.draw(point, iteration))
        self.stays_exact = draw.exact
        if previous and not draw.exact:
            cosine = self._cosine(previous.estimate, draw.estimate)
            self.trust += _AGREEMENT_RATE * (cosine - self.trust)
        return draw.estimate, draw.exact

    def _cosine(self, there: Evaluation, here: Evaluation) -> float:
        geometry, point = self.objective.geometry, here.point
        moved = geometry.transporter(there.point, point)(there.gradient)
        first, second = geometry.norm(point, moved), geometry.norm(point, here.gradient)
        if not (first and second):
            return 0.0
        return geometry.inner(point, moved / first, here.gradient) / second

    def smoothness(self, iterate: Iterate, iteration: int) -> float:
        """Return the Lipschitz constant, which no estimate of SRFW measures in passing.

        So it is probed again whenever the iteration count has doubled. It is also probed if
        the step would be far longer than the last, since the batch may hold an outlier.
        """
        known, norm = self.lipschitz, iterate.gradient_norm
        is_stale = iteration > 2 * self._probed_at + 1
        would_jump = known.value and norm / known.value > JUMP * self._step_length
        if known.value is None or is_stale or would_jump:
            self.probe(iterate)
            self._probed_at = iteration if is_stale else self._probed_at
        self._step_length = norm / known.value if known.value else math.inf
        return known.value or 0.0
