"""Answers with penalties, against CVXPY, scikit-learn and closed forms."""

from unittest import mock

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from helpers import (
    FACTORIES,
    OPTIMIZERS,
    autograd_problem,
    centroid_problem,
    covariances,
    plain_problem,
    quiet,
)
from problems import penalties as problems
from pymanopt import manifolds
from rivals import penalties as rivals
from sklearn import covariance, linear_model

import pymanopt_fw as fw
from pymanopt_fw._lagrangian.augmentation import Augmentation

TARGET = np.array([3.0, 0.5, -2, -0.2, 1.5])
SHRUNK = np.array([2.0, 0, -1, 0, 0.5])
SMALL = {
    problems.lasso: {"rows": 40, "columns": 80},
    problems.group_lasso: {"rows": 60, "shape": (20, 3)},
    problems.nuclear_regression: {"rows": 80, "shape": (8, 6)},
    problems.absolute_deviations: {"rows": 100, "columns": 5},
    problems.minimax_fit: {"rows": 100, "columns": 5},
    problems.total_variation: {"size": 200},
    problems.portfolio: {"size": 10, "days": 100},
}


def solve(problem, penalty, start=None, constraint=None, **options):
    return quiet(fw.CorrectiveFrankWolfe, constraint, penalty=penalty, **options).run(
        problem, start
    )


def run(case, **options):
    return solve(case.problem, case.penalties, case.start, case.constraint, **options)


def distance_to(target, manifold=None):
    manifold = manifold or manifolds.Euclidean(*target.shape)
    return plain_problem(
        manifold, lambda x: np.sum(abs(x - target) ** 2) / 2, lambda x: x - target
    )


def least_cost(case):
    problem, answer = case.model(pytest.importorskip("cvxpy"))
    problem.solve("CLARABEL")
    return case.cost(answer())


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("make", SMALL, ids=lambda make: make.__name__)
def test_convex_problems_against_cvxpy(make, seed):
    result = run(case := make(np.random.default_rng(seed), **SMALL[make]))
    assert result.converged
    assert result.cost == pytest.approx(case.cost(result.point), rel=1e-13)
    assert result.cost == pytest.approx(least_cost(case), rel=2e-7)


def test_a_long_signal_is_finished_at_a_low_stiffness():
    assert run(problems.total_variation(np.random.default_rng(3), weight=10)).converged


@pytest.mark.parametrize("make", SMALL, ids=lambda make: make.__name__)
def test_the_gap_bounds_the_error_wherever_a_run_stops(make):
    case = make(np.random.default_rng(0), **SMALL[make])
    box = fw.Box(-50, 50)
    case.constraint = fw.ProductSet([fw.Simplex(), box]) if case.constraint else box
    least = least_cost(case)
    for iterations in 1, 4, 15, 40, 10_000:
        result = run(case, max_iterations=iterations)
        assert result.certified
        assert result.cost == pytest.approx(case.cost(result.point), rel=1e-13)
        assert result.cost - least <= result.gap + 1e-12 * abs(least)
    assert result.converged
    assert result.gap <= 1e-8 * abs(least)


def test_a_lasso_path_has_the_zeros_of_scikit_learn():
    case = problems.lasso(np.random.default_rng(0), 40, 80)
    design, data, weight = case.data
    weights, result = weight * np.geomspace(30, 1, 8), case.start
    path = linear_model.lasso_path(
        design, data, alphas=weights / 40, tol=1e-14, max_iter=10**5
    )[1]
    for weight, wanted in zip(weights, path.T, strict=True):
        result = solve(case.problem, fw.NormPenalty(weight), result)
        assert result.converged
        assert ((result.point == 0) == (wanted == 0)).all()
        assert result.point == pytest.approx(wanted, abs=1e-5)


