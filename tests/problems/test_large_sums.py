"""Passes in chunks, over indices and over arrays."""

import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import autograd
import autograd.numpy as anp
import numpy as np
import pandas as pd
import pymanopt
import pytest
import scipy.optimize
import scipy.sparse
from helpers import OPTIMIZERS, quiet
from pymanopt import function, manifolds, optimizers

import pymanopt_fw as fw

from_arrays = fw.FiniteSumProblem.from_arrays
COUNT, SPACE = 140_001, manifolds.Euclidean(3)  # three chunks, of two sizes
_rng = np.random.default_rng(0)
DESIGN = _rng.normal(size=(COUNT, 3)) * np.linspace(1, 3, COUNT)[:, None]
DATA = DESIGN @ [1.0, -2, 0.5] + np.linspace(0, 4, COUNT) * _rng.normal(size=COUNT)
SOLUTION = np.linalg.lstsq(DESIGN, DATA)[0]
POINT = np.array([0.3, 0.2, -1])
NUMPY = {"backend": function.numpy}


def squares(x, design, data):
    return ((design @ x - data) ** 2).mean()


def squares_gradient(x, design, data):
    return 2 * (design @ x - data) @ design / len(data)


def by_index(cost):
    return lambda x, indices: cost(x, DESIGN[indices], DATA[indices])


@pytest.fixture(params=["numpy", "autograd", "pytorch", "jax"])
def options(request):
    pytest.importorskip({"pytorch": "torch"}.get(request.param, request.param))
    gradient = squares_gradient if request.param == "numpy" else None
    return {"backend": getattr(function, request.param), "euclidean_gradient": gradient}


@pytest.fixture(params=["indices", "arrays"])
def make(request):
    if request.param == "arrays":
        return lambda space, cost, **more: from_arrays(space, cost, DESIGN, DATA, **more)

    def make(space, cost, **more):
        more = {k: by_index(f) if "gradient" in k else f for k, f in more.items()}
        return fw.FiniteSumProblem(space, by_index(cost), COUNT, **more)

    return make


def test_every_backend_gets_its_own_tensors(options):
    kinds = set()

    def cost(x, design, data):
        kinds.update(type(each).__module__.split(".")[0][:3] for each in (design, data))
        return squares(x, design, data)

    problem = from_arrays(SPACE, cost, DESIGN, DATA, **options)
    assert problem.cost(POINT) == pytest.approx(squares(POINT, DESIGN, DATA), rel=1e-13)
    result = quiet(fw.CorrectiveFrankWolfe).run(problem, POINT)
    assert result.converged
    assert result.point == pytest.approx(SOLUTION, abs=1e-6)
    wanted = {function.pytorch: "tor", function.jax: "jax"}.get(options["backend"], "num")
    assert kinds == {wanted}


def test_pymanopts_functions_are_those_of_the_whole_sum(make):
    sphere, sizes = manifolds.Sphere(3), []
    point, vector = np.array([0.6, 0, 0.8]), np.array([0.0, 2, 0])
    problem = make(sphere, lambda x, A, b: sizes.append(len(b)) or squares(x, A, b))
    whole = pymanopt.Problem(
        sphere, function.autograd(sphere)(lambda x: squares(x, DESIGN, DATA))
    )
    for name in "cost", "euclidean_gradient", "riemannian_gradient":
        wanted = getattr(whole, name)(point)
        assert getattr(problem, name)(point) == pytest.approx(wanted, rel=1e-12)
    for name in "euclidean_hessian", "riemannian_hessian":
        wanted = getattr(whole, name)(point, vector)
        assert getattr(problem, name)(point, vector) == pytest.approx(wanted, rel=1e-10)
    assert max(sizes) <= 2**16
    found = optimizers.TrustRegions(verbosity=0).run(make(SPACE, squares))
    assert found.point == pytest.approx(SOLUTION)


def test_a_riemannian_gradient_is_not_converted(make):
    point = np.array([[1.0], [2], [3]])
    problem = make(
        manifolds.Positive(3, 1),
        lambda x, A, b: b.mean() * np.log(x).sum(),
        riemannian_gradient=lambda x, A, b: x * b.mean(),
        **NUMPY,
    )
    assert problem.riemannian_gradient(point) == pytest.approx(point * DATA.mean())


