"""The oracle and the gap of a Löwner interval. docs/mathematics.md proves them."""

from collections.abc import Callable

import numpy as np

from .._geometry import ArrayGeometry, ArraySegment, Curve
from .._geometry.positive_definite import Frame, frame_of, whitened_spectrum
from .._geometry.types import straight_segment
from .._hermitian import (
    EPSILON,
    Array,
    adjoint,
    compose,
    congruence,
    diagonal,
    frobenius,
    hermitian_part,
    is_definite,
    real_dot,
    spectral_map,
)
from .base import ArrayRegion
from .interval_bounds import MAX_RATIO, Bounds, IntervalProjector
from .log_steps import LogChart, Spectra
from .protocols import ChartOf, RoughGap, StraightLines
from .whole import projected_descent

# A bound further than this ratio is loose, unless steps are that long: one that aimed at
# it would have to be so short that the other directions stood still.
_LOOSE_RATIO = 16.0
# A vertex is used if its least eigenvalue is this many roundings clear of zero.
_VERTEX_MARGIN = 100


def _descent_factor(slope: Array, width_factor: Array) -> Array:
    """Return Q such that Q·Qᴴ minimizes tr(S·V) over 0 ⪯ V ⪯ P·Pᴴ."""
    eigenvalues, vectors = np.linalg.eigh(adjoint(width_factor) @ slope @ width_factor)
    return width_factor @ (vectors * (eigenvalues < 0)[..., None, :])


def _traces(slope: Array, matrix: Array) -> Array:
    return (slope.conj() * matrix).real.sum(axis=(-2, -1), keepdims=True)


def _width_factor(width: Array) -> Array:
    try:
        return np.linalg.cholesky(width)
    except np.linalg.LinAlgError:
        widths, axes = np.linalg.eigh(width)
        return axes * np.sqrt(np.maximum(widths, 0))[..., None, :]


def _best_between(slope: Array, low: Array, high: Array) -> Array:
    """Return the V that minimizes tr(S·V) over low ⪯ V ⪯ high."""
    rise = _descent_factor(slope, _width_factor(high - low))
    return low + rise @ adjoint(rise)


