"""The benchmarks' nonlinear constraints, at small sizes, against other solvers."""

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from helpers import quiet
from limits import solve
from problems import nonlinear_constraints as general

import pymanopt_fw as fw


def _solved(make, **sizes):
    case = make(np.random.default_rng(1), **sizes)
    inner = fw.CorrectiveFrankWolfe(case.constraint)
    result = solve(case.problem, case.limits, case.start, inner)
    assert result.converged
    assert case.violation(result.point) < 1e-7
    assert result.cost == pytest.approx(case.problem.cost(result.point), rel=1e-12)
    return case, result


def _conic(case):
    problem, measure = case.model(pytest.importorskip("cvxpy"))
    tolerances = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-10)
    problem.solve(solver="CLARABEL", **tolerances)
    return measure()[0]


def _balanced_cut(case):
    """The semidefinite program on the complement of the ones, where it has an interior.

    With the balance as an equation, a violation of 1e-9 lowers the cost by its root.
    """
    cvxpy, size = pytest.importorskip("cvxpy"), case.start.shape[1]
    basis = scipy.linalg.null_space(np.ones((1, size)))
    laplacian = case.problem.euclidean_gradient(np.eye(size)) / 2
    gram = basis @ cvxpy.Variable((size - 1, size - 1), PSD=True) @ basis.T
    cut = cvxpy.Minimize(cvxpy.trace(laplacian @ gram))
    return cvxpy.Problem(cut, [cvxpy.diag(gram) == 1]).solve(solver="CLARABEL")


def _slsqp(case):
    flat = case.flat
    found = scipy.optimize.minimize(
        *(flat.evaluate, flat.start),
        jac=True,
        method="SLSQP",
        bounds=flat.bounds,
        constraints=flat.constraints,
        options={"ftol": 1e-12, "maxiter": 500},
    )
    cost, violation = case.measure(flat.point(found.x))
    assert violation < 1e-8
    return cost


@pytest.mark.parametrize(
    ("make", "sizes", "peer"),
    [
        (general.portfolio, {"size": 500}, _conic),
        (general.nearest_correlation, {"size": 20}, _conic),
        (general.karcher_with_trace, {"count": 10, "size": 4}, _slsqp),
    ],
)
def test_convex_problems_get_a_tight_lower_bound(make, sizes, peer):
    case, result = _solved(make, **sizes)
    least = peer(case)
    assert result.cost == pytest.approx(least, rel=1e-7)
    assert result.certified
    assert result.cost - result.gap <= least + 1e-9 * abs(least)
    assert result.gap <= 1e-7 * abs(least)


@pytest.mark.parametrize(
    ("make", "sizes", "peer"),
    [
        (general.sparse_pca, {"size": 18, "rank": 2}, _slsqp),
        (general.bisection, {"size": 24}, _balanced_cut),
        (general.fair_pca, {"size": 12, "rank": 2}, _slsqp),
        (general.fair_logistic, {"count": 20_000, "size": 10}, _slsqp),
    ],
)
def test_other_problems_reach_their_peers_cost(make, sizes, peer):
    case, result = _solved(make, **sizes)
    assert result.cost == pytest.approx(peer(case), rel=1e-6)


def test_nonnegative_components_lead_on_their_own_variables():
    """Orthogonal nonnegative columns share no variable, so each is an eigenvector."""
    case, result = _solved(general.nonnegative_pca, size=18, rank=2)
    scatter = -case.problem.euclidean_gradient(np.eye(18)) / 2
    supports = (result.point > 1e-6).T
    assert supports.sum(axis=0).max() == 1
    largest = sum(np.linalg.eigvalsh(scatter[s][:, s])[-1] for s in supports)
    assert -result.cost == pytest.approx(largest, rel=1e-7)


@pytest.mark.parametrize("kind", [fw.VarianceReducedFrankWolfe, fw.SpiderFrankWolfe])
def test_a_fair_regression_in_batches(kind):
    case = general.fair_logistic(np.random.default_rng(1), count=20_000, size=10)
    result = solve(case.problem, case.limits, case.start, quiet(kind))
    assert result.converged
    assert result.cost == pytest.approx(_slsqp(case), rel=1e-7)
