"""The loop that all five optimizers run: an estimator and an update."""

import dataclasses
import time
from collections.abc import Callable

import numpy as np

from .._errors import UndefinedError
from .._geometry import Point
from .estimators import Estimate, Estimator
from .iterate import Iterate, Step
from .judge import Judge
from .line_search import shortened
from .objective import Stop
from .reporting import Reporter, State
from .stopping import Criteria
from .updates import Update

# A point with no value is tried at this many shorter steps, and then at this many
# points on the way back to the last one where all terms had a value.
_SHORTENINGS, _RETREATS = 8, 4
# A cost below this is about to overflow.
_LOWEST_COST = -1e300
# Far from any horizon, a point needs more than this many steps to overflow from extreme.
_CHECK_INTERVAL = 4


@dataclasses.dataclass
class Progress:
    """Where a run stands.

    Attributes:
        point: The next point to evaluate, which `step` led to.
        current: The latest point that has an estimate.
        drawn: An iterate drawn uniformly, if the run is to return one.
        safe: The start, or the latest point where all terms had a value.
        was_moved: Whether the start was outside the set.
        reason: Why the run converged or failed.
    """

    point: Point
    safe: Point
    was_moved: bool
    started: float = dataclasses.field(default_factory=time.time)
    iterations: int = 0
    step: Step | None = None
    current: Iterate | None = None
    drawn: Iterate | None = None
    reason: str | None = None

    @property
    def step_size(self) -> float:
        return self.step.fraction if self.step else 0.0


@dataclasses.dataclass
class Loop:
    """One run. With an `output_rng`, it keeps an iterate that is drawn uniformly."""

    estimator: Estimator
    update: Update
    criteria: Criteria
    reporter: Reporter
    progress: Progress
    callback: Callable[[State], object] | None
    use_retraction: bool
    output_rng: np.random.Generator | None

    def __post_init__(self) -> None:
        self.objective = self.estimator.objective
        self.judge = Judge(self.objective, self.criteria)
        self._fallen_back_to: Point | None = None
        region, is_users = self.objective.region, self.objective.terms.convexity is None
        is_tame = region.is_bounded or not is_users
        self._may_run_off = not (is_tame or region.geometry.is_extreme(self.progress.point))

    def run(self) -> str:
        """Iterate, and return the status."""
        progress, criteria, judge = self.progress, self.criteria, self.judge
        while progress.iterations < criteria.max_iterations:
            k = progress.iterations
            iterate = self.arrive(lambda point: self.estimator.estimate(point, k))  # noqa: B023
            progress.iterations += 1
            stop_requested = self._show(iterate)
            progress.reason = judge.verdict(iterate, self.update.uses_slope)
            if progress.reason:
                return "converged"
            if stop_requested:
                return "callback"
            if time.time() - progress.started >= criteria.max_time:
                return "max_time"
            if judge.better is not None:
                progress.point = judge.better
            elif status := self._step(iterate, k):
                return status
        return "max_iterations"

    def _step(self, iterate: Iterate, iteration: int) -> str | None:
        progress = self.progress
        if self._may_run_off and self._is_running_off(iterate, iteration):
            return "unbounded"
        try:
            if self.judge.is_idle and self.update.gives_up:
                raise Stop("stalled")
            progress.step = self.update.step(iterate, iteration)
        except Stop as stop:
            if stop.status != "stalled":
                raise
            return self._stall(iterate)
        except UndefinedError:
            if self._has_lost_its_digits(iterate):
                return "unbounded"
            raise
        except (
            np.linalg.LinAlgError
        ):  # the geometry's own, too near the manifold's boundary
            return "unbounded" if self._has_lost_its_digits(iterate) else "stalled"
        progress.point = progress.step.point
        return (
            "min_step_size"
            if progress.step.fraction < self.criteria.min_step_size
            else None
        )

    def _stall(self, iterate: Iterate) -> str | None:
        """Go on if the judge finds a better point, or learns that the cost is noisier."""
        rounding = self.objective.cost_rounding(iterate.evaluation)
        self.progress.reason = self.judge.last_word(iterate)
        if self.progress.reason:
            return "converged"
        if self.judge.better is not None:
            self.progress.point = self.judge.better
            return None
        if self.objective.cost_rounding(iterate.evaluation) > 2 * rounding:
            return None
        return "unbounded" if self._has_lost_its_digits(iterate) else "stalled"

    def _is_running_off(self, iterate: Iterate, iteration: int) -> bool:
        if iterate.cost < _LOWEST_COST:
            return True
        is_due = iteration % _CHECK_INTERVAL == 0 or iterate.geometry.has_boundary
        return is_due and iterate.geometry.is_extreme(iterate.point)

    def _has_lost_its_digits(self, iterate: Iterate) -> bool:
        geometry, point = iterate.geometry, iterate.point
        return self._may_run_off and (
            geometry.has_lost_digits(point) or geometry.is_extreme(point)
        )

    def _show(self, iterate: Iterate) -> object:
        progress = self.progress
        if self.output_rng and self.output_rng.random() * progress.iterations < 1:
            progress.drawn = iterate
        if self.callback is None and self.reporter.is_silent:
            return False
        state = State(iterate, progress.iterations, progress.step_size)
        self.reporter.report(state)
        return self.callback is not None and self.callback(state)

    def arrive(self, estimate: Callable[[Point], Estimate]) -> Iterate:
        """Estimate at the next point. If that has no value, the step was too long."""
        progress, failures = self.progress, 0
        while True:
            try:
                evaluation, exact = estimate(progress.point)
                break
            except UndefinedError:
                failures += 1
                if progress.current is None or not self._back_off(failures):
                    raise
        iterate = Iterate(self.objective, evaluation, exact)
        iterate.use_retraction = self.use_retraction
        iterate.radius = self.update.stepper.radius(iterate)
        progress.point, progress.current = iterate.point, iterate
        if exact:
            progress.safe = iterate.point
        return iterate

    def _back_off(self, failures: int) -> bool:
        progress, step = self.progress, self.progress.step
        if step and failures <= _SHORTENINGS:
            fraction = shortened(step.fraction, failures)
            progress.step = Step(step.curve, fraction, step.curve.at(fraction))
            progress.point = progress.step.point
            return True
        # The last point may itself be at fault, for terms that its batch left out.
        if progress.point is progress.safe or self._fallen_back_to is progress.safe:
            return False
        self.estimator.start_afresh()
        geometry = self.objective.geometry
        if failures <= _SHORTENINGS + _RETREATS and geometry.has_geodesics(progress.safe):
            progress.point = geometry.geodesic(progress.safe, progress.point).at(0.5)
        else:
            progress.point = self._fallen_back_to = progress.safe
        return True
