"""Projected gradient steps on factors and in log X, against steps on full matrices."""

import numpy as np
import pytest
import scipy.linalg
from helpers import (
    adjoint,
    covariances,
    distance,
    gaussian,
    matrix_function,
    plain_problem,
    quiet,
    rotation,
)
from problems import binding_sets as bound_problems
from pymanopt import manifolds
from rivals import projections

import pymanopt_fw as fw
from pymanopt_fw._constraints import factored, log_steps, queries
from pymanopt_fw._constraints.binding import region_of
from pymanopt_fw._constraints.protocols import ChartOf

NUCLEAR, SPECTRAPLEX = fw.NormBall(5, "nuc"), fw.Spectraplex(5)
LOW_RANK = {
    "tall": (NUCLEAR, manifolds.Euclidean(130, 100)),
    "wide": (NUCLEAR, manifolds.Euclidean(100, 130)),
    "symmetric": (SPECTRAPLEX, manifolds.Symmetric(100)),
    "square": (SPECTRAPLEX, manifolds.Euclidean(100, 100)),
    "complex": (SPECTRAPLEX, manifolds.ComplexEuclidean(100, 100)),
}


def low_rank_target(name, rank=3):
    """Return a matrix of that rank, with noise."""
    (constraint, manifold), rng = LOW_RANK[name], np.random.default_rng(0)
    rows, columns = constraint.initial_point(manifold).shape
    left = gaussian(rng, (rows, rank), name == "complex")
    right = left if rows == columns else gaussian(rng, (columns, rank))
    target = (left @ adjoint(right) + gaussian(rng, (rows, columns))) * (0.1 / rank)
    return (target + target.T) / 2 if name == "symmetric" else target


def nearest(name, matrix):
    if LOW_RANK[name][0] is SPECTRAPLEX:
        hermitian = (matrix + adjoint(matrix)) / 2
        return matrix_function(lambda x: projections.onto_simplex(x, 5), hermitian)
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    return left * projections.onto_one_norm(values, 5) @ right


@pytest.mark.parametrize("name", LOW_RANK)
def test_a_step_on_factors_is_the_step_on_the_full_matrix(name):
    target, steps = low_rank_target(name), []
    for take in None, ChartOf.gradient_step:
        chart = queries.charts(region := region_of(*LOW_RANK[name]))[0]
        point = region.project(target)
        gradient = np.roll(target, (1, 1), (0, 1))
        steps.append((take or type(chart).gradient_step)(chart, point, gradient, 0.1))
    found, wanted = steps
    assert type(found.curve) is not type(wanted.curve)
    for fraction in 0.3, 1.0:
        assert found.curve.at(fraction) == pytest.approx(wanted.curve.at(fraction))
    assert found.curve.tangent == pytest.approx(wanted.curve.tangent)
    assert [found.slope, found.distance] == pytest.approx([wanted.slope, wanted.distance])
    assert found.rise(point, target) == pytest.approx(wanted.rise(point, target))


@pytest.mark.parametrize("rank", [3, 15])
@pytest.mark.parametrize("name", LOW_RANK)
def test_runs_on_factors_find_the_nearest_point(name, rank):
    (constraint, manifold), target = LOW_RANK[name], low_rank_target(name, rank)
    problem = plain_problem(
        manifold, lambda x: np.linalg.norm(x - target) ** 2, lambda x: 2 * (x - target)
    )
    result = quiet(fw.CorrectiveFrankWolfe, constraint).run(problem)
    assert result.converged
    assert result.point == pytest.approx(nearest(name, target), abs=1e-6)


def test_the_errors_of_early_steps_do_not_widen_the_block(monkeypatch):
    case, widths = bound_problems.nuclear_completion(np.random.default_rng(0), 300), []

    def times(matrix, block):
        widths.append(block.shape[1])
        return matrix @ block

    monkeypatch.setattr(factored, "times", times)
    assert quiet(fw.CorrectiveFrankWolfe, case.constraint).run(case.problem).converged
    assert max(widths) <= 12


def test_a_run_of_low_rank_decomposes_no_full_matrix(monkeypatch):
    """It would after too long a first step, or if rounding passed for a confined step."""
    case = bound_problems.spectraplex_completion(np.random.default_rng(0), 300)
    full = []
    project = factored.SpectraplexProjector.project_in_full

    def counted(self, matrix):
        full.append(matrix)
        return project(self, matrix)

    monkeypatch.setattr(factored.SpectraplexProjector, "project_in_full", counted)
    assert quiet(fw.CorrectiveFrankWolfe, case.constraint).run(case.problem).converged
    assert len(full) == 0


@pytest.mark.parametrize(("seed", "iterations"), [(10, 15), (48, 8), (1, 8), (5, 4)])
def test_a_start_whose_rank_exceeds_the_first_block(seed, iterations):
    rng, values = np.random.default_rng(seed), np.geomspace(100, 0.01, 100)
    vectors, mask = (
        np.linalg.qr(rng.normal(size=(100, 100)))[0],
        rng.random((100, 100)) < 0.4,
    )
    target, weights = vectors * values @ vectors.T, (1.0 * mask + mask.T) / 2
    problem = plain_problem(
        manifolds.Euclidean(100, 100),
        lambda x: np.sum(weights * (x - target) ** 2) / 2,
        lambda x: weights * (x - target),
    )
    size = values.sum() * [0.03, 0.1, 0.3][seed % 3]
    constraint = fw.NormBall(size, "nuc") if seed % 2 else fw.Spectraplex(size)
    start = quiet(fw.CorrectiveFrankWolfe, constraint, max_iterations=iterations).run(
        problem
    )
    result = quiet(fw.CorrectiveFrankWolfe, constraint).run(problem, start.point)
    assert result.converged
    assert result.gap < 1e-9 * result.cost


