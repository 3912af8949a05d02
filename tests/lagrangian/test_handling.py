"""Bad input, budgets, interruptions and what a run shows."""

import itertools

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from helpers import centroid_problem, covariances
from limits import CIRCLE, PLANE, TOTAL, Limit, solve
from matplotlib.figure import Figure

import pymanopt_fw as fw

START = np.array([3.0, 1])
NUMPY = {"backend": pymanopt.function.numpy}


@pytest.mark.parametrize(
    ("arguments", "options", "error", "words"),
    [
        ((anp.sum, 2, 1), {}, ValueError, "lower is 2 where upper is 1"),
        ((anp.sum, [0, 3], [1, 2]), {}, ValueError, "lower is 3 where upper is 2"),
        ((anp.sum, np.inf), {}, ValueError, "no finite value"),
        ((anp.sum, np.nan), {}, ValueError, "lower"),
        ((anp.sum, [0, 0], [1, 1, 1]), {}, ValueError, r"shape \(2,\) and upper \(3,\)"),
        ((np.sum, 0), NUMPY, ValueError, "euclidean_gradient is missing"),
        ((anp.sum, 0), {"backend": "jax"}, TypeError, "backend must be"),
        (
            (pymanopt.function.numpy(PLANE)(lambda x: x), 0),
            {},
            TypeError,
            "function must be a plain",
        ),
    ],
)
def test_a_bad_constraint_is_refused_when_built(arguments, options, error, words):
    with pytest.raises(error, match=words):
        Limit(*arguments, **options)


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        (Limit(lambda x: x, np.zeros(3)), r"returns shape \(2,\), but its lower bound"),
        (Limit(anp.sum, upper=[1, 2]), r"returns shape \(\), but its upper bound"),
        (Limit(lambda x: anp.log(-x), 0), "NaN or infinity .* initial point"),
        (Limit(lambda x: x > 0, 0), "bool values, not real numbers"),
        (Limit(lambda x: 1j * x, 0), "complex128 values"),
        (Limit(lambda x: None, 0), "returned None"),
        (Limit(np.sum, 9, euclidean_gradient=lambda x, w: np.ones(3), **NUMPY), "shape"),
        (Limit(np.sum, 9, euclidean_gradient=lambda x, w: x * np.nan, **NUMPY), "NaN"),
    ],
)
def test_a_bad_function_is_named_at_the_start(limit, words):
    with pytest.raises(ValueError, match=r"constraints\[1\].*" + words):
        solve(TOTAL, [CIRCLE, limit], START)


@pytest.mark.parametrize(
    ("arguments", "options", "error", "words"),
    [
        (([],), {}, ValueError, "constraints is empty"),
        (([CIRCLE, fw.Simplex()],), {}, TypeError, "Give one set to the optimizer"),
        (([anp.sum],), {}, TypeError, "constraints must be a list"),
        (([CIRCLE], fw.Simplex()), {}, TypeError, "optimizer must be"),
        (([CIRCLE],), {"tol": 0}, ValueError, "tol"),
        (([CIRCLE],), {"callback": 1}, TypeError, "callback"),
    ],
)
def test_bad_options(arguments, options, error, words):
    with pytest.raises(error, match=words):
        fw.AugmentedLagrangian(*arguments, **options)


@pytest.mark.parametrize("wrong", [CIRCLE, [fw.Simplex(), fw.Box(0, 1)]], ids=str)
@pytest.mark.parametrize(
    "use",
    [
        lambda wrong: fw.FrankWolfe(wrong).run(TOTAL),
        lambda wrong: fw.ProductSet([None, wrong]),
        lambda wrong: fw.karcher_mean(covariances(3, 2), constraint=wrong),
        lambda wrong: fw.karcher_mean_problem(covariances(3, 2), constraint=wrong),
        lambda wrong: fw.FrankWolfe().run(centroid_problem(np.eye(2), constraint=wrong)),
    ],
)
def test_where_a_set_belongs_the_way_is_shown(use, wrong):
    with pytest.raises(TypeError, match=r"AugmentedLagrangian\(\[NonlinearConstraint"):
        use(wrong)


