"""The geometric median: f(X) = Σ w‖log(R·M·Rᴴ)‖, which has a kink at every matrix.

At a kink the slope is the subgradient of least norm, so a residual of zero still marks
the median, and the gap still bounds the error.
"""

import functools

import numpy as np

from .._constraints.ball import GeodesicBall
from .._constraints.base import ConstraintSet
from .._geometry.positive_definite import frame_of
from .._hermitian import (
    EPSILON,
    Array,
    adjoint,
    compose,
    frobenius,
    hermitian_part,
    real_dot,
)
from .._kernels.spectra import Spectra, row_sums
from .._stacks.stack import Chunk, Stack
from .expansion import SAME_DISTANCE, Expansion, Nearest, Sums
from .karcher import KarcherMean, KarcherSweep, LogarithmicExpansion, spread_terms
from .sweep import Stacks, norms

# A matrix within this many roundings of the point is the point.
_KINK_ROUNDINGS = 30
# A step that covers this share of the way to the nearest matrix may be headed for it.
_APPROACH = 0.3
# It goes there if the model puts the pull of the others within this factor of its weight.
_KINK_TOLERANCE = 1.05
# The damping that keeps a step finite along a line of matrices, for each unit of residual.
_DAMPING = 0.3


def _pulls(radius: float, spectra: Spectra) -> tuple[Array, Array]:
    """Return the distances, and the weights over them; zero at the point itself."""
    distances = np.sqrt(spectra.squares)
    return distances, spectra.weights / np.where(distances > radius, distances, np.inf)


def _terms(radius: float, chunk: Chunk, spectra: Spectra) -> Sums:
    weights, (distances, pulls) = chunk.weights, _pulls(radius, spectra)
    sums = Sums(
        float(weights @ distances),
        spectra.function_sum(pulls),
        *spread_terms(weights, spectra),
    )
    sums.pull, sums.mass = float(pulls.sum()), float(weights[pulls == 0].sum())
    index = int(distances.argmin())
    tied = np.flatnonzero(distances <= distances[index] * (1 + SAME_DISTANCE))
    logarithms = compose(spectra.values[tied], adjoint(spectra.vectors[tied]))
    own = logarithms[np.searchsorted(tied, index)]
    copies = tied[norms(logarithms - own) <= SAME_DISTANCE * distances[index]]
    sums.nearest = Nearest(float(distances[index]), float(weights[copies].sum()), own)
    return sums


def _curvature_terms(radius: float, direction: Array, spectra: Spectra) -> Array:
    """A distance bends as half its square does, except along its own geodesic."""
    distances, pulls = _pulls(radius, spectra)
    along = (
        pulls * spectra.function_products(direction) / np.where(pulls, distances, 1) ** 2
    )
    return spectra.curvature_sum(pulls, direction) - spectra.function_sum(along)


class _MedianExpansion(LogarithmicExpansion):
    def __init__(self, point: Array, stack: Stack, cache_bytes: int):
        radius = _KINK_ROUNDINGS * EPSILON * (frame_of(point).condition + len(point))
        terms = (
            functools.partial(_terms, radius),
            functools.partial(_curvature_terms, radius),
        )
        super().__init__(point, *terms, stack, cache_bytes)
        sums = self.sums
        self.cost, self.cost_rounding = sums.value, 4 * self.distance_rounding
        self.ideal_gains = sums.pull or 1.0
        # Near a matrix, the direction to it has few digits. Past a half, nothing is known.
        self.residual_floor = min(self.residual_floor * max(sums.pull, 1.0), 1e-3)
        slope = -hermitian_part(sums.matrix)
        self._set_slope(slope * max(1 - sums.mass / (frobenius(slope) or 1.0), 0.0), 1.0)

    def newton_product(self, step: Array, rough: bool) -> Array:
        product = self.convex_hessian(step, rough=rough) / self.ideal_gains
        return product + _DAMPING * self.residual * step

    def moved_factor(self, step: Array) -> Array:
        return super().moved_factor(step / self.ideal_gains)

    def amended(self, step: Array) -> Array:
        nearest, pull = self.sums.nearest, self.sums.pull
        if self.sums.mass:  # only this direction is sure to lead down from a kink
            curvature = real_dot(self.slope, self.newton_product(self.slope, rough=True))
            return self.slope * (-(self.residual**2) / curvature) if curvature > 0 else step
        if nearest and frobenius(step) >= _APPROACH * pull * nearest.distance:
            others = self.slope + nearest.logarithm * (nearest.weight / nearest.distance)
            there = others + self.convex_hessian(nearest.logarithm, rough=True)
            if frobenius(there) <= _KINK_TOLERANCE * nearest.weight:
                return nearest.logarithm * pull
        return step


class _MedianSweep(KarcherSweep):
    """Smooth steps only. A median at a kink is not reached, and so is solved alone."""

    def __init__(self, stacks: Stacks, state: Array):
        super().__init__(stacks, state)
        self._pull = row_sums(self._weights())[:, None, None]
        self.floors *= np.maximum(self._pull.ravel(), 1)
        self._damping = _DAMPING * norms(self.error)[:, None, None]

    def _weights(self) -> Array:
        return self._stacks.weights / np.sqrt(self._spectra.squares)

    def newton_product(self, step: Array) -> Array:
        return (
            _curvature_terms(0.0, step, self._spectra) / self._pull + self._damping * step
        )

    def moved(self, step: Array) -> Array:
        return super().moved(np.nan_to_num(step / self._pull))

    def remainder(self, step: Array) -> float:
        return np.inf


class GeometricMedian(KarcherMean):
    sweep, strong_convexity = _MedianSweep, 0.0

    def expand(self, point: Array, stack: Stack, cache_bytes: int) -> Expansion:
        return _MedianExpansion(point, stack, cache_bytes)

    def enclosure(self) -> ConstraintSet:
        """By the triangle inequality, the median is within 2·f(c) of any point c."""
        center = self.guess()
        return GeodesicBall(center, 2 * self.at(center).cost)

    def guess(self) -> Array:
        """A matrix with more than half the weight is the median."""
        heaviest = int(self.stack.weights.argmax())
        if self.stack.weights[heaviest] <= 0.5 + EPSILON:
            return super().guess()
        row = heaviest if self.stack.rows is None else self.stack.rows[heaviest]
        return hermitian_part(self.stack.batch(np.array([row])).gather()[0])
