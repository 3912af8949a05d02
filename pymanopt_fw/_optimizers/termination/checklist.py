"""The stopping criteria in their order, and the check that each proposal goes to."""

from collections.abc import Callable

from ..._frank_wolfe.method import Update
from ..._solver.decisions import Cause, Continue, Criteria, Done, Outcome, Proposal, Restart
from ..._solver.iterate import Iterate
from ..._solver.objective import Objective
from ..._solver.stagnation import Stagnation
from ..._solver.tolerances import Tolerances, VanishedCost
from ..._verification.check import Check
from ..._verification.origin import Origin
from ..._verification.precision import has_lost_digits, is_extreme
from .start_guard import StartGuard


class Termination:
    """Asks the criteria about each iterate, and `verifier` about what they propose.

    An iterate whose gradient comes from a batch is only tested for running off.
    """

    def __init__(
        self, objective: Objective, criteria: Criteria, origin: Origin, update: Update
    ):
        self.start_guard = StartGuard(origin.may_go_back)
        self.criteria, self.verifier = criteria, Check(objective, criteria, origin)
        is_black_box = objective.terms.is_black_box
        may_diverge = is_black_box and not objective.region.is_bounded
        self._may_run_off = may_diverge and not is_extreme(objective.geometry, origin.point)
        # Along a geodesic, the slope of a step is at most the geodesic gap.
        is_geodesic = not (
            update.step_size.use_retraction or objective.terms.convexity == "straight"
        )
        is_lazy = objective.region.has_expensive_gap and not update.uses_slope
        self._tolerances = Tolerances(criteria, update.uses_slope and is_geodesic, is_lazy)
        self._vanished = VanishedCost(is_black_box and criteria.min_relative_gap > 0)
        self._stagnation = Stagnation(update.gives_up)

    def check(self, iterate: Iterate) -> Outcome:
        if isinstance(outcome := self.start_guard.is_above_start(iterate), Restart):
            return outcome
        self.verifier.note(iterate)
        if not iterate.exact:
            return self._decide(iterate, self._runaway)
        return self._decide(
            iterate,
            self._tolerances.proposal,
            self._vanished.proposal,
            self._stagnation.proposal,
            self._runaway,
        )

    def check_stall(self, iterate: Iterate) -> Outcome:
        """Judge an iterate from which no step lowers the cost."""
        # A lazy test skips the gap while the cost moves. Asked again, it sees no move.
        again = [self._tolerances.proposal] if self._tolerances.is_lazy else []
        return self._decide(iterate, *again, lambda iterate: Proposal(Cause.STUCK))

    def check_failed_step(self, iterate: Iterate) -> Done | None:
        """Judge an iterate whose step raised an error, if lost digits may be the cause."""
        if self._may_run_off and has_lost_digits(iterate.geometry, iterate.point):
            outcome = self.verifier.examine(iterate, Proposal(Cause.RUNAWAY))
            return outcome if isinstance(outcome, Done) else None
        return None

    def examine(self, iterate: Iterate, proposal: Proposal) -> Outcome:
        return self.verifier.examine(iterate, proposal)

    def _runaway(self, iterate: Iterate) -> Proposal | None:
        is_gone = self._may_run_off and is_extreme(iterate.geometry, iterate.point)
        return Proposal(Cause.RUNAWAY) if is_gone else None

    def _decide(
        self, iterate: Iterate, *criteria: Callable[[Iterate], Proposal | None]
    ) -> Outcome:
        """Return the first answer to a proposal that is not `Continue`."""
        for criterion in criteria:
            if proposal := criterion(iterate):
                outcome = self.examine(iterate, proposal)
                if proposal.cause is Cause.VANISHED_COST:
                    self._vanished.hear(outcome)
                if not isinstance(outcome, Continue):
                    return outcome
        return Continue()
