"""Many digits where a constraint binds: corrective steps, pairwise steps, and samples."""

import time
import tracemalloc

import numpy as np
import pytest
import scipy.optimize
from helpers import (
    OPTIMIZERS,
    STOCHASTIC,
    centroid_problem,
    covariances,
    plain_problem,
    quiet,
    rotation,
)
from problems import binding_sets as bound_problems
from problems import regressions
from pymanopt import function
from pymanopt.manifolds import Euclidean, Product
from pymanopt.manifolds import SymmetricPositiveDefinite as SPD
from rivals.binding_sets import spg
from rivals.projections import onto_simplex

import pymanopt_fw as fw
from pymanopt_fw._frank_wolfe import active_set


def test_a_euclidean_cost_against_the_floor_of_an_interval():
    target = np.diag([3, 1, -0.2, -1])
    problem = plain_problem(
        SPD(4), lambda x: np.sum((x - target) ** 2), lambda x: 2 * (x - target)
    )
    result = quiet(fw.CorrectiveFrankWolfe, fw.LoewnerInterval(1e-6, 10)).run(problem)
    assert result.converged
    assert result.cost == pytest.approx(1.0400024, abs=1e-9)
    assert result.gradient_evaluations < 150


@pytest.mark.parametrize("seed", range(4))
def test_a_thin_interval(seed):
    lower, *matrices = fw.datasets.wishart(21, 6, rng=seed)
    interval = fw.LoewnerInterval(lower, lower + np.diag(np.geomspace(1e-8, 1, 6)))
    plain, corrective = (
        quiet(kind, interval).run(fw.karcher_mean_problem(matrices))
        for kind in (fw.FrankWolfe, fw.CorrectiveFrankWolfe)
    )
    assert corrective.cost <= plain.cost * (1 + 1e-10)
    assert corrective.gap < 1e-7
    assert seed or corrective.cost == pytest.approx(11.431, abs=1e-3)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e3, 1e9])
def test_factors_in_different_units(unit):
    center, scatter = np.array([0.5, 2, -0.3]), np.diag([0.1, 1.5, 9])

    def cost(x, y):
        fit = np.linalg.slogdet(y)[1] + np.trace(np.linalg.solve(y, scatter))
        return np.sum((x / unit - center) ** 2) + fit

    def gradient(x, y):
        inverse = np.linalg.inv(y)
        return [2 * (x / unit - center) / unit, inverse - inverse @ scatter @ inverse]

    sets = fw.ProductSet([fw.Box(-unit, unit), fw.LoewnerInterval(1, 2)])
    problem = plain_problem(Product([Euclidean(3), SPD(3)]), cost, gradient)
    result = quiet(fw.CorrectiveFrankWolfe, sets).run(problem)
    assert result.converged
    assert result.cost == pytest.approx(6.6 + np.log(3), rel=1e-9)
    assert result.gradient_evaluations < 100


@pytest.mark.parametrize(
    ("make", "size"),
    [
        (bound_problems.minimum_variance, 600),
        (bound_problems.nuclear_completion, 150),
        (bound_problems.spectraplex_completion, 150),
        (bound_problems.gaussian_likelihood, 12),
        (bound_problems.karcher_in_interval, 6),
    ],
)
def test_the_benchmarks_problems_against_spg(make, size, monkeypatch):
    monkeypatch.setattr("rivals.projections.BLOCK", size)  # so that they are exact
    case = make(np.random.default_rng(1), size=size)
    result = quiet(fw.CorrectiveFrankWolfe, case.constraint).run(case.problem)
    assert result.converged
    assert case.constraint.contains(case.problem.manifold, result.point)
    goal = result.cost + 1e-9 * abs(result.cost)
    peer = spg(case, case.start, goal, time.time() + 60, rule="long")
    assert peer == pytest.approx(result.cost, rel=2e-9)


def test_an_expensive_gap_waits_until_the_cost_has_settled():
    case = bound_problems.doubly_stochastic(np.random.default_rng(0), size=20)
    optimizer = quiet(fw.CorrectiveFrankWolfe, case.constraint, max_iterations=20)
    assert optimizer.run(case.problem).oracle_calls < 8


