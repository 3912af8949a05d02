"""What Pymanopt or SciPy accepts: singles, errors at trial points, infeasible starts."""

import numpy as np
import pymanopt
import pytest
import scipy.special
from cases import CASES
from helpers import (
    OPTIMIZERS,
    centroid_problem,
    covariances,
    least_squares,
    plain_problem,
    quiet,
)
from pymanopt import manifolds

import pymanopt_fw as fw

SETS = [None, fw.Box(-0.2, 0.2), fw.Box(-50, 50), fw.Simplex(), fw.NormBall(0.3)]


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


def _singles(seed):
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(100, 10))
    data = design @ rng.normal(0, 0.3, 10) + rng.normal(size=100)
    return design.astype(np.float32), data.astype(np.float32)


def _least(design, data, constraint):
    problem = least_squares(design.astype(float), data.astype(float))
    return quiet(fw.CorrectiveFrankWolfe, constraint).run(problem).cost


@pytest.mark.parametrize("constraint", SETS, ids=str)
@pytest.mark.parametrize("factor", [1, 1 / 3], ids=["single", "scaled in double"])
@pytest.mark.parametrize("seed", range(4))
def test_a_cost_in_single_precision_converges(constraint, factor, seed):
    design, data = _singles(seed)
    problem = plain_problem(
        manifolds.Euclidean(10),
        lambda x: factor * float(np.sum((design @ x.astype(np.float32) - data) ** 2)),
        lambda x: 2 * factor * (design @ x.astype(np.float32) - data) @ design,
    )
    result = quiet(fw.CorrectiveFrankWolfe, constraint).run(problem)
    assert result.converged
    assert result.certified == (constraint is not None)
    assert result.cost == pytest.approx(factor * _least(design, data, constraint), rel=1e-6)


@pytest.mark.parametrize("kind", OPTIMIZERS)
@pytest.mark.parametrize("start", [None, np.full(10, 0.1, np.float32)], ids=type)
def test_pytorch_data_in_single_precision(torch, kind, start):
    design, data = map(torch.tensor, _singles(0))
    problem = fw.FiniteSumProblem(
        manifolds.Euclidean(10),
        lambda x, i: 100 * ((design[i] @ x - data[i]) ** 2).mean(),
        100,
        backend=pymanopt.function.pytorch,
    )
    ball = fw.NormBall(0.4)
    result = quiet(kind, ball, max_iterations=100).run(problem, start)
    assert result.cost == pytest.approx(_least(*_singles(0), ball), rel=1e-5)
    assert problem.cost(result.point) == result.cost
    assert ball.contains(problem.manifold, result.point)


def test_single_precision_on_a_product(torch):
    matrix = torch.tensor(covariances(1, 5)[0], dtype=torch.float32)
    pair = manifolds.Product([manifolds.Sphere(5), manifolds.Euclidean(5)])
    cost = pymanopt.function.pytorch(pair)(lambda x, y: x @ matrix @ x + y @ matrix @ y)
    result = quiet(fw.CorrectiveFrankWolfe).run(pymanopt.Problem(pair, cost))
    assert result.converged
    assert result.cost == pytest.approx(np.linalg.eigvalsh(matrix.numpy())[0], rel=1e-5)


def test_single_precision_with_a_hessian(torch):
    matrix, sphere = torch.tensor(covariances(1, 5)[0]).float(), manifolds.Sphere(5)
    decorate = pymanopt.function.pytorch(sphere)
    problem = pymanopt.Problem(
        sphere,
        decorate(lambda x: x @ matrix @ x),
        euclidean_hessian=decorate(lambda x, v: 2 * matrix @ v.detach()),
    )
    result = quiet(fw.CorrectiveFrankWolfe).run(problem)
    assert result.converged
    assert result.cost == pytest.approx(np.linalg.eigvalsh(matrix.numpy())[0], rel=1e-5)


def test_a_single_start_stays_double_where_that_works():
    record = []
    problem = centroid_problem(np.array([[0.1, 0.2, 0.3]]), record)
    result = quiet(fw.CorrectiveFrankWolfe).run(problem, np.ones(3, np.float32))
    assert {point.dtype for point, _ in record} == {result.point.dtype} == {np.dtype(float)}


def test_an_error_in_both_precisions_is_the_users_to_see(torch):
    space = manifolds.Euclidean(3)
    cost = pymanopt.function.pytorch(space)(lambda x: torch.ones(4) @ x)
    with pytest.raises(RuntimeError, match="size|dtype"):
        quiet(fw.CorrectiveFrankWolfe).run(pymanopt.Problem(space, cost))


@pytest.mark.parametrize("kind", OPTIMIZERS)
def test_a_value_error_at_a_trial_point_shortens_the_step(torch, kind):
    draws = torch.tensor(np.random.default_rng(0).normal(0, 0.05, 200))
    problem = fw.FiniteSumProblem(
        manifolds.Euclidean(1),
        lambda x, i: -torch.distributions.Normal(0, x[0]).log_prob(draws[i]).mean(),
        200,
        backend=pymanopt.function.pytorch,
    )
    result = quiet(kind, fw.Box(0, 5), max_iterations=100).run(problem)
    assert result.point == pytest.approx([float((draws**2).mean() ** 0.5)], rel=1e-3)


def _refuses(wherever):
    def cost(x):
        if wherever(x):
            raise ValueError("my own words")
        return np.sum((x - 0.5) ** 2)

    return plain_problem(manifolds.Euclidean(2), cost, lambda x: 2 * (x - 0.5))


