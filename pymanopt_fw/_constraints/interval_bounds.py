"""The bounds of a Löwner interval at one shape, and projection between them."""

import functools
from typing import NamedTuple

import numpy as np

from .._geometry.positive_definite import frame_of, whitened_spectrum
from .._hermitian import (
    EPSILON,
    Array,
    adjoint,
    compose,
    congruence,
    frobenius,
    hermitian_part,
    positive_part,
    real_dot,
    spectral_map,
)
from .interface import MEMBERSHIP_TOLERANCE

# A projection that takes longer is so badly scaled that other coordinates will do better.
_MAX_PROJECTION_ITERATIONS = 60
# One projection scales no direction by more than this, so a far bound costs no digits.
MAX_RATIO = 30.0
# Up to this far outside, in units of the width, a point is corrected and not rebuilt.
_SLIGHT_EXCESS = 1e-3
# A projection's error, as a share of the squared step: that is what the step gains.
_PROJECTION_ACCURACY = 1e-3


class _Width(NamedTuple):
    factor: Array  # P with P·Pᴴ = U − L, whose closed columns are exactly zero
    inverse: Array  # of P, on the open directions
    is_open: Array
    ratios: Array  # the eigenvalues of L relative to U
    rounding: float


class Bounds:
    """L and U, and the coordinates Y of L + P·Y·Pᴴ, in which the interval is [0, I].

    L may be zero. If U is infinite, 2·L stands in for it, and Y has no upper limit.
    """

    def __init__(self, lower: Array, upper: Array, shape: tuple[int, ...]):
        self.has_lower, self.has_upper = bool(lower.any()), bool(np.isfinite(upper).all())
        self.pair = np.empty((2, *shape), np.result_type(lower, upper))
        for index, bound in enumerate([lower, upper if self.has_upper else 2 * lower]):
            self.pair[index] = bound if bound.ndim else bound * np.eye(shape[-1])
        self.lower, self.upper = self.pair
        self.overlap = 0.0

    @functools.cached_property
    def width(self) -> _Width:
        frame = frame_of(self.upper)
        ratios, vectors = np.linalg.eigh(frame.whiten(self.lower))
        rounding = 8 * EPSILON * frame.condition
        is_open = (1 - ratios > rounding)[..., None, :]
        roots = np.sqrt(np.where(is_open, 1 - ratios[..., None, :], 1))
        factor = frame.factor @ vectors * (roots * is_open)
        inverse = adjoint(vectors * (is_open / roots)) @ frame.inverse
        return _Width(factor, inverse, is_open, ratios, rounding)

    @functools.cached_property
    def is_proportional(self) -> bool:
        """If U is a multiple of L, `clip` gives the nearest point in the metric."""
        ratios = self.width.ratios
        spread = ratios[..., -1] - ratios[..., 0]
        return bool((spread <= MEMBERSHIP_TOLERANCE * ratios[..., -1]).all())

    @functools.cached_property
    def is_delicate(self) -> bool:
        """Whether rounding in a step between the bounds could leave them noticeably."""
        least = self.width.ratios.min() if self.has_lower and self.has_upper else 0.0
        return bool(self.width.rounding > least * MEMBERSHIP_TOLERANCE / 10)

    def check_order(self) -> None:
        """Refuse crossed bounds; note an overlap that is only rounding."""
        excess = float(self.width.ratios.max()) - 1
        if excess > MEMBERSHIP_TOLERANCE + self.width.rounding:
            raise ValueError(
                "The bounds cross, so the interval is empty: lower is "
                f"{1 + excess:.10g} times upper in some direction. Swap them, "
                "or choose them so that upper - lower is positive semidefinite."
            )
        self.overlap = max(excess, 0.0)

    def clip(self, matrix: Array, least: float = 0.0) -> Array:
        """Clip the eigenvalues of Y, from below at `least`."""
        width = self.width
        eigenvalues, vectors = np.linalg.eigh(
            congruence(width.inverse, matrix - self.lower)
        )
        axes = width.factor @ vectors
        clipped = eigenvalues.clip(least, 1 if self.has_upper else None)
        if width.is_open.all() and np.abs(clipped - eigenvalues).max() < _SLIGHT_EXCESS:
            # A small correction keeps the digits that rebuilding from L would lose.
            return hermitian_part(matrix + compose(clipped - eigenvalues, axes))
        return hermitian_part(self.lower + compose(clipped, axes))


class IntervalProjector:
    """Projects X + V in the metric at X, by accelerated ascent on the dual.

    The upper bound's multiplier is kept as the start for the next call.
    """

    def __init__(self, bounds: Bounds):
        self._bounds = bounds
        self._multiplier = np.zeros_like(bounds.upper)

    def __call__(self, point: Array, vector: Array) -> Array | None:
        bounds, frame = self._bounds, frame_of(point)
        identity = np.eye(point.shape[-1])
        eigenvalues, vectors = whitened_spectrum(frame, bounds.pair)
        eigenvalues[0] = np.maximum(eigenvalues[0], 1 / MAX_RATIO)
        eigenvalues[1] = np.minimum(eigenvalues[1], MAX_RATIO)
        lower, upper = compose(eigenvalues, vectors)
        target, width = identity + frame.whiten(vector) - lower, upper - lower
        if not bounds.width.is_open.all():  # no multiplier exists for the closed directions
            basis = (
                np.linalg.qr(frame.inverse @ bounds.width.factor)[0] * bounds.width.is_open
            )
            onto_open = basis @ adjoint(basis)
            target = congruence(onto_open, target)
            self._multiplier = congruence(onto_open, self._multiplier)
        rise = self._solve(target, width, identity - lower)
        return None if rise is None else bounds.clip(frame.color(lower + rise))

    def _solve(self, target: Array, width: Array, here: Array) -> Array | None:
        """Return the matrix in [0, width] nearest to the target, if it is found."""
        rounding = 4 * EPSILON * (frobenius(target) + frobenius(width))
        multiplier = ahead = self._multiplier
        streak = 0
        for _ in range(_MAX_PROJECTION_ITERATIONS):
            rise = spectral_map(positive_part, target - ahead)
            previous = multiplier
            multiplier = spectral_map(positive_part, rise + ahead - width)
            allowed = _PROJECTION_ACCURACY * min(frobenius(rise - here), 1) ** 2
            if frobenius(multiplier - ahead) <= max(allowed, rounding):
                self._multiplier = multiplier
                return rise
            change = multiplier - previous
            streak = streak + 1 if real_dot(multiplier - ahead, change) > 0 else 0
            ahead = multiplier + streak / (streak + 3) * change
        self._multiplier = multiplier
        return None
