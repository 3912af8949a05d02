"""One pass over many small stacks at once, each at its own point.

It is the counterpart of an `Expansion` for stacks that need no special care. Arrays have
one leading axis, for the stacks.
"""

import abc
from typing import NamedTuple

import numpy as np

from .._hermitian import EPSILON, Array
from .._kernels import engine, lapack
from .._kernels.spectra import row_sums


class Stacks(NamedTuple):
    matrices: Array
    weights: Array
    compiled: bool

    def subset(self, chosen: Array) -> "Stacks":
        return Stacks(self.matrices[chosen], self.weights[chosen], self.compiled)

    def eigh(self, matrices: Array) -> tuple[Array, Array]:
        """Decompose one matrix for each stack; the eigenvalues come in no order."""
        # The compiled kernel scales by the diagonal, so that must not be zero.
        shifts = norms(matrices)[:, None]
        shifted = matrices + shifts[..., None] * np.eye(matrices.shape[-1])
        values, rows, *_ = engine.kernels(self.compiled, matrices).decompose(shifted, None)
        return values - shifts, rows.swapaxes(-1, -2).conj()


def dots(left: Array, right: Array) -> Array:
    """Return the Frobenius inner product for each stack."""
    flat = (
        np.ascontiguousarray(each).reshape(len(each), -1).view(float)
        for each in (left, right)
    )
    return np.einsum("ij,ij->i", *flat)


def norms(matrices: Array) -> Array:
    return np.sqrt(dots(matrices, matrices))


def frame_conditions(factor: Array, inverse: Array) -> Array:
    """Return `Frame.condition` for each stack."""
    variances = row_sums(np.abs(factor) ** 2)
    return dots(inverse, inverse * variances[:, None])


class Sweep(abc.ABC):
    """A state is an array from which a subclass can tell the points.

    Attributes:
        error: The matrices whose norms are the residuals; NaN where a stack needs care.
        floors: What rounding alone leaves in the residuals.
    """

    error: Array
    floors: Array

    @abc.abstractmethod
    def __init__(self, stacks: Stacks, state: Array): ...

    @classmethod
    @abc.abstractmethod
    def guess(cls, stacks: Stacks, survey: lapack.Inversion) -> Array:
        """Return points that take no pass."""

    @classmethod
    def state_of(cls, points: Array) -> Array:
        return points

    @classmethod
    def points_of(cls, state: Array) -> Array:
        return state

    def _set_floors(self, factor: Array, inverse: Array) -> Array:
        """Return the frames' `condition`."""
        conditions = frame_conditions(factor, inverse)
        self.floors = EPSILON * (conditions + 8 * factor.shape[-1])
        return conditions

    @abc.abstractmethod
    def newton_product(self, step: Array) -> Array:
        """Return about what a step adds to `error`."""

    @abc.abstractmethod
    def moved(self, step: Array) -> Array:
        """Return the state after a step."""

    def remainder(self, step: Array) -> Array | float:
        """Bound the residuals after steps that solve the Newton equations."""
        return np.inf
