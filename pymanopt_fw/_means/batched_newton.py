"""Newton's method on many small stacks in step. Each leaves as soon as it is solved."""

import contextlib

import numpy as np

from .._hermitian import Array, hermitian_part
from .._kernels import engine
from .._kernels.lapack import Inversion
from .._stacks.survey import Tolerances
from .krylov import conjugate_residuals
from .newton import PRODUCT_ROUNDING, allowed_residual
from .sweep import Stacks, Sweep, dots, norms

# A stack that needs more steps or products than these is left to be solved alone.
_MAX_STEPS, _MAX_PRODUCTS = 12, 12
# So is one whose residual grows by this factor.
_DIVERGENCE = 2.0


def solve_batch(
    kind: type[Sweep],
    stacks: Stacks,
    tolerances: Tolerances,
    start: Array | None,
    tolerance: float,
    max_steps: int,
) -> tuple[Array, Array]:
    """Return the means, and which of them are solved. No input raises."""
    count, _, size, _ = stacks.matrices.shape
    means, solved = (
        np.empty((count, size, size), stacks.matrices.dtype),
        np.zeros(count, bool),
    )
    with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
        invert = engine.kernels(stacks.compiled, stacks.matrices).invert
        survey = invert(stacks.matrices, stacks.weights)
        active = np.flatnonzero(tolerances.are_met(survey).all(axis=1))
        if len(active) < count:
            stacks, survey = (
                stacks.subset(active),
                Inversion(*(each[active] for each in survey)),
            )
        if not len(active):
            return means, solved
        points = kind.guess(stacks, survey) if start is None else start + 0 * survey.mean
        state, previous = kind.state_of(points), np.full(len(active), np.inf)
        for steps in range(min(max_steps, _MAX_STEPS) + 1):
            sweep = kind(stacks, state)
            residuals = norms(sweep.error)
            done = residuals <= tolerance / 2 - sweep.floors
            going = (
                ~done
                & (residuals < _DIVERGENCE * previous)
                & (sweep.floors < tolerance / 4)
            )
            if going.any() and steps < max_steps:
                step, unsolved = _newton_step(
                    sweep, np.where(going, residuals, 0), tolerance
                )
                moved = sweep.moved(step)
                going &= np.isfinite(moved).reshape(len(moved), -1).all(axis=1)
                state = np.where(going.reshape(-1, *[1] * (state.ndim - 1)), moved, state)
                rounding = PRODUCT_ROUNDING * residuals + sweep.floors
                done |= going & (unsolved + sweep.remainder(step) + rounding <= tolerance)
            means[active[done]], solved[active[done]] = kind.points_of(state[done]), True
            if not (going := going & ~done).any():
                break
            if not going.all():
                stacks, state, active = stacks.subset(going), state[going], active[going]
            previous = residuals[going]
    return means, solved


def _newton_step(sweep: Sweep, residuals: Array, tolerance: float) -> tuple[Array, Array]:
    """Return the steps, and the residuals left unsolved. A residual of 0 skips a stack."""
    residuals = residuals[:, None, None]
    step, unsolved = conjugate_residuals(
        lambda vectors: np.where(residuals > 0, sweep.newton_product(vectors), 0),
        np.where(residuals > 0, -sweep.error, 0),
        allowed_residual(residuals, tolerance),
        lambda left, right: dots(left, right)[:, None, None],
        _MAX_PRODUCTS,
    )
    return hermitian_part(step), unsolved.ravel()
