"""Measure the scales of the cost and the constraints, so that nothing depends on units."""

import contextlib
import functools
import math

import numpy as np

from .._errors import Abort, UndefinedError
from .._geometry import Point, Tangent
from .._geometry.sizes import random_move, size_along, size_of
from .._hermitian import Array, frobenius
from .._problems.interface import Evaluation
from .._solver import Iterate, Objective, Saved
from .._verification.feasibility import DIFFERENCES, each_entry_moved
from .functions import Constraints
from .probes import PROBE_ERROR, displaced, typical_changes
from .terms import AugmentedEvaluation, cost_and_residual
from .units import Units

# Units are valid within this share of the point's size, and curvature is probed that far.
_NEARBY = 0.1
# The slopes of a function's entries are measured together, by this many random weightings.
_WEIGHTINGS = 3
# A batch of this many terms gives a sum's curvature to well within a factor of two.
_BATCH = 1000
# Two measurements are of the same problem if their stiffnesses differ by less than this
# factor. Probes in other directions, from a point nearby, seldom differ by more.
_SAME_PROBLEM = 10.0
# A penalty's kinks are first smoothed over the typical size of its values. If those have
# cancelled to rounding, as the differences of equal entries do, this share of their terms
# stands in.
_WIDTH_AT_ZERO = 0.01
# Later widths are at least this share of the first. Else, where the values all go to zero,
# the stiffness would grow without end.
_LEAST_WIDTH = 0.01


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
        self._first_widths: dict[int, float] = {}  # by the first entry of each penalty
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
        return self.at(iterate.point, cost_and_residual(iterate)[1].multipliers)

    def at(self, point: Point, multipliers: Array | None = None) -> Units:
        if self._latest:
            (there, units), size = self._latest, size_of(self._geometry, point)
            if self._geometry.dist(there, point) <= _NEARBY * size:
                return units
        units = self._measure(point, multipliers)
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
        units = units._replace(slopes=self._pooled(units.slopes))  # penalties may be others
        ratios = units.stiffness_ratios(measured)
        if not ((ratios < _SAME_PROBLEM) & (ratios * _SAME_PROBLEM > 1)).all():
            return None
        self.first, self._latest = Units(*saved["first"]), (point, units)
        return units

    def _measure(self, point: Point, multipliers: Array | None) -> Units:
        constraints, size = self._constraints, size_of(self._geometry, point)
        excess, slopes = constraints.excess(constraints.values(point)), self._slopes(point)
        if not slopes.all():  # a stationary point, such as the centre of a sphere
            with contextlib.suppress(UndefinedError):
                nearby = self._nearby(point, None, size)
                slopes = np.where(slopes, slopes, self._slopes(nearby))
        slopes = self._pooled(slopes)
        slopes = np.where(slopes, slopes, np.where(excess, abs(excess), 1) / size)
        distance = frobenius(excess / slopes)
        length = max(size, distance)
        force = None if multipliers is None else constraints.gradient(point, multipliers)
        # The direction across the constraints: that of the violation, or else of their
        # force.
        across = (
            constraints.gradient(point, excess / slopes / slopes) if distance else force
        )
        curvature, cost = self._curvature(point, across, length, distance)
        curvature = max(curvature, self._of_kinks(point, slopes, size))
        if multipliers is not None and force is not None:
            # At a solution the force balances the cost's gradient. More is due to a high
            # stiffness, and must not keep that high.
            balanced = curvature * length / (self._geometry.norm(point, force) or 1.0)
            bending = min(balanced, 1.0) * self._bending(point, multipliers, force)
            curvature = max(curvature, bending)
        return Units(slopes, length, curvature or (abs(cost) or 1.0) / length / length)

    def _pooled(self, slopes: Array) -> Array:
        """Give one slope to entries that a penalty ties together, and fill in zeros."""
        slopes = slopes.copy()
        for part, convex, _ in self._constraints.penalties:
            own = convex.pooled(slopes[part])
            slopes[part] = np.where(own, own, own.max())
        return slopes

    def _of_kinks(self, point: Point, slopes: Array, size: float) -> float:
        """Return the largest second difference of a penalty, over the size of its values.

        It sets the scale where the plain cost has none, as in a fit by absolute errors.
        """
        values, curvature = self._constraints.values(point), 0.0
        for part, convex, _ in self._constraints.penalties:
            own, root = values[part], len(values[part]) ** 0.5
            width, half = frobenius(own / slopes[part]) / root, self._plain.epsilon**0.5
            # No term is larger than the point, so a greater width needs no measurement.
            if width <= half * size:
                draw = functools.partial(each_entry_moved, self._geometry, point, self._rng)
                terms = typical_changes(self._constraints, self._geometry, point, draw)
                if width <= half * (
                    typical := frobenius(terms[part] / slopes[part]) / root
                ):
                    width = _WIDTH_AT_ZERO * (typical or size / root)
            unit = frobenius(slopes[part]) / root  # turns the width into the values' units
            first = self._first_widths.setdefault(part.start, width * unit)
            width = max(width, _LEAST_WIDTH * first / unit)
            move = slopes[part] * width * self._rng.standard_normal(len(own))
            rise = (
                convex.value(own + move) + convex.value(own - move) - 2 * convex.value(own)
            )
            curvature = max(curvature, rise / (width * root) / (width * root))
        return curvature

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
        self, point: Point, across: Tangent | None, length: float, distance: float
    ) -> tuple[float, float]:
        """Return the plain cost's curvature across the constraints, and that cost.

        The probe goes a share of the `distance` to them, or of the size of the entries that
        they involve, since other entries may be in far larger units.
        """
        plain, geometry = self._plain, self._geometry
        terms, curvature, cost = plain.terms, 0.0, 0.0
        reach = max(size_along(geometry, point, across), distance)
        # The subproblem will meet the same fault, or the end of the budget, and report it.
        with contextlib.suppress(Abort, UndefinedError, np.linalg.LinAlgError):
            if terms.has_batches and terms.num_terms > 2 * _BATCH:
                here = plain.on(terms := plain.draw(self._rng, _BATCH), point)
            else:
                here = self._known = self.known_at(point) or plain.full(point)
            steepness, cost = geometry.norm(point, here.gradient), here.cost
            # A linear cost needs some scale. Penalties give their own, which unlike this
            # one stays finite as the point shrinks to zero.
            curvature = steepness / length * self._constraints.has_constraints
            there = plain.on(terms, self._nearby(point, across, reach), with_cost=False)
            transport, moved = geometry.transporter_and_distance(there.point, point)
            change = geometry.norm(point, transport(there.gradient) - here.gradient)
            curvature = max(curvature, change / moved if moved else 0.0)
        return curvature, cost

    def _bending(self, point: Point, multipliers: Array, force: Tangent) -> float:
        """Return the curvature of Σ multipliers·values, whose gradient is `force`.

        In a taut chain it far exceeds the cost's, and a weaker augmentation lets links
        stretch.
        """
        geometry = self._geometry
        vector = random_move(geometry, point, self._rng) * DIFFERENCES[0]
        with contextlib.suppress(UndefinedError, np.linalg.LinAlgError):
            near = geometry.retract(point, vector)
            if (there := self._constraints.gradient(near, multipliers)) is not None:
                change = geometry.transporter(near, point)(there) - force
                return geometry.norm(point, change) / (geometry.norm(point, vector) or 1.0)
        return 0.0


def _evened_out(changes: Array) -> Array:
    """Divide by the median, and set to 1 the ratios that differ from it only by chance."""
    if not changes.any():
        return np.ones_like(changes)
    ratios = changes / np.median(changes[changes > 0])
    return np.where((ratios < PROBE_ERROR) & (ratios * PROBE_ERROR > 1), 1.0, ratios)
