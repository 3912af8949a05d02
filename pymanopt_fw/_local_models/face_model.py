"""Minimize the L-BFGS model under linear constraints, as L-BFGS-B does between bounds.

See Byrd, Lu, Nocedal and Zhu. This departs from them in three ways. It takes any
polyhedron. One projected gradient step, and not the Cauchy point, picks the face. Each
constraint that is then in the way joins the face, and the model is minimized again.
"""

import contextlib
import dataclasses

import numpy as np

from .._constraints.protocols import FeasibleStep
from .._hermitian import EPSILON, Array
from .memory import MIN_PAIRS, Memory

# All pairs are multiplied with each other. As many are used as keep that to about this
# many products; more take longer, and save no evaluations.
_PRODUCTS = 2**21
# Later rounds seldom add a constraint, and the next gradient step adds them for less.
_MAX_ROUNDS = 5


@dataclasses.dataclass
class _StepInBox:
    least: Array
    greatest: Array
    step: Array
    free: Array
    normal: Array

    def along(self, vector: Array) -> Array:
        return vector * self.free

    def overlaps(self, vectors: Array) -> Array:
        columns = vectors.compress(self.free, axis=1)
        return columns @ columns.T

    def advance(self, direction: Array) -> bool:
        wanted = self.step + self.along(direction)
        self.step = wanted.clip(self.least, self.greatest)
        is_inside = self.step == wanted
        self.free = self.free & is_inside
        return bool(is_inside.all())


@dataclasses.dataclass
class EntryBounds:
    """The `Faces` of a box, around an iterate that is its origin."""

    least: Array
    greatest: Array
    scaling: Array

    def _step_bounds(self, point: Array) -> tuple[Array, Array]:
        if not point.any():
            return self.least, self.greatest
        rounding = 4 * EPSILON * abs(point)
        least = np.where(self.least - point < -rounding, self.least - point, 0)
        return least, np.where(self.greatest - point > rounding, self.greatest - point, 0)

    def gradient_step(
        self, point: Array, gradient: Array, scaling: Array, length: float = 1.0
    ) -> FeasibleStep:
        bounds, wanted = self._step_bounds(point), -length * scaling * gradient
        step = wanted.clip(*bounds)
        return _StepInBox(*bounds, step, step == wanted, np.zeros(1))

    def longest_multiple(self, point: Array, step: Array) -> float:
        limits = np.where(step < 0, *self._step_bounds(point)) / step
        return float(limits.min(where=step != 0, initial=np.inf))


def middle_matrix(free: Array, fixed: Array) -> Array:
    """Return the matrix of Woodbury's formula, from overlaps along and across a face."""
    count = len(free) // 2
    matrix = fixed.copy()
    matrix[:count, :count] = -np.eye(count) - free[:count, :count]
    order = np.arange(count)
    mixed = np.where(order[:, None] > order, fixed[count:, :count], -free[count:, :count])
    matrix[count:, :count], matrix[:count, count:] = mixed, mixed.T
    return matrix


def minimize_on_faces(
    feasible: FeasibleStep, memory: Memory, scaling: Array, gradient: Array
) -> Array:
    """Go on from a projected gradient step, and return the last step that descends.

    `scaling` is the initial inverse Hessian's diagonal, for a gradient that comes
    multiplied by `memory.scale`.
    """
    if not memory.count:
        return feasible.step
    best, units = feasible.step, np.sqrt(scaling)
    steps, changes = memory.pairs(max(int((_PRODUCTS / len(units)) ** 0.5), MIN_PAIRS))
    pairs = np.concatenate([changes * units, steps / units])
    overlaps = pairs @ pairs.T
    with contextlib.suppress(np.linalg.LinAlgError):
        for _ in range(_MAX_ROUNDS):
            rest, free = (
                feasible.along(-scaling * gradient - feasible.step),
                feasible.overlaps(pairs),
            )
            matrix = middle_matrix(free, overlaps - free)
            amounts = np.linalg.solve(matrix, pairs @ ((feasible.step + rest) / units))
            if not np.isfinite(amounts).all():
                break
            is_done = feasible.advance(rest + units * (amounts @ pairs))
            best = (
                feasible.step
                if (gradient - feasible.normal).dot(feasible.step) < 0
                else best
            )
            if is_done:
                break
    return best
