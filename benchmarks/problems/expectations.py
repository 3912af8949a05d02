"""Expectations whose true excess cost is known, for `streams.py` and the tests.

Each cost depends on the rows only through their mean outer product. So the same formula
gives the true cost, from the true moments, and the limit, from those of the rows drawn.
"""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
import pymanopt
import scipy.optimize
from pymanopt import manifolds

import pymanopt_fw as fw

FEATURES, CONDITION, COVARIANCE_SIZE, COMPONENTS = 20, 1e3, 5, 3


@dataclasses.dataclass
class Expectation:
    """The mean of a loss over Gaussian rows with the covariance `moments`.

    Attributes:
        cost_of: Gives the cost from a point and the rows' mean outer product.
        minimizer_of: Gives the minimizer from that product, without this package.
    """

    manifold: pymanopt.manifolds.manifold.Manifold
    constraint: fw.ConstraintSet | None
    moments: np.ndarray
    cost: Callable
    gradient: Callable
    cost_of: Callable
    minimizer_of: Callable
    start: np.ndarray | None = None

    @functools.cached_property
    def _factor(self):
        return np.linalg.cholesky(self.moments).T

    @functools.cached_property
    def _least(self):
        return self.cost_of(self.minimizer_of(self.moments), self.moments)

    def sample(self, rng, size):
        return rng.standard_normal((size, len(self.moments))) @ self._factor

    def excess(self, point):
        return self.cost_of(point, self.moments) - self._least

    def limit(self, scatter):
        """Return the excess of the minimizer of the mean over rows with this product."""
        return self.excess(self.minimizer_of(scatter))

    def _options(self):
        return {
            "backend": pymanopt.function.numpy,
            "euclidean_gradient": self.gradient,
            "constraint": self.constraint,
        }

    def from_sampler(self, sample=None):
        return fw.StochasticProblem(
            self.manifold, self.cost, sample or self.sample, **self._options()
        )

    def from_batches(self, batches):
        return fw.StochasticProblem.from_batches(
            self.manifold, self.cost, batches, **self._options()
        )


def _with_spectrum(eigenvalues):
    size = len(eigenvalues)
    axes = np.linalg.qr(np.random.default_rng(0).standard_normal((size, size)))[0]
    return axes * eigenvalues @ axes.T


def _covariance(lower, upper):
    def cost_of(point, scatter):
        return np.linalg.slogdet(point)[1] + np.trace(np.linalg.solve(point, scatter))

    def gradient(point, rows):
        inverse = np.linalg.inv(point)
        return inverse - inverse @ (rows.T @ rows / len(rows)) @ inverse

    def minimizer_of(scatter):
        eigenvalues, axes = np.linalg.eigh(scatter)
        return axes * eigenvalues.clip(lower, upper) @ axes.T

    return Expectation(
        manifolds.SymmetricPositiveDefinite(COVARIANCE_SIZE),
        fw.LoewnerInterval(lower, upper),
        _with_spectrum(np.geomspace(0.25, 4, COVARIANCE_SIZE)),
        lambda point, rows: cost_of(point, rows.T @ rows / len(rows)),
        gradient,
        cost_of,
        minimizer_of,
    )


def _on_simplex(hessian, target, total):
    """Minimize x·Hx − 2·target·x over x ≥ 0 with this sum; search for the multiplier."""
    factor = np.linalg.cholesky(hessian)

    def solution(multiplier):
        return scipy.optimize.nnls(factor.T, np.linalg.solve(factor, target - multiplier))[
            0
        ]

    bound = 10 * (np.abs(target).max() + np.abs(hessian).max())
    return solution(
        scipy.optimize.brentq(
            lambda x: solution(x).sum() - total, -bound, bound, xtol=1e-15
        )
    )


def _in_one_norm_ball(hessian, target, radius):
    """Minimize that quadratic in a 1-norm ball that binds, through the lasso's dual."""
    inverse = np.linalg.inv(factor := np.linalg.cholesky(hessian))

    def solution(penalty):
        dual = scipy.optimize.lsq_linear(
            inverse, inverse @ target, (-penalty, penalty), "bvls", 1e-15
        ).x
        return np.linalg.solve(factor @ factor.T, target - dual)

    most = np.abs(target).max()
    return solution(
        scipy.optimize.brentq(
            lambda x: np.abs(solution(x)).sum() - radius, 1e-9 * most, most, xtol=1e-15
        )
    )


def _in_two_norm_ball(hessian, target, radius):
    def solution(ridge):
        return np.linalg.solve(hessian + ridge * np.eye(len(target)), target)

    most = np.linalg.norm(target) / radius
    return solution(
        scipy.optimize.brentq(
            lambda x: np.linalg.norm(solution(x)) - radius, 0, most, xtol=1e-15
        )
    )


def _least_squares(constraint, solve, truth):
    """A row holds the features, and then the response, whose noise has variance 1."""
    features = _with_spectrum(np.geomspace(1 / CONDITION, 1, FEATURES)) * 10
    cross = features @ truth
    moments = np.block([[features, cross[:, None]], [cross, truth @ cross + 1]])

    def cost(point, rows):
        residuals = rows @ np.append(point, -1)
        return residuals @ residuals / len(rows)

    def gradient(point, rows):
        return (rows @ np.append(point, -1) @ rows)[:-1] * (2 / len(rows))

    return Expectation(
        manifolds.Euclidean(FEATURES),
        constraint,
        moments,
        cost,
        gradient,
        lambda point, scatter: np.append(point, -1) @ scatter @ np.append(point, -1),
        lambda scatter: solve(scatter[:-1, :-1], scatter[-1, :-1]),
        None if constraint else np.zeros(FEATURES),
    )


def _principal_components():
    spectrum = np.r_[5, 4, 3, np.linspace(2, 0.5, FEATURES - COMPONENTS)]
    return Expectation(
        manifolds.Grassmann(FEATURES, COMPONENTS),
        None,
        _with_spectrum(spectrum),
        lambda point, rows: -np.sum((rows @ point) ** 2) / len(rows),
        lambda point, rows: rows.T @ (rows @ point) * (-2 / len(rows)),
        lambda point, scatter: -np.trace(point.T @ scatter @ point),
        lambda scatter: np.linalg.eigh(scatter)[1][:, -COMPONENTS:],
        np.eye(FEATURES, COMPONENTS),
    )


_TRUTH = np.random.default_rng(1).standard_normal(FEATURES) / FEATURES**0.5
_ONE_NORM, _TWO_NORM = np.abs(_TRUTH).sum() / 2, np.linalg.norm(_TRUTH) / 2
EXPECTATIONS = {
    "Covariance inside an interval": _covariance(0.1, 10),
    "Covariance on an interval": _covariance(0.6, 1.8),
    "Least squares, no set": _least_squares(None, np.linalg.solve, _TRUTH),
    "Least squares, 1-norm ball": _least_squares(
        fw.NormBall(_ONE_NORM, order=1),
        functools.partial(_in_one_norm_ball, radius=_ONE_NORM),
        _TRUTH,
    ),
    "Least squares, 2-norm ball": _least_squares(
        fw.NormBall(_TWO_NORM),
        functools.partial(_in_two_norm_ball, radius=_TWO_NORM),
        _TRUTH,
    ),
    "Least squares, simplex": _least_squares(
        fw.Simplex(), functools.partial(_on_simplex, total=1), _TRUTH
    ),
    "Principal components": _principal_components(),
}
