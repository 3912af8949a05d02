"""Look for a decrease in cost that a small gradient hides.

Near the boundary of a manifold such as the positive definite matrices every gradient looks
small, so straight lines are tried from there. Variables in unlike units need Newton's step.
"""

import contextlib
import functools

import numpy as np

from .._constraints import queries
from .._constraints.product import ProductRegion
from .._errors import UndefinedError
from .._geometry import Point, Segment
from .._solver.iterate import Iterate
from .._solver.line_search import GREATEST_FACTOR, try_point
from .boundary import line_from_boundary
from .newton_step import PROMISE, newton_descent


def _along(
    iterate: Iterate, line: Segment | None, min_decrease: float, end: float
) -> Point | None:
    """Follow a line while the cost falls, from where its slope predicts enough."""
    if line is None or not (slope := iterate.rate(line)) * end > min_decrease:
        return None
    fraction, best, least = (
        min(PROMISE * min_decrease / slope, end),
        None,
        iterate.cost - min_decrease,
    )
    with contextlib.suppress(UndefinedError):
        while fraction < np.inf and iterate.region.admits(line.at(fraction)):
            if not (trial := try_point(iterate, line, fraction)).cost < least:
                break
            best, least = trial.point, trial.cost
            fraction = min(GREATEST_FACTOR * fraction, end)
    return best


def hidden_descent(iterate: Iterate, min_decrease: float, products: int) -> Point | None:
    """Return a point that is lower by `min_decrease`, within some Hessian products."""
    region, geometry, best = iterate.region, iterate.geometry, iterate.objective.best
    if best and best.cost < iterate.cost - min_decrease:
        return best.point
    if geometry.has_boundary:
        lines = (
            (functools.partial(queries.straight_segment, region), 1),
            (functools.partial(line_from_boundary, geometry), np.inf),
        )
        for line, end in lines:
            found = _along(
                iterate, line(iterate.point, iterate.gradient), min_decrease, end
            )
            if found is not None:
                return found
    if not products or (region.is_bounded and not geometry.has_units):
        return None
    found = newton_descent(iterate, region, min_decrease, products)
    is_mixed = geometry.has_boundary and geometry.has_units
    if found is None and is_mixed and isinstance(region, ProductRegion):
        # Beside an ill-conditioned matrix, its gradient drowns that of the flat factors.
        found = newton_descent(iterate, region.flat_part(), min_decrease, products)
    return found
