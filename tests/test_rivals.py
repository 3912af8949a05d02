"""The rivals that the benchmarks compare against must themselves be right."""

from functools import partial

import numpy as np
import pytest
from cases import SPD
from helpers import covariances, distance, matrix_function
from rivals.paper import PYMANOPT, RIVALS, PapersInterval, Rival
from tools import reference

import pymanopt_fw as fw

MATRICES = covariances(200, 4)
METHODS = {name: partial(Rival, each) for name, (each, _) in RIVALS.items()} | PYMANOPT


def _answer(name, start, passes):
    problem = fw.karcher_mean_problem(MATRICES, constraint=fw.LoewnerInterval(1e-9, 1e9))
    optimizer = METHODS[name](problem, passes)
    return fw.compare(
        problem, optimizer, initial_point=start, progress_bar=False
    ).best.result.point


@pytest.mark.parametrize("name", METHODS)
def test_rival_converges(name):
    harmonic = np.linalg.inv(np.linalg.inv(MATRICES).mean(axis=0))
    assert reference.karcher_residual(_answer(name, harmonic, 60), MATRICES) < 1e-6


def test_zhang_step_matches_its_definition():
    start = covariances(1, 4, 1)[0]
    roots = matrix_function(np.sqrt, MATRICES)
    inverses = np.linalg.inv(roots)
    whitened = inverses @ start @ inverses
    first = matrix_function(lambda y: (np.hypot(np.log(y), 1) + np.log(y)) / y, whitened)
    second = matrix_function(lambda y: (np.hypot(np.log(y), 1) - np.log(y)) * y, whitened)
    first, second = ((inverses @ first @ inverses).sum(0), (roots @ second @ roots).sum(0))
    assert (
        distance(
            _answer("Zhang", start, 2),
            SPD(4).exp(second, SPD(4).log(second, np.linalg.inv(first)) / 2),
        )
        < 1e-10
    )


def test_papers_oracle_gives_the_counterexample():
    interval = PapersInterval(np.eye(2), [[2, 2], [2, 6]])
    found = interval.linear_oracle(SPD(2), np.eye(2), np.diag([-1.0, 1]))
    assert found == pytest.approx(np.array([[2, 2], [2, 5]]))
