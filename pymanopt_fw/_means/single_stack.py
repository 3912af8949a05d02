"""Solve one admitted stack: by Newton steps if it is free, and else by an optimizer."""

import dataclasses
import math

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer

from .. import _arguments, _pymanopt
from .._constraints.binding import region_of
from .._hermitian import Array, adjoint, congruence, hermitian_part
from .._optimizers.base import FrankWolfeOptimizer
from .._optimizers.corrective import CorrectiveFrankWolfe
from .._problems.interface import FLOOR_SLACK
from .._stacks.admission import Admitted
from .._stacks.survey import survey
from .mean import Mean
from .newton import newton_iteration
from .problems import MeanProblem
from .request import Request

# The default set only has to hold the mean. Widened, it holds Newton's path too.
_MARGIN = 16.0
# In a user's set, the relative gap that stands for one unit of residual.
_GAP_SHARE = 1e-3
# A run that stalls below this relative gap has met rounding.
_STALLED_GAP = 1e-8
# A residual that rounding leaves is worth a warning above this, about single precision, and
# above this many times the tolerance.
_NOTABLE_RESIDUAL, _NOTABLE_MISS = 1e-6, 100


def solve_stack(request: Request, admitted: Admitted) -> tuple[Array, str | None]:
    """Return the mean, and why it has not converged, if it has not."""
    margin = _MARGIN if request.optimizer is None else 1.0
    mean = request.kind(admitted, margin, request.tolerance)
    point, complaint = mean.stack.held(lambda: _solve(request, mean))
    if admitted.embedding is not None:
        point = congruence(admitted.embedding, point)
    return hermitian_part(point), complaint


def _moved_in(mean: Mean, point: Array) -> Array:
    """The caller chose no set, so a start outside ours is moved in and not refused."""
    return np.asarray(region_of(mean.default_set, mean.manifold).nearby(point))


def _solve(request: Request, mean: Mean) -> tuple[Array, str | None]:
    start, optimizer = request.start, request.optimizer
    if request.is_free and start is not None:
        if mean.stack.basis is not None:
            start = congruence(adjoint(mean.stack.basis), start)
        start = _moved_in(mean, _arguments.definite_matrix("initial_point (init)", start))
    elif request.is_free and not isinstance(optimizer, FrankWolfeOptimizer):
        start = mean.guess()
    return _solve_from(request, mean, start)


def _lost_digits(mean: Mean, residual: float) -> str | None:
    if residual <= max(_NOTABLE_RESIDUAL, _NOTABLE_MISS * mean.tolerance):
        return None
    digits = max(int(-math.log10(residual)), 0)
    return (
        f"rounding leaves the residual at {residual:.1e}, so about {digits} digits of its "
        "least eigenvalues hold. The matrices are nearly singular: pass shrinkage=1e-6, "
        f"or accept that with tol=1e-{digits}."
    )


def _solve_from(
    request: Request, mean: Mean, start: Array | None
) -> tuple[Array, str | None]:
    optimizer, steps = request.optimizer, 0
    if request.is_free and optimizer is None and start is not None:
        start, is_solved, steps, residual = newton_iteration(
            mean.at, start, mean.tolerance, request.max_steps
        )
        if is_solved:
            mean.check(start)
            return start, _lost_digits(mean, residual)
        if _changes_between_passes(mean):
            return start, (
                "matrices is a Dask array that changes between passes. Call persist() on "
                "it, or compute()."
            )
        start = _moved_in(mean, start)
    optimizer = optimizer or CorrectiveFrankWolfe(
        min_relative_gap=0.0 if request.is_free else _GAP_SHARE * mean.tolerance,
        callback=lambda state: mean.at(np.asarray(state.point)).is_solved(
            mean.tolerance / 2
        ),
        max_iterations=request.max_steps - steps,
        max_time=np.inf,
        verbosity=0,
    )
    return _optimize(request, mean, optimizer, start)


def _changes_between_passes(mean: Mean) -> bool:
    return not (
        mean.stack.is_local or np.array_equal(survey(mean.stack).mean, mean.survey.mean)
    )


def _optimize(
    request: Request, mean: Mean, optimizer: Optimizer, start: Array | None
) -> tuple[Array, str | None]:
    is_free = request.is_free
    result = optimizer.run(MeanProblem(mean, request.constraint), initial_point=start)
    status, point = getattr(result, "status", None), hermitian_part(result.point)
    if status == "interrupted":  # an array could not say so
        raise KeyboardInterrupt
    if is_free and status != "max_iterations" and request.optimizer is None:
        mean.check(point)
    if status == "converged":
        end = mean.at(point)
        is_rounding = end.residual <= FLOOR_SLACK * end.residual_floor
        return point, _lost_digits(mean, end.residual) if is_rounding else None
    if status is None and _pymanopt.met_a_tolerance(result):
        # Its tolerances have units, and its line searches see half the digits of a point.
        return _solve_from(dataclasses.replace(request, optimizer=None), mean, point)
    if request.has_limits:  # a small residual or gap says nothing of feasibility
        return point, result.stopping_criterion
    residual = mean.at(point).residual
    at_floor = (
        status == "stalled" and not is_free and result.gap <= _STALLED_GAP * result.cost
    )
    if residual <= mean.tolerance or at_floor:
        return point, None
    if _changes_between_passes(mean):
        remedy = "The Dask array changes between passes; call persist() on it."
    elif request.optimizer is not None:
        remedy = "Raise the optimizer's limits, or leave out optimizer."
    elif status == "max_iterations":
        remedy = "Raise maxiter, or try shrinkage=1e-6 if the matrices are nearly singular."
    else:
        remedy = "Try shrinkage=1e-6 if the matrices are nearly singular."
    measure = f"the residual is {residual:.1e}" + (
        "" if is_free else f" and the gap {result.gap:.1e}"
    )
    ending = f"after maxiter={request.max_steps} steps."
    if request.optimizer is not None or status != "max_iterations":
        ending = f"({result.stopping_criterion})"
    return point, f"{measure} {ending} {remedy}"
