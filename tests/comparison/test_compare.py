"""`compare`, against counters in the user's functions and known solutions."""

import collections
import io
import pickle
import sys
import time

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from helpers import autograd_problem, centroid_problem, covariances, plain_problem
from manifold_list import MANIFOLDS, quadratic_on
from matplotlib.figure import Figure
from pymanopt.manifolds import Euclidean, Sphere
from pymanopt.optimizers import (
    ConjugateGradient,
    NelderMead,
    ParticleSwarm,
    SteepestDescent,
    TrustRegions,
)
from pymanopt.optimizers.optimizer import Optimizer, OptimizerResult

import pymanopt_fw as fw

SPACE, CENTER, SCALES = Euclidean(3), np.array([0.9, 0.5, -0.3]), np.array([1.0, 3, 10])
NEAREST = autograd_problem(SPACE, lambda x: anp.sum((x - CENTER) ** 2))
LEAST_ON_SIMPLEX = 0.17
THEIRS = ["ConjugateGradient", "SteepestDescent", "TrustRegions"]
POINTS = np.random.default_rng(0).normal(size=(3000, 3))


def compare(*arguments, **options):
    return fw.compare(*arguments, progress_bar=False, **options)


def bowl(spy):
    """Each function calls `spy(name, point)` first."""

    def decorated(name, function):
        if name == "hessian":
            return pymanopt.function.numpy(SPACE)(
                lambda x, v: (spy(name, x), function(v))[1]
            )
        return pymanopt.function.numpy(SPACE)(lambda x: (spy(name, x), function(x))[1])

    return pymanopt.Problem(
        SPACE,
        decorated("cost", lambda x: 1 + SCALES @ (x - CENTER) ** 2),
        euclidean_gradient=decorated("gradient", lambda x: 2 * SCALES * (x - CENTER)),
        euclidean_hessian=decorated("hessian", lambda v: 2 * SCALES * v),
    )


@pytest.mark.parametrize(
    "kind", [fw.CorrectiveFrankWolfe, fw.FrankWolfe, ConjugateGradient, TrustRegions]
)
def test_counts_and_answers_are_those_of_a_run_by_hand(kind):
    calls, start = collections.Counter(), np.ones(3)
    problem = bowl(lambda name, x: calls.update([name]))
    by_hand, wanted = kind(verbosity=0).run(problem, initial_point=start), dict(calls)
    (row,) = compare(problem, kind(), initial_point=start).rows
    counts = row.cost_evaluations, row.gradient_evaluations, row.hessian_evaluations
    assert counts == tuple(wanted.get(name, 0) for name in ("cost", "gradient", "hessian"))
    assert (row.result.point == by_hand.point).all()
    assert row.history.cost[[0, -1]] == pytest.approx([problem.cost(start), 1], rel=1e-9)
    assert (row.history.passes[0], row.history.passes[-1]) == (0, row.passes)


def test_it_is_quiet_repeatable_and_leaves_its_arguments_alone(capsys):
    seen = []
    optimizers = [fw.FrankWolfe(callback=seen.append, progress_bar=True), TrustRegions()]
    before = [dict(vars(each)) for each in optimizers]
    first, again, other = (compare(NEAREST, optimizers, rng=seed) for seed in (1, 1, 2))
    starts = [
        [row.history.cost[0] for row in table.rows] for table in (first, again, other)
    ]
    assert starts[0] == starts[1] == [starts[0][0]] * 2 != starts[2]
    assert capsys.readouterr() == ("", "")
    assert [vars(each) for each in optimizers] == before
    assert seen


def test_the_bar_shows_in_a_terminal_or_a_notebook_and_not_in_a_file(monkeypatch):
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda self: True})
    notebook = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})
    for kind in terminal, notebook, io.StringIO:
        monkeypatch.setattr(sys, "stderr", stream := kind())
        fw.compare(NEAREST, fw.FrankWolfe())
        assert ("compare" in stream.getvalue()) == (kind is not io.StringIO)


@pytest.mark.parametrize("kind", [NelderMead, ParticleSwarm])
@pytest.mark.parametrize("manifold", [SPACE, Sphere(3)], ids=str)
def test_a_population_starts_around_the_start(kind, manifold, capsys):
    seen, start = [], np.array([0.0, 0.6, 0.8])
    problem = plain_problem(
        manifold,
        lambda x: (seen.append(x), np.sum((x - CENTER) ** 2))[1],
        lambda x: 2 * (x - CENTER),
    )
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first, again = compare(problem, [kind(max_iterations=70)] * 2, initial_point=start).rows
    least = 0 if manifold is SPACE else (np.linalg.norm(CENTER) - 1) ** 2
    assert first.cost == again.cost == pytest.approx(least, abs=1e-4)
    assert first.history.cost[0] == problem.cost(start)
    assert np.linalg.norm(seen[2:4] - start, axis=1) == pytest.approx(0.05, rel=0.01)
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002
    assert capsys.readouterr() == ("", "")


