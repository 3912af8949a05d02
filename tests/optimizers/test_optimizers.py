"""The five optimizers: what they reach, when they stop, and what they report."""

import numpy as np
import pymanopt
import pytest
from cases import interval_optimum
from helpers import (
    FACTORIES,
    MEANS,
    OPTIMIZERS,
    STOCHASTIC,
    centroid_problem,
    covariances,
    distance,
    in_interval,
    matrix_function,
    plain_problem,
    quiet,
)
from pymanopt import manifolds

import pymanopt_fw as fw

every_optimizer = pytest.mark.parametrize("kind", OPTIMIZERS)
POINTS = np.random.default_rng(0).normal([0.2, 1.5, -0.4], 1, (500, 3))
BOX = fw.Box(-1, 1)


@pytest.fixture(scope="module")
def active_interval():
    matrices = covariances(120, 4)
    lower = 0.3 * np.eye(4) + 0.5 * covariances(1, 4, 1)[0]
    upper = lower + 0.5 * covariances(1, 4, 2)[0]
    assert not in_interval(fw.karcher_mean(matrices), lower, upper, 0.05)
    problem = fw.karcher_mean_problem(matrices, constraint=fw.LoewnerInterval(lower, upper))
    return problem, interval_optimum(matrices, lower, upper)


@every_optimizer
def test_active_interval_against_scipy(kind, active_interval):
    problem, least = active_interval
    result = quiet(kind, max_iterations=300).run(problem)
    assert isinstance(result, pymanopt.optimizers.optimizer.OptimizerResult)
    assert in_interval(result.point, problem.constraint.lower, problem.constraint.upper)
    assert result.certified
    assert -1e-9 <= result.cost - least <= min(result.gap + 1e-12, 1e-4 * least)


def test_corrective_on_an_active_interval(active_interval):
    problem, least = active_interval
    with_hessian = quiet(fw.CorrectiveFrankWolfe).run(problem)
    decorate = pymanopt.function.numpy(problem.manifold)
    without = quiet(fw.CorrectiveFrankWolfe, problem.constraint).run(
        pymanopt.Problem(
            problem.manifold,
            decorate(lambda point: problem.cost(point)),
            riemannian_gradient=decorate(lambda point: problem.riemannian_gradient(point)),
        )
    )
    for result, terms in (with_hessian, 120), (without, 1):
        assert result.gap <= 1e-8 * result.cost
        assert result.gradient_evaluations <= 60 * terms
        assert result.cost == pytest.approx(least, rel=1e-9)


@pytest.mark.parametrize(
    "constraint", [fw.Box(-1, 1), fw.NormBall(2, 1), fw.NormBall(1)], ids=str
)
def test_corrective_on_an_ill_conditioned_quadratic(constraint):
    rng = np.random.default_rng(0)
    design, data = (
        rng.normal(size=(40, 15)) * np.geomspace(0.1, 3, 15),
        rng.normal(0, 3, 40),
    )
    problem = plain_problem(
        manifolds.Euclidean(15),
        lambda x: np.sum((design @ x - data) ** 2),
        lambda x: 2 * design.T @ (design @ x - data),
    )
    result = quiet(fw.CorrectiveFrankWolfe, constraint).run(problem)
    assert result.converged
    assert result.iterations < 200


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("kind", "passes", "error"),
    list(zip(STOCHASTIC, [1, 5, 5], [3e-3, 1e-7, 1e-7], strict=True)),
)
def test_default_settings_on_wishart_matrices(kind, passes, error, seed):
    matrices = covariances(5000, 8, seed)
    problem = fw.karcher_mean_problem(matrices)
    optimizer = quiet(kind, max_gradient_evaluations=passes * 5000, rng=seed)
    result = optimizer.run(problem, matrices.mean(axis=0))
    assert result.gradient_evaluations <= (passes + 1) * 5000
    assert result.cost / problem.cost(fw.karcher_mean(matrices)) - 1 < error


