"""DataFrames, sparse rows and record arrays, in `from_arrays` and in streams alike."""

import tracemalloc

import autograd.numpy as anp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from helpers import quiet
from pymanopt import function, manifolds, optimizers

import pymanopt_fw as fw

COUNT, SPACE, START = 3000, manifolds.Euclidean(4), np.zeros(4)
_rng = np.random.default_rng(0)
RAW = pd.DataFrame(
    {
        "age": _rng.integers(9, size=COUNT),
        "size": _rng.normal(size=COUNT),
        "town": _rng.choice(["north", "south"], COUNT),
    }
)
DUMMIES = pd.get_dummies(RAW)
DESIGN = DUMMIES.to_numpy(float)
DATA = _rng.normal(DESIGN @ [1.0, -2, 0, 3])
SOLUTION = np.linalg.lstsq(DESIGN, DATA)[0]


def squares(x, design, data):
    return ((design @ x - data) ** 2).mean()


def as_sum(cost, *arrays, **options):
    return fw.FiniteSumProblem.from_arrays(SPACE, cost, *arrays, **options)


def as_stream(cost, *arrays, **options):
    return fw.StochasticProblem.from_batches(SPACE, cost, [arrays], **options)


both_forms = pytest.mark.parametrize("make", [as_sum, as_stream])


def solve(problem):
    return quiet(fw.CorrectiveFrankWolfe).run(problem, START).point


@pytest.mark.parametrize(
    "frame",
    [
        DUMMIES,
        DUMMIES.convert_dtypes(),
        DUMMIES.to_numpy(),
        DUMMIES.astype({"age": "category"}),
        DUMMIES.set_axis(list("aabb"), axis=1),
    ],
)
@both_forms
def test_mixed_columns_are_read_as_numbers(make, frame):
    problem = make(squares, frame, pd.Series(DATA).convert_dtypes())
    assert solve(problem) == pytest.approx(SOLUTION, abs=1e-4)


@both_forms
def test_pytorch_gets_a_frame_of_booleans_as_numbers(make):
    pytest.importorskip("torch")
    groups = pd.get_dummies(RAW["age"] % 4)
    found = solve(make(squares, groups, DATA, backend=function.pytorch))
    assert found == pytest.approx(pd.Series(DATA).groupby(RAW["age"] % 4).mean(), abs=1e-4)


def _without_one_size(frame):
    return frame.assign(size=frame["size"].mask(frame.index == 1234))


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ((RAW, DATA), "column 'town' of .* holds text, such as"),
        ((RAW.convert_dtypes(), DATA), "column 'town' of .* holds text"),
        ((RAW.assign(town=pd.Timestamp(0)), DATA), "column 'town' of .* holds datetime"),
        ((RAW.assign(town=pd.Timedelta(1)), DATA), "column 'town' of .* holds timedelta"),
        ((RAW.assign(town=["1.5"] * (COUNT - 1) + ["?"]), DATA), r"text, such as '\?'"),
        ((_without_one_size(DUMMIES), DATA), "column 'size' of .* has missing values"),
        ((_without_one_size(DUMMIES.convert_dtypes()), DATA), "'size' of .* has missing"),
        ((_without_one_size(DUMMIES.astype(float)), DATA), "'size' of .* has missing"),
        ((DESIGN, RAW["town"]), r"(arrays\[1\]|array 1 of batch 0) holds text"),
    ],
)
@both_forms
def test_a_column_of_text_or_with_missing_values_is_named(make, arrays, words):
    with pytest.raises((ValueError, TypeError), match=words):
        solve(make(squares, *arrays))


def test_a_tensor_that_numpy_cannot_hold_is_named():
    torch = pytest.importorskip("torch")
    with pytest.raises(ValueError, match="NumPy cannot hold.*bfloat16"):
        as_sum(squares, torch.zeros((9, 4), dtype=torch.bfloat16))


def test_a_cost_may_handle_nan_and_text_itself():
    def cost(x, design, town):
        return squares(x, np.nan_to_num(design), town == "south")

    problem = as_sum(cost, _without_one_size(DUMMIES.astype(float)), RAW["town"])
    assert solve(problem) == pytest.approx([0, 0, 0, 1], abs=1e-6)


@pytest.mark.parametrize(
    ("kind", "product"),
    [
        (scipy.sparse.csr_array, lambda rows, x: rows @ x),
        (scipy.sparse.coo_array, lambda rows, x: rows.dot(x)),
        (scipy.sparse.csc_matrix, lambda rows, x: rows * x),
        (scipy.sparse.csr_matrix, lambda rows, x: (rows @ x[:, None])[:, 0]),
        (scipy.sparse.csr_array, lambda rows, x: rows[:, :2] @ x[:2] + rows[:, 2:] @ x[2:]),
        (scipy.sparse.csr_array, lambda rows, x: rows.T.T @ x),
    ],
)
@both_forms
def test_autograd_follows_a_product_with_sparse_rows(make, kind, product):
    problem = make(lambda x, a, y: anp.mean((product(a, x) - y) ** 2), kind(DESIGN), DATA)
    assert solve(problem) == pytest.approx(SOLUTION, abs=1e-4)


def test_sparse_rows_have_second_derivatives_for_pymanopt():
    problem = as_sum(squares, scipy.sparse.csr_array(DESIGN), DATA)
    product = problem.euclidean_hessian(START, np.ones(4))
    assert product == pytest.approx(2 * DESIGN.T @ DESIGN.sum(axis=1) / COUNT)
    found = optimizers.TrustRegions(verbosity=0).run(problem, initial_point=START)
    assert found.point == pytest.approx(SOLUTION, abs=1e-5)


@pytest.mark.parametrize(
    "product",
    [anp.dot, anp.matmul, lambda rows, x: x @ rows.T, lambda a, x: (a * x).sum(1)],
)
@both_forms
def test_other_spellings_with_sparse_rows_name_the_remedy(make, product):
    design = scipy.sparse.csr_array(DESIGN)
    with pytest.raises(TypeError, match="rows @ point.*euclidean_gradient"):
        solve(make(lambda x, a, y: anp.mean((product(a, x) - y) ** 2), design, DATA))


@both_forms
def test_columns_of_a_record_array_with_pytorch(make):
    pytest.importorskip("torch")
    records = np.zeros(COUNT, [("flag", "u1"), ("design", "f8", 4), ("data", "f8")])
    records["design"], records["data"] = DESIGN, DATA
    problem = make(squares, records["design"], records["data"], backend=function.pytorch)
    assert solve(problem) == pytest.approx(SOLUTION, abs=1e-4)


def test_a_memory_map_beside_a_dask_array_is_not_copied(tmp_path):
    da = pytest.importorskip("dask.array")
    design = np.lib.format.open_memmap(tmp_path / "x.npy", "w+", float, (300 * COUNT, 4))
    design.reshape(300, COUNT, 4)[:] = DESIGN
    data = da.from_array(np.tile(DATA, 300), 20 * COUNT).persist()
    as_sum(squares, DESIGN, da.from_array(DATA)).cost(START)  # which imports the rest
    tracemalloc.start()
    try:
        cost = as_sum(squares, design, data).cost(SOLUTION)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert cost == pytest.approx(squares(SOLUTION, DESIGN, DATA))
    assert peak < design.nbytes / 4
