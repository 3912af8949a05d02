"""Measure the scales of the cost and the constraints, so that nothing depends on units."""

import contextlib
import functools
import math
from typing import NamedTuple

import numpy as np

from .._errors import Abort, UndefinedError
from .._geometry import Point, Tangent
from .._geometry.sizes import random_move, size_of
from .._hermitian import Array, frobenius
from .._problems.interface import Evaluation
from .._solver import Iterate, Objective, Saved
from .functions import Constraints
from .probes import PROBE_ERROR, displaced, typical_changes
from .terms import AugmentedEvaluation

# Units are valid within this share of the point's size, and curvature is probed that far.
_NEARBY = 0.1
# The slopes of a function's entries are measured together, by this many random weightings.
_WEIGHTINGS = 3
# A batch of this many terms gives a sum's curvature to well within a factor of two.
_BATCH = 1000
# Two measurements are of the same problem if their penalties differ by less than this
# factor. Probes in other directions, from a point nearby, seldom differ by more.
_SAME_PROBLEM = 10.0


class Units(NamedTuple):
    """The scales of a problem near a point.

    Attributes:
        slopes: The norm of each entry's gradient, roughly. It turns values into distances.
        length: The point's size, or its distance from the constraints if that is greater.
        curvature: The cost's curvature, or its gradient over the length if that is more.
    """

    slopes: Array
    length: float
    curvature: float

    def over_squares(self, numerator: Array | float) -> Array:
        """Divide by the squares of the slopes, with no overflow on the way."""
        return numerator / self.slopes / self.slopes

    def distance(self, differences: Array) -> float:
        """Return how far the point must move to change the values by this much."""
        return frobenius(differences / self.slopes)

    def penalty_ratios(self, other: "Units") -> Array:
        """Return each entry's penalty parameter over the one that other units give."""
        return self.over_squares(self.curvature) / other.over_squares(other.curvature)