@pytest.mark.parametrize("is_packed", [False, True])
def test_a_product_of_manifolds(is_packed):
    def cost(slopes, last, design, data):
        return squares(anp.concatenate([slopes, last]), design, data)

    space = manifolds.Product([manifolds.Euclidean(2), manifolds.Euclidean(1)])
    given = (lambda x, design, data: cost(*x, design, data)) if is_packed else cost
    result = quiet(fw.CorrectiveFrankWolfe).run(from_arrays(space, given, DESIGN, DATA))
    assert np.concatenate(result.point) == pytest.approx(SOLUTION, abs=1e-6)


@pytest.mark.parametrize("kind", OPTIMIZERS)
def test_every_optimizer_on_arrays(kind):
    problem = from_arrays(SPACE, squares, DESIGN, DATA, constraint=fw.Box(-5, 5))
    result = quiet(kind, max_iterations=100).run(problem)
    assert result.cost == pytest.approx(squares(SOLUTION, DESIGN, DATA), rel=5e-3)


def test_passes_take_slices_that_cannot_be_written_to():
    seen = []
    problem = from_arrays(
        SPACE, lambda x, A, b: seen.append(A) or squares(x, A, b), DESIGN, DATA
    )
    problem.cost(POINT)
    seen.clear()
    problem.cost(POINT)
    assert sum(map(len, seen)) == COUNT
    assert all(np.shares_memory(rows, DESIGN) for rows in seen)

    def careless(x, design, data):
        data -= design @ x
        return (data**2).mean()

    with pytest.raises(ValueError, match="read-only"):
        from_arrays(SPACE, careless, DESIGN, DATA).cost(POINT)
    assert DATA.flags.writeable


def test_threads_share_a_pass_and_change_no_digit():
    def run(count):
        threads, barrier = set(), threading.Barrier(count, timeout=30)

        def cost(x, design, data):
            if threading.get_ident() not in threads:
                threads.add(threading.get_ident())
                if len(threads) <= count:
                    barrier.wait()  # so that the first cannot take all the chunks
            return squares(x, design, data)

        problem = from_arrays(SPACE, cost, DESIGN, DATA)
        with fw.settings(num_threads=count):
            return quiet(fw.FrankWolfe, max_iterations=3).run(problem, POINT), threads

    (one, alone), (two, shared) = run(1), run(2)
    assert len(alone) == 1 < len(shared)
    assert (one.cost, *one.point) == (two.cost, *two.point)


def test_nested_derivatives_in_threads_that_overlap():
    """One thread leaves its derivative while the other is about to nest one."""
    entered, inside, left = (threading.Event() for _ in range(3))

    def cost(x, weights):
        if len(weights) > 100 and weights[0] == 1:
            entered.set()
            inside.wait(30)
        elif len(weights) > 100:
            inside.set()
            left.wait(30)
        return weights.mean() * anp.sum(x * autograd.grad(lambda y: anp.sum(x * y))(x))

    first, second = (from_arrays(SPACE, cost, np.full(200, each)) for each in (1, 2))
    other = threading.Thread(target=lambda: (first.euclidean_gradient(POINT), left.set()))
    other.start()
    entered.wait(30)
    assert second.euclidean_gradient(POINT) == pytest.approx(4 * POINT)
    other.join()


def test_unrelated_derivatives_across_threads_stay_right():
    from_arrays(SPACE, squares, DESIGN, DATA).euclidean_gradient(POINT)

    def outer(x):
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(autograd.grad(lambda y: x * x * y**3), x).result()

    assert autograd.grad(outer)(2.0) == pytest.approx(12 * 2**3)


@pytest.mark.parametrize("form", ["indices", "arrays"])
def test_memory_does_not_grow_with_the_rows(form, tmp_path):
    def peak(count):
        rows = np.lib.format.open_memmap(tmp_path / f"{count}.npy", "w+", float, (count, 8))
        space = manifolds.Euclidean(8)
        problem = from_arrays(space, lambda x, A: anp.mean((A - x) ** 2), rows)
        if form == "indices":
            problem = fw.FiniteSumProblem(
                space, lambda x, i: anp.mean((rows[i] - x) ** 2), count
            )
        tracemalloc.start()
        with fw.settings(num_threads=1):
            quiet(fw.FrankWolfe, max_iterations=1).run(problem, np.ones(8))
            problem.riemannian_gradient(np.ones(8))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(2**20) < 1.2 * peak(2**17)


