"""Notice a cost that has no minimizer."""

from ..._geometry import Point
from ..._geometry.types import largest_entry
from ..iterate import Iterate
from ..objective import Objective
from .outcomes import Continue, Done, Outcome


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

    def has_outgrown(self, iterate: Iterate, noise: float) -> bool:
        """Return whether a run has met rounding only by going so far.

        Down a valley that is oblique to the axes, the last digits of a large point climb
        the walls. The point has then grown by half its digits, and the cost lost them.
        """
        half = iterate.objective.epsilon**0.5
        is_far = half * largest_entry(iterate.point) > self._first_size > 0
        return is_far and noise > half * max(abs(iterate.cost), abs(self._first_cost))

    def has_lost_digits(self, iterate: Iterate) -> Outcome:
        """A step that fails so near the manifold's boundary was on its way there."""
        if self._is_possible and iterate.geometry.has_lost_digits(iterate.point):
            return Done("unbounded")
        return Continue()
