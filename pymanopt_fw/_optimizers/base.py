"""The options and the set-up that the five optimizers share."""

import contextlib
import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np
from pymanopt import Problem
from pymanopt.optimizers.optimizer import OptimizerResult

from .. import _arguments
from .._constraints.base import ConstraintSet
from .._constraints.binding import region_of
from .._constraints.interface import Region
from .._corrective.streaming.method import StreamingMethod
from .._frank_wolfe.algorithms import Steps, frank_wolfe
from .._frank_wolfe.estimators import BatchSize, FullGradient
from .._frank_wolfe.method import FrankWolfeMethod, Gradients
from .._frank_wolfe.rules import AdaptiveStep, StepRule, as_step_rule
from .._geometry import Point
from .._lagrangian.method import InnerOptimizer
from .._penalties.penalty import Penalty, penalties_in
from .._problems.interface import Terms
from .._problems.sampled import terms_of
from .._solver import Budget, Criteria, Method, Objective, Outcome, Reporter, Start, solve
from .._solver.protocols import Output
from .._solver.reporting import Callback
from .._solver.start import from_a_start, starting_point
from .._verification import CheckedStop, Origin
from . import resuming
from .options import OptimizerWithOptions, Options, check_callback, limit, options_of
from .result import (
    GAVE_UP,
    NO_BETTER,
    NO_SET,
    WAS_MOVED,
    FrankWolfeResult,
    common_fields,
    disorder_remark,
    failure_remark,
)
from .running import check_curves, constraint_for, is_no_set, running, warn_about


class _Default(int):
    """A default value, which can be told from the same number given by the user."""


_DEFAULT_ITERATIONS = _Default(1000)


