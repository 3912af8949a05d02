"""The optimizer for the corrective method: on a plain problem, a sum or an expectation."""

import dataclasses
import math
from typing import Any

import numpy as np
from pymanopt import Problem
from pymanopt.optimizers.optimizer import OptimizerResult

from .. import _arguments
from .._constraints.base import ConstraintSet
from .._constraints.interface import Region
from .._corrective.method import corrective_estimator, corrective_method
from .._corrective.streaming.method import StreamingMethod
from .._corrective.streaming.stages import CHUNK
from .._docstrings import documented, with_options_of
from .._frank_wolfe.method import FrankWolfeMethod, Gradients
from .._geometry import Point
from .._problems.interface import Stream, Terms
from .._solver import Criteria, Method, Outcome, Stop
from .._solver.objective import Objective
from .._solver.protocols import Output
from .._verification import CheckedStop, Origin
from .arguments import MAX_SAMPLES, arguments
from .base import FrankWolfeOptimizer
from .multipliers import MAX_ITERATIONS, OPEN_GAP_FACTOR, TOLERANCE, Goal, MultiplierRun
from .options import options_of
from .result import FrankWolfeResult

# With no limit given, a run on a sampler takes this many: a second on a small problem.
_DEFAULT_SAMPLES = 1_000_000


def _checked_stop(
    objective: Objective, criteria: Criteria, start: Point, method: Method
) -> Stop:
    return CheckedStop(objective, criteria, Origin(start, may_go_back=True), method)


