"""A point of a run with its gradient; the oracle is asked only when needed."""

from typing import NamedTuple

from .._constraints.binding import retraction_segment
from .._geometry import Point, Segment
from .._once import once
from .._problems.interface import Evaluation
from .objective import Objective

# A step and its projection round each entry a few times.
_ROUNDINGS = 10


class Step(NamedTuple):
    """A move by `fraction` along `curve`, which ends at `point`."""

    curve: Segment
    fraction: float
    point: Point


class Iterate:
    # How far the step from here may usefully aim; None for the oracle's point itself.
    radius: float | None = None
    use_retraction = _has_asked = False

    def __init__(self, objective: Objective, evaluation: Evaluation, exact: bool):
        self.objective, self.evaluation, self.exact = objective, evaluation, exact
        self.region, self.geometry = objective.region, objective.geometry
        self.point, self.cost = evaluation.point, evaluation.cost
        self.gradient = evaluation.gradient
        self.gradient_norm = self.geometry.norm(self.point, self.gradient)
        self.resolution = self.geometry.resolution(self.point)
        # What a few roundings of the point can do to the cost; and with the cost's own.
        self.blur = _ROUNDINGS * self.resolution * self.gradient_norm
        cost_rounding = objective.cost_rounding(evaluation)
        if self.blur > cost_rounding:  # then the sharper estimate is worth its time
            self.blur = _ROUNDINGS * self.geometry.cost_resolution(
                self.point, self.gradient
            )
        self.rounding = self.blur + cost_rounding

    def _count_oracle_call(self) -> None:
        """The gap and the step come from one linear problem."""
        self.objective.budget.oracle_calls += not self._has_asked
        self._has_asked = True

    def rate(self, segment: Segment) -> float:
        """Return how fast the cost falls at the start of a segment."""
        return -self.geometry.inner(self.point, self.gradient, segment.tangent)

    @once
    def target(self) -> Point:
        self._count_oracle_call()
        return self.region.linear_oracle(self.point, self.gradient)

    @once
    def segment(self) -> Segment:
        region = self.region
        if (
            region.is_polytope and region.gap_is_slope
        ):  # one call serves a pairwise step too
            return self.geometry.geodesic(self.point, self.target)
        self._count_oracle_call()
        if self.use_retraction:
            return retraction_segment(region, self.point, self.gradient, self.radius)
        return region.segment(self.point, self.gradient, self.radius)

    @once
    def slope(self) -> float:
        return self.rate(self.segment)

    @once
    def _bound(self) -> tuple[float, bool]:
        region, point = self.region, self.point
        is_straight = self.objective.terms.convexity == "straight"
        if region.gap_is_slope and not (self.use_retraction or is_straight):
            return self.slope, region.certified
        self._count_oracle_call()
        if is_straight and (straight := region.straight_segment(point, self.gradient)):
            return self.rate(straight), True
        return region.gap(point, self.gradient), region.certified and not is_straight

    @property
    def gap(self) -> float:
        gap = self._bound[0]
        return 0.0 if gap <= 0 else gap if gap < float("inf") else float("inf")

    @property
    def certified(self) -> bool:
        return self.exact and self._bound[1] and self.gap < float("inf")

    @once
    def measure(self) -> float:
        """The gap, or a stand-in for it where that is infinite or dear."""
        rough = self.region.rough_gap(self.point, self.gradient)
        return self.gap if rough is None else max(rough, 0.0)
