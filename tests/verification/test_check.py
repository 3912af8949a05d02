"""The check by itself, with no method: it is handed points, most of them wrong."""

import autograd.numpy as anp
import numpy as np
import pytest
from helpers import autograd_problem, plain_problem
from pymanopt.manifolds import Euclidean, Sphere

import pymanopt_fw as fw
from pymanopt_fw._constraints.binding import region_of
from pymanopt_fw._problems.sampled import terms_of
from pymanopt_fw._solver.decisions import Cause, Continue, Criteria, Done, Proposal, Restart
from pymanopt_fw._solver.iterate import Iterate
from pymanopt_fw._solver.objective import Budget, Objective
from pymanopt_fw._verification import numerical_check as module
from pymanopt_fw._verification.nearby import lowest_on_line
from pymanopt_fw._verification.numerical_check import NumericalCheck
from pymanopt_fw._verification.origin import Origin

PLANE = Euclidean(2)
BOWL = autograd_problem(PLANE, lambda x: 1 + anp.sum((x - 2) ** 2))
CRITERIA = Criteria(np.inf, np.inf, 0, 0, np.inf, np.inf, 0, min_relative_gap=1e-8)


def _set_up(problem, point, constraint=None):
    region = region_of(constraint, problem.manifold)
    objective = Objective(terms_of(problem, region.geometry), region, Budget())
    iterate = Iterate(objective, objective.full(np.array(point, float)))
    return NumericalCheck(objective, CRITERIA, Origin(iterate.point, False)), iterate


def examine(problem, point, constraint=None, cause=Cause.SMALL_GAP):
    check, iterate = _set_up(problem, point, constraint)
    with np.errstate(all="ignore"):
        return check.examine(iterate, Proposal(cause, "proposed"))


def objection(problem, point, constraint):
    check, iterate = _set_up(problem, point, constraint)
    return check.objection(iterate, may_evaluate=True)


@pytest.mark.parametrize(("point", "constraint"), [([2, 2], None), ([1, 1], fw.Box(0, 1))])
def test_a_minimum_is_accepted(point, constraint):
    assert examine(BOWL, point, constraint) == Done("converged", "proposed")


def test_a_point_outside_the_set_is_neither_accepted_nor_certified():
    polytope = fw.Polytope([[1, 1]], [1], bounds=(0, 9))
    assert "outside the set" in examine(BOWL, [2, 2], polytope).reason
    assert "outside the set" in objection(BOWL, [2, 2], polytope)


WRONG_POINTS = {
    "not stationary": (PLANE, lambda x: 1 + anp.sum((x - 2) ** 2), [2, 2.01], None),
    "large units": (PLANE, lambda x: 1 + x[0] ** 2 + (x[1] / 1e9 - 1) ** 2, [0, 1], None),
    "maximum": (PLANE, lambda x: -x @ x, [0, 0], fw.NormBall(1)),
    "saddle": (PLANE, lambda x: 1 + x[0] * x[1] + (x @ x) ** 2, [0, 0], None),
    "inflection": (PLANE, lambda x: 1 + (x[0] - 1) ** 3 + x[1] ** 2, [1, 0], fw.Box(-2, 2)),
    "on a sphere": (Sphere(3), lambda x: np.arange(3) @ x**2, [0, 1, 0], None),
    "on a ball": (
        Euclidean(3),
        lambda x: -np.arange(1, 4) @ x**2,
        [0, 1, 0],
        fw.NormBall(1),
    ),
    "on a face": (Euclidean(3), lambda x: 9 * x[2] - x @ x, [0.5, 0.5, 0], fw.Simplex()),
    "in a corner": (PLANE, lambda x: (x[0] * x[1] - 1) ** 2, [0, 0], fw.Box(0, np.inf)),
    "plateau": (PLANE, lambda x: x[1] ** 2 + (anp.exp(-x[0]) - 0.5) ** 2, [900, 0], None),
}


@pytest.mark.parametrize("name", WRONG_POINTS)
def test_a_wrong_point_gets_a_better_one(name):
    manifold, cost, point, constraint = WRONG_POINTS[name]
    outcome = examine(autograd_problem(manifold, cost), point, constraint)
    assert isinstance(outcome, Restart)
    assert cost(outcome.point) < cost(np.array(point, float)) - 1e-8
    assert constraint is None or constraint.contains(manifold, outcome.point)


def test_negative_curvature_across_a_bound_that_binds_is_no_saddle():
    problem = autograd_problem(PLANE, lambda x: x[1] ** 2 - x[0] ** 2)
    assert examine(problem, [1, 0], fw.Box(-1, 1)).status == "converged"
    assert "not geodesically convex" in objection(problem, [1, 0], fw.Box(-1, 1))


def test_a_line_search_finds_a_dip_between_a_level_stretch_and_a_wall():
    def cost(x):
        beyond = anp.maximum(x[0] - 0.5, 0)
        return 1 + beyond**2 * (beyond - 0.2)

    iterate = _set_up(autograd_problem(PLANE, cost), [0, 0])[1]
    assert lowest_on_line(iterate, np.array([1.0, 0]), 1e-4, 1, 1e-8).cost < 1 - 1e-8


def test_a_kink_does_not_pass_for_rounding():
    """No step down either piece's gradient lowers the cost, though (1, 1) is no minimum."""
    problem = autograd_problem(
        PLANE, lambda x: 9 + 1e9 * anp.abs(x[0] - x[1]) + (x[0] + x[1]) / 1e3
    )
    outcome = examine(problem, [1, 1 + 1e-15], cause=Cause.IDLE)
    assert "kink" in outcome.reason


def test_idle_iterates_away_from_the_minimum_go_on():
    assert isinstance(examine(BOWL, [0.5, 1], cause=Cause.IDLE), Continue)


def test_the_zero_of_a_wrong_gradient_is_refused():
    problem = plain_problem(PLANE, lambda x: 1 + x @ x, lambda x: 2 * x - 1)
    assert "gradient does not match" in examine(problem, [0.5, 0.5]).reason


def test_a_point_with_no_values_around_it_is_refused():
    problem = plain_problem(PLANE, lambda x: np.nan if x.any() else 1.0, lambda x: 0 * x)
    assert "no value around" in examine(problem, [0, 0]).reason


def test_a_fault_of_the_check_loses_no_run(monkeypatch):
    monkeypatch.setattr(module, "hidden_descent", lambda *_: 1 / 0)
    result = fw.CorrectiveFrankWolfe(verbosity=0).run(BOWL, np.zeros(2))
    assert result.status == "stalled"
    assert "ZeroDivisionError" in result.stopping_criterion
    assert result.point == pytest.approx(2)


def test_an_error_where_only_the_check_goes_loses_no_run():
    def cost(x):
        assert x.min() > 0
        return np.sum((x - 2) ** 4 + (x - 2) ** 2) + 1

    problem = plain_problem(PLANE, cost, lambda x: 4 * (x - 2) ** 3 + 2 * (x - 2))
    assert examine(problem, [2, 2], fw.Box(-99, 99)).status == "converged"
