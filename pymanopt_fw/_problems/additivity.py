"""Test that a cost is a mean over its terms, since only then can it be cut into chunks."""

from collections.abc import Callable

import numpy as np

from .._errors import UserFunctionError
from .._hermitian import Array
from .backends import Batch

# The root of a mean, or a variance, differs most from a mean on a sample this small.
_FEW = 32
# Terms are cut at these shares. Equal parts might by luck hold equal weight.
_CUTS = np.array([1 / 8, 1 / 4, 1 / 2])
# A second, wider test meets rare terms with large weights. It takes this share of all
# terms, which adds a few percent to one pass, and at most this many.
_WIDE_SHARE, _MAX_WIDE = 1 / 32, 4096
# Finding the extremes of a wider array would take longer than a pass.
_MAX_COLUMNS = 16
# A smaller mismatch, as a share of the largest cost, may be the rounding of singles.
_ROUNDING = 1e-5
# Weights move a mean by only a part of the terms' spread, so agreement counts only if the
# spread is this many times the rounding.
_CLEAR_SPREAD = 100


class NotAMeanError(UserFunctionError):
    pass


def rows_to_test(chunk: Batch, total: int, seed: int) -> Array:
    """Return the positions of the rows that one chunk gives to the test.

    They are its share of a random sample of all `total` rows, and the rows where a column
    of a narrow array is least or greatest. Such columns hold weights and labels.
    """
    count = chunk[0].shape[0]
    wanted = np.clip(_WIDE_SHARE * total, _FEW, _MAX_WIDE) * count / total
    size = min(int(np.ceil(wanted)), count)
    rows = np.random.default_rng(seed).choice(count, size, replace=False).tolist()
    for array in chunk:
        is_numeric = isinstance(array, np.ndarray) and array.dtype.kind in "biuf"
        if is_numeric and array.size <= _MAX_COLUMNS * count:
            columns = array.reshape(count, -1)
            rows += [*columns.argmin(axis=0), *columns.argmax(axis=0)]
    return np.unique(rows)


def confirms_a_mean(
    cost: Callable[[Batch], float], perturbed_cost: Callable[[Batch], float], sample: Batch
) -> bool:
    """Compare the cost of some terms with the mean cost of their parts.

    Args:
        cost: The user's cost on some terms, at one point.
        perturbed_cost: The same at a point that differs by rounding.
        sample: Terms from all over the data, in their order.

    Returns:
        True if they agree. False if the test is inconclusive, as where all the terms are
        equal.

    Raises:
        NotAMeanError: If they differ by more than rounding the point explains.
    """
    count = sample[0].shape[0]
    if count * _CUTS[0] < 1:
        return False
    few = np.linspace(0, count - 1, min(_FEW, count)).astype(int)
    results = [
        _parts_confirm(cost, perturbed_cost, sample, rows)
        for rows in (few, np.arange(count))
    ]
    return any(results)


def _parts_confirm(
    cost: Callable[[Batch], float],
    perturbed_cost: Callable[[Batch], float],
    sample: Batch,
    chosen: Array,
) -> bool:
    def rows(positions: Array) -> Batch:
        return tuple(array[positions] for array in sample)

    parts = np.split(chosen, (_CUTS * len(chosen)).astype(int))
    try:
        together, apart = cost(rows(chosen)), np.array([cost(rows(each)) for each in parts])
        if np.isfinite(together) and not np.isfinite(apart).all():
            raise NotAMeanError(
                f"it is {together:.6g} for {len(chosen)} of them, and NaN for a part"
            )
        mean = np.average(apart, weights=list(map(len, parts)))
        mismatch, rounding = abs(together - mean), _ROUNDING * abs(apart).max()
        if not mismatch > rounding:  # or NaN
            return bool(np.ptp(apart) > _CLEAR_SPREAD * rounding)
        if not mismatch > abs(perturbed_cost(rows(chosen)) - together):
            return False
    except NotAMeanError:
        raise
    except Exception:  # the pass will raise it, if more terms have it too
        return False
    raise NotAMeanError(
        f"it is {together:.6g} for {len(chosen)} of them, and "
        f"on average {mean:.6g} for their {len(parts)} parts"
    )
