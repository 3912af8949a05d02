"""The wrapper for Autograd, which also serves plain NumPy arrays."""

from collections.abc import Callable, Sequence

import autograd.numpy as anp
import numpy as np
from autograd.extend import Box, defjvp_argnums, defvjp_argnums, primitive
from autograd.tracer import getval

from .._hermitian import Array
from .domain import Varied
from .operation import Operation, refuse_second_derivative

# The matrices, the weights, the means in double precision, and the operation.
_Arguments = tuple[Array, Array, Array, Operation]


def as_array(value: Box | Array) -> Box | Array:
    return value


def stack(parts: Sequence[Box | Array]) -> Box | Array:
    return anp.stack(parts)


def mean(
    operation: Operation,
    matrices: Box | Array,
    weights: Box | Array,
    start: Box | Array | None,
) -> Box | Array:
    weights = weights + np.zeros(matrices.shape[:-2], _inexact(weights))  # this broadcasts
    means = operation.mean(getval(matrices), getval(weights), getval(start))
    return _traced(matrices, weights, means, operation)


def _inexact(array: Box | Array) -> np.dtype[np.generic]:
    """Return the type of an array's mean or gradient, which integers could not hold."""
    return array.dtype if array.dtype.kind in "fc" else np.dtype(float)


@primitive
def _traced(matrices: Array, weights: Array, means: Array, operation: Operation) -> Array:
    """Return the means in the type of the matrices, traced to them and the weights.

    They are computed outside, so that Autograd keeps them in double precision.
    """
    return means.astype(_inexact(matrices))


def _varied(positions: Sequence[int], *arrays: Box | Array) -> Varied:
    # An array that is still traced here belongs to an outer derivative.
    if any(isinstance(array, Box) for array in arrays):
        refuse_second_derivative()
    return Varied(0 in positions, 1 in positions)


def _reverse(
    positions: Sequence[int], _: Array, arguments: _Arguments, __: object
) -> Callable[[Array], list[Array]]:
    matrices, weights, means, operation = arguments

    def pull_back(cotangent: Array) -> list[Array]:
        varied = _varied(positions, matrices, weights, cotangent)
        # Autograd's complex cotangents are the conjugates of gradients.
        gradients = operation.pull_back(
            varied, matrices, weights, means, np.conj(cotangent)
        )
        return [
            gradient.conj().astype(_inexact((matrices, weights)[position]), copy=False)
            for position, gradient in zip(positions, gradients, strict=True)
        ]

    return pull_back


def _forward(
    positions: Sequence[int],
    changes: Sequence[Array],
    result: Array,
    arguments: _Arguments,
    _: object,
) -> Array:
    *arrays, operation = arguments
    varied = _varied(positions, *arrays, *changes)
    (change,) = operation.push_forward(varied, *arrays, *changes)
    return change.astype(result.dtype, copy=False)


defvjp_argnums(_traced, _reverse)
defjvp_argnums(_traced, _forward)
