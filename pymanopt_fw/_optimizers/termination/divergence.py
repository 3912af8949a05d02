"""Notice a cost that has no minimizer."""

from ..._geometry import Point
from ..iterate import Iterate
from ..objective import Objective
from .outcomes import Continue, Done, Outcome


class Divergence:
    def __init__(self, objective: Objective, start: Point):
        may_diverge = objective.terms.is_black_box and not objective.region.is_bounded
        self._is_possible = may_diverge and not objective.geometry.is_extreme(start)

    def is_running_off(self, iterate: Iterate) -> Outcome:
        if self._is_possible and iterate.geometry.is_extreme(iterate.point):
            return Done("unbounded")
        return Continue()

    def has_lost_digits(self, iterate: Iterate) -> Outcome:
        """A step that fails so near the manifold's boundary was on its way there."""
        if self._is_possible and iterate.geometry.has_lost_digits(iterate.point):
            return Done("unbounded")
        return Continue()
