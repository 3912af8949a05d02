"""Problems with constraints given as functions: for us, for SciPy and for CVXPY.

All solvers get the same hand-written derivatives. For SciPy, a set or a manifold becomes
equations and bounds, and a positive definite matrix becomes its triangular factor.
"""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
import pymanopt
import scipy.linalg
import scipy.sparse
import scipy.special
from pymanopt import manifolds
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import pymanopt_fw as fw
from problems.binding_sets import numpy_problem

NUMPY = pymanopt.function.numpy


@dataclasses.dataclass
class Flat:
    """SciPy's form. `evaluate` gives the cost and gradient, and `point` our form of x."""

    evaluate: Callable
    start: np.ndarray
    constraints: list
    point: Callable
    bounds: Bounds | None = None


@dataclasses.dataclass
class General:
    """`violation(point)` is the worst of all conditions, each scaled to be of size one.

    `model(cvxpy)` returns a convex problem, and a function that measures its answer.
    """

    problem: pymanopt.Problem
    limits: list
    constraint: fw.ConstraintSet | None
    start: np.ndarray
    violation: Callable
    flat: Flat
    model: Callable | None = None
    is_convex: bool = False

    def measure(self, point):
        return self.problem.cost(point), self.violation(point)


def _limit(function, gradient, lower=-np.inf, upper=np.inf):
    return fw.NonlinearConstraint(
        function, lower, upper, backend=NUMPY, euclidean_gradient=gradient
    )


def _convex(case, cvxpy, objective, constraints, x):
    return cvxpy.Problem(cvxpy.Minimize(objective), constraints), lambda: case.measure(
        x.value
    )


def portfolio(rng, size=500):
    """The best return, long only, with ten sectors capped at 12% and a variance limit."""
    loadings = np.vstack([rng.normal(1, 0.3, size), rng.normal(0, 0.4, (10, size))])
    days = 0.14 * rng.normal(size=(2 * size, 11)) @ loadings
    days += rng.normal(size=days.shape) * rng.uniform(0.15, 0.45, size)
    covariance, returns = np.cov(days.T), rng.normal(0.05, 0.01, size)
    sectors, equal = np.eye(10)[rng.permutation(size) % 10].T, np.full(size, 1 / size)
    cap, most = 0.12, 0.6 * equal @ covariance @ equal

    def variance(x):
        return x @ (covariance @ x)

    def violation(x):
        sums = abs(x.sum() - 1), -x.min(), (sectors @ x).max() / cap - 1
        return max(*sums, variance(x) / most - 1)

    def model(cvxpy):
        x, factor = cvxpy.Variable(size, nonneg=True), np.linalg.cholesky(covariance)
        limits = [x.sum() == 1, sectors @ x <= cap, cvxpy.norm(factor.T @ x) <= most**0.5]
        return _convex(case, cvxpy, -returns @ x, limits, x)

    rows = [
        LinearConstraint(np.ones(size), 1, 1),
        LinearConstraint(sectors, ub=cap),
        NonlinearConstraint(variance, -np.inf, most, lambda x: 2 * covariance @ x),
    ]
    case = General(
        numpy_problem(
            manifolds.Euclidean(size), lambda x: -returns @ x, lambda x: -returns
        ),
        [
            _limit(lambda x: sectors @ x, lambda x, w: w @ sectors, upper=cap),
            _limit(variance, lambda x, w: 2 * w * (covariance @ x), upper=most),
        ],
        *(fw.Simplex(), equal, violation),
        Flat(
            lambda x: (-returns @ x, -returns), equal, rows, np.asarray, Bounds(0, np.inf)
        ),
        model,
        is_convex=True,
    )
    return case


def _on_factor(evaluate, size):
    """Return a cost of F·Fᵀ as one of F's lower triangle, and the map to F."""
    lower = np.tril_indices(size)

    def factor(x):
        matrix = np.zeros((size, size))
        matrix[lower] = x
        return matrix

    def flat(x):
        cost, gradient = evaluate((matrix := factor(x)) @ matrix.T)
        return cost, (2 * gradient @ matrix)[lower]

    return flat, factor, lower


