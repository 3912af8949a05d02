"""Look for a decrease in cost that a small gradient hides.

Near the boundary of a manifold such as the positive definite matrices every gradient looks
small, so straight lines are tried from there. Variables in unlike units need Newton's step.
"""

import contextlib
from typing import cast

import numpy as np

from .._errors import UndefinedError
from .._geometry import Point, Segment
from .._geometry.product import ProductGeometry, joined, tangent_parts
from .._problems.interface import Evaluation
from .._solver.iterate import Iterate
from .._solver.line_search import GREATEST_FACTOR, try_point
from .nearby import lowest_on_line
from .newton_step import PROMISE, newton_descent


def _along(iterate: Iterate, line: Segment | None, fall: float, end: float) -> Point | None:
    """Follow a line for as long as the cost falls, from where it should have by `fall`."""
    if line is None or not (slope := iterate.rate(line)) * end > fall:
        return None
    fraction, best, least = min(PROMISE * fall / slope, end), None, iterate.cost - fall
    with contextlib.suppress(UndefinedError):
        while fraction < np.inf and iterate.region.admits(line.at(fraction)):
            if not (trial := try_point(iterate, line, fraction)).cost < least:
                break
            best, least = trial.point, trial.cost
            fraction = min(GREATEST_FACTOR * fraction, end)
    return best


def _in_flat_factors(iterate: Iterate, fall: float) -> Evaluation | None:
    """Follow the gradient of a product's flat factors alone.

    Beside a nearly singular matrix, their slope is lost in the rounding of its gradient.
    """
    geometry = cast(ProductGeometry, iterate.geometry)
    parts = zip(geometry.factors, tangent_parts(iterate.gradient), strict=True)
    direction = joined(part * -float(factor.has_units) for factor, part in parts)
    if not (slope := geometry.norm(iterate.point, direction)):
        return None
    length = PROMISE * fall / slope
    return lowest_on_line(iterate, direction / slope, length, length, fall)


def hidden_descent(iterate: Iterate, fall: float, products: int) -> Point | None:
    """Return a point that is lower by `fall`, for at most that many Hessian products."""
    region, geometry, best = iterate.region, iterate.geometry, iterate.objective.best
    if best and best.cost < iterate.cost - fall:
        return best.point
    if geometry.has_boundary:
        lines = (region.straight_segment, 1), (geometry.line_from_boundary, np.inf)
        for line, end in lines:
            found = _along(iterate, line(iterate.point, iterate.gradient), fall, end)
            if found is not None:
                return found
        if geometry.has_units and products and (lower := _in_flat_factors(iterate, fall)):
            return lower.point
    may_hide_a_fall = products and (geometry.has_units or not region.is_bounded)
    return newton_descent(iterate, fall, products) if may_hide_a_fall else None
