"""Run one optimizer quietly, and make a row of whatever comes of it."""

import dataclasses
import warnings
from typing import NamedTuple

import numpy as np
from pymanopt import Problem
from pymanopt.optimizers.optimizer import Optimizer, OptimizerResult

from .. import _pymanopt
from .._geometry import Point
from .._optimizers.lagrangian import AugmentedLagrangian
from .._optimizers.options import OptimizerWithOptions, options_of, with_options
from .._optimizers.result import FrankWolfeResult
from .._solver.decisions import REASONS
from .._solver.reporting import State
from .assessment import Assessment, Assessor
from .lineup import own_set
from .meter import Mark, Meter
from .metered import MeteredProblem, OutOfTime
from .rows import History, Row

# Pymanopt's tolerance has units, so meeting it does not count as "converged".
_STATUSES = {reason: status for status, reason in REASONS.items()} | {
    "min grad norm reached": "min_gradient_norm"
}
_NO_ANSWER = Assessment(np.inf, 0.0, False, np.inf)


class _Ending(NamedTuple):
    result: OptimizerResult | None
    status: str
    message: str


def _quiet(optimizer: Optimizer, meter: Meter, max_time: float, seed: int) -> Optimizer:
    """Return a silent copy. One of ours also tells the meter of each iterate."""
    optimizer = _pymanopt.silent_copy(optimizer)
    if not isinstance(optimizer, OptimizerWithOptions):
        return optimizer
    own = options_of(optimizer)

    def record(state: State) -> object:
        with meter.paused():
            meter.arrive(float(state.cost) if state.exact else state.point)
        return own.callback and own.callback(state)

    criteria = dataclasses.replace(
        own.criteria, max_time=min(own.criteria.max_time, max_time)
    )
    rng = seed if own.rng is None else own.rng
    options = dataclasses.replace(
        own, criteria=criteria, callback=record, progress_bar=False, rng=rng
    )
    return with_options(optimizer, options)


def _cut_short(problem: MeteredProblem, status: str) -> _Ending:
    message, result = f"Terminated - {REASONS[status]}.", None
    if problem.best:
        falls, elapsed = len(problem.meter.path) - 1, problem.meter.reading().time
        result = OptimizerResult(problem.best[1], problem.best[0], falls, message, elapsed)
    return _Ending(result, status, message)


def _attempt(optimizer: Optimizer, problem: MeteredProblem, start: Point) -> _Ending:
    try:
        result = optimizer.run(problem, initial_point=start)
        message = str(result.stopping_criterion)
    except OutOfTime:
        return _cut_short(problem, "max_time")
    except KeyboardInterrupt:
        return _cut_short(problem, "interrupted")
    except Exception as error:
        return _Ending(None, "failed", f"{type(error).__name__}: {error}")
    if isinstance(result, FrankWolfeResult):
        return _Ending(result, result.status, message)
    statuses = (status for words, status in _STATUSES.items() if words in message)
    return _Ending(result, next(statuses, "stopped"), message)


def _assessed(
    result: OptimizerResult, optimizer: Optimizer, assessor: Assessor
) -> Assessment:
    if not isinstance(result, FrankWolfeResult):
        return assessor.assess(result.point, keeps_to_set=False, own_gap=None)
    keeps_to_set = own_set(optimizer) in (None, assessor.constraint)
    # Its multipliers may give a sharper bound than one that starts cold.
    is_sharp = keeps_to_set and (
        result.certified or isinstance(optimizer, AugmentedLagrangian)
    )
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
    start, found = assessor.fresh_start(), _NO_ANSWER
    with warnings.catch_warnings():  # the row's status and message say as much
        warnings.simplefilter("ignore")
        metered = MeteredProblem(problem, assessor.constraint, max_time)
        meter = metered.meter
        result, status, message = _attempt(
            _quiet(optimizer, meter, max_time, seed), metered, start
        )
        work = meter.reading()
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
    )
