"""The check of a cost that is known only by its values and gradients."""

import numpy as np

from .._geometry import Point
from .._once import once
from .._solver.decisions import (
    RANDOM,
    Answer,
    Cause,
    Continue,
    Criteria,
    Done,
    Proposal,
    Restart,
)
from .._solver.iterate import Iterate
from .._solver.objective import ROUNDINGS, Objective
from .check import NOT_CONVEX, Check
from .consistency import WRONG_GRADIENT
from .convexity import Convexity
from .descent import hidden_descent
from .divergence import Divergence
from .inspection import Inspection
from .origin import Origin
from .precision import has_lost_digits
from .randomness import is_random
from .rounding import KINK, SAMPLES, Perturbations, shrunk_to_zero

# The most Hessian products for Newton's step. Ten solve small problems, and find the scales
# of large ones.
_PRODUCTS = 10
# A stall or a stop on rounding has met no tolerance, so it is searched harder.
_PRODUCTS_IF_STUCK = 60
# A cost of zero has little left to gain.
_PRODUCTS_AT_ZERO = 2


class NumericalCheck(Check):
    """Accepts a point only after a search for a lower one, and for faults in the cost."""

    def __init__(self, objective: Objective, criteria: Criteria, origin: Origin):
        self._objective, self._criteria, self._origin = objective, criteria, origin
        self._convexity, self._divergence = Convexity(objective), Divergence()
        self._fault: str | None = None  # in the user's functions, which voids any gap
        self._zero: Point | None = None  # a point whose cost was found to be zero

    @once
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(0)

    @once
    def _perturbations(self) -> Perturbations:
        return Perturbations(self._criteria.min_relative_gap, self._rng)

    def note(self, iterate: Iterate) -> None:
        if not iterate.region.is_bounded:
            self._divergence.note(iterate)
        if iterate.exact:
            self._convexity.note(iterate.evaluation)

    def test_optimality(self, iterate: Iterate, proposal: Proposal) -> Answer:
        self._note_fault(answer := self._examine(iterate, proposal))
        return answer

    def test_convexity(self, iterate: Iterate, may_evaluate: bool) -> None:
        if not self._fault:
            self._convexity.compare(iterate.evaluation, *self._convexity.witnesses)
            if may_evaluate:
                self._note_fault(self._inspection(iterate).test_convexity())

    def known_objection(self) -> str | None:
        return self._fault or (NOT_CONVEX if self._convexity.is_disproved else None)

    def _note_fault(self, answer: Answer | None) -> None:
        if answer is RANDOM:
            self._fault = (
                "The cost is random, so the gap bounds no error; see StochasticProblem."
            )
        elif answer is WRONG_GRADIENT:
            self._fault = "A gap from a wrong gradient bounds no error."

    def _examine(self, iterate: Iterate, proposal: Proposal) -> Answer:
        cause = proposal.cause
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
        answer = self._examine_rounding(iterate)
        if cause is Cause.STUCK and isinstance(answer, Continue):
            return self._lower_point(iterate, _PRODUCTS_IF_STUCK) or self._diagnosis(
                iterate
            )
        return answer

    def _min_decrease(self, iterate: Iterate, noise: float = 0.0) -> float:
        """Return the least decrease that is neither rounding nor within the tolerance."""
        rounding = self._objective.cost_rounding(iterate.evaluation)  # as now known
        rounding = max(rounding + iterate.point_rounding, noise)
        return max(self._criteria.gap_allowed(iterate.cost), ROUNDINGS * rounding)

    def _confirm(
        self, iterate: Iterate, reason: str, products: int, noise: float = 0.0
    ) -> Answer:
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

    def _examine_rounding(self, iterate: Iterate) -> Answer:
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

    def _examine_zero(self, iterate: Iterate, proposal: Proposal) -> Answer:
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
