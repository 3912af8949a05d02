"""Decompositions through factors, for matrices whose small eigenvalues `eigh` loses."""

import numpy as np
import scipy.linalg.lapack

from .._hermitian import Array, equilibrate, hermitian_part, svd


def extended_cholesky(matrices: Array) -> Array:
    """Factor in long double, where the platform has it, and round once at the end.

    Rounding a factor costs the root of the condition number; factoring costs all of it.
    """
    factors = hermitian_part(matrices.astype(np.result_type(matrices, np.longdouble)))
    for j in range(matrices.shape[-1]):
        done, row = factors[..., j:, :j], factors[..., j, :j].conj()
        column = factors[..., j:, j] - np.einsum("...ik,...k->...i", done, row)
        factors[..., j:, j] = column / np.sqrt(column[..., :1].real)
    return np.tril(factors).astype(matrices.dtype)


def semidefinite_factor(matrices: Array, rank_tolerance: float) -> Array:
    """Return L with M = L·Lᴴ, taking eigenvalues at the level of rounding as zero."""
    unitless, scales = equilibrate(hermitian_part(matrices))
    eigenvalues, vectors = np.linalg.eigh(unitless)
    eigenvalues[eigenvalues <= rank_tolerance * eigenvalues[..., -1:]] = 0
    return scales[..., :, None] * vectors * np.sqrt(eigenvalues)[..., None, :]


def left_singular(factors: Array, graded: bool = False) -> tuple[Array, Array]:
    """Return U and the singular values, descending, of each matrix.

    Only the Jacobi method is accurate on rows of wildly different size (`graded`).
    LAPACK offers it for one real matrix at a time.
    """
    if not graded or factors.dtype.kind == "c":
        vectors, values, _ = svd(factors)
        return vectors, values
    return np.vectorize(_jacobi_svd, signature="(n,n)->(n,n),(n)")(factors)


def _jacobi_svd(factor: Array) -> tuple[Array, Array]:
    values, _, vectors, work, _, info = scipy.linalg.lapack.dgejsv(
        factor.T, joba=2, jobu=0, jobv=0
    )
    if info:
        raise np.linalg.LinAlgError("The Jacobi SVD did not converge.")
    return vectors, values * (work[0] / work[1])