@pytest.mark.parametrize(
    ("make", "most"),
    [
        (problems.lasso, 20),
        (problems.group_lasso, 30),
        (problems.nuclear_regression, 20),
        (problems.graphical_lasso, 25),
    ],
)
def test_proximal_steps_need_few_evaluations(make, most):
    least = run(case := make(np.random.default_rng(0))).cost
    assert (
        run(case, callback=lambda state: state.cost < least * (1 + 1e-6)).cost_evaluations
        < most
    )


def test_a_nuclear_norm_gives_an_exact_rank():
    case = problems.nuclear_regression(np.random.default_rng(0), 80, (8, 6))
    for case.constraint in None, fw.NormBall(5):
        values = np.linalg.svd(run(case).point, compute_uv=False)
        assert values[1] > 0.1 > 1e-13 > values[3]


@pytest.mark.parametrize("spread", [1, 1000])
def test_the_graphical_lasso_against_scikit_learn(spread):
    """The same problem in unlike units is too ill-conditioned for straight steps."""
    scatter, weight = problems.graphical_lasso(np.random.default_rng(0), 12).data
    wanted = covariance.graphical_lasso(scatter, weight, tol=1e-10, enet_tol=1e-12)[1]
    units = np.outer(*2 * [np.geomspace(1, spread, 12)])
    problem = autograd_problem(
        manifolds.SymmetricPositiveDefinite(12),
        lambda x: anp.sum(scatter * units * x) - anp.linalg.slogdet(x)[1],
    )
    result = solve(problem, fw.NormPenalty(weight * units * (1 - np.eye(12))), np.eye(12))
    assert result.converged
    assert ((result.point == 0) == (wanted == 0)).all()
    assert result.point * units == pytest.approx(wanted, abs=1e-5)


@pytest.mark.parametrize("tolerance", [None, 1e-3])
def test_sparse_components_are_orthonormal_and_as_good_as_admms(tolerance, monkeypatch):
    monkeypatch.setattr(rivals, "MAX_ITERATIONS", 300)
    case = problems.sparse_pca(np.random.default_rng(0))
    result = run(case, min_relative_gap=tolerance)
    assert result.converged
    assert np.abs(result.point.T @ result.point - np.eye(4)).max() < 1e-8
    assert np.count_nonzero(result.point) < 30
    assert (
        rivals.tuned_admm(case, result.cost - (tolerance or 1e-7) * abs(result.cost))
        is None
    )


def test_the_median_of_rotations_against_weiszfeld():
    result = run(case := problems.rotation_median(np.random.default_rng(0), 50))
    assert result.converged
    assert result.point == pytest.approx(
        rivals.weiszfeld(case, result.cost * (1 + 1e-13))(), abs=1e-6
    )


@pytest.mark.parametrize(
    ("manifold", "constraint", "wanted"),
    [
        (manifolds.Euclidean(5), None, SHRUNK),
        (manifolds.Euclidean(5), fw.Box(-0.5, 1), SHRUNK.clip(-0.5, 1)),
        (manifolds.Euclidean(5), fw.Box(1e-30, 9), SHRUNK.clip(1e-30)),
        (manifolds.Euclidean(5), fw.NonnegativeOrthant(), SHRUNK.clip(0)),
        (manifolds.Euclidean(5), fw.NormBall(1), SHRUNK / np.linalg.norm(SHRUNK)),
        (
            manifolds.Euclidean(5),
            fw.Polytope(A_eq=np.ones((1, 5)), b_eq=[1.2]),
            SHRUNK - 0.1 * (SHRUNK != 0),
        ),
        (manifolds.Sphere(5), None, SHRUNK / np.linalg.norm(SHRUNK)),
    ],
    ids=str,
)
def test_soft_thresholds_on_sets_and_manifolds(manifold, constraint, wanted):
    result = solve(distance_to(TARGET, manifold), fw.NormPenalty(1), None, constraint)
    assert result.converged
    assert ((result.point == 0) == (wanted == 0)).all()
    assert result.point == pytest.approx(wanted, abs=1e-6)
    assert constraint is None or constraint.contains(manifold, result.point)


