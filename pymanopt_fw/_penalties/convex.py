"""All that the methods ask of a penalty, and the penalties that are sums over entries."""

import abc
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._hermitian import Array, frobenius


class Split(NamedTuple):
    """Moreau's decomposition v = point + step·slope.

    Attributes:
        point: The proximal map's value at v.
        slope: A subgradient of the penalty at that point.
        value: The penalty at that point.
        derivative: Multiplies each row of a matrix by the map's derivative, if it is known.
    """

    point: Array
    slope: Array
    value: float
    derivative: Callable[[Array], Array] | None = None

    def tangent_at(self, values: Array) -> float:
        """Return the penalty's linearization at `point`, which lies nowhere above it."""
        return self.value + float(self.slope.dot(values - self.point))


class ConvexFunction(abc.ABC):
    """A penalty on flat real arrays of one size. A complex entry takes two places."""

    @abc.abstractmethod
    def value(self, values: Array) -> float: ...

    @abc.abstractmethod
    def split(self, values: Array, steps: Array) -> Split:
        """Apply the proximal map. `steps` is one number, or an array that is `pooled`."""

    def pooled(self, sizes: Array) -> Array:
        """Give entries that must share a step the root mean square of their sizes."""
        return np.full(len(sizes), frobenius(sizes) / len(sizes) ** 0.5)

    def subgradient(self, values: Array, wanted: Array, step: float) -> Split:
        """Return a subgradient near `wanted`, at a point near `values`.

        As the step shrinks, it becomes the nearest subgradient at `values` itself.
        """
        return self.split(values + step * wanted, np.asarray(step))

    def verify(self, values: Array, steps: Array) -> None:  # noqa: B027 (ours are right)
        """Raise `UserFunctionError` if that split is seen not to belong to `value`."""


class Entrywise(ConvexFunction):
    """Σ max(least·v, greatest·v), for slopes least ≤ 0 ≤ greatest: a 1-norm, or a hinge."""

    def __init__(self, least: Array, greatest: Array):
        self.least, self.greatest = least, greatest

    def _slopes(self, values: Array) -> Array:
        return np.where(values > 0, self.greatest, self.least)

    def value(self, values: Array) -> float:
        return float(self._slopes(values).dot(values))

    def split(self, values: Array, steps: Array) -> Split:
        slope = np.minimum(np.maximum(values / steps, self.least), self.greatest)
        point = self.shrunk(values, steps)
        return Split(point, slope, float(slope.dot(point)))

    def shrunk(self, values: Array, steps: Array) -> Array:
        """Return the proximal map's value alone, which is the soft threshold."""
        lower, upper = steps * self.least, steps * self.greatest
        return values - np.minimum(np.maximum(values, lower), upper)

    def pooled(self, sizes: Array) -> Array:
        return sizes

    def subgradient(self, values: Array, wanted: Array, step: float) -> Split:
        at_zero = np.minimum(np.maximum(wanted, self.least), self.greatest)
        slope = np.where(values, self._slopes(values), at_zero)
        return Split(values, slope, float(slope.dot(values)))
