"""A run by the method of multipliers, for either of the two optimizers that start one."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from pymanopt import Problem
from pymanopt.optimizers.optimizer import OptimizerResult

from .._constraints.binding import region_of
from .._constraints.interface import Region
from .._geometry import Point
from .._lagrangian.functions import Condition, Constraints
from .._lagrangian.method import LagrangianOutcome, MultiplierMethod
from .._lagrangian.reporting import LagrangianState, PenalizedState
from .._problems.sampled import terms_of
from .._solver import Budget, Criteria, Objective, Outcome, Reporter, Start
from .._solver.reporting import Log
from .._solver.start import from_a_start, starting_point
from . import resuming
from .base import FrankWolfeOptimizer, inner_optimizer
from .options import Options
from .result import (
    NO_SET,
    WAS_MOVED,
    AugmentedLagrangianResult,
    FrankWolfeResult,
    common_fields,
    disorder_remark,
    failure_remark,
)
from .running import check_curves, constraint_for, is_no_set, running

# The defaults of `tol` and `max_iterations`. Each update of the multipliers takes some
# steps.
TOLERANCE, MAX_ITERATIONS = 1e-8, 10_000
# With no bounded set the gap is a stand-in, and the cost's error about its square.
OPEN_GAP_FACTOR = 10

_Result = TypeVar("_Result", bound=FrankWolfeResult)


class Goal(NamedTuple):
    """The limits and the gap of a run, and the relative accuracy of its constraints."""

    criteria: Criteria
    tolerance: float


@dataclasses.dataclass
class MultiplierRun:
    """What an optimizer gives such a run.

    Attributes:
        name: That optimizer's.
        inner: It brings the set, and solves the subproblems.
        conditions: The constraints and penalties. Those of `inner` are added to them.
    """

    name: str
    inner: FrankWolfeOptimizer
    conditions: Sequence[Condition]
    options: Options
    verbosity: int
    goal: Callable[[Criteria, Region], Goal]
    new_log: Callable[[Criteria], Log]

    def __call__(
        self,
        problem: Problem,
        initial_point: Point | OptimizerResult | None,
        kind: type[_Result],
    ) -> tuple[_Result, Outcome, list[str]]:
        """Return the result, and the outcome and alerts to warn about."""
        options, constraint = self.options, constraint_for(problem, self.inner.constraint)
        region = region_of(constraint, problem.manifold)
        terms = terms_of(problem, region.geometry)
        # A mean's own set holds the free mean, but need not hold the constrained one.
        if self.inner.constraint is None and terms.is_loose(constraint):
            constraint, region = None, region_of(None, problem.manifold)
        criteria, tolerance = self.goal(options.criteria, region)
        plain = Objective(terms, region, Budget.within(criteria))
        earlier = resuming.read(initial_point, self.name, plain)

        rng = options.generator(earlier.iterations, plain.is_expectation)
        inner = inner_optimizer(self.inner, rng)
        point, was_moved = starting_point(plain, constraint, earlier.point, rng)
        check_curves(region, point, inner.use_retraction)

        log, has_constraints = self.new_log(criteria), kind is AugmentedLagrangianResult
        state = LagrangianState if has_constraints else PenalizedState
        reporter = Reporter(
            options.callback, log, self.verbosity, options.progress_bar, state
        )

        def run_from(point: Point) -> tuple[Constraints, LagrangianOutcome]:
            conditions = [*self.conditions, *self.inner.penalties]
            functions = Constraints(conditions, region.geometry, point)
            start = Start(point, earlier.learned, earlier.iterations)
            return functions, MultiplierMethod(
                plain, functions, inner, criteria, tolerance, start, earlier.outer, reporter
            ).run()

        with running(reporter, was_moved, plain.budget.started + criteria.max_time):
            functions, end = from_a_start(run_from, region, point, earlier.point is None)
            disorder = disorder_remark(plain, end.outcome)
            remarks = _remarks(end, is_no_set(constraint), was_moved)
            result = kind(
                **common_fields(
                    end.outcome, plain, log, [*remarks, disorder, earlier.remark]
                ),
                cost=end.answer.cost,
                gap=end.certificate.gap,
                certified=end.certificate.is_certified,
            )
            if isinstance(result, AugmentedLagrangianResult):
                count, excess = len(self.conditions), functions.excess(end.answer.values)
                result.multipliers = functions.shaped(end.multipliers)[:count]
                result.violation = [
                    np.abs(each) for each in functions.shaped(excess)[:count]
                ]
            kept = resuming.Earlier(end.outcome.point)
            if end.saved:
                iterations = earlier.iterations + result.iterations
                kept = resuming.Earlier(
                    kept.point, end.outcome.learned, iterations, end.saved
                )
            resuming.store(result, kept, self.name, plain)
            reporter.conclude(result.stopping_criterion)
        return result, end.outcome, [disorder]


def _remarks(end: LagrangianOutcome, is_free: bool, was_moved: bool) -> list[str | None]:
    """Return the sentences that follow the reason for the stop."""
    done, final, certificate = end.outcome.done, end.outcome.iterate, end.certificate
    is_unfinished = done.status not in ("converged", "infeasible")
    return [
        end.answer.remark
        or (f"At this point {end.worst}." if end.worst and is_unfinished else None),
        failure_remark(final.objective, done) if final else None,
        certificate.objection or NO_SET * (is_free and not certificate.is_certified),
        WAS_MOVED * was_moved,
    ]
