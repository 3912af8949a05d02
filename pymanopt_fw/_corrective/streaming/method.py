"""The steps of the corrective method on an expectation, and when they are in doubt."""

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._errors import UserFunctionError
from ..._geometry import Curve, Point, Segment
from ..._geometry.sizes import size_of
from ..._geometry.types import are_equal, arrays_in
from ..._problems.interface import Evaluation
from ..._solver import (
    Abort,
    Criteria,
    Done,
    Iterate,
    Learned,
    Objective,
    Outcome,
    Saved,
    ending_after,
)
from ..._solver.decisions import RANDOM
from ..._solver.iterate import Step
from ..._solver.line_search import slopes_between
from ..._solver.protocols import Estimate, Output
from ..._solver.samples import KeptSample
from .evidence import Estimates, Evidence
from .groups import GROUPS, Groups
from .model import TOO_FAR, CheckFactory, ModelSolver
from .stages import ROWS_PER_DIMENSION, Stage, StageReader

# A stage doubles the samples. While steps need a test, the answer lags one stage behind,
# so a stage then adds only this share.
_TESTED_GROWTH = 0.5
# A step is in doubt if the standard error of its curvature, from chunk to chunk, is over
# this share. Fewer than about 45 of the kept rows then decide it.
_CURVATURE_ERROR = 0.15
# A step may reverse the point, or be this many times as long as the last.
_LONGER = 4.0
# The damping changes by at least this factor when it grows, and at most when it shrinks.
_DAMPING_FACTOR = 4.0
# It grows if a stage shows over the first of these multiples of the model's curvature. A
# multiple over the second is that of a far point, and would freeze the steps.
_TOO_CURVED, _MOST_CURVED = 1.5, 100.0
# Past `max_time`, the last solves may take this share of it more.
_OVERTIME = 0.25
# The stage that should reach `min_expected_error` aims this factor below it, since the
# estimate is noisy.
_MARGIN = 1.2
# With fewer samples than this for each dimension, a fit follows their noise so closely that
# their spread no longer shows its error.
_FEWEST_PER_DIMENSION = 3

_STALLED = Done(
    "stalled",
    "no step lowers the cost on the kept sample, though it is far from stationary (a kink "
    "in every term, as from a penalty with abs, or a gradient that does not match it)",
)
_RANDOM_ON_A_BATCH = Done(
    "stalled",
    "the cost is random even on a fixed batch. Draw all randomness with the samples, or "
    "use SpiderFrankWolfe or StochasticFrankWolfe",
)
_POOR_MODEL = (
    "The kept sample shows the cost's curvature poorly, as with rare features, outliers or "
    "very many variables, so the error may be above its estimate."
)
_NO_ROOM = " More cache_bytes in pymanopt_fw.settings would let a larger one be kept."


class _Move(NamedTuple):
    """A step to the model's minimizer.

    Attributes:
        is_in_doubt: Whether the model may be wrong along it.
        needs_test: Whether it is in doubt, and rests on samples that were not kept. Its end
            is then no answer until a stage has tested it.
        has_failed: Whether the solve gave up far from the minimizer.
    """

    start: Estimates
    end: Estimates
    length: float
    is_in_doubt: bool
    needs_test: bool = False
    has_failed: bool = False

    @property
    def answer(self) -> Estimates:
        return self.start if self.needs_test else self.end


def _towards_oracle(iterate: Iterate) -> Segment:
    return iterate.region.segment(iterate.point, iterate.gradient, None)


