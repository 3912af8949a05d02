"""The directions in which the set leaves an iterate free to move, in coordinates."""

from typing import NamedTuple, cast

import numpy as np

from ..._constraints.interface import Chart, Region
from ..._geometry import Segment, Tangent
from ..._hermitian import Array
from ..._problems.interface import Evaluation, Operator
from ..iterate import Iterate
from ..line_search import try_point
from .box_model import unheld_entries
from .space import Space, space_of


class Move(NamedTuple):
    """A feasible curve, its initial velocity in coordinates, and ⟨gradient, velocity⟩."""

    curve: Segment
    vector: Tangent
    slope: float


class Trial(NamedTuple):
    """The end of a move, with its gradient and slope in the coordinates of the start."""

    move: Move
    evaluation: Evaluation
    gradient: Tangent
    slope: float


class Face:
    """Follows a run: `enter` moves it to each iterate.

    Attributes:
        gradient: Without its part across the set's equations, unless `is_raw`.
        room: The least and greatest step in each entry, if the entries have bounds.
        free: Which entries no bound holds; None if they have no bounds.
    """

    def __init__(self, iterate: Iterate, region: Region, is_raw: bool = False):
        self.region, point = region, iterate.point
        self.chart = (region.charts() or [Chart(region)])[0]  # the manifold's own metric
        example = self.chart.gradient(point, iterate.gradient)
        self.space: Space = space_of(self.chart, point, example)
        self.is_carried = self.chart.coordinate_transport(point, point) is not None
        self._equations = (lambda vector: vector) if is_raw else region.along_equations
        self._latest: tuple[Evaluation, Tangent] | None = None
        self.enter(iterate)

    def enter(self, iterate: Iterate) -> Operator | None:
        """Return what carries vectors from the previous iterate, if they change."""
        self.iterate, space = iterate, self.space
        carry = space.move_to(iterate.point) if space.point is not iterate.point else None
        if self._latest and self._latest[0] is iterate.evaluation and not self.is_carried:
            self.gradient = self._latest[1]
        else:
            self.gradient = self.coordinates(iterate.gradient)
        self.room: tuple[Array, Array] | None = None
        self.free: Array | None = None
        self._normal: Tangent | None = None
        if room := self.region.room(iterate.point):
            least, greatest = (cast(Array, space.pack(limit)) for limit in room)
            self.room = least, greatest
            self.free = unheld_entries(cast(Array, self.gradient), self.room)
        return carry

    def coordinates(self, vector: Tangent) -> Tangent:
        coordinates = self.chart.gradient(self.iterate.point, vector)
        return self.space.pack(self._equations(coordinates))

    def _tangent(self, vector: Tangent) -> Tangent:
        iterate = self.iterate
        coordinates = self._equations(self.space.unpack(vector))
        return iterate.geometry.vector(iterate.point, coordinates)

    def discount(self, normal: Tangent) -> None:
        """Leave out of slopes a vector that the coming moves cross only by rounding."""
        self._normal = normal

    def _slope(self, gradient: Tangent, vector: Tangent) -> float:
        rest = gradient if self._normal is None else gradient - self._normal
        return self.space.inner(rest, vector)

    def unheld(self, vector: Tangent) -> Tangent:
        """Return the vector with zeros where a bound holds."""
        return vector if self.free is None else cast(Array, vector) * self.free

    def in_coordinates(self, operator: Operator) -> Operator:
        return lambda vector: self.coordinates(operator(self._tangent(vector)))

    def move(self, step: Tangent, project: bool = False) -> Move | None:
        """Return the move by a step, clipped to the bounds, unless the set obstructs it.

        With `project`, a set that obstructs it bends it instead, if it can.
        """
        iterate, space, point = self.iterate, self.space, self.iterate.point
        if self.room:
            step = cast(Array, step).clip(*self.room)
        tangent = self._tangent(step)
        if (share := iterate.geometry.reachable(point, tangent)) < 1:
            tangent = tangent * share
        elif self.room:  # aim beyond a bound, or rounding might stop short of it
            is_at_bound = (step == self.room[0]) | (step == self.room[1])
            tangent = self._tangent(step + step * is_at_bound)
        follow = self.region.projected if project else self.region.unobstructed
        try:
            curve = follow(point, tangent)
        except np.linalg.LinAlgError:
            return None
        if curve is None:
            return None
        vector = space.pack(iterate.geometry.coordinates(point, curve.tangent))
        return Move(curve, vector, self._slope(self.gradient, vector))

    def evaluate(self, move: Move) -> Trial:
        """Evaluate the cost at the end of a move, or raise `UndefinedError`."""
        iterate, chart, space = self.iterate, self.chart, self.space
        found = try_point(iterate, move.curve, 1.0)
        gradient = chart.gradient(found.point, found.gradient)
        if self.is_carried and (
            carry := chart.coordinate_transport(found.point, iterate.point)
        ):
            gradient = carry(gradient)
        gradient = space.pack(self._equations(gradient))
        self._latest = found, gradient
        return Trial(move, found, gradient, self._slope(gradient, move.vector))
