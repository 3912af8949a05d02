"""A point of a run with its gradient; the oracle is asked only when needed."""

import math
from collections.abc import Callable
from typing import NamedTuple

from .._constraints import queries
from .._geometry import Point, Segment, Tangent
from .._once import once
from .._problems.interface import Evaluation
from .objective import ROUNDINGS, Objective


class Step(NamedTuple):
    """A move by `fraction` along `curve`, which ends at `point`."""

    curve: Segment
    fraction: float
    point: Point


class Iterate:
    """A point with its cost and gradient. Its gap and segment are computed on first use.

    `aim` gives the curve of the Frank-Wolfe step, if one is to be taken from here.

    Attributes:
        exact: Whether the cost and gradient are those of all terms.
        resolution: The distance by which rounding moves the point.
        point_rounding: The change in cost that rounding errors in the point can cause.
        rounding: `point_rounding` plus the error in evaluating the cost.
    """

    _has_asked = False
    _rated: Tangent | None = None  # the tangent whose `rate` is cached

    def __init__(
        self,
        objective: Objective,
        evaluation: Evaluation,
        exact: bool = True,
        aim: Callable[["Iterate"], Segment] | None = None,
    ):
        self.objective, self.evaluation, self.exact = objective, evaluation, exact
        self.region, self.geometry, self._aim = objective.region, objective.geometry, aim
        self.point, self.cost = evaluation.point, evaluation.cost
        self.gradient = evaluation.gradient
        self.gradient_norm = self.geometry.norm(self.point, self.gradient)
        self.resolution = self.geometry.resolution(self.point)
        change = self.resolution * self.gradient_norm
        cost_rounding = objective.cost_rounding(evaluation)
        if ROUNDINGS * change > cost_rounding:  # then a sharper estimate is worth its time
            change = self.geometry.cost_resolution(self.point, self.gradient)
        self.point_rounding = ROUNDINGS * change
        self.rounding = self.point_rounding + cost_rounding

    def _count_oracle_call(self) -> None:
        """Count one call for each iterate: its gap and its step share a linear problem."""
        if not self._has_asked:
            self.objective.budget.count_oracle_calls(1)
        self._has_asked = True

    def rate(self, segment: Segment) -> float:
        """Return how fast the cost decreases at the start of a segment."""
        if segment.tangent is not self._rated:
            self._rate = -self.geometry.inner(self.point, self.gradient, segment.tangent)
            self._rated = segment.tangent
        return self._rate

    def oracle_point(self) -> Point:
        self._count_oracle_call()
        return self.region.oracle_point(self.point, self.gradient)

    @once
    def segment(self) -> Segment:
        assert self._aim is not None
        self._count_oracle_call()
        return self._aim(self)

    @once
    def _bound(self) -> tuple[float, bool]:
        """The gap, and whether it is a proven bound for a convex cost."""
        self._count_oracle_call()
        region, is_straight = self.region, self.objective.terms.convexity == "straight"
        if is_straight and (
            line := queries.straight_segment(region, self.point, self.gradient)
        ):
            return self.rate(line), True
        return region.gap(self.point, self.gradient), region.certified and not is_straight

    @property
    def gap(self) -> float:
        gap = self._bound[0]
        return 0.0 if gap <= 0 else gap if gap < math.inf else math.inf

    @property
    def certified(self) -> bool:
        return self.exact and self._bound[1] and self.gap < math.inf

    @once
    def rough_gap(self) -> float:
        """The gap, or a stand-in for it where that is infinite or expensive."""
        if self.objective.has_no_set:  # as the region would say, but the norm is known
            return self.gradient_norm * self.geometry.size(self.point)
        measure = self.objective.rough_gap
        rough = measure(self.point, self.gradient) if measure else None
        return self.gap if rough is None else max(rough, 0.0)