def test_plain_numpy_in_an_autograd_function_is_named():
    with pytest.raises(TypeError, match=r"constraints\[0\]. Write it with autograd.numpy"):
        solve(TOTAL, [Limit(lambda x: np.linalg.norm(x[None], axis=1), upper=1)], START)


def test_a_point_where_a_constraint_has_no_value_is_avoided():
    result = solve(TOTAL, [Limit(lambda x: anp.sum(anp.log(x)), -20)], START)
    assert result.converged
    np.testing.assert_allclose(result.point, np.exp(-10), rtol=1e-6)


def test_a_constraint_that_breaks_down_ends_the_run():
    calls = itertools.count()
    limit = Limit(lambda x: x @ x * (1 if next(calls) < 30 else np.nan), 2, 2)
    with pytest.warns(fw.ConvergenceWarning, match=r"constraints\[0\]"):
        result = solve(TOTAL, [limit], START)
    assert result.status == "failed"
    assert np.isfinite([*result.point, result.cost, *result.multipliers]).all()


@pytest.mark.parametrize("is_inner", [False, True])
@pytest.mark.parametrize(
    ("name", "most"),
    [("max_cost_evaluations", 9), ("max_gradient_evaluations", 9), ("max_time", 0)],
)
def test_budgets_hold_for_the_whole_run(name, most, is_inner):
    inner = fw.CorrectiveFrankWolfe(**({name: most} if is_inner else {}))
    result = solve(TOTAL, [CIRCLE], START, inner, **({} if is_inner else {name: most}))
    assert result.status == name
    assert name == "max_time" or getattr(result, name.removeprefix("max_")) == most
    assert result.cost == result.point.sum()
    assert result.violation[0] == pytest.approx(abs(result.point @ result.point - 2))
    assert "At this point constraints[0] is" in result.stopping_criterion


def test_the_callback_can_stop_at_any_iteration():
    for last in range(1, solve(TOTAL, [CIRCLE], START).iterations):
        stop = lambda state, last=last: state.iteration >= last  # noqa: E731
        result = solve(TOTAL, [CIRCLE], START, callback=stop)
        assert (result.status, result.iterations) == ("callback", last)
        assert solve(TOTAL, [CIRCLE], START, max_iterations=last).iterations == last


@pytest.mark.parametrize("bound", [2, -1])
@pytest.mark.parametrize("call", [1, 2, 3, 5, 8, 13, 21, 34, 55])
def test_ctrl_c_returns_a_result(call, bound):
    calls = itertools.count()

    def squares(x):
        if next(calls) == call:
            raise KeyboardInterrupt
        return x @ x

    result = solve(TOTAL, [Limit(squares, upper=bound)], START)
    assert result.status == "interrupted"
    assert result.violation[0] == pytest.approx(max(result.point @ result.point - bound, 0))


def test_logs_and_plots_show_the_users_cost_and_the_violation():
    result = solve(TOTAL, [CIRCLE], START, log_verbosity=1)
    rows = result.log["iterations"]
    points = np.array(rows["point"])
    assert rows["iteration"] == list(range(1, result.iterations + 1))
    np.testing.assert_array_equal(rows["cost"], points.sum(axis=1))
    np.testing.assert_allclose(rows["violation"], abs((points**2).sum(1) - 2), atol=1e-14)
    for options, wanted in [
        ({"y": "violation"}, rows["violation"]),
        ({"optimum": -2}, abs(points.sum(axis=1) + 2)),
    ]:
        ax = fw.plotting.plot_convergence(result, ax=Figure().subplots(), **options)
        np.testing.assert_allclose(ax.lines[0].get_ydata(), wanted)
    assert min(rows["cost"]) < -2


@pytest.mark.parametrize("progress_bar", [False, True])
def test_only_the_outer_optimizer_prints(capsys, progress_bar):
    result = solve(TOTAL, [CIRCLE], START, verbosity=2, progress_bar=progress_bar)
    printed = capsys.readouterr()
    assert printed.out.count("Terminated") == 1
    assert printed.out.count("Violation") == (not progress_bar)
    assert ("AugmentedLagrangian" in printed.err) == progress_bar
    assert "largest violation" in repr(result)
