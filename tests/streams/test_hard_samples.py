"""Expectations that a small sample models badly. Each safeguard has its case."""

import autograd.numpy as anp
import numpy as np
import pytest
from helpers import quiet
from pymanopt import function, manifolds
from scipy.optimize import rosen, rosen_der
from scipy.special import expit

import pymanopt_fw as fw

pytestmark = pytest.mark.usefixtures("one_blas_thread")

ROWS, RATES = 120_000, np.geomspace(0.1, 5e-5, 15)
TRUTH = np.random.default_rng(5).standard_normal(4 + len(RATES))
# For each family: the loss at a prediction z and the response 0; its derivative; a sampler.
FAMILIES = {
    "squares": (lambda z: z * z / 2, lambda z: z, lambda rng, mean: rng.normal(mean)),
    "logistic": (lambda z: np.logaddexp(0, z), expit, lambda rng, p: rng.binomial(1, p)),
    "Poisson": (np.exp, np.exp, lambda rng, mean: rng.poisson(mean)),
}


def lacks_curvature():
    return pytest.warns(fw.ConvergenceWarning, match="lacks curvature.*cache_bytes")


def dummies(rng, count):
    """An intercept, three ordinary features, and indicators of ever rarer categories."""
    rare = rng.random((count, len(RATES))) < RATES
    return np.c_[np.ones(count), rng.standard_normal((count, 3)), rare]


def outliers(rng, count):
    scales = np.where(rng.random((count, 1)) < 1e-4, 300, 1)
    return rng.standard_normal((count, 5)) * scales


def regression(family, features, truth, seed, rows=ROWS, tested=200_000):
    """Return the result, and its excess cost in units of the textbook's features/2·rows."""
    loss, mean, draw = FAMILIES[family]
    rng = np.random.default_rng(seed)
    design = features(rng, rows)
    problem = fw.StochasticProblem.from_batches(
        manifolds.Euclidean(len(truth)),
        lambda x, design, y: np.mean(
            loss(z := design @ x) - y * z + (family == "squares") * y * y / 2
        ),
        [(design, draw(rng, mean(design @ truth)))],
        backend=function.numpy,
        euclidean_gradient=lambda x, design, y: (mean(design @ x) - y) @ design / len(y),
    )
    result = quiet(fw.CorrectiveFrankWolfe).run(problem, 0 * truth)
    test = features(rng, tested)
    found, true = test @ result.point, test @ truth
    excess = np.mean(loss(found) - loss(true) - mean(true) * (found - true))
    return result, excess / (len(truth) / 2 / rows)


@pytest.mark.parametrize(
    ("family", "size"), [("squares", 1), ("logistic", 0.7), ("Poisson", 0.4)]
)
def test_rare_categories(family, size):
    runs = [regression(family, dummies, size * TRUTH, seed) for seed in range(3)]
    assert np.mean([ratio for _, ratio in runs]) < 4
    assert all(result.expected_error < 10 * len(TRUTH) / 2 / ROWS for result, _ in runs)


@pytest.mark.parametrize("seed", [5, 8])
def test_a_category_of_one_class_leaves_the_error_known(seed):
    """With one seed a move is damped until S grows; with the other a weight runs off."""
    result, _ = regression("logistic", dummies, 0.7 * TRUTH, seed)
    assert result.expected_error < 10 * len(TRUTH) / 2 / ROWS


def test_a_move_that_new_samples_refute_is_undone():
    with fw.settings(cache_bytes=2**23), lacks_curvature():
        runs = [regression("Poisson", dummies, 0.4 * TRUTH, seed) for seed in (0, 6)]
    assert max(ratio for _, ratio in runs) < 100  # in place of an overflow


@pytest.mark.parametrize("intercept", [1, 1e4])
def test_rare_categories_with_no_room_for_a_larger_sample(intercept):
    with fw.settings(cache_bytes=2**23), lacks_curvature():
        runs = [
            regression("squares", dummies, np.r_[intercept, TRUTH[1:]], s) for s in range(3)
        ]
    assert np.mean([ratio for _, ratio in runs]) < 4
    assert all("cache_bytes" in result.stopping_criterion for result, _ in runs)


