"""A bad trial point only shortens a step, and a wide set does not throw a run off."""

import math

import numpy as np
import pytest
import scipy.optimize
import scipy.special
from helpers import OPTIMIZERS, STOCHASTIC, centroid_problem, plain_problem, quiet
from problems.regressions import logistic, poisson
from pymanopt import function
from pymanopt.manifolds import Euclidean, Symmetric

import pymanopt_fw as fw

SLOPES = np.array([0.0, 3, 6])
WEIGHTS = np.array([1.0, 2, 3])


def _log_det(x):
    return SLOPES @ x.diagonal() - 2 * np.log(np.linalg.cholesky(x).diagonal()).sum()


def _least_log_det():
    level = scipy.optimize.brentq(lambda t: np.sum(1 / (SLOPES + t)) - 1, 0.1, 9)
    return _log_det(np.diag(1 / (SLOPES + level)))


FRAGILE = {
    "entropy": (
        Euclidean(3),
        fw.Simplex(),
        lambda x: scipy.special.xlogy(x, x).sum() + SLOPES @ x,
        lambda x: np.log(x) + 1 + SLOPES,
        -0.0509457635,
    ),
    "NaN entropy": (
        Euclidean(3),
        fw.Simplex(),
        lambda x: x @ np.log(x) + SLOPES @ x,
        lambda x: np.log(x) + 1 + SLOPES,
        -0.0509457635,
    ),
    "roots": (
        Euclidean(3),
        fw.Simplex(),
        lambda x: -WEIGHTS @ np.sqrt(x),
        lambda x: -WEIGHTS / np.sqrt(x) / 2,
        -(14**0.5),
    ),
    "barrier": (
        Euclidean(1),
        fw.Box(-1, 9),
        lambda x: 5 * x[0] - math.log(x[0]),
        lambda x: 5 - 1 / x,
        1 + np.log(5),
    ),
    "Cholesky": (
        Symmetric(3),
        fw.Spectraplex(),
        _log_det,
        lambda x: np.diag(SLOPES) - np.linalg.inv(x),
        _least_log_det(),
    ),
}


@pytest.mark.parametrize("kind", OPTIMIZERS)
@pytest.mark.parametrize("name", FRAGILE)
@pytest.mark.parametrize("step_size", [None, fw.DecreasingStep()])
def test_a_point_without_a_value_shortens_the_step(kind, name, step_size):
    manifold, constraint, cost, gradient, least = FRAGILE[name]
    factors = np.linspace(0.5, 1.5, 400)
    problem = fw.FiniteSumProblem(
        manifold,
        lambda x, i: factors[i].mean() * cost(x),
        400,
        backend=function.numpy,
        euclidean_gradient=lambda x, i: factors[i].mean() * gradient(x),
    )
    result = quiet(kind, constraint, step_size=step_size).run(problem)
    tolerance = 1e-9 if kind is fw.CorrectiveFrankWolfe else 1e-2 if step_size else 1e-5
    assert result.cost == pytest.approx(least, abs=tolerance)


@pytest.mark.parametrize("kind", STOCHASTIC)
def test_a_term_that_the_batch_left_out_may_be_undefined(kind):
    walls = np.linspace(1, 9, 3000)
    problem = fw.FiniteSumProblem(
        Euclidean(1),
        lambda x, i: -np.log(walls[i] - x).mean() - x[0] / 2,
        3000,
        backend=function.numpy,
        euclidean_gradient=lambda x, i: np.mean(1 / (walls[i] - x)) - np.full(1, 0.5),
    )
    best = scipy.optimize.brentq(lambda x: np.mean(1 / (walls - x)) - 0.5, 0, 1 - 1e-9)
    result = quiet(kind, fw.Box(-5, 5)).run(problem)
    assert result.cost == pytest.approx(problem.cost(np.array([best])), rel=1e-3)


