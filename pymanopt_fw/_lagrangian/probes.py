"""Small moves from a point, and what they do to the constraints."""

import contextlib
import math
from collections.abc import Callable

import numpy as np

from .._constraints.interface import Region
from .._errors import UndefinedError
from .._geometry import Geometry, Point, Tangent
from .._geometry.product import ProductGeometry, at_points
from .._hermitian import Array
from .functions import Limits

# Random directions for each measurement. Eight miss by a factor of four once in 10,000.
_PROBES, PROBE_ERROR = 8, 4.0
# A finite difference moves the point by this share: linear, and clear of single precision.
_DIFFERENCE = 1e-4


def size_of(geometry: Geometry, point: Point) -> float:
    """A product's own `size` is that of its smallest factor, which may vanish."""
    if isinstance(geometry, ProductGeometry):
        return math.hypot(*(size_of(f, x) for f, x in at_points(geometry.factors, point)))
    return geometry.size(point)


def random_move(geometry: Geometry, point: Point, rng: np.random.Generator) -> Tangent:
    """Return a random vector that is as long as the point is large."""
    vector = geometry.random_tangent(point, rng)
    return vector * (size_of(geometry, point) / (geometry.norm(point, vector) or 1.0))


def displaced(region: Region, point: Point, gradient: Tangent, length: float) -> Point:
    """Return a point of the set that is at most about that far down a gradient."""
    geometry = region.geometry
    vector = gradient / (geometry.norm(point, gradient) or 1.0) * -length
    curve = region.projected(point, vector * geometry.reachable(point, vector))
    curve = curve or region.segment(point, gradient, length)
    return curve.at(length / max(geometry.norm(point, curve.tangent), length))


def typical_changes(
    limits: Limits, geometry: Geometry, point: Point, draw: Callable[[], Tangent]
) -> Array:
    """Return the root mean square of each entry's derivative along random vectors."""
    values, changes = limits.values(point), []
    for _ in range(_PROBES):
        with contextlib.suppress(UndefinedError, np.linalg.LinAlgError):
            moved = geometry.retract(point, draw() * _DIFFERENCE)
            changes.append(limits.values(moved) - values)
    if not changes:  # outside the set, the functions need have no value
        return np.zeros_like(values)
    unit = np.abs(changes).max(axis=0)  # so that no square overflows
    squares = (changes / np.where(unit, unit, 1.0)) ** 2
    return unit * np.sqrt(squares.mean(axis=0)) / _DIFFERENCE
