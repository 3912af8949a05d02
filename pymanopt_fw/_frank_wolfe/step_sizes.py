"""The step towards the oracle's point, and the two rules for its size that test no cost."""

import abc
import numbers

from .._constraints.binding import retraction_segment
from .._errors import UserFunctionError
from .._geometry import Segment
from .._solver.iterate import Iterate, Step
from .._solver.protocols import Saved
from .rules import ConstantStep, DecreasingStep, Schedule


class StepSize(abc.ABC):
    """A step rule with its state, for one run."""

    def __init__(self, use_retraction: bool):
        self.use_retraction = use_retraction

    def smoothness(self, iterate: Iterate, iteration: int) -> float | None:
        """Return the Lipschitz constant L that the next step will assume, if any."""
        return None

    def _radius(self, iterate: Iterate) -> float | None:
        """Return how far the next segment need reach; None for the oracle's point."""
        return None

    def segment(self, iterate: Iterate) -> Segment:
        """Return the curve γ from the iterate x to z = argmin ⟨g, Log_x z⟩."""
        arguments = iterate.point, iterate.gradient, self._radius(iterate)
        if self.use_retraction:
            return retraction_segment(iterate.region, *arguments)
        return iterate.region.segment(*arguments)

    @abc.abstractmethod
    def step(self, iterate: Iterate, curve: Segment, iteration: int) -> Step | None:
        """Move along a feasible curve; None if a search finds no lower cost on it."""

    def save(self) -> Saved:
        return {}

    def restore(self, saved: Saved) -> None:  # noqa: B027 (most rules keep nothing)
        pass


def step_by(iterate: Iterate, curve: Segment, fraction: float) -> Step:
    """Return the step to γ(η), for the curve γ and the fraction η."""
    return Step(curve, fraction, curve.at(fraction) if fraction else iterate.point)


def short_step(slope: float, length: float, smoothness: float) -> float:
    """Return the t in [0, 1] that minimizes −slope·t + L·(length·t)²/2."""
    if slope <= 0 or not length:
        return 0.0
    rate, rise = slope / length, smoothness * length
    return rate / rise if rate < rise else 1.0  # even if both have overflowed


class Scheduled(StepSize):
    """A fraction that depends on the iteration alone, as in the paper."""

    def __init__(self, use_retraction: bool, schedule: Schedule):
        super().__init__(use_retraction)
        self._schedule = schedule

    def step(self, iterate: Iterate, curve: Segment, iteration: int) -> Step:
        if isinstance(self._schedule, DecreasingStep):
            return step_by(iterate, curve, 2 / (iteration + 2))  # Algorithm 1, line 4
        if isinstance(self._schedule, ConstantStep):
            return step_by(iterate, curve, self._schedule.size)
        fraction = self._schedule(iteration)
        if not (isinstance(fraction, numbers.Real) and 0 <= float(fraction) <= 1):
            raise UserFunctionError(f"step_size returned {fraction!r}, outside [0, 1]")
        return step_by(iterate, curve, float(fraction))


class KnownSmoothness(StepSize):
    """Demyanov and Rubinov's short step."""

    def __init__(self, use_retraction: bool, smoothness: float):
        super().__init__(use_retraction)
        self._smoothness = smoothness

    def smoothness(self, iterate: Iterate, iteration: int) -> float:
        return self._smoothness

    def _radius(self, iterate: Iterate) -> float | None:
        is_open = not iterate.region.is_bounded
        return iterate.gradient_norm / self._smoothness if is_open else None

    def step(self, iterate: Iterate, curve: Segment, iteration: int) -> Step:
        length = iterate.geometry.norm(iterate.point, curve.tangent)
        fraction = short_step(iterate.rate(curve), length, self._smoothness)
        return step_by(iterate, curve, fraction)
