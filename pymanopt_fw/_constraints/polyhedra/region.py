"""A polyhedron in one run: its oracle, its gap, and steps along its faces."""

import dataclasses

import numpy as np

from ..._errors import Abort, LinearProgramError
from ..._geometry import ArrayGeometry, ArraySegment
from ..._geometry.types import straight_segment
from ..._hermitian import EPSILON, Array
from ..protocols import (
    Equations,
    FarPoints,
    LocalGaps,
    Polyhedral,
    Projection,
    ProofMargin,
    QuadraticPrograms,
    RoughGap,
    SlackPart,
)
from ..whole import descent
from .active_set import ActiveSet
from .hessian import Hessian
from .polyhedron import Polyhedron, repaired
from .programs import fall_over_box, minimize_linear, proven_gap, reduced_costs
from .quadratic import Program, QuadraticSolver, minimize_by_piqp
from .system import LinearSystem, Room

# A bound on the gap is kept, with no linear program, if it is below this share of what
# the gradient is worth over the point's own entries.
_NEGLIGIBLE_GAP = 1e-9
# Nor is it refined once it is within this share of what a feasible point attains.
_TIGHT_GAP = 1e-6
# One program finds the multipliers, and up to two more what its tolerance left of them.
_MAX_PROGRAMS = 3
# A constraint stays active in those if its multiplier is this many times what is left.
# So does a bound whose slope is this many times those of the free entries.
_FIRM = 1e4
# A set this many times as wide as the point is large is loose: a step that aimed at its
# far side would have to be so short that the other entries stood still.
_LOOSE = 1e3


def _shares(
    system: LinearSystem, room: Room, step: Array, direction: Array
) -> tuple[Array, Array]:
    """Return how far from a step, along a direction, each row and each bound is met."""
    rates, left = system.matrix @ direction, room.slack - system.matrix @ step
    bounds = np.where(direction < 0, room.least, room.greatest)
    return (
        np.where(rates > system.solver_error(direction), left / rates, np.inf),
        np.where(direction, (bounds - step) / direction, np.inf),
    )


@dataclasses.dataclass
class _FeasibleStep:
    system: LinearSystem
    room: Room
    face: ActiveSet
    step: Array
    normal: Array

    def along(self, vector: Array) -> Array:
        return self.face.along(vector)

    def overlaps(self, vectors: Array) -> Array:
        return self.face.overlaps(vectors)

    def advance(self, direction: Array) -> bool:
        face, direction = self.face, self.face.along(direction)
        bounds = np.where(direction < 0, self.room.least, self.room.greatest)
        rows, entries = _shares(self.system, self.room, self.step, direction)
        rows[face.rows] = np.inf
        share = min(rows.min(initial=1.0), entries.min())
        self.step = np.where(
            entries <= share, bounds, self.step + max(share, 0) * direction
        )
        if share < 1:
            sides = np.where(entries <= share, np.sign(direction).astype(int), face.sides)
            self.face = ActiveSet(
                self.system, face.weights, face.rows | (rows <= share), sides
            )
        return share == 1


