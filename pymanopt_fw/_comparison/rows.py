"""What a comparison keeps of each run."""

import dataclasses
from collections.abc import Callable

import numpy as np
from pymanopt.optimizers.optimizer import OptimizerResult

from .._geometry import Point
from .._hermitian import Array
from .meter import Mark, Reading


class History:
    """A run's iterates and then its answer: the work to find each, and its cost.

    Attributes:
        cost: The full one. For a stochastic run it takes some dozens of passes, so it is
            found when first read.
    """

    def __init__(self, path: list[Mark], cost_of: Callable[[Point], float], units: float):
        columns = np.reshape([mark.reading for mark in path], (-1, len(Reading._fields))).T
        self.time, self.passes = columns[0], columns[1] / units
        self.cost_evaluations, self.gradient_evaluations = columns[2], columns[3]
        self._known = [mark.cost_or_point for mark in path]
        self._cost_of: Callable[[Point], float] | None = cost_of

    @property
    def cost(self) -> Array:
        if cost_of := self._cost_of:
            self._known = [x if isinstance(x, float) else cost_of(x) for x in self._known]
            self._cost_of = None
        return np.array(self._known, float)

    def __getstate__(self) -> dict[str, object]:
        """A problem need not pickle."""
        return vars(self) | {"_known": self.cost.tolist(), "_cost_of": None}


@dataclasses.dataclass
class Row:
    """One optimizer's run.

    Attributes:
        cost: The full cost of its answer; infinite if it has none.
        gap: As in a `FrankWolfeResult`, for Pymanopt's too; infinite outside the set.
        feasible: None if a set of your own has no `contains`.
        status: As in a `FrankWolfeResult`. Pymanopt's tolerance has units, so meeting it is
            "min_gradient_norm" and not "converged". An error is "failed".
        passes: The points that it evaluated; a batch counts as its share of the terms.
        cost_evaluations: In single terms, as are the next two.
        hessian_evaluations: Products of the Hessian with a vector.
        result: What it returned; None after an error.
        message: Why it stopped, in words.
        optimizer: The name of its class.
        rounding: A difference in cost that means nothing.
        has_compiled: Whether `time` includes some compiling by JAX, in spite of all tries.
    """

    name: str
    cost: float
    gap: float
    feasible: bool | None
    status: str
    time: float
    passes: float
    cost_evaluations: int
    gradient_evaluations: int
    hessian_evaluations: int
    result: OptimizerResult | None = dataclasses.field(repr=False)
    message: str = dataclasses.field(repr=False)
    history: History = dataclasses.field(repr=False)
    optimizer: str = dataclasses.field(repr=False)
    rounding: float = dataclasses.field(default=0.0, repr=False)
    has_compiled: bool = dataclasses.field(default=False, repr=False)
