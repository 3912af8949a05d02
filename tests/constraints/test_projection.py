"""A user's set with `project`, and subclasses of the built-in sets."""

import numpy as np
import pytest
import scipy.optimize
from helpers import OPTIMIZERS, centroid_problem, least_squares, plain_problem, quiet
from pymanopt import manifolds

import pymanopt_fw as fw

RNG = np.random.default_rng(0)
DESIGN = RNG.normal(size=(80, 30))
DATA = DESIGN[:, :6] @ np.ones(6) + 0.1 * RNG.normal(size=80)
FIT, SPACE = least_squares(DESIGN, DATA), manifolds.Euclidean(30)


def group_norms(point):
    return np.linalg.norm(point.reshape(-1, 3), axis=1)


class GroupProjection(fw.ConstraintSet):
    """The ball Σ‖x_group‖ ≤ 2, for groups of three, by its projection alone."""

    def project(self, manifold, point):
        norms = group_norms(point)
        ranked = np.sort(norms)[::-1]
        shift = ((ranked.cumsum() - 2) / np.arange(1, len(norms) + 1)).max()
        if shift <= 0:
            return point
        return point * np.repeat(1 - shift / np.maximum(norms, shift), 3)


class GroupOracle(fw.ConstraintSet):
    def linear_oracle(self, manifold, point, gradient):
        norms = group_norms(gradient)
        is_best = np.arange(len(point)) // 3 == norms.argmax()
        return -2 * gradient * is_best / (norms.max() or 1)

    def certifies(self, manifold):
        return True


class GroupBall(GroupOracle):
    project = GroupProjection.project


class StrictGroupBall(GroupProjection):
    def contains(self, manifold, point):
        return group_norms(point).sum() <= 2


def projected_gradient_solution():
    point, step = np.zeros(30), 0.5 / np.linalg.norm(DESIGN, 2) ** 2
    for _ in range(3000):
        moved = point - step * FIT.euclidean_gradient(point)
        point = GroupProjection().project(SPACE, moved)
    return point


SOLUTION = projected_gradient_solution()


@pytest.mark.parametrize("kind", [GroupBall, GroupProjection, StrictGroupBall])
@pytest.mark.parametrize("start", [None, np.full(30, 7.0)])
def test_a_projection_gives_exact_zeros_in_few_steps(kind, start):
    result = quiet(fw.CorrectiveFrankWolfe, kind()).run(FIT, start)
    assert result.converged
    assert result.iterations < 40
    assert result.point == pytest.approx(SOLUTION, abs=1e-6)
    assert np.array_equal(result.point == 0, SOLUTION == 0)
    assert (SOLUTION == 0).sum() >= 18
    assert result.certified == (kind is GroupBall) == (result.gap < np.inf)


@pytest.mark.parametrize("kind", OPTIMIZERS)
def test_every_optimizer_runs_on_a_projection_alone(kind):
    points = RNG.normal(1, 0.3, (400, 6)) * [1, 1, 1, 2, 2, 2]
    result = quiet(kind, GroupProjection()).run(centroid_problem(points))
    wanted = GroupProjection().project(None, points.mean(axis=0))
    assert result.point == pytest.approx(wanted, abs=1e-3)


def test_a_projection_on_an_unbounded_set_can_show_a_cost_to_be_unbounded():
    class Cone(fw.ConstraintSet):
        def project(self, manifold, point):
            return np.maximum(point, 0)

    result = quiet(fw.CorrectiveFrankWolfe, Cone()).run(FIT)
    assert result.point == pytest.approx(scipy.optimize.nnls(DESIGN, DATA)[0], abs=1e-6)
    falling = plain_problem(SPACE, lambda x: -x.sum(), lambda x: -np.ones(30))
    with pytest.warns(fw.ConvergenceWarning):
        assert quiet(fw.CorrectiveFrankWolfe, Cone()).run(falling).status == "unbounded"


def test_a_projection_works_in_a_product_and_under_other_constraints():
    pair = manifolds.Product([SPACE, manifolds.Euclidean(2)])
    problem = plain_problem(
        pair,
        lambda x, y: FIT.cost(x) + ((y - 1) ** 2).sum(),
        lambda x, y: [FIT.euclidean_gradient(x), 2 * (y - 1)],
    )
    both = fw.ProductSet([GroupBall(), fw.Simplex()])
    result = quiet(fw.CorrectiveFrankWolfe, both).run(problem)
    assert result.certified
    assert result.point[0] == pytest.approx(SOLUTION, abs=1e-6)

    cap = fw.NonlinearConstraint(lambda x: x[0], upper=0.1)
    costs = [
        fw.AugmentedLagrangian(cap, fw.CorrectiveFrankWolfe(kind()), verbosity=0)
        .run(FIT)
        .cost
        for kind in (GroupBall, GroupProjection)
    ]
    assert costs[0] == pytest.approx(costs[1], rel=1e-7)
    assert costs[0] > 1.01 * FIT.cost(SOLUTION)


def test_the_other_methods_follow_from_the_projection():
    ball = GroupProjection()
    assert ball.contains(SPACE, ball.initial_point(SPACE))
    assert not ball.contains(SPACE, 1.0001 * SOLUTION)
    assert ball.gap(SPACE, SOLUTION, np.ones(30)) == np.inf
    with pytest.raises(TypeError, match="abstract"):
        type("Empty", (fw.ConstraintSet,), {})()


@pytest.mark.parametrize(
    "project", [lambda self, x: 0 * x, lambda self, x, radius: x * radius, "a name"]
)
def test_a_project_with_another_purpose_is_left_alone(project):
    kind = type("Older", (GroupOracle,), {"project": project})
    found, wanted = (
        quiet(fw.CorrectiveFrankWolfe, each(), max_iterations=5).run(FIT).cost
        for each in (kind, GroupOracle)
    )
    assert found == wanted


