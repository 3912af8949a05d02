"""Projections that lower all values by one level, and cut them off at zero."""

import numpy as np

from .._hermitian import Array


def onto_simplex(values: Array, total: Array | float) -> Array:
    """Project along the last axis."""
    # The largest is taken out first, so that a large offset costs no digits.
    values = values - values.max(axis=-1, keepdims=True)
    sums = np.sort(values)[..., ::-1].cumsum(axis=-1) - total
    level = (sums / np.arange(1, values.shape[-1] + 1)).max(axis=-1, keepdims=True)
    return np.maximum(values - level, 0)


def shrink_to_sum(values: Array, total: float) -> Array:
    """Project nonnegative values onto the 1-norm ball."""
    if values.sum() <= total:
        return values
    return onto_simplex(values.ravel(), total).reshape(values.shape)
