"""Seeded random points and vectors, which leave NumPy's global generator alone."""

import concurrent.futures
import sys

import numpy as np
import pytest
import scipy.stats
from helpers import plain_problem
from manifold_list import MANIFOLDS, quadratic_on, squared_distance
from pymanopt import manifolds

import pymanopt_fw as fw
from pymanopt_fw._geometry import geometry_of
from pymanopt_fw._geometry.types import arrays_in

each_manifold = pytest.mark.parametrize("manifold", MANIFOLDS.values(), ids=MANIFOLDS)


@pytest.fixture
def no_global_generator(monkeypatch):
    def disable():
        for name in "seed", "set_state", "normal", "randn", "uniform":
            monkeypatch.delattr(np.random, name)

    return disable


@each_manifold
def test_random_points_are_distributed_as_pymanopts(manifold):
    geometry, rng = geometry_of(manifold), np.random.default_rng(0)
    ours = [geometry.random_point(rng) for _ in range(200)]
    assert not any(map(geometry.point_fault, ours))
    distance = squared_distance(manifold, manifold.random_point())
    theirs = [manifold.random_point() for _ in range(200)]
    samples = ([distance(*arrays_in(x)) for x in points] for points in (ours, theirs))
    # On real matrices, Pymanopt takes the real part of a complex one, which is narrower.
    if not isinstance(manifold, manifolds.SymmetricPositiveDefinite):
        assert scipy.stats.ks_2samp(*samples).pvalue > 1e-3


@each_manifold
def test_a_seeded_run_never_uses_the_global_generator(manifold, no_global_generator):
    problem, _ = quadratic_on(manifold, 20)
    no_global_generator()
    result = fw.VarianceReducedFrankWolfe(rng=0, verbosity=0, max_iterations=5).run(problem)
    check = fw.CorrectiveFrankWolfe(verbosity=0).run(problem, result.point)
    assert check.converged


class OwnStart(manifolds.Euclidean):
    def random_point(self):
        return 100 + super().random_point()


@pytest.mark.parametrize("manifold", [manifolds.Sphere(5), OwnStart(5)], ids=str)
def test_threads_with_one_seed_agree(manifold):
    problem = plain_problem(manifold, lambda x: x @ x, lambda x: 2 * x)
    optimizer = fw.StochasticFrankWolfe(rng=0, verbosity=0, max_iterations=0)
    before, interval = np.random.get_state()[1].copy(), sys.getswitchinterval()  # noqa: NPY002
    sys.setswitchinterval(1e-6)
    try:
        with concurrent.futures.ThreadPoolExecutor(4) as pool:
            results = list(pool.map(lambda _: optimizer.run(problem), range(100)))
    finally:
        sys.setswitchinterval(interval)
    assert len({result.point.tobytes() for result in results}) == 1
    assert np.array_equal(np.random.get_state()[1], before)  # noqa: NPY002
    assert (results[0].point.min() > 50) == isinstance(manifold, OwnStart)
