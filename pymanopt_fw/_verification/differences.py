"""Products with the Hessian of the cost, as differences of gradients at feasible points.

Vectors are flat arrays of coordinates, each divided by its unit. A vector of length one
changes the point by about itself, so curvatures have the units of the cost.
"""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from .._constraints import queries
from .._constraints.protocols import Chart
from .._geometry import Geometry, Point, Segment, Tangent
from .._geometry.packing import Packing
from .._geometry.product import ProductGeometry, tangent_parts
from .._geometry.types import largest_entry
from .._hermitian import Array, frobenius
from .._local_models.space import TangentSpace
from .._problems.interface import Evaluation
from .._solver.iterate import Iterate
from .._solver.objective import ROUNDINGS
from .lanczos import Pair
from .nearby import evaluated, feasible_step

# A point that has shrunk to nothing is probed at this share of its start's size, or of 1 if
# that is less. At its own size, the cost would seem flat in every direction.
_LEAST_SIZE = 0.01
# Entries get their own units if those differ by more than this factor. Lanczos' method
# copes with less, and an estimate from one product is no better.
_UNLIKE = 100.0
# Known products save others only where they span a good part of the space.
_MAX_SIZE_FOR_KNOWN = 256
# A step is blocked if the set leaves less than this share of it. A direction that is still
# to be normalized is so only below the square of that.
_BLOCKED = 0.01
# A gradient step of this length presses points against the constraints that bind.
_PRESSURE = 0.1


def _sizes(geometry: Geometry, point: Point, start: Point, like: Tangent) -> Array:
    """Return two rows: the size of each coordinate's factor, and its own size."""
    if isinstance(geometry, ProductGeometry):
        parts = map(_sizes, geometry.factors, point, start, tangent_parts(like))
        return np.concatenate(list(parts), axis=1)
    least = _LEAST_SIZE * min(largest_entry(start), 1.0) if geometry.has_units else 0.0
    packing = Packing(like)
    whole = np.full(packing.size, max(geometry.size(point), least))
    own = np.abs(packing.pack(cast(Tangent, point))) if geometry.has_units else whole
    return np.array([whole, own])


class Slope(NamedTuple):
    """Along a step: the slope by the gradient, and what the cost's own exceeds it by."""

    by_gradient: float
    excess: float


class Differences:
    """The Hessian at an iterate, over all directions that keep the set's equations.

    `known` are other evaluations of a cost that is quadratic, if it is.

    Attributes:
        length: That of a step; by default the usual root of the rounding error.
        units: For each coordinate.
        row_sizes: The largest entries of the products so far, for each coordinate.
        slopes: Those of the cost along each step so far.
        worst_step: That with the largest excess, if any had one beyond rounding.
        has_failed: Whether the cost had no value at the end of the latest step.
    """

    def __init__(
        self,
        iterate: Iterate,
        start: Point,
        rng: np.random.Generator,
        known: Sequence[Evaluation] = (),
    ):
        self.iterate, self._rng, geometry = iterate, rng, iterate.geometry
        self._start, self._known = start, known
        self.space = space = TangentSpace(Chart(iterate.region), iterate)
        self.length = ROUNDINGS * iterate.objective.epsilon**0.5
        like = geometry.coordinates(iterate.point, iterate.gradient)
        self.units = _sizes(geometry, iterate.point, start, like)[0]
        self.gradient = space.pack(like)
        self.row_sizes = np.zeros(space.size)
        self.slopes: list[Slope] = []
        self.worst_step: Array | None = None
        self.has_failed = False

    def tangent(self, vector: Array) -> Tangent:
        coordinates = self.space.unpack(vector * self.units)
        return self.iterate.geometry.vector(self.iterate.point, coordinates)

    def coordinates(self, vector: Tangent) -> Array:
        return self.space.coordinates(vector) / self.units

    def dots(self, rows: Array, vectors: Array) -> Array:
        return self.space.dots(rows, vectors)

    def error(self, norm: float) -> float:
        size = norm + frobenius(self.gradient * self.units)
        return ROUNDINGS * self.iterate.objective.epsilon * size / self.length

    def random_direction(self) -> Array:
        vector = self.iterate.geometry.random_tangent(self.iterate.point, self._rng)
        return self.space.coordinates(vector)

    def _along_equations(self, vector: Array) -> Array:
        space, iterate = self.space, self.iterate
        tangent = iterate.geometry.vector(iterate.point, space.unpack(vector))
        coordinates = iterate.geometry.coordinates(iterate.point, tangent)
        along = space.pack(queries.along_equations(iterate.region, coordinates))
        return along if frobenius(along) > self.length**2 * frobenius(vector) else 0 * along

    def admissible(self, vector: Array) -> Array:
        return self._along_equations(vector * self.units) / self.units

    def _step(self, vector: Array) -> Segment:
        return feasible_step(self.iterate, self.tangent(vector))

    def goes_both_ways(self, vector: Array) -> bool:
        return True

    def known_products(self) -> list[Pair]:
        here, pairs = self.iterate, []
        for there in self._known if self.space.size <= _MAX_SIZE_FOR_KNOWN else ():
            step = self.coordinates(here.geometry.displacement(here.point, there.point))
            if frobenius(step) > self.length**0.5:  # else rounding would grow too much
                pairs.append(self._pair(step, there.gradient))
        return pairs

    def _pair(self, step: Array, gradient: Tangent) -> Pair:
        change = self._along_equations(self.space.coordinates(gradient) - self.gradient)
        length = frobenius(step)
        image = change * (self.units / length)
        np.maximum(self.row_sizes, np.abs(image), out=self.row_sizes)
        return step / length, image

    def product(self, direction: Array) -> Pair | None:
        vector = direction * (self.length / frobenius(direction))
        return self.secant(vector) or self.secant(-vector)

    def secant(self, vector: Array) -> Pair | None:
        """Return a step along a vector and the gradient's change, both over its length."""
        here, curve = self.iterate, self._step(vector)
        step = self.coordinates(curve.tangent)
        if not (length := frobenius(step)) > _BLOCKED * frobenius(vector):
            return None
        there = evaluated(here.objective, here.objective.terms, curve.at(1.0))
        self.has_failed = there is None
        if there is None:
            return None
        gradient = here.geometry.transporter(there.point, here.point)(there.gradient)
        slopes = [
            here.geometry.inner(here.point, each, curve.tangent)
            for each in (here.gradient, gradient)
        ]
        # By the mean value theorem, the cost changes by something between the two.
        change = there.cost - here.cost
        excess = change - min(max(change, min(slopes)), max(slopes))
        excess = excess / length if abs(excess) > here.rounding else 0.0
        if abs(excess) > max((abs(each.excess) for each in self.slopes), default=0.0):
            self.worst_step = step
        self.slopes.append(Slope(slopes[0] / length, excess))
        return self._pair(step, gradient)

    def zeros(self, point: Point) -> Array:
        """Return which coordinates are entries that have units, and are zero at a point."""
        return self._own_sizes(point) == 0

    def _own_sizes(self, point: Point) -> Array:
        like = self.space.unpack(self.gradient)
        return _sizes(self.iterate.geometry, point, self._start, like)[1] / self.units

    def fit_units(self, point: Point) -> None:
        """Give smaller units to a point's small entries, if the cost is that sensitive.

        An entry may also be small by chance, or all but zero at a saddle. So it takes a
        product, with each entry moved by a share of itself, to tell.
        """
        geometry = self.iterate.geometry
        if not (geometry.has_units and self.space.is_plain):
            return
        own = self._own_sizes(point)
        if not own.min(where=own > 0, initial=np.inf) * _UNLIKE < own.max():
            return
        direction = self.admissible(own * np.sign(self.random_direction()))
        if not (direction.any() and (pair := self.product(direction))):
            return
        sensitivities, self.row_sizes = np.abs(pair[1]), 0 * self.row_sizes
        shares = np.minimum((own * sensitivities).max() / sensitivities / own.max(), 1.0)
        shares = np.where((own > 0) & (shares > 0), shares, 1.0)
        if shares.min() * _UNLIKE < 1:
            self.units, self.slopes, self.worst_step = self.units * shares, [], None


