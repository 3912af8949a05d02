"""The proximal maps of the box, the simplex and the 1-norm ball, and of their products.

The proximal map of a set is its projection. It is taken here in a diagonal metric
Σ (d/units)², on flat real arrays. Each of these maps is piecewise affine, and says which
piece it has used, since a Newton step needs the derivative.
"""

import abc
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

import numpy as np

from .._geometry import Point, Segment, Tangent
from .._geometry.packing import Packing
from .._geometry.product import product_segment
from .._geometry.types import straight_segment
from .._hermitian import Array
from .interface import Region

# Michelot's iteration drops a large share of the entries in a round, and seldom takes ten.
_MAX_ROUNDS = 100


class Piece(NamedTuple):
    """A value of a proximal map, and the map's derivative there.

    In the variables x/units, the derivative is diag(free) − N·Nᵀ. The columns of N are
    orthonormal, and normal to the equations that hold on the piece.

    Attributes:
        free: Which entries no bound holds.
        label: Equal for two values if they are on the same piece.
        times_normals: Multiplies a matrix by N; None if there is no equation.
        subgradient: That of a penalty at the point, if the map is a penalty's.
        derivative: If that is not of the form above, this multiplies a matrix by it.
    """

    point: Array
    free: Array
    label: bytes
    times_normals: Callable[[Array], Array] | None = None
    subgradient: Array | None = None
    derivative: Callable[[Array], Array] | None = None


class ProximalMap(abc.ABC):
    """A set's proximal map, in coordinates that hold near one point.

    Attributes:
        origin: That point's coordinates.
        gradient: The cost's gradient there, less any part that no feasible step can feel.
        whole_gradient: With a simplex's constant part. Its changes show each entry's scale.
        has_noisy_slopes: Whether steps along the boundary cross it by rounding, and so pick
            up a slope from the gradient's part that is normal to it.
    """

    origin: Array
    gradient: Array
    whole_gradient: Array
    has_noisy_slopes = False

    @abc.abstractmethod
    def __call__(self, target: Array, units: Array) -> Piece:
        """Return the feasible point that is nearest to `target`."""

    @abc.abstractmethod
    def curve_to(self, end: Array) -> Segment | None:
        """Return the curve to a value of the map; None if a constraint is in the way."""

    def for_step(self, length: float) -> "ProximalMap":
        """Return the map that goes with a gradient step of that length; a set has one."""
        return self

    def slope_to(self, piece: Piece) -> float:
        """Return a bound on the cost's slope along the step to a value of the map."""
        return float(self.gradient.dot(piece.point - self.origin))


class BoxMap(ProximalMap):
    """For flat bounds. `restore` gives an array the point's shape and symmetry."""

    def __init__(
        self,
        point: Array,
        gradient: Array,
        bounds: tuple[Array, Array],
        restore: Callable[[Array], Array],
    ):
        self.origin = point.ravel()
        self.gradient = self.whole_gradient = gradient.ravel()
        self._point, self._bounds, self._restore = point, bounds, restore

    def __call__(self, target: Array, units: Array) -> Piece:
        return _clipped(target, *self._bounds)

    def curve_to(self, end: Array) -> Segment:
        return cast(Segment, straight_segment(self._point, self._restore(end)))


def _clipped(target: Array, lower: Array, upper: Array) -> Piece:
    point = np.minimum(np.maximum(target, lower), upper)
    free = point == target
    # An entry may jump from one bound to the other, which is another piece.
    return Piece(point, free, free.tobytes() + (point < target).tobytes())


