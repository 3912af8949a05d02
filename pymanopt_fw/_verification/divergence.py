"""Tell a cost with no minimum from a run that has merely run out of digits."""

import collections
import itertools
import math
from typing import NamedTuple

from .._geometry.types import largest_entry
from .._problems.chunks import mapped
from .._solver.decisions import Done, Restart
from .._solver.iterate import Iterate
from .nearby import evaluated
from .precision import has_lost_digits, is_extreme

NO_DIGITS = Done(
    "stalled",
    "the point has too few digits left for its size or condition, though the cost may have "
    "a minimum. Center and scale the data, start nearer, or take shorter steps",
)
# A milestone is set whenever the point has lost two more digits.
_SPACING = 100.0
# The cost is levelling off if it falls by less than this share as much for each lost digit
# as before. For a logarithm the share is 1, and for 1/x it is 1/_SPACING.
_LEVELLING = 0.3


class _Milestone(NamedTuple):
    cost: float
    resolution: float


def _rate(earlier: _Milestone, later: _Milestone) -> float:
    """Return the decrease in cost over the logarithm of the growth in rounding error."""
    return (earlier.cost - later.cost) / math.log(later.resolution / earlier.resolution)


class Divergence:
    """Follows the cost while the point's rounding error grows.

    That happens as the point grows, or nears a boundary such as the singular matrices.
    """

    def __init__(self) -> None:
        self._first_size = self._first_cost = 0.0  # of the first iterate that is not zero
        self._milestones: collections.deque[_Milestone] = collections.deque(maxlen=4)

    def note(self, iterate: Iterate) -> None:
        point, cost, resolution = iterate.point, iterate.cost, iterate.resolution
        if not self._milestones and resolution:
            self._first_size, self._first_cost = largest_entry(point), cost
        last = self._milestones[-1].resolution if self._milestones else 0.0
        if resolution > _SPACING * last:
            self._milestones.append(_Milestone(cost, resolution))

    def _behind(self, iterate: Iterate) -> list[_Milestone]:
        """Return the milestones that are far enough behind to measure a rate from."""
        limit = iterate.resolution / _SPACING**0.5
        return [each for each in self._milestones if each.resolution < limit]

    def _has_kept_falling(self, iterate: Iterate) -> bool:
        """Either of the last two rates counts, since rounding may spoil the last."""
        last = _Milestone(iterate.cost, iterate.resolution)
        path = [*self._behind(iterate), last]
        rates = list(map(_rate, path, path[1:]))
        pairs = list(itertools.pairwise(rates if len(rates) > 1 else [0.0, *rates]))
        return any(later > max(_LEVELLING * earlier, 0.0) for earlier, later in pairs[-2:])

    def verdict(self, iterate: Iterate) -> Done:
        """Judge a run that has left a double's range, or lost most of its digits."""
        geometry, point = iterate.geometry, iterate.point
        if not has_lost_digits(
            geometry, point
        ):  # then it is 1e100 times too large or small
            is_falling = all(iterate.cost <= each.cost for each in self._milestones)
        else:  # short of the very boundary, the run may have come to rest at a minimum
            is_falling = is_extreme(geometry, point) and self._has_kept_falling(iterate)
        return Done("unbounded") if is_falling else NO_DIGITS

    def after_growth(self, iterate: Iterate, noise: float) -> Restart | Done | None:
        """Judge a run that has met rounding only after its point grew by a factor 1/√ε.

        Down a valley that is oblique to the axes, the last digits of a large point climb
        the walls. That `noise` in the cost excuses any gap, while the valley goes on.
        """
        half = iterate.objective.epsilon**0.5
        if not half * largest_entry(iterate.point) > self._first_size > 0:
            return None
        scale = half * max(abs(iterate.cost), abs(self._first_cost))
        doubled = mapped(lambda part: 2 * part, iterate.point)  # with no rounding error
        if iterate.region.admits(doubled):
            found = evaluated(iterate.objective, iterate.objective.terms, doubled)
            if found and found.cost < iterate.cost - scale:
                return Restart(doubled)
        if noise <= scale:
            return None
        # At a distant minimum, the noise is far below what the cost has lately lost.
        behind = self._behind(iterate)
        is_swamped = bool(behind) and noise > behind[-1].cost - iterate.cost
        is_falling = is_swamped and self._has_kept_falling(iterate)
        return Done("unbounded") if is_falling else NO_DIGITS
