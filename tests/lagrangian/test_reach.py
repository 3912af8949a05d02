"""Every optimizer, backend, manifold and kind of problem takes such constraints."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
import scipy.optimize
from helpers import (
    FACTORIES,
    OPTIMIZERS,
    autograd_problem,
    centroid_problem,
    covariances,
    plain_problem,
    quiet,
)
from limits import CIRCLE, PLANE, TOTAL, Limit, solve
from manifold_list import MANIFOLDS, quadratic_on, squared_distance
from pymanopt import manifolds
from threadpoolctl import threadpool_limits

import pymanopt_fw as fw

POINTS = np.random.default_rng(0).normal([2, 1, -1], 0.5, (400, 3))
# The point of the unit ball that is nearest to their mean.
NEAREST = POINTS.mean(axis=0) / np.linalg.norm(POINTS.mean(axis=0))
BALL = Limit(lambda x: x @ x, upper=1)


@pytest.mark.parametrize("constraint", [None, fw.Box(-3, 3)], ids=str)
@pytest.mark.parametrize("kind", OPTIMIZERS)
def test_every_optimizer(kind, constraint):
    result = solve(
        centroid_problem(POINTS), [BALL], np.full(3, 2.0), quiet(kind, constraint)
    )
    assert result.converged
    np.testing.assert_allclose(result.point, NEAREST, atol=1e-6)


@pytest.mark.parametrize("start", [0.0, 2.0])
def test_noisy_steps_meet_the_constraint_with_one_full_pass(start):
    problem = centroid_problem(np.tile(POINTS, (250, 1)))
    inner = quiet(fw.StochasticFrankWolfe, batch_size=16)
    result = solve(problem, [BALL], np.full(3, start), inner, max_iterations=400)
    # A batch's mean is off by 0.125, and the last steps average some thirty of them.
    np.testing.assert_allclose(result.point, NEAREST, atol=0.05)
    assert result.cost == problem.cost(result.point)
    assert result.gradient_evaluations < 1.3 * problem.num_terms


def test_an_expectation():
    problem = fw.StochasticProblem(
        manifolds.Euclidean(3),
        lambda x, batch: anp.mean(anp.sum((x - batch) ** 2, axis=1)),
        lambda rng, size: rng.choice(POINTS, size),
    )
    inner = quiet(fw.SpiderFrankWolfe, fw.Box(-3, 3))
    result = solve(problem, [BALL], None, inner, max_iterations=300)
    assert (result.status, result.certified) == ("max_iterations", False)
    np.testing.assert_allclose(result.point, NEAREST, atol=0.05)


def _backend(name):
    if name in ("jax", "pytorch"):
        pytest.importorskip({"pytorch": "torch"}.get(name, name))
    return getattr(pymanopt.function, name)


@pytest.mark.parametrize("cost", ["autograd", "numpy", "jax", "pytorch"])
@pytest.mark.parametrize("limit", ["autograd", "numpy", "jax", "pytorch"])
def test_any_pair_of_backends(cost, limit):
    if cost == "numpy":
        problem = plain_problem(PLANE, lambda x: x.sum(), lambda x: np.ones(2))
    else:
        problem = pymanopt.Problem(PLANE, _backend(cost)(PLANE)(lambda x: x.sum()))
    gradient = (lambda x, weights: 2 * weights * x) if limit == "numpy" else None
    squares = Limit(
        lambda x: x**2, upper=[1, 4], backend=_backend(limit), euclidean_gradient=gradient
    )
    result = solve(problem, [squares], np.array([3.0, 1]))
    assert result.converged
    np.testing.assert_allclose(result.point, [-1, -2], rtol=1e-7)
    np.testing.assert_allclose(result.multipliers[0], [1 / 2, 1 / 4], rtol=1e-6)


def test_a_constraint_in_single_precision():
    torch = pytest.importorskip("torch")
    metric = torch.eye(2, dtype=torch.float32)
    circle = Limit(lambda x: x @ metric @ x, 2, 2, backend=pymanopt.function.pytorch)
    result = solve(TOTAL, [circle], np.array([3.0, 1]))
    assert result.converged
    np.testing.assert_allclose(result.point, -1, rtol=1e-3)


@pytest.mark.parametrize("name", MANIFOLDS)
def test_every_manifold(name):
    """The distance may not fall below a level, so the cost is known, and its slope."""
    problem, target = quadratic_on(manifold := MANIFOLDS[name], 3)
    start = manifold.random_point()
    level = (problem.cost(start) - 1) / 4
    result = solve(problem, [Limit(squared_distance(manifold, target), level)], start)
    assert result.converged
    assert result.cost == pytest.approx(1 + level, rel=1e-7)
    assert result.multipliers[0] == pytest.approx(-1, rel=1e-5)


@pytest.mark.parametrize(
    "limit",
    [
        Limit(lambda x, y: x - y, 0, 0),
        Limit(lambda point: point[0] - point[1], 0, 0),
        Limit(lambda x, y: [x[0] - y[0], x[1] - y[1], x[2] - y[2]], 0, 0),
        Limit(
            *(lambda point: point[0] - point[1], 0, 0),
            backend=pymanopt.function.numpy,
            euclidean_gradient=lambda point, weights: (weights, -weights),
        ),
    ],
)
def test_a_constraint_that_ties_two_factors(limit):
    pair = manifolds.Product([manifolds.Sphere(3), manifolds.Euclidean(3)])
    target = np.array([3.0, -1, 4])
    problem = autograd_problem(pair, lambda x, y: anp.sum((y - target) ** 2))
    inner = fw.CorrectiveFrankWolfe(fw.ProductSet([None, fw.Box(0, np.inf)]))
    result = solve(problem, [limit], [np.eye(3)[0], np.ones(3)], inner)
    assert result.converged
    np.testing.assert_allclose(result.point, 2 * [[0.6, 0, 0.8]], atol=1e-6)


@pytest.mark.parametrize("factory", [*FACTORIES, fw.geometric_median_problem])
def test_a_mean_may_leave_its_default_set(factory):
    """The matrices are diagonal, and so is the answer: SciPy can find it."""
    problem = factory(covariances(8, 3) * np.eye(3))
    result = solve(problem, [Limit(anp.trace, upper=0.1)])
    peer = scipy.optimize.minimize(
        lambda logs: problem.cost(np.diag(0.1 * scipy.special.softmax([0, *logs]))), [0, 0]
    )
    assert result.converged
    assert result.cost == pytest.approx(peer.fun, rel=1e-7)
    assert not problem.constraint.contains(problem.manifold, result.point)


def test_a_one_call_mean():
    """A bound on the determinant only scales the Karcher mean."""
    stacks = covariances(12, 3, is_complex=True).reshape(2, 6, 3, 3)
    unit = Limit(lambda x: anp.real(anp.linalg.det(x)), 1, 1)
    found = fw.karcher_mean(stacks, optimizer=fw.AugmentedLagrangian([unit], verbosity=0))
    free = fw.karcher_mean(stacks)
    scales = np.linalg.det(free).real[:, None, None] ** (1 / 3)
    np.testing.assert_allclose(found, free / scales, atol=1e-6)


def test_a_one_call_mean_warns_even_at_the_free_mean():
    matrices, limit = covariances(6, 3), Limit(anp.trace, upper=0.1)
    optimizer = fw.AugmentedLagrangian([limit], max_iterations=0, verbosity=0)
    with pytest.warns(fw.ConvergenceWarning, match="above its upper bound"):
        fw.karcher_mean(matrices, optimizer=optimizer, init=fw.karcher_mean(matrices))


def test_many_signs_cost_one_gradient_more():
    size, calls = 100_000, []
    target = np.random.default_rng(0).normal(size=size)
    problem = plain_problem(
        manifolds.Euclidean(size),
        lambda x: np.sum((x - target) ** 2),
        lambda x: 2 * (x - target),
    )
    signs = Limit(
        *(lambda x: x, 0),
        backend=pymanopt.function.numpy,
        euclidean_gradient=lambda x, weights: calls.append(1) or weights,
    )
    with threadpool_limits(1):  # other test processes keep the cores busy
        result = solve(problem, [signs], target)
    assert result.converged
    assert len(calls) < 1.5 * result.gradient_evaluations
    np.testing.assert_allclose(result.point, target.clip(0), atol=1e-5)
    np.testing.assert_allclose(result.multipliers[0], 2 * target.clip(max=0), atol=1e-4)


def test_an_optimizer_serves_again_and_changes_no_array():
    start, method = np.array([3.0, 1]), fw.AugmentedLagrangian(CIRCLE, verbosity=0)
    first, second = (method.run(TOTAL, start) for _ in range(2))
    assert isinstance(method, pymanopt.optimizers.optimizer.Optimizer)
    np.testing.assert_array_equal(first.point, second.point)
    np.testing.assert_array_equal(start, [3, 1])
