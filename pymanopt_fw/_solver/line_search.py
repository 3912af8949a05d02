"""The line search, for Armijo's condition or for Wolfe's.

It brackets a step and interpolates cubically (Nocedal and Wright, section 3.5). Where
costs differ only by rounding, it goes by the slopes alone, as Hager and Zhang's does.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._errors import TooFarError, UndefinedError
from .._geometry import Geometry, Point, Segment
from .._hermitian import EPSILON
from .._problems.interface import Evaluation
from .iterate import Iterate, Step

# The customary values for quasi-Newton methods: nearly every full step passes.
_SUFFICIENT_DECREASE, CURVATURE = 1e-4, 0.9
# A first step only has to give the next one a scale, so any curvature will do for it.
_ANY_CURVATURE = 1 - EPSILON**0.5
# Wherever the cubic points, a trial lengthens the step, or shortens the bracket, by a
# factor between these. While all trials are too long, the limit compounds.
_LEAST_FACTOR, GREATEST_FACTOR = 1.5, 16.0
# Enough to lengthen a step by 1e35, or to shorten one that has no value by 1e140.
_MAX_TRIALS = 30


class Move(NamedTuple):
    """A trial step.

    Attributes:
        predicted: The change in cost over the step, to first order. It is negative.
        predictions: Given the evaluation at the step's end, returns that change as the
            gradients at the two ends predict it, for the step as it was rounded.
    """

    curve: Segment
    fraction: float
    predicted: float
    predictions: Callable[[Evaluation], tuple[float, float]]


class Found(NamedTuple):
    step: Step
    length: float
    curvature: float  # of the cost, as a function of the length


class _Knot(NamedTuple):
    """A trial as a point of the cost's graph; `slope` is the derivative by the length."""

    length: float
    change: float  # of the cost
    slope: float


def try_point(iterate: Iterate, curve: Segment, fraction: float) -> Evaluation:
    """Evaluate all terms on a curve, or raise `UndefinedError`."""
    try:
        return iterate.objective.full(curve.at(fraction))
    except np.linalg.LinAlgError:
        raise UndefinedError("rounding took the point off the manifold") from None


def shortened(length: float, failures: int) -> float:
    """Return length/2^failures.

    One halving moves off a vertex where the cost has no value. An overflow needs far more.
    """
    return length / 2**failures


def slopes_between(
    geometry: Geometry, start: Evaluation, end: Evaluation
) -> tuple[float, float]:
    """Return the cost's derivatives at both ends of the geodesic."""

    def rise(here: Evaluation, there: Point) -> float:
        vector = geometry.displacement(here.point, there)
        return geometry.inner(here.point, here.gradient, vector)

    return rise(start, end.point), -rise(end, start.point)


def _cubic_minimizer(near: _Knot, far: _Knot) -> float:
    """Return the share of the way at which the interpolating cubic is least, or ∞."""
    unit, width = -near.slope, far.length - near.length
    if not (unit > 0 and width > 0):
        return math.inf
    first = (far.slope - 3 * (far.change - near.change) / width) / unit - 1
    square = first * first + far.slope / unit
    if not 0 <= square < math.inf:
        return math.inf
    second = math.sqrt(square)
    denominator = far.slope / unit + 1 + 2 * second
    return (1 + second + first) / denominator if denominator > 0 else math.inf


def _next_length(previous: _Knot, low: _Knot, high: _Knot | None, trials: int) -> float:
    if high is None:
        share = _cubic_minimizer(previous, low)
        best = previous.length + share * (low.length - previous.length)
        best = best if best > low.length else math.inf
        return min(max(best, _LEAST_FACTOR * low.length), GREATEST_FACTOR * low.length)
    share = _cubic_minimizer(low, high)
    least = GREATEST_FACTOR ** -(1 if low.length else trials)
    share = min(max(share, least), 1 / _LEAST_FACTOR) if share < math.inf else 0.5
    return low.length + share * (high.length - low.length)


