"""A lower bound on the cost of every feasible point, by weak duality."""

import math
from typing import NamedTuple

import numpy as np

from .._solver import Budget, Criteria, Iterate, Objective, Outcome
from .._verification import NOT_CONVEX, bends_down_on_a_line, failed_test, objection_at
from .answer import Choice
from .augmentation import Residual
from .functions import Constraints
from .terms import LagrangianTerms, augmentation_of, cost_and_residual

_NOT_CONVEX = "The problem is not geodesically convex, so the gap bounds no error."
_NOT_FEASIBLE = (
    "So it is not certified, though cost − gap bounds the least cost of a convex problem."
)


class Certificate(NamedTuple):
    """The most by which the cost may exceed the least feasible one.

    Attributes:
        objection: Why that gap is not certified, if a test spoke against it.
    """

    gap: float = math.inf
    is_certified: bool = False
    objection: str | None = None


class Duality:
    """Bounds the least feasible cost from below, by the Lagrangian L.

    At a feasible point L is at most the cost. If L is convex, it lies nowhere below
    L(x) − gap(x). So that is the bound, even if the problem itself is not convex.
    """

    def __init__(self, plain: Objective, constraints: Constraints, criteria: Criteria):
        self._plain, self._constraints, self._criteria = plain, constraints, criteria
        self._seen = 0
        self._witnesses: list[tuple[float, Residual]] = []

    def note(self, iterate: Iterate) -> None:
        """Keep the ends of subproblems 1, 2, 4, 8, …, to test the bound on them later."""
        self._seen += iterate.exact
        if iterate.exact and self._seen.bit_count() == 1:  # few, since they may be large
            self._witnesses.append(cost_and_residual(iterate))

    def certificate(self, outcome: Outcome, answer: Choice) -> Certificate:
        """Return the bound from the last subproblem's outcome, whose gap is measured.

        The bound holds at any point, but only a feasible one is certified.
        """
        if not (final := outcome.iterate):
            return Certificate()
        may_evaluate, is_feasible = outcome.done.allows_evaluations, answer.is_feasible
        (cost, residual), decrease, has_bound = (
            cost_and_residual(final),
            outcome.gap,
            outcome.has_bound,
        )
        modulus = self._plain.terms.strong_convexity
        if modulus and final.exact and not has_bound:
            decrease, has_bound = final.gradient_norm**2 / (2 * modulus), True
        gap = max(decrease - residual.slackness + (answer.cost - cost), 0.0)
        if not has_bound:
            return Certificate(gap)
        try:
            objection = self._objection(final, decrease, may_evaluate and is_feasible)
        except (Exception, KeyboardInterrupt) as error:
            objection = failed_test(error)
        objection = objection or (None if is_feasible else _NOT_FEASIBLE)
        return Certificate(gap, not objection, objection)

    def _objection(self, final: Iterate, decrease: float, may_evaluate: bool) -> str | None:
        """Test the bound on the run's earlier points, and then the Lagrangian."""
        cost, residual = cost_and_residual(final)
        augmentation_of(final).verify(residual)
        doubt = final.objective.epsilon**0.5 * (abs(cost) + decrease) + final.rounding
        for other, there in self._witnesses:
            rise = (other - there.penalty) - (cost - residual.penalty)
            rise += residual.multipliers.dot(there.values - residual.values)
            if rise < -decrease - doubt:
                return _NOT_CONVEX
        return self._objection_to_convexity(final, residual, may_evaluate)

    def _objection_to_convexity(
        self, final: Iterate, residual: Residual, may_evaluate: bool
    ) -> str | None:
        plain, terms = self._plain, self._plain.terms
        if terms.convexity == "straight":
            bends = may_evaluate and bends_down_on_a_line(
                final,
                lambda x: self._constraints.values(x) * residual.multipliers,
                np.random.default_rng(0),
            )
            return _NOT_CONVEX if bends else None
        # A built-in mean is convex, so it is enough that the constraints' part is. Testing
        # that alone is stricter, but takes no passes, and strong convexity needs it.
        lagrangian = LagrangianTerms(
            None if terms.convexity else terms, self._constraints, plain.geometry, residual
        )
        objective = Objective(
            lagrangian, plain.region, plain.budget if not terms.convexity else Budget()
        )
        iterate = Iterate(objective, lagrangian.at(final))
        # The multipliers are right only here, so the run's other points are of no use.
        objection = objection_at(iterate, self._criteria, may_evaluate)
        return _NOT_CONVEX if objection is NOT_CONVEX else objection
