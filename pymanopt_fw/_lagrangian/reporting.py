"""What a callback and the log see of a subproblem's iterate."""

import numpy as np

from .._solver import Iterate, State
from .terms import AugmentedTerms, split


class LagrangianState(State):
    """A `State` with the plain cost, and the gap of the whole problem.

    Attributes:
        violation: The largest of any entry, in the units of its function.
    """

    printed = ("cost", "violation", "gap", "gradient_norm")

    def __init__(self, iterate: Iterate, iteration: int, step_size: float):
        super().__init__(iterate, iteration, step_size)
        terms = iterate.objective.terms
        assert isinstance(terms, AugmentedTerms)
        self.cost, residual = split(iterate)
        excess = terms.constraints.excess(residual.values)
        self.violation = float(np.abs(excess).max(initial=0))
        self._slackness = residual.slackness

    @property
    def gap(self) -> float:
        return max(super().gap - self._slackness, 0.0)
