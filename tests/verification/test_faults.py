"""A run that cannot converge says so, and says why."""

import autograd.numpy as anp
import numpy as np
import pytest
from helpers import autograd_problem, plain_problem, quiet
from pymanopt.manifolds import Euclidean, Product, SymmetricPositiveDefinite

import pymanopt_fw as fw

both = pytest.mark.parametrize("kind", [fw.FrankWolfe, fw.CorrectiveFrankWolfe])


def _regression(seed, size, rows=120):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(rows, size)), rng.normal(size=rows)


@pytest.mark.parametrize("constraint", [None, fw.Box(-5, 5)], ids=str)
@pytest.mark.parametrize("loss", [anp.max, anp.sum])
@pytest.mark.parametrize(("seed", "size"), [(1, 20), (1, 5), (2, 2), (16, 5)])
def test_a_kink_is_named(seed, size, loss, constraint):
    design, data = _regression(seed, size)
    problem = autograd_problem(Euclidean(size), lambda w: loss(anp.abs(design @ w - data)))
    result = quiet(fw.CorrectiveFrankWolfe, constraint, max_iterations=5000).run(problem)
    assert result.status == "stalled"
    assert "kink" in result.stopping_criterion


@pytest.mark.parametrize("seed", range(3))
def test_the_pole_of_an_entropys_slope_is_no_kink(seed):
    slopes = 30 * np.random.default_rng(seed).normal(size=20)
    problem = autograd_problem(Euclidean(20), lambda x: x @ (slopes + anp.log(x)))
    result = quiet(fw.CorrectiveFrankWolfe, fw.Simplex()).run(problem)
    assert result.converged
    assert result.cost == pytest.approx(-np.logaddexp.reduce(-slopes))


def _mini_batches():
    (design, data), rng = _regression(0, 5, 1000), np.random.default_rng(1)
    data = data + design.sum(axis=1)

    def cost(w):
        rows = rng.integers(len(data), size=32)
        return anp.mean((design[rows] @ w - data[rows]) ** 2)

    return autograd_problem(Euclidean(5), cost)


@both
@pytest.mark.parametrize("constraint", [None, fw.Box(0, 0.01), fw.Simplex()], ids=str)
def test_a_random_cost_is_named(kind, constraint):
    result = quiet(kind, constraint).run(_mini_batches())
    assert (result.status, result.certified) == ("stalled", False)
    assert "random" in result.stopping_criterion
    assert "StochasticProblem" in result.stopping_criterion


@pytest.mark.parametrize("iterations", [0, 3])
def test_a_random_cost_is_not_certified_at_a_limit(iterations):
    optimizer = quiet(fw.FrankWolfe, fw.Simplex(), step_size=0.1, max_iterations=iterations)
    result = optimizer.run(_mini_batches())
    assert not result.certified
    assert "random" in result.stopping_criterion


def test_a_random_cost_under_a_constraint_that_is_a_function():
    limit = fw.NonlinearConstraint(lambda w: w @ w, upper=1)
    inner = fw.CorrectiveFrankWolfe(fw.Box(-2, 2))
    result = fw.AugmentedLagrangian([limit], inner, verbosity=0).run(_mini_batches())
    assert (result.status, result.certified) == ("stalled", False)
    assert "random" in result.stopping_criterion


def test_sums_in_no_fixed_order_are_not_random():
    (design, data), rng = _regression(0, 5), np.random.default_rng(0)

    def cost(w):
        rows = rng.permutation(len(data))
        return anp.sum((design[rows] @ w - data[rows]) ** 2)

    result = quiet(fw.CorrectiveFrankWolfe, fw.Box(-1e9, 1e9)).run(
        autograd_problem(Euclidean(5), cost)
    )
    assert (result.converged, result.certified) == (True, True)


MISTAKES = {
    "sign": lambda gradient, w: -gradient,
    "one sign": lambda gradient, w: gradient * np.where(np.arange(len(w)), 1, -1),
    "a term left out": lambda gradient, w: gradient - 10 * w,
    "a mean for a sum": lambda gradient, w: gradient / 60,
}


@pytest.mark.parametrize("name", MISTAKES)
@pytest.mark.parametrize("constraint", [None, fw.Box(-1, 1), fw.Box(0, 1)], ids=str)
@pytest.mark.parametrize(("seed", "size"), [(2, 40), (9, 3), (10, 10)])
def test_a_wrong_gradient_converges_only_to_the_right_point(name, constraint, seed, size):
    design, data = _regression(seed, size, 60)

    def run(change):
        problem = plain_problem(
            Euclidean(size),
            lambda w: np.sum((design @ w - data) ** 2) + 5 * w @ w,
            lambda w: change(2 * (design @ w - data) @ design + 10 * w, w),
        )
        return quiet(fw.CorrectiveFrankWolfe, constraint, max_iterations=200).run(problem)

    right, wrong = run(lambda gradient, w: gradient), run(MISTAKES[name])
    assert not wrong.converged or wrong.cost == pytest.approx(right.cost)
    assert wrong.converged or name != "a mean for a sum"
    assert "failed with" not in wrong.stopping_criterion


def _gaussian(draws):
    size = draws.shape[1]

    def cost(mean, covariance):
        whitened = anp.linalg.solve(covariance, (draws - mean).T)
        spread = anp.sum((draws - mean).T * whitened) / len(draws)
        return anp.linalg.slogdet(covariance)[1] + spread

    manifold = Product([Euclidean(size), SymmetricPositiveDefinite(size)])
    return autograd_problem(manifold, cost), [np.zeros(size), np.eye(size)]


@both
@pytest.mark.parametrize("offset", [1e4, 1e6, 1e9])
@pytest.mark.parametrize("seed", [1, 2])
def test_a_distant_minimum_is_not_called_unbounded(kind, offset, seed):
    draws = np.random.default_rng(seed).normal(offset, 1, (50, 2 + seed))
    result = quiet(kind, max_iterations=150).run(*_gaussian(draws))
    least = np.linalg.slogdet(np.cov(draws.T, bias=True))[1] + draws.shape[1]
    assert result.status in ("stalled", "max_iterations") or result.cost == pytest.approx(
        least
    )


def test_steps_that_diverge_show_no_unbounded_cost():
    problem = autograd_problem(Euclidean(2), lambda x: 1 + x @ x)
    result = quiet(fw.FrankWolfe, step_size=fw.ShortStep(0.01)).run(problem, np.ones(2))
    assert result.status == "stalled"


@pytest.mark.parametrize(
    "optimizer",
    [
        quiet(fw.FrankWolfe, fw.Box(-5, 5)),
        quiet(fw.CorrectiveFrankWolfe),
        fw.AugmentedLagrangian([fw.NonlinearConstraint(anp.sum, upper=5)], verbosity=0),
    ],
    ids=str,
)
def test_an_error_that_ends_a_run_is_quoted(optimizer):
    def cost(x):
        if x[0] > 1:
            raise ValueError("a bug in one branch")
        return np.sum((x - 3) ** 2)

    result = optimizer.run(
        plain_problem(Euclidean(2), cost, lambda x: 2 * (x - 3)), np.zeros(2)
    )
    assert not result.converged
    assert "ValueError('a bug in one branch')" in result.stopping_criterion
    assert "rounding" not in result.stopping_criterion
