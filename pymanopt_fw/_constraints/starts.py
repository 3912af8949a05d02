"""Starts inside a set: random ones, and ones whose symmetry is broken."""

import numpy as np

from .._geometry import Point, Segment
from . import queries
from .interface import MAX_HALVINGS, Region, is_member

# Copies that went to the same vertex in one round separate in another.
_ROUNDS = 8
# Of the way to the oracle's point: clearly apart, yet still well inside the set.
_SHARE = 0.2
# A random point mixes the start with this many of the oracle's points.
_RANDOM_STEPS = 4


def random_member(region: Region, start: Point, rng: np.random.Generator) -> Point:
    """Return the end of a short random walk through the set.

    It takes Frank-Wolfe steps for random gradients, which reach all over the set. The
    oracle's points are often sparse, so a last step in any direction moves all entries.
    """
    geometry, point, width = region.geometry, start, 0.0

    def part_way(curve: Segment, most: float) -> Point:
        moved = curve.at(rng.uniform(0, most) * geometry.reachable(point, curve.tangent))
        return moved if is_member(region, moved) else point

    for count in range(1, _RANDOM_STEPS + 1):
        curve = region.segment(point, geometry.random_tangent(point, rng), None)
        width = max(width, geometry.norm(point, curve.tangent))
        point = part_way(curve, 1 / count)
    if last := _random_curve(region, point, width, rng):
        point = part_way(last, 1.0)
    return geometry.copy(point)


def _random_curve(
    region: Region, point: Point, length: float, rng: np.random.Generator
) -> Segment | None:
    """Return a feasible curve in a random direction, of at most that length."""
    geometry = region.geometry
    coordinates = geometry.coordinates(point, geometry.random_tangent(point, rng))
    vector = geometry.vector(point, queries.along_equations(region, coordinates))
    vector = vector * (length / (geometry.norm(point, vector) or 1.0))
    vector = vector * geometry.reachable(point, vector)
    for halvings in range(MAX_HALVINGS if region.knows_members else 0):
        if curve := region.unobstructed(point, vector / 2**halvings):
            return curve
    return None


def untied(region: Region, point: Point) -> Point:
    """Move a start along seeded oracle steps, if two of its copies or factors are equal.

    In a mixture model equal parts have equal gradients, so no step would separate them.
    """
    geometry, rng = region.geometry, None
    for attempt in range(_ROUNDS):
        if not _has_ties(point, geometry.copies > 1):
            break
        rng = rng or np.random.default_rng(0)
        segment = region.segment(point, geometry.random_tangent(point, rng), None)
        share = _SHARE * geometry.reachable(point, segment.tangent) / (1 + attempt)
        point = segment.at(share)
    return point


def _has_ties(point: Point, has_copies: bool) -> bool:
    if isinstance(point, np.ndarray) and not has_copies:
        return False
    parts = [(part.shape, part.tobytes()) for part in point if isinstance(part, np.ndarray)]
    return len(set(parts)) < len(parts)
