"""Convex quadratic programs on a polyhedron. A projection is one with a diagonal Hessian.

PIQP's interior-point method finds which constraints are active. Steps of the primal-dual
active-set method (Hintermüller, Ito and Kunisch) then put the answer exactly on them. From
one call to the next few of them change, so those steps are first tried alone.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._hermitian import Array, frobenius
from .active_set import ActiveSet
from .dual_ascent import dual_ascent
from .hessian import Hessian
from .interior_point import Answer, interior_points, is_dense
from .programs import minimize_linear
from .system import LinearSystem, Room

# Active-set steps that have not settled by then are mostly cycling.
_MAX_ROUNDS = 8
# So are steps that change this many times more constraints than an earlier one did.
_DIVERGENCE = 2
# With a sparse Hessian, PIQP takes only as long as three rounds do. So a warm start goes on
# only if it changes at most this many constraints.
_FEW_CHANGES = 4
# Each refinement gains several digits, unless the active rows contradict each other.
_MAX_REFINEMENTS = 6
# Rows are met to this share of their rounding if they can be, since adding the step to the
# point rounds again.
_AIM = 0.25
# A solution's error is rounding below the first of these, and good enough below the second.
_EXACT, _ACCEPTABLE = 1e-14, 1e-9
# From an infeasible point, PIQP looks this many times as far as the largest violation.
_REACH = 1e4


class Program(NamedTuple):
    """Minimize ⟨d, H·d⟩/2 − ⟨target/weights, d⟩ over the steps d that the room allows.

    With no Hessian, H is the diagonal 1/weights, and the answer is the target's projection.
    With one, the weights only scale the entries, and `reach` is the likely size of each.
    The point only gives the size of each row's rounding.
    """

    point: Array
    room: Room
    target: Array
    weights: Array
    hessian: Hessian | None = None
    reach: Array | float = 0.0

    def wish(self, step: Array, normal: Array) -> Array:
        """Return the Lagrangian's scaled descent, given the rows' part Aᵀy of its slope."""
        if self.hessian:
            return self.target - self.weights * (normal + self.hessian @ step)
        return self.target - self.weights * normal - step

    def norm(self, vector: Array) -> float:
        return frobenius(vector / np.sqrt(self.weights))


@dataclasses.dataclass
class Solution:
    """A step, the face that it ends on, and the rows' multipliers."""

    step: Array
    face: ActiveSet
    multipliers: Array


