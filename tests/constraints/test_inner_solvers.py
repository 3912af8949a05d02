"""A polytope's solvers on hard or many rows, when they give up, and against the clock."""

import time
import types

import numpy as np
import piqp
import pytest
import scipy.optimize
import scipy.sparse
import scipy.sparse.linalg
from helpers import plain_problem, quiet
from problems import linear_constraints as linear_problems
from pymanopt.manifolds import Euclidean

import pymanopt_fw as fw
from pymanopt_fw._constraints.polyhedra import gram, interior_point, kkt, polyhedron, region
from pymanopt_fw._constraints.polyhedra.quadratic import Program, QuadraticSolver
from pymanopt_fw._constraints.polyhedra.system import LinearSystem, Room
from pymanopt_fw._errors import Abort
from pymanopt_fw._runtime import deadline

both = pytest.mark.parametrize("kind", [fw.FrankWolfe, fw.CorrectiveFrankWolfe])


def distance(target):
    return plain_problem(
        Euclidean(len(target)),
        lambda x: (x - target) @ (x - target),
        lambda x: 2 * (x - target),
    )


def give_up(*arguments, **options):
    return scipy.optimize.OptimizeResult(status=4, success=False)


def test_the_nearest_convex_sequence_with_fixed_ends():
    """The answer ends in a long run of zeros, which the solvers return as noise."""
    size = 2000
    data, places = np.random.default_rng(1).normal(size=size), np.arange(size)
    bends = scipy.sparse.diags_array(
        [-1.0, 2, -1], offsets=[0, 1, 2], shape=(size - 2, size)
    )
    bounds = [(-1, None), *[(None, None)] * (size - 3), (0, 0), (0, 0)]
    polytope = fw.Polytope(bends, np.zeros(size - 2), bounds=bounds)
    result = quiet(fw.CorrectiveFrankWolfe, polytope, max_iterations=8).run(distance(data))
    assert result.converged
    # A convex sequence that ends in two zeros is a positive sum of hinges.
    hinges = np.maximum(places[1:-1] - places[:, None], 0) / size
    wanted = hinges @ scipy.optimize.nnls(hinges, data)[0]
    assert result.point == pytest.approx(wanted, abs=1e-6)


def test_ill_conditioned_banded_rows_are_not_regularized():
    bends = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[0, 1, 2], shape=(3000, 3002))
    solve = gram.gram_of(bends.tocsr(), False)(np.ones(3002), np.ones(3000, bool))
    # The bends of a parabola are constant, and nothing shorter has them.
    parabola = np.linspace(-1, 1, 3002) ** 2
    parabola -= parabola.mean()
    assert bends.T @ solve(bends @ parabola) == pytest.approx(parabola, abs=1e-2)


def test_banded_rows_may_repeat():
    chain = scipy.sparse.diags_array([1.0, -1], offsets=[0, 1], shape=(399, 400)).tocsr()
    rows = chain[np.arange(399).repeat(3)] * np.tile([1, 0.3, 7], 399)[:, None]
    data = np.random.default_rng(0).normal(np.linspace(0, 3, 400))
    polytope = fw.Polytope(rows, np.zeros(3 * 399))
    result = quiet(fw.CorrectiveFrankWolfe, polytope).run(distance(data))
    assert result.converged
    assert result.point == pytest.approx(scipy.optimize.isotonic_regression(data).x)


@both
def test_piqp_stands_in_if_highs_gives_up(kind, monkeypatch):
    triangle = fw.Polytope([[1, 2]], [2], bounds=(0, None))
    monkeypatch.setattr(scipy.optimize, "linprog", give_up)
    result = quiet(kind, triangle).run(distance(np.array([5.0, -1])))
    assert (result.converged, result.certified) == (True, True)
    assert result.point == pytest.approx([2, 0])


