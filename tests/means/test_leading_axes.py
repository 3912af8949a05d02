"""Many means at once."""

import tracemalloc

import numpy as np
import pytest
from helpers import MEANS, RESIDUALS, covariances, distance, rotation
from tools import reference

import pymanopt_fw as fw
from pymanopt_fw._means import leading_axes

every_mean = pytest.mark.parametrize("mean", [*MEANS, fw.geometric_median])


@pytest.fixture
def alone(monkeypatch):
    """Count the stacks that are solved one by one."""
    calls, solve = [], leading_axes.solve_stack
    monkeypatch.setattr(
        leading_axes, "solve_stack", lambda *a: calls.append(a) or solve(*a)
    )
    return calls


@pytest.mark.parametrize("mean", MEANS)
@pytest.mark.parametrize("make", reference.FAMILIES.values())
@pytest.mark.parametrize(("count", "size"), [(1, 2), (2, 4), (27, 3), (9, 14)])
@pytest.mark.parametrize("is_complex", [False, True])
def test_each_mean_has_its_own_residual(kernels, mean, make, count, size, is_complex):
    rng = np.random.default_rng(0)
    stacks = np.array([make(count, size, rng, is_complex=is_complex) for _ in range(12)])
    stacks *= 10.0 ** rng.integers(-20, 20, (12, 1, 1, 1))
    weights = rng.uniform(0.1, 1, (12, count))
    found = mean(stacks.reshape(3, 4, count, size, size), weights.reshape(3, 4, count))
    assert np.array_equal(found, found.conj().swapaxes(-1, -2))
    assert max(map(RESIDUALS[mean], found.reshape(12, size, size), stacks, weights)) <= 1e-8


@every_mean
def test_a_hard_stack_falls_back_alone(kernels, mean, alone):
    stacks, units = (
        covariances(40 * 20, 4).reshape(40, 20, 4, 4),
        np.array([1e-9, 1, 1, 1e3]),
    )
    mixing = rotation(4) * [1e-5, 1, 1, 1]
    stacks[7] *= np.outer(units, units)
    stacks[30] = mixing @ stacks[30] @ mixing.T
    found = mean(stacks)
    assert 1 <= len(alone) <= 2
    assert all(distance(found[i], mean(stacks[i])) < 1e-5 for i in (6, 7, 30))


@every_mean
def test_weights_shrinkage_and_a_start(mean):
    stacks, weights = (
        covariances(100, 3, draws=2).reshape(10, 10, 3, 3),
        np.arange(100).reshape(10, 10) % 4,
    )
    stacks[weights == 0] = np.nan
    found = mean(stacks, weights, shrinkage=0.1, init=np.eye(3))
    assert (
        max(
            distance(found[i], mean(stacks[i], weights[i], shrinkage=0.1))
            for i in range(10)
        )
        < 1e-7
    )


def test_a_bad_matrix_is_named_by_its_full_index(kernels):
    stacks = covariances(600, 3).reshape(5, 20, 6, 3, 3)
    stacks[3, 17, 4, 0, 0] = stacks[4, 0, 0, 1, 1] = -1
    with pytest.raises(ValueError, match=r"matrices\[3, 17, 4\] is indefinite.*\(2 of 600"):
        fw.karcher_mean(stacks)


def test_sliding_windows_are_never_copied_whole(monkeypatch, capsys):
    monkeypatch.setattr(leading_axes, "_SLAB_ENTRIES", 2**16)
    series = covariances(4000, 4)
    windows = np.moveaxis(
        np.lib.stride_tricks.sliding_window_view(series, 60, axis=0), -1, 1
    )
    fw.karcher_mean(windows[:200], progress_bar=True)  # loads the kernels and the bar
    tracemalloc.start()
    found = fw.karcher_mean(windows, progress_bar=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < windows.size * 8 / 5
    assert distance(found[-1], fw.karcher_mean(series[-60:])) < 2e-8
    assert "3941/3941" in capsys.readouterr().err


@pytest.mark.parametrize("mean", MEANS[:2])
@pytest.mark.parametrize("shape", [(), (9,)])
def test_two_matrices_need_no_step(mean, shape):
    pairs = covariances(2 * int(np.prod(shape)), 5).reshape(*shape, 2, 5, 5)
    found = mean(pairs, [7, 3], maxiter=0)
    assert (
        RESIDUALS[mean](found.reshape(-1, 5, 5)[0], pairs.reshape(-1, 5, 5)[:2], [7, 3])
        < 1e-13
    )
