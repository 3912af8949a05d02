"""What all runs share of a polyhedron: a point inside it, and a box around it."""

import functools

import numpy as np

from ..._hermitian import Array
from ..interface import MEMBERSHIP_TOLERANCE
from .elastic import least_violation
from .equilibration import are_unlike
from .interior_point import interior_points
from .programs import enclosing_radius, minimize_linear
from .quadratic import Program, QuadraticSolver
from .system import DISAGREEMENT, LinearSystem, Room

# Each projection gains many digits, so these reach the set from 1e100 times its size.
_MAX_REPAIRS = 10
# They end early if a step is not this many times shorter than the last.
_LEAST_GAIN = 2
# A point is well inside if no constraint is nearer than such a share of the set's scale.
_CLEARANCES = 1e-2, 1e-4, 1e-6
# A box is loose if it is this many times as wide as the set's scale.
_LOOSE = 1e3


def repaired(
    system: LinearSystem,
    point: Array,
    weights: Array,
    project: QuadraticSolver | None = None,
) -> Array | None:
    """Return the nearest point of the set, if it is found."""
    project, last_length = project or QuadraticSolver(system), np.inf
    for _ in range(_MAX_REPAIRS):
        inside = system.clip(point)
        if system.within(point, 0.0):
            return inside
        if not (
            found := project(Program(inside, system.room(inside), point - inside, weights))
        ):
            break
        point, length = system.moved(inside, found.step), system.size_of(found.step)
        if _LEAST_GAIN * length > last_length:
            break
        last_length = length
    return system.clip(point) if system.within(point, MEMBERSHIP_TOLERANCE) else None


class Polyhedron:
    """A system that is known to have solutions.

    Attributes:
        scale: The size of the part that matters, in the system's units.
        box: Bounds that are proven to hold on the set; they may be infinite.
    """

    def __init__(self, system: LinearSystem, center: Array | None = None):
        self.system, units = system, system.units
        # Columns of very different sizes suggest that the curvatures differ too.
        self.weights = (units / units.max()) ** (2 if are_unlike(units) else 0)
        project = QuadraticSolver(system)
        point = self._feasible_point(project) if center is None else center
        if point is None:  # limits that were meant to be zero may contradict each other
            self.system = system.without_noise_in_limits(self._violation_at_origin())
            point = self._feasible_point(project := QuadraticSolver(self.system))
        if point is None or (center is None and not self.system.within(point, 0.0)):
            point = self._reconcile_rows(point)
            project = QuadraticSolver(self.system)
        self._implied_box = self.system.implied_box()
        self.scale = self._scale_at(point)
        self.center = self._well_inside(point, project) if center is None else center
        is_enclosed = self._width(self._implied_box) < np.inf
        self.box = self._implied_box if is_enclosed else self._tight_box
        self.is_bounded = self._width(self.box) < np.inf

    def _width(self, box: tuple[Array, Array]) -> float:
        return self.system.size_of(box[1] - box[0])

    @property
    def _origin(self) -> Array:
        return self.system.clip(np.zeros(len(self.system.units)))

    def _violation_at_origin(self) -> float:
        return self.system.excess(self.system.room(self._origin).slack).max(initial=0)

    def _feasible_point(self, project: QuadraticSolver) -> Array | None:
        system, origin = self.system, self._origin
        if system.is_contradictory:
            return None
        if (point := repaired(system, origin, self.weights, project)) is not None:
            return point
        room, scale = system.room(origin), self._violation_at_origin()
        if not (found := minimize_linear(system, 0 * origin, room, scale)):
            return None
        return repaired(system, system.moved(origin, found[0]), self.weights)

    def _reconcile_rows(self, guess: Array | None) -> Array:
        """Move limits that disagree by rounding, and return a point that meets them."""
        share = self.system.contradiction
        if not self.system.is_contradictory:
            start = self._origin if guess is None else guess
            point, share = least_violation(self.system, start)
            if share <= DISAGREEMENT:
                self.system = self.system.through(point)
                return point
        raise ValueError(
            "The Polytope is empty: no point meets A_ub, A_eq and bounds together. The "
            f"best that was found misses a row by {share:.1e} of its terms, and only "
            f"{DISAGREEMENT:.0e} is taken for rounding. Check their signs, or relax one."
        )

    def _scale_at(self, point: Array) -> float:
        """Return the `scale`, which neither a loose bound nor a tiny one may set."""
        system = self.system
        slack, size = system.room(point).slack, system.size_of(point)
        distances = slack[(slack > 0) & (system.limits != 0)]
        nearest = distances.min() if len(distances) else float(not system.limits.any())
        width = self._width(self._implied_box)
        return min(max(size, nearest), width) or size or 1.0

    def _well_inside(self, point: Array, project: QuadraticSolver) -> Array:
        """Keep a little clear of the inequalities; if that takes a long way, center."""
        system, room = self.system, self.system.room(point)
        # Centering takes PIQP, so where that is slow, less clearance is tried first.
        for share in _CLEARANCES if system.fills_in else _CLEARANCES[:1]:
            clearance = share * self.scale
            margins = np.minimum(
                clearance * system.units, (system.upper - system.lower) / 4
            )
            slack = room.slack - clearance * ~system.is_equation
            inner = Room(slack, room.least + margins, room.greatest - margins)
            found = project.warm(Program(point, inner, 0 * point, self.weights))
            if found and system.size_of(step := found.step) <= self.scale:
                break
        else:
            answers = interior_points(
                system, room, system.units * self.scale, 0 * point, None, 1.0
            )
            step = next((answer.step for answer in answers), 0 * point)
        center = repaired(system, point + step, self.weights)
        return point if center is None else center

    def member_near(self, point: Array) -> Array | None:
        """Return a point of the set in place of one that is all but in it.

        Entries that should be zero come out as noise. A row of only such entries is tested
        relative to that noise, and projections may never meet it. A tiny step towards the
        centre does.
        """
        system = self.system
        if (found := repaired(system, point, self.weights)) is not None:
            return found
        point = system.clip(point)
        slack, clearance = system.room(point).slack, system.room(self.center).slack
        shares = -2 * slack / clearance  # twice what is needed, against rounding
        share = shares.max(where=clearance > 0, initial=0)
        end = system.clip(point + min(share, MEMBERSHIP_TOLERANCE) * (self.center - point))
        return end if system.within(end, MEMBERSHIP_TOLERANCE) else None

    def box_at(self, point: Array) -> tuple[Array, Array]:
        """Return `box`, or a tighter one if that is loose beside a point."""
        is_loose = self._width(self.box) > _LOOSE * self.system.size_of(point)
        return self._tight_box if is_loose else self.box

    @functools.cached_property
    def _tight_box(self) -> tuple[Array, Array]:
        """Proven bounds that are near the set. They may take a linear program."""
        system, (lower, upper), radius = self.system, self._implied_box, np.inf
        if self._width(self._implied_box) > _LOOSE * self.scale:
            radius = enclosing_radius(system, self.center, self.scale, _LOOSE * self.scale)
        if radius == self._width(self._implied_box) == np.inf:
            radius = enclosing_radius(system, self.center, self.scale, np.inf)
        reach = radius * system.units
        low, high = self.center - reach, self.center + reach
        return np.maximum(lower, low), np.minimum(upper, high)