def line_search(
    iterate: Iterate,
    path: Callable[[float], Move | None],
    length: float = 1.0,
    allowance: float = 0.0,
    wolfe: float | None = None,
) -> Found | None:
    """Return a step on the path that lowers the cost, or raises it by under `allowance`.

    Args:
        iterate: Where the path starts.
        path: Gives the trial step for a length, or None if there is none.
        length: The first length to try.
        allowance: The rise in cost that is accepted.
        wolfe: If given, the search goes on until the slope has flattened to this share of
            the first one, as far as the path and rounding allow.

    Raises:
        UndefinedError: If the cost has no value at the shortest step that was tried.
    """
    best, high, undefined = None, None, None
    failures, cost_rose, reached = 0, False, math.inf
    for trials in range(1, _MAX_TRIALS + 1):
        # Stop once a longer step predicts no more decrease than the best so far.
        if not (length and (move := path(length)) and move.predicted < reached):
            break
        if best is None:
            previous = low = _Knot(0.0, 0.0, move.predicted / length)
        try:
            trial, undefined = try_point(iterate, move.curve, move.fraction), None
        except UndefinedError as error:
            if best and isinstance(error, TooFarError):  # the cost falls all the way there
                break
            # Only its text is kept: the error refers to this frame, and would make a cycle.
            undefined, failures = str(error), failures + 1
            high = _Knot(length, math.inf, 0.0)
            length = low.length + shortened(length - low.length, failures)
            continue
        change = trial.cost - iterate.cost
        exceeds_rounding = not -iterate.rounding <= change <= iterate.rounding
        leaving, arriving = move.predicted, 2 * change - move.predicted  # as on a parabola
        if wolfe or not exceeds_rounding:
            leaving, arriving = move.predictions(trial)
        if exceeds_rounding:
            cost_rose = change > 0
        elif leaving == arriving == 0:
            break  # the point did not move
        elif cost_rose and arriving < CURVATURE * leaving < 0:
            break  # the gradient promises a decrease that the cost denied
        else:
            change = (leaving + arriving) / 2
        is_sufficient = change <= allowance + _SUFFICIENT_DECREASE * move.predicted
        is_lower = is_sufficient and change <= allowance + low.change
        halves_residual = (
            not exceeds_rounding and trial.residual < iterate.evaluation.residual / 2
        )
        if is_lower or halves_residual:
            step = Step(move.curve, move.fraction, trial.point)
            best = Found(step, length, (arriving - leaving) / length / length)
            if not wolfe or arriving >= wolfe * leaving:
                break
            previous, reached = low, move.predicted
            low = _Knot(length, change, arriving / length)
        elif best and move.predicted / length > CURVATURE * reached / low.length:
            break  # a bound has bent the path, and at such a kink no slope need vanish
        else:
            high = _Knot(length, change, arriving / length)
        length = _next_length(previous, low, high, trials)
    if undefined and not best:
        raise UndefinedError(undefined)
    return best


def wolfe_search(
    iterate: Iterate,
    path: Callable[[float], Move | None],
    is_first: bool,
    allowance: float = 0.0,
) -> Found | None:
    """Search from the length 1 for Wolfe's conditions, which give a pair its curvature."""
    wolfe = _ANY_CURVATURE if is_first else CURVATURE
    try:
        return line_search(iterate, path, 1.0, allowance, wolfe)
    except UndefinedError:  # the Frank-Wolfe step will name a function that is broken
        return None


def backtrack(
    iterate: Iterate, curve: Segment, slope: float, fraction: float, allowance: float = 0.0
) -> Found | None:
    """Search back from a fraction of a curve, on which the cost decreases at that slope."""

    def slopes(trial: Evaluation) -> tuple[float, float]:
        return slopes_between(iterate.geometry, iterate.evaluation, trial)

    descent = slope if slope > 0 else 0.0

    def path(fraction: float) -> Move:
        return Move(curve, fraction, -fraction * descent, slopes)

    return line_search(iterate, path, fraction, allowance + iterate.point_rounding)
