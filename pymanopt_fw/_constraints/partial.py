"""The top of a large Hermitian spectrum, without a full decomposition."""

import numpy as np
import scipy.linalg
import scipy.sparse.linalg
from scipy.linalg import lapack

from .._hermitian import EPSILON, Array, frobenius, is_definite, real_dot
from .._runtime import blas

# Lanczos' residual for an oracle. The eigenvalue has about twice as many digits.
_ORACLE_TOLERANCE = 1e-4
# For a bound, in which a cluster of eigenvalues leaves only as many.
_BOUND_TOLERANCE = 1e-12
# Beyond this many restarts, a dense solver is sooner done.
_MAX_RESTARTS = 60
# The share of a fixed random vector in a warm start, which might miss the top one.
_FRESH_SHARE = 1e-2
# Vectors kept beyond the rank, which let it grow and speed up the iteration.
_SPARE_VECTORS = 2
# The rank over this is the number of further spares, so that a high rank is reached sooner.
_GROWTH_DIVISOR = 12
# A block is rounded up to a multiple of this, since BLAS multiplies such blocks faster.
_LANES = 4
# The first block, which is soon cut down if the rank is lower.
_FIRST_VECTORS = 8
# With more than this share of all vectors, a block is no faster than LAPACK.
_MAX_BLOCK_SHARE = 0.25
# A block follows a clustered spectrum slowly, so a full decomposition resets it whenever it
# has handled this many times all vectors. That adds about a fifth to a long run's time.
_RESET_AFTER = 2


def proof_margin(size: int) -> float:
    """Return the relative margin with which Cholesky's success is beyond rounding."""
    return 2 * size * EPSILON


class TopEigenvector:
    """Lanczos' method, started from its last answer."""

    def __init__(self, size: int):
        fresh = np.random.default_rng(0).standard_normal(size)
        self._fresh = self.latest = fresh / frobenius(fresh)

    def find(self, matrix: Array, tolerance: float = _ORACLE_TOLERANCE) -> Array:
        """Return the top vector of a matrix whose entries are of order one."""
        # The tolerance is relative to the eigenvalue, so that must not be near zero.
        shift = frobenius(matrix) / len(matrix) ** 0.5
        name = "hemv" if matrix.dtype.kind == "c" else "symv"
        multiply = scipy.linalg.get_blas_funcs(name, [matrix])
        by_columns = np.asfortranarray(matrix.T.conj())
        operator = scipy.sparse.linalg.LinearOperator(
            matrix.shape,
            lambda v: multiply(1.0, by_columns, v) + shift * v,
            dtype=matrix.dtype,
        )
        start = (self.latest + _FRESH_SHARE * self._fresh).astype(matrix.dtype)
        options = {"which": "LA", "v0": start, "tol": tolerance, "maxiter": _MAX_RESTARTS}
        try:  # SciPy's BLAS threads would fight NumPy's for the cores
            found = blas.single_threaded(
                lambda: scipy.sparse.linalg.eigsh(operator, 1, **options)
            )
        except scipy.sparse.linalg.ArpackError:
            return self._find_densely(matrix)
        return self._keep(found[1][:, 0])

    def _keep(self, vector: Array) -> Array:
        vector = vector.astype(np.result_type(vector, float))
        self.latest = vector / frobenius(vector)
        return self.latest

    def _find_densely(self, matrix: Array) -> Array:
        return self._keep(np.linalg.eigh(matrix)[1][:, -1])

    def upper_bound(self, matrix: Array, scale: float, guess: float | None) -> float:
        """Return s ≥ λ_max, proven by a Cholesky factorization of s·I − matrix.

        Lanczos' values are too small, if anything, so they alone prove nothing.
        """
        margin = proof_margin(len(matrix)) * scale

        def holds(value: float) -> bool:
            shifted = -matrix
            shifted.flat[:: len(matrix) + 1] += value + margin / 2
            return is_definite(shifted)

        if guess is None or not holds(guess):
            vector = self.find(matrix, _BOUND_TOLERANCE)
            if not holds(guess := real_dot(vector, matrix @ vector)):
                vector = self._find_densely(matrix)
                guess = real_dot(vector, matrix @ vector)
        return guess + margin


def times(matrix: Array, block: Array) -> Array:
    """Return matrix·block. BLAS is a quarter faster if the narrow factor is on the left."""
    return (block.T @ matrix.T).T


def orthonormal(block: Array) -> Array:
    """Return the Q of a QR factorization. Threads slow that of so narrow a matrix."""
    is_complex = block.dtype.kind == "c"
    factor = lapack.zgeqrf if is_complex else lapack.dgeqrf
    expand = lapack.zungqr if is_complex else lapack.dorgqr
    return blas.single_threaded(lambda: expand(*factor(block)[:2])[0])


def narrow_svd(block: Array) -> tuple[Array, Array, Array]:
    """Return the reduced singular value decomposition of a real matrix, on one thread."""
    left, values, right, failed = blas.single_threaded(
        lambda: lapack.dgesdd(block, full_matrices=False)
    )
    if failed:
        raise np.linalg.LinAlgError("SVD did not converge")
    return left, values, right


class Block:
    """Orthonormal vectors that follow the top of a spectrum from step to step."""

    def __init__(self, size: int):
        self._size, self._rng = size, np.random.default_rng(0)
        self.vectors: Array | None = None
        self._wanted, self._rank, self._handled = _FIRST_VECTORS, 0, 0

    @property
    def is_due(self) -> bool:
        """Whether the next projection should decompose the whole matrix."""
        is_stale = self._handled + self._wanted > _RESET_AFTER * self._size
        return is_stale or self._wanted > _MAX_BLOCK_SHARE * self._size

    def expire(self) -> bool:
        """Make a full decomposition due, unless there has just been one; say which."""
        if was_used := self._handled > 0:
            self._handled = _RESET_AFTER * self._size
        return was_used

    def renew(self) -> None:
        """Note that a full decomposition is about to replace the vectors."""
        self._handled = 0

    def columns(self) -> Array:
        """Return the vectors, and random ones if more are wanted."""
        self._handled += self._wanted
        kept = np.empty((self._size, 0)) if self.vectors is None else self.vectors
        if not (missing := self._wanted - kept.shape[1]):
            return kept
        return orthonormal(
            np.hstack([kept, self._rng.standard_normal((self._size, missing))])
        )

    def keep(self, vectors: Array, rank: int) -> None:
        """Take the leading vectors, of which the projection used `rank`."""
        self.vectors, self._rank = vectors, rank
        self.narrow(rank)

    def narrow(self, settled: int) -> None:
        """Keep `settled` vectors and their spares, but never fewer than the rank.

        Early steps are long, and would fill any number of vectors with their errors.
        """
        assert self.vectors is not None
        wanted = max(self._rank, settled + _SPARE_VECTORS + settled // _GROWTH_DIVISOR)
        self._wanted = wanted + -wanted % _LANES
        self.vectors = self.vectors[:, : self._wanted]
