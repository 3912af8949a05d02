"""The corrective method on expectations: as accurate as its samples, and aware of it."""

import pickle
import time
import tracemalloc

import autograd.numpy as anp
import numpy as np
import pytest
from cases import CASES
from helpers import quiet
from manifold_list import MANIFOLDS, squared_distance
from problems.expectations import EXPECTATIONS
from pymanopt import function, manifolds

import pymanopt_fw as fw

pytestmark = pytest.mark.usefixtures("one_blas_thread")

SQUARES = EXPECTATIONS["Least squares, no set"]


class Recorder:
    """A sampler that adds up the outer products of the rows that it has drawn."""

    def __init__(self, expectation):
        self._sample, self._total, self.count = expectation.sample, 0.0, 0

    def __call__(self, rng, size):
        rows = self._sample(rng, size)
        self._total, self.count = self._total + rows.T @ rows, self.count + size
        return rows

    @property
    def scatter(self):
        return self._total / self.count


def corrective(**options):
    return quiet(fw.CorrectiveFrankWolfe, **options)


def run(case=SQUARES, start=None, **options):
    return corrective(**options).run(case.from_sampler(), start or case.start)


def mean_of_rows(sample, size=3, **options):
    """The excess cost is the squared distance from the rows' mean."""
    cost = lambda x, rows: anp.mean(anp.sum((x - rows) ** 2, axis=1))  # noqa: E731
    return fw.StochasticProblem(manifolds.Euclidean(size), cost, sample, **options)


def normal_rows(rng, size):
    return rng.normal(1, 1, (size, 3))


@pytest.mark.parametrize("samples", [700, 60_000])
@pytest.mark.parametrize("name", EXPECTATIONS)
def test_it_reaches_the_limit_and_knows_its_error(name, samples):
    case, rows = EXPECTATIONS[name], []
    for seed in range(5):
        recorder = Recorder(case)
        optimizer = corrective(max_samples=samples, rng=seed)
        result = optimizer.run(case.from_sampler(recorder), case.start)
        assert (result.status, result.samples) == ("max_samples", samples)
        assert recorder.count == samples
        assert (result.converged, result.certified) == (False, False)
        limit = case.limit(recorder.scatter)
        rows.append([case.excess(result.point), limit, result.expected_error])
    excess, limit, estimate = np.mean(rows, axis=0)
    assert excess < 1.1 * limit
    assert 0.5 < estimate / excess < 2


def test_each_sample_is_read_once_but_for_a_few():
    seen, drawn = [], [0]

    def sample(rng, size):
        drawn[0] += size
        return rng.normal(size=size), np.arange(drawn[0] - size, drawn[0])

    def gradient(x, batch):
        seen.append(batch[1])
        return 2 * (x - batch[0].mean())

    problem = fw.StochasticProblem(
        manifolds.Euclidean(1),
        lambda x, batch: np.mean((x - batch[0]) ** 2),
        sample,
        backend=function.numpy,
        euclidean_gradient=gradient,
    )
    result = corrective().run(problem)
    reads = np.bincount(np.concatenate(seen))
    assert (result.status, result.samples, len(reads)) == ("max_samples", 10**6, 10**6)
    assert reads.min() == 1
    assert np.sum(reads > 1) <= 12_288
    assert reads.sum() == result.gradient_evaluations


