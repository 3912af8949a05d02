"""How nearly the rows of a system can be met together."""

import numpy as np
import scipy.sparse

from ..._hermitian import Array
from .programs import minimize_linear
from .system import LinearSystem

# The first program finds the size of each row's terms. The next two are at the scale of the
# violation that is left, and gain nine digits each.
_PROGRAMS = 3


def _sizes(system: LinearSystem, point: Array) -> Array:
    return np.maximum(system.magnitudes @ np.abs(point), np.abs(system.limits))


def _violations(system: LinearSystem, point: Array) -> Array:
    return np.maximum(system.excess(system.room(point).slack), 0)


def least_violation(system: LinearSystem, point: Array) -> tuple[Array, float]:
    """Return a point within the bounds, and the share of its terms by which a row is off.

    The point makes that share about as small as it can be.
    """
    equations, sizes = np.flatnonzero(system.is_equation), np.ones(len(system.limits))
    rows = scipy.sparse.vstack([system.sparse, -system.sparse[equations]])
    for _ in range(_PROGRAMS):
        if not (violation := _violations(system, point).max()):
            break
        # Minimize t, where a step may miss each row by t times that row's size.
        room, gives = system.room(point), np.append(sizes, sizes[equations]) / -sizes.max()
        elastic = LinearSystem(
            scipy.sparse.hstack([rows, gives[:, None]]),
            np.append(room.slack, -room.slack[equations]),
            np.zeros(len(gives), bool),
            np.column_stack([np.append(room.least, 0), np.append(room.greatest, np.inf)]),
        )
        origin = elastic.clip(np.zeros(len(point) + 1))
        costs = np.append(0 * point, 1.0)
        if not (found := minimize_linear(elastic, costs, elastic.room(origin), violation)):
            break
        point = system.moved(point, (origin + found[0])[:-1])
        sizes = _sizes(system, point)
    violations = _violations(system, point)
    return point, float(
        (violations / _sizes(system, point)).max(where=violations > 0, initial=0)
    )
