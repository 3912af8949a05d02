"""Whether a point lies in its set and meets constraints that are functions.

A function may miss its bound by its slope times a share of some length. The point's size
is such a length, as in Oettli and Prager's backward error, but it depends on the origin.
So the problem's own lengths cap it: a disc of radius 1 is held as tightly far from the
origin as near it.
"""

import contextlib
from typing import NamedTuple, Protocol

import numpy as np

from .._constraints.interface import NUDGE, is_member
from .._errors import UndefinedError
from .._geometry import Geometry, Point, Tangent
from .._geometry.product import ProductGeometry, at_points, joined
from .._geometry.sizes import random_move, size_of
from .._hermitian import EPSILON, Array
from .._problems.chunks import mapped
from .._solver.iterate import Iterate
from .nearby import feasible_step
from .precision import perturbation, shrunk

# A constraint's rounding error, in roundings of its terms: it may be a long sum.
ROUNDINGS_OF_A_CONSTRAINT = 100
# Random directions for each measurement. Eight miss by a factor of four once in 10,000.
PROBES = 8
# A finite difference moves the point by the first of these shares over which a function is
# nearly linear. Only the first is clear of single precision.
DIFFERENCES = 1e-4, 1e-7, 1e-10
# It is so if its second difference is below this share of its first.
_NEARLY_LINEAR = 0.1
# The problem's own lengths count this many times over, since random directions give them
# only roughly. So they matter only for a problem that is far from the origin.
_LENIENCE = 4.0
# The problem's extent counts as at least this share of the point's size, since a run may
# start at the answer, or a constraint all but bind.
_LEAST_EXTENT = 1e-5
# An oracle that is called exact may miss by this share of the point's size.
_ORACLE_ERROR = 1e-6


def is_feasible(iterate: Iterate) -> bool:
    """Return whether an iterate is in its set.

    A user's `contains` may allow no rounding at all. So it is also asked about a point that
    has moved by rounding up the gradient, which leads away from the constraints that bind.
    """
    region, geometry, point = iterate.region, iterate.geometry, iterate.point
    if not region.knows_members and region.certified and region.is_bounded:
        # No member has a lower linearized cost than the point of an exact oracle.
        excess = -region.gap(point, iterate.gradient)
        if excess > _ORACLE_ERROR * iterate.gradient_norm * size_of(geometry, point):
            return False
    if is_member(region, point):
        return True
    if not iterate.gradient_norm:
        return False
    uphill = feasible_step(
        iterate, iterate.gradient / iterate.gradient_norm * geometry.size(point)
    )
    return is_member(region, uphill.at(NUDGE))


class Functions(Protocol):
    """Constraints lower ≤ values(point) ≤ upper, as flat arrays."""

    lower: Array
    upper: Array

    def values(self, point: Point) -> Array: ...

    def excess(self, values: Array) -> Array:
        """Return how far each value lies above its bounds, or minus how far below."""


def each_entry_moved(geometry: Geometry, point: Point, rng: np.random.Generator) -> Tangent:
    """Entries that have units move in proportion to themselves."""
    if isinstance(geometry, ProductGeometry):
        factors = at_points(geometry.factors, point)
        return joined(each_entry_moved(f, x, rng) for f, x in factors)
    if geometry.has_units:
        return perturbation(geometry, point, rng)
    return random_move(geometry, point, rng)


def root_mean_square(rows: Array) -> Array:
    unit = np.abs(rows).max(axis=0)  # so that no square overflows
    return unit * np.sqrt(((rows / np.where(unit, unit, 1.0)) ** 2).mean(axis=0))


class _Derivatives(NamedTuple):
    """Of each function, along vectors that change each variable by about itself."""

    first: Array
    second: Array


