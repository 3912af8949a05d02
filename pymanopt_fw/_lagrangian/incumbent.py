"""The best feasible point that a run has seen."""

from .._problems.interface import Evaluation
from .._solver import Iterate
from .functions import Constraints
from .terms import AugmentedEvaluation


class Incumbent:
    """Keeps the plain `evaluation` with the least cost among the feasible iterates.

    No subproblem starts above that cost, so no run converges above it (Lu and Zhang).
    """

    def __init__(self, constraints: Constraints):
        self._constraints = constraints
        self.evaluation: Evaluation | None = None

    def note(self, iterate: Iterate) -> None:
        found = iterate.evaluation
        if not (iterate.exact and isinstance(found, AugmentedEvaluation)):
            return
        is_lower = not self.evaluation or found.plain.cost < self.evaluation.cost
        if is_lower and not self._constraints.excess(found.constraints.values).any():
            self.evaluation = found.plain
