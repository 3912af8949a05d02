"""What "converged", "infeasible" and the gap say is true, in any units."""

import autograd.numpy as anp
import numpy as np
import pytest
from helpers import autograd_problem, covariances
from hypothesis import given
from hypothesis import strategies as st
from limits import CIRCLE, PLANE, TOTAL, Limit, solve
from pymanopt import manifolds

import pymanopt_fw as fw


def _scaled(cost=1.0, ball=1.0, row=1.0, length=1.0):
    """Both constraints bind at (−1/2 − √⅛, −√½, 1/2 − √⅛)·length."""
    limits = [
        Limit(lambda x: ball * (x @ x), upper=1.25 * ball * length**2),
        Limit(lambda x: row * (x[0] - x[2]), -row * length),
    ]
    start = length * np.array([1, 0.3, 0])
    return solve(lambda x: cost * (2 * x[0] + x[1] - x[2]), limits, start)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.parametrize("part", ["cost", "ball", "row", "length"])
def test_units_change_neither_answer_nor_work(part, scale):
    plain, result = _scaled(), _scaled(**{part: scale})
    wanted = np.array([-0.5, 0, 0.5]) - np.array([1, 2, 1]) / 8**0.5
    assert result.converged
    np.testing.assert_allclose(result.point / (scale if part == "length" else 1), wanted)
    assert result.cost_evaluations == pytest.approx(plain.cost_evaluations, rel=0.2)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_entries_of_one_function_have_their_own_units(scale):
    scales = np.array([1, scale])
    result = solve(
        TOTAL, [Limit(lambda x: scales * x**2, upper=scales)], np.array([3, 0.5])
    )
    assert result.converged
    np.testing.assert_allclose(result.point, -1, rtol=1e-7)
    np.testing.assert_allclose(result.multipliers[0], 0.5 / scales, rtol=1e-6)


@pytest.mark.parametrize("size", [0, 1e-9, 1e-3, 1e3, 1e9])
def test_the_start_may_be_anywhere(size):
    result = solve(TOTAL, [CIRCLE], size * np.array([1, 0.3]))
    assert result.converged
    np.testing.assert_allclose(result.point, -1, rtol=1e-6)


@pytest.mark.parametrize(
    ("term", "size"), [(anp.cosh, 30), (anp.exp, 50), (lambda x: x**8, 1e4)]
)
def test_a_start_where_the_cost_is_far_steeper(term, size):
    """By symmetry, the least sum of convex terms has equal entries."""
    limits = [Limit(anp.sum, 6, 6), Limit(lambda x: x @ x, upper=10)]
    result = solve(lambda x: anp.sum(term(x)), limits, size * np.linspace(-1, 2, 6))
    assert result.converged
    np.testing.assert_allclose(result.point, 1, rtol=1e-5)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_a_constraint_with_no_slope_at_the_start_has_its_units_too(scale):
    plain, scaled = (
        solve(TOTAL, [Limit(lambda x, s=s: s * (x @ x), upper=2 * s)], np.zeros(2))
        for s in (1, scale)
    )
    np.testing.assert_allclose(scaled.point, -1, rtol=1e-6)
    assert scaled.cost_evaluations == pytest.approx(plain.cost_evaluations, rel=0.2)


