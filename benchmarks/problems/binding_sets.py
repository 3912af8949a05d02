"""Problems whose constraint binds, each with the Euclidean projection that rivals need."""

import dataclasses
from collections.abc import Callable
from functools import partial

import numpy as np
import pymanopt
import scipy.spatial
import scipy.special
from pymanopt import manifolds
from rivals import projections
from tools import reference

import pymanopt_fw as fw


@dataclasses.dataclass
class Bound:
    """`projection()` returns a function that projects, for one run.

    `regression` holds the design and the data, if the cost is least squares.
    """

    problem: pymanopt.Problem
    constraint: fw.ConstraintSet
    projection: Callable
    regression: tuple = ()

    @property
    def start(self):
        return self.constraint.initial_point(self.problem.manifold)


def numpy_problem(manifold, cost, gradient):
    decorate = pymanopt.function.numpy(manifold)
    return pymanopt.Problem(manifold, decorate(cost), euclidean_gradient=decorate(gradient))


def _shared(function):
    """Let the cost and the gradient at one point share a product."""
    latest = [None, None]

    def remembered(x):
        if latest[0] != (key := x.tobytes()):
            latest[:] = key, function(x)
        return latest[1]

    return remembered


def _least_squares(design, data):
    misfit = _shared(lambda x: design @ x - data)
    return numpy_problem(
        manifolds.Euclidean(design.shape[1]),
        lambda x: np.sum(misfit(x) ** 2) / 2,
        lambda x: misfit(x) @ design,
    )


def _of_predictions(design, loss, slopes):
    """Return the problem whose cost is `loss(design @ x)`."""
    predictions = _shared(design.dot)
    return numpy_problem(
        manifolds.Euclidean(design.shape[1]),
        lambda x: loss(predictions(x)),
        lambda x: slopes(predictions(x)) @ design,
    )


def _nonnegative(problem, regression=()):
    return Bound(problem, fw.Box(0, np.inf), lambda: partial(np.maximum, 0), regression)


def _correlated_columns(rng, rows, columns, correlation):
    """Return a normal design. Each column has that correlation with the one before."""
    design = rng.standard_normal((rows, columns))
    for column in range(1, columns * bool(correlation)):
        design[:, column] *= (1 - correlation**2) ** 0.5
        design[:, column] += correlation * design[:, column - 1]
    return design


