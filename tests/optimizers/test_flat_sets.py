"""The proximal quasi-Newton method: its answers, and how few evaluations they take."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
import scipy.optimize
import scipy.special
from helpers import autograd_problem, least_squares, plain_problem, quiet
from problems import binding_sets as bound_problems
from pymanopt import manifolds

import pymanopt_fw as fw

RNG = np.random.default_rng(0)
DESIGN, DATA = RNG.random((60, 24)), RNG.normal(1, 1, 60)


def solve(constraint, problem, start=None):
    result = quiet(fw.CorrectiveFrankWolfe, constraint).run(problem, start)
    assert result.converged
    return result


def least_cost(constraints):
    cp = pytest.importorskip("cvxpy")
    x = cp.Variable(24)
    misfit = cp.Minimize(cp.sum_squares(DESIGN @ x - DATA))
    return cp.Problem(misfit, constraints(cp, x)).solve("CLARABEL")


@pytest.mark.parametrize(
    ("make", "options", "evaluations"),
    [
        (bound_problems.nonnegative_least_squares, {"rows": 300, "columns": 150}, 50),
        (bound_problems.minimum_variance, {"size": 300, "least_noise": 0.05}, 50),
        (bound_problems.mixture_weights, {"samples": 500, "components": 60}, 80),
    ],
)
def test_ill_conditioned_costs_take_few_evaluations(make, options, evaluations):
    case = make(np.random.default_rng(0), **options)
    assert solve(case.constraint, case.problem).gradient_evaluations <= evaluations


@pytest.mark.parametrize("unit", [1e-100, 1.0, 1e100])
@pytest.mark.parametrize("spread", [1.0, 1e8])
def test_nonnegative_least_squares_in_any_units(unit, spread):
    wanted, units = scipy.optimize.nnls(DESIGN, DATA)[0], unit * np.geomspace(1, spread, 24)
    found = solve(fw.NonnegativeOrthant(), least_squares(DESIGN / units, DATA), units).point
    assert found / units == pytest.approx(wanted, abs=1e-6)
    assert np.array_equal(found == 0, wanted == 0)


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_a_simplex_along_any_axis(axis):
    shape, cells = (2, 3, 4), np.arange(24).reshape(2, 3, 4)
    slices = np.moveaxis(cells, axis, -1).reshape(-1, shape[axis])
    problem = autograd_problem(
        manifolds.Euclidean(*shape), lambda x: anp.sum((DESIGN @ anp.ravel(x) - DATA) ** 2)
    )
    result = solve(fw.Simplex(0.3, axis=axis), problem)
    wanted = least_cost(lambda cp, x: [x >= 0, *(cp.sum(x[i]) == 0.3 for i in slices)])
    assert result.cost == pytest.approx(wanted, rel=1e-7)
    assert result.iterations < 40


@pytest.mark.parametrize(
    ("last", "as_constraints"),
    [
        (None, lambda cp, x: []),
        (fw.Box(0, 0.1), lambda cp, x: [x >= 0, x <= 0.1]),
        (fw.NormBall(0.1), lambda cp, x: [cp.norm2(x) <= 0.1]),
    ],
    ids=["no set", "box", "a set with no proximal map"],
)
def test_a_product_with_a_simplex_and_a_1_norm_ball(last, as_constraints):
    space = manifolds.Product([manifolds.Euclidean(8)] * 3)
    problem = autograd_problem(
        space, lambda a, b, c: anp.sum((DESIGN @ anp.concatenate([a, b, c]) - DATA) ** 2)
    )
    result = solve(fw.ProductSet([fw.Simplex(), fw.NormBall(0.5, 1), last]), problem)
    wanted = least_cost(
        lambda cp, x: [
            *(x[:8] >= 0, cp.sum(x[:8]) == 1, cp.norm1(x[8:16]) <= 0.5),
            *as_constraints(cp, x[16:]),
        ]
    )
    assert result.cost == pytest.approx(wanted, rel=1e-7)


@pytest.mark.parametrize(
    "curved", [manifolds.Sphere(6), manifolds.FixedRankEmbedded(6, 5, 1)]
)
def test_a_product_with_a_curved_factor(curved):
    """The factors do not interact, and the curved one's least cost is zero."""
    goal = np.arange(1.0, 7) / np.linalg.norm(np.arange(1.0, 7))

    def cost(*arrays):
        x, *parts = arrays
        error = parts[0] - goal if len(parts) == 1 else (parts[0] * parts[1]) @ parts[2]
        error = error if len(parts) == 1 else error - np.outer(goal, goal[:5])
        return anp.sum((DESIGN @ x - DATA) ** 2) + anp.sum(error**2)

    problem = autograd_problem(manifolds.Product([manifolds.Euclidean(24), curved]), cost)
    result = solve(fw.ProductSet([fw.Simplex(), None]), problem)
    assert result.cost == pytest.approx(
        least_cost(lambda cp, x: [x >= 0, cp.sum(x) == 1]), rel=1e-7
    )
    assert result.iterations < 100


