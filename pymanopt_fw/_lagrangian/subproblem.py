"""When the minimization of one augmented Lagrangian ends."""

import dataclasses
import time
from collections.abc import Callable

from .._constraints import queries
from .._geometry.sizes import size_of
from .._optimizers.solver import Solver
from .._optimizers.termination.checklist import Termination
from .._solver.decisions import Cause, Continue, Done, Outcome, Proposal
from .._solver.iterate import Iterate
from .accuracy import Accuracy
from .incumbent import Incumbent
from .reporting import LagrangianReporter
from .terms import split
from .units import Units

SOLVED = Done("solved", "the multipliers are due for an update")
UNFINISHED = Done("unfinished", "the subproblem has had its iterations")
RAN_OFF = Done("ran off", "the penalty is too weak to hold the point")
TOO_STIFF = Done("too stiff", "the penalty is far stronger than it need be")
INTERMEDIATE = SOLVED, UNFINISHED, RAN_OFF, TOO_STIFF
_NO_DIGITS = Done("stalled", "a kink or rounding in a constraint hides the cost's slope")

# Measuring the units takes two evaluations, so a long subproblem does it this seldom.
_REVIEW = 30
# A penalty that is this many times too strong slows the steps more than a restart does.
_STIFFNESS = 100


@dataclasses.dataclass
class SubproblemTests:
    """The augmented Lagrangian's own tests, which come before those of its optimizer.

    Attributes:
        units: Those that the penalty was built on.
        units_at: Returns units that hold at an iterate.
    """

    units: Units
    units_at: Callable[[Iterate], Units]
    accuracy: Accuracy
    incumbent: Incumbent
    max_iterations: float
    min_relative_gap: float
    first_length: float

    def __post_init__(self) -> None:
        self._iterations, self._farthest, self._first_cost = 0, 0.0, 0.0
        self._has_passed: bool | None = None  # the latest full test of accuracy

    def before(self, iterate: Iterate) -> Outcome:
        units = self.units
        self.incumbent.note(iterate)
        distance = units.distance(split(iterate)[1].distances)
        self._iterations += 1
        if self._iterations == 1:
            self._farthest, self._first_cost = max(units.length, distance), iterate.cost
            return Continue()
        # A step that raised the cost has overshot, which no stronger penalty would mend.
        is_lured = distance > self._farthest and iterate.cost < self._first_cost
        if is_lured and not self.is_accurate(iterate):
            return RAN_OFF
        if self._iterations % _REVIEW == 0 and self._is_too_stiff(iterate):
            return TOO_STIFF
        if self._iterations > self.max_iterations:
            return UNFINISHED
        # The gradient need be no smaller than what the next multipliers will change in it.
        size = size_of(iterate.geometry, iterate.point)
        enough = units.curvature * min(distance, units.length) * size
        if iterate.rough_gap > max(enough, self.min_relative_gap * abs(iterate.cost)):
            return Continue()
        return Continue() if self.is_accurate(iterate, may_recall=True) else SOLVED

    def after(self, iterate: Iterate, done: Done) -> Done:
        """Vet the optimizer's stop, which speaks of this subproblem alone."""
        if not self.is_accurate(iterate):
            return SOLVED
        if done.status == "converged" and self._is_stationary(iterate):
            return done
        if self._is_too_stiff(iterate):
            return TOO_STIFF
        return _NO_DIGITS if done.status == "converged" else done

    def _is_stationary(self, iterate: Iterate) -> bool:
        """Rounding excuses a gap only within the last half of the cost's own digits.

        A strong penalty magnifies the constraints' rounding until it hides any slope.
        """
        if iterate.rough_gap <= self.min_relative_gap * abs(iterate.cost):
            return True
        units = self.units_at(iterate)
        length = max(units.length, self.first_length)
        slope = iterate.objective.epsilon**0.5 * units.curvature * length
        return (
            max(queries.local_gaps(iterate.region, iterate.point, iterate.gradient))
            <= slope * length
        )

    def _is_too_stiff(self, iterate: Iterate) -> bool:
        old, new = self.units, self.units_at(iterate)
        ratios = old.over_squares(old.curvature) / new.over_squares(new.curvature)
        return bool(ratios.max(initial=0) > _STIFFNESS)

    def is_accurate(self, iterate: Iterate, may_recall: bool = False) -> bool:
        arguments = iterate.point, *split(iterate), self.units, iterate.objective.epsilon
        if not self.accuracy.may_be_met(*arguments):
            return False
        if self._has_passed is None or not may_recall:
            self._has_passed = self.accuracy.is_met(*arguments)
        return self._has_passed


class SubproblemTermination(Termination):
    """It says "converged" only of the whole problem."""

    tests: SubproblemTests

    def check(self, iterate: Iterate) -> Outcome:
        if isinstance(outcome := self.tests.before(iterate), Done):
            return outcome
        return self._vetted(iterate, super().check(iterate))

    def check_stall(self, iterate: Iterate) -> Outcome:
        return self._vetted(iterate, super().check_stall(iterate))

    def examine(self, iterate: Iterate, proposal: Proposal) -> Outcome:
        """While the constraints are not met, a subproblem's stop ends no run."""
        if proposal.cause is Cause.SMALL_GAP and not self.tests.is_accurate(iterate):
            proposal = proposal._replace(is_final=False)
        return super().examine(iterate, proposal)

    def _vetted(self, iterate: Iterate, outcome: Outcome) -> Outcome:
        if isinstance(outcome, Done) and outcome.status in ("converged", "stalled"):
            return self.tests.after(iterate, outcome)
        return outcome


class SubproblemSolver(Solver):
    """Only the subproblem that ends the run gets a final pass."""

    reporter: LagrangianReporter

    def _conclude(self, done: Done) -> Done:
        if done not in INTERMEDIATE:
            return super()._conclude(done)
        if self.reporter.was_stopped:
            return super()._conclude(Done("callback"))
        is_late = time.time() - self.started >= self.termination.criteria.max_time
        return super()._conclude(Done("max_time")) if is_late else done