def test_a_complex_point():
    phases = np.exp(1j * np.arange(5))
    result = solve(
        distance_to(TARGET * phases, manifolds.ComplexEuclidean(5)), fw.NormPenalty(1)
    )
    assert result.point == pytest.approx(SHRUNK * phases, abs=1e-7)
    assert np.count_nonzero(result.point) == 3


@pytest.mark.parametrize(
    "penalty",
    [fw.NormPenalty(1), fw.NormPenalty(2, "nuc"), fw.NormPenalty(1, 2, axis=1)],
    ids=repr,
)
def test_a_symmetric_point_stays_symmetric(penalty):
    cp, noise = pytest.importorskip("cvxpy"), np.random.default_rng(0).normal(size=(4, 4))
    result = solve(distance_to(noise + noise.T, manifolds.Symmetric(4)), penalty)
    x = cp.Variable((4, 4), symmetric=True)
    terms = {
        1: cp.sum(cp.abs(x)),
        "nuc": 2 * cp.normNuc(x),
        2: cp.sum(cp.norm(x, 2, axis=1)),
    }
    cost = cp.sum_squares(x - noise - noise.T) / 2 + terms[penalty.order]
    assert result.cost == pytest.approx(cp.Problem(cp.Minimize(cost)).solve("CLARABEL"))
    assert (result.point == result.point.T).all()


def test_a_complex_factor_of_a_product():
    space = manifolds.Product([manifolds.ComplexEuclidean(5), manifolds.Euclidean(1)])
    cost = pymanopt.function.autograd(space)(
        lambda z, x: anp.sum(anp.abs(z - 1j * TARGET) ** 2) / 2 + x @ x
    )
    result = solve(
        pymanopt.Problem(space, cost), fw.NormPenalty(1, function=lambda z, x: z)
    )
    assert result.point[0] == pytest.approx(1j * SHRUNK, abs=1e-6)
    assert np.count_nonzero(result.point[0]) == 3


def test_one_factor_of_a_product_gets_its_zeros():
    space = manifolds.Product([manifolds.Sphere(2), manifolds.Euclidean(5)])
    cost = pymanopt.function.autograd(space)(
        lambda u, x: anp.sum((x - TARGET) ** 2) / 2 - u[0]
    )
    result = solve(
        pymanopt.Problem(space, cost), fw.NormPenalty(1, function=lambda u, x: x)
    )
    assert result.point[1] == pytest.approx(SHRUNK, abs=1e-6)
    assert np.count_nonzero(result.point[1]) == 3


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_two_penalties_on_the_point_both_leave_their_zeros(order):
    """The sparse group lasso's map is the one's after the other's."""
    target = np.random.default_rng(0).normal(size=(12, 3))
    entries, rows = fw.NormPenalty(0.4), fw.NormPenalty(0.6, 2, axis=1)
    result, wanted = (
        solve(distance_to(target), [entries, rows][order]),
        rows.prox(entries.prox(target, 1), 1),
    )
    assert result.converged
    assert ((result.point == 0) == (wanted == 0)).all()
    assert result.point == pytest.approx(wanted, abs=1e-6)


def test_a_penalty_beside_a_constraint():
    ball = fw.NonlinearConstraint(lambda x: x @ x, upper=1)
    optimizer = fw.AugmentedLagrangian(
        [fw.NormPenalty(1), ball],
        quiet(fw.CorrectiveFrankWolfe, fw.Box(-5, 5)),
        verbosity=0,
    )
    result, length = optimizer.run(distance_to(TARGET)), np.linalg.norm(SHRUNK)
    assert (result.converged, result.certified) == (True, True)
    assert result.point == pytest.approx(SHRUNK / length, abs=1e-7)
    assert np.count_nonzero(result.point) == 3
    assert result.multipliers[0] == pytest.approx(TARGET.clip(-1, 1))
    assert result.multipliers[1] == pytest.approx((length - 1) / 2)


