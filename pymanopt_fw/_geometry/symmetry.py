"""The symmetry that the points of some manifolds have, as matrices."""

from .._hermitian import Array, hermitian_part
from .base import Geometry
from .flat import EuclideanGeometry
from .positive_definite import PositiveDefiniteGeometry


def has_symmetry(geometry: Geometry) -> bool:
    if isinstance(geometry, EuclideanGeometry):
        return geometry.has_symmetry
    return isinstance(geometry, PositiveDefiniteGeometry)


def symmetrized(geometry: Geometry, array: Array) -> Array:
    """Return the nearest array with the manifold's symmetry, if it has any."""
    if not has_symmetry(geometry):
        return array
    if isinstance(geometry, EuclideanGeometry):  # which may be skew
        return geometry.manifold.projection(array, array)
    return hermitian_part(array)