def test_a_mean_in_a_narrow_interval_begins_with_no_hessian(monkeypatch):
    case = bound_problems.karcher_in_interval(np.random.default_rng(0), size=10)
    least = quiet(fw.CorrectiveFrankWolfe).run(case.problem, case.start).cost
    monkeypatch.delattr("pymanopt_fw._means.expansion.Expansion.convex_hessian")
    short = quiet(fw.CorrectiveFrankWolfe, max_iterations=2).run(case.problem, case.start)
    assert short.cost == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize(
    "make", [bound_problems.nuclear_completion, bound_problems.spectraplex_completion]
)
def test_a_low_rank_run_decomposes_nothing_large(make, monkeypatch):
    case, sizes = make(np.random.default_rng(0), size=400), []
    for name in "svd", "eigh", "eigvalsh":

        def spy(matrix, *arguments, original=getattr(np.linalg, name), **options):  # noqa: B008
            sizes.append(min(matrix.shape))
            return original(matrix, *arguments, **options)

        monkeypatch.setattr(np.linalg, name, spy)
    result = quiet(fw.CorrectiveFrankWolfe, case.constraint).run(case.problem)
    assert result.converged
    assert result.certified
    assert 0 < max(sizes) < 150


def test_a_clustered_spectrum_does_not_hold_the_block_back():
    factor = np.random.default_rng(0).normal(size=(200, 200))
    center = -factor @ factor.T / 200
    problem = plain_problem(
        Euclidean(200, 200), lambda x: np.sum((x - center) ** 2), lambda x: 2 * (x - center)
    )
    result = quiet(fw.CorrectiveFrankWolfe, fw.Spectraplex()).run(problem)
    values, vectors = np.linalg.eigh(center)
    level = scipy.optimize.brentq(lambda t: np.maximum(values - t, 0).sum() - 1, -2, 0)
    nearest = vectors * np.maximum(values - level, 0) @ vectors.T
    np.testing.assert_allclose(result.point, nearest, atol=1e-9)
    assert result.cost_evaluations < 40


def _simplex_problem(seed):
    matrix, center = (
        covariances(1, 20, seed)[0],
        np.random.default_rng(seed).normal(0.05, 0.15, 20),
    )
    return plain_problem(
        Euclidean(20),
        lambda x: (x - center) @ matrix @ (x - center),
        lambda x: 2 * matrix @ (x - center),
    )


class Corners(fw.ConstraintSet):
    def linear_oracle(self, manifold, point, gradient):
        return np.eye(len(point))[np.argmin(gradient)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "constraint", [fw.Simplex(), Corners(), fw.NormBall(1, 1), fw.Box(0, 0.1)], ids=type
)
def test_pairwise_steps_reach_a_tiny_gap(constraint, seed):
    problem, options = (
        _simplex_problem(seed),
        {"min_relative_gap": 1e-7, "max_iterations": 500},
    )
    result = quiet(fw.FrankWolfe, constraint, pairwise=True, **options).run(problem)
    assert result.converged
    assert constraint.contains(problem.manifold, result.point)
    assert (
        quiet(fw.FrankWolfe, constraint, **options).run(problem).iterations
        > result.iterations
    )
    best = quiet(fw.CorrectiveFrankWolfe, constraint).run(problem)
    assert result.cost == pytest.approx(best.cost, rel=1e-7)


@pytest.mark.parametrize("kind", OPTIMIZERS[:4])
@pytest.mark.parametrize("step_size", [None, fw.ShortStep(2), fw.DecreasingStep()])
def test_pairwise_steps_with_every_estimate_and_rule(kind, step_size):
    points = np.random.default_rng(0).normal([0.9, 0.5, -0.3], 0.1, (500, 3))
    optimizer = quiet(kind, fw.Simplex(), pairwise=True, step_size=step_size)
    wanted = onto_simplex(points.mean(axis=0))
    assert optimizer.run(centroid_problem(points)).point == pytest.approx(wanted, abs=2e-3)


def test_pairwise_steps_on_a_product():
    problem = plain_problem(
        Product([Euclidean(2), Euclidean(3)]),
        lambda x, y: np.sum((x - [0.3, 2]) ** 2) + np.sum((y - [0.9, 0.5, -0.3]) ** 2),
        lambda x, y: [2 * (x - [0.3, 2]), 2 * (y - [0.9, 0.5, -0.3])],
    )
    sets = fw.ProductSet([fw.Box(0, 1), fw.Simplex()])
    result = quiet(fw.FrankWolfe, sets, pairwise=True).run(problem)
    assert np.concatenate(result.point) == pytest.approx([0.3, 1, 0.7, 0.3, 0], abs=1e-5)


@pytest.mark.parametrize("constraint", [fw.NormBall(1), fw.Box(0, np.inf), None], ids=str)
def test_pairwise_steps_are_refused_where_they_cannot_work(constraint):
    with pytest.raises(ValueError, match="pairwise.*CorrectiveFrankWolfe"):
        quiet(fw.FrankWolfe, constraint, pairwise=True).run(_simplex_problem(0))


