"""Newton's steps on polytopes: what they measure, where, and when."""

import itertools
import pickle
import types
import warnings

import numpy as np
import pymanopt
import pytest
import scipy.optimize
import scipy.sparse
from helpers import plain_problem, quiet
from problems import linear_constraints as linear_problems
from pymanopt.manifolds import Euclidean

import pymanopt_fw as fw
from pymanopt_fw._constraints.polyhedra.region import PolyhedronRegion
from pymanopt_fw._corrective import curvature
from pymanopt_fw._errors import UndefinedError

SIZE = 80


def budget(size=SIZE):
    return fw.Polytope(A_eq=np.ones((1, size)), b_eq=[size], bounds=(0, 5))


def hessian_of(kind, size=SIZE):
    rng, weights = np.random.default_rng(0), np.geomspace(1, 1e-6, size)
    if kind == "dense":
        axes = np.linalg.qr(rng.normal(size=(size, size)))[0]
        return axes * weights @ axes.T
    if kind == "banded":
        return 2.001 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)
    hessian = np.diag(weights)
    if kind == "one pair":
        hessian[3, 5] = hessian[5, 3] = 0.9 * (weights[3] * weights[5]) ** 0.5
    return hessian


def quadratic(hessian, visit=None):
    """Return a problem on `budget` with a known solution, a third of which is zero."""
    size, rng = len(hessian), np.random.default_rng(1)
    solution = rng.uniform(1, 2, size) * (np.arange(size) % 3 > 0)
    solution *= size / solution.sum()
    slopes = 0.1 * (solution == 0)

    def gradient(x):
        if visit:
            visit(x)
        return hessian @ (x - solution) + slopes

    def cost(x):
        return 1 + (x - solution) @ hessian @ (x - solution) / 2 + slopes @ x

    return plain_problem(Euclidean(size), cost, gradient), solution


def solve(polytope, problem, start=None, **options):
    return quiet(fw.CorrectiveFrankWolfe, polytope, **options).run(problem, start)


@pytest.mark.parametrize(
    ("kind", "size", "columns"),
    [("diagonal", 400, 0), ("one pair", 400, 2), ("banded", 400, 400), ("dense", 60, 60)],
)
def test_a_quadratic_takes_a_product_for_each_coupled_entry(kind, size, columns):
    problem, solution = quadratic(hessian_of(kind, size))
    result = solve(budget(size), problem)
    assert (result.converged, result.certified) == (True, True)
    assert result.point == pytest.approx(solution, abs=1e-5)
    assert result.iterations <= 3
    assert result.gradient_evaluations <= columns + 12


def test_a_large_dense_hessian_is_not_formed_while_the_run_is_short():
    hessian = np.eye(600) + np.random.default_rng(0).random(600)[:, None] / 600
    result = solve(budget(600), quadratic(hessian + hessian.T)[0])
    assert result.converged
    assert result.gradient_evaluations < 60


def test_a_slow_cost_is_spared_the_hessian(monkeypatch):
    clock = itertools.count()
    monkeypatch.setattr(
        curvature, "time", types.SimpleNamespace(perf_counter=clock.__next__)
    )
    result = solve(budget(100), quadratic(hessian_of("banded", 100) + np.eye(100))[0])
    assert result.converged
    assert result.gradient_evaluations < 60


def test_a_small_budget_is_not_spent_on_the_hessian():
    problem, _ = quadratic(hessian_of("banded") + np.eye(SIZE))
    assert solve(budget(), problem, max_gradient_evaluations=SIZE).cost < 1 + 1e-8


def test_a_hessian_that_cannot_be_afforded_is_measured_once():
    sums = []
    problem, _ = quadratic(hessian_of("dense", 200), lambda x: sums.append(x.sum()))
    solve(budget(200), problem, max_gradient_evaluations=380)
    assert len(sums) > 100
    assert np.count_nonzero(np.abs(np.array(sums) - 200) > 1e-8) <= 3


def test_a_users_hessian_replaces_the_differences():
    hessian, sums = hessian_of("dense"), []
    plain, solution = quadratic(hessian, lambda x: sums.append(x.sum()))
    decorate = pymanopt.function.numpy(plain.manifold)
    problem = pymanopt.Problem(
        plain.manifold,
        decorate(lambda x: plain.cost(x)),
        euclidean_gradient=decorate(lambda x: plain.euclidean_gradient(x)),
        euclidean_hessian=decorate(lambda x, vector: hessian @ vector),
    )
    result = solve(budget(), problem)
    assert result.iterations == 2
    assert result.point == pytest.approx(solution, abs=1e-8)
    assert sums == pytest.approx([SIZE] * len(sums), rel=1e-12)


