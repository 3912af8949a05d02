"""Bind a set to a manifold, for one run."""

import numpy as np

from .._geometry import Manifold, Point, Segment, Tangent, geometry_of
from .base import SEVERAL_CONSTRAINTS, BuiltInSet, ConstraintSet, built_in_region, overrides
from .interface import Region, feasible_chord
from .queries import straight_segment
from .user import user_region
from .whole import WholeManifold


def region_of(constraint: ConstraintSet | None, manifold: Manifold) -> Region:
    if constraint is None:
        return WholeManifold(geometry_of(manifold, heed_subclass=True))
    if not isinstance(constraint, ConstraintSet):
        raise TypeError(
            f"constraint must be a ConstraintSet, such as LoewnerInterval(lower, upper); "
            f"got {constraint!r}. {SEVERAL_CONSTRAINTS}"
        )
    if not isinstance(constraint, BuiltInSet) or any(
        overrides(constraint, method, BuiltInSet) for method in ("linear_oracle", "gap")
    ):
        return user_region(constraint, geometry_of(manifold))
    region = built_in_region(constraint, manifold)
    if overrides(constraint, "certifies", BuiltInSet):
        region.certified = bool(constraint.certifies(manifold))
    if overrides(constraint, "contains", BuiltInSet):
        region.user_contains = lambda point, _: bool(constraint.contains(manifold, point))
    return region


def default_start(
    constraint: ConstraintSet | None, region: Region, rng: np.random.Generator | None
) -> Point:
    """Return the region's start, unless a subclass of the set has chosen another."""
    if constraint is not None and overrides(constraint, "initial_point", BuiltInSet):
        return constraint.initial_point(region.geometry.manifold)
    return region.start(rng)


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