def test_a_population_needs_no_gradient():
    cost = pymanopt.function.numpy(SPACE)(lambda x: np.sum((x - CENTER) ** 2))
    problem, box = pymanopt.Problem(SPACE, cost), fw.Box(-2, 2)
    (row,) = compare(problem, NelderMead(max_iterations=100), constraint=box).rows
    assert (row.feasible, row.gap) == (True, np.inf)
    assert row.cost < 1e-6
    with pytest.raises(ValueError, match="no gradient"):
        compare(problem, [NelderMead(), ConjugateGradient()])


def test_everyone_gets_single_precision_if_the_cost_needs_it():
    torch = pytest.importorskip("torch")
    scales = torch.diag(torch.tensor([1.0, 2, 3]))
    cost = pymanopt.function.pytorch(SPACE)(lambda x: (scales @ x - 1).square().sum() + 1)
    rivals = TrustRegions(max_iterations=9), NelderMead(max_iterations=150)
    rows = compare(pymanopt.Problem(SPACE, cost), rivals, initial_point=np.ones(3)).rows
    assert [row.cost for row in rows] == pytest.approx([1, 1], abs=1e-4)


def test_costs_that_have_vanished_tie(monkeypatch):
    monkeypatch.setattr(time, "perf_counter", lambda: 0.0)

    class Near(Optimizer):
        def run(self, problem, *, initial_point=None):
            return OptimizerResult(CENTER * (1 + self.miss), 0, 0, "", 0)

    optimizers = {miss: Near() for miss in (4e-16, 0, 1e-9)}
    for miss, optimizer in optimizers.items():
        optimizer.miss = miss
    assert [row.name for row in compare(NEAREST, optimizers).tied] == ["4e-16", "0"]


def test_a_first_hessian_product_is_off_the_clock(monkeypatch):
    """The clock moves only when a function is called for the first time."""
    called = set()
    monkeypatch.setattr(time, "perf_counter", lambda: float(len(called)))
    for kind in TrustRegions, fw.CorrectiveFrankWolfe:
        called.clear()
        (row,) = compare(bowl(lambda name, x: called.add(name)), kind()).rows
        assert (row.time, row.hessian_evaluations > 0) == (0, True)


def test_compiling_for_each_size_of_batch_is_off_the_clock(monkeypatch):
    """The clock moves only when JAX traces the cost."""
    jax, traced, seen = pytest.importorskip("jax"), [], []
    monkeypatch.setattr(time, "perf_counter", lambda: float(len(traced)))
    cost = jax.jit(lambda x, rows: (traced.append(1), ((x - rows) ** 2).mean())[1])
    problem = fw.FiniteSumProblem.from_arrays(
        SPACE, cost, POINTS, backend=pymanopt.function.jax
    )
    options = {"max_iterations": 4, "batch_size": lambda k: 5 + k, "callback": seen.append}
    optimizer = fw.StochasticFrankWolfe(rng=np.random.default_rng(0), **options)
    table = compare(problem, optimizer)
    assert (table.best.time, len(traced) > 4) == (0, True)
    assert [state.iteration for state in seen] == [1, 2, 3, 4]
    assert "compiling" not in str(table)
    afresh = plain_problem(
        SPACE, lambda x: float(jax.jit(lambda y: y @ y)(x)) + 1, lambda x: 2 * x
    )
    assert "still compiling" in str(compare(afresh, SteepestDescent(max_iterations=2)))


def test_a_repeat_that_gets_further_and_compiles_again_is_repeated_too(monkeypatch):
    """JAX takes a second to compile at each new point, so no try has time for them all."""
    jax, traced = pytest.importorskip("jax"), []
    monkeypatch.setattr(time, "perf_counter", lambda: float(len(traced)))
    compile_for = jax.jit(lambda key: traced.append(key) or len(traced), static_argnums=0)
    problem = bowl(lambda name, x: compile_for(x.tobytes()))
    optimizer = SteepestDescent(max_iterations=6)
    compare(problem, optimizer)
    needed = len(traced)
    compile_for.clear_cache()
    (row,) = compare(problem, optimizer, max_time=0.6 * needed).rows
    assert len(traced) == 2 * needed
    assert (row.time, row.status) == (0, "max_iterations")


@pytest.mark.parametrize(
    ("times", "first"),
    [([1.3, 1, 2.5], "ab"), ([0.008, 0.001, 0.02], "ab"), ([2.5, 1, 2.5], "b")],
)
def test_times_that_differ_by_noise_tie(times, first):
    table = compare(NEAREST, dict.fromkeys("abc", fw.CorrectiveFrankWolfe()))
    for row, seconds in zip(table.rows, times, strict=True):
        row.time = seconds
    assert "".join(row.name for row in table.tied) == first
    assert table.best.name == first[0]
    assert str(table).count("tied for best") == (2 if len(first) > 1 else 0)