@pytest.mark.parametrize("kind", ["diagonal", "dense"])
def test_no_evaluation_leaves_the_bounds(kind):
    points, bounds = [], np.array([(0, 1e4), (0, 1e-9), (1, 1), (0, 3)] * 20)
    polytope = fw.Polytope(A_eq=np.ones((1, SIZE)), b_eq=[SIZE], bounds=bounds)
    start = np.array([0.0, 0, 1, 3] * 20)
    problem, _ = quadratic(hessian_of(kind), lambda x: points.append(x.copy()))
    assert solve(polytope, problem, start).converged
    assert (bounds[:, 0] <= points).all()
    assert (points <= bounds[:, 1]).all()
    assert 1e-6 < max(abs(x.sum() / SIZE - 1) for x in points) < 1e-3


def test_a_cost_that_refuses_points_off_the_rows():
    def insist(x):
        assert abs(x.sum() - SIZE) < 1e-9

    problem, solution = quadratic(hessian_of("banded") + np.eye(SIZE), insist)
    result = solve(budget(), problem)
    assert result.converged
    assert result.point == pytest.approx(solution, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_entropic_transport_against_sinkhorn(seed):
    case = linear_problems.entropic_transport(np.random.default_rng(seed))
    kernel = np.exp(-10 * case.problem.euclidean_gradient(np.ones(80))).reshape(8, 10)
    rows, columns = np.split(case.arguments["b_eq"], [8])
    for _ in range(2000):
        kernel *= (rows / kernel.sum(axis=1))[:, None]
        kernel *= columns / kernel.sum(axis=0)
    result = solve(fw.Polytope(**case.arguments), case.problem)
    assert result.point == pytest.approx(kernel.ravel(), rel=1e-6)
    assert result.iterations < 22


@pytest.mark.parametrize("seed", range(4))
def test_a_degenerate_linear_program_against_highs(seed):
    rng = np.random.default_rng(seed)
    rows = scipy.sparse.random(120, 300, 0.02, "csr", random_state=rng)
    rows.data = rng.choice([-1, 1], rows.nnz) * 10 ** rng.uniform(-1, 2, rows.nnz)
    inside = 10 ** rng.uniform(0, 3, 300) * (rng.random(300) < 0.3)
    costs = rng.integers(0, 4, 300).astype(float)
    arguments = {"A_eq": rows, "b_eq": rows @ inside, "bounds": (0, 1e4)}
    problem = plain_problem(Euclidean(300), lambda x: costs @ x, lambda x: costs)
    result = solve(fw.Polytope(**arguments), problem)
    assert (result.converged, result.certified) == (True, True)
    assert result.cost == pytest.approx(scipy.optimize.linprog(costs, **arguments).fun)
    assert result.iterations <= 3


@pytest.mark.parametrize(
    ("kind", "unit", "worth"),
    [
        ("zero", 1e120, 1e-120),
        ("diagonal", 1e-60, 1e60),
        ("dense", 1e150, 1),
        ("dense", 1, 1e250),
    ],
)
def test_curvatures_at_the_ends_of_a_doubles_range(kind, unit, worth):
    hessian = 0 * np.eye(SIZE) if kind == "zero" else hessian_of(kind) + np.eye(SIZE)
    plain, _ = quadratic(hessian)
    problem = plain_problem(
        Euclidean(SIZE),
        lambda x: worth * plain.cost(x / unit),
        lambda x: worth / unit * plain.euclidean_gradient(x / unit),
    )
    polytope = fw.Polytope(
        A_eq=np.ones((1, SIZE)), b_eq=[SIZE * unit], bounds=(0, 5 * unit)
    )
    assert solve(polytope, problem).cost / worth == pytest.approx(1)


def test_a_linear_cost_without_a_minimum():
    rising = fw.Polytope(
        np.eye(SIZE - 1, SIZE) - np.eye(SIZE - 1, SIZE, 1), np.zeros(SIZE - 1)
    )
    problem = plain_problem(Euclidean(SIZE), lambda x: -x.sum(), lambda x: 0 * x - 1)
    with pytest.warns(fw.ConvergenceWarning, match="unbounded below"):
        assert solve(rising, problem).status == "unbounded"


def test_an_indefinite_cost_ends_at_a_local_minimum():
    noise = np.random.default_rng(0).normal(size=(SIZE, SIZE))
    hessian = noise + noise.T
    problem = plain_problem(Euclidean(SIZE), lambda x: x @ hessian @ x / 2, hessian.dot)
    result = solve(budget(), problem)
    assert (result.converged, result.certified) == (True, False)
    vertex = budget().linear_oracle(problem.manifold, result.point, hessian @ result.point)
    assert result.point @ hessian @ (result.point - vertex) < 1e-8 * abs(result.cost)


def test_a_stored_result_keeps_the_hessian():
    case = linear_problems.logistic_under_dense_rows(np.random.default_rng(0))
    polytope = fw.Polytope(**case.arguments)
    first = pickle.loads(pickle.dumps(solve(polytope, case.problem, max_iterations=3)))
    resumed, afresh = (solve(polytope, case.problem, each) for each in (first, first.point))
    assert resumed.cost == pytest.approx(afresh.cost, rel=1e-9)
    assert resumed.gradient_evaluations < 60 < afresh.gradient_evaluations


@pytest.mark.parametrize(("size", "level"), [(30, 1e8), (1000, 1e5), (100, 1e12)])
def test_a_tiny_start_among_many_walls_is_not_taken_for_the_minimum(size, level):
    data = level * np.random.default_rng(0).normal(np.linspace(1, 3, size), 0.3)
    rising = fw.Polytope(-np.diff(np.eye(size), axis=0), np.zeros(size - 1))
    problem = plain_problem(
        Euclidean(size), lambda x: (x - data) @ (x - data), lambda x: 2 * (x - data)
    )
    result = solve(rising, problem)
    assert result.converged
    assert result.point == pytest.approx(scipy.optimize.isotonic_regression(data).x)


@pytest.mark.parametrize("shape", [(6, 8), (12, 15)])
@pytest.mark.parametrize("price", [1e9, 1e12])
def test_prohibitive_prices_do_not_hide_the_others(shape, price):
    case = linear_problems.quadratic_transport(rng := np.random.default_rng(0), shape)
    costs = case.problem.euclidean_gradient(np.zeros(np.prod(shape)))
    is_forbidden = rng.random(len(costs)) < 0.1
    bounds = [(0, 0 if each else None) for each in is_forbidden]
    least = scipy.optimize.linprog(costs, **case.arguments | {"bounds": bounds}).fun
    costs[is_forbidden] = price
    problem = plain_problem(Euclidean(len(costs)), lambda x: costs @ x, lambda x: costs)
    result = solve(fw.Polytope(**case.arguments), problem)
    assert result.converged
    assert result.cost == pytest.approx(least, rel=1e-9)
    assert result.iterations < 30


def test_an_indefinite_cost_is_spared_the_hessian():
    noise = np.random.default_rng(0).normal(size=(200, 200))
    hessian = noise + noise.T
    problem = plain_problem(Euclidean(200), lambda x: x @ hessian @ x / 2, hessian.dot)
    result = solve(budget(200), problem)
    assert result.converged
    assert result.gradient_evaluations < 100


def test_a_measured_block_is_made_semidefinite():
    mirrored = curvature.semidefinite(np.array([[1.0, 2], [2, 1]]), np.ones(2))
    assert mirrored == pytest.approx(np.array([[2, 1], [1, 2]]))
    with pytest.raises(UndefinedError, match="overflows"):
        curvature.semidefinite(np.array([[1, np.inf], [np.inf, 1]]), np.ones(2))


@pytest.mark.parametrize("seed", [0, 4, 8])
def test_a_singular_quadratic_without_a_minimum(seed):
    returns = 0.01 * np.random.default_rng(seed).normal(size=(30, 60))
    covariance, means = np.cov(returns.T), returns.mean(axis=0)
    problem = plain_problem(
        Euclidean(60),
        lambda x: x @ covariance @ x - means @ x,
        lambda x: 2 * covariance @ x - means,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fw.ConvergenceWarning)
        result = solve(
            fw.Polytope(A_eq=np.ones((1, 60)), b_eq=[1]), problem, max_iterations=60
        )
    assert not result.converged
    assert result.gradient_evaluations < 200


def test_a_stall_with_a_small_gap_is_a_stop_on_that_gap(monkeypatch):
    monkeypatch.setattr(PolyhedronRegion, "rough_gap", lambda *_: 1.0)
    result = solve(budget(), quadratic(hessian_of("diagonal"))[0])
    assert "min relative gap reached" in result.stopping_criterion


def test_a_hump_far_from_the_solution_withholds_the_certificate():
    def cost(x):
        return np.sum((x - 1) ** 2 - 30 * np.maximum(x - 2, 0) ** 3)

    problem = plain_problem(
        Euclidean(SIZE), cost, lambda x: 2 * (x - 1) - 90 * np.maximum(x - 2, 0) ** 2
    )
    polytope = fw.Polytope(np.ones((1, SIZE)), [2 * SIZE], bounds=(0, 5))
    assert not solve(polytope, problem).certified


def test_a_coupling_that_the_start_does_not_show_is_found_later():
    target = np.random.default_rng(0).normal(1, 1, SIZE)
    rises = np.diff(np.eye(SIZE), axis=0)
    problem = plain_problem(
        Euclidean(SIZE),
        lambda x: np.sum((x - target) ** 2) + 1e3 * np.sum((rises @ x - 0.2).clip(0) ** 2),
        lambda x: 2 * (x - target) + 2e3 * (rises @ x - 0.2).clip(0) @ rises,
    )
    assert solve(budget(), problem).converged


def test_a_block_that_has_become_poor_is_formed_again():
    rng = np.random.default_rng(0)
    design, data = rng.normal(size=(30, SIZE)), rng.normal(size=30)
    problem = plain_problem(
        Euclidean(SIZE),
        lambda x: np.sum((design @ x - data) ** 2) - 0.01 * np.log(x).sum(),
        lambda x: 2 * (design @ x - data) @ design - 0.01 / x,
    )
    result = solve(budget(), problem)
    assert result.converged
    assert result.iterations < 45
