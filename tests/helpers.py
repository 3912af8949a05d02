"""Independent formulas that the tests compare against."""

import numpy as np
import pymanopt
import scipy.linalg
from tools import reference

import pymanopt_fw as fw

OPTIMIZERS = [
    fw.FrankWolfe,
    fw.StochasticFrankWolfe,
    fw.VarianceReducedFrankWolfe,
    fw.SpiderFrankWolfe,
    fw.CorrectiveFrankWolfe,
]
STOCHASTIC = OPTIMIZERS[1:4]
RESIDUALS = {
    fw.karcher_mean: reference.karcher_residual,
    fw.wasserstein_barycenter: reference.wasserstein_residual,
    fw.matrix_variate_barycenter: reference.matrix_variate_residual,
}
MEANS = list(RESIDUALS)
FACTORIES = [
    fw.karcher_mean_problem,
    fw.wasserstein_barycenter_problem,
    fw.matrix_variate_barycenter_problem,
]


def quiet(kind, *arguments, **options):
    """Return a silent, seeded optimizer."""
    seed = {"rng": 0} if kind in STOCHASTIC else {}
    return kind(*arguments, **{"verbosity": 0, **seed, **options})


def adjoint(matrix):
    return matrix.conj().swapaxes(-1, -2)


def gaussian(rng, shape, is_complex=False):
    real = rng.standard_normal(shape)
    return real + 1j * rng.standard_normal(shape) if is_complex else real


def covariances(count, size, seed=0, is_complex=False, draws=None):
    draws = draws or 2 * size
    samples = gaussian(np.random.default_rng(seed), (count, size, draws), is_complex)
    return samples @ adjoint(samples) / draws


def rotation(size, seed=0, is_complex=False):
    return np.linalg.qr(gaussian(np.random.default_rng(seed), (size, size), is_complex))[0]


def matrix_function(function, matrix):
    eigenvalues, vectors = np.linalg.eigh(matrix)
    return (vectors * function(eigenvalues)[..., None, :]) @ adjoint(vectors)


def distance(left, right):
    """Return the affine-invariant distance, which no choice of units changes."""
    return np.linalg.norm(np.log(scipy.linalg.eigvalsh(left, right)))


def relative_error(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


def in_interval(point, lower, upper, tolerance=1e-10):
    return (
        scipy.linalg.eigvalsh(point, lower)[0] >= 1 - tolerance
        and scipy.linalg.eigvalsh(point, upper)[-1] <= 1 + tolerance
    )


def plain_problem(manifold, cost, gradient):
    decorate = pymanopt.function.numpy(manifold)
    return pymanopt.Problem(manifold, decorate(cost), euclidean_gradient=decorate(gradient))


def autograd_problem(manifold, cost):
    return pymanopt.Problem(manifold, pymanopt.function.autograd(manifold)(cost))


def least_squares(design, data):
    return plain_problem(
        pymanopt.manifolds.Euclidean(design.shape[1]),
        lambda x: np.sum((design @ x - data) ** 2),
        lambda x: 2 * (design @ x - data) @ design,
    )


def centroid_problem(points, record=None, scale=1.0, **options):
    """Return the finite sum of scale·‖x − p‖²; `record` gets each gradient's batch."""

    def cost(point, indices):
        return scale * np.mean(np.sum((point - points[indices]) ** 2, axis=1))

    def gradient(point, indices):
        if record is not None:
            record.append((point.copy(), np.array(indices)))
        return 2 * scale * (point - points[indices].mean(axis=0))

    return fw.FiniteSumProblem(
        pymanopt.manifolds.Euclidean(points.shape[1]),
        cost,
        len(points),
        backend=pymanopt.function.numpy,
        euclidean_gradient=gradient,
        **options,
    )
