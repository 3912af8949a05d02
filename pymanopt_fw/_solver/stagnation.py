"""Notice that the iterates have stopped improving."""

import math

from .decisions import Cause, Proposal
from .iterate import Iterate
from .protocols import Saved

# While the cost stands still, an iterate is progress if its gap shrinks to this share.
_PROGRESS = 0.7
# Iterations without progress before rounding is suspected. They double after each test.
_FIRST_IDLE_LIMIT = 6
# A cost may just be slow, so a run gives up only at a test after at least this many. A
# built-in mean has an exact Hessian, and gives up at the first test.
_MAX_IDLE = 96


class Stagnation:
    """Proposes a stop after some iterations without progress.

    With `stops_when_idle`, very many of them count as a step that failed.
    """

    def __init__(self, stops_when_idle: bool):
        self._stops_when_idle = stops_when_idle
        self._least_cost = self._least_gap = self._least_residual = math.inf
        self._idle, self._idle_limit = 0, _FIRST_IDLE_LIMIT

    def proposal(self, iterate: Iterate) -> Proposal | None:
        """Progress is a lower cost or, within its rounding, a smaller gap or residual."""
        residual = iterate.evaluation.residual
        if iterate.cost < self._least_cost - iterate.rounding:
            self._idle, self._least_cost = 0, iterate.cost
        elif residual < _PROGRESS * self._least_residual:
            self._idle, self._least_residual = 0, residual
        elif iterate.rough_gap < _PROGRESS * self._least_gap:
            self._idle, self._least_gap = 0, iterate.rough_gap
        else:
            self._idle += 1
        if self._idle < self._idle_limit:
            return None
        self._idle_limit *= 2
        if self._stops_when_idle and (self._idle >= _MAX_IDLE or iterate.evaluation.model):
            return Proposal(Cause.STUCK)
        return Proposal(Cause.IDLE)

    def save(self) -> Saved:
        least = [self._least_cost, self._least_gap, self._least_residual]
        return {"least": least, "idle": self._idle, "idle_limit": self._idle_limit}

    def restore(self, saved: Saved) -> None:
        self._least_cost, self._least_gap, self._least_residual = saved["least"]
        self._idle, self._idle_limit = saved["idle"], saved["idle_limit"]