def _unit_lengths(groups):
    """Return the equations that give the entries of each group a sum of squares of one."""
    columns = np.arange(len(groups))
    return NonlinearConstraint(
        lambda x: np.bincount(groups, x * x),
        *(1, 1, lambda x: scipy.sparse.csr_array((2 * x, (groups, columns)))),
    )


def nearest_correlation(rng, size=60):
    """To a matrix of sample correlations, each of which has been disturbed."""
    noise = rng.uniform(-0.3, 0.3, (size, size))
    target = np.corrcoef(rng.normal(size=(size, size // 2))) + (noise + noise.T) / 2
    np.fill_diagonal(target, 1)

    def evaluate(x):
        return np.sum((x - target) ** 2), 2 * (x - target)

    def model(cvxpy):
        x = cvxpy.Variable((size, size), PSD=True)
        return _convex(case, cvxpy, cvxpy.sum_squares(x - target), [cvxpy.diag(x) == 1], x)

    flat, factor, lower = _on_factor(evaluate, size)
    case = General(
        numpy_problem(
            manifolds.Symmetric(size),
            lambda x: np.sum((x - target) ** 2),
            lambda x: 2 * (x - target),
        ),
        [_limit(np.diag, lambda x, w: np.diag(w), 1, 1)],
        *(fw.Spectraplex(size), np.eye(size)),
        lambda x: max(abs(x.diagonal() - 1).max(), -np.linalg.eigvalsh(x)[0]),
        Flat(
            *(flat, np.eye(size)[lower], [_unit_lengths(lower[0])]),
            lambda x: factor(x) @ factor(x).T,
        ),
        model,
        is_convex=True,
    )
    return case


def planted_scatter(rng, size, rank):
    """Sample covariances with `rank` strong components, each on its own few variables."""
    loadings = rng.uniform(0.3, 1, (rank, size)) * (
        np.arange(size) % (3 * rank) == np.arange(rank)[:, None]
    )
    scores = rng.normal(size=(4 * size, rank)) * np.linspace(1.5, 1, rank)
    return np.cov((scores @ loadings + rng.normal(size=(4 * size, size))).T)


def _components(manifold, scatter, start):
    """Return the problem of principal components, and its form for SciPy."""
    size, rank = start.shape
    upper, identity = np.triu_indices(rank), np.eye(rank)

    def point(x):
        return x.reshape(size, rank)

    def evaluate(x):
        image = scatter @ point(x)
        return -np.vdot(x, image), -2 * image.ravel()

    def jacobian(x):
        halves = np.einsum("ki,jl->ijkl", point(x), identity)
        return (halves + halves.swapaxes(0, 1))[upper].reshape(-1, size * rank)

    orthonormal = NonlinearConstraint(
        lambda x: (point(x).T @ point(x) - identity)[upper], 0, 0, jacobian
    )
    problem = numpy_problem(
        manifold, lambda x: -np.vdot(x, scatter @ x), lambda x: -2 * (scatter @ x)
    )
    return problem, Flat(evaluate, start.ravel(), [orthonormal], point)


def _skew(x):
    return abs(x.T @ x - np.eye(x.shape[1])).max()


def leading_vectors(scatter, rank):
    vectors = np.linalg.eigh(scatter)[1][:, -rank:]
    return vectors * np.sign(vectors.sum(axis=0))


def nonnegative_pca(rng, size=100, rank=3):
    start = leading_vectors(scatter := planted_scatter(rng, size, rank), rank)
    problem, flat = _components(manifolds.Stiefel(size, rank), scatter, start)
    return General(
        *(problem, [_limit(lambda x: x, lambda x, w: w, lower=0)], None, start),
        lambda x: max(_skew(x), -x.min()),
        dataclasses.replace(flat, bounds=Bounds(0, np.inf)),
    )


def sparse_pca(rng, size=100, rank=3):
    """SciPy gets the positive and the negative part of each entry as variables."""
    leading = leading_vectors(scatter := planted_scatter(rng, size, rank), rank)
    radius, identity, count = 0.7 * abs(leading).sum(), np.eye(rank), size * rank
    start = fw.CorrectiveFrankWolfe(fw.NormBall(radius, 1), max_iterations=0, verbosity=0)
    problem, whole = _components(manifolds.Euclidean(size, rank), scatter, leading)
    start, (orthonormal,) = start.run(problem, leading).point, whole.constraints

    def joined(x):
        return x[:count] - x[count:]

    def both(derivative):
        return np.concatenate([derivative, -derivative], axis=-1)

    def evaluate(x):
        cost, gradient = whole.evaluate(joined(x))
        return cost, both(gradient)

    rows = [
        LinearConstraint(np.ones(2 * count), ub=radius),
        NonlinearConstraint(
            lambda x: orthonormal.fun(joined(x)),
            *(0, 0, lambda x: both(orthonormal.jac(joined(x)))),
        ),
    ]
    return General(
        problem,
        [_limit(lambda x: x.T @ x, lambda x, w: x @ (w + w.T), identity, identity)],
        *(fw.NormBall(radius, 1), start),
        lambda x: max(_skew(x), abs(x).sum() / radius - 1),
        Flat(
            *(evaluate, both(start.ravel()).clip(0), rows),
            *(lambda x: whole.point(joined(x)), Bounds(0, np.inf)),
        ),
    )


def karcher_with_trace(rng, count=100, size=20):
    """The trace may be 70% of the free mean's."""
    mixing = rng.normal(size=(size, 2 * size))
    matrices = fw.datasets.wishart(
        count, size, covariance=mixing @ mixing.T / size, rng=rng
    )
    most, start = 0.7 * np.trace(fw.karcher_mean(matrices)), matrices.mean(axis=0)

    def evaluate(x):
        root = scipy.linalg.solve_triangular(
            np.linalg.cholesky(x), np.eye(size), lower=True
        )
        values, vectors = np.linalg.eigh(root @ matrices @ root.T)
        logarithms = np.log(values)
        mean = ((vectors * logarithms[:, None]) @ vectors.swapaxes(1, 2)).mean(axis=0)
        return np.sum(logarithms**2) / count, -2 * root.T @ mean @ root

    flat, factor, lower = _on_factor(evaluate, size)
    trace = NonlinearConstraint(lambda x: x @ x, -np.inf, most, lambda x: 2 * x)
    return General(
        fw.karcher_mean_problem(matrices),
        [_limit(np.trace, lambda x, w: w * np.eye(size), upper=most)],
        *(None, start, lambda x: np.trace(x) / most - 1),
        Flat(
            *(flat, np.linalg.cholesky(start)[lower], [trace]),
            lambda x: factor(x) @ factor(x).T,
        ),
        is_convex=True,
    )


def bisection(rng, size=200, rank=8):
    """The semidefinite relaxation, on a random graph of mean degree ten, as XᵀX."""
    ends = rng.integers(size, size=(2, 5 * size))
    edges = scipy.sparse.csr_array((np.ones(5 * size), ends), (size, size))
    laplacian = scipy.sparse.csr_array(scipy.sparse.csgraph.laplacian(edges + edges.T)) / 4
    start = rng.normal(size=(rank, size))
    start /= np.linalg.norm(start, axis=0)

    def evaluate(x):
        image = (laplacian @ x.reshape(rank, size).T).T
        return np.vdot(x, image), 2 * image.ravel()

    def model(cvxpy):
        """Its balance is the square of ours."""
        x = cvxpy.Variable((size, size), PSD=True)
        cut = cvxpy.sum(cvxpy.multiply(laplacian, x))

        def measure():
            errors = abs(x.value.diagonal() - 1).max(), -np.linalg.eigvalsh(x.value)[0]
            return cut.value, max(*errors, abs(x.value.mean()))

        limits = [cvxpy.diag(x) == 1, cvxpy.sum(x) == 0]
        return cvxpy.Problem(cvxpy.Minimize(cut), limits), measure

    sums = scipy.sparse.kron(scipy.sparse.eye(rank), np.ones((1, size)), "csr")
    rows = [_unit_lengths(np.tile(np.arange(size), rank)), LinearConstraint(sums, 0, 0)]
    return General(
        numpy_problem(
            manifolds.Oblique(rank, size),
            lambda x: np.vdot(x.T, laplacian @ x.T),
            lambda x: 2 * (laplacian @ x.T).T,
        ),
        [_limit(lambda x: x.sum(axis=1), lambda x, w: w[:, None] + 0 * x, 0, 0)],
        *(None, start),
        lambda x: max(abs(x.mean(axis=1)).max(), abs((x * x).sum(axis=0) - 1).max()),
        Flat(evaluate, start.ravel(), rows, lambda x: x.reshape(rank, size)),
        model,
    )


def fair_pca(rng, size=100, rank=3):
    """The subspace must hold as much of one group's variance as of the other's."""
    first, second = (
        planted_scatter(rng, size, rank),
        0.8 * planted_scatter(rng, size, rank)[::-1, ::-1],
    )
    difference, start = first - second, leading_vectors(first + second, rank)
    problem, flat = _components(manifolds.Grassmann(size, rank), first + second, start)

    def excess(x):
        return np.vdot(x, difference @ x)

    flat.constraints.append(
        NonlinearConstraint(
            lambda x: excess(flat.point(x)),
            *(0, 0, lambda x: 2 * (difference @ flat.point(x)).ravel()),
        )
    )
    return General(
        *(problem, [_limit(excess, lambda x, w: 2 * w * (difference @ x), 0, 0)]),
        *(
            None,
            start,
            lambda x: max(_skew(x), abs(excess(x)) / np.vdot(x, first @ x)),
            flat,
        ),
    )


def fair_logistic(rng, count=200_000, size=50):
    """The scores' covariance with a protected attribute is limited (Zafar et al.)."""
    groups, truth = rng.random(count) < 0.4, rng.normal(size=size) / size**0.5
    mixing = np.eye(size) + rng.normal(size=(size, size)) / size**0.5
    rows = rng.normal(size=(count, size)) @ mixing + groups[:, None] * 2 * truth
    pull = (groups - groups.mean()) @ rows / count
    rows *= np.sign(rows @ truth + rng.logistic(size=count))[:, None]
    most, start = 0.2 * abs(pull @ truth), np.zeros(size)

    def evaluate(x):
        margins = rows @ x
        slopes = scipy.special.expit(-margins)
        return np.logaddexp(0, -margins).mean(), -(slopes @ rows) / count

    def model(cvxpy):
        x = cvxpy.Variable(size)
        loss = cvxpy.sum(cvxpy.logistic(-rows @ x)) / count
        return _convex(case, cvxpy, loss, [cvxpy.abs(pull @ x) <= most], x)

    problem = fw.FiniteSumProblem.from_arrays(
        *(manifolds.Euclidean(size), lambda x, a: np.logaddexp(0, -(a @ x)).mean(), rows),
        backend=NUMPY,
        euclidean_gradient=lambda x, a: -(scipy.special.expit(-(a @ x)) @ a) / len(a),
    )
    case = General(
        *(problem, [_limit(lambda x: pull @ x, lambda x, w: w * pull, -most, most)]),
        *(None, start, lambda x: abs(pull @ x) / most - 1),
        Flat(evaluate, start, [LinearConstraint(pull, -most, most)], np.asarray),
        model,
        is_convex=True,
    )
    return case


PROBLEMS = {
    "Portfolio of 500": portfolio,
    "Nearest correlation matrix, 60": nearest_correlation,
    "Nearest correlation matrix, 500": functools.partial(nearest_correlation, size=500),
    "Nonnegative PCA, 100 × 3": nonnegative_pca,
    "Sparse PCA, 100 × 3": sparse_pca,
    "Karcher mean of 100, size 20, bounded trace": karcher_with_trace,
    "Bisection, 200 nodes": bisection,
    "Bisection, 2,000 nodes": functools.partial(bisection, size=2000),
    "Fair PCA, 100 × 3": fair_pca,
    "Fair logistic regression, 200,000 × 50": fair_logistic,
}
