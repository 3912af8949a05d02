"""Streams of batches, and samplers: what they may hold, and how they fail."""

import io

import autograd.numpy as anp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from helpers import quiet
from problems.expectations import EXPECTATIONS
from pymanopt import function, manifolds

import pymanopt_fw as fw

pytestmark = pytest.mark.usefixtures("one_blas_thread")

KINDS = [fw.CorrectiveFrankWolfe, fw.StochasticFrankWolfe, fw.SpiderFrankWolfe]
SPACE, TRUTH, START, COUNT = (
    manifolds.Euclidean(3),
    np.array([1.0, -2, 3]),
    np.zeros(3),
    30_000,
)
_rng = np.random.default_rng(0)
DESIGN = _rng.normal(size=(COUNT, 3))
DATA = _rng.normal(DESIGN @ TRUTH)
SOLUTION = np.linalg.lstsq(DESIGN, DATA)[0]
every_optimizer = pytest.mark.parametrize("kind", KINDS)


def squares(x, design, data):
    return ((design @ x - data) ** 2).mean()


def pieces(design=DESIGN, data=DATA, size=500):
    return [(design[i : i + size], data[i : i + size]) for i in range(0, len(data), size)]


def stream(batches, cost=squares, **options):
    return fw.StochasticProblem.from_batches(SPACE, cost, batches, **options)


def solve(batches, cost=squares, kind=fw.CorrectiveFrankWolfe, **options):
    return quiet(kind).run(stream(batches, cost, **options), START)


def assert_solved(result):
    assert (result.status, result.samples) == ("end_of_data", COUNT)
    assert result.point == pytest.approx(SOLUTION, abs=2e-3)


@every_optimizer
def test_batches_of_any_lengths_give_the_same_run(kind):
    cuts = np.sort(np.r_[_rng.integers(COUNT, size=40), 0, 1, 2, 2])
    uneven = zip(np.split(DESIGN, cuts), np.split(DATA, cuts), strict=True)
    result, whole = solve(uneven, kind=kind), solve([(DESIGN, DATA)], kind=kind)
    assert np.array_equal(result.point, whole.point)
    assert (result.status, result.converged) == ("end_of_data", False)
    assert result.samples == COUNT
    assert result.point == pytest.approx(TRUTH, abs=0.1)


@pytest.mark.parametrize("count", [1, 9, 300])
@every_optimizer
def test_a_short_stream(kind, count):
    result = solve([(DESIGN[:count], DATA[:count])], kind=kind)
    assert result.status == "end_of_data"
    assert result.samples == count
    if kind is fw.CorrectiveFrankWolfe and count > 3:
        assert result.point == pytest.approx(
            np.linalg.lstsq(DESIGN[:count], DATA[:count])[0], abs=1e-5
        )


@pytest.mark.parametrize("kind", KINDS[1:])
def test_the_default_limit_on_iterations_does_not_cut_a_stream_short(kind):
    options = (
        {"batch_size": 8, "large_batch_size": 8} if kind is KINDS[2] else {"batch_size": 8}
    )
    problem = stream([(DESIGN[:9000], DATA[:9000])])
    assert quiet(kind, **options).run(problem).status == "end_of_data"
    assert quiet(kind, max_iterations=1000, **options).run(problem).iterations == 1000


def test_a_generator_that_fills_one_buffer_again():
    def refilled():
        buffer = np.empty((500, 3)), np.empty(500)
        for design, data in pieces():
            buffer[0][:], buffer[1][:] = design, data
            yield buffer

    assert_solved(solve(refilled()))


def test_a_chunked_reader_of_pandas():
    text = pd.DataFrame(np.c_[DESIGN, DATA]).to_csv(index=False)
    reader = pd.read_csv(io.StringIO(text), chunksize=7000)
    assert_solved(solve(reader, lambda x, rows: squares(x, rows[:, :3], rows[:, 3])))


