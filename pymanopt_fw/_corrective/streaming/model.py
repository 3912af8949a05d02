"""The model of an expectation: its minimizer, and that minimizer's expected error."""

import dataclasses
from collections.abc import Callable

import numpy as np

from ..._geometry import Geometry, Point
from ..._problems.interface import Evaluation, Terms
from ..._solver import (
    Budget,
    Criteria,
    Done,
    Learned,
    Method,
    Objective,
    Outcome,
    Saved,
    Start,
    Stop,
    solve,
)
from ..._solver.line_search import slopes_between
from ..method import default_method
from .evidence import Estimates
from .stops import SOLVED, STUCK, TOO_FAR, RoughStop

# The first fit is rough, as its sample is. A precise one would overfit: in a logistic
# regression, the weight of a rare feature runs off, and later moves cannot bring it back.
_ROUGH_FIT = Criteria(max_iterations=1000, min_relative_gap=1e-3)
# If the first sample is all that there is, its minimizer is the answer.
_PRECISE_FIT = Criteria(max_iterations=1000, min_relative_gap=1e-7)
# A later solve starts near its minimizer, and with the curvature known.
_LATER_SOLVE = Criteria(max_iterations=200)
# A solve may go on past the run's `max_time`, by this share of it. Else the samples of the
# last stage would be lost.
_OVERTIME = 0.25

# Makes the stopping rule of an ordinary run, whose check finds saddles and random costs.
CheckFactory = Callable[[Objective, Criteria, Point, Method], Stop]


class _Model(Terms):
    """f_S(x) + ⟨g − grad f_S(x̃), v⟩ + μ‖v‖²/2 + a constant, where v = Log_x̃ x.

    S is the kept sample and μ the damping. The model equals `start` at its point x̃, where
    its gradient is g.
    """

    def __init__(
        self,
        kept: Terms,
        geometry: Geometry,
        of_kept: Evaluation,
        start: Evaluation,
        damping: float,
    ):
        self._kept, self._geometry, self._damping = kept, geometry, damping
        self.start, self._kept_cost = start, of_kept.cost
        self._correction = start.gradient - of_kept.gradient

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


@dataclasses.dataclass
class ModelSolver:
    """Minimizes the kept sample and the models on it, by the ordinary corrective method.

    They all have about the same Hessian, so each solve starts with the last's curvature.

    Attributes:
        whole: The run's objective, which is charged for the evaluations.
        max_time: The run's.
    """

    whole: Objective
    kept: Terms
    new_check: CheckFactory
    use_retraction: bool
    max_time: float
    _curvature: Saved = dataclasses.field(default_factory=dict)

    def fit(self, start: Evaluation, is_last: bool) -> Outcome:
        """Minimize the kept sample alone. `is_last`: no more samples will come."""
        objective = Objective(self.kept, self.whole.region, Budget(), start)
        method = default_method(objective, self.use_retraction)
        criteria = self._timed(_PRECISE_FIT if is_last else _ROUGH_FIT)
        stop = self.new_check(objective, criteria, start.point, method)
        return self._solve(objective, method, stop, start.point)

    def minimize(self, start: Estimates, damping: float, radius: float) -> Outcome:
        """Minimize the model. The ending is `TOO_FAR` if it leads beyond the radius."""
        return self._minimize(self._model(start, start.mean, damping), radius)

    def expected_error(self, at: Estimates, radius: float) -> float:
        """Return the expected excess cost of the model's minimizer, or ∞ if it is unknown.

        The gradient is disturbed by each of its typical errors in turn. The result is the
        mean rise of the undisturbed model, at the minimizers of the disturbed ones. One
        that has none, as along the weight of a category that is all of one class, counts
        with its last iterate within the radius.
        """
        mean, rises = at.mean, []
        model = self._model(at, mean, damping=0.0)
        for _, error in at.groups.errors():
            disturbed = Evaluation(mean.point, mean.cost, mean.gradient + error)
            outcome = self._minimize(self._model(at, disturbed, damping=0.0), radius)
            end = outcome.point
            if outcome.ending is TOO_FAR and outcome.step:
                end = outcome.step.curve.at(0.0)
            elif outcome.ending not in (SOLVED, STUCK, Done("max_iterations")):
                return np.inf
            # By the slopes, since the rise may be below the rounding of the cost.
            slopes = slopes_between(self.whole.geometry, mean, model.evaluate(end))
            rises.append(abs(sum(slopes)) / 2)
        return float(np.mean(rises))

    def _model(self, at: Estimates, start: Evaluation, damping: float) -> _Model:
        return _Model(self.kept, self.whole.geometry, at.of_kept, start, damping)

    def _minimize(self, model: _Model, radius: float) -> Outcome:
        objective = Objective(model, self.whole.region, Budget(), model.start)
        method = default_method(objective, self.use_retraction)
        stop = RoughStop(self._timed(_LATER_SOLVE), radius)
        return self._solve(objective, method, stop, model.start.point)

    def _timed(self, criteria: Criteria) -> Criteria:
        left = (1 + _OVERTIME) * self.max_time - self.whole.budget.elapsed
        return dataclasses.replace(criteria, max_time=left)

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
