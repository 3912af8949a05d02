"""The geometric median, where it is smooth and at its kinks."""

import numpy as np
import pytest
from helpers import (
    OPTIMIZERS,
    adjoint,
    covariances,
    distance,
    matrix_function,
    quiet,
    rotation,
)
from pyriemann.geometry.median import median_riemann
from tools import reference

import pymanopt_fw as fw


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("size", [2, 5, 14])
def test_against_pyriemann_with_artefacts(kernels, is_complex, size):
    matrices, weights = covariances(30, size, 0, is_complex), np.linspace(1, 2, 30)
    matrices[:4] *= 1e8
    found = fw.geometric_median(matrices, weights)
    assert reference.median_residual(found, matrices, weights) <= 1e-8
    peer = median_riemann(
        matrices, weights=weights, tol=1e-10, maxiter=500, init=np.eye(size) + 0 * found
    )
    assert distance(found, peer) < 1e-7


def _star(center, pull):
    """Return four matrices whose unit vectors at the centre sum to the length `pull`."""
    angle, axes = np.arccos(pull / 2), [np.diag([1.0, 0, 0]), np.diag([0, 1.0, 0])]
    across = (np.eye(3, k=1) + np.eye(3, k=-1)) / 2
    vectors = [np.cos(angle) * axes[0] + s * np.sin(angle) * axes[1] for s in (1, -1)]
    logarithms = np.array([0.7 * vectors[0], 2 * vectors[1], across, -3 * across])
    factor = np.linalg.cholesky(center)
    return factor @ matrix_function(np.exp, logarithms) @ factor.T


@pytest.mark.parametrize("pull", [0, 0.5, 0.99, 0.99999, 1.00001, 1.01, 1.5])
@pytest.mark.parametrize("copies", [1, 2])
def test_a_matrix_is_the_median_if_its_weight_outdoes_the_others_pull(
    kernels, pull, copies
):
    center = covariances(1, 3)[0]
    matrices = np.array([*_star(center, pull), *copies * [center]])
    weights = [1, 1, 1, 1, *copies * [1 / copies]]
    found = fw.geometric_median(matrices, weights)
    if pull < 1:
        assert distance(found, center) < 1e-12
    else:
        assert distance(found, center) > 1e-7
        assert reference.median_residual(found, matrices, weights) < 1e-7
    problem = fw.geometric_median_problem(matrices, weights)
    assert distance(quiet(fw.CorrectiveFrankWolfe).run(problem).point, found) < 1e-5


@pytest.mark.parametrize("count", [1, 3, 5, 101, 1001])
@pytest.mark.parametrize("size", [1, 3])
def test_matrices_on_one_geodesic_have_the_ordinary_median(count, size):
    scales, base = (
        np.exp(np.random.default_rng(count).normal(0, 2, count)),
        covariances(1, size)[0],
    )
    found = fw.geometric_median(scales[:, None, None] * base)
    assert distance(found, np.median(scales) * base) < 1e-10


def test_two_matrices():
    pair = covariances(2, 4)
    assert distance(fw.geometric_median(pair, [1, 1.001]), pair[1]) < 1e-12
    assert distance(fw.geometric_median(pair), fw.karcher_mean(pair)) < 1e-10


@pytest.mark.parametrize("seed", range(20))
def test_few_matrices_cannot_be_beaten(seed):
    rng = np.random.default_rng(seed)
    matrices, weights = (
        covariances(3 + seed % 3, 2, seed),
        rng.uniform(0.5, 2, 3 + seed % 3),
    )
    problem, found = (
        fw.geometric_median_problem(matrices, weights),
        fw.geometric_median(matrices, weights),
    )
    nearby = [
        problem.manifold.exp(found, 1e-4 * problem.manifold.random_tangent_vector(found))
        for _ in range(30)
    ]
    costs = [
        np.average([distance(x, m) for m in matrices], weights=weights)
        for x in [found, *matrices, *nearby]
    ]
    assert costs[0] <= min(costs) + 1e-12
    assert problem.cost(found) == pytest.approx(costs[0])


def test_congruence_and_a_common_null_space():
    matrices, mixing = covariances(9, 3), (rotation(4) * [1, 10, 0.1, 1])[:, :3]
    wanted = mixing @ fw.geometric_median(matrices) @ mixing.T
    assert fw.geometric_median(mixing @ matrices @ adjoint(mixing)) == pytest.approx(
        wanted, abs=1e-6
    )


def test_derivatives_by_finite_differences():
    *matrices, point = covariances(8, 4, is_complex=True)
    problem = fw.geometric_median_problem(matrices)
    vector = problem.manifold.random_tangent_vector(point)
    ahead, behind = point + 1e-6 * vector, point - 1e-6 * vector
    slope = np.vdot(problem.euclidean_gradient(point), vector).real
    assert (problem.cost(ahead) - problem.cost(behind)) / 2e-6 == pytest.approx(slope)
    change = (problem.euclidean_gradient(ahead) - problem.euclidean_gradient(behind)) / 2e-6
    assert problem.euclidean_hessian(point, vector) == pytest.approx(change, abs=1e-6)


@pytest.mark.parametrize("kind", OPTIMIZERS)
def test_in_an_interval(kind):
    matrices, interval = covariances(200, 3), fw.LoewnerInterval(0.9, 2)
    problem = fw.geometric_median_problem(matrices, constraint=interval)
    least = problem.cost(fw.geometric_median(matrices, constraint=interval))
    result = quiet(kind, max_iterations=100).run(problem)
    assert result.certified
    assert -1e-10 <= result.cost - least <= min(result.gap + 1e-12, 1e-3)
