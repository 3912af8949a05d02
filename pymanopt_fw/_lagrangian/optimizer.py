"""The public optimizer: its options, and the set-up of a run."""

import collections
import copy
import dataclasses
import warnings
from collections.abc import Iterable

import numpy as np
from pymanopt import Problem
from pymanopt.optimizers.optimizer import Optimizer

from .. import _arguments
from .._constraints.base import ConstraintSet
from .._constraints.binding import region_of
from .._errors import ConvergenceWarning, UserFunctionError
from .._geometry import Point
from .._optimizers.base import (
    FrankWolfeOptimizer,
    Parts,
    Watch,
    advice,
    check_curves,
    is_no_set,
    limit,
    parts_of,
    watched,
)
from .._optimizers.deterministic import CorrectiveFrankWolfe
from .._problems.sampled import terms_of
from .._solver.decisions import Criteria
from .._solver.objective import Budget, Objective
from .._solver.reporting import Callback, Log
from .._solver.start import fault_at_start, starting_point
from .constraint import NonlinearConstraint
from .functions import Limits
from .method import MultiplierMethod
from .reporting import LagrangianReporter
from .result import AugmentedLagrangianResult, result_of

# With no bounded set the gap is a stand-in, and the cost's error about its square.
_OPEN_GAP_FACTOR = 10
_IF_INFEASIBLE = (
    "Loosen that bound. The search is local, so if a constraint is not convex, try "
    "another initial_point. The result holds the point of least violation."
)