@pytest.mark.parametrize("holder", ["argument", "optimizer", "problem"])
def test_an_answer_outside_the_set_is_marked_and_never_best(holder):
    sets = dict.fromkeys(["argument", "optimizer", "problem"]) | {holder: fw.Simplex()}
    problem = autograd_problem(SPACE, lambda x: anp.sum((x - CENTER) ** 2))
    problem.constraint = sets["problem"]
    optimizers = [ConjugateGradient(), fw.CorrectiveFrankWolfe(sets["optimizer"])]
    table = compare(problem, optimizers, constraint=sets["argument"])
    theirs, ours = table.rows
    assert (theirs.feasible, theirs.gap, ours.feasible) == (False, np.inf, True)
    assert theirs.cost < ours.cost == pytest.approx(LEAST_ON_SIMPLEX)
    assert table.best is ours
    for text in str(table), table._repr_html_():
        assert text.index("outside the set") < text.index("Corrective") < text.index("best")
    assert compare(problem, optimizers[:1], constraint=fw.Simplex()).best is None


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_constraints_as_functions_bind_everyone(scale):
    problem = autograd_problem(Sphere(3), lambda x: anp.sum((x - np.array([1, 0, 2])) ** 2))
    height = fw.NonlinearConstraint(lambda x: scale * x[2], upper=scale * 0.5)
    for table in (
        compare(problem, constraint=height),
        compare(problem, [fw.AugmentedLagrangian([height]), fw.CorrectiveFrankWolfe()]),
    ):
        assert [row.name for row in table.rows if row.feasible] == ["AugmentedLagrangian"]
        assert table.best.cost == pytest.approx(4 - 3**0.5)


def test_a_set_with_no_contains_cannot_vouch_for_pymanopts_answer():
    class Corners(fw.ConstraintSet):
        def linear_oracle(self, manifold, point, gradient):
            return np.eye(3)[np.argmin(gradient)]

    table = compare(NEAREST, constraint=Corners(), initial_point=np.eye(3)[0], max_time=1)
    assert [row.feasible for row in table.rows] == [True, True, None, None, None]
    assert table.best.cost == pytest.approx(LEAST_ON_SIMPLEX)


def test_pymanopts_solvers_get_a_gap_that_holds_and_no_converged():
    problem = fw.wasserstein_barycenter_problem(1e-9 * covariances(20, 3))
    table = compare(problem, [fw.CorrectiveFrankWolfe(), SteepestDescent()])
    ours, theirs = table.rows
    assert (ours.status, theirs.status) == ("converged", "min_gradient_norm")
    assert 1e-6 * ours.cost < theirs.cost - ours.cost <= theirs.gap < np.inf
    assert ours.hessian_evaluations >= 20


def test_a_stochastic_run_is_judged_on_the_full_cost_and_not_charged_for_it():
    batches, iterates = [], []
    problem = centroid_problem(POINTS, batches)
    optimizer = fw.StochasticFrankWolfe(
        batch_size=8,
        max_iterations=300,
        final_pass=False,
        callback=lambda state: iterates.append(state.point),
    )
    (row,) = compare(problem, optimizer).rows
    assert row.cost == pytest.approx(problem.cost(row.result.point), rel=1e-14)
    assert abs(row.result.cost - row.cost) > 1e-3
    assert row.gradient_evaluations == sum(len(b) for _, b in batches if len(b) == 8)
    assert row.history.cost[:9] == pytest.approx([problem.cost(x) for x in iterates[:9]])
    assert len(row.history.cost) < 50
    assert compare(problem, optimizer).rows[0].cost == row.cost


def test_assessments_are_off_the_clock(monkeypatch):
    """Each cost takes one second of a clock that shows nothing else."""
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    problem = bowl(lambda name, x: now.__setitem__(0, now[0] + (name == "cost")))
    for row in compare(problem, [fw.CorrectiveFrankWolfe(), ConjugateGradient()]).rows:
        assert row.time == row.cost_evaluations
        assert (row.history.time == row.history.cost_evaluations).all()


def test_no_run_finds_a_pass_of_a_mean_ready(monkeypatch):
    problem, passes = fw.karcher_mean_problem(covariances(20, 3)), []
    kind = type(problem._terms(None))  # noqa: SLF001
    expand = kind.expand
    monkeypatch.setattr(kind, "expand", lambda *a: passes.append(1) or expand(*a))
    compare(problem, [fw.FrankWolfe(max_iterations=0)] * 2)
    assert len(passes) == 3  # one to warm up