def _lowered_to_sum(
    values: Array,
    units: Array,
    total: float,
    support: Array,
    dot: Callable[[Array, Array], Array],
) -> tuple[Array, Array, Array]:
    """Return max(values − level·units², 0) with the sum `total`, its support, and N.

    This is Michelot's iteration, from a guess at the support. The level that any support
    gives is too low if anything, so after the first round supports only shrink. `dot` takes
    the inner product in each slice that has a sum of its own. N is the unit normal of the
    sum's equation, as in `Piece`.
    """
    scaled = values / units
    heights = scaled / units  # the level at which each entry reaches zero
    for rounds in range(_MAX_ROUNDS):
        normal = units * support
        squares = dot(normal, normal)
        level = (dot(scaled, normal) - total) / squares
        found = heights > level
        if rounds:  # the support can only shrink now; enforce that against rounding
            found &= support
        if found.tobytes() == support.tobytes():
            break
        support = found
    if np.count_nonzero(squares == 0):  # rounding has lost `total` beside the values
        highest = heights.max(axis=1 if heights.ndim > 1 else 0, keepdims=True)
        if np.isfinite(highest).all() and highest.any():
            lowered = (heights - highest) * units * units
            return _lowered_to_sum(lowered, units, total, heights == highest, dot)
    return (heights - level) * normal * normal, support, normal * squares**-0.5


def _rescaled(point: Array, end: Array, factor: Array | float) -> Segment:
    """Return the segment to a multiple of `end`, whose zeros are to have no sign."""
    return cast(Segment, straight_segment(point, (end * factor + 0.0).reshape(point.shape)))


def _along(normal: Array) -> Callable[[Array], Array]:
    return lambda rows: rows.dot(normal)[:, None]


class SimplexMap(ProximalMap):
    """For a simplex of all entries."""

    def __init__(self, point: Array, gradient: Array, total: float):
        self._point, self._total = point, total
        self.origin = point.ravel()
        self.whole_gradient = gradient = gradient.ravel()
        # Near a solution this leaves next to nothing on the support, so that the rounding
        # of a step's sum does not spoil its slope.
        self.gradient = gradient - gradient.dot(self.origin / total)
        self._support = self.origin > 0

    def __call__(self, target: Array, units: Array) -> Piece:
        point, free, normal = _lowered_to_sum(
            target, units, self._total, self._support, np.ndarray.dot
        )
        self._support = free
        return Piece(point, free, free.tobytes(), _along(normal))

    def curve_to(self, end: Array) -> Segment:
        return _rescaled(self._point, end, self._total / end.sum())


class SlicedSimplexMap(ProximalMap):
    """For a simplex of each slice along an axis."""

    def __init__(self, point: Array, gradient: Array, total: float, axis: int):
        self._point, self._total = point, total
        axis %= point.ndim
        # The entries before the axis, along it and after it.
        self._shape = int(np.prod(point.shape[:axis])), point.shape[axis], -1
        slices, gradient = point.reshape(self._shape), gradient.reshape(self._shape)
        self.origin, self.whole_gradient = point.ravel(), gradient.ravel()
        self.gradient = (gradient - self._sums(gradient, slices / total)).ravel()
        self._support = slices > 0

    @staticmethod
    def _sums(left: Array, right: Array) -> Array:
        return np.einsum("ijk,ijk->ik", left, right)[:, None]

    def __call__(self, target: Array, units: Array) -> Piece:
        target, units = target.reshape(self._shape), units.reshape(self._shape)
        point, free, normals = _lowered_to_sum(
            target, units, self._total, self._support, self._sums
        )
        self._support = free

        def times_normals(rows: Array) -> Array:
            slices = rows.reshape(len(rows), *normals.shape)
            return np.einsum("rijk,ijk->rik", slices, normals).reshape(len(rows), -1)

        return Piece(point.ravel(), free.ravel(), free.tobytes(), times_normals)

    def curve_to(self, end: Array) -> Segment:
        slices = end.reshape(self._shape)
        return _rescaled(
            self._point, slices, self._total / slices.sum(axis=1, keepdims=True)
        )


