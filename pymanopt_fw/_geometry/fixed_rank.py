"""Matrices U·diag(s)·Vᵀ of fixed rank, whose points and vectors are triples."""

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from .._hermitian import EPSILON, Array, frobenius, polar_factor, real_dot
from .._pymanopt import FixedRankPoint, FixedRankTangent, size_of
from .base import GeometryOf, array_fault
from .types import Tangent, arrays_in

_Triple = Sequence[Array]


class FixedRankGeometry(GeometryOf[_Triple, Tangent]):
    """Coordinates are the three blocks (Up, M, Vp) of a vector, one above the other."""

    is_complex = False
    has_plain_coordinates = True

    def __init__(self, manifold: Manifold):
        super().__init__(manifold)
        rows, columns, rank = (size_of(manifold, name) for name in "mnk")
        self._point_shapes = [(rows, rank), (rank,), (rank, columns)]
        self._vector_shapes = [(rows, rank), (rank, rank), (columns, rank)]
        self._rows, self._rank = rows, rank

    @staticmethod
    def _fault(value: object, shapes: Sequence[tuple[int, ...]]) -> str | None:
        if not isinstance(value, list | tuple) or len(value) != len(shapes):
            return "the wrong shape: not three arrays"
        return next(filter(None, map(array_fault, value, shapes)), None)

    def point_fault(self, point: object) -> str | None:
        return self._fault(point, self._point_shapes)

    def tangent_fault(self, point: _Triple, vector: object) -> str | None:
        return self._fault(vector, self._vector_shapes)

    def gradient_fault(self, point: _Triple, gradient: object) -> str | None:
        return self.point_fault(gradient)

    def copy(self, point: _Triple) -> _Triple:
        return FixedRankPoint(*(np.array(part, float) for part in point))

    def as_tangent(self, value: Tangent) -> Tangent:
        return FixedRankTangent(*(part.astype(float) for part in arrays_in(value)))

    def inner(self, point: _Triple, left: Tangent, right: Tangent) -> float:
        return sum(map(real_dot, arrays_in(left), arrays_in(right)))

    def size(self, point: _Triple) -> float:
        return frobenius(point[1])

    def resolution(self, point: _Triple) -> float:
        return 4 * EPSILON * self.size(point)

    def random_tangent(self, point: _Triple, rng: np.random.Generator) -> Tangent:
        blocks = [self.gaussian(rng, shape) for shape in self._vector_shapes]
        return self.vector(point, cast(Tangent, np.concatenate(blocks)))

    def _draw_point(self, rng: np.random.Generator) -> _Triple:
        left, _, right = (self.gaussian(rng, shape) for shape in self._point_shapes)
        values = np.sort(rng.random(self._rank))[::-1]
        return FixedRankPoint(polar_factor(left), values, polar_factor(right))

    def displacement(self, point: _Triple, target: _Triple) -> Tangent:
        left, values, right = target
        up, middle, vp = self.manifold.projection(point, (left * values) @ right)
        return FixedRankTangent(up, middle - np.diag(point[1]), vp)

    def coordinates(self, point: _Triple, vector: Tangent) -> Tangent:
        return cast(Tangent, np.concatenate(list(arrays_in(vector))))

    def _blocks(self, coordinates: Tangent) -> tuple[Array, Array, Array]:
        stacked, rows, end = cast(Array, coordinates), self._rows, self._rows + self._rank
        return stacked[:rows], stacked[rows:end], stacked[end:]

    def vector(self, point: _Triple, coordinates: Tangent) -> Tangent:
        (left, _, right), (up, middle, vp) = point, self._blocks(coordinates)
        up, vp = up - left @ (left.T @ up), vp - right.T @ (right @ vp)
        return FixedRankTangent(up, middle, vp)

    def coordinate_inner(self, point: _Triple) -> Callable[[Tangent, Tangent], float]:
        return cast(Callable[[Tangent, Tangent], float], real_dot)

    def coordinate_transport(
        self, point: _Triple, target: _Triple
    ) -> Callable[[Tangent], Tangent]:
        """Follow the turn of the singular vectors, which is all that is not small."""
        left, right = point[0].T @ target[0], point[2] @ target[2].T

        def transport(coordinates: Tangent) -> Tangent:
            up, middle, vp = self._blocks(coordinates)
            blocks = [up @ right, left.T @ middle @ right, vp @ left]
            return cast(Tangent, np.concatenate(blocks))

        return transport