@pytest.mark.parametrize("kind", OPTIMIZERS)
def test_every_optimizer_on_a_finite_sum(kind):
    rows = np.random.default_rng(0).normal(TARGET, 0.1, (400, 5))
    problem, penalty = centroid_problem(rows), fw.NormPenalty(2)
    result = fw.AugmentedLagrangian([penalty], quiet(kind), verbosity=0).run(
        problem, TARGET
    )
    assert result.converged
    assert result.point == pytest.approx(penalty.prox(rows.mean(axis=0), 0.5), abs=1e-6)
    assert np.count_nonzero(result.point) == 3


def test_an_expectation_ends_with_zeros():
    problem = fw.StochasticProblem(
        manifolds.Euclidean(5),
        lambda x, batch: anp.mean(anp.sum((x - batch) ** 2, axis=1)) / 2,
        lambda rng, size: rng.normal(TARGET, 0.1, (size, 5)),
    )
    inner = quiet(fw.SpiderFrankWolfe, fw.Box(-3, 3))
    result = fw.AugmentedLagrangian(
        [fw.NormPenalty(1)], inner, max_iterations=300, verbosity=0
    ).run(problem)
    assert result.point == pytest.approx(SHRUNK, abs=0.05)
    assert np.count_nonzero(result.point) == 3


@pytest.mark.parametrize("factory", FACTORIES)
def test_a_heavy_weight_makes_a_mean_diagonal(factory):
    problem, off_diagonal = factory(covariances(8, 3)), 1 - np.eye(3)
    result = solve(problem, fw.NormPenalty(100 * off_diagonal))
    assert result.converged
    assert not (result.point * off_diagonal).any()
    assert np.abs(np.diag(problem.riemannian_gradient(result.point))).max() < 1e-5


def test_a_one_call_mean_takes_a_penalty():
    optimizer = quiet(
        fw.CorrectiveFrankWolfe, penalty=fw.NormPenalty(100 - 100 * np.eye(3))
    )
    means = fw.karcher_mean(covariances(8, 3).reshape(2, 4, 3, 3), optimizer=optimizer)
    assert np.count_nonzero(means) == 6


@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.parametrize(
    "make",
    [
        problems.lasso,
        problems.absolute_deviations,
        problems.total_variation,
        problems.sparse_pca,
    ],
)
def test_the_unit_of_the_cost_changes_nothing(make, scale):
    plain = run(case := make(np.random.default_rng(0), **SMALL.get(make, {})))
    problem, (penalty,) = case.problem, case.penalties
    scaled = plain_problem(
        problem.manifold,
        lambda x: scale * problem.cost(x),
        lambda x: scale * problem.euclidean_gradient(x),
    )
    penalty.weight = scale * penalty.weight
    result = solve(scaled, penalty, case.start)
    assert result.converged
    assert result.cost / scale == pytest.approx(plain.cost, rel=2e-8)
    assert ((result.point == 0) == (plain.point == 0)).all()
    assert result.cost_evaluations == pytest.approx(plain.cost_evaluations, rel=0.3)


@pytest.mark.parametrize("size", [0, 1e-12, 1e9])
@pytest.mark.parametrize("function", [None, lambda x: -x])
def test_the_start_may_be_anywhere(function, size):
    result = solve(
        distance_to(TARGET), fw.NormPenalty(1, function=function), np.full(5, size)
    )
    assert result.converged
    assert result.point == pytest.approx(SHRUNK, abs=1e-6)


@pytest.mark.parametrize(
    ("function", "weight"),
    [(None, weight) for weight in (0, 4, 1e12)]
    + [(lambda x: -x, weight) for weight in (0, 4, 1e6)],
)
def test_weights_that_do_nothing_or_leave_nothing(function, weight):
    result = solve(
        distance_to(TARGET), fw.NormPenalty(weight, function=function), TARGET + 1
    )
    assert result.converged
    assert result.point == pytest.approx(TARGET * (weight == 0), abs=1e-6)


