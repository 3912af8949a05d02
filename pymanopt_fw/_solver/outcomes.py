"""The limits of a run, and the three answers that a termination test can give."""

import dataclasses
from typing import NamedTuple

from .._geometry import Point

REASONS = {
    "max_iterations": "max iterations reached",
    "max_time": "max time reached",
    "max_gradient_evaluations": "max gradient evaluations reached",
    "max_cost_evaluations": "max cost evals reached",
    "min_step_size": "min step_size reached",
    "callback": "stopped by the callback",
    "stalled": "no step lowers the cost (rounding, or a gradient that does not match it)",
    "interrupted": "interrupted by the user",
    "unbounded": "the cost seems unbounded below, or to have no minimizer: it kept falling "
    "until the point or the cost left what a double can hold",
}


@dataclasses.dataclass(frozen=True)
class Criteria:
    max_time: float
    max_iterations: float
    min_gradient_norm: float
    min_step_size: float
    max_cost_evaluations: float
    max_gradient_evaluations: float
    min_gap: float
    min_relative_gap: float

    def gap_allowed(self, cost: float) -> float:
        return max(self.min_gap, self.min_relative_gap * abs(cost))


class Continue:
    """Take a step."""


class Restart(NamedTuple):
    """Go on from this point, with no step."""

    point: Point


class Done(NamedTuple):
    """End the run. A status that is not in `REASONS` needs a `detail`."""

    status: str
    detail: str = ""

    @property
    def reason(self) -> str:
        return self.detail or REASONS[self.status]


Outcome = Continue | Restart | Done
