"""Linear constraints, each of which is tested in its own units."""

import copy
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse

from ..._hermitian import EPSILON, Array
from ..base import is_near_bounds, rounding_of_zero
from .equilibration import column_units, largest_by
from .gram import gram_of
from .kkt import may_fill_in

Sparse: TypeAlias = scipy.sparse.sparray | scipy.sparse.spmatrix

# What rounding and a refined linear solve leave in a row, as a share of its terms.
ROW_ROUNDING = 1e-13
# Rows that disagree by this share of their terms are taken to be rounded. It covers data in
# single precision, or with eight digits.
DISAGREEMENT = 1e-7
# A matrix is kept dense if it has this few entries, or this share of them is not zero.
_MAX_DENSE_ENTRIES, _DENSE_SHARE = 2**13, 0.25
# Bounds are passed through the rows this often, unless none of them halves any more.
_MAX_PROPAGATIONS = 10


class Room(NamedTuple):
    """The constraints on a step d from a point: A·d ≤ slack, and least ≤ d ≤ greatest."""

    slack: Array
    least: Array
    greatest: Array


def power_of_two(value: Array | float) -> Array:
    """Scaling by the result changes no digit."""
    return np.ldexp(0.5, np.frexp(value)[1])


class LinearSystem:
    """The x with A·x ≤ limits, or = where `is_equation`, and lower ≤ x ≤ upper.

    A row with one entry becomes a bound. The others are scaled so that A·diag(units) has
    a largest entry near one in each row.

    Attributes:
        matrix: A, dense unless that would be wasteful. `sparse` and `entries` are always
            sparse, and `extended` is in extended precision.
        fills_in: Whether a sparse factorization may take seconds.
        contradiction: By what share two bounds cross; 1 if an empty row cannot hold.
        is_contradictory: Whether that is more than rounding.
    """

    def __init__(self, rows: Sparse, limits: Array, is_equation: Array, bounds: Array):
        rows, size = scipy.sparse.csr_array(rows, copy=True), rows.shape[1]
        rows.sum_duplicates()
        rows.eliminate_zeros()
        counts = np.diff(rows.indptr)
        self.lower, self.upper = np.broadcast_to(bounds, (size, 2)).T.copy()
        floor, cap = self.lower.copy(), self.upper.copy()
        self._add_bounds(rows, limits, is_equation, counts == 1)
        is_void = (counts == 0) & ((limits < 0) | is_equation & (limits > 0))
        is_impossible = is_void.any() or np.inf in self.lower or -np.inf in self.upper
        shares = (self.lower - self.upper) / np.maximum(abs(self.lower), abs(self.upper))
        crossing = float(shares.max(where=self.lower > self.upper, initial=0))
        self.contradiction = 1.0 if is_impossible else crossing
        self.is_contradictory = self.contradiction > DISAGREEMENT
        # Where a row and a bound cross, the row gives way.
        self.upper = np.maximum(self.upper, np.minimum(floor, cap))
        self.lower = np.minimum(self.lower, self.upper)

        kept = np.flatnonzero(counts > 1)
        rows = rows if len(kept) == len(counts) else rows[kept]
        self.is_equation, self._row_of = (
            is_equation[kept],
            np.repeat(np.arange(len(kept)), counts[kept]),
        )
        self.units = column_units(self._row_of, rows.indices, rows.data, size)
        scaled = rows.data * self.units[rows.indices]
        scales = power_of_two(largest_by(self._row_of, scaled, len(kept)))
        rows.data /= scales[self._row_of]
        self.sparse, self.limits = rows, limits[kept] / scales
        is_dense = len(kept) * size <= max(_MAX_DENSE_ENTRIES, rows.nnz / _DENSE_SHARE)
        self.matrix = rows.toarray() if is_dense else rows
        self.entries = rows.tocoo()
        self.fills_in = not is_dense and may_fill_in(self.entries)
        self.gram = gram_of(self.matrix, self.fills_in)
        self.extended = self.matrix.astype(np.longdouble)
        self.transposed, self.magnitudes = self.matrix.T, abs(self.matrix)
        # As if all coefficients were the least, so that a large one loosens no other term.
        self._row_sizes = counts[kept] / largest_by(self._row_of, 1 / rows.data, len(kept))
        self._noise = 4 * EPSILON * (self.magnitudes @ self.units)

    def _add_bounds(
        self, rows: Sparse, limits: Array, is_equation: Array, is_single: Array
    ) -> None:
        entries = rows.indptr[:-1][is_single]
        columns, factors = rows.indices[entries], rows.data[entries]
        values, both = limits[is_single] / factors, is_equation[is_single]
        np.minimum.at(self.upper, columns, np.where(both | (factors > 0), values, np.inf))
        np.maximum.at(self.lower, columns, np.where(both | (factors < 0), values, -np.inf))

    def size_of(self, vector: Array) -> float:
        return float(np.abs(vector / self.units).max())

    def row_norms(self, units: Array) -> Array:
        """Return the lengths of the rows of A·diag(units)."""
        values = self.entries.data * units[self.entries.col]
        return np.sqrt(np.bincount(self.entries.row, values * values, len(self.limits)))

    def clip(self, point: Array) -> Array:
        return np.minimum(np.maximum(point, self.lower), self.upper) + 0.0

    def rounding(self, point: Array) -> Array:
        """Return the error that each row may have at a point.

        It is a share of the row's own terms. If those and the limit are all negligible
        beside `rounding_of_zero`, they give the row no size, and it may be off by that.
        """
        terms = self.magnitudes @ np.abs(point)
        noise = rounding_of_zero(point) * self._row_sizes
        is_zero = np.maximum(terms, np.abs(self.limits)) <= noise
        return np.where(is_zero, noise, ROW_ROUNDING * terms)

    def solver_error(self, step: Array) -> Array:
        """Return the error that a linear solve may leave in each row of A·step.

        A solve spreads the rounding of the step's largest entry over all the others.
        """
        return np.maximum(
            ROW_ROUNDING * (self.magnitudes @ np.abs(step)),
            self.size_of(step) * self._noise,
        )

    def without_noise_in_limits(self, scale: float) -> "LinearSystem":
        """Return the system with zeros for limits that are only rounding at that scale."""
        cleaned = copy.copy(self)
        cleaned.limits = self.limits * (np.abs(self.limits) > scale * self._noise)
        return cleaned

    def through(self, point: Array) -> "LinearSystem":
        """Return the system with the limits that a point misses moved to that point."""
        moved, values = copy.copy(self), self.matrix @ point
        moved.limits = np.where(
            self.excess(self.room(point).slack) > 0, values, self.limits
        )
        return moved

    def excess(self, slack: Array) -> Array:
        return np.where(self.is_equation, np.abs(slack), -slack)

    def room(self, point: Array) -> Room:
        """A row that holds to half of its rounding gets a slack of exactly zero."""
        slack = self.limits - self.matrix @ point
        slack[np.abs(slack) <= self.rounding(point) / 2] = 0
        return Room(slack, self.lower - point, self.upper - point)

    def moved(self, point: Array, step: Array) -> Array:
        """Return the sum; an entry that is to reach a bound lands on it exactly."""
        end = np.where(step <= self.lower - point, self.lower, point + step)
        return self.clip(np.where(step >= self.upper - point, self.upper, end))

    def within(self, point: Array, tolerance: float) -> bool:
        if not is_near_bounds(point, nearest := self.clip(point), tolerance):
            return False
        allowed = self.rounding(nearest)
        if tolerance:
            allowed += tolerance * (self.magnitudes @ np.abs(nearest))
        return bool((self.excess(self.limits - self.matrix @ nearest) <= allowed).all())

    def implied_box(self) -> tuple[Array, Array]:
        """Return bounds that hold on the set, by interval arithmetic on each row."""
        twice = self.is_equation[self._row_of]  # an equation is two inequalities
        rows = np.concatenate([self._row_of, self._row_of[twice] + len(self.limits)])
        columns = np.concatenate([self.sparse.indices, self.sparse.indices[twice]])
        factors = np.concatenate([self.sparse.data, -self.sparse.data[twice]])
        limits, is_rising = np.concatenate([self.limits, -self.limits])[rows], factors > 0
        roundings = (np.bincount(rows)[rows] + 2) * EPSILON
        lower, upper = self.lower.copy(), self.upper.copy()
        for _ in range(_MAX_PROPAGATIONS):
            widths = upper - lower
            terms = factors * np.where(is_rising, lower[columns], upper[columns])
            is_endless = np.isinf(terms)
            terms[is_endless] = 0
            margins = roundings * (np.bincount(rows, np.abs(terms))[rows] + np.abs(limits))
            values = (limits - np.bincount(rows, terms)[rows] + terms + margins) / factors
            is_known = np.bincount(rows, is_endless)[rows] == is_endless
            np.minimum.at(upper, columns, np.where(is_known & is_rising, values, np.inf))
            np.maximum.at(lower, columns, np.where(is_known & ~is_rising, values, -np.inf))
            if not (upper - lower < widths / 2).any():
                break
        return lower, upper
