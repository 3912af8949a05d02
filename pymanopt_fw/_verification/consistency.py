"""Notice a gradient that is not the cost's, from the costs at the points of a search.

A run goes by the gradient, so it can come to rest where a wrong one vanishes.
"""

import numpy as np

from .._solver.decisions import Done
from .differences import Differences

WRONG_GRADIENT = Done(
    "stalled",
    "the gradient does not match the cost, which has a slope that the gradient lacks. "
    "Check the gradient against finite differences",
)
# A mismatch is tried again on a step that is this many times as long. A wrong gradient
# then shows the same excess of slope; rounding shows far less, and curvature far more.
_LONGER = 100.0
# A gradient is a multiple of the right one if that explains all but this share of it.
_MULTIPLE = 0.01


def has_wrong_gradient(
    hessian: Differences, norm: float, min_decrease: float, binds: bool
) -> bool:
    """Return whether the gradient lacks a slope of the cost that is worth following.

    Args:
        hessian: It has made some products.
        norm: The largest curvature that they showed.
        min_decrease: A decrease in cost that matters.
        binds: Whether the set binds. A multiple of the right gradient then has a
            mismatch, but leads to the right point.
    """
    if hessian.worst_step is None:
        return False
    slopes, excesses = np.array(hessian.slopes).T
    worst = excesses[np.abs(excesses).argmax()]
    if binds and slopes.any():
        factor = slopes.dot(excesses) / slopes.dot(slopes)
        if factor > -1 and np.abs(excesses - factor * slopes).max() < _MULTIPLE * abs(
            worst
        ):
            return False
    # By a quadratic model, a slope s with the curvature c is worth a decrease of s²/2c.
    if not abs(worst) * (abs(worst) / max(norm, abs(worst))) / 2 > min_decrease:
        return False
    is_measured = hessian.secant(hessian.worst_step * _LONGER)
    return is_measured is not None and 0.5 < hessian.slopes[-1].excess / worst < 2