def test_the_check_measures_a_gap_that_lanczos_method_misses():
    """The two least eigenvalues of the gradient are too close for the oracle."""
    region, axes = region_of(fw.Spectraplex(), manifolds.Symmetric(100)), rotation(100)
    gradient = axes * np.r_[-1, -1 + 1e-7, np.linspace(-0.9, 1, 98)] @ axes.T
    gaps = queries.local_gaps(region, np.outer(axes[:, 1], axes[:, 1]), gradient)
    assert gaps == pytest.approx([1e-7], rel=1e-3)


def test_a_spectraplex_refuses_a_point_near_its_center_with_a_negative_eigenvalue():
    space, values = manifolds.Symmetric(5), np.array([-0.001, 0.25, 0.25, 0.25, 0.251])
    assert not fw.Spectraplex().contains(space, np.diag(values))


SIZE, METRIC = 6, covariances(1, 6, seed=3)[0]
SPD = manifolds.SymmetricPositiveDefinite(SIZE)
CONDITION = fw.ConditionNumberBound(1000, (-50, 50))
SPECTRAL = {
    "condition": (CONDITION, SPD),
    "complex": (CONDITION, manifolds.HermitianPositiveDefinite(SIZE)),
    "several": (CONDITION, manifolds.SymmetricPositiveDefinite(SIZE, k=2)),
    "interval": (fw.LoewnerInterval(METRIC, 1000 * METRIC), SPD),
}


def chart_point_and_vector(name):
    region, rng = region_of(*SPECTRAL[name]), np.random.default_rng(0)
    point = SPECTRAL[name][0].random_point(SPECTRAL[name][1], rng)
    return queries.charts(region)[0], point, region.geometry.random_tangent(point, rng)


@pytest.mark.parametrize("name", SPECTRAL)
def test_a_step_in_log_x_reports_the_slopes_along_its_curve(name):
    chart, point, gradient = chart_point_and_vector(name)
    step, geometry = chart.gradient_step(point, gradient, 0.5), chart.geometry
    assert isinstance(chart, log_steps.LogChart)

    def velocity(fraction):
        return (step.curve.at(fraction + 1e-7) - step.curve.at(fraction)) / 1e-7

    middle = step.curve.at(0.5)
    assert all(chart.region.within(step.curve.at(t), 0.0) for t in (0.5, 1))
    assert step.slope == pytest.approx(-geometry.inner(point, gradient, velocity(0)), 1e-4)
    assert step.distance == pytest.approx(geometry.norm(point, velocity(0)), 1e-4)
    arriving = geometry.inner(middle, gradient, velocity(0.5))
    assert step.rise(middle, gradient) == pytest.approx(arriving + step.slope, 1e-4)


def test_a_step_in_log_x_is_the_geodesic_one_to_first_order_beside_the_diagonal():
    chart = queries.charts(region_of(CONDITION, SPD))[0]
    factor = rotation(SIZE) * np.geomspace(1, 10, SIZE)
    whitened = np.diag(np.linspace(-1, 1, SIZE)) + 1e-4 * METRIC
    step = chart.gradient_step(factor @ factor.T, factor @ whitened @ factor.T, 1.0)
    wanted = factor @ scipy.linalg.expm(-whitened) @ factor.T
    assert distance(step.curve.at(1), wanted) < 1e-6


@pytest.mark.parametrize("bounds", [(1, np.inf), (1, 1e12), (np.eye(SIZE) / 99, METRIC)])
def test_other_intervals_keep_to_geodesics(bounds):
    charts = queries.charts(region_of(fw.LoewnerInterval(*bounds), SPD))
    assert not any(isinstance(chart, log_steps.LogChart) for chart in charts)


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize("condition", [10, 1e3])
def test_a_likelihood_under_a_condition_bound_from_a_random_start(condition, unit):
    """Its minimizer clips the eigenvalues of the scatter matrix."""
    values = np.geomspace(1, 30 * condition, SIZE) * unit
    scatter = rotation(SIZE) * values @ rotation(SIZE).T
    bound = fw.ConditionNumberBound(condition, SIZE * np.log(unit) + np.array([0, 60]))
    problem = plain_problem(
        SPD,
        lambda x: np.linalg.slogdet(x / unit)[1] + np.trace(np.linalg.solve(x, scatter)),
        lambda x: np.linalg.solve(x, np.linalg.solve(x, x - scatter).T),
    )
    result = quiet(fw.CorrectiveFrankWolfe, bound).run(problem, bound.random_point(SPD, 0))
    lows = np.geomspace(1, 30, 100_000)[:, None] * unit
    spectra = values.clip(lows, condition * lows)
    least = (np.log(spectra / unit) + values / spectra).sum(axis=1).min()
    assert result.converged
    assert result.cost == pytest.approx(least, rel=1e-8)
    assert result.gradient_evaluations < 50