class Feasibility:
    """Judges the points of one run, which began at `start`, to a relative tolerance."""

    def __init__(
        self, functions: Functions, geometry: Geometry, tolerance: float, start: Point
    ):
        self._functions, self._geometry = functions, geometry
        self._tolerance, self._start = tolerance, start
        # A solution at the origin has no size of its own.
        self._least_size = tolerance * size_of(geometry, start)

    def size(self, point: Point) -> float:
        return max(size_of(self._geometry, point), self._least_size)

    def holds_at(self, point: Point, epsilon: float) -> bool:
        try:
            values = self._functions.values(point)
        except UndefinedError:
            return False
        return self.are_near(point, values, self._functions.excess(values), epsilon)[0]

    def rounding(self, point: Point, values: Array, epsilon: float) -> Array:
        """Return each value's rounding error, from the sizes of its own terms."""
        slopes = self._derivatives(point, values, epsilon).first
        return ROUNDINGS_OF_A_CONSTRAINT * epsilon * (slopes + np.abs(values))

    def are_near(
        self, point: Point, values: Array, distances: Array, epsilon: float
    ) -> tuple[bool, Array]:
        """Return whether all `distances` from bounds are small; and their rounding."""
        functions, geometry, errors = self._functions, self._geometry, np.abs(distances)
        slopes, curvatures = self._derivatives(point, values, epsilon)
        sizes = slopes + np.abs(values)
        rounding = ROUNDINGS_OF_A_CONSTRAINT * epsilon * sizes
        radii = np.divide(
            slopes, curvatures, out=np.ones_like(slopes), where=curvatures > 0
        )
        lengths = _LENIENCE * np.minimum(
            radii, self._extent(point, values, distances, slopes)
        )
        allowed = self._tolerance * sizes * np.minimum(lengths, 1.0) + rounding
        if (errors > allowed).any():
            # A variable that heads for zero keeps a relative error of 100%. So the test is
            # repeated with zeros for the entries below half of `small`.
            small = self._tolerance * self.size(point) * min(float(lengths.min()), 1.0)
            cut = shrunk(geometry, point, mapped(lambda part: 0 * part + small, point), 0.0)
            with contextlib.suppress(UndefinedError):
                errors = np.minimum(
                    errors, np.abs(distances + (functions.values(cut) - values))
                )
        return bool((errors <= allowed).all()), rounding

    def _extent(
        self, point: Point, values: Array, distances: Array, slopes: Array
    ) -> float:
        """Return a length of the problem as a whole, as a share of the point's size.

        It is the run's way from its start, or that to the farthest bound if it is shorter.
        """
        functions, geometry = self._functions, self._geometry
        extent = geometry.dist(point, self._start) / self.size(point)
        room = np.array([functions.upper - values, values - functions.lower])
        is_slack = np.isfinite(room) & (room > np.abs(distances)) & (slopes > 0)
        if is_slack.any():
            extent = min(extent, (room / np.where(slopes, slopes, 1.0))[is_slack].max())
        return max(extent, _LEAST_EXTENT)

    def _derivatives(self, point: Point, values: Array, epsilon: float) -> _Derivatives:
        rng = np.random.default_rng(0)
        found = _Derivatives(np.zeros_like(values), np.zeros_like(values))
        is_open = np.ones(len(values), bool)
        for share in DIFFERENCES if epsilon == EPSILON else DIFFERENCES[:1]:
            first, second = self._differences(point, values, share, rng)
            found.first[is_open] = first[is_open] / share
            # Less than this may be rounding, which would pass for a vast curvature.
            rounding = ROUNDINGS_OF_A_CONSTRAINT * epsilon * (found.first + np.abs(values))
            found.second[is_open] = np.maximum(second - rounding, 0)[is_open] / share**2
            is_open &= second - rounding > _NEARLY_LINEAR * first
            if not is_open.any():
                break
        return found

    def _differences(
        self, point: Point, values: Array, share: float, rng: np.random.Generator
    ) -> Array:
        """Return the sizes of central first and second differences along random vectors."""
        evaluate, retract, rows = self._functions.values, self._geometry.retract, []
        for _ in range(PROBES):
            with contextlib.suppress(UndefinedError, np.linalg.LinAlgError):
                vector = each_entry_moved(self._geometry, point, rng) * share
                ahead, behind = (
                    evaluate(retract(point, v)) - values for v in (vector, -vector)
                )
                rows.append([(ahead - behind) / 2, ahead + behind])
        # Outside the set, the functions need have no value.
        return root_mean_square(np.array(rows)) if rows else np.zeros((2, len(values)))
