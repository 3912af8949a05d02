"""Boxes of symmetric matrices, balls of radius zero, and sets that do not fit."""

import re

import numpy as np
import pytest
import scipy.optimize
from helpers import OPTIMIZERS, autograd_problem, covariances, quiet
from pymanopt import manifolds

import pymanopt_fw as fw


@pytest.mark.parametrize("upper", [0.4, np.inf])
def test_a_box_on_symmetric_matrices_agrees_with_scipy_on_the_triangle(upper):
    mixing, target = covariances(2, 5)
    lower = np.triu(np.full((5, 5), 1.05)) - 1  # the upper triangle's bound is the tighter
    problem = autograd_problem(
        manifolds.Symmetric(5), lambda x: ((mixing @ x - target) ** 2).sum()
    )
    result = quiet(fw.CorrectiveFrankWolfe, fw.Box(lower, upper)).run(problem)

    rows, columns = np.triu_indices(5)
    basis = np.zeros((15, 5, 5))
    basis[range(15), rows, columns] = basis[range(15), columns, rows] = 1
    design = (mixing @ basis).reshape(15, -1).T
    wanted = scipy.optimize.lsq_linear(design, target.ravel(), (0.05, upper), "bvls")
    assert result.converged
    assert result.cost == pytest.approx(2 * wanted.cost, rel=1e-9)
    assert np.array_equal(result.point, result.point.T)


def test_a_box_with_no_symmetric_matrix_is_refused():
    box = fw.Box([[0, 2], [0, 0]], [[1, 3], [1, 1]])
    with pytest.raises(ValueError, match=r"no symmetric matrix.*\[0, 1\]"):
        box.initial_point(manifolds.Symmetric(2))


@pytest.mark.parametrize("kind", OPTIMIZERS)
@pytest.mark.parametrize(
    "ball",
    [*(fw.NormBall(0, order) for order in (1, 2, np.inf, "nuc"))]
    + [fw.GeodesicBall(np.zeros((2, 3)), 0)],
    ids=repr,
)
def test_a_ball_of_radius_zero_is_its_centre(kind, ball):
    problem = autograd_problem(manifolds.Euclidean(2, 3), lambda x: ((x - 1) ** 2).sum())
    result = quiet(kind, ball).run(problem, np.ones((2, 3)))
    assert (result.converged, result.certified, result.cost) == (True, True, 6)
    assert not ball.random_point(problem.manifold, 0).any()


@pytest.mark.parametrize(
    ("constraint", "least"), [(fw.NormBall(0.8, np.inf), -0.8), (fw.NormBall(2), -1)]
)
def test_the_message_for_a_misfit_has_code_that_runs(constraint, least):
    problem = autograd_problem(manifolds.Stiefel(4, 2), lambda x: x[0, 0])
    with pytest.raises(ValueError, match="does not fit") as error:
        quiet(fw.CorrectiveFrankWolfe, constraint).run(problem)
    code = re.search(r"AugmentedLagrangian.*\)", str(error.value)).group()
    result = eval(code, dict(vars(fw))).run(problem)
    assert result.cost == pytest.approx(least, rel=1e-6)
