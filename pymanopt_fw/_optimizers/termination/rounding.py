"""Measure rounding errors by perturbing a point's last digits, as Vignes's CESTAC does.

A cost whose minimum is zero, or a very wide set, leaves no relative gap to reach. Such a
run has converged once what remains is no more than the perturbations change.
"""

import contextlib
from collections.abc import Iterator

import numpy as np

from ..._errors import UndefinedError
from ..._geometry import Point
from ..._hermitian import EPSILON, Array
from ..._once import once
from ..._problems.interface import FLOOR_SLACK, Evaluation
from ..._solver.iterate import Iterate
from ..._solver.line_search import slopes_between
from ..._solver.objective import SINGLE_ROUNDING, Objective
from ..._solver.outcomes import Continue, Criteria, Done, Outcome, Restart
from .divergence import Divergence
from .verification import MANY_PRODUCTS, Verifier

# A change by this share is rounding: about forty roundings of each entry, or of a cost.
_LAST_DIGITS = 1e-14
# Perturbations are random, so a single one may happen to change little.
_SAMPLES = 3
# The noise that is allowed for, in units of the largest that the samples showed.
_SLACK = 4.0
# A cost of zero need only be no saddle, which this many Hessian products show.
_SADDLE_PRODUCTS = 2


def _perturbed(iterate: Iterate, share: float, rng: np.random.Generator) -> Point:
    """Return a feasible point that differs by about `share` in each entry."""
    geometry, region, point = iterate.geometry, iterate.region, iterate.point
    vector = share * geometry.perturbation(point, rng)
    if region.admits(moved := geometry.retract(point, vector)):
        return moved
    curve = region.projected(point, vector) or region.segment(point, vector / -share, None)
    wanted, length = geometry.norm(point, vector), geometry.norm(point, curve.tangent)
    return curve.at(wanted / length if wanted < length else 1.0)


class RoundingTests:
    def __init__(
        self,
        objective: Objective,
        criteria: Criteria,
        verifier: Verifier,
        divergence: Divergence,
    ):
        self._objective, self._verifier, self._divergence = objective, verifier, divergence
        self._relative_gap = criteria.min_relative_gap
        self._seeks_zero = bool(objective.terms.is_black_box and self._relative_gap)
        # The point of the latest test for zero, and the cost that calls for the next.
        self._tested: tuple[Point, float] | None = None
        self._zero: Point | None = None  # a point that such a test has vouched for

    @once
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(0)

    def _nearby(self, iterate: Iterate, share: float, count: int) -> Iterator[Evaluation]:
        objective = self._objective
        share = share if objective.epsilon == EPSILON else SINGLE_ROUNDING
        for _ in range(count):
            with contextlib.suppress(UndefinedError, np.linalg.LinAlgError):
                yield objective.on(objective.terms, _perturbed(iterate, share, self._rng))

    def _noise(self, iterate: Iterate, share: float, count: int) -> tuple[float, bool]:
        """Return what perturbations do to the cost, and whether they explain the gap."""
        geometry, region, point = iterate.geometry, iterate.region, iterate.point
        cost_noise, gap_noise = 0.0, np.zeros(1)
        for near in self._nearby(iterate, share, count):
            transport = geometry.transporter(near.point, point)
            change = transport(near.gradient) - iterate.gradient
            cost_noise = max(cost_noise, abs(near.cost - iterate.cost))
            for each in change, -change:
                gap_noise = np.maximum(gap_noise, region.local_gaps(point, each))
        if not (cost_noise or gap_noise.any()) and share < SINGLE_ROUNDING:
            return self._noise(iterate, SINGLE_ROUNDING, count)  # those digits are not read
        margin = iterate.point_rounding + region.gap_rounding(point, iterate.gradient)
        gaps: Array = np.array(region.local_gaps(point, iterate.gradient))
        is_noise = gaps <= _SLACK * gap_noise + margin
        # Where one factor has met rounding, the others need only meet the tolerance.
        is_done = is_noise | (gaps <= self._relative_gap * abs(iterate.cost))
        is_sound = not geometry.has_lost_digits(point)
        return _SLACK * cost_noise, bool(is_noise.any() and is_done.all()) and is_sound

    def gap_is_rounding(self, iterate: Iterate) -> Outcome:
        """If it is not, but the cost proves noisier than was assumed, try again."""
        objective, evaluation = self._objective, iterate.evaluation
        if evaluation.residual <= FLOOR_SLACK * evaluation.residual_floor:
            return Done("converged", "gradient is zero to rounding")
        if not objective.terms.is_black_box:
            return Continue()
        noise, is_rounding = self._noise(iterate, _LAST_DIGITS, _SAMPLES)
        if is_rounding and self._relative_gap:
            outcome = self._divergence.has_outgrown(iterate, noise)
            if not isinstance(outcome, Continue):
                return outcome
            objective.note_noise(noise)
            claim = Done("converged", "gap is zero to rounding")
            return self._verifier.confirm(iterate, claim, MANY_PRODUCTS)
        # Terms that cancel round alike until half of the digits move.
        for near in self._nearby(iterate, EPSILON**0.5, _SAMPLES):
            explained = sum(slopes_between(iterate.geometry, evaluation, near)) / 2
            noise = max(noise, _SLACK * abs(near.cost - iterate.cost - explained))
        assumed = objective.cost_rounding(evaluation)
        objective.note_noise(noise)
        return Restart(iterate.point) if noise > 2 * assumed else Continue()

    def _cost_is_zero(self, iterate: Iterate) -> Outcome:
        size = abs(iterate.cost)
        if iterate.point is not self._zero:
            noise, is_rounding = self._noise(iterate, _LAST_DIGITS, 1)
            if not (size <= noise and is_rounding):
                level = max(_LAST_DIGITS * size, min(noise, size / 10))
                self._tested = iterate.point, level
                return Continue()
        claim = Done("converged", "cost is zero to rounding")
        return self._verifier.confirm(iterate, claim, _SADDLE_PRODUCTS, size)

    def cost_has_vanished(self, iterate: Iterate) -> Outcome:
        """Test for zero whenever the cost has lost all its digits since the last test."""
        if not self._seeks_zero:
            return Continue()
        if not (self._tested and self._tested[1]):
            self._tested = iterate.point, _LAST_DIGITS * abs(iterate.cost)
        earlier, level = self._tested
        if abs(iterate.cost) >= level and iterate.point is not self._zero:
            return Continue()
        if not isinstance(outcome := self._cost_is_zero(iterate), Continue):
            return outcome
        self._zero = self._shrunk_to_zero(iterate, earlier)
        return Continue() if self._zero is None else Restart(self._zero)

    def _shrunk_to_zero(self, iterate: Iterate, earlier: Point) -> Point | None:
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
            due = objective.epsilon * slopes_between(geometry, found, iterate.evaluation)[0]
            if geometry.cost_resolution(point, found.gradient) <= due:
                return point if 0 <= found.cost <= min(_SLACK * due, iterate.cost) else None
        return None
