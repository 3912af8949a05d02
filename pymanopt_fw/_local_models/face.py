"""Steps as with no set, within its equations and the bounds on its entries."""

from typing import NamedTuple

import numpy as np

from .._constraints import queries
from .._constraints.interface import Region
from .._constraints.protocols import BoundedEntries, Chart, Equations, Faces
from .._constraints.proximal import beyond_bounds
from .._geometry import Segment, Tangent
from .._hermitian import Array
from .._problems.interface import Evaluation, Operator
from .._solver.iterate import Iterate, Step
from .._solver.line_search import Move, wolfe_search
from .face_model import EntryBounds
from .space import LinearMap, TangentSpace


class Arc(NamedTuple):
    curve: Segment
    velocity: Array


class Trial(NamedTuple):
    """A step and the gradient at its end, in the coordinates of its start."""

    evaluation: Evaluation
    step: Array
    gradient: Array


class Face(TangentSpace):
    """The directions in which the set leaves an iterate free to move.

    Attributes:
        polyhedron: The set's faces, if the steps are to go by them.
        gradient: Without its part across the set's equations. On a polyhedron that part
            stays, since it shows each entry's scale.
        bounds: On the step in each entry, if there are any.
        free: Which entries no bound holds.
        is_obstructed: Whether the set was in the way of the latest search's step.
        trial: The latest step that was evaluated.
    """

    def __init__(self, iterate: Iterate, region: Region, polyhedron: Faces | None = None):
        # The first chart is that of the manifold's own metric.
        super().__init__((queries.charts(region) or [Chart(region)])[0], iterate)
        self.region, self.polyhedron = region, polyhedron
        self._bounded = region if isinstance(region, BoundedEntries) else None
        self._equations = region if isinstance(region, Equations) else None
        self.scaling = polyhedron.scaling if polyhedron else np.ones(self.size)
        self.is_obstructed = False
        self.trial: Trial | None = None
        self.enter(iterate)

    def enter(self, iterate: Iterate) -> LinearMap | None:
        transport, trial = super().enter(iterate), self.trial
        if trial and trial.evaluation is iterate.evaluation and not self.needs_transport:
            self.gradient = trial.gradient
        else:
            self.gradient = self.coordinates(iterate.gradient)
        self.bounds: EntryBounds | None = None
        self.free: Array | None = None
        if limits := self._bounded and self._bounded.step_bounds(iterate.point):
            least, greatest = map(self.pack, limits)
            self.bounds = EntryBounds(least, greatest, self.scaling)
            self.free = np.where(self.gradient > 0, least < 0, greatest > 0)
        return transport

    @property
    def origin(self) -> Array:
        """The iterate, for the methods of `polyhedron` or `bounds`."""
        return np.ravel(np.asarray(self.iterate.point)) if self.polyhedron else np.zeros(1)

    def _admissible(self, coordinates: Tangent) -> Tangent:
        if self.polyhedron or not self._equations:
            return coordinates
        return self._equations.along_equations(coordinates)

    def tangent(self, vector: Array) -> Tangent:
        coordinates = self._admissible(self.unpack(vector))
        return self.iterate.geometry.vector(self.iterate.point, coordinates)

    def unheld(self, vector: Array) -> Array:
        """Return the vector without what the equations and the active bounds forbid."""
        if self.polyhedron and self._equations:
            return self.pack(self._equations.along_equations(self.unpack(vector)))
        return vector if self.free is None else vector * self.free

    def in_coordinates(self, operator: Operator) -> LinearMap:
        def apply(vector: Array) -> Array:
            image = operator(self.tangent(self.unheld(vector)))
            return self.unheld(self.coordinates(image))

        return apply

    def fits(self, step: Array) -> bool:
        """Return whether a step keeps the linear inequalities."""
        if self.polyhedron:
            return bool(self.region.unobstructed(self.iterate.point, self.tangent(step)))
        bounds = self.bounds
        return not bounds or bool((step.clip(bounds.least, bounds.greatest) == step).all())

    def curve(self, step: Array, may_project: bool = True) -> Arc | None:
        """Return the curve along a step. Bounds bend it; other constraints block it."""
        geometry, point, bounds = self.iterate.geometry, self.iterate.point, self.bounds
        step = step.clip(bounds.least, bounds.greatest) if bounds else step
        tangent = self.tangent(step)
        if geometry.reach < np.inf and (share := geometry.reachable(point, tangent)) < 1:
            tangent = tangent * share
        elif bounds:
            tangent = self.tangent(beyond_bounds(step, bounds.least, bounds.greatest))
        try:
            curve = self.region.unobstructed(point, tangent)
            if curve is None and self.polyhedron and may_project:  # against rounding
                curve = queries.projected(self.region, point, tangent)
            if curve:
                return Arc(curve, self.pack(geometry.coordinates(point, curve.tangent)))
        except np.linalg.LinAlgError:
            pass
        return None

    def search(self, step: Array, normal: Array | None = None) -> Step | None:
        """Search along a step for Wolfe's conditions, which give a pair its curvature.

        Slopes leave out `normal`, which the step crosses only by rounding.
        """
        iterate = self.iterate
        rest = self.gradient if normal is None else self.gradient - normal
        # A product's chart limits its flat factors. `curve` applies any other limit.
        if self.chart.units and iterate.geometry.reach == np.inf:
            step = step * self.chart.reachable(iterate.point, self.unpack(step))
        first = self.curve(step)
        self.is_obstructed = first is None
        if first is None:
            return None

        def path(length: float) -> Move | None:
            arc = first if length == 1 else self.curve(first.velocity * length, length < 1)
            if not (arc and (slope := self.inner(rest, arc.velocity)) < 0):
                return None

            def slopes(end: Evaluation) -> tuple[float, float]:
                self.trial = Trial(end, arc.velocity, gradient := self.gradient_at(end))
                there = gradient if normal is None else gradient - normal
                return slope, self.inner(there, arc.velocity)

            return Move(arc.curve, 1.0, slope, slopes)

        found = wolfe_search(iterate, path, is_first=not self.trial)
        if found and found.length < 1:
            return found.step._replace(fraction=float(found.length))
        return found and found.step
