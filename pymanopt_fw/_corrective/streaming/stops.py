"""The stopping rules of a run on an expectation, and of each solve on its model."""

from collections.abc import Callable

from ..._solver import Criteria, Decision, Done, Iterate, Pause, Saved

# A solve only needs to beat the sampling noise, so it ends at this share of its first gap.
_GAP_SHARE = 1e-3
# This larger share will do if the last three steps gave under 1% of the whole decrease.
_LOOSE_GAP_SHARE, _SLOW_STEPS, _SLOW_DECREASE = 0.03, 3, 0.01
# It gives up if the last ten gave under 0.1%, as among the many small kinks that a sample
# of absolute errors has.
_STUCK_STEPS, _STUCK_DECREASE = 10, 1e-3

SOLVED = Pause("the model is minimized")
STUCK = Pause("the model has stopped decreasing")
TOO_FAR = Pause("the point has left the radius")


class _UncheckedStop:
    """The parts of a `Stop` that has no check to ask, and no state to pass on."""

    def __init__(self, criteria: Criteria):
        self.criteria = criteria

    def decide_stall(self, iterate: Iterate) -> Decision:
        return STUCK

    def decide_failed_step(self, iterate: Iterate) -> None:
        return None

    def save(self) -> Saved:
        return {}

    def restore(self, saved: Saved) -> None:
        pass


class StreamingStop(_UncheckedStop):
    """Ends the run when its method says so. No estimate ever counts as converged."""

    def __init__(self, criteria: Criteria, ending: Callable[[], Done | None]):
        super().__init__(criteria)
        self._ending = ending

    def decide(self, iterate: Iterate) -> Done | None:
        return self._ending()


class RoughStop(_UncheckedStop):
    """Pauses when a model is nearly minimized, or the point has left the given radius."""

    def __init__(self, criteria: Criteria, radius: float):
        super().__init__(criteria)
        self._radius = radius
        self._first: Iterate | None = None
        self._costs: list[float] = []

    def decide(self, iterate: Iterate) -> Pause | None:
        first = self._first = self._first or iterate
        if not iterate.geometry.dist(first.point, iterate.point) <= self._radius:
            return TOO_FAR
        self._costs.append(iterate.cost)
        is_slow = self._last_steps_gave_under(_SLOW_STEPS, _SLOW_DECREASE)
        goal = (_LOOSE_GAP_SHARE if is_slow else _GAP_SHARE) * first.rough_gap
        if iterate.rough_gap <= max(goal, iterate.point_rounding):
            return SOLVED
        return STUCK if self._last_steps_gave_under(_STUCK_STEPS, _STUCK_DECREASE) else None

    def _last_steps_gave_under(self, steps: int, share: float) -> bool:
        costs = self._costs
        return max(costs[-steps - 1 :]) - costs[-1] < share * (costs[0] - costs[-1])
