"""The barycenter of covariances A⊗A: f(X) = Σ w·[(tr A)² + (tr X)² − 2·(tr N)²]."""

import numpy as np

from .._constraints.base import ConstraintSet
from .._constraints.interval import LoewnerInterval
from .._hermitian import Array, diagonal, hermitian_part
from .._kernels.spectra import Spectra, row_sums
from .._stacks.stack import Chunk, Stack
from .bures import BuresExpansion, BuresMean, BuresSweep, root_error
from .expansion import Sums
from .sweep import Stacks


def _as_diagonal(variances: Array) -> Array:
    return variances[..., None] * np.eye(variances.shape[-1])


def _trace_curvature(variances: Array, direction: Array) -> Array:
    """Return the Hessian product of (tr X)²."""
    return _as_diagonal(
        2 * row_sums(variances * diagonal(direction))[..., None] * variances
    )


class _MatrixVariateExpansion(BuresExpansion):
    def __init__(self, point: Array, stack: Stack, cache_bytes: int, singular: bool):
        super().__init__(point, stack, cache_bytes, singular)
        trace = float(self.variances.sum())
        slope = 2 * (trace * np.diag(self.variances) - hermitian_part(self.sums.matrix))
        self._finish(trace**2, slope, 2 * trace)

    @staticmethod
    def terms(chunk: Chunk, spectra: Spectra) -> Sums:
        traces = np.einsum("ijj->i", chunk.matrices).real
        value = float(chunk.weights @ (traces**2 - 2 * spectra.traces**2))
        matrix = spectra.function_sum(chunk.weights * spectra.traces)
        return Sums(value, matrix, root_error(spectra))

    @staticmethod
    def curvature_terms(direction: Array, spectra: Spectra) -> Array:
        weights = spectra.weights
        curvature = spectra.curvature_sum(2 * weights * spectra.traces, direction)
        return curvature - spectra.function_sum(
            weights * spectra.function_products(direction)
        )

    def _curvature(self, direction: Array, total: Array) -> Array:
        return total + _trace_curvature(self.variances, direction)


class _MatrixVariateSweep(BuresSweep):
    def __init__(self, stacks: Stacks, state: Array):
        super().__init__(stacks, state)
        spectra, variances = self._spectra, self._axes.variances
        traces = row_sums(variances)[:, None, None]
        others = spectra.function_sum(stacks.weights * spectra.traces)
        self._finish(2 * (traces * _as_diagonal(variances) - others), 2 * traces)

    def _hessian(self, direction: Array) -> Array:
        total = _MatrixVariateExpansion.curvature_terms(direction, self._spectra)
        return total + _trace_curvature(self._axes.variances, direction)


class MatrixVariateBarycenter(BuresMean):
    expansion, sweep = _MatrixVariateExpansion, _MatrixVariateSweep

    def enclosure(self) -> ConstraintSet:
        trace = float(self.survey.mean.trace().real)
        lower = min(self.survey.floor**2 / trace, trace)
        return LoewnerInterval(lower / self.margin, trace * self.margin)

    def guess(self) -> Array:
        return self.survey.mean
