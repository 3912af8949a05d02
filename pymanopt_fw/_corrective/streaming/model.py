"""The model of an expectation: its minimizer, and that minimizer's expected error."""

import dataclasses
import time
from collections.abc import Callable

import numpy as np

from ..._geometry import Geometry, Point, Tangent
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
# or as stalled, if this many steps gave all but none of it, as among the small kinks of a
# sample of absolute errors,
_IDLE_STEPS, _NO_PART = 10, 1e-3
# or after this many steps.
_MAX_STEPS = 200

# Makes a stopping rule that finds saddles and wrong gradients, for a solve from a point.
CheckFactory = Callable[[Objective, Criteria, Point, Method], Stop]

_SOLVED = Pause("the model is minimized")
_STUCK = Pause("the model has stopped decreasing")
TOO_FAR = Pause("the step is too long")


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
        self._costs: list[float] = []

    def decide(self, iterate: Iterate) -> Decision | None:
        first = self._first = self._first or iterate
        if not iterate.geometry.dist(first.point, iterate.point) <= self._radius:
            return TOO_FAR
        self._costs.append(iterate.cost)
        is_level = self._has_levelled(_LAST_STEPS, _SMALL_PART)
        share = _GAP_LEFT_IF_LEVEL if is_level else _GAP_LEFT
        if iterate.rough_gap <= max(share * first.rough_gap, iterate.point_rounding):
            return _SOLVED
        return _STUCK if self._has_levelled(_IDLE_STEPS, _NO_PART) else None

    def _has_levelled(self, steps: int, part: float) -> bool:
        """Return whether the last steps gave under this part of the whole decrease."""
        costs = self._costs
        return max(costs[-steps - 1 :]) - costs[-1] < part * (costs[0] - costs[-1])

    def decide_stall(self, iterate: Iterate) -> Decision:
        return _STUCK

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
    new_check: CheckFactory
    use_retraction: bool
    deadline: float
    _curvature: Saved = dataclasses.field(default_factory=dict)

    def fit(self, start: Evaluation, is_last: bool) -> Outcome:
        """Minimize the kept sample alone, under the check."""
        objective = Objective(self.kept, self.whole.region, Budget(), start)
        method = default_method(objective, self.use_retraction)
        criteria = self._timed(_PRECISE_FIT if is_last else _ROUGH_FIT)
        stop = self.new_check(objective, criteria, start.point, method)
        return self._solve(objective, method, stop, start.point)

    def minimize(self, start: Estimates, damping: float, radius: float) -> Outcome:
        """Minimize the model. The ending is `TOO_FAR` if it leads beyond the radius."""
        return self._minimize(self._model(start, start.mean, damping), radius)

    def has_failed(self, outcome: Outcome, end: Estimates, first: Evaluation) -> bool:
        """Return whether a solve gave up at a gap that is above the sampling noise.

        Where there is no noise, half the digits of the run's `first` gap must be gone.
        """
        ending, mean = outcome.ending, end.mean
        has_given_up = ending is _STUCK or (
            isinstance(ending, Done) and ending.status in ("stalled", "max_iterations")
        )
        if not (has_given_up and len(end.groups) > 1):
            return False

        def gap(gradient: Tangent) -> float:
            return Iterate(
                self.whole, Evaluation(mean.point, mean.cost, gradient)
            ).rough_gap

        left = gap(mean.gradient)
        changes = [gap(mean.gradient + error) - left for _, error in end.groups.errors()]
        first_gap = Iterate(self.whole, first).rough_gap
        return left > max(*changes, self.whole.epsilon**0.5 * first_gap)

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
