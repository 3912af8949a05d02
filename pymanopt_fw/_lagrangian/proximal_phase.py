"""Which penalty takes proximal steps, and when it goes over to the multipliers.

One penalty on the point of a flat space needs no multipliers: subproblems keep it with its
kinks, and take proximal steps. Where those end, it is *handed over*. Its subgradient
becomes its multiplier, which makes that point stationary for a smooth subproblem. The usual
check judges that one.
"""

import math

from .._constraints.interface import Region
from .._corrective.penalized import map_keeps_set, takes_proximal_steps
from .._geometry import Point
from .._solver import Criteria, Outcome
from .functions import Constraints, PenaltyPart
from .terms import cost_and_residual


class ProximalPhase:
    """Follows one run. It does nothing if no penalty fits, or if not `is_allowed`.

    Attributes:
        end: The outcome of the last proximal steps, while their penalty is handed over.
    """

    def __init__(
        self, constraints: Constraints, region: Region, start: Point, is_allowed: bool
    ):
        fitting = (
            each
            for each in constraints.penalties
            if is_allowed
            and each.variable
            and takes_proximal_steps(region.geometry, each.convex, start)
        )
        self._penalty, self._count = next(fitting, None), len(constraints.parts)
        # Under constraints, a lower cost may be due to a greater violation. And steps that
        # were obstructed would be so again.
        self._may_resume = bool(
            self._penalty
            and map_keeps_set(region, self._penalty.convex)
            and not constraints.has_constraints
        )
        self.end: Outcome | None = None

    @property
    def penalty(self) -> PenaltyPart | None:
        """The one that the next subproblem keeps with its kinks."""
        return None if self.end else self._penalty

    @property
    def is_alone(self) -> bool:
        """Whether there is such a penalty and nothing else. No units are needed then."""
        return self.penalty is not None and self._count == 1

    def hand_over(self, outcome: Outcome) -> None:
        self.end = outcome

    def resume(self) -> None:
        self.end = None

    def improved_cost(self, criteria: Criteria) -> float:
        """Return the whole cost below which the steps should resume."""
        if not (self._may_resume and self.end and (iterate := self.end.iterate)):
            return -math.inf
        cost = cost_and_residual(iterate)[0]
        return cost - max(criteria.gap_allowed(cost), iterate.rounding)