@pytest.mark.parametrize("kind", [fw.FrankWolfe, fw.CorrectiveFrankWolfe])
def test_a_broken_function_keeps_its_message(kind):
    optimizer = quiet(kind, fw.Box(-1, 1))
    with pytest.raises(ValueError, match="^my own words$"):
        optimizer.run(_refuses(lambda x: True))
    with pytest.warns(fw.ConvergenceWarning, match="the cost raised.*my own words"):
        assert optimizer.run(_refuses(np.any)).status == "failed"


def test_a_hessian_that_the_manifold_cannot_convert():
    manifold = manifolds.SpecialHermitianPositiveDefinite(3)
    matrix, decorate = (
        covariances(1, 3, is_complex=True)[0],
        pymanopt.function.numpy(manifold),
    )
    problem = pymanopt.Problem(
        manifold,
        decorate(lambda x: np.trace(matrix @ x).real),
        euclidean_gradient=decorate(lambda x: matrix),
        euclidean_hessian=decorate(lambda x, v: 0 * v),
    )
    result = quiet(fw.CorrectiveFrankWolfe).run(problem)
    assert result.converged
    assert result.cost == pytest.approx(3 * np.linalg.det(matrix).real ** (1 / 3))


def test_a_euclidean_hessian_beside_a_riemannian_gradient():
    sphere, matrix = manifolds.Sphere(6), covariances(1, 6)[0]
    decorate = pymanopt.function.numpy(sphere)
    problem = pymanopt.Problem(
        sphere,
        decorate(lambda x: x @ matrix @ x),
        riemannian_gradient=decorate(lambda x: sphere.projection(x, 2 * matrix @ x)),
        euclidean_hessian=decorate(lambda x, v: 2 * matrix @ v),
    )
    result = quiet(fw.CorrectiveFrankWolfe).run(problem)
    assert result.converged
    assert result.cost == pytest.approx(np.linalg.eigvalsh(matrix)[0])


@pytest.mark.parametrize("name", CASES)
def test_an_infeasible_start_moves_to_the_nearest_point(name):
    case = CASES[name]()
    problem, nearest = case.problem("boundary")
    result = quiet(fw.FrankWolfe, max_iterations=0).run(problem, case.outside)
    assert case.manifold.dist(result.point, nearest) < 1e-6
    assert "was moved into the set" in result.stopping_criterion
    again = quiet(fw.FrankWolfe, max_iterations=0).run(problem, result.point)
    assert "moved" not in again.stopping_criterion


@pytest.mark.parametrize("kind", OPTIMIZERS)
def test_an_infeasible_start_of_a_polytope(kind):
    plane = fw.Polytope([[1, 0, 0]], [0.5], [[1, 1, 1]], [1], bounds=(0, None))
    problem, start = (
        centroid_problem(np.array([[0.2, 0.3, 0.5]])),
        np.array([0.6, 0.2, 0.3]),
    )
    result = quiet(kind, plane, log_verbosity=1).run(problem, start)
    assert result.log["iterations"]["point"][0] == pytest.approx([0.5, 0.2, 0.3])
    assert result.point == pytest.approx([0.2, 0.3, 0.5], abs=1e-6)
    assert start.tolist() == [0.6, 0.2, 0.3]


def test_a_start_just_outside_a_large_ball_keeps_its_rank():
    space = manifolds.Euclidean(120, 120)
    problem = plain_problem(space, lambda x: x.sum(), lambda x: x**0)
    optimizer = quiet(fw.FrankWolfe, fw.NormBall(120, "nuc"), max_iterations=0)
    assert optimizer.run(problem, 1.01 * np.eye(120)).point == pytest.approx(np.eye(120))


def test_a_set_that_cannot_move_a_start_refuses_it():
    class Segment(fw.ConstraintSet):
        def linear_oracle(self, manifold, point, gradient):
            return -np.sign(gradient)

        def contains(self, manifold, point):
            return abs(point[0]) <= 1

    with pytest.raises(ValueError, match="initial_point is infeasible.*cannot move it"):
        quiet(fw.FrankWolfe, Segment()).run(centroid_problem(np.zeros((1, 1))), [2.0])


def test_a_moved_start_without_a_value_says_that_it_moved():
    problem = plain_problem(
        manifolds.Euclidean(1), lambda x: -scipy.special.xlogy(1, x[0]), lambda x: -1 / x
    )
    with pytest.raises(ValueError, match="moved onto the set's boundary"):
        quiet(fw.FrankWolfe, fw.Box(0, 1)).run(problem, [-1.0])


@pytest.mark.parametrize("second", [ValueError, FloatingPointError, RuntimeError])
@pytest.mark.parametrize("role", ["cost", "constraint"])
def test_a_failed_retry_in_single_precision_keeps_the_first_error(role, second):
    def broken(x):
        raise (
            RuntimeError("the real cause") if x.dtype == float else second("a side effect")
        )

    optimizer, cost = quiet(fw.FrankWolfe), broken
    if role == "constraint":
        limit = fw.NonlinearConstraint(broken, 0)
        optimizer, cost = fw.AugmentedLagrangian([limit], verbosity=0), np.sum
    with pytest.raises(RuntimeError, match="the real cause"):
        optimizer.run(
            plain_problem(manifolds.Euclidean(2), lambda x: cost(x), lambda x: x),
            np.ones(2),
        )
