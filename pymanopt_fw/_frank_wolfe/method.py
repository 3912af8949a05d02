"""The paper's update, which is also the base of the others."""

from .._solver.iterate import Iterate, Step
from .step_sizes import StepSize


class Update:
    """Riemannian Frank-Wolfe (Weber and Sra): move towards the oracle's point."""

    # Whether every step needs `iterate.slope`, which a termination test then gets free.
    uses_slope = True
    # Whether the run ends once the iterates stop improving. Plain steps may just be slow.
    gives_up = False

    def __init__(self, step_size: StepSize):
        self.step_size = step_size

    def step(self, iterate: Iterate, iteration: int) -> Step | None:
        """Return the step to the next iterate; None if no step lowers the cost."""
        return self.step_size.step(iterate, iterate.segment, iteration)
