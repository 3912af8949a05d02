"""The wrappers for PyTorch and JAX, and all three backends inside Pymanopt."""

import functools
import importlib.util
import os
import subprocess
import sys

import autograd
import numpy as np
import pymanopt
import pytest
from helpers import covariances, quiet

import pymanopt_fw as fw

MEANS = [fw.differentiable.karcher_mean, fw.differentiable.wasserstein_barycenter]
karcher = MEANS[0]
both = pytest.mark.parametrize("mean", MEANS)
real_and_complex = pytest.mark.parametrize("is_complex", [False, True])
STACK, WEIGHTS = covariances(4, 3, draws=12), np.array([1.0, 2, 3, 2])
GRADIENT = autograd.grad(lambda stack: karcher(stack).sum())(STACK)


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


@pytest.fixture
def jax():
    return pytest.importorskip("jax")


@both
@real_and_complex
def test_gradcheck(torch, mean, is_complex):
    stacks = covariances(6, 2, is_complex=is_complex).reshape(2, 3, 2, 2)
    arguments = [torch.tensor(each, requires_grad=True) for each in (stacks, WEIGHTS[:3])]
    shrunk = functools.partial(mean, shrinkage=0.1)
    assert torch.autograd.gradcheck(shrunk, arguments, check_forward_ad=True)


@both
@real_and_complex
def test_check_grads(jax, mean, is_complex):
    from jax.test_util import check_grads

    stacks = covariances(8, 3, is_complex=is_complex, draws=20).reshape(4, 2, 3, 3)
    stacks, weights = jax.numpy.asarray(stacks), jax.numpy.asarray(WEIGHTS)
    check_grads(mean, (stacks[:, 0], weights), order=1)
    check_grads(jax.jit(jax.vmap(mean, (1, None))), (stacks, weights), order=1)


def test_torch_keeps_the_dtype(torch):
    for dtype, error in [("float32", 1e-6), ("float16", 3e-3), ("bfloat16", 3e-2)]:
        stack = torch.tensor(STACK, dtype=getattr(torch, dtype), requires_grad=True)
        found = karcher(stack)
        found.sum().backward()
        assert found.dtype == stack.grad.dtype == stack.dtype
        assert stack.grad.double().numpy() == pytest.approx(GRADIENT, abs=error)
    assert karcher(torch.tensor([[[2]], [[3]]])).item() == pytest.approx(6**0.5)


def test_jax_keeps_the_dtype_with_or_without_doubles(jax):
    def loss(stack):
        found = karcher(stack)
        assert found.dtype == stack.dtype
        return found.sum()

    for has_doubles, dtype, error in [(False, "float32", 1e-6), (True, "bfloat16", 3e-2)]:
        with jax.enable_x64(has_doubles):
            found = jax.jit(jax.grad(loss))(jax.numpy.asarray(STACK, dtype))
        assert found.dtype == dtype
        assert np.asarray(found, float) == pytest.approx(GRADIENT, abs=error)


def test_torchs_transforms(torch):
    wanted = autograd.jacobian(karcher, 1)(STACK, WEIGHTS)
    weights = torch.tensor(WEIGHTS)
    for transform in (torch.func.jacrev, torch.func.jacfwd):
        assert transform(karcher, 1)(STACK, weights).numpy() == pytest.approx(wanted)
    each = torch.vmap(torch.func.grad(lambda stack: karcher(stack, init=stack[0]).sum()), 1)
    found = each(torch.tensor(np.stack([STACK, 2 * STACK], axis=1)))
    assert found.numpy() == pytest.approx(np.array([GRADIENT] * 2))


@pytest.mark.filterwarnings("error:Dynamo does not know how to trace")
def test_torch_compile(torch):
    stack = torch.tensor(STACK, requires_grad=True)
    torch.compile(lambda x: karcher(2 * x).sum(), backend="aot_eager")(stack).backward()
    assert stack.grad.numpy() == pytest.approx(2 * GRADIENT)


