"""Finite sums with many terms, for the benchmarks and the tests."""

import numpy as np
import pymanopt
import scipy.special
from pymanopt import manifolds

import pymanopt_fw as fw


def _finite_sum(manifold, data, cost, gradient):
    return fw.FiniteSumProblem.from_arrays(
        manifold, cost, data, backend=pymanopt.function.numpy, euclidean_gradient=gradient
    )


def logistic(count, size, seed, nonzeros=None):
    """Gaussian rows, with labels sign(A·w + noise)."""
    rng = np.random.default_rng(seed)
    design, truth = rng.standard_normal((count, size)), rng.standard_normal(size)
    truth[nonzeros or size :] = 0
    signed = design * np.sign(design @ truth + rng.standard_normal(count))[:, None]
    return _finite_sum(
        manifolds.Euclidean(size),
        signed,
        lambda x, rows: np.logaddexp(0, -(rows @ x)).mean(),
        lambda x, rows: -(scipy.special.expit(-(rows @ x)) @ rows) / len(rows),
    )


def poisson(count, size, seed):
    rng = np.random.default_rng(seed)
    design = rng.standard_normal((count, size))
    counts = rng.poisson(np.exp(design @ rng.normal(0, size**-0.5, size)))

    def cost(x, rows):
        logs = rows[:, 1:] @ x
        return np.mean(np.exp(logs) - rows[:, 0] * logs)

    def gradient(x, rows):
        return (np.exp(rows[:, 1:] @ x) - rows[:, 0]) @ rows[:, 1:] / len(rows)

    data = np.column_stack([counts, design])
    return _finite_sum(manifolds.Euclidean(size), data, cost, gradient)


def tyler(count, size, seed):
    """Tyler's estimator of the shape of heavy-tailed data."""
    rng = np.random.default_rng(seed)
    axes = np.linalg.qr(rng.standard_normal((size, size)))[0]
    data = rng.standard_normal((count, size)) * np.geomspace(1, 10, size) @ axes
    data /= np.sqrt(rng.chisquare(3, (count, 1)))

    def cost(x, rows):
        forms = np.einsum("ij,ij->i", rows @ np.linalg.inv(x), rows)
        return size * np.log(forms).mean() + np.linalg.slogdet(x)[1]

    def gradient(x, rows):
        solved = rows @ (inverse := np.linalg.inv(x))
        forms = np.einsum("ij,ij->i", solved, rows)
        return inverse - size * (solved.T / forms) @ solved / len(rows)

    return _finite_sum(manifolds.SymmetricPositiveDefinite(size), data, cost, gradient)


def principal_components(count, size, rank, seed):
    """Return the squared error of projecting on a subspace, and its least value."""
    rng = np.random.default_rng(seed)
    axes = np.linalg.qr(rng.standard_normal((size, size)))[0]
    data = rng.standard_normal((count, size)) * np.geomspace(3, 0.3, size) @ axes
    problem = _finite_sum(
        manifolds.Stiefel(size, rank),
        data,
        lambda x, rows: (np.vdot(rows, rows) - np.sum((rows @ x) ** 2)) / len(rows),
        lambda x, rows: -2 * rows.T @ (rows @ x) / len(rows),
    )
    return problem, np.linalg.eigvalsh(data.T @ data / count)[:-rank].sum()
