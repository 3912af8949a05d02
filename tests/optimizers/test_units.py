"""Variables in raw units, starts beside a saddle, and minima of zero at the origin."""

import autograd.numpy as anp
import numpy as np
import pytest
import scipy.optimize
from helpers import autograd_problem, least_squares, plain_problem, quiet
from pymanopt import function
from pymanopt.manifolds import Euclidean, Positive, Product

import pymanopt_fw as fw

both = pytest.mark.parametrize("kind", [fw.FrankWolfe, fw.CorrectiveFrankWolfe])
DAYS = np.arange(365.0)
READINGS = 10 + DAYS / 100 + 0.1 * np.sin(DAYS)
TIMES = {
    "seconds, daily": 1.7e9 + 86400 * DAYS,
    "seconds": 1.7e9 + DAYS,
    "milliseconds": 1.7e12 + 8.64e7 * DAYS,
    "yyyymmdd": np.char.replace(
        np.arange("2023", "2024", dtype="datetime64[D]").astype(str), "-", ""
    ).astype(float),
}


def _check(kind, result, least):
    """Plain steps may fail to arrive, but must then say so."""
    assert result.converged or kind is fw.FrankWolfe
    assert not result.converged or result.cost == pytest.approx(least, rel=2e-6, abs=1e-20)


def _least_cost_of_line(times):
    return np.polynomial.Polynomial.fit(times, READINGS, 1, full=True)[1][0][0]


@both
@pytest.mark.parametrize("name", TIMES)
@pytest.mark.parametrize(
    "constraint", [None, fw.Box([-np.inf, 0], np.inf), fw.NormBall(1e9)], ids=str
)
def test_a_line_through_dates(kind, name, constraint):
    problem = least_squares(np.column_stack([np.ones(365), TIMES[name]]), READINGS)
    result = quiet(kind, constraint).run(problem, np.zeros(2))
    _check(kind, result, _least_cost_of_line(TIMES[name]))


def test_a_line_through_dates_as_a_large_sum():
    rows = np.tile(np.column_stack([np.ones(365), TIMES["yyyymmdd"], -READINGS]), (60, 1))
    problem = fw.FiniteSumProblem(
        Euclidean(2),
        lambda x, i: np.mean((rows[i] @ [*x, 1]) ** 2),
        len(rows),
        backend=function.numpy,
        euclidean_gradient=lambda x, i: 2 * (rows[i] @ [*x, 1]) @ rows[i, :2] / len(i),
    )
    result = quiet(fw.CorrectiveFrankWolfe).run(problem, np.zeros(2))
    _check(fw.CorrectiveFrankWolfe, result, _least_cost_of_line(TIMES["yyyymmdd"]) / 365)


def _raw_regression(seed):
    """Return a design in raw units, the same in standard ones, and a response."""
    rng = np.random.default_rng(seed)
    count = rng.choice([1, 2, 3, 5, 8, 15])
    standard, units = rng.normal(size=(200, count)), 10 ** rng.uniform(-6, 6, count)
    offsets = 10 ** rng.uniform(-1, 6, count) * (rng.random(count) < 0.5)
    data = standard @ rng.normal(size=count) + rng.normal(size=200) * 10 ** rng.uniform(
        -2, 0
    )
    data = (data + rng.normal() * 10 ** rng.uniform(0, 3)) * 10 ** rng.uniform(-6, 6)
    raw = (standard + offsets) * units
    return *(np.column_stack([np.ones(200), each]) for each in (raw, standard)), data


@both
@pytest.mark.parametrize("floor", [-np.inf, 0])
@pytest.mark.parametrize("seed", [*range(12), 61, 66, 221, 234, 279])
def test_regressions_in_raw_units(kind, floor, seed):
    raw, standard, data = _raw_regression(seed)
    lower = np.where(np.arange(raw.shape[1]), floor, -np.inf)
    least = 2 * scipy.optimize.lsq_linear(standard, data, (lower, np.inf), "bvls").cost
    iterations = 200 if kind is fw.FrankWolfe else 1000
    optimizer = quiet(kind, fw.Box(lower, np.inf), max_iterations=iterations)
    _check(kind, optimizer.run(least_squares(raw, data), np.zeros(len(lower))), least)


