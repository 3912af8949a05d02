"""The kernels over one chunk of matrices, on NumPy's batched LAPACK and BLAS.

A chunk is shaped (..., m, d, d), and sums run over m. Eigenvectors are kept as Vᴴ, one in
each row, so that a sum is a single tall matrix product.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._hermitian import (
    MIN_HALVED_SIZE,
    Array,
    adjoint,
    diagonal,
    hermitian_part,
    lower_inverse,
    single,
)

# Up to this size, forming the Hessian costs less than a few products do.
_MAX_OPERATOR_SIZE = 4
# Below this difference x/tanh x is 1 to eleven digits, and above it a quotient keeps ten.
_SAME_LOGARITHM = 1e-5
# Stands in for a root or weight of zero. Twice its inverse is still finite.
_NEGLIGIBLE = 1e-300

# Eigenvalues, Vᴴ, and the least and greatest eigenvalue.
Decomposition = tuple[Array, Array, Array, Array]


class Inversion(NamedTuple):
    """What one Cholesky factorization tells. Figures are NaN where it breaks down."""

    mean: Array
    inverse_mean: Array
    pivots: Array  # their product is the determinant
    asymmetry: Array  # relative to the diagonal
    condition: Array  # trace of the inverse, at unit diagonal
    floor: Array  # a lower bound on the least eigenvalue
    trace: Array


def _flat(matrices: Array) -> Array:
    return matrices.reshape(*matrices.shape[:-2], -1)


def _tall(matrices: Array) -> Array:
    return matrices.reshape(*matrices.shape[:-3], -1, matrices.shape[-1])


def _weighted_mean(weights: Array, matrices: Array) -> Array:
    total = weights[..., None, :] @ _flat(matrices)
    return hermitian_part(total.reshape(*matrices.shape[:-3], *matrices.shape[-2:]))


def invert(matrices: Array, weights: Array) -> Inversion:
    variances = diagonal(matrices)
    scales = variances**-0.5
    scales = scales[..., :, None] * scales[..., None, :]
    unitless = matrices * scales
    skew = unitless - adjoint(unitless)
    unitless -= 0.5 * skew
    try:
        factors = np.linalg.cholesky(unitless)
        pivots = diagonal(factors) ** 2 * variances
        if matrices.shape[-1] < MIN_HALVED_SIZE:
            inverses = np.linalg.inv(unitless)
        else:
            inverses = adjoint(halves := lower_inverse(factors)) @ halves
    except np.linalg.LinAlgError:
        pivots, inverses = variances * np.nan, unitless * np.nan
    condition = np.abs(diagonal(inverses)).sum(axis=-1)
    inverses *= scales
    entries = _flat(inverses).view(np.float64)
    return Inversion(
        _weighted_mean(weights, matrices),
        _weighted_mean(weights, inverses),
        pivots,
        _flat(np.abs(skew)).max(axis=-1),
        condition,
        np.einsum("...j,...j->...", entries, entries) ** -0.5,
        variances.sum(axis=-1),
    )


def times(matrices: Array, right: Array) -> Array:
    """Return M·right for each M in (..., m, d, d); `right` is shaped (..., d, d)."""
    return (_tall(matrices) @ right).reshape(matrices.shape)


def transformed(matrices: Array, transform: Array | None) -> Array:
    """Return T·M·Tᴴ for each M."""
    if transform is None:
        return matrices
    return transform[..., None, :, :] @ times(matrices, adjoint(transform))


def decompose(matrices: Array, transform: Array | None) -> Decomposition:
    """Decompose each T·M·Tᴴ."""
    products = hermitian_part(transformed(matrices, transform))
    eigenvalues, vectors = np.linalg.eigh(products, UPLO="U")
    vectors = np.ascontiguousarray(adjoint(vectors))
    return eigenvalues, vectors, eigenvalues[..., 0], eigenvalues[..., -1]


def spectral_sum(vectors: Array, values: Array, weights: Array) -> Array:
    """Return Σ w·V·diag(values)·Vᴴ."""
    return adjoint(_tall(vectors)) @ _tall(
        vectors * (values * weights[..., None])[..., None]
    )


def curvature(
    vectors: Array, eigenvalues: Array, values: Array, weights: Array, logarithmic: bool
) -> Callable[[Array], Array]:
    """Return the map from W to Σ w·V·(K ∘ VᴴWV)·Vᴴ.

    K is x/tanh x at half the differences of the logarithms, or st/(s + t) at the roots.
    """
    gains = _gains(eigenvalues, values, weights, logarithmic)
    if values.shape[-1] <= _MAX_OPERATOR_SIZE:
        return functools.partial(_apply_operator, _operator(vectors, gains))
    return functools.partial(_curvature_sum, vectors, gains)


def single_curvature(
    vectors: Array, eigenvalues: Array, values: Array, weights: Array, logarithmic: bool
) -> Callable[[Array], Array]:
    """The same in single precision, and so in half the time for large matrices."""
    gains = _gains(eigenvalues, values, weights, logarithmic)
    scale = gains.max() or 1.0
    rough_vectors, rough_gains = single(vectors), single(gains / scale)
    return lambda direction: (
        _curvature_sum(rough_vectors, rough_gains, direction).astype(vectors.dtype) * scale
    )


def _gains(eigenvalues: Array, values: Array, weights: Array, logarithmic: bool) -> Array:
    if not logarithmic:
        inverses = 1 / (values * weights[..., None] + _NEGLIGIBLE)
        gains = inverses[..., :, None] + inverses[..., None, :]
        return np.reciprocal(gains, out=gains)
    gains = _logarithmic_gains(eigenvalues, values)
    gains *= weights[..., None, None] / 2
    return gains


def _logarithmic_gains(eigenvalues: Array, logarithms: Array) -> Array:
    """Return (log a − log b)·(a + b)/(a − b) at all pairs of eigenvalues, or 2 if a = b.

    That is 2x/tanh x at x = (log a − log b)/2, and quicker to compute in this form.
    """
    differences = logarithms[..., :, None] - logarithms[..., None, :]
    rows, columns = eigenvalues[..., :, None], eigenvalues[..., None, :]
    gains = np.full(differences.shape, 2.0)
    is_apart = np.abs(differences) > _SAME_LOGARITHM
    np.divide(differences * (rows + columns), rows - columns, out=gains, where=is_apart)
    return gains


def divided_differences(eigenvalues: Array, values: Array, logarithmic: bool) -> Array:
    """Return (f(a) − f(b))/(a − b) at all pairs of eigenvalues, or f′ where they meet.

    f is the logarithm or the root, and `values` holds it at the eigenvalues. At two roots
    of zero the result is huge but finite, so that a weight of zero can cancel it.
    """
    if not logarithmic:
        return 1 / (values[..., :, None] + values[..., None, :] + _NEGLIGIBLE)
    sums = eigenvalues[..., :, None] + eigenvalues[..., None, :]
    return _logarithmic_gains(eigenvalues, values) / sums


def _curvature_sum(vectors: Array, gains: Array, direction: Array) -> Array:
    rows = _tall(vectors)
    inner = (rows @ direction).reshape(vectors.shape) @ adjoint(vectors)
    inner *= gains
    return adjoint(rows) @ _tall(inner @ vectors)


def _operator(vectors: Array, gains: Array) -> Array:
    """Return the matrix of `_curvature_sum` on flattened directions."""
    *lead, _, size, _ = vectors.shape
    projectors = _flat(vectors.conj()[..., :, None] * vectors[..., None, :])
    total = _tall(projectors).swapaxes(-1, -2) @ _tall(gains @ projectors)
    # Σ K_jk·P_j·W·P_k has come out indexed by the entries of P_j, then of P_k.
    total = total.reshape(-1, size, size, size, size).transpose(0, 1, 4, 2, 3)
    return total.reshape(*lead, size**2, size**2)


def _apply_operator(operator: Array, direction: Array) -> Array:
    return (operator @ _flat(direction)[..., None]).reshape(direction.shape)
