"""Notice that the iterates have stopped improving."""

import math
from collections.abc import Callable

from ..._solver.iterate import Iterate
from ..._solver.outcomes import Continue, Outcome

# While the cost stands still, an iterate is progress if its gap falls to this share.
_PROGRESS = 0.7
# Iterations without progress before rounding is suspected. They double after each test.
_PATIENCE = 6
# And before a run gives up, unless it has an exact Hessian. A cost may just be slow.
_MAX_IDLE = 96


class Stagnation:
    """After idle iterations it asks `when_idle`, and after very many `at_limit`."""

    def __init__(
        self,
        when_idle: Callable[[Iterate], Outcome],
        at_limit: Callable[[Iterate], Outcome] | None,
    ):
        self._when_idle, self._at_limit = when_idle, at_limit
        self._least_cost = self._least_gap = self._least_residual = math.inf
        self._idle, self._patience = 0, _PATIENCE

    def is_idle(self, iterate: Iterate) -> Outcome:
        """Once costs differ only by rounding, the gap or residual must keep falling."""
        residual = iterate.evaluation.residual
        if iterate.cost < self._least_cost - iterate.rounding:
            self._idle, self._least_cost = 0, iterate.cost
        elif residual < _PROGRESS * self._least_residual:
            self._idle, self._least_residual = 0, residual
        elif iterate.rough_gap < _PROGRESS * self._least_gap:
            self._idle, self._least_gap = 0, iterate.rough_gap
        else:
            self._idle += 1
        if self._idle < self._patience:
            return Continue()
        self._patience *= 2
        if self._at_limit and (self._idle >= _MAX_IDLE or iterate.evaluation.model):
            return self._at_limit(iterate)
        return self._when_idle(iterate)
