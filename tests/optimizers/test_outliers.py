"""Least squares with a few rows far larger than the rest, which most batches miss."""

import autograd.numpy as anp
import numpy as np
import pytest
from helpers import STOCHASTIC, covariances, quiet
from pymanopt import function, manifolds

import pymanopt_fw as fw

SPACE, START = manifolds.Euclidean(10), np.zeros(10)
KINDS = [(3, 1e3), (1, 1e4), (30, 100)]
FUNCTIONS = {
    "cost": lambda x, design, data: np.mean((design @ x - data) ** 2),
    "euclidean_gradient": lambda x, design, data: (
        2 * (design @ x - data) @ design / len(data)
    ),
}


def regression(count, factor, seed, fits=True, constraint=None):
    """Return the problem, and the share of the start's excess cost that a cost leaves.

    Unless it `fits`, the large rows have ordinary data, and so pull against the rest.
    """
    rng = np.random.default_rng(seed)
    plain, truth = rng.normal(size=(30_000, 10)), rng.normal(size=10)
    design = plain.copy()
    design[rng.choice(30_000, count)] *= factor
    data = (design if fits else plain) @ truth + rng.normal(size=30_000)
    problem = fw.FiniteSumProblem.from_arrays(
        SPACE,
        FUNCTIONS["cost"],
        design,
        data,
        backend=function.numpy,
        euclidean_gradient=FUNCTIONS["euclidean_gradient"],
        constraint=constraint,
    )
    least = problem.cost(np.linalg.lstsq(design, data)[0])
    return problem, lambda cost: (cost - least) / (np.mean(data**2) - least)


@pytest.mark.parametrize("fits", [True, False])
@pytest.mark.parametrize(("count", "factor"), KINDS)
@pytest.mark.parametrize("kind", STOCHASTIC[1:])
def test_variance_reduction_removes_the_excess(kind, count, factor, fits):
    problem, left = regression(count, factor, 0, fits)
    result = quiet(kind).run(problem, START)
    assert left(result.cost) < 1e-4
    assert count == 30 or "went on with full gradients" in result.stopping_criterion


def test_on_a_bounded_set_full_gradients_take_frank_wolfe_steps():
    problem, left = regression(3, 1e3, 0, constraint=fw.NormBall(20, 1))
    optimizer = quiet(fw.VarianceReducedFrankWolfe, pairwise=True, max_iterations=500)
    assert left(optimizer.run(problem, START).cost) < 1e-2


def test_a_users_own_epochs_are_kept():
    problem, left = regression(1, 1e4, 0)
    optimizer = quiet(
        fw.SpiderFrankWolfe, epoch_length=20, max_iterations=200, log_verbosity=1
    )
    result = optimizer.run(problem, START)
    assert sum(result.log["iterations"]["exact"]) == 10
    assert left(result.cost) == pytest.approx(1)
    assert "No point was found to be better than the start" in result.stopping_criterion


@pytest.mark.parametrize("seed", range(3))
def test_srfw_steps_short_on_a_batch_with_an_outlier(seed):
    problem, left = regression(3, 1e3, seed)
    assert left(quiet(fw.StochasticFrankWolfe).run(problem, START).cost) < 1e-3


@pytest.mark.parametrize(
    "limit", [{}, {"max_iterations": 30}, {"max_gradient_evaluations": 30_000}]
)
def test_srfw_returns_a_start_that_is_better(limit):
    problem, _ = regression(1, 1e4, 0, fits=False)
    result = quiet(fw.StochasticFrankWolfe, **limit).run(problem, START)
    assert result.cost == problem.cost(result.point) <= problem.cost(START)


def test_noise_does_not_spoil_a_good_start():
    matrices = covariances(20_000, 2)
    problem, mean = fw.karcher_mean_problem(matrices), fw.karcher_mean(matrices)
    result = quiet(fw.StochasticFrankWolfe, max_iterations=120).run(problem, mean)
    assert result.cost <= problem.cost(mean)


@pytest.mark.parametrize("factor", [30, 1e4])
def test_the_corrective_method_returns_from_a_sample_that_misled(factor):
    problem, _ = regression(2, factor, 0, fits=False)
    start = quiet(fw.CorrectiveFrankWolfe).run(problem, START).point
    result = quiet(fw.CorrectiveFrankWolfe, max_iterations=2).run(problem, start)
    assert result.cost <= problem.cost(start)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", [fw.FrankWolfe, fw.CorrectiveFrankWolfe])
def test_a_sample_without_the_outliers_confirms_no_stop(kind, seed):
    problem, left = regression(2, 1e7, seed, fits=False)
    result = quiet(kind, max_iterations=60).run(problem, START)
    assert not result.converged or left(result.cost) < 1e-5


def stream(chance, factor):
    def sample(rng, size):
        design = rng.normal(size=(size, 10))
        design *= np.where(rng.random((size, 1)) < chance, factor, 1)
        return design, design.sum(axis=1) + rng.normal(size=size)

    functions = {name: lambda x, batch, f=f: f(x, *batch) for name, f in FUNCTIONS.items()}
    return fw.StochasticProblem(SPACE, sample=sample, backend=function.numpy, **functions)


@pytest.mark.parametrize(("chance", "factor"), [(1e-4, 1e3), (1e-2, 30)])
@pytest.mark.parametrize("kind", [fw.StochasticFrankWolfe, fw.SpiderFrankWolfe])
def test_a_run_on_an_expectation_backs_off(kind, chance, factor):
    result = quiet(kind, max_iterations=400).run(stream(chance, factor), START)
    assert np.mean((result.point - 1) ** 2) < 0.02


@pytest.mark.parametrize(
    "limit", [{"max_iterations": 9}, {"max_gradient_evaluations": 999}]
)
@pytest.mark.parametrize("kind", [fw.StochasticFrankWolfe, fw.SpiderFrankWolfe])
def test_steps_that_cannot_back_off_end_in_a_warning(kind, limit):
    optimizer = quiet(kind, step_size=fw.ShortStep(0.5), **limit)
    with pytest.warns(fw.ConvergenceWarning, match="diverged"):
        result = optimizer.run(stream(0, 1), START)
    assert np.mean((result.point - 1) ** 2) > 2


def test_spider_recovers_from_an_epoch_that_overflows():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(20_000, 10))
    counts = rng.poisson(np.exp(design.sum(axis=1) / 2))
    problem = fw.FiniteSumProblem.from_arrays(
        SPACE, lambda x, A, y: anp.mean(anp.exp(A @ x) - y * (A @ x)), design, counts
    )
    for seed in range(4):
        optimizer = quiet(
            fw.SpiderFrankWolfe, epoch_length=28, max_iterations=300, rng=seed
        )
        assert optimizer.run(problem, START).point == pytest.approx(
            np.full(10, 0.5), abs=0.1
        )