def test_if_both_give_up_the_users_function_is_not_blamed(monkeypatch):
    walls = np.random.default_rng(0).normal(size=(30, 5))
    polytope, problem = (
        fw.Polytope(walls, np.ones(30), bounds=(-9, 9)),
        distance(np.ones(5)),
    )
    least = quiet(fw.CorrectiveFrankWolfe, polytope).run(problem).cost
    monkeypatch.setattr(scipy.optimize, "linprog", give_up)
    monkeypatch.setattr(region, "minimize_by_piqp", lambda *_: None)
    result = quiet(fw.FrankWolfe, polytope).run(problem)
    assert "no solver could finish" in result.stopping_criterion
    assert result.status == "stalled"
    assert result.cost - least <= result.gap
    result = quiet(fw.CorrectiveFrankWolfe, polytope).run(problem)
    assert result.converged
    assert result.cost == pytest.approx(least)


@pytest.mark.parametrize("small", [1e-9, 1e-12, 1e-15])
def test_highs_sees_a_tiny_entry(small):
    polytope, space = (
        fw.Polytope([[1, small], [-1, -1]], [1, 0], bounds=(0, None)),
        Euclidean(2),
    )
    assert polytope.linear_oracle(space, [0, 0], [0, -1.0]) == pytest.approx([0, 1 / small])
    # Here it would find a vertex, but not the best.
    polytope = fw.Polytope([[1, -small], [-1, -1]], [1, 0], bounds=[(0, 9), (0, 1 / small)])
    assert polytope.linear_oracle(space, [0, 0], [-1.0, 0]) == pytest.approx([2, 1 / small])


def rounded_transport(seed):
    rng = np.random.default_rng(seed)
    sums = np.vstack([np.kron(np.eye(20), np.ones(30)), np.kron(np.ones(20), np.eye(30))])
    return sums, *(rng.dirichlet(np.ones(count)).round(9) for count in (20, 30))


@pytest.mark.parametrize("seed", range(1, 7))
def test_sums_that_were_rounded_are_met_as_nearly_as_they_can_be(seed):
    (sums, rows, columns), target = rounded_transport(seed), np.linspace(0, 0.01, 600)
    polytope = fw.Polytope(A_eq=sums, b_eq=np.r_[rows, columns], bounds=(0, None))
    result = quiet(fw.CorrectiveFrankWolfe, polytope).run(distance(target))
    assert (result.converged, result.certified) == (True, True)
    least = abs(rows.sum() - columns.sum()) / 2
    assert np.abs(sums @ result.point / np.r_[rows, columns] - 1).max() == pytest.approx(
        least, rel=0.01
    )
    plan = fw.TransportPolytope(rows, columns).initial_point(Euclidean(20, 30))
    assert plan.sum(axis=0) == pytest.approx(columns, rel=3 * least)


def test_a_row_of_one_entry_gives_way_to_a_bound():
    polytope = fw.Polytope([[1, 0]], [1 - 1e-9], bounds=(1, 2))
    assert polytope.initial_point(Euclidean(2))[0] == 1
    with pytest.raises(ValueError, match=r"by 1\.0e-05"):
        fw.Polytope([[1, 0]], [1 - 1e-5], bounds=(1, 2))


def test_an_empty_polytope_says_by_how_much():
    sums, rows, columns = rounded_transport(0)
    with pytest.raises(ValueError, match=r"misses a row by 5\.0e-05 of its terms"):
        fw.Polytope(A_eq=sums, b_eq=np.r_[rows, 1.0001 * columns], bounds=(0, None))


@pytest.mark.parametrize("holds_origin", [True, False])
def test_many_random_rows_need_no_factorization_by_piqp(holds_origin, monkeypatch):
    rng, size = np.random.default_rng(0), 5000
    case = linear_problems.nearest_under_sparse_rows(rng, size)
    rows, limits = case.arguments["A_ub"], case.arguments["b_ub"]
    limits = limits if holds_origin else rows @ rng.random(size) + 0.1
    for module, name in (
        (interior_point, "solve_in_time"),
        (polyhedron, "enclosing_radius"),
    ):
        monkeypatch.setattr(
            module, name, lambda *_: pytest.fail("a slow solver was called")
        )
    if holds_origin:  # else a face that is tried on the way may need it
        monkeypatch.setattr(scipy.sparse.linalg, "splu", lambda *_, **__: pytest.fail("LU"))
    polytope = fw.Polytope(rows, limits, bounds=(0, 1))
    result = quiet(fw.CorrectiveFrankWolfe, polytope).run(case.problem)
    assert (result.converged, result.certified) == (True, True)
    slopes = case.problem.euclidean_gradient(result.point)
    best = scipy.optimize.linprog(
        slopes, rows, limits, bounds=(0, 1), method="highs-ipm"
    ).fun
    assert slopes @ result.point - best < 1e-9 * result.cost


