"""What `solve` asks of a method and of a stopping rule."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._geometry import Point, Segment
from .._problems.interface import Evaluation
from .decisions import Criteria, Decision, Done
from .iterate import Iterate, Step

# An estimate of the cost and the gradient, and whether it is exact.
Estimate = tuple[Evaluation, bool]

# The state of one part of a run: plain Python containers of numbers and arrays. Only
# the part that saved it reads it. It holds none of our classes, so its pickle lasts.
Saved = dict[str, Any]


class Restorable(Protocol):
    def restore(self, saved: Saved) -> None: ...


def tagged(owner: Restorable, saved: Saved) -> Saved:
    """File a state under its owner's class, since a later run may be built otherwise."""
    return {type(owner).__name__: saved}


def restore_tagged(owner: Restorable, states: Saved) -> None:
    """Restore the state that `tagged` has filed under the owner's class, if any."""
    if saved := states.get(type(owner).__name__):
        owner.restore(saved)


@dataclasses.dataclass(frozen=True)
class Learned:
    """What a run has found out, and a later one can start with. Any part may be empty.

    Attributes:
        model: Curvature and vertices. They serve a similar cost nearly as well.
        estimator: How far batches have proved trustworthy.
        step_size: The state of the step rule.
        stop: The progress that the stopping criteria have seen.
        cost: The cost at the run's end. All but the model would mislead a run on another
            problem, so they are dropped if it starts at another cost.
    """

    model: Saved = dataclasses.field(default_factory=dict)
    estimator: Saved = dataclasses.field(default_factory=dict)
    step_size: Saved = dataclasses.field(default_factory=dict)
    stop: Saved = dataclasses.field(default_factory=dict)
    cost: float = np.inf


class Output(NamedTuple):
    """Which point a run returns if it has not converged.

    Attributes:
        final_pass: Whether that point's full cost is evaluated, if it is not yet known.
        returns_best: Whether an earlier point is returned if its full cost was lower.
        rng: If given, the point is an iterate that is drawn uniformly.
    """

    final_pass: bool = True
    returns_best: bool = True
    rng: np.random.Generator | None = None


class Estimator(Protocol):
    """Gives the cost and gradient at each iterate, exactly or from batches.

    Attributes:
        is_noisy: Whether the error stays as the iterates settle.
        uses_all_terms: Whether batches proved so misleading that it now uses all terms.
    """

    is_noisy: bool
    uses_all_terms: bool

    def estimate(self, point: Point, iteration: int) -> Estimate: ...

    def closing_estimate(self, point: Point) -> Estimate:
        """Evaluate the point that a run returns."""

    def latest_costs(self, *points: Point) -> list[float]:
        """Return the costs on the latest batch, outside the budget."""

    def start_afresh(self) -> None:
        """Make the next estimate depend on no earlier point."""


class Method(Protocol):
    """Proposes the steps of one run.

    Attributes:
        segment: Gives the curve from an iterate towards the oracle's point.
        follows_geodesics: Whether that curve is a geodesic.
        uses_slope: Whether each step computes the slope along it. A stopping test then
            gets that lower bound on the gap for free.
        stops_when_idle: Whether the run should end once the iterates stop improving.
    """

    output: Output
    segment: Callable[[Iterate], Segment]
    follows_geodesics: bool
    uses_slope: bool
    stops_when_idle: bool

    @property
    def estimator(self) -> Estimator: ...

    def step(self, iterate: Iterate, iteration: int) -> Step | None:
        """Return the step to the next iterate, or None if no step lowers the cost."""

    def save(self, final: Iterate) -> Learned:
        """Return its state at the run's last iterate. This evaluates no cost."""

    def restore(self, learned: Learned) -> None:
        """Take over what fits of an earlier run's state, before the first step."""


class Stop(Protocol):
    """Decides when one run ends. An answer of None lets the run go on."""

    criteria: Criteria

    def decide(self, iterate: Iterate) -> Decision | None:
        """Judge an iterate, before a step is taken from it."""

    def decide_stall(self, iterate: Iterate) -> Decision | None:
        """Judge an iterate from which the method found no step."""

    def decide_failed_step(self, iterate: Iterate) -> Done | None:
        """Judge an iterate whose step raised a numerical error."""

    def save(self) -> Saved: ...

    def restore(self, saved: Saved) -> None: ...
