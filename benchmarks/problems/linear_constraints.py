"""Problems under linear constraints, as `Polytope`'s arguments and as CVXPY models."""

import dataclasses
from collections.abc import Callable

import numpy as np
import pymanopt
import scipy.sparse
import scipy.special
from pymanopt.manifolds import Euclidean

from problems.binding_sets import numpy_problem


@dataclasses.dataclass
class Linear:
    """`objective(cvxpy, x)` is the cost as an expression."""

    problem: pymanopt.Problem
    objective: Callable
    arguments: dict

    def model(self, cvxpy):
        given, x = self.arguments, cvxpy.Variable(self.problem.manifold.dim)
        constraints = [x >= given["bounds"][0]] if "bounds" in given else []
        if given.get("bounds", (0, None))[1] is not None:
            constraints.append(x <= given["bounds"][1])
        if "A_ub" in given:
            constraints.append(given["A_ub"] @ x <= given["b_ub"])
        if "A_eq" in given:
            constraints.append(given["A_eq"] @ x == given["b_eq"])
        return cvxpy.Problem(cvxpy.Minimize(self.objective(cvxpy, x)), constraints)


def portfolio(rng, size=200):
    """Long only, with ten sectors of at most 12% each; a market factor, and ten others."""
    loadings = np.column_stack([rng.normal(1, 0.3, size), rng.normal(0, 0.4, (size, 10))])
    covariance = 0.02 * loadings @ loadings.T + np.diag(rng.uniform(0.02, 0.2, size))
    returns, sectors = rng.normal(0.05, 0.01, size), rng.permutation(size) % 10
    return Linear(
        numpy_problem(
            Euclidean(size),
            lambda x: x @ covariance @ x - returns @ x,
            lambda x: 2 * (covariance @ x) - returns,
        ),
        lambda cvxpy, x: cvxpy.quad_form(x, covariance, assume_PSD=True) - returns @ x,
        {
            "A_ub": np.eye(10)[sectors].T,
            "b_ub": np.full(10, 0.12),
            "A_eq": np.ones((1, size)),
            "b_eq": np.ones(1),
            "bounds": (0, None),
        },
    )


def _transport(rng, shape, floor):
    """Return the squared distances between two clouds, and the constraints on a plan."""
    sources, sinks = (rng.random((count, 2)) for count in shape)
    masses = [rng.dirichlet(np.full(count, 5)) for count in shape]
    sums = [
        scipy.sparse.kron(scipy.sparse.identity(shape[0]), np.ones((1, shape[1]))),
        scipy.sparse.kron(np.ones((1, shape[0])), scipy.sparse.identity(shape[1])),
    ]
    return np.sum((sources[:, None] - sinks) ** 2, axis=-1).ravel(), {
        "A_eq": scipy.sparse.vstack(sums, "csr"),
        "b_eq": np.concatenate(masses),
        "bounds": (floor, None),
    }


def quadratic_transport(rng, shape=(20, 30)):
    costs, arguments = _transport(rng, shape, 0)
    weight = len(costs) / 100
    return Linear(
        numpy_problem(
            Euclidean(len(costs)),
            lambda x: costs @ x + weight * x @ x,
            lambda x: costs + 2 * weight * x,
        ),
        lambda cvxpy, x: costs @ x + weight * cvxpy.sum_squares(x),
        arguments,
    )


def entropic_transport(rng, shape=(8, 10), weight=0.1):
    costs, arguments = _transport(rng, shape, 1e-12)
    return Linear(
        numpy_problem(
            Euclidean(len(costs)),
            lambda x: costs @ x + weight * x @ np.log(x),
            lambda x: costs + weight * (np.log(x) + 1),
        ),
        lambda cvxpy, x: costs @ x - weight * cvxpy.sum(cvxpy.entr(x)),
        arguments,
    )


def logistic_under_dense_rows(rng, size=60, rows=150):
    design = rng.standard_normal((500, size))
    labels = np.sign(design @ rng.standard_normal(size) + 2 * rng.standard_normal(500))
    signed = design * labels[:, None]
    return Linear(
        numpy_problem(
            Euclidean(size),
            lambda x: np.logaddexp(0, -(signed @ x)).mean(),
            lambda x: -scipy.special.expit(-(signed @ x)) @ signed / 500,
        ),
        lambda cvxpy, x: cvxpy.sum(cvxpy.logistic(-signed @ x)) / 500,
        {"A_ub": rng.standard_normal((rows, size)), "b_ub": np.ones(rows)},
    )


def convex_fit(rng, size=200, threshold=0.2):
    """A parabola under heavy-tailed noise, with Huber's loss."""
    data = np.linspace(-1, 1, size) ** 2 + 0.1 * rng.standard_t(2, size)
    bends = scipy.sparse.diags_array(
        [-1.0, 2, -1], offsets=[0, 1, 2], shape=(size - 2, size)
    )
    return Linear(
        numpy_problem(
            Euclidean(size),
            lambda x: 2 * scipy.special.huber(threshold, x - data).sum(),
            lambda x: 2 * (x - data).clip(-threshold, threshold),
        ),
        lambda cvxpy, x: cvxpy.sum(cvxpy.huber(x - data, threshold)),
        {"A_ub": bends.tocsr(), "b_ub": np.zeros(size - 2)},
    )


def nearest_under_sparse_rows(rng, size=10_000):
    """Half as many rows as variables, with five random entries each on average."""
    count, target = size // 2, rng.normal(0.5, 1, size)
    places = rng.integers(count, size=5 * count), rng.integers(size, size=5 * count)
    rows = scipy.sparse.csr_array((rng.normal(size=5 * count), places), (count, size))
    return Linear(
        numpy_problem(
            Euclidean(size),
            lambda x: (x - target) @ (x - target),
            lambda x: 2 * (x - target),
        ),
        lambda cvxpy, x: cvxpy.sum_squares(x - target),
        {"A_ub": rows, "b_ub": rng.random(count), "bounds": (0, 1)},
    )