@pytest.mark.parametrize(
    ("cost", "limits", "wanted"),
    [
        (lambda x: x @ x, [Limit(anp.sum, 0, 0)], 0),
        (anp.sum, [Limit(lambda x: x, 0)], 0),
        (lambda x: (x - 1) @ (x - 1), [Limit(anp.sum, upper=2.5)], 1),
        (anp.sum, 3 * [CIRCLE], -1),
        (anp.sum, [Limit(lambda x: x @ x, upper=0)], 0),
    ],
    ids=["zero", "corner", "slack", "repeated", "no multiplier exists"],
)
def test_degenerate_problems(cost, limits, wanted):
    result = solve(cost, limits, [1, 2])
    assert result.converged
    np.testing.assert_allclose(result.point, wanted, atol=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_planted_solutions_in_unlike_units(seed):
    """The cost at the solution is a thousandth of its terms, so errors show magnified."""
    rng = np.random.default_rng(seed)
    units, rows = 10 ** rng.uniform(-4, 4, 8), rng.normal(size=(10, 8))
    best, binds = rng.normal(size=8), np.arange(10) < 5
    slope = -(binds * rng.uniform(1, 10, 10)) @ rows

    def cost(x):
        return 0.01 + slope @ (move := x / units - best) + move @ move / 2

    limit = Limit(lambda x: rows @ (x / units), upper=rows @ best + ~binds)
    result = solve(cost, [limit], units)
    assert result.converged
    assert result.cost == pytest.approx(0.01, rel=1e-7)


def test_multipliers_have_the_shapes_and_signs_of_their_constraints():
    target = np.array([[3.0, -4, 0.5], [0, 2, -1.5]])
    problem = autograd_problem(
        manifolds.Euclidean(2, 3), lambda x: anp.sum((x - target) ** 2) / 2
    )
    limits = [Limit(lambda x: x, -1, 1), Limit(anp.sum, upper=10)]
    result = solve(problem, limits, target)
    np.testing.assert_allclose(result.multipliers[0], target - target.clip(-1, 1), 1e-6)
    assert [each.shape for each in result.multipliers + result.violation] == 2 * [
        (2, 3),
        (),
    ]
    assert result.multipliers[1] == result.violation[1] == 0
    assert result.cost == problem.cost(result.point)


def _check_certified_if_feasible(result):
    assert result.gap < np.inf
    assert result.certified or result.violation[0] > 1e-9
    assert not result.certified or result.violation[0] < 1e-7


@given(st.integers(0, 10**6), st.integers(1, 40))
def test_the_lower_bound_holds_wherever_the_run_stops(seed, iterations):
    """The answer is a multiple of −slope, which lies within the box."""
    slope = np.random.default_rng(seed).normal(size=4)
    result = solve(
        *(lambda x: slope @ x, [Limit(lambda x: x @ x, upper=1)], np.ones(4)),
        fw.CorrectiveFrankWolfe(fw.Box(-2, 2)),
        max_iterations=iterations,
    )
    _check_certified_if_feasible(result)
    assert result.cost - result.gap <= -np.linalg.norm(slope) * (1 - 1e-14)


@pytest.mark.parametrize("iterations", [1, 3, 8, 20])
def test_a_karcher_mean_needs_no_set_for_its_bound(iterations):
    problem = fw.karcher_mean_problem(matrices := covariances(6, 3))
    free = fw.karcher_mean(matrices)
    least = problem.cost(free / np.linalg.det(free) ** (1 / 3) * np.e)
    volume = Limit(lambda x: anp.linalg.slogdet(x)[1], 3)
    result = solve(problem, [volume], max_iterations=iterations)
    _check_certified_if_feasible(result)
    assert result.cost - result.gap <= least * (1 + 1e-14)


def test_a_run_that_shows_its_problem_to_be_nonconvex_is_not_certified():
    result = solve(
        *(lambda x: x[1] ** 2 - x[0] ** 2, [Limit(lambda x: x[0], -1, 1)], [0.5, 0.3]),
        fw.CorrectiveFrankWolfe(fw.Box(-2, 2)),
    )
    assert result.converged
    assert not result.certified
    assert "not geodesically convex" in result.stopping_criterion


def test_no_set_gives_no_bound():
    result = solve(TOTAL, [CIRCLE], np.array([3.0, 1]))
    assert (result.gap, result.certified) == (np.inf, False)
    assert "nothing bounds the error" in result.stopping_criterion


def test_no_run_converges_above_a_feasible_point_that_it_saw():
    """Hock and Schittkowski's problem 57 has a plateau on which the gradient is zero."""
    case = pytest.importorskip("cutest_problems").load("HS57")
    cutest = pytest.importorskip("cutest")
    run = cutest.record(cutest.ours, case, case.start)
    assert run.status == "converged"
    assert run.least == pytest.approx(0.02845967, rel=1e-6)


@pytest.mark.parametrize(
    ("cost", "limit"),
    [
        (lambda x: -x[0], Limit(lambda x: x[0] - x[1], 1, 1)),
        (lambda x: -x[0], Limit(lambda x: x[0] - x[1], upper=1)),
        (lambda x: -(x[0] ** 2), Limit(lambda x: x[1], 1, 1)),
    ],
)
def test_unbounded_problems(cost, limit):
    with pytest.warns(fw.ConvergenceWarning, match="unbounded"):
        assert solve(cost, [limit], [3, 1]).status == "unbounded"


def test_a_penalty_that_is_too_weak_is_raised():
    """Hock and Schittkowski's problem 40, whose cost falls faster than a penalty rises."""
    limit = Limit(
        lambda x: [x[0] ** 3 + x[1] ** 2 - 1, x[0] ** 2 * x[3] - x[2], x[3] ** 2 - x[1]],
        0,
        0,
    )
    result = solve(lambda x: -anp.prod(x), [limit], [0.8] * 4, max_iterations=200)
    assert result.converged
    assert result.cost == pytest.approx(-0.25)


def budget(x):
    return x


@pytest.mark.parametrize(
    ("limits", "constraint", "words"),
    [
        (
            [CIRCLE, Limit(budget, [-9, 5])],
            fw.Box(-2, 2),
            r"entry \[1\] of .*1\] \(budget\)",
        ),
        ([Limit(lambda x: x @ x, upper=0.2)], fw.Simplex(), "is 0.5, which is 0.3 above"),
        ([Limit(lambda x: x @ x, upper=-1)], None, "which is 1 above"),
        ([Limit(lambda x: anp.exp(x[0]), upper=-1)], None, "which is 1 above"),
        ([Limit(lambda x: 0 * x[0], 1)], None, "is 0, which is 1 below"),
        ([Limit(anp.sum, 1, 1), Limit(anp.sum, 1.0001, 2)], None, "which is 5e-05"),
        (
            [Limit(lambda x: 1e-9 * x, 1e-9), Limit(anp.sum, upper=0)],
            None,
            "at the nearest point",
        ),
    ],
)
def test_infeasible_problems(limits, constraint, words):
    problem = autograd_problem(PLANE, lambda x: x @ x + x[1])
    inner = fw.CorrectiveFrankWolfe(constraint)
    with pytest.warns(fw.ConvergenceWarning, match=words):
        result = solve(problem, limits, np.array([0.2, 0.8]), inner)
    assert (result.status, result.converged, result.certified) == (
        "infeasible",
        False,
        False,
    )
    assert result.cost == problem.cost(result.point)
    assert result.cost_evaluations < 300


def test_rounding_in_a_constraint_is_not_infeasibility():
    """No value of this function, which has eight digits, equals its bound."""
    limit = Limit(lambda x: (x @ x + 1e8) - 1e8, 2 + 3e-9, 2 + 3e-9)
    result = solve(TOTAL, [limit], np.array([1, 0.3]), tol=1e-10, max_iterations=300)
    assert result.status != "infeasible"
    assert result.cost == pytest.approx(-2)


def test_a_manifold_can_make_a_problem_infeasible():
    problem = autograd_problem(manifolds.Sphere(3), lambda x: x[1])
    with pytest.warns(fw.ConvergenceWarning, match="is 1, which is 1 below"):
        assert solve(problem, [Limit(lambda x: x[0], 2)]).status == "infeasible"


def test_a_local_minimum_of_the_violation_is_not_infeasibility():
    result = solve(lambda x: x @ x, [Limit(lambda x: x**3 - 3 * x, 3)], [-0.5])
    assert result.converged
    assert result.point == pytest.approx(np.roots([1, 0, -3, -3])[0].real)
