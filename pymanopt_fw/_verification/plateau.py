"""Notice variables that have neither slope nor curvature left.

A long step can land where an exponential has died out. The point is then stationary to
rounding, which says nothing of whether it is a minimum.
"""

from collections.abc import Iterator

import numpy as np

from .._geometry import Point
from .._geometry.packing import Packing
from .._hermitian import Array
from .._problems.interface import Evaluation
from .._solver.decisions import Done, Restart
from .._solver.iterate import Iterate
from .convexity import Convexity
from .differences import Differences
from .nearby import evaluated
from .origin import Origin

PLATEAU = Done(
    "stalled",
    "the point is on a plateau, where the cost has neither slope nor curvature in some "
    "variables, as when an exponential has died out. Try another initial_point",
)
# On the tail of an exponential, a variable may still change the cost by this share. It is
# then worth moving, though no reason to refuse the point.
_FAINT = 1e-4
# The shares of a run's way that are kept when going back. One step can overshoot by any
# factor, so they fall geometrically.
_SHARES = 1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6
# The same for moving flat entries alone. It need only show whether the cost heeds them.
_ENTRY_SHARES = 0.3, 0.05, 1e-3, 1e-6
# Each takes as many evaluations, so only this few flat entries are also moved one by one.
_MAX_SINGLE_MOVES = 4


def leave_plateau(
    iterate: Iterate,
    hessian: Differences,
    convexity: Convexity,
    origin: Origin,
    min_decrease: float,
    seems_quadratic: bool,
) -> Restart | Done | None:
    """Return a point to go on from, or `PLATEAU`; None if the iterate is on no plateau."""
    if not iterate.geometry.has_units:
        return None
    influences = _influences(hessian, origin.point)
    is_flat, is_faint = influences <= min_decrease, influences <= _FAINT * abs(iterate.cost)
    if seems_quadratic and is_flat.sum() > _MAX_SINGLE_MOVES:
        return None  # they are entries with no data, as in matrix completion
    has_risen = False
    for chosen in [is_flat, is_faint] if (is_faint & ~is_flat).any() else [is_flat]:
        for found in _revived(iterate, chosen, origin.point):
            convexity.compare(found, iterate.evaluation, convexity.first or found)
            if found.cost < iterate.cost - min_decrease:
                return Restart(found.point)
            has_risen |= chosen is is_flat and found.cost > iterate.cost + min_decrease
    if not has_risen:  # no variable is flat, or the cost ignores those that are
        return None
    may_go_back = origin.may_go_back and not origin.has_gone_back
    if may_go_back and (earlier := _way_back(iterate, origin.point)):
        origin.note_going_back()
        return Restart(min(earlier, key=lambda each: each.cost).point)
    return PLATEAU if convexity.is_disproved else None


def _influences(hessian: Differences, start: Point) -> Array:
    """Return how much each coordinate changes the cost, by its slope and curvature.

    That is over its own unit, or all the way back to the start if that is farther.
    """
    iterate = hessian.iterate
    way_back = hessian.coordinates(iterate.geometry.displacement(iterate.point, start))
    distances = np.maximum(np.abs(way_back), 1.0)
    slopes = np.abs(hessian.gradient * hessian.units)
    return (slopes + hessian.row_sizes * distances) * distances


def _revived(iterate: Iterate, is_flat: Array, start: Point) -> Iterator[Evaluation]:
    """Evaluate points whose flat entries are ever nearer to their start, or to zero.

    They move together first. Then each moves alone, since one may be a factor of another.
    """
    objective, packing = iterate.objective, Packing(iterate.point)
    if packing.size != is_flat.size:  # the coordinates are not the point's entries
        return
    entries, first, flat = (
        packing.pack(iterate.point),
        packing.pack(start),
        is_flat.nonzero()[0],
    )
    moves = [(flat, first[flat])]
    if first[flat].any():
        moves.append((flat, np.zeros(1)))
    if 1 < len(flat) <= _MAX_SINGLE_MOVES:
        moves += [(each, np.zeros(1)) for each in flat[:, None]]
    for chosen, goal in moves:
        for share in _ENTRY_SHARES if (entries[chosen] != goal).any() else ():
            moved = entries.copy()
            moved[chosen] = goal + share * (entries[chosen] - goal)
            point = packing.unpack(moved)
            found = iterate.region.admits(point) and evaluated(
                objective, objective.terms, point
            )
            if found:
                yield found


def _way_back(iterate: Iterate, start: Point) -> list[Evaluation]:
    """Evaluate points between the start and the iterate, ever nearer to the start."""
    objective, line = iterate.objective, iterate.region.curve_to(start, iterate.point)
    found = (evaluated(objective, objective.terms, line.at(share)) for share in _SHARES)
    return list(filter(None, found))
