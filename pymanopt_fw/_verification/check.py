"""The check of a proposed stop: it accepts the point, improves it, or names a fault."""

import numpy as np

from .._errors import UserFunctionError
from .._geometry import Point
from .._once import once
from .._problems.interface import FLOOR_SLACK
from .._solver.decisions import Cause, Continue, Criteria, Done, Outcome, Proposal, Restart
from .._solver.iterate import Iterate
from .._solver.objective import ROUNDINGS, Abort, Objective
from .consistency import WRONG_GRADIENT
from .convexity import Convexity
from .descent import hidden_descent
from .divergence import Divergence
from .feasibility import is_feasible
from .inspection import Inspection
from .origin import Origin
from .precision import has_lost_digits
from .randomness import RANDOM, is_random
from .rounding import KINK, SAMPLES, Perturbations, shrunk_to_zero

# The most Hessian products for Newton's step. Ten solve small problems, and find the scales
# of large ones.
_PRODUCTS = 10
# A stall or a stop on rounding has met no tolerance, so it is searched harder.
_PRODUCTS_IF_STUCK = 60
# A cost of zero has little left to gain.
_PRODUCTS_AT_ZERO = 2

_CAN_GO_ON = set(Cause) - {Cause.STUCK, Cause.RUNAWAY}
_OUTSIDE = Done(
    "stalled", "the point is outside the set. If that is your own, it must be convex"
)
NOT_CONVEX = "The cost is not geodesically convex, so the gap bounds no error."


def failed_test(error: BaseException) -> str:
    """Return the objection to a certificate whose test could not be finished."""
    return f"The test of convexity ended with {error!r}, so nothing is certified."


