"""`random_point`, on every kind of set."""

import numpy as np
import pytest
from cases import CASES
from helpers import autograd_problem, quiet
from pymanopt import manifolds
from test_own_sets import Corners, Triangle
from test_projection import GroupBall, StrictGroupBall

import pymanopt_fw as fw
from pymanopt_fw._geometry.types import arrays_in

SPD, FLAT = manifolds.SymmetricPositiveDefinite(3), manifolds.Euclidean(6)
OTHERS = {
    "orthant": (FLAT, fw.NonnegativeOrthant()),
    "orthant, sphere": (manifolds.Sphere(5), fw.NonnegativeOrthant()),
    "orthant, oblique": (manifolds.Oblique(4, 3), fw.NonnegativeOrthant()),
    "wide box": (FLAT, fw.Box(0, np.logspace(-20, 20, 6))),
    "symmetric box": (manifolds.Symmetric(3), fw.Box(-1, np.inf)),
    "open box, positive": (manifolds.Positive(2, 2), fw.Box(0, 1)),
    "columns": (manifolds.Euclidean(4, 3), fw.Simplex(axis=0)),
    "polytope": (FLAT, fw.Polytope(np.eye(2, 6), [1, 2], np.ones((1, 6)), [3], (0, None))),
    "equation": (FLAT, fw.Polytope(A_eq=np.ones((1, 6)), b_eq=[3])),
    "Birkhoff": (manifolds.Euclidean(4, 4), fw.BirkhoffPolytope()),
    "transport": (manifolds.Euclidean(2, 3), fw.TransportPolytope([1, 2], [1, 1, 1])),
    "floor": (SPD, fw.LoewnerInterval(1, np.inf)),
    "ceiling": (SPD, fw.LoewnerInterval(0, 1)),
    "free factor": (manifolds.Product([FLAT, SPD]), fw.ProductSet([fw.Simplex(), None])),
    "own": (FLAT, Triangle()),
    "own, projecting": (FLAT, GroupBall()),
    "own, strict": (FLAT, StrictGroupBall()),
}


def flat(point):
    return np.concatenate([array.ravel() for array in arrays_in(point)])


@pytest.mark.parametrize("name", [*CASES, *OTHERS])
def test_random_points_are_feasible_distinct_and_repeatable(name):
    case = name in CASES and CASES[name]()
    manifold, constraint = (case.manifold, case.constraint) if case else OTHERS[name]
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    points = [constraint.random_point(manifold, seed) for seed in range(8)]
    assert all(constraint.contains(manifold, point) for point in points)
    assert len({flat(point).round(9).tobytes() for point in points}) == 8
    again = constraint.random_point(manifold, np.random.default_rng(3))
    assert flat(again) == pytest.approx(flat(points[3]), rel=1e-9, abs=1e-12)
    assert np.array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_an_oracle_alone_gives_mixtures_of_its_points():
    point = Corners().random_point(FLAT, 0)
    assert Triangle().contains(FLAT, point)
    assert np.count_nonzero(point) > 1


def test_no_two_entries_of_a_point_in_a_simplex_are_tied():
    point = fw.Simplex().random_point(manifolds.Euclidean(500), 0)
    assert len(set(point)) == 500


def test_random_starts_find_all_four_minima():
    plane, box = manifolds.Euclidean(2), fw.Box(-300, 300)
    problem = autograd_problem(plane, lambda x: (((x / 100) ** 2 - 1) ** 2).sum() + 1)
    rng, optimizer = np.random.default_rng(0), quiet(fw.CorrectiveFrankWolfe, box)
    ends = [optimizer.run(problem, box.random_point(plane, rng)).point for _ in range(16)]
    assert len({tuple(end.round()) for end in ends}) == 4


def test_a_bad_seed_or_manifold_is_refused():
    with pytest.raises(ValueError, match="rng must be"):
        fw.Simplex().random_point(FLAT, "seed")
    with pytest.raises(ValueError, match="does not fit"):
        fw.Simplex().random_point(SPD)