@pytest.mark.parametrize("weight", [1e8, 1e12, 1e14])
def test_a_vast_weight_on_a_function_finds_the_point_and_claims_no_more(weight):
    """The stiffness that it needs grows with the weight, and may pass its limit."""
    penalty = fw.NormPenalty(weight, function=lambda x: -x)
    result = solve(distance_to(TARGET), penalty, TARGET + 1)
    assert result.point == pytest.approx(0 * TARGET, abs=1e-12)
    is_right = result.cost == pytest.approx(TARGET @ TARGET / 2, rel=1e-7)
    assert result.status == "stalled" or (result.converged and is_right)


def test_an_exact_fit_has_a_cost_of_zero():
    design = np.random.default_rng(0).normal(size=(20, 5))
    nothing = plain_problem(manifolds.Euclidean(5), lambda x: 0.0, lambda x: 0 * x)
    result = solve(
        nothing, fw.NormPenalty(1, function=lambda x: design @ (x - TARGET)), np.ones(5)
    )
    assert result.converged
    assert result.point == pytest.approx(TARGET, abs=1e-11)


def test_a_saddle_of_the_proximal_steps_is_left():
    problem = autograd_problem(
        manifolds.Euclidean(3), lambda x: (x[0] ** 2 - 1) ** 2 + anp.sum((x[1:] - 0.5) ** 2)
    )
    result = solve(problem, fw.NormPenalty([0, 2, 0.5]), np.array([0.0, 1, 1]))
    assert result.converged
    assert np.abs(result.point) == pytest.approx([1, 0, 0.25], abs=1e-6)


@pytest.mark.parametrize("order", [1, 2, np.inf])
@pytest.mark.parametrize("kind", ["years", "timestamps", "units"])
def test_a_fit_to_columns_in_very_unlike_units(kind, order):
    cp, rng = pytest.importorskip("cvxpy"), np.random.default_rng(0)
    years, noise = np.linspace(1960, 2020, 60), rng.normal(size=(60, 3))
    data = 300 + (years - 1990) ** 2 / 50 + noise[:, 1] + rng.normal(size=60)
    design = {
        "years": np.vander(years, 3),
        "timestamps": np.c_[np.ones(60), 1.7e9 + 1440 * years, noise[:, 1]],
        "units": noise * [1e-7, 1, 1e7],
    }[kind]
    nothing = plain_problem(manifolds.Euclidean(3), lambda x: 0.0, lambda x: 0 * x)
    result = solve(
        nothing, fw.NormPenalty(1, order, function=lambda x: design @ x - data), np.zeros(3)
    )
    misfit = np.linalg.qr(design)[0] @ cp.Variable(3) - data
    assert result.converged
    assert result.cost == pytest.approx(
        cp.Problem(cp.Minimize(cp.norm(misfit, order))).solve("CLARABEL")
    )


def test_zeros_whose_multipliers_are_not_unique():
    target = np.random.default_rng(0).normal(size=(8, 8))
    both = [fw.NormPenalty(1.4, 2, axis=axis) for axis in (0, 1)]
    assert not solve(distance_to(target), both, target).point.any()


def test_an_entry_just_beyond_its_threshold_is_kept():
    result = solve(distance_to(np.array([3, 1.00001, 0.5])), fw.NormPenalty(1))
    assert result.point == pytest.approx([2, 1e-5, 0], rel=1e-3)


def test_a_tiny_entry_that_matters_is_not_taken_for_zero():
    scales = np.array([1, 1, 1, 1, 1e9])
    problem = autograd_problem(
        manifolds.Euclidean(5), lambda x: anp.sum((scales * x - TARGET) ** 2) / 2
    )
    result = solve(problem, fw.NormPenalty(scales), np.zeros(5))
    assert result.converged
    assert result.point * scales == pytest.approx(SHRUNK, abs=1e-6)


def test_a_set_that_does_not_bind_leaves_the_proximal_steps():
    case = problems.group_lasso(np.random.default_rng(0), 60, (20, 3))
    free = run(case, max_iterations=20)
    case.constraint = fw.NormBall(1000)
    assert run(case, max_iterations=20).cost == pytest.approx(free.cost, rel=1e-12)


