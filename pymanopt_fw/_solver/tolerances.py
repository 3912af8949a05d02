"""The tolerances that the user sets, and what stands in for them at a cost of zero."""

import dataclasses

from .._geometry import Point
from .decisions import Answer, Cause, Continue, Criteria, Proposal, Restart
from .iterate import Iterate
from .objective import LAST_DIGITS
from .protocols import Saved

# A residual this far below its estimated floor cannot be improved.
_BELOW_FLOOR = 0.25
# A cost that was not yet zero must decrease by this factor before it is proposed again.
_RETRY_FACTOR = 10


@dataclasses.dataclass
class Tolerances:
    """Proposes a stop when the gap or the gradient is small.

    Attributes:
        has_slope: Whether each step computes the rate of decrease towards the oracle's
            point. That is a free lower bound on the gap, so it is tested first.
        is_lazy: Whether the gap is expensive. It is then skipped while the cost changes by
            more than the gap's tolerance.
    """

    criteria: Criteria
    has_slope: bool
    is_lazy: bool
    _last_cost: float | None = None

    def proposal(self, iterate: Iterate) -> Proposal | None:
        criteria, evaluation = self.criteria, iterate.evaluation
        if evaluation.residual <= _BELOW_FLOOR * evaluation.residual_floor:
            return Proposal(Cause.SMALL_GRADIENT, "gradient is zero to rounding")
        if iterate.gradient_norm < criteria.min_gradient_norm:
            return Proposal(Cause.SMALL_GRADIENT, "min grad norm reached")
        if not (criteria.min_gap or criteria.min_relative_gap):
            return None
        allowed, is_bounded = criteria.gap_allowed(iterate.cost), iterate.region.is_bounded
        last, self._last_cost = self._last_cost, iterate.cost
        # The cheapest measures come first.
        if (
            (self.is_lazy and last is not None and abs(iterate.cost - last) > allowed)
            or (is_bounded and self.has_slope and iterate.rate(iterate.segment) > allowed)
            or not iterate.rough_gap <= allowed
            or (is_bounded and not iterate.gap <= allowed)
        ):
            return None
        return self._small_gap(allowed, is_bounded)

    def proven(self, iterate: Iterate) -> Proposal | None:
        """Test the gap itself, which the cheaper measures may overstate."""
        allowed = self.criteria.gap_allowed(iterate.cost)
        is_small = allowed and iterate.region.is_bounded and iterate.gap <= allowed
        return self._small_gap(allowed, is_bounded=True) if is_small else None

    def _small_gap(self, allowed: float, is_bounded: bool) -> Proposal:
        criteria = self.criteria
        is_absolute = criteria.min_gap and allowed == criteria.min_gap
        reason = "min gap reached" if is_absolute else "min relative gap reached"
        if not is_bounded:
            reason = "gradient is negligible" + ("" if is_absolute else " beside the cost")
        return Proposal(Cause.SMALL_GAP, reason)


class VanishedCost:
    """Proposes a stop whenever the cost has decreased by 14 digits since the last proposal.

    The check may answer with a level at which to ask again. Or it may send the run to a
    point where the cost is zero, and that point is then proposed at once.
    """

    def __init__(self) -> None:
        self._earlier: Point | None = None
        self._cost = self._level = 0.0  # at that point; and below which to propose again
        self._sent_to: Point | None = None

    def proposal(self, iterate: Iterate) -> Proposal | None:
        is_due, is_below = self._level > 0, -self._level < iterate.cost < self._level
        if is_due and not is_below and iterate.point is not self._sent_to:
            return None
        size, earlier = abs(iterate.cost), self._earlier
        self._earlier, self._cost, self._level = iterate.point, size, LAST_DIGITS * size
        if is_due or iterate.point is self._sent_to:
            return Proposal(Cause.VANISHED_COST, earlier=earlier)
        return None

    def hear(self, answer: Answer) -> None:
        """Take the check's answer to the latest proposal."""
        if isinstance(answer, Restart):
            self._sent_to = answer.point
        elif isinstance(answer, Continue):
            self._level = max(
                self._level, min(answer.ask_below, self._cost / _RETRY_FACTOR)
            )

    def save(self) -> Saved:
        return {"earlier": self._earlier, "cost": self._cost, "level": self._level}

    def restore(self, saved: Saved) -> None:
        self._earlier, self._cost = saved["earlier"], saved["cost"]
        self._level = saved["level"]
