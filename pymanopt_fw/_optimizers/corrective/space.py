"""Many tangent vectors at once: one matrix where the metric allows, else a list."""

from collections.abc import Callable
from typing import cast

import numpy as np

from ..._constraints.interface import Chart
from ..._geometry import Point, Tangent
from ..._geometry.base import norm_by
from ..._geometry.packing import Packing
from ..._hermitian import Array, frobenius
from ..._problems.interface import Operator


class Space:
    """A chart's coordinates at the current point, in the form that `Rows` holds."""

    # Whether vectors are flat real arrays, with the plain dot product.
    is_packed = False

    def __init__(self, chart: Chart, point: Point):
        self.chart, self.point = chart, point
        self.inner = chart.inner(point)

    def pack(self, coordinates: Tangent) -> Tangent:
        return coordinates

    def unpack(self, vector: Tangent) -> Tangent:
        return vector

    def norm(self, vector: Tangent) -> float:
        return norm_by(self.inner, vector)

    def rows(self, capacity: int) -> "Rows":
        return Rows(self)

    def move_to(self, point: Point) -> Operator | None:
        """Return what carries vectors along, unless they stay as they are."""
        carry, self.point = self.chart.coordinate_transport(self.point, point), point
        self.inner = self.chart.inner(point)
        return carry


class Rows:
    def __init__(self, space: Space):
        self._space = space
        self._vectors: list[Tangent] = []

    def __getitem__(self, index: int) -> Tangent:
        return self._vectors[index]

    def stacked(self, indices: Array) -> Array:
        """Return some rows as a new matrix, in a packed space."""
        raise NotImplementedError

    def put(self, index: int, vector: Tangent) -> None:
        """Replace a row, or add one at the end."""
        self._vectors[index : index + 1] = [vector]

    def dots(self, vector: Tangent) -> Array:
        return np.array([self._space.inner(row, vector) for row in self._vectors])

    def combination(self, weights: Array) -> Tangent:
        terms = [
            row * float(weight) for row, weight in zip(self._vectors, weights, strict=True)
        ]
        return sum(terms[1:], terms[0])


class _PackedSpace(Space):
    is_packed = True

    def __init__(self, chart: Chart, point: Point, example: Tangent):
        super().__init__(chart, point)
        self._packing = Packing(example)
        self.inner = cast(Callable[[Tangent, Tangent], float], lambda a, b: float(a.dot(b)))

    def pack(self, coordinates: Tangent) -> Tangent:
        return self._packing.pack(coordinates)

    def unpack(self, vector: Tangent) -> Tangent:
        return self._packing.unpack(cast(Array, vector))

    def norm(self, vector: Tangent) -> float:
        return frobenius(cast(Array, vector))

    def rows(self, capacity: int) -> Rows:
        return _PackedRows(capacity, self._packing.size)

    def move_to(self, point: Point) -> Operator | None:
        carry, self.point = self.chart.coordinate_transport(self.point, point), point
        return carry and (lambda vector: self.pack(carry(self.unpack(vector))))


class _PackedRows(Rows):
    def __init__(self, capacity: int, size: int):
        self._all = np.empty((capacity, size))
        self._used = self._all[:0]

    def __getitem__(self, index: int) -> Tangent:
        return self._all[index]

    def stacked(self, indices: Array) -> Array:
        return self._all[indices]

    def put(self, index: int, vector: Tangent) -> None:
        self._all[index] = cast(Array, vector)
        if index == len(self._used):
            self._used = self._all[: index + 1]

    def dots(self, vector: Tangent) -> Array:
        return self._used.dot(cast(Array, vector))

    def combination(self, weights: Array) -> Tangent:
        return weights.dot(self._used)


def space_of(chart: Chart, point: Point, example: Tangent) -> Space:
    if chart.geometry.has_plain_coordinates:
        return _PackedSpace(chart, point, example)
    return Space(chart, point)
