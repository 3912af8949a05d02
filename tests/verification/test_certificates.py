"""A gap is certified only at a feasible point, and after a test of convexity."""

import itertools

import autograd.numpy as anp
import numpy as np
import pytest
from helpers import OPTIMIZERS, autograd_problem, covariances, quiet
from pymanopt.manifolds import Euclidean, SymmetricPositiveDefinite

import pymanopt_fw as fw

Limit = fw.NonlinearConstraint
MAP = np.array([5e5, 4.6e6])


def constrained(problem, limit, start=None, constraint=None):
    inner = fw.CorrectiveFrankWolfe(constraint)
    return fw.AugmentedLagrangian([limit], inner, verbosity=0).run(problem, start)


NOT_CONVEX = {
    "a local minimum": (2, lambda x: anp.sum((x * x - 1) ** 2 + 0.3 * x), [0.9, 0.9]),
    "one concave direction": (
        30,
        lambda x: (x - 1) @ (x - 1) - 1.5 * x[0] ** 2,
        30 * [1.5],
    ),
    "quadratic where the run goes": (
        2,
        lambda x: 1 + anp.sum((x - 0.1) ** 2) - 50 * anp.maximum(x @ x - 0.25, 0) ** 3,
        [0.0, 0.2],
    ),
    "ripples": (3, lambda x: anp.sum(0.1 * x * x - anp.cos(3 * x)), [1.9, 0.1, 0]),
}


@pytest.mark.parametrize("iterations", [2, 1000])
@pytest.mark.parametrize("name", NOT_CONVEX)
def test_a_cost_that_is_not_convex(name, iterations):
    size, cost, start = NOT_CONVEX[name]
    optimizer = quiet(fw.CorrectiveFrankWolfe, fw.Box(-3, 3), max_iterations=iterations)
    result = optimizer.run(autograd_problem(Euclidean(size), cost), np.array(start))
    assert not result.certified
    assert "not geodesically convex" in result.stopping_criterion


@pytest.mark.parametrize("width", [3, 10, 100])
def test_a_hump_between_steep_walls(width):
    problem = autograd_problem(Euclidean(1), lambda x: anp.sum((x * x - 1) ** 2 + 0.3 * x))
    assert (
        not quiet(fw.CorrectiveFrankWolfe, fw.Box(-width, width + 1)).run(problem).certified
    )


@pytest.mark.parametrize("kind", OPTIMIZERS)
def test_a_concave_sum_is_certified_by_no_optimizer(kind):
    rows = np.random.default_rng(0).normal(size=(3000, 4))
    problem = fw.FiniteSumProblem.from_arrays(
        Euclidean(4), lambda x, a: -anp.mean((a @ x) ** 2), rows
    )
    assert (
        not quiet(kind, fw.NormBall(1), max_iterations=3)
        .run(problem, rows[0] / 9)
        .certified
    )


def test_a_convex_sum_of_terms_that_are_not():
    gains = np.where(np.arange(40_000) % 4000, -1.0, 8000)
    problem = fw.FiniteSumProblem.from_arrays(
        Euclidean(2), lambda x, gains: gains.mean() * (x @ x) - x[0], gains
    )
    result = quiet(fw.CorrectiveFrankWolfe, fw.Box(-1, 1)).run(problem)
    assert (result.converged, result.certified) == (True, True)


def _convex_costs(rng):
    design, data = rng.normal(size=(4, 8)), rng.normal(size=4)
    return [
        lambda x: data @ design @ x,
        lambda x: 1 + anp.sum((design @ x - data) ** 2),
        lambda x: x @ (design.T @ design) @ x - 2 * data @ design @ x + data @ data,
        lambda x: 1e9 + anp.sum(anp.logaddexp(0, design @ x)),
        lambda x: 1 + anp.sum(anp.maximum(design @ x - data, 0) ** 2),
        lambda x: anp.log(anp.sum(anp.exp(design @ x))),
    ]


