"""`solve`: the loop of every run, and the only owner of its state."""

import contextlib
import dataclasses
import time
from collections.abc import Callable

import numpy as np

from .._errors import Abort, UndefinedError, UserFunctionError
from .._geometry import Point
from .decisions import Decision, Done, Pause, Restart
from .iterate import Iterate, Step
from .line_search import shortened
from .objective import Objective
from .outcome import Outcome, Start, ending_after
from .protocols import Estimate, Learned, Method, Stop
from .reporting import Reporter
from .start_guard import StartGuard

# If a step ends where the cost has no value, it is shortened up to this many times, the
# last to 1e-11 of the first. Then the run goes back, as often, towards the last point at
# which all terms had a value.
_SHORTENINGS = 8
# An estimated cost must exceed a full one by this share to count as worse.
_ESTIMATE_ERROR = 0.02


def solve(
    objective: Objective,
    method: Method,
    stop: Stop,
    start: Start,
    reporter: Reporter | None = None,
) -> Outcome:
    """Minimize an objective, with steps from `method` until `stop` ends the run.

    Iterations, evaluations and time are charged to the objective's budget, so runs that
    share a budget share the limits. A method and a stop serve one run only.

    Raises:
        UserFunctionError: If the start itself has no value. Any later fault of a user's
            function, like Ctrl-C, ends the run with a status.
    """
    return _Run(objective, method, stop, start, reporter).run()


