"""Factorize A·diag(weights)·Aᵀ over some rows of A, for many weights and rows."""

from collections.abc import Callable

import numpy as np
import scipy.sparse
from scipy.linalg import lapack

from ..._hermitian import Array, cholesky
from ..._runtime import deadline
from .kkt import kkt_solver

# Solves for one right side, or for a row of each. Rows that are left out get zeros.
Solver = Callable[[Array], Array]

# Added at unit diagonal, so that rows may depend on each other. Iterative refinement takes
# its effect out again, up to a condition number of about its inverse.
_REGULARIZATION = 1e-12
# Up to this many rows, a dense factorization is as quick as a sparse one. Up to the second
# number it is far quicker, if this share of the Gram matrix is not zero, as in transport.
_MAX_DENSE_ROWS, _MAX_FULL_ROWS, _FULL_SHARE = 300, 2000, 0.1
# Conjugate gradients may take this many products, for this share of the residual. Iterative
# refinement gains the other digits.
_MAX_PRODUCTS, _RESIDUAL = 1000, 1e-7
# Up to this many diagonals, as for differences of neighbours, a banded one beats both.
_MAX_DIAGONALS = 32


def _unit_scales(diagonal: Array) -> Array:
    return np.divide(1, np.sqrt(diagonal), out=np.zeros(len(diagonal)), where=diagonal > 0)


def _dense_solver(gram: Array, rows: Array) -> Solver:
    scales = _unit_scales(gram.diagonal())
    gram *= scales
    gram *= scales[:, None]
    gram.flat[:: len(gram) + 1] = 1 + _REGULARIZATION
    upper = cholesky(gram).T

    def solve(right: Array) -> Array:
        solution = np.zeros(right.shape)
        solution[..., rows] = (
            lapack.dpotrs(upper, (right[..., rows] * scales).T)[0].T * scales
        )
        return solution

    return solve


class _DenseGram:
    def __init__(self, matrix: Array):
        self._matrix = matrix

    def __call__(self, weights: Array, rows: Array) -> Solver:
        scaled = self._matrix[rows] * np.sqrt(weights)
        return _dense_solver(scaled @ scaled.T, np.flatnonzero(rows))


class _MappedGram:
    """The lower triangle is a linear map of the weights, which is formed once."""

    def __init__(self, columns: scipy.sparse.csc_array, diagonals: int):
        self._size, self._diagonals = columns.shape[0], diagonals
        # Pair each entry with itself, and with those above it in its column.
        column = np.repeat(np.arange(columns.shape[1]), np.diff(columns.indptr))
        counts = np.arange(columns.nnz) - columns.indptr[column] + 1
        first = np.repeat(np.arange(columns.nnz), counts)
        second = first - np.arange(len(first)) + np.repeat(counts.cumsum() - counts, counts)
        self._products, self._column = (
            columns.data[first] * columns.data[second],
            column[first],
        )
        below, above = (columns.indices[each].astype(int) for each in (first, second))
        is_banded = diagonals <= _MAX_DIAGONALS
        self._places = (
            above * diagonals + below - above if is_banded else below * self._size + above
        )

    def __call__(self, weights: Array, rows: Array) -> Solver:
        size, diagonals = self._size, self._diagonals
        terms = self._products * weights[self._column]
        if diagonals > _MAX_DIAGONALS:
            gram = np.bincount(self._places, terms, size * size).reshape(size, size)
            kept = np.flatnonzero(rows)
            return _dense_solver(
                gram if len(kept) == size else gram[np.ix_(kept, kept)], kept
            )
        band = np.bincount(self._places, terms, size * diagonals).reshape(size, diagonals).T
        scales = _unit_scales(band[0] * rows)
        for offset in range(1, diagonals):
            band[offset, :-offset] *= scales[:-offset] * scales[offset:]
        # Second differences of n values have a condition number of n⁴, which regularization
        # would hide. So it is added only if a pivot shows that rows depend on each other.
        for shift in 0, _REGULARIZATION:
            band[0] = 1 + shift
            factor, has_failed = lapack.dpbtrf(band, lower=1)
            if not has_failed and factor[0].min() ** 2 > _REGULARIZATION:
                break
        return lambda right: (
            lapack.dpbtrs(factor, (right * scales).T, lower=1)[0].T * scales
        )