def test_a_batch_too_large_to_copy_gives_the_same_run():
    def run(cache_bytes):
        with fw.settings(cache_bytes=cache_bytes):
            problem = from_arrays(SPACE, squares, DESIGN, DATA)
            return quiet(fw.SpiderFrankWolfe, max_iterations=9).run(problem, POINT).point

    assert (run(0) == run(2**30)).all()


NO_MEANS = {
    "sum": lambda x, A, b: anp.sum((A @ x - b) ** 2),
    "root": lambda x, A, b: anp.sqrt(squares(x, A, b)),
    "variance": lambda x, A, b: anp.var(A @ x - b),
    "equal terms at the start": lambda x, A, b: (
        anp.log(anp.mean(anp.exp(A @ x / 9))) - x[0]
    ),
}


@pytest.mark.parametrize("name", NO_MEANS)
def test_a_cost_that_is_no_mean_is_not_cut(name):
    cost = NO_MEANS[name]
    problem = fw.FiniteSumProblem(SPACE, by_index(cost), COUNT)
    for point in 0 * POINT, POINT:
        assert problem.cost(point) == pytest.approx(cost(point, DESIGN, DATA), rel=1e-14)
    with pytest.raises(TypeError, match="cost must be a mean over its rows"):
        quiet(fw.FrankWolfe).run(from_arrays(SPACE, cost, DESIGN, DATA), 0 * POINT)


def _balanced_classes(rare):
    """Return features, labels, and weights under which both classes count alike."""
    labels = np.full(200_000, -1.0)
    labels[rare] = 1
    features = np.random.default_rng(0).normal(size=len(labels)) + labels / 2
    return (
        features,
        labels,
        np.where(labels > 0, 1 / (labels > 0).sum(), 1 / (labels < 0).sum()),
    )


def _losses(x, features, labels):
    return anp.logaddexp(0, -labels * (x[0] * features + x[1]))


def _weighted(x, features, labels, weights):
    return anp.sum(weights * _losses(x, features, labels)) / anp.sum(weights)


RARE_ROWS = {
    "last": slice(-40_000, None),
    "a whole chunk": slice(50_000, 100_000),
    "a few in the middle": slice(120_001, 120_021),
    "a few, scattered": slice(7, None, 9973),
}


@pytest.mark.parametrize("form", ["numpy", "dask"])
@pytest.mark.parametrize("rare", RARE_ROWS)
def test_weights_that_each_chunk_would_normalize_are_refused(rare, form):
    arrays = _balanced_classes(RARE_ROWS[rare])
    if form == "dask":
        arrays = [pytest.importorskip("dask.array").from_array(a, 50_000) for a in arrays]
    problem = from_arrays(manifolds.Euclidean(2), _weighted, *arrays)
    with pytest.raises(TypeError, match=r"weights / weights.mean\(\)"):
        quiet(fw.CorrectiveFrankWolfe).run(problem, np.zeros(2))


@pytest.mark.parametrize("form", ["mask", "column"])
def test_weights_that_are_zero_or_in_a_table(form):
    *rows, weights = _balanced_classes(RARE_ROWS["a few, scattered"])
    cost, arrays = _weighted, (*rows, 1.0 * (np.arange(len(weights)) > 140_000))
    if form == "column":
        cost, arrays = lambda x, table: _weighted(x, *table.T), [np.c_[(*rows, weights)]]
    with pytest.raises(TypeError, match="must be a mean"):
        quiet(fw.CorrectiveFrankWolfe).run(
            from_arrays(manifolds.Euclidean(2), cost, *arrays)
        )


