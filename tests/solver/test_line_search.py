"""The line search on functions of one variable, from zero."""

import numpy as np
import pytest
from parts import iterate_at

from pymanopt_fw._errors import UndefinedError
from pymanopt_fw._geometry import Curve
from pymanopt_fw._solver.line_search import Move, backtrack, line_search

RAY = Curve(np.ones(1), lambda t: np.array([t]))


def at_zero(cost, derivative):
    return iterate_at([0], lambda x: cost(x[0]), lambda x: np.array([derivative(x[0])]))


def search(cost, derivative, first=1.0, **options):
    """Return what was found, and the number of trials."""

    def path(t):
        slope = t * iterate.gradient[0]
        return Move(RAY, t, slope, lambda end: (slope, t * end.gradient[0]))

    with np.errstate(all="ignore"):  # as in a run
        iterate = at_zero(cost, derivative)
        found = line_search(iterate, path, first, **options)
    return found, iterate.objective.budget.cost_evaluations - 1


# The first two are Moré and Thuente's test functions (ACM TOMS 20, 1994).
FUNCTIONS = {
    "rational": (lambda t: -t / (t * t + 2), lambda t: (t * t - 2) / (t * t + 2) ** 2),
    "quintic": (
        lambda t: (t + 0.004) ** 5 - 2 * (t + 0.004) ** 4,
        lambda t: 5 * (t + 0.004) ** 4 - 8 * (t + 0.004) ** 3,
    ),
    "exponential": (lambda t: np.exp(t) - 3 * t, lambda t: np.exp(t) - 3),
    "barrier": (lambda t: -3 * t - np.log(1 - t), lambda t: 1 / (1 - t) - 3),
}


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("first", [1e-9, 1e-3, 1, 1e3, 1e9])
@pytest.mark.parametrize("wolfe", [0.9, 0.1])
def test_wolfes_conditions_hold_from_any_first_length(name, first, wolfe):
    cost, derivative = FUNCTIONS[name]
    found, _ = search(cost, derivative, first, wolfe=wolfe)
    assert cost(found.length) <= cost(0) + 1e-4 * found.length * derivative(0)
    assert derivative(found.length) >= wolfe * derivative(0)
    assert found.step.point == [found.length]


def test_a_good_first_step_is_taken_at_once():
    found, trials = search(lambda t: (t - 1.2) ** 2, lambda t: 2 * (t - 1.2), wolfe=0.9)
    assert (found.length, trials) == (1, 1)


@pytest.mark.parametrize("wolfe", [None, 0.9])
def test_one_interpolation_finds_the_minimum_of_a_parabola(wolfe):
    found, trials = search(
        lambda t: 3 * (t - 0.2) ** 2, lambda t: 6 * (t - 0.2), wolfe=wolfe
    )
    assert (found.length, found.curvature, trials) == pytest.approx((0.2, 6, 2))


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_the_cost_may_be_in_any_unit(unit):
    cost, derivative = FUNCTIONS["quintic"]
    wanted, trials = search(cost, derivative, 100, wolfe=0.1)
    found = search(lambda t: unit * cost(t), lambda t: unit * derivative(t), 100, wolfe=0.1)
    assert (found[0].length, found[1]) == pytest.approx((wanted.length, trials))


def test_slopes_decide_where_the_cost_is_lost_in_rounding():
    found, _ = search(lambda t: 1e20 + (t - 0.2) ** 2, lambda t: 2 * (t - 0.2), wolfe=0.9)
    assert found.length == pytest.approx(0.2)


def test_a_wrong_sign_gives_no_step():
    assert search(lambda t: 1 + t, lambda t: -1.0)[0] is None


def test_a_cost_with_no_value_anywhere_ahead_raises():
    with pytest.raises(UndefinedError, match="NaN"):
        search(lambda t: np.nan if t else 0.0, lambda t: -1.0)


def test_backtracking_never_lengthens_and_heeds_an_allowance():
    iterate = at_zero(lambda t: (t - 0.4) ** 2, lambda t: 2 * (t - 0.4))
    assert backtrack(iterate, RAY, 0.8, 0.01).length == 0.01
    assert backtrack(iterate, RAY, 0.8, 1.0).length == pytest.approx(0.4)
    assert backtrack(iterate, RAY, 0.8, 1.0, allowance=0.21).length == 1
