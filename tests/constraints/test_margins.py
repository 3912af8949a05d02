"""Matrices with given sums: `Simplex(axis=…)` and `TransportPolytope`."""

import autograd.numpy as anp
import numpy as np
import pytest
from helpers import autograd_problem, quiet
from pymanopt.manifolds import Euclidean
from rivals.projections import onto_simplex

import pymanopt_fw as fw

METHODS = [(fw.CorrectiveFrankWolfe, {}), (fw.FrankWolfe, {"pairwise": True})]


@pytest.mark.parametrize(("kind", "options"), METHODS)
@pytest.mark.parametrize(
    ("shape", "axis"), [((3, 4), 0), ((3, 4), -1), ((2, 3, 2), 1), ((4,), 0)]
)
def test_each_slice_is_projected_by_itself(kind, options, shape, axis):
    target, simplex = np.random.default_rng(0).normal(size=shape), fw.Simplex(2, axis=axis)
    problem = autograd_problem(Euclidean(*shape), lambda x: anp.sum((x - target) ** 2))
    result = quiet(kind, simplex, **options).run(problem)
    assert (result.converged, result.certified) == (True, True)
    assert result.point == pytest.approx(
        np.apply_along_axis(onto_simplex, axis, target, 2), abs=1e-5
    )
    assert fw.check_oracle(simplex, problem.manifold).passed


def test_the_sum_of_all_entries_is_not_enough():
    assert not fw.Simplex(axis=0).contains(Euclidean(2, 2), [[1, 0], [0.5, 0.5]])
    assert fw.Simplex(axis=1).contains(Euclidean(2, 2), [[1, 0], [0.5, 0.5]])


@pytest.mark.parametrize("axis", [2, -3, 0.5, (0, 1), True])
def test_a_bad_axis_is_refused_by_name(axis):
    with pytest.raises(ValueError, match="axis"):
        fw.Simplex(axis=axis).initial_point(Euclidean(2, 2))


def _masses(seed):
    rng = np.random.default_rng(seed)
    return rng.dirichlet(np.ones(8)), rng.dirichlet(np.ones(10)), rng.random((8, 10))


@pytest.mark.parametrize("kind", [fw.FrankWolfe, fw.CorrectiveFrankWolfe])
@pytest.mark.parametrize("mass", [1e-20, 1, 1e20])
def test_the_earth_movers_distance_against_pot(kind, mass):
    sources, sinks, costs = _masses(0)
    sources[1], sources[2] = 0, sources[1] + sources[2]
    plans = fw.TransportPolytope(mass * sources, mass * sinks)
    result = quiet(kind, plans).run(
        autograd_problem(Euclidean(8, 10), lambda x: anp.sum(costs * x))
    )
    least = pytest.importorskip("ot").emd2(sources, sinks, costs)
    assert (result.converged, result.certified) == (True, True)
    assert result.cost / mass == pytest.approx(least, rel=1e-10)
    assert result.point.sum(axis=1) / mass == pytest.approx(sources, rel=1e-10)
    assert result.point.sum(axis=0) / mass == pytest.approx(sinks, rel=1e-10)


@pytest.mark.parametrize("kind", [fw.FrankWolfe, fw.CorrectiveFrankWolfe])
@pytest.mark.parametrize("width", [0.1, 0.05])
def test_histograms_with_long_tails(kind, width):
    grid = np.linspace(0, 1, 20)
    sources, sinks = (np.exp(-(((grid - at) / width) ** 2) / 2) for at in (0.3, 0.6))
    sources, sinks, costs = (
        sources / sources.sum(),
        sinks / sinks.sum(),
        (grid[:, None] - grid) ** 2,
    )
    problem = autograd_problem(Euclidean(20, 20), lambda x: anp.sum(costs * x))
    result = quiet(kind, fw.TransportPolytope(sources, sinks)).run(problem)
    assert result.converged
    assert result.cost == pytest.approx(
        pytest.importorskip("ot").emd2(sources, sinks, costs)
    )
    assert result.point.sum(axis=0) == pytest.approx(sinks, rel=1e-9, abs=1e-14)


@pytest.mark.parametrize("weight", [1, 0.1])
@pytest.mark.parametrize("seed", range(2))
def test_entropic_transport_against_sinkhorn(weight, seed):
    sources, sinks, costs = _masses(seed)
    problem = autograd_problem(
        Euclidean(8, 10), lambda x: anp.sum(x * (costs + weight * anp.log(x)))
    )
    result = quiet(fw.CorrectiveFrankWolfe, fw.TransportPolytope(sources, sinks)).run(
        problem
    )
    wanted = pytest.importorskip("ot").sinkhorn(
        sources, sinks, costs, weight, stopThr=1e-14
    )
    assert result.converged
    assert result.point == pytest.approx(wanted, rel=1e-5)
    assert result.gradient_evaluations < 300


@pytest.mark.parametrize(
    ("rows", "columns"),
    [
        ([1], [0.5, 0.5]),
        ([1e-12, 1], [1e-12, 0.5, 0.5]),
        np.float32([[0.1, 0.9], [0.3, 0.7]]),
    ],
    ids=str,
)
def test_unusual_sums(rows, columns):
    plans, space = fw.TransportPolytope(rows, columns), Euclidean(len(rows), len(columns))
    assert plans.initial_point(space).sum(axis=1) == pytest.approx(rows, rel=1e-12)
    assert fw.check_oracle(plans, space, trials=8).passed


@pytest.mark.parametrize(
    ("rows", "columns", "message"),
    [
        ([1, 1], [1, 1 + 1e-6], "row_sums add up to 2 and column_sums to 2.000001"),
        ([1e-30], [2e-30], "row_sums add up to"),
        ([2, -1], [1], "row_sums has a negative entry"),
        ([0], [0], "only zeros"),
        ([1], [[1]], "column_sums has shape"),
        ([1], [np.nan], "column_sums contains NaN"),
        ([1, 1, 1], [3], r"it fits Euclidean\(3, 1\)"),
    ],
)
def test_bad_sums_are_refused_by_name(rows, columns, message):
    with pytest.raises(ValueError, match=message):
        fw.TransportPolytope(rows, columns).initial_point(Euclidean(2, 2))
