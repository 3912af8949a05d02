"""The best feasible point that a run has seen."""

import math

from .._problems.interface import Evaluation
from .._solver import Iterate
from .functions import Constraints
from .terms import AugmentedEvaluation


class Incumbent:
    """Keeps the plain `evaluation` with the least whole cost among the feasible iterates.

    No subproblem starts above that cost, so no run converges above it (Lu and Zhang).
    """

    def __init__(self, constraints: Constraints):
        self._constraints = constraints
        self.evaluation: Evaluation | None = None
        self.cost = math.inf

    def note(self, iterate: Iterate) -> None:
        found = iterate.evaluation
        if not (iterate.exact and isinstance(found, AugmentedEvaluation)):
            return
        cost, constraints = found.plain.cost + found.entries.penalty, self._constraints
        if cost < self.cost and not (
            constraints.has_constraints and constraints.excess(found.entries.values).any()
        ):
            self.evaluation, self.cost = found.plain, cost
