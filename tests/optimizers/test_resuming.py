"""Runs that go on from an earlier result."""

import copy
import dataclasses
import pickle

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from helpers import (
    STOCHASTIC,
    autograd_problem,
    centroid_problem,
    covariances,
    least_squares,
    quiet,
    rotation,
)
from pymanopt import manifolds

import pymanopt_fw as fw

RNG = np.random.default_rng(0)
DESIGN = RNG.normal(size=(100, 40)) * np.logspace(0, 1.5, 40) @ rotation(40)
DATA = DESIGN @ RNG.normal(size=40) + RNG.normal(size=100)
FIT, ZERO, GRAM = least_squares(DESIGN, DATA), np.zeros(40), DESIGN.T @ DESIGN
RISK, RETURNS = covariances(1, 40, draws=60)[0], RNG.normal(size=40)
PORTFOLIO = autograd_problem(manifolds.Euclidean(40), lambda x: -RETURNS @ x)


def corrective(constraint=None):
    return lambda limit: quiet(fw.CorrectiveFrankWolfe, constraint, max_iterations=limit)


def pairwise(constraint):
    options = {"pairwise": True, "min_relative_gap": 1e-8}
    return lambda limit: quiet(fw.FrankWolfe, constraint, max_iterations=limit, **options)


def lagrangian(function, constraint=None, **bounds):
    return lambda limit: fw.AugmentedLagrangian(
        fw.NonlinearConstraint(function, **bounds),
        fw.CorrectiveFrankWolfe(constraint),
        max_iterations=limit,
        verbosity=0,
    )


def risk_limit(variance):
    return lagrangian(lambda x: x @ RISK @ x, fw.Simplex(), upper=variance)


class OwnBall(fw.ConstraintSet):
    def __init__(self, radius):
        self.radius = radius

    def linear_oracle(self, manifold, point, gradient):
        return fw.NormBall(self.radius, 1).linear_oracle(manifold, point, gradient)


class OwnBallWithTest(OwnBall):
    def contains(self, manifold, point):
        return np.abs(point).sum() <= self.radius * (1 + 1e-12)


def eigenproblem(manifold):
    return autograd_problem(manifold, lambda x: anp.sum(x * (GRAM @ x)))


