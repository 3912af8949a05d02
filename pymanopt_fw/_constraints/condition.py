"""Matrices of bounded condition number. docs/mathematics.md derives the oracle."""

import functools

import numpy as np
from numpy.typing import ArrayLike
from pymanopt.manifolds import HermitianPositiveDefinite, SymmetricPositiveDefinite

from .. import _arguments
from .._arguments import INPUT_ROUNDING
from .._geometry import ArrayGeometry, ArraySegment
from .._hermitian import (
    EPSILON,
    Array,
    adjoint,
    compose,
    diagonal,
    eigh,
    frobenius,
    hermitian_part,
    real_dot,
    spectral_map,
    traceless,
)
from .base import ArrayRegion, ArraySet
from .log_steps import LogChart, Spectra
from .protocols import ChartOf, Equations

# Beyond this, rounding hides the least eigenvalue.
_MAX_CONDITION = 1e15
# The square of e^300 still fits a double.
_MAX_LOG_EIGENVALUE = 300
# Beyond this log κ, exp of the relaxed vector is lost to rounding.
_MAX_RESOLVED_SPREAD = 10


class ConditionNumberBound(ArraySet):
    """Positive definite matrices with λ_max/λ_min ≤ κ and log det in a range.

    The oracle attains at least the fraction (1 − 1/κ)/log κ of the gap, and the gap is
    a proven bound. With `k` matrices, each is bounded by itself.

    Args:
        max_condition: κ, at least 1.
        log_det: (low, high). The range makes the set compact; choose it wide enough
            for the scale of your data.

    Examples:
        >>> bound = fw.ConditionNumberBound(10, log_det=(-20, 20))
        >>> matrices = pymanopt.manifolds.SymmetricPositiveDefinite(2)
        >>> bound.contains(matrices, np.diag([1, 50]))
        False
    """

    _manifolds = (SymmetricPositiveDefinite, HermitianPositiveDefinite)

    def __init__(self, max_condition: float, log_det: ArrayLike):
        self.max_condition = _arguments.number(
            "max_condition", max_condition, 1, _MAX_CONDITION
        )
        limits = _arguments.real_array("log_det", log_det)
        if limits.shape != (2,) or limits[0] > limits[1]:
            raise ValueError(f"log_det must be (low, high), low <= high; got {log_det!r}.")
        self.log_det = (float(limits[0]), float(limits[1]))

    def __repr__(self) -> str:
        return f"ConditionNumberBound({self.max_condition:g}, log_det={self.log_det})"

    def _region(self, geometry: ArrayGeometry) -> ArrayRegion:
        region = _ConditionRegion(geometry, self.max_condition, self.log_det)
        if max(map(abs, self.log_det)) > _MAX_LOG_EIGENVALUE * region.shape[-1]:
            raise ValueError(
                f"log_det={self.log_det} allows eigenvalues beyond e^300, whose squares "
                "overflow; narrow it."
            )
        return region


