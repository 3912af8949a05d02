"""Before a run stops on a small gap, look for a fall in cost that the gap has missed.

The gap speaks only for geodesically convex costs on bounded sets. Near the edge of a
manifold such as the positive definite matrices every gradient looks small, and on an
open set the solution may lie far beyond the reach of the gap. `newton_test.py` looks for
the second kind of fall.
"""

from collections.abc import Iterator

from .._errors import UndefinedError
from .._geometry import Segment
from .._problems.interface import Evaluation
from .iterate import Iterate
from .line_search import try_point
from .newton_test import newton_descent

# A probe goes so far that the slope promises this many times the fall that would matter.
_PROMISE = 4.0
# While the cost keeps falling, each probe goes this many times as far as the last.
_EXPANSION = 16.0
# A walk along a geodesic takes strides of this length: e² in the ratio of eigenvalues.
_STRIDE = 2.0
# They are longer if there would be more than this many, as beside a wide flat factor.
_MAX_STRIDES = 30


def escape(iterate: Iterate, fall: float, products: int) -> Evaluation | None:
    """Return a feasible point whose cost is lower by more than `fall`, if one turns up.

    The test by Newton's step may take that many Hessian products.
    """
    for line in _lines(iterate):
        if found := _follow(iterate, line, fall):
            return found
    may_hide_a_fall = iterate.geometry.has_units or not iterate.region.is_bounded
    if may_hide_a_fall and (found := newton_descent(iterate, fall, products)):
        return found
    geometry = iterate.geometry
    if geometry.has_boundary and iterate.region.is_bounded:
        return _walk(
            iterate, iterate.region.segment(iterate.point, iterate.gradient, None), fall
        )
    return None


def _lines(iterate: Iterate) -> Iterator[Segment]:
    region, geometry = iterate.region, iterate.geometry
    point, gradient = iterate.point, iterate.gradient
    if geometry.has_boundary:
        if straight := region.straight_segment(point, gradient):
            yield straight
        if line := geometry.line_from_boundary(point, gradient):
            yield line


def _feasible_cost(iterate: Iterate, curve: Segment, fraction: float) -> Evaluation | None:
    try:
        return try_point(iterate, curve, fraction)
    except UndefinedError:
        return None


def _follow(iterate: Iterate, line: Segment, fall: float) -> Evaluation | None:
    slope = iterate.rate(line)
    if slope <= fall:
        return None
    fraction, best, least = min(_PROMISE * fall / slope, 1.0), None, iterate.cost - fall
    while iterate.region.admits(line.at(fraction)):
        trial = _feasible_cost(iterate, line, fraction)
        if not (trial and trial.cost < least):
            break
        best, least = trial, trial.cost
        if fraction == 1:
            break
        fraction = min(_EXPANSION * fraction, 1.0)
    return best


def _walk(iterate: Iterate, geodesic: Segment, fall: float) -> Evaluation | None:
    """Cross a plateau, until the cost falls or rises."""
    length = iterate.geometry.norm(iterate.point, geodesic.tangent)
    strides = min(int(length / _STRIDE), _MAX_STRIDES)
    for taken in range(1, strides + 1):
        trial = _feasible_cost(iterate, geodesic, taken / strides)
        if trial is None or trial.cost > iterate.cost + fall:
            break
        if trial.cost < iterate.cost - fall:
            return trial
    return None
