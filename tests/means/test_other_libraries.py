"""The means with tensors, with Pymanopt's solvers, and at the limit of rounding."""

import re
import warnings

import mpmath
import numpy as np
import pytest
from helpers import MEANS, RESIDUALS, covariances, quiet, rotation
from pymanopt import optimizers
from pyriemann.geometry.median import median_riemann

import pymanopt_fw as fw

MATRICES = covariances(30, 5)


def test_the_median_takes_pyriemanns_weights():
    weights = np.random.default_rng(0).random(30)
    theirs = median_riemann(MATRICES, weights=weights, tol=1e-12, maxiter=500)
    assert fw.geometric_median(MATRICES, weights=weights) == pytest.approx(theirs, abs=1e-7)
    with pytest.raises(ValueError, match=r"^weights\[0\] is negative"):
        fw.geometric_median(MATRICES, weights=-weights)
    with pytest.raises(ValueError, match="pass one"):
        fw.geometric_median(MATRICES, weights, weights=weights)


@pytest.mark.parametrize("wrap", [lambda stack: stack, list])
def test_lazily_conjugated_and_negated_tensors(wrap):
    torch = pytest.importorskip("torch")
    stack = covariances(8, 3, is_complex=True)
    conjugated, negated = (
        torch.tensor(stack).conj(),
        torch.tensor(-1j * stack.real).conj().imag,
    )
    assert conjugated.is_conj()
    assert negated.is_neg()
    assert (fw.karcher_mean(wrap(conjugated)) == fw.karcher_mean(stack.conj())).all()
    assert fw.karcher_mean(wrap(negated)) == pytest.approx(fw.karcher_mean(stack.real))


@pytest.mark.parametrize("name", ["matrices", "sample_weight", "init"])
def test_a_tensor_that_requires_a_gradient_is_told_to_detach(name):
    torch = pytest.importorskip("torch")
    arguments = {"matrices": MATRICES, "sample_weight": np.ones(30), "init": np.eye(5)}
    arguments[name] = torch.tensor(arguments[name], requires_grad=True)
    with pytest.raises(
        TypeError, match=rf"{name} requires.*detach\(\).*not differentiable"
    ):
        fw.wasserstein_barycenter(**arguments)


@pytest.mark.parametrize("conversion", ["bfloat16", "to_sparse"])
def test_a_tensor_that_numpy_cannot_hold_gets_a_remedy_that_works(conversion):
    torch = pytest.importorskip("torch")
    stack = getattr(torch.tensor(np.array([np.eye(2), 4 * np.eye(2)])), conversion)()
    with pytest.raises(ValueError, match=r"^matrices is a tensor.*to_dense\(\).double"):
        fw.karcher_mean(stack)
    assert fw.karcher_mean(stack.to_dense().double()) == pytest.approx(2 * np.eye(2))


def test_that_remedy_keeps_an_imaginary_part():
    torch = pytest.importorskip("torch")
    stack = covariances(4, 2, is_complex=True)
    sparse = torch.tensor(stack).to_sparse()
    with pytest.raises(ValueError, match=r"to_dense\(\).cdouble"):
        fw.karcher_mean(sparse)
    assert (fw.karcher_mean(sparse.to_dense().cdouble()) == fw.karcher_mean(stack)).all()


def test_jax_cannot_differentiate_a_mean_either():
    jax = pytest.importorskip("jax")
    with pytest.raises(TypeError, match="matrices is traced.*not differentiable"):
        jax.grad(lambda stack: fw.karcher_mean(stack).trace())(MATRICES)


@pytest.mark.parametrize("mean", MEANS)
@pytest.mark.parametrize("scale", [1e-12, 1, 1e6])
@pytest.mark.parametrize("kind", [optimizers.ConjugateGradient, optimizers.TrustRegions])
def test_pymanopts_solvers_reach_the_tolerance_on_their_defaults(mean, scale, kind):
    found = mean(scale * MATRICES, optimizer=kind(verbosity=0))
    assert RESIDUALS[mean](found / scale, MATRICES) < 1e-8


def test_a_solver_that_runs_out_of_steps_is_not_finished_for():
    solver = optimizers.ConjugateGradient(max_iterations=2, verbosity=0)
    with pytest.warns(fw.ConvergenceWarning, match="optimizer's limits"):
        fw.karcher_mean(MATRICES, optimizer=solver)


def _graded(condition):
    mixing = rotation(5) * np.geomspace(1, condition**-0.5, 5)
    stack = mixing @ covariances(6, 5, draws=10) @ mixing.T
    return (stack + stack.swapaxes(1, 2)) / 2


def _exact_residual(point, stack):
    def root(matrix):
        values, vectors = mpmath.eigsy((matrix + matrix.T) / 2)
        return vectors * mpmath.diag([mpmath.sqrt(each) for each in values]) * vectors.T

    with mpmath.workdps(50):
        half = root(mpmath.matrix(point.tolist()))
        total = sum(root(half * mpmath.matrix(each.tolist()) * half) for each in stack)
        return float(mpmath.norm(half**-1 * total * half**-1 / len(stack) - mpmath.eye(5)))


@pytest.mark.parametrize(
    "optimizer", [None, quiet(fw.CorrectiveFrankWolfe, min_relative_gap=0)]
)
def test_a_residual_that_rounding_leaves_is_reported_with_its_digits(optimizer):
    stack = _graded(1e13)
    with pytest.warns(fw.ConvergenceWarning, match="rounding leaves") as caught:
        found = fw.wasserstein_barycenter(stack, optimizer=optimizer)
    digits = int(re.search(r"about (\d) digits", str(caught[0].message))[1])
    assert abs(digits + np.log10(_exact_residual(found, stack))) < 1.5


@pytest.mark.parametrize("mean", [*MEANS, fw.geometric_median])
def test_that_warning_heeds_the_tolerance_and_names_the_stack(mean):
    with pytest.warns(fw.ConvergenceWarning, match=r"matrices\[8\].*rounding leaves"):
        mean([_graded(1e9)] * 8 + [_graded(1e14)])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        mean(_graded(1e9), tol=0)
        mean(_graded(1e14), tol=1e-2)
