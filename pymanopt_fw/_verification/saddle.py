"""Look for negative curvature at a point, and for a lower cost along it."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._constraints import queries
from .._geometry import Point
from .._geometry.types import largest_entry
from .._hermitian import Array, frobenius
from .._local_models.sample import sample_size, sampled_iterate
from .._problems.interface import Evaluation
from .._solver.iterate import Iterate
from .._solver.objective import Objective
from .differences import Differences, FaceDifferences
from .lanczos import Ritz, least_curvatures
from .nearby import evaluated, lowest_on_line
from .newton_step import PROMISE

# A curvature is clearly negative at this many times its error.
_CLEAR = 1e3
# Else a longer step must show this share of it. Rounding would show far less.
_CONFIRMED = 0.25
# That step says nothing if the set turns it to less than this cosine.
_ALIGNED = 0.9
# A point is moved this many of those steps into the set, so that they stay inside.
_CLEARANCE = 10
# An entry that is zero has no size, so lines from there are followed over these lengths.
_NEAREST, _FARTHEST = 1e-12, 1e9
# A difference of length h has a truncation error of about h times the sizes of the cost and
# the Hessian. A direction is flat if its curvature is under this many times that.
_FLAT = 100


class SaddleSearch:
    """Lanczos' method at one iterate; for a large sum, on a sample of its terms.

    Attributes:
        is_at_boundary: Whether the set blocks some short steps from the iterate.
        hessian: That of the latest search; each search replaces it, and `least` too.
        least: The latest estimate of its least curvature; None before any product.
        on_sample: For a large sum, the sample's iterate at which all directions were tried.
        is_nonconvex: Whether a negative curvature was confirmed on all the terms.
    """

    def __init__(self, iterate: Iterate, start: Point, rng: np.random.Generator):
        self._iterate, self._start, self._rng = iterate, start, rng
        self._longer = iterate.objective.epsilon**0.25  # far above rounding, yet local
        self._inside = self._inset(iterate.point)
        self.is_at_boundary = self._inside is not iterate.point
        self.hessian: Differences | None = None
        self.least: Ritz | None = None
        self.is_nonconvex = False
        self._sample_size = sample_size(iterate.objective)
        self.on_sample: Iterate | None = None

    def _inset(self, point: Point) -> Point:
        return queries.inset(self._iterate.region, point, _CLEARANCE * self._longer)

    def _at(self, objective: Objective, point: Point) -> Iterate:
        """Return an objective's iterate at a point; if it fails, the one under test."""
        iterate = self._iterate
        is_known = objective is iterate.objective and point is iterate.point
        found = None if is_known else evaluated(objective, objective.terms, point)
        return Iterate(objective, found) if found else iterate

    def _negative(self, hessian: Differences, products: int) -> Iterator[Ritz]:
        """Yield each negative estimate that is at least twice the last one yielded."""
        self.hessian, self.least, last = hessian, None, 0.0
        for ritz in least_curvatures(hessian, products):
            self.least = ritz
            if ritz.curvature < min(-ritz.error, 2 * last):
                last = ritz.curvature
                yield ritz

    def nonconvex_directions(
        self, products: int, on_parabola: Sequence[Evaluation]
    ) -> Iterator[Ritz]:
        """Yield directions of negative curvature, among all that keep the set's equations.

        At the boundary they are sought just inside the set, where each is feasible.

        Args:
            products: The most that are spent.
            on_parabola: If the cost seems quadratic, evaluations of it. Their differences
                are products that cost nothing, and any of them has the same Hessian.
        """
        iterate, whole = self._iterate, self._iterate.objective
        known = [*on_parabola, iterate.evaluation] if on_parabola else []
        if self._sample_size:
            sample = whole.draw(self._rng, self._sample_size)
            center = self._at(Objective(sample, whole.region, whole.budget), self._inside)
            self.on_sample, known = center, []
        elif (
            known and self.is_at_boundary and self._inset(known[0].point) is known[0].point
        ):
            center = Iterate(whole, known[0])
        else:
            center = self._at(whole, self._inside)
        hessian = full = Differences(center, self._start, self._rng, known)
        # The differences of a quadratic are exact at any length, and a few span the space.
        is_exact = bool(known) and hessian.space.size <= len(known) + products
        if not (is_exact or self._set_ties_units()):
            hessian.fit_units(iterate.point)
        for ritz in self._negative(hessian, products):
            if full is hessian and self._sample_size:
                full = Differences(self._at(whole, center.point), self._start, self._rng)
            if self.is_nonconvex or self._confirms(ritz, hessian, full):
                self.is_nonconvex = True
                yield ritz
            elif full is not hessian:  # the sample misleads, and each try takes a pass
                return

    def _set_ties_units(self) -> bool:
        """Return whether a set such as a ball or a simplex binds all entries together."""
        region, point = self._iterate.region, self._iterate.point
        is_one_array = isinstance(point, np.ndarray)
        return (
            is_one_array
            and self.is_at_boundary
            and not (queries.step_bounds(region, point) or queries.faces(region))
        )

    def _confirms(self, ritz: Ritz, hessian: Differences, full: Differences) -> bool:
        """One product gives no measure of its error, and a sample may mislead."""
        is_clear = ritz.curvature < -_CLEAR * ritz.error
        if is_clear and ritz.dimension > 1 and full is hessian:
            return True
        direction = ritz.direction * hessian.units / full.units
        stretch = frobenius(direction)
        pair = full.secant(direction * self._longer)
        if pair and pair[0].dot(direction) > _ALIGNED * stretch:
            curvature = float(full.dots(pair[0][None], pair[1])[0]) * stretch * stretch
            return curvature < _CONFIRMED * ritz.curvature
        return is_clear

    def has_mismatch_inwards(self) -> bool:
        """Return whether cost and gradient disagree on a short step into the set."""
        iterate = self._iterate
        if self._sample_size:
            iterate = sampled_iterate(iterate, self._rng, self._sample_size)
        self.hessian = hessian = Differences(iterate, self._start, self._rng)
        inward = iterate.geometry.displacement(iterate.point, self._inside)
        hessian.product(hessian.coordinates(inward))
        return hessian.worst_step is not None

    def directions_on_face(self, products: int) -> Iterator[Ritz]:
        """Yield directions of negative curvature along the constraints that bind."""
        center = self._iterate
        if self._sample_size:  # with the full gradient, which says what binds
            center = sampled_iterate(center, self._rng, self._sample_size)
        # A small entry may step onto a pole, such as a logarithm's. It then gets its own
        # unit.
        for in_own_units in False, True:
            hessian = FaceDifferences(center, self._start, self._rng, in_own_units)
            yield from self._negative(hessian, products)
            if self.least or not hessian.has_failed:
                return

    def descend(self, ritz: Ritz, min_decrease: float) -> Evaluation | None:
        """Start where the curvature predicts a few times `min_decrease`."""
        first = max((2 * PROMISE * min_decrease / -ritz.curvature) ** 0.5, self._longer)
        if -ritz.curvature / 2 > min_decrease:  # a unit step would gain enough
            first = min(first, 1.0)
        return self._either_way(ritz.direction, first, min_decrease, ritz.curvature)

    def descend_where_flat(self, min_decrease: float) -> Evaluation | None:
        """Where the least curvature is too small to measure, higher derivatives decide."""
        least, hessian = self.least, self.hessian
        if not (least and hessian):
            return None
        bias = _FLAT * hessian.length * (least.norm + abs(self._iterate.cost))
        if abs(least.curvature) > least.error + bias:
            return None
        return self._either_way(least.direction, self._longer, min_decrease, 0.0)

    def descend_from_zeros(self, min_decrease: float) -> Evaluation | None:
        """Move only the entries that are zero, whose units may be unlike all others."""
        if not (hessian := self.hessian):
            return None
        is_zero = hessian.zeros(self._iterate.point)
        direction = hessian.admissible(hessian.random_direction() * is_zero)
        if not (length := frobenius(direction)):
            return None
        vector = hessian.tangent(direction / length)
        return lowest_on_line(self._iterate, vector, _NEAREST, _FARTHEST, min_decrease)

    def _either_way(
        self, direction: Array, first: float, min_decrease: float, curvature: float
    ) -> Evaluation | None:
        """Search from the iterate along a unit vector in the coordinates of `hessian`."""
        assert self.hessian is not None
        iterate, there = self._iterate, self.hessian.iterate.point
        vector = self.hessian.tangent(direction)
        if there is not iterate.point:
            vector = iterate.geometry.transporter(there, iterate.point)(vector)
        if isinstance(self.hessian, FaceDifferences):
            curvature = -np.inf  # unknown, since that was the Lagrangian's
        last = 1.0 if largest_entry(iterate.point) else _FARTHEST
        found = (
            lowest_on_line(iterate, v, first, last, min_decrease, curvature)
            for v in (vector, -vector)
        )
        return next(filter(None, found), None)