class OneNormMap(ProximalMap):
    has_noisy_slopes = True

    def __init__(self, point: Array, gradient: Array, radius: float):
        self._point, self._radius = point, radius
        self.origin = point.ravel()
        self.gradient = self.whole_gradient = gradient.ravel()
        self._support = self.origin != 0

    def __call__(self, target: Array, units: Array) -> Piece:
        sizes = np.abs(target)
        if sizes.sum() <= self._radius:
            return Piece(target, np.ones(len(target), bool), b"")
        guess = self._support if np.count_nonzero(self._support) else sizes > 0
        sizes, free, normal = _lowered_to_sum(
            sizes, units, self._radius, guess, np.ndarray.dot
        )
        self._support, normal = free, np.copysign(normal, target)
        label = free.tobytes() + (normal < 0).tobytes()
        return Piece(np.copysign(sizes, target), free, label, _along(normal))

    def curve_to(self, end: Array) -> Segment:
        return _rescaled(
            self._point, end, self._radius / max(np.abs(end).sum(), self._radius)
        )


def beyond_bounds(step: Array, least: Array, greatest: Array) -> Array:
    """Double the entries of a step that end on a bound, for `unobstructed` to clip.

    Rounding might otherwise stop them short of it.
    """
    return step + step * ((step == least) | (step == greatest))


class StepMap(ProximalMap):
    """For any other set, in the coordinates of steps from the point.

    It keeps `bounds` on their entries, if given. Any other boundary obstructs the curve.
    `along_equations` removes from coordinates what the set's equations forbid.
    """

    def __init__(
        self,
        region: Region,
        point: Point,
        gradient: Tangent,
        along_equations: Callable[[Tangent], Tangent],
        bounds: tuple[Tangent, Tangent] | None,
    ):
        self._region, self._point, self._along_equations = region, point, along_equations
        coordinates = along_equations(region.geometry.coordinates(point, gradient))
        self._packing = packing = Packing(coordinates)
        self.origin = np.zeros(packing.size)
        self.gradient = self.whole_gradient = packing.pack(coordinates)
        self._bounds = bounds and (packing.pack(bounds[0]), packing.pack(bounds[1]))

    def __call__(self, target: Array, units: Array) -> Piece:
        if self._bounds:
            return _clipped(target, *self._bounds)
        return Piece(target, np.ones(len(target), bool), b"")

    def curve_to(self, end: Array) -> Segment | None:
        if self._bounds:
            end = beyond_bounds(end, *self._bounds)
        coordinates = self._along_equations(self._packing.unpack(end))
        vector = self._region.geometry.vector(self._point, coordinates)
        return self._region.unobstructed(self._point, vector)


class ProductMap(ProximalMap):
    def __init__(self, maps: Sequence[ProximalMap]):
        self.origin = np.concatenate([each.origin for each in maps])
        self.gradient = np.concatenate([each.gradient for each in maps])
        self.whole_gradient = np.concatenate([each.whole_gradient for each in maps])
        ends = itertools.accumulate((len(each.origin) for each in maps), initial=0)
        self._maps, self.has_noisy_slopes = maps, any(m.has_noisy_slopes for m in maps)
        self._parts = list(itertools.starmap(slice, itertools.pairwise(ends)))

    def __call__(self, target: Array, units: Array) -> Piece:
        pieces = [
            each(target[part], units[part])
            for each, part in zip(self._maps, self._parts, strict=True)
        ]
        with_equations = [
            (piece.times_normals, part)
            for piece, part in zip(pieces, self._parts, strict=True)
            if piece.times_normals
        ]

        def times_normals(rows: Array) -> Array:
            return np.hstack([times(rows[:, part]) for times, part in with_equations])

        return Piece(
            np.concatenate([piece.point for piece in pieces]),
            np.concatenate([piece.free for piece in pieces]),
            b"|".join(piece.label for piece in pieces),
            times_normals if with_equations else None,
        )

    def curve_to(self, end: Array) -> Segment | None:
        curves = [
            each.curve_to(end[part])
            for each, part in zip(self._maps, self._parts, strict=True)
        ]
        return product_segment(filter(None, curves)) if all(curves) else None
