"""The proximal maps, against CVXPY and against finite differences."""

import numpy as np
import pytest
from pymanopt import manifolds

import pymanopt_fw as fw
from pymanopt_fw._constraints import queries
from pymanopt_fw._constraints.binding import region_of

cp = pytest.importorskip("cvxpy")

LOWER = np.array([-np.inf, -1, 0, 0.5] * 3)
UPPER = np.array([np.inf, 0.5, 0.5] * 4)
VECTORS, MATRICES = manifolds.Euclidean(12), manifolds.Euclidean(3, 4)


def rows(x):
    return cp.reshape(x, (3, 4), order="C")


# Each has the set, the manifold, and the constraints on the twelve entries.
SETS = {
    "box": (
        fw.Box(LOWER, UPPER),
        VECTORS,
        lambda x: [x >= LOWER.clip(-1e3), x <= UPPER.clip(None, 1e3)],
    ),
    "simplex": (fw.Simplex(2.0), MATRICES, lambda x: [x >= 0, cp.sum(x) == 2]),
    "columns": (fw.Simplex(axis=0), MATRICES, lambda x: [x >= 0, cp.sum(rows(x), 0) == 1]),
    "rows": (fw.Simplex(axis=-1), MATRICES, lambda x: [x >= 0, cp.sum(rows(x), 1) == 1]),
    "1-norm ball": (fw.NormBall(3, 1), VECTORS, lambda x: [cp.norm1(x) <= 3]),
    "wide 1-norm ball": (fw.NormBall(99, 1), VECTORS, lambda x: [cp.norm1(x) <= 99]),
    "product": (
        fw.ProductSet([fw.Simplex(), None, fw.NormBall(1, 1)]),
        manifolds.Product([manifolds.Euclidean(size) for size in (5, 3, 4)]),
        lambda x: [x[:5] >= 0, cp.sum(x[:5]) == 1, cp.norm1(x[8:]) <= 1],
    ),
}


def map_target_and_units(name, seed):
    (constraint, manifold, _), rng = SETS[name], np.random.default_rng(seed)
    region = region_of(constraint, manifold)
    point = constraint.random_point(manifold, rng)
    gradient = region.geometry.random_tangent(point, rng)
    proximal = queries.proximal_map(region, point, gradient)
    return proximal, rng.normal(size=12), rng.lognormal(size=12)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", SETS)
def test_it_gives_the_nearest_point_in_the_metric(name, seed):
    (proximal, target, units), x = map_target_and_units(name, seed), cp.Variable(12)
    distance = cp.sum_squares((x - target) / units)
    nearest = cp.Problem(cp.Minimize(distance), SETS[name][2](x))
    nearest.solve("OSQP", eps_abs=1e-9, eps_rel=1e-9, max_iter=10**6)
    proximal(-target, units)  # which leaves a misleading warm start
    assert proximal(target, units).point == pytest.approx(x.value, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", SETS)
def test_a_piece_holds_the_derivative(name, seed):
    proximal, target, units = map_target_and_units(name, seed)
    piece = proximal(target, units)
    nearby = [proximal(target + 1e-7 * step, units) for step in np.diag(units)]
    assert {each.label for each in nearby} == {piece.label}
    differences = np.array([(each.point - piece.point) / units / 1e-7 for each in nearby])
    normals = piece.times_normals(np.eye(12)) if piece.times_normals else np.zeros((12, 0))
    assert differences == pytest.approx(np.diag(piece.free) - normals @ normals.T, abs=1e-6)


@pytest.mark.parametrize("constraint", [fw.Box(-1, 1), fw.NormBall(1, 1)], ids=repr)
def test_opposite_faces_are_different_pieces(constraint):
    point, region = np.zeros(12), region_of(constraint, VECTORS)
    proximal, target = queries.proximal_map(region, point, point + 1), 5 * np.eye(12)[0]
    assert proximal(target, point + 1).label != proximal(-target, point + 1).label


@pytest.mark.parametrize("name", ["simplex", "rows", "1-norm ball"])
def test_a_target_that_dwarfs_the_set_gives_a_vertex(name):
    proximal, target, _ = map_target_and_units(name, 0)
    constraint, manifold, _ = SETS[name]
    start = constraint.initial_point(manifold)
    with np.errstate(all="ignore"):
        found = proximal(1e20 * target, np.ones(12)).point
    vertex = constraint.linear_oracle(manifold, start, -target.reshape(start.shape))
    assert found == pytest.approx(vertex.ravel())