CASES = {
    "no set": (corrective(), FIT, ZERO),
    "a cost of zero": (corrective(), least_squares(DESIGN, DESIGN.sum(axis=1)), ZERO),
    "unlike units": (
        corrective(),
        least_squares(DESIGN * np.logspace(-4, 4, 40), DATA),
        ZERO,
    ),
    "orthant": (corrective(fw.NonnegativeOrthant()), FIT, ZERO),
    "1-norm ball": (corrective(fw.NormBall(20, 1)), FIT, ZERO),
    "oracle alone": (corrective(OwnBall(15)), FIT, ZERO),
    "pairwise": (pairwise(fw.NormBall(8, 1)), FIT, ZERO),
    "sphere": (corrective(), eigenproblem(manifolds.Sphere(40)), np.eye(40)[0]),
    "Stiefel": (corrective(), eigenproblem(manifolds.Stiefel(40, 2)), np.eye(40, 2)),
    "portfolio": (risk_limit(0.04), PORTFOLIO, None),
    "equations": (
        lagrangian(lambda x: x[:5] * x[5:10], lower=0.2, upper=0.2),
        FIT,
        ZERO + 1,
    ),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("length", [15, 3])
def test_short_runs_take_about_as_many_iterations_as_one(name, length):
    optimizer, problem, start = CASES[name]
    whole, result, total = optimizer(5000).run(problem, start), start, 0
    assert whole.converged
    assert whole.iterations > 30
    while total < 1.5 * whole.iterations and not getattr(result, "converged", False):
        result = optimizer(length).run(problem, pickle.loads(pickle.dumps(result)))
        total += result.iterations
    assert result.converged
    assert result.cost == pytest.approx(whole.cost, rel=1e-7, abs=1e-15)


RADII = np.linspace(2, 22, 6)
PATHS = {
    "1-norm ball": (lambda r: corrective(fw.NormBall(r, 1)), FIT),
    "box": (lambda r: corrective(fw.Box(-r / 12, r / 12)), FIT),
    "pairwise": (lambda r: pairwise(fw.NormBall(r / 4, 1)), FIT),
    "risk": (lambda r: risk_limit(0.02 + r / 200), PORTFOLIO),
    "length": (lambda r: lagrangian(lambda x: x @ x, upper=r), FIT),
}


@pytest.mark.parametrize("name", PATHS)
@pytest.mark.parametrize("radii", [RADII, RADII[::-1]], ids=["widening", "narrowing"])
def test_a_path_gives_the_answers_of_separate_runs(name, radii):
    (optimizer, problem), result, saving = PATHS[name], ZERO, 0
    for radius in radii:
        cold = optimizer(radius)(5000).run(problem, ZERO)
        result = optimizer(radius)(5000).run(problem, result)
        assert result.converged
        assert result.cost == pytest.approx(cold.cost, rel=1e-7)
        saving += cold.iterations - result.iterations
    assert saving > 0


@pytest.mark.parametrize("kind", [OwnBall, OwnBallWithTest])
@pytest.mark.parametrize("optimizer", [corrective, pairwise])
def test_vertices_of_a_larger_set_are_not_reused(kind, optimizer):
    ball = kind(8)
    earlier = optimizer(ball)(1).run(FIT, ZERO)
    ball.radius = 1.01 * np.abs(earlier.point).sum()
    assert ball.radius < 7
    result = optimizer(ball)(500).run(FIT, earlier)
    assert np.abs(result.point).sum() <= ball.radius * (1 + 1e-12)


def test_pairwise_steps_from_a_point_on_a_face_do_not_stall():
    """The start is a mixture of the vertices that join it, so transfers nearly cancel."""
    rng = np.random.default_rng(0)
    design = rng.normal(size=(200, 60)) * np.logspace(0, 1.5, 60) @ rotation(60)
    problem = least_squares(design, design @ rng.normal(size=60) + rng.normal(size=200))
    wider, narrower = (pairwise(fw.NormBall(r / 132, 1))(500) for r in (486, 428))
    assert narrower.run(problem, wider.run(problem, np.zeros(60)).point).converged


@pytest.mark.parametrize("name", ["no set", "1-norm ball", "portfolio"])
def test_a_result_is_not_changed_by_going_on_from_it(name):
    optimizer, problem, start = CASES[name]
    earlier = optimizer(20).run(problem, start)
    first, second = (optimizer(10).run(problem, earlier).point for _ in range(2))
    assert np.array_equal(first, second)
    assert "_state" not in dataclasses.asdict(earlier)


def test_a_result_of_another_kind_gives_its_point():
    space, simplex = PORTFOLIO.manifold, fw.Simplex()
    wanted = corrective(simplex)(500).run(FIT)
    others = [
        pymanopt.optimizers.SteepestDescent(max_iterations=5, verbosity=0).run(FIT),
        risk_limit(0.04)(20).run(PORTFOLIO),
        pairwise(simplex)(5).run(FIT),
        corrective()(20).run(eigenproblem(manifolds.Sphere(space.dim))),
    ]
    for other in others:
        found, from_point = (
            corrective(simplex)(500).run(FIT, x) for x in (other, other.point)
        )
        assert found.cost == from_point.cost == pytest.approx(wanted.cost, rel=1e-9)
    with pytest.raises(ValueError, match="initial_point has shape"):
        corrective()(5).run(least_squares(DESIGN[:, :3], DATA), wanted)


def test_other_constraints_start_with_no_multipliers():
    earlier = lagrangian(lambda x: x, lower=-0.5, upper=0.5)(500).run(FIT, ZERO)
    later = lagrangian(lambda x: x @ x, upper=4)(500)
    assert later.run(FIT, earlier).cost == later.run(FIT, earlier.point).cost


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize("name", ["no set", "1-norm ball", "equations"])
def test_a_cost_in_other_units_is_still_solved(name, factor):
    optimizer, problem, start = CASES[name]
    earlier = optimizer(25).run(problem, start)
    rescaled = least_squares(factor * DESIGN, factor * DATA)
    result = optimizer(5000).run(rescaled, earlier)
    assert result.converged
    wanted = optimizer(5000).run(problem, start).cost
    assert result.cost == pytest.approx(factor**2 * wanted, rel=1e-7)


def test_a_run_goes_on_from_an_infeasible_one():
    with pytest.warns(fw.ConvergenceWarning, match="impossible"):
        earlier = risk_limit(1e-4)(5000).run(PORTFOLIO)
    result, cold = (risk_limit(0.04)(5000).run(PORTFOLIO, x) for x in (earlier, None))
    assert result.converged
    assert result.cost == pytest.approx(cold.cost, rel=1e-7)


def test_schedules_go_on_and_batches_are_new():
    asked, batches = [], []
    problem = centroid_problem(RNG.normal(size=(1000, 3)), batches)
    optimizer = quiet(
        fw.StochasticFrankWolfe,
        fw.NormBall(1),
        step_size=lambda k: asked.append(k) or 0.1,
        batch_size=10,
        max_iterations=3,
        final_pass=False,
    )
    optimizer.run(problem, optimizer.run(problem))
    assert asked == list(range(6))
    assert len({tuple(indices) for _, indices in batches}) == 6


@pytest.mark.parametrize("kind", STOCHASTIC)
def test_short_stochastic_runs_meet_a_constraint(kind):
    points = RNG.normal(2, 1, size=(3000, 3))
    cap = fw.NonlinearConstraint(lambda x: x @ x, upper=1)
    optimizer = fw.AugmentedLagrangian(cap, quiet(kind), max_iterations=15, verbosity=0)
    result, mean = np.zeros(3), points.mean(axis=0)
    for _ in range(20):
        result = optimizer.run(centroid_problem(points), result)
    assert result.point == pytest.approx(mean / np.linalg.norm(mean), abs=0.02)


def test_a_state_in_an_unknown_format_is_ignored():
    optimizer = corrective()(10)
    earlier = optimizer.run(FIT, ZERO)
    future = copy.deepcopy(earlier)
    vars(future)["_state"]["signature"][0] += 1
    costs = [optimizer.run(FIT, each).cost for each in (future, earlier.point, earlier)]
    assert costs[0] == costs[1] != costs[2]


def test_a_result_that_version_0_2_pickled_still_opens():
    result = risk_limit(0.04)(5).run(PORTFOLIO)
    del vars(result)["_state"]
    old = pickle.dumps(result, protocol=0).replace(
        b"_optimizers.result", b"_lagrangian.result"
    )
    assert np.array_equal(pickle.loads(old).multipliers, result.multipliers)
    assert risk_limit(0.04)(500).run(PORTFOLIO, pickle.loads(old)).converged
