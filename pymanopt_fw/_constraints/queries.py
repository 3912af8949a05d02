"""Ask any set what only some can answer; the others get the answer that fits them."""

import functools

from .._geometry import Point, Segment, Tangent
from .interface import Region
from .protocols import (
    BoundedEntries,
    Chart,
    Equations,
    FarPoints,
    LocalGaps,
    Polyhedral,
    Projection,
    ProofMargin,
    Proximal,
    QuadraticPrograms,
    RoughGap,
    SlackPart,
    StraightLines,
)
from .proximal import ProximalMap, StepMap


def projected(region: Region, point: Point, vector: Tangent) -> Segment | None:
    return region.projected(point, vector) if isinstance(region, Projection) else None


def charts(region: Region) -> list[Chart]:
    return region.charts() if isinstance(region, Projection) else []


def has_proximal_map(region: Region) -> bool:
    return isinstance(region, Proximal) and region.has_proximal_map


def proximal_map_keeps_all(region: Region) -> bool:
    return isinstance(region, Proximal) and region.map_keeps_all


def proximal_map(region: Region, point: Point, gradient: Tangent) -> ProximalMap:
    """Return the set's own map, or else one that ignores all but its equations."""
    if isinstance(region, Proximal):
        return region.proximal_map(point, gradient)
    return StepMap(
        region, point, gradient, functools.partial(along_equations, region), None
    )


def rough_gap(region: Region, point: Point, gradient: Tangent) -> float | None:
    return region.rough_gap(point, gradient) if isinstance(region, RoughGap) else None


def expect_projections(region: Region) -> None:
    if isinstance(region, RoughGap):
        region.expect_projections()


def far_segment(region: Region, point: Point, direction: Tangent) -> Segment:
    """Return a curve to the set's far side, as the oracle's for that gradient is."""
    end = region.far_point(point, direction) if isinstance(region, FarPoints) else None
    return (
        region.segment(point, direction, None)
        if end is None
        else region.curve_to(point, end)
    )


def local_gaps(region: Region, point: Point, gradient: Tangent) -> list[float]:
    """Return each factor's gap near the point, which a far bound cannot inflate."""
    if isinstance(region, LocalGaps):
        return region.local_gaps(point, gradient)
    if not region.is_bounded:
        return [rough_gap(region, point, gradient) or 0.0]
    curve = region.segment(point, gradient, region.geometry.size(point))
    return [-region.geometry.inner(point, gradient, curve.tangent)]


def gap_rounding(region: Region, point: Point, gradient: Tangent) -> float:
    return region.gap_rounding(point, gradient) if isinstance(region, ProofMargin) else 0.0


def straight_segment(region: Region, point: Point, gradient: Tangent) -> Segment | None:
    if isinstance(region, StraightLines):
        return region.straight_segment(point, gradient)
    return None


def step_bounds(region: Region, point: Point) -> tuple[Tangent, Tangent] | None:
    return region.step_bounds(point) if isinstance(region, BoundedEntries) else None


def inset(region: Region, point: Point, share: float) -> Point:
    """Return a near point from which all short steps are feasible, equations aside.

    It is about `share` of the point's size away. It is the point itself if that will do,
    or if no way inwards is known.
    """
    if isinstance(region, BoundedEntries):
        return region.inset(point, share)
    if not region.has_central_start:
        return point
    geometry = region.geometry
    inward = region.curve_to(point, geometry.as_point(region.start()))
    wanted, length = share * geometry.size(point), geometry.norm(point, inward.tangent)
    fraction = wanted / length if 2 * wanted < length else 0.5
    is_inside = region.unobstructed(point, inward.tangent * -fraction)
    return point if is_inside or not length else inward.at(fraction)


def along_equations(region: Region, coordinates: Tangent) -> Tangent:
    if isinstance(region, Equations):
        return region.along_equations(coordinates)
    return coordinates


def slack_part(region: Region, point: Point, gradient: Tangent) -> Region:
    return region.slack_part(point, gradient) if isinstance(region, SlackPart) else region


def faces(region: Region) -> QuadraticPrograms | None:
    return region.faces() if isinstance(region, Polyhedral) else None
