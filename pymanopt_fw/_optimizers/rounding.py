"""Measure what rounding does near a point, by shaking its last digits.

A cost whose minimum is zero, or a very wide set, leaves no relative gap to reach. Such a
run has converged once what remains is no more than the shaking changes.
"""

import contextlib
import functools

import numpy as np

from .._errors import UndefinedError
from .._geometry import Point
from .._hermitian import EPSILON, SINGLE_EPSILON, Array
from .iterate import Iterate
from .line_search import rise_towards
from .objective import Objective

# About forty roundings of each entry.
_ROUNDING_SHAKE = 1e-14
# A cost is zero if a change in the point's twelfth digit is as large.
_ZERO_SHAKE = 1e-12
# The root of rounding: a product of two such changes reaches the last digit of a term.
_COST_SHAKE = 1e-8
# In single precision, each of those is at least this: a few roundings.
_SINGLE_SHAKE = 4 * SINGLE_EPSILON
# Shakes are random, so a single one may happen to change little.
_SHAKES = 3
# The noise that is allowed for, in units of the largest that the shakes showed.
_SLACK = 4.0
# One shake in a hundred changes this many times less than is usual.
_SCREENING_SLACK = 100.0


def _shaken(iterate: Iterate, share: float, rng: np.random.Generator) -> Point:
    """Return a feasible point that differs by about `share` in each entry."""
    geometry, region, point = iterate.geometry, iterate.region, iterate.point
    vector = share * geometry.perturbation(point, rng)
    if region.admits(moved := geometry.retract(point, vector)):
        return moved
    curve = region.projected(point, vector) if region.projects else None
    curve = curve or region.segment(point, vector / -share, None)
    wanted, length = geometry.norm(point, vector), geometry.norm(point, curve.tangent)
    return curve.at(wanted / length if wanted < length else 1.0)


class RoundingProbe:
    def __init__(self, objective: Objective, relative_gap: float):
        self._objective, self._relative_gap = objective, relative_gap

    @functools.cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(0)

    def _noise(self, iterate: Iterate, share: float, shakes: int) -> tuple[float, Array]:
        """Return how much shaking changes the cost, and each factor's local gap."""
        geometry, objective = iterate.geometry, self._objective
        share = share if objective.epsilon == EPSILON else max(share, _SINGLE_SHAKE)
        cost_noise, gap_noise = 0.0, np.zeros(1)
        for _ in range(shakes):
            with contextlib.suppress(UndefinedError, np.linalg.LinAlgError):
                near = objective.on(objective.terms, _shaken(iterate, share, self._rng))
                back = geometry.transporter(near.point, iterate.point)(near.gradient)
                change = back - iterate.gradient
                cost_noise = max(cost_noise, abs(near.cost - iterate.cost))
                for each in change, -change:
                    gaps = iterate.region.local_gaps(iterate.point, each)
                    gap_noise = np.maximum(gap_noise, gaps)
        if not (cost_noise or gap_noise.any()) and share < _SINGLE_SHAKE:
            return self._noise(iterate, _SINGLE_SHAKE, shakes)  # those digits are not read
        return cost_noise, gap_noise

    def _gap_is_noise(self, iterate: Iterate, gap_noise: Array) -> bool:
        margin = iterate.blur + iterate.region.gap_rounding(iterate.point, iterate.gradient)
        gaps = iterate.region.local_gaps(iterate.point, iterate.gradient)
        is_noise = gaps <= _SLACK * gap_noise + margin
        # Where one factor has met rounding, the others need only meet the tolerance.
        is_done = is_noise | (np.array(gaps) <= self._relative_gap * abs(iterate.cost))
        has_lost_digits = iterate.geometry.has_lost_digits(iterate.point)
        return bool(is_noise.any() and is_done.all()) and not has_lost_digits

    def may_be_at_floor(self, iterate: Iterate) -> bool:
        """Rule out, by one evaluation, a gap that is far above rounding."""
        gap_noise = self._noise(iterate, _ROUNDING_SHAKE, 1)[1]
        return self._gap_is_noise(iterate, _SCREENING_SLACK * gap_noise)

    def is_at_floor(self, iterate: Iterate) -> bool:
        """Say whether the gap is all rounding. Tell the objective its cost's noise."""
        cost_noise, gap_noise = self._noise(iterate, _ROUNDING_SHAKE, _SHAKES)
        if self._gap_is_noise(iterate, gap_noise):
            self._objective.noise = _SLACK * cost_noise
            return True
        self._objective.noise = _SLACK * max(cost_noise, self._unexplained_change(iterate))
        return False

    def _unexplained_change(self, iterate: Iterate) -> float:
        """Terms that cancel round alike until more than the last digits move."""
        geometry, objective, largest = iterate.geometry, self._objective, 0.0
        share = _COST_SHAKE if objective.epsilon == EPSILON else _SINGLE_SHAKE
        for _ in range(_SHAKES):
            with contextlib.suppress(UndefinedError, np.linalg.LinAlgError):
                near = objective.on(objective.terms, _shaken(iterate, share, self._rng))
                leaving = rise_towards(geometry, iterate.evaluation, near.point)
                explained = (leaving - rise_towards(geometry, near, iterate.point)) / 2
                largest = max(largest, abs(near.cost - iterate.cost - explained))
        return largest

    def cost_is_zero(self, iterate: Iterate) -> tuple[bool, float]:
        """Say whether the cost has a minimum of zero here, and how small that would be."""
        cost_noise, gap_noise = self._noise(iterate, _ZERO_SHAKE, 1)
        is_zero = abs(iterate.cost) <= _SLACK * cost_noise
        return is_zero and self._gap_is_noise(iterate, gap_noise), _SLACK * cost_noise

    def vanished(self, iterate: Iterate, earlier: Point) -> Point | None:
        """Return a point where the cost is zero, if some entries are headed for zero.

        They would shrink for ever, so they are cut to the size of their own rounding; not
        to zero, which may be a saddle or have no gradient. What is left of the cost, and
        of its slope, must then be due to what is left of them.
        """
        geometry, objective = iterate.geometry, self._objective
        point = geometry.shrunk(iterate.point, earlier, objective.epsilon)
        if not (iterate.region.admits(point) and geometry.dist(iterate.point, point)):
            return None
        with contextlib.suppress(UndefinedError):
            found = objective.full(point)
            due = objective.epsilon * rise_towards(geometry, found, iterate.point)
            if geometry.cost_resolution(point, found.gradient) <= due:
                return point if 0 <= found.cost <= min(_SLACK * due, iterate.cost) else None
        return None
