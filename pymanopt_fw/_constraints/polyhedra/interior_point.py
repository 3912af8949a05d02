"""Quadratic programs by PIQP's interior-point method."""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import piqp
import scipy.sparse

from ..._errors import Abort
from ..._hermitian import Array
from ..._runtime import deadline
from .hessian import Hessian
from .system import LinearSystem, Room

# PIQP's dense solver works on the variables, so it pays only with this many rows for each.
_DENSE_ROW_SHARE = 0.25
# It also pays if this share of the Hessian is not zero, whose factors then fill in.
_DENSE_HESSIAN_SHARE = 0.2
# Even if its matrix fills in, PIQP finishes a program within this many seconds for each
# cubed row of that matrix: 50 iterations of n³/3 operations, at 2 billion a second.
_WORST_SECONDS = 1e-8
# A program that is not solved in this many iterations seldom is later.
_USUAL: dict[str, float] = {"max_iter": 80}
# At PIQP's own tolerances, a degenerate program leaves it unclear which constraints are
# active. A projection reaches these in a few more iterations.
_PRECISE = _USUAL | {
    "eps_abs": 1e-11,
    "eps_rel": 1e-12,
    "eps_duality_gap_abs": 1e-13,
    "eps_duality_gap_rel": 1e-13,
}
# With a singular Hessian they take refinement and many iterations, so they come second.
_REFINED = _PRECISE | {"iterative_refinement_always_enabled": True}
# An unfinished answer is still a good guess if its relative residuals are below this.
_USABLE = 1e-6


class Answer(NamedTuple):
    """A nearly feasible step, and which constraints seem active."""

    step: Array
    rows: Array
    sides: Array
    multipliers: Array


def _csc(
    values: Array, rows: Array, columns: Array, shape: tuple[int, int]
) -> scipy.sparse.csc_matrix:
    """Return the matrix of some entries, whose rows ascend within each column."""
    order = columns.argsort(kind="stable")
    starts = np.zeros(shape[1] + 1, np.intc)
    np.cumsum(np.bincount(columns, None, shape[1]), out=starts[1:])
    return scipy.sparse.csc_matrix(
        (values[order], rows[order].astype(np.intc), starts), shape
    )


def _upper_triangle(hessian: Hessian, units: Array) -> scipy.sparse.csc_matrix:
    rows, columns, values = hessian.off_diagonal
    is_upper, each = rows < columns, np.arange(len(units))
    rows, columns = (np.concatenate([x[is_upper], each]) for x in (rows, columns))
    values = np.concatenate([values[is_upper], hessian.diagonal])
    return _csc(values * units[rows] * units[columns], rows, columns, 2 * units.shape)


def is_dense(system: LinearSystem, hessian: Hessian) -> bool:
    """Return whether a program is sooner solved with dense matrices."""
    count, size = system.matrix.shape
    has_dense_rows = (
        isinstance(system.matrix, np.ndarray) and count >= _DENSE_ROW_SHARE * size
    )
    return has_dense_rows or hessian.nonzeros > _DENSE_HESSIAN_SHARE * size**2


def _has_failed(solver: piqp.SparseSolver | piqp.DenseSolver) -> bool:
    info = solver.result.info
    return not max(info.primal_res_rel, info.dual_res_rel, info.duality_gap_rel) < _USABLE


def solve_in_time(solver: piqp.SparseSolver | piqp.DenseSolver, size: int) -> None:
    """Solve, or abort the run if the time does not suffice.

    PIQP has no limit on time, so one iteration is timed, and their number is limited.
    """
    most = fitting = solver.settings.max_iter
    with deadline.allowance() as seconds:
        if _WORST_SECONDS * size**3 > seconds:
            solver.settings.max_iter, begun = 1, time.perf_counter()
            solver.solve()
            # A solve also factorizes for its start, so that was two of them.
            spent = time.perf_counter() - begun
            fitting = int(min((seconds - spent) / (spent / 2) - 1, most))
            if fitting < 1:
                raise Abort("max_time")
            solver.settings.max_iter = fitting
        solver.solve()
    if fitting < most and solver.result.info.status == piqp.PIQP_MAX_ITER_REACHED:
        raise Abort("max_time")


