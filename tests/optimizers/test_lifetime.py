"""A finished run frees its arrays, and what describes a run can be sent to a worker."""

import copy
import gc
import pickle
import tracemalloc

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from helpers import OPTIMIZERS, autograd_problem, centroid_problem, plain_problem, quiet
from pymanopt import manifolds

import pymanopt_fw as fw

SIZE = 200_000
WEIGHTS = np.linspace(1, 30, SIZE)
TARGET = np.random.default_rng(0).normal(size=SIZE) / SIZE**0.5


def bowl(manifold=None, cost=lambda value: value):
    return plain_problem(
        manifold or manifolds.Euclidean(SIZE),
        lambda x: cost(WEIGHTS @ (x - TARGET) ** 2),
        lambda x: 2 * WEIGHTS * (x - TARGET),
    )


def short(kind, *arguments, **options):
    return quiet(kind, *arguments, **{"max_iterations": 5, **options})


def with_cap(optimizer, upper=0.1):
    cap = fw.NonlinearConstraint(
        lambda x: x @ x,
        upper=upper,
        backend=pymanopt.function.numpy,
        euclidean_gradient=lambda x, weight: 2 * weight * x,
    )
    return fw.AugmentedLagrangian(cap, optimizer, max_iterations=12, verbosity=0)


class OwnBall(fw.ConstraintSet):
    def linear_oracle(self, manifold, point, gradient):
        return gradient / (-2 * np.linalg.norm(gradient))


class OwnCone(fw.ConstraintSet):
    def project(self, manifold, point):
        return np.maximum(point, 0)


CORRECTIVE = fw.CorrectiveFrankWolfe
SUM = centroid_problem(np.outer([1, 2, 3, 4, 5, 6], TARGET))
PAIR = plain_problem(
    manifolds.Product([manifolds.Euclidean(SIZE), manifolds.Euclidean(2)]),
    lambda x, y: WEIGHTS @ (x - TARGET) ** 2 + y @ y,
    lambda x, y: [2 * WEIGHTS * (x - TARGET), 2 * y],
)
RUNS = {
    "no set": (short(CORRECTIVE), bowl()),
    "to the end": (short(CORRECTIVE, max_iterations=99, min_relative_gap=1e-2), SUM),
    "box": (short(CORRECTIVE, fw.Box(0, 1e-3)), bowl()),
    "simplex": (short(CORRECTIVE, fw.Simplex()), bowl()),
    "sphere": (short(CORRECTIVE), bowl(manifolds.Sphere(SIZE))),
    "positive definite": (
        short(CORRECTIVE, max_iterations=2),
        plain_problem(
            manifolds.SymmetricPositiveDefinite(400),
            lambda x: ((x - np.eye(400)) ** 2).sum(),
            lambda x: 2 * (x - np.eye(400)),
        ),
    ),
    "product": (short(CORRECTIVE, fw.ProductSet([fw.NormBall(0.1), None])), PAIR),
    "own oracle": (short(CORRECTIVE, OwnBall()), bowl()),
    "own projection": (short(CORRECTIVE, OwnCone()), bowl()),
    "pairwise": (short(fw.FrankWolfe, fw.Simplex(), pairwise=True), bowl()),
    "with a callback": (short(fw.FrankWolfe, callback=lambda state: state.gap < 0), bowl()),
    "undefined trials": (
        short(CORRECTIVE, fw.NormBall(1e3)),
        bowl(cost=lambda value: value if value < 16 else np.nan),
    ),
    "failed": (
        short(CORRECTIVE),
        bowl(cost=lambda value: value if value > 1e6 else np.nan),
    ),
    "multipliers": (with_cap(CORRECTIVE()), bowl()),
    "multipliers on batches": (with_cap(quiet(fw.SpiderFrankWolfe, batch_size=2)), SUM),
    **{kind.__name__: (short(kind, fw.NormBall(0.5)), SUM) for kind in OPTIMIZERS},
}


@pytest.mark.filterwarnings("ignore::pymanopt_fw.ConvergenceWarning")
@pytest.mark.parametrize("name", RUNS)
def test_a_run_leaves_no_arrays_to_the_garbage_collector(name):
    optimizer, problem = RUNS[name]
    gc.disable()
    tracemalloc.start()
    try:
        optimizer.run(problem)
        left = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
        gc.enable()
    assert left < TARGET.nbytes / 2


def test_a_result_on_many_variables_keeps_little_more_than_its_point():
    result = short(CORRECTIVE, max_iterations=9).run(bowl())
    assert len(pickle.dumps(result)) < 1.1 * TARGET.nbytes


def squared_length(point):
    return (point * point).sum()


@pytest.mark.parametrize("module", ["pickle", "cloudpickle"])
@pytest.mark.parametrize("backend", ["autograd", "pytorch", "jax"])
def test_a_constraint_and_its_optimizer_pickle(module, backend):
    pytest.importorskip({"pytorch": "torch"}.get(backend, backend))
    decorator = getattr(pymanopt.function, backend)
    disc = fw.NonlinearConstraint(squared_length, upper=2, backend=decorator)
    optimizer = fw.AugmentedLagrangian(disc, CORRECTIVE(fw.Box(-5, 5)), verbosity=0)
    sent = pickle.loads(pytest.importorskip(module).dumps(optimizer))
    assert sent.constraints[0].backend is copy.deepcopy(disc).backend is decorator
    problem = autograd_problem(manifolds.Euclidean(2), lambda x: x.sum())
    assert sent.run(problem).point == pytest.approx([-1, -1], rel=1e-5)


def test_one_of_autograds_own_functions_keeps_its_derivative():
    optimizer = fw.AugmentedLagrangian(
        fw.NonlinearConstraint(anp.sum, lower=2), verbosity=0
    )
    sent = pickle.loads(pytest.importorskip("cloudpickle").dumps(optimizer))
    problem = autograd_problem(manifolds.Euclidean(2), squared_length)
    assert sent.run(problem).point == pytest.approx([1, 1], rel=1e-5)


@pytest.mark.parametrize(
    "polytope",
    [
        fw.Polytope(np.ones((1, 4)), [3], bounds=(0, 1)),
        fw.TransportPolytope([1, 2], [2, 1]),
    ],
)
def test_a_pickled_polytope_holds_only_its_arguments(polytope):
    stored, square = pickle.dumps(polytope), manifolds.Euclidean(2, 2)
    assert b"LinearSystem" not in stored
    assert polytope.contains(square, pickle.loads(stored).initial_point(square))
