"""Batches can lead above the start, whose full cost a run on them never sees."""

import contextlib

from ..._errors import UndefinedError
from ..._frank_wolfe.full import Estimator, has_doubled
from ..._problems.interface import Evaluation
from ..._solver.decisions import Continue, Outcome, Restart
from ..._solver.iterate import Iterate
from ..._solver.objective import Abort

# A shorter run is a quick look, whose time a second pass could double.
_LONG_RUN = 100


class StartGuard:
    """Spends a pass on the start: after a long run, or if the cost seems to have risen."""

    def __init__(self, is_on: bool):
        self._is_on, self._seen, self._has_seen_exact = is_on, 0, False
        self._first: Evaluation | None = None

    def is_above_start(self, iterate: Iterate, at_end: bool = False) -> Outcome:
        """Test the first exact iterate, and the last."""
        first = self._first = self._first or iterate.evaluation
        self._is_on &= self._seen > 0 or not iterate.exact
        self._seen += 1
        if not (self._is_on and iterate.exact) or (self._has_seen_exact and not at_end):
            return Continue()
        self._has_seen_exact, is_far_above = True, has_doubled(iterate.cost, first.cost)
        # The run goes on from the first, so there even a slight rise is worth undoing.
        is_above = is_far_above or (iterate.cost > first.cost and not at_end)
        if is_above or self._seen > _LONG_RUN:
            with contextlib.suppress(Abort, UndefinedError):
                iterate.objective.full(first.point, beyond_budget=is_far_above)
                self._is_on = False
        better = iterate.objective.better_than(iterate.evaluation)
        return Restart(better.point) if better else Continue()

    def has_diverged(self, iterate: Iterate, estimator: Estimator) -> bool:
        """With no full cost, compare the last point with the start on the latest batch."""
        first = self._first
        if iterate.exact or not (first and has_doubled(iterate.cost, first.cost)):
            return False
        with contextlib.suppress(UndefinedError):
            return has_doubled(*estimator.latest_costs(iterate.point, first.point))
        return False
