"""Before a run stops on a small gap, look for a fall in cost that the gap has missed.

The gap speaks only for geodesically convex costs on bounded sets. Near the boundary of a
manifold such as the positive definite matrices every gradient looks small, so straight
lines are tried from there. Variables in unlike units need `newton_test.py`.
"""

import contextlib

import numpy as np

from ..._errors import UndefinedError
from ..._geometry import Point, Segment
from ..._solver.iterate import Iterate
from ..._solver.line_search import GREATEST_FACTOR, try_point
from ..._solver.objective import ROUNDINGS, Objective
from ..._solver.outcomes import Continue, Criteria, Outcome, Restart
from ..._verification.newton_step import PROMISE, newton_descent

# This many Hessian products solve small problems, and find the scales of large ones. A
# stop on rounding, or a stall, has less to show, and gets the second number.
_PRODUCTS, MANY_PRODUCTS = 10, 60


def _along(iterate: Iterate, line: Segment | None, fall: float, end: float) -> Point | None:
    """Follow a line for as long as the cost falls, from where it should have by `fall`."""
    if line is None or not (slope := iterate.rate(line)) * end > fall:
        return None
    fraction, best, least = min(PROMISE * fall / slope, end), None, iterate.cost - fall
    with contextlib.suppress(UndefinedError):
        while fraction < np.inf and iterate.region.admits(line.at(fraction)):
            if not (trial := try_point(iterate, line, fraction)).cost < least:
                break
            best, least = trial.point, trial.cost
            fraction = min(GREATEST_FACTOR * fraction, end)
    return best


def _better_point(iterate: Iterate, fall: float, products: int) -> Point | None:
    region, geometry, best = iterate.region, iterate.geometry, iterate.objective.best
    if best and best.cost < iterate.cost - fall:
        return best.point
    if geometry.has_boundary:
        lines = (region.straight_segment, 1), (geometry.line_from_boundary, np.inf)
        for line, end in lines:
            found = _along(iterate, line(iterate.point, iterate.gradient), fall, end)
            if found is not None:
                return found
    may_hide_a_fall = geometry.has_units or not region.is_bounded
    return newton_descent(iterate, fall, products) if may_hide_a_fall else None


class Verifier:
    """Also keeps the best lower bound that the gaps gave, to see it disproved."""

    def __init__(self, objective: Objective, criteria: Criteria):
        self._objective, self._criteria = objective, criteria
        self._seen, self._lower_bound = 0, -np.inf

    def confirm(
        self, iterate: Iterate, claim: Outcome, products: int = _PRODUCTS, noise: float = 0
    ) -> Outcome:
        """Return the claim, unless a point is better by the tolerance and the noise."""
        if not self._objective.terms.is_black_box:
            return claim
        rounding = self._objective.cost_rounding(iterate.evaluation)  # as now known
        rounding = max(rounding + iterate.point_rounding, noise)
        fall = max(self._criteria.gap_allowed(iterate.cost), ROUNDINGS * rounding)
        try:
            found = _better_point(iterate, fall, products)
        except np.linalg.LinAlgError:  # so near the boundary, nothing can be confirmed
            return Continue()
        if found is None:
            return claim
        self._note_bound(iterate)
        return Restart(found)

    def descent_nearby(self, iterate: Iterate) -> Outcome:
        return self.confirm(iterate, Continue(), MANY_PRODUCTS)

    def note(self, iterate: Iterate) -> None:
        self._seen += 1
        if self._objective.terms.is_black_box and self._seen.bit_count() == 1:
            self._note_bound(iterate)  # at powers of two, since it takes time

    def _note_bound(self, iterate: Iterate) -> None:
        """The cost must fall below it within the first half of its digits to count."""
        if iterate.region.certified:
            gap = max(iterate.region.loose_gap(iterate.point, iterate.gradient), 0.0)
            doubt = self._objective.epsilon**0.5 * (abs(iterate.cost) + gap)
            bound = iterate.cost - gap - doubt - iterate.point_rounding
            self._lower_bound = max(self._lower_bound, bound)

    @property
    def saw_nonconvexity(self) -> bool:
        """Return whether the cost has fallen by more than a gap allowed."""
        best, rounding = self._objective.best, self._objective.cost_rounding
        return best is not None and best.cost + rounding(best) < self._lower_bound
