"""Projection on the doubly stochastic matrices, by Newton's method on the dual.

The projection of Y is (Y + u·1ᵀ + 1·vᵀ)₊, for the shifts u and v that give it unit sums.
The method is Li, Sun and Toh's semismooth one, started from the last shifts.
"""

import numpy as np
from scipy.linalg import lapack

from ..._hermitian import EPSILON, Array, frobenius, real_dot

# A warm start settles in about three rounds, and a cold one in fifteen.
_MAX_ROUNDS = 60
# A support that falls apart makes the Hessian singular. It is shifted by the error in the
# sums, within these limits: the first keeps it definite, and the second keeps steps long.
_LEAST_SHIFT, _GREATEST_SHIFT = 1e-10, 1e-2
# Sums are right to rounding if they are off by this many roundings.
_ROUNDINGS = 8


def _excess(plan: Array, ones: Array) -> Array:
    return np.concatenate([plan.dot(ones), ones.dot(plan)]) - 1


def _newton_step(support: Array, excess: Array, shift: float, ones: Array) -> Array:
    """The rows' shifts are eliminated, which halves the size of the system."""
    size, counts = len(support), support.dot(ones) + shift
    shares = support / -counts[:, None]
    schur = support.T.dot(shares)
    schur.ravel()[:: size + 1] += ones.dot(support) + shift
    right = -(excess[:size].dot(shares) + excess[size:])
    # The transpose is in Fortran's order, so LAPACK needs no copy.
    columns = lapack.dposv(schur.T, right, lower=1, overwrite_a=1)[1]
    return np.concatenate([shares.dot(columns) - excess[:size] / counts, columns])


def _shifted(matrix: Array, shifts: Array) -> Array:
    return matrix + shifts[: len(matrix), None] + shifts[len(matrix) :]


class DualProjector:
    def __init__(self, size: int):
        self._shifts = np.zeros(2 * size)  # for a vector of unit length
        self._ones = np.ones(size)  # sums are faster as products with this

    def __call__(self, point: Array, vector: Array) -> Array | None:
        """Project `point + vector`. Return None if the rounds do not settle."""
        length, ones = frobenius(vector) or 1.0, self._ones
        shifts = self._shifts * length
        # Later shifts are added to this, so that a long vector costs the sums no digits.
        moved = point + _shifted(vector, shifts)
        excess = _excess(plan := np.maximum(moved, 0.0), ones)
        for _ in range(_MAX_ROUNDS):
            if not (error := np.abs(excess).max()) > _ROUNDINGS * EPSILON:
                # Rounding drifts along (u + c, v − c), which only costs digits.
                rows, columns = shifts.reshape(2, -1)
                drift = (rows.sum() - columns.sum()) / len(shifts)
                self._shifts = np.concatenate([rows - drift, columns + drift]) / length
                return plan if np.isfinite(error) else None
            shift = min(max(error, _LEAST_SHIFT), _GREATEST_SHIFT)
            step = _newton_step(np.sign(plan), excess, shift, ones)
            slope, before, start = excess.dot(step), plan, moved
            for _ in range(_MAX_ROUNDS):
                moved = _shifted(start, step)
                excess = _excess(plan := np.maximum(moved, 0.0), ones)
                # The dual is convex, so it has fallen if its slope has not turned much.
                if excess.dot(step) <= -slope / 4:
                    break
                if real_dot(plan - before, plan + before) / 2 < step.sum():
                    break
                step, slope = step / 2, slope / 2
            shifts += step
        return None
