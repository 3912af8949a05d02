"""Linear algebra on Hermitian matrices, with any leading axes."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg.lapack
from numpy.typing import NDArray

Array = NDArray[Any]

DOUBLE = np.dtype(float)
EPSILON = float(np.finfo(np.float64).eps)
SINGLE_EPSILON = float(np.finfo(np.float32).eps)
# Below this, a sum of squares may have lost terms to underflow.
LEAST_SQUARE = 1e-280
# Up to this size, NumPy's wrappers take longer than LAPACK does, so it is called directly.
_MAX_DIRECT_SIZE = 16
# Above this, SciPy's own BLAS may start threads, which would fight NumPy's for the cores.
_MAX_SCIPY_SIZE = 32
# From this size on, a triangular inverse by halves beats LAPACK's general one.
MIN_HALVED_SIZE = 24


def adjoint(matrix: Array) -> Array:
    return matrix.swapaxes(-1, -2).conj()


def hermitian_part(matrix: Array) -> Array:
    return (matrix + adjoint(matrix)) * 0.5


def skew_part(matrix: Array) -> Array:
    return (matrix - adjoint(matrix)) * 0.5


def single(matrix: Array) -> Array:
    return matrix.astype(np.complex64 if matrix.dtype.kind == "c" else np.float32)


def congruence(transform: Array, matrix: Array) -> Array:
    return transform @ matrix @ adjoint(transform)


def diagonal(matrix: Array) -> Array:
    return matrix.diagonal(0, -2, -1).real


def traceless(matrix: Array) -> Array:
    result = matrix.copy()
    np.einsum("...ii->...i", result)[...] -= diagonal(matrix).mean(axis=-1, keepdims=True)
    return result


def real_dot(left: Array, right: Array) -> float:
    """Return the Frobenius inner product, summed over all axes."""
    if left.ndim == 1 and left.dtype is DOUBLE is right.dtype:  # in half the time
        return float(left.dot(right))
    return float(np.vdot(left, right).real)


def frobenius(array: Array) -> float:
    """Return the norm over all axes, with no overflow or underflow on the way."""
    is_vector = array.ndim == 1 and array.dtype is DOUBLE
    squared = float(array.dot(array)) if is_vector else real_dot(array, array)
    if LEAST_SQUARE < squared < np.inf:
        return squared**0.5
    largest = float(np.abs(array).max()) if array.any() else 0.0
    if not 0 < largest < np.inf:
        return largest
    return largest * real_dot(array / largest, array / largest) ** 0.5


def compose(eigenvalues: Array, vectors: Array) -> Array:
    """Return V·diag(eigenvalues)·Vᴴ."""
    return (vectors * eigenvalues[..., None, :]) @ adjoint(vectors)


def _is_small(matrix: Array) -> bool:
    return matrix.ndim == 2 and len(matrix) <= _MAX_DIRECT_SIZE and matrix.dtype is DOUBLE


def eigh(matrix: Array) -> tuple[Array, Array]:
    if _is_small(matrix):
        eigenvalues, vectors, failed = scipy.linalg.lapack.dsyevd(matrix, lower=1)
        if not failed:
            return eigenvalues, vectors
    return np.linalg.eigh(matrix)


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    if _is_small(matrix):
        left, values, right, failed = scipy.linalg.lapack.dgesdd(matrix)
        if not failed:
            return left, values, right
    return np.linalg.svd(matrix)


def cholesky(matrix: Array) -> Array:
    if _is_small(matrix):
        factor, failed = scipy.linalg.lapack.dpotrf(matrix, lower=1)
        if not failed:
            return factor
    return np.linalg.cholesky(matrix)


def lower_inverse(factors: Array) -> Array:
    """Invert lower triangular matrices."""
    if factors.ndim == 2 and len(factors) <= _MAX_SCIPY_SIZE:
        lapack = scipy.linalg.lapack
        invert = lapack.ztrtri if factors.dtype.kind == "c" else lapack.dtrtri
        inverse, failed = invert(factors, lower=1)
        if not failed:
            return inverse
    if factors.shape[-1] < MIN_HALVED_SIZE:
        return np.linalg.inv(factors)
    half, inverses = factors.shape[-1] // 2, np.zeros_like(factors)
    inverses[..., :half, :half] = top = lower_inverse(factors[..., :half, :half])
    inverses[..., half:, half:] = bottom = lower_inverse(factors[..., half:, half:])
    inverses[..., half:, :half] = -bottom @ (factors[..., half:, :half] @ top)
    return inverses


def spectral_map(function: Callable[[Array], Array], matrix: Array) -> Array:
    """Apply a function to the eigenvalues."""
    eigenvalues, vectors = eigh(matrix)
    return compose(function(eigenvalues), vectors)


def positive_part(eigenvalues: Array) -> Array:
    return np.maximum(eigenvalues, 0.0)


def is_definite(matrix: Array) -> bool:
    """Return whether every matrix is finite and positive definite."""
    try:
        return bool(np.isfinite(cholesky(matrix)).all())
    except np.linalg.LinAlgError:
        return False


def channel_scales(matrix: Array) -> Array:
    """Return the root of the diagonal, with the largest entry for dead channels."""
    variances = diagonal(matrix)
    largest = np.abs(matrix).max(axis=(-2, -1))[..., None]
    return np.sqrt(np.where(variances > 0, variances, np.where(largest > 0, largest, 1)))


def equilibrate(matrix: Array) -> tuple[Array, Array]:
    """Return the matrix without its units (unit diagonal), and the scales taken out."""
    scales = channel_scales(matrix)
    return matrix / scales[..., :, None] / scales[..., None, :], scales


def polar_factor(matrix: Array) -> Array:
    """Return the nearest matrix with orthonormal columns.

    That of a Gaussian matrix is uniformly distributed among them.
    """
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right
