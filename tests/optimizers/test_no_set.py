"""Problems without a constraint, on every manifold of Pymanopt's."""

import warnings

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from helpers import OPTIMIZERS, covariances, plain_problem, quiet, rotation
from manifold_list import MANIFOLDS, quadratic_on
from problems.regressions import principal_components
from problems.unconstrained import PROBLEMS, build
from pymanopt import manifolds, optimizers

import pymanopt_fw as fw


def test_the_list_has_every_manifold():
    assert set(MANIFOLDS) == set(manifolds.__all__)


@pytest.mark.parametrize("kind", OPTIMIZERS)
@pytest.mark.parametrize("name", MANIFOLDS)
def test_every_optimizer_on_every_manifold(name, kind):
    problem, _ = quadratic_on(MANIFOLDS[name], terms=60)
    result = quiet(kind, min_relative_gap=1e-5, max_iterations=400).run(problem)
    assert result.cost == pytest.approx(1, abs=1e-7 if result.converged else 1e-3)
    assert result.converged or kind is not fw.CorrectiveFrankWolfe
    assert (result.certified, result.gap) == (False, np.inf)
    assert "No set was given" in result.stopping_criterion


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_same_optimum_as_pymanopt(name):
    problem, start, least = build(name)
    result = quiet(fw.CorrectiveFrankWolfe).run(problem, start)
    if least is None:
        least = (
            optimizers.ConjugateGradient(verbosity=0).run(problem, initial_point=start).cost
        )
    assert result.converged
    assert result.cost == pytest.approx(least, rel=1e-10, abs=1e-14)


def test_a_plain_problem_is_its_own_batch():
    problem, start, least = build("Nearest unit columns (Oblique)")
    for kind in OPTIMIZERS:
        assert quiet(kind).run(problem, start).cost == pytest.approx(least, rel=1e-9)


def test_the_start_is_random_as_in_pymanopt():
    problem, *_ = build("Dominant eigenvector (Sphere)")
    np.random.seed(5)  # noqa: NPY002
    start = quiet(fw.FrankWolfe, max_iterations=0).run(problem).point
    np.random.seed(5)  # noqa: NPY002
    assert start == pytest.approx(problem.manifold.random_point())


@pytest.mark.parametrize("kind", [fw.FrankWolfe, fw.CorrectiveFrankWolfe])
@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_stop_has_no_units(kind, unit, scale):
    matrix, target = covariances(1, 4, draws=40)[0], np.arange(1.0, 5)
    problem = plain_problem(
        manifolds.Euclidean(4),
        lambda x: scale * (1 + (x / unit - target) @ matrix @ (x / unit - target)),
        lambda x: 2 * scale / unit * matrix @ (x / unit - target),
    )
    result = quiet(kind).run(problem)
    assert result.converged
    assert result.point / unit == pytest.approx(target, abs=3e-3)


@pytest.mark.parametrize("kind", [fw.FrankWolfe, fw.CorrectiveFrankWolfe])
@pytest.mark.parametrize("unit", [1e4, 1e8, 1e12])
def test_an_entry_in_large_units_is_not_overlooked(kind, unit):
    units = np.array([1, 1, unit])
    problem = plain_problem(
        manifolds.Euclidean(3),
        lambda x: 1 + np.sum((x / units - 2) ** 2),
        lambda x: 2 * (x / units - 2) / units,
    )
    result = quiet(kind).run(problem)
    assert result.cost < 1 + 1e-5 or not result.converged


@pytest.mark.parametrize(
    "given", ["euclidean_hessian", "riemannian_hessian", "preconditioner"]
)
def test_a_problems_own_second_order_information_is_used(given):
    space, gains = manifolds.Euclidean(60), np.geomspace(1, 1e6, 60)
    decorate, calls, axes = pymanopt.function.numpy(space), [], rotation(60)
    hessian, inverse = ((axes * each) @ axes.T for each in (gains, 1 / gains))

    def operator(x, vector):
        calls.append(x)
        return (inverse if given == "preconditioner" else hessian) @ vector

    def solve(**options):
        cost = decorate(lambda x: 1 + gains @ ((x - 1) @ axes) ** 2 / 2)
        gradient = decorate(lambda x: hessian @ (x - 1))
        problem = pymanopt.Problem(space, cost, euclidean_gradient=gradient, **options)
        return quiet(fw.CorrectiveFrankWolfe).run(problem, np.zeros(60))

    result = solve(**{given: operator if given == "preconditioner" else decorate(operator)})
    assert calls
    assert result.converged
    assert result.point == pytest.approx(np.ones(60))
    assert result.iterations < 25 < 200 < solve().iterations