def test_a_cubic_in_years_is_not_called_converged_at_a_kink():
    cp, rng = pytest.importorskip("cvxpy"), np.random.default_rng(0)
    years, noise = np.linspace(1960, 2020, 60), rng.normal(size=(60, 3))
    data, design = (
        300 + (years - 1990) ** 2 / 50 + noise[:, 1] + rng.normal(size=60),
        np.vander(years, 4),
    )
    nothing = plain_problem(manifolds.Euclidean(4), lambda x: 0.0, lambda x: 0 * x)
    result = solve(
        nothing,
        fw.NormPenalty(1, np.inf, function=lambda x: design @ x - data),
        np.zeros(4),
    )
    misfit = np.vander(years - 1990, 4) @ cp.Variable(4) - data
    least = cp.Problem(cp.Minimize(cp.norm_inf(misfit))).solve("CLARABEL")
    assert result.cost < least * (1 + (1e-5 if result.converged else 1e-2))


def test_an_entry_exactly_at_its_threshold_is_zero():
    result = solve(distance_to(TARGET), 2 * [fw.NormPenalty(0.25)], np.ones(5))
    assert (result.point == 0).tolist() == (np.abs(TARGET) <= 0.5).tolist()


@pytest.mark.parametrize("iterations", range(1, 12))
def test_zeros_never_make_an_unfinished_run_worse(iterations):
    problem, states = distance_to(TARGET, manifolds.Sphere(5)), []
    result = solve(
        problem,
        fw.NormPenalty(1),
        np.full(5, 5**-0.5),
        max_iterations=iterations,
        callback=states.append,
    )
    assert result.cost <= min(each.cost for each in states) * (1 + 1e-12)
    assert iterations < 8 or np.count_nonzero(result.point) == 3


def test_an_answer_and_a_cost_of_zero():
    steps = fw.NormPenalty(1, function=lambda x: x[1:] - 2 * x[:-1])
    result = solve(distance_to(0 * TARGET), steps, TARGET)
    assert result.converged
    assert result.cost < 1e-15


def test_a_gradient_norm_as_the_tolerance():
    case = problems.lasso(np.random.default_rng(0), 40, 80)
    result = run(case, min_gradient_norm=0.1)
    assert (result.converged, 1e-3 < result.gradient_norm < 0.1) == (True, True)


def test_a_variable_in_a_tiny_unit():
    scales = np.array([1, 1, 1, 1, 1e9])
    problem = autograd_problem(
        manifolds.Euclidean(5), lambda x: anp.sum((scales * x - TARGET) ** 2) / 2
    )
    result = solve(problem, fw.NormPenalty(1), np.zeros(5))
    assert result.converged
    assert result.point * scales == pytest.approx([2, 0, -1, 0, 1.5], abs=1e-4)


def test_a_warm_start_from_another_penalty_pools_its_steps():
    scales, stiffnesses, original = np.array([1, 1, 1, 1, 5.0]), [], Augmentation.at
    entries, whole = (fw.NormPenalty(0.2, k, function=lambda x: scales * x) for k in (1, 2))
    first = solve(distance_to(TARGET), entries, TARGET, max_iterations=6)

    def noted(self, point):
        stiffnesses.append(self.stiffness)
        return original(self, point)

    with mock.patch.object(Augmentation, "at", noted):
        assert solve(distance_to(TARGET), whole, first).converged
    assert not np.ptp(stiffnesses, axis=1).any()


def test_a_path_through_multipliers_is_no_slower_than_new_runs():
    case = problems.sparse_pca(np.random.default_rng(0))
    result, warm, cold = case.start, 0, 0
    for penalty in map(fw.NormPenalty, [1.6, 0.8, 0.4, 0.2, 0.1]):
        result = solve(case.problem, penalty, result)
        warm += result.cost_evaluations
        cold += solve(case.problem, penalty, case.start).cost_evaluations
    assert warm < 1.25 * cold
