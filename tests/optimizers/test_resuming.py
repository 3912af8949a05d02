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
    plain_problem,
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
    "box": (corrective(fw.Box(-1, np.inf)), FIT, ZERO),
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
    # Pairwise steps gain nothing from a start that is no mixture of a few vertices.
    if name != "pairwise" or radii[0] > radii[1]:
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


@pytest.mark.parametrize("radii", [(0, 1), (1e-4, 3), (0.01, 0.1, 1)])
def test_a_bound_that_has_moved_far_costs_no_more_than_a_new_run(radii):
    """From the solution for a radius of 0, the first penalty is 1e46 times too strong."""
    result = ZERO
    for radius in radii:
        optimizer = lagrangian(lambda x: x @ x, upper=radius**2)(5000)
        result = optimizer.run(FIT, result)
    assert result.converged
    assert result.cost == pytest.approx(corrective(fw.NormBall(radius))(500).run(FIT).cost)
    assert result.iterations < 1.5 * optimizer.run(FIT, ZERO).iterations


class Disc(fw.ConstraintSet):
    def __init__(self, radius):
        self.radius = radius

    def linear_oracle(self, manifold, point, gradient):
        return -self.radius * gradient / (np.linalg.norm(gradient) or 1)

    def certifies(self, manifold):
        return True


BOWL = least_squares(np.eye(2), np.array([6.0, 8.0]))


@pytest.mark.parametrize("radius", [5, 20])
def test_a_smaller_set_that_cannot_test_the_point_starts_afresh(radius):
    earlier = corrective(Disc(radius))(500).run(BOWL, np.zeros(2))
    result = corrective(Disc(1))(500).run(BOWL, earlier)
    assert result.cost == pytest.approx(81)
    assert "set's own start" in result.stopping_criterion
    assert corrective(Disc(1))(500).run(BOWL, result).iterations == 1


def test_an_exact_oracle_shows_a_start_to_be_outside():
    result = corrective(Disc(1))(500).run(BOWL, np.array([3.0, 4.0]))
    assert (result.status, result.certified) == ("stalled", False)
    assert "outside the set" in result.stopping_criterion


def test_a_result_in_single_precision_is_accepted_by_its_own_set():
    class TestedDisc(Disc):
        def contains(self, manifold, point):
            return np.linalg.norm(point.astype(float)) <= self.radius + 1e-12

    def cost(x):
        if x.dtype != np.float32:
            raise RuntimeError("expected float32")
        return BOWL.cost(x)

    problem = plain_problem(BOWL.manifold, cost, lambda x: 2 * (x - np.float32([6, 8])))
    discs = [TestedDisc(radius) for radius in range(1, 9)]
    earlier = {disc: corrective(disc)(500).run(problem, np.zeros(2)) for disc in discs}
    assert not all(disc.contains(None, result.point) for disc, result in earlier.items())
    assert all(
        corrective(disc)(500).run(problem, x).converged for disc, x in earlier.items()
    )


def test_full_gradients_for_outliers_are_not_kept_for_other_data():
    rng = np.random.default_rng(0)
    clean = rng.normal(size=(30_000, 10))
    dirty, truth = clean.copy(), rng.normal(size=10)
    dirty[rng.choice(30_000, 3)] *= 1e3
    first, second = (
        fw.FiniteSumProblem.from_arrays(
            manifolds.Euclidean(10),
            lambda x, a, b: ((a @ x - b) ** 2).mean(),
            *(rows, rows @ truth + rng.normal(size=30_000)),
        )
        for rows in (dirty, clean)
    )
    optimizer, result = quiet(fw.SpiderFrankWolfe, max_iterations=5), np.zeros(10)
    for _ in range(40):
        result = optimizer.run(first, result)
        if "full gradients" in result.stopping_criterion:
            break
    assert "full gradients" in optimizer.run(first, result).stopping_criterion
    assert "full gradients" not in optimizer.run(second, result).stopping_criterion


def in_pieces(optimizer, problem, start, most):
    """Go on from result to result until a run ends for another reason than its limit."""
    result = optimizer.run(problem, start)
    for _ in range(most - 1):
        if result.status == "max_iterations":
            result = optimizer.run(problem, result)
    return result


@pytest.mark.parametrize("name", ["1-norm ball", "portfolio", "equations"])
def test_runs_of_one_iteration_converge_too(name):
    optimizer, problem, start = CASES[name]
    whole = optimizer(5000).run(problem, start)
    assert in_pieces(optimizer(1), problem, start, 2 * whole.iterations).converged


@pytest.mark.parametrize("length", [1, 2, 3])
def test_short_runs_leave_a_plateau_as_one_run_does(length):
    times = np.arange(5.0, 80, 10)
    data = 50 / (1 + np.exp(4 - 0.06 * times)) + np.sin(times)
    problem = autograd_problem(
        manifolds.Euclidean(3),
        lambda b: anp.sum((b[0] / (1 + anp.exp(b[1] - b[2] * times)) - data) ** 2),
    )
    result = in_pieces(corrective()(length), problem, np.array([100, 1, 0.1]), 300)
    assert result.converged
    assert result.cost == pytest.approx(3.98234, rel=1e-5)


def test_short_runs_notice_a_cost_that_vanishes_over_all_of_them():
    problem = autograd_problem(manifolds.Euclidean(2), lambda x: x[0] ** 4 + 3 * x[1] ** 4)
    assert in_pieces(corrective()(3), problem, np.ones(2), 30).converged


def test_a_resumed_run_judges_feasibility_from_the_first_start():
    """Judged from a start beside the answer, it would be held to far more digits."""
    optimizer, problem, start = CASES["portfolio"]
    pieces = -(-optimizer(5000).run(problem, start).iterations // 15)
    assert in_pieces(optimizer(15), problem, start, pieces).converged


def test_a_subproblems_iterations_add_up_over_short_runs():
    inner = fw.FrankWolfe(fw.NormBall(2, 1), max_iterations=20)
    cap = fw.NonlinearConstraint(lambda x: x @ x, upper=0.2)
    optimizer = fw.AugmentedLagrangian(cap, inner, max_iterations=15, verbosity=0)
    assert in_pieces(optimizer, FIT, ZERO, 31).violation[0] < 2e-3
