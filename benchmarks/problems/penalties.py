"""Problems with penalties: for us, for CVXPY, and as data for special methods."""

import dataclasses
from collections.abc import Callable

import numpy as np
import pymanopt
import scipy.linalg
from pymanopt import manifolds
from scipy.spatial.transform import Rotation

import pymanopt_fw as fw
from problems.binding_sets import numpy_problem
from problems.nonlinear_constraints import leading_vectors, planted_scatter

NUMPY = pymanopt.function.numpy


@dataclasses.dataclass
class Penalized:
    """`model(cvxpy)` returns a problem, and a function that reads our point from it."""

    problem: pymanopt.Problem
    penalties: list
    start: object
    model: Callable | None = None
    constraint: fw.ConstraintSet | None = None
    data: tuple = ()

    def cost(self, point):
        return self.problem.cost(point) + sum(
            each.value(each.function(point) if each.function else point)
            for each in self.penalties
        )


def _of(function, gradient):
    return {"function": function, "backend": NUMPY, "euclidean_gradient": gradient}


def _free(shape, objective):
    def model(cvxpy):
        x = cvxpy.Variable(shape)
        return cvxpy.Problem(cvxpy.Minimize(objective(cvxpy, x))), lambda: x.value

    return model


def _shared(function):
    """Let the gradient take a product from the cost, as automatic differentiation would."""
    latest = {}

    def remembered(x):
        if latest.get("x") != (key := x.tobytes()):
            latest.update(x=key, value=function(x))
        return latest["value"]

    return remembered


def least_squares(design, data, shape):
    """Return the problem ‖design·x − data‖²/2."""

    @_shared
    def residual(x):
        used = (flat := x.ravel()).nonzero()[0]  # as the rivals do, skip the zeros' columns
        is_sparse = 4 * len(used) < len(flat)
        return (design[:, used] @ flat[used] if is_sparse else design @ flat) - data

    return numpy_problem(
        manifolds.Euclidean(*shape),
        lambda x: (misfit := residual(x)) @ misfit / 2,
        lambda x: (residual(x) @ design).reshape(shape),
    )


def _regression(rng, rows, truth):
    """Neighbouring columns have the correlation 0.5."""
    design = rng.standard_normal((truth.size, rows))
    for index in range(1, truth.size):
        design[index] = 0.5 * design[index - 1] + 0.75**0.5 * design[index]
    signal = truth.ravel() @ design
    return design.T, signal + 0.2 * signal.std() * rng.standard_normal(rows)