@pytest.mark.parametrize("kind", OPTIMIZERS)
@pytest.mark.parametrize("which", ["cost", "gradient"])
def test_a_function_with_a_value_only_at_the_start_is_named(kind, which):
    def spoil(name, x):
        return np.nan if name == which and x.any() else 1.0

    problem = fw.FiniteSumProblem(
        Euclidean(2),
        lambda x, i: spoil("cost", x) * np.sum((x - 0.5) ** 2),
        99,
        backend=function.numpy,
        euclidean_gradient=lambda x, i: spoil("gradient", x) * 2 * (x - 0.5),
    )
    with pytest.warns(fw.ConvergenceWarning, match=f"the {which} .*NaN"):
        result = quiet(kind, fw.Box(-1, 1)).run(problem)
    assert (result.status, result.cost) == ("failed", 0.5)


def test_an_error_that_is_not_numerical_is_the_users_to_see():
    problem = plain_problem(
        Euclidean(2), lambda x: {}["typo"] if x.any() else 1.0, lambda x: x + 1
    )
    with pytest.raises(KeyError, match="typo"):
        quiet(fw.CorrectiveFrankWolfe, fw.Box(-1, 1)).run(problem)


@pytest.mark.parametrize("kind", STOCHASTIC[1:])
@pytest.mark.parametrize("make", [logistic, poisson])
@pytest.mark.parametrize("order", [2, np.inf])
@pytest.mark.parametrize(("width", "seed"), [(1, 0), (1, 3), (4, 1), (20, 2), (100, 3)])
def test_defaults_are_safe_on_wide_sets(kind, make, order, width, seed):
    problem = make(2000, 20, seed)
    free = scipy.optimize.minimize(
        problem.cost, np.zeros(20), jac=problem.euclidean_gradient
    )
    ball = fw.NormBall(width * np.linalg.norm(free.x, order), order)
    result = quiet(kind, ball, rng=seed, log_verbosity=1).run(problem)
    log = result.log["iterations"]
    assert result.cost - free.fun <= 0.01 * abs(free.fun)
    assert result.cost <= np.array(log["cost"])[log["exact"]].min() + 1e-12


@pytest.mark.parametrize("kind", STOCHASTIC[1:])
@pytest.mark.parametrize("iterations", [2, 15, 30])
def test_no_point_is_returned_that_is_worse_than_a_known_one(kind, iterations):
    problem = poisson(2000, 20, 0)
    start = (
        quiet(fw.CorrectiveFrankWolfe, min_relative_gap=0.1)
        .run(problem, np.zeros(20))
        .point
    )
    for seed in range(10):
        options = {"batch_size": 1, "max_iterations": iterations, "rng": seed}
        assert quiet(kind, fw.Box(-5, 5), **options).run(
            problem, start
        ).cost <= problem.cost(start)


@pytest.mark.parametrize("constraint", [fw.NormBall(50), None], ids=str)
def test_damped_steps_do_not_dwindle_to_nothing(constraint):
    options = {"batch_size": 64, "max_iterations": 300, "log_verbosity": 1}
    result = quiet(fw.StochasticFrankWolfe, constraint, **options).run(poisson(5000, 5, 0))
    moves = np.linalg.norm(np.diff(result.log["iterations"]["point"], axis=0), axis=1)
    assert np.median(moves[200:]) > 1e-4


@pytest.mark.parametrize("rule", [fw.DecreasingStep(), fw.ShortStep(1.0)])
def test_a_pairwise_step_to_a_vertex_with_no_value_is_shortened(rule):
    weights = np.array([1.0, 2, 3, 10])
    problem = plain_problem(
        Euclidean(4), lambda x: -weights @ np.log(x), lambda x: -weights / x
    )
    optimizer = quiet(fw.FrankWolfe, fw.Simplex(), pairwise=True, step_size=rule)
    assert optimizer.run(problem).cost <= problem.cost(np.full(4, 0.25))


@pytest.mark.parametrize("kind", [fw.FrankWolfe, fw.CorrectiveFrankWolfe])
def test_a_budget_below_one_pass_is_exceeded_by_that_pass_alone(kind):
    problem = centroid_problem(np.random.default_rng(0).normal(size=(3000, 6)))
    result = quiet(kind, fw.Box(-2, 2), max_gradient_evaluations=2999).run(problem)
    assert (result.status, result.gradient_evaluations) == (
        "max_gradient_evaluations",
        3000,
    )
