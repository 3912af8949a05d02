"""The Karcher mean: f(X) = Σ w‖log(R·M·Rᴴ)‖², where R·X·Rᴴ = I."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._constraints.base import ConstraintSet
from .._constraints.interval import LoewnerInterval
from .._geometry.positive_definite import Frame, frame_of, whitened_spectrum
from .._hermitian import (
    EPSILON,
    Array,
    adjoint,
    cholesky,
    compose,
    diagonal,
    eigh,
    frobenius,
    hermitian_part,
    lower_inverse,
)
from .._kernels import lapack
from .._kernels.spectra import Decomposer, Spectra, row_sums
from .._stacks.stack import Chunk, Stack
from .expansion import Expansion, Summands, Sums
from .mean import Mean
from .sweep import Stacks, Sweep, norms

# `eigh` leaves nine digits in the least eigenvalue of a product of this condition.
_MAX_CONDITION = 1e7
# Forming the product loses the point's condition too; together they may lose this much.
_MAX_JOINT_CONDITION = 1e9
# The share of the worst case that the errors of `eigh` reach in a sum of logarithms.
_TYPICAL_ERROR = 0.05

_Figure = TypeVar("_Figure", float, Array)


def _remainder(spread: _Figure, length: _Figure) -> _Figure:
    """docs/mathematics.md proves this bound."""
    return 0.5 * (1 + spread + length) * length**2


def log_decomposer(inverses: Array, conditions: Array) -> Decomposer:
    """Return what decomposes R·M·Rᴴ, from each stack's R and `Frame.condition`."""
    limits = np.minimum(_MAX_CONDITION, _MAX_JOINT_CONDITION / conditions)
    return Decomposer(inverses, logarithmic=True, max_condition=limits[:, None])


def between(first: Array, second: Array, fraction: Array) -> Array:
    """Return the point at that fraction of the geodesic: the mean of two."""
    factor = cholesky(hermitian_part(first))
    frame = Frame(factor, lower_inverse(factor))
    eigenvalues, vectors = whitened_spectrum(frame, hermitian_part(second))
    return hermitian_part(compose(eigenvalues**fraction, frame.factor @ vectors))


def spread_terms(weights: Array, spectra: Spectra) -> tuple[float, float]:
    """Return a chunk's `Sums.error` and `Sums.spread`."""
    conditions = spectra.greatest / spectra.least
    error = weights.dot(np.minimum(conditions, _MAX_CONDITION))
    return float(error), float(weights.dot(np.log(conditions))) / 2


def _terms(chunk: Chunk, spectra: Spectra) -> Sums:
    weights = chunk.weights
    value, matrix = float(weights.dot(spectra.squares)), spectra.function_sum(weights)
    return Sums(value, matrix, *spread_terms(weights, spectra))


def _curvature_terms(direction: Array, spectra: Spectra) -> Array:
    return spectra.curvature_sum(spectra.weights, direction)


class LogarithmicExpansion(Expansion):
    """For sums over the logarithms of the whitened matrices. Steps follow geodesics."""

    is_geodesically_convex = True

    def __init__(
        self,
        point: Array,
        terms: Callable[[Chunk, Spectra], Sums],
        curvature_terms: Callable[[Array, Spectra], Array],
        stack: Stack,
        cache_bytes: int,
    ):
        frame = frame_of(point)
        limit = min(_MAX_CONDITION, _MAX_JOINT_CONDITION / frame.condition)
        summands = Summands(Decomposer(frame.inverse, True, limit), terms, curvature_terms)
        super().__init__(frame, summands, stack, cache_bytes)
        error = self.sums.error
        self.residual_floor += _TYPICAL_ERROR * EPSILON * error
        self.distance_rounding = EPSILON * (
            frame.condition * min(error, max(limit, 1)) + error
        )

    def moved_factor(self, step: Array) -> Array:
        exponents, vectors = eigh(step)
        return vectors * np.exp(exponents / 2)


class _KarcherExpansion(LogarithmicExpansion):
    ideal_gains = 2.0

    def __init__(self, point: Array, stack: Stack, cache_bytes: int):
        super().__init__(point, _terms, _curvature_terms, stack, cache_bytes)
        self.cost, rounding = self.sums.value, self.distance_rounding
        self.cost_rounding = 4 * rounding * (self.cost**0.5 + rounding)
        self._set_slope(-2 * hermitian_part(self.sums.matrix), 0.5)

    def _curvature(self, direction: Array, total: Array) -> Array:
        return 2 * total

    def newton_product(self, step: Array, rough: bool) -> Array:
        return 0.5 * self.convex_hessian(step, rough=rough)

    def remainder(self, step: Array) -> float:
        return _remainder(self.sums.spread, frobenius(step))