def interior_points(
    system: LinearSystem,
    room: Room,
    units: Array,
    gradient: Array,
    curvature: Hessian | Array | None,
    reach: float,
) -> Iterator[Answer]:
    """Minimize ⟨gradient, d⟩ + ⟨d, H·d⟩/2, with each |d/units| ≤ reach.

    `curvature` is H, or the inverse of a diagonal H, or None for zero. With no gradient
    either, the answer is well inside. PIQP's tolerances are absolute, so the units should
    be of the answer's size. With a `Hessian`, a second and more precise answer follows.
    """
    entries, size, count, longest = system.entries, len(units), len(room.slack), units.max()
    # Variables become d/units, and rows get unit length. Shares of the longest unit keep
    # the products from overflowing.
    shares = units / longest
    norms = system.row_norms(shares)
    values = entries.data * shares[entries.col] / norms[entries.row]
    norms = norms * longest
    slack, least, greatest = room.slack / norms, room.least / units, room.greatest / units
    is_wall = ~system.is_equation & (slack < reach * size**0.5)

    # The cost is divided by longest·unit, which brings its largest coefficient to one.
    if isinstance(curvature, Hessian):
        hessian, tries = curvature, [_USUAL, _REFINED]
    else:
        tries = [_USUAL if curvature is None else _PRECISE]
        hessian = Hessian(0 * units if curvature is None else 1 / curvature)
    linear = gradient * shares
    unit = max(np.abs(linear).max(), (hessian.diagonal * shares * units).max()) or 1.0
    stretches = shares * (longest**0.5 / unit**0.5)
    in_full = is_dense(system, hessian)

    def matrix(is_kept: Array) -> Array | scipy.sparse.csc_matrix | None:
        if not is_kept.any():
            return None
        is_used, places = is_kept[entries.row], is_kept.cumsum() - 1
        rows, columns = places[entries.row[is_used]], entries.col[is_used]
        if not in_full:
            return _csc(values[is_used], rows, columns, (places[-1] + 1, size))
        part = np.zeros((places[-1] + 1, size), order="F")
        part[rows, columns] = values[is_used]
        return part

    solver = piqp.DenseSolver() if in_full else piqp.SparseSolver()
    solver.setup(
        hessian.dense(np.ones(size, bool), stretches).T
        if in_full
        else _upper_triangle(hessian, stretches),
        linear / unit,
        A=matrix(system.is_equation),
        b=slack[system.is_equation] if system.is_equation.any() else None,
        G=matrix(is_wall),
        h_u=slack[is_wall] if is_wall.any() else None,
        x_l=np.maximum(least, -reach),
        x_u=np.minimum(greatest, reach),
    )
    for settings in tries:
        for name, value in settings.items():
            setattr(solver.settings, name, value)
        solve_in_time(solver, size if in_full else min(size, count) + len(hessian.coupled))
        found = solver.result
        if reach == np.inf and found.info.status == piqp.PIQP_DUAL_INFEASIBLE:
            return  # the program is unbounded
        if not np.isfinite(found.x).all() or (reach == np.inf and _has_failed(solver)):
            continue
        is_active, multipliers = system.is_equation.copy(), np.zeros(count)
        is_active[is_wall] = found.z_u > found.s_u
        multipliers[system.is_equation], multipliers[is_wall] = found.y, found.z_u
        at_floor, at_cap = found.z_bl > found.x - least, found.z_bu > greatest - found.x
        sides = np.where(at_floor & (~at_cap | (found.z_bl > found.z_bu)), -1, at_cap * 1)
        yield Answer(
            found.x * units, is_active, sides, multipliers * (longest / norms) * unit
        )
