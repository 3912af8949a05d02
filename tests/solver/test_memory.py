"""The L-BFGS memory, against the dense BFGS update and SciPy's two-loop recursion."""

import numpy as np
import pytest
import scipy.optimize
from helpers import covariances
from parts import iterate_at

from pymanopt_fw._constraints.protocols import Chart
from pymanopt_fw._local_models.memory import MIN_PAIRS, Memory
from pymanopt_fw._local_models.space import TangentSpace


def new_memory(size):
    iterate = iterate_at(np.ones(size), np.sum, np.ones_like)
    return Memory(TangentSpace(Chart(iterate.region), iterate))


def pairs(count, size=8):
    """Return steps, and changes from a Hessian that differs a little for each."""
    rng = np.random.default_rng(0)
    steps = rng.normal(size=(count, size)) * rng.lognormal(size=(count, 1))
    hessians = covariances(1, size) + 0.1 * covariances(count, size, seed=1)
    return steps, np.einsum("kij,kj->ki", hessians, steps)


def filled(steps, changes):
    memory = new_memory(steps.shape[1])
    assert all(
        memory.add(step, change) for step, change in zip(steps, changes, strict=True)
    )
    return memory


def dense_inverse(steps, changes, first):
    inverse = first
    for step, change in zip(steps, changes, strict=True):
        left = np.eye(len(step)) - np.outer(step, change) / (step @ change)
        inverse = left @ inverse @ left.T + np.outer(step, step) / (step @ change)
    return inverse


@pytest.mark.parametrize("count", [1, 5, 60, 61, 145])
def test_it_is_bfgs_on_the_latest_sixty_pairs(count):
    steps, changes = pairs(count)
    memory = filled(steps, changes)
    scale = steps[-1] @ changes[-1] / (changes[-1] @ changes[-1])
    wanted = dense_inverse(steps[-60:], changes[-60:], scale * np.eye(8))
    assert memory.count == min(count, 60)
    assert np.array([memory.solve(x) for x in np.eye(8)]) == pytest.approx(wanted, abs=1e-9)
    assert memory.solve(changes[-1]) == pytest.approx(steps[-1])


def test_long_vectors_keep_few_pairs_and_agree_with_scipy():
    rng, size = np.random.default_rng(0), 50_000
    steps = rng.normal(size=(MIN_PAIRS + 3, size))
    changes = steps * rng.uniform(1, 9, size)
    memory, gradient = filled(steps, changes), steps.sum(axis=0) + 1
    memory.set_scale(1.0)
    peer = scipy.optimize.LbfgsInvHessProduct(steps[3:], changes[3:])
    assert memory.solve(gradient) == pytest.approx(peer.matvec(gradient))


def test_a_preconditioner_is_the_first_inverse_up_to_a_scale():
    (steps, changes), diagonal = pairs(3), np.arange(1.0, 9)
    scale = steps[-1] @ changes[-1] / (changes[-1] @ (diagonal * changes[-1]))
    wanted = -dense_inverse(steps, changes, scale * np.diag(diagonal)).sum(axis=1)
    found = filled(steps, changes).direction(np.ones(8), lambda vector: diagonal * vector)
    assert found == pytest.approx(wanted)


@pytest.mark.parametrize("change", [[-1.0, 0], [0, 1.0], [0.0, 0], [np.nan, 0]])
def test_a_pair_without_positive_curvature_is_refused(change):
    memory = new_memory(2)
    assert not memory.add(np.array([1.0, 0]), np.array(change))
    assert memory.count == 0


def test_no_product_overflows():
    steps, changes = pairs(5)
    with np.errstate(all="ignore"):
        found = filled(1e170 * steps, 1e200 * changes).solve(np.ones(8))
    assert 1e30 * found == pytest.approx(filled(steps, changes).solve(np.ones(8)))


def test_pairs_come_oldest_first_with_unit_curvature():
    steps, changes = pairs(70)
    memory = filled(steps, changes)
    lengths = np.sqrt(memory.scale * (steps * changes).sum(axis=1, keepdims=True))
    found_steps, found_changes = memory.pairs(15)
    assert found_steps == pytest.approx((steps / lengths)[-15:])
    assert found_changes == pytest.approx((memory.scale * changes / lengths)[-15:])


def test_after_clearing_only_new_pairs_count():
    steps, changes = pairs(9)
    memory = filled(steps[:7], changes[:7])
    memory.clear()
    for pair in zip(steps[7:], changes[7:], strict=True):
        memory.add(*pair)
    wanted = filled(steps[7:], changes[7:]).solve(np.ones(8))
    assert memory.solve(np.ones(8)) == pytest.approx(wanted)


def test_a_restored_memory_goes_on_as_the_saved_one_would():
    steps, changes = pairs(66)
    saved, memory, other = (
        filled(steps[:65], changes[:65]).save(),
        new_memory(8),
        new_memory(9),
    )
    memory.restore(saved)
    memory.add(steps[65], changes[65])
    assert np.array_equal(
        memory.solve(np.ones(8)), filled(steps, changes).solve(np.ones(8))
    )
    other.restore(saved)
    assert other.count == 0