class _SparseGram:
    """Few active rows get a dense factorization, and many a sparse one.

    If that would fill in, conjugate gradients are tried first: such rows, as random ones,
    tend to be well conditioned.
    """

    def __init__(self, matrix: scipy.sparse.csr_array, max_dense: int, fills_in: bool):
        self._max_dense = max_dense
        self._matrix, self._entries, self._fills_in = matrix, matrix.tocoo(), fills_in

    def __call__(self, weights: Array, rows: Array) -> Solver:
        kept = np.flatnonzero(rows)
        if len(kept) > self._max_dense and not self._fills_in:
            return self._factorized(weights, rows)
        scaled = self._matrix[kept] @ scipy.sparse.diags_array(np.sqrt(weights))
        if len(kept) <= self._max_dense:
            return _dense_solver((scaled @ scaled.T).toarray(), kept)
        scales = _unit_scales(scaled.power(2).sum(axis=1))
        scaled = scipy.sparse.csr_array(scipy.sparse.diags_array(scales) @ scaled)
        factorized: list[Solver] = []

        def solve(right: Array) -> Array:
            if not factorized:
                found = _conjugate_gradients(scaled, (right[..., kept] * scales).T)
                if found is not None:
                    solution = np.zeros(right.shape)
                    solution[..., kept] = found.T * scales
                    return solution
                factorized.append(self._factorized(weights, rows))
            return factorized[0](right)

        return solve

    def _factorized(self, weights: Array, rows: Array) -> Solver:
        solve = kkt_solver(self._entries, weights, rows)
        return lambda right: solve(np.zeros((*right.shape[:-1], len(weights))), -right)[1]


def _conjugate_gradients(rows: scipy.sparse.csr_array, right: Array) -> Array | None:
    """Solve rows·rowsᵀ·x = right for all columns at once; None if that is too slow."""
    unit, transposed = np.abs(right).max(axis=0) + np.finfo(float).tiny, rows.T
    solution, left = np.zeros(right.shape), right / unit
    direction, size = left, (left * left).sum(axis=0)
    with deadline.allowance():
        for _ in range(_MAX_PRODUCTS):
            if not (is_open := size > _RESIDUAL**2).any():
                return solution * unit
            image = rows @ (transposed @ direction) + _REGULARIZATION * direction
            amount = np.where(is_open, size / (direction * image).sum(axis=0), 0)
            solution, left = solution + amount * direction, left - amount * image
            size, previous = (left * left).sum(axis=0), size
            direction = left + np.where(is_open, size / previous, 0) * direction
    return None


def _diagonals(columns: scipy.sparse.csc_array) -> int:
    """Return how many diagonals the lower triangle of the Gram matrix has."""
    starts, ends = columns.indptr[:-1], columns.indptr[1:]
    is_used = ends > starts
    spans = columns.indices[ends[is_used] - 1] - columns.indices[starts[is_used]]
    return int(spans.max(initial=0)) + 1


def gram_of(
    matrix: Array | scipy.sparse.csr_array, fills_in: bool
) -> Callable[[Array, Array], Solver]:
    """Return the function that factorizes, given the weights and a mask of the rows."""
    if isinstance(matrix, np.ndarray):
        return _DenseGram(matrix)
    columns = matrix.tocsc()
    counts, diagonals = np.diff(columns.indptr).astype(int), _diagonals(columns)
    is_full = counts @ counts > _FULL_SHARE * matrix.shape[0] ** 2
    max_dense = _MAX_FULL_ROWS if is_full else _MAX_DENSE_ROWS
    is_compact = diagonals <= _MAX_DIAGONALS or matrix.shape[0] <= max_dense
    if is_compact and counts @ counts <= _MAX_DIAGONALS * matrix.nnz:
        return _MappedGram(columns, diagonals)
    return _SparseGram(matrix, max_dense, fills_in)
