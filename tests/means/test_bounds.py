"""The bounds that save the last pass: each holds where it is finite, and is needed."""

import numpy as np
import pytest
from helpers import MEANS, RESIDUALS, covariances
from tools import reference

import pymanopt_fw as fw
from pymanopt_fw._means.newton import NewtonModel
from pymanopt_fw._problems.sampled import terms_of

FACTORIES = {
    fw.karcher_mean: fw.karcher_mean_problem,
    MEANS[1]: fw.wasserstein_barycenter_problem,
}


@pytest.mark.parametrize(("mean", "length"), [(MEANS[0], 0.02), (MEANS[1], 4e-5)])
@pytest.mark.parametrize("seed", range(4))
def test_the_remainder_covers_an_exact_newton_step(mean, length, seed):
    """The linear solver's share is taken out, so that the remainder alone must do."""
    matrices = reference.low_rank_plus_ridge(4, 3, np.random.default_rng(seed), 0.02)
    problem, solution = FACTORIES[mean](matrices), mean(matrices, tol=1e-13)
    nudge = length * problem.manifold.random_tangent_vector(solution)
    expansion = terms_of(problem, None).at(problem.manifold.retraction(solution, nudge))
    basis = [(e + e.T) / 2 for e in np.eye(9).reshape(9, 3, 3)]
    images = np.array([expansion.newton_product(e, rough=False).ravel() for e in basis])
    error = expansion.slope * expansion.residual_scale
    step = np.tensordot(np.linalg.lstsq(images.T, -error.ravel())[0], basis, 1)
    factor = expansion.frame.factor @ expansion.moved_factor(step)
    residual = RESIDUALS[mean](factor @ factor.T, matrices)
    assert 1e-13 < residual <= expansion.remainder(step) < length**2 * 100


@pytest.mark.parametrize("mean", FACTORIES)
@pytest.mark.parametrize("size", [4, 130])
def test_the_whole_bound_covers_an_inexact_step(mean, size):
    matrices = covariances(4, size)
    problem, solution = FACTORIES[mean](matrices), mean(matrices)
    nudge = 1e-6 * problem.manifold.random_tangent_vector(solution)
    model = NewtonModel(
        terms_of(problem, None).at(problem.manifold.retraction(solution, nudge))
    )
    bound = model.next_residual_bound()
    assert bound / 2 < RESIDUALS[mean](model.next_point(), matrices) <= bound <= 1e-8
