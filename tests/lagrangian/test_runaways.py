"""Problems whose subproblems are unbounded, or least far from the constraints."""

import autograd.numpy as anp
import numpy as np
import pytest
from helpers import OPTIMIZERS, autograd_problem, quiet
from limits import CIRCLE, TOTAL, Limit, solve
from pymanopt import manifolds

import pymanopt_fw as fw


@pytest.mark.parametrize(
    ("links", "least"), [(40, -1.8157027), (50, -1.8158588), (80, -1.8160279)]
)
def test_a_hanging_chain(links, least):
    def squares(v):
        x, y = (
            anp.concatenate([[0], v[: links - 1], [2]]),
            anp.concatenate([[0], v[links - 1 :], [0]]),
        )
        return anp.diff(x) ** 2 + anp.diff(y) ** 2

    def height(v):
        return 3 / links * v[links - 1 :].sum()

    t, limits = (
        np.arange(1, links) / links,
        [Limit(squares, (3 / links) ** 2, (3 / links) ** 2)],
    )
    result = solve(height, limits, np.r_[2 * t, -3 * t * (1 - t)], tol=1e-7)
    again = solve(height, limits, result.point, tol=1e-7)
    assert (result.status, again.status) == ("converged", "converged")
    assert [result.cost, again.cost] == pytest.approx([least, least], rel=3e-7)


def volume(size, **options):
    inner, ball = fw.CorrectiveFrankWolfe(fw.Box(0, 4)), Limit(lambda x: x @ x, upper=1)
    return solve(
        lambda x: -anp.prod(x), [ball], np.full(size, (3 * size) ** -0.5), inner, **options
    )


@pytest.mark.parametrize("size", [19, 30])
def test_a_product_that_outgrows_any_quadratic(size):
    result = volume(size)
    assert result.converged
    assert result.cost * size ** (size / 2) == pytest.approx(-1)
    assert result.gradient_evaluations < 100


@pytest.mark.parametrize("start", [1, 4])
def test_minus_infinity_outside_the_constraint_is_not_unboundedness(start):
    inner = fw.CorrectiveFrankWolfe(fw.Box(0, np.inf))
    result = solve(lambda x: anp.log(x[0]), [Limit(lambda x: x, lower=0.5)], [start], inner)
    assert result.converged
    assert result.point == pytest.approx(0.5)


@pytest.mark.parametrize("iterations", range(1, 30, 2))
def test_a_run_that_has_seen_a_feasible_point_returns_one(iterations):
    result = volume(19, max_iterations=iterations)
    assert result.point @ result.point <= 1 + 1e-7
    assert result.cost == -np.prod(result.point) <= -(57**-9.5) * (1 - 1e-12)


def test_an_unfinished_run_is_brought_back_to_its_equation():
    start = 2**0.5 * np.array([np.cos(0.3), np.sin(0.3)])
    result = solve(TOTAL, [CIRCLE], start, max_iterations=12)
    assert "missed the constraints" in result.stopping_criterion
    assert result.point @ result.point == pytest.approx(2, rel=1e-8)
    assert result.cost == pytest.approx(-2, rel=1e-2)
    states = []
    solve(TOTAL, [CIRCLE], result, callback=states.append)
    assert states[0].violation > 1e-6  # it goes on from its last iterate


@pytest.mark.parametrize(
    ("cost", "bound", "start"),
    [
        (lambda x: anp.log(x[0]), 1, [2]),
        (lambda x: anp.log(x).sum(), 1, [50, 3, 7]),
        (lambda x: anp.log(x[0] - 100), 101, [150]),
        (lambda x: -1 / x[0], 1, [30]),
    ],
)
def test_a_pole_beyond_the_constraint(cost, bound, start):
    result = solve(cost, [Limit(lambda x: x, lower=bound)], start)
    assert result.converged
    assert result.point == pytest.approx(bound)
    assert result.gradient_evaluations < 400


def test_a_root_above_two_cubics():
    limit = Limit(lambda v: [v[1] - (3 * v[0]) ** 3, v[1] - (2 - v[0]) ** 3], lower=0)
    result = solve(lambda v: anp.sqrt(v[1]), [limit], [1.5, 7])
    assert result.converged
    assert result.point == pytest.approx([0.5, 3.375])
    assert result.gradient_evaluations < 400


@pytest.mark.parametrize("size", [4, 10])
@pytest.mark.parametrize("exponents", [(-16, 0), (-12, 0), (-6, 6), (0, 10)])
def test_a_budget_at_very_unlike_prices(exponents, size):
    prices = np.logspace(*exponents, size)
    problem = autograd_problem(manifolds.Euclidean(size), lambda a: -anp.log(a).sum())
    inner = fw.CorrectiveFrankWolfe(fw.Box(0, np.inf))
    result = solve(problem, [Limit(lambda a: prices @ a, 1, 1)], None, inner)
    assert result.converged
    assert result.point * prices == pytest.approx(1 / size, rel=1e-4)


def norm_from_centre(x):
    return anp.sqrt(anp.sum((x - 0.25) ** 2))


def test_a_default_start_where_a_constraint_has_no_gradient_is_replaced():
    problem = autograd_problem(manifolds.Euclidean(4), lambda x: -x[0])
    limits, inner = (
        [Limit(norm_from_centre, upper=0.1)],
        fw.CorrectiveFrankWolfe(fw.Simplex()),
    )
    assert solve(problem, limits, None, inner).cost == pytest.approx(
        -0.25 - 0.1 * 0.75**0.5
    )
    with pytest.raises(ValueError, match="another initial_point"):
        solve(problem, limits, np.full(4, 0.25), inner)


@pytest.mark.parametrize("kind", OPTIMIZERS)
def test_every_optimizer_replaces_a_default_start_that_has_no_gradient(kind):
    problem = fw.FiniteSumProblem(
        manifolds.Euclidean(4), lambda x, _: norm_from_centre(x) - 9 * x[0], 50
    )
    assert quiet(kind, fw.Simplex()).run(problem).point == pytest.approx(
        [1, 0, 0, 0], abs=1e-3
    )
