"""Small moves from a point, and what they do to the constraints."""

import contextlib
from collections.abc import Callable

import numpy as np

from .._constraints import queries
from .._constraints.interface import Region
from .._errors import UndefinedError
from .._geometry import Geometry, Point, Tangent
from .._hermitian import Array
from .._verification.feasibility import DIFFERENCES, PROBES, root_mean_square
from .functions import Constraints

# Random directions misjudge a gradient's norm by this factor about once in 10,000 times.
PROBE_ERROR = 4.0


def displaced(region: Region, point: Point, gradient: Tangent, length: float) -> Point:
    """Return a point of the set that is at most about that far down a gradient."""
    geometry = region.geometry
    vector = gradient / (geometry.norm(point, gradient) or 1.0) * -length
    curve = queries.projected(region, point, vector * geometry.reachable(point, vector))
    curve = curve or region.segment(point, gradient, length)
    return curve.at(length / max(geometry.norm(point, curve.tangent), length))


def typical_changes(
    constraints: Constraints, geometry: Geometry, point: Point, draw: Callable[[], Tangent]
) -> Array:
    """Return the root mean square of each entry's derivative along random vectors."""
    values, changes = constraints.values(point), []
    for _ in range(PROBES):
        with contextlib.suppress(UndefinedError, np.linalg.LinAlgError):
            moved = geometry.retract(point, draw() * DIFFERENCES[0])
            changes.append(constraints.values(moved) - values)
    if not changes:  # outside the set, the functions need have no value
        return np.zeros_like(values)
    return root_mean_square(np.array(changes)) / DIFFERENCES[0]
