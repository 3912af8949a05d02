"""Each penalty's value, proximal map and derivative, against CVXPY and differences."""

import pickle

import autograd.numpy as anp
import numpy as np
import pytest

import pymanopt_fw as fw
from pymanopt_fw._penalties.penalty import convex_function

WEIGHTS = np.array([0, 0.5, 1, 2])
CASES = {
    "1-norm": (fw.NormPenalty(WEIGHTS), lambda cp, x: cp.sum(cp.abs(x) @ WEIGHTS)),
    "2-norm": (fw.NormPenalty(2, 2), lambda cp, x: 2 * cp.norm(x, "fro")),
    "rows": (fw.NormPenalty(2, 2, axis=1), lambda cp, x: 2 * cp.sum(cp.norm(x, 2, axis=1))),
    "columns": (
        fw.NormPenalty(2, 2, axis=-2),
        lambda cp, x: 2 * cp.sum(cp.norm(x, 2, axis=0)),
    ),
    "largest": (fw.NormPenalty(2, np.inf), lambda cp, x: 2 * cp.max(cp.abs(x))),
    "largest of rows": (
        fw.NormPenalty(2, "inf", axis=1),
        lambda cp, x: 2 * cp.sum(cp.max(cp.abs(x), axis=1)),
    ),
    "nuclear": (fw.NormPenalty(2, "nuc"), lambda cp, x: 2 * cp.normNuc(x)),
    "hinge": (fw.HingePenalty(WEIGHTS), lambda cp, x: cp.sum(cp.pos(x) @ WEIGHTS)),
    "max": (fw.MaxPenalty(2), lambda cp, x: 2 * cp.max(x)),
}


@pytest.mark.parametrize("step", [0.1, 1, 30])
@pytest.mark.parametrize("name", CASES)
def test_value_and_map_against_cvxpy(name, step):
    cp, (penalty, expression) = pytest.importorskip("cvxpy"), CASES[name]
    values = np.random.default_rng(0).normal(size=(3, 4))
    assert penalty.value(values) == pytest.approx(expression(cp, cp.Constant(values)).value)
    x = cp.Variable((3, 4))
    cost = step * expression(cp, x) + cp.sum_squares(x - values) / 2
    cp.Problem(cp.Minimize(cost)).solve("CLARABEL")
    assert penalty.prox(values, step) == pytest.approx(x.value, abs=2e-4)


@pytest.mark.parametrize("order", [1, 2, np.inf, "nuc"])
def test_a_complex_map_turns_with_its_values(order):
    penalty, values = (
        fw.NormPenalty(0.8, order),
        np.random.default_rng(0).normal(size=(3, 4)),
    )
    assert penalty.value(values * (0.6 + 0.8j)) == pytest.approx(penalty.value(values))
    assert penalty.prox(values * (0.6 + 0.8j), 1) == pytest.approx(
        penalty.prox(values, 1) * (0.6 + 0.8j)
    )


def test_a_stack_of_matrices_has_a_nuclear_norm_each():
    values, each = np.random.default_rng(0).normal(size=(3, 2, 4)), fw.NormPenalty(1, "nuc")
    found = fw.NormPenalty(1, "nuc", axis=(0, 2)).prox(values, 1)
    assert found[:, 1] == pytest.approx(each.prox(values[:, 1], 1))


@pytest.mark.parametrize("shape", [(3, 6), (6, 3), (4, 4)])
@pytest.mark.parametrize("name", ["2-norm", "rows", "columns", "nuclear"])
def test_derivatives_against_differences(name, shape):
    rng, step = np.random.default_rng(1), np.asarray(0.6)
    values, moves = rng.normal(size=shape), rng.normal(size=(5, np.prod(shape)))
    convex = convex_function(CASES[name][0], values)
    ahead, behind = (
        np.array([convex.split(values.ravel() + sign * move, step).point for move in moves])
        for sign in (1e-6, -1e-6)
    )
    found = convex.split(values.ravel(), step).derivative(moves)
    assert found.any()
    assert found == pytest.approx((ahead - behind) / 2e-6, abs=1e-7)


def test_penalties_pickle():
    plain, on_trace = pickle.loads(
        pickle.dumps([fw.NormPenalty(2), fw.HingePenalty(function=anp.trace)])
    )
    assert (repr(plain), plain.function) == ("NormPenalty(2, order=1)", None)
    assert on_trace.function is anp.trace
