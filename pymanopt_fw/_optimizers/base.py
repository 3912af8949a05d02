"""The options and the set-up that the five optimizers share."""

import collections
import copy
import dataclasses
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from pymanopt import Problem
from pymanopt.optimizers.optimizer import Optimizer

from .. import _arguments
from .._constraints.base import ConstraintSet
from .._constraints.binding import region_of
from .._constraints.interface import Region
from .._constraints.product import ProductSet
from .._constraints.protocols import Projection
from .._errors import ConvergenceWarning, UserFunctionError
from .._frank_wolfe.adaptive import Backtracking, BatchSmoothness
from .._frank_wolfe.batch import BatchGradient, BatchSize
from .._frank_wolfe.full import Estimator
from .._frank_wolfe.method import Update
from .._frank_wolfe.pairwise import PairwiseUpdate
from .._frank_wolfe.rules import AdaptiveStep, ShortStep, StepRule, as_step_rule
from .._frank_wolfe.step_sizes import KnownSmoothness, Scheduled, StepSize
from .._geometry import Point
from .._problems.sampled import terms_of
from .._solver.decisions import Criteria, allows_more
from .._solver.objective import Budget, Objective
from .._solver.reporting import Callback, Log, Reporter, State
from .._solver.start import fault_at_start, starting_point
from .._verification.origin import Origin
from .result import FrankWolfeResult, result_of
from .solver import Solver
from .termination.checklist import Termination


def limit(name: str, value: float | None) -> float:
    return np.inf if value is None else _arguments.number(name, value)


class Parts(NamedTuple):
    """An optimizer taken apart, for code that runs a `Solver` of its own."""

    constraint: ConstraintSet | None
    criteria: Criteria
    rng: np.random.Generator | None
    estimator: Callable[[Objective, np.random.Generator | None], Estimator]
    update: Callable[[Estimator, bool], Update]
    may_go_back: bool
    final_pass: bool
    use_retraction: bool
    callback: Callback | None


class Watch(NamedTuple):
    """What code that measures an optimizer adds to a silent copy of it."""

    observer: Callback
    max_time: float
    seed: int  # unless it has its own

    def before(self, callback: Callback | None) -> Callback:
        def both(state: State) -> object:
            self.observer(state)
            return callback and callback(state)

        return both


