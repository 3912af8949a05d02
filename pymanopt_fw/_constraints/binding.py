"""Bind a set to a manifold. What a user's own set returns is checked."""

import numpy as np

from .._errors import UserFunctionError
from .._geometry import Manifold, Point, Segment, Tangent, geometry_of
from .base import SEVERAL_CONSTRAINTS, BuiltInSet, ConstraintSet, overrides
from .interface import Region, feasible_chord
from .queries import straight_segment
from .whole import WholeManifold


def region_of(constraint: ConstraintSet | None, manifold: Manifold) -> Region:
    if constraint is None:
        return WholeManifold(geometry_of(manifold, heed_subclass=True))
    if not isinstance(constraint, ConstraintSet):
        raise TypeError(
            f"constraint must be a ConstraintSet, such as LoewnerInterval(lower, upper); "
            f"got {constraint!r}. {SEVERAL_CONSTRAINTS}"
        )
    methods = "linear_oracle", "gap", "contains"
    if isinstance(constraint, BuiltInSet) and not any(
        overrides(constraint, method, BuiltInSet) for method in methods
    ):
        region = constraint._bind(manifold)  # noqa: SLF001 (the seam, hidden from users)
        if overrides(constraint, "certifies", BuiltInSet):
            region.certified = bool(constraint.certifies(manifold))
        return region
    return UserRegion(constraint, manifold)


def default_start(
    constraint: ConstraintSet | None, region: Region, rng: np.random.Generator | None
) -> Point:
    """Return the region's start, unless a subclass of the set has chosen another."""
    if constraint is not None and overrides(constraint, "initial_point", BuiltInSet):
        return constraint.initial_point(region.geometry.manifold)
    return region.start(rng)


class UserRegion(Region):
    has_central_start = False

    def __init__(self, constraint: ConstraintSet, manifold: Manifold):
        super().__init__(geometry_of(manifold))
        self._constraint, self._manifold = constraint, manifold
        self._name = type(constraint).__name__
        self.certified = bool(constraint.certifies(manifold))  # refuses a misfit too
        self.knows_members = overrides(constraint, "contains", ConstraintSet)
        self._has_own_gap = overrides(constraint, "gap", ConstraintSet)
        self.is_polytope = self.geometry.is_straight  # only the user can know better

    def within(self, point: Point, tolerance: float) -> bool:
        return bool(self._constraint.contains(self._manifold, point))

    def start(self, rng: np.random.Generator | None = None) -> Point:
        return self._constraint.initial_point(self._manifold)

    def _copies(self, point: Point, gradient: Tangent) -> tuple[Point, Tangent]:
        """An oracle that writes to its arguments must do no harm."""
        return self.geometry.copy(point), self.geometry.as_tangent(gradient)

    def linear_oracle(self, point: Point, gradient: Tangent) -> Point:
        target = self._constraint.linear_oracle(
            self._manifold, *self._copies(point, gradient)
        )
        name = f"the oracle {self._name}.linear_oracle"
        if fault := self.geometry.point_fault(target):
            raise UserFunctionError(f"{name} returned a point with {fault}")
        target = self.geometry.as_point(target)
        if not self.within(target, 0.0):
            raise UserFunctionError(f"{name} returned a point outside the set")
        return target

    def gap(self, point: Point, gradient: Tangent) -> float:
        if not self._has_own_gap:
            return super().gap(point, gradient)
        gap = self._constraint.gap(self._manifold, *self._copies(point, gradient))
        if np.ndim(gap) or not np.isfinite(gap):
            raise UserFunctionError(f"the oracle's {self._name}.gap returned {gap!r}")
        return float(gap)


def retraction_segment(
    region: Region, point: Point, gradient: Tangent, radius: float | None
) -> Segment:
    """Return a feasible curve to the oracle's point that is cheaper than the geodesic."""
    geometry = region.geometry
    if geometry.is_straight or not region.is_bounded:
        return region.segment(point, gradient, radius)
    if straight := straight_segment(region, point, gradient):
        return straight
    target = region.oracle_point(point, gradient)
    chord, is_users = (
        feasible_chord(region, point, target),
        hasattr(geometry.manifold, "inverse_retraction"),
    )
    climbs = geometry.inner(point, gradient, chord.tangent) >= 0
    if geometry.has_geodesics(point) and (climbs or not (region.knows_members or is_users)):
        return geometry.geodesic(point, target)
    return chord