@pytest.mark.parametrize("kind", STOCHASTIC)
@pytest.mark.parametrize("factory", FACTORIES)
def test_batches_respect_unequal_weights(kind, factory):
    matrices = covariances(600, 3, draws=12) * np.repeat([1, 5, 99], 200)[:, None, None]
    weights = np.repeat([9, 1, 0], 200)
    problem = factory(matrices, weights)
    result = quiet(kind, max_iterations=120, batch_size=64).run(problem)
    assert distance(result.point, MEANS[FACTORIES.index(factory)](matrices, weights)) < 0.12


@pytest.mark.parametrize("kind", [fw.StochasticFrankWolfe, fw.SpiderFrankWolfe])
@pytest.mark.parametrize("center", [0.3, 3.0])
def test_expectation_from_a_sampler(kind, center):
    problem = fw.StochasticProblem(
        manifolds.Euclidean(3),
        lambda point, batch: ((point - batch) ** 2).sum(axis=1).mean(),
        lambda rng, size: rng.normal([center, -0.5, 0], 1, (size, 3)),
        constraint=BOX,
    )
    result = quiet(kind, max_iterations=200, min_gap=1e3).run(problem)
    assert result.point == pytest.approx([min(center, 1), -0.5, 0], abs=0.05)
    assert (result.status, result.converged, result.certified) == (
        "max_iterations",
        False,
        False,
    )


def test_wasserstein_gap_is_the_euclidean_one():
    matrices = covariances(20, 3)
    problem = fw.wasserstein_barycenter_problem(
        matrices, constraint=fw.LoewnerInterval(0.1, 9)
    )
    result = quiet(fw.FrankWolfe, max_iterations=1).run(problem, 0.2 * np.eye(3))
    gradient = problem.euclidean_gradient(result.point)
    vertex = matrix_function(lambda x: np.where(x < 0, 9, 0.1), gradient)
    assert result.gap == pytest.approx(np.sum(gradient * (result.point - vertex)))
    assert result.certified
    ball = fw.GeodesicBall(np.eye(3), 0.1)
    assert not quiet(fw.CorrectiveFrankWolfe, ball).run(problem).certified


@pytest.mark.parametrize(
    ("rule", "fractions"),
    [
        (fw.DecreasingStep(), [1, 2 / 3, 1 / 2]),
        (fw.ConstantStep(0.25), [0.25] * 3),
        (0.5, [0.5] * 3),
        (lambda k: 1 / (k + 3), [1 / 3, 1 / 4, 1 / 5]),
        (fw.ShortStep(5), None),
    ],
)
def test_step_rules_against_a_plain_loop(rule, fractions):
    point = np.zeros(3)
    for k in range(3):
        gradient = 2 * (point - POINTS.mean(axis=0))
        move = -np.sign(gradient) - point
        point = point + move * (
            fractions[k] if fractions else -gradient @ move / (5 * move @ move)
        )
    optimizer = quiet(fw.FrankWolfe, BOX, step_size=rule, max_iterations=3)
    assert optimizer.run(centroid_problem(POINTS)).point == pytest.approx(point)


@every_optimizer
def test_nothing_is_evaluated_outside_the_set(kind):
    record = []
    result = quiet(kind, BOX, max_iterations=40).run(centroid_problem(POINTS, record))
    assert max(np.abs(point).max() for point, _ in record) <= 1
    assert result.gradient_evaluations == sum(len(batch) for _, batch in record)


@pytest.mark.parametrize("final_pass", [True, False])
@pytest.mark.parametrize(("kind", "epochs"), list(zip(STOCHASTIC, [0, 3, 3], strict=True)))
def test_only_the_full_passes_that_are_called_for(kind, epochs, final_pass):
    record, options = [], {"epoch_length": 10, "min_relative_gap": 0} if epochs else {}
    problem = centroid_problem(POINTS, record)
    result = quiet(
        kind, BOX, batch_size=20, max_iterations=30, final_pass=final_pass, **options
    ).run(problem)
    assert sum(len(batch) > 32 for _, batch in record) == epochs + final_pass
    assert result.certified == final_pass
    assert (result.cost == problem.cost(result.point)) == final_pass


