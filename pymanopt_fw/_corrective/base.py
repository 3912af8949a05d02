"""The interface of a corrective model, and the searches that the models share."""

import abc

from .._errors import UndefinedError
from .._geometry import Point, Segment
from .._solver.iterate import Iterate, Step
from .._solver.line_search import backtrack
from .._solver.protocols import Saved

# A model is minimized until this share of its gap, or of its gradient, is left, or
# for this many steps.
FORCING, MAX_INNER_STEPS = 0.03, 30
# A model is doing well if a round of it leaves no more than this share of the gap.
GOOD_PROGRESS = 0.1
# A check that is likely to be in vain is repeated after pauses that grow by this factor.
BACKOFF = 3
# Biggs's correction changes a pair's curvature by at most this factor.
_MAX_CORRECTION = 2.0
# Costs can show a curvature only if it is this many times their rounding.
RESOLVED_CURVATURE = 1e3


class Corrector(abc.ABC):
    """A model of the cost, which learns from the iterates and proposes steps."""

    # Among several, it is judged after this many steps. In fewer, Newton's method often has
    # not yet shown its speed.
    turn = 8

    @abc.abstractmethod
    def step(self, iterate: Iterate) -> Step | None:
        """Return a feasible step that lowers the cost, or None if it finds none."""

    @property
    def is_obstructed(self) -> bool:
        """Whether its latest step failed because it would have left the set."""
        return False

    def save(self, final: Iterate | None) -> Saved:
        """Return what it has learned, at the end of a run; from `final` too, if given."""
        return {}

    def restore(self, saved: Saved) -> None:  # noqa: B027 (one may keep nothing)
        """Take over what an object of the same class has saved, before the first step."""


def minimize(corrector: Corrector, iterate: Iterate, steps: int = MAX_INNER_STEPS) -> Point:
    """Take a corrector's steps on a model of the cost, and return the last point.

    The iterate's objective is that model. The steps end when most of its gap is gone.
    """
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
    """Backtrack from the end of a curve on which the cost decreases at the rate `slope`.

    A slope that is slightly negative is accepted: near a solution on the boundary it is
    all rounding.
    """
    if not slope > -iterate.point_rounding:
        return None
    try:
        found = backtrack(iterate, curve, slope, 1.0, allowance)
    except UndefinedError:  # the Frank-Wolfe step will name a function that is broken
        return None
    return found and found.step


def biggs_factor(start: Iterate, end: Iterate, curvature: float, arriving: float) -> float:
    """Return Biggs's factor for the change y of the gradient over a step s.

    It gives the pair the curvature that the cubic through both costs and slopes has at the
    step's end.

    Args:
        start: Where the step began.
        end: Where it ended.
        curvature: ⟨s, y⟩.
        arriving: ⟨s, g⟩, for the gradient g at the end.
    """
    if not curvature > RESOLVED_CURVATURE * start.rounding:
        return 1.0
    ratio = 6 * (start.cost - end.cost + arriving) / curvature - 2
    return min(max(ratio, 1 / _MAX_CORRECTION), _MAX_CORRECTION)
