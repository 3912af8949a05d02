"""Logistic regression whose solution lies on a large face of a 1-norm ball."""

import functools

import numpy as np
import pytest
import scipy.optimize
from helpers import STOCHASTIC, quiet
from problems.regressions import logistic

import pymanopt_fw as fw


@functools.cache
def _case(share):
    """SLSQP finds the least cost, over the positive and negative parts of the weights."""
    problem = logistic(20_000, 40, seed=0)
    free = scipy.optimize.minimize(
        problem.cost, np.zeros(40), jac=problem.euclidean_gradient
    )
    radius, signs = share * abs(free.x).sum(), np.hstack([np.eye(40), -np.eye(40)])
    found = scipy.optimize.minimize(
        lambda z: problem.cost(signs @ z),
        share * np.maximum(free.x @ signs, 0),
        jac=lambda z: problem.euclidean_gradient(signs @ z) @ signs,
        bounds=scipy.optimize.Bounds(0),
        constraints=scipy.optimize.LinearConstraint(np.ones(80), ub=radius),
        method="SLSQP",
        tol=1e-14,
    )
    return problem, fw.NormBall(radius, 1), found.fun


def _error(kind, share, **options):
    """Return the relative error after 15 passes, the closing one included."""
    problem, ball, least = _case(share)
    result = quiet(kind, ball, max_gradient_evaluations=14 * 20_000, **options).run(problem)
    return abs(result.cost / least - 1)


@pytest.mark.parametrize(("share", "error"), [(1, 1e-2), (0.5, 1e-6)])
@pytest.mark.parametrize("kind", STOCHASTIC[1:])
def test_variance_reduction(kind, share, error):
    assert _error(kind, share, pairwise=True) < error


@pytest.mark.parametrize("share", [1, 0.5])
def test_pairwise_steps_help_srfw(share):
    kind = fw.StochasticFrankWolfe
    assert _error(kind, share, pairwise=True) < _error(kind, share) / 2


def test_one_estimate_brings_in_many_vertices_and_each_is_counted():
    class Counted(fw.ConstraintSet):
        calls, is_polytope = 0, True

        def linear_oracle(self, manifold, point, gradient):
            self.calls += 1
            index = abs(gradient).argmax()
            return -60 * np.sign(gradient[index]) * np.eye(40)[index]

    own = Counted()
    optimizer = quiet(fw.SpiderFrankWolfe, own, pairwise=True, max_iterations=5)
    result = optimizer.run(_case(1)[0], np.zeros(40))
    assert np.count_nonzero(result.point) > 20
    assert result.oracle_calls == own.calls
