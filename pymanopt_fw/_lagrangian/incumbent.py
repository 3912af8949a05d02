"""The best feasible point that a run has seen."""

from .._problems.interface import Evaluation
from .._solver.iterate import Iterate
from .functions import Limits
from .terms import AugmentedEvaluation


class Incumbent:
    """No subproblem starts above its cost, so no run converges above it (Lu and Zhang)."""

    def __init__(self, limits: Limits):
        self._limits = limits
        self.evaluation: Evaluation | None = None

    def note(self, iterate: Iterate) -> None:
        found = iterate.evaluation
        if not (iterate.exact and isinstance(found, AugmentedEvaluation)):
            return
        is_lower = not self.evaluation or found.plain.cost < self.evaluation.cost
        if is_lower and not self._limits.excess(found.residual_of_limits.values).any():
            self.evaluation = found.plain
