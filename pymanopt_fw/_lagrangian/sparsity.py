"""Give a point the exact zeros, or the exact rank, that its penalties call for.

The iterates only approach those. The penalties' proximal maps have them, but lie slightly
off the manifold and the set. Alternating between the two closes that distance.
"""

from collections.abc import Iterator

import numpy as np

from .._constraints.interface import MEMBERSHIP_TOLERANCE, Region, is_member
from .._geometry import Point
from .._geometry.types import largest_entry
from .._hermitian import Array
from .._problems.chunks import mapped
from .augmentation import Augmentation

# A sphere or a box takes two rounds. Elsewhere they converge linearly, so after this many
# it is quicker to update the multipliers again.
_MAX_ROUNDS = 8
# The rounds end once the two are this share of the largest entry apart, which is rounding.
_ROUNDING = 1e-14
# Up to this share, orthonormal columns stay so to well within 1e-8.
_TOLERANCE = 1e-10
# Where multipliers are not unique, an entry that should be zero may be left with the run's
# own error, about the root of its tolerance. So entries within this share of the map's
# threshold are first tried as zeros too.
_MARGIN = 1e-4


def _shrunk(
    augmentation: Augmentation, point: Point, multipliers: Array, margin: float
) -> Point:
    """Apply each penalty's map. The zeros of one stay when the next is applied."""
    zeros = []
    for each in augmentation.constraints.penalties:
        if variable := each.variable:
            own = variable.values(point)
            values = augmentation.split(each, own, multipliers).point
            is_near = margin > 0 and augmentation.near_zeros(each, own, multipliers, margin)
            zeros.append((variable, (values == 0) | is_near))
            point = variable.replaced(point, values)
    for variable, is_zero in zeros:
        values = np.where(is_zero, 0.0, variable.values(point))
        point = variable.replaced(point, variable.symmetrized(values))
    return point


def _restored(region: Region, point: Point) -> Point:
    point = region.geometry.as_point(point)
    return point if region.within(point, 0.0) else region.nearby(point)


def _alternated(
    region: Region,
    augmentation: Augmentation,
    point: Point,
    multipliers: Array,
    margin: float,
) -> Point | None:
    """Return the point with its zeros; None if that is off the manifold or the set."""
    try:
        for _ in range(_MAX_ROUNDS):
            sparse = _shrunk(augmentation, point, multipliers, margin)
            point, size = _restored(region, sparse), largest_entry(sparse)
            distance = largest_entry(mapped(np.subtract, point, sparse))
            if distance <= _ROUNDING * size:
                # Zeros come from the map, and other entries from the set, whose bounds they
                # keep.
                sparse = mapped(lambda near, own: np.where(own, near, own), point, sparse)
                break
        if not distance <= _TOLERANCE * size or region.geometry.point_fault(sparse):
            return None
        is_inside = region.within(sparse, MEMBERSHIP_TOLERANCE) and is_member(
            region, sparse
        )
    except np.linalg.LinAlgError:
        return None
    return sparse if is_inside else None


def sparse_points(
    region: Region, augmentation: Augmentation, point: Point, multipliers: Array
) -> Iterator[Point]:
    """Yield the point with its zeros, on the manifold and in the set; sparsest first."""
    for margin in _MARGIN, 0.0:
        found = _alternated(region, augmentation, point, multipliers, margin)
        if found is not None:
            yield found
