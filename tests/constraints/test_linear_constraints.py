"""`Polytope` at any scale, bounded or not, against CVXPY, SciPy and closed forms."""

import pickle
import tracemalloc

import autograd.numpy as anp
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from helpers import (
    OPTIMIZERS,
    autograd_problem,
    centroid_problem,
    least_squares,
    plain_problem,
    quiet,
)
from problems import linear_constraints as linear_problems
from pymanopt.manifolds import Euclidean, Product

import pymanopt_fw as fw
from pymanopt_fw._constraints.polyhedra import programs

both = pytest.mark.parametrize("kind", [fw.FrankWolfe, fw.CorrectiveFrankWolfe])
KINDS = ["dense", "sparse", "redundant", "degenerate", "point", "open"]


def _linear(costs):
    costs = np.array(costs, float)
    return plain_problem(Euclidean(len(costs)), lambda x: costs @ x, lambda x: costs)


def _distance(target, weights=1.0):
    return plain_problem(
        Euclidean(len(target)),
        lambda x: np.sum(weights * (x - target) ** 2),
        lambda x: 2 * weights * (x - target),
    )


def _random_polytope(kind, rng):
    """Return A_ub, b_ub, A_eq, b_eq and bounds, around a point with entries in (0.1, 1)."""
    size = rng.integers(5, 61)
    count = rng.integers(1, size) if kind == "open" else rng.integers(size // 2, 3 * size)
    inside, walls = rng.uniform(0.1, 1, size), rng.normal(size=(count, size))
    walls *= rng.random(walls.shape) < (0.15 if kind == "sparse" else 1)
    slack = rng.random(count) * (rng.random(count) < (0.3 if kind == "degenerate" else 1))
    planes = rng.normal(size=(rng.integers(size // 2), size))
    if kind == "point":
        corner = rng.normal(size=(size, size))
        walls, slack = (
            np.vstack([walls, corner, -corner.sum(axis=0)]),
            np.pad(slack, (0, size + 1)),
        )
    if kind == "redundant":
        walls, slack = np.vstack([walls, 3 * walls[:2]]), np.append(slack, 3 * slack[:2])
        planes = np.vstack([planes, rng.normal(size=(2, len(planes))) @ planes])
    floor = rng.choice([-np.inf, 0, 1e-30, 1e-9, -10, -1e10, -1e30])
    bounds = floor, rng.choice([np.inf, 1, 10, 1e10, 1e30])
    bounds = (-np.inf, np.inf) if kind == "open" else bounds
    return walls, walls @ inside + slack, planes, planes @ inside, np.array(bounds)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("log_spread", [0, 6])
@pytest.mark.parametrize("seed", range(8))
def test_random_polytopes_against_cvxpy(kind, log_spread, seed):
    cvxpy = pytest.importorskip("cvxpy")
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    A_ub, b_ub, A_eq, b_eq, (floor, cap) = _random_polytope(kind, rng)
    size = A_ub.shape[1]
    target, weights = rng.normal(0, 2, size), np.geomspace(1, rng.choice([1, 100]), size)
    x = cvxpy.Variable(size)
    constraints = [A_ub @ x <= b_ub + 1e-11, x >= max(floor, -1e3), x <= min(cap, 1e3)]
    constraints += [A_eq @ x == b_eq] if len(b_eq) else []
    least = cvxpy.Problem(cvxpy.Minimize(weights @ (x - target) ** 2), constraints).solve(
        "CLARABEL"
    )

    units, row_units = (
        10 ** (log_spread * rng.uniform(-1, 1, n)) for n in (size, len(b_ub))
    )
    convert = scipy.sparse.csr_array if kind == "sparse" else np.array
    polytope = fw.Polytope(
        convert(A_ub * row_units[:, None] / units),
        b_ub * row_units,
        convert(A_eq / units),
        b_eq,
        np.outer(units, [floor, cap]),
    )
    problem = _distance(target * units, weights / units**2)
    result = quiet(fw.CorrectiveFrankWolfe, polytope).run(problem)
    found = result.point / units
    assert result.converged
    assert result.cost == pytest.approx(least, rel=1e-6)
    assert (A_ub @ found - b_ub).max() < 1e-10
    assert np.abs(A_eq @ found - b_eq).max(initial=0) < 1e-10
    assert (floor * units <= result.point).all()
    assert (result.point <= cap * units).all()
    assert polytope.contains(problem.manifold, result.point)
    assert result.certified != (kind == "open") or np.isinf([floor, cap]).any()


@pytest.mark.parametrize("seed", range(20))
def test_the_nearest_point_under_gaussian_rows(seed):
    rng = np.random.default_rng(seed)
    walls, heights, target = rng.normal(size=(90, 30)), rng.random(90), rng.normal(0, 3, 30)
    polytope = fw.Polytope(walls, heights, bounds=(-10, 10))
    result = quiet(fw.CorrectiveFrankWolfe, polytope).run(_distance(target))
    assert result.converged
    assert result.certified
    assert result.gap < 1e-9 * result.cost
    is_active = walls @ result.point > heights - 1e-9
    assert scipy.optimize.nnls(walls[is_active].T, target - result.point)[1] < 1e-7
    assert quiet(fw.FrankWolfe, polytope, max_iterations=3).run(_distance(target)).certified


@both
@pytest.mark.parametrize(
    "bounds", [(0, 1e10), (0, 1e30), (1e-20, None), (1e-30, 1e30)], ids=str
)
def test_loose_bounds_set_no_scale(kind, bounds):
    polytope = fw.Polytope(A_eq=[[1, 1, 1]], b_eq=[1], bounds=bounds)
    result = quiet(kind, polytope).run(_linear([1, 2, 3]))
    assert (result.converged, result.certified) == (True, True)
    assert result.point == pytest.approx([1, 0, 0])
    assert result.gap < 1e-12
    for outside in [5, 5, 5], [0, 0, 0], [1.001, 0, -0.001]:
        assert not polytope.contains(Euclidean(3), outside)


def test_transport_with_a_tiny_floor():
    sums = np.vstack([np.kron(np.eye(2), np.ones(3)), np.kron(np.ones(2), np.eye(3))])
    polytope = fw.Polytope(A_eq=sums, b_eq=[0.5, 0.5, 0.2, 0.3, 0.5], bounds=(1e-9, None))
    result = quiet(fw.CorrectiveFrankWolfe, polytope).run(_linear([0, 0, 1, 1, 1, 0]))
    assert result.cost == pytest.approx(4e-9, rel=1e-6)


@both
def test_the_die_of_greatest_entropy(kind):
    die = fw.Polytope(
        A_eq=[np.ones(6), np.arange(1, 7)], b_eq=[1, 4.5], bounds=(1e-8, None)
    )
    result = quiet(kind, die).run(autograd_problem(Euclidean(6), lambda x: x @ anp.log(x)))
    assert result.converged
    assert result.cost == pytest.approx(-1.6135811, abs=1e-7)


@both
@pytest.mark.parametrize("small", [1e-9, 1e-14])
@pytest.mark.parametrize("coupling", [0, 1])
def test_a_small_coefficient_counts(kind, small, coupling):
    polytope = fw.Polytope([[1, small], [coupling, 1]], [1, 0.1 / small], bounds=(0, None))
    result = quiet(kind, polytope).run(_linear([-1 - coupling, -1e9 * small]))
    assert result.point == pytest.approx([0.9, 0.1 / small], rel=1e-4)
    assert result.point @ [1, small] <= 1 + 1e-12


@pytest.mark.parametrize("kind", KINDS[:4])
@pytest.mark.parametrize("is_spoiled", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_gap_is_a_proof_whatever_the_solver_says(kind, is_spoiled, seed, monkeypatch):
    rng = np.random.default_rng(seed)
    *rows, _ = _random_polytope(kind, rng)
    size, solve = rows[0].shape[1], scipy.optimize.linprog
    polytope, gradient = (
        pickle.loads(pickle.dumps(fw.Polytope(*rows, (-5, 5)))),
        rng.normal(size=size),
    )
    point = polytope.initial_point(Euclidean(size))
    true = gradient @ point - solve(gradient, *rows, (-5, 5)).fun
    if is_spoiled:  # it answers for another cost

        def careless(costs, *arguments, **options):
            return solve(costs + rng.normal(0, 0.1, size), *arguments, **options)

        monkeypatch.setattr(programs.scipy.optimize, "linprog", careless)
    gap = polytope.gap(Euclidean(size), point, gradient)
    assert gap >= true - 1e-10
    assert gap <= true * (1 + 1e-5) + 1e-10 or is_spoiled


@pytest.mark.parametrize("bounds", [(None, None), (-1e30, 1e30)], ids=str)
def test_rows_alone_can_bound_the_set(bounds):
    case = linear_problems.logistic_under_dense_rows(np.random.default_rng(0), 10, 40)
    polytope = fw.Polytope(**case.arguments, bounds=bounds)
    result = quiet(fw.CorrectiveFrankWolfe, polytope).run(case.problem)
    assert result.certified
    assert result.gap <= 1e-10 * result.cost
    assert fw.check_oracle(polytope, case.problem.manifold, trials=10).passed


def test_a_solver_that_gives_up_is_tried_again(monkeypatch):
    solve, calls = scipy.optimize.linprog, []

    def reluctant(*arguments, **options):
        calls.append(options)
        gave_up = scipy.optimize.OptimizeResult(status=4, success=False)
        return solve(*arguments, **options) if len(calls) > 2 else gave_up

    triangle = fw.Polytope([[1, 2]], [2], bounds=(0, None))
    monkeypatch.setattr(programs.scipy.optimize, "linprog", reluctant)
    assert triangle.linear_oracle(Euclidean(2), [0, 0], [-1.0, -1]) == pytest.approx([2, 0])


@pytest.mark.parametrize("kind", OPTIMIZERS)
def test_equations_alone(kind):
    points = np.random.default_rng(0).normal([3, 0, 1], 0.1, (200, 3))
    plane, mean = fw.Polytope(A_eq=[[1, 1, 1]], b_eq=[1]), points.mean(axis=0)
    result = quiet(kind, plane).run(centroid_problem(points))
    assert (result.converged, result.certified) == (True, False)
    assert result.point == pytest.approx(mean - (mean.sum() - 1) / 3, abs=1e-5)


@both
def test_a_cost_without_a_minimum_on_an_open_polytope(kind):
    with pytest.warns(fw.ConvergenceWarning, match="unbounded below"):
        result = quiet(kind, fw.Polytope([[1, -1]], [1])).run(_linear([-1, 0.5]))
    assert result.status == "unbounded"


@pytest.mark.parametrize("has_dense_column", [False, True])
def test_a_long_monotone_fit_stays_sparse(has_dense_column):
    size = 5000
    data = np.linspace(0, 1, size) + np.random.default_rng(0).normal(0, 0.1, size)
    rows = scipy.sparse.diags_array([1.0, -1], offsets=[0, 1], shape=(size - 1, size))
    wanted = scipy.optimize.isotonic_regression(data).x
    if has_dense_column:  # an allowance that all rows share, and that is held at zero
        rows = scipy.sparse.hstack([rows, -np.ones((size - 1, 1))])
        data, wanted = np.append(data, 0), np.append(wanted, 0)
    bounds = [(None, None)] * size + [(0, 0)] * has_dense_column
    tracemalloc.start()
    polytope = fw.Polytope(rows, np.zeros(size - 1), bounds=bounds)
    result = quiet(fw.CorrectiveFrankWolfe, polytope).run(_distance(data))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.converged
    assert result.point == pytest.approx(wanted, abs=1e-9)
    assert peak < size * size  # an eighth of the dense matrix


@pytest.mark.parametrize(
    "make",
    [
        linear_problems.portfolio,
        linear_problems.quadratic_transport,
        linear_problems.entropic_transport,
        linear_problems.logistic_under_dense_rows,
        linear_problems.convex_fit,
    ],
)
def test_the_benchmarks_problems_against_cvxpy(make):
    case = make(np.random.default_rng(1))
    result = quiet(fw.CorrectiveFrankWolfe, fw.Polytope(**case.arguments)).run(case.problem)
    least = case.model(pytest.importorskip("cvxpy")).solve("CLARABEL")
    assert result.converged
    assert result.cost == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("seed", [0, 1, 2, 10, 61, 72, 76, 155, 162, 391, 411])
def test_a_regression_in_raw_units_on_a_cone(seed):
    rng = np.random.default_rng(seed)
    count = rng.choice([2, 3, 5, 8])
    standard, units = rng.normal(size=(200, count)), 10 ** rng.uniform(-6, 6, count)
    offsets = 10 ** rng.uniform(-1, 4, count) * (rng.random(count) < 0.5)
    data = standard @ rng.normal(size=count) + rng.normal(size=200) + 5
    walls = np.pad(rng.normal(size=(2, count)), [(0, 0), (1, 0)])
    tame, raw = (
        least_squares(np.column_stack([np.ones(200), design]), data)
        for design in (standard, (standard + offsets) * units)
    )
    least = scipy.optimize.minimize(
        tame.cost,
        np.zeros(count + 1),
        jac=tame.euclidean_gradient,
        constraints=scipy.optimize.LinearConstraint(walls, ub=0),
        tol=1e-13,
    ).fun
    cone = fw.Polytope(walls * [1, *units], [0, 0])
    result = quiet(fw.CorrectiveFrankWolfe, cone).run(raw)
    assert result.converged
    assert result.cost == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("other", [None, fw.NormBall(1)], ids=str)
def test_a_polytope_as_a_factor(other):
    target = np.array([0.9, 0.5, -0.3])
    problem = autograd_problem(
        Product([Euclidean(3), Euclidean(1)]),
        lambda x, y: anp.sum((x - target) ** 2) + 1e3 * (y[0] - 0.5) ** 2,
    )
    sets = fw.ProductSet(
        [fw.Polytope([[1, 2, 0]], [1], [[1, 1, 1]], [1], (0, None)), other]
    )
    result = quiet(fw.CorrectiveFrankWolfe, sets).run(problem)
    assert result.converged
    assert np.concatenate(result.point) == pytest.approx([13 / 15, 1 / 15, 1 / 15, 0.5])