@every_optimizer
def test_budget_leaves_out_only_the_final_pass(kind):
    problem = centroid_problem(POINTS)
    for final_pass in False, True:
        result = quiet(kind, BOX, max_gradient_evaluations=1200, final_pass=final_pass).run(
            problem
        )
        assert result.status == "max_gradient_evaluations"
        assert result.gradient_evaluations <= 1200 + 500 * final_pass
    assert result.gap == BOX.gap(
        problem.manifold, result.point, problem.riemannian_gradient(result.point)
    )


def test_batch_schedule():
    record = []
    optimizer = quiet(
        fw.StochasticFrankWolfe,
        BOX,
        batch_size=lambda k: 3 + k,
        step_size=0.1,
        max_iterations=4,
    )
    optimizer.run(centroid_problem(POINTS, record))
    assert [len(batch) for _, batch in record] == [3, 4, 5, 6, 500]


@pytest.mark.parametrize("kind", STOCHASTIC[1:])
def test_variance_reduction_transports_in_parallel(kind):
    """Rebuilds the second estimate with the closed form of the transport."""
    matrices, manifold, batches = (
        covariances(50, 3),
        manifolds.SymmetricPositiveDefinite(3),
        [],
    )

    def gradient(point, indices):
        batches.append(indices)
        return -2 * np.mean([manifold.log(point, matrices[i]) for i in indices], axis=0)

    problem = fw.FiniteSumProblem(
        manifold,
        lambda x, i: 1.0,
        50,
        backend=pymanopt.function.numpy,
        riemannian_gradient=gradient,
    )
    options = {"step_size": 0.5, "batch_size": 4, "max_iterations": 2, "log_verbosity": 1}
    result = quiet(kind, fw.LoewnerInterval(0.1, 9), **options).run(problem, matrices[0])
    (old, new), batch = result.log["iterations"]["point"], batches[1]
    values, vectors = np.linalg.eig(new @ np.linalg.inv(old))
    carry = (vectors * np.sqrt(values)) @ np.linalg.inv(vectors)
    correction = gradient(old, batch) - gradient(old, range(50))
    estimate = gradient(new, batch) - carry @ correction @ carry.T
    logged = result.log["iterations"]["gradient_norm"][1]
    assert logged == pytest.approx(manifold.norm(new, estimate))


def test_parameters_of_the_theorems():
    def run(kind, **constants):
        record = []
        optimizer = kind.from_theorem(
            BOX, iterations=16, rng=0, verbosity=0, log_verbosity=1, **constants
        )
        log = optimizer.run(centroid_problem(POINTS, record)).log["iterations"]
        assert log["step_size"][1:] == [0.25] * 15
        return [len(batch) for _, batch in record], np.array(log["point"])

    assert run(fw.StochasticFrankWolfe)[0] == [16] * 16 + [500]
    assert run(fw.VarianceReducedFrankWolfe, num_terms=500)[0][:16] == [
        500,
        *[64] * 14,
        500,
    ]
    sizes, points = run(fw.SpiderFrankWolfe, smoothness=2, gradient_bound=3)
    small = np.ceil(2 * 4 * 2**2 * np.sum(np.diff(points[:4], axis=0) ** 2, axis=1) * 4**2)
    assert sizes[:8] == [2 * 9 * 16, *np.repeat(small, 2), 2 * 9 * 16]


def test_random_iterate_is_uniform():
    problem, counts = centroid_problem(POINTS), np.zeros(4)
    options = {
        "max_iterations": 4,
        "step_size": 0.1,
        "log_verbosity": 1,
        "random_iterate": True,
    }
    for seed in range(200):
        result = quiet(fw.StochasticFrankWolfe, BOX, rng=seed, **options).run(problem)
        counts += [
            np.array_equal(p, result.point) for p in result.log["iterations"]["point"]
        ]
        assert result.cost == problem.cost(result.point)
    assert counts.sum() == 200
    assert np.abs(counts - 50).max() < 20


