"""The tangent space that follows a run, with its vectors as flat real arrays."""

import functools
from collections.abc import Callable

import numpy as np

from .._constraints.protocols import Chart
from .._geometry import Point, Tangent
from .._geometry.base import norm_by
from .._geometry.packing import Packing
from .._hermitian import Array, frobenius
from .._problems.interface import Evaluation
from .._solver.iterate import Iterate

LinearMap = Callable[[Array], Array]

# With nothing known, the first step moves the point by this share of its size.
FIRST_SHARE = 0.5


def _inner(
    chart: Chart, packing: Packing[Tangent], point: list[Point], left: Array, right: Array
) -> float:
    return chart.inner(point[0])(packing.unpack(left), packing.unpack(right))


class TangentSpace:
    """The tangent space at the current iterate, in a chart's coordinates.

    Attributes:
        inner: The inner product of two packed vectors.
        norm: The norm of one.
        is_plain: Whether the metric is the dot product of the arrays.
        needs_transport: Whether a vector's coordinates change when the iterate moves.
    """

    def __init__(self, chart: Chart, iterate: Iterate):
        self.chart, self.iterate, point = chart, iterate, iterate.point
        packing = Packing(chart.gradient(point, iterate.gradient))
        self.pack, self.unpack, self.size = packing.pack, packing.unpack, packing.size
        self.is_plain = chart.geometry.has_plain_coordinates
        self.needs_transport = chart.coordinate_transport(point, point) is not None
        self._point = [point]  # shared with `inner`, which must not refer to `self`
        self.inner: Callable[[Array, Array], float] = np.ndarray.dot
        self.norm: Callable[[Array], float] = frobenius
        if not self.is_plain:
            self.inner = functools.partial(_inner, chart, packing, self._point)
            self.norm = functools.partial(norm_by, self.inner)

    def _admissible(self, coordinates: Tangent) -> Tangent:
        return coordinates

    def coordinates(self, gradient: Tangent) -> Array:
        in_chart = self.chart.gradient(self.iterate.point, gradient)
        return self.pack(self._admissible(in_chart))

    def dots(self, rows: Array, vectors: Array) -> Array:
        """Return the products of each row with a vector, or with each row of a matrix."""
        if self.is_plain:
            return rows.dot(vectors.T)
        return np.array([np.apply_along_axis(self.inner, -1, vectors, row) for row in rows])

    def first_scale(self, direction: Array) -> float:
        """Return the multiple of a direction that makes a first step."""
        size = self.chart.size(self.iterate.point)
        return FIRST_SHARE * size / (self.norm(direction) or 1.0)

    def gradient_at(self, end: Evaluation) -> Array:
        """Return the gradient of another point, transported to this space."""
        gradient = self.chart.gradient(end.point, end.gradient)
        if self.needs_transport and (
            back := self.chart.coordinate_transport(end.point, self.iterate.point)
        ):
            gradient = back(gradient)
        return self.pack(self._admissible(gradient))

    def transport_from(self, point: Point) -> LinearMap | None:
        """Return the transport of vectors from another point, if they need one."""
        moved = self.chart.coordinate_transport(point, self.iterate.point)
        return (lambda v: self.pack(moved(self.unpack(v)))) if moved else None

    def enter(self, iterate: Iterate) -> LinearMap | None:
        """Move to an iterate, and return the transport from the previous one, if any."""
        previous, self.iterate = self.iterate, iterate
        self._point[0] = iterate.point
        return self.transport_from(previous.point) if self.needs_transport else None
