"""Notice a cost that has no minimizer."""

import contextlib

from ..._errors import UndefinedError
from ..._geometry import Point
from ..._geometry.types import largest_entry
from ..._problems.chunks import mapped
from ..._solver.iterate import Iterate
from ..._solver.objective import Objective
from ..._solver.outcomes import Continue, Done, Outcome, Restart


class Divergence:
    def __init__(self, objective: Objective, start: Point):
        may_diverge = objective.terms.is_black_box and not objective.region.is_bounded
        self._is_possible = may_diverge and not objective.geometry.is_extreme(start)
        self._first_size = self._first_cost = 0.0  # of the first iterate that is not zero

    def is_running_off(self, iterate: Iterate) -> Outcome:
        if self._is_possible and not self._first_size:
            self._first_size, self._first_cost = largest_entry(iterate.point), iterate.cost
        if self._is_possible and iterate.geometry.is_extreme(iterate.point):
            return Done("unbounded")
        return Continue()

    def has_outgrown(self, iterate: Iterate, noise: float) -> Outcome:
        """Notice a run that has met rounding only by growing by half its digits.

        Down a valley that is oblique to the axes, the last digits of a large point climb
        the walls. Either they swamp the cost, or the valley can be seen to go on.
        """
        objective, half = iterate.objective, iterate.objective.epsilon**0.5
        if not half * largest_entry(iterate.point) > self._first_size > 0:
            return Continue()
        scale = half * max(abs(iterate.cost), abs(self._first_cost))
        if noise > scale:
            return Done("unbounded")
        doubled = mapped(lambda part: 2 * part, iterate.point)  # which rounds nothing
        if not iterate.geometry.point_fault(doubled) and iterate.region.admits(doubled):
            with contextlib.suppress(UndefinedError):
                if objective.full(doubled).cost < iterate.cost - scale:
                    return Restart(doubled)
        return Continue()

    def has_lost_digits(self, iterate: Iterate) -> Outcome:
        """A step that fails so near the manifold's boundary was on its way there."""
        if self._is_possible and iterate.geometry.has_lost_digits(iterate.point):
            return Done("unbounded")
        return Continue()
