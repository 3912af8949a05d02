"""The derivatives themselves, through Autograd, which is always installed."""

import functools
import tracemalloc

import autograd
import autograd.numpy as anp
import mpmath
import numpy as np
import pytest
from helpers import adjoint, covariances, gaussian, relative_error, rotation

import pymanopt_fw as fw
from pymanopt_fw._differentiable import linearization
from pymanopt_fw._kernels import engine
from pymanopt_fw._runtime.loading import NumbaLoader

NAMES = fw.differentiable.__all__
karcher, wasserstein = (getattr(fw.differentiable, name) for name in NAMES)
both = pytest.mark.parametrize("name", NAMES)


def gradients(mean, matrices, weights, by_mean, argnum=(0, 1), **options):
    """Return those of Re⟨by_mean, mean⟩, conjugated so that they point uphill."""

    def loss(*arguments):
        return anp.sum(anp.real(by_mean.conj() * mean(*arguments, **options)))

    found = autograd.grad(loss, argnum)(matrices, weights)
    return found.conj() if isinstance(argnum, int) else [each.conj() for each in found]


def assert_matches_differences(name, matrices, weights=None, **options):
    """Compare both modes with one-sided differences of the plain mean, of order two."""
    rng, is_complex = np.random.default_rng(1), np.iscomplexobj(matrices)
    weights = rng.uniform(0.5, 2, matrices.shape[-3]) if weights is None else weights
    noise = gaussian(rng, matrices.shape, is_complex)
    changes = noise @ adjoint(noise) / noise.shape[-1], rng.random(weights.shape)
    mean, step = getattr(fw.differentiable, name), 1e-6
    by_mean = gaussian(rng, mean(matrices, **options).shape, is_complex)
    found = gradients(mean, matrices, weights, by_mean, **options)
    for index, change in enumerate(changes):
        arguments = [matrices, weights]

        def plain(length, index=index, change=change):
            moved = [matrices, weights]
            moved[index] = moved[index] + length * change
            return getattr(fw, name)(*moved, tol=0, **options)

        wanted = (4 * plain(step) - plain(2 * step) - 3 * plain(0)) / (2 * step)
        forward = autograd.make_jvp(functools.partial(mean, **options), index)
        accuracy = 1e-7 * max(np.abs(wanted).max(), 1)
        assert forward(*arguments)(change)[1] == pytest.approx(wanted, abs=accuracy)
        slope = np.vdot(found[index], change).real
        assert slope == pytest.approx(np.vdot(by_mean, wanted).real, abs=10 * accuracy)


def _with_spectra(spectra):
    turns = np.array([rotation(4, seed) for seed in range(len(spectra))])
    return turns * np.array(spectra, float)[:, None] @ adjoint(turns)


STACKS = {
    "general": covariances(6, 4),
    "complex": covariances(6, 4, is_complex=True),
    "numbers": covariances(5, 1, draws=9),
    "one matrix": covariances(1, 4),
    "two matrices": covariances(2, 4),
    "equal matrices": covariances(1, 4).repeat(3, axis=0),
    "multiples of the identity": np.array([1.0, 2, 5])[:, None, None] * np.eye(4),
    "a shared repeated eigenvalue": np.array([np.diag([1.0, 1, x, 2 * x]) for x in (2, 7)]),
    "repeated eigenvalues": _with_spectra([[1, 1, 2, 2], [3, 3, 3, 1], [1, 1, 1, 1]]),
    "nearly repeated": np.array([np.diag(x ** (1 + 10.0 ** -np.r_[4:8])) for x in (1, 3)]),
    "a few stacks": covariances(18, 3).reshape(3, 6, 3, 3),
    "many stacks": covariances(60, 3, is_complex=True).reshape(3, 4, 5, 3, 3),
    "a stack in chunks": covariances(200, 20),
}


@both
@pytest.mark.parametrize("stack", STACKS)
def test_against_differences_of_the_plain_mean(kernels, name, stack):
    assert_matches_differences(name, STACKS[stack])


@both
@pytest.mark.parametrize("stack", ["general", "many stacks"])
def test_with_shrinkage(name, stack):
    assert_matches_differences(name, STACKS[stack], shrinkage=0.3)


@both
def test_shrinkage_makes_singular_matrices_differentiable(name):
    assert_matches_differences(name, covariances(5, 4, draws=2), shrinkage=0.1)


@both
@pytest.mark.parametrize("shape", [(6,), (3, 6), (10, 6)])
def test_a_weight_of_zero_has_its_one_sided_derivative(name, shape):
    matrices = covariances(np.prod(shape), 3).reshape(*shape, 3, 3)
    weights = np.random.default_rng(0).integers(0, 2, shape) * 2.0
    weights[..., 0], weights[..., 1] = 1, 0
    assert_matches_differences(name, matrices, weights)


