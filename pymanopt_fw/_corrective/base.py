"""What the ways of correcting have in common."""

import abc

from .._errors import UndefinedError
from .._geometry import Point, Segment
from .._solver.iterate import Iterate, Step
from .._solver.line_search import backtrack

# A model is minimized until this share of its gap, or of its gradient, is left, or
# for this many steps.
FORCING, MAX_INNER_STEPS = 0.03, 30
# A model is doing well if a round of it leaves no more than this share of the gap.
GOOD_PROGRESS = 0.1
# A check that is likely to be in vain is repeated after pauses that grow by this factor.
BACKOFF = 3


class Corrector(abc.ABC):
    @abc.abstractmethod
    def step(self, iterate: Iterate) -> Step | None:
        """Return a feasible step that lowers the cost, if this way finds one."""


def minimize(corrector: Corrector, iterate: Iterate, steps: int = MAX_INNER_STEPS) -> Point:
    """Lower a model of the cost, from one of the model's iterates."""
    objective, goal = iterate.objective, FORCING * iterate.rough_gap
    for _ in range(steps):
        if not (step := corrector.step(iterate)):
            break
        iterate = Iterate(objective, objective.full(step.point))
        if iterate.rough_gap <= goal:
            break
    return iterate.point


def search(
    iterate: Iterate, curve: Segment, slope: float, allowance: float = 0.0
) -> Step | None:
    """Try the whole curve first. Near a boundary solution its slope is all rounding."""
    if not slope > -iterate.point_rounding:
        return None
    try:
        found = backtrack(iterate, curve, slope, 1.0, allowance)
    except UndefinedError:  # the Frank-Wolfe step will name a function that is broken
        return None
    return found and found.step
