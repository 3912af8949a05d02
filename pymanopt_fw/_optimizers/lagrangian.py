"""The public optimizer for constraints that are functions."""

import dataclasses
from collections.abc import Iterable

from pymanopt import Problem
from pymanopt.optimizers.optimizer import OptimizerResult

from .. import _arguments
from .._constraints.base import ConstraintSet
from .._constraints.interface import Region
from .._geometry import Point
from .._lagrangian.functions import Condition
from .._solver import Criteria
from .._solver.reporting import Callback
from .base import FrankWolfeOptimizer
from .corrective import CorrectiveFrankWolfe
from .multipliers import MAX_ITERATIONS, OPEN_GAP_FACTOR, TOLERANCE, Goal, MultiplierRun
from .options import OptimizerWithOptions, Options, check_callback, limit, options_of
from .result import AugmentedLagrangianResult
from .running import warn_about


class AugmentedLagrangian(OptimizerWithOptions):
    """Minimize under constraints that are functions, by the method of multipliers.

    It adds a smooth term for the constraints to the cost, lets `optimizer` minimize the sum
    over its set, updates the multipliers, and repeats (Powell, Hestenes and Rockafellar;
    on manifolds, Liu and Boumal). Iterates stay in that set, but meet the other
    constraints only in the end. The start need not meet them.

    Args:
        constraints: A list, each a `NonlinearConstraint` or a penalty such as
            `NormPenalty`.
        optimizer: One of the five Frank-Wolfe optimizers, `CorrectiveFrankWolfe()` by
            default. It brings the set, the steps and the batches. Its `max_iterations`
            holds between updates of the multipliers. Its tolerances are unused.
        tol: The relative accuracy of feasibility, complementarity and the gap. With no
            bounded set, the gap's stand-in may be ten times as large.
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
        constraints: Iterable[Condition] | Condition,
        optimizer: FrankWolfeOptimizer | None = None,
        *,
        tol: float = TOLERANCE,
        max_time: float | None = None,
        max_gradient_evaluations: float | None = None,
        max_cost_evaluations: float | None = None,
        callback: Callback | None = None,
        max_iterations: float = MAX_ITERATIONS,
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
        check_callback(callback)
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

    def _default_options(self) -> Options:
        """Return its optimizer's options, but with its own limits and callback."""
        inner = options_of(self.optimizer)
        unused = {"min_gradient_norm": 0.0, "min_step_size": 0.0, "min_gap": 0.0}
        return dataclasses.replace(
            inner,
            criteria=dataclasses.replace(inner.criteria, **unused, **self._budgets),
            callback=self._callback or inner.callback,
            progress_bar=self._progress_bar,
        )

    def run(
        self, problem: Problem, initial_point: Point | OptimizerResult | None = None
    ) -> AugmentedLagrangianResult:
        """Minimize a problem.

        Args:
            problem: A `pymanopt.Problem`.
            initial_point: A point, as for `optimizer`, or an earlier result. The run then
                goes on with that one's multipliers and curvature too. The
                bounds may have changed.
        """
        parameters = {"optimizer": str(self.optimizer)}
        run = MultiplierRun(
            str(self),
            self.optimizer,
            self.constraints,
            options_of(self),
            self._verbosity,
            self._goal,
            lambda criteria: self._new_log(vars(criteria) | {"tol": self._tol}, parameters),
        )
        result, outcome, alerts = run(problem, initial_point, AugmentedLagrangianResult)
        warn_about(str(self), outcome, alerts)
        return result

    def _goal(self, criteria: Criteria, region: Region) -> Goal:
        gap = self._tol * (1 if region.is_bounded else OPEN_GAP_FACTOR)
        return Goal(dataclasses.replace(criteria, min_relative_gap=gap), self._tol)


def _checked(constraints: object) -> list[Condition]:
    found = []
    for each in constraints if isinstance(constraints, Iterable) else [constraints]:
        if isinstance(each, ConstraintSet):
            raise TypeError(
                f"constraints holds the set {each!r}. Give one set to the optimizer, as in "
                "AugmentedLagrangian([limit], CorrectiveFrankWolfe(one_set)), and write "
                "the others as NonlinearConstraints."
            )
        if not isinstance(each, Condition):
            raise TypeError(
                "constraints must be a list of pymanopt_fw.NonlinearConstraint(function, "
                f"lower, upper), or of penalties; got {each!r}."
            )
        found.append(each)
    if not found:
        raise ValueError("constraints is empty; with none, run the optimizer by itself.")
    return found
