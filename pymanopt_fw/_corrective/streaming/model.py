"""The model of an expectation: its minimizer, and that minimizer's expected error."""

import collections
import dataclasses
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ..._geometry import Geometry, Point
from ..._problems.interface import Evaluation, Terms
from ..._solver import (
    Budget,
    Criteria,
    Decision,
    Done,
    Iterate,
    Learned,
    Method,
    Objective,
    Outcome,
    Pause,
    Saved,
    Start,
    Stop,
    solve,
)
from ..._solver.line_search import slopes_between
from ..method import default_method
from .evidence import Estimates

# The first fit is rough, as the sample is. A precise one would overfit: the weight of a
# rare feature, in a logistic regression, runs off where later steps cannot bring it back.
_ROUGH_FIT = Criteria(max_iterations=200, min_relative_gap=1e-3)
# If the first sample is all that there is, its minimizer is the answer.
_PRECISE_FIT = Criteria(max_iterations=1000, min_relative_gap=1e-7)
# A later solve only needs to beat the noise. It ends when this share of its gap is left,
_GAP_LEFT = 1e-3
# or at a larger share, if the last few steps gave only a small part of the decrease,
_GAP_LEFT_IF_LEVEL, _LAST_STEPS, _SMALL_PART = 0.03, 3, 0.01
# or after this many steps.
_MAX_STEPS = 200

_SOLVED, TOO_FAR = Pause("the model is minimized"), Pause("the step is too long")


class FitCheck(NamedTuple):
    """The check of the first fit, which finds saddles and faults in a user's functions.

    Attributes:
        new_stop: Makes the stopping rule, from the objective, criteria, start and method.
        faults: Maps the endings that show such a fault to those of the whole run.
    """

    new_stop: Callable[[Objective, Criteria, Point, Method], Stop]
    faults: Mapping[Done, Done]


class _Model(Terms):
    """f_S(x) + ⟨g − grad f_S(x̃), v⟩ + μ‖v‖²/2 + a constant, where v = Log_x̃ x.

    S is the kept sample and μ the damping. The model equals `start` at its point x̃, where
    its gradient is g.
    """

    def __init__(
        self,
        kept: Terms,
        geometry: Geometry,
        on_kept: Evaluation,
        start: Evaluation,
        damping: float,
    ):
        self._kept, self._geometry, self._damping = kept, geometry, damping
        self.start, self._kept_cost = start, on_kept.cost
        self._correction = start.gradient - on_kept.gradient

    @property
    def is_single(self) -> bool:
        return self._kept.is_single

    def evaluate(self, point: Point, with_cost: bool = True) -> Evaluation:
        geometry, origin, found = (
            self._geometry,
            self.start.point,
            self._kept.evaluate(point),
        )
        step = geometry.displacement(origin, point)
        added = self._correction + step * self._damping
        rise = geometry.inner(origin, self._correction + added, step) / 2
        cost = self.start.cost + (found.cost - self._kept_cost) + rise
        return Evaluation(
            point, cost, found.gradient + geometry.transporter(origin, point)(added)
        )


class _RoughStop:
    """Pauses when a model is nearly minimized, or the point has left the given radius."""

    def __init__(self, criteria: Criteria, radius: float):
        self.criteria, self._radius = criteria, radius
        self._first: Iterate | None = None
        self._costs: collections.deque[float] = collections.deque(maxlen=_LAST_STEPS + 1)

    def decide(self, iterate: Iterate) -> Decision | None:
        first = self._first = self._first or iterate
        if not iterate.geometry.dist(first.point, iterate.point) <= self._radius:
            return TOO_FAR
        self._costs.append(iterate.cost)
        recent, total = max(self._costs) - iterate.cost, first.cost - iterate.cost
        share = _GAP_LEFT_IF_LEVEL if recent <= _SMALL_PART * total else _GAP_LEFT
        return _SOLVED if iterate.rough_gap <= share * first.rough_gap else None

    def decide_stall(self, iterate: Iterate) -> Decision:
        return _SOLVED

    def decide_failed_step(self, iterate: Iterate) -> None:
        return None

    def save(self) -> Saved:
        return {}

    def restore(self, saved: Saved) -> None:
        pass


@dataclasses.dataclass
class ModelSolver:
    """Minimizes the kept sample and the models on it, by the ordinary corrective method.

    They all have about the same Hessian, so each solve starts with the last's curvature.

    Attributes:
        whole: The run's objective, which is charged for the evaluations.
        deadline: The time at which any solve ends.
    """

    whole: Objective
    kept: Terms
    check: FitCheck
    use_retraction: bool
    deadline: float
    _curvature: Saved = dataclasses.field(default_factory=dict)

    def fit(self, start: Evaluation, is_last: bool) -> Outcome:
        """Minimize the kept sample alone, under the check."""
        objective = Objective(self.kept, self.whole.region, Budget(), start)
        method = default_method(objective, self.use_retraction)
        criteria = self._timed(_PRECISE_FIT if is_last else _ROUGH_FIT)
        stop = self.check.new_stop(objective, criteria, start.point, method)
        return self._solve(objective, method, stop, start.point)

    def minimize(self, start: Estimates, damping: float, radius: float) -> Outcome:
        """Minimize the model. The ending is `TOO_FAR` if it leads beyond the radius."""
        return self._minimize(self._model(start, start.mean, damping), radius)

    def expected_error(self, at: Estimates, damping: float, radius: float) -> float:
        """Return the expected excess cost of the model's minimizer, or ∞ if it is unknown.

        The gradient is disturbed by each of its typical errors in turn. The result is the
        mean rise of the true model, at the minimizers of the disturbed ones.
        """
        mean, rises = at.mean, []
        model = self._model(at, mean, damping)
        for _, error in at.groups.errors():
            disturbed = Evaluation(mean.point, mean.cost, mean.gradient + error)
            outcome = self._minimize(self._model(at, disturbed, damping), radius)
            if (
                isinstance(outcome.ending, Done)
                and outcome.ending.status != "max_iterations"
            ):
                return np.inf
            # By the slopes, since the rise may be below the rounding of the cost.
            slopes = slopes_between(
                self.whole.geometry, mean, model.evaluate(outcome.point)
            )
            rises.append(abs(sum(slopes)) / 2)
        return float(np.mean(rises))

    def _model(self, at: Estimates, start: Evaluation, damping: float) -> _Model:
        return _Model(self.kept, self.whole.geometry, at.kept, start, damping)

    def _minimize(self, model: _Model, radius: float) -> Outcome:
        objective = Objective(model, self.whole.region, Budget(), model.start)
        method = default_method(objective, self.use_retraction)
        stop = _RoughStop(self._timed(Criteria(max_iterations=_MAX_STEPS)), radius)
        return self._solve(objective, method, stop, model.start.point)

    def _timed(self, criteria: Criteria) -> Criteria:
        return dataclasses.replace(criteria, max_time=self.deadline - time.time())

    def _solve(
        self, objective: Objective, method: Method, stop: Stop, point: Point
    ) -> Outcome:
        outcome = solve(objective, method, stop, Start(point, Learned(self._curvature)))
        self.whole.budget.count_oracle_calls(objective.budget.oracle_calls)
        if outcome.ending == Done("interrupted"):
            raise KeyboardInterrupt
        if outcome.ending is not TOO_FAR:
            self._curvature = outcome.learned.model
        return outcome
