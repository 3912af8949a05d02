"""Finite sums over Dask arrays, on a real cluster on loopback."""

import os
import signal

import numpy as np
import pytest
from helpers import OPTIMIZERS, STOCHASTIC, quiet
from pymanopt import function, manifolds, optimizers

import pymanopt_fw as fw

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")

from_arrays = fw.FiniteSumProblem.from_arrays
COUNT, SPACE, START = 40_000, manifolds.Euclidean(4), np.zeros(4)
_rng = np.random.default_rng(0)
DESIGN = _rng.normal(size=(COUNT, 4))
# Sorted, so that no block stands for the others.
DATA = DESIGN @ [1.0, -2, 0, 3] + _rng.normal(size=COUNT)
DESIGN, DATA = DESIGN[DATA.argsort()], np.sort(DATA)
SOLUTION, (_sum,) = np.linalg.lstsq(DESIGN, DATA)[:2]
LEAST = _sum / COUNT
# A lambda travels by value, as a function in a script or notebook does.
squares = lambda x, design, data: ((design @ x - data) ** 2).mean()  # noqa: E731


def lazy_problem(cost=squares, **options):
    design = da.from_array(DESIGN, ((5_000, 0, 20_000, 15_000), 2)).persist()
    return from_arrays(SPACE, cost, design, da.from_array(DATA, 9_000).persist(), **options)


@pytest.fixture
def trips(monkeypatch):
    """The size of what each round trip brought back."""
    compute, sizes = dask.compute, []

    def spy(*tasks):
        results = compute(*tasks)
        sizes.append(len(distributed.protocol.pickle.dumps(results)))
        return results

    monkeypatch.setattr(dask, "compute", spy)
    return sizes


def test_on_two_workers_of_which_one_is_killed(trips):
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        here, workers = os.getpid(), client.run(os.getpid)

        def only_there(x, design, data):
            assert os.getpid() != here
            return ((design @ x - data) ** 2).mean()

        problem = lazy_problem(only_there)
        assert problem.cost(SOLUTION) == pytest.approx(LEAST, rel=1e-13)
        with fw.settings(cache_bytes=1000):  # so that even samples stay there
            found = quiet(fw.CorrectiveFrankWolfe).run(problem, START)
        assert found.point == pytest.approx(SOLUTION, abs=1e-6)
        assert max(trips) < 2000

        def kill(state):
            if state.iteration == 2:
                os.kill(min(workers.values()), signal.SIGKILL)

        found = quiet(fw.CorrectiveFrankWolfe, callback=kill).run(lazy_problem(), START)
        assert min(workers.values()) not in client.run(os.getpid).values()
    local = quiet(fw.CorrectiveFrankWolfe).run(from_arrays(SPACE, squares, DESIGN, DATA))
    assert found.converged
    assert found.iterations > 2
    assert found.point == pytest.approx(local.point, abs=1e-6)
    assert found.point == pytest.approx(SOLUTION, abs=1e-6)


@pytest.mark.parametrize("kind", [*STOCHASTIC, fw.CorrectiveFrankWolfe])
def test_batches_take_few_round_trips(kind, trips):
    result = quiet(kind, max_iterations=200).run(lazy_problem(), START)
    assert result.cost == pytest.approx(LEAST, rel=1e-3)
    assert len(trips) <= 2 * result.gradient_evaluations / COUNT
    assert len(trips) <= 20


def test_the_corrective_method_fetches_one_small_sample(trips):
    result = quiet(fw.CorrectiveFrankWolfe).run(lazy_problem(), START)
    assert result.converged
    assert sum(trips) < 0.4 * (DESIGN.nbytes + DATA.nbytes)


@pytest.mark.parametrize("kind", OPTIMIZERS)
def test_equal_runs_give_equal_digits(kind):
    problem, optimizer = lazy_problem(), quiet(kind, max_iterations=3)
    assert (
        optimizer.run(problem, START).point == optimizer.run(problem, START).point
    ).all()


def test_pymanopts_solver_with_a_numpy_array_beside():
    problem = from_arrays(SPACE, squares, da.from_array(DESIGN, (15_000, 4)), DATA)
    found = optimizers.TrustRegions(verbosity=0).run(problem, initial_point=START)
    assert found.point == pytest.approx(SOLUTION)


@pytest.mark.parametrize("name", ["pytorch", "jax"])
def test_blocks_become_tensors(name):
    pytest.importorskip({"pytorch": "torch"}.get(name, name))
    gradient = lazy_problem(backend=getattr(function, name)).euclidean_gradient(START)
    assert gradient == pytest.approx(-2 * DATA @ DESIGN / COUNT)


def test_no_value_in_one_block_shortens_the_step():
    def cost(x, design, data):
        is_last = data.max() == DATA[-1]
        return squares(x, design, data) + (np.nan if is_last and x[3] > 3.1 else 0)

    result = quiet(fw.FrankWolfe, fw.Box(-99, 99)).run(lazy_problem(cost), START)
    assert result.cost == pytest.approx(LEAST)


def test_blocks_are_checked_by_name():
    labels = da.from_delayed(dask.delayed(DATA[1:]), (COUNT,), float)
    with pytest.raises(ValueError, match=r"arrays\[1\] has a Dask block.*\(39999,\)"):
        quiet(fw.FrankWolfe).run(from_arrays(SPACE, squares, DESIGN, labels))
    design = da.from_array(DESIGN, (15_000, 4))
    with pytest.raises(ValueError, match=r"arrays\[0\] has chunks of unknown size"):
        from_arrays(SPACE, squares, design[design[:, 0] > 0], DATA)
    with pytest.raises(TypeError, match="must be a mean"):
        lazy_problem(lambda x, A, b: ((A @ x - b) ** 2).sum()).cost(START)


@pytest.mark.parametrize("is_mean", [False, True])
def test_a_lost_worker_that_held_scattered_data_ends_the_run_as_failed(is_mean):
    options = {"dashboard_address": None, "processes": False, "protocol": "inproc://"}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):

        def scattered(array):
            (future,) = client.scatter([array], workers=[cluster.workers[0].address])
            return da.from_delayed(dask.delayed(future), array.shape, float)

        def lose_it(state):
            costs.append(state.cost)
            if state.iteration == 2:
                cluster.sync(cluster.workers[0].close)

        costs = []
        if is_mean:
            problem = fw.karcher_mean_problem(scattered(fw.datasets.wishart(50, 4, rng=0)))
        else:
            problem = from_arrays(SPACE, squares, scattered(DESIGN), DATA)
        with pytest.warns(fw.ConvergenceWarning, match="lost a worker"):
            result = quiet(fw.FrankWolfe, callback=lose_it).run(problem)
    assert (result.status, result.cost) == ("failed", costs[-1])
