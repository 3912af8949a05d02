"""The loop that all five optimizers run, and the only owner of a run's state."""

import contextlib
import dataclasses
import functools
import time
from collections.abc import Callable

import numpy as np

from .._errors import UndefinedError, UserFunctionError
from .._frank_wolfe.full import Estimate, Estimator
from .._frank_wolfe.method import Update
from .._geometry import Point
from .._problems.interface import Evaluation
from .._solver.decisions import Continue, Done, Outcome, Restart
from .._solver.iterate import Iterate, Step
from .._solver.line_search import shortened
from .._solver.objective import Abort
from .._solver.reporting import Reporter
from .termination.checklist import Termination

# A point with no value is tried at this many shorter steps, the last 1e-11 of the first.
# Then it is tried as often on the way back to the last point where all terms had one.
_SHORTENINGS = 8
# An estimated cost must exceed a full one by this share to count as worse.
_ESTIMATE_ERROR = 0.02


@dataclasses.dataclass
class Solver:
    """One run.

    Attributes:
        point: The next point to evaluate, which `step` led to; at the end, the answer.
        iterate: The latest point that has an estimate.
        has_bound: Whether `gap` bounds the answer's error, if the cost is convex.
        returns_best: Whether to end at the best point whose full cost was seen.
        output_rng: If given, the run ends at an iterate that it draws uniformly.
    """

    estimator: Estimator
    update: Update
    termination: Termination
    reporter: Reporter
    point: Point
    final_pass: bool
    returns_best: bool
    output_rng: np.random.Generator | None

    def __post_init__(self) -> None:
        self.objective, self.started = self.estimator.objective, time.time()
        self.iterations, self.gap = 0, np.inf
        self.has_bound = self.has_diverged = False
        self.iterate: Iterate | None = None
        self.step: Step | None = None
        self._drawn: Iterate | None = None
        self.start = self._safe = self.point  # at the latter, all terms had a value
        self._fallen_back_to: Point | None = None

    def run(self) -> Done:
        """Raises: UserFunctionError, if the start itself has no value."""
        done = self._guarded(self._loop)
        return self._guarded(lambda: self._conclude(done))

    def _loop(self) -> Done:
        while (k := self.iterations) < self.termination.criteria.max_iterations:
            estimate = functools.partial(self.estimator.estimate, iteration=k)
            iterate = self._evaluate(estimate)
            interruption = self._report(iterate)
            outcome = self.termination.check(iterate)
            if interruption and not isinstance(outcome, Done):
                return interruption
            if isinstance(outcome, Continue):
                outcome = self._advance(iterate, k)
            if isinstance(outcome, Done):
                return outcome
            if isinstance(outcome, Restart):
                self.point = outcome.point
        return Done("max_iterations")

    def _report(self, iterate: Iterate) -> Done | None:
        """Count and show an iteration. The callback or the clock may end the run."""
        self.iterations += 1
        if self.output_rng and self.output_rng.random() * self.iterations < 1:
            self._drawn = iterate
        if self.reporter.report(iterate, self.iterations, self.step):
            return Done("callback")
        is_late = time.time() - self.started >= self.termination.criteria.max_time
        return Done("max_time") if is_late else None

    def _advance(self, iterate: Iterate, iteration: int) -> Outcome:
        try:
            step = self.update.step(iterate, iteration)
        except (UndefinedError, np.linalg.LinAlgError) as error:
            if done := self.termination.check_failed_step(iterate):
                return done
            if isinstance(error, UndefinedError):
                raise
            return Done("stalled")
        if step is None:
            return self.termination.check_stall(iterate)
        self.step, self.point = step, step.point
        is_short = step.fraction < self.termination.criteria.min_step_size
        return Done("min_step_size") if is_short else Continue()

    def _evaluate(self, estimate: Callable[[Point], Estimate]) -> Iterate:
        """Estimate at the next point. If that has no value, the step was too long."""
        failures = 0
        while True:
            try:
                return self._arrive(*estimate(self.point))
            except UndefinedError:
                failures += 1
                if self.iterate is None or not self._back_off(failures):
                    raise

    def _arrive(self, evaluation: Evaluation, exact: bool) -> Iterate:
        aim, self.point = self.update.step_size.segment, evaluation.point
        self.iterate = Iterate(self.objective, evaluation, exact, aim)
        self._safe = self.point if exact else self._safe
        return self.iterate

    def _back_off(self, failures: int) -> bool:
        if self.step and failures <= _SHORTENINGS:
            curve, fraction = self.step.curve, shortened(self.step.fraction, failures)
            self.step = Step(curve, fraction, curve.at(fraction))
            self.point = self.step.point
            return True
        # The last point may itself be at fault, for terms that its batch left out.
        if self.point is self._safe or self._fallen_back_to is self._safe:
            return False
        self.estimator.start_afresh()
        geometry = self.objective.geometry
        if failures <= 2 * _SHORTENINGS and geometry.has_geodesics(self._safe):
            self.point = geometry.geodesic(self._safe, self.point).at(0.5)
        else:
            self.point = self._fallen_back_to = self._safe
        return True

    def _guarded(self, stage: Callable[[], Done]) -> Done:
        """Turn whatever ends a stage into a status."""
        try:
            return stage()
        except Abort as abort:
            return Done(abort.status)
        except KeyboardInterrupt:
            return Done("interrupted")
        except UserFunctionError as error:
            if self.iterate is None:
                raise
            count = self.iterations + (self.iterate.point is not self.point)
            return Done("failed", f"{error} at iteration {count}")

    def _conclude(self, done: Done) -> Done:
        """Choose the point to return, and evaluate it. It may yet prove converged."""
        tested = self.iterate
        if done.status == "converged" or (done.status == "interrupted" and not tested):
            return done
        if tested and done.status in ("failed", "interrupted", "unbounded"):
            self.point = tested.point
            if done.status != "interrupted" and self.final_pass and not tested.exact:
                with contextlib.suppress(UserFunctionError, Abort):
                    self._arrive(*self.estimator.closing_estimate(self.point))
            self._return_to_best(done.status != "interrupted" and self.final_pass)
            return done
        if self._drawn:
            self.point, self.iterate, self.step = self._drawn.point, self._drawn, None
            tested = self._drawn
        if tested is None:  # even the least budget must give some answer
            self.objective.budget.lift()
        with contextlib.suppress(Abort):
            if self._needs_closing_estimate():
                self._evaluate(self.estimator.closing_estimate)
        self._return_to_best(self.final_pass)
        if self.iterate and (self.returns_best or self.objective.is_expectation):
            guard = self.termination.start_guard
            self.has_diverged = guard.has_diverged(self.iterate, self.estimator)
        if self.iterate and self.iterate is not tested and self.iterate.point is self.point:
            with contextlib.suppress(Abort):  # a test that the budget has no room for
                outcome = self.termination.check(self.iterate)
                if isinstance(outcome, Done) and outcome.status == "converged":
                    return outcome
        return done

    def measure_gap(self, done: Done) -> Done:
        """This asks the oracle, which may fail like any function of the user's."""

        def measure() -> Done:
            if iterate := self.iterate:
                self.gap = iterate.gap
                self.has_bound = iterate.certified and iterate.point is self.point
            return done

        return self._guarded(measure)

    def _needs_closing_estimate(self) -> bool:
        objective, iterate, latest = self.objective, self.iterate, self.objective.latest
        if iterate is None:
            return True
        if iterate.point is self.point and (iterate.exact or objective.is_expectation):
            return False
        is_free = latest is not None and latest.point is self.point
        return self.final_pass or is_free or not objective.terms.has_batches

    def _return_to_best(self, may_evaluate: bool) -> None:
        if self.returns_best and (iterate := self.iterate):
            if may_evaluate:
                self.termination.start_guard.is_above_start(iterate, at_end=True)
            better = self.objective.better_than(iterate.evaluation)
            doubt = 0.0 if iterate.exact else _ESTIMATE_ERROR
            if better and iterate.cost - better.cost > doubt * abs(better.cost):
                self._arrive(better, True)
