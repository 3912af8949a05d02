"""A user's own set as a region. All that its methods return is checked."""

import numpy as np

from .._errors import UserFunctionError
from .._geometry import Geometry, Point, Segment, Tangent
from .base import (
    BuiltInSet,
    ConstraintSet,
    built_in_region,
    has_oracle,
    overrides,
    projection_of,
)
from .interface import Region
from .protocols import Projection, RoughGap
from .user_projection import UserProjection
from .whole import projected_descent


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
        self.certified = bool(constraint.certifies(self._manifold))  # refuses a misfit too
        self._has_contains = overrides(constraint, "contains", ConstraintSet)
        self._has_gap = overrides(constraint, "gap", ConstraintSet)
        self.knows_members = self._has_contains
        self.is_polytope = geometry.is_straight  # only the user can know better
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
        if not self.contains(target):
            raise UserFunctionError(f"{name} returned a point outside the set")
        return target

    def gap(self, point: Point, gradient: Tangent) -> float:
        if not self._has_gap:
            return super().gap(point, gradient)
        gap = self._constraint.gap(self._manifold, *self._copies(point, gradient))
        if np.ndim(gap) or not np.isfinite(gap):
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


class _RegionWithoutOracle(ProjectingRegion, RoughGap[Point, Tangent]):
    """A set with `project` alone. Nothing says that it is bounded, so it counts as open."""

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
