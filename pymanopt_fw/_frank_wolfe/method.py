"""The Frank-Wolfe method: an estimator of the gradient, and steps towards the oracle."""

from collections.abc import Callable

from .._geometry import Segment
from .._solver.iterate import Iterate, Step
from .._solver.protocols import Learned, Output, Saved, restore_tagged, tagged
from .estimators import FullGradient
from .monitor import BatchMonitor
from .step_sizes import StepSize

Gradients = FullGradient | BatchMonitor


class FrankWolfeMethod:
    """The `Method` of all four algorithms, and the base class of those that go beyond."""

    uses_slope = True
    stops_when_idle = False  # its steps may just be slow

    def __init__(self, estimator: Gradients, step_size: StepSize, output: Output):
        self.estimator, self.step_size, self.output = estimator, step_size, output
        self.segment: Callable[[Iterate], Segment] = step_size.segment
        self.follows_geodesics = not step_size.use_retraction

    def step(self, iterate: Iterate, iteration: int) -> Step | None:
        """Move part of the way along the curve from the iterate to the oracle's point."""
        return self.step_size.step(iterate, iterate.segment, iteration)

    def save(self, final: Iterate) -> Learned:
        estimator = tagged(self.estimator, self.estimator.save())
        step_size = tagged(self.step_size, self.step_size.save())
        return Learned(self.save_model(final), estimator, step_size)

    def restore(self, learned: Learned) -> None:
        restore_tagged(self.estimator, learned.estimator)
        restore_tagged(self.step_size, learned.step_size)
        self.restore_model(learned.model)

    def save_model(self, final: Iterate) -> Saved:
        """Return what a subclass has learned of the cost or the set."""
        return {}

    def restore_model(self, saved: Saved) -> None:
        pass
