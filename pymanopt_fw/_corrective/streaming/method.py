"""The corrective method on an expectation: it alternates stages and moves."""

import contextlib
import math
from collections.abc import Callable

import numpy as np

from ..._errors import Abort, UserFunctionError
from ..._geometry import Curve, Point, Segment
from ..._geometry.types import are_equal, arrays_in
from ..._problems.interface import Evaluation
from ..._solver import Criteria, Done, Iterate, Learned, Objective
from ..._solver.iterate import Step
from ..._solver.objective import LAST_DIGITS
from ..._solver.protocols import Estimate, Output
from ..._solver.samples import KeptSample
from .evidence import Evidence
from .groups import GROUPS, Groups
from .model import CheckFactory, ModelSolver
from .moves import LastMove, Move, Mover
from .stages import StageReader
from .stops import StreamingStop

# A stage doubles the samples. While moves are pending the answer lags one stage behind, so
# a stage then adds only this share.
_GROWTH_IF_PENDING = 0.5
# The stage that should reach `min_expected_error` aims this factor below it, since the
# estimate is noisy.
_MARGIN = 1.2
# With fewer samples than this for each dimension, or in all, a fit follows their noise so
# closely that their spread no longer shows its error.
_FEWEST_PER_DIMENSION, _FEWEST = 3, 30
# A set counts as the same in a later run if a gap agrees to this share.
_SAME_SET = 1e-6

_STALLED = Done(
    "stalled",
    "no step lowers the cost on the kept sample, though it is far from stationary (a kink "
    "that many samples share, as from a penalty with abs or from tied values, or a "
    "gradient that does not match the cost)",
)
_NO_ESTIMATE = Done("stalled", "min_expected_error cannot be tested")
_LACKS_CURVATURE = (
    "The kept sample lacks curvature in some direction, as with very rare features or very "
    "many variables, so the error is unknown and may be large."
)
_POOR_CURVATURE = (
    "The kept sample shows the cost's curvature poorly, as with rare features or outliers, "
    "so the error may be above its estimate."
)
_NO_ROOM = " With more cache_bytes in pymanopt_fw.settings, a larger one could be kept."
_UNFINISHED = "The last solve on the kept sample did not finish, so the error is unknown."
_CONTRADICTED = "The new samples contradict those of the earlier run, which were left out."


def _towards_oracle(iterate: Iterate) -> Segment:
    return iterate.region.segment(iterate.point, iterate.gradient, None)