@pytest.mark.parametrize("as_batches", [False, True])
@pytest.mark.parametrize(
    "kind", [fw.CorrectiveFrankWolfe, fw.StochasticFrankWolfe, fw.SpiderFrankWolfe]
)
def test_memory_does_not_grow_with_the_samples(kind, as_batches):
    def peak(samples):
        rng = np.random.default_rng(0)
        batches = (SQUARES.sample(rng, 5000) for _ in range(samples // 5000))
        problem = SQUARES.from_batches(batches) if as_batches else SQUARES.from_sampler()
        tracemalloc.start()
        try:
            options = {
                fw.StochasticFrankWolfe: {"batch_size": samples // 4},
                fw.SpiderFrankWolfe: {"large_batch_size": samples // 4},
            }.get(kind, {})
            quiet(kind, max_samples=samples, **options).run(problem, SQUARES.start)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(5000)  # which imports what the others need
    assert peak(600_000) < 1.5 * peak(150_000) < 40e6


@pytest.mark.parametrize("name", MANIFOLDS)
def test_on_every_manifold(name):
    """Noisy weights on three targets: the answer depends on their mean weights alone."""
    manifold, drawn = MANIFOLDS[name], []
    center = manifold.random_point()
    moves = (0.1 * manifold.random_tangent_vector(center) for _ in range(3))
    costs = [squared_distance(manifold, manifold.retraction(center, v)) for v in moves]
    if name in ("ComplexCircle", "UnitaryGroup"):  # Pymanopt's own moves leave them
        costs = [squared_distance(manifold, manifold.random_point()) for _ in range(3)]

    def weighted(*arguments):
        *point, weights = arguments
        return 1 + sum(
            w * f(*point) for w, f in zip(weights.mean(axis=0), costs, strict=True)
        )

    def sample(rng, size):
        drawn.append(rng.exponential(size=(size, 3)) * [5, 1, 1])
        return drawn[-1]

    problem = fw.StochasticProblem(manifold, weighted, sample)
    result = corrective(max_samples=30_000).run(problem, center)
    whole = fw.FiniteSumProblem.from_arrays(manifold, weighted, np.concatenate(drawn))
    least = corrective().run(whole, result.point).cost
    assert result.status == "max_samples"
    assert 0 < result.expected_error < 1e-2
    assert whole.cost(result.point) - least < 0.1 * result.expected_error


@pytest.mark.parametrize("where", ["interior", "boundary"])
@pytest.mark.parametrize("name", CASES)
def test_on_every_set(name, where):
    case = CASES[name]()
    terms, solution = case.problem(where)

    def mixed(one_term):
        def mean(*arguments):
            *point, indices = arguments
            point = point if len(point) > 1 else point[0]
            shares = np.bincount(indices, minlength=2) / len(indices)
            return one_term(point, 0) * shares[0] + one_term(point, 1) * shares[1]

        return mean

    manifold, (first, second) = case.manifold, case.targets(where)[:2]
    logs = lambda x, i: case.log(x, [first, second][i])  # noqa: E731
    problem = fw.StochasticProblem(
        manifold,
        mixed(lambda x, i: manifold.norm(x, logs(x, i)) ** 2),
        lambda rng, size: rng.integers(2, size=size),
        backend=function.numpy,
        riemannian_gradient=mixed(lambda x, i: logs(x, i) * -2.0),
        constraint=case.constraint,
    )
    result = corrective(max_samples=20_000).run(problem)
    assert result.status == "max_samples"
    assert case.constraint.contains(manifold, result.point)
    # The noise moves the free minimizer by 0.1/√20,000, along the line to the solution.
    assert terms.cost(result.point) - terms.cost(solution) < 1e-5
    assert result.expected_error < 1e-5
    assert result.gradient_evaluations < 3e6  # no solve goes on in its rounding errors


@pytest.mark.parametrize("goal", [1e-3, 1e-4])
def test_a_goal_for_the_error_takes_about_the_samples_that_it_needs(goal):
    results = [run(min_expected_error=goal, rng=seed) for seed in range(5)]
    assert {each.status for each in results} == {"min_expected_error"}
    assert all(each.expected_error <= goal and not each.converged for each in results)
    # Least squares with noise of variance 1 has an excess of features/samples.
    assert 0.8 < np.mean([each.samples for each in results]) / (20 / goal) < 1.6
    assert np.mean([SQUARES.excess(each.point) for each in results]) < 1.5 * goal


def test_a_goal_lifts_the_default_limit_on_samples():
    result = corrective(min_expected_error=1e-6).run(mean_of_rows(normal_rows))
    assert result.status == "min_expected_error"
    assert result.samples > 10**6


def test_the_printed_result_shows_the_error_in_place_of_the_gap():
    result = run(max_samples=5000, log_verbosity=1)
    for text in repr(result), result._repr_html_():  # noqa: SLF001
        assert "expected error" in text
        assert "5,000" in text
        assert "gap" not in text
    assert result.log["iterations"]["samples"][-1] == 5000
    plain = corrective().run(fw.karcher_mean_problem([np.eye(2)]))
    assert (plain.samples, plain.expected_error) == (0, np.inf)
    assert "samples" not in repr(plain)


def test_runs_repeat_by_default_and_differ_by_seed():
    problem = mean_of_rows(normal_rows)
    first, again, other = (
        corrective(max_samples=9000, **seed).run(problem).point
        for seed in ({}, {}, {"rng": 1})
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(("factor", "offset"), [(1e-30, 0), (1e30, 0), (1, 1e8)])
def test_the_units_of_the_cost_change_nothing(factor, offset):
    problem = fw.StochasticProblem(
        SQUARES.manifold,
        lambda x, rows: offset + factor * SQUARES.cost(x, rows),
        SQUARES.sample,
        backend=function.numpy,
        euclidean_gradient=lambda x, rows: factor * SQUARES.gradient(x, rows),
    )
    result, plain = (
        corrective(max_samples=40_000).run(problem, SQUARES.start),
        run(max_samples=40_000),
    )
    assert SQUARES.excess(result.point) == pytest.approx(
        SQUARES.excess(plain.point), rel=0.1
    )
    assert result.expected_error / factor == pytest.approx(plain.expected_error, rel=0.1)


@pytest.mark.parametrize(
    ("limit", "status"),
    [
        ({"max_iterations": 0}, "max_iterations"),
        ({"max_iterations": 3}, "max_iterations"),
        ({"max_gradient_evaluations": 10}, "max_gradient_evaluations"),
        ({"max_gradient_evaluations": 900_000}, "max_gradient_evaluations"),
        ({"max_cost_evaluations": 30}, "max_cost_evaluations"),
        ({"max_time": 0.2, "max_samples": 1e12}, "max_time"),
        ({"callback": lambda state: state.samples > 10_000}, "callback"),
        ({"max_samples": 1}, "max_samples"),
    ],
)
def test_the_other_limits_hold(limit, status):
    result = run(**limit, final_pass=False)
    assert (result.status, result.expected_error) == (status, np.inf)
    assert np.isfinite(result.cost)
    assert result.gradient_evaluations <= max(
        limit.get("max_gradient_evaluations", np.inf), 4096
    )


def test_too_few_samples_have_no_error_estimate():
    """Twenty features fit 25 rows almost exactly, so that their gradients hardly spread."""
    assert run(max_samples=25).expected_error == np.inf


def test_ctrl_c_keeps_the_answer_so_far():
    calls = iter(range(40))

    def sample(rng, size):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return normal_rows(rng, size)

    result = corrective().run(mean_of_rows(sample))
    assert result.status == "interrupted"
    assert result.point == pytest.approx(np.ones(3), abs=0.02)


def test_a_later_run_adds_to_the_samples_of_an_earlier_one():
    ratios = []
    for seed in range(3):
        first = pickle.loads(pickle.dumps(run(max_samples=200_000, rng=seed)))
        second = run(start=first, max_samples=10_000, rng=seed)
        assert second.samples == 10_000
        assert 0.6 < second.expected_error / first.expected_error < 1.2
        ratios.append(SQUARES.excess(second.point) / SQUARES.excess(first.point))
    assert np.mean(ratios) < 1.2


def test_a_later_run_on_other_data_forgets_the_earlier_samples():
    first = corrective(max_samples=200_000).run(mean_of_rows(normal_rows))
    shifted = mean_of_rows(lambda rng, size: normal_rows(rng, size) + 0.1)
    second = corrective(max_samples=50_000).run(shifted, first)
    assert second.point == pytest.approx(np.full(3, 1.1), abs=0.02)
    assert "contradict" in second.stopping_criterion


@pytest.mark.parametrize("count", [1, 2, 200])
def test_a_few_more_samples_do_no_harm(count):
    def heavy(rng, size):
        return 1 + rng.standard_t(3, (size, 3))

    problem = mean_of_rows(heavy)
    first = corrective(max_samples=100_000).run(problem)
    for seed in range(12):
        second = corrective(max_samples=count, rng=seed).run(problem, first)
        assert second.point == pytest.approx(first.point, abs=2e-3)
        assert second.expected_error == np.inf or second.expected_error < 1e-3


def test_a_path_of_radii_is_as_good_as_separate_runs():
    def sample(rng, size):
        design = rng.normal(size=(size, 3))
        return design, design @ [1.0, -2, 3] + rng.normal(0, 0.1, size)

    problem = fw.StochasticProblem(
        manifolds.Euclidean(3), lambda x, b: anp.mean((b[0] @ x - b[1]) ** 2), sample
    )
    result = None
    for radius in 0.5, 1, 2, 4, 10:
        optimizer = corrective(
            constraint=fw.NormBall(radius, order=1), max_samples=30_000, rng=1
        )
        result = optimizer.run(problem, result)
    assert result.point == pytest.approx([1, -2, 3], abs=2e-3)
    assert result.cost == pytest.approx(0.01, rel=0.05)


@pytest.mark.parametrize("budget", range(12_000, 160_000, 16_000))
def test_a_spent_budget_keeps_the_progress_and_claims_no_error(budget):
    result = corrective(max_gradient_evaluations=budget).run(
        mean_of_rows(normal_rows), np.full(3, 9.0)
    )
    assert (result.status, result.expected_error) == ("max_gradient_evaluations", np.inf)
    assert result.gradient_evaluations <= budget
    assert budget < 20_000 or result.point == pytest.approx(np.ones(3), abs=0.06)


def test_a_slow_stream_is_cut_short_by_the_clock(monkeypatch):
    now, rng = [0.0], np.random.default_rng(0)

    def slow():
        while True:
            now[0] += 1.0
            yield normal_rows(rng, 50)

    real = time.time
    monkeypatch.setattr(time, "time", lambda: real() + now[0])
    cost = lambda x, rows: anp.mean((x - rows) ** 2)  # noqa: E731
    problem = fw.StochasticProblem.from_batches(manifolds.Euclidean(3), cost, slow())
    result = corrective(max_time=100).run(problem, np.zeros(3))
    assert result.status == "max_time"
    assert 90 < now[0] < 110
    assert result.samples > 0.95 * 50 * now[0]
    assert result.point == pytest.approx(np.ones(3), abs=0.06)


def test_wide_rows_are_read_in_small_chunks():
    rng, width = np.random.default_rng(0), 8000
    batches = (rng.random((32, width)) for _ in range(60))
    cost = lambda x, rows: anp.mean((x - rows.mean(axis=1)) ** 2)  # noqa: E731
    problem = fw.StochasticProblem.from_batches(manifolds.Euclidean(1), cost, batches)
    tracemalloc.start()
    try:
        with fw.settings(cache_bytes=2**24):
            result = corrective().run(problem)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.point == pytest.approx([0.5], abs=1e-3)
    assert peak < 0.6 * result.samples * width * 8


def test_reading_the_same_rows_again_does_not_shrink_the_error():
    problem = SQUARES.from_batches([SQUARES.sample(np.random.default_rng(0), 40_000)])
    first = result = corrective().run(problem, SQUARES.start)
    for _ in range(3):
        result = corrective().run(problem, result)
    assert result.expected_error == pytest.approx(first.expected_error, rel=0.2)


@pytest.mark.parametrize(
    ("option", "value"),
    [("max_samples", 0), ("max_samples", 2.5), ("min_expected_error", -1), ("rng", "x")],
)
def test_bad_options(option, value):
    with pytest.raises(ValueError, match=option):
        corrective(**{option: value})


def test_multipliers_name_the_optimizers_that_they_need():
    limit = fw.NonlinearConstraint(lambda x: x @ x, upper=1)
    with pytest.raises(TypeError, match="must be SpiderFrankWolfe"):
        fw.AugmentedLagrangian([limit], verbosity=0).run(mean_of_rows(normal_rows))


def test_one_odd_row_does_not_contradict_an_earlier_run():
    first = corrective(max_samples=100_000).run(mean_of_rows(normal_rows))
    odd = mean_of_rows(lambda rng, size: np.full((size, 3), 30.0))
    second = corrective(max_samples=1).run(odd, first)
    assert second.point == pytest.approx(first.point, abs=1e-3)


def test_a_sampler_of_single_rows_does_not_make_each_move_thousands_of_calls():
    result = corrective().run(mean_of_rows(lambda rng, size: normal_rows(rng, 1)))
    assert result.status == "max_samples"
    assert result.gradient_evaluations < 3000