def test_a_category_with_a_few_rows_and_a_large_effect():
    def features(rng, count):
        return np.c_[rng.standard_normal((count, 2)), np.arange(count) % 30_000 == 20_000]

    result, _ = regression("squares", features, np.array([1.0, 1, 100]), 0)
    assert result.point[2] == pytest.approx(100, rel=0.3)
    assert "may be above its estimate" in result.stopping_criterion


def test_a_goal_that_cannot_be_tested_ends_the_run():
    problem = fw.StochasticProblem(
        manifolds.Euclidean(40),
        lambda x, b: anp.mean((b[0] @ x - b[1]) ** 2),
        lambda rng, size: (rng.normal(size=(8, 40)), rng.normal(size=8)),
    )
    with fw.settings(cache_bytes=0), lacks_curvature():
        result = quiet(fw.CorrectiveFrankWolfe, min_expected_error=1e-9).run(problem)
    assert (result.status, result.expected_error) == ("stalled", np.inf)


def test_a_slow_solve_is_no_stall():
    """Rosenbrock's valley in 300 variables takes more steps than the first fit has."""
    problem = fw.StochasticProblem(
        manifolds.Euclidean(300),
        lambda x, rows: rosen(x) + np.mean((x[0] - rows) ** 2),
        lambda rng, size: rng.normal(1, 0.01, size),
        backend=function.numpy,
        euclidean_gradient=lambda x, rows: (
            rosen_der(x) + 2 * (x[0] - rows.mean()) * np.eye(1, 300)[0]
        ),
    )
    result = quiet(fw.CorrectiveFrankWolfe, max_samples=200_000).run(problem, np.zeros(300))
    assert result.status == "max_samples"
    assert result.point == pytest.approx(np.ones(300), abs=0.01)


def test_a_rare_class():
    def features(rng, count):
        return np.c_[np.ones(count), rng.standard_normal((count, 5))]

    truth = np.r_[-8, 0.4 * TRUTH[:5]]
    assert np.mean([regression("logistic", features, truth, s)[1] for s in range(4)]) < 2


def test_outliers_that_the_first_sample_lacks():
    ratios = [regression("squares", outliers, TRUTH[:5], seed)[1] for seed in range(4)]
    assert np.median(ratios) < 10


def many_variables(cache_bytes):
    def features(rng, count):
        return rng.standard_normal((count, 200))

    with fw.settings(cache_bytes=cache_bytes):
        return regression("squares", features, np.full(200, 0.1), 0, 40_000, tested=5000)


def test_a_kept_sample_of_under_two_rows_for_each_variable():
    with lacks_curvature():
        result, ratio = many_variables(2**20)
    assert ratio < 6
    assert result.expected_error == np.inf


def test_a_kept_sample_of_six_rows_for_each_variable():
    result, ratio = many_variables(2**22)
    assert ratio < 2
    assert result.expected_error == pytest.approx(ratio * 200 / 2 / 40_000, rel=0.5)


def test_a_sample_outside_the_domain_of_the_last_answer():
    """The barrier must stay above all rows, whose maximum keeps rising towards 1."""
    problem = fw.StochasticProblem(
        manifolds.Euclidean(1),
        lambda x, rows: 3 * x[0] - anp.mean(anp.log(x[0] - rows)),
        lambda rng, size: np.where(rng.random(size) < 5e-5, 1, rng.random(size) / 2),
    )
    result = quiet(fw.CorrectiveFrankWolfe, max_samples=100_000).run(
        problem, np.array([2.0])
    )
    assert result.status == "max_samples"
    assert 1 < result.point[0] < 1.1


def linear_rows(rng, size):
    design = rng.standard_normal((size, 4))
    return design, rng.normal(design @ TRUTH[:4])


def on_linear_rows(cost, samples=40_000, seed=0, **options):
    problem = fw.StochasticProblem(
        manifolds.Euclidean(4), lambda x, rows: cost(x, *rows), linear_rows, **options
    )
    return quiet(fw.CorrectiveFrankWolfe, max_samples=samples, rng=seed).run(problem)


