"""Test data and residuals, written without the package so that they can judge it."""

import numpy as np


def _draw(sample, shape, is_complex):
    return sample(shape) + 1j * sample(shape) if is_complex else sample(shape)


def _adjoint(matrices):
    return matrices.conj().swapaxes(-1, -2)


def sample_covariances(count, size, rng, is_complex=False):
    """Covariances of 2·size Gaussian draws that share one random covariance."""
    mixing = _draw(rng.standard_normal, (size, size), is_complex)
    draws = mixing @ _draw(rng.standard_normal, (count, size, 2 * size), is_complex)
    return draws @ _adjoint(draws) / (2 * size)


def low_rank_plus_ridge(count, size, rng, ridge=1e-3, is_complex=False):
    factors = _draw(rng.random, (count, size, max(size // 2, 1)), is_complex)
    return ridge * np.eye(size) + factors @ _adjoint(factors)


def uniform_squares(count, size, rng):
    factors = rng.random((count, size, size))
    return factors @ factors.swapaxes(1, 2)


FAMILIES = {"sample": sample_covariances, "ridge": low_rank_plus_ridge}


def _spectral_mean(function, products, weights):
    """Return Σ w·f((G·Gᴴ)^½), from the SVD of G, which keeps small eigenvalues."""
    vectors, values, _ = np.linalg.svd(products)
    terms = (vectors * function(values)[:, None, :]) @ _adjoint(vectors)
    return np.average(terms, axis=0, weights=weights)


def karcher_residual(mean, matrices, weights=None):
    products = np.linalg.solve(np.linalg.cholesky(mean), np.linalg.cholesky(matrices))
    return np.linalg.norm(_spectral_mean(lambda s: 2 * np.log(s), products, weights))


def median_residual(median, matrices, weights=None):
    """For a median that is none of the matrices."""
    products = np.linalg.solve(np.linalg.cholesky(median), np.linalg.cholesky(matrices))

    def unit_logarithm(values):
        return np.log(values) / np.linalg.norm(np.log(values), axis=1, keepdims=True)

    return np.linalg.norm(_spectral_mean(unit_logarithm, products, weights))


def _transport_residual(function, mean, matrices, weights):
    axes, roots, _ = np.linalg.svd(np.linalg.cholesky(mean))
    products = _adjoint(axes * roots) @ np.linalg.cholesky(matrices)
    transport = _spectral_mean(function, products, weights) / np.outer(roots, roots)
    return np.linalg.norm(transport - np.eye(len(mean)))


def wasserstein_residual(mean, matrices, weights=None):
    return _transport_residual(lambda s: s, mean, matrices, weights)


def matrix_variate_residual(mean, matrices, weights=None):
    def function(values):
        return values * values.sum(axis=1, keepdims=True) / np.trace(mean).real

    return _transport_residual(function, mean, matrices, weights)