def lasso(rng, rows=500, columns=2000):
    truth = rng.standard_normal(columns) * (rng.permutation(columns) < rows // 10)
    design, data = _regression(rng, rows, truth)
    weight = 0.05 * np.abs(data @ design).max()
    return Penalized(
        least_squares(design, data, (columns,)),
        [fw.NormPenalty(weight)],
        np.zeros(columns),
        _free(
            columns,
            lambda cp, x: cp.sum_squares(design @ x - data) / 2 + weight * cp.norm1(x),
        ),
        data=(design, data, weight),
    )


def group_lasso(rng, rows=300, shape=(100, 10)):
    truth = rng.standard_normal(shape) * (rng.permutation(shape[0]) < 8)[:, None]
    design, data = _regression(rng, rows, truth)
    weight = 0.05 * np.linalg.norm((data @ design).reshape(shape), axis=1).max()

    def objective(cp, x):
        misfit = design @ cp.vec(x, order="C") - data
        return cp.sum_squares(misfit) / 2 + weight * cp.sum(cp.norm(x, 2, axis=1))

    problem, penalty = least_squares(design, data, shape), fw.NormPenalty(weight, 2, axis=1)
    return Penalized(problem, [penalty], np.zeros(shape), _free(shape, objective))


def nuclear_regression(rng, rows=500, shape=(30, 25)):
    truth = rng.standard_normal((shape[0], 3)) @ rng.standard_normal((3, shape[1]))
    design, data = _regression(rng, rows, truth)
    weight = 0.1 * np.linalg.norm((data @ design).reshape(shape), 2)

    def objective(cp, x):
        misfit = design @ cp.vec(x, order="C") - data
        return cp.sum_squares(misfit) / 2 + weight * cp.normNuc(x)

    problem, penalty = least_squares(design, data, shape), fw.NormPenalty(weight, "nuc")
    return Penalized(problem, [penalty], np.zeros(shape), _free(shape, objective))


def _fit(design, data, order):
    size = design.shape[1]
    return Penalized(
        numpy_problem(manifolds.Euclidean(size), lambda x: 0.0, lambda x: 0 * x),
        [
            fw.NormPenalty(
                1, order, **_of(lambda x: design @ x - data, lambda x, w: w @ design)
            )
        ],
        np.zeros(size),
        _free(size, lambda cp, x: cp.norm(design @ x - data, order)),
    )


def absolute_deviations(rng, rows=2000, columns=30):
    design = rng.standard_normal((rows, columns))
    return _fit(design, design @ rng.standard_normal(columns) + rng.standard_t(2, rows), 1)


def minimax_fit(rng, rows=2000, columns=30):
    design = rng.standard_normal((rows, columns))
    return _fit(
        design, design @ rng.standard_normal(columns) + rng.uniform(-1, 1, rows), np.inf
    )


def total_variation(rng, size=2000, weight=2.0):
    steps = rng.standard_normal(size) * (rng.random(size) < 0.01)
    data = steps.cumsum() + 0.3 * rng.standard_normal(size)

    def gradient(x, weights):
        found = np.append(-weights, 0)
        found[1:] += weights
        return found

    return Penalized(
        numpy_problem(
            manifolds.Euclidean(size),
            lambda x: (x - data) @ (x - data) / 2,
            lambda x: x - data,
        ),
        [fw.NormPenalty(weight, **_of(lambda x: x[1:] - x[:-1], gradient))],
        data,
        _free(size, lambda cp, x: cp.sum_squares(x - data) / 2 + weight * cp.tv(x)),
    )


def portfolio(rng, size=100, days=1000, tail=0.05, fee=0.002):
    """The mean of the worst 5% of losses (Rockafellar and Uryasev), less the mean return.

    The point is the weights, and the loss at which that tail begins.
    """
    loadings = np.vstack([rng.normal(1, 0.3, size), rng.normal(0, 0.4, (5, size))])
    returns = 0.01 * rng.standard_t(5, (days, 6)) @ loadings
    returns += rng.normal(5e-4, rng.uniform(0.01, 0.03, size), returns.shape)
    mean, held, one = returns.mean(axis=0), rng.dirichlet(np.ones(size)), np.ones(1)
    space = manifolds.Product([manifolds.Euclidean(size), manifolds.Euclidean(1)])
    problem = pymanopt.Problem(
        space,
        NUMPY(space)(lambda x, level: level[0] - mean @ x),
        euclidean_gradient=NUMPY(space)(lambda x, level: [-mean, one]),
    )
    beyond = _of(
        lambda p: -(returns @ p[0]) - p[1], lambda p, w: [-(w @ returns), -w.sum() * one]
    )
    turnover = _of(lambda p: p[0] - held, lambda p, w: [w, 0 * one])

    def model(cp):
        x, level = cp.Variable(size, nonneg=True), cp.Variable(1)
        risk = level[0] + cp.sum(cp.pos(-returns @ x - level)) / (tail * days)
        objective = cp.Minimize(risk - mean @ x + fee * cp.norm1(x - held))
        weights = lambda: x.value.clip(0) / x.value.clip(0).sum()  # noqa: E731
        return cp.Problem(objective, [x.sum() == 1]), lambda: [weights(), level.value]

    return Penalized(
        problem,
        [fw.HingePenalty(1 / (tail * days), **beyond), fw.NormPenalty(fee, **turnover)],
        [held, np.quantile(-returns @ held, [1 - tail])],
        model,
        fw.ProductSet([fw.Simplex(), None]),
    )


def graphical_lasso(rng, size=30, weight=0.1):
    """The precision matrix of a graph of mean degree three, from ten samples a node."""
    edges = np.triu(
        rng.uniform(-1, 1, (size, size)) * (rng.random((size, size)) < 3 / size), 1
    )
    edges += edges.T
    precision = edges + (0.3 - np.linalg.eigvalsh(edges)[0]) * np.eye(size)
    samples = rng.multivariate_normal(np.zeros(size), np.linalg.inv(precision), 10 * size)
    scatter = np.corrcoef(samples.T)
    return Penalized(
        numpy_problem(
            manifolds.SymmetricPositiveDefinite(size),
            lambda x: np.vdot(scatter, x) - np.linalg.slogdet(x)[1],
            lambda x: scatter - scipy.linalg.inv(x, check_finite=False),
        ),
        [fw.NormPenalty(weight * (1 - np.eye(size)))],
        np.eye(size),
        data=(scatter, weight),
    )


def sparse_pca(rng, size=64, rank=4, weight=0.8):
    scatter = planted_scatter(rng, size, rank)
    image = _shared(lambda x: scatter @ x)
    return Penalized(
        numpy_problem(
            manifolds.Stiefel(size, rank),
            lambda x: -np.vdot(x, image(x)),
            lambda x: -2 * image(x),
        ),
        [fw.NormPenalty(weight)],
        leading_vectors(scatter, rank),
        data=(scatter, weight),
    )


def rotation_median(rng, count=1000):
    """The least sum of chordal distances to readings, of which two in five are random."""
    truth = Rotation.random(random_state=rng)
    readings = (Rotation.from_rotvec(rng.normal(0, 0.1, (count, 3))) * truth).as_matrix()
    readings[: 2 * count // 5] = Rotation.random(
        2 * count // 5, random_state=rng
    ).as_matrix()
    rows, ones = readings.reshape(count, 9), np.ones(count)
    differences = _of(lambda x: x.ravel() - rows, lambda x, w: (ones @ w).reshape(3, 3))
    return Penalized(
        numpy_problem(manifolds.SpecialOrthogonalGroup(3), lambda x: 0.0, lambda x: 0 * x),
        [fw.NormPenalty(1, 2, axis=1, **differences)],
        scipy.linalg.polar(readings.mean(axis=0))[0],
        data=(rows,),
    )