@pytest.mark.parametrize("index", range(6))
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "constraint", [fw.Box(-2, 2), fw.Simplex(), fw.NormBall(3, 1)], ids=str
)
def test_a_singular_hessian_costs_no_certificate(index, seed, constraint):
    problem = autograd_problem(
        Euclidean(8), _convex_costs(np.random.default_rng(seed))[index]
    )
    optimizer = quiet(fw.CorrectiveFrankWolfe, constraint, max_iterations=100)
    first = optimizer.run(problem)
    assert first.certified
    assert optimizer.run(problem, first.point).certified


@pytest.mark.parametrize("seed", [0, 3, 6, 8])
def test_terms_that_cancel_cost_no_certificate(seed):
    rng, box = np.random.default_rng(seed), fw.Box(-1e3, 1e3)
    factor, best = rng.normal(size=(5, 5)), 100 * rng.normal(size=5)
    gram = factor.T @ factor
    slope = gram @ best
    expanded = autograd_problem(
        Euclidean(5), lambda x: x @ gram @ x - 2 * slope @ x + best @ slope
    )
    start = best + 1e-6 * rng.normal(size=5)
    assert (
        quiet(fw.CorrectiveFrankWolfe, box, max_iterations=3).run(expanded, start).certified
    )
    shifted = autograd_problem(
        Euclidean(5), lambda x: 1e7 + anp.sum((x - best / 1e3) ** 2 * np.arange(1, 6)) - 1e7
    )
    assert quiet(fw.FrankWolfe, box, max_iterations=30).run(shifted, np.ones(5)).certified


def test_convexity_along_straight_lines_is_not_enough():
    target = np.diag([9.0, 5])
    problem = autograd_problem(
        SymmetricPositiveDefinite(2), lambda x: anp.sum((x - target) ** 2)
    )
    assert (
        not quiet(fw.CorrectiveFrankWolfe, fw.LoewnerInterval(1, 2)).run(problem).certified
    )


@pytest.mark.parametrize("seed", range(10))
def test_no_bound_on_signs_lies_above_the_optimum(seed):
    rng = np.random.default_rng(seed)
    design, data = rng.normal(size=(12, 8)), 3 * rng.normal(size=12)
    signs = np.array(list(itertools.product([-1, 1], repeat=8)))
    least = np.sum((signs @ design.T - data) ** 2, axis=1).min()
    problem = autograd_problem(Euclidean(8), lambda x: anp.sum((design @ x - data) ** 2))
    result = constrained(
        problem, Limit(lambda x: x * x, 1, 1), rng.normal(size=8) / 2, fw.Box(-2, 2)
    )
    assert result.converged
    assert not result.certified or result.cost - result.gap <= least * (1 + 1e-7)


def test_a_convex_lagrangian_is_certified_though_the_problem_is_not_convex():
    problem = autograd_problem(Euclidean(2), lambda x: x[0] - x[0] ** 2 + x[1] ** 2)
    result = constrained(
        problem, Limit(lambda x: x @ x, 1, 1), np.array([-0.5, 0.5]), fw.Box(-2, 2)
    )
    assert (result.cost, result.certified) == (pytest.approx(-2), True)


@pytest.mark.parametrize(
    ("factory", "constraint", "function"),
    [
        (fw.karcher_mean_problem, None, anp.trace),
        (
            fw.wasserstein_barycenter_problem,
            fw.LoewnerInterval(0.01, 99),
            lambda x: anp.sum(x * x),
        ),
    ],
)
def test_a_means_bound_needs_a_convex_constraint(factory, constraint, function):
    problem = factory(covariances(6, 3))
    assert constrained(problem, Limit(function, upper=1), None, constraint).certified
    assert not constrained(problem, Limit(function, lower=9), None, constraint).certified


def test_the_printed_result_says_what_the_gap_proves():
    problem = autograd_problem(Euclidean(2), lambda x: anp.sum((x - 2) ** 2))
    certified, free = (
        quiet(fw.FrankWolfe, each).run(problem) for each in (fw.Box(0, 1), None)
    )
    for text in repr(certified), certified._repr_html_():  # noqa: SLF001 (as Jupyter does)
        assert "No feasible point has a cost lower by more than 0" in text
        assert "assuming that the cost is (geodesically) convex" in text
    assert "No feasible point" not in repr(free)