class UnitsGauge:
    """Measures the units along a run, and again only when the point has moved far.

    Attributes:
        first: The units at the start. Violations that are compared are all in these.
    """

    first: Units

    def __init__(
        self, plain: Objective, constraints: Constraints, rng: np.random.Generator
    ):
        self._plain, self._constraints, self._rng = plain, constraints, rng
        self._geometry = plain.geometry
        self._latest: tuple[Point, Units] | None = None
        self._known: Evaluation | None = None  # the plain cost at the latest point asked

    @property
    def has_measured(self) -> bool:
        return self._latest is not None

    def known_at(self, point: Point) -> Evaluation | None:
        """Return the full evaluation of the plain cost at a point, if the gauge has it."""
        return self._known if self._known and self._known.point is point else None

    def at_iterate(self, iterate: Iterate) -> Units:
        """Return the units at a subproblem's iterate, and use its evaluation for them."""
        if iterate.exact and isinstance(iterate.evaluation, AugmentedEvaluation):
            self._known = iterate.evaluation.plain
        return self.at(iterate.point)

    def at(self, point: Point) -> Units:
        if self._latest:
            (there, units), size = self._latest, size_of(self._geometry, point)
            if self._geometry.dist(there, point) <= _NEARBY * size:
                return units
        units = self._measure(point)
        if not self._latest:
            self.first = units
        self._latest = point, units
        return units

    def save(self, current: Units) -> Saved:
        return {"first": list(self.first), "current": list(current)}

    def restored(self, saved: Saved) -> Units | None:
        """Return an earlier run's current units, if the latest measurement agrees."""
        assert self._latest is not None
        (point, measured), units = self._latest, Units(*saved["current"])
        ratios = units.penalty_ratios(measured)
        if not ((ratios < _SAME_PROBLEM) & (ratios * _SAME_PROBLEM > 1)).all():
            return None
        self.first, self._latest = Units(*saved["first"]), (point, units)
        return units

    def _measure(self, point: Point) -> Units:
        constraints, size = self._constraints, size_of(self._geometry, point)
        excess, slopes = constraints.excess(constraints.values(point)), self._slopes(point)
        if not slopes.all():  # a stationary point, such as the centre of a sphere
            with contextlib.suppress(UndefinedError):
                nearby = self._nearby(point, None, size)
                slopes = np.where(slopes, slopes, self._slopes(nearby))
        slopes = np.where(slopes, slopes, np.where(excess, abs(excess), 1) / size)
        length = max(size, frobenius(excess / slopes))
        violation_gradient = constraints.gradient(point, excess / slopes / slopes)
        return Units(slopes, length, self._curvature(point, violation_gradient, length))

    def _nearby(self, point: Point, gradient: Tangent | None, length: float) -> Point:
        """Return a near point down a gradient; if that is zero, in a random direction."""
        if gradient is None or not self._geometry.norm(point, gradient):
            gradient = self._geometry.random_tangent(point, self._rng)
        return displaced(self._plain.region, point, gradient, _NEARBY * length)

    def _slopes(self, point: Point) -> Array:
        """Estimate the norm of each entry's gradient, without forming the Jacobian.

        Finite differences give the ratios between a function's entries, and a few of its
        gradients give their common level.
        """
        constraints, slopes = self._constraints, np.ones(len(self._constraints.lower))
        if len(slopes) > len(constraints.parts):
            draw = functools.partial(random_move, self._geometry, point, self._rng)
            slopes = typical_changes(constraints, self._geometry, point, draw)
        for part in constraints.parts:
            slopes[part] = _evened_out(slopes[part])
            slopes[part] *= self._level(point, part, slopes[part])
        return slopes

    def _level(self, point: Point, part: slice, relative: Array) -> float:
        """Return the factor from one function's `relative` slopes to its true ones.

        It is Hutchinson's estimate: the root mean square of random weighted gradients.
        """
        weights, norms = np.zeros(len(self._constraints.lower)), []
        for _ in range(min(relative.size, _WEIGHTINGS)):
            signs = self._rng.standard_normal(relative.size) * (relative > 0)
            np.divide(signs / frobenius(signs), relative, weights[part], where=relative > 0)
            gradient = self._constraints.gradient(point, weights)
            norms.append(0.0 if gradient is None else self._geometry.norm(point, gradient))
        return math.hypot(*norms) / max(len(norms), 1) ** 0.5

    def _curvature(
        self, point: Point, violation_gradient: Tangent | None, length: float
    ) -> float:
        """Return the cost's curvature towards the constraints, where the penalty acts."""
        plain, geometry = self._plain, self._geometry
        terms, curvature, cost = plain.terms, 0.0, 0.0
        # The subproblem will meet the same fault, or the end of the budget, and report it.
        with contextlib.suppress(Abort, UndefinedError, np.linalg.LinAlgError):
            if terms.has_batches and terms.num_terms > 2 * _BATCH:
                here = plain.on(terms := plain.draw(self._rng, _BATCH), point)
            else:
                here = self._known = self.known_at(point) or plain.full(point)
            curvature, cost = geometry.norm(point, here.gradient) / length, here.cost
            nearby = self._nearby(point, violation_gradient, length)
            there = plain.on(terms, nearby, with_cost=False)
            transport, distance = geometry.transporter_and_distance(there.point, point)
            change = geometry.norm(point, transport(there.gradient) - here.gradient)
            curvature = max(curvature, change / distance if distance else 0.0)
        return curvature or (abs(cost) or 1.0) / length / length


def _evened_out(changes: Array) -> Array:
    """Divide by the median, and set to 1 the ratios that differ from it only by chance."""
    if not changes.any():
        return np.ones_like(changes)
    ratios = changes / np.median(changes[changes > 0])
    return np.where((ratios < PROBE_ERROR) & (ratios * PROBE_ERROR > 1), 1.0, ratios)
