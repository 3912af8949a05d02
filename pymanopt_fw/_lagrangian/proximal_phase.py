"""Which penalty takes proximal steps, and until when.

One penalty on the point of a flat space needs no multipliers: subproblems keep it with its
kinks, and take proximal steps. Where those end, it is *handed over* for the rest of the
run. Its subgradient becomes its multiplier, which makes that point stationary for a smooth
subproblem. The usual check judges that one.
"""

from .._corrective.penalized import takes_proximal_steps
from .._geometry import Geometry, Point
from .._solver import Learned
from .functions import Constraints


class ProximalPhase:
    """Follows one run.

    Attributes:
        penalty: The one that subproblems keep with its kinks. It is None if none fits, if
            not `is_allowed`, and after the hand-over.
        learned: The model of the proximal steps, once they have ended.
    """

    def __init__(
        self, constraints: Constraints, geometry: Geometry, start: Point, is_allowed: bool
    ):
        fitting = (
            each
            for each in constraints.penalties
            if is_allowed
            and each.variable
            and takes_proximal_steps(geometry, each.convex, start)
        )
        self.penalty, self._count = next(fitting, None), len(constraints.parts)
        self.learned: Learned | None = None

    @property
    def is_alone(self) -> bool:
        """Whether there is such a penalty and nothing else. No units are needed then."""
        return self.penalty is not None and self._count == 1

    def hand_over(self, learned: Learned) -> None:
        self.penalty, self.learned = None, learned