def sparse_least_squares(rng, rows=500, columns=5000, correlation=0.0):
    design = _correlated_columns(rng, rows, columns, correlation) / rows**0.5
    truth = rng.permutation(rng.normal(size=columns) * (np.arange(columns) < rows // 10))
    data, radius = design @ truth + rng.normal(0, 0.02, rows), 0.9 * np.abs(truth).sum()
    return Bound(
        *(_least_squares(design, data), fw.NormBall(radius, 1)),
        *(lambda: partial(projections.onto_one_norm, radius=radius), (design, data)),
    )


def nonnegative_least_squares(rng, rows=2000, columns=1000, spread=1.0):
    """The design is positive, and the sizes of its columns differ by up to `spread`."""
    sizes = spread ** rng.random(columns)
    design = rng.random((rows, columns)) * sizes
    data = design @ (rng.normal(size=columns).clip(0) / sizes) + rng.normal(size=rows)
    return _nonnegative(_least_squares(design, data), (design, data))


def centered_least_squares(rng, rows=2000, columns=1000):
    """Nonnegative least squares on a design of mean zero, which is well conditioned."""
    design = rng.standard_normal((rows, columns))
    data = design @ rng.normal(size=columns).clip(0) + rng.normal(size=rows)
    return _nonnegative(_least_squares(design, data), (design, data))


def sparse_logistic(rng, rows=1000, columns=2000, nonzeros=40):
    design = _correlated_columns(rng, rows, columns, 0.5)
    truth = rng.permutation(rng.normal(size=columns) * (np.arange(columns) < nonzeros))
    labels = np.where(rng.random(rows) < scipy.special.expit(design @ truth), 1.0, -1.0)
    problem = _of_predictions(
        design * labels[:, None],
        lambda margins: np.logaddexp(0, -margins).mean(),
        lambda margins: scipy.special.expit(-margins) / -rows,
    )
    radius = 0.9 * np.abs(truth).sum()
    project = partial(projections.onto_one_norm, radius=radius)
    return Bound(problem, fw.NormBall(radius, 1), lambda: project)


def mixture_weights(rng, samples=2000, components=200):
    """The likeliest mixture of unit normals whose means lie on a grid."""
    draws = rng.choice([-3.0, 0.0, 2.0], samples) + rng.normal(size=samples)
    grid = np.linspace(draws.min(), draws.max(), components)
    problem = _of_predictions(
        np.exp(-((draws[:, None] - grid) ** 2) / 2) / (2 * np.pi) ** 0.5,
        lambda densities: -np.log(densities).mean(),
        lambda densities: -1 / samples / densities,
    )
    return Bound(problem, fw.Simplex(), lambda: projections.onto_simplex)


def poisson_regression(rng, rows=2000, columns=300):
    """Counts whose rate is a background plus nonnegative multiples of sparse features."""
    design = rng.exponential(size=(rows, columns)) * (rng.random((rows, columns)) < 0.2)
    counts = rng.poisson(1 + design @ rng.normal(size=columns).clip(0))
    saturated = np.sum(counts - scipy.special.xlogy(counts, counts))
    return _nonnegative(
        _of_predictions(
            design,
            lambda rates: np.sum(1 + rates) - counts @ np.log1p(rates) - saturated,
            lambda rates: 1 - counts / (1 + rates),
        )
    )


def deblurring(rng, size=64, width=1.5, ridge=1e-3):
    """An image of discs, from a noisy copy with a Gaussian blur of that width."""
    pixels, image = np.arange(size), np.zeros((size, size))
    for row, column, radius in rng.uniform(0, [size, size, size / 8], (12, 3)):
        image += np.hypot(pixels[:, None] - row, pixels - column) < radius
    blur = np.exp(-(((pixels[:, None] - pixels) / width) ** 2) / 2)
    blur = blur * (blur > 1e-12) / blur[size // 2].sum()  # with no slow subnormal numbers
    seen = blur @ image @ blur + rng.normal(0, 0.01, image.shape)
    misfit = _shared(lambda x: blur @ x.reshape(size, size) @ blur - seen)
    return _nonnegative(
        numpy_problem(
            manifolds.Euclidean(size * size),
            lambda x: (np.sum(misfit(x) ** 2) + ridge * (x @ x)) / 2,
            lambda x: (blur @ misfit(x) @ blur).ravel() + ridge * x,
        )
    )


def svm_dual(rng, samples=1000, features=10, limit=10.0):
    """With a Gaussian kernel and no intercept, so that the set is a box."""
    points = rng.standard_normal((samples, features))
    scores = points[:, 0] * points[:, 1] + points[:, 2] + rng.normal(0, 0.5, samples)
    distances = scipy.spatial.distance.cdist(points, points, "sqeuclidean")
    kernel = np.exp(-distances / features) * np.outer(np.sign(scores), np.sign(scores))
    margins = _shared(kernel.dot)
    problem = numpy_problem(
        manifolds.Euclidean(samples),
        lambda x: x @ margins(x) / 2 - x.sum(),
        lambda x: margins(x) - 1,
    )
    return Bound(problem, fw.Box(0, limit), lambda: lambda x: x.clip(0, limit))


def minimum_variance(rng, size=1000, least_noise=0.5):
    """A market factor, ten others, and each asset's own noise."""
    loadings = np.column_stack([rng.normal(1, 0.4, size), rng.normal(0, 0.4, (size, 10))])
    covariance = loadings @ loadings.T + np.diag(rng.uniform(least_noise, 2, size) ** 2)
    exposure = _shared(covariance.dot)
    problem = numpy_problem(
        manifolds.Euclidean(size), lambda x: x @ exposure(x), lambda x: 2 * exposure(x)
    )
    return Bound(problem, fw.Simplex(), lambda: projections.onto_simplex)


def _completion(manifold, observed, mask):
    return numpy_problem(
        manifold,
        lambda x: np.sum((mask * (x - observed)) ** 2) / 2,
        lambda x: mask * (x - observed),
    )


def _factor_and_chances(rng, size, rank, spread):
    """With a `spread`, the components differ in strength, and the rows in popularity."""
    factor = rng.standard_normal((size, rank)) * np.geomspace(1, spread**-0.5, rank)
    popularity = spread ** (rng.random(size) / 2)
    return factor, popularity / popularity.mean() * 0.2**0.5


def nuclear_completion(rng, size=500, rank=5, spread=1.0):
    (left, rows), (right, columns) = (
        _factor_and_chances(rng, size, rank, spread) for _ in range(2)
    )
    truth, mask = left @ right.T, rng.random((size, size)) < np.outer(rows, columns)
    observed = truth + rng.normal(0, 0.1, truth.shape)
    radius = 0.9 * np.linalg.norm(truth, "nuc")
    problem = _completion(manifolds.Euclidean(size, size), observed, mask)
    projection = partial(projections.NuclearInBlock, radius, size)
    return Bound(problem, fw.NormBall(radius, "nuc"), projection)


def spectraplex_completion(rng, size=600, rank=4, spread=1.0):
    factor, chances = _factor_and_chances(rng, size, rank, spread)
    truth, noise = factor @ factor.T, rng.normal(0, 0.1, (size, size))
    mask = np.triu(rng.random((size, size)) < np.outer(chances, chances))
    problem = _completion(manifolds.Symmetric(size), truth + noise + noise.T, mask | mask.T)
    projection = partial(projections.SpectraplexInBlock, trace := 0.9 * truth.trace(), size)
    return Bound(problem, fw.Spectraplex(trace), projection)


def gaussian_likelihood(rng, size=50, condition=10.0):
    scatter = reference.sample_covariances(1, size, rng)[0] / size
    clip = partial(projections.within_condition, condition)

    def gradient(x):
        inverse = np.linalg.inv(x)
        return inverse - inverse @ scatter @ inverse

    problem = numpy_problem(
        manifolds.SymmetricPositiveDefinite(size),
        lambda x: np.linalg.slogdet(x)[1] + np.trace(np.linalg.solve(x, scatter)),
        gradient,
    )
    bound = fw.ConditionNumberBound(condition, (-10.0 * size, 10.0 * size))
    return Bound(problem, bound, lambda: partial(projections.on_spectrum, clip))


def karcher_in_interval(rng, size=20, family=reference.sample_covariances):
    """The bounds cut off a quarter of the free mean's eigenvalues at each end."""
    matrices = family(100, size, rng)
    ends = np.quantile(np.linalg.eigvalsh(fw.karcher_mean(matrices)), [0.25, 0.75])
    project = partial(projections.on_spectrum, lambda values: values.clip(*ends))
    problem = fw.karcher_mean_problem(matrices, constraint=fw.LoewnerInterval(*ends))
    return Bound(problem, problem.constraint, lambda: project)


def doubly_stochastic(rng, size=50, noise=0.5):
    """Match two noisy copies of a weighted graph."""
    first, order = rng.random((size, size)), rng.permutation(size)
    first = first + first.T
    second = first[np.ix_(order, order)] + rng.normal(0, noise, (size, size))
    misfit = _shared(lambda x: first @ x - x @ second)
    problem = numpy_problem(
        manifolds.Euclidean(size, size),
        lambda x: np.sum(misfit(x) ** 2) / 2,
        lambda x: first.T @ misfit(x) - misfit(x) @ second.T,
    )
    projection = partial(projections.BirkhoffByNewton, size)
    return Bound(problem, fw.BirkhoffPolytope(), projection)


# Where there are three instances, the third is ill-conditioned.
PROBLEMS = {
    "Least squares, 1-norm ball": (
        sparse_least_squares,
        {"rows": 500, "columns": 5000},
        {"rows": 200, "columns": 1000},
        {"rows": 1000, "columns": 3000, "correlation": 0.95},
    ),
    "Minimum variance, simplex": (
        minimum_variance,
        *({"size": 1000}, {"size": 300}, {"size": 2000, "least_noise": 0.05}),
    ),
    "Nonnegative least squares": (
        nonnegative_least_squares,
        {"rows": 2000, "columns": 1000},
        {"rows": 600, "columns": 300},
        {"rows": 1200, "columns": 800, "spread": 30},
    ),
    "Completion, nuclear ball": (
        nuclear_completion,
        *({"size": 500}, {"size": 1000}, {"size": 700, "rank": 6, "spread": 10}),
    ),
    "Completion, spectraplex": (
        spectraplex_completion,
        *({"size": 600}, {"size": 300, "rank": 3}, {"size": 800, "spread": 10}),
    ),
    "Gaussian likelihood, condition bound": (
        gaussian_likelihood,
        *({"size": 50}, {"size": 20}, {"size": 100, "condition": 1000}),
    ),
    "Karcher mean, interval": (
        karcher_in_interval,
        *(
            {"size": 20},
            {"size": 60},
            {"size": 40, "family": reference.low_rank_plus_ridge},
        ),
    ),
    "Quadratic, doubly stochastic": (
        doubly_stochastic,
        *({"size": 50}, {"size": 25}, {"size": 80, "noise": 0.05}),
    ),
    "Logistic regression, 1-norm ball": (sparse_logistic, {}),
    "Mixture weights, simplex": (mixture_weights, {}),
    "Poisson regression, nonnegative": (poisson_regression, {}),
    "Deblurring, nonnegative": (deblurring, {}),
    "Dual of a kernel SVM, box": (svm_dual, {}),
    "Nonnegative least squares, design of mean zero": (centered_least_squares, {}),
}
