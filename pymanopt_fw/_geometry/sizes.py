"""The size of a whole point, and random steps of that size."""

import math

import numpy as np

from .base import Geometry
from .product import ProductGeometry, at_points
from .types import Point, Tangent


def size_of(geometry: Geometry, point: Point) -> float:
    """Return the size of a whole point. A product's own `size` is its smallest factor's."""
    if isinstance(geometry, ProductGeometry):
        return math.hypot(*(size_of(f, x) for f, x in at_points(geometry.factors, point)))
    return geometry.size(point)


def size_along(geometry: Geometry, point: Point, vector: Tangent | None) -> float:
    """Return the size of those entries of a point that a vector moves.

    Where entries have no units, or those are all zero, it is the size of the whole point.
    """
    if vector is None or not (geometry.has_units and isinstance(point, np.ndarray)):
        return size_of(geometry, point)
    shares = np.abs(np.asarray(vector)) / (geometry.norm(point, vector) or 1.0)
    return float((shares * np.abs(point)).sum()) or geometry.size(point)


def random_move(geometry: Geometry, point: Point, rng: np.random.Generator) -> Tangent:
    """Return a random vector that is as long as the point is large."""
    vector = geometry.random_tangent(point, rng)
    return vector * (size_of(geometry, point) / (geometry.norm(point, vector) or 1.0))