@both
@pytest.mark.parametrize("filler", [0, np.nan, np.inf])
def test_padding_of_no_weight_may_hold_anything(name, filler):
    mean, stack = getattr(fw.differentiable, name), STACKS["general"]
    padded = np.concatenate([np.full((2, 4, 4), filler), stack])
    weights, by_mean = np.r_[0, 0, np.ones(6)], rotation(4)
    found = gradients(mean, padded, weights, by_mean, 0)
    assert not found[:2].any()
    assert found[2:] == pytest.approx(gradients(mean, stack, None, by_mean, 0))
    _, change = autograd.make_jvp(mean)(padded, weights)(padded)
    assert change == pytest.approx(mean(stack))  # a mean is homogeneous


@both
@pytest.mark.parametrize("shape", [(2, 700, 10), (300, 10, 4)], ids=["large", "blocks"])
def test_each_stack_gets_what_it_would_alone(name, shape):
    count, length, size = shape
    mean, rng = getattr(fw.differentiable, name), np.random.default_rng(0)
    matrices = covariances(count * length, size).reshape(*shape, size)
    weights, by_mean = rng.random(shape[:2]), rng.normal(size=(count, size, size))
    by_mean[0] = 0
    together = gradients(mean, matrices, weights, by_mean)
    alone = gradients(mean, matrices[-1], weights[-1], by_mean[-1])
    for found, wanted in zip(together, alone, strict=True):
        assert not found[0].any()
        assert relative_error(found[-1], wanted) < 1e-7


@both
@pytest.mark.parametrize("is_complex", [False, True])
def test_invariance_under_congruence(name, is_complex):
    """By any invertible matrix for the Karcher mean, and a unitary one for the other."""
    mean, rng = getattr(fw.differentiable, name), np.random.default_rng(0)
    matrices, weights = covariances(7, 4, is_complex=is_complex), rng.random(7)
    change = rotation(4, 1, is_complex)
    if mean is karcher:
        change = np.geomspace(1e-9, 1e9, 4)[:, None] * gaussian(rng, (4, 4), is_complex)
    by_mean, back = gaussian(rng, (4, 4), is_complex), np.linalg.inv(change)
    wanted = gradients(mean, matrices, weights, by_mean)
    found = gradients(
        mean, change @ matrices @ adjoint(change), weights, adjoint(back) @ by_mean @ back
    )
    assert relative_error(adjoint(change) @ found[0] @ change, wanted[0]) < 1e-7
    assert relative_error(found[1], wanted[1]) < 1e-7


@both
@pytest.mark.parametrize(("data", "loss"), [(1e-40, 1), (1e40, 1), (1, 1e-200), (1, 1e200)])
def test_any_scale(name, data, loss):
    mean, stack, by_mean = getattr(fw.differentiable, name), STACKS["general"], rotation(4)
    found = gradients(mean, data * stack, None, loss * by_mean, 0)
    assert relative_error(found / loss, gradients(mean, stack, None, by_mean, 0)) < 1e-7


def _exact_barycenter(first, second):
    def root(matrix):
        values, vectors = mpmath.eigsy((matrix + matrix.T) / 2)
        return vectors * mpmath.diag([mpmath.sqrt(each) for each in values]) * vectors.T

    half = root(first)
    cross = half * root(half * second * half) * half**-1
    return (first + second + cross + cross.T) / 4


@pytest.mark.parametrize("mixing", [rotation(5), np.eye(5)], ids=["turned", "units"])
@pytest.mark.parametrize("condition", [1e3, 1e6, 1e8])
def test_an_ill_conditioned_barycenter_against_a_closed_form(mixing, condition):
    mixing = mixing * np.geomspace(1, condition**-0.5, 5)
    stack = mixing @ covariances(2, 5) @ mixing.T
    stack, change = (stack + adjoint(stack)) / 2, covariances(1, 5, seed=3)[0]
    with mpmath.workdps(60):
        first, second, step = (mpmath.matrix(x.tolist()) for x in (*stack, 1e-30 * change))
        ends = _exact_barycenter(first + step, second) - _exact_barycenter(first, second)
        wanted = 1e30 * np.array(ends.tolist(), float)
    _, found = autograd.make_jvp(wasserstein)(stack)(np.array([change, 0 * change]))
    assert relative_error(found, wanted) < 2e-8


