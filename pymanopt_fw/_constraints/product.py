"""One set for each factor of a product manifold."""

import itertools
import math
import operator
from collections.abc import Iterable

import numpy as np
from pymanopt.manifolds import Product

from .._arguments import Seed, generator
from .._geometry import Manifold, Point, Segment, Tangent, geometry_of
from .._geometry.packing import Packing
from .._geometry.product import (
    ProductGeometry,
    at_points,
    at_vectors,
    joined,
    product_segment,
    resting,
    tangent_parts,
)
from . import queries
from .base import SEVERAL_CONSTRAINTS, BuiltInSet, ConstraintSet
from .binding import default_start, region_of
from .interface import Region, is_member
from .product_chart import PROBE_SHARE, ProductChart
from .protocols import (
    BoundedEntries,
    Chart,
    Equations,
    LocalGaps,
    Projection,
    ProofMargin,
    Proximal,
    RoughGap,
    SlackPart,
    StraightLines,
)
from .proximal import ProductMap, ProximalMap
from .starts import untied
from .whole import WholeManifold, descent


class ProductSet(BuiltInSet):
    """The product of sets, on a `Product` manifold. Its gap is the sum of theirs.

    Args:
        sets: One `ConstraintSet` for each factor, in order. None leaves a factor free.

    Examples:
        >>> pair = pymanopt.manifolds.Product(2 * [pymanopt.manifolds.Euclidean(2)])
        >>> fw.ProductSet([None, fw.Simplex()]).contains(pair, [[9, -9], [0.5, 0.5]])
        True
    """

    def __init__(self, sets: Iterable[ConstraintSet | None]):
        self.sets = tuple(sets) if isinstance(sets, Iterable) else ()
        if not self.sets or not all(isinstance(s, ConstraintSet | None) for s in self.sets):
            raise TypeError(
                "sets must be a list with one ConstraintSet, or None, for each factor; got "
                f"{sets!r}. {SEVERAL_CONSTRAINTS}"
            )

    def __repr__(self) -> str:
        return f"ProductSet({list(self.sets)})"

    def _bind(self, manifold: Manifold) -> Region:
        if not isinstance(manifold, Product) or len(manifold.manifolds) != len(self.sets):
            raise ValueError(
                f"constraint ProductSet does not fit {manifold}; with {len(self.sets)} "
                f"sets it fits a Product of {len(self.sets)} manifolds."
            )
        factors = list(map(region_of, self.sets, manifold.manifolds))
        return _product_region(manifold, self.sets, factors)

    def random_point(self, manifold: Manifold, rng: Seed = None) -> Point:
        self._bind(manifold)  # to refuse a misfit
        rng = generator(rng)
        return [
            geometry_of(factor).random_point(rng)
            if each is None
            else each.random_point(factor, rng)
            for each, factor in zip(self.sets, manifold.manifolds, strict=True)
        ]


