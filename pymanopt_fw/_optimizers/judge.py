"""Decide whether a run has converged. No tolerance depends on where the run began."""

import numpy as np

from .._geometry import Point
from .._problems.interface import FLOOR_SLACK
from .escapes import escape
from .iterate import Iterate
from .objective import Objective
from .rounding import RoundingProbe
from .stopping import Criteria

_AT_FLOOR = "gap is zero to rounding"
_ZERO_COST = "cost is zero to rounding"
# This many Hessian products solve small problems, and find the scales of large ones.
_USUAL_PRODUCTS = 10
# A stop on rounding, or a stall, has less to show. A cost of zero need only be no saddle.
_PRODUCTS = {_AT_FLOOR: 60, "": 60, _ZERO_COST: 2}
# A cost that has fallen to this share of an earlier one is worth testing for zero.
_VANISHING_COST = 1e-14
# If it was not zero, it is tested again after falling by this share more.
_RETEST = 1e-8
# A residual this far below its estimated floor cannot be improved.
_BELOW_FLOOR = 0.25
# While the cost stands still, an iterate is progress if its gap falls to this share.
_PROGRESS = 0.7
# Iterations without progress before rounding is suspected; fewer with an exact Hessian.
_PATIENCE, _NEWTON_PATIENCE = 6, 3
# And before a run gives up. A user's cost may just be slow, so it gets longer.
_MAX_IDLE, _MAX_BUILT_IN_IDLE = 96, 24
# A cost may dip under a lower bound by this share before that counts against convexity.
_BOUND_TOLERANCE = 1e-9
# Or by this many roundings, which in single precision is more.
_BOUND_ROUNDINGS = 100


