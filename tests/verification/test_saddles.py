"""Runs from symmetric starts, and onto plateaus, go on to a minimum."""

import itertools

import autograd.numpy as anp
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from helpers import OPTIMIZERS, autograd_problem, covariances, quiet
from pymanopt import manifolds
from pymanopt.manifolds import Euclidean, Product

import pymanopt_fw as fw


def solve(manifold, cost, constraint=None, start=None):
    problem = autograd_problem(manifold, cost)
    result = quiet(fw.CorrectiveFrankWolfe, constraint).run(problem, start)
    assert result.converged
    return result


@pytest.mark.parametrize("kind", OPTIMIZERS)
@pytest.mark.parametrize("radius", [1e-6, 1, 1e6])
def test_the_default_start_may_be_the_maximum(kind, radius):
    matrix = covariances(1, 10)[0]
    problem = autograd_problem(Euclidean(10), lambda x: -x @ matrix @ x)
    result = quiet(kind, fw.NormBall(radius)).run(problem)
    assert (result.converged, result.certified) == (True, False)
    assert result.cost / radius**2 == pytest.approx(-np.linalg.eigvalsh(matrix)[-1], 1e-4)


@pytest.mark.parametrize("is_ball", [False, True])
@pytest.mark.parametrize("size", [3, 20, 200])
def test_a_start_at_the_second_eigenvector(is_ball, size):
    values, vectors = np.linalg.eigh(matrix := covariances(1, size)[0])
    manifold = Euclidean(size) if is_ball else manifolds.Sphere(size)
    ball = fw.NormBall(1) if is_ball else None
    result = solve(manifold, lambda x: -x @ matrix @ x, ball, vectors[:, -2])
    assert result.cost == pytest.approx(-values[-1])


@pytest.mark.parametrize("kind", [fw.FrankWolfe, fw.CorrectiveFrankWolfe])
@pytest.mark.parametrize("is_ball", [False, True])
def test_a_long_run_within_one_block(kind, is_ball):
    first, second = (each / np.linalg.eigvalsh(each)[-1] for each in covariances(2, 20))
    matrix = scipy.linalg.block_diag(first, 1.05 * second)
    manifold = Euclidean(40) if is_ball else manifolds.Sphere(40)
    optimizer = quiet(kind, fw.NormBall(1) if is_ball else None)
    result = optimizer.run(
        autograd_problem(manifold, lambda x: -x @ matrix @ x), np.eye(40)[0]
    )
    assert result.cost == pytest.approx(-1.05, rel=1e-3)


@pytest.mark.parametrize("kind", [manifolds.Stiefel, manifolds.Grassmann])
def test_the_identity_as_a_start(kind):
    gains = np.arange(6.0)
    assert solve(
        kind(6, 2), lambda x: -anp.sum(gains @ x**2), None, np.eye(6, 2)
    ).cost == pytest.approx(-9)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize("start", ["default", 0, 1])
def test_a_factorization(scale, start):
    target = scale * np.random.default_rng(0).normal(size=(8, 6))
    bound = 10 * scale**0.5
    result = solve(
        Product([Euclidean(8, 2), Euclidean(6, 2)]),
        lambda u, v: anp.sum((u @ v.T - target) ** 2),
        fw.ProductSet([fw.NormBall(bound), fw.Box(-bound, bound)]),
        None
        if start == "default"
        else [np.full((n, 2), start * scale**0.5) for n in (8, 6)],
    )
    assert result.cost == pytest.approx(np.sum(scipy.linalg.svdvals(target)[2:] ** 2))
    assert not result.certified


@pytest.mark.parametrize("first_column", [0, 1])
def test_a_nonnegative_factorization_with_a_column_of_zeros(first_column):
    rng = np.random.default_rng(0)
    target = rng.random((8, 2)) @ rng.random((2, 6))
    result = solve(
        Product([Euclidean(8, 2), Euclidean(6, 2)]),
        lambda u, v: 1 + anp.sum((u @ v.T - target) ** 2),
        fw.ProductSet(2 * [fw.NonnegativeOrthant()]),
        [np.tile([first_column, 0.0], (rows, 1)) for rows in (8, 6)],
    )
    assert result.cost == pytest.approx(1)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize("constraint", [None, fw.Box(-1e3, 1e3)], ids=str)
def test_a_tensor_has_no_curvature_at_zero(scale, constraint):
    target = scale * np.einsum("i,j,k", *np.random.default_rng(0).normal(size=(3, 4)))

    def cost(x):
        misfit = anp.einsum("i,j,k->ijk", x[0], x[1], x[2]) - target
        return 1 + anp.sum(misfit**2) / np.sum(target**2)

    assert solve(Euclidean(3, 4), cost, constraint, np.zeros((3, 4))).cost == pytest.approx(
        1
    )