@pytest.mark.parametrize("backend", ["autograd", "pytorch"])
def test_a_data_loader_in_single_precision(backend):
    torch = pytest.importorskip("torch")
    tensors = (torch.tensor(each, dtype=torch.float32) for each in (DESIGN, DATA))
    rows = torch.utils.data.TensorDataset(*tensors)
    loader = torch.utils.data.DataLoader(rows, batch_size=999, shuffle=True)
    result = solve(loader, backend=getattr(function, backend))
    assert_solved(result)
    assert result.expected_error == pytest.approx(3 / COUNT, rel=1.5)


def test_sparse_batches():
    assert_solved(solve((scipy.sparse.csr_matrix(a), y) for a, y in pieces()))


@every_optimizer
def test_an_iterator_goes_on_where_the_last_run_left_it(kind):
    problem = stream(iter(pieces()))
    first = quiet(kind, max_samples=7000).run(problem, START)
    second = quiet(fw.CorrectiveFrankWolfe).run(problem, first)
    assert (first.status, second.status) == ("max_samples", "end_of_data")
    assert first.samples + second.samples == COUNT
    if kind is fw.CorrectiveFrankWolfe:
        assert second.point == pytest.approx(SOLUTION, abs=2e-3)
    with pytest.raises(ValueError, match="batches is empty, or exhausted"):
        quiet(kind).run(problem)


def test_under_a_constraint_that_is_a_function():
    limit = fw.NonlinearConstraint(lambda x: x @ x, upper=1)
    optimizer = fw.AugmentedLagrangian([limit], quiet(fw.SpiderFrankWolfe), verbosity=0)
    result = optimizer.run(stream(pieces()), START)
    assert result.status == "end_of_data"
    assert result.point == pytest.approx(TRUTH / np.linalg.norm(TRUTH), abs=0.1)


def test_compare_needs_a_stream_that_can_be_read_again():
    table = fw.compare(stream(pieces()), progress_bar=False)
    assert [row.status for row in table.rows] == 3 * ["end_of_data"]
    assert table.best.name == "CorrectiveFrankWolfe"
    assert table.best.cost == pytest.approx(squares(SOLUTION, DESIGN, DATA), rel=1e-5)
    with pytest.raises(ValueError, match="read only once"):
        fw.compare(once := stream(iter(pieces())))
    assert_solved(quiet(fw.CorrectiveFrankWolfe).run(once))


def test_compare_judges_a_sampler_on_samples_that_no_run_saw():
    drawn = []
    problem = fw.StochasticProblem(
        SPACE,
        lambda x, rows: anp.mean((x - rows) ** 2),
        lambda rng, size: drawn.append(rng.normal(size=(size, 3))) or drawn[-1],
    )
    fw.compare(problem, fw.CorrectiveFrankWolfe(max_samples=9000), progress_bar=False)
    assert len(np.unique(np.concatenate(drawn))) == 3 * 109_000


def _with_nan(design, data):
    return design, np.r_[data[:-1], np.nan]


BAD_BATCHES = [
    (_with_nan, r"array 1 of batch {} has missing values \(NaN\)"),
    (lambda a, y: (a[:, :2], y), r"array 0 of batch {} has rows of shape \(2,\)"),
    (lambda a, y: (a, y * np.inf), "array 1 of batch {} has infinite values"),
    (lambda a, y: (a, y, y), "batch {} has another shape: 3 arrays"),
    (lambda a, y: (a, y[1:]), "array 1 of batch {} has length 499"),
    (lambda a, y: (a, y.astype(str)), "array 1 of batch {} holds text"),
    (lambda a, y: {"x": a, "y": y}, "batch {} is a dict"),
    (lambda a, y: None, r"batch {} has shape \(\)"),
]


