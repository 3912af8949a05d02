"""Feasible points near a given one, and their costs: what all the tests are made of."""

import numpy as np

from .._constraints import queries
from .._errors import Abort
from .._geometry import Curve, Point, Segment, Tangent
from .._geometry.sizes import size_of
from .._problems.interface import Evaluation, Terms
from .._solver.iterate import Iterate
from .._solver.objective import Objective

# While the cost falls along a line, each step is this many times as long as the last.
_GROWTH = 8.0
# While the cost stays level, nothing is lost by longer strides.
_GROWTH_IF_LEVEL = 64.0
# A rise of over this many times `min_decrease` may lie beyond a dip that was jumped over.
_STEEP = 1e4
# The end of the level stretch is then found by bisection, to this ratio of lengths.
_EDGE = 1.1
# A step has met the set's boundary if it is less than this many times as long as the last.
_LEAST_GAIN = 1.5


def feasible_step(iterate: Iterate, vector: Tangent) -> Segment:
    """Return the curve along a vector, or the nearest to that which stays in the set."""
    region, geometry, point = iterate.region, iterate.geometry, iterate.point
    vector = vector * geometry.reachable(point, vector)
    if curve := region.unobstructed(point, vector) or queries.projected(
        region, point, vector
    ):
        return curve
    iterate.objective.budget.count_oracle_calls(1)
    wanted = geometry.norm(point, vector)
    whole = region.segment(point, vector / -wanted, None)
    share = wanted / max(geometry.norm(point, whole.tangent), wanted)
    return Curve(whole.tangent * share, lambda fraction: whole.at(share * fraction))


def evaluated(objective: Objective, terms: Terms, point: Point) -> Evaluation | None:
    """Evaluate some terms at a point; None if they raise any error there.

    The method never went to this point, so an error at it must not end the run.
    """
    try:
        return objective.on(terms, point)
    except Abort as abort:
        if abort.status != "unbounded":
            raise
    except Exception:
        pass
    return None


def lowest_on_line(
    iterate: Iterate,
    vector: Tangent,
    first: float,
    last: float,
    min_decrease: float,
    curvature: float = -np.inf,
) -> Evaluation | None:
    """Lengthen a step until the cost changes. If it falls, return a low point.

    Args:
        iterate: Where the line starts.
        vector: Its direction. Lengths are multiples of it.
        first: The first length to try.
        last: The longest.
        min_decrease: A change in cost that is neither rounding nor within the tolerance.
        curvature: That of the cost along `vector`, if it is known.
    """
    objective, geometry, level = iterate.objective, iterate.geometry, iterate.cost
    length, short, long = (
        first,
        0.0,
        np.inf,
    )  # the cost was level at `short`, high at `long`
    reached = 0.0
    while length <= last and long > _EDGE * short:
        step = feasible_step(iterate, vector * length)
        distance = geometry.norm(iterate.point, step.tangent)
        if long == np.inf and not distance > _LEAST_GAIN * reached:
            return None
        if curvature * length**2 / 2 - iterate.rate(step) > min_decrease:
            return None  # the step leaves a constraint that binds, so the cost will rise
        trial, reached = evaluated(objective, objective.terms, step.at(1.0)), distance
        rise = trial.cost - level if trial else np.inf
        if trial and rise < -min_decrease:
            return _further(iterate, vector * length, trial)
        if rise > min_decrease and (rise < _STEEP * min_decrease or not short):
            return None
        short, long = (short, length) if rise > min_decrease else (length, long)
        longer = min(_GROWTH_IF_LEVEL * length, last) if length < last else np.inf
        length = longer if long == np.inf else (short * long) ** 0.5
    return None


def _further(iterate: Iterate, vector: Tangent, best: Evaluation) -> Evaluation:
    """Lengthen a step that lowers the cost, up to about the point's size."""
    objective, geometry = iterate.objective, iterate.geometry
    while geometry.norm(iterate.point, vector) < size_of(geometry, iterate.point):
        vector = vector * _GROWTH
        trial = evaluated(
            objective, objective.terms, feasible_step(iterate, vector).at(1.0)
        )
        if not (trial and trial.cost < best.cost):
            break
        best = trial
    return best