class StreamingMethod:
    """A `Method` whose step reads one stage, and then minimizes the model.

    It is its own `Estimator`, since a step leaves the estimate at its end.

    Args:
        objective: The run's objective, which is an expectation.
        criteria: The run's limits.
        rng: The source of the samples.
        new_check: Makes the stopping rule of the first fit.
        use_retraction: Whether Frank-Wolfe steps on a model follow a retraction.
        max_chunks: Ends the run as `max_samples` would, after this many draws.

    Attributes:
        ending: Why the run must end at its next iterate, if it must.
    """

    follows_geodesics = uses_slope = stops_when_idle = uses_all_terms = False
    is_noisy = True
    _first: Evaluation  # of the first sample, at the run's start

    def __init__(
        self,
        objective: Objective,
        criteria: Criteria,
        rng: np.random.Generator,
        new_check: CheckFactory,
        use_retraction: bool,
        max_chunks: float,
    ):
        self._objective, self._geometry = objective, objective.geometry
        self.output = Output(returns_best=False)
        self.segment: Callable[[Iterate], Segment] = _towards_oracle
        self._goal = criteria.min_expected_error
        self._kept = KeptSample(objective)
        self._evidence = Evidence(self._kept, self._geometry)
        deadline = objective.budget.started + criteria.max_time
        self._reader = StageReader(objective, self._evidence, rng, deadline, max_chunks)
        overtime = deadline + _OVERTIME * criteria.max_time
        self._solver = ModelSolver(
            objective, self._kept, new_check, use_retraction, overtime
        )
        self._move: _Move | None = None
        self._has_fitted, self._damping = False, 0.0
        self._error: float | None = None  # the expected one at the answer, once measured
        self._samples_needed = 0.0  # to reach the goal, by the latest measurement
        self._failure: Done | None = None
        self.ending: Done | None = None

    # The estimator

    @property
    def estimator(self) -> "StreamingMethod":
        return self

    def estimate(self, point: Point, iteration: int) -> Estimate:
        if self._move:
            return self._move.answer.mean, False
        self._failure = self._reader.read_first_sample(point)
        self._first = self._kept.evaluate(point)
        return self._first, False

    def closing_estimate(self, point: Point) -> Estimate:
        return self.estimate(point, 0)

    def latest_costs(self, *points: Point) -> list[float]:
        with self._objective.budget.lifted():
            return [self._kept.evaluate(point).cost for point in points]

    def start_afresh(self) -> None:
        pass

    # The steps

    def step(self, iterate: Iterate, iteration: int) -> Step:
        last = self._move
        point = self._read_stage(last) if last else iterate.point
        start = self._evidence.at(point, self._damping)
        if self._evidence.is_all_kept and not self._has_fitted:
            self._move = self._fit(start)
        else:
            self._move = self._minimize(start)
        self._error = None
        self.ending = self.ending or self._failure or self._ending_after(self._move, last)
        end = self._move.answer.mean.point
        jump = Curve(self._geometry.displacement(iterate.point, end), lambda fraction: end)
        return Step(jump, 1.0, end)

    def _read_stage(self, move: _Move) -> Point:
        """Read the next stage, and return the end of the move; or its start, if better."""
        budget, start = self._objective.budget, move.start.mean.point
        size = budget.samples * (_TESTED_GROWTH if move.needs_test else 1)
        if self._samples_needed:
            size = min(
                size, max(self._samples_needed - move.end.groups.count, size / GROUPS)
            )
        # The model needs evaluations too.
        size = min(
            size, (budget.max_gradient_evaluations - budget.gradient_evaluations) / 4
        )
        stage = self._reader.read(size, start, move.end, move.is_in_doubt, self._damping)
        self._failure = stage.failure
        self._adapt_damping(move, stage)
        if stage.needs_origin:
            return self._first.point
        return start if stage.refutes_step else move.end.mean.point

    def _adapt_damping(self, move: _Move, stage: Stage) -> None:
        """Give the model the curvature that new samples have shown along the last step."""
        if stage.has_kept:
            self._damping = 0.0
        elif move.length and (stage.at_end or stage.is_undefined):
            modelled = self._curvature(move.start.mean, move.end.mean)
            seen = _MOST_CURVED * modelled
            if not stage.is_undefined:
                seen = min(
                    seen, self._curvature(stage.at_start.mean(), stage.at_end.mean())
                )
            if not modelled <= seen <= _TOO_CURVED * modelled:
                secant = self._damping + (seen - modelled) / move.length / move.length
                self._damping = max(secant, self._damping / _DAMPING_FACTOR)

    def _curvature(self, start: Evaluation, end: Evaluation) -> float:
        """Return how much the slope rises along the step between two evaluations."""
        leaving, arriving = slopes_between(self._geometry, start, end)
        return arriving - leaving

    def _fit(self, start: Estimates) -> _Move:
        """Minimize the first sample. If that has no minimizer, wait for a larger one."""
        is_last = bool(self._failure or self._test_samples())
        outcome = self._solver.fit(start.kept, is_last)
        done, point = outcome.done, self._end_of(outcome)
        if done.status == "unbounded" and self._reader.has_room and not is_last:
            return _Move(start, start, 0.0, is_in_doubt=True)
        if done.status == "unbounded" or done is RANDOM:
            self.ending = _RANDOM_ON_A_BATCH if done is RANDOM else done
        self._has_fitted = True
        length = self._geometry.dist(start.mean.point, point)
        end = self._evidence.at(point, 0.0)
        # In doubt, since a long step says little of the curvature that short ones meet.
        has_failed = self._solver.has_failed(outcome, end, self._first)
        return _Move(start, end, length, is_in_doubt=True, has_failed=has_failed)

    def _end_of(self, outcome: Outcome) -> Point:
        """Return a solve's point. A failure or a spent budget ends the run."""
        if isinstance(done := outcome.ending, Done) and (
            done.status == "failed" or done.status.endswith("_evaluations")
        ):
            self.ending = done
        return outcome.point

    def _radius(self, point: Point) -> float:
        last = self._move.length if self._move else 0.0
        longest = max(2 * size_of(self._geometry, point), _LONGER * last)
        return min(longest, self._geometry.reach)

    def _minimize(self, start: Estimates) -> _Move:
        """Minimize the model; damp it more until its minimizer is within the radius."""
        origin, radius = start.mean.point, self._radius(start.mean.point)
        outcome = self._solver.minimize(start, self._damping, radius)
        if outcome.ending is TOO_FAR and self._move and not self._reader.has_room:
            # The model stays flat in some direction, in which the point's size is no guide.
            radius = min(radius, _LONGER * self._move.length or radius)
        while outcome.ending is TOO_FAR and (far := outcome.iterate):
            slope = abs(start.mean.cost - far.cost) / self._geometry.dist(origin, far.point)
            self._damping = max(_DAMPING_FACTOR * self._damping, slope / radius)
            start = self._evidence.at(origin, self._damping)
            outcome = self._solver.minimize(start, self._damping, radius)
        end = self._evidence.at(self._end_of(outcome), self._damping)
        is_small = self._kept.num_terms < ROWS_PER_DIMENSION * self._geometry.manifold.dim
        has_failed = self._solver.has_failed(outcome, end, self._first)
        is_in_doubt = (
            self._damping > 0 or is_small or has_failed or self._chunks_differ(start, end)
        )
        needs_test = is_in_doubt and not self._evidence.is_all_kept
        length = self._geometry.dist(origin, end.mean.point)
        return _Move(start, end, length, is_in_doubt, needs_test, has_failed)

    def _chunks_differ(self, start: Estimates, end: Estimates) -> bool:
        """Return whether the kept chunks disagree on the curvature along a step."""
        if len(chunks := self._kept.chunks) < 2:
            return False
        curvatures = np.array(list(map(self._curvature, start.by_chunk, end.by_chunk)))
        shares = np.array([each.num_terms for each in chunks]) / self._kept.num_terms
        deviations = shares * (curvatures - shares @ curvatures)
        error = math.hypot(*deviations) * math.sqrt(len(chunks) / (len(chunks) - 1))
        # The slope equals the curvature, unless the set has cut the step short or bent it.
        slope = slopes_between(self._geometry, start.mean, end.mean)[0]
        return bool(error > _CURVATURE_ERROR * abs(slope))

    # The end of a run

    def _ending_after(self, move: _Move, last: _Move | None) -> Done | None:
        """Return why the run ends now, if it does. One failed solve may be bad luck."""
        if not move.has_failed:
            return self._test_goal() or self._test_samples()
        return _STALLED if (last and last.has_failed) or self._test_samples() else None

    def _test_samples(self) -> Done | None:
        try:
            return None if self._reader.has_samples else self._reader.ending()
        except UserFunctionError as error:
            return ending_after(error, self._objective.budget.iterations)

    def _test_goal(self) -> Done | None:
        """Measure the expected error, if it may be small enough. It falls as 1/samples."""
        assert self._move is not None
        groups = self._move.end.groups
        if not self._goal or len(groups) < GROUPS or groups.count < self._samples_needed:
            return None
        if (error := self._expected_error()) <= self._goal:
            return Done("min_expected_error")
        if error < np.inf:
            self._samples_needed = groups.count * _MARGIN * error / self._goal
        return None

    def final_error(self, may_evaluate: bool) -> float:
        """Return the expected error at the end of a run, outside its budget."""
        if may_evaluate:
            with self._objective.budget.lifted(), contextlib.suppress(KeyboardInterrupt):
                self._expected_error()
        return np.inf if self._error is None else self._error

    def _expected_error(self) -> float:
        """Return the expected excess cost at the answer, or ∞ if it is unknown."""
        if self._error is None:
            self._error = np.inf
            move, dimension = self._move, self._geometry.manifold.dim
            is_sound = not self.ending or self.ending.status not in ("stalled", "unbounded")
            if (
                move
                and is_sound
                and len(groups := move.end.groups) > 1
                and (groups.count >= _FEWEST_PER_DIMENSION * dimension)
            ):
                with contextlib.suppress(Abort, UserFunctionError):
                    radius = self._radius(move.end.mean.point)
                    noise = self._solver.expected_error(move.end, self._damping, radius)
                    self._error = noise + max(
                        move.answer.mean.cost - move.end.mean.cost, 0.0
                    )
        return self._error

    @property
    def remark(self) -> str:
        """What the user should know of the answer, if anything."""
        if not (self._move and self._move.needs_test):
            return ""
        return _POOR_MODEL + _NO_ROOM * (not self._reader.has_room)

    def save(self, final: Iterate) -> Learned:
        if not self._move:
            return Learned()
        answer = self._move.answer
        point = list(arrays_in(answer.mean.point))
        return Learned({"samples": {"point": point, "groups": answer.groups.save()}})

    def restore(self, learned: Learned) -> None:
        saved, first = learned.model.get("samples"), self._first
        if saved and are_equal(saved["point"], first.point):
            groups = Groups.restored(saved["groups"], first.point, first.gradient)
            self._evidence.add_earlier_runs(groups)


class StreamingStop:
    """The `Stop` of a `StreamingMethod`. No estimate ever counts as converged."""

    def __init__(self, method: StreamingMethod, criteria: Criteria):
        self._method, self.criteria = method, criteria

    def decide(self, iterate: Iterate) -> Done | None:
        return self._method.ending

    def decide_stall(self, iterate: Iterate) -> Done:
        return Done("stalled")

    def decide_failed_step(self, iterate: Iterate) -> None:
        return None

    def save(self) -> Saved:
        return {}

    def restore(self, saved: Saved) -> None:
        pass