class ProductRegion(
    RoughGap[Point, Tangent],
    LocalGaps[Point, Tangent],
    ProofMargin[Point, Tangent],
    StraightLines[Point, Tangent],
    BoundedEntries[Point, Tangent],
    Equations[Point, Tangent],
    SlackPart[Point, Tangent],
    Proximal[Point, Tangent],
):
    """Passes each question on to the factors, and joins their answers."""

    def __init__(
        self,
        manifold: Product,
        sets: tuple[ConstraintSet | None, ...],
        factors: list[Region],
    ):
        self._sets, self.factors = sets, factors
        super().__init__(ProductGeometry(manifold, [f.geometry for f in factors]))
        self.certified = all(f.certified for f in factors)
        self.is_bounded = all(f.is_bounded for f in factors)
        self.is_polytope = all(f.is_polytope for f in factors)
        self.knows_members = all(f.knows_members for f in factors)
        self.has_central_start = all(f.has_central_start for f in factors)
        self.has_proximal_map = self.geometry.has_plain_coordinates and any(
            map(queries.has_proximal_map, factors)
        )
        self.map_keeps_all = self.has_proximal_map and all(
            isinstance(f, WholeManifold) or queries.proximal_map_keeps_all(f)
            for f in factors
        )
        if any(f.user_contains for f in factors):
            self.user_contains = lambda point, tolerance: all(
                is_member(f, x, tolerance) for f, x in at_points(factors, point)
            )

    def linear_oracle(self, point: Point, gradient: Tangent) -> Point:
        return [
            f.oracle_point(x, g) for f, x, g in at_vectors(self.factors, point, gradient)
        ]

    def within(self, point: Point, tolerance: float) -> bool:
        return all(f.within(x, tolerance) for f, x in at_points(self.factors, point))

    def start(self, rng: np.random.Generator | None = None) -> Point:
        starts = map(default_start, self._sets, self.factors, itertools.repeat(rng))
        return [
            x if f.geometry.point_fault(x) else untied(f, f.geometry.as_point(x))
            for f, x in zip(self.factors, starts, strict=True)
        ]

    def nearby(self, point: Point) -> Point:
        return [f.nearby(x) for f, x in at_points(self.factors, point)]

    def gap(self, point: Point, gradient: Tangent) -> float:
        return sum(
            max(f.gap(x, g), 0.0) for f, x, g in at_vectors(self.factors, point, gradient)
        )

    def rough_gap(self, point: Point, gradient: Tangent) -> float | None:
        parts = list(at_vectors(self.factors, point, gradient))
        gaps = [queries.rough_gap(f, x, g) for f, x, g in parts]
        if all(gap is None for gap in gaps):
            return None
        return sum(
            f.gap(x, g) if gap is None else gap
            for gap, (f, x, g) in zip(gaps, parts, strict=True)
        )

    def expect_projections(self) -> None:
        for factor in self.factors:
            queries.expect_projections(factor)

    def local_gaps(self, point: Point, gradient: Tangent) -> list[float]:
        parts = at_vectors(self.factors, point, gradient)
        return [gap for f, x, g in parts for gap in queries.local_gaps(f, x, g)]

    def gap_rounding(self, point: Point, gradient: Tangent) -> float:
        return sum(
            queries.gap_rounding(f, x, g)
            for f, x, g in at_vectors(self.factors, point, gradient)
        )

    def segment(self, point: Point, gradient: Tangent, radius: float | None) -> Segment:
        parts = list(at_vectors(self.factors, point, gradient))
        bounded = {
            i: f.segment(x, g, radius) for i, (f, x, g) in enumerate(parts) if f.is_bounded
        }
        if self.is_bounded:
            return product_segment(bounded.values())
        norms = [f.geometry.norm(x, g) for f, x, g in parts]
        free_norm = math.hypot(*(n for i, n in enumerate(norms) if i not in bounded))
        # All factors share one fraction. The open ones aim so far that the fraction which
        # suits the bounded ones is a gradient step for them.
        slope = squares = 0.0
        for i, curve in bounded.items():
            f, x, g = parts[i]
            slope -= f.geometry.inner(x, g, curve.tangent)
            squares += f.geometry.norm(x, curve.tangent) ** 2
        radius = radius or self.geometry.size(point)
        if slope > 0:
            radius = max(radius, min(free_norm / slope * squares, radius / PROBE_SHARE**2))
        return product_segment(
            bounded.get(i) or f.segment(x, g, radius * (norms[i] / (free_norm or 1.0)))
            for i, (f, x, g) in enumerate(parts)
        )

    def straight_segment(self, point: Point, gradient: Tangent) -> Segment | None:
        parts = list(at_vectors(self.factors, point, gradient))
        straight = [queries.straight_segment(f, x, g) for f, x, g in parts]
        if not any(straight):
            return None
        return product_segment(
            curve or (f.segment(x, g, None) if f.is_bounded else resting(x, g))
            for curve, (f, x, g) in zip(straight, parts, strict=True)
        )

    def step_bounds(self, point: Point) -> tuple[Tangent, Tangent] | None:
        each_bounds = [queries.step_bounds(f, x) for f, x in at_points(self.factors, point)]
        if not (any(each_bounds) and self.geometry.has_plain_coordinates):
            return None
        least, greatest = zip(
            *(
                bounds or _no_bounds(f, x)
                for bounds, (f, x) in zip(
                    each_bounds, at_points(self.factors, point), strict=True
                )
            ),
            strict=True,
        )
        return joined(least), joined(greatest)

    def proximal_map(self, point: Point, gradient: Tangent) -> ProximalMap:
        parts = at_vectors(self.factors, point, gradient)
        return ProductMap([queries.proximal_map(f, x, g) for f, x, g in parts])

    def along_equations(self, coordinates: Tangent) -> Tangent:
        parts = zip(self.factors, tangent_parts(coordinates), strict=True)
        return joined(queries.along_equations(f, part) for f, part in parts)

    def unobstructed(self, point: Point, vector: Tangent) -> Segment | None:
        curves = [
            f.unobstructed(x, v) for f, x, v in at_vectors(self.factors, point, vector)
        ]
        return product_segment(filter(None, curves)) if all(curves) else None

    def inset(self, point: Point, share: float) -> Point:
        parts = [queries.inset(f, x, share) for f, x in at_points(self.factors, point)]
        return point if all(map(operator.is_, parts, point)) else parts

    def slack_part(self, point: Point, gradient: Tangent) -> Region:
        factors = [
            _Pinned(f.geometry)
            if _binds(part := queries.slack_part(f, x, g), x, g)
            else part
            for f, x, g in at_vectors(self.factors, point, gradient)
        ]
        if factors == self.factors:
            return self
        return _product_region(self.geometry.manifold, self._sets, factors)

    def flat_part(self) -> Region:
        """Return the set, with all factors pinned but those whose entries have units."""
        factors = [f if f.geometry.has_units else _Pinned(f.geometry) for f in self.factors]
        return _product_region(self.geometry.manifold, self._sets, factors)


