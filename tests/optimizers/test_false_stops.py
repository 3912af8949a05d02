"""Converged means near the optimum, whatever the start, the width and the scale."""

import autograd.numpy as anp
import numpy as np
import pytest
import scipy.optimize
from helpers import (
    OPTIMIZERS,
    autograd_problem,
    covariances,
    in_interval,
    plain_problem,
    quiet,
    rotation,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from pymanopt import function, manifolds
from pymanopt.manifolds import Euclidean
from pymanopt.manifolds import SymmetricPositiveDefinite as SPD

import pymanopt_fw as fw

both = pytest.mark.parametrize("kind", [fw.FrankWolfe, fw.CorrectiveFrankWolfe])


def _check_claims(result, least, must_converge):
    error = result.cost - least
    assert result.converged or not must_converge
    assert not result.converged or error <= 2e-6 * abs(least)
    assert not result.certified or error <= result.gap + 1e-12 * abs(least)


def _distance_problem(manifold, target, scale=1.0):
    return plain_problem(
        manifold,
        lambda x: scale * np.sum((x - target) ** 2),
        lambda x: 2 * scale * (x - target),
    )


@both
@pytest.mark.parametrize("width", [100, 600])
def test_a_huge_first_cost_loosens_nothing(kind, width):
    rates = np.array([1.0, 2, 3])
    problem = plain_problem(
        Euclidean(3), lambda x: np.exp(x).sum() - rates @ x, lambda x: np.exp(x) - rates
    )
    result = quiet(kind, fw.Box(0, width)).run(problem)
    _check_claims(
        result, np.sum(rates - rates * np.log(rates)), kind is fw.CorrectiveFrankWolfe
    )


@both
@pytest.mark.parametrize("width", [1e6, 1e12, np.inf])
@pytest.mark.parametrize("seed", range(3))
def test_nonnegative_least_squares(kind, width, seed):
    rng = np.random.default_rng(seed)
    design, data = rng.normal(size=(60, 20)), rng.normal(size=60)
    problem = plain_problem(
        Euclidean(20),
        lambda x: np.sum((design @ x - data) ** 2),
        lambda x: 2 * design.T @ (design @ x - data),
    )
    result = quiet(kind, fw.Box(0, width)).run(problem)
    _check_claims(
        result, scipy.optimize.nnls(design, data)[1] ** 2, kind is fw.CorrectiveFrankWolfe
    )


@both
@pytest.mark.parametrize("seed", range(4))
def test_poisson_regression_from_the_middle_of_a_box(kind, seed):
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(500, 8))
    counts = rng.poisson(np.exp(design @ rng.uniform(-0.2, 0.5, 8)))

    def cost(x):
        return np.mean(np.exp(design @ x) - counts * (design @ x))

    def gradient(x):
        return design.T @ (np.exp(design @ x) - counts) / 500

    least = scipy.optimize.minimize(
        cost, np.zeros(8), jac=gradient, bounds=8 * [(0, 10)], tol=1e-14
    ).fun
    result = quiet(kind, fw.Box(0, 10)).run(plain_problem(Euclidean(8), cost, gradient))
    _check_claims(result, least, kind is fw.CorrectiveFrankWolfe)


@both
@pytest.mark.parametrize("constraint", [fw.Box(-1, 1), fw.NormBall(1e6), None], ids=str)
@pytest.mark.parametrize("target", [[0.1, 0.2, -0.3], [0, 0, 0], [0.5, 0, 0]], ids=str)
@pytest.mark.parametrize("form", ["squares", "expanded"])
def test_a_minimum_of_zero_converges(kind, constraint, target, form):
    target, matrix = np.array(target, float), covariances(1, 3, draws=30)[0]

    def cost(x):
        if form == "squares":
            return (x - target) @ matrix @ (x - target)
        return x @ matrix @ x - 2 * target @ matrix @ x + target @ matrix @ target

    problem = plain_problem(Euclidean(3), cost, lambda x: 2 * matrix @ (x - target))
    result = quiet(kind, constraint).run(problem, np.array([0.7, -0.6, 0.4]))
    assert result.converged
    assert result.point == pytest.approx(target, abs=1e-9)
    assert quiet(kind, constraint).run(problem, result.point).converged


@both
def test_a_cost_that_passes_through_zero_goes_on(kind):
    problem = plain_problem(Euclidean(2), lambda x: x @ x - 1, lambda x: 2 * x)
    result = quiet(kind, fw.Box(-2, 2)).run(problem, np.array([1.0, 0]))
    assert result.cost == pytest.approx(-1)


