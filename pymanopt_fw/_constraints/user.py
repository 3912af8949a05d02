"""A user's own set as a region. All that its methods return is checked."""

import numpy as np

from .._errors import UserFunctionError
from .._geometry import Geometry, Point, Segment, Tangent
from .._geometry.packing import Packing
from .._hermitian import Array
from .base import (
    BuiltInSet,
    ConstraintSet,
    built_in_region,
    has_oracle,
    overrides,
    projection_of,
)
from .interface import MEMBERSHIP_TOLERANCE, Region
from .protocols import Equations, Projection, RoughGap, SlackPart
from .user_projection import UserProjection
from .whole import descent, projected_descent


def user_region(constraint: ConstraintSet, geometry: Geometry) -> "UserRegion":
    if not (projection := projection_of(constraint, geometry)):
        return UserRegion(constraint, geometry)
    kind = ProjectingRegion if has_oracle(constraint) else _RegionWithoutOracle
    return kind(constraint, geometry, projection)


class UserRegion(Region):
    """A set that is known by its oracle, and perhaps by `contains` and `gap`."""

    has_central_start = False

    def __init__(self, constraint: ConstraintSet, geometry: Geometry):
        super().__init__(geometry)
        self._constraint, self._manifold = constraint, geometry.manifold
        self._name = type(constraint).__name__
        # This also raises if a built-in base class does not fit the manifold.
        self.certified = bool(constraint.certifies(self._manifold))
        self._has_contains = overrides(constraint, "contains", ConstraintSet)
        self._has_gap = overrides(constraint, "gap", ConstraintSet)
        self.knows_members = self._has_contains
        self.is_polytope = geometry.is_straight  # on the word of `pairwise=True`
        if _inherits_an_infinite_gap(constraint, geometry):
            self.certified = self._has_gap = False

    def contains(self, point: Point) -> bool:
        """Ask the user's own `contains`, if there is one."""
        return not self._has_contains or bool(
            self._constraint.contains(self._manifold, point)
        )

    def within(self, point: Point, tolerance: float) -> bool:
        return self.contains(point)

    def start(self, rng: np.random.Generator | None = None) -> Point:
        return self._constraint.initial_point(self._manifold)

    def _copies(self, point: Point, gradient: Tangent) -> tuple[Point, Tangent]:
        """Return copies, so that an oracle which writes to its arguments does no harm."""
        return self.geometry.copy(point), self.geometry.as_tangent(gradient)

    def linear_oracle(self, point: Point, gradient: Tangent) -> Point:
        target = self._constraint.linear_oracle(
            self._manifold, *self._copies(point, gradient)
        )
        name = f"the oracle {self._name}.linear_oracle"
        if fault := self.geometry.point_fault(target):
            raise UserFunctionError(f"{name} returned a point with {fault}")
        target = self.geometry.as_point(target)
        if not self.within(target, MEMBERSHIP_TOLERANCE):
            judge = "" if self._has_contains else f", since {self._name}.project moves it"
            raise UserFunctionError(f"{name} returned a point outside the set{judge}")
        return target

    def gap(self, point: Point, gradient: Tangent) -> float:
        if not self._has_gap:
            return super().gap(point, gradient)
        gap = self._constraint.gap(self._manifold, *self._copies(point, gradient))
        if np.ndim(gap) or not np.isfinite(gap):  # a set with an oracle is bounded
            raise UserFunctionError(f"the oracle's {self._name}.gap returned {gap!r}")
        return float(gap)


def _inherits_an_infinite_gap(constraint: ConstraintSet, geometry: Geometry) -> bool:
    """Return whether a set subclasses an open built-in one, and keeps its `gap`."""
    if not isinstance(constraint, BuiltInSet) or overrides(constraint, "gap", BuiltInSet):
        return False
    return not built_in_region(constraint, geometry.manifold).is_bounded


class ProjectingRegion(UserRegion, Projection[Point, Tangent]):
    """A set with `project` too. That is its membership test, unless it has `contains`."""

    def __init__(
        self, constraint: ConstraintSet, geometry: Geometry, projection: UserProjection
    ):
        super().__init__(constraint, geometry)
        self.projection, self.knows_members = projection, True

    def within(self, point: Point, tolerance: float) -> bool:
        if self._has_contains:
            return self.contains(point)
        return self.projection.within(point, tolerance)

    def nearby(self, point: Point) -> Point:
        return self.projection.moved_in(point, self.contains)

    def projected(self, point: Point, vector: Tangent) -> Segment:
        end = self.projection(self.geometry.retract(point, vector))
        return self.geometry.geodesic(point, end)


class _RegionWithoutOracle(
    ProjectingRegion, RoughGap[Point, Tangent], SlackPart[Point, Tangent]
):
    """A set with `project` alone. It is treated as unbounded."""

    def __init__(
        self, constraint: ConstraintSet, geometry: Geometry, projection: UserProjection
    ):
        super().__init__(constraint, geometry, projection)
        self.certified = self.is_bounded = self.is_polytope = False

    def linear_oracle(self, point: Point, gradient: Tangent) -> Point:
        return self.projection.after_gradient_step(point, gradient)

    def gap(self, point: Point, gradient: Tangent) -> float:
        return np.inf

    def rough_gap(self, point: Point, gradient: Tangent) -> float:
        """Return ‖g‖ times the length of a projected gradient step of the point's size."""
        end = self.oracle_point(point, gradient)
        return self.geometry.dist(point, end) * self.geometry.norm(point, gradient)

    def segment(self, point: Point, gradient: Tangent, radius: float | None) -> Segment:
        return projected_descent(self, point, gradient, radius)

    def slack_part(self, point: Point, gradient: Tangent) -> Region:
        """Return the set with the entries fixed that a bound stops in a gradient step.

        They are those that end at the same value after steps of two lengths. A large
        gradient in such an entry would hide the others from `rough_gap`.
        """
        geometry, packing = self.geometry, Packing(point)
        step = descent(geometry, point, gradient, None)
        near, far = (geometry.retract(point, step * length) for length in (1.0, 2.0))
        has_moved = packing.pack(near) != packing.pack(far)
        is_stopped = packing.pack(self.projection(near)) == packing.pack(
            self.projection(far)
        )
        return _WithFixedEntries(self, ~(has_moved & is_stopped), Packing(gradient))


class _WithFixedEntries(Equations[Point, Tangent]):
    """A user's set, in which steps change only some entries and are then projected."""

    def __init__(self, whole: ProjectingRegion, is_free: Array, packing: Packing[Tangent]):
        super().__init__(whole.geometry)
        self._whole, self._is_free, self._packing = whole, is_free, packing
        self.certified = self.is_bounded = self.has_central_start = False

    def linear_oracle(self, point: Point, gradient: Tangent) -> Point:
        return self._whole.linear_oracle(point, self.along_equations(gradient))

    def within(self, point: Point, tolerance: float) -> bool:
        return self._whole.within(point, tolerance)

    def start(self, rng: np.random.Generator | None = None) -> Point:
        return self._whole.start(rng)

    def along_equations(self, coordinates: Tangent) -> Tangent:
        return self._packing.unpack(self._packing.pack(coordinates) * self._is_free)

    def unobstructed(self, point: Point, vector: Tangent) -> Segment:
        return self._whole.projected(point, vector)
