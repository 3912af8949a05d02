"""Sets whose oracle is a linear program, or the top of a large spectrum."""

import itertools

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from helpers import adjoint, gaussian, plain_problem, quiet
from problems import binding_sets as bound_problems
from pymanopt import manifolds

import pymanopt_fw as fw
from pymanopt_fw._constraints.polyhedra.doubly_stochastic import DualProjector

METHODS = [(fw.CorrectiveFrankWolfe, {}), (fw.FrankWolfe, {"pairwise": True})]


@pytest.mark.parametrize(("kind", "options"), METHODS)
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("convert", [np.array, scipy.sparse.csr_matrix])
def test_projection_on_a_polytope_against_slsqp(kind, options, unit, convert):
    rng = np.random.default_rng(0)
    walls, target = rng.normal(size=(12, 6)), rng.normal(0, 1, 6)
    least = scipy.optimize.minimize(
        lambda x: np.sum((x - target) ** 2),
        np.zeros(6),
        bounds=6 * [(-1, 1)],
        constraints=[
            scipy.optimize.LinearConstraint(walls, ub=1),
            scipy.optimize.LinearConstraint(np.ones(6), 0.5, 0.5),
        ],
        tol=1e-14,
    ).fun
    polytope = fw.Polytope(
        convert(walls), np.full(12, unit), np.ones((1, 6)), [unit / 2], (-unit, unit)
    )
    problem = plain_problem(
        manifolds.Euclidean(6),
        lambda x: np.sum((x / unit - target) ** 2),
        lambda x: 2 * (x / unit - target) / unit,
    )
    result = quiet(kind, polytope, **options).run(problem)
    assert result.converged
    assert result.certified
    assert polytope.contains(problem.manifold, result.point)
    assert -1e-10 <= result.cost - least <= result.gap + 1e-10


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"A_ub": [[1, 0], [-1, 0]], "b_ub": [0, -1], "bounds": (-5, 5)},
            "Polytope is empty",
        ),
        ({"A_eq": [[1, 1]], "b_eq": [3], "bounds": (0, 1)}, "Polytope is empty"),
        ({"A_eq": [[1, 1]], "b_eq": [-1e-30], "bounds": (0, 1e30)}, "Polytope is empty"),
        ({"A_eq": [[1, 1], [2, 2]], "b_eq": [1, 2 + 1e-6]}, "Polytope is empty"),
        ({"A_ub": [[1, 1], [-1, -1]], "b_ub": [1e-9, -2e-9]}, "Polytope is empty"),
        ({"A_ub": [[0, 0]], "b_ub": [-1]}, "Polytope is empty"),
        ({"bounds": (1, 0)}, "Polytope is empty"),
        ({"bounds": (np.inf, None)}, "Polytope is empty"),
        ({"A_ub": [[1, 1]]}, "b_ub"),
        ({"A_ub": [[1, 1]], "b_ub": [1, 2]}, "one row for each"),
        ({"A_ub": [[1, np.nan]], "b_ub": [1]}, "A_ub contains NaN"),
    ],
)
def test_a_bad_polytope_is_refused_by_name(arguments, message):
    with pytest.raises(ValueError, match=message):
        fw.Polytope(**arguments)


def test_the_birkhoff_oracle_is_the_best_permutation():
    gradient, square = (
        np.random.default_rng(0).normal(size=(5, 5)),
        manifolds.Euclidean(5, 5),
    )
    best = min(itertools.permutations(range(5)), key=lambda p: gradient[range(5), p].sum())
    found = fw.BirkhoffPolytope().linear_oracle(square, np.full((5, 5), 0.2), gradient)
    assert np.array_equal(found, np.eye(5)[list(best)])


