"""The simplex and the norm balls. Their oracles are exact."""

import numbers

import numpy as np
from pymanopt.manifolds import Euclidean

from .. import _arguments
from .._geometry import ArrayGeometry, ArraySegment
from .._geometry.types import straight_segment
from .._hermitian import Array, frobenius
from .base import ArrayRegion, ArraySet, slack
from .box import BoxRegion
from .low_rank import nuclear_region
from .protocols import Equations, LocalOracle, Proximal
from .proximal import OneNormMap, ProximalMap, SimplexMap, SlicedSimplexMap
from .thresholds import onto_simplex, shrink_to_sum
from .whole import projected_descent


def _one_hot(shape: tuple[int, ...], index: np.intp, value: float) -> Array:
    vertex = np.zeros(shape)
    vertex.flat[index] = value
    return vertex


class Simplex(ArraySet):
    """The arrays whose entries are nonnegative and add up to `total`.

    Args:
        total: Above 0.
        axis: If given, every slice along this axis has that sum, as in `numpy.sum`. So
            `axis=0` holds the matrices with stochastic columns.

    Examples:
        >>> space = pymanopt.manifolds.Euclidean(3)
        >>> fw.Simplex().linear_oracle(space, [0.2, 0.3, 0.5], [2.0, -1.0, 0.0])
        array([0., 1., 0.])
    """

    _manifolds = (Euclidean,)

    axis: int | None = None

    def __init__(self, total: float = 1.0, *, axis: int | None = None):
        self.total = _arguments.positive("total", total)
        if isinstance(axis, bool) or not isinstance(axis, numbers.Integral | None):
            raise ValueError(f"axis must be a whole number or None, got {axis!r}.")
        self.axis = axis

    def __repr__(self) -> str:
        axis = "" if self.axis is None else f", axis={self.axis}"
        return f"Simplex({self.total:g}{axis})"

    def _region(self, geometry: ArrayGeometry) -> ArrayRegion:
        axes = len(geometry.shape or ())
        if self.axis is not None and not -axes <= self.axis < axes:
            raise ValueError(
                f"Simplex's axis is {self.axis}, but points of {geometry.manifold} have "
                f"{axes} axes; pass one of those."
            )
        return _SimplexRegion(geometry, self.total, self.axis if axes > 1 else None)


class NormBall(ArraySet):
    """The arrays of norm at most `radius`.

    Args:
        radius: At least 0.
        order: 1, 2 or `numpy.inf`, taken over all entries; or "nuc", the sum of a
            matrix's singular values.

    Examples:
        >>> plane = pymanopt.manifolds.Euclidean(2)
        >>> fw.NormBall(2, order=1).linear_oracle(plane, [0.0, 0.0], [1.0, -3.0])
        array([0., 2.])
    """

    _manifolds = (Euclidean,)

    def __init__(self, radius: float, order: float | str = 2):
        self.radius = _arguments.number("radius", radius, 0, float(np.finfo(float).max))
        self.order = np.inf if order == "inf" else order
        if self.order not in (1, 2, np.inf, "nuc"):
            raise ValueError(f'order must be 1, 2, numpy.inf or "nuc", got {order!r}.')

    def __repr__(self) -> str:
        return f"NormBall({self.radius:g}, order={self.order!r})"

    def _region(self, geometry: ArrayGeometry) -> ArrayRegion:
        if self.order == "nuc" and len(geometry.shape or ()) != 2:
            raise ValueError(
                f'NormBall with order="nuc" does not fit {geometry.manifold}; it fits '
                "matrices, Euclidean(m, n)."
            )
        if self.order == np.inf or not self.radius:
            return BoxRegion(geometry, np.array(0.0 - self.radius), np.array(self.radius))
        if self.order == "nuc":
            return nuclear_region(geometry, self.radius)
        kind = _OneNormRegion if self.order == 1 else _TwoNormRegion
        return kind(geometry, self.radius)

    def _as_function(self) -> str:
        if self.order == np.inf:
            return f"lambda x: x, {0 - self.radius:g}, {self.radius:g}"
        if self.order == 2:
            return f"lambda x: (abs(x) ** 2).sum(), upper={self.radius**2:.15g}"
        return super()._as_function()


class _ScaledRegion(ArrayRegion):
    def __init__(self, geometry: ArrayGeometry, scale: float):
        super().__init__(geometry)
        self._scale = scale

    def start(self, rng: np.random.Generator | None = None) -> Array:
        return self.project(np.zeros(self.shape))


class _SparseRegion(_ScaledRegion, Proximal[Array, Array]):
    is_polytope = True


class _SimplexRegion(_SparseRegion, Equations[Array, Array]):
    def __init__(self, geometry: ArrayGeometry, total: float, axis: int | None):
        super().__init__(geometry, total)
        self._axis = axis

    def linear_oracle(self, point: Array, gradient: Array) -> Array:
        if self._axis is None:
            return _one_hot(self.shape, gradient.argmin(), self._scale)
        vertex, best = np.zeros(self.shape), gradient.argmin(self._axis, keepdims=True)
        np.put_along_axis(vertex, best, self._scale, self._axis)
        return vertex

    def within(self, point: Array, tolerance: float) -> bool:
        outside = -point.min() > tolerance * self._scale
        error = np.abs(point.sum(self._axis) - self._scale).max()
        return bool(not outside and error <= slack(tolerance, point) * self._scale)

    def project(self, point: Array) -> Array:
        if self._axis is None:
            return onto_simplex(point.ravel(), self._scale).reshape(point.shape)
        slices = onto_simplex(point.swapaxes(self._axis, -1), self._scale)
        return np.ascontiguousarray(slices.swapaxes(self._axis, -1))

    def proximal_map(self, point: Array, gradient: Array) -> ProximalMap:
        if self._axis is None:
            return SimplexMap(point, gradient, self._scale)
        return SlicedSimplexMap(point, gradient, self._scale, self._axis)

    def along_equations(self, coordinates: Array) -> Array:
        return coordinates - coordinates.mean(self._axis, keepdims=True)

    def unobstructed(self, point: Array, vector: Array) -> ArraySegment | None:
        if not (end := point + vector).min() >= 0:
            return None
        sums = end.sum(self._axis, keepdims=True)
        return straight_segment(point, end * (self._scale / sums))


class _OneNormRegion(_SparseRegion):
    def linear_oracle(self, point: Array, gradient: Array) -> Array:
        index = np.abs(gradient).argmax()
        if not (steepest := gradient.flat[index]):
            return point.copy()
        return _one_hot(self.shape, index, -self._scale if steepest > 0 else self._scale)

    def within(self, point: Array, tolerance: float) -> bool:
        return bool(np.abs(point).sum() <= self._scale * (1 + slack(tolerance, point)))

    def project(self, point: Array) -> Array:
        return np.copysign(shrink_to_sum(np.abs(point), self._scale), point)

    def proximal_map(self, point: Array, gradient: Array) -> ProximalMap:
        return OneNormMap(point, gradient, self._scale)


class _TwoNormRegion(_ScaledRegion, LocalOracle[Array, Array]):
    def local_segment(
        self, point: Array, gradient: Array, radius: float | None
    ) -> ArraySegment:
        return projected_descent(self, point, gradient, radius)

    def linear_oracle(self, point: Array, gradient: Array) -> Array:
        norm = frobenius(gradient)
        return gradient / norm * -self._scale if norm else point.copy()

    def within(self, point: Array, tolerance: float) -> bool:
        return frobenius(point) <= self._scale * (1 + slack(tolerance, point))

    def project(self, point: Array) -> Array:
        return point * (self._scale / max(frobenius(point), self._scale))