class KarcherSweep(Sweep):
    """A state holds a factor of each point, and its inverse."""

    def __init__(self, stacks: Stacks, state: Array):
        self._stacks, self._state = stacks, state
        conditions = self._set_floors(state[:, 0], state[:, 1])
        self._spectra = spectra = log_decomposer(state[:, 1], conditions)(*stacks)
        conditions = spectra.greatest / spectra.least
        error = row_sums(stacks.weights * np.minimum(conditions, _MAX_CONDITION))
        self.floors += _TYPICAL_ERROR * EPSILON * error
        self._spread = row_sums(stacks.weights * np.log(conditions)) / 2
        self.error = -spectra.function_sum(self._weights())

    def _weights(self) -> Array:
        return self._stacks.weights

    @classmethod
    def guess(cls, stacks: Stacks, survey: lapack.Inversion) -> Array:
        matrices, weights = stacks.matrices, stacks.weights
        if matrices.shape[1] == 2:
            return between(matrices[:, 0], matrices[:, 1], weights[:, 1:])
        factor = np.linalg.cholesky(survey.mean)
        excess, vectors = stacks.eigh(adjoint(factor) @ survey.inverse_mean @ factor)
        logarithms = np.log(np.maximum(excess, 1))
        wanted = row_sums(weights * row_sums(np.log(survey.pivots)))
        fall = 2 * row_sums(np.log(diagonal(factor))) - wanted
        fractions = np.clip(fall / np.maximum(row_sums(logarithms), EPSILON), 0, 1)
        return compose(np.exp(-fractions[:, None] * logarithms), factor @ vectors)

    @classmethod
    def state_of(cls, points: Array) -> Array:
        factor = np.linalg.cholesky(points)
        return np.stack([factor, lower_inverse(factor)], axis=1)

    @classmethod
    def points_of(cls, state: Array) -> Array:
        return hermitian_part(state[:, 0] @ adjoint(state[:, 0]))

    def newton_product(self, step: Array) -> Array:
        return _curvature_terms(step, self._spectra)

    def moved(self, step: Array) -> Array:
        exponents, vectors = self._stacks.eigh(step)
        roots = np.exp(exponents / 2)[:, None]
        factor, inverse = self._state[:, 0], self._state[:, 1]
        return np.stack(
            [factor @ (vectors * roots), adjoint(vectors / roots) @ inverse], axis=1
        )

    def remainder(self, step: Array) -> Array | float:
        return _remainder(self._spread, norms(step))


class KarcherMean(Mean):
    is_affine_invariant = True
    strong_convexity = 2.0
    sweep = KarcherSweep

    def expand(self, point: Array, stack: Stack, cache_bytes: int) -> Expansion:
        return _KarcherExpansion(point, stack, cache_bytes)

    def enclosure(self) -> ConstraintSet:
        frame = frame_of(self.survey.mean)
        # The SVD resolves ratios between H and A down to the square of rounding.
        inverse_factor = np.linalg.cholesky(self.survey.inverse_mean)
        vectors, roots, _ = np.linalg.svd(adjoint(frame.factor) @ inverse_factor)
        harmonic = hermitian_part(compose(_ratios(roots**2), frame.factor @ vectors))
        return LoewnerInterval(harmonic / self.margin, self.survey.mean * self.margin)

    def guess(self) -> Array:
        """Return the point between H and A that has the mean's known determinant."""
        if self.num_terms == 2:
            first, second = self.stack.gather()
            return between(first, second, self.stack.weights[1])
        factor = frame_of(self.survey.mean).factor
        excess, vectors = eigh(adjoint(factor) @ self.survey.inverse_mean @ factor)
        logarithms = np.log(_ratios(excess))
        fall = 2 * float(np.log(diagonal(factor)).sum()) - self.survey.log_det
        fraction = fall / max(-float(logarithms.sum()), EPSILON)
        fraction = min(max(fraction, 0.0), 1.0) if abs(fraction) < np.inf else 0.5
        return hermitian_part(compose(np.exp(fraction * logarithms), factor @ vectors))


def _ratios(excess: Array) -> Array:
    """Return H's eigenvalues relative to A, from their reciprocals.

    Rounding can put H above A, or leave it too small beside A to be definite.
    """
    ratios = 1 / np.maximum(excess, 1.0)
    return np.maximum(ratios, 8 * EPSILON * len(ratios) * ratios.max())