@both
@pytest.mark.parametrize(
    "constraint",
    [
        fw.LoewnerInterval(1e-8, 10),
        fw.LoewnerInterval(0, 10),
        fw.LoewnerInterval(1e-14, np.inf),
        fw.GeodesicBall(1e-3 * np.eye(3), 22),
        fw.ConditionNumberBound(1e10, (-60, 9)),
        None,
    ],
    ids=str,
)
@pytest.mark.parametrize("start", [[1e-8, 1e-8, 1e-8], [1e-8, 9, 9]], ids=str)
def test_a_small_gap_near_the_manifolds_boundary_is_not_believed(kind, constraint, start):
    problem = _distance_problem(SPD(3), 9 * np.eye(3))
    result = quiet(kind, constraint).run(problem, np.diag(start))
    assert result.cost < 1e-6 or not result.converged
    assert result.cost < 1e-6 or kind is fw.FrankWolfe
    is_open = repr(constraint) in ("LoewnerInterval(0, 10)", "LoewnerInterval(1e-14, inf)")
    assert (
        not result.certified or is_open
    )  # whose first gap is infinite, and never disproved


@both
def test_the_manifolds_boundary_of_positive_arrays(kind):
    problem = _distance_problem(manifolds.Positive(1, 2), np.array([[9.0, 20]]))
    result = quiet(kind, fw.Box(1e-12, 10)).run(problem, np.array([[1e-12, 10]]))
    assert result.point == pytest.approx(np.array([[9, 10]]), rel=1e-3)
    assert not result.certified


@both
@pytest.mark.parametrize("scale", [1e-300, 1e-200, 1e170, 1e300])
def test_no_scale_overflows(kind, scale):
    problem = _distance_problem(Euclidean(3), np.array([0.0, 3, 6]), scale)
    result = quiet(kind, fw.NormBall(1)).run(problem)
    assert result.converged
    assert result.cost / scale == pytest.approx((45**0.5 - 1) ** 2)


@pytest.mark.parametrize("seed", range(12))
def test_the_answer_is_feasible_between_distant_bounds(seed):
    axes = rotation(4, seed)
    lower = (axes * np.geomspace(1e-6, 1, 4)) @ axes.T
    interval = fw.LoewnerInterval(lower, 1e8 * lower)
    problem = fw.karcher_mean_problem(covariances(10, 4, seed) * 10.0 ** -(seed % 6))
    optimizer = quiet(fw.FrankWolfe, interval, max_iterations=100)
    result = optimizer.run(problem)
    assert in_interval(result.point, lower, 1e8 * lower, 1e-8)
    assert optimizer.run(problem, result.point).cost <= result.cost * (1 + 1e-9)


def _smooth_absolute(x):
    return np.logaddexp(x, -x), np.tanh(x)


# Each is convex, least at zero, and takes one residual for each entry.
SHAPES = {
    "square": lambda x: (1 + x * x, 2 * x),
    "quartic": lambda x: (1 + x**4 + x * x, 4 * x**3 + 2 * x),
    "smooth absolute": _smooth_absolute,
}


@settings(max_examples=120)
@given(
    st.sampled_from(OPTIMIZERS),
    st.sampled_from(list(SHAPES)),
    st.sampled_from(["box", "half box", "ball", "1-norm", "open", "free"]),
    st.floats(0.5, 8),
    st.integers(-150, 150),
    st.integers(0, 999),
)
def test_what_a_result_claims_is_true(kind, shape, name, log_width, log_scale, seed):
    rng, width, scale = np.random.default_rng(seed), 10**log_width, 10.0**log_scale
    center, weights = rng.uniform(-1, 1, 3), rng.uniform(0.5, 2, (40, 3))

    def part(which):
        def mean(x, i):
            values = weights[i].mean(axis=0) * SHAPES[shape](x - center)[which] * scale
            return values if which else values.sum()

        return mean

    constraint, solution = {
        "box": (fw.Box(-width, width), center),
        "half box": (fw.Box(0, width), center.clip(0)),
        "ball": (fw.NormBall(width), center),
        "1-norm": (fw.NormBall(width, 1), center),
        "open": (fw.NonnegativeOrthant(), center.clip(0)),
        "free": (None, center),
    }[name]
    problem = fw.FiniteSumProblem(
        Euclidean(3), part(0), 40, backend=function.numpy, euclidean_gradient=part(1)
    )
    start = rng.uniform(0, 1 / 3, 3) * rng.choice([0, 1, width])
    result = quiet(kind, constraint, max_iterations=200).run(problem, start)
    assert constraint is None or constraint.contains(problem.manifold, result.point)
    _check_claims(result, problem.cost(solution), kind is fw.CorrectiveFrankWolfe)