@every_optimizer
def test_scaling_the_cost_changes_nothing(kind):
    ball = fw.NormBall(1)
    small, plain, large = (
        quiet(kind, ball).run(centroid_problem(POINTS[:60], scale=scale), np.full(3, 0.5))
        for scale in (2.0**-80, 1, 2.0**80)
    )
    assert plain.converged
    assert small.iterations == plain.iterations == large.iterations > 1


@pytest.mark.parametrize("kind", [fw.FrankWolfe, fw.CorrectiveFrankWolfe])
def test_a_cost_that_falls_to_zero_converges(kind):
    result = quiet(kind, BOX).run(centroid_problem(np.array([[0.1, 0.2, -0.3]])))
    assert result.converged
    assert result.point == pytest.approx([0.1, 0.2, -0.3], abs=1e-8)


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"max_iterations": 0}, "max_iterations"),
        ({"max_time": 0}, "max_time"),
        ({"max_cost_evaluations": 3}, "max_cost_evaluations"),
        ({"max_gradient_evaluations": 1}, "max_gradient_evaluations"),
        ({"min_step_size": 0.2}, "min_step_size"),
        ({"callback": lambda state: state.iteration == 3}, "callback"),
        ({"min_gap": 0.05}, "converged"),
        ({"min_gradient_norm": 2}, "converged"),
    ],
)
def test_each_way_to_stop(options, status):
    problem = centroid_problem(POINTS)
    result = quiet(fw.FrankWolfe, BOX, **options).run(problem)
    assert (result.status, result.converged) == (status, status == "converged")
    assert result.cost == problem.cost(result.point)
    assert result.iterations < 100


def test_adaptive_step_falls_monotonically_and_outruns_the_short_step_near_a_face():
    problem, least = centroid_problem(np.array([[0.9, 0.5, -0.3]])), 0.17
    short, adaptive = (
        quiet(fw.FrankWolfe, fw.Simplex(), step_size=rule, log_verbosity=1).run(problem)
        for rule in (fw.ShortStep(2), None)
    )
    assert (np.diff(adaptive.log["iterations"]["cost"]) < 0).all()
    assert adaptive.cost - least < (short.cost - least) / 10


def test_a_wrong_gradient_stalls():
    problem = plain_problem(manifolds.Euclidean(2), lambda x: 1 + x @ x, lambda x: -2 * x)
    result = quiet(fw.FrankWolfe, BOX).run(problem, np.array([0.5, 0.2]))
    assert (result.status, result.converged) == ("stalled", False)


def test_an_infinite_cost_at_a_vertex_shortens_the_step():
    weights = np.array([0.98, 0.01, 0.01])
    problem = plain_problem(
        manifolds.Euclidean(3), lambda x: -weights @ np.log(x), lambda x: -weights / x
    )
    with np.errstate(divide="ignore"):
        result = quiet(fw.CorrectiveFrankWolfe, fw.Simplex()).run(problem)
    assert result.point == pytest.approx(weights)


@pytest.mark.parametrize("kind", STOCHASTIC)
def test_seeds_repeat_and_the_global_generator_is_untouched(kind):
    problem = fw.karcher_mean_problem(covariances(500, 3))
    before = np.random.get_state()  # noqa: NPY002
    optimizer = quiet(kind, max_iterations=4)
    first, second = optimizer.run(problem), optimizer.run(problem)
    other = quiet(kind, max_iterations=4, rng=1).run(problem)
    assert np.array_equal(first.point, second.point)
    assert not np.array_equal(first.point, other.point)
    assert str(before) == str(np.random.get_state())  # noqa: NPY002


