"""When a subproblem ends: for an update of the multipliers, or with the run's answer."""

import dataclasses

from .._constraints import queries
from .._geometry.sizes import size_of
from .._solver import Criteria, Decision, Done, Iterate, Pause, Saved, Stop
from .accuracy import Accuracy
from .funnel import Funnel
from .gauge import UnitsGauge
from .incumbent import Incumbent
from .terms import cost_and_residual
from .units import Units

SOLVED = Pause("the multipliers are due for an update")
UNFINISHED = Pause("the subproblem has had its iterations")
RAN_OFF = Pause("the augmentation is too weak to keep the point near the constraints")
TOO_STIFF = Pause("the augmentation is far stiffer than it need be")
_NO_DIGITS = Done("stalled", "a kink or rounding in a constraint hides the cost's slope")

# Measuring the units takes two evaluations, so a subproblem waits this many iterations.
_REVIEW = 30
# An augmentation that is this many times too stiff slows the steps more than a restart
# does.
_STIFFNESS = 100


@dataclasses.dataclass
class SubproblemTests:
    """The tests that the method of multipliers adds to those of an ordinary run.

    Attributes:
        units: The units that the augmentation was built on.
        gauge: Measures the units anew.
        may_be_rough: Whether it may end as `SOLVED` before it has met the run's tolerance.
        iterations: How many have been taken with these multipliers.
    """

    units: Units
    gauge: UnitsGauge
    accuracy: Accuracy
    incumbent: Incumbent
    funnel: Funnel | None
    criteria: Criteria
    max_iterations: float
    may_be_rough: bool
    iterations: int = 0

    def __post_init__(self) -> None:
        self._was_accurate: bool | None = None  # the latest result of the full test

    def pause(self, iterate: Iterate) -> Pause | None:
        """Return why the subproblem should end here, before the ordinary tests run."""
        units, residual = self.units, cost_and_residual(iterate)[1]
        self.incumbent.note(iterate)
        self.iterations += 1
        has_run_off = self.funnel and self.funnel.has_run_off(iterate, residual.values)
        if has_run_off and not self.is_accurate(iterate):
            return RAN_OFF
        if self.iterations == 1:
            return None
        if self.iterations % _REVIEW == 0 and self._is_too_stiff(iterate):
            return TOO_STIFF
        if self.iterations > self.max_iterations:
            return UNFINISHED
        # Solve only until the gradient is as small as the next update will change it.
        size = size_of(iterate.geometry, iterate.point)
        distance = min(units.distance(residual.distances), units.length)
        enough = units.curvature * distance * size * self.may_be_rough
        if iterate.rough_gap > max(enough, self.criteria.gap_allowed(iterate.cost)):
            return None
        return None if self.is_accurate(iterate, may_recall=True) else SOLVED

    def review(self, iterate: Iterate, done: Done) -> Done | Pause:
        """Return what a subproblem's "converged" or "stalled" means for the whole run."""
        if not self.is_accurate(iterate):
            return SOLVED
        if done.status == "converged" and self._is_stationary(iterate):
            return done
        if self._is_too_stiff(iterate):
            return TOO_STIFF
        return _NO_DIGITS if done.status == "converged" else done

    def review_unbounded(self, iterate: Iterate, done: Done) -> Done | Pause:
        """Return what a subproblem's "unbounded" means for the whole run.

        It stands only at a feasible point, and not if the stiffness is far too high. A tiny
        start leads to that, and the check then mistakes the augmentation's magnified
        rounding for a point that has run off.
        """
        if not self.is_accurate(iterate):
            return RAN_OFF
        return TOO_STIFF if self._is_too_stiff(iterate) else done

    def _is_stationary(self, iterate: Iterate) -> bool:
        """Return whether the gap meets the tolerance, or is below √ε·curvature·length².

        The ordinary check accepts any gap that rounding explains. But a high stiffness
        magnifies the constraints' rounding, until that explains any gradient.
        """
        if iterate.rough_gap <= self.criteria.gap_allowed(iterate.cost):
            return True
        if iterate.gradient_norm < self.criteria.min_gradient_norm:
            return True
        units = self.gauge.at_iterate(iterate)
        length = max(units.length, self.gauge.first.length)
        slope = iterate.objective.epsilon**0.5 * units.curvature * length
        gaps = queries.local_gaps(iterate.region, iterate.point, iterate.gradient)
        return max(gaps) <= slope * length

    def _is_too_stiff(self, iterate: Iterate) -> bool:
        """Return whether the units at this iterate would give a far lower stiffness."""
        ratios = self.units.stiffness_ratios(self.gauge.at_iterate(iterate))
        return bool(ratios.max(initial=0) > _STIFFNESS)

    def is_accurate(self, iterate: Iterate, may_recall: bool = False) -> bool:
        """Return whether the iterate is feasible and complementary.

        The full test evaluates the constraints many times. With `may_recall`, its latest
        result stands for any iterate that passes the quick test.
        """
        if not self.accuracy.may_be_met(iterate, self.units):
            return False
        if self._was_accurate is None or not may_recall:
            self._was_accurate = self.accuracy.is_met(iterate, self.units)
        return self._was_accurate


class SubproblemStop:
    """A `Stop` around an ordinary one, which says "converged" only of the whole problem."""

    def __init__(self, tests: SubproblemTests, ordinary: Stop):
        self._tests, self._ordinary, self.criteria = tests, ordinary, ordinary.criteria

    def decide(self, iterate: Iterate) -> Decision | None:
        return self._tests.pause(iterate) or self._reviewed(
            iterate, self._ordinary.decide(iterate)
        )

    def decide_stall(self, iterate: Iterate) -> Decision | None:
        return self._reviewed(iterate, self._ordinary.decide_stall(iterate))

    def decide_failed_step(self, iterate: Iterate) -> Done | None:
        return self._ordinary.decide_failed_step(iterate)

    def save(self) -> Saved:
        return self._ordinary.save()

    def restore(self, saved: Saved) -> None:
        self._ordinary.restore(saved)

    def _reviewed(self, iterate: Iterate, decision: Decision | None) -> Decision | None:
        if isinstance(decision, Done) and decision.status in ("converged", "stalled"):
            return self._tests.review(iterate, decision)
        return decision
