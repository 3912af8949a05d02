"""What a callback and the log see of a subproblem's iterate."""

import numpy as np

from .._solver import Iterate, State
from .terms import augmentation_of, cost_and_residual


class PenalizedState(State):
    """A `State` with the user's whole cost, and the gap of the whole problem."""

    def __init__(self, iterate: Iterate, iteration: int, step_size: float):
        super().__init__(iterate, iteration, step_size)
        self.cost, self._residual = cost_and_residual(iterate)

    @property
    def gap(self) -> float:
        return max(super().gap - self._residual.slackness, 0.0)


class LagrangianState(PenalizedState):
    """The same with `violation`: the largest of any entry, in the units of its function."""

    printed = ("cost", "violation", "gap", "gradient_norm")

    def __init__(self, iterate: Iterate, iteration: int, step_size: float):
        super().__init__(iterate, iteration, step_size)
        excess = augmentation_of(iterate).constraints.excess(self._residual.values)
        self.violation = float(np.abs(excess).max(initial=0))
