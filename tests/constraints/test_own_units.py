"""Each condition of a set is judged in its own units, however loose the others are."""

import autograd.numpy as anp
import numpy as np
import pytest
from helpers import autograd_problem, quiet
from pymanopt.manifolds import Euclidean, Positive, Product
from pymanopt.manifolds import SymmetricPositiveDefinite as SPD

import pymanopt_fw as fw


@pytest.mark.parametrize("kind", [fw.FrankWolfe, fw.CorrectiveFrankWolfe])
@pytest.mark.parametrize("condition", [1e3, 1e14, 1e15])
def test_a_loose_condition_number_leaves_the_determinant_alone(kind, condition):
    problem = autograd_problem(
        SPD(2), lambda x: anp.diag(anp.linalg.inv(x)) @ np.array([1, 4])
    )
    result = quiet(kind, fw.ConditionNumberBound(condition, (0, 0))).run(problem)
    assert result.converged
    assert result.cost == pytest.approx(4, rel=1e-9)
    assert np.linalg.det(result.point) == pytest.approx(1, rel=1e-12)


# The set, its manifold, a point on its boundary, and one a little outside.
EDGES = [
    (fw.Box(0, 1e12), Euclidean(2), [0, 1], [-1e-6, 1]),
    (fw.Box(-1e30, 1), Euclidean(2), [1, -1e6], [1 + 1e-6, -1e6]),
    (fw.Box(1e-20, 1e20), Positive(1, 1), [[1e-20]], [[0.999e-20]]),
    (fw.Polytope(bounds=(0, 1e12)), Euclidean(2), [0, 1], [-1e-6, 1]),
    (fw.Polytope([[1, 1], [1, -1]], [1, 1e30]), Euclidean(2), [0, 1], [1e-6, 1]),
    (
        fw.TransportPolytope([1e-6, 1], [1, 1e-6]),
        Euclidean(2, 2),
        [[0, 1e-6], [1, 0]],
        [[1e-10, 1e-6], [1, 0]],
    ),
    (fw.ConditionNumberBound(1e15, (0, 0)), SPD(2), np.eye(2), 1.000001 * np.eye(2)),
    (
        fw.ConditionNumberBound(2, (-500, 500)),
        SPD(2),
        np.diag([1, 2]),
        np.diag([1, 2.00001]),
    ),
    (fw.LoewnerInterval(1, 1e30), SPD(2), np.diag([1, 1e6]), np.diag([0.99999, 1e6])),
    (fw.LoewnerInterval(1e-30, 1), SPD(2), np.diag([1, 1e-6]), np.diag([1.00001, 1e-6])),
    (
        fw.ProductSet([fw.NormBall(1e30), fw.Simplex()]),
        Product(2 * [Euclidean(1)]),
        [[1e20], [1]],
        [[1e20], [1.000001]],
    ),
]


@pytest.mark.parametrize(("constraint", "manifold", "edge", "outside"), EDGES)
def test_a_loose_condition_loosens_no_other(constraint, manifold, edge, outside):
    assert constraint.contains(manifold, edge)
    assert not constraint.contains(manifold, outside)


@pytest.mark.parametrize("constraint", [fw.Box(0, 1), fw.Polytope(bounds=(0, 1))], ids=str)
def test_a_bound_of_zero_allows_the_points_rounding(constraint):
    assert constraint.contains(Euclidean(2), [0.3 - 0.1 - 0.2, 0.5])


@pytest.mark.parametrize(
    ("constraint", "outside"),
    [
        (fw.Polytope([[1, 1, 0]], [1], bounds=(0, 1e20)), [5, 5, 1e17]),
        (fw.Polytope([[1, -1, 0]], [0]), [5, 1, 1e17]),
        (fw.Polytope([[1, 1, 0], [1, 1, 1]], [1e-9, 1e20]), [1e-9, 1e-9, 1e17]),
        (fw.Polytope([[-1e9, 1, 0]], [0]), [0, 5e-7, 1]),
        (fw.Polytope(A_eq=[[1, 1, 0]], b_eq=[1]), [0, 0, 1e17]),
        (fw.Polytope(bounds=(0, None)), [-5, 1, 1e17]),
        (fw.Box(0, 1e20), [-5, 1, 1e17]),
        (fw.Box(1, np.inf), [0.5, 1, 1e17]),
    ],
)
def test_a_huge_entry_loosens_no_condition_on_the_others(constraint, outside):
    assert not constraint.contains(Euclidean(3), outside)


@pytest.mark.parametrize("cap", [1e14, 1e20])
@pytest.mark.parametrize(
    ("row", "limit", "wanted"), [([1, 1, 0], 1, [0.5, 0.5]), ([2, -1, 0], 0, [1.2, 2.4])]
)
def test_a_row_holds_beside_a_huge_variable(cap, row, limit, wanted):
    problem = autograd_problem(
        Euclidean(3), lambda x: anp.sum((x[:2] - 2) ** 2) - anp.log(1 + x[2])
    )
    polytope = fw.Polytope([row], [limit], bounds=(0, cap))
    result = quiet(fw.CorrectiveFrankWolfe, polytope).run(problem)
    assert (result.converged, result.certified) == (True, True)
    assert result.point == pytest.approx([*wanted, cap])


@pytest.mark.parametrize("scale", [1, 1e9])
def test_a_limit_that_rounding_took_below_zero_leaves_the_set_whole(scale):
    limits = scale * np.array([0.3 - 0.1 - 0.2, -1])
    polytope = fw.Polytope([[1, 1, 0, 0], [0, 0, -1, -1]], limits, bounds=(0, scale))
    assert polytope.contains(Euclidean(4), [0, 0, scale, scale])


def test_a_huge_variable_hides_no_contradiction():
    with pytest.raises(ValueError, match="empty"):
        fw.Polytope([[1, 1, 0]], [-1], bounds=[(0, None), (0, None), (1e17, 1e18)])
