"""The stopping rule of every optimizer: criteria that propose, and a check that decides."""

import math
from collections.abc import Callable

from .._constraints import queries
from .._constraints.interface import is_member
from .._geometry import Geometry
from .._geometry.flat import EuclideanGeometry
from .._solver.decisions import Cause, Continue, Criteria, Done, Proposal, Restart
from .._solver.iterate import Iterate
from .._solver.objective import Objective
from .._solver.protocols import Method, Saved
from .._solver.stagnation import Stagnation
from .._solver.tolerances import Tolerances, VanishedCost
from .check import Check, NoCheck, ResidualCheck
from .numerical_check import NumericalCheck
from .origin import Origin
from .precision import HUGE_RESOLUTION, PointTest, extremity_test, has_lost_digits

Criterion = Callable[[Iterate], Proposal | None]


class CheckedStop:
    """A `Stop` that asks the criteria in turn, and gives each proposal to the check.

    An iterate whose gradient comes from a batch is tested only for running off to infinity.

    Args:
        objective: The run's objective.
        criteria: Its limits and tolerances.
        origin: Where it began.
        method: Its flags say which tests are cheap, and whether to give up when idle.
        is_final: Says whether an iterate would be the user's answer. If it would not, it
            need only be stationary. By default every iterate would.
        is_smooth: If false, no check can be made. Each proposal then ends the run, and the
            caller must have that point checked in another form.
    """

    def __init__(
        self,
        objective: Objective,
        criteria: Criteria,
        origin: Origin,
        method: Method,
        is_final: Callable[[Iterate], bool] | None = None,
        is_smooth: bool = True,
    ):
        self.criteria, self._origin, self._is_final = criteria, origin, is_final
        self._region, terms = objective.region, objective.terms
        # On a polytope, poor multipliers can make `rough_gap` far larger than the gap.
        self._has_faces = bool(queries.faces(self._region))
        self._check: Check = ResidualCheck() if is_smooth else NoCheck()
        if is_smooth and not terms.has_residual:
            self._check = NumericalCheck(objective, criteria, origin)
        # The slope of a step is a lower bound on the gap if both are along geodesics.
        is_geodesic = method.follows_geodesics and terms.convexity != "straight"
        self._tolerances = Tolerances(
            criteria,
            has_slope=method.uses_slope and is_geodesic,
            is_lazy=self._region.has_expensive_gap and not method.uses_slope,
        )
        self._vanished, self._stagnation = (
            VanishedCost(),
            Stagnation(method.stops_when_idle),
        )

        is_extreme = extremity_test(objective.geometry)
        self._may_run_off = not (
            terms.has_residual
            or self._region.is_bounded
            or (is_extreme and is_extreme(origin.point))
        )
        self._for_estimates: list[Criterion] = []
        if self._may_run_off and is_extreme:
            self._for_estimates.append(_runaway(objective.geometry, is_extreme))
        self._for_exact: list[Criterion] = [self._tolerances.proposal]
        if criteria.min_relative_gap and not terms.has_residual:
            self._for_exact.append(self._vanished.proposal)
        self._for_exact += [self._stagnation.proposal, *self._for_estimates]

    def decide(self, iterate: Iterate) -> Restart | Done | None:
        self._check.note(iterate)
        for criterion in self._for_exact if iterate.exact else self._for_estimates:
            if (proposal := criterion(iterate)) and (
                decision := self._examine(iterate, proposal)
            ):
                return decision
        return None

    def decide_stall(self, iterate: Iterate) -> Restart | Done | None:
        # A lazy test skips the gap while the cost changes. Asked again, it sees no change.
        proposal = self._tolerances.is_lazy and self._tolerances.proposal(iterate)
        decision = self._examine(iterate, proposal) if proposal else None
        return decision or self._examine(iterate, Proposal(Cause.STUCK))

    def decide_failed_step(self, iterate: Iterate) -> Done | None:
        """Return an ending if the point has run off so far that it has lost its digits."""
        if self._may_run_off and has_lost_digits(iterate.geometry, iterate.point):
            answer = self._check.examine(iterate, Proposal(Cause.RUNAWAY))
            return answer if isinstance(answer, Done) else None
        return None

    def _examine(self, iterate: Iterate, proposal: Proposal) -> Restart | Done | None:
        if proposal.cause in (Cause.IDLE, Cause.STUCK) and self._has_faces:
            proposal = self._tolerances.proven(iterate) or proposal
        if proposal.cause is Cause.SMALL_GAP and self._is_final:
            proposal = proposal._replace(is_final=self._is_final(iterate))
        answer = self._check.examine(iterate, proposal)
        if proposal.cause is Cause.VANISHED_COST:
            self._vanished.hear(answer)
        return None if isinstance(answer, Continue) else answer

    def objection(self, final: Iterate, may_evaluate: bool) -> str | None:
        """Return why the gap at the run's last iterate must not be certified, or None."""
        return self._check.objection(final, may_evaluate)

    def save(self) -> Saved:
        return {
            "origin": self._origin.save(),
            "vanished": self._vanished.save(),
            "stagnation": self._stagnation.save(),
        }

    def restore(self, saved: Saved) -> None:
        self._vanished.restore(saved["vanished"])
        self._stagnation.restore(saved["stagnation"])
        # The check may evaluate the cost there, and the set may have changed.
        if self._region.knows_members and is_member(self._region, saved["origin"]["point"]):
            self._origin.restore(saved["origin"])


def _runaway(geometry: Geometry, is_extreme: PointTest) -> Criterion:
    """Return the criterion that a point has all but left what a double can hold."""
    # In a vector space the resolution, which each iterate knows, shows the point's size.
    safe = HUGE_RESOLUTION if isinstance(geometry, EuclideanGeometry) else -math.inf

    def proposal(iterate: Iterate) -> Proposal | None:
        is_gone = not iterate.resolution < safe and is_extreme(iterate.point)
        return Proposal(Cause.RUNAWAY) if is_gone else None

    return proposal


def objection_at(iterate: Iterate, criteria: Criteria, may_evaluate: bool) -> str | None:
    """Return why the gap at an iterate must not be certified, with no run to go by."""
    origin = Origin(iterate.point, may_go_back=False)
    check = NumericalCheck(iterate.objective, criteria, origin)
    return check.objection(iterate, may_evaluate)
