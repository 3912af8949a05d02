"""Euclidean projections for the rivals. They share no code with the package.

Those that are classes keep a warm start, so each run needs its own.
"""

import numpy as np
import scipy.linalg

BLOCK = 10


def onto_simplex(values, total=1.0):
    sums = np.sort(values)[::-1].cumsum() - total
    return np.maximum(values - np.max(sums / np.arange(1, len(values) + 1)), 0)


def onto_one_norm(values, radius):
    sizes = np.abs(values)
    if sizes.sum() <= radius:
        return values
    return np.copysign(onto_simplex(sizes, radius), values)


def on_spectrum(function, matrix):
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return (vectors * function(values)) @ vectors.T


def within_condition(condition, values):
    """The misfit is piecewise quadratic in the lower end, so its slope is interpolated."""
    knots = np.sort(np.concatenate([values, values / condition]))[:, None]
    over = np.maximum(values - condition * knots, 0)
    slopes = (np.maximum(knots - values, 0) - condition * over).sum(axis=1)
    low = max(np.interp(0, slopes, knots[:, 0]), 1e-9)
    return values.clip(low, condition * low)


class NuclearInBlock:
    """Within ten vectors, which take one step of the power method in each call."""

    def __init__(self, radius, columns):
        self.radius = radius
        self.block = np.random.default_rng(0).standard_normal((columns, BLOCK))

    def __call__(self, matrix):
        basis = np.linalg.qr(matrix @ self.block)[0]
        self.block, values, left = np.linalg.svd((basis.T @ matrix).T, full_matrices=False)
        rank = np.count_nonzero(values := onto_one_norm(values, self.radius))
        return (basis @ left[:rank].T * values[:rank]) @ self.block[:, :rank].T


class SpectraplexInBlock:
    """Likewise."""

    def __init__(self, trace, size):
        self.trace = trace
        self.image = np.random.default_rng(0).standard_normal((size, BLOCK))

    def __call__(self, matrix):
        basis = np.linalg.qr(matrix @ self.image)[0]
        values, vectors = np.linalg.eigh(basis.T @ (matrix @ basis))
        self.image, values = basis @ vectors, onto_simplex(values, self.trace)
        factor = self.image[:, values > 0] * np.sqrt(values[values > 0])
        return factor @ factor.T.copy()


class BirkhoffByNewton:
    """Li, Sun and Toh's semismooth Newton method on the dual, from the last multipliers."""

    def __init__(self, size):
        self.size, self.shifts = size, np.zeros(2 * size)

    def _dual(self, matrix, shifts):
        plan = np.maximum(matrix + shifts[: self.size, None] + shifts[self.size :], 0)
        excess = np.concatenate([plan.sum(axis=1), plan.sum(axis=0)]) - 1
        return np.vdot(plan, plan) / 2 - shifts.sum(), plan, excess

    def __call__(self, matrix):
        size, hessian = self.size, np.zeros((2 * self.size, 2 * self.size))
        value, plan, excess = self._dual(matrix, self.shifts)
        for _ in range(200):
            if (error := abs(excess).max()) < 1e-10:
                break
            hessian[:size, size:] = support = plan > 0
            counts = np.concatenate([support.sum(axis=1), support.sum(axis=0)])
            np.fill_diagonal(hessian, counts + max(min(error, 1e-2), 1e-9))
            step = scipy.linalg.lapack.dposv(hessian, -excess)[1]
            while True:
                found = self._dual(matrix, self.shifts + step)
                if found[0] <= value + 1e-4 * excess @ step + 1e-14 * abs(value):
                    break
                step /= 2
            self.shifts, (value, plan, excess) = self.shifts + step, found
        return plan