class _ConditionRegion(ArrayRegion, Equations[Array, Array]):
    has_expensive_gap = True

    def __init__(
        self, geometry: ArrayGeometry, max_condition: float, log_det: tuple[float, float]
    ):
        super().__init__(geometry)
        self.max_condition, self.log_det = max_condition, log_det
        self._spectra = Spectra(functools.partial(_nearest, np.log(max_condition), log_det))

    def _relaxation(self, point: Array, gradient: Array) -> tuple[Array, Array, Array]:
        """Return a factor of the point, and in its frame the slope S and the best W."""
        spectrum = self._spectra.of(point)
        factor = spectrum.vectors * np.exp(spectrum.logarithms / 2)[..., None, :]
        rates, axes = eigh(slope := spectrum.whiten(gradient))
        here = spectrum.logarithms[..., None] * np.eye(point.shape[-1])
        return factor, slope, compose(self._best_spectrum(rates), axes) - here

    def _best_spectrum(self, rates: Array) -> Array:
        drift = rates.mean(axis=-1, keepdims=True)
        spectrum = np.log(self.max_condition) * (rates < drift)
        total = np.where(drift > 0, *self.log_det)
        return spectrum + (total - spectrum.sum(axis=-1, keepdims=True)) / rates.shape[-1]

    def linear_oracle(self, point: Array, gradient: Array) -> Array:
        factor, slope, relaxed = self._relaxation(point, gradient)
        spread = np.log(self.max_condition)
        fraction = -np.expm1(-spread) / spread if spread else 1.0

        def moved(vector: Array) -> Array:
            return hermitian_part(factor @ spectral_map(np.exp, vector) @ adjoint(factor))

        candidates = [(0.0, point.copy())]
        candidates.append((fraction * real_dot(slope, relaxed), moved(fraction * relaxed)))
        if spread < _MAX_RESOLVED_SPREAD:
            edge = self.project(moved(relaxed))
            value = self.geometry.inner(point, gradient, self.geometry.log(point, edge))
            candidates.append((value, edge))
        return min(candidates, key=lambda candidate: candidate[0])[1]

    def segment(self, point: Array, gradient: Array, radius: float | None) -> ArraySegment:
        """Shape and scale are at right angles, so each may go as far as suits it."""
        geometry, size = self.geometry, self.shape[-1]
        whole = geometry.geodesic(point, target := self.linear_oracle(point, gradient))
        if radius is None:
            return whole
        slope, move = (geometry.coordinates(point, v) for v in (gradient, whole.tangent))
        drift, rise = (
            diagonal(each).mean(axis=-1)[..., None, None] for each in (slope, move)
        )
        shape = move - rise * np.eye(size)
        rate, length = -real_dot(slope, shape), frobenius(shape)
        # So far that the fraction which suits the shape is a gradient step in the scale.
        wanted = np.abs(drift) / rate * length**2 if rate > 0 else np.inf
        limit = np.maximum(wanted, radius / size**0.5)
        return geometry.geodesic(
            point, target * np.exp(np.clip(rise, -limit, limit) - rise)
        )

    def gap(self, point: Array, gradient: Array) -> float:
        spectrum = self._spectra.of(point)
        rates = np.linalg.eigvalsh(slope := spectrum.whiten(gradient))
        here = real_dot(diagonal(slope), spectrum.logarithms)
        return here - real_dot(rates, self._best_spectrum(rates))

    def within(self, point: Array, tolerance: float) -> bool:
        eigenvalues = np.linalg.eigvalsh(point)
        slack = tolerance + 4 * EPSILON * point.shape[-1] * self.max_condition
        limit = self.max_condition * (1 + slack) * eigenvalues[..., 0]
        if not (eigenvalues[..., -1] <= limit).all():
            return False
        log_det = 2 * np.log(diagonal(np.linalg.cholesky(point))).sum(axis=-1)
        # The determinant's rounding is that of this point, however loose κ is.
        rounding = min(2 * self.geometry.resolution(point), INPUT_ROUNDING)
        slack = (tolerance + 4 * EPSILON * point.shape[-1]) * (
            1 + np.abs(log_det)
        ) + rounding
        return bool((np.abs(log_det - np.clip(log_det, *self.log_det)) <= slack).all())

    def charts(self) -> list[ChartOf[Array, Array]]:
        """Most costs need few steps, and then the second projection does not pay."""
        return [LogChart(self, self._spectra), ChartOf(self)]

    def along_equations(self, coordinates: Array) -> Array:
        return traceless(coordinates) if self.log_det[0] == self.log_det[1] else coordinates

    def start(self, rng: np.random.Generator | None = None) -> Array:
        size = self.shape[-1]
        point = np.exp(np.mean(self.log_det) / size) * np.eye(size)
        return np.broadcast_to(point, self.shape)

    def project(self, point: Array) -> Array:
        eigenvalues, vectors = eigh(point)
        logarithms = np.log(np.maximum(eigenvalues, EPSILON * eigenvalues[..., -1:]))
        return self._spectra.projected(logarithms, vectors).point


def _nearest(spread: float, log_det: tuple[float, float], logarithms: Array) -> Array:
    """Project ascending logarithms on those within the spread, whose sum is in range."""
    if logarithms.ndim > 1:
        return np.array([_nearest(spread, log_det, each) for each in logarithms])
    total = logarithms.sum()
    if logarithms[-1] - logarithms[0] > spread:
        # Clip to the window that keeps the sum, which is piecewise linear in it.
        knots = np.sort(np.concatenate([logarithms, logarithms - spread]))[:, None]
        sums = np.minimum(np.maximum(logarithms, knots), knots + spread).sum(axis=1)
        low = np.interp(total, sums, knots[:, 0])
        logarithms = np.minimum(np.maximum(logarithms, low), low + spread)
    shift = min(max(total, log_det[0]), log_det[1]) - logarithms.sum()
    return logarithms + shift / len(logarithms)
