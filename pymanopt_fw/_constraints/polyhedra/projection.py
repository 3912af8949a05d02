"""Projection on a polyhedron, in a diagonal metric.

PIQP's interior-point method finds which constraints are active. Steps of the primal-dual
active-set method (Hintermüller, Ito and Kunisch) then put the answer exactly on them. From
one call to the next few of them change, so those steps are first tried alone.
"""

import dataclasses

import numpy as np

from ..._hermitian import Array, frobenius
from .active_set import ActiveSet
from .interior_point import interior_point
from .system import LinearSystem, Room

# Active-set steps that have not settled by then are mostly cycling.
_MAX_ROUNDS = 8
# So are steps that change this many times more constraints than an earlier one did.
_DIVERGENCE = 2
# Each refinement gains several digits, unless the active rows contradict each other.
_MAX_REFINEMENTS = 6
# Multipliers of the wrong sign, as a share of the target: rounding; and good enough.
_EXACT, _ACCEPTABLE = 1e-14, 1e-9
# From an infeasible point, PIQP looks this many times as far as the largest violation.
_REACH = 1e4


@dataclasses.dataclass
class Projection:
    """A step, the face that it ends on, and the rows' multipliers."""

    step: Array
    face: ActiveSet
    multipliers: Array
    is_exact: bool = True  # or else feasible only to PIQP's tolerance


class Projector:
    """Keeps the latest face and multipliers, as the start of the next call."""

    def __init__(self, system: LinearSystem):
        self._system = system
        self._face: ActiveSet | None = None
        self._multipliers = np.zeros(len(system.limits))  # for a target of unit length

    def face(self, weights: Array, rows: Array, sides: Array) -> ActiveSet:
        if not (self._face and self._face.matches(weights, rows, sides)):
            self._face = ActiveSet(self._system, weights, rows, sides)
        return self._face

    def weights(self, default: Array) -> Array:
        """Return those of the latest face, whose factorization may then serve again."""
        return self._face.weights if self._face else default

    def _warm_start(self, weights: Array) -> tuple[Array, Array]:
        if self._face:
            return self._face.rows, self._face.sides
        return self._system.is_equation, np.zeros(len(weights), int)

    def estimate(self, gradient: Array, weights: Array) -> Array:
        """Return the multipliers that fit a gradient best, on the latest face."""
        system, face = (
            self._system,
            self._face or self.face(weights, *self._warm_start(weights)),
        )
        multipliers = self._multipliers * (
            face.rows * frobenius(gradient * np.sqrt(face.weights))
        )
        for _ in range(2 * face.has_rows):
            rest = (gradient + system.transposed @ multipliers) * face.free_weights
            multipliers -= face.correction(system.matrix @ rest)[1]
        return multipliers

    def warm(
        self, point: Array, room: Room, target: Array, weights: Array
    ) -> Projection | None:
        """Return the projection, if active-set steps from the latest face find it."""
        length = frobenius(target / np.sqrt(weights))
        guess = *self._warm_start(weights), self._multipliers * length
        found, error = self._settle(point, room, target, weights, *guess)
        return self._kept(found, length) if error <= _ACCEPTABLE else None

    def _kept(self, found: Projection | None, length: float) -> Projection | None:
        if found:
            self._face, self._multipliers = found.face, found.multipliers / (length or 1.0)
        return found

    def __call__(
        self, point: Array, room: Room, target: Array, weights: Array
    ) -> Projection | None:
        """Return the feasible step that is nearest to the target, if it is found."""
        if found := self.warm(point, room, target, weights):
            return found
        system, roots = self._system, np.sqrt(weights)
        violation = (system.excess(room.slack) / (system.magnitudes @ roots)).max(
            initial=0.0
        )
        length, scale = (
            frobenius(target / roots),
            max(np.abs(target / roots).max(), violation),
        )
        # A projection is no further from a feasible point than its target is.
        reach = _REACH if violation > 0 else 2 * length / scale
        answer = interior_point(
            system, room, roots * scale, -target / weights / scale, scale, reach
        )
        if answer is None:
            return None
        guess = answer.rows, answer.sides, answer.multipliers * answer.rows * scale
        if not (found := self._settle(point, room, target, weights, *guess)[0]):
            step = _on_bounds(answer.step.clip(*room[1:]), answer.sides, room)
            found = Projection(
                step, self.face(weights, *guess[:2]), guess[2], is_exact=False
            )
        return self._kept(found, length)

    def _settle(
        self,
        point: Array,
        room: Room,
        target: Array,
        weights: Array,
        rows: Array,
        sides: Array,
        multipliers: Array,
    ) -> tuple[Projection | None, float]:
        """Return the best feasible step of some active-set rounds, and how wrong it is."""
        system, best, least_error = self._system, None, np.inf
        has_room, sizes, fewest = room.least < room.greatest, np.abs(point), np.inf
        for _ in range(_MAX_ROUNDS):
            face = self.face(weights, rows, sides := np.where(has_room, sides, -1))
            step, multipliers, excess, allowed = self._on_face(
                sizes, room, target, face, multipliers * rows
            )
            if not (np.abs(excess * rows) <= allowed).all():
                break
            wish = target - weights * (system.transposed @ multipliers) - step
            is_wrong_side = (wish * sides < 0) & has_room
            is_wrong_row, is_crossed = (
                ~system.is_equation & (multipliers < 0),
                excess > allowed,
            )
            spill = step - (clipped := step.clip(room.least, room.greatest))
            if not (
                is_crossed.any() or (system.magnitudes @ np.abs(spill) > allowed).any()
            ):
                error = 0.0
                if is_wrong_side.any() or is_wrong_row.any():
                    pull = weights * (system.transposed @ (multipliers * is_wrong_row))
                    wrong, whole = (
                        np.abs(wish * is_wrong_side) + np.abs(pull),
                        np.abs(target) + np.abs(step),
                    )
                    error = frobenius(wrong / np.sqrt(weights)) / frobenius(
                        whole / np.sqrt(weights)
                    )
                if error < least_error:
                    best, least_error = Projection(clipped, face, multipliers), error
                if error <= _EXACT:
                    break
            changes = sum(
                map(np.count_nonzero, [is_wrong_row, is_crossed, is_wrong_side, spill])
            )
            if changes > _DIVERGENCE * fewest:
                break
            fewest = min(fewest, changes + 1)
            rows = rows & ~is_wrong_row | is_crossed
            sides = sides * ~is_wrong_side + np.sign(spill).astype(int)
        return best, least_error

    def _on_face(
        self, sizes: Array, room: Room, target: Array, face: ActiveSet, multipliers: Array
    ) -> tuple[Array, Array, Array, Array]:
        """Project on the face's span. Multipliers that are not unique stay as they were.

        Returns the step, the multipliers, each row's excess, and the rounding of that.
        """
        system = self._system
        step = _on_bounds(
            target - face.weights * (system.transposed @ multipliers), face.sides, room
        )
        for refinement in range(_MAX_REFINEMENTS + 1):
            excess = system.matrix @ step - room.slack
            if refinement > 1 or not face.has_rows:
                allowed = (system.rounding(sizes) + system.solver_error(step)) / 4
                if (
                    refinement == _MAX_REFINEMENTS
                    or (np.abs(excess * face.rows) <= allowed).all()
                ):
                    break
            move, change = face.correction(excess)
            step -= move
            multipliers += change
        return step, multipliers, excess, allowed


def _on_bounds(step: Array, sides: Array, room: Room) -> Array:
    return np.where(sides, np.where(sides < 0, room.least, room.greatest), step)
