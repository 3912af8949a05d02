"""The penalties that tie entries together: a norm, or the largest entry, of each slice."""

import functools
import math

import numpy as np

from .._constraints.thresholds import onto_simplex
from .._hermitian import Array
from .convex import ConvexFunction, Split


class Slices:
    """Turns a flat array into a row for each slice along some axes, and back."""

    def __init__(self, shape: tuple[int, ...], axes: tuple[int, ...], is_complex: bool):
        self._shape, self.is_complex = shape, is_complex
        self._order = [*(axis for axis in range(len(shape)) if axis not in axes), *axes]
        self._ordered_shape = [shape[axis] for axis in self._order]
        self._inverse = np.argsort(self._order).tolist()
        self.slice_shape = tuple(shape[axis] for axis in axes)
        self._width = math.prod(self.slice_shape)

    def rows(self, flat: Array) -> Array:
        entries = flat.view(complex) if self.is_complex else flat
        return entries.reshape(self._shape).transpose(self._order).reshape(-1, self._width)

    def flat(self, rows: Array) -> Array:
        entries = rows.reshape(self._ordered_shape).transpose(self._inverse).ravel()
        return entries.view(float)

    def column(self, pooled: Array) -> Array:
        """Return a column of the one number that each slice has, or the only number."""
        return self.rows(pooled)[:, :1].real if pooled.ndim else pooled


