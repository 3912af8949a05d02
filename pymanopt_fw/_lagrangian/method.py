"""The outer loop of the method of multipliers."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._constraints.interface import is_member
from .._corrective.method import penalized_method
from .._errors import Abort, UserFunctionError
from .._geometry.sizes import size_of
from .._geometry.types import are_equal
from .._hermitian import Array
from .._problems.interface import Evaluation
from .._solver import (
    Criteria,
    Done,
    Iterate,
    Learned,
    Method,
    Objective,
    Outcome,
    Reporter,
    Saved,
    Start,
    ending_after,
    solve,
)
from .._verification import CheckedStop, Origin
from .accuracy import Accuracy
from .answer import Candidates, Choice
from .augmentation import Augmentation
from .certificate import Certificate, Duality
from .functions import Constraints, PenaltyPart
from .funnel import Funnel
from .gauge import UnitsGauge
from .incumbent import Incumbent
from .multipliers import Multipliers
from .proximal_phase import ProximalPhase
from .restoration import Restoration
from .subproblem import RAN_OFF, SOLVED, TOO_STIFF, SubproblemStop, SubproblemTests
from .terms import AugmentedTerms, ProximalTerms, cost_and_residual

# With noisy gradients a subproblem gets this many iterations, to settle across the
# constraints, plus this share of all so far, so that ever more noise is averaged out.
_NOISY_ITERATIONS, _NOISY_SHARE = 30, 0.25
# The search for a feasible answer may go on for this share of `max_time`.
_OVERTIME = 0.1


class InnerOptimizer(NamedTuple):
    """How subproblems are solved.

    Attributes:
        max_iterations: For one subproblem.
        may_go_back: Whether a run may be sent back to an earlier point.
        may_take_proximal_steps: Whether those may replace the optimizer's own.
    """

    new_method: Callable[[Objective], Method]
    max_iterations: float
    may_go_back: bool
    use_retraction: bool
    may_take_proximal_steps: bool


class LagrangianOutcome(NamedTuple):
    """The end of a run.

    Attributes:
        outcome: That of the last subproblem, but with the run's ending and answer.
        worst: Words for the entry that is farthest outside its bounds, if any is outside.
        saved: What a later run needs to go on, beside `outcome.learned`.
    """

    outcome: Outcome
    answer: Choice
    multipliers: Array
    worst: str | None
    certificate: Certificate
    saved: Saved | None


class MultiplierMethod:
    """One run: solve a subproblem, update the multipliers, and repeat.

    Args:
        plain: The plain cost on its set. All subproblems share its budget.
        constraints: The functions and their bounds.
        inner: Gives the method for each subproblem.
        criteria: The limits of the whole run, and the gap that it must reach.
        tolerance: The relative accuracy to which the constraints must be met.
        start: Where the first subproblem starts.
        saved: The field `saved` of an earlier `LagrangianOutcome`, to go on from.
        reporter: Shows the iterations of all subproblems.
    """

    def __init__(
        self,
        plain: Objective,
        constraints: Constraints,
        inner: InnerOptimizer,
        criteria: Criteria,
        tolerance: float,
        start: Start,
        saved: Saved | None,
        reporter: Reporter,
    ):
        self._plain, self._constraints, self._inner = plain, constraints, inner
        self._criteria, self._tolerance, self._reporter = criteria, tolerance, reporter
        if saved and saved["shapes"] != constraints.shapes:  # they are other constraints
            saved, start = None, dataclasses.replace(start, learned=Learned())
        self._start, self._saved = start, saved
        self._point, self._learned = start.point, start.learned  # for the next subproblem
        self._outcome: Outcome | None = None  # of the subproblem with the answer so far
        self._iterations_spent = 0  # on the current multipliers, by an earlier run
        self._rng = np.random.default_rng(0)
        self._origin = Origin(start.point, inner.may_go_back)
        # The distance from here is one of the lengths by which feasibility is judged.
        self._first_point = saved["first_point"] if saved else start.point
        self._accuracy = Accuracy(
            constraints, plain.region, tolerance, criteria.min_gap, self._first_point
        )
        self._gauge = UnitsGauge(plain, constraints, self._rng)
        self._multipliers = Multipliers(len(constraints.lower))
        self._duality = Duality(plain, constraints, criteria)
        self._incumbent = Incumbent(constraints)
        self._proximal = ProximalPhase(
            constraints,
            plain.geometry,
            start.point,
            inner.may_take_proximal_steps and not plain.is_expectation,
        )

    def run(self) -> LagrangianOutcome:
        """Iterate until the run ends.

        Raises:
            UserFunctionError: If the start itself has no value.
        """
        try:
            self._begin()
            while not (done := self._iterate()):
                pass
        except (Abort, KeyboardInterrupt, UserFunctionError) as error:
            if self._outcome is None and isinstance(error, UserFunctionError):
                raise
            done = ending_after(error, self._plain.budget.iterations)
        return self._conclude(done)

    def _begin(self) -> None:
        """Measure the units, and take over what an earlier run has saved."""
        saved = self._saved or {}
        if last := saved.get("last_iterate"):  # the earlier answer was another point
            is_same = are_equal(self._point, last["answer"])
            if is_same and is_member(self._plain.region, last["point"]):
                self._point = last["point"]
        if self._proximal.is_alone:
            return
        self._units = self._gauge.at(self._point)
        if not saved.get("units"):
            return
        if self._has_moved_far(saved["solution_multipliers"]):
            self._learned = Learned()
            return
        if self._constraints.penalties and saved["solution_multipliers"] is not None:
            # The weights have most likely changed, and the last strength would be too
            # great.
            self._multipliers.take(slice(None), saved["solution_multipliers"])
            self._learned = self._learned if self._proximal.penalty else Learned()
            return
        self._multipliers.restore(saved["multipliers"])
        self._iterations_spent = saved["iterations_spent"]
        if units := self._gauge.restored(saved["units"]):
            self._units = units
        else:  # the stiffness changes, and so does the curvature
            self._learned = Learned()

    def _has_moved_far(self, multipliers: Array | None) -> bool:
        """Return whether bounds that an earlier solution lay on are now far from it.

        Its multipliers and curvature then slow the run down.
        """
        if multipliers is None:
            return False
        constraints = self._constraints
        is_active = (multipliers != 0) & ~constraints.is_penalized
        bounds = np.where(multipliers > 0, constraints.upper, constraints.lower)
        moves = np.where(is_active, bounds - constraints.values(self._point), 0.0)
        return not self._units.distance(moves) <= size_of(self._plain.geometry, self._point)

    def _iterate(self) -> Done | None:
        """Solve a subproblem, and prepare the next; or return why the run ends.

        The ending decides what the next one gets:
        - `SOLVED` or `UNFINISHED`: new multipliers, and the same model.
        - `RAN_OFF`: the same start, and a greater strength.
        - `TOO_STIFF`: new units, which give a lower stiffness.
        - Proximal steps that are `Done`, and not at a limit: their penalty's multipliers.
        - A doubtful `Done`, once in a run: the first strength, and a full solution.
        """
        before = self._plain.budget.iterations
        outcome, tests = self._solve_subproblem(self._criteria)
        ending, iterate = outcome.ending, outcome.iterate
        if iterate is None:
            return outcome.done
        if tests and isinstance(ending, Done) and ending.status == "unbounded":
            ending = tests.review_unbounded(iterate, ending)
        if not (ending is RAN_OFF and self._outcome):
            self._outcome = outcome
        self._duality.note(iterate)
        if isinstance(ending, Done):
            self._iterations_spent += self._plain.budget.iterations - before
            penalty = self._proximal.penalty
            if penalty and ending.status in ("converged", "stalled", "unbounded"):
                self._hand_over(penalty, outcome, iterate)
                return None
            if not (self._is_doubtful(ending, iterate) and self._multipliers.relax()):
                return ending
        self._iterations_spent, self._learned = 0, Learned()
        if ending is RAN_OFF:
            self._multipliers.boost()
            return self._test_progress()
        self._move_to(iterate)
        if ending is TOO_STIFF:
            return None
        self._learned, residual = outcome.learned, cost_and_residual(iterate)[1]
        self._multipliers.update(residual, self._units, ending is SOLVED)
        return self._test_progress()

    def _is_doubtful(self, done: Done, iterate: Iterate) -> bool:
        """Return whether a high stiffness may have caused this ending.

        It slows the steps until they stall. It also makes a penalty's smoothed kinks so
        sharp that they hide a descent from the check, and magnifies the rounding that
        excuses a gap.
        """
        if done.status == "converged" and self._constraints.penalties:
            return iterate.rough_gap > self._criteria.gap_allowed(iterate.cost)
        return done.status == "stalled"

    def _move_to(self, iterate: Iterate) -> None:
        before = self._units if self._gauge.has_measured else None
        self._point, self._units = iterate.point, self._gauge.at_iterate(iterate)
        if before:
            self._multipliers.undo_boost(self._units.stiffness_ratios(before))

    def _hand_over(self, penalty: PenaltyPart, outcome: Outcome, iterate: Iterate) -> None:
        self._proximal.hand_over(outcome.learned)
        self._learned, self._iterations_spent = Learned(), 0
        self._multipliers.take(penalty.part, cost_and_residual(iterate)[1].multipliers)
        self._incumbent.note(iterate)
        # With another stiffness, the other entries would no longer leave the point
        # stationary.
        if self._gauge.has_measured:
            self._point = iterate.point
        else:
            self._move_to(iterate)

    def _new_terms(self) -> tuple[AugmentedTerms, Funnel | None]:
        constraints, plain, multipliers = self._constraints, self._plain, self._multipliers
        funnel = None
        if self._proximal.is_alone:
            ones = np.ones(len(constraints.lower))
            augmentation = Augmentation(
                constraints, 0 * ones, ones, 1.0, self._proximal.penalty
            )
        else:
            augmentation = multipliers.augmentation(
                constraints, self._units, self._proximal.penalty
            )
        if constraints.has_constraints:
            funnel = Funnel(constraints, plain.geometry, self._units, multipliers.strength)
        kind = ProximalTerms if self._proximal.penalty else AugmentedTerms
        return kind(plain.terms, augmentation, funnel), funnel

    def _solve_subproblem(
        self, criteria: Criteria
    ) -> tuple[Outcome, SubproblemTests | None]:
        plain, kinked = self._plain, self._proximal.penalty
        terms, funnel = self._new_terms()
        known = self._known_start(terms)
        objective = Objective(terms, plain.region, plain.budget, known)
        start = Start(
            known.point if known else self._point, self._learned, self._start.iteration
        )
        method: Method = (
            penalized_method(objective, kinked.convex)
            if kinked
            else self._inner.new_method(objective)
        )
        tests = None
        if not self._proximal.is_alone:
            tests = SubproblemTests(
                self._units,
                self._gauge,
                self._accuracy,
                self._incumbent,
                funnel,
                criteria,
                max_iterations=self._iteration_limit(method),
                may_be_rough=not self._multipliers.has_relaxed,
                iterations=self._iterations_spent,
            )
        is_final = tests.is_accurate if tests else None
        ordinary = CheckedStop(
            objective, criteria, self._origin, method, is_final, is_smooth=not kinked
        )
        stop = SubproblemStop(tests, ordinary) if tests else ordinary
        return solve(objective, method, stop, start, self._reporter), tests

    def _iteration_limit(self, method: Method) -> float:
        """Return a subproblem's limit. With noisy gradients none would ever look solved."""
        if not method.estimator.is_noisy:
            return self._inner.max_iterations
        so_far = self._start.iteration + self._plain.budget.iterations
        so_far -= self._iterations_spent
        return min(self._inner.max_iterations, _NOISY_ITERATIONS + _NOISY_SHARE * so_far)

    def _known_start(self, terms: AugmentedTerms) -> Evaluation | None:
        """Return the evaluation at a subproblem's start, if the plain cost is known there.

        The start is the incumbent if the current point's augmented cost is above its cost.
        """
        incumbent, plain = self._incumbent.evaluation, self._gauge.known_at(self._point)
        if not (plain or incumbent):
            return None
        start = terms.added_to(plain or self._plain.full(self._point))
        rounding = self._plain.cost_rounding(start)
        if incumbent and self._incumbent.cost < start.cost - rounding:
            return terms.added_to(incumbent)
        return start

    def _test_progress(self) -> Done | None:
        """Return an ending if the violation has stopped decreasing, and cannot decrease."""
        if self._multipliers.is_too_strong:
            return Done(
                "stalled", "the multipliers do not settle, as at a kink of a function"
            )
        if not self._constraints.has_constraints:
            return None
        excess = self._constraints.excess(self._constraints.values(self._point))
        if not self._multipliers.has_stagnated(self._gauge.first.distance(excess)):
            return None
        # Below half of the digits, a violation may be the functions' own rounding.
        share = max(self._tolerance, self._plain.epsilon**0.5)
        is_slight = self._units.distance(excess) <= share * self._units.length
        return None if is_slight else self._restore_feasibility()

    def _restore_feasibility(self) -> Done | None:
        """Minimize the violation alone. Go on from a better point, or end "infeasible"."""
        incumbent, restoration = self._incumbent.evaluation, self._restoration(0.0)
        earlier = incumbent.point if incumbent else self._start.point
        if not (found := restoration.run(self._point, earlier, self._rng)):
            return None
        self._point, self._learned = found.point, Learned()
        if found.has_escaped:
            self._multipliers.reset()
            self._units = self._gauge.at(self._point)
            return None
        no_steps = dataclasses.replace(self._criteria, max_iterations=0)
        self._outcome = self._solve_subproblem(no_steps)[0]  # to evaluate the cost there
        worst = self._worst(self._constraints.values(self._point))
        reason = f"the constraints seem impossible to meet: at the nearest point, {worst}"
        return Done("infeasible", reason)

    def _restoration(self, overtime: float) -> Restoration:
        plain, seconds = self._plain, self._criteria.max_time
        deadline = plain.budget.started + (1 + overtime) * seconds
        return Restoration(
            self._constraints, plain.region, self._gauge.first.slopes, deadline
        )

    def _worst(self, values: Array) -> str | None:
        """Describe the entry that is farthest outside its bounds, if any is outside."""
        if not (excess := self._constraints.excess(values)).any():
            return None
        slopes = self._gauge.first.slopes if self._gauge.has_measured else 1.0
        entry = np.argmax(np.abs(excess) / slopes)
        return self._constraints.describe(int(entry), values)

    def _conclude(self, done: Done) -> LagrangianOutcome:
        outcome, certificate = self._outcome, Certificate()
        if not (outcome and outcome.iterate):  # interrupted before the first evaluation
            outcome = Outcome(done, self._point, None, None, self._start.learned)
            values = self._constraints.values(self._point)
            answer = Choice(self._point, np.inf, values, False)
            return LagrangianOutcome(
                outcome, answer, 0 * values, self._worst(values), certificate, self._saved
            )
        final, outcome = outcome.iterate, dataclasses.replace(outcome, ending=done)
        answer = Candidates(
            self._plain,
            self._constraints,
            self._accuracy,
            self._incumbent.evaluation,
            self._start.point,
            self._restoration(_OVERTIME) if self._gauge.has_measured else None,
        ).best(final, done)
        if done.status != "infeasible":
            outcome = outcome.with_gap()
            certificate = self._duality.certificate(outcome, answer)
        # A later run begins with proximal steps again, so it needs their model.
        learned = self._proximal.learned or outcome.learned
        return LagrangianOutcome(
            dataclasses.replace(outcome, point=answer.point, learned=learned),
            answer,
            cost_and_residual(final)[1].multipliers,
            self._worst(answer.values),
            certificate,
            self._save(done, final, answer),
        )

    def _save(self, done: Done, final: Iterate, answer: Choice) -> Saved | None:
        """Return the state, unless the run went wrong: its stiffness may then be huge."""
        if not (done.can_resume or done.status == "converged"):
            return None
        solution = None if done.can_resume else cost_and_residual(final)[1].multipliers
        last = None
        if done.can_resume and answer.point is not final.point:
            last = {"point": final.point, "answer": answer.point}
        return {
            "solution_multipliers": solution,
            "shapes": self._constraints.shapes,
            "first_point": self._first_point,
            "last_iterate": last,
            "multipliers": self._multipliers.save(solution),
            "units": self._gauge.save(self._units) if self._gauge.has_measured else None,
            "iterations_spent": self._iterations_spent * done.can_resume,
        }