def test_a_contains_that_allows_no_rounding():
    class Cube(fw.ConstraintSet):
        def linear_oracle(self, manifold, point, gradient):
            return np.where(gradient > 0, 0.1, 0.7)

        def contains(self, manifold, point):
            return point.min() >= 0.1 and point.max() <= 0.7

    for seed in range(8):
        target = np.random.default_rng(seed).uniform(-0.2, 1, 6)
        problem = autograd_problem(Euclidean(6), lambda x, t=target: anp.sum((x - t) ** 2))
        assert quiet(fw.FrankWolfe, Cube(), pairwise=True).run(problem).converged


SIDES = np.array([[1, 0.2], [-0.6, 1], [-0.5, -1]])
FAR_SHAPES = {
    "disc": Limit(lambda x: (x - MAP) @ (x - MAP), upper=1),
    "disc, with a bound of zero": Limit(lambda x: (x - MAP) @ (x - MAP) - 1, upper=0),
    "circle": Limit(lambda x: anp.linalg.norm(x - MAP), 1, 1),
    "triangle": Limit(lambda x: SIDES @ x, upper=SIDES @ MAP + 1),
}


@pytest.mark.parametrize("name", FAR_SHAPES)
@pytest.mark.parametrize("seed", range(3))
def test_a_constraint_holds_at_map_coordinates(name, seed):
    slope, offset = np.random.default_rng(seed).normal(size=(2, 2))
    problem = autograd_problem(Euclidean(2), lambda x: slope @ x)
    result = constrained(problem, FAR_SHAPES[name], MAP + offset / 2)
    assert result.converged
    # The tolerance of 1e-8 applies to a length of at least 4e-5 of the point's size.
    assert result.violation[0].max() < 4e-6


def test_a_triangle_there_from_a_start_at_the_origin():
    slope = np.random.default_rng(3).normal(size=2)
    problem = autograd_problem(Euclidean(2), lambda x: slope @ x)
    result = constrained(problem, FAR_SHAPES["triangle"], np.ones(2))
    assert result.converged
    assert result.violation[0].max() < 1e-4


@pytest.mark.parametrize("seed", range(4))
def test_a_disc_far_smaller_than_a_usual_difference(seed):
    center, slope = np.array([1.7e9, 1e9]), np.random.default_rng(seed).normal(size=2)
    problem = autograd_problem(Euclidean(2), lambda x: slope @ (x - center))
    result = constrained(
        problem, Limit(lambda x: anp.linalg.norm(x - center), upper=1), center + 0.3
    )
    # Doubles are 2e-7 apart there, so about half of all runs end on that rounding.
    assert result.converged or "rounding in a constraint" in result.stopping_criterion
    assert result.violation[0] < 1e-4
    assert result.cost == pytest.approx(-np.linalg.norm(slope), rel=1e-4)


@pytest.mark.parametrize("name", FAR_SHAPES)
def test_compare_sees_a_point_outside_there(name):
    problem = autograd_problem(Euclidean(2), lambda x: anp.sum((x - MAP - [3, 0]) ** 2))
    options = {"initial_point": MAP + 0.1, "progress_bar": False}
    table = fw.compare(problem, constraint=FAR_SHAPES[name], **options)
    assert [row.name for row in table.rows if row.feasible] == ["AugmentedLagrangian"]


@pytest.mark.parametrize(
    "constraint",
    [Limit(lambda x: x[0] - x[1], upper=0), fw.Polytope([[1, -1]], [0])],
    ids=str,
)
def test_compare_sees_a_cost_that_is_owed_to_a_slight_miss(constraint):
    problem = autograd_problem(
        Euclidean(2), lambda x: anp.sum((x - 1e9 - np.eye(2)[0]) ** 2)
    )
    options = {"initial_point": np.ones(2), "progress_bar": False, "max_time": 0.3}
    table = fw.compare(problem, constraint=constraint, **options)
    assert min(row.cost for row in table.rows) < 0.01
    assert all(row.cost > 0.49 for row in table.rows if row.feasible)
