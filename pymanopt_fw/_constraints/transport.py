"""Nonnegative matrices with given row and column sums."""

import numpy as np
import scipy.optimize
import scipy.sparse
from numpy.typing import ArrayLike
from pymanopt.manifolds import Euclidean

from .. import _arguments
from .._geometry import ArrayGeometry, ArraySegment
from .._geometry.types import is_in_single_precision, straight_segment
from .._hermitian import Array, real_dot
from .base import ArraySet
from .polyhedra.doubly_stochastic import DualProjector
from .polyhedra.polyhedron import Polyhedron
from .polyhedra.region import PolyhedronRegion
from .polyhedra.system import DISAGREEMENT, LinearSystem


def _plans(row_sums: Array, column_sums: Array) -> Polyhedron:
    rows, columns = np.indices((len(row_sums), len(column_sums))).reshape(2, -1)
    entries = (
        np.concatenate([rows, columns + len(row_sums)]),
        np.tile(np.arange(len(rows)), 2),
    )
    sums = scipy.sparse.csr_array((np.ones(2 * len(rows)), entries))
    column_shares = column_sums / column_sums.sum()
    limits = np.concatenate([row_sums, column_shares * row_sums.sum()])
    # An entry whose row or column is empty has no room at all.
    center = np.outer(row_sums, column_shares).ravel()
    bounds = np.column_stack([0 * center, np.where(center > 0, np.inf, 0)])
    # One sum follows from the others. The largest is left out, to take up their rounding.
    kept = np.delete(np.arange(len(limits)), limits.argmax())
    with np.errstate(all="ignore"):
        system = LinearSystem(sums[kept], limits[kept], np.ones(len(kept), bool), bounds)
        return Polyhedron(system, center)


def _checked_sums(name: str, value: ArrayLike) -> Array:
    sums = _arguments.real_array(name, value)
    if sums.ndim != 1 or not sums.size:
        raise ValueError(
            f"{name} has shape {sums.shape}; pass a vector of at least one sum."
        )
    if sums.min() < 0 or not sums.any():
        raise ValueError(
            f"{name} has a negative entry, or only zeros; pass the masses to be moved."
        )
    return sums


class TransportPolytope(ArraySet):
    """The m×n matrices with nonnegative entries, and these sums of rows and columns.

    Args:
        row_sums: m nonnegative numbers.
        column_sums: n of them, with the same total to rounding.

    Examples:
        >>> plans = fw.TransportPolytope([1, 3], [2, 2])
        >>> space = pymanopt.manifolds.Euclidean(2, 2)
        >>> plans.linear_oracle(space, plans.initial_point(space), 1 - np.eye(2))
        array([[1., 0.],
               [1., 2.]])
    """

    _manifolds = (Euclidean,)

    def __init__(self, row_sums: ArrayLike, column_sums: ArrayLike):
        self.row_sums = _checked_sums("row_sums", row_sums)
        self.column_sums = _checked_sums("column_sums", column_sums)
        is_single = is_in_single_precision([np.asarray(row_sums), np.asarray(column_sums)])
        totals = self.row_sums.sum(), self.column_sums.sum()
        allowed = _arguments.INPUT_ROUNDING if is_single else DISAGREEMENT
        if abs(totals[0] - totals[1]) > allowed * max(totals):
            raise ValueError(
                "row_sums add up to {:.15g} and column_sums to {:.15g}, so no matrix has "
                "both. Rescale one, or divide each by its total.".format(*totals)
            )
        self._plans = _plans(self.row_sums, self.column_sums)

    def __getstate__(self) -> dict[str, object]:
        """Leave out the prepared system, whose form may change between versions."""
        return {name: value for name, value in vars(self).items() if name != "_plans"}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._plans = _plans(self.row_sums, self.column_sums)

    def __repr__(self) -> str:
        return f"TransportPolytope(<{len(self.row_sums)}>, <{len(self.column_sums)}>)"

    def _region(self, geometry: ArrayGeometry) -> PolyhedronRegion:
        shape = len(self.row_sums), len(self.column_sums)
        if geometry.shape != shape:
            raise ValueError(
                f"TransportPolytope does not fit {geometry.manifold}; with these row_sums "
                f"and column_sums it fits Euclidean{shape}."
            )
        return PolyhedronRegion(geometry, self._plans)


class BirkhoffPolytope(ArraySet):
    """The n×n matrices with nonnegative entries, whose rows and columns add up to one.

    The oracle solves an assignment problem, and returns a permutation matrix.

    Examples:
        >>> square = pymanopt.manifolds.Euclidean(2, 2)
        >>> fw.BirkhoffPolytope().linear_oracle(square, np.full((2, 2), 0.5), np.eye(2))
        array([[0., 1.],
               [1., 0.]])
    """

    _manifolds = (Euclidean,)

    def __repr__(self) -> str:
        return "BirkhoffPolytope()"

    def _region(self, geometry: ArrayGeometry) -> PolyhedronRegion:
        shape = geometry.shape or ()
        if len(shape) != 2 or shape[0] != shape[1]:
            raise ValueError(
                f"BirkhoffPolytope does not fit {geometry.manifold}; it fits square "
                "matrices, Euclidean(n, n)."
            )
        return _BirkhoffRegion(geometry, shape[0])


class _BirkhoffRegion(PolyhedronRegion):
    """Its oracle is exact and quick, so the gap needs no multipliers."""

    has_expensive_gap = True

    def __init__(self, geometry: ArrayGeometry, size: int):
        super().__init__(geometry, _plans(np.ones(size), np.ones(size)))
        self._on_dual = DualProjector(size)

    def projected(self, point: Array, vector: Array) -> ArraySegment | None:
        if (end := self._on_dual(point, vector)) is None:
            return super().projected(point, vector)
        return straight_segment(point, end)

    def far_point(self, point: Array, direction: Array) -> None:
        return None

    def faces(self) -> None:
        """Projected quasi-Newton steps take as few evaluations here, in half the time."""

    def linear_oracle(self, point: Array, gradient: Array) -> Array:
        vertex = np.zeros_like(gradient)
        vertex[scipy.optimize.linear_sum_assignment(gradient)] = 1
        return vertex

    def gap(self, point: Array, gradient: Array) -> float:
        return real_dot(gradient, point - self.oracle_point(point, gradient))

    def rough_gap(self, point: Array, gradient: Array) -> None:
        return None

    def local_gaps(self, point: Array, gradient: Array) -> list[float]:
        return [self.gap(point, gradient)]