class FaceDifferences(Differences):
    """The Hessian of the Lagrangian, along the constraints that bind at an iterate.

    A step d is added to the part p of a gradient step −γ·g that the set blocks, and
    projected. That keeps it on those constraints. Where they are curved it comes out as
    s = d − γ·W·s, for the constraints' part W of the Hessian, which gives W·s.
    """

    def __init__(
        self, iterate: Iterate, start: Point, rng: np.random.Generator, in_own_units: bool
    ):
        super().__init__(iterate, start, rng)
        if in_own_units:
            own = self._own_sizes(iterate.point)
            self.units = self.units * np.where(own > 0, own, 1.0)
        self.length = iterate.objective.epsilon ** (1 / 3)  # projections have few digits
        self._gamma = _PRESSURE / (frobenius(self.gradient * self.units) or 1.0)
        # A short step tells what blocks at the iterate itself, and not a little further on.
        share = self.length / _PRESSURE
        descent = self.gradient * self.units * (-self._gamma * share)
        self._blocked = (descent - self.coordinates(super()._step(descent).tangent)) / share

    def _step(self, vector: Array) -> Segment:
        return super()._step(vector + self._blocked)

    def admissible(self, vector: Array) -> Array:
        if not (norm := frobenius(vector)):
            return vector
        # A bound with no slope blocks only one of the two ways.
        for factor in self.length / norm, -self.length / norm:
            step = self.coordinates(self._step(vector * factor).tangent)
            if frobenius(step) > _BLOCKED**2 * self.length:
                return step / factor
        return 0 * vector

    def goes_both_ways(self, vector: Array) -> bool:
        vector = vector * (self.length / (frobenius(vector) or 1.0))
        forth, back = (self.coordinates(self._step(v).tangent) for v in (vector, -vector))
        return frobenius(forth + back) < _BLOCKED * frobenius(forth)

    def secant(self, vector: Array) -> Pair | None:
        # What a bound clips off a step is no curvature, so the step is made feasible first.
        wanted, vector = frobenius(vector), self.coordinates(self._step(vector).tangent)
        if not (frobenius(vector) > _BLOCKED * wanted and (pair := super().secant(vector))):
            return None
        step = self.coordinates(self._step(vector).tangent)
        return pair[0], pair[1] + (vector - step) / (self._gamma * frobenius(step))