def test_a_wide_transport_plan_is_projected_by_dense_factors(monkeypatch):
    monkeypatch.setattr(scipy.sparse.linalg, "splu", lambda *_, **__: pytest.fail("LU"))
    case = linear_problems.quadratic_transport(np.random.default_rng(0), (160, 160))
    polytope = fw.Polytope(**case.arguments)
    assert quiet(fw.CorrectiveFrankWolfe, polytope).run(case.problem).converged


def test_a_warm_start_on_a_radius_that_has_been_lifted():
    system = LinearSystem(
        scipy.sparse.csr_array((0, 2)), *np.zeros((2, 0), bool), [-9.0, 9]
    )
    solver, (point, target) = QuadraticSolver(system), np.array([[0.0, 0], [5, -5]])
    for radius in 1, np.inf:
        room = Room(np.zeros(0), np.full(2, -radius), np.full(2, radius))
        found = solver.warm(Program(point, room, target, np.ones(2)))
        assert found.step == pytest.approx(target.clip(-radius, radius))


def test_one_dense_column_does_not_fill_the_factors():
    chain = scipy.sparse.diags_array([1.0, -1], offsets=[0, 1], shape=(4999, 5000))
    assert not kkt.may_fill_in(scipy.sparse.hstack([chain, np.ones((4999, 1))]).tocoo())


def test_highs_is_given_the_time_that_is_left(monkeypatch):
    solve, limits = scipy.optimize.linprog, []

    def noted(*arguments, options):
        limits.append(options["time_limit"])
        return solve(*arguments, options=options)

    triangle = fw.Polytope([[1, 2]], [2], bounds=(0, None))
    monkeypatch.setattr(scipy.optimize, "linprog", noted)
    quiet(fw.FrankWolfe, triangle, max_time=50, max_iterations=3).run(distance(np.ones(2)))
    assert 0 < min(limits) < max(limits) < 51


def test_piqp_is_stopped_if_its_iterations_do_not_fit():
    class Solver:
        """It needs 50 iterations, and its trial suggests that each takes 20 ms."""

        settings = types.SimpleNamespace(max_iter=80)

        def solve(self):
            time.sleep(0.04)
            is_done = self.settings.max_iter >= 50
            status = piqp.PIQP_SOLVED if is_done else piqp.PIQP_MAX_ITER_REACHED
            self.result = types.SimpleNamespace(info=types.SimpleNamespace(status=status))

    with deadline.until(time.time() + 1e6):
        interior_point.solve_in_time(Solver(), 10**6)
    assert Solver.settings.max_iter == 80
    with deadline.until(time.time()), pytest.raises(Abort, match="max_time"):
        interior_point.solve_in_time(Solver(), 10**6)


@both
def test_a_run_whose_solvers_have_no_time_left_keeps_a_valid_gap(kind, monkeypatch):
    walls = np.random.default_rng(0).normal(size=(30, 5))
    polytope, problem = (
        fw.Polytope(walls, np.ones(30), bounds=(-9, 9)),
        distance(np.ones(5)),
    )
    least = quiet(fw.CorrectiveFrankWolfe, polytope).run(problem).cost
    in_overtime = quiet(kind, polytope, max_time=0).run(problem)
    monkeypatch.setattr(deadline, "_OVERTIME", 0.0)
    result = quiet(kind, polytope, max_time=0).run(problem)
    assert result.status == in_overtime.status == "max_time"
    assert result.cost - least <= in_overtime.gap < result.gap < np.inf
