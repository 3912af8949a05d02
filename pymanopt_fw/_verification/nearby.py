"""Feasible points near a given one, and their costs: what all the tests are made of."""

import math

import numpy as np

from .._geometry import Curve, Geometry, Point, Segment, Tangent
from .._geometry.product import ProductGeometry, at_points
from .._problems.interface import Evaluation, Terms
from .._solver.iterate import Iterate
from .._solver.objective import Abort, Objective

# A search along a line lengthens its step by this factor. A larger one would more often
# jump across a dip in the cost. While the cost does not change at all, it is squared.
_GROWTH = 8.0
# A step has met the set's boundary if it is less than this many times as long as the last.
_LEAST_GAIN = 1.5


def size_of(geometry: Geometry, point: Point) -> float:
    """Return the size of a whole point. A product's own `size` is its smallest factor's."""
    if isinstance(geometry, ProductGeometry):
        return math.hypot(*(size_of(f, x) for f, x in at_points(geometry.factors, point)))
    return geometry.size(point)


def feasible_step(iterate: Iterate, vector: Tangent) -> Segment:
    """Return the curve along a vector, or the nearest to that which stays in the set."""
    region, geometry, point = iterate.region, iterate.geometry, iterate.point
    vector = vector * geometry.reachable(point, vector)
    if curve := region.unobstructed(point, vector) or region.projected(point, vector):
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
    fall: float,
) -> Evaluation | None:
    """Lengthen a step until the cost rises. Return the best that is lower by `fall`.

    Args:
        iterate: Where the line starts.
        vector: Its direction. Lengths are multiples of it.
        first: The first length to try.
        last: The search ends there if the cost has not yet changed by `fall`.
        fall: A change in cost that is neither rounding nor within the tolerance.
    """
    objective, best, length, reached = iterate.objective, None, first, 0.0
    while length < np.inf and (best or length <= last):
        step = feasible_step(iterate, vector * length)
        distance = iterate.geometry.norm(iterate.point, step.tangent)
        if not distance > _LEAST_GAIN * reached:
            break
        trial = evaluated(objective, objective.terms, step.at(1.0))
        if trial is None or trial.cost > (best.cost if best else iterate.cost + fall):
            break
        if trial.cost < iterate.cost - fall:
            best = trial
        if best and distance > size_of(iterate.geometry, iterate.point):
            break  # from so far out, the method does better
        is_unchanged = abs(trial.cost - iterate.cost) <= iterate.rounding
        length, reached = _GROWTH ** (1 + is_unchanged) * length, distance
    return best