@pytest.mark.parametrize("constraint", [None, fw.Box(-2, 2)], ids=str)
def test_a_run_along_a_parabola_to_an_inflection(constraint):
    result = solve(
        Euclidean(2),
        lambda x: 1 + x[0] ** 3 + x[0] ** 4 + x[1] ** 2,
        constraint,
        np.eye(2)[1],
    )
    assert result.cost == pytest.approx(1 - 27 / 256)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_zero_in_units_of_its_own(unit):
    def cost(x):
        return 1 + (x[0] - 2) ** 2 + ((x[1] / unit) ** 2 - x[0]) ** 2

    assert solve(Euclidean(2), cost, None, np.array([1.0, 0])).cost == pytest.approx(1)


@pytest.mark.parametrize("units", [[1, 1e-6, 1e6], [1e5, 1e-5, 1]])
def test_a_saddle_among_entries_in_unlike_units(units):
    def cost(x):
        a, b, c = x / np.array(units) - 1
        return 1 + a**2 + b**2 + (c**2 - 0.01) ** 2

    assert solve(Euclidean(3), cost, None, np.array(units, float)).cost == pytest.approx(1)


@pytest.mark.parametrize("constraint", [None, fw.LoewnerInterval(0.01, 100)], ids=str)
def test_a_point_process_leaves_the_diagonal(constraint):
    masks = np.array(list(itertools.product([0, 1], repeat=2)))

    def log_chances(kernel):
        minors = masks[:, :, None] * masks[:, None] * kernel + (1 - masks)[
            :, None
        ] * np.eye(2)
        return anp.linalg.slogdet(minors)[1] - anp.linalg.slogdet(kernel + np.eye(2))[1]

    wanted = log_chances(np.array([[2, 1.2], [1.2, 1.5]]))
    result = solve(
        manifolds.SymmetricPositiveDefinite(2),
        lambda kernel: -np.exp(wanted) @ log_chances(kernel),
        *(constraint, np.eye(2)),
    )
    assert result.cost == pytest.approx(-np.exp(wanted) @ wanted)


@pytest.mark.parametrize(
    ("shape", "constraint", "least"),
    [
        ((5,), fw.Simplex(), -1),
        ((5,), fw.NormBall(1, 1), -1),
        ((3, 3), fw.BirkhoffPolytope(), -3),
        ((3, 3), fw.Spectraplex(), -1),
        ((110, 110), fw.NormBall(1, "nuc"), -1),
    ],
    ids=str,
)
def test_the_centre_of_a_set(shape, constraint, least):
    result = solve(Euclidean(*shape), lambda x: -anp.sum(x * x), constraint)
    assert result.cost == pytest.approx(least)


def test_a_bound_with_no_slope_beside_one_that_binds():
    result = solve(
        Euclidean(2), lambda x: 9 * x[0] - (x[1] - 1) ** 2, fw.Box(0, 1), np.array([0.5, 1])
    )
    assert result.cost == pytest.approx(-1)


def test_a_corner_of_a_polytope_where_some_rows_have_no_slope():
    cutest = pytest.importorskip("cutest")
    case = pytest.importorskip("cutest_problems").load("HATFLDH")
    assert cutest.record(cutest.ours, case, case.start).least == pytest.approx(-24.5)


def test_a_set_that_has_only_an_oracle():
    class Disc(fw.ConstraintSet):
        def linear_oracle(self, manifold, point, gradient):
            return -gradient / np.linalg.norm(gradient) if gradient.any() else point

    result = solve(Euclidean(2), lambda x: -np.array([1, 2]) @ x**2, Disc(), np.zeros(2))
    assert result.cost == pytest.approx(-2)


def test_a_large_sum_is_searched_on_a_sample():
    rows = np.random.default_rng(0).normal(size=(40_000, 3)) * [1, 2, 3]
    problem = fw.FiniteSumProblem.from_arrays(
        Euclidean(3), lambda x, rows: -anp.mean((rows @ x) ** 2), rows
    )
    result = quiet(fw.CorrectiveFrankWolfe, fw.NormBall(1)).run(problem)
    assert (result.converged, result.certified) == (True, False)
    assert result.cost == pytest.approx(-np.linalg.eigvalsh(rows.T @ rows / len(rows))[-1])


def test_under_a_constraint_that_is_a_function():
    limit = fw.NonlinearConstraint(lambda x: x @ x, 1, 1)
    problem = autograd_problem(Euclidean(3), lambda x: np.arange(1, 4) @ x**2)
    result = fw.AugmentedLagrangian([limit], verbosity=0).run(problem, np.eye(3)[1])
    assert result.converged
    assert result.cost == pytest.approx(1)


