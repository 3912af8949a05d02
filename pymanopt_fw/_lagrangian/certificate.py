"""A lower bound on the cost of every feasible point, by weak duality."""

import math
from typing import NamedTuple

import numpy as np

from .._optimizers.solver import Solver
from .._solver.decisions import Criteria
from .._solver.iterate import Iterate
from .._solver.objective import Budget, Objective
from .._verification.check import NOT_CONVEX, Check, failed_test
from .._verification.convexity import bends_down_on_a_line
from .._verification.origin import Origin
from .functions import Limits
from .terms import LagrangianTerms, Residual, split

_NOT_CONVEX = "The problem is not geodesically convex, so the gap bounds no error."


class Certificate(NamedTuple):
    """`objection` says why a gap that rests on convexity was not certified."""

    gap: float = math.inf
    is_certified: bool = False
    objection: str | None = None


class Duality:
    """The Lagrangian is at most the cost at feasible points, and its gap bounds its fall.

    That holds if the Lagrangian is convex, even where the problem is not.
    """

    def __init__(self, plain: Objective, limits: Limits, criteria: Criteria):
        self._plain, self._limits, self._criteria = plain, limits, criteria
        self._seen = 0
        self._witnesses: list[tuple[float, Residual]] = []

    def note(self, iterate: Iterate) -> None:
        self._seen += iterate.exact
        if iterate.exact and self._seen.bit_count() == 1:  # few, since they may be large
            self._witnesses.append(split(iterate))

    def certificate(self, solver: Solver, may_evaluate: bool) -> Certificate:
        """The solver must have measured its gap."""
        if not (final := solver.iterate):
            return Certificate()
        residual, fall, has_bound = split(final)[1], solver.gap, solver.has_bound
        modulus = self._plain.terms.strong_convexity
        if modulus and final.exact and not has_bound:
            fall, has_bound = final.gradient_norm**2 / (2 * modulus), True
        try:
            objection = self._objection(final, fall, may_evaluate) if has_bound else None
        except (Exception, KeyboardInterrupt) as error:
            objection = failed_test(error)
        gap = max(fall - residual.slackness, 0.0)
        return Certificate(gap, has_bound and not objection, objection)

    def _objection(self, final: Iterate, fall: float, may_evaluate: bool) -> str | None:
        """Test the bound on the run's earlier points, and then the Lagrangian."""
        cost, residual = split(final)
        doubt = final.objective.epsilon**0.5 * (abs(cost) + fall) + final.rounding
        for other, there in self._witnesses:
            lagrangian = other + residual.multipliers.dot(there.values - residual.values)
            if lagrangian < cost - fall - doubt:
                return _NOT_CONVEX
        return self._objection_to_convexity(final, residual, may_evaluate)

    def _objection_to_convexity(
        self, final: Iterate, residual: Residual, may_evaluate: bool
    ) -> str | None:
        plain, terms = self._plain, self._plain.terms
        if terms.convexity == "straight":
            bends = may_evaluate and bends_down_on_a_line(
                final,
                lambda x: self._limits.values(x) * residual.multipliers,
                np.random.default_rng(0),
            )
            return _NOT_CONVEX if bends else None
        # A built-in mean is convex, so it is enough that the constraints' part is. Testing
        # that alone is stricter, but takes no passes, and strong convexity needs it.
        lagrangian = LagrangianTerms(
            None if terms.convexity else terms, self._limits, plain.geometry, residual
        )
        objective = Objective(
            lagrangian, plain.region, plain.budget if not terms.convexity else Budget()
        )
        iterate = Iterate(objective, lagrangian.at(final))
        # Only at this point are the multipliers right, so the run counts as starting here.
        check = Check(objective, self._criteria, Origin(final.point, may_go_back=False))
        objection = check.objection(iterate, may_evaluate)
        return _NOT_CONVEX if objection is NOT_CONVEX else objection
