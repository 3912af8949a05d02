"""The check of a proposed stop: it accepts the point, improves it, or names a fault."""

import abc

import numpy as np

from .._errors import Abort, UserFunctionError
from .._problems.interface import FLOOR_SLACK
from .._solver.decisions import Answer, Cause, Continue, Done, Proposal
from .._solver.iterate import Iterate
from .feasibility import is_feasible

_CAN_GO_ON = set(Cause) - {Cause.STUCK, Cause.RUNAWAY}
_OUTSIDE = Done(
    "stalled",
    "the point is outside the set (one of your own must be convex, and hold the start)",
)
NOT_CONVEX = "The cost is not geodesically convex, so the gap bounds no error."


def failed_test(error: BaseException) -> str:
    """Return the objection to a certificate whose test could not be finished."""
    return f"The test of convexity ended with {error!r}, so nothing is certified."


class Check(abc.ABC):
    """Judges the stops that are proposed in one run, and then its certificate.

    This class tests feasibility, and keeps a fault of the check from losing the run. A
    subclass tests optimality and convexity.
    """

    _accepted: Iterate | None = None

    def note(self, iterate: Iterate) -> None:  # noqa: B027 (a check may keep nothing)
        """Keep what an iterate shows. This evaluates nothing."""

    @abc.abstractmethod
    def test_optimality(self, iterate: Iterate, proposal: Proposal) -> Answer:
        """Answer a proposal as if the point were known to be feasible."""

    @abc.abstractmethod
    def test_convexity(self, iterate: Iterate, may_evaluate: bool) -> None:
        """Test the cost at a point that was never accepted, for `known_objection`."""

    @abc.abstractmethod
    def known_objection(self) -> str | None:
        """Return what the tests so far have found against a certificate."""

    def examine(self, iterate: Iterate, proposal: Proposal) -> Answer:
        """Return `Done`, a `Restart` from the point to go on from, or `Continue`."""
        try:
            answer = self.test_optimality(iterate, proposal)
            if isinstance(answer, Done) and answer.status == "converged":
                if not is_feasible(iterate):
                    return _OUTSIDE
                self._accepted = iterate
        except (Abort, UserFunctionError):
            raise  # the loop ends the run with the status that these call for
        except Exception as error:  # the run's answer is worth more than this error
            if isinstance(error, np.linalg.LinAlgError) and proposal.cause in _CAN_GO_ON:
                return Continue()  # the next iterate may be better conditioned
            return Done("stalled", f"the check of this point failed with {error!r}")
        return answer

    def objection(self, iterate: Iterate, may_evaluate: bool) -> str | None:
        """Return why the gap at a run's last iterate must not be certified, if it must not.

        Without `may_evaluate`, or beyond the budget, only the run's own points are tested.
        """
        try:
            if iterate is not self._accepted:
                if not is_feasible(iterate):
                    return "The point is outside the set, so the gap bounds no error."
                self.test_convexity(iterate, may_evaluate)
        except Abort:
            pass
        except (Exception, KeyboardInterrupt) as error:
            return failed_test(error)
        return self.known_objection()


class ResidualCheck(Check):
    """The check for terms with `has_residual`: they are convex, and know their rounding."""

    def test_optimality(self, iterate: Iterate, proposal: Proposal) -> Answer:
        if proposal.cause in (Cause.SMALL_GAP, Cause.SMALL_GRADIENT):
            return Done("converged", proposal.reason)
        if iterate.evaluation.residual <= FLOOR_SLACK * iterate.evaluation.residual_floor:
            return Done("converged", "gradient is zero to rounding")
        return Done("stalled") if proposal.cause is Cause.STUCK else Continue()

    def test_convexity(self, iterate: Iterate, may_evaluate: bool) -> None:
        pass

    def known_objection(self) -> str | None:
        return None


class NoCheck(Check):
    """Takes each proposal at its word, for a caller that has the point checked later."""

    def test_optimality(self, iterate: Iterate, proposal: Proposal) -> Answer:
        if proposal.cause in (Cause.SMALL_GAP, Cause.SMALL_GRADIENT):
            return Done("converged", proposal.reason)
        return Continue() if proposal.cause is Cause.VANISHED_COST else Done("stalled")

    def test_convexity(self, iterate: Iterate, may_evaluate: bool) -> None:
        pass

    def known_objection(self) -> str | None:
        return "The point has not been checked."