class FrankWolfeOptimizer(Optimizer):
    """A subclass chooses the estimator and the update."""

    _random_iterate = False
    _rng: _arguments.Seed = None
    _batch_size: BatchSize | None = None

    def __init__(
        self,
        constraint: ConstraintSet | None = None,
        *,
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
        max_iterations: float = 1000,
        min_gradient_norm: float = 0.0,
        min_step_size: float = 0.0,
        max_cost_evaluations: float | None = None,
        verbosity: int = 2,
        log_verbosity: int = 0,
    ):
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of the state, got {callback!r}.")
        self._has_default_gap = min_relative_gap is None and not min_gap
        self._criteria = Criteria(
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
            *dataclasses.astuple(self._criteria)[:5],
            verbosity=_arguments.count("verbosity", verbosity, 0),
            log_verbosity=_arguments.count("log_verbosity", log_verbosity, 0),
        )
        self.constraint = constraint
        self._step_rule, self._pairwise = as_step_rule(step_size), pairwise
        self._callback, self._final_pass = callback, final_pass
        self._use_retraction, self._progress_bar = use_retraction, progress_bar

    @property
    def _may_go_back(self) -> bool:
        """Steps that the user has fixed are taken come what may."""
        return isinstance(self._step_rule, AdaptiveStep) and not self._random_iterate

    def _relative_gap(self, region: Region) -> float:
        # The error of a plain step falls as 1/k, so more digits would take too long.
        return 1e-6

    def _generator(self) -> np.random.Generator | None:
        return None

    def _estimator(
        self, objective: Objective, rng: np.random.Generator | None
    ) -> Estimator:
        if objective.is_expectation:
            raise self._needs_exact_gradients()
        return Estimator(objective)

    def _needs_exact_gradients(self) -> TypeError:
        return TypeError(
            f"{self} needs full gradients, and problem is a StochasticProblem. Use "
            "StochasticFrankWolfe or SpiderFrankWolfe."
        )

    def _step_size(self, estimator: Estimator) -> StepSize:
        rule, use_retraction = self._step_rule, self._use_retraction
        if isinstance(rule, ShortStep):
            return KnownSmoothness(use_retraction, rule.smoothness)
        if not isinstance(rule, AdaptiveStep):
            return Scheduled(use_retraction, rule)
        if isinstance(estimator, BatchGradient):
            return BatchSmoothness(use_retraction, estimator, self._pairwise)
        return Backtracking(use_retraction)

    def _update(self, estimator: Estimator, is_loose: bool) -> Update:
        step_size = self._step_size(estimator)
        if not self._pairwise:
            return Update(step_size)
        if not estimator.objective.region.is_polytope:
            raise ValueError(
                "pairwise=True needs a bounded polytope in a Euclidean space, such as a "
                "Simplex, a Box, a 1-norm ball or a Polytope. For many digits on another "
                "set, or on none, use CorrectiveFrankWolfe."
            )
        return PairwiseUpdate(step_size)

    def run(self, problem: Problem, initial_point: Point | None = None) -> FrankWolfeResult:
        """Minimize a problem over the optimizer's set, the problem's, or else none.

        Args:
            problem: A `pymanopt.Problem`, such as a `FiniteSumProblem`.
            initial_point: A point of the manifold; if it is outside a built-in set, it
                is moved to a near point inside. By default a built-in problem's own
                guess, the set's `initial_point`, or with no set a random point.
        """
        constraint = self._constraint_for(problem)
        region = region_of(constraint, problem.manifold)
        criteria, terms = self._criteria, terms_of(problem, region.geometry)
        if self._has_default_gap:
            gap = self._relative_gap(region)
            criteria = dataclasses.replace(criteria, min_relative_gap=gap)
        budget = Budget(criteria.max_gradient_evaluations, criteria.max_cost_evaluations)
        objective, rng = Objective(terms, region, budget), self._generator()
        estimator = self._estimator(objective, rng)
        # Always drawn, so that the path is the same whichever iterate is returned.
        output_rng = rng and np.random.default_rng(rng.integers(2**63))
        update = self._update(estimator, terms.is_loose(constraint))
        point, was_moved = starting_point(objective, constraint, initial_point, rng)
        check_curves(region, point, self._use_retraction)
        # Local, not `self._log`, so that threads can share an optimizer.
        log: Log = {
            "optimizer": str(self),
            "stopping_criteria": dict(vars(criteria)),
            "optimizer_parameters": {"step_size": repr(self._step_rule)},
            "iterations": collections.defaultdict(list) if self._log_verbosity else None,
        }
        solver = Solver(
            estimator,
            update,
            Termination(objective, criteria, Origin(point, self._may_go_back), update),
            Reporter(self._verbosity, log, self._progress_bar, self._callback),
            point,
            self._final_pass,
            self._may_go_back,
            output_rng if self._random_iterate else None,
        )
        return self._solve(solver, log, is_no_set(constraint), was_moved)

    def _parts(self, problem: Problem) -> Parts:
        return Parts(
            *(self._constraint_for(problem), self._criteria, self._generator()),
            *(self._estimator, self._update, self._may_go_back),
            *(self._final_pass, self._use_retraction, self._callback),
        )

    def _watch(self, watch: Watch) -> None:
        max_time = min(self._criteria.max_time, watch.max_time)
        self._criteria = dataclasses.replace(self._criteria, max_time=max_time)
        self._verbosity, self._progress_bar = 0, False
        self._callback = watch.before(self._callback)
        self._rng = watch.seed if self._rng is None else self._rng

    def _constraint_for(self, problem: Problem) -> ConstraintSet | None:
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a pymanopt.Problem, got {type(problem)}.")
        constraint = self.constraint
        if constraint is None:
            constraint = getattr(problem, "constraint", None)
        if constraint is None and hasattr(problem.manifold, "manifolds"):
            # So that each factor is measured in its own units.
            return ProductSet([None] * len(problem.manifold.manifolds))
        return constraint

    def _solve(
        self, solver: Solver, log: Log, is_free: bool, was_moved: bool
    ) -> FrankWolfeResult:
        result = None
        try:
            # A trial point may overflow, and is then refused.
            with np.errstate(all="ignore"):
                done = solver.measure_gap(solver.run())
                # A user who sets the batches has said how many terms are evaluated.
                may_test = allows_more(done) and self._batch_size is None
                result = result_of(solver, done, log, is_free, was_moved, may_test)
        except UserFunctionError as error:
            raise fault_at_start(error, was_moved) from error.__cause__
        finally:
            solver.reporter.close(result and result.stopping_criterion)
        if message := advice(done.status, solver):
            warnings.warn(
                f"{self} stopped: {done.reason}. {message}", ConvergenceWarning, 3
            )
        return result


def advice(status: str, solver: Solver | None) -> str | None:
    """Return what to do about a run that calls for a warning."""
    remedies = {
        "failed": "Mend that function",
        "unbounded": "Check its sign, or add a bound",
    }
    if status in remedies:
        return f"{remedies[status]}; the result holds the last good iterate."
    if solver and solver.has_diverged:
        return (
            "It seems to have diverged: on the last batch, the cost is over twice that "
            "of the start. Look for outliers, or take larger batches or shorter steps."
        )
    return None


def check_curves(region: Region, point: Point, use_retraction: bool) -> None:
    if not (
        use_retraction
        or isinstance(region, Projection)
        or region.geometry.has_geodesics(point)
    ):
        raise ValueError(
            f"problem.manifold ({region.geometry.manifold}) has no log, so no geodesic "
            "leads to the oracle's point. Pass use_retraction=True."
        )


def parts_of(optimizer: FrankWolfeOptimizer, problem: Problem) -> Parts:
    return optimizer._parts(problem)  # noqa: SLF001 (the seam, hidden from users)


def watched(optimizer: FrankWolfeOptimizer, watch: Watch) -> FrankWolfeOptimizer:
    optimizer = copy.copy(optimizer)
    optimizer._watch(watch)  # noqa: SLF001 (likewise)
    return optimizer


def is_no_set(constraint: ConstraintSet | None) -> bool:
    if isinstance(constraint, ProductSet):
        return all(map(is_no_set, constraint.sets))
    return constraint is None