def test_a_box_of_symmetric_matrices_keeps_them_exactly_symmetric():
    rng, seen = np.random.default_rng(0), []
    weights, target = (each + each.T for each in rng.lognormal(size=(2, 7, 7)))

    def cost(x):
        seen.append(np.array_equal(x, x.T))
        return np.sum(weights * (x - target) ** 2) / 2

    problem = plain_problem(manifolds.Symmetric(7), cost, lambda x: weights * (x - target))
    assert solve(fw.Box(2, 4), problem).point == pytest.approx(target.clip(2, 4), rel=1e-6)
    assert all(seen)


@pytest.mark.parametrize("constraint", [fw.Box(-9, 9), fw.NormBall(99, 1)], ids=repr)
def test_a_preconditioner_is_used_while_the_set_is_not_in_the_way(constraint):
    fit, inverse = least_squares(DESIGN, DATA), np.linalg.inv(DESIGN.T @ DESIGN)
    decorate = pymanopt.function.numpy(fit.manifold)
    problem = pymanopt.Problem(
        fit.manifold,
        decorate(lambda x: fit.cost(x)),
        euclidean_gradient=decorate(lambda x: fit.euclidean_gradient(x)),
        preconditioner=lambda x, vector: inverse @ vector,
    )
    result = solve(constraint, problem, np.zeros(24))
    assert result.point == pytest.approx(inverse @ DESIGN.T @ DATA)
    assert result.iterations < 6


@pytest.mark.parametrize("constraint", [fw.Simplex(), fw.NormBall(1, 1)], ids=repr)
def test_zeros_have_no_sign(constraint):
    point = solve(constraint, least_squares(np.eye(4), np.array([1, 0.5, -0.1, 0]))).point
    assert point == pytest.approx([0.75, 0.25, 0, 0])
    assert not np.signbit(point).any()


def test_pairs_that_are_conjugate_only_roughly_leave_the_model_sound():
    rng = np.random.default_rng(2067)
    size = rng.integers(2, 12)
    design, data = rng.normal(size=(3 * size, size)), rng.normal(size=3 * size)
    weight = 10 ** rng.uniform(-3, 0)
    problem = autograd_problem(
        manifolds.Euclidean(size),
        lambda x: anp.sum((design @ x - data) ** 2 / 2 + weight * (design @ x) ** 4 / 4),
    )
    assert solve(fw.Box(-0.3, 0.5), problem).iterations < 30


@pytest.mark.parametrize("seed", range(10))
def test_a_1_norm_ball_is_solved_to_the_last_digits(seed):
    data = np.random.default_rng(seed).normal(size=60)
    optimizer = quiet(fw.CorrectiveFrankWolfe, fw.NormBall(0.7, 1), min_relative_gap=1e-13)
    result = optimizer.run(least_squares(DESIGN - 0.5, data))
    assert result.converged
    assert result.gradient_evaluations < 60


def test_a_hessian_is_seldom_used_while_a_simplex_obstructs_its_steps():
    rng, products = np.random.default_rng(0), []
    design, space = rng.normal(size=(100, 100)), manifolds.Euclidean(100)
    data = design @ rng.random(100) + rng.normal(size=100)

    def hessian(x, vector):
        products.append(vector)
        return 12 * ((design @ x - data) ** 2 * (design @ vector)) @ design

    decorate = pymanopt.function.numpy(space)
    problem = pymanopt.Problem(
        space,
        decorate(lambda x: np.sum((design @ x - data) ** 4)),
        euclidean_gradient=decorate(lambda x: 4 * (design @ x - data) ** 3 @ design),
        euclidean_hessian=decorate(hessian),
    )
    iterations = solve(fw.Simplex(50), problem).iterations
    assert 0 < len(products) < 4 * iterations


def test_a_search_does_not_creep_up_to_the_pole_of_an_entropy():
    rng = np.random.default_rng(0)
    design = rng.random((300, 300))
    data = design @ rng.random(300)
    problem = autograd_problem(
        manifolds.Euclidean(300),
        lambda x: anp.sum((design @ x - data) ** 2) / 2 + 0.1 * x @ anp.log(x),
    )
    assert solve(fw.Simplex(7), problem).cost_evaluations < 150


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_cost_that_vanishes_far_out_is_followed_without_overflow(seed):
    rng, is_finite = np.random.default_rng(seed), []
    design = rng.normal(size=(8, 3))
    design *= np.sign(design @ rng.random(3))[:, None]

    def cost(x):
        is_finite.append(np.isfinite(x).all())
        return np.logaddexp(0, -design @ x).mean()

    problem = plain_problem(
        manifolds.Euclidean(3),
        cost,
        lambda x: scipy.special.expit(-design @ x) @ design / -8,
    )
    optimizer = quiet(fw.CorrectiveFrankWolfe, fw.NonnegativeOrthant(), max_iterations=2000)
    assert optimizer.run(problem).cost < 1e-300
    assert all(is_finite)


@pytest.mark.parametrize("axis", [None, 1])
def test_scales_are_learned_on_a_simplex(axis):
    rng = np.random.default_rng(0)
    design = rng.normal(size=(80, 40)) * 10 ** rng.uniform(-3, 3, 40)
    slopes = rng.normal(size=40)
    problem = autograd_problem(
        manifolds.Euclidean(2, 20),
        lambda x: slopes @ anp.ravel(x) + 0.01 * anp.sum((design @ anp.ravel(x)) ** 2),
    )
    assert solve(fw.Simplex(axis=axis), problem).gradient_evaluations < 60
