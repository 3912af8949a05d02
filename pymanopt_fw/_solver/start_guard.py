"""Notice that steps on batches have led to a higher cost than the start had."""

import contextlib

from .._errors import Abort, UndefinedError
from .decisions import Restart
from .iterate import Iterate
from .protocols import Estimator

# A shorter run is a quick look, whose time a second pass could double.
_LONG_RUN = 100


def has_doubled(cost: float, before: float) -> bool:
    """Return whether the cost has risen by over |before|, which noise seldom explains."""
    return cost > before + abs(before)


class StartGuard:
    """Evaluates the start's full cost, if the run began on a batch and may have got worse.

    That takes a pass, so it is done only if the cost seems to have risen, or after a long
    run. The objective then knows the start as a candidate for its best point.

    Attributes:
        is_on: Whether the start's full cost is still unknown, and the run may go back.
    """

    def __init__(self, first: Iterate, may_go_back: bool):
        self._first, self.is_on = first.evaluation, may_go_back and not first.exact
        self._iterations, self._has_seen_exact = 0, False

    def restart(self, iterate: Iterate) -> Restart | None:
        """At the first iterate with a full cost, return a better point if there is one."""
        self._iterations += 1
        if self._has_seen_exact or not iterate.exact:
            return None
        self._has_seen_exact = True
        # The run goes on from here, so even a slight rise is worth undoing.
        self._evaluate_start(iterate, iterate.cost > self._first.cost)
        better = iterate.objective.better_than(iterate.evaluation)
        return Restart(better.point) if better else None

    def compare_with_start(self, final: Iterate) -> None:
        """At the end of a run, evaluate the start if it may be the better answer."""
        self._iterations += 1
        if self.is_on and final.exact:
            self._evaluate_start(final, has_doubled(final.cost, self._first.cost))

    def _evaluate_start(self, iterate: Iterate, has_risen: bool) -> None:
        if has_risen or self._iterations > _LONG_RUN:
            is_far_above = has_doubled(iterate.cost, self._first.cost)
            with contextlib.suppress(Abort, UndefinedError):
                iterate.objective.full(self._first.point, beyond_budget=is_far_above)
                self.is_on = False

    def has_diverged(self, final: Iterate, estimator: Estimator) -> bool:
        """With no full cost, compare the last point with the start on the latest batch."""
        if final.exact or not has_doubled(final.cost, self._first.cost):
            return False
        with contextlib.suppress(UndefinedError):
            return has_doubled(*estimator.latest_costs(final.point, self._first.point))
        return False
