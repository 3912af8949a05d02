"""The L-BFGS model over a set, against the dense BFGS update and SciPy's solvers."""

import numpy as np
import pytest
import scipy.optimize
from helpers import covariances

from pymanopt_fw._constraints.proximal import BoxMap, SimplexMap
from pymanopt_fw._corrective import proximal_model
from pymanopt_fw._corrective.proximal_model import ProximalModel


def filled(steps, changes):
    model = ProximalModel(steps.shape[1])
    model.set_scale(1.0)
    for pair in zip(steps, changes, strict=True):
        model.add(*pair)
    return model


def in_box(gradient, bound=np.inf):
    return BoxMap(0 * gradient, gradient, (-bound, bound), np.copy)


def inverse_hessian(model):
    """Read it off the minimizers with no bounds."""
    gradients = -np.eye(len(model.free))
    return np.array([model.minimize(in_box(each), 0.0, False).point for each in gradients])


def uneven_pairs(count, size=8):
    """Return steps, and changes that come from a different Hessian for each."""
    steps = np.random.default_rng(0).normal(size=(count, size))
    steps = steps[0] + 0.4 * steps
    return steps, np.einsum("kij,kj->ki", covariances(count, size, draws=size), steps)


@pytest.mark.parametrize("count", [1, 3, 12])
def test_it_is_the_bfgs_update_of_its_pairs(count):
    model = filled(*uneven_pairs(count))
    steps, changes = model.pairs()
    lengths = np.linalg.norm([steps[-1], changes[-1]], axis=1)
    wanted = np.eye(8) * lengths[0] / lengths[1]
    for step, change in zip(steps, changes, strict=True):
        left = np.eye(8) - np.outer(step, change)
        wanted = left @ wanted @ left.T + np.outer(step, step)
    assert inverse_hessian(model) == pytest.approx(wanted, abs=1e-9)


def test_on_a_quadratic_as_many_pairs_as_variables_give_the_hessian():
    hessian, steps = covariances(1, 8)[0], np.random.default_rng(0).normal(size=(8, 8))
    assert inverse_hessian(filled(steps, steps @ hessian)) @ hessian == pytest.approx(
        np.eye(8), abs=1e-9
    )


def test_noise_in_a_repeated_step_is_not_taken_for_curvature():
    steps, changes = np.array([[1, 0], [1, 1e-9]]), np.array([[1, 0], [1, 1e-6]])
    assert inverse_hessian(filled(steps, changes)) == pytest.approx(np.eye(2), abs=1e-5)


def test_a_full_memory_keeps_the_most_curved_directions():
    curvatures, steps = np.r_[1e4, 1e3, np.ones(98)], np.eye(100)[:31]
    inverse = inverse_hessian(filled(steps, steps * curvatures))
    assert np.diag(inverse)[:2] == pytest.approx([1e-4, 1e-3])


def test_new_units_keep_the_pairs():
    steps, changes = uneven_pairs(5)
    model = filled(steps, changes)
    model.set_diagonal(np.geomspace(1e-3, 1, 8))
    assert inverse_hessian(model) @ changes[-1] == pytest.approx(steps[-1])


@pytest.mark.parametrize("change", [[-1.0, 0], [0, 1.0], [0.0, 0], [np.nan, 0]])
def test_a_pair_without_positive_curvature_is_refused(change):
    assert filled(np.array([[1.0, 0]]), np.array([change])).count == 0


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("is_simplex", [False, True])
def test_the_minimizer_over_a_set(is_simplex, seed, monkeypatch):
    monkeypatch.setattr(proximal_model, "_LEAST_CHANGE", 0.0)
    model, rng = filled(*uneven_pairs(4)), np.random.default_rng(seed)
    hessian, gradient = np.linalg.inv(inverse_hessian(model)), 0.3 * rng.normal(size=8)
    proximal, bounds, equations = in_box(gradient, 0.3), (-0.3, 0.3), []
    if is_simplex:
        proximal, bounds = SimplexMap(np.full(8, 1 / 8), gradient, 1.0), (-1 / 8, 1)
        equations = [{"type": "eq", "fun": np.sum}]
    wanted = scipy.optimize.minimize(
        lambda step: (gradient + hessian @ step / 2) @ step,
        np.zeros(8),
        method="SLSQP",
        bounds=[bounds] * 8,
        constraints=equations,
        tol=1e-15,
    ).x
    found = model.minimize(proximal, 0.0, False).point - proximal.origin
    assert not model.free.all()
    assert found == pytest.approx(wanted, abs=1e-6)


def test_a_restored_model_goes_on_as_the_saved_one_would():
    steps, changes = uneven_pairs(6)
    saved = filled(steps[:5], changes[:5]).save()
    model, other = ProximalModel(8), ProximalModel(9)
    model.restore(saved)
    model.add(steps[5], changes[5])
    assert inverse_hessian(model) == pytest.approx(inverse_hessian(filled(steps, changes)))
    other.restore(saved)
    assert other.count == 0
