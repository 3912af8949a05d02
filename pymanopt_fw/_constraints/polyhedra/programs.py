"""Linear programs by HiGHS, and bounds on them that no tolerance of a solver can spoil.

docs/mathematics.md derives the bounds.
"""

from typing import NamedTuple

import numpy as np
import scipy.optimize

from ..._hermitian import EPSILON, Array
from ..._runtime import deadline
from .equilibration import largest_by
from .interior_point import interior_points
from .system import LinearSystem, Room, power_of_two

# HiGHS's tolerances are absolute, so a constraint this many times further away than the
# program's scale is left out. If it turns out to matter, the scale grows as much.
_FAR = 1e6
# A factor for the costs, a method and its options. Each is tried if those before it give
# up. The first brings the tolerances near rounding, which HiGHS does not always bear.
_TIGHT = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
_ATTEMPTS: list[tuple[float, str, dict[str, float]]] = [
    (2**10, "highs-ds", _TIGHT),
    (1, "highs-ds", {"presolve": False}),
    (1, "highs-ipm", {}),
]
# HiGHS takes entries up to 1e-9 for zero, so a row is scaled to lift its least one to about
# this. That tightens the row's tolerance, so the last attempt does without.
_LEAST_ENTRY = 1e-7
# The statuses of `linprog`.
_SOLVED, _INFEASIBLE, _UNBOUNDED = 0, 2, 3
_EXTENDED_EPSILON = float(np.finfo(np.longdouble).eps)


class _Outcome(NamedTuple):
    status: int  # the arrays mean something only if it is `_SOLVED`
    x: Array
    multipliers: Array


def _solve_scaled(
    system: LinearSystem, costs: Array, room: Room, is_equation: Array, is_near: Array
) -> _Outcome:
    entries, count = system.entries, len(room.slack)
    values = entries.data * system.units[entries.col]
    counted = np.where(np.abs(values) > EPSILON, values, 1.0)
    lifts = power_of_two(
        np.maximum(_LEAST_ENTRY * largest_by(entries.row, 1 / counted, count), 1)
    )
    walls, equations = np.flatnonzero(is_near & ~is_equation), np.flatnonzero(is_equation)
    for attempt, (factor, method, options) in enumerate(_ATTEMPTS, 1):
        lifts = lifts if attempt < len(_ATTEMPTS) else np.ones(count)
        rows, slack = system.sparse.copy(), room.slack * lifts
        rows.data = values * lifts[entries.row]
        given = rows[walls], slack[walls], rows[equations], slack[equations]
        with deadline.allowance() as seconds:
            found = scipy.optimize.linprog(
                *(factor * costs, *given, np.column_stack(room[1:]), method),
                options=options | {"time_limit": seconds},
            )
        if found.success:
            multipliers = np.zeros(count)
            multipliers[walls] = found.ineqlin.marginals
            multipliers[equations] = found.eqlin.marginals
            return _Outcome(found.status, found.x, multipliers * lifts / -factor)
        if found.status == _UNBOUNDED:
            break
    return _Outcome(found.status, costs, room.slack)


def minimize_linear(
    system: LinearSystem,
    gradient: Array,
    room: Room,
    scale: float,
    is_equation: Array | None = None,
) -> tuple[Array, Array] | None:
    """Return the step of least ⟨gradient, step⟩ and the rows' multipliers, if there is one.

    `scale` is the likely size of the step, in the system's units.
    """
    is_equation = system.is_equation if is_equation is None else is_equation
    costs = gradient / (unit := np.abs(gradient).max() or 1.0) * system.units
    costs /= (largest := np.abs(costs).max() or 1.0)
    scale = float(power_of_two(scale))
    while True:
        units = system.units * scale
        slack, least, greatest = (
            room.slack / scale,
            room.least / units,
            room.greatest / units,
        )
        near = Room(
            slack,
            np.where(least > -_FAR, least, -np.inf),
            np.where(greatest < _FAR, greatest, np.inf),
        )
        is_near = is_equation | (slack < _FAR)
        found = _solve_scaled(system, costs, near, is_equation, is_near)
        if found.status == _SOLVED:
            step = np.where(found.x <= least, room.least, found.x * units)
            step = np.where(found.x >= greatest, room.greatest, step)
            crosses = (system.matrix @ step > room.slack)[~is_near].any()
            if not (
                crosses or (found.x < least - 1).any() or (found.x > greatest + 1).any()
            ):
                return step, found.multipliers * largest * unit
        distances = np.concatenate([slack[~is_near], -least, greatest])
        distances = distances[(distances >= _FAR) & (distances < np.inf)]
        if found.status == _INFEASIBLE or not len(distances):
            return None
        scale *= float(power_of_two(distances.min()))


