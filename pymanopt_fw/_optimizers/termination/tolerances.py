"""The tolerances that the user sets."""

import dataclasses

from ..._solver.iterate import Iterate
from ..._solver.outcomes import Continue, Criteria, Done, Outcome
from .verification import Verifier

# A residual this far below its estimated floor cannot be improved.
_BELOW_FLOOR = 0.25


@dataclasses.dataclass
class Tolerances:
    """With `has_slope`, each step needs the slope anyway, and it is at most the gap.

    With `is_lazy`, the gap is expensive. It is then not measured while the cost
    still changes by more than the gap may be.
    """

    criteria: Criteria
    verifier: Verifier
    has_slope: bool
    is_lazy: bool
    _last_cost: float | None = None

    def met(self, iterate: Iterate) -> Outcome:
        criteria, evaluation = self.criteria, iterate.evaluation
        if evaluation.residual <= _BELOW_FLOOR * evaluation.residual_floor:
            return Done("converged", "gradient is zero to rounding")
        if iterate.gradient_norm < criteria.min_gradient_norm:
            return Done("converged", "min grad norm reached")
        allowed = criteria.gap_allowed(iterate.cost)
        is_off = not (criteria.min_gap or criteria.min_relative_gap)
        last, self._last_cost = self._last_cost, iterate.cost
        is_moving = self.is_lazy and last is not None and abs(iterate.cost - last) > allowed
        if is_off or is_moving or not self._is_within(iterate, allowed):
            return Continue()
        is_absolute = criteria.min_gap and allowed == criteria.min_gap
        reason = "min gap reached" if is_absolute else "min relative gap reached"
        if not iterate.region.is_bounded:
            reason = "gradient is negligible" + ("" if is_absolute else " beside the cost")
        return self.verifier.confirm(iterate, Done("converged", reason))

    def _is_within(self, iterate: Iterate, allowed: float) -> bool:
        """Take the cheapest measure first."""
        if not iterate.region.is_bounded:
            return iterate.rough_gap <= allowed
        if self.has_slope and iterate.slope > allowed:
            return False
        return iterate.rough_gap <= allowed and iterate.gap <= allowed
