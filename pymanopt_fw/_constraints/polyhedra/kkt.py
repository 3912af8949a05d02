"""Factorize [[H, Aᵀ], [A, 0]], the optimality conditions of a program on one face."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph
import scipy.sparse.linalg
from scipy.linalg import lapack

from ..._hermitian import Array
from ..._runtime import deadline
from .hessian import Hessian

# Takes the two parts of a right side, and returns those of the solution.
KKTSolver = Callable[[Array, Array], tuple[Array, Array]]

# Added to H and taken from the zeros, at unit scale, so that H may be singular and rows may
# depend on each other. Iterative refinement takes their effect out again. With less added
# to H, a slight slope along a flat direction throws a step off a degenerate face.
_PRIMAL_SHIFT, _DUAL_SHIFT = 1e-7, 1e-12
# A matrix is factorized as a dense one up to this size, or if this share is not zero.
_MAX_DENSE_SIZE, _DENSE_SHARE = 150, 0.1
# A diagonal pivot, which keeps the sparse ordering, may be this share of the best.
_PIVOT_SHARE = 0.01
# A sparse factorization of this many operations takes about a tenth of a second, and PIQP
# needs some twenty of them.
_SLOW_OPERATIONS = 5e8
# As in the ordering AMD, a row is dense with this many times √n entries.
_DENSE_DEGREE = 10


class _Entries(NamedTuple):
    rows: Array
    columns: Array
    values: Array


def may_fill_in(matrix: scipy.sparse.coo_array) -> bool:
    """Return whether factors may be slow, by their envelope in Cuthill-McKee order."""
    count, size = matrix.shape
    if min(count, size) ** 3 / 3 < _SLOW_OPERATIONS:
        return False
    ends = np.array([matrix.row + size, matrix.col])
    # A sparse solver puts dense rows and columns last, where they cause little fill.
    degrees = np.bincount(ends.ravel())
    ends = ends[:, degrees[ends].max(axis=0) <= _DENSE_DEGREE * (size + count) ** 0.5]
    both_ways = np.hstack([ends, ends[::-1]]).astype(np.intc)
    graph = scipy.sparse.csr_array((np.ones(ends.size), both_ways), (size + count,) * 2)
    places = scipy.sparse.csgraph.reverse_cuthill_mckee(graph, True).argsort()[ends]
    widths = np.zeros(size + count)
    np.maximum.at(widths, places.max(axis=0), np.ptp(places, axis=0))
    return bool(widths @ widths > _SLOW_OPERATIONS)


def kkt_solver(
    matrix: scipy.sparse.coo_array,
    weights: Array,
    rows: Array,
    hessian: Hessian | None = None,
) -> KKTSolver:
    """Factorize over a mask of rows, and the entries with a positive weight.

    The weights are about the inverse of H's diagonal. With no Hessian, they are exactly.
    """
    is_free, roots = weights > 0, np.sqrt(weights)
    if not is_free.any():
        return lambda upper, lower: (0 * upper, 0 * lower)
    is_used = rows[matrix.row] & is_free[matrix.col]
    row, column = matrix.row[is_used], matrix.col[is_used]
    values = matrix.data[is_used] * roots[column]
    norms = np.sqrt(np.bincount(row, values * values, len(rows)))
    # The unknowns are the free entries, and then the multipliers of the rows that have any.
    is_unknown = np.concatenate([is_free, norms > 0])
    numbers, places = is_unknown.cumsum() - 1, np.flatnonzero(is_unknown)
    scaled = _Entries(numbers[row + len(weights)], numbers[column], values / norms[row])
    scales = np.concatenate([roots[is_free], 1 / norms[norms > 0]])
    with deadline.allowance():
        solve = _factorized(scaled, len(places), roots, hessian)

    def solve_scaled(upper: Array, lower: Array) -> tuple[Array, Array]:
        right = np.concatenate([upper, lower], axis=-1)
        solution = np.zeros(right.shape)
        solution[..., places] = solve((right[..., places] * scales).T).T * scales
        return solution[..., : len(weights)], solution[..., len(weights) :]

    return solve_scaled


def _factorized(
    below: _Entries, size: int, units: Array, hessian: Hessian | None
) -> Callable[[Array], Array]:
    """Assemble the matrix from the entries of A and from H, in the variables x/units."""
    (row, column, values), is_free = below, units > 0
    free, diagonal = np.count_nonzero(is_free), np.full(size, -_DUAL_SHIFT)
    diagonal[:free], nonzeros = 1, 2.0 * len(row)
    if hessian:
        diagonal[:free] = (hessian.diagonal * units * units)[is_free] + _PRIMAL_SHIFT
        nonzeros += hessian.nonzeros * (free / len(units)) ** 2
    if size <= _MAX_DENSE_SIZE or nonzeros > _DENSE_SHARE * size * size:
        whole = np.zeros((size, size))
        if hessian and len(hessian.coupled):
            whole[:free, :free] = hessian.dense(is_free, units)
        whole[row, column] = whole[column, row] = values
        whole.flat[:: size + 1] = diagonal
        factors, pivots, _ = lapack.dgetrf(whole.T, overwrite_a=True)
        return lambda right: lapack.dgetrs(factors, pivots, right)[0]
    each = np.arange(size)
    parts = [below, _Entries(column, row, values), _Entries(each, each, diagonal)]
    if hessian:
        left, right, terms = hessian.off_diagonal
        terms, numbers = terms * units[left] * units[right], is_free.cumsum() - 1
        kept = np.flatnonzero(terms)
        parts.append(_Entries(numbers[left[kept]], numbers[right[kept]], terms[kept]))
    return _sparse_solver(*map(np.concatenate, zip(*parts, strict=True)))


def _sparse_solver(rows: Array, columns: Array, values: Array) -> Callable[[Array], Array]:
    matrix = scipy.sparse.csc_array(
        (values, (rows.astype(np.intc), columns.astype(np.intc)))
    )
    try:
        return scipy.sparse.linalg.splu(
            matrix, "MMD_AT_PLUS_A", _PIVOT_SHARE, options={"SymmetricMode": True}
        ).solve
    except RuntimeError:  # it is singular, so the face will be found not to serve
        return np.zeros_like