@pytest.mark.parametrize(("spoil", "words"), BAD_BATCHES)
@every_optimizer
def test_a_bad_batch_is_named(kind, spoil, words):
    def spoiled(index):
        return [spoil(*each) if i == index else each for i, each in enumerate(pieces())]

    with pytest.raises(ValueError, match=words.format(2)):
        solve(spoiled(2), kind=kind)
    with pytest.warns(fw.ConvergenceWarning, match=words.format(50)):
        result = solve(spoiled(50), kind=kind)
    assert result.status == "failed"
    assert result.point == pytest.approx(TRUTH, abs=0.1)


def test_frames_whose_columns_change_are_named():
    frames = [pd.DataFrame(DESIGN[:99], columns=list(names)) for names in ("abc", "acb")]
    with pytest.raises(
        ValueError, match="batch 1 has the column 'c', where the first has 'b'"
    ):
        solve(frames, lambda x, rows: anp.mean((x - rows) ** 2))


@pytest.mark.parametrize("good", [3, 9, 41])
def test_a_failure_in_mid_stream_loses_no_row(good):
    def broken():
        yield from pieces()[:good]
        raise OSError("the disk is gone")

    with pytest.warns(fw.ConvergenceWarning, match=f"batch {good} raised OSError.*disk"):
        result = solve(broken())
    rows = 500 * good
    assert (result.status, result.samples) == ("failed", rows)
    assert result.point == pytest.approx(
        np.linalg.lstsq(DESIGN[:rows], DATA[:rows])[0], abs=2e-3
    )
    assert result.expected_error < np.inf


@pytest.mark.parametrize("calls", [1, 30])
@every_optimizer
def test_a_sampler_that_fails_keeps_the_answer_so_far(kind, calls):
    left = iter(range(calls))

    def sample(rng, size):
        next(left)
        return rng.normal(TRUTH, 1, (size, 3))

    problem = fw.StochasticProblem(SPACE, lambda x, rows: anp.mean((x - rows) ** 2), sample)
    with pytest.warns(fw.ConvergenceWarning, match=f"call {calls + 1} of sample raised"):
        result = quiet(kind).run(problem, START)
    assert result.status == "failed"
    if calls > 1 or kind is fw.CorrectiveFrankWolfe:
        assert result.point == pytest.approx(TRUTH, abs=0.3)


def test_mistakes_in_making_a_stream():
    def generator():
        yield DESIGN, DATA

    for batches in [], [(DESIGN[:0], DATA[:0])]:
        with pytest.raises(ValueError, match="batches is empty"):
            solve(batches)
    for arrays in DESIGN, (DESIGN, DESIGN):
        with pytest.raises(TypeError, match="each item of batches is taken as one batch"):
            solve(arrays)
    with pytest.raises(TypeError, match="Call it"):
        stream(generator)
    with pytest.raises(TypeError, match="from_batches"):
        fw.StochasticProblem(SPACE, squares, pieces())
    with pytest.raises(TypeError, match="cost must be a mean"):
        solve(pieces(), lambda x, design, data: anp.sum((design @ x - data) ** 2))


def _drifting():
    return DESIGN, DATA + np.linspace(0, 0.5, COUNT) * DESIGN[:, 0]


def _sorted_by(key):
    return DESIGN[order := np.argsort(key)], DATA[order]


@pytest.mark.parametrize(
    "rows",
    [
        _drifting,
        lambda: _sorted_by(DATA),
        lambda: _sorted_by(DESIGN[:, 1]),
        lambda: _sorted_by(np.quantile(DATA, 0.7) < DATA),
    ],
)
@every_optimizer
def test_a_sorted_or_drifting_stream_gets_a_warning(kind, rows):
    with pytest.warns(fw.ConvergenceWarning, match="sorted or to drift"):
        result = solve(pieces(*rows()), kind=kind)
    assert "shuffle" in result.stopping_criterion


@pytest.mark.parametrize("seed", range(8))
def test_heavy_tails_rare_features_and_a_counter_get_no_warning(seed):
    rng, count = np.random.default_rng(seed), [200, 20_000][seed % 2]
    rows = np.c_[rng.standard_cauchy((count, 3)), rng.random((count, 60)) < 3 / count]

    def cost(x, rows, counter):
        return anp.mean(anp.log1p((x - rows[:, :3]) ** 2)) + anp.mean(rows[:, 3:]) * x[0]

    assert solve([(rows, np.arange(count))], cost).status == "end_of_data"