class QuadraticSolver:
    """Keeps the latest face and multipliers, as the start of the next call."""

    def __init__(self, system: LinearSystem):
        self._system = system
        self._face: ActiveSet | None = None
        self._multipliers = np.zeros(len(system.limits))  # for a gradient of unit length

    def _face_of(
        self, weights: Array, rows: Array, sides: Array, hessian: Hessian | None = None
    ) -> ActiveSet:
        if self._face and self._face.matches(weights, rows, sides, hessian):
            return self._face
        return ActiveSet(self._system, weights, rows, sides, hessian)

    def weights(self, default: Array) -> Array:
        """Return the latest face's weights, whose factorization may then serve again."""
        return self._face.weights if self._face else default

    def _warm_start(self) -> tuple[Array, Array]:
        if self._face:
            return self._face.rows, self._face.sides
        return self._system.is_equation, np.zeros(len(self._system.units), int)

    def latest_multipliers(self, gradient: Array) -> Array:
        """Return the latest solution's multipliers, scaled to a gradient."""
        return self._multipliers * frobenius(gradient * self._system.units)

    def estimate(self, gradient: Array, weights: Array) -> Array:
        """Return the multipliers that fit a gradient best, on the latest face."""
        system = self._system
        face = self._face = self._face or self._face_of(weights, *self._warm_start())
        multipliers = self.latest_multipliers(gradient) * face.rows
        for _ in range(2 * face.has_rows):
            rest = gradient + system.transposed @ multipliers
            multipliers += face.newton_step(-rest * face.weights, 0 * multipliers)[1]
        return multipliers

    def _gradient_length(self, program: Program, step: Array | None = None) -> float:
        gradient = program.target / program.weights
        if program.hessian and step is not None:
            gradient = gradient - program.hessian @ step
        return frobenius(gradient * self._system.units)

    def warm(self, program: Program) -> Solution | None:
        """Return the solution, if active-set steps find it without PIQP."""
        multipliers = self._multipliers * self._gradient_length(program)
        guess = Answer(0 * program.target, *self._warm_start(), multipliers)
        is_sparse = program.hessian and not is_dense(self._system, program.hessian)
        found, error = self._settle(program, guess, _FEW_CHANGES if is_sparse else np.inf)
        if error > _ACCEPTABLE and self._system.fills_in and not program.hessian:
            guess = dual_ascent(self._system, program.room, program.target, program.weights)
            found, error = self._settle(program, guess)
        return self._kept(program, found) if found and error <= _ACCEPTABLE else None

    def _kept(self, program: Program, found: Solution) -> Solution:
        length = self._gradient_length(program, found.step)
        self._face, self._multipliers = found.face, found.multipliers / (length or 1.0)
        return found

    def __call__(self, program: Program, only_exact: bool = False) -> Solution | None:
        """Return the best step that is found, which may fall short of the solution.

        With `only_exact` it is feasible to rounding; else maybe to a solver's tolerance.
        """
        if not np.isfinite(program.target / program.weights).all():
            return None  # the gradient is beyond a double's range
        if found := self.warm(program):
            return found
        rough, best, least_error = None, None, np.inf
        for rough in self._answers(program):
            found, error = self._settle(program, rough)
            if error < least_error:
                best, least_error = found, error
            if error <= _ACCEPTABLE:
                break
        if best:
            return self._kept(program, best)
        if only_exact or not rough:
            return None
        step = _on_bounds(rough.step.clip(*program.room[1:]), rough.sides, program.room)
        face = self._face_of(program.weights, rough.rows, rough.sides, program.hessian)
        return self._kept(program, Solution(step, face, rough.multipliers * rough.rows))

    def _answers(self, program: Program) -> Iterator[Answer]:
        """Yield PIQP's answers, and then HiGHS's if the program is linear."""
        _, room, target, weights, hessian, _ = program
        system, roots, gradient = self._system, np.sqrt(weights), -target / weights
        if hessian:
            scale, reach = float((program.reach / roots).min()), np.inf
        else:
            violations = system.excess(room.slack) / (system.magnitudes @ roots)
            violation = violations.max(initial=0.0)
            scale = max(np.abs(target / roots).max(), violation)
            # A projection is no further from a feasible point than its target is.
            reach = _REACH if violation > 0 else 2 * program.norm(target) / scale
        yield from interior_points(
            system, room, roots * scale, gradient, hessian or weights, reach
        )
        is_linear = hessian and not hessian.diagonal.any()
        if is_linear and (
            found := minimize_linear(system, gradient, room, system.size_of(roots * scale))
        ):
            step, multipliers = found
            sides = (step == room.greatest) * 1 - (step == room.least)
            yield Answer(step, system.is_equation | (multipliers > 0), sides, multipliers)

    def _settle(
        self, program: Program, guess: Answer, most_changes: float = np.inf
    ) -> tuple[Solution | None, float]:
        """Return the best feasible step of some active-set rounds, and its error.

        The error is the part of the descent that the step leaves unused, or that only
        multipliers of the wrong sign hold back, as a share of the target.
        """
        system, best, least_error = self._system, None, np.inf
        point, room, target, weights, hessian, _ = program
        start, rows, sides, multipliers = guess
        has_room, rounding = room.least < room.greatest, system.rounding(point)
        # An earlier program may have had bounds that this one lacks.
        sides = sides * np.isfinite(np.where(sides < 0, room.least, room.greatest))
        for _ in range(_MAX_ROUNDS):
            sides = np.where(has_room, sides, -1)
            face = self._face_of(weights, rows, sides, hessian)
            step, multipliers, excess, allowed = self._on_face(
                program, face, start, multipliers * rows, rounding
            )
            if not (np.abs(excess * rows) <= allowed).all():
                break
            allowed = allowed * _AIM
            wish = program.wish(step, system.transposed @ multipliers)
            is_wrong_side = (wish * sides < 0) & has_room
            is_wrong_row = ~system.is_equation & (multipliers < 0)
            is_crossed = (excess > allowed) & ~rows
            spill = step - (clipped := step.clip(room.least, room.greatest))
            if not (
                is_crossed.any() or (system.magnitudes @ np.abs(spill) > allowed).any()
            ):
                error = 0.0
                if hessian or is_wrong_side.any() or is_wrong_row.any():
                    pull = weights * (system.transposed @ (multipliers * is_wrong_row))
                    wrong = np.abs(wish * (is_wrong_side | face.is_free)) + np.abs(pull)
                    whole = program.norm(np.abs(target) + np.abs(step))
                    error = program.norm(wrong) / (whole or 1.0)
                if error < least_error:
                    best, least_error = Solution(clipped, face, multipliers), error
            changes = sum(
                map(np.count_nonzero, [is_wrong_row, is_crossed, is_wrong_side, spill])
            )
            if least_error <= _EXACT or not 0 < changes <= most_changes:
                break
            most_changes = min(most_changes, _DIVERGENCE * (changes + 1))
            rows = rows & ~is_wrong_row | is_crossed
            sides = sides * ~is_wrong_side + np.sign(spill).astype(int)
        return best, least_error

    def _on_face(
        self,
        program: Program,
        face: ActiveSet,
        start: Array,
        multipliers: Array,
        rounding: Array,
    ) -> tuple[Array, Array, Array, Array]:
        """Solve on the face's span. What is not unique stays near where it starts.

        Returns the step, the multipliers, each row's excess, and the rounding of that.
        """
        system, room, hessian = self._system, program.room, program.hessian
        if not hessian:
            start = program.target - face.weights * (system.transposed @ multipliers)
        step = _on_bounds(start, face.sides, room)
        for refinement in range(_MAX_REFINEMENTS + 1):
            excess = system.matrix @ step - room.slack
            # The first solve is off by its regularization, so there are at least two.
            if refinement > 1 or not (face.has_rows or hessian):
                allowed = rounding + system.solver_error(step)
                is_met = (np.abs(excess * face.rows) <= allowed * _AIM).all()
                if is_met or refinement == _MAX_REFINEMENTS:
                    break
            if hessian:
                wish = program.wish(step, system.transposed @ multipliers)
                move, change = face.newton_step(wish, excess)
                step += move
            else:  # the step already minimizes the Lagrangian, and a correction keeps that
                move, change = face.correction(excess)
                step -= move
            multipliers += change
        return step, multipliers, excess, allowed


def _on_bounds(step: Array, sides: Array, room: Room) -> Array:
    return np.where(sides, np.where(sides < 0, room.least, room.greatest), step)


def minimize_by_piqp(
    system: LinearSystem, gradient: Array, room: Room, scale: float
) -> tuple[Array, Array] | None:
    """Do as `minimize_linear` does, with PIQP. The step may end inside a face."""
    weights = system.units**2 * (scale / (np.abs(gradient * system.units).max() or 1.0))
    reach = system.units * scale
    program = Program(
        reach, room, -weights * gradient, weights, Hessian(0 * weights), reach
    )
    found = QuadraticSolver(system)(program)
    return (found.step, found.multipliers) if found else None
