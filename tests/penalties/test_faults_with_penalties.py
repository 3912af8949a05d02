"""Bad input, users' own penalties, and runs with penalties that cannot converge."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
import scipy.sparse
from helpers import OPTIMIZERS, autograd_problem, quiet
from pymanopt import manifolds

import pymanopt_fw as fw

TARGET = np.array([3.0, 0.5, -2])
SPACE = manifolds.Euclidean(3)
DISTANCE = autograd_problem(SPACE, lambda x: anp.sum((x - TARGET) ** 2) / 2)


def solve(penalty, problem=DISTANCE, **options):
    return quiet(fw.CorrectiveFrankWolfe, penalty=penalty, **options).run(
        problem, np.ones(3)
    )


@pytest.mark.parametrize(
    ("use", "error", "words"),
    [
        (lambda: fw.NormPenalty(-1), ValueError, "weight is negative"),
        (lambda: fw.HingePenalty([1, -1]), ValueError, "weight is negative"),
        (lambda: fw.MaxPenalty(np.nan), ValueError, "weight contains NaN"),
        (lambda: fw.MaxPenalty([1, 2]), ValueError, "one number"),
        (lambda: fw.NormPenalty([1, 2], 2), ValueError, "Only order=1"),
        (lambda: fw.NormPenalty(1, 3), ValueError, "order must be"),
        (lambda: fw.NormPenalty(1, "fro"), ValueError, "order must be"),
        (lambda: fw.NormPenalty(1, axis=0.5), ValueError, "axis must be"),
        (lambda: fw.NormPenalty(1, function=3), TypeError, "plain function"),
        (lambda: fw.NormPenalty(1, euclidean_gradient=abs), ValueError, "no function"),
        (
            lambda: solve(fw.NormPenalty([1, 2])),
            ValueError,
            r"\(3,\), and weight has shape \(2,\)",
        ),
        (lambda: solve(fw.NormPenalty(1, 2, axis=1)), ValueError, "no axis=1"),
        (lambda: solve(fw.NormPenalty(1, "nuc")), ValueError, "needs a matrix"),
        (
            lambda: solve(fw.MaxPenalty(function=lambda x: x * np.nan)),
            ValueError,
            "function of MaxPenalty",
        ),
        (lambda: solve(0.1), TypeError, "penalty must be"),
        (lambda: solve(fw.NormPenalty), TypeError, "penalty must be"),
        (lambda: fw.CorrectiveFrankWolfe(fw.NormPenalty(1)), TypeError, "penalty=..."),
        (lambda: fw.HingePenalty().value([1j]), ValueError, "complex"),
        (
            lambda: fw.compare(DISTANCE, fw.AugmentedLagrangian(fw.MaxPenalty())),
            ValueError,
            "result.cost",
        ),
    ],
)
def test_bad_input_is_named(use, error, words):
    with pytest.raises(error, match=words):
        use()


@pytest.mark.parametrize(
    "kind", [each for each in OPTIMIZERS if each is not fw.CorrectiveFrankWolfe]
)
def test_the_papers_methods_point_to_the_multipliers(kind):
    for arguments in {"penalty": fw.NormPenalty(1)}, {"constraint": fw.NormPenalty(1)}:
        with pytest.raises(TypeError, match=r"AugmentedLagrangian\(\[penalty\]"):
            kind(**arguments)


def test_a_product_needs_to_be_told_the_factor():
    space = manifolds.Product([SPACE, SPACE])
    problem = pymanopt.Problem(space, pymanopt.function.autograd(space)(lambda x, y: x @ y))
    with pytest.raises(ValueError, match="Say which it acts on"):
        quiet(fw.CorrectiveFrankWolfe, penalty=fw.NormPenalty(1)).run(problem)


class ElasticNet(fw.Penalty):
    def value(self, values):
        return np.abs(values).sum() + values @ values / 2

    def prox(self, values, step):
        values -= values.clip(-step, step)  # it may write to its argument
        return values / (1 + step)


@pytest.mark.parametrize("function", [None, lambda x: -x])
def test_a_users_penalty_is_certified(function):
    result = solve(ElasticNet(function=function), constraint=fw.Box(-9, 9))
    assert (result.converged, result.certified) == (True, True)
    assert result.point == pytest.approx([1, 0, -0.5], abs=1e-7)
    assert -1e-12 <= result.cost - 5.375 <= result.gap + 1e-12


@pytest.mark.parametrize(
    ("methods", "words"),
    [
        ({"prox": lambda _, v, step: v - v.clip(-step, step)}, "does not fit its value"),
        ({"prox": lambda _, v, step: 0 * v}, "does not fit its value"),
        ({"prox": lambda _, v, step: v}, "does not fit its value"),
        ({"prox": lambda _, v, step: v[:2]}, r"shape \(2,\)"),
        ({"value": lambda _, v: v}, "not a number"),
        ({"value": lambda _, v: np.inf}, "finite everywhere"),
        (
            {
                "value": lambda _, v: np.count_nonzero(v),
                "prox": lambda _, v, step: v * (v * v > 2 * step),
            },
            "must be convex",
        ),
    ],
)
def test_a_users_wrong_penalty_is_refused(methods, words):
    with pytest.raises(ValueError, match=words):
        solve(type("Mine", (ElasticNet,), methods)())


def test_a_map_that_is_wrong_only_at_the_answer_is_caught_there():
    class Mine(fw.NormPenalty):
        def prox(self, values, step):
            return super().prox(values, step * (1 + (np.abs(values).max() > 50)))

    far = autograd_problem(SPACE, lambda x: anp.sum((x - 100) ** 2))
    with pytest.warns(fw.ConvergenceWarning, match="does not fit its value"):
        result = solve(Mine(1), far, constraint=fw.Box(-200, 200))
    assert (result.status, result.certified) == ("failed", False)


def test_a_function_that_returns_its_argument_need_not_be_the_identity():
    def in_place(x):
        x -= TARGET
        return x

    def clipped(x):
        return x if x @ x < 4 else x * (2 / (x @ x) ** 0.5)

    ridge = autograd_problem(SPACE, lambda x: x @ x / 2)
    assert solve(fw.NormPenalty(9, function=in_place), ridge).point == pytest.approx(TARGET)
    far = autograd_problem(SPACE, lambda x: anp.sum((x - np.array([9, 0, 0])) ** 2))
    assert solve(fw.NormPenalty(1, 2, function=clipped), far).cost == pytest.approx(2)


@pytest.mark.parametrize("function", [None, lambda x: -x])
def test_a_kink_in_the_cost_is_told_from_a_penaltys(function):
    kinked = autograd_problem(
        SPACE, lambda x: anp.sum((x - TARGET) ** 2) / 2 + 5 * anp.abs(x[0] - x[2] - 1.3)
    )
    result = solve(fw.NormPenalty(1, function=function), kinked)
    assert result.status == "stalled"
    assert "NormPenalty" in result.stopping_criterion


@pytest.mark.parametrize("function", [None, lambda x: -x])
def test_a_weight_that_does_not_bound_the_cost(function):
    with pytest.warns(fw.ConvergenceWarning, match="unbounded"):
        result = solve(
            fw.NormPenalty(1, function=function),
            autograd_problem(SPACE, lambda x: x @ TARGET),
        )
    assert result.status == "unbounded"


@pytest.mark.parametrize("function", [None, lambda x: -x])
def test_the_callback_and_the_log_see_the_whole_cost(function):
    states = []
    result = solve(
        fw.NormPenalty(1, function=function), callback=states.append, log_verbosity=1
    )
    costs = [DISTANCE.cost(each.point) + np.abs(each.point).sum() for each in states]
    assert result.log["iterations"]["cost"] == pytest.approx(costs)
    assert type(result) is fw.FrankWolfeResult


@pytest.mark.parametrize("name", ["jax", "pytorch"])
def test_a_function_in_another_backend(name):
    pytest.importorskip({"pytorch": "torch"}.get(name, name))
    steps = fw.NormPenalty(
        9, function=lambda x: x[1:] - x[:-1], backend=getattr(pymanopt.function, name)
    )
    assert solve(steps).point == pytest.approx(np.full(3, TARGET.mean()), abs=1e-6)


def test_an_expectation_needs_a_stochastic_optimizer():
    problem = fw.StochasticProblem(
        SPACE,
        lambda x, rows: anp.mean((x - rows) ** 2),
        lambda rng, size: rng.normal(size=(size, 3)),
    )
    with pytest.raises(TypeError, match="SpiderFrankWolfe"):
        solve(fw.NormPenalty(1), problem)


def test_a_sparse_matrix_in_an_autograd_function_is_named():
    with pytest.raises(TypeError, match="sparse matrix"):
        solve(fw.NormPenalty(1, function=lambda x: scipy.sparse.csr_array(np.eye(3)) @ x))


@pytest.mark.parametrize("penalty", [None, fw.NormPenalty(1)])
def test_a_warning_names_the_callers_line(penalty):
    with pytest.warns(fw.ConvergenceWarning) as caught:
        solve(penalty, autograd_problem(SPACE, lambda x: x @ TARGET))
    assert caught[0].filename == __file__