@pytest.mark.parametrize(
    "wrap", [lambda rows: rows, lambda rows: (rows, 2.0), lambda rows: {"rows": rows}, list]
)
@every_optimizer
def test_a_sampler_that_ignores_the_size_is_counted_by_what_it_returns(kind, wrap):
    calls = []

    def sample(rng, size):
        calls.append(size)
        return wrap(rng.normal(TRUTH, 1, (42, 3)))

    def mean(batch):
        rows = batch["rows"] if isinstance(batch, dict) else batch
        return np.mean(rows[0] if isinstance(rows, tuple) else rows, axis=0)

    problem = fw.StochasticProblem(SPACE, lambda x, b: anp.sum((x - mean(b)) ** 2), sample)
    result = quiet(kind, max_iterations=60).run(problem, START)
    assert result.samples == 42 * len(calls) < 30_000
    assert result.point == pytest.approx(TRUTH, abs=0.4)


@pytest.mark.parametrize("kind", KINDS[1:])
def test_a_sampler_that_ignores_the_size_gets_all_of_max_samples(kind):
    problem = fw.StochasticProblem(
        SPACE, lambda x, b: anp.mean((x - b) ** 2), lambda rng, size: rng.random((42, 3))
    )
    assert 8000 < quiet(kind, max_samples=9000).run(problem).samples <= 9042


def test_a_sampler_that_filters_its_rows_may_return_none():
    def sample(rng, size):
        rows = rng.normal(size=(size, 3))
        return rows[rows[:, 0] > 1]

    problem = fw.StochasticProblem(SPACE, lambda x, b: anp.mean((x - b) ** 2), sample)
    for seed in range(4):
        result = quiet(fw.CorrectiveFrankWolfe, max_samples=3000, rng=seed).run(problem)
        assert result.status == "max_samples"
    problem = fw.StochasticProblem(SPACE, squares, lambda rng, size: DESIGN[:0])
    with pytest.raises(ValueError, match="returned no rows.*from_batches"):
        quiet(fw.CorrectiveFrankWolfe).run(problem)


@pytest.mark.parametrize(
    "batch",
    [
        lambda rng, n: rng.random((3, n)),
        lambda rng, n: list(rng.random((12, n))),
        lambda rng, n: n,
    ],
)
def test_samples_on_another_axis_or_hidden_count_as_asked_for(batch):
    problem = fw.StochasticProblem(SPACE, lambda x, b: anp.sum((x - 1) ** 2), batch)
    assert (
        quiet(fw.StochasticFrankWolfe, batch_size=7, max_iterations=4).run(problem).samples
        == 35
    )


@pytest.mark.parametrize(
    ("kind", "name", "gain"),
    [
        (fw.StochasticFrankWolfe, "Least squares, 2-norm ball", 4),
        (fw.SpiderFrankWolfe, "Least squares, 2-norm ball", 30),
        (fw.SpiderFrankWolfe, "Covariance on an interval", 30),
    ],
)
def test_the_papers_methods_gain_from_more_samples(kind, name, gain):
    case = EXPECTATIONS[name]
    few, many = (
        case.excess(quiet(kind, max_gradient_evaluations=n).run(case.from_sampler()).point)
        for n in (3e4, 3e6)
    )
    assert few > gain * many


@pytest.mark.parametrize("kind", KINDS[1:])
def test_a_run_that_only_its_iterations_limit_stays_short(kind):
    problem = fw.StochasticProblem(SPACE, lambda x, n: anp.sum(x**2), lambda rng, n: n)
    result = quiet(kind, fw.Simplex()).run(problem)
    assert (result.status, result.iterations) == ("max_iterations", 1000)
    assert 1e6 < result.samples < 3.6e6
