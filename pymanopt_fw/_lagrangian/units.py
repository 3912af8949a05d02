"""Measure the cost and the constraints near a point, so that nothing depends on units."""

import contextlib
import functools
import math

import numpy as np

from .._errors import UndefinedError
from .._geometry import Point, Tangent
from .._geometry.sizes import random_move, size_of
from .._hermitian import Array, frobenius
from .._solver.objective import Abort, Objective
from .functions import Limits
from .probes import PROBE_ERROR, displaced, typical_changes

# The units hold within this share of the point's size, and curvature is probed that far.
_NEARBY = 0.1
# Random weightings of a function's entries, which measure their slopes together.
_WEIGHTINGS = 3
# A batch of this many terms gives a sum's curvature to well within a factor of two.
_BATCH = 1000


class Units:
    """The scales of a problem near a point.

    Attributes:
        slopes: The norm of each entry's gradient, roughly. It turns values into distances.
        length: The point's size, or its distance from the constraints if that is greater.
        curvature: That of the cost, or its gradient over the length if that is greater.
    """

    def __init__(
        self, plain: Objective, limits: Limits, point: Point, rng: np.random.Generator
    ):
        self._plain, self._limits, self._point, self._rng = plain, limits, point, rng
        self._geometry, self.length = plain.geometry, size_of(plain.geometry, point)
        excess, slopes = limits.excess(limits.values(point)), self._slopes(point)
        if not slopes.all():  # a stationary point, such as the centre of a sphere
            with contextlib.suppress(UndefinedError):
                slopes = np.where(slopes, slopes, self._slopes(self._nearby(None)))
        self.slopes = np.where(
            slopes, slopes, np.where(excess, abs(excess), 1) / self.length
        )
        self.length = max(self.length, self.distance(excess))
        self.curvature = self._curvature(limits.gradient(point, self.over_squares(excess)))

    def over_squares(self, numerator: Array | float) -> Array:
        return numerator / self.slopes / self.slopes

    def distance(self, differences: Array) -> float:
        """Return how far the point must move to change the values by this much."""
        return frobenius(differences / self.slopes)

    def hold_at(self, point: Point) -> bool:
        geometry = self._geometry
        return geometry.dist(self._point, point) <= _NEARBY * size_of(geometry, point)

    def _nearby(self, gradient: Tangent | None) -> Point:
        if gradient is None or not self._geometry.norm(self._point, gradient):
            gradient = self._geometry.random_tangent(self._point, self._rng)
        return displaced(self._plain.region, self._point, gradient, _NEARBY * self.length)

    def _slopes(self, point: Point) -> Array:
        """Differences compare a function's entries, and its gradient gives their level."""
        limits, slopes = self._limits, np.ones(len(self._limits.lower))
        if len(slopes) > len(limits.parts):
            draw = functools.partial(random_move, self._geometry, point, self._rng)
            slopes = typical_changes(limits, self._geometry, point, draw)
        for part in limits.parts:
            slopes[part] = _evened_out(slopes[part])
            slopes[part] *= self._level(point, part, slopes[part])
        return slopes

    def _level(self, point: Point, part: slice, relative: Array) -> float:
        """Return the root mean square of the true slopes over the relative ones."""
        weights, norms = np.zeros(len(self._limits.lower)), []
        for _ in range(min(relative.size, _WEIGHTINGS)):
            signs = self._rng.standard_normal(relative.size) * (relative > 0)
            np.divide(signs / frobenius(signs), relative, weights[part], where=relative > 0)
            gradient = self._limits.gradient(point, weights)
            norms.append(0.0 if gradient is None else self._geometry.norm(point, gradient))
        return math.hypot(*norms) / max(len(norms), 1) ** 0.5

    def _curvature(self, violation_gradient: Tangent | None) -> float:
        """It is probed towards the constraints, which is where the multipliers push."""
        plain, geometry, point = self._plain, self._geometry, self._point
        terms, curvature, cost = plain.terms, 0.0, 0.0
        # The subproblem will meet the same fault, or the end of the budget, and report it.
        with contextlib.suppress(Abort, UndefinedError, np.linalg.LinAlgError):
            if terms.has_batches and terms.num_terms > 2 * _BATCH:
                here = plain.on(terms := plain.draw(self._rng, _BATCH), point)
            else:
                here = plain.full(point)
            curvature, cost = geometry.norm(point, here.gradient) / self.length, here.cost
            there = plain.on(terms, self._nearby(violation_gradient), with_cost=False)
            transport, distance = geometry.transporter_and_distance(there.point, point)
            change = geometry.norm(point, transport(there.gradient) - here.gradient)
            curvature = max(curvature, change / distance if distance else 0.0)
        return curvature or (abs(cost) or 1.0) / self.length / self.length


def _evened_out(changes: Array) -> Array:
    """Entries that differ from the median by no more than chance are taken to equal it."""
    if not changes.any():
        return np.ones_like(changes)
    ratios = changes / np.median(changes[changes > 0])
    return np.where((ratios < PROBE_ERROR) & (ratios * PROBE_ERROR > 1), 1.0, ratios)
