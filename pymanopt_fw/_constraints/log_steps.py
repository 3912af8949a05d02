"""Projected gradient steps in Z = log X, on sets that bound only the eigenvalues of X.

Such a set is convex in Z, and projecting on it there changes only the eigenvalues. So a
step takes one `eigh`, where a step along a geodesic takes three.

The gradient with respect to Z would make a poor direction. Between two eigenvalues whose
logarithms differ by δ, the manifold's metric stretches a step in Z by the factor
σ(δ) = sinh(δ/2)/(δ/2), which is 4.6 at a ratio of 1,000. So the step imitates the geodesic
one. In the basis of X's eigenvectors, let Z = diag(z), and let V be the whitened step, with
the diagonal v. Then log Exp(V) has the diagonal m = z + v, and its other entries are
V_ij·σ(v_i − v_j)/σ(m_i − m_j). That holds to first order in those V_ij.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from .._geometry import Curve
from .._geometry.positive_definite import Frame, reachable_share
from .._hermitian import (
    Array,
    adjoint,
    compose,
    congruence,
    diagonal,
    eigh,
    frobenius,
    hermitian_part,
    real_dot,
)
from .._once import once
from .base import ArrayRegion
from .protocols import OVERREACH, ChartOf, GradientStep

# Added to |δ|, this makes σ(0) = 1 with no division by zero, and changes no other value.
_TINY = 1e-100


def _stretch(logarithms: Array) -> Array:
    """Return σ(δ), for the difference δ of each pair."""
    halves = logarithms / 2
    halves = np.abs(halves[..., :, None] - halves[..., None, :]) + _TINY
    return np.sinh(halves) / halves


@dataclasses.dataclass
class Spectrum:
    """A point's eigenvectors, and the logarithms of its eigenvalues, which ascend.

    With a `frame`, they are those of the point whitened in it.
    """

    point: Array
    logarithms: Array
    vectors: Array
    frame: Frame | None
    _whitened: tuple[Array, Array] | None = None  # the latest argument and answer

    @once
    def stretch(self) -> Array:
        return _stretch(self.logarithms)

    def whiten(self, vector: Array) -> Array:
        """Return a tangent vector in the basis of eigenvectors that makes the point I."""
        if not (self._whitened and self._whitened[0] is vector):
            rows = adjoint(self.vectors * np.exp(self.logarithms / -2)[..., None, :])
            rows = rows @ self.frame.inverse if self.frame else rows
            self._whitened = vector, congruence(rows, vector)
        return self._whitened[1]


class Spectra:
    """Makes the points of a set from their spectra, and remembers the last one's.

    Args:
        project: Returns the nearest feasible logarithms to some that ascend.
        frame: That of the matrix to which eigenvalues are relative; None for the identity.
    """

    def __init__(self, project: Callable[[Array], Array], frame: Frame | None = None):
        self._project, self._frame = project, frame
        self._latest: Spectrum | None = None

    def of(self, point: Array) -> Spectrum:
        if not (self._latest and self._latest.point is point):
            eigenvalues, vectors = eigh(self._frame.whiten(point) if self._frame else point)
            self._latest = Spectrum(point, np.log(eigenvalues), vectors, self._frame)
        return self._latest

    def projected(self, logarithms: Array, vectors: Array) -> Spectrum:
        logarithms, frame = self._project(logarithms), self._frame
        point = compose(np.exp(logarithms), frame.factor @ vectors if frame else vectors)
        self._latest = Spectrum(hermitian_part(point), logarithms, vectors, frame)
        return self._latest


class LogChart(ChartOf[Array, Array]):
    """A chart of the manifold's metric, whose gradient steps are straight in log X."""

    def __init__(self, region: ArrayRegion, spectra: Spectra):
        super().__init__(region, is_expensive=True)
        self._spectra = spectra

    def gradient_step(
        self, point: Array, gradient: Array, length: float
    ) -> GradientStep[Array, Array]:
        spectra = self._spectra
        here = spectra.of(point)
        slopes = here.whiten(gradient)
        length *= reachable_share(slopes * (length / OVERREACH))
        # The mean is set aside, since the data's units may make it large.
        mean = here.logarithms.mean(axis=-1, keepdims=True)
        centered, moves = here.logarithms - mean, diagonal(slopes) * -length
        start = centered[..., None] * np.eye(point.shape[-1])

        def moved_by(step: Array) -> Spectrum:
            values, vectors = eigh(congruence(here.vectors, start + step))
            return spectra.projected(values + mean, vectors)

        end = moved_by(slopes * (_stretch(moves) * -length / _stretch(centered + moves)))
        step = compose(end.logarithms - mean, adjoint(here.vectors) @ end.vectors) - start
        slope = -real_dot(slopes, tangent := step * here.stretch)

        def rise(later: Array, its_gradient: Array) -> float:
            there = spectra.of(later)
            velocity = (
                congruence(adjoint(there.vectors) @ here.vectors, step) * there.stretch
            )
            return real_dot(there.whiten(its_gradient), velocity) + slope

        curve = Curve(tangent, lambda t: (end if t == 1 else moved_by(t * step)).point)
        return GradientStep(curve, slope, frobenius(tangent), length, rise)