def test_the_usual_optimizers_fit_the_problem():
    def names(problem):
        return [row.name for row in compare(problem, max_time=0.05).rows]

    full = ["CorrectiveFrankWolfe", "FrankWolfe"]
    batches = ["StochasticFrankWolfe", "VarianceReducedFrankWolfe", "SpiderFrankWolfe"]
    stream = fw.StochasticProblem(
        SPACE,
        lambda x, batch: anp.mean((x - batch) ** 2),
        lambda rng, n: rng.random((n, 3)),
    )
    assert names(NEAREST) == full + THEIRS
    assert names(centroid_problem(POINTS)) == full + batches + THEIRS
    assert names(stream) == full[:1] + batches[::2]
    assert compare(stream, max_time=0.2).best.cost == pytest.approx(1 / 12, rel=0.1)


@pytest.mark.parametrize("name", MANIFOLDS)
def test_every_manifold_gives_the_results_of_runs_by_hand(name):
    manifold = MANIFOLDS[name]
    (problem, _), start = quadratic_on(manifold, 2), manifold.random_point()
    kinds = fw.CorrectiveFrankWolfe, SteepestDescent
    optimizers = [kind(max_iterations=3, verbosity=0) for kind in kinds]
    rows = compare(problem, optimizers, initial_point=start).rows
    wanted = [each.run(problem, initial_point=start).cost for each in optimizers]
    assert [row.cost for row in rows] == pytest.approx(wanted)


class Lost(Optimizer):
    def run(self, problem, initial_point):
        return OptimizerResult(initial_point * np.nan, -1.0, 1, "done", 0.0)


def test_an_optimizer_that_fails_gets_a_row_that_says_why():
    problem = plain_problem(SPACE, lambda x: x @ x + 1, lambda x: 2 * x)
    table = compare(problem, {"<a>": TrustRegions(), "b": Lost(), "c": ConjugateGradient()})
    assert [row.status for row in table.rows] == ["failed", "failed", "min_gradient_norm"]
    assert table.best.name == "c"
    assert "<a> failed. NotImplementedError" in str(table)
    assert "NaN" in table.rows[1].message
    assert "<a>" not in table._repr_html_()
    assert len(table.plot(ax=Figure().subplots()).lines) == 1


def test_the_time_limit_holds_for_all_kinds():
    limit = fw.NonlinearConstraint(lambda x: x[0], upper=100)
    optimizers = [fw.FrankWolfe(), TrustRegions(), fw.AugmentedLagrangian([limit])]
    optimizers += [fw.AugmentedLagrangian([limit], max_time=99, callback=lambda state: 0)]
    rows = compare(bowl(lambda name, x: None), optimizers, max_time=0).rows
    assert [(row.status, row.feasible) for row in rows] == [("max_time", True)] * 4
    assert rows[3].name == "AugmentedLagrangian (2)"


@pytest.mark.parametrize("kind", [fw.FrankWolfe, SteepestDescent])
def test_ctrl_c_keeps_the_rows_so_far(kind):
    calls = []

    def spy(name, point):
        calls.append(name)
        if len(calls) == 12:
            raise KeyboardInterrupt

    table = compare(bowl(spy), [kind(), TrustRegions()])
    assert [row.status for row in table.rows] == ["interrupted"]
    assert table.best.cost < table.best.history.cost[0]
    assert "Not run: TrustRegions" in str(table)


@pytest.mark.parametrize(
    "x", ["time", "passes", "cost_evaluations", "gradient_evaluations"]
)
def test_the_plot_shows_everyones_error(x):
    table = pickle.loads(pickle.dumps(compare(NEAREST, constraint=fw.Simplex())))
    ax = table.plot(x, Figure().subplots(), optimum=LEAST_ON_SIMPLEX)
    assert ax.get_yscale() == "log"
    for line, row in zip(ax.lines, table.rows, strict=True):
        assert ("outside" in line.get_label()) == (row.name in THEIRS)
        assert line.get_xdata()[-1] == getattr(row, x)
        assert line.get_ydata()[0] == pytest.approx(np.sum((1 / 3 - CENTER) ** 2) - 0.17)
        assert line.get_ydata()[-1] == pytest.approx(abs(row.cost - 0.17), abs=1e-11)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"optimizers": [ConjugateGradient]}, "optimizers must hold instances"),
        ({"optimizers": []}, "optimizers is empty"),
        ({"constraint": [fw.Simplex(), fw.Box(0, 1)]}, "at most one set"),
        ({"constraint": "simplex"}, "constraint must be"),
        ({"max_time": -1}, "max_time must be"),
        ({"initial_point": np.ones(4)}, "initial_point has"),
    ],
)
def test_bad_arguments_are_named(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        compare(NEAREST, **options)