@both
def test_torchs_tracers_record_the_derivatives(torch, mean):
    wanted = autograd.grad(lambda stack: mean(stack).sum())(STACK)
    stack = torch.tensor(STACK, requires_grad=True)
    torch.compile(lambda x: mean(x).sum().backward(), backend="eager")(stack)
    assert stack.grad.numpy() == pytest.approx(wanted)
    _, linear = torch.func.linearize(lambda x: mean(x).sum(), stack.detach())
    assert linear(torch.ones_like(stack)).item() == pytest.approx(wanted.sum())
    found = torch.autograd.functional.jacobian(mean, stack, vectorize=True)
    assert found.sum((0, 1)).numpy() == pytest.approx(wanted)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs Linux")
@pytest.mark.parametrize("devices", [1, 2])
def test_jit_on_one_core_and_across_devices(jax, devices):
    """On one core, `jax.pure_callback` never returns if its arguments are large."""
    program = f"""
import os, sys
os.environ["JAX_NUM_CPU_DEVICES"] = "{devices}"
if {devices} == 1:
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
sys.modules["torch"] = None
import jax, numpy as np, pymanopt_fw as fw
mesh = jax.sharding.Mesh(jax.devices(), "i")
stack = fw.datasets.wishart(200 if {devices} == 1 else 4, 22, rng=0)
shared = jax.device_put(stack, jax.sharding.NamedSharding(mesh, jax.P("i")))
with fw.settings(use_numba=False):
    mean = jax.jit(fw.differentiable.karcher_mean)
    for _ in range(5):
        assert np.allclose(mean(shared), fw.karcher_mean(stack))
"""
    subprocess.run([sys.executable, "-c", program], check=True, timeout=120)


def test_a_tensor_that_changes_before_the_backward_pass_is_noticed(torch):
    stack = torch.tensor(STACK, requires_grad=True).clone()
    loss = karcher(stack).sum()
    stack += 1
    with pytest.raises(RuntimeError, match="modified by an inplace"):
        loss.backward()


def test_lists_of_tensors_and_a_start_from_the_last_batch(torch):
    parts = [torch.tensor(each, requires_grad=True) for each in STACK]
    karcher([*parts[:3], STACK[3]], init=karcher(parts)).sum().backward()
    assert parts[1].grad.numpy() == pytest.approx(GRADIENT[1])
    with pytest.raises(ValueError, match="matrices is ragged"):
        karcher([parts[0], parts[1][:2, :2]])


def test_jaxs_transforms(jax):
    wanted = autograd.jacobian(karcher, 1)(STACK, WEIGHTS)
    for transform in (jax.jacrev, jax.jacfwd):
        found = jax.jit(transform(functools.partial(karcher, STACK)))(WEIGHTS)
        assert np.asarray(found) == pytest.approx(wanted)

    def total(stacks):
        step = jax.checkpoint(lambda sum_, stack: (sum_ + karcher(stack).sum(), None))
        return jax.lax.scan(step, 0.0, stacks)[0]

    found = jax.grad(total)(np.array([STACK, 2 * STACK]))
    assert np.asarray(found) == pytest.approx(np.array([GRADIENT] * 2))


def test_jax_reports_bad_input_with_and_without_jit(jax):
    with pytest.raises(ValueError, match=r"matrices\[0, 0\] is indefinite"):
        jax.vmap(jax.grad(lambda stack: karcher(stack).sum()))(-STACK[None])
    with pytest.raises(Exception, match=r"matrices\[0\] is indefinite"):
        jax.jit(karcher)(-STACK).block_until_ready()


def test_a_start_that_jax_traces_does_no_harm(jax):
    found = jax.jit(jax.grad(lambda stack: karcher(stack, init=stack[0]).sum()))(STACK)
    assert np.asarray(found) == pytest.approx(GRADIENT)


