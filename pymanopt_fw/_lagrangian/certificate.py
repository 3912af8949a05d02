"""A lower bound on the cost of every feasible point, by weak duality."""

import math
from typing import NamedTuple

from .._optimizers.solver import Solver
from .._solver.iterate import Iterate
from .terms import Residual, split


class Certificate(NamedTuple):
    gap: float = math.inf
    is_certified: bool = False
    is_disproved: bool = False


class Duality:
    """The Lagrangian is at most the cost at feasible points, and its gap bounds its fall.

    That takes convexity, which an earlier point of the run may disprove.
    """

    def __init__(self, strong_convexity: float):
        self._strong_convexity, self._seen = strong_convexity, 0
        self._witnesses: list[tuple[float, Residual]] = []

    def note(self, iterate: Iterate) -> None:
        self._seen += iterate.exact
        if iterate.exact and self._seen.bit_count() == 1:  # few, since they may be large
            self._witnesses.append(split(iterate))

    def certificate(self, solver: Solver) -> Certificate:
        """The solver must have measured its gap."""
        if not (final := solver.iterate):
            return Certificate()
        (cost, residual), fall, is_certified = split(final), solver.gap, solver.certified
        if self._strong_convexity and final.exact and not is_certified:
            fall, is_certified = final.gradient_norm**2 / (2 * self._strong_convexity), True
        doubt = final.objective.epsilon**0.5 * (abs(cost) + fall) + final.rounding
        is_disproved = is_certified and (
            solver.termination.verifier.saw_nonconvexity
            or any(
                other + residual.multipliers.dot(there.values - residual.values)
                < cost - fall - doubt
                for other, there in self._witnesses
            )
        )
        gap = max(fall - residual.slackness, 0.0)
        return Certificate(gap, is_certified and not is_disproved, is_disproved)