def test_the_active_set_stays_bounded(monkeypatch):
    monkeypatch.setattr(active_set, "_MAX_ENTRIES", 20 * 2000)
    gains = np.geomspace(1e-3, 1, 2000)
    center = np.random.default_rng(0).uniform(-0.2, 1.2, 2000)
    problem = plain_problem(
        Euclidean(2000),
        lambda x: gains @ (x - center) ** 2,
        lambda x: 2 * gains * (x - center),
    )
    tracemalloc.start()
    result = quiet(fw.FrankWolfe, fw.Box(0, 1), pairwise=True, max_iterations=400).run(
        problem
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 * 2000 * 8
    assert result.cost == pytest.approx(problem.cost(center.clip(0, 1)), rel=0.2)


@pytest.fixture(scope="module")
def sparse_logistic():
    problem = regressions.logistic(100_000, 200, 0, nonzeros=20)
    halves = scipy.optimize.minimize(
        lambda v: problem.cost(v[:20] @ np.eye(20, 200) - v[20:] @ np.eye(20, 200)),
        np.zeros(40),
        jac=lambda v: np.kron(
            [1, -1], problem.euclidean_gradient((v[:20] - v[20:]) @ np.eye(20, 200))[:20]
        ),
        bounds=40 * [(0, None)],
        constraints=scipy.optimize.LinearConstraint(np.ones(40), 0, 10),
        method="SLSQP",
        tol=1e-14,
    )
    return problem, halves.fun


@pytest.mark.parametrize(
    ("kind", "passes"),
    [(STOCHASTIC[1], 15), (STOCHASTIC[2], 15), (fw.CorrectiveFrankWolfe, 7)],
)
def test_passes_on_a_large_logistic_regression(sparse_logistic, kind, passes):
    problem, least = sparse_logistic
    options = {
        "pairwise": kind in STOCHASTIC,
        "max_gradient_evaluations": (passes - 1) * 100_000,
    }
    result = quiet(kind, fw.NormBall(10, 1), **options).run(problem)
    assert result.gradient_evaluations <= passes * 100_000
    assert result.cost == pytest.approx(least, rel=1e-8)


def test_a_sampled_model_is_counted_and_repeats():
    points, record = np.random.default_rng(0).normal([0.9, 0.5, -0.3], 1, (30_000, 3)), []
    optimizer = quiet(fw.CorrectiveFrankWolfe, fw.Simplex())
    result = optimizer.run(centroid_problem(points, record))
    assert result.point == pytest.approx(onto_simplex(points.mean(axis=0)))
    assert result.gradient_evaluations == sum(len(batch) for _, batch in record)
    assert min(len(batch) for _, batch in record) < 3000
    assert np.array_equal(optimizer.run(centroid_problem(points)).point, result.point)
    restarted = optimizer.run(centroid_problem(points), result.point)
    assert restarted.gradient_evaluations < 3 * 30_000  # two passes, and some samples


def test_a_sample_that_misses_the_terms_that_matter():
    gains = np.where(np.arange(30_000)[:, None] < 5, [1, 1e6], [1, 1e-3])
    problem = fw.FiniteSumProblem(
        Euclidean(2),
        lambda x, i: 1 + gains[i].mean(axis=0) @ (x - 0.5) ** 2,
        30_000,
        backend=function.numpy,
        euclidean_gradient=lambda x, i: 2 * gains[i].mean(axis=0) * (x - 0.5),
    )
    result = quiet(fw.CorrectiveFrankWolfe, fw.Box(-9, 9)).run(problem)
    assert result.converged
    assert result.point == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize("seed", range(3))
def test_a_loose_range_of_the_determinant_does_not_slow_plain_steps(seed):
    problem = fw.karcher_mean_problem(
        covariances(20, 4, seed) * np.outer(*2 * [[1, 1.5, 2, 3]])
    )
    loose, tight = (
        quiet(kind, fw.ConditionNumberBound(2, (-20, 20))).run(problem)
        for kind in (fw.FrankWolfe, fw.CorrectiveFrankWolfe)
    )
    assert loose.cost == pytest.approx(tight.cost, rel=1e-3)


def _definite(size, condition, seed):
    axes = rotation(size, seed)
    return (axes * np.geomspace(condition**-0.5, condition**0.5, size)) @ axes.T


@pytest.mark.parametrize("seed", range(3))
def test_an_ill_conditioned_projection_onto_an_interval(seed):
    """The manifold's metric suits it badly, so the flat chart must get its turn."""
    cvxpy = pytest.importorskip("cvxpy")
    target, lower = _definite(6, 100, seed) - np.eye(6), covariances(1, 6, seed)[0] / 1000
    upper = lower + 2 * _definite(6, 30, seed + 5)
    problem = plain_problem(
        SPD(6), lambda x: np.sum((x - target) ** 2), lambda x: 2 * (x - target)
    )
    optimizer = quiet(fw.CorrectiveFrankWolfe, fw.LoewnerInterval(lower, upper))
    result, x = optimizer.run(problem), cvxpy.Variable((6, 6), symmetric=True)
    distance = cvxpy.Minimize(cvxpy.sum_squares(x - target))
    least = cvxpy.Problem(distance, [x >> lower, x << upper]).solve("CLARABEL")
    assert result.converged
    assert result.cost == pytest.approx(least, rel=1e-7)
    assert result.gradient_evaluations < 200


class Hidden(fw.ConstraintSet):
    """A set of which only the oracle is known."""

    def __init__(self, constraint):
        self._constraint = constraint

    def linear_oracle(self, manifold, point, gradient):
        return self._constraint.linear_oracle(manifold, point, gradient)


def test_a_sample_serves_on_a_set_that_cannot_project():
    problem, ball = regressions.logistic(40_000, 10, 0), fw.NormBall(1, 1)
    least = quiet(fw.CorrectiveFrankWolfe, ball).run(problem).cost
    optimizer = quiet(fw.CorrectiveFrankWolfe, Hidden(ball), max_iterations=4)
    assert optimizer.run(problem, np.zeros(10)).cost == pytest.approx(least, rel=1e-7)


def test_a_projected_newton_step_lets_go_of_its_decompositions():
    problem = fw.karcher_mean_problem(covariances(20_000, 8))
    peaks = []
    for interval in None, fw.LoewnerInterval(0.1, np.diag(0.5 + np.arange(8) / 10)):
        optimizer = quiet(fw.CorrectiveFrankWolfe, interval)
        optimizer.run(problem)  # loads the kernels
        tracemalloc.start()
        assert optimizer.run(problem).converged
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


@pytest.mark.parametrize("seed", range(3))
def test_projected_newton_steps_save_passes_over_a_stack(seed):
    matrices = covariances(40, 8, seed, draws=10)
    factor = np.linalg.cholesky(fw.karcher_mean(matrices))
    lower, width = (factor @ _definite(8, 9, seed + i) @ factor.T for i in (0, 1))
    interval = fw.LoewnerInterval(0.7 * lower, 0.7 * lower + width / 2)
    problem = fw.karcher_mean_problem(matrices)
    result = quiet(fw.CorrectiveFrankWolfe, interval).run(problem)
    assert result.certified
    assert result.gap <= 1e-10 * result.cost
    assert result.gradient_evaluations <= 7 * len(matrices)


@pytest.mark.parametrize("unit", [1e-6, 1e3, 1e8])
def test_two_sets_that_bind_in_different_units(unit):
    gains, center = np.geomspace(1, 30, 5), np.array([0.9, -0.5, 0.7, 0.4, -0.2])

    def solve(unit):
        problem = plain_problem(
            Product([Euclidean(5), Euclidean(5)]),
            lambda x, y: gains @ ((x / unit - center) ** 2 + (y - center) ** 2),
            lambda x, y: [2 * gains * (x / unit - center) / unit, 2 * gains * (y - center)],
        )
        sets = fw.ProductSet([fw.NormBall(unit / 2), fw.Simplex()])
        return quiet(fw.CorrectiveFrankWolfe, sets).run(problem)

    result = solve(unit)
    assert result.converged
    assert result.cost == pytest.approx(solve(1).cost, rel=1e-9)
    assert result.gradient_evaluations < 150


@pytest.mark.parametrize("kind", STOCHASTIC[1:])
@pytest.mark.parametrize("order", [2, np.inf])
def test_variance_reduced_steps_are_quick_just_inside_a_boundary(kind, order):
    """Steps towards the far side of the set would have to be tiny, and end 1% off."""
    problem = regressions.logistic(4000, 12, 0)
    free = scipy.optimize.minimize(
        problem.cost, np.zeros(12), jac=problem.euclidean_gradient, tol=1e-10
    )
    ball = fw.NormBall(np.linalg.norm(free.x, order), order)
    result = quiet(kind, ball, max_gradient_evaluations=20 * 4000).run(problem)
    assert result.cost == pytest.approx(free.fun, rel=2e-3)
