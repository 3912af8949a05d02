"""The tangent space that follows a run, with its vectors as flat real arrays."""

from collections.abc import Callable

import numpy as np

from .._constraints.protocols import Chart
from .._geometry import Point, Tangent
from .._geometry.base import norm_by
from .._geometry.packing import Packing
from .._hermitian import Array, frobenius
from .._problems.interface import Evaluation, Operator
from .._solver.iterate import Iterate

LinearMap = Callable[[Array], Array]

# With nothing known, the first step moves the point by this share of its size.
_FIRST_SHARE = 0.5


class TangentSpace:
    """Attributes: `is_plain` says that the metric is the dot product of the arrays."""

    def __init__(self, chart: Chart, iterate: Iterate):
        self.chart, self.iterate, point = chart, iterate, iterate.point
        packing = Packing(chart.gradient(point, iterate.gradient))
        self.pack, self.unpack, self.size = packing.pack, packing.unpack, packing.size
        self.is_plain = chart.geometry.has_plain_coordinates
        self.needs_transport = chart.coordinate_transport(point, point) is not None

    def _admissible(self, coordinates: Tangent) -> Tangent:
        return coordinates

    def coordinates(self, gradient: Tangent) -> Array:
        in_chart = self.chart.gradient(self.iterate.point, gradient)
        return self.pack(self._admissible(in_chart))

    def inner(self, left: Array, right: Array) -> float:
        if self.is_plain:
            return float(left.dot(right))
        return self.chart.inner(self.iterate.point)(self.unpack(left), self.unpack(right))

    def dots(self, rows: Array, vectors: Array) -> Array:
        """Return the products of each row with a vector, or with each row of a matrix."""
        if self.is_plain:
            return rows.dot(vectors.T)
        return np.array([np.apply_along_axis(self.inner, -1, vectors, row) for row in rows])

    def norm(self, vector: Array) -> float:
        return frobenius(vector) if self.is_plain else norm_by(self.inner, vector)

    def first_scale(self, direction: Array) -> float:
        """Return the multiple of a direction that makes a first step."""
        size = self.chart.size(self.iterate.point)
        return _FIRST_SHARE * size / (self.norm(direction) or 1.0)

    def gradient_at(self, end: Evaluation) -> Array:
        """Return the gradient of another point, transported to this space."""
        gradient = self.chart.gradient(end.point, end.gradient)
        back = self._transport(end.point, self.iterate.point)
        return self.pack(self._admissible(back(gradient) if back else gradient))

    def _transport(self, point: Point, target: Point) -> Operator | None:
        if not self.needs_transport:
            return None
        return self.chart.coordinate_transport(point, target)

    def transport_from(self, point: Point) -> LinearMap:
        """Return the transport of vectors from another point to this space."""
        moved = self._transport(point, self.iterate.point)
        return (lambda v: self.pack(moved(self.unpack(v)))) if moved else lambda v: v

    def enter(self, iterate: Iterate) -> LinearMap:
        """Move to an iterate, and return the transport from the previous one."""
        previous, self.iterate = self.iterate, iterate
        return self.transport_from(previous.point)