class _ProjectingProduct(ProductRegion, Projection[Point, Tangent]):
    def projected(self, point: Point, vector: Tangent) -> Segment | None:
        parts = at_vectors(self.factors, point, vector)
        curves = [queries.projected(f, x, v) for f, x, v in parts]
        return product_segment(filter(None, curves)) if all(curves) else None

    def charts(self) -> list[Chart]:
        choices = list(map(queries.charts, self.factors))
        return [
            ProductChart(self, [each[min(i, len(each) - 1)] for each in choices])
            for i in range(max(map(len, choices)))
        ]


def _product_region(
    manifold: Product, sets: tuple[ConstraintSet | None, ...], factors: list[Region]
) -> ProductRegion:
    projects = all(isinstance(factor, Projection) for factor in factors)
    return (_ProjectingProduct if projects else ProductRegion)(manifold, sets, factors)


def _binds(region: Region, point: Point, gradient: Tangent) -> bool:
    geometry = region.geometry
    along = queries.along_equations(region, geometry.coordinates(point, gradient))
    length = PROBE_SHARE * geometry.size(point)
    step = descent(geometry, point, geometry.vector(point, along), length)
    return not region.unobstructed(point, step)


class _Pinned(WholeManifold, Equations[Point, Tangent]):
    """A factor that stays where it is."""

    def along_equations(self, coordinates: Tangent) -> Tangent:
        return 0.0 * coordinates

    def unobstructed(self, point: Point, vector: Tangent) -> Segment:
        return resting(point, vector)

    def projected(self, point: Point, vector: Tangent) -> Segment:
        return resting(point, vector)


def _no_bounds(region: Region, point: Point) -> tuple[Tangent, Tangent]:
    geometry = region.geometry
    zero = geometry.as_tangent(geometry.manifold.zero_vector(point))
    packing = Packing(geometry.coordinates(point, zero))
    endless = np.full(packing.size, np.inf)
    return packing.unpack(-endless), packing.unpack(endless)
