"""Run one optimizer quietly, and make a row of whatever comes of it."""

import copy
import dataclasses
import itertools
import warnings
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from pymanopt import Problem
from pymanopt.optimizers.optimizer import Optimizer, OptimizerResult

from .. import _arguments, _pymanopt
from .._geometry import Geometry, Point
from .._geometry.types import is_in_single_precision, seeded_global_generator
from .._optimizers.lagrangian import AugmentedLagrangian
from .._optimizers.options import OptimizerWithOptions, options_of, with_options
from .._optimizers.result import FrankWolfeResult
from .._solver.decisions import REASONS
from .._solver.reporting import State
from .assessment import Assessment, Assessor
from .lineup import own_set
from .meter import Mark, Meter
from .metered import MeteredProblem, OutOfTime
from .population import manifold_sampling_near, needs_population
from .rows import History, Row
from .warm_up import jax_compilations

# Pymanopt's tolerance has units, so meeting it does not count as "converged".
_STATUS_BY_PHRASE = {reason: status for status, reason in REASONS.items()} | {
    "min grad norm reached": "min_gradient_norm"
}
_NO_ANSWER = Assessment(cost=np.inf, rounding=0.0, feasible=False, gap=np.inf)
# A run in which JAX compiled is done again. One that the time limit ends gets further the
# second time, and may meet new sizes of batches, so there is a third.
_MAX_TRIES = 3


class _Ending(NamedTuple):
    result: OptimizerResult | None
    status: str
    message: str


class _Entrant:
    """Makes silent copies of an optimizer that behave alike, one for each try."""

    def __init__(self, optimizer: Optimizer, max_time: float, seed: int):
        self._optimizer, self._max_time = optimizer, max_time
        self._rng: _arguments.Seed = seed
        if isinstance(optimizer, OptimizerWithOptions):
            own = options_of(optimizer).rng
            self._rng = seed if own is None else own
        self._callback_returns: list[object] = []

    def copy(self, meter: Meter) -> Optimizer:
        """Return a silent copy. One of ours also tells the meter of each iterate."""
        optimizer = _pymanopt.silent_copy(self._optimizer)
        if not isinstance(optimizer, OptimizerWithOptions):
            return optimizer
        own, calls = options_of(optimizer), itertools.count()

        def record(state: State) -> object:
            with meter.paused():
                meter.arrive(float(state.cost) if state.exact else state.point)
            # The user's callback sees each iterate once. Later tries replay its returns.
            if (index := next(calls)) == len(self._callback_returns):
                self._callback_returns.append(own.callback and own.callback(state))
            return self._callback_returns[index]

        criteria = dataclasses.replace(
            own.criteria, max_time=min(own.criteria.max_time, self._max_time)
        )
        # The first try advances a user's generator, as a run of their own would. The
        # next gets a copy of it as it is now.
        rng, self._rng = self._rng, copy.deepcopy(self._rng)
        options = dataclasses.replace(
            own, criteria=criteria, callback=record, progress_bar=False, rng=rng
        )
        return with_options(optimizer, options)


def _cut_short(problem: MeteredProblem, status: str) -> _Ending:
    message, result = f"Terminated - {REASONS[status]}.", None
    if problem.best:
        cost, point = problem.best
        iterations, elapsed = len(problem.meter.path) - 1, problem.meter.reading().time
        result = OptimizerResult(point, cost, iterations, message, elapsed)
    return _Ending(result, status, message)


def _solve(
    optimizer: Optimizer,
    problem: MeteredProblem,
    start: Point,
    geometry: Geometry,
    seed: int,
) -> OptimizerResult:
    if not needs_population(optimizer):
        return optimizer.run(problem, initial_point=start)
    rng = np.random.default_rng(seed)
    # A problem's manifold cannot be replaced, and these solvers read only it and `cost`.
    stand_in = SimpleNamespace(
        manifold=manifold_sampling_near(geometry, start, rng), cost=problem.cost
    )
    with seeded_global_generator(rng):  # ParticleSwarm draws from it
        return optimizer.run(stand_in)


def _attempt(
    optimizer: Optimizer,
    problem: MeteredProblem,
    start: Point,
    geometry: Geometry,
    seed: int,
) -> _Ending:
    try:
        result = _solve(optimizer, problem, start, geometry, seed)
        message = str(result.stopping_criterion)
    except OutOfTime:
        return _cut_short(problem, "max_time")
    except KeyboardInterrupt:
        return _cut_short(problem, "interrupted")
    except Exception as error:
        return _Ending(None, "failed", f"{type(error).__name__}: {error}")
    if isinstance(result, FrankWolfeResult):
        return _Ending(result, result.status, message)
    statuses = (status for words, status in _STATUS_BY_PHRASE.items() if words in message)
    return _Ending(result, next(statuses, "stopped"), message)


def _assessed(
    result: OptimizerResult, optimizer: Optimizer, assessor: Assessor
) -> Assessment:
    if not isinstance(result, FrankWolfeResult):
        return assessor.assess(result.point, keeps_to_set=False, own_gap=None)
    keeps_to_set = own_set(optimizer) in (None, assessor.constraint)
    # A certified gap, or one that uses the run's multipliers, may be sharper than the
    # assessor's, which starts afresh.
    is_sharp = keeps_to_set and (
        result.certified or isinstance(optimizer, AugmentedLagrangian)
    )
    # Such a run has shown that its slight violations gain it nothing in cost.
    is_checked = (
        keeps_to_set and result.converged and isinstance(optimizer, AugmentedLagrangian)
    )
    own_gap = result.gap if is_sharp else None
    return assessor.assess(result.point, keeps_to_set, own_gap, is_checked)


def run(
    name: str,
    optimizer: Optimizer,
    problem: Problem,
    assessor: Assessor,
    max_time: float,
    seed: int,
) -> Row:
    """Run an optimizer, again if JAX compiled meanwhile, and assess its answer."""
    entrant, found = _Entrant(optimizer, max_time, seed), _NO_ANSWER
    with warnings.catch_warnings():  # the row's status and message say as much
        warnings.simplefilter("ignore")
        for _ in range(_MAX_TRIES):
            start, compilations = assessor.fresh_start(), jax_compilations()
            metered = MeteredProblem(
                problem, assessor.constraint, max_time, is_in_single_precision(start)
            )
            meter = metered.meter
            result, status, message = _attempt(
                entrant.copy(meter), metered, start, assessor.region.geometry, seed
            )
            work, has_compiled = meter.reading(), jax_compilations() > compilations
            if not has_compiled or status in ("interrupted", "failed"):
                break
        if result is not None:
            try:
                found = _assessed(result, optimizer, assessor)
                meter.path.append(Mark(work, found.cost))
            except Exception as error:
                status, message = "failed", f"At its answer, {error}."
    return Row(
        name=name,
        cost=found.cost,
        gap=found.gap,
        feasible=found.feasible,
        status=status,
        time=work.time,
        passes=work.visited / metered.num_terms,
        cost_evaluations=int(work.costs),
        gradient_evaluations=int(work.gradients),
        hessian_evaluations=int(work.hessians),
        result=result,
        message=message,
        history=History(meter.path, assessor.cost, metered.num_terms),
        optimizer=str(optimizer),
        rounding=found.rounding,
        has_compiled=has_compiled and result is not None,
    )