def squares(x, design, y):
    return anp.mean((design @ x - y) ** 2)


def test_absolute_errors_are_smooth_in_expectation():
    runs = [
        on_linear_rows(lambda x, a, y: anp.mean(anp.abs(a @ x - y)), seed=s)
        for s in range(4)
    ]
    excess = (
        np.mean([np.sum((run.point - TRUTH[:4]) ** 2) for run in runs]) / (2 * np.pi) ** 0.5
    )
    limit = 4 / 40_000 * (np.pi / 8) ** 0.5
    assert excess < 2 * limit
    assert np.mean([run.expected_error for run in runs]) == pytest.approx(excess, rel=0.6)
    assert max(run.gradient_evaluations for run in runs) < 2e7


def test_classes_that_can_be_separated_have_no_error_estimate():
    def cost(x, design, _):
        return anp.mean(anp.logaddexp(0, -np.sign(design @ TRUTH[:4]) * (design @ x)))

    assert on_linear_rows(cost, samples=10_000, seed=2).expected_error == np.inf


@pytest.mark.parametrize("kind", ["f4", "f8"])
def test_rows_with_no_noise_are_fitted_exactly(kind):
    def cost(x, design, _):
        return anp.mean((design.astype(kind) @ (x - TRUTH[:4]).astype(kind)) ** 2)

    result = on_linear_rows(cost, samples=200_000)
    assert result.status == "max_samples"
    assert result.expected_error < 1e-12
    assert result.point == pytest.approx(TRUTH[:4], abs=1e-6)


def test_a_sum_over_the_batch_has_the_same_minimizer():
    total = on_linear_rows(lambda x, a, y: anp.sum((a @ x - y) ** 2), samples=20 * 2048)
    assert total.point == pytest.approx(on_linear_rows(squares, 20 * 2048).point, abs=1e-3)


@pytest.mark.parametrize(
    ("cost", "gradient", "words"),
    [
        (lambda x, a, y: squares(x, a, y) + anp.sum(anp.abs(x)), None, "a kink"),
        (squares, lambda x, b: 2 * (b[0] @ x - b[1]) @ b[0] / len(b[1]) + 0.3, "not match"),
        (
            lambda x, a, y: squares(x, a, np.random.default_rng().normal(y)),
            None,
            "is random",
        ),
    ],
)
def test_a_cost_that_cannot_be_minimized_has_no_error_estimate(cost, gradient, words):
    result = on_linear_rows(cost, euclidean_gradient=gradient)
    assert (result.status, result.expected_error) == ("stalled", np.inf)
    assert words in result.stopping_criterion


def test_an_unbounded_expectation():
    with pytest.warns(fw.ConvergenceWarning, match="unbounded"):
        result = on_linear_rows(lambda x, a, y: anp.mean((a + 1) @ x), samples=10_000)
    assert (result.status, result.expected_error) == ("unbounded", np.inf)


def test_a_first_sample_that_is_unbounded_grows():
    """A rare loss bounds the cost −x + x²·[rare]/(2·rate), whose minimizer is 1."""
    problem = fw.StochasticProblem.from_batches(
        manifolds.Euclidean(1),
        lambda x, rare: anp.mean(rare * x**2 * 2500 - x),
        [np.arange(1, 50_001) % 5000 == 0],
    )
    result = quiet(fw.CorrectiveFrankWolfe).run(problem, np.zeros(1))
    assert result.status == "end_of_data"
    assert result.point == pytest.approx([1], rel=0.3)


def test_the_first_fit_leaves_a_saddle():
    problem = fw.StochasticProblem(
        manifolds.Euclidean(1),
        lambda x, rows: anp.mean((x**2 - rows) ** 2),
        lambda rng, size: rng.normal(4, 1, size),
    )
    result = quiet(fw.CorrectiveFrankWolfe, max_samples=20_000).run(problem, np.zeros(1))
    assert abs(result.point) == pytest.approx([2], abs=0.01)