@pytest.mark.parametrize("size", [1, 2, 7, 30])
def test_birkhoff_projections_by_their_optimality(size):
    """X is nearest to Y if no permutation P has ⟨Y − X, P − X⟩ > 0."""
    rng, point = np.random.default_rng(0), np.full((size, size), 1 / size)
    project = DualProjector(size)
    for length in 1e-12, 1e-3, 0.1, 1, 0.1, 1e-6, 3:
        vector = length * rng.normal(size=point.shape)
        plan = project(point, vector)
        pull = vector - (plan - point)
        best = pull[scipy.optimize.linear_sum_assignment(pull, maximize=True)].sum()
        assert best - np.vdot(pull, plan) <= 1e-13 * size * (1 + length)
        assert plan.min() >= 0
        np.testing.assert_allclose([plan.sum(0), plan.sum(1)], 1, rtol=1e-14)
        point = plan


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_a_linear_cost_ends_on_the_best_permutation(scale):
    """Its steps grow until the dual projection gives up."""
    prices = scale * np.random.default_rng(0).random((12, 12))
    problem = plain_problem(
        manifolds.Euclidean(12, 12), lambda x: np.vdot(prices, x), lambda x: prices
    )
    result = quiet(fw.CorrectiveFrankWolfe, fw.BirkhoffPolytope()).run(problem)
    assert (result.converged, result.certified) == (True, True)
    least = prices[scipy.optimize.linear_sum_assignment(prices)].sum()
    assert result.cost == pytest.approx(least, rel=1e-10)


@pytest.mark.parametrize(("kind", "options"), METHODS)
def test_a_doubly_stochastic_quadratic_against_cvxpy(kind, options):
    cvxpy = pytest.importorskip("cvxpy")
    case = bound_problems.doubly_stochastic(np.random.default_rng(0), size=6)
    result = quiet(kind, case.constraint, max_iterations=3000, **options).run(case.problem)
    assert result.converged
    assert case.constraint.contains(case.problem.manifold, result.point)
    x, gradient = cvxpy.Variable(36, nonneg=True), case.problem.euclidean_gradient
    hessian = np.array([gradient(unit).ravel() for unit in np.eye(36).reshape(-1, 6, 6)])
    sums = [cvxpy.sum(x.reshape((6, 6), order="C"), axis=axis) == 1 for axis in (0, 1)]
    peer = cvxpy.Problem(cvxpy.Minimize(cvxpy.quad_form(x, hessian, True) / 2), sums)
    assert result.cost == pytest.approx(peer.solve("CLARABEL"), rel=2e-6)


@pytest.mark.parametrize("shape", [(150, 150), (120, 300), (300, 120)])
@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
@pytest.mark.parametrize("is_clustered", [False, True])
def test_the_large_nuclear_oracle_against_the_svd(shape, scale, is_clustered):
    left, values, right = np.linalg.svd(gaussian(np.random.default_rng(0), shape), False)
    values[:5] = values[0] - 1e-9 * np.arange(5) if is_clustered else values[:5]
    gradient, ball = (left * values) @ right, fw.NormBall(1, "nuc")
    arguments = manifolds.Euclidean(*shape), np.zeros(shape), scale * gradient
    vertex = ball.linear_oracle(*arguments)
    assert np.linalg.norm(vertex, "nuc") == pytest.approx(1, abs=1e-12)
    assert -np.sum(vertex * gradient) == pytest.approx(values[0], rel=1e-6)
    assert values[0] <= ball.gap(*arguments) / scale <= values[0] * (1 + 1e-10)


@pytest.mark.parametrize("is_complex", [False, True])
def test_the_large_spectraplex_oracle_against_eigh(is_complex):
    noise = gaussian(np.random.default_rng(0), (150, 150), is_complex)
    gradient, point = noise + adjoint(noise), np.eye(150) / 150
    manifold = (
        manifolds.ComplexEuclidean(150, 150) if is_complex else manifolds.Symmetric(150)
    )
    least, spectraplex = np.linalg.eigvalsh(gradient)[0], fw.Spectraplex()
    vertex = spectraplex.linear_oracle(manifold, point, gradient)
    assert spectraplex.contains(manifold, vertex)
    assert np.vdot(vertex, gradient).real == pytest.approx(least, rel=1e-6)
    gap = np.vdot(point, gradient).real - least
    assert gap <= spectraplex.gap(manifold, point, gradient) <= gap * (1 + 1e-10)
