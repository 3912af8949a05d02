"""One set for each factor of a product manifold."""

import itertools
import math
import operator
from collections.abc import Iterable

import numpy as np
from pymanopt.manifolds import Product

from .._geometry import Curve, Manifold, Point, Segment, Tangent
from .._geometry.base import norm_by
from .._geometry.packing import Packing
from .._geometry.product import (
    Inner,
    ProductGeometry,
    Transport,
    at_points,
    at_vectors,
    joined,
    product_inner,
    product_segment,
    product_transport,
    resting,
    tangent_parts,
)
from .base import SEVERAL_CONSTRAINTS, BuiltInSet, ConstraintSet
from .binding import default_start, region_of
from .interface import Chart, Region
from .starts import untied
from .whole import WholeManifold, descent

# A probe of a factor moves it by this share: local, yet far above rounding.
_PROBE_SHARE = 1e-3
# A quasi-Newton model copes with curvatures within this ratio. Rescaling those would only
# let a flat factor, such as a mixture's weights, run far ahead of the others.
_IMBALANCE = 1e3
# Enough to reach any scale in a few steps, and too little to jump onto a plateau.
_MAX_GROWTH = 3.0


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
        return ProductRegion(manifold, self.sets, factors)


class ProductRegion(Region):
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
        self.projects = all(f.projects for f in factors)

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
        gaps = [f.rough_gap(x, g) for f, x, g in parts]
        if all(gap is None for gap in gaps):
            return None
        return sum(
            f.gap(x, g) if gap is None else gap
            for gap, (f, x, g) in zip(gaps, parts, strict=True)
        )

    def expect_projections(self) -> None:
        for factor in self.factors:
            factor.expect_projections()

    def local_gaps(self, point: Point, gradient: Tangent) -> list[float]:
        parts = at_vectors(self.factors, point, gradient)
        return [gap for f, x, g in parts for gap in f.local_gaps(x, g)]

    def gap_rounding(self, point: Point, gradient: Tangent) -> float:
        return sum(
            f.gap_rounding(x, g) for f, x, g in at_vectors(self.factors, point, gradient)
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
            radius = max(radius, min(free_norm / slope * squares, radius / _PROBE_SHARE**2))
        return product_segment(
            bounded.get(i) or f.segment(x, g, radius * (norms[i] / (free_norm or 1.0)))
            for i, (f, x, g) in enumerate(parts)
        )

    def straight_segment(self, point: Point, gradient: Tangent) -> Segment | None:
        parts = list(at_vectors(self.factors, point, gradient))
        straight = [f.straight_segment(x, g) for f, x, g in parts]
        if not any(straight):
            return None
        return product_segment(
            curve or (f.segment(x, g, None) if f.is_bounded else resting(x, g))
            for curve, (f, x, g) in zip(straight, parts, strict=True)
        )

    def projected(self, point: Point, vector: Tangent) -> Segment | None:
        curves = [f.projected(x, v) for f, x, v in at_vectors(self.factors, point, vector)]
        return product_segment(filter(None, curves)) if all(curves) else None

    def room(self, point: Point) -> tuple[Tangent, Tangent] | None:
        rooms = [f.room(x) for f, x in at_points(self.factors, point)]
        if not (any(rooms) and self.geometry.has_plain_coordinates):
            return None
        least, greatest = zip(
            *(
                room or _endless_room(f, x)
                for room, (f, x) in zip(rooms, at_points(self.factors, point), strict=True)
            ),
            strict=True,
        )
        return joined(least), joined(greatest)

    def along_equations(self, coordinates: Tangent) -> Tangent:
        parts = zip(self.factors, tangent_parts(coordinates), strict=True)
        return joined(f.along_equations(part) for f, part in parts)

    def unobstructed(self, point: Point, vector: Tangent) -> Segment | None:
        curves = [
            f.unobstructed(x, v) for f, x, v in at_vectors(self.factors, point, vector)
        ]
        return product_segment(filter(None, curves)) if all(curves) else None

    def inset(self, point: Point, share: float) -> Point:
        parts = [f.inset(x, share) for f, x in at_points(self.factors, point)]
        return point if all(map(operator.is_, parts, point)) else parts

    def slack_part(self, point: Point, gradient: Tangent) -> Region:
        factors = [
            _Pinned(f.geometry) if _binds(part := f.slack_part(x, g), x, g) else part
            for f, x, g in at_vectors(self.factors, point, gradient)
        ]
        if factors == self.factors:
            return self
        return ProductRegion(self.geometry.manifold, self._sets, factors)

    def flat_part(self) -> Region:
        """Return the set, with all factors pinned but those whose entries have units."""
        factors = [f if f.geometry.has_units else _Pinned(f.geometry) for f in self.factors]
        return ProductRegion(self.geometry.manifold, self._sets, factors)

    def charts(self) -> list[Chart]:
        if not self.projects:
            return []
        choices = [f.charts() for f in self.factors]
        return [
            _ProductChart(self, [each[min(i, len(each) - 1)] for each in choices])
            for i in range(max(map(len, choices)))
        ]


def _binds(region: Region, point: Point, gradient: Tangent) -> bool:
    geometry = region.geometry
    along = region.along_equations(geometry.coordinates(point, gradient))
    length = _PROBE_SHARE * geometry.size(point)
    step = descent(geometry, point, geometry.vector(point, along), length)
    return not region.unobstructed(point, step)


class _Pinned(WholeManifold):
    """A factor that stays where it is."""

    def along_equations(self, coordinates: Tangent) -> Tangent:
        return 0.0 * coordinates

    def unobstructed(self, point: Point, vector: Tangent) -> Segment:
        return resting(point, vector)

    def projected(self, point: Point, vector: Tangent) -> Segment:
        return resting(point, vector)


def _endless_room(region: Region, point: Point) -> tuple[Tangent, Tangent]:
    geometry = region.geometry
    zero = geometry.as_tangent(geometry.manifold.zero_vector(point))
    packing = Packing(geometry.coordinates(point, zero))
    endless = np.full(packing.size, np.inf)
    return packing.unpack(-endless), packing.unpack(endless)


class _ProductChart(Chart):
    """Measures each factor in its own unit, so that their curvatures are alike."""

    def __init__(self, region: Region, charts: list[Chart]):
        super().__init__(region, any(chart.is_expensive for chart in charts))
        self._charts, self._units = charts, [1.0] * len(charts)
        self._sizes, self.factors = [0.0] * len(charts), len(charts)

    def _parts(
        self, point: Point, vector: Tangent
    ) -> list[tuple[Chart, Point, Tangent, float]]:
        return list(
            zip(self._charts, point, tangent_parts(vector), self._units, strict=True)
        )

    def gradient(self, point: Point, gradient: Tangent) -> Tangent:
        return joined(
            unit * c.gradient(x, g) for c, x, g, unit in self._parts(point, gradient)
        )

    def inner(self, point: Point) -> Inner:
        return product_inner([c.inner(x) for c, x in at_points(self._charts, point)])

    def coordinate_transport(self, point: Point, target: Point) -> Transport | None:
        transports = [
            c.coordinate_transport(x, y)
            for c, x, y in zip(self._charts, point, target, strict=True)
        ]
        return product_transport(transports) if any(transports) else None

    def size(self, point: Point) -> float:
        return min(
            c.size(x) / u for c, x, u in zip(self._charts, point, self._units, strict=True)
        )

    def reachable(self, point: Point, step: Tangent) -> float:
        """A flat factor moves by a few times its largest size so far, and no more."""
        share = 1.0
        for index, (chart, x, s, unit) in enumerate(self._parts(point, step)):
            share = min(share, chart.reachable(x, unit * s))
            if chart.geometry.reach == np.inf and not chart.region.is_bounded:
                self._sizes[index] = max(self._sizes[index], chart.size(x))
                limit = _MAX_GROWTH * self._sizes[index]
                share = min(share, limit / max(unit * norm_by(chart.inner(x), s), limit))
        return share

    def move(self, point: Point, step: Tangent) -> Segment | None:
        curves = []
        for chart, x, s, unit in self._parts(point, step):
            if (curve := chart.move(x, unit * s)) is None:
                return None
            curves.append(Curve(curve.tangent / unit, curve.at))
        return product_segment(curves)

    def probes(self, point: Point, gradient: Tangent) -> list[Tangent]:
        steps = [
            g / (norm_by(c.inner(x), g) or 1.0) * (-_PROBE_SHARE * c.size(x) / unit)
            for c, x, g, unit in self._parts(point, gradient)
        ]
        return [
            joined(float(i == j) * s for j, s in enumerate(steps))
            for i in range(len(steps))
        ]

    def rebalance(self, curvatures: list[float]) -> bool:
        known = [curvature for curvature in curvatures if 0 < curvature < np.inf]
        if not known or max(known) < _IMBALANCE * min(known):
            return False
        middle = max(known) ** 0.5 * min(known) ** 0.5
        self._units = [
            unit * (middle / curvature) ** 0.5 if curvature in known else unit
            for unit, curvature in zip(self._units, curvatures, strict=True)
        ]
        return True