@pytest.mark.parametrize("unit", [1e-8, 1e-13])
def test_small_channels_of_a_barycenter_keep_their_digits(unit):
    units = np.outer([1, 1, unit, unit], [1, 1, unit, unit])
    stack, change = units * covariances(2, 4, seed=2), units * covariances(1, 4, seed=9)[0]
    with mpmath.workdps(200):
        first, second, step = (mpmath.matrix(x.tolist()) for x in (*stack, 1e-30 * change))
        ends = _exact_barycenter(first + step, second) - _exact_barycenter(first, second)
        wanted = 1e30 * np.array(ends.tolist(), float)
    _, found = autograd.make_jvp(wasserstein)(stack)(np.array([change, 0 * change]))
    assert relative_error(found / units, wanted / units) < 2e-8


@pytest.mark.parametrize("shape", [(6,), (9, 6)])
def test_singular_matrices_have_a_barycenter_with_a_derivative_by_the_weights(shape):
    matrices = covariances(np.prod(shape), 3, draws=2).reshape(*shape, 3, 3)
    matrices[..., 0, :, :], matrices[..., 1, :, :] = np.eye(3), 0
    weights, change = np.array([3.0, 0, 1, 2, 1, 1]), np.array([0, 1.0, 0, -1, 2, 0])
    ends = [
        fw.wasserstein_barycenter(matrices, weights + t * change, tol=0)
        for t in (0, 1e-5, 2e-5)
    ]
    wanted = (4 * ends[1] - ends[2] - 3 * ends[0]) / 2e-5
    _, found = autograd.make_jvp(wasserstein, 1)(matrices, weights)(change)
    assert found == pytest.approx(wanted, abs=1e-7)


@both
def test_memory_does_not_grow_with_the_iterations(name):
    mean, stack = getattr(fw.differentiable, name), covariances(400, 10)

    def peak(**options):
        tracemalloc.start()
        with fw.settings(num_threads=1, use_numba=False):
            gradients(mean, stack, None, np.eye(10), 0, **options)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(tol=0, init=np.diag(np.geomspace(0.1, 10, 10))) < 1.1 * peak(tol=1e-2)


@both
def test_any_number_of_threads_gives_the_same_bits(name):
    mean, found = getattr(fw.differentiable, name), []
    for count in (1, 2):
        with fw.settings(num_threads=count, use_numba=False):
            found.append(gradients(mean, STACKS["a stack in chunks"], None, np.eye(20), 0))
    assert (found[0] == found[1]).all()


def test_a_mean_or_a_derivative_that_falls_short_warns(monkeypatch):
    arguments = karcher, STACKS["general"], None, rotation(4), 0
    with pytest.warns(fw.ConvergenceWarning, match="The mean has not converged"):
        gradients(*arguments, maxiter=1)
    monkeypatch.setattr(linearization, "_MAX_PRODUCTS", 2)
    with pytest.warns(fw.ConvergenceWarning, match="derivative.*residual of") as caught:
        gradients(*arguments)
    assert caught[0].filename == __file__


@both
def test_numpy_arrays_give_the_plain_mean_in_their_own_type(name):
    mean, plain = getattr(fw.differentiable, name), getattr(fw, name)
    stack = STACKS["general"].copy()
    stack.flags.writeable = False
    assert mean(stack, [1, 2, 3, 4, 5, 6]) == pytest.approx(plain(stack, range(1, 7)))
    assert mean(stack.astype("f")).dtype == "f"
    assert mean([[[1]], [[9]]]) == pytest.approx(plain([[[1]], [[9]]]))
    assert gradients(mean, stack.astype("f"), None, np.eye(4), 0).dtype == "f"


@both
@pytest.mark.parametrize(
    ("dtype", "top"), [("u1", 200), ("i2", 2e4), ("f2", 4e4), ("?", 1)]
)
def test_entries_near_the_top_of_a_narrow_type(name, dtype, top):
    stack = np.array([top * np.eye(2)] * 2, dtype)
    assert getattr(fw.differentiable, name)(stack) == pytest.approx(top * np.eye(2))


@both
@pytest.mark.parametrize("stack", ["general", "two matrices", "many stacks"])
def test_a_matrix_is_read_as_its_hermitian_part(kernels, name, stack):
    mean, matrices = getattr(fw.differentiable, name), STACKS[stack]
    noise = gaussian(np.random.default_rng(0), matrices.shape, np.iscomplexobj(matrices))
    skewed, by_mean = matrices + 2e-4 * (noise - adjoint(noise)), mean(matrices)
    assert relative_error(mean(skewed), by_mean) < 2e-8
    found, wanted = (gradients(mean, x, None, by_mean, 0) for x in (skewed, matrices))
    assert relative_error(found, wanted) < 1e-7


