"""What double precision can hold of a point, on each kind of manifold."""

import functools
from collections.abc import Callable
from typing import cast

import numpy as np

from .._geometry import ArrayGeometry, Geometry, Point, Tangent
from .._geometry.base import EmbeddedGeometry, SubmanifoldGeometry
from .._geometry.flat import EuclideanGeometry, PositiveGeometry
from .._geometry.hyperbolic import PoincareGeometry
from .._geometry.orthogonal import UnitaryGeometry
from .._geometry.positive_definite import PositiveDefiniteGeometry
from .._geometry.product import ProductGeometry, at_points, joined
from .._geometry.sizes import random_move
from .._geometry.types import arrays_in
from .._hermitian import EPSILON, Array, diagonal, frobenius, hermitian_part

# Squares and products of entries beyond this soon leave the range of a double.
_EXTREME = 1e100
# The rounding of a vector of half that length.
HUGE_RESOLUTION = EPSILON * _EXTREME / 2
# A point that rounding moves this far is at the manifold's boundary for all purposes.
_AT_THE_BOUNDARY = 1e-3
# A point that rounding moves by this share of its size has too few digits to test.
_LOST_DIGITS = 1e-6
# An entry that has fallen to this share of itself, while the cost fell by many digits,
# is not settling at a value of its own.
_VANISHING_SHARE = 0.5

PointTest = Callable[[Point], bool]


def extremity_test(geometry: Geometry) -> PointTest | None:
    """Return the test of whether a point has all but left what a double can hold.

    A compact manifold has no such points, and so no test.
    """
    if isinstance(geometry, ProductGeometry):
        tests = list(map(extremity_test, geometry.factors))
        return functools.partial(_any_factor, tests) if any(tests) else None
    if isinstance(geometry, SubmanifoldGeometry):
        return None
    if isinstance(geometry, PositiveGeometry):
        return _is_out_of_range
    if isinstance(geometry, PoincareGeometry):
        return functools.partial(_is_at_the_boundary, geometry)
    if isinstance(geometry, PositiveDefiniteGeometry):
        return lambda point: (
            _is_out_of_range(diagonal(np.asarray(point)))
            or _is_at_the_boundary(geometry, point)
        )
    return _is_huge


def is_extreme(geometry: Geometry, point: Point) -> bool:
    test = extremity_test(geometry)
    return test is not None and test(point)


def _any_factor(tests: list[PointTest | None], point: Point) -> bool:
    return any(test(part) for test, part in at_points(tests, point) if test)


def _is_huge(point: Point) -> bool:
    return max(map(frobenius, arrays_in(point))) > _EXTREME


def _is_out_of_range(positive: Point) -> bool:
    return bool(np.max(positive) > _EXTREME or np.min(positive) < 1 / _EXTREME)


def _is_at_the_boundary(geometry: ArrayGeometry, point: Point) -> bool:
    return geometry.resolution(np.asarray(point)) > _AT_THE_BOUNDARY


def has_lost_digits(geometry: Geometry, point: Point) -> bool:
    """Return whether rounding leaves too few digits of a point to test a stop there."""
    if isinstance(geometry, ProductGeometry):
        return any(has_lost_digits(f, x) for f, x in at_points(geometry.factors, point))
    return geometry.resolution(point) > _LOST_DIGITS * geometry.size(point)


def perturbation(geometry: Geometry, point: Point, rng: np.random.Generator) -> Tangent:
    """Return a random vector that, times 1e-16, moves the point as rounding does.

    Where a step is added to the point's entries, each moves in proportion to itself.
    """
    if isinstance(geometry, ProductGeometry):
        factors = at_points(geometry.factors, point)
        return joined(perturbation(f, x, rng) for f, x in factors)
    array = cast(Array, point)
    if isinstance(geometry, PositiveDefiniteGeometry):
        return hermitian_part(array * rng.standard_normal(array.shape))
    if isinstance(geometry, UnitaryGeometry):
        return geometry.random_tangent(array, rng)
    if isinstance(geometry, EuclideanGeometry):
        noise = array * geometry.gaussian(rng, array.shape)
        return geometry.manifold.projection(array, noise)
    if isinstance(geometry, EmbeddedGeometry):
        return geometry.vector(array, array * geometry.gaussian(rng, array.shape))
    return random_move(geometry, point, rng)


def shrunk(geometry: Geometry, point: Point, earlier: Point, factor: float) -> Point:
    """Multiply by `factor` the entries that seem, since `earlier`, headed for zero."""
    if isinstance(geometry, ProductGeometry):
        parts = zip(geometry.factors, point, earlier, strict=True)
        return [shrunk(f, x, before, factor) for f, x, before in parts]
    if not geometry.has_units:
        return point
    array = np.asarray(point)
    is_vanishing = np.abs(array) < _VANISHING_SHARE * np.abs(np.asarray(earlier))
    return np.where(is_vanishing, factor * array, array)
