"""The options that all six optimizers have, and copies of an optimizer with other ones."""

import abc
import collections
import copy
import dataclasses
from typing import TypeVar

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer

from .. import _arguments
from .._solver.decisions import Criteria
from .._solver.reporting import Callback, Log


@dataclasses.dataclass(frozen=True)
class Options:
    """What a run is held to, and what it shows.

    Attributes:
        draws_batches: Whether the optimizer is a stochastic one, and so uses `rng` on
            any problem. Others use it only on an expectation.
    """

    criteria: Criteria
    callback: Callback | None
    progress_bar: bool
    draws_batches: bool = False
    rng: _arguments.Seed = None

    def generator(self, iteration: int, is_expectation: bool) -> np.random.Generator | None:
        """Return the source of batches, for a run that starts at this iteration."""
        if not (self.draws_batches or is_expectation):
            return None
        rng = np.random.default_rng(self.rng)
        if iteration:  # with the same seed, a resumed run would draw the same batches again
            return np.random.default_rng([int(rng.integers(2**63)), iteration])
        return rng


class OptimizerWithOptions(Optimizer):
    """The base class of all six. Their `run` reads its options with `options_of`."""

    _replaced_options: Options | None = None

    @abc.abstractmethod
    def _default_options(self) -> Options:
        """Return the options that the constructor was given."""

    def _new_log(self, criteria: dict[str, float], parameters: dict[str, str]) -> Log:
        """Return a run's log. Unlike `self._log`, it lets threads share an optimizer."""
        return {
            "optimizer": str(self),
            "stopping_criteria": criteria,
            "optimizer_parameters": parameters,
            "iterations": collections.defaultdict(list) if self._log_verbosity else None,
        }


_Optimizer = TypeVar("_Optimizer", bound=OptimizerWithOptions)


def options_of(optimizer: OptimizerWithOptions) -> Options:
    # These members are private only to hide them from users.
    return optimizer._replaced_options or optimizer._default_options()  # noqa: SLF001


def with_options(optimizer: _Optimizer, options: Options) -> _Optimizer:
    """Return a copy that runs with these options."""
    optimizer = copy.copy(optimizer)
    optimizer._replaced_options = options  # noqa: SLF001
    return optimizer


def limit(name: str, value: float | None) -> float:
    return np.inf if value is None else _arguments.number(name, value)


def check_callback(callback: object) -> None:
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of the state, got {callback!r}.")
