"""Whether a point is feasible and complementary, to a tolerance that has no units."""

import contextlib
import functools

import numpy as np

from .._errors import UndefinedError
from .._geometry import Geometry, Point, Tangent
from .._geometry.product import ProductGeometry, at_points, joined
from .._hermitian import Array
from .._problems.chunks import mapped
from .functions import Limits
from .probes import random_move, size_of, typical_changes
from .terms import Residual
from .units import Units

# A constraint's rounding error, in roundings of its terms: it may be a long sum.
_ROUNDINGS = 100


def _each_entry_moved(
    geometry: Geometry, point: Point, rng: np.random.Generator
) -> Tangent:
    """Entries that have units move in proportion to themselves."""
    if isinstance(geometry, ProductGeometry):
        factors = at_points(geometry.factors, point)
        return joined(_each_entry_moved(f, x, rng) for f, x in factors)
    if geometry.has_units:
        return geometry.perturbation(point, rng)
    return random_move(geometry, point, rng)


class Accuracy:
    """An entry with a multiplier must lie at its bound; all violated entries have one.

    Its error may be what changing each variable by the share `tolerance` of itself does to
    it, as in Oettli and Prager's backward error. The errors times the multipliers, which
    is what they do to the cost, must be as small a share of the cost.
    """

    def __init__(self, limits: Limits, geometry: Geometry, tolerance: float, start: Point):
        self._limits, self._geometry, self._tolerance = limits, geometry, tolerance
        # A solution at the origin has no size of its own.
        self._least_size = tolerance * size_of(geometry, start)

    def _size(self, point: Point) -> float:
        return max(size_of(self._geometry, point), self._least_size)

    def may_be_met(
        self, point: Point, cost: float, residual: Residual, units: Units, epsilon: float
    ) -> bool:
        """A quick test by norms, which variables in unlike units can fool."""
        rounding = _ROUNDINGS * epsilon * (sizes := units.slopes * self._size(point))
        is_near = (residual.errors <= self._tolerance * sizes + rounding).all()
        return bool(is_near) and self._spares_the_cost(cost, residual, rounding)

    def _spares_the_cost(self, cost: float, residual: Residual, rounding: Array) -> bool:
        effect = np.abs(residual.multipliers).dot(np.maximum(residual.errors - rounding, 0))
        return bool(effect <= self._tolerance * abs(cost))

    def _are_near(
        self, point: Point, values: Array, distances: Array, epsilon: float
    ) -> tuple[bool, Array]:
        """Return whether all values are near enough to their bounds; and their rounding."""
        limits, geometry, errors = self._limits, self._geometry, np.abs(distances)
        draw = functools.partial(
            _each_entry_moved, geometry, point, np.random.default_rng(0)
        )
        sizes = typical_changes(limits, geometry, point, draw) + np.abs(values)
        rounding = _ROUNDINGS * epsilon * sizes
        allowed = self._tolerance * sizes + rounding
        if (errors > allowed).any():  # variables that head for zero are always wholly wrong
            small = self._tolerance * self._size(point)
            cut = geometry.shrunk(point, mapped(lambda part: 0 * part + small, point), 0.0)
            with contextlib.suppress(UndefinedError):
                errors = np.minimum(
                    errors, np.abs(distances + (limits.values(cut) - values))
                )
        return bool((errors <= allowed).all()), rounding

    def is_feasible(self, point: Point, epsilon: float) -> bool:
        try:
            values = self._limits.values(point)
        except UndefinedError:
            return False
        return self._are_near(point, values, self._limits.excess(values), epsilon)[0]

    def is_met(
        self, point: Point, cost: float, residual: Residual, units: Units, epsilon: float
    ) -> bool:
        """The full test, at a point that passed the quick one."""
        if not residual.errors.any():
            return True
        distances = residual.distances * (residual.multipliers != 0)
        are_near, rounding = self._are_near(point, residual.values, distances, epsilon)
        # A cost that is lost in the rounding of the whole point has no digits to spare.
        coarse = epsilon * units.slopes * self._size(point)
        is_zero = abs(cost) <= _ROUNDINGS * np.abs(residual.multipliers).dot(coarse)
        return are_near and self._spares_the_cost(
            cost, residual, rounding + is_zero * coarse
        )
