"""Show the user's cost and the violation, in place of the augmented Lagrangian."""

import numpy as np

from .._solver.iterate import Iterate, Step
from .._solver.reporting import Reporter, State
from .terms import AugmentedTerms, split


class _State(State):
    """Attributes: `violation` is the largest one, in the units of its function."""

    def __init__(self, iterate: Iterate, iteration: int, step_size: float):
        super().__init__(iterate, iteration, step_size)
        terms = iterate.objective.terms
        assert isinstance(terms, AugmentedTerms)
        self.cost, residual = split(iterate)
        self.violation = float(np.abs(terms.limits.excess(residual.values)).max(initial=0))
        self._slackness = residual.slackness

    @property
    def gap(self) -> float:
        return max(super().gap - self._slackness, 0.0)


class LagrangianReporter(Reporter):
    """Attributes: `was_stopped` keeps the callback's answer when a subproblem ends."""

    _printed = ("cost", "violation", "gap", "gradient_norm")
    was_stopped = False

    def _state(self, iterate: Iterate, iteration: int, step_size: float) -> State:
        return _State(iterate, iteration, step_size)

    def report(self, iterate: Iterate, iteration: int, step: Step | None) -> object:
        self.was_stopped = bool(super().report(iterate, iteration, step))
        return self.was_stopped