def test_second_derivatives_are_refused_by_torch(torch):
    """The loss is linear in the mean, so only the mean's own curvature could be missed."""
    stack = torch.tensor(STACK, requires_grad=True)
    loss = karcher(stack).sum() + stack.square().sum()
    (gradient,) = torch.autograd.grad(loss, stack, create_graph=True)
    assert gradient.detach().numpy() == pytest.approx(GRADIENT + 2 * STACK)
    with pytest.raises(NotImplementedError, match="no second derivatives"):
        gradient.sum().backward()
    with pytest.raises(NotImplementedError, match="no second derivatives"):
        torch.func.hessian(lambda weights: karcher(STACK, weights).sum())(torch.ones(4))


def test_second_derivatives_are_refused_by_jax(jax):
    for outer in (jax.jacrev, jax.jacfwd):
        for inner in (jax.jacrev, jax.jacfwd):
            with pytest.raises(NotImplementedError, match="no second derivatives"):
                outer(inner(lambda weights: karcher(STACK, weights).sum()))(WEIGHTS)


def test_what_would_lose_its_derivative_is_refused(torch, jax):
    with pytest.raises(TypeError, match="mix arrays of jax and torch"):
        karcher(torch.tensor(STACK), jax.numpy.asarray(WEIGHTS))
    with pytest.raises(ValueError, match="shrinkage must be a number"):
        karcher(torch.tensor(STACK), shrinkage=torch.tensor(0.1, requires_grad=True))


def test_the_derivative_runs_under_the_settings_of_its_call(torch, monkeypatch):
    from pymanopt_fw._runtime import threads

    with fw.settings(num_threads=1):
        loss = karcher(torch.tensor(covariances(300, 20), requires_grad=True)).sum()
    monkeypatch.setattr(threads, "_pool", lambda: pytest.fail("a thread was started"))
    loss.backward()


def test_the_package_imports_neither_torch_nor_jax():
    """Pymanopt imports both wherever it finds them, so they are hidden from it."""
    program = """
import sys
sys.modules.update(torch=None, jax=None)
import pymanopt
del sys.modules["torch"], sys.modules["jax"]
import pymanopt_fw as fw
fw.differentiable.karcher_mean([[[1.0]], [[4.0]]])
assert not {"torch", "jax"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def _weights_problem(backend, mean, **options):
    """Find the weights under which the mean is a given one."""
    if not importlib.util.find_spec("torch" if backend == "pytorch" else backend):
        pytest.skip(f"{backend} is not installed")
    manifold, wanted = pymanopt.manifolds.Euclidean(4), mean(STACK, WEIGHTS).tolist()

    @getattr(pymanopt.function, backend)(manifold)
    def cost(weights):
        found = mean(STACK, weights)
        return sum((found[i, j] - wanted[i][j]) ** 2 for i, j in np.ndindex(3, 3))

    return pymanopt.Problem(manifold, cost, **options)


every_backend = pytest.mark.parametrize("backend", ["autograd", "pytorch", "jax"])


@both
@every_backend
def test_inside_a_pymanopt_cost(backend, mean):
    result = quiet(fw.CorrectiveFrankWolfe, fw.Simplex()).run(
        _weights_problem(backend, mean)
    )
    assert result.converged
    assert result.point == pytest.approx(WEIGHTS / 8, abs=1e-5)


@every_backend
def test_a_hessian_that_is_refused_leaves_the_run_to_lbfgs(backend):
    derived = _weights_problem(backend, karcher)
    with pytest.raises(NotImplementedError, match="no second derivatives"):
        derived.euclidean_hessian(WEIGHTS, WEIGHTS)
    hessian = pymanopt.function.numpy(derived.manifold)(
        lambda point, vector: derived.euclidean_hessian(point, vector)
    )
    problem = _weights_problem(backend, karcher, euclidean_hessian=hessian)
    result = quiet(fw.CorrectiveFrankWolfe, fw.Simplex()).run(problem)
    assert result.converged
    assert result.point == pytest.approx(WEIGHTS / 8, abs=1e-5)
