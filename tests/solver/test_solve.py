"""`solve` by itself, with the paper's method and a stop of the test's own."""

import numpy as np
import pytest
from parts import objective_of

import pymanopt_fw as fw
from pymanopt_fw._frank_wolfe.algorithms import Steps, frank_wolfe
from pymanopt_fw._frank_wolfe.estimators import FullGradient
from pymanopt_fw._solver import Budget, Criteria, Pause, Start, solve
from pymanopt_fw._solver.protocols import Output

TARGET, FIRST = np.array([0.5, 0.3, 0.2]), np.array([0.0, 0, 1])


class Plain:
    """Has only limits, and pauses at one iteration."""

    def __init__(self, max_iterations, pause_at=None):
        self.criteria, self._pause_at = Criteria(max_iterations=max_iterations), pause_at

    def decide(self, iterate):
        is_due = iterate.objective.budget.iterations == self._pause_at
        return Pause("as asked") if is_due else None

    def save(self):
        return {}


def run(stop, start, budget=None):
    objective = objective_of(
        lambda x: ((x - TARGET) ** 2).sum(),
        lambda x: 2 * (x - TARGET),
        3,
        fw.Simplex(),
        budget,
    )
    steps, output = Steps(fw.DecreasingStep()), Output(returns_best=False)
    return solve(
        objective, frank_wolfe(FullGradient(objective), steps, output), stop, start
    )


def algorithm_1(iterations):
    point = FIRST
    for k in range(iterations):
        point = point + 2 / (k + 2) * (np.eye(3)[(point - TARGET).argmin()] - point)
    return point


def test_it_is_the_papers_first_algorithm():
    outcome = run(Plain(7), Start(FIRST))
    assert outcome.done.status == "max_iterations"
    assert outcome.point == pytest.approx(algorithm_1(7))


def test_runs_that_share_a_budget_share_the_count_of_iterations():
    budget = Budget()
    first = run(Plain(3), Start(FIRST), budget)
    assert run(Plain(7), Start(first.point), budget).point == pytest.approx(algorithm_1(7))
    assert budget.iterations == 7


def test_a_start_carries_the_schedule_to_another_budget():
    first = run(Plain(3), Start(FIRST))
    second = run(Plain(4), Start(first.point, first.learned, iteration=3))
    assert second.point == pytest.approx(algorithm_1(7))


def test_a_pause_returns_at_once_and_leaves_the_gap_for_later():
    budget = Budget()
    outcome = run(Plain(7, pause_at=3), Start(FIRST), budget)
    assert (outcome.ending, budget.cost_evaluations) == (Pause("as asked"), 3)
    gradient = 2 * (algorithm_1(2) - TARGET)
    assert outcome.gap == np.inf
    assert outcome.with_gap().gap == pytest.approx(
        gradient @ outcome.point - gradient.min()
    )