class StreamingMethod:
    """A `Method` whose step reads one stage, and then moves to the model's minimizer.

    It is its own `Estimator`, since a move leaves the estimate at its end.

    Args:
        objective: The run's objective, which is an expectation.
        criteria: The run's limits.
        rng: The source of the samples.
        new_check: Makes the stopping rule of the first fit.
        use_retraction: Whether Frank-Wolfe steps on a model follow a retraction.
        max_chunks: Ends the run as `max_samples` would, after this many draws.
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
        self._objective, self._criteria = objective, criteria
        self.output = Output(returns_best=False)
        self.segment: Callable[[Iterate], Segment] = _towards_oracle
        self._sample = sample = KeptSample(objective)
        self._evidence = evidence = Evidence(sample, objective.geometry)
        self._reader = StageReader(objective, evidence, rng, criteria.max_time, max_chunks)
        self._solver = ModelSolver(
            objective, sample, new_check, use_retraction, criteria.max_time
        )
        self._mover = Mover(objective, evidence, self._solver)
        self._answer: Evaluation | None = None
        self._move: Move | None = None  # which led to the answer, unless a step broke off
        self._ending: Done | None = None
        self._error: float | None = None  # the expected one at the answer, once measured
        self._samples_needed = 0.0  # for `min_expected_error`, by the latest measurement

    def stop(self) -> StreamingStop:
        return StreamingStop(self._criteria, lambda: self._ending)

    # The estimator

    @property
    def estimator(self) -> "StreamingMethod":
        return self

    def estimate(self, point: Point, iteration: int) -> Estimate:
        if not self._answer:
            self._reader.read_first_sample(point)
            self._answer = self._first = self._sample.evaluate(point)
        return self._answer, False

    def closing_estimate(self, point: Point) -> Estimate:
        return self.estimate(point, 0)

    def latest_costs(self, *points: Point) -> list[float]:
        with self._objective.budget.lifted():
            return [self._sample.evaluate(point).cost for point in points]

    def start_afresh(self) -> None:
        pass

    # The steps

    def step(self, iterate: Iterate, iteration: int) -> Step:
        last, self._move, self._error = self._move, None, None
        point = self._read_stage(last) if last else iterate.point
        self._evidence.review_earlier_runs(point, self._mover.damping)
        no_samples = self._reader.end_of_samples()
        move = self._mover.move(point, self._reader.has_room, is_last=bool(no_samples))
        if isinstance(move, LastMove):
            self._ending, self._answer = move
        else:
            self._move, self._answer = move, move.answer.mean
            stall = _STALLED if move.has_stalled else None
            self._ending = self._reader.fault or stall or self._at_goal(move) or no_samples
        end = self._answer.point
        jump = self._objective.geometry.displacement(iterate.point, end)
        return Step(Curve(jump, lambda fraction: end), 1.0, end)

    def _read_stage(self, move: Move) -> Point:
        """Read the next stage, and return the point from which to move on."""
        start, kept_before = move.start.mean.point, self._sample.num_terms
        validation = self._reader.read_stage(
            self._stage_size(move), start, move.end, move.is_in_doubt, self._mover.damping
        )
        self._mover.adapt_damping(move, validation, self._sample.num_terms > kept_before)
        if validation.start_is_undefined:
            return self._first.point
        return start if validation.refutes_move else move.end.mean.point

    def _stage_size(self, move: Move) -> float:
        size = self._objective.budget.samples * (
            _GROWTH_IF_PENDING if move.is_pending else 1.0
        )
        if self._samples_needed:  # but not so few that the estimate would hardly change
            size = min(
                size, max(self._samples_needed - move.end.groups.count, size / GROUPS)
            )
        return size

    # The expected error

    def _at_goal(self, move: Move) -> Done | None:
        """Measure the expected error, if it may be small enough. It falls as 1/samples."""
        goal, groups = self._criteria.min_expected_error, move.end.groups
        if not goal or len(groups) < GROUPS or groups.count < self._samples_needed:
            return None
        if (error := self.expected_error()) <= goal:
            return Done("min_expected_error")
        if error < np.inf:
            self._samples_needed = groups.count * _MARGIN * error / goal
        # With no other limit, such a run would go on until `max_time`.
        has_limit = self._criteria.max_samples < np.inf or self._reader.has_end
        is_hopeless = self._mover.damping > 0 and not self._reader.has_room
        return _NO_ESTIMATE if is_hopeless and not has_limit else None

    def expected_error(self, may_evaluate: bool = True) -> float:
        """Return the expected excess cost at the answer, or ∞ if it is unknown."""
        if self._error is None and may_evaluate:
            self._error = np.inf
            if (move := self._move) and self._shows_its_error(move):
                with contextlib.suppress(Abort, UserFunctionError):
                    radius = self._mover.ordinary_length(move.end.mean.point)
                    pending = max(move.answer.mean.cost - move.end.mean.cost, 0.0)
                    self._error = self._solver.expected_error(move.end, radius) + pending
        return np.inf if self._error is None else self._error

    def _shows_its_error(self, move: Move) -> bool:
        """Return whether the spread of the samples says how good a move's end is."""
        dimension = self._objective.geometry.manifold.dim
        return (
            not (move.is_unfinished or self._mover.damping)
            and not self._has_just_fitted_exactly(move)
            and len(move.end.groups) > 1
            and self._objective.budget.samples
            >= max(_FEWEST_PER_DIMENSION * dimension, _FEWEST)
        )

    def _has_just_fitted_exactly(self, move: Move) -> bool:
        """Return whether the cost has vanished, and no new samples have confirmed that.

        The samples then have no spread, even if they are classes that only happen to be
        separable.
        """
        zero = LAST_DIGITS * abs(self._first.cost)
        return abs(move.end.mean.cost) < zero < abs(move.start.mean.cost)

    # What the user is told

    @property
    def warning(self) -> str:
        """Why the answer may be far off, if it may."""
        if not (self._move and self._move.is_pending and self._mover.damping):
            return ""
        return _LACKS_CURVATURE + _NO_ROOM * (not self._reader.has_room)

    @property
    def remarks(self) -> list[str]:
        """What else is worth knowing of the answer."""
        found, move = [_CONTRADICTED * self._evidence.contradicts_earlier_runs], self._move
        if move and move.is_unfinished:
            found.append(_UNFINISHED * (not move.has_stalled))
        elif move and move.is_pending and not self.warning:
            found.append(_POOR_CURVATURE + _NO_ROOM * (not self._reader.has_room))
        return found

    # Going on from an earlier run

    def save(self, final: Iterate) -> Learned:
        if not self._move or self._move.is_unfinished or len(self._move.answer.groups) < 2:
            return Learned()
        samples = {
            "point": list(arrays_in(final.point)),
            "groups": self._move.answer.groups.save(),
            "gap": final.rough_gap,
        }
        return Learned({"samples": samples})

    def restore(self, learned: Learned) -> None:
        """Count earlier samples too, if the point and the set are the same.

        They are known only by their gradient at that point. Another set would lead far
        from there, where the kept sample's curvature cannot carry that gradient accurately.
        """
        saved, first = learned.model.get("samples"), self._first
        if saved and are_equal(saved["point"], first.point):
            groups = Groups.restored(saved["groups"], first.point, first.gradient)
            gap = Iterate(self._objective, groups.mean()).rough_gap
            if math.isclose(gap, saved["gap"], rel_tol=_SAME_SET):
                self._evidence.add_earlier_runs(groups)