class PolyhedronRegion(
    Projection[Array, Array],
    Polyhedral[Array, Array],
    Equations[Array, Array],
    SlackPart[Array, Array],
    RoughGap[Array, Array],
    FarPoints[Array, Array],
    LocalGaps[Array, Array],
    ProofMargin[Array, Array],
):
    """`equations` is the face that `along_equations` keeps; by default the set's own."""

    def __init__(
        self,
        geometry: ArrayGeometry,
        polyhedron: Polyhedron,
        equations: ActiveSet | None = None,
    ):
        super().__init__(geometry)
        self._polyhedron, self._system = polyhedron, polyhedron.system
        self.is_polytope = self.is_bounded = polyhedron.is_bounded
        self.scaling = polyhedron.weights
        self.bounds = self._system.lower, self._system.upper
        self.takes_any_hessian = not self._system.fills_in
        self._plain_weights = np.ones(len(self.scaling))
        self._solver, self._is_projecting = QuadraticSolver(self._system), False
        self._equations = equations
        self._latest: tuple[Array, Room] | None = None
        self._solved: tuple[Array, Array, Array] | None = None  # gradient, vertex, duals

    def start(self, rng: np.random.Generator | None = None) -> Array:
        return self._polyhedron.center.reshape(self.geometry.shape or ())

    def within(self, point: Array, tolerance: float) -> bool:
        return self._system.within(point.ravel(), tolerance)

    def nearby(self, point: Array) -> Array:
        for weights in self._plain_weights, self.scaling:
            if (found := repaired(self._system, point.ravel(), weights)) is not None:
                return found.reshape(point.shape)
        return self.start()

    def _room(self, point: Array) -> Room:
        """Return the room at a point, which an iteration asks for several times."""
        if not (self._latest and np.array_equal(self._latest[0], point)):
            self._latest = point, self._system.room(point)
        return self._latest[1]

    # The oracle

    def reach(self, point: Array) -> Array:
        """Return the step in each entry that changes the point by about itself."""
        return self._system.units * (self._system.size_of(point) or self._polyhedron.scale)

    def _best_point(
        self, gradient: Array, origin: Array, room: Room, scale: float
    ) -> tuple[Array, Array]:
        system = self._system
        for solve in minimize_linear, minimize_by_piqp:
            if found := solve(system, gradient, room, scale):
                vertex = self._polyhedron.member_near(system.moved(origin, found[0]))
                if vertex is not None:
                    return vertex, found[1]
        raise LinearProgramError

    def _capped(self, point: Array, gradient: Array) -> Array:
        """Return the gradient, with a cap on the slopes that press entries against bounds.

        A solver's tolerance is relative to the largest slope, so a prohibitive price would
        hide all the others. A lower one has the same effect, unless its entry then moves.
        """
        system, sizes = self._system, np.abs(gradient) * self._system.units
        is_held = point == np.where(gradient > 0, system.lower, system.upper)
        cap = _FIRM * sizes.max(where=~is_held, initial=0)
        if not 0 < cap < sizes.max():
            return gradient
        return gradient.clip(-cap / system.units, cap / system.units)

    def _best_nearby(self, point: Array, gradient: Array) -> Array:
        system, reach = self._system, self.reach(point.ravel())
        slack, least, greatest = system.room(point.ravel())
        room = Room(slack, np.maximum(least, -reach), np.minimum(greatest, reach))
        x, slopes, scale = point.ravel(), gradient.ravel(), system.size_of(reach)
        capped = self._capped(x, slopes)
        end = self._best_point(capped, x, room, scale)[0]
        if (end != x)[capped != slopes].any():
            end = self._best_point(slopes, x, room, scale)[0]
        return end.reshape(point.shape)

    def _vertex(self, gradient: Array) -> tuple[Array, Array]:
        """Return the best vertex and its multipliers.

        The origin is fixed, so that a vertex always comes out with the same digits.
        """
        if not (self._solved and self._solved[0] is gradient):
            system, scale = self._system, self._polyhedron.scale
            origin = system.clip(np.zeros(gradient.size))
            scale = max(scale, system.size_of(self._polyhedron.center - origin))
            found = self._best_point(gradient.ravel(), origin, system.room(origin), scale)
            self._solved = gradient, *found
        return self._solved[1:]

    def linear_oracle(self, point: Array, gradient: Array) -> Array:
        if not gradient.any():
            return point.copy()
        if not self.is_bounded:
            return self._best_nearby(point, gradient)
        return self._vertex(gradient)[0].reshape(point.shape)

    def segment(self, point: Array, gradient: Array, radius: float | None) -> ArraySegment:
        if not self.is_bounded:
            along = self.along_equations(gradient)
            if curve := self.projected(point, descent(self.geometry, point, along, radius)):
                return curve
        target = self.oracle_point(point, gradient)
        is_far = np.abs(target - point).ravel() > _LOOSE * self.reach(point.ravel())
        if radius is not None and is_far.any():
            target = self._best_nearby(point, gradient)
        return straight_segment(point, target)

    def far_point(self, point: Array, direction: Array) -> Array | None:
        """Project a corner of the box, in a fraction of a linear program's time."""
        if not self.is_bounded:
            return None
        corner = np.where(direction.ravel() > 0, *self._polyhedron.box_at(point.ravel()))
        is_loose = self._system.size_of(corner) > _LOOSE * self._system.size_of(
            self.reach(point.ravel())
        )
        found = None if is_loose else repaired(self._system, corner, self.scaling)
        return None if found is None else found.reshape(point.shape)

    # The gap

    def expect_projections(self) -> None:
        self._is_projecting = True

    def rough_gap(self, point: Array, gradient: Array) -> float | None:
        """The bound of `proven_gap`, without its margins and within reach of the point."""
        if self.is_bounded and not self._is_projecting:
            return None
        point, gradient, system = point.ravel(), gradient.ravel(), self._system
        (lower, upper), reach = self._polyhedron.box, self.reach(point)
        reach = reach * _LOOSE if self.is_bounded else reach
        multipliers = self._solver.estimate(gradient, self.scaling)
        multipliers[~system.is_equation & (multipliers < 0)] = 0
        box = np.maximum(lower - point, -reach), np.minimum(upper - point, reach)
        fall = fall_over_box(gradient + system.transposed @ multipliers, 0.0, *box)
        return fall + float(multipliers @ self._room(point).slack)

    def local_gaps(self, point: Array, gradient: Array) -> list[float]:
        if not gradient.any():
            return [0.0]
        step = self._best_nearby(point, gradient) - point
        return [float(-np.vdot(gradient, step))]

    def gap_rounding(self, point: Array, gradient: Array) -> float:
        slopes = self._capped(point.ravel(), gradient.ravel())
        return float(np.abs(slopes) @ self.reach(point.ravel())) * 4 * EPSILON

    def gap(self, point: Array, gradient: Array) -> float:
        try:
            return self._tight_gap(point, gradient)
        except Abort:  # a solver gave up, or ran out of time; any multipliers give a bound
            x, g, box = point.ravel(), gradient.ravel(), self._polyhedron.box
            return proven_gap(self._system, x, g, self._solver.latest_multipliers(g), box)

    def _tight_gap(self, point: Array, gradient: Array) -> float:
        system, box = self._system, self._polyhedron.box_at(point.ravel())
        x, g, attained = point.ravel(), gradient.ravel(), 0.0
        if self._is_projecting or not self.is_bounded or not g.any():
            multipliers = self._solver.estimate(g, self.scaling)
        else:
            vertex, multipliers = self._vertex(gradient)
            attained = g @ (x - vertex)
        least = proven_gap(system, x, g, multipliers, box)
        if not self.is_bounded and self._is_projecting:
            return least
        negligible = _NEGLIGIBLE_GAP * np.abs(g * x).sum()
        for _ in range(_MAX_PROGRAMS):
            if least <= max(attained * (1 + _TIGHT_GAP), negligible):
                break
            if not (found := self._refined(x, g, multipliers)):
                break
            attained, multipliers = found
            least = min(least, proven_gap(system, x, g, multipliers, box))
        return least

    def _refined(
        self, point: Array, gradient: Array, multipliers: Array
    ) -> tuple[float, Array] | None:
        """Return a fall that is attained, and better multipliers.

        This is iterative refinement of a linear program (Gleixner, Steffy and Wolter): the
        constraints with firm multipliers become equations, so their part of the gradient
        can be left out, and the solver's tolerance applies to what remains.
        """
        system, room = self._system, self._system.room(point)
        rates = reduced_costs(system, point, gradient, multipliers)[0] * system.units
        is_held = np.where(rates > 0, room.least, room.greatest) == 0
        firm = _FIRM * float(np.abs(rates * ~is_held).max())
        is_firm = system.is_equation | (multipliers > firm) & (room.slack == 0)
        multipliers = (multipliers * is_firm).astype(np.longdouble)
        rates = reduced_costs(system, point, gradient, multipliers)[0].astype(float)
        is_held &= np.abs(rates * system.units) > firm
        room = Room(room.slack, *(np.where(is_held, 0, limit) for limit in room[1:]))
        found = minimize_linear(
            system, rates * ~is_held, room, self._polyhedron.scale, is_firm
        )
        return found and (-rates @ found[0], multipliers + found[1])

    # Steps

    def faces(self) -> QuadraticPrograms | None:
        return self

    def along_equations(self, coordinates: Array) -> Array:
        if self._equations is None:
            system = self._system
            sides = -1 * (system.lower == system.upper)
            self._equations = ActiveSet(
                system, self._plain_weights, system.is_equation, sides
            )
        return self._equations.along(coordinates.ravel()).reshape(coordinates.shape)

    def slack_part(self, point: Array, gradient: Array) -> "PolyhedronRegion":
        """Return the set, with the constraints that bind turned into equations."""
        system, x = self._system, point.ravel()
        room = system.room(x)
        weights = self._solver.weights(self.scaling)
        step = -weights * gradient.ravel()
        step *= system.size_of(self.reach(x)) / (system.size_of(step) or 1.0) / _LOOSE
        found = self._solver(Program(x, room, step, weights))
        if found is None:
            return self
        rows = found.face.rows & (system.is_equation | (room.slack == 0))
        sides = found.face.sides * (found.step == 0)
        face = ActiveSet(system, self._plain_weights, rows, sides)
        return PolyhedronRegion(self.geometry, self._polyhedron, face)

    def _line(self, point: Array, step: Array) -> ArraySegment | None:
        """Return the segment along a step that is feasible, or all but."""
        end = self._polyhedron.member_near(self._system.moved(point.ravel(), step))
        return None if end is None else straight_segment(point, end.reshape(point.shape))

    def unobstructed(self, point: Array, vector: Array) -> ArraySegment | None:
        system, x, step = self._system, point.ravel(), vector.ravel()
        end, sizes = system.moved(x, step), np.abs(x) + np.abs(step)
        if (np.abs(x + step - end) > 4 * EPSILON * sizes).any():  # a bound has clipped it
            return None
        excess = system.excess(system.limits - system.matrix @ end)
        if (excess <= system.rounding(end)).all():
            return straight_segment(point, end.reshape(point.shape))
        is_near = excess <= system.rounding(x) + system.solver_error(step)
        return self._line(point, step) if is_near.all() else None

    def projected(self, point: Array, vector: Array) -> ArraySegment | None:
        x = point.ravel()
        found = self._solver(Program(x, self._room(x), vector.ravel(), self._plain_weights))
        return self._line(point, found.step) if found else None

    def gradient_step(
        self, point: Array, gradient: Array, scaling: Array, length: float = 1.0
    ) -> _FeasibleStep | None:
        system, x = self._system, point.ravel()
        room = self._room(x)
        # In a scaling of its own, the caller can fall back on ours for an exact answer.
        program = Program(x, room, -length * scaling * gradient, scaling)
        if not (found := self._solver(program, only_exact=scaling is not self.scaling)):
            return None
        normal = system.transposed @ (found.multipliers * (room.slack == 0))
        return _FeasibleStep(system, room, found.face, found.step, normal / -length)

    def quadratic_step(
        self, point: Array, gradient: Array, hessian: Hessian, radius: float
    ) -> _FeasibleStep | None:
        capped = self._capped(point, gradient)
        found = self._quadratic_step(point, capped, hessian, radius)
        if found and found.step[capped != gradient].any():
            return self._quadratic_step(point, gradient, hessian, radius)
        return found

    def _quadratic_step(
        self, point: Array, gradient: Array, hessian: Hessian, radius: float
    ) -> _FeasibleStep | None:
        system, room, reach = self._system, self._room(point), self.reach(point)
        # With this curvature, the steepest entry would step by its reach.
        typical = np.abs(gradient * reach).max() / reach / reach
        found, is_curved = None, hessian.diagonal > typical / radius
        if is_curved.all() and not len(hessian.coupled):  # then it is a projection
            weights = 1 / hessian.diagonal
            found = self._solver(
                Program(point, room, -weights * gradient, weights), only_exact=True
            )
        if not found and self.takes_any_hessian:
            weights, far = 1 / np.maximum(hessian.diagonal, typical), radius * reach
            near = Room(
                room.slack, np.maximum(room.least, -far), np.minimum(room.greatest, far)
            )
            found = self._solver(
                Program(point, near, -weights * gradient, weights, hessian, reach)
            )
        if not found:
            return None
        normal = system.transposed @ (found.multipliers * (room.slack == 0))
        return _FeasibleStep(system, room, found.face, found.step, -normal)

    def longest_multiple(self, point: Array, step: Array) -> float:
        room = self._room(point.ravel())
        rows, entries = _shares(self._system, room, 0 * step, step)
        return max(min(rows.min(initial=np.inf, where=room.slack > 0), entries.min()), 1.0)
