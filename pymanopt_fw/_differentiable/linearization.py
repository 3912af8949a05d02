"""The derivative of a mean, from the equation that the mean solves.

Let X = F·Fᴴ be the mean, T the transform of its frame, and φ the logarithm for a Karcher
mean or the root for a barycenter. Changes δM of the matrices and δw of the weights, with
Σ δw = 0, change the mean by F·W·Fᴴ, where

    H(W) = Σ w·V·(D ∘ VᴴT·δM·TᴴV)·Vᴴ + Σ δw·φ(T·M·Tᴴ).

V holds the eigenvectors of T·M·Tᴴ, D the divided differences of φ at its eigenvalues, and
H is the Hessian of `Spectra.curvature_sum`. docs/mathematics.md derives this.

Arrays have one leading axis, for the stacks, and the weights of each stack sum to one.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from .._hermitian import EPSILON, Array, adjoint, congruence, hermitian_part
from .._kernels import lapack
from .._kernels.spectra import Spectra
from .._means.krylov import conjugate_residuals
from .._means.sweep import Stacks, dots
from .._runtime import threads
from .frames import Frames

_Result = TypeVar("_Result")

# Far more than any stack has needed; it only bounds the work on a hopeless one.
_MAX_PRODUCTS = 200
# A residual below this share of the right side is lost in the rounding of the products.
_LEAST_TOLERANCE = 8 * EPSILON


class Pair(NamedTuple):
    """Changes of the matrices and of the weights, or gradients by them.

    None stands for a change of zero, or a gradient that is not wanted.
    """

    matrices: Array | None
    weights: Array | None


class Linearization:
    """The derivative of the means of some stacks, as a linear map and its adjoint.

    Attributes:
        missed_residual: The largest relative residual of a linear system that has missed
            the tolerance; 0 if none has.
    """

    def __init__(
        self, frames: Frames, stacks: Stacks, spans: Sequence[slice], tolerance: float
    ):
        """Decompose the matrices, in chunks that `spans` cuts out of each stack."""
        self._frames, self._spans = frames, spans
        # Symmetric diagonal preconditioning: the solver sees W ↦ scales ∘ H(scales ∘ W).
        self._scales = scales = frames.preconditioner**-0.5
        # Undoing the scaling can raise a relative error by the ratio of the scales.
        ratios = scales.max(axis=(1, 2), keepdims=True) / scales.min(
            axis=(1, 2), keepdims=True
        )
        self._tolerances = max(tolerance, _LEAST_TOLERANCE) / ratios
        self.missed_residual = 0.0
        matrices, weights, compiled = stacks
        self._spectra = self._for_each_chunk(
            lambda index: frames.decomposer(
                matrices[:, spans[index]], weights[:, spans[index]], compiled
            )
        )

    def push_forward(self, changes: Pair) -> Array:
        """Return the changes of the means."""
        parts = self._for_each_chunk(functools.partial(self._right_side, changes))
        change = self._solve(threads.add_up(parts))
        return hermitian_part(congruence(self._frames.factor, change))

    def pull_back(self, gradient: Array, out: Pair) -> None:
        """Turn the gradients of a loss by the means into those by their arguments."""
        adjoint_state = self._solve(congruence(adjoint(self._frames.factor), gradient))

        def write(index: int) -> None:
            span, spectra = self._spans[index], self._spectra[index]
            if out.matrices is not None:
                rows = self._transformed_vectors(spectra)
                inner = _weighted_differences(spectra) * _in_eigenbases(
                    spectra.vectors, adjoint_state
                )
                out.matrices[:, span] = hermitian_part(adjoint(rows) @ inner @ rows)
            if out.weights is not None:
                out.weights[:, span] = spectra.function_products(adjoint_state)

        self._for_each_chunk(write)

    def _right_side(self, changes: Pair, index: int) -> Array:
        span, spectra = self._spans[index], self._spectra[index]
        total = np.zeros_like(self._frames.factor)
        if changes.matrices is not None:
            rows = self._transformed_vectors(spectra)
            inner = _weighted_differences(spectra) * congruence(
                rows, changes.matrices[:, span]
            )
            total += congruence(adjoint(spectra.vectors), inner).sum(axis=1)
        if changes.weights is not None:
            total += spectra.function_sum(changes.weights[:, span])
        return total

    def _transformed_vectors(self, spectra: Spectra) -> Array:
        """Return VᴴT for each matrix."""
        return lapack.times(spectra.vectors, self._frames.decomposer.transform)

    def _solve(self, right: Array) -> Array:
        """Return the W for which H(W) is the Hermitian part of `right`."""
        solution = self._solve_to(self._tolerances, right)
        if (self._tolerances < _LEAST_TOLERANCE).any():
            # With channels in very different units, the small entries are still wrong, by
            # less than the rounding of the large ones. Iterative refinement corrects them.
            remaining = np.minimum(self._tolerances / _LEAST_TOLERANCE, 1)
            solution += self._solve_to(remaining, right - self._hessian(solution))
        return solution

    def _solve_to(self, tolerances: Array, right: Array) -> Array:
        scales = self._scales
        right = hermitian_part(right) * scales
        # The solver takes squares, which a very small or large loss would put out of range.
        sizes = np.abs(right).max(axis=(1, 2), keepdims=True)
        right = right / np.where(sizes > 0, sizes, 1)
        norms = _dots(right, right) ** 0.5
        goal = np.maximum(tolerances, _LEAST_TOLERANCE) * norms
        solution, residuals = conjugate_residuals(
            lambda vector: self._hessian(vector * scales) * scales,
            right,
            goal,
            _dots,
            _MAX_PRODUCTS,
        )
        if (missed := residuals > goal).any():
            self.missed_residual = float((residuals[missed] / norms[missed]).max())
        return solution * scales * sizes

    def _hessian(self, direction: Array) -> Array:
        def product(index: int) -> Array:
            spectra = self._spectra[index]
            return spectra.curvature_sum(spectra.weights, direction)

        return hermitian_part(threads.add_up(self._for_each_chunk(product)))

    def _for_each_chunk(self, function: Callable[[int], _Result]) -> list[_Result]:
        if len(self._spans) == 1:
            return [function(0)]
        return threads.map_in_order(function, range(len(self._spans)))


def _weighted_differences(spectra: Spectra) -> Array:
    """Return w·D for each matrix."""
    return spectra.divided_differences() * spectra.weights[..., None, None]


def _in_eigenbases(vectors: Array, matrix: Array) -> Array:
    """Return Vᴴ·matrix·V for each Vᴴ in `vectors`. Each stack has one `matrix`."""
    return lapack.times(vectors, matrix) @ adjoint(vectors)


def _dots(left: Array, right: Array) -> Array:
    return dots(left, right)[:, None, None]
