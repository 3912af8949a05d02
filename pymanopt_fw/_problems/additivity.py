"""Chunks give the right answer only if the cost is a mean over its terms. Try that."""

from collections.abc import Callable

import numpy as np

from .._errors import UserFunctionError
from .backends import Batch

# So few terms show a root or a variance clearly, and so many parts seldom agree by luck.
_PARTS, _PART_SIZE = 4, 8
# A smaller mismatch, as a share of the largest cost, may be the rounding of singles.
_ROUNDING = 1e-5


class NotAMeanError(UserFunctionError):
    pass


def confirms_a_mean(
    cost: Callable[[Batch], float], perturbed_cost: Callable[[Batch], float], chunk: Batch
) -> bool:
    """Compare the cost of a few terms with the mean cost of their parts.

    Returns:
        False if that shows nothing, as where all the terms are equal.

    Raises:
        NotAMeanError: If they differ by more than rounding the point explains.
    """
    count = chunk[0].shape[0]
    if not (size := min(_PART_SIZE, count // _PARTS)):
        return False
    chosen = np.linspace(0, count - 1, _PARTS * size).astype(int)
    whole, *parts = (
        tuple(array[rows] for array in chunk)
        for rows in [chosen, *np.split(chosen, _PARTS)]
    )
    try:
        together, apart = cost(whole), np.array([cost(part) for part in parts])
        mismatch, rounding = abs(together - apart.mean()), _ROUNDING * abs(apart).max()
        if not mismatch > rounding:  # or NaN
            return bool(np.ptp(apart) > rounding)
        if not mismatch > abs(perturbed_cost(whole) - together):
            return False
    except Exception:  # the pass will raise it, if more terms have it too
        return False
    raise NotAMeanError(
        f"it is {together:.6g} for {len(chosen)} of them, and "
        f"on average {apart.mean():.6g} for their {_PARTS} equal parts"
    )
