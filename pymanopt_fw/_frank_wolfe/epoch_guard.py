"""The safeguard around SVR-RFW's and SPIDER's estimates: undo an epoch that did harm."""

import math
from collections.abc import Callable

from .._geometry import Point
from .._problems.interface import Evaluation
from .._solver.protocols import Estimate, Saved
from .._solver.start_guard import has_doubled
from .estimators import Draw, SnapshotGradient, SpiderGradient, batch_mean
from .monitor import JUMP, BatchMonitor

# After an epoch that raised the cost, steps shrink to this share. Two good ones undo that.
_TRUST_LOSS = 0.4


class EpochGuard(BatchMonitor):
    """Compares the cost at the start of each epoch with the earlier ones.

    Args:
        estimator: The paper's estimate.
        damping: Gives the share of the step for each iteration; see `BatchMonitor.damping`.
        may_go_back: Whether an epoch that raised the cost is undone.
        may_use_all_terms: Whether full gradients may replace the batches. They do if, soon
            after such an epoch, the full gradient is far larger than both its estimate and
            the previous one. That shows that batches miss some large terms.
    """

    has_variance_reduction = True

    def __init__(
        self,
        estimator: SnapshotGradient | SpiderGradient,
        damping: Callable[[int], float],
        may_go_back: bool,
        may_use_all_terms: bool,
    ):
        super().__init__(estimator.objective, estimator.rng, trust=1.0)
        self._estimator, self._damping = estimator, damping
        self._may_go_back, self._may_use_all_terms = may_go_back, may_use_all_terms
        self.is_noisy = self.objective.is_expectation
        self._opening: Evaluation | None = None  # where the current epoch began
        self._closing: Evaluation | None = None  # the full one that ended the run
        self._least_cost = self._estimated_norm = math.inf

    def damping(self, iteration: int) -> float:
        return self._damping(iteration)

    def start_afresh(self) -> None:
        self._estimator.restart(None)
        self.trust *= _TRUST_LOSS

    def estimate(self, point: Point, iteration: int) -> Estimate:
        if self.uses_all_terms:
            self.stays_exact = True
            draw = self.record(batch_mean(self.objective, self.rng, point, math.inf))
            return draw.estimate, True
        opens_epoch = self._estimator.opens_epoch(iteration)
        draw = self.record(self._estimator.draw(point, iteration))
        if opens_epoch:
            return self._review_epoch(draw), draw.exact
        self.stays_exact = draw.exact
        if not draw.exact:
            self._estimated_norm = self._norm(draw.estimate)
        return draw.estimate, draw.exact

    def closing_estimate(self, point: Point) -> Estimate:
        found, exact = super().closing_estimate(point)
        self._closing = found if exact else None
        better = self._better_than(self.latest) if self.latest and not exact else None
        return better or found, exact

    def save(self) -> Saved:
        """Judge the unfinished epoch too, or runs shorter than one would never learn."""
        trust, uses_all_terms = self.trust, self.uses_all_terms
        if (closing := self._closing) and self._may_go_back and not uses_all_terms:
            trust = self._trust_after(self.objective.better_than(closing) is not None)
            uses_all_terms = self._shows_missed_terms(closing)
        return {"trust": trust, "uses_all_terms": uses_all_terms}

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        # Only a full cost has shown that the problem is the same.
        if self._may_use_all_terms and self.latest and self.latest.exact:
            self.uses_all_terms = saved["uses_all_terms"]

    def _norm(self, evaluation: Evaluation) -> float:
        return self.objective.geometry.norm(evaluation.point, evaluation.gradient)

    def _shows_missed_terms(self, full: Evaluation) -> bool:
        if not (self._may_use_all_terms and self.trust < 1 and self._opening):
            return False
        return self._norm(full) > JUMP * max(
            self._norm(self._opening), self._estimated_norm
        )

    def _trust_after(self, has_risen: bool) -> float:
        return min(self.trust * _TRUST_LOSS ** (1 if has_risen else -0.5), 1)

    def _review_epoch(self, draw: Draw) -> Evaluation:
        """Judge the last epoch by the draw that opens the next; return its anchor."""
        self.uses_all_terms = draw.exact and self._shows_missed_terms(draw.estimate)
        if draw.exact and (self._estimator.epoch_length == 1 or self.uses_all_terms):
            self.stays_exact = True
        if better := self._better_than(draw):
            self._estimator.restart(better)
            self.lipschitz.forget()  # what was measured far off would freeze the steps
        self._opening = better or draw.estimate
        self._least_cost = min(self._least_cost, self._opening.cost)
        self.trust = self._trust_after(has_risen=better is not None)
        return self._opening

    def _better_than(self, draw: Draw) -> Evaluation | None:
        """Return an earlier point with a lower cost, if there is one to go back to.

        If the cost is only that of a batch, and looks too high, the same batch is evaluated
        where the last epoch began.
        """
        if not (self._may_go_back and self._opening):
            return None
        if draw.exact:
            return self.objective.better_than(draw.estimate)
        if not has_doubled(draw.estimate.cost, self._least_cost):
            return None
        earlier = self.objective.on(draw.batch, self._opening.point)
        return earlier if earlier.cost < draw.on_batch.cost else None
