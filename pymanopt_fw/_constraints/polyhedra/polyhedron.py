"""What all runs share of a polyhedron: a point inside it, and a box around it."""

import functools

import numpy as np

from ..._hermitian import Array
from ..interface import MEMBERSHIP_TOLERANCE
from .equilibration import are_unlike
from .interior_point import interior_point
from .programs import enclosing_radius, minimize_linear
from .projection import Projector
from .system import LinearSystem, Room

# Each projection gains many digits, so these reach the set from 1e100 times its size.
_MAX_REPAIRS = 10
# A point is well inside if no constraint is nearer than this share of the set's scale.
_CLEARANCE = 0.01
# A box is loose if it is this many times as wide as the set's scale.
_LOOSE = 1e3


def repaired(
    system: LinearSystem, point: Array, weights: Array, project: Projector | None = None
) -> Array | None:
    """Return the nearest point of the set, if it is found."""
    project = project or Projector(system)
    for _ in range(_MAX_REPAIRS):
        inside = system.clip(point)
        if system.within(point, 0.0):
            return inside
        if not (found := project(inside, system.room(inside), point - inside, weights)):
            break
        point = system.moved(inside, found.step)
    return system.clip(point) if system.within(point, MEMBERSHIP_TOLERANCE) else None


class Polyhedron:
    """Attributes: `scale` is the size of the part that matters, in the system's units."""

    def __init__(self, system: LinearSystem, center: Array | None = None):
        self.system, units = system, system.units
        # Unlike columns suggest unlike curvature too; like ones leave the plain metric.
        self.weights = (units / units.max()) ** (2 if are_unlike(units) else 0)
        project = Projector(system)
        point = self._feasible_point(project) if center is None else center
        if point is None:  # limits that were meant to be zero may contradict each other
            self.system = system.without_noise_in_limits(self._violation_at_origin())
            point = self._feasible_point(project := Projector(self.system))
        if point is None:
            raise ValueError(
                "The Polytope is empty: no point meets A_ub, A_eq and bounds together. "
                "Check their signs, or relax one."
            )
        self.implied_box = self.system.implied_box()
        self.scale = self._scale_at(point)
        self.center = self._well_inside(point, project) if center is None else center
        self.is_bounded = (
            self._width(self.implied_box) < np.inf or self._width(self.box) < np.inf
        )

    def _width(self, box: tuple[Array, Array]) -> float:
        return self.system.size_of(box[1] - box[0])

    @property
    def _origin(self) -> Array:
        return self.system.clip(np.zeros(len(self.system.units)))

    def _violation_at_origin(self) -> float:
        return self.system.excess(self.system.room(self._origin).slack).max(initial=0)

    def _feasible_point(self, project: Projector) -> Array | None:
        system, origin = self.system, self._origin
        if system.is_contradictory:
            return None
        if (point := repaired(system, origin, self.weights, project)) is not None:
            return point
        room, scale = system.room(origin), self._violation_at_origin()
        if not (found := minimize_linear(system, 0 * origin, room, scale)):
            return None
        return repaired(system, system.moved(origin, found[0]), self.weights)

    def _scale_at(self, point: Array) -> float:
        """Neither a loose bound nor a tiny one may set it."""
        system = self.system
        slack, size = system.room(point).slack, system.size_of(point)
        distances = slack[(slack > 0) & (system.limits != 0)]
        nearest = distances.min() if len(distances) else float(not system.limits.any())
        width = self._width(self.implied_box)
        return min(max(size, nearest), width) or size or 1.0

    def _well_inside(self, point: Array, project: Projector) -> Array:
        """Keep a little clear of the inequalities; if that takes a long way, center."""
        system, clearance = self.system, _CLEARANCE * self.scale
        room = system.room(point)
        margins = np.minimum(clearance * system.units, (system.upper - system.lower) / 4)
        inner = Room(
            room.slack - clearance * ~system.is_equation,
            room.least + margins,
            room.greatest - margins,
        )
        found = project.warm(point, inner, 0 * point, self.weights)
        step = found.step if found and system.size_of(found.step) <= self.scale else None
        if step is None:
            answer = interior_point(
                system, room, system.units * self.scale, 0 * point, 0.0, 1.0
            )
            step = answer.step if answer else 0 * point
        center = repaired(system, point + step, self.weights)
        return point if center is None else center

    @functools.cached_property
    def box(self) -> tuple[Array, Array]:
        """Return bounds that are proven to hold on the set; they may be infinite."""
        system, (lower, upper), radius = self.system, self.implied_box, np.inf
        if self._width(self.implied_box) > _LOOSE * self.scale:
            radius = enclosing_radius(system, self.center, self.scale, _LOOSE * self.scale)
        if radius == self._width(self.implied_box) == np.inf:
            radius = enclosing_radius(system, self.center, self.scale, np.inf)
        reach = radius * system.units
        low, high = self.center - reach, self.center + reach
        return np.maximum(lower, low), np.minimum(upper, high)
