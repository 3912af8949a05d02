"""A rough projection that factorizes nothing, to find the face of a large polyhedron.

This is the first phase of Hager and Zhang's PPROJ, with L-BFGS-B as the method.
"""

import numpy as np
import scipy.optimize

from ..._hermitian import Array
from ..._runtime import deadline
from .interior_point import Answer
from .system import LinearSystem, Room

# Well-conditioned rows show their face in fewer iterations. The others are left to PIQP.
_MAX_ITERATIONS = 300


def dual_ascent(system: LinearSystem, room: Room, target: Array, weights: Array) -> Answer:
    """Maximize the dual function of the projection over the rows' multipliers."""
    norms = system.row_norms(roots := np.sqrt(weights))
    violations = system.excess(room.slack - system.matrix @ target.clip(*room[1:])) / norms
    scale = violations.max() if violations.max() > 0 else 1.0

    def wanted(multipliers: Array) -> Array:
        return target - weights * (system.transposed @ (multipliers * scale / norms))

    def negative_dual(multipliers: Array) -> tuple[float, Array]:
        with deadline.allowance():
            step = wanted(multipliers).clip(*room[1:])
            slack = (room.slack - system.matrix @ step) / norms / scale
            distance = (step - target) / roots / scale
            return multipliers @ slack - distance @ distance / 2, slack

    found = scipy.optimize.minimize(
        negative_dual,
        np.zeros(len(norms)),
        jac=True,
        method="L-BFGS-B",
        bounds=scipy.optimize.Bounds(np.where(system.is_equation, -np.inf, 0), np.inf),
        options={"maxiter": _MAX_ITERATIONS, "ftol": 0, "gtol": 1e-9},
    ).x
    step = (free := wanted(found)).clip(*room[1:])
    sides = np.sign(free - step).astype(int)
    return Answer(step, system.is_equation | (found > 0), sides, found * scale / norms)
