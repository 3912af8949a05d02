"""Test the inequality f(z) ≥ f(x) + ⟨grad f(x), Log_x z⟩, on which a certificate rests.

No finite test proves it. One pair of points can disprove it.
"""

import contextlib
import itertools
from collections.abc import Callable, Iterator

import numpy as np

from .._constraints import queries
from .._errors import UndefinedError
from .._geometry import Point
from .._geometry.sizes import size_of
from .._geometry.types import arrays_in
from .._hermitian import Array
from .._problems.interface import Evaluation
from .._solver.iterate import Iterate
from .._solver.line_search import slopes_between
from .._solver.objective import ROUNDINGS, Objective
from .nearby import evaluated

# Evaluations are kept up to this many entries in all, and at least two.
_KEPT_ENTRIES = 2**13
# Far points lie this share of the way to the oracle's, where a barrier still has a value.
_FAR = 0.7
# From a steep wall, the next point is this share as far from the iterate.
_APPROACH = 1 / 3
# That many points on one line reach a hump at a hundredth of its length.
_MAX_APPROACHES = 5
# Without gradients, this many pairs of far points give the ends of 21 lines.
_PAIRS_FOR_LINES = 3
# A parabola fits if it misses by less than this share of the cost's change.
_PARABOLA = 1e-9


class Convexity:
    """What a run has shown of the cost's geodesic convexity.

    It keeps as `witnesses` the evaluations at iterations 1, 2, 3, 4, 6, 8, 12, 16, …, and
    tests them only when asked.
    """

    def __init__(self, objective: Objective):
        self._objective, self._seen, self.is_disproved = objective, 0, False
        self.witnesses: list[Evaluation] = []
        self._next = 1  # the iteration of the next witness

    def note(self, evaluation: Evaluation) -> None:
        self._seen += 1
        if self._seen == self._next:
            self._next += 1 << max(self._seen.bit_length() - 2, 0)
            entries = sum(array.size for array in arrays_in(evaluation.point))
            if len(self.witnesses) * entries > _KEPT_ENTRIES:
                del self.witnesses[1:2]
            self.witnesses.append(evaluation)

    @property
    def first(self) -> Evaluation | None:
        return self.witnesses[0] if self.witnesses else None

    def disprove(self) -> None:
        self.is_disproved = True

    def compare(self, evaluation: Evaluation, *others: Evaluation) -> None:
        """Test one evaluation of the full cost against others, both ways."""
        if not self.is_disproved and any(self._clash(evaluation, each) for each in others):
            self.disprove()

    def _clash(self, left: Evaluation, right: Evaluation) -> bool:
        """Return whether either lies below the other's tangent, by more than rounding."""
        objective, geometry = self._objective, self._objective.geometry
        if left is right or not geometry.has_geodesics(left.point):
            return False
        leaving, arriving = slopes_between(geometry, left, right)
        change = right.cost - left.cost
        if not (depth := max(leaving - change, change - arriving)) > 0:
            return False
        # Terms of a cost may cancel, so only the first half of its digits count. Near a
        # minimum of zero, the first cost and the curvature show how large the terms are.
        sizes = abs(left.cost) + abs(right.cost) + abs(leaving) + abs(arriving)
        sizes += abs(self.first.cost) if self.first else 0.0
        distance = geometry.dist(left.point, right.point)
        ratio = size_of(geometry, left.point) / distance if distance else np.inf
        doubt = objective.epsilon**0.5 * sizes
        doubt += ROUNDINGS * objective.epsilon * abs(arriving - leaving) * ratio * ratio
        return depth > doubt + sum(Iterate(objective, x).rounding for x in (left, right))

    def is_parabola(self, left: Evaluation, right: Evaluation) -> bool:
        """Return whether the trapezoidal rule is exact between two points, on a line."""
        if not (geometry := self._objective.geometry).is_straight:
            return False
        change = right.cost - left.cost
        misfit = sum(slopes_between(geometry, left, right)) / 2 - change
        return abs(misfit) < _PARABOLA * abs(change)

    def look_far(
        self, iterate: Iterate, on_sample: Iterate | None, points: list[Point]
    ) -> None:
        """Test the iterate and some far points against each other.

        A large sum is tried on a sample first, and only a clash is repeated on all terms.
        """
        objective = self._objective
        if on_sample:
            sample = on_sample.objective.terms
            found = [
                on_sample.evaluation,
                *(evaluated(objective, sample, x) for x in points),
            ]
            couples = itertools.combinations(filter(None, found), 2)
            clash = next((each for each in couples if self._clash(*each)), ())
            points = [each.point for each in clash if each is not on_sample.evaluation]
        known = [iterate.evaluation]
        for point in points:
            for _ in range(_MAX_APPROACHES):
                far = not self.is_disproved and evaluated(objective, objective.terms, point)
                if not far:
                    break
                self.compare(far, *known)
                known.append(far)
                if on_sample or not _rises_steeply(iterate, far):
                    break
                point = iterate.region.curve_to(iterate.point, point).at(_APPROACH)


def _rises_steeply(iterate: Iterate, far: Evaluation) -> bool:
    """Return whether the cost leaves its tangent faster than the cube of the distance.

    The cubic through both points is then not convex, and a steep wall may hide a hump.
    """
    leaving, arriving = slopes_between(iterate.geometry, iterate.evaluation, far)
    return arriving - leaving > 3 * (far.cost - iterate.cost - leaving) + iterate.rounding


def bends_down_on_a_line(
    iterate: Iterate, terms: Callable[[Point], Array], rng: np.random.Generator
) -> bool:
    """Return whether a sum of `terms` is seen not to be convex along straight lines.

    It compares their value at the middle of a line with their mean at its ends.
    """
    points = [iterate.point, *towards_vertices(iterate, rng, _PAIRS_FOR_LINES)]
    for left, right in itertools.combinations(map(np.asarray, points), 2):
        with contextlib.suppress(UndefinedError):
            values = np.array([terms(x) for x in (left, (left + right) / 2, right)])
            depth = (values[1] - (values[0] + values[2]) / 2).sum()
            if depth > iterate.objective.epsilon**0.5 * np.abs(values).sum():
                return True
    return False


def far_points(
    iterate: Iterate, start: Point, count: int, rng: np.random.Generator
) -> list[Point]:
    """Return points all over the set; first its centre, unless the run was there."""
    region, geometry = iterate.region, iterate.geometry
    points = towards_vertices(iterate, rng, count)
    if region.has_central_start and region.is_bounded:
        center = geometry.as_point(region.start())
        if all(geometry.dist(center, each) for each in (start, iterate.point)):
            points = itertools.chain([center], points)
    return list(itertools.islice(points, count))


def towards_vertices(
    iterate: Iterate, rng: np.random.Generator, tries: int
) -> Iterator[Point]:
    """Yield points towards the oracle's, for random directions and their opposites."""
    for _ in range(tries):
        direction = iterate.geometry.random_tangent(iterate.point, rng)
        for each in direction, -direction:
            if iterate.region.is_bounded:  # else the step goes down the direction itself
                iterate.objective.budget.count_oracle_calls(1)
            # A user's oracle may not expect such a gradient, which is no fault of the run.
            with contextlib.suppress(Exception):
                yield queries.far_segment(iterate.region, iterate.point, each).at(_FAR)
