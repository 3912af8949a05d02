"""The step rules that users choose from: how far to move towards the oracle's point."""

import dataclasses
import numbers
from collections.abc import Callable

from .. import _arguments


@dataclasses.dataclass(frozen=True)
class AdaptiveStep:
    """The default: the short step, with the smoothness L estimated as the run goes.

    With full gradients it backtracks until the cost decreases, as Pedregosa, Negiar, Askari
    and Jaggi's rule does. With batches it compares gradients on the same batch, and
    takes no full pass.

    Examples:
        >>> optimizer = fw.FrankWolfe(fw.Simplex(), step_size=fw.AdaptiveStep())
    """


@dataclasses.dataclass(frozen=True)
class ShortStep:
    """The fraction min(1, −⟨g, v⟩/(L‖v‖²)) of the vector v to the oracle's point.

    Args:
        smoothness: L, a Lipschitz constant of the gradient g.

    Examples:
        >>> optimizer = fw.FrankWolfe(fw.Simplex(), step_size=fw.ShortStep(2.0))
    """

    smoothness: float

    def __post_init__(self) -> None:
        _arguments.positive("smoothness", self.smoothness)


@dataclasses.dataclass(frozen=True)
class DecreasingStep:
    """The fraction 2/(k + 2) at iteration k = 0, 1, …

    Examples:
        >>> optimizer = fw.FrankWolfe(fw.Simplex(), step_size=fw.DecreasingStep())
    """


@dataclasses.dataclass(frozen=True)
class ConstantStep:
    """The same fraction `size`, in (0, 1], at every iteration.

    Examples:
        >>> optimizer = fw.FrankWolfe(fw.Simplex(), step_size=fw.ConstantStep(0.1))
    """

    size: float

    def __post_init__(self) -> None:
        _arguments.number("step_size", _arguments.positive("step_size", self.size), 0, 1)


Schedule = DecreasingStep | ConstantStep | Callable[[int], float]
StepRule = AdaptiveStep | ShortStep | Schedule


def as_step_rule(step_size: StepRule | float | None) -> StepRule:
    if step_size is None:
        return AdaptiveStep()
    if isinstance(step_size, AdaptiveStep | ShortStep | DecreasingStep | ConstantStep):
        return step_size
    if isinstance(step_size, numbers.Real):
        return ConstantStep(float(step_size))
    if callable(step_size) and not isinstance(step_size, type):
        return step_size
    raise ValueError(
        "step_size must be a rule such as AdaptiveStep(), a number in (0, 1], or a "
        f"function of the iteration; got {step_size!r}."
    )