class Check:
    """Judges the stops that are proposed in one run, and then its certificate."""

    def __init__(self, objective: Objective, criteria: Criteria, origin: Origin):
        self._objective, self._criteria, self._origin = objective, criteria, origin
        self._convexity, self._divergence = Convexity(objective), Divergence()
        self._fault: str | None = None  # in the user's functions, which voids any gap
        self._accepted: Iterate | None = None
        self._zero: Point | None = None  # a point whose cost was found to be zero

    @once
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(0)

    @once
    def _perturbations(self) -> Perturbations:
        return Perturbations(self._criteria.min_relative_gap, self._rng)

    def note(self, iterate: Iterate) -> None:
        """Keep what an iterate shows. This evaluates nothing."""
        if self._objective.terms.is_black_box:
            self._divergence.note(iterate)
            if iterate.exact:
                self._convexity.note(iterate.evaluation)

    def examine(self, iterate: Iterate, proposal: Proposal) -> Outcome:
        """Return `Done`, a `Restart` from the point to go on from, or `Continue`."""
        try:
            outcome = self._examine(iterate, proposal)
            if isinstance(outcome, Done) and outcome.status == "converged":
                if not is_feasible(iterate):
                    return _OUTSIDE
                self._accepted = iterate
        except (Abort, UserFunctionError):
            raise  # the solver ends the run with the status that these call for
        except Exception as error:  # the run's answer is worth more than this error
            if isinstance(error, np.linalg.LinAlgError) and proposal.cause in _CAN_GO_ON:
                return Continue()  # the next iterate may be better conditioned
            return Done("stalled", f"the check of this point failed with {error!r}")
        self._note_fault(outcome)
        return outcome

    def _note_fault(self, outcome: Outcome | None) -> None:
        if outcome is RANDOM:
            self._fault = (
                "The cost is random, so the gap bounds no error; see StochasticProblem."
            )
        elif outcome is WRONG_GRADIENT:
            self._fault = "A gap from a wrong gradient bounds no error."

    def _examine(self, iterate: Iterate, proposal: Proposal) -> Outcome:
        cause = proposal.cause
        if not self._objective.terms.is_black_box:
            return _examine_built_in(iterate, proposal)
        if cause is Cause.RUNAWAY:
            return self._divergence.verdict(iterate)
        if cause is Cause.SMALL_GRADIENT:
            # The user has chosen the gradient's norm as the measure, so no Newton step.
            return self._confirm(iterate, proposal.reason, products=0)
        if cause is Cause.SMALL_GAP and not proposal.is_final:
            return self._lower_point(iterate, _PRODUCTS) or Done(
                "converged", proposal.reason
            )
        if cause is Cause.SMALL_GAP:
            return self._confirm(iterate, proposal.reason, _PRODUCTS)
        if cause is Cause.VANISHED_COST:
            return self._examine_zero(iterate, proposal)
        outcome = self._examine_rounding(iterate)
        if cause is Cause.STUCK and isinstance(outcome, Continue):
            return self._lower_point(iterate, _PRODUCTS_IF_STUCK) or self._diagnosis(
                iterate
            )
        return outcome

    def _min_decrease(self, iterate: Iterate, noise: float = 0.0) -> float:
        """Return the least decrease that is neither rounding nor within the tolerance."""
        rounding = self._objective.cost_rounding(iterate.evaluation)  # as now known
        rounding = max(rounding + iterate.point_rounding, noise)
        return max(self._criteria.gap_allowed(iterate.cost), ROUNDINGS * rounding)

    def _confirm(
        self, iterate: Iterate, reason: str, products: int, noise: float = 0.0
    ) -> Outcome:
        """Accept a point that seems stationary, unless a better one or a fault is found."""
        min_decrease = self._min_decrease(iterate, noise)
        return (
            self._lower_point(iterate, products, noise)
            or self._inspection(iterate).test_minimum(min_decrease)
            or Done("converged", reason)
        )

    def _inspection(self, iterate: Iterate) -> Inspection:
        return Inspection(iterate, self._convexity, self._origin, self._rng)

    def _lower_point(
        self, iterate: Iterate, products: int, noise: float = 0.0
    ) -> Restart | None:
        min_decrease = self._min_decrease(iterate, noise)
        if iterate.certified and iterate.gap <= min_decrease:
            products = 0  # a proven gap already covers every direction
        lower = hidden_descent(iterate, min_decrease, products)
        return None if lower is None else Restart(lower)

    def _repeats_differ(self, iterate: Iterate) -> bool:
        return is_random(iterate, self._convexity.first or iterate.evaluation)

    def _examine_rounding(self, iterate: Iterate) -> Outcome:
        """Accept a gap that rounding explains. Try again if the cost proves noisy."""
        objective, perturbations = self._objective, self._perturbations
        noise = perturbations.noise(iterate, SAMPLES)
        assumed = objective.cost_rounding(iterate.evaluation)
        is_noisy = noise.cost > 2 * assumed + iterate.point_rounding
        if is_noisy and self._repeats_differ(iterate):
            return RANDOM
        if not (noise.explains_gap and self._criteria.min_relative_gap):
            error = max(noise.cost, perturbations.cancellation(iterate))
            objective.note_noise(error)
            # The line search then allows for that noise, and may find a step after all.
            return Restart(iterate.point) if error > 2 * assumed else Continue()
        if not iterate.region.is_bounded and (
            far := self._divergence.after_growth(iterate, noise.cost)
        ):
            return far
        if not perturbations.is_smooth(iterate, noise):
            return RANDOM if self._repeats_differ(iterate) else KINK
        objective.note_noise(noise.cost)
        return self._confirm(iterate, "gap is zero to rounding", _PRODUCTS_IF_STUCK)

    def _examine_zero(self, iterate: Iterate, proposal: Proposal) -> Outcome:
        """Accept a cost that rounding explains, or move to where it is zero.

        The run proposes that point in turn, which then needs no more perturbations.
        """
        size = abs(iterate.cost)
        if iterate.point is not self._zero:
            noise = self._perturbations.noise(iterate, 1)
            if not (size <= noise.cost and noise.explains_gap):
                assert proposal.earlier is not None
                zero = self._zero = shrunk_to_zero(iterate, proposal.earlier)
                return Continue(ask_below=noise.cost) if zero is None else Restart(zero)
        return self._confirm(iterate, "cost is zero to rounding", _PRODUCTS_AT_ZERO, size)

    def _diagnosis(self, iterate: Iterate) -> Done:
        """Say why no step lowers the cost."""
        if not iterate.region.is_bounded and has_lost_digits(
            iterate.geometry, iterate.point
        ):
            return self._divergence.verdict(iterate)
        if self._repeats_differ(iterate):
            return RANDOM
        if failure := self._objective.latest_failure:
            return Done(
                "stalled", f"no step lowers the cost, and at points nearby {failure}"
            )
        return Done("stalled")

    def objection(self, iterate: Iterate, may_evaluate: bool) -> str | None:
        """Return why the gap at a run's last iterate must not be certified, if it must not.

        Without `may_evaluate`, or beyond the budget, only the run's own points are tested.
        """
        convexity, is_tested = self._convexity, iterate is self._accepted
        try:
            if not (is_tested or is_feasible(iterate)):
                return "The point is outside the set, so the gap bounds no error."
            if self._objective.terms.is_black_box and not (is_tested or self._fault):
                convexity.compare(iterate.evaluation, *convexity.witnesses)
                if may_evaluate:
                    self._note_fault(self._inspection(iterate).test_convexity())
        except Abort:
            pass
        except (Exception, KeyboardInterrupt) as error:
            return failed_test(error)
        return self._fault or (NOT_CONVEX if convexity.is_disproved else None)


def _examine_built_in(iterate: Iterate, proposal: Proposal) -> Outcome:
    """A built-in mean is convex, and each of its evaluations knows its own rounding."""
    if proposal.cause in (Cause.SMALL_GAP, Cause.SMALL_GRADIENT):
        return Done("converged", proposal.reason)
    if iterate.evaluation.residual <= FLOOR_SLACK * iterate.evaluation.residual_floor:
        return Done("converged", "gradient is zero to rounding")
    return Done("stalled") if proposal.cause is Cause.STUCK else Continue()