@settings(max_examples=150)
@given(
    st.sampled_from([fw.FrankWolfe, fw.CorrectiveFrankWolfe]),
    st.sampled_from(list(SHAPES)),
    st.sampled_from(["box", "ball", "open", "free"]),
    st.lists(st.floats(-6, 6), min_size=2, max_size=5),
    st.floats(0, 5),
    st.sampled_from([0, 1e-12, 1e-5, 1]),
    st.integers(0, 999),
)
def test_claims_are_true_in_any_units(kind, shape, name, log_units, log_offset, size, seed):
    """A robust regression, whose columns have their own units and offsets."""
    rng, units = np.random.default_rng(seed), 10 ** np.array(log_units)
    offsets = 10**log_offset * rng.integers(2, size=len(units))
    design = (rng.normal(size=(20, len(units))) + offsets) * units
    design[:, 0] = units[0]
    slopes = rng.uniform(0.5, 2, len(units))
    slopes[0] -= slopes[1:] @ offsets[1:]
    solution = slopes / units
    data, width = design @ solution, 10 * np.abs(solution).max()
    problem = plain_problem(
        Euclidean(len(units)),
        lambda x: SHAPES[shape](design @ x - data)[0].sum(),
        lambda x: SHAPES[shape](design @ x - data)[1] @ design,
    )
    constraint = {
        "box": fw.Box(-width, width),
        "ball": fw.NormBall(width),
        "open": fw.Box(np.where(solution > 0, 0, -np.inf), np.inf),
        "free": None,
    }[name]
    is_corrective = kind is fw.CorrectiveFrankWolfe
    optimizer = quiet(kind, constraint, max_iterations=1000 if is_corrective else 100)
    result = optimizer.run(problem, size * rng.uniform(0, 1, len(units)) / units)
    _check_claims(result, problem.cost(solution), is_corrective)


@both
@pytest.mark.parametrize("scale", [1e-40, 1e-100])
@pytest.mark.parametrize(
    ("manifold", "target"),
    [
        (Euclidean(2), np.ones(2)),
        (manifolds.Positive(2, 1), np.ones((2, 1))),
        (manifolds.SymmetricPositiveDefinite(2), np.eye(2)),
    ],
)
def test_a_start_far_smaller_than_the_solution(kind, manifold, target, scale):
    problem = autograd_problem(manifold, lambda x: 1 + anp.sum((x - target) ** 2))
    assert quiet(kind).run(problem, scale * target).cost == pytest.approx(1)


@both
@pytest.mark.parametrize("sizes", [[1e-160, 1e-160], [1e-300, 1e-300], [1, 1e-200]])
@pytest.mark.parametrize("shape", [np.diag, np.vstack])
def test_a_gradient_that_underflows_is_no_minimum(kind, sizes, shape):
    manifold = SPD(2) if shape is np.diag else manifolds.Positive(2, 1)
    problem = autograd_problem(manifold, lambda x: 1 + anp.sum((x - shape([1, 1])) ** 2))
    with pytest.raises(ValueError, match="underflows.*another initial_point"):
        quiet(kind).run(problem, shape(sizes))


@pytest.mark.parametrize("power", [2, 10])
@pytest.mark.parametrize("floor", [lambda t: -t, lambda t: -anp.log(1 + (t + 1) ** 2)])
@pytest.mark.parametrize("start", [np.zeros(3), np.array([0.3, -1, 2])])
def test_an_oblique_valley_with_no_end_is_unbounded(power, floor, start):
    along, *across = rotation(3)
    problem = autograd_problem(
        Euclidean(3),
        lambda x: anp.sum((np.array(across) @ x - 1) ** power) + floor(along @ x),
    )
    with pytest.warns(fw.ConvergenceWarning, match="unbounded"):
        assert quiet(fw.CorrectiveFrankWolfe).run(problem, start).status == "unbounded"


@pytest.mark.parametrize("length", [1e6, 1e10])
def test_an_oblique_valley_with_a_distant_end_converges(length):
    along, *across = rotation(3)
    problem = autograd_problem(
        Euclidean(3),
        lambda x: (
            anp.sum((np.array(across) @ x - 1) ** 2) + (along @ x - length) ** 2 / length
        ),
    )
    result = quiet(fw.CorrectiveFrankWolfe).run(problem, np.ones(3))
    assert result.converged
    assert along @ result.point == pytest.approx(length)


@pytest.mark.filterwarnings("ignore:.*unbounded")
def test_such_a_valley_among_positive_entries_has_no_minimum_either():
    def cost(x):
        return (x[0, 0] - 1.7 * x[1, 0]) ** 2 - x[0, 0] - x[1, 0]

    optimizer = quiet(fw.CorrectiveFrankWolfe, max_iterations=100)
    problem = autograd_problem(manifolds.Positive(2, 1), cost)
    assert not optimizer.run(problem, np.array([[1.0], [2]])).converged