def _under(limit, cost, constraint, start):
    inner = fw.CorrectiveFrankWolfe(constraint)
    problem = autograd_problem(Euclidean(len(start)), cost)
    result = fw.AugmentedLagrangian([limit], inner, verbosity=0).run(
        problem, np.array(start)
    )
    assert result.converged
    return result


def test_a_box_of_no_volume_is_the_worst():
    girth = fw.NonlinearConstraint(lambda x: x[0] + 2 * x[1] + 2 * x[2], upper=0.1)
    result = _under(girth, lambda x: -x[0] * x[1] * x[2], fw.Box(0, np.inf), [1.0, 1, 1])
    assert result.cost == pytest.approx(-(0.1**3) / 108)


def test_a_start_where_the_violation_is_greatest():
    circle = fw.NonlinearConstraint(lambda x: x @ x, 1, 1)
    result = _under(circle, lambda x: x @ x + x[1] ** 2, fw.Box(-2, 2), [0.0, 0])
    assert result.cost == pytest.approx(1)


def test_a_start_that_is_tiny_beside_its_violation():
    result = _under(fw.NonlinearConstraint(anp.sum, 1e9), lambda x: x @ x, None, [1.0, 1])
    assert result.point == pytest.approx(5e8)


TIMES = np.arange(5.0, 80, 10)
CURVES = {
    "logistic": (lambda b: b[0] / (1 + anp.exp(b[1] - b[2] * TIMES)), [50, 4, 0.06]),
    "rise": (lambda b: b[0] * (1 - anp.exp(-b[1] * TIMES)), [200, 0.05]),
    "peak": (lambda b: b[0] * anp.exp(-(((TIMES - b[1]) / b[2]) ** 2)), [30, 40, 12]),
    "step": (lambda b: b[0] * anp.tanh(b[1] * TIMES + b[2]), [40, 0.03, -0.5]),
    "Richards": (
        lambda b: b[0] / (1 + anp.exp(b[1] - b[2] * TIMES)) ** (1 / b[3]),
        [90, 5, 0.1, 1.3],
    ),
}


@pytest.mark.parametrize(
    ("name", "start", "bound"),
    [
        ("logistic", [100, 1, 0.1], None),
        ("logistic", [100, 1, 0.1], 1e4),
        ("rise", [1, 1], None),
        ("rise", [100, 900], None),
        ("rise", [100, 900], 1e4),
        ("peak", [160, 66, 5.3], None),  # on a tail that is not quite flat
        ("step", [25.4, 1.5, -22.5], None),
        ("Richards", [440, 72, 0.0022, 1.1], None),  # one variable must move alone
        ("Richards", [52, 22, 0.19, 0.51], None),  # the run must go back
    ],
)
def test_a_fit_leaves_a_plateau(name, start, bound):
    constraint = bound and fw.Box(-bound, bound)
    curve, truth = CURVES[name]
    data = curve(np.array(truth)) + np.sin(TIMES)
    least = 2 * scipy.optimize.least_squares(lambda b: curve(b) - data, truth).cost
    result = solve(
        Euclidean(len(start)),
        lambda b: anp.sum((curve(b) - data) ** 2),
        *(constraint, np.array(start, float)),
    )
    assert result.cost == pytest.approx(least)


def test_a_minimum_at_the_origin_is_no_plateau():
    def cost(x):
        return x[0] ** 2 + (x[1] + x[1] ** 2) ** 2 + (anp.exp(x[2]) - 1) ** 2

    assert solve(Euclidean(3), cost, None, np.array([2.0, 3, -8])).cost < 1e-25


def test_entries_with_no_data_are_no_plateau():
    target = np.random.default_rng(0).normal(size=(6, 6))
    result = solve(
        Euclidean(6, 6),
        lambda x: anp.sum(np.tri(6) * (x - target) ** 2),
        fw.NormBall(2, "nuc"),
    )
    assert result.gradient_evaluations < result.iterations + 12


def test_a_plateau_that_cannot_be_left_is_named():
    problem = autograd_problem(Euclidean(1), lambda x: 1 + anp.exp(-(x[0] ** 2)))
    result = quiet(fw.CorrectiveFrankWolfe).run(problem, np.array([50.0]))
    assert result.status == "stalled"
    assert "plateau" in result.stopping_criterion


@pytest.mark.parametrize(
    "cost",
    [
        lambda x: 1 + x[0] ** 2 + anp.maximum(1 - x[1], 0) ** 2,
        lambda x: 1 + x[0] ** 2 + (x[1] - 3) ** 4,
        lambda x: 1 + (x[0] ** 2 - 1) ** 2,
        lambda x: 1 + (x[0] * x[1] - 2) ** 2,
    ],
    ids=["squared hinge", "quartic", "ignored variable", "invariance"],
)
def test_a_flat_minimum_is_no_plateau(cost):
    assert solve(Euclidean(2), cost, None, np.array([0.3, -5])).cost == pytest.approx(1)