class AugmentedLagrangian(Optimizer):
    """Minimize under constraints that are functions, by the method of multipliers.

    It adds a penalty for the constraints to the cost, lets `optimizer` minimize the sum
    over its set, updates the multipliers, and repeats (Powell, Hestenes and Rockafellar;
    on manifolds, Liu and Boumal). Iterates stay in that set, but meet the other
    constraints only in the end. The start need not meet them.

    Args:
        constraints: A list of `NonlinearConstraint`s.
        optimizer: One of the five Frank-Wolfe optimizers, `CorrectiveFrankWolfe()` by
            default. It brings the set, the steps and the batches. Its `max_iterations`
            holds between updates of the multipliers. Its tolerances are unused.
        tol: The relative accuracy of feasibility, complementarity and the gap.
        max_time: In seconds. By default that of `optimizer`, as for the next three.
        max_gradient_evaluations: A budget in single terms of the cost.
        max_cost_evaluations: A budget in calls of the cost.
        callback: As for `optimizer`. The state also has the largest `violation`.
        max_iterations: The steps of `optimizer`, in all.
        progress_bar: Whether to show a bar in place of the printed rows.
        verbosity: 0 is silent, 1 prints why the run stopped, and 2 prints rows too.
        log_verbosity: 1 keeps every iteration in `result.log`.

    Examples:
        >>> space = pymanopt.manifolds.Euclidean(3)
        >>> loss = pymanopt.function.autograd(space)(lambda x: -x[0])
        >>> spread = fw.NonlinearConstraint(lambda x: x @ x, upper=0.5)
        >>> on_simplex = fw.CorrectiveFrankWolfe(fw.Simplex())
        >>> optimizer = fw.AugmentedLagrangian([spread], on_simplex, verbosity=0)
        >>> result = optimizer.run(pymanopt.Problem(space, loss))
        >>> result.point.round(4), result.multipliers[0].round(4), result.certified
        (array([0.6667, 0.1667, 0.1667]), np.float64(1.0), True)
    """

    def __init__(
        self,
        constraints: Iterable[NonlinearConstraint] | NonlinearConstraint,
        optimizer: FrankWolfeOptimizer | None = None,
        *,
        tol: float = 1e-8,
        max_time: float | None = None,
        max_gradient_evaluations: float | None = None,
        max_cost_evaluations: float | None = None,
        callback: Callback | None = None,
        max_iterations: float = 10_000,
        progress_bar: bool = False,
        verbosity: int = 2,
        log_verbosity: int = 0,
    ):
        self.constraints = _checked(constraints)
        self.optimizer = CorrectiveFrankWolfe() if optimizer is None else optimizer
        if not isinstance(self.optimizer, FrankWolfeOptimizer):
            raise TypeError(
                "optimizer must be one of this package's five, with the set as its own "
                f"argument, as in CorrectiveFrankWolfe(Simplex()); got {optimizer!r}."
            )
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of the state, got {callback!r}.")
        self._tol = _arguments.number("tol", _arguments.positive("tol", tol), high=1)
        budgets = {
            "max_time": max_time,
            "max_gradient_evaluations": max_gradient_evaluations,
            "max_cost_evaluations": max_cost_evaluations,
        }
        self._budgets = {k: limit(k, v) for k, v in budgets.items() if v is not None}
        self._budgets["max_iterations"] = limit("max_iterations", max_iterations)
        self._callback, self._progress_bar = callback, progress_bar
        super().__init__(
            verbosity=_arguments.count("verbosity", verbosity, 0),
            log_verbosity=_arguments.count("log_verbosity", log_verbosity, 0),
        )

    def run(
        self, problem: Problem, initial_point: Point | None = None
    ) -> AugmentedLagrangianResult:
        """Minimize a problem. The arguments are those of the optimizer's `run`."""
        parts = parts_of(self.optimizer, problem)
        constraint, plain = self._bind(parts.constraint, problem)
        criteria = self._criteria(parts, plain.region.is_bounded)
        plain.budget = Budget(
            criteria.max_gradient_evaluations, criteria.max_cost_evaluations
        )
        point, was_moved = starting_point(plain, constraint, initial_point, parts.rng)
        check_curves(plain.region, point, parts.use_retraction)
        log: Log = {
            "optimizer": str(self),
            "stopping_criteria": vars(criteria) | {"tol": self._tol},
            "optimizer_parameters": {"optimizer": str(self.optimizer)},
            "iterations": collections.defaultdict(list) if self._log_verbosity else None,
        }
        callback, result = self._callback or parts.callback, None
        reporter = LagrangianReporter(self._verbosity, log, self._progress_bar, callback)
        try:
            # A trial point may overflow, and is then refused.
            with np.errstate(all="ignore"):
                limits = Limits(self.constraints, plain.geometry, point)
                method = MultiplierMethod(
                    parts, plain, limits, criteria, self._tol, reporter, point
                )
                done = method.run()
                result = result_of(method, done, log, is_no_set(constraint), was_moved)
        except UserFunctionError as error:
            raise fault_at_start(error, was_moved) from error.__cause__
        finally:
            reporter.close(result and result.stopping_criterion)
        is_infeasible = done.status == "infeasible"
        if (
            remedy := _IF_INFEASIBLE
            if is_infeasible
            else advice(done.status, method.solver)
        ):
            warnings.warn(f"{self} stopped: {done.reason}. {remedy}", ConvergenceWarning, 2)
        return result

    def _watch(self, watch: Watch) -> None:
        """Its own callback and time limit, if it has them, replace its optimizer's."""
        self.optimizer = watched(self.optimizer, watch)
        self._verbosity, self._progress_bar = 0, False
        self._callback = self._callback and watch.before(self._callback)
        if self._budgets.get("max_time", 0) > watch.max_time:
            self._budgets = self._budgets | {"max_time": watch.max_time}

    def _bind(
        self, constraint: ConstraintSet | None, problem: Problem
    ) -> tuple[ConstraintSet | None, Objective]:
        region = region_of(constraint, problem.manifold)
        terms = terms_of(problem, region.geometry)
        # A mean's own set holds the free mean, but need not hold the constrained one.
        if self.optimizer.constraint is None and terms.is_loose(constraint):
            constraint, region = None, region_of(None, problem.manifold)
        return constraint, Objective(terms, region, Budget())

    def _criteria(self, parts: Parts, is_bounded: bool) -> Criteria:
        gap = self._tol * (1 if is_bounded else _OPEN_GAP_FACTOR)
        unused = {"min_gradient_norm": 0.0, "min_step_size": 0.0, "min_gap": 0.0}
        return dataclasses.replace(
            parts.criteria, min_relative_gap=gap, **unused, **self._budgets
        )


def watched_lagrangian(optimizer: AugmentedLagrangian, watch: Watch) -> AugmentedLagrangian:
    optimizer = copy.copy(optimizer)
    optimizer._watch(watch)  # noqa: SLF001 (the seam, hidden from users)
    return optimizer


def _checked(constraints: object) -> list[NonlinearConstraint]:
    found = []
    for each in constraints if isinstance(constraints, Iterable) else [constraints]:
        if isinstance(each, ConstraintSet):
            raise TypeError(
                f"constraints holds the set {each!r}. Give one set to the optimizer, as in "
                "AugmentedLagrangian([limit], CorrectiveFrankWolfe(one_set)), and write "
                "the others as NonlinearConstraints."
            )
        if not isinstance(each, NonlinearConstraint):
            raise TypeError(
                "constraints must be a list of pymanopt_fw.NonlinearConstraint(function, "
                f"lower, upper); got {each!r}."
            )
        found.append(each)
    if not found:
        raise ValueError("constraints is empty; with none, run the optimizer by itself.")
    return found