def test_an_unusable_projection_is_named():
    def run(project, problem=FIT):
        kind = type("Mine", (fw.ConstraintSet,), {"project": project})
        return quiet(fw.CorrectiveFrankWolfe, kind()).run(problem)

    with pytest.raises(ValueError, match=r"Mine.project returned a point with shape"):
        run(lambda self, manifold, point: point[1:])
    with pytest.raises(TypeError, match=r"project\(self, manifold, point\)"):
        run(lambda self, point: point)
    on_sphere = plain_problem(manifolds.Sphere(3), lambda x: x[0], lambda x: 0 * x)
    with pytest.raises(ValueError, match="flat manifold.*NonlinearConstraint"):
        run(lambda self, manifold, point: point, on_sphere)


def rescaled(self, manifold, point):
    return point * min(2 / group_norms(point).sum(), 1)


def too_small(self, manifold, point):
    return GroupProjection().project(manifold, 1.1 * point) / 1.1


def too_large(self, manifold, point):
    return GroupProjection().project(manifold, point / 1.1) * 1.1


@pytest.mark.parametrize("kind", [GroupBall, GroupProjection, StrictGroupBall])
def test_the_checker_passes_a_right_projection(kind):
    report = fw.check_oracle(kind(), SPACE)
    assert report.passed, report


@pytest.mark.parametrize(
    ("base", "project", "words"),
    [
        (GroupOracle, rescaled, "nearest point"),
        (fw.ConstraintSet, rescaled, "nearest point"),
        (GroupOracle, too_small, "project moves it"),
        (GroupOracle, too_large, "not optimal"),
        (StrictGroupBall, too_large, "not in the set"),
    ],
)
def test_the_checker_finds_a_wrong_projection(base, project, words):
    assert words in str(
        fw.check_oracle(type("Wrong", (base,), {"project": project})(), SPACE)
    )


@pytest.mark.parametrize(
    ("kind", "arguments"),
    [(fw.NonnegativeOrthant, ()), (fw.Box, (0, 0.5)), (fw.Simplex, ())],
)
def test_overriding_contains_leaves_the_run_as_it_was(kind, arguments):
    asked = []

    class Watched(kind):
        def contains(self, manifold, point):
            asked.append(point)
            return super().contains(manifold, point)

    found, wanted = (
        quiet(fw.CorrectiveFrankWolfe, each(*arguments)).run(FIT)
        for each in (Watched, kind)
    )
    assert found.converged
    assert np.array_equal(found.point, wanted.point)
    assert np.array_equal(asked[-1], found.point)


def test_an_overridden_contains_still_judges_the_start_and_the_answer():
    class Capped(fw.NonnegativeOrthant):
        def contains(self, manifold, point):
            return point.max() <= 0.5

    with pytest.raises(ValueError, match="initial_point is infeasible"):
        quiet(fw.CorrectiveFrankWolfe, Capped()).run(FIT, np.ones(30))
    result = quiet(fw.CorrectiveFrankWolfe, Capped()).run(FIT, np.zeros(30))
    assert (result.status, result.certified) == ("stalled", False)
    pair = manifolds.Product([SPACE, SPACE])
    assert not fw.ProductSet([Capped(), None]).contains(pair, 2 * [np.ones(30)])


def test_an_open_set_whose_oracle_is_overridden_runs_uncertified():
    class Counted(fw.NonnegativeOrthant):
        def linear_oracle(self, manifold, point, gradient):
            return super().linear_oracle(manifold, point, gradient)

    result = quiet(fw.CorrectiveFrankWolfe, Counted()).run(FIT)
    assert result.cost == pytest.approx(scipy.optimize.nnls(DESIGN, DATA)[1] ** 2, rel=1e-5)
    assert not result.certified


class Orthant(fw.ConstraintSet):
    def project(self, manifold, point):
        return np.maximum(point, 0)


@pytest.mark.parametrize("kind", [fw.CorrectiveFrankWolfe, fw.FrankWolfe])
@pytest.mark.parametrize("seed", range(12))
def test_a_steep_entry_at_its_bound_hides_no_other(kind, seed):
    rng, units = np.random.default_rng(seed), np.logspace(0, 7, 4)
    design = rng.normal(size=(40, 4)) * units
    data = design @ (rng.normal(size=4) / units) + rng.normal(size=40)
    optimizer = quiet(kind, Orthant(), max_iterations=200)
    result = optimizer.run(least_squares(design, data), np.zeros(4))
    least = scipy.optimize.nnls(design / units, data)[1] ** 2
    assert result.cost < least * (1 + 1e-5) or not result.converged


def test_the_projection_tests_the_oracles_points():
    class Mismatched(GroupBall):
        def linear_oracle(self, manifold, point, gradient):
            return 2 * super().linear_oracle(manifold, point, gradient)

    with pytest.warns(fw.ConvergenceWarning, match="linear_oracle.*project moves it"):
        assert quiet(fw.FrankWolfe, Mismatched()).run(FIT, np.zeros(30)).status == "failed"


def test_a_projection_in_single_precision_will_do():
    class Rough(GroupProjection):
        def project(self, manifold, point):
            return super().project(manifold, point).astype(np.float32)

    assert str(fw.check_oracle(GroupProjection(), SPACE)) == "The projection passed."
    result = quiet(fw.CorrectiveFrankWolfe, Rough(), min_relative_gap=1e-4).run(FIT)
    assert result.converged
    assert result.point == pytest.approx(SOLUTION, abs=1e-4)
    assert not np.array_equal(*(Rough().random_point(SPACE, seed) for seed in (0, 1)))