class _Run:
    """The state of one run.

    Attributes:
        point: The next point to evaluate, which `step` led to. At the end it is the answer.
        iterate: The latest point that has an estimate.
    """

    def __init__(
        self,
        objective: Objective,
        method: Method,
        stop: Stop,
        start: Start,
        reporter: Reporter | None,
    ):
        self._objective, self._method, self._stop = objective, method, stop
        self._estimator, self._output = method.estimator, method.output
        self._budget, self._criteria = objective.budget, stop.criteria
        self._start = start
        self._reporter = reporter if reporter and reporter.is_listening else None
        self.point = start.point
        self.iterate: Iterate | None = None
        self.step: Step | None = None
        self._guard: StartGuard | None = None
        self._drawn: Iterate | None = None  # the iterate to return, if it is a random one
        self._last_exact = start.point  # where all terms last had a value
        self._fallen_back_to: Point | None = None
        self._has_diverged = False

    def run(self) -> Outcome:
        ending = self._guarded(self._loop)
        if isinstance(done := ending, Done):
            ending = self._guarded(lambda: self._conclude(done))
        return Outcome(
            ending,
            self.point,
            self.iterate,
            self.step,
            self._learned(ending),
            self._has_diverged,
        )

    def _guarded(self, stage: Callable[[], Done | Pause]) -> Done | Pause:
        """Run a stage, and turn an error that ends it into a status."""
        try:
            return stage()
        except (Abort, KeyboardInterrupt, UserFunctionError) as error:
            if self.iterate is None and isinstance(error, UserFunctionError):
                raise
            has_stepped = self.iterate is not None and self.iterate.point is not self.point
            return ending_after(error, self._budget.iterations + has_stepped)

    # The iterations

    def _loop(self) -> Done | Pause:
        budget, criteria = self._budget, self._criteria
        while budget.iterations < criteria.max_iterations:
            iteration = self._start.iteration + budget.iterations
            iterate = self._evaluate(iteration)
            interruption = self._count(iterate)
            guard = self._guard or self._begin(iterate)
            decision: Decision | None = guard.restart(iterate) if guard.is_on else None
            decision = decision or self._stop.decide(iterate)
            if interruption and not isinstance(decision, Done):
                return interruption
            if decision := decision or self._advance(iterate, iteration):
                if not isinstance(decision, Restart):
                    return decision
                self.point = decision.point
        return Done("max_iterations")

    def _begin(self, first: Iterate) -> StartGuard:
        """Set up what depends on the first iterate."""
        learned = self._start.learned
        if not abs(first.cost - learned.cost) <= first.rounding:
            # A batch's cost differs in any case, so it says nothing against the estimator.
            learned = Learned(learned.model, {} if first.exact else learned.estimator)
        self._method.restore(learned)
        if learned.stop:
            self._stop.restore(learned.stop)
        self._guard = StartGuard(first, self._output.returns_best)
        return self._guard

    def _count(self, iterate: Iterate) -> Done | None:
        """Count and report an iteration. The callback or the clock may end the run."""
        budget, rng = self._budget, self._output.rng
        budget.iterations += 1
        if rng and rng.random() * budget.iterations < 1:  # reservoir sampling
            self._drawn = iterate
        if self._reporter and self._reporter.report(iterate, budget.iterations, self.step):
            return Done("callback")
        is_late = time.time() - budget.started >= self._criteria.max_time
        return Done("max_time") if is_late else None

    def _advance(self, iterate: Iterate, iteration: int) -> Decision | None:
        """Take the method's step. If there is none, return what to do instead."""
        try:
            step = self._method.step(iterate, iteration)
        except (UndefinedError, np.linalg.LinAlgError) as error:
            if done := self._stop.decide_failed_step(iterate):
                return done
            if isinstance(error, UndefinedError):
                raise
            return Done("stalled")
        if step is None:
            return self._stop.decide_stall(iterate)
        self.step, self.point = step, step.point
        is_short = step.fraction < self._criteria.min_step_size
        return Done("min_step_size") if is_short else None

    def _evaluate(self, iteration: int | None) -> Iterate:
        """Estimate at the next point, or at a nearer one if that has no value.

        With no iteration, it is the closing estimate.
        """
        failures, estimator = 0, self._estimator
        while True:
            try:
                if iteration is None:
                    return self._arrive(estimator.closing_estimate(self.point))
                return self._arrive(estimator.estimate(self.point, iteration))
            except UndefinedError:
                failures += 1
                if self.iterate is None or not self._back_off(failures):
                    raise

    def _arrive(self, estimate: Estimate) -> Iterate:
        evaluation, exact = estimate
        self.point = evaluation.point
        self.iterate = Iterate(self._objective, evaluation, exact, self._method.segment)
        if exact:
            self._last_exact = self.point
        return self.iterate

    def _back_off(self, failures: int) -> bool:
        """Replace a next point that has no value; return False if none is left to try."""
        if self.step and failures <= _SHORTENINGS:
            curve, fraction = self.step.curve, shortened(self.step.fraction, failures)
            self.step = Step(curve, fraction, curve.at(fraction))
            self.point = self.step.point
            return True
        # The step's own start may have no value, for terms that its batch left out.
        geometry, safe = self._objective.geometry, self._last_exact
        if self.point is safe or self._fallen_back_to is safe:
            return False
        self._estimator.start_afresh()
        if failures <= 2 * _SHORTENINGS and geometry.has_geodesics(safe):
            self.point = geometry.geodesic(safe, self.point).at(0.5)
        else:
            self.point = self._fallen_back_to = safe
        return True

    # The end of a run

    def _conclude(self, done: Done) -> Done:
        """Choose the point to return, and evaluate it. It may yet prove converged."""
        judged, final_pass = self.iterate, self._output.final_pass
        if done.status == "converged" or (done.status == "interrupted" and not judged):
            return done
        if judged and done.status in ("failed", "interrupted", "unbounded"):
            self._return_to(judged, final_pass and done.status != "interrupted")
            return done
        if self._drawn:
            self.point, self.iterate, self.step = self._drawn.point, self._drawn, None
            judged = self._drawn
        # Even the least budget must give some answer.
        limits = self._budget.lifted() if judged is None else contextlib.nullcontext()
        with contextlib.suppress(Abort), limits:
            if self._needs_closing_estimate():
                self._evaluate(None)
        self._return_to_best(final_pass)
        if not (final := self.iterate):
            return done
        if self._guard and (self._output.returns_best or self._objective.is_expectation):
            self._has_diverged = self._guard.has_diverged(final, self._estimator)
        if final is not judged and final.point is self.point:
            with contextlib.suppress(Abort):  # the budget may not cover a check
                decision = self._stop.decide(final)
                if isinstance(decision, Done) and decision.status == "converged":
                    return decision
        return done

    def _return_to(self, last_good: Iterate, may_evaluate: bool) -> None:
        """End at the last iterate that had a value, or at a better one."""
        self.point = last_good.point
        if may_evaluate and not last_good.exact:
            with contextlib.suppress(UserFunctionError, Abort):
                self._arrive(self._estimator.closing_estimate(self.point))
        self._return_to_best(may_evaluate)

    def _needs_closing_estimate(self) -> bool:
        objective, iterate, latest = self._objective, self.iterate, self._objective.latest
        if iterate is None:
            return True
        if iterate.point is self.point and (iterate.exact or objective.is_expectation):
            return False
        is_known = latest is not None and latest.point is self.point
        return self._output.final_pass or is_known or not objective.terms.has_batches

    def _return_to_best(self, may_evaluate: bool) -> None:
        if self._output.returns_best and (iterate := self.iterate):
            if may_evaluate and self._guard:
                self._guard.compare_with_start(iterate)
            better = self._objective.better_than(iterate.evaluation)
            doubt = 0.0 if iterate.exact else _ESTIMATE_ERROR
            if better and iterate.cost - better.cost > doubt * abs(better.cost):
                self._arrive((better, True))

    def _learned(self, ending: Done | Pause) -> Learned:
        """Collect what a later run should start with.

        A run that a limit cut short passes on everything, and one that finished only its
        model. After a stall or a failure the model may be at fault, so nothing is kept.
        """
        if not (self._guard and (final := self.iterate)):  # no iteration has begun
            return self._start.learned
        if isinstance(ending, Done) and not (
            ending.can_resume or ending.status == "converged"
        ):
            return Learned()
        try:
            learned = self._method.save(final)
        except (np.linalg.LinAlgError, UserFunctionError):  # at a point with no digits left
            return Learned()
        if isinstance(ending, Pause) or not ending.can_resume:
            return Learned(learned.model)
        return dataclasses.replace(learned, stop=self._stop.save(), cost=final.cost)