class Judge:
    """Looks at every exact iterate.

    Attributes:
        better: A point to go on from, if the latest verdict turned one up.
        is_idle: Whether the iterates have long stopped improving.
    """

    def __init__(self, objective: Objective, criteria: Criteria):
        self._objective, self._criteria = objective, criteria
        self._probe = RoundingProbe(objective, criteria.min_relative_gap)
        self._is_users = objective.terms.convexity is None
        self.better: Point | None = None
        self.is_idle = False
        self._seen = 0
        self._lower_bound, self._bound_scale = -np.inf, 0.0
        self._zero_test_below = 0.0
        # The point of the latest test for zero, and one that such a test has vouched for.
        self._tested_point: Point | None = None
        self._zero: Point | None = None
        self._least_cost = self._least_gap = self._least_residual = np.inf
        self._idle, self._patience = 0, _PATIENCE

    @property
    def saw_nonconvexity(self) -> bool:
        """Return whether the cost has fallen by more than a gap allowed."""
        objective, best = self._objective, self._objective.best
        if best is None:
            return False
        share = max(_BOUND_TOLERANCE, _BOUND_ROUNDINGS * objective.epsilon)
        slack = share * self._bound_scale + objective.noise
        return best.cost < self._lower_bound - slack

    def verdict(self, iterate: Iterate, has_slope: bool) -> str | None:
        """Name the tolerance that the iterate meets. An estimate meets none."""
        self.better, self.is_idle = None, False
        if not iterate.exact:
            return None
        self._note(iterate)
        reason = self._tolerance_met(iterate, has_slope) or self._zero_cost(iterate)
        if not reason and self._has_idled(iterate):
            is_plausible = not self._is_users or self._probe.may_be_at_floor(iterate)
            reason = self._floor(iterate) if is_plausible else None
        return reason and self._confirmed(iterate, reason)

    def last_word(self, iterate: Iterate) -> str | None:
        """Judge an iterate from which no step lowers the cost."""
        self.better = None
        reason = self._floor(iterate)
        if not reason and self._is_users and self._criteria.min_relative_gap:
            reason = _AT_FLOOR if self._probe.cost_is_zero(iterate)[0] else None
        return self._confirmed(iterate, reason or "") or None

    def _note(self, iterate: Iterate) -> None:
        self._seen += 1
        if self._is_users and not self._seen & (self._seen - 1):  # at powers of two
            self._note_bound(iterate)
            if self._seen == 1 or not self._zero_test_below:
                self._zero_test_below = _VANISHING_COST * abs(iterate.cost)
                self._tested_point = iterate.point

    def _note_bound(self, iterate: Iterate) -> None:
        region = iterate.region
        if not region.certified:
            return
        is_dear = region.gap_is_dear
        gap = region.loose_gap(iterate.point, iterate.gradient) if is_dear else iterate.gap
        if (bound := iterate.cost - gap - iterate.blur) > self._lower_bound:
            self._lower_bound, self._bound_scale = bound, abs(iterate.cost) + gap

    def _threshold(self, iterate: Iterate) -> float:
        return max(
            self._criteria.min_gap, self._criteria.min_relative_gap * abs(iterate.cost)
        )

    def _tolerance_met(self, iterate: Iterate, has_slope: bool) -> str | None:
        criteria, evaluation = self._criteria, iterate.evaluation
        if evaluation.residual <= _BELOW_FLOOR * evaluation.residual_floor:
            return "gradient is zero to rounding"
        if (
            criteria.min_gradient_norm
            and iterate.gradient_norm < criteria.min_gradient_norm
        ):
            return "min grad norm reached"
        if not (criteria.min_gap or criteria.min_relative_gap):
            return None
        threshold, is_bounded = self._threshold(iterate), iterate.region.is_bounded
        # The slope is at most the geodesic gap, and a plain step needs it anyway.
        is_geodesic = (
            self._objective.terms.convexity != "straight" and not iterate.use_retraction
        )
        if has_slope and is_bounded and is_geodesic and iterate.slope > threshold:
            return None
        if iterate.measure > threshold or (is_bounded and iterate.gap > threshold):
            return None
        is_absolute = criteria.min_gap and threshold == criteria.min_gap
        if not is_bounded:
            return "gradient is negligible" + ("" if is_absolute else " beside the cost")
        return "min gap reached" if is_absolute else "min relative gap reached"

    def _zero_cost(self, iterate: Iterate) -> str | None:
        size = abs(iterate.cost)
        if iterate.point is self._zero:
            return _ZERO_COST
        if not (size < self._zero_test_below and self._criteria.min_relative_gap):
            return None
        is_zero, zero_below = self._probe.cost_is_zero(iterate)
        if is_zero:
            return _ZERO_COST
        self._zero_test_below = max(_RETEST * size, min(zero_below, size / 10))
        assert self._tested_point is not None
        self.better = self._zero = self._probe.vanished(iterate, self._tested_point)
        self._tested_point = iterate.point
        return None

    def _has_idled(self, iterate: Iterate) -> bool:
        """Once costs differ only by rounding, the gap or residual must keep falling."""
        evaluation = iterate.evaluation
        if iterate.cost < self._least_cost - iterate.rounding:
            self._idle, self._least_cost = 0, iterate.cost
            return False
        if evaluation.residual < _PROGRESS * self._least_residual:
            self._idle, self._least_residual = 0, evaluation.residual
        elif iterate.measure < _PROGRESS * self._least_gap:
            self._idle, self._least_gap = 0, iterate.measure
        else:
            self._idle += 1
        if evaluation.model:
            self.is_idle = self._idle >= _NEWTON_PATIENCE and not self._is_users
        if self._idle < self._patience:
            return False
        self.is_idle |= self._idle >= (_MAX_IDLE if self._is_users else _MAX_BUILT_IN_IDLE)
        self._patience *= 2
        return True

    def _floor(self, iterate: Iterate) -> str | None:
        evaluation = iterate.evaluation
        if evaluation.residual <= FLOOR_SLACK * evaluation.residual_floor:
            return "gradient is zero to rounding"
        if not self._is_users:
            return None
        is_at_floor = self._probe.is_at_floor(iterate)
        return _AT_FLOOR if is_at_floor and self._criteria.min_relative_gap else None

    def _confirmed(self, iterate: Iterate, reason: str) -> str | None:
        """Withdraw the reason if a clearly better point is known, or can be found."""
        objective = self._objective
        if not self._is_users or reason == "min grad norm reached":
            return reason
        rounding = (
            objective.cost_rounding(iterate.evaluation) + iterate.blur
        )  # as now known
        if reason == _ZERO_COST:  # all that is left of it counts as rounding
            rounding = max(rounding, abs(iterate.cost))
        fall = max(self._threshold(iterate), 10 * rounding)
        found = objective.better_than(iterate.evaluation)
        if not (found and found.cost < iterate.cost - fall):
            try:
                found = escape(iterate, fall, _PRODUCTS.get(reason, _USUAL_PRODUCTS))
            except (
                np.linalg.LinAlgError
            ):  # so near the manifold's boundary, nothing can be confirmed
                return None
        if found is None:
            return reason
        self._note_bound(iterate)
        self.better = found.point
        return None