def test_both_ways_to_write_weights_reach_the_weighted_minimum():
    *rows, weights = arrays = _balanced_classes(RARE_ROWS["last"])
    least = scipy.optimize.minimize(
        _weighted, np.zeros(2), arrays, jac=autograd.grad(_weighted), tol=1e-10
    )
    plane = manifolds.Euclidean(2)
    for problem in (
        fw.FiniteSumProblem(
            plane, lambda x, i: _weighted(x, *(a[i] for a in arrays)), len(weights)
        ),
        from_arrays(
            plane,
            lambda x, a, b, w: anp.mean(w * _losses(x, a, b)),
            *(*rows, weights / weights.mean()),
        ),
    ):
        result = quiet(fw.CorrectiveFrankWolfe).run(problem, np.zeros(2))
        assert result.point == pytest.approx(least.x, abs=1e-5)


def test_rounding_does_not_pass_for_a_cost_that_is_no_mean():
    def cost(x, design, data):  # BLAS may round a row differently in each call
        return squares(x * (1 + 1e-16 * len(data) ** 0.5), design, data)

    assert from_arrays(SPACE, cost, DESIGN, DESIGN @ POINT).cost(POINT) < 1e-24


def test_a_fault_in_a_late_chunk_is_named(make):
    def cost(x, design, data):
        return np.nan if data[-1] == DATA[-1] else squares(x, design, data)

    with pytest.raises(ValueError, match="the cost returned NaN at iteration 1"):
        quiet(fw.FrankWolfe).run(
            make(SPACE, cost, euclidean_gradient=squares_gradient, **NUMPY)
        )
    wrong = make(SPACE, squares, euclidean_gradient=lambda x, A, b: A @ x - b, **NUMPY)
    with pytest.raises(ValueError, match="the gradient has shape"):
        quiet(fw.FrankWolfe).run(wrong)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("layout", ["single", "read-only", "reversed", "swapped"])
def test_pytorch_on_any_layout(layout):
    pytest.importorskip("torch")
    arrays = {
        "single": [each.astype(np.float32) for each in (DESIGN, DATA)],
        "read-only": [np.broadcast_to(each, each.shape) for each in (DESIGN, DATA)],
        "reversed": [DESIGN[::-1], DATA[::-1]],
        "swapped": [each.astype(">f8") for each in (DESIGN, DATA)],
    }[layout]
    problem = from_arrays(SPACE, squares, *arrays, backend=function.pytorch)
    result = quiet(fw.CorrectiveFrankWolfe).run(problem, POINT)
    assert result.converged
    assert result.point == pytest.approx(SOLUTION, abs=2e-3 if layout == "single" else 1e-6)


def test_a_cost_in_single_precision_is_noticed_in_chunks(make):
    def cost(x, design, data):
        return np.float32(squares(x, design, data))

    problem = make(SPACE, cost, euclidean_gradient=squares_gradient, **NUMPY)
    result = quiet(fw.CorrectiveFrankWolfe, fw.Box(-5, 5)).run(problem, POINT)
    assert result.converged
    assert result.point == pytest.approx(SOLUTION, abs=1e-3)


@pytest.mark.parametrize(
    "convert", [pd.DataFrame, np.ndarray.tolist, scipy.sparse.coo_array, np.ma.array]
)
def test_other_tables(convert):
    design, data = DESIGN[:30_000], DATA[:30_000]
    options = {"euclidean_gradient": squares_gradient, **NUMPY}
    problem = from_arrays(
        SPACE, squares, convert(design), pd.Series(data, -data), **options
    )
    result = quiet(fw.CorrectiveFrankWolfe).run(problem)
    assert result.point == pytest.approx(np.linalg.lstsq(design, data)[0], abs=1e-6)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        (
            (DESIGN, DATA[1:]),
            r"arrays\[1\] has length 140,000 where arrays\[0\] has 140,001",
        ),
        ((DESIGN, 0.5), r"arrays\[1\] has shape \(\), and so no rows"),
        ((DESIGN[:0],), r"arrays\[0\] has shape \(0, 3\)"),
        (([[1, 2], [3]],), r"arrays\[0\] is ragged"),
        ((np.ma.masked_less(DATA, 0),), r"arrays\[0\] has masked entries"),
        ((), "got no arrays"),
    ],
)
def test_bad_arrays_are_refused_by_name(arrays, message):
    with pytest.raises(ValueError, match=message):
        from_arrays(SPACE, squares, *arrays)
