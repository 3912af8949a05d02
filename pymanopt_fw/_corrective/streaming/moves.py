"""The move to the model's minimizer: its damping, and whether it is in doubt."""

import math
from typing import NamedTuple

import numpy as np

from ..._errors import Abort
from ..._geometry import Point, Tangent
from ..._geometry.sizes import size_of
from ..._problems.interface import Evaluation
from ..._solver import Done, Iterate, Objective, Outcome
from ..._solver.decisions import RANDOM
from ..._solver.line_search import slopes_between
from .evidence import Estimates, Evidence
from .model import ModelSolver
from .stages import ROWS_PER_DIMENSION, Validation
from .stops import SOLVED, STUCK, TOO_FAR

# A move is in doubt if the curvature along it has this relative standard error, from chunk
# to chunk. It is then as uncertain as if it came from only 1/0.15², or 45, of the rows.
_CURVATURE_ERROR = 0.15
# An ordinary move is at most twice as long as the point is large, or this many times as
# long as the last.
_LONGER = 4.0
# The model counts as having no minimizer if it leads this many ordinary moves away.
_FAR = 100.0
# The damping grows by at least this factor if the minimizer is too far away. After a
# validation, it shrinks by at most this factor.
_DAMPING_FACTOR = 4.0
# It grows if a validation shows more than this multiple of the model's curvature. A sample
# of six rows for each dimension stays below that, and needs no damping.
_TOO_CURVED = 2.0
# The multiple is capped. An exponential cost, at a far point, would else freeze all moves.
_MOST_CURVED = 100.0

_RANDOM_ON_A_BATCH = Done(
    "stalled",
    "the cost is random even on a fixed batch. Draw all randomness with the samples, or "
    "use SpiderFrankWolfe or StochasticFrankWolfe",
)


class Move(NamedTuple):
    """A step to the model's minimizer.

    Attributes:
        is_in_doubt: Whether the model may be wrong along it.
        is_pending: Whether it is in doubt, and rests on samples that were not kept. Its end
            is then no answer until a stage has validated it.
        is_unfinished: Whether the solve ended at a gap above the sampling noise.
        has_stalled: Whether that was because no step lowered the model.
    """

    start: Estimates
    end: Estimates
    length: float
    is_in_doubt: bool
    is_pending: bool = False
    is_unfinished: bool = False
    has_stalled: bool = False

    @property
    def answer(self) -> Estimates:
        return self.start if self.is_pending else self.end


class LastMove(NamedTuple):
    """A solve that ends the run, and the best answer that it leaves."""

    ending: Done
    answer: Evaluation