def _lengths(rows: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", rows.conj(), rows).real)[:, None]


def _ratio(numerator: Array, denominator: Array) -> Array:
    """Divide, where the numerator is zero if the denominator is."""
    return numerator / np.where(denominator, denominator, 1.0)


class _OverSlices(ConvexFunction):
    """`weight` is one number, or a column with one for each slice."""

    def __init__(self, weight: Array, slices: Slices):
        self._weight, self._slices = weight, slices

    def pooled(self, sizes: Array) -> Array:
        rows, is_complex = self._slices.rows(sizes), self._slices.is_complex
        means = _lengths(rows) / (rows.shape[1] * (1 + is_complex)) ** 0.5
        means = means * (1 + 1j) if is_complex else means
        return self._slices.flat(means + np.zeros_like(rows))

    def _split(self, point: Array, slope: Array) -> Split:
        point, slope = self._slices.flat(point) + 0.0, self._slices.flat(slope)
        # Each of these penalties is homogeneous, so it is the product with a subgradient.
        return Split(point, slope, float(slope.dot(point)))


class TwoNorms(_OverSlices):
    def value(self, values: Array) -> float:
        return float((self._weight * _lengths(self._slices.rows(values))).sum())

    def split(self, values: Array, steps: Array) -> Split:
        rows, steps = self._slices.rows(values), self._slices.column(steps)
        lengths = _lengths(rows)
        kept = _ratio(np.maximum(lengths - steps * self._weight, 0), lengths)
        slopes = _ratio(np.minimum(lengths / steps, self._weight), lengths)
        found = self._split(rows * kept, rows * slopes)
        derivative = functools.partial(self._derivative, rows, lengths, kept)
        return found if self._slices.is_complex else found._replace(derivative=derivative)

    def _derivative(
        self, rows: Array, lengths: Array, kept: Array, vectors: Array
    ) -> Array:
        """A slice that is not zero follows a move along it fully, and across by `kept`."""
        places = self._slices.rows(np.arange(rows.size))[is_nonzero := kept[:, 0] > 0]
        axes, kept, moves = (
            rows[is_nonzero] / lengths[is_nonzero],
            kept[is_nonzero],
            vectors[:, places],
        )
        along = np.einsum("vij,ij->vi", moves, axes)[..., None]
        images = np.zeros_like(vectors)
        images[:, places] = moves * kept + along * (axes * (1 - kept))
        return images


class Largest(_OverSlices):
    """The largest entry of each slice."""

    def value(self, values: Array) -> float:
        return float(self._weight * self._slices.rows(values).max(axis=1).sum())

    def _cut(self, rows: Array, steps: Array) -> tuple[Array, Array]:
        """Return the level above which each row has the sum step·weight, and that part."""
        excess = onto_simplex(rows, steps * self._weight)
        return rows.max(axis=1, keepdims=True) - excess.max(axis=1, keepdims=True), excess

    def split(self, values: Array, steps: Array) -> Split:
        rows, steps = self._slices.rows(values), self._slices.column(steps)
        levels, excess = self._cut(rows, steps)
        return self._split(np.minimum(rows, levels), excess / steps)


class MaximumNorms(Largest):
    """The largest absolute value in each slice."""

    def value(self, values: Array) -> float:
        return float(self._weight * np.abs(self._slices.rows(values)).max(axis=1).sum())

    def split(self, values: Array, steps: Array) -> Split:
        rows, steps = self._slices.rows(values), self._slices.column(steps)
        levels, excess = self._cut(sizes := np.abs(rows), steps)
        signs, excess = _ratio(rows, sizes), np.where(levels > 0, excess, sizes)
        return self._split(
            signs * np.minimum(sizes, levels.clip(0)), signs * excess / steps
        )


class NuclearNorms(_OverSlices):
    """The sum of the singular values of each slice, which is a matrix."""

    def _matrices(self, values: Array) -> Array:
        return self._slices.rows(values).reshape(-1, *self._slices.slice_shape)

    def value(self, values: Array) -> float:
        singular = np.linalg.svd(self._matrices(values), compute_uv=False)
        return float(self._weight * singular.sum())

    def split(self, values: Array, steps: Array) -> Split:
        steps = self._slices.column(steps)
        left, singular, right = np.linalg.svd(self._matrices(values), full_matrices=False)
        kept = np.maximum(singular - steps * self._weight, 0)
        slopes = np.minimum(singular / steps, self._weight)
        found = self._split(left * kept[:, None] @ right, left * slopes[:, None] @ right)
        if self._slices.is_complex or len(left) > 1:
            return found
        factors = left[0], singular[0], right[0], kept[0]
        return found._replace(derivative=functools.partial(self._derivative, factors))

    def _derivative(self, factors: tuple[Array, ...], vectors: Array) -> Array:
        places = self._matrices(np.arange(vectors.shape[1]))[0]
        left, singular, right, kept = factors
        if places.shape[0] > places.shape[1]:
            places, left, right = places.T, right.T, left.T
        images = np.empty_like(vectors)
        images[:, places] = _shrinkage_derivative(
            left, singular, right, kept, vectors[:, places]
        )
        return images


def _shrinkage_derivative(
    left: Array, singular: Array, right: Array, kept: Array, moves: Array
) -> Array:
    """Differentiate U·diag(kept)·Vᵀ at a wide matrix U·diag(singular)·Vᵀ, along some moves.

    In the singular vectors, the symmetric part of a move is scaled by divided differences
    of `kept`, and the skew part by divided sums (Candès, Sing-Long and Trzasko). Only the
    rows and columns of the values that are kept take part, so a low rank is cheap.
    """
    rank = np.count_nonzero(kept)
    own, shrunk = singular[:rank, None], kept[:rank, None]
    differences = np.where(kept > 0, 1.0, _ratio(shrunk, own - singular))
    sums = (shrunk + kept) / (own + singular)
    direct, mirrored = (differences + sums) / 2, (differences - sums) / 2
    top = left[:, :rank].T @ moves
    rows, columns = top @ right.T, right[:rank] @ moves.swapaxes(1, 2) @ left
    new_rows = (direct * rows + mirrored * columns) @ right + shrunk / own * (
        top - rows @ right
    )
    new_columns = (direct * columns + mirrored * rows)[..., rank:] @ left[:, rank:].T
    return left[:, :rank] @ new_rows + new_columns.swapaxes(1, 2) @ right[:rank]