@every_optimizer
def test_log_and_verbosity(kind, capsys):
    problem = centroid_problem(POINTS)
    assert quiet(kind, BOX, max_iterations=2).run(problem).log["iterations"] is None
    assert capsys.readouterr().out == ""
    result = quiet(kind, BOX, max_iterations=2, verbosity=2, log_verbosity=1).run(problem)
    printed = capsys.readouterr().out
    assert all(word in printed for word in ("Optimizing...", "Gap", "Terminated - "))
    assert {
        key: len(column) for key, column in result.log["iterations"].items()
    } == dict.fromkeys(
        [
            "time",
            "iteration",
            "point",
            "cost",
            "gap",
            "gradient_norm",
            "step_size",
            "gradient_evaluations",
            "exact",
        ],
        2,
    )
    quiet(kind, BOX, max_iterations=2, progress_bar=True).run(problem)
    assert "2/2" in capsys.readouterr().err
    assert kind.__name__ in str(result)
    assert f"{result.cost:.12g}" in result._repr_html_()


def _failing_problem(which, action):
    """Return a problem whose cost or gradient goes wrong from its third call."""
    calls = []

    def guard(name, value):
        calls.append(name)
        return action() if name == which and calls.count(name) >= 3 else value

    return fw.FiniteSumProblem(
        manifolds.Euclidean(3),
        lambda x, i: guard("cost", np.mean(np.sum((x - POINTS[i]) ** 2, axis=1))),
        500,
        backend=pymanopt.function.numpy,
        euclidean_gradient=lambda x, i: guard("gradient", 2 * (x - POINTS[i].mean(axis=0))),
    )


@every_optimizer
def test_ctrl_c_returns_the_last_iterate(kind):
    def interrupt():
        raise KeyboardInterrupt

    result = quiet(kind, BOX, log_verbosity=1).run(_failing_problem("gradient", interrupt))
    assert (result.status, result.converged) == ("interrupted", False)
    assert "interrupted" in result.stopping_criterion
    assert np.array_equal(result.point, result.log["iterations"]["point"][-1])


@every_optimizer
@pytest.mark.parametrize("which", ["cost", "gradient"])
@pytest.mark.parametrize(("bad", "cause"), [(np.nan, "NaN|shape"), (np.ones(2), "shape")])
def test_a_broken_function_is_named(kind, which, bad, cause):
    with pytest.warns(
        fw.ConvergenceWarning, match=rf"the {which} .*({cause}).* at iteration \d"
    ):
        result = quiet(kind, BOX, log_verbosity=1).run(_failing_problem(which, lambda: bad))
    assert result.status == "failed"
    assert np.array_equal(result.point, result.log["iterations"]["point"][-1])
    assert np.isfinite([result.cost, result.gap]).all()


def test_errors_before_the_first_iteration():
    problem, optimizer = centroid_problem(POINTS), quiet(fw.FrankWolfe, BOX)
    plain = plain_problem(manifolds.Euclidean(3), lambda x: np.nan, lambda x: x)
    sampled = fw.StochasticProblem(plain.manifold, lambda x, b: 0.0, lambda rng, n: None)
    with pytest.raises(ValueError, match="initial_point has shape"):
        optimizer.run(problem, np.zeros(2))
    with pytest.raises(ValueError, match="cost returned NaN.*initial point"):
        optimizer.run(plain)
    for kind in fw.FrankWolfe, fw.VarianceReducedFrankWolfe:
        with pytest.raises(TypeError, match="needs full gradients"):
            quiet(kind, BOX).run(sampled)


@pytest.mark.parametrize(
    "option",
    [
        {"step_size": 1.5},
        {"step_size": "short"},
        {"batch_size": 0},
        {"batch_size": 2.5},
        {"epoch_length": -1},
        {"min_gap": -1},
        {"max_gradient_evaluations": np.nan},
        {"rng": "seed"},
    ],
)
def test_bad_options(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        fw.SpiderFrankWolfe(**option)


def test_the_optimizers_set_comes_before_the_problems():
    problem = centroid_problem(POINTS, constraint=BOX)
    assert quiet(fw.FrankWolfe, fw.Box(5, 6)).run(problem).point == pytest.approx([5, 5, 5])
