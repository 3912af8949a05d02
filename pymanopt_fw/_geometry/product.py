"""Products of manifolds, factor by factor."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar, cast

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from .._pymanopt import ProductTangent
from .base import Geometry
from .types import Curve, Point, Segment, Tangent

_Factor = TypeVar("_Factor")
Inner = Callable[[Tangent, Tangent], float]
Transport = Callable[[Tangent], Tangent]


def joined(parts: Iterable[Tangent]) -> Tangent:
    return ProductTangent(parts)


def tangent_parts(vector: Tangent) -> Sequence[Tangent]:
    return cast(Sequence[Tangent], vector)


def at_points(factors: Sequence[_Factor], point: Point) -> Iterator[tuple[_Factor, Point]]:
    return zip(factors, point, strict=True)


def at_vectors(
    factors: Sequence[_Factor], point: Point, vector: Tangent
) -> Iterator[tuple[_Factor, Point, Tangent]]:
    return zip(factors, point, tangent_parts(vector), strict=True)


def product_segment(segments: Iterable[Segment]) -> Segment:
    parts = list(segments)
    return Curve(
        joined(part.tangent for part in parts), lambda t: [part.at(t) for part in parts]
    )


def resting(point: Point, vector: Tangent) -> Segment:
    """Return the curve that stays at the point; any vector there gives the shape."""
    return Curve(0.0 * vector, lambda t: point)


def product_inner(inners: list[Inner]) -> Inner:
    return lambda left, right: sum(
        inner(a, b)
        for inner, a, b in zip(
            inners, tangent_parts(left), tangent_parts(right), strict=True
        )
    )


def product_transport(transports: Sequence[Transport | None]) -> Transport:
    return lambda vector: joined(
        transport(part) if transport else part
        for transport, part in zip(transports, tangent_parts(vector), strict=True)
    )


class ProductGeometry(Geometry):
    def __init__(self, manifold: Manifold, factors: list[Geometry]):
        super().__init__(manifold)
        self.factors = factors
        least, greatest = zip(*(factor.curvature for factor in factors), strict=True)
        self.curvature = min(least), max(greatest)
        self.is_straight = all(factor.is_straight for factor in factors)
        self.has_units = any(factor.has_units for factor in factors)
        self.has_boundary = any(factor.has_boundary for factor in factors)
        self.has_plain_coordinates = all(factor.has_plain_coordinates for factor in factors)

    def _between(
        self, point: Point, target: Point
    ) -> Iterator[tuple[Geometry, Point, Point]]:
        return zip(self.factors, point, target, strict=True)

    def _first_fault(
        self, value: object, fault_of: Callable[[int, object], str | None]
    ) -> str | None:
        if not isinstance(value, list | tuple) or len(value) != len(self.factors):
            return f"the wrong shape: not a list of {len(self.factors)} arrays"
        for index, part in enumerate(value):
            if fault := fault_of(index, part):
                return f"{fault} in factor {index}"
        return None

    def point_fault(self, point: object) -> str | None:
        return self._first_fault(point, lambda i, part: self.factors[i].point_fault(part))

    def tangent_fault(self, point: Point, vector: object) -> str | None:
        return self._first_fault(
            vector, lambda i, part: self.factors[i].tangent_fault(point[i], part)
        )

    def gradient_fault(self, point: Point, gradient: object) -> str | None:
        return self._first_fault(
            gradient, lambda i, part: self.factors[i].gradient_fault(point[i], part)
        )

    def holds(self, point: Point) -> bool:
        return all(f.holds(x) for f, x in at_points(self.factors, point))

    def copy(self, point: Point) -> Point:
        return [f.copy(x) for f, x in at_points(self.factors, point)]

    def as_point(self, value: Point) -> Point:
        return [f.as_point(x) for f, x in at_points(self.factors, value)]

    def as_tangent(self, value: Tangent) -> Tangent:
        parts = zip(self.factors, tangent_parts(value), strict=True)
        return joined(f.as_tangent(v) for f, v in parts)

    def riemannian_gradient(self, point: Point, euclidean: Point) -> Tangent:
        return joined(
            f.riemannian_gradient(x, g) for f, x, g in self._between(point, euclidean)
        )

    def inner(self, point: Point, left: Tangent, right: Tangent) -> float:
        parts = zip(
            at_vectors(self.factors, point, left), tangent_parts(right), strict=True
        )
        return sum(f.inner(x, a, b) for (f, x, a), b in parts)

    def size(self, point: Point) -> float:
        return min(f.size(x) for f, x in at_points(self.factors, point))

    def resolution(self, point: Point) -> float:
        return sum(f.resolution(x) for f, x in at_points(self.factors, point))

    def cost_resolution(self, point: Point, gradient: Tangent) -> float:
        parts = at_vectors(self.factors, point, gradient)
        return sum(f.cost_resolution(x, g) for f, x, g in parts)

    def _draw_point(self, rng: np.random.Generator) -> Point:
        return [factor.random_point(rng) for factor in self.factors]

    def random_tangent(self, point: Point, rng: np.random.Generator) -> Tangent:
        return joined(f.random_tangent(x, rng) for f, x in at_points(self.factors, point))

    def reachable(self, point: Point, vector: Tangent) -> float:
        return min(f.reachable(x, v) for f, x, v in at_vectors(self.factors, point, vector))

    def retract(self, point: Point, vector: Tangent) -> Point:
        return [f.retract(x, v) for f, x, v in at_vectors(self.factors, point, vector)]

    def exp(self, point: Point, vector: Tangent) -> Point:
        return [f.exp(x, v) for f, x, v in at_vectors(self.factors, point, vector)]

    def log(self, point: Point, target: Point) -> Tangent:
        return joined(f.log(x, y) for f, x, y in self._between(point, target))

    def displacement(self, point: Point, target: Point) -> Tangent:
        return joined(f.displacement(x, y) for f, x, y in self._between(point, target))

    def has_geodesics(self, point: Point) -> bool:
        return all(f.has_geodesics(x) for f, x in at_points(self.factors, point))

    def transporter(self, point: Point, target: Point) -> Transport:
        return product_transport(
            [f.transporter(x, y) for f, x, y in self._between(point, target)]
        )

    def geodesic(self, point: Point, target: Point) -> Segment:
        return product_segment(f.geodesic(x, y) for f, x, y in self._between(point, target))

    def chord(self, point: Point, target: Point) -> Segment:
        return product_segment(f.chord(x, y) for f, x, y in self._between(point, target))

    def coordinates(self, point: Point, vector: Tangent) -> Tangent:
        return joined(
            f.coordinates(x, v) for f, x, v in at_vectors(self.factors, point, vector)
        )

    def vector(self, point: Point, coordinates: Tangent) -> Tangent:
        return joined(
            f.vector(x, c) for f, x, c in at_vectors(self.factors, point, coordinates)
        )

    def coordinate_inner(self, point: Point) -> Inner:
        return product_inner(
            [f.coordinate_inner(x) for f, x in at_points(self.factors, point)]
        )

    def coordinate_transport(self, point: Point, target: Point) -> Transport | None:
        transports = [
            f.coordinate_transport(x, y) for f, x, y in self._between(point, target)
        ]
        return product_transport(transports) if any(transports) else None