class Mover:
    """Makes the moves of one run.

    Attributes:
        damping: The μ of the model. It is 0 unless the kept sample lacks some curvature.
    """

    def __init__(self, objective: Objective, evidence: Evidence, solver: ModelSolver):
        self._objective, self._geometry = objective, objective.geometry
        self._evidence, self._sample, self._solver = evidence, evidence.sample, solver
        self.damping, self._last_length, self._has_fitted = 0.0, 0.0, False

    def move(self, point: Point, may_grow: bool, is_last: bool) -> Move | LastMove:
        """Minimize the model from a point.

        Args:
            may_grow: Whether the kept sample has room to grow.
            is_last: Whether no more samples will come.
        """
        start = self._evidence.at(point, self.damping)
        is_fit = self._evidence.is_all_kept and not self._has_fitted
        if is_fit:
            outcome = self._solver.fit(start.of_kept, is_last)
            if outcome.done.status == "unbounded" and may_grow and not is_last:
                return Move(start, start, 0.0, is_in_doubt=True)  # wait for more samples
            self._has_fitted = True
        else:
            start, outcome = self._minimize(start)
        if ending := _ending_of(outcome):
            return self._last_move(ending, start, outcome)
        try:
            end = self._evidence.at(outcome.point, self.damping)
        except Abort as abort:
            return self._last_move(Done(abort.status), start, outcome)
        self._last_length = self._geometry.dist(point, outcome.point)
        is_unfinished = not _has_finished(outcome) and not self._is_within_noise(end)
        is_in_doubt = (
            is_fit  # a long move says little of the curvature that short ones will meet
            or is_unfinished
            or self.damping > 0
            or self._sample.num_terms < ROWS_PER_DIMENSION * self._geometry.manifold.dim
            or self._chunks_differ(start, end)
        )
        is_pending = is_in_doubt and not self._evidence.is_all_kept
        has_stalled = is_unfinished and _has_stalled(outcome)
        return Move(
            start,
            end,
            self._last_length,
            is_in_doubt,
            is_pending,
            is_unfinished,
            has_stalled,
        )

    def _last_move(self, ending: Done, start: Estimates, outcome: Outcome) -> LastMove:
        """A move that was not examined is safe only if its model holds all the samples."""
        reached = outcome.iterate if self._evidence.is_all_kept else None
        return LastMove(ending, reached.evaluation if reached else start.mean)

    def ordinary_length(self, point: Point) -> float:
        """Return the length of the longest move from a point that is no surprise."""
        longest = max(2 * size_of(self._geometry, point), _LONGER * self._last_length)
        return min(longest, self._geometry.reach)

    def _minimize(self, start: Estimates) -> tuple[Estimates, Outcome]:
        """Minimize the model; if it has no minimizer, damp it down to an ordinary move."""
        origin = start.mean.point
        radius = self.ordinary_length(origin)
        farthest = min(_FAR * radius, self._geometry.reach)
        outcome = self._solver.minimize(start, self.damping, farthest)
        while outcome.ending is TOO_FAR and (far := outcome.iterate):
            slope = (start.mean.cost - far.cost) / self._geometry.dist(origin, far.point)
            if not slope > 0:  # rounding hides the decrease
                slope = self._geometry.norm(origin, start.mean.gradient)
            self.damping = max(_DAMPING_FACTOR * self.damping, slope / radius)
            start = self._evidence.at(origin, self.damping)
            outcome = self._solver.minimize(start, self.damping, radius)
        return start, outcome

    def adapt_damping(self, move: Move, validation: Validation, has_grown: bool) -> None:
        """Give the model the curvature that new samples have shown along the last move.

        If the kept sample has grown instead, the model is tried with no damping.
        """
        if has_grown:
            self.damping = 0.0
        elif move.length and (validation.at_end or validation.end_is_undefined):
            modelled = self._rise_of_slope(move.start.mean, move.end.mean)
            seen = _MOST_CURVED * modelled
            if not validation.end_is_undefined:
                ends = validation.at_start.mean(), validation.at_end.mean()
                seen = min(seen, self._rise_of_slope(*ends))
            if not modelled <= seen <= _TOO_CURVED * modelled:
                secant = self.damping + (seen - modelled) / move.length / move.length
                self.damping = max(secant, self.damping / _DAMPING_FACTOR)

    def _rise_of_slope(self, start: Evaluation, end: Evaluation) -> float:
        """Return ⟨s, Hs⟩, for the step s between two evaluations and the Hessian H."""
        leaving, arriving = slopes_between(self._geometry, start, end)
        return arriving - leaving

    def _chunks_differ(self, start: Estimates, end: Estimates) -> bool:
        """Return whether the kept chunks disagree on the curvature along a move."""
        if len(chunks := self._sample.chunks) < 2:
            return False
        rises = np.array(list(map(self._rise_of_slope, start.by_chunk, end.by_chunk)))
        shares = np.array([each.num_terms for each in chunks]) / self._sample.num_terms
        deviations = shares * (rises - shares @ rises)
        error = math.hypot(*deviations) * math.sqrt(len(chunks) / (len(chunks) - 1))
        # With no set, the slope rises to 0, so its first value measures the rise. Where the
        # set ends a move, the slope is larger, and the curvature matters less.
        slope = slopes_between(self._geometry, start.mean, end.mean)[0]
        return bool(error > _CURVATURE_ERROR * abs(slope))

    def _gap(self, at: Evaluation, gradient: Tangent) -> float:
        return Iterate(self._objective, Evaluation(at.point, at.cost, gradient)).rough_gap

    def _is_within_noise(self, at: Estimates) -> bool:
        """Return whether the gap is smaller than what the gradient's errors add to it."""
        if len(at.groups) < 2:
            return True
        mean, gap = at.mean, self._gap(at.mean, at.mean.gradient)
        added = [self._gap(mean, mean.gradient + e) - gap for _, e in at.groups.errors()]
        return gap <= max(added)


def _status(outcome: Outcome) -> str:
    return outcome.ending.status if isinstance(outcome.ending, Done) else ""


def _has_finished(outcome: Outcome) -> bool:
    return outcome.ending is SOLVED or _status(outcome) == "converged"


def _has_stalled(outcome: Outcome) -> bool:
    return outcome.ending is STUCK or _status(outcome) == "stalled"


def _ending_of(outcome: Outcome) -> Done | None:
    """Return the ending of a solve, if it must be that of the whole run too."""
    if outcome.ending is RANDOM:
        return _RANDOM_ON_A_BATCH
    is_final = _status(outcome) in (
        "failed",
        "unbounded",
        "max_gradient_evaluations",
        "max_cost_evaluations",
    )
    return outcome.done if is_final else None