def test_integers_get_a_gradient_of_floats():
    matrices, weights = np.array([[[1]], [[4]]]), np.array([1, 1])
    by_matrices, by_weights = (
        gradients(karcher, matrices, weights, np.ones(1), argnum) for argnum in (0, 1)
    )
    assert by_matrices.ravel() == pytest.approx([1, 0.25])
    assert by_weights == pytest.approx([-np.log(2), np.log(2)])


def test_lists_of_traced_arrays():
    def first_entry(numbers):
        matrices = [numbers[0] * np.eye(2), 4 * np.eye(2)]
        return karcher(matrices, [numbers[1], 1.0])[0, 0]

    wanted = [1, -np.log(2)]  # of a^(w/(w + 1))·4^(1/(w + 1)), at a = w = 1
    assert autograd.grad(first_entry)(np.ones(2)) == pytest.approx(wanted)
    found = autograd.grad(lambda pair: karcher(pair)[0, 0])([np.eye(1), 4 * np.eye(1)])
    assert np.ravel(found) == pytest.approx([1, 0.25])


GENERAL = STACKS["general"]
CENTERED = (np.eye(4) - 1 / 4) @ GENERAL @ (np.eye(4) - 1 / 4)


@both
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"constraint": fw.LoewnerInterval(0.5, 2)}, "constraint is not supported"),
        ({"matrices": CENTERED}, "mean is singular .of rank 3 out of 4.*shrinkage"),
        ({"matrices": np.array([GENERAL] * 9 + [CENTERED])}, r"matrices\[9\] share a null"),
        ({"matrices": GENERAL + 0.1 * np.tri(4)}, "not symmetric"),
        ({"matrices": -GENERAL}, "indefinite"),
        ({"matrices": GENERAL * np.nan}, "NaN"),
        ({"matrices": GENERAL[0]}, "for a single matrix"),
        ({"sample_weight": np.ones(5)}, "sample_weight has shape"),
        ({"sample_weight": -np.ones(6)}, "negative"),
        ({"shrinkage": 2}, "shrinkage must be"),
        ({"init": np.eye(3)}, "init has shape"),
    ],
)
def test_what_is_refused(name, arguments, message):
    arguments = {"matrices": GENERAL} | arguments
    mean, matrices = getattr(fw.differentiable, name), arguments.pop("matrices")
    with pytest.raises((ValueError, NotImplementedError), match=message):
        autograd.grad(lambda stack: mean(stack, **arguments).sum())(matrices)


def test_a_barycenter_has_no_derivative_by_a_singular_matrix():
    matrices = np.array([GENERAL, [*GENERAL[:4], *CENTERED[4:]]])
    with pytest.raises(
        ValueError, match=r"matrices\[1, 4\] is singular \(2 of 12.*infinite"
    ):
        gradients(wasserstein, matrices, None, np.eye(4), 0)


@pytest.mark.parametrize(("mean", "filler"), [(karcher, 0), (wasserstein, np.nan)])
def test_no_derivative_by_the_weight_of_padding(mean, filler):
    padded = np.concatenate([GENERAL, np.full((1, 4, 4), filler)])
    with pytest.raises(ValueError, match=r"matrices\[6\] has a weight of 0.*identity"):
        gradients(mean, padded, np.r_[np.ones(6), 0], np.eye(4), 1)


@pytest.mark.parametrize("outer", [autograd.grad, autograd.deriv])
@pytest.mark.parametrize("inner", [autograd.grad, autograd.deriv])
def test_second_derivatives_are_refused(outer, inner):
    def cost(number):
        return karcher(GENERAL + number * np.eye(4))[0, 0]

    with pytest.raises(NotImplementedError, match="no second derivatives"):
        outer(inner(cost))(1.0)


def test_the_plain_means_point_here():
    with pytest.raises(TypeError, match="traced by Autograd.*pymanopt_fw.differentiable"):
        autograd.grad(lambda x: fw.karcher_mean([x * np.eye(2)] * 2).sum())(1.0)


def test_repeated_backward_passes_give_the_same_bits(monkeypatch):
    """`gradcheck` demands that. Repeated means switch to Numba, and these must not."""
    loader = NumbaLoader(lambda is_complex: pytest.fail("Numba was loaded"))
    monkeypatch.setattr(engine, "_loader", loader)
    monkeypatch.setattr(engine, "_small_work", {False: 0.0})
    backward, _ = autograd.make_vjp(karcher)(GENERAL)
    assert len({backward(np.eye(4)).tobytes() for _ in range(100)}) == 1