@pytest.mark.parametrize("seed", range(12))
def test_raw_units_beside_a_factor_whose_set_binds(seed):
    raw, standard, data = _raw_regression(seed)
    fit, target = least_squares(raw, data / data.std()), np.array([0.9, 0.5, -0.3])
    problem = plain_problem(
        Product([fit.manifold, Euclidean(3)]),
        lambda x, y: fit.cost(x) + np.sum((y - target) ** 2),
        lambda x, y: [fit.euclidean_gradient(x), 2 * (y - target)],
    )
    optimizer = quiet(fw.CorrectiveFrankWolfe, fw.ProductSet([None, fw.Simplex()]))
    result = optimizer.run(problem, [np.zeros(raw.shape[1]), np.full(3, 1 / 3)])
    _check(
        fw.CorrectiveFrankWolfe,
        result,
        np.linalg.lstsq(standard, data / data.std())[1][0] + 0.17,
    )


@both
@pytest.mark.parametrize("form", ["logarithm", "positive"])
def test_a_likelihood_far_from_its_start(kind, form):
    draws = np.random.default_rng(0).normal(1e7, 1e6, 200)

    def cost(mean, deviation):
        return anp.sum(anp.log(deviation) + ((draws - mean) / deviation) ** 2 / 2)

    problem = autograd_problem(Euclidean(2), lambda x: cost(x[0], anp.exp(x[1])))
    start = np.zeros(2)
    if form == "positive":
        problem = autograd_problem(Product([Euclidean(1), Positive(1, 1)]), cost)
        start = [np.zeros(1), np.ones((1, 1))]
    result = quiet(kind, max_iterations=200).run(problem, start)
    _check(kind, result, cost(draws.mean(), draws.std()))


@both
@pytest.mark.parametrize("size", [1e-5, 1e-12])
@pytest.mark.parametrize("seed", range(10))
def test_a_small_start_beside_a_saddle(kind, size, seed):
    rng = np.random.default_rng(seed)
    target = rng.normal(size=(8, 2)) @ rng.normal(size=(2, 6))
    problem = plain_problem(
        Product([Euclidean(8, 2), Euclidean(6, 2)]),
        lambda u, v: np.sum((u @ v.T - target) ** 2),
        lambda u, v: [2 * (u @ v.T - target) @ v, 2 * (u @ v.T - target).T @ u],
    )
    start = [size * rng.normal(size=(rows, 2)) for rows in (8, 6)]
    _check(kind, quiet(kind, max_iterations=200).run(problem, start), 0)


def test_a_valley_in_unlike_units():
    problem = autograd_problem(
        Euclidean(2), lambda x: (1e7 * x[0] - x[1] ** 2) ** 2 + (x[1] - 3) ** 2 / 1e4
    )
    result = quiet(fw.CorrectiveFrankWolfe).run(problem, np.array([0.0, 1]))
    assert result.converged
    assert result.point == pytest.approx([9e-7, 3])


@pytest.mark.parametrize("spread", [1e3, 1e8])
def test_nonnegative_least_squares_with_scaled_columns(spread):
    rng = np.random.default_rng(0)
    design, data = rng.normal(size=(600, 300)), rng.normal(size=600)
    problem = least_squares(design * np.geomspace(1, spread, 300), data)
    result = quiet(fw.CorrectiveFrankWolfe, fw.NonnegativeOrthant()).run(problem)
    assert result.converged
    assert result.cost == pytest.approx(
        scipy.optimize.nnls(design, data)[1] ** 2, rel=1e-10
    )
    assert result.gradient_evaluations < 400


def test_variables_that_share_their_units_are_not_rescaled():
    """Conjugate gradients would take 200 steps; a scaling from noise takes over 1,000."""
    differences = np.eye(201, 200) - np.eye(201, 200, -1)
    problem = least_squares(differences, np.linspace(-0.9, 1.1, 201))
    result = quiet(fw.CorrectiveFrankWolfe).run(problem, np.zeros(200))
    assert result.cost == pytest.approx(2.01)
    assert result.gradient_evaluations < 600