def test_a_hessian_on_a_curved_manifold():
    sphere, matrix = manifolds.Sphere(40), covariances(1, 40)[0]
    decorate = pymanopt.function.numpy(sphere)
    problem = pymanopt.Problem(
        sphere,
        decorate(lambda x: x @ matrix @ x),
        euclidean_gradient=decorate(lambda x: 2 * matrix @ x),
        euclidean_hessian=decorate(lambda x, v: 2 * matrix @ v),
    )
    result = quiet(fw.CorrectiveFrankWolfe).run(problem)
    assert result.cost == pytest.approx(np.linalg.eigvalsh(matrix)[0], rel=1e-12)
    assert result.iterations < 20


def test_a_manifold_of_the_users_own():
    class Stretched(manifolds.Euclidean):
        def inner_product(self, point, left, right):
            return left @ (gains * right)

        def euclidean_to_riemannian_gradient(self, point, gradient):
            return gradient / gains

    gains = np.geomspace(1, 1e4, 8)
    problem = plain_problem(
        Stretched(8), lambda x: 1 + gains @ np.cosh(x - 1), lambda x: gains * np.sinh(x - 1)
    )
    result = quiet(fw.CorrectiveFrankWolfe).run(problem)
    assert result.point == pytest.approx(np.ones(8), abs=1e-4)
    assert result.iterations < 25


@pytest.mark.parametrize("seed", range(2))
def test_variance_reduction_takes_few_passes_for_principal_components(seed):
    problem, least = principal_components(100_000, 30, 3, seed)
    result = quiet(fw.VarianceReducedFrankWolfe, max_gradient_evaluations=900_000).run(
        problem
    )
    assert result.cost == pytest.approx(least, rel=1e-8)


UNBOUNDED = {
    "linear": (manifolds.Euclidean(3), None, lambda x: anp.sum(x)),
    "concave": (manifolds.Euclidean(3), fw.Box(0, np.inf), lambda x: -anp.sum(x**2)),
    "exponential": (manifolds.Euclidean(2), None, lambda x: -anp.sum(anp.exp(x))),
    "logarithm": (
        manifolds.Euclidean(2),
        fw.Box(1, np.inf),
        lambda x: -anp.sum(anp.log(x)),
    ),
    "growing": (
        manifolds.SymmetricPositiveDefinite(3),
        fw.LoewnerInterval(1, np.inf),
        lambda x: -anp.linalg.slogdet(x)[1],
    ),
    "shrinking": (
        manifolds.SymmetricPositiveDefinite(3),
        fw.LoewnerInterval(0, 1),
        lambda x: anp.linalg.slogdet(x)[1],
    ),
    "collapsing": (
        manifolds.SymmetricPositiveDefinite(2),
        None,
        lambda x: anp.linalg.slogdet(x)[1] + anp.sum(anp.linalg.inv(x)),
    ),
}


@pytest.mark.parametrize("kind", OPTIMIZERS)
@pytest.mark.parametrize("name", UNBOUNDED)
def test_a_cost_that_is_unbounded_below_gets_a_clear_stop(kind, name):
    manifold, constraint, cost = UNBOUNDED[name]
    problem = fw.FiniteSumProblem(manifold, lambda x, i: cost(x), 100)
    if kind in OPTIMIZERS[2:4] and name == "logarithm":  # too slow a fall
        assert quiet(kind, constraint).run(problem).status == "max_iterations"
        return
    if kind is fw.SpiderFrankWolfe and name == "collapsing":
        # From a condition of 1e11 on, this gradient is noise. Only a long last step gets
        # to the boundary, and whether one of SPIDER's half steps does depends on rounding.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fw.ConvergenceWarning)
            result = quiet(kind, max_iterations=50).run(problem)
        assert result.status in ("unbounded", "max_iterations")
        assert np.linalg.cond(result.point) > 1e10
        return
    with pytest.warns(fw.ConvergenceWarning, match="unbounded below"):
        result = quiet(kind, constraint).run(problem)
    assert (result.status, result.certified) == ("unbounded", False)
    assert np.isfinite([result.cost, *result.point.ravel()]).all()