class FrankWolfeOptimizer(OptimizerWithOptions):
    """The base class of the five. A subclass chooses the estimator and the method."""

    _random_iterate = _takes_penalties = False
    _batch_size: BatchSize | None = None
    penalties: Sequence[Penalty] = ()  # for an optimizer that an earlier version pickled

    def __init__(
        self,
        constraint: ConstraintSet | None = None,
        *,
        penalty: Penalty | Iterable[Penalty] | None = None,
        step_size: StepRule | float | None = None,
        pairwise: bool = False,
        min_gap: float = 0.0,
        min_relative_gap: float | None = None,
        max_gradient_evaluations: float | None = None,
        callback: Callback | None = None,
        final_pass: bool = True,
        use_retraction: bool = False,
        progress_bar: bool = False,
        max_time: float = 1000,
        max_iterations: float = _DEFAULT_ITERATIONS,
        min_gradient_norm: float = 0.0,
        min_step_size: float = 0.0,
        max_cost_evaluations: float | None = None,
        verbosity: int = 2,
        log_verbosity: int = 0,
    ):
        check_callback(callback)
        self.penalties = penalties_in(penalty)
        if isinstance(constraint, Penalty) or (
            self.penalties and not self._takes_penalties
        ):
            raise TypeError(self._how_to_pass_a_penalty())
        self._has_default_gap = min_relative_gap is None and not min_gap
        self._has_default_iterations = max_iterations is _DEFAULT_ITERATIONS
        criteria = Criteria(
            limit("max_time", max_time),
            limit("max_iterations", max_iterations),
            _arguments.number("min_gradient_norm", min_gradient_norm),
            _arguments.number("min_step_size", min_step_size),
            limit("max_cost_evaluations", max_cost_evaluations),
            limit("max_gradient_evaluations", max_gradient_evaluations),
            _arguments.number("min_gap", min_gap),
            _arguments.number("min_relative_gap", min_relative_gap or 0.0),
        )
        super().__init__(
            max_time=criteria.max_time,
            max_iterations=criteria.max_iterations,
            min_gradient_norm=criteria.min_gradient_norm,
            min_step_size=criteria.min_step_size,
            max_cost_evaluations=criteria.max_cost_evaluations,
            verbosity=_arguments.count("verbosity", verbosity, 0),
            log_verbosity=_arguments.count("log_verbosity", log_verbosity, 0),
        )
        self.constraint = constraint
        self._options = Options(criteria, callback, progress_bar)
        self._steps = Steps(as_step_rule(step_size), pairwise, use_retraction)
        self._final_pass = final_pass

    def _how_to_pass_a_penalty(self) -> str:
        if self._takes_penalties:
            return f"constraint must be a set. Pass a penalty by name: {self}(penalty=...)."
        return (
            f"{self} takes a penalty only through the method of multipliers: run "
            f"AugmentedLagrangian([penalty], {self}(...)), or "
            "CorrectiveFrankWolfe(penalty=...)."
        )

    def _default_options(self) -> Options:
        return self._options

    def _limit_samples(self, max_samples: float | None) -> None:
        """Take the argument of that name, which only some subclasses have."""
        if max_samples not in (None, np.inf):
            samples = _arguments.count("max_samples", max_samples)
            criteria = dataclasses.replace(self._options.criteria, max_samples=samples)
            self._options = dataclasses.replace(self._options, criteria=criteria)

    def _criteria(self, given: Criteria, terms: Terms, region: Region) -> Criteria:
        """Return a run's criteria, with the defaults that depend on the problem."""
        if self._has_default_gap:
            given = dataclasses.replace(given, min_relative_gap=self._relative_gap(region))
        runs_out = terms.stream and (terms.stream.has_end or given.max_samples < np.inf)
        if runs_out and self._has_default_iterations:
            given = dataclasses.replace(given, max_iterations=np.inf)
        return given

    @property
    def _may_go_back(self) -> bool:
        """Whether a run may return to an earlier point: not if the user fixed its steps."""
        return isinstance(self._steps.rule, AdaptiveStep) and not self._random_iterate

    def _relative_gap(self, region: Region) -> float:
        # The error of a plain step decreases as 1/k, so more digits would take too long.
        return 1e-6

    def _estimator(
        self, objective: Objective, rng: np.random.Generator | None
    ) -> Gradients:
        if objective.is_expectation:
            raise self._needs_exact_gradients()
        return FullGradient(objective)

    def _needs_exact_gradients(self) -> TypeError:
        return TypeError(
            f"{self} needs full gradients, and problem is a StochasticProblem. Use "
            "CorrectiveFrankWolfe, StochasticFrankWolfe or SpiderFrankWolfe."
        )

    def _streaming_method(
        self, objective: Objective, criteria: Criteria, rng: np.random.Generator | None
    ) -> StreamingMethod | None:
        """Return the corrective method for an expectation, if that is the one to run."""
        return None

    def _method(
        self, estimator: Gradients, output: Output, is_loose: bool
    ) -> FrankWolfeMethod:
        """Return the method. `is_loose`: the set contains the unconstrained minimizer."""
        return frank_wolfe(estimator, self._steps, output)

    def _as_inner(self, rng: np.random.Generator | None) -> InnerOptimizer:
        def new_method(objective: Objective) -> Method:
            output = Output(self._final_pass, self._may_go_back)
            return self._method(self._estimator(objective, rng), output, is_loose=False)

        limit = self._options.criteria.max_iterations
        return InnerOptimizer(
            new_method,
            limit,
            self._may_go_back,
            self._steps.use_retraction,
            self._takes_penalties,
        )

    def _run_with_penalties(
        self, problem: Problem, initial_point: Point | OptimizerResult | None
    ) -> tuple[FrankWolfeResult, Outcome, list[str]]:
        """Return the result, and the outcome and alerts to warn about."""
        raise TypeError(self._how_to_pass_a_penalty())

    def run(
        self, problem: Problem, initial_point: Point | OptimizerResult | None = None
    ) -> FrankWolfeResult:
        """Minimize a problem over the optimizer's set, the problem's, or else none.

        Args:
            problem: A `pymanopt.Problem`, such as a `FiniteSumProblem`.
            initial_point: A point of the manifold, or an earlier result. The run then goes
                on from its point, with the curvature that it had learned. A point outside
                the set is moved in, if the set can project. The default is a built-in
                problem's own guess, the set's `initial_point`, or with no set a random
                point.
        """
        if self.penalties:
            result, outcome, alerts = self._run_with_penalties(problem, initial_point)
            warn_about(str(self), outcome, alerts)
            return result
        options, constraint = options_of(self), constraint_for(problem, self.constraint)
        region = region_of(constraint, problem.manifold)
        terms = terms_of(problem, region.geometry)
        criteria = self._criteria(options.criteria, terms, region)
        objective = Objective(terms, region, Budget.within(criteria))
        earlier = resuming.read(initial_point, str(self), objective)

        rng = options.generator(earlier.iterations, objective.is_expectation)
        # Always drawn, so that the path is the same whichever iterate is returned.
        output_rng = rng and np.random.default_rng(rng.integers(2**63))
        output = Output(
            self._final_pass,
            self._may_go_back,
            output_rng if self._random_iterate else None,
        )
        streaming = self._streaming_method(objective, criteria, rng)
        method: Method = streaming or self._method(
            self._estimator(objective, rng), output, terms.is_loose(constraint)
        )
        point, was_moved = starting_point(objective, constraint, earlier.point, rng)
        check_curves(region, point, self._steps.use_retraction)

        def run_from(point: Point) -> tuple[Start, CheckedStop, Outcome]:
            checked = CheckedStop(
                objective, criteria, Origin(point, self._may_go_back), method
            )
            stop = streaming.stop() if streaming else checked
            start = Start(point, earlier.learned, earlier.iterations)
            return start, checked, solve(objective, method, stop, start, reporter)

        log = self._new_log(dict(vars(criteria)), {"step_size": repr(self._steps.rule)})
        reporter = Reporter(options.callback, log, self._verbosity, options.progress_bar)
        with running(reporter, was_moved, objective.budget.started + criteria.max_time):
            start, checked, outcome = from_a_start(
                run_from, region, point, earlier.point is None
            )
            outcome, objection = outcome.with_gap(), None
            if outcome.iterate and outcome.has_bound:
                # A user who sets the batches has said how many terms are evaluated.
                may_test = outcome.done.allows_evaluations and self._batch_size is None
                objection = checked.objection(outcome.iterate, may_test)
            error, alerts, notes = np.inf, [disorder_remark(objective, outcome)], []
            if streaming and outcome.done.status != "interrupted":
                with contextlib.suppress(KeyboardInterrupt):
                    error = streaming.expected_error(may_evaluate=self._final_pass)
                alerts, notes = [*alerts, streaming.warning], streaming.remarks
            remarks = [
                NO_SET * is_no_set(constraint),
                objection,
                failure_remark(objective, outcome.done),
                GAVE_UP * method.estimator.uses_all_terms,
                *alerts,
                *notes,
                NO_BETTER * _ends_at_start(outcome, start),
                WAS_MOVED * was_moved,
                earlier.remark,
            ]
            iterations = earlier.iterations + objective.budget.iterations
            state = resuming.Earlier(outcome.point, outcome.learned, iterations)
            result = FrankWolfeResult(
                **common_fields(outcome, objective, log, remarks),
                cost=outcome.iterate.cost if outcome.iterate else np.inf,
                gap=outcome.gap,
                certified=outcome.has_bound and not objection,
                expected_error=error,
            )
            resuming.store(result, state, str(self), objective)
            reporter.conclude(result.stopping_criterion)
        warn_about(str(self), outcome, alerts)
        return result


def _ends_at_start(outcome: Outcome, start: Start) -> bool:
    has_tried = outcome.step is not None and outcome.done.status != "converged"
    return has_tried and outcome.point is start.point


def inner_optimizer(
    optimizer: FrankWolfeOptimizer, rng: np.random.Generator | None
) -> InnerOptimizer:
    """Return what the method of multipliers needs to solve subproblems in this way."""
    return optimizer._as_inner(rng)  # noqa: SLF001 (private only to hide it from users)