AT_THE_ORIGIN = {
    "no gradient there": lambda x: anp.linalg.norm(x) ** 2,
    "flat": lambda x: (x[0] * x[1]) ** 2 + (x[0] - x[1] ** 2) ** 4,
    "cancelling": lambda x: anp.sum(np.array([1, 3]) * (1 - anp.cos(x))),
}


@pytest.mark.parametrize("name", AT_THE_ORIGIN)
@pytest.mark.parametrize("constraint", [None, fw.Box(0, np.inf), fw.NormBall(3)], ids=str)
def test_a_minimum_of_zero_at_the_origin(name, constraint):
    problem = autograd_problem(Euclidean(2), AT_THE_ORIGIN[name])
    result = quiet(fw.CorrectiveFrankWolfe, constraint).run(problem, np.array([1.0, 2]))
    assert result.converged
    assert result.cost < 1e-25
    assert result.gradient_evaluations < 200


@both
@pytest.mark.parametrize("distance", [1e4, 1e9])
def test_a_cost_of_zero_at_the_origin_need_not_be_least(kind, distance):
    problem = autograd_problem(Euclidean(2), lambda x: anp.sum(x**4 - x**2))
    result = quiet(kind).run(problem, distance * np.array([1.0, 2]))
    assert result.cost == pytest.approx(-0.5)


@both
@pytest.mark.parametrize("seed", [81, 94, 97, 112, 114, 138])
def test_variables_that_the_cost_ignores_pin_no_others(kind, seed):
    """Each equation has a slack variable of its own, so it constrains nothing."""
    raw, standard, data = _raw_regression(seed)
    size = raw.shape[1]
    rows = np.hstack([np.random.default_rng(seed).normal(size=(2, size)), np.eye(2)])
    problem = least_squares(np.hstack([raw, np.zeros((len(raw), 2))]), data)
    iterations = 15 if kind is fw.FrankWolfe else 1000
    optimizer = quiet(kind, fw.Polytope(A_eq=rows, b_eq=[0, 0]), max_iterations=iterations)
    least = np.linalg.lstsq(standard, data)[1][0]
    _check(kind, optimizer.run(problem, np.zeros(size + 2)), least)


@pytest.mark.parametrize("seed", [13, 29, 64, 86])
def test_a_wide_ball_that_a_step_overshoots(seed):
    raw, standard, data = _raw_regression(seed)
    weights, (least,) = np.linalg.lstsq(standard, data)[:2]
    solution = np.linalg.lstsq(raw / abs(raw).max(0), standard @ weights)[0] / abs(raw).max(
        0
    )
    optimizer = quiet(fw.CorrectiveFrankWolfe, fw.NormBall(10 * abs(solution).max()))
    result = optimizer.run(least_squares(raw, data), np.zeros(len(solution)))
    _check(fw.CorrectiveFrankWolfe, result, least)
    assert result.gradient_evaluations < 400


@pytest.mark.parametrize("seed", [0, 4, 5, 9, 12, 13, 15, 26])
def test_scales_that_are_too_uneven_to_project_in(seed):
    """The rows tie together variables whose units differ by up to 1e12."""
    rng = np.random.default_rng(seed)
    size = rng.integers(4, 14)
    units = 10 ** rng.uniform(-6, 6, size)
    design, data = rng.normal(size=(2 * size, size)) * units, 3 * rng.normal(size=2 * size)
    rows, equation = rng.normal(size=(size, size)), rng.normal(size=(1, size))
    polytope = fw.Polytope(rows, np.full(size, 0.1), equation, [0.0], (None, None))
    optimizer = quiet(fw.CorrectiveFrankWolfe, polytope, max_iterations=200)
    result = optimizer.run(least_squares(design, data), np.zeros(size))
    assert result.converged
    assert result.cost >= np.linalg.lstsq(design / units, data)[1][0]