def fall_over_box(
    rates: Array, errors: Array | float, least: Array, greatest: Array
) -> float:
    """Return the most that −⟨r, d⟩ can be, for d in a box and r within errors of rates."""
    down, up = np.maximum(rates + errors, 0), np.maximum(errors - rates, 0)
    falls = np.maximum(
        down * np.where(down > 0, -least, 0), up * np.where(up > 0, greatest, 0)
    )
    return float(np.maximum(falls, 0).sum())


def reduced_costs(
    system: LinearSystem, point: Array, gradient: Array, multipliers: Array
) -> tuple[Array, Array, float]:
    """Return g + Aᵀy, its rounding error, and a bound on ⟨y, slack⟩, in extended precision.

    Negative multipliers y of inequalities are taken as zero.
    """
    usable = np.where(system.is_equation | (multipliers > 0), multipliers, 0)
    usable, rows = usable.astype(np.longdouble), system.extended
    sizes, roundings = (
        np.abs(usable).astype(float),
        (sum(rows.shape) + 2) * _EXTENDED_EPSILON,
    )
    errors = roundings * (np.abs(gradient) + system.magnitudes.T @ sizes)
    terms = sizes @ (system.magnitudes @ np.abs(point) + np.abs(system.limits))
    fall = usable @ (system.limits - rows @ point) + roundings * terms
    return gradient + rows.T @ usable, errors, float(fall)


def proven_gap(
    system: LinearSystem,
    point: Array,
    gradient: Array,
    multipliers: Array,
    box: tuple[Array, Array],
) -> float:
    """Return Neumaier and Shcherbina's bound on the gap, over a box that holds the set."""
    rates, errors, fall = reduced_costs(system, point, gradient, multipliers)
    rest = fall_over_box(rates, errors, box[0] - point, box[1] - point)
    return fall + rest + 4 * EPSILON * (abs(fall) + rest)


def enclosing_radius(
    system: LinearSystem, center: Array, scale: float, farthest: float
) -> float:
    """Return how far the set reaches from a point of it, in the system's units; or ∞.

    The proof uses only the constraints that are within `farthest` of the point.
    """
    room, units = system.room(center), system.units
    is_wall = ~system.is_equation & (room.slack < farthest)
    has_floor, has_cap = -room.least / units < farthest, room.greatest / units < farthest
    bounds = has_floor * 1.0 + has_cap
    if is_wall.sum() + bounds.sum() + 2 * system.is_equation.sum() <= len(center):
        return np.inf
    # Minus the gradient of the sum of the slacks.
    gradient = system.transposed @ (is_wall * 1.0) + (has_cap * 1.0 - has_floor) / units
    near = Room(
        np.where(is_wall | system.is_equation, room.slack, np.inf),
        np.where(has_floor, room.least, -np.inf),
        np.where(has_cap, room.greatest, np.inf),
    )
    if farthest < np.inf:  # rough multipliers will do, and PIQP finds them sooner
        answers = interior_points(
            system, near, units * scale, gradient, None, farthest / scale
        )
        multipliers = next((answer.multipliers for answer in answers), None)
    else:
        found = minimize_linear(system, gradient, near, scale)
        multipliers = found[1] if found else None
    if multipliers is None:
        return np.inf
    rates, errors, growth = reduced_costs(system, center, gradient, multipliers)
    # What a bound does not take up of the reduced costs acts over the unknown radius.
    is_held = np.where(rates > 0, has_floor, has_cap)
    growth += fall_over_box(rates * is_held, 0.0, near.least, near.greatest)
    leak = float((np.abs(rates) * ~is_held + errors) @ units)
    distances = (
        near.slack[is_wall],
        (-near.least / units)[has_floor],
        (near.greatest / units)[has_cap],
    )
    total = sum(np.abs(each).sum() for each in distances) + system.rounding(center).sum()
    least_stretch = 1.0
    if not bounds.all():
        rows = system.matrix[np.flatnonzero(is_wall | system.is_equation)]
        gram = rows.T @ rows
        if not 16 * leak**2 < (gram.diagonal() * units**2 + bounds).min():
            return np.inf  # no eigenvalue is needed: the least is below the diagonal
        gram = gram if isinstance(gram, np.ndarray) else gram.toarray()
        values = np.linalg.eigvalsh(gram * units * units[:, None] + np.diag(bounds))
        least_stretch = max(values[0] - sum(rows.shape) * EPSILON * values[-1], 0) ** 0.5
    if not leak < least_stretch / 4:
        return np.inf
    return 2 * (max(growth, 0) + 2 * float(total)) / least_stretch