class IntervalRegion(ArrayRegion, RoughGap[Array, Array], StraightLines[Array, Array]):
    has_expensive_gap = True

    def __init__(self, geometry: ArrayGeometry, bounds: Bounds):
        super().__init__(geometry)
        self.bounds, self.is_bounded = bounds, bounds.has_lower and bounds.has_upper
        self._projector = IntervalProjector(bounds)

    def _whitened_bounds(self, frame: Frame) -> tuple[Array, Array]:
        """Return the spectra of L̂ and Û. I/e or e·I stands in for a missing one."""
        bounds = self.bounds
        pair = bounds.pair if bounds.has_lower else bounds.pair[[1, 1]]
        eigenvalues, vectors = whitened_spectrum(frame, pair)
        if not bounds.has_lower:
            eigenvalues[0] = 1 / np.e
        if not bounds.has_upper:
            eigenvalues[1] = np.e
        return eigenvalues, vectors

    def _vertex(self, frame: Frame, slope: Array) -> Array:
        bounds = self.bounds
        rise = frame.factor @ _descent_factor(slope, frame.inverse @ bounds.width.factor)
        return hermitian_part(bounds.lower + rise @ adjoint(rise))

    def linear_oracle(
        self, point: Array, gradient: Array, max_ratio: float = np.inf
    ) -> Array:
        frame = frame_of(point)
        slope = frame.whiten(gradient)
        limits, axes = self._whitened_bounds(frame)
        near = limits.clip(1 / max_ratio, max_ratio)
        if self.is_bounded and (near == limits).all():
            vertex = self._vertex(frame, slope)
        else:
            vertex = frame.color(_best_between(slope, *compose(near, axes)))
        logarithms = np.log(near)
        reach = np.maximum(-logarithms[0, ..., :1], logarithms[1, ..., -1:])[..., None]
        reach = np.maximum(reach, EPSILON)
        relaxed = _best_between(slope, *compose(logarithms, axes))
        shrunk = relaxed * (-np.expm1(-reach) / reach)
        eigenvalues, vectors = np.linalg.eigh(frame.whiten(vertex))
        # Between very distant bounds, rounding can leave the vertex singular.
        noise = _VERTEX_MARGIN * self.geometry.resolution(point) * eigenvalues[..., -1:]
        logarithm = compose(np.log(np.maximum(eigenvalues, noise)), vectors)
        usable = (eigenvalues[..., :1] > noise)[..., None]
        value, shrunk_value = _traces(slope, logarithm), _traces(slope, shrunk)
        prefer_vertex = usable & (value < np.minimum(shrunk_value, 0))
        if prefer_vertex.all():
            return vertex
        inner = np.where(shrunk_value < 0, frame.color(spectral_map(np.exp, shrunk)), point)
        return np.where(prefer_vertex, vertex, inner)

    def _relaxed_gap(self, point: Array, gradient: Array) -> float:
        frame = frame_of(point)
        slope, (limits, axes) = frame.whiten(gradient), self._whitened_bounds(frame)
        return -real_dot(slope, _best_between(slope, *compose(np.log(limits), axes)))

    def gap(self, point: Array, gradient: Array) -> float:
        inward = gradient if self.bounds.has_lower else -gradient
        if not (self.is_bounded or is_definite(inward)):
            return np.inf
        return self._relaxed_gap(point, gradient)

    def rough_gap(self, point: Array, gradient: Array) -> float | None:
        return None if self.is_bounded else self._relaxed_gap(point, gradient)

    def kept_inside(self, curve: ArraySegment) -> ArraySegment:
        """Undo rounding that was slight at a large iterate, but is not at a small one."""
        if not self.bounds.is_delicate:
            return curve
        return Curve(curve.tangent, lambda t: self.nearby(curve.at(t)))

    def segment(self, point: Array, gradient: Array, radius: float | None) -> ArraySegment:
        if not self.is_bounded:
            return projected_descent(self, point, gradient, radius)
        ratio = np.inf if radius is None else np.exp(radius / self.shape[-1] ** 0.5)
        target = self.linear_oracle(point, gradient, max(ratio, _LOOSE_RATIO))
        return self.curve_to(point, target)

    def curve_to(self, point: Array, target: Array) -> ArraySegment:
        return self.kept_inside(self.geometry.geodesic(point, target))

    def straight_segment(self, point: Array, gradient: Array) -> ArraySegment | None:
        if not self.bounds.has_upper:
            return None
        frame = frame_of(point)
        vertex = self._vertex(frame, frame.whiten(gradient))
        return self.kept_inside(straight_segment(point, vertex))

    def within(self, point: Array, tolerance: float) -> bool:
        bounds, size = self.bounds, point.shape[-1]
        given = [bounds.has_lower, bounds.has_upper]
        larger = np.array([point, bounds.upper])[given]
        smaller = np.array([bounds.lower, point])[given]
        slack = (1 + tolerance + bounds.overlap) * larger - smaller
        rounding = 4 * size * EPSILON * diagonal(larger)
        return is_definite(slack + rounding[..., None] * np.eye(size))

    def start(self, rng: np.random.Generator | None = None) -> Array:
        bounds = self.bounds
        if not self.is_bounded:
            return bounds.upper / (1 if bounds.has_lower else 2)
        return self.nearby(self.geometry.geodesic(bounds.upper, bounds.lower).at(0.5))

    def project(self, point: Array) -> Array:
        """Clip in the interval's own coordinates: feasible, if not always the nearest."""
        return self.bounds.clip(point)

    def projected(self, point: Array, vector: Array) -> ArraySegment | None:
        moved = self.geometry.exp(point, vector)
        if self.admits(moved):
            return Curve(
                vector, lambda t: moved if t == 1 else self.geometry.exp(point, t * vector)
            )
        exact = self.bounds.is_proportional
        end = self.project(moved) if exact else self._projector(point, vector)
        if end is None:
            return None
        return self.curve_to(point, end)

    def charts(self) -> list[ChartOf[Array, Array]]:
        """Between L = c·U and U, the set bounds only the eigenvalues relative to U.

        Steps in log X need those resolved, so c must be large beside the rounding that
        whitening by U brings. That is the case unless the bounds are delicate.
        """
        bounds, first = self.bounds, ChartOf(self, is_expensive=True)
        if self.is_bounded and bounds.is_proportional and not bounds.is_delicate:
            least = np.log(bounds.width.ratios[..., -1:])
            spectra = Spectra(lambda logs: logs.clip(least, 0.0), frame_of(bounds.upper))
            first = LogChart(self, spectra)
        return [first, _FlatChart(self), ChartOf(self)]


class _FlatChart(ChartOf[Array, Array]):
    """The interval's own coordinates, for costs that are tame along straight lines."""

    def __init__(self, region: IntervalRegion):
        super().__init__(region)
        self._region, self._width = region, region.bounds.width

    def gradient(self, point: Array, gradient: Array) -> Array:
        frame = frame_of(point)
        return congruence(
            adjoint(frame.inverse @ self._width.factor), frame.whiten(gradient)
        )

    def inner(self, point: Array) -> Callable[[Array, Array], float]:
        return real_dot

    def size(self, point: Array) -> float:
        return (
            frobenius(congruence(self._width.inverse, point - self._region.bounds.lower))
            or 1.0
        )

    def reachable(self, point: Array, step: Array) -> float:
        return 1.0

    def move(self, point: Array, step: Array) -> ArraySegment:
        bounds, inverse, least = self._region.bounds, self._width.inverse, 0.0
        if not bounds.has_lower:  # the point must stay definite
            least = np.linalg.eigvalsh(congruence(inverse, point)).min() / MAX_RATIO
        end = bounds.clip(point + congruence(self._width.factor, step), least)
        line = self._region.kept_inside(straight_segment(point, end))
        return Curve(congruence(inverse, line.tangent), line.at)