@documented(
    arguments(
        without="pairwise",
        step_size="The rule for the Frank-Wolfe step, on which it seldom falls back. It "
        "has no effect on the other steps.",
        penalty="A `NormPenalty`, `HingePenalty`, `MaxPenalty` or other `Penalty`, or a "
        "list of them. They are added to the cost. With any, `min_relative_gap` is 1e-8 "
        "on a bounded set, and `max_iterations` 10,000, unless you give them.",
        min_relative_gap="Stop at this gap divided by the cost. Unless `min_gap` is "
        "given, it is 1e-10 on a bounded set, and 1e-7 on an open one or none.",
        max_samples=f"{MAX_SAMPLES} By default a million from a sampler, unless "
        "`min_expected_error` is given, and all of a stream of batches.",
        min_expected_error="On a `StochasticProblem`, stop when `expected_error` is this "
        "small. It is in the units of the cost.",
        rng="A seed or `numpy.random.Generator`, for a `StochasticProblem` only.",
    )
)
@with_options_of(FrankWolfeOptimizer, without="pairwise")
class CorrectiveFrankWolfe(FrankWolfeOptimizer):
    """A projected quasi-Newton method that falls back on Frank-Wolfe; try this one first.

    Each iteration minimizes a quadratic model of the cost over the set, by projections
    where the set has them. So it is not projection-free. It takes Frank-Wolfe's step only
    if the model finds no lower point, which in many runs never happens. What it always
    takes from Frank-Wolfe is the gap, on which it stops, and which bounds the error.

    With no set it is L-BFGS, or Newton's method if the problem has its own Hessian. On a
    sum of many terms it builds its model from a sample, the same in every run.

    A `penalty` adds terms with kinks to the cost, such as a 1-norm. One on the point itself
    gives exact zeros, or an exact rank.

    On a `StochasticProblem` it keeps a small sample, and reads all the others once. Its
    answer is about as good as the minimizer of the mean over all of them, and
    `result.expected_error` estimates how good that is.

    Examples:
        >>> space = pymanopt.manifolds.Euclidean(3)
        >>> @pymanopt.function.autograd(space)
        ... def cost(x):
        ...     return ((x - np.array([0.9, 0.5, -0.3])) ** 2).sum()
        >>> optimizer = fw.CorrectiveFrankWolfe(fw.Simplex(), verbosity=0)
        >>> optimizer.run(pymanopt.Problem(space, cost)).point.round(9)
        array([0.7, 0.3, 0. ])
    """

    _takes_penalties = True

    def __init__(
        self,
        constraint: ConstraintSet | None = None,
        *,
        max_samples: float | None = None,
        min_expected_error: float | None = None,
        rng: _arguments.Seed = 0,
        **options: Any,
    ):
        super().__init__(constraint, **options)
        self._limit_samples(max_samples)
        self._has_sample_limit = max_samples is not None or min_expected_error is not None
        _arguments.generator(rng)  # to refuse a bad one now
        criteria = self._options.criteria
        if min_expected_error is not None:
            goal = _arguments.positive("min_expected_error", min_expected_error)
            criteria = dataclasses.replace(criteria, min_expected_error=goal)
        self._options = dataclasses.replace(self._options, criteria=criteria, rng=rng)

    def _run_with_penalties(
        self, problem: Problem, initial_point: Point | OptimizerResult | None
    ) -> tuple[FrankWolfeResult, Outcome, list[str]]:
        parameters = {"step_size": repr(self._steps.rule)}
        run = MultiplierRun(
            str(self),
            self,
            [],
            options_of(self),
            self._verbosity,
            self._goal,
            lambda criteria: self._new_log(dict(vars(criteria)), parameters),
        )
        return run(problem, initial_point, FrankWolfeResult)

    def _goal(self, criteria: Criteria, region: Region) -> Goal:
        """Return the limits and tolerances of a run with penalties."""
        if self._has_default_iterations:
            criteria = dataclasses.replace(criteria, max_iterations=MAX_ITERATIONS)
        factor = 1 if region.is_bounded else OPEN_GAP_FACTOR
        relative = (
            TOLERANCE * factor if self._has_default_gap else criteria.min_relative_gap
        )
        # A bounded set's gap is a subproblem's plus the penalties' shortfall: each may take
        # half.
        parts = 2 if region.is_bounded else 1
        criteria = dataclasses.replace(
            criteria, min_relative_gap=relative / parts, min_gap=criteria.min_gap / parts
        )
        # Those two have units, so they cannot say how exact the zeros must be.
        if not relative and (criteria.min_gap or criteria.min_gradient_norm):
            return Goal(criteria, TOLERANCE)
        return Goal(criteria, criteria.min_relative_gap / factor)

    def _uses_default_samples(self, stream: Stream | None) -> bool:
        return stream is not None and not (stream.has_end or self._has_sample_limit)

    def _criteria(self, given: Criteria, terms: Terms, region: Region) -> Criteria:
        criteria = super()._criteria(given, terms, region)
        if self._uses_default_samples(terms.stream):
            return dataclasses.replace(criteria, max_samples=_DEFAULT_SAMPLES)
        return criteria

    def _streaming_method(
        self, objective: Objective, criteria: Criteria, rng: np.random.Generator | None
    ) -> StreamingMethod | None:
        if not (stream := objective.terms.stream):
            return None
        self._refuse_pairwise()
        # A sampler that returns fewer rows than it is asked for is not called more often.
        calls = (
            math.ceil(_DEFAULT_SAMPLES / CHUNK)
            if self._uses_default_samples(stream)
            else np.inf
        )
        return StreamingMethod(
            objective,
            criteria,
            np.random.default_rng(rng),
            _checked_stop,
            self._steps.use_retraction,
            calls,
        )

    def _relative_gap(self, region: Region) -> float:
        # On an open set the gap is no bound, and the cost's error is about its square.
        return 1e-10 if region.is_bounded else 1e-7

    def _estimator(
        self, objective: Objective, rng: np.random.Generator | None
    ) -> Gradients:
        if objective.is_expectation:  # which only the method of multipliers asks for
            raise TypeError(
                "On a StochasticProblem, constraints and penalties need an "
                "AugmentedLagrangian, whose optimizer must be SpiderFrankWolfe or "
                "StochasticFrankWolfe."
            )
        return corrective_estimator(objective)

    def _method(
        self, estimator: Gradients, output: Output, is_loose: bool
    ) -> FrankWolfeMethod:
        self._refuse_pairwise()
        return corrective_method(estimator, self._steps, output, is_loose)

    def _refuse_pairwise(self) -> None:
        if self._steps.pairwise:
            raise ValueError(
                "pairwise=True is for the other four optimizers; CorrectiveFrankWolfe "
                "reaches many digits without it, so leave it out."
            )
