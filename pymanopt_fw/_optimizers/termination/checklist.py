"""The termination tests, in their order."""

from collections.abc import Callable, Iterable

from ..._geometry import Point
from ..._solver.iterate import Iterate
from ..._solver.objective import Objective
from ..._solver.outcomes import Continue, Criteria, Done, Outcome, Restart
from ..updates.frank_wolfe import Update
from .divergence import Divergence
from .rounding import RoundingTests
from .stagnation import Stagnation
from .start_guard import StartGuard
from .tolerances import Tolerances
from .verification import Verifier


def _first(iterate: Iterate, tests: Iterable[Callable[[Iterate], Outcome]]) -> Outcome:
    for test in tests:
        if not isinstance(outcome := test(iterate), Continue):
            return outcome
    return Continue()


class Termination:
    """The first test that does not say `Continue` decides. An estimate never converges."""

    def __init__(
        self,
        objective: Objective,
        criteria: Criteria,
        start: Point,
        update: Update,
        may_go_back: bool,
    ):
        self.start_guard = StartGuard(may_go_back)
        self.criteria, self.verifier = criteria, Verifier(objective, criteria)
        self.divergence = Divergence(objective, start)
        rounding = RoundingTests(objective, criteria, self.verifier, self.divergence)
        # Along a geodesic, the slope of a step is at most the geodesic gap.
        is_geodesic = not (
            update.step_size.use_retraction or objective.terms.convexity == "straight"
        )
        at_limit = self.check_stall if update.gives_up else None
        is_lazy = objective.region.has_expensive_gap and not update.uses_slope
        has_slope = update.uses_slope and is_geodesic
        tolerances = Tolerances(criteria, self.verifier, has_slope, is_lazy)
        self._tests = [
            tolerances.met,
            rounding.cost_has_vanished,
            Stagnation(rounding.gap_is_rounding, at_limit).is_idle,
            self.divergence.is_running_off,
        ]
        self._stall_tests = [
            *[tolerances.met] * is_lazy,
            rounding.gap_is_rounding,
            self.verifier.descent_nearby,
            self.divergence.has_lost_digits,
            lambda iterate: Done("stalled"),
        ]

    def check(self, iterate: Iterate) -> Outcome:
        if isinstance(outcome := self.start_guard.is_above_start(iterate), Restart):
            return outcome
        if not iterate.exact:
            return self.divergence.is_running_off(iterate)
        self.verifier.note(iterate)
        return _first(iterate, self._tests)

    def check_stall(self, iterate: Iterate) -> Outcome:
        """Test an iterate from which no step lowers the cost."""
        return _first(iterate, self._stall_tests)
