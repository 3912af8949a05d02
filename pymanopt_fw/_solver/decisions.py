"""The limits of a run, the proposals to stop it, and the answers to those."""

import dataclasses
import enum
import math
from typing import NamedTuple

from .._geometry import Point

REASONS = {
    "max_iterations": "max iterations reached",
    "max_time": "max time reached",
    "max_gradient_evaluations": "max gradient evaluations reached",
    "max_cost_evaluations": "max cost evals reached",
    "max_samples": "max samples reached",
    "min_expected_error": "min expected error reached",
    "end_of_data": "end of the data reached",
    "min_step_size": "min step_size reached",
    "callback": "stopped by the callback",
    "stalled": "no step lowers the cost (rounding, a gradient that does not match it, or a "
    "kink such as that of abs or max, which belongs in a penalty such as NormPenalty)",
    "interrupted": "interrupted by the user",
    "unbounded": "the cost seems unbounded below, or to have no minimizer: it kept falling "
    "until the point or the cost outgrew the range or the digits of a double",
}


@dataclasses.dataclass(frozen=True)
class Criteria:
    """The limits and tolerances of a run, named as the optimizers' arguments are."""

    max_time: float = math.inf
    max_iterations: float = math.inf
    min_gradient_norm: float = 0.0
    min_step_size: float = 0.0
    max_cost_evaluations: float = math.inf
    max_gradient_evaluations: float = math.inf
    min_gap: float = 0.0
    min_relative_gap: float = 0.0
    max_samples: float = math.inf
    min_expected_error: float = 0.0

    def gap_allowed(self, cost: float) -> float:
        relative = self.min_relative_gap * abs(cost)
        return relative if relative > self.min_gap else self.min_gap


class Cause(enum.Enum):
    """Why a stop is proposed."""

    SMALL_GAP = enum.auto()
    SMALL_GRADIENT = enum.auto()
    VANISHED_COST = enum.auto()
    IDLE = enum.auto()  # the iterates have stopped improving, but the method can go on
    STUCK = enum.auto()  # it cannot
    RUNAWAY = enum.auto()  # the point is leaving what a double can hold


class Proposal(NamedTuple):
    """A request to stop.

    Attributes:
        reason: For a tolerance, the words to stop with.
        earlier: For a cost that has vanished, an iterate from before it did.
        is_final: False in a subproblem that does not end the run. Only stationarity is
            then checked.
    """

    cause: Cause
    reason: str = ""
    earlier: Point | None = None
    is_final: bool = True


class Continue(NamedTuple):
    """Reject the proposal. A vanished cost is proposed again once under `ask_below`."""

    ask_below: float = 0.0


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

    @property
    def can_resume(self) -> bool:
        """Whether a limit, Ctrl-C or the end of a stream ended a run that could go on."""
        return self.status.startswith(("max_", "min_", "callback", "interrupted", "end_"))

    @property
    def allows_evaluations(self) -> bool:
        """Whether the cost and the constraints' functions may still be called."""
        return self.status not in ("interrupted", "failed")


RANDOM = Done(
    "stalled",
    "the cost or its gradient is random: two calls at one point gave different values. For "
    "mini-batches or noise, use a StochasticProblem or a FiniteSumProblem",
)


class Pause(NamedTuple):
    """Return at once, with no final pass, to a caller that will call `solve` again.

    The reason tells one pause from another.
    """

    reason: str


# What the check says of a proposal, and what a `Stop` tells the loop.
Answer = Continue | Restart | Done
Decision = Restart | Done | Pause
