"""Read an expectation's samples: the first few to keep, and then one stage at a time."""

import dataclasses
import time

import numpy as np

from ..._errors import UndefinedError, UserFunctionError
from ..._geometry import Point
from ..._problems.interface import Evaluation
from ..._runtime import settings
from ..._solver import Done, Objective, ending_after
from .evidence import Chunk, Estimates, Evidence
from .groups import GROUPS, Groups

# All chunks have one size, so that JAX compiles once. With this many rows, a call's own
# overhead is small, and eight chunks are still few samples.
CHUNK = 2048
# The first sample has at least this many rows, and this many for each dimension. The first
# stage doubles it. Its Hessian then adds about a twentieth to the error.
_FIRST_ROWS, ROWS_PER_DIMENSION = 4096, 16
# A kept row counts as at least this large, since each step evaluates it dozens of times. By
# default, at most 131,072 are then kept.
_LEAST_ROW_BYTES = 512
# A chunk is an outlier if its gradient is this many times as far from the mean as any was.
_OUTLIER = 4.0


@dataclasses.dataclass
class Stage:
    """What one stage has shown of the step from the point `start` to the point `end`.

    Attributes:
        at_start: The means of the chunks that were evaluated at both points.
        at_end: The means of the same chunks at the other point.
        is_undefined: Whether some chunk had no value at the end, or at the start.
        needs_origin: Whether it had none at the start, but has one where the run began.
        has_kept: Whether the kept sample has grown.
        failure: The fault of the data or the cost that cut the stage short.
    """

    at_start: Groups = dataclasses.field(default_factory=Groups)
    at_end: Groups = dataclasses.field(default_factory=Groups)
    is_undefined: bool = False
    needs_origin: bool = False
    has_kept: bool = False
    failure: Done | None = None

    @property
    def refutes_step(self) -> bool:
        if self.is_undefined or not self.at_end:
            return self.is_undefined
        return self.at_end.mean().cost > self.at_start.mean().cost


class StageReader:
    """Draws the chunks of one run, and adds them to its evidence.

    Args:
        deadline: The time at which a stage ends early.
        max_chunks: A limit beside those of the objective's budget.
    """

    _origin: Point  # where the run began

    def __init__(
        self,
        objective: Objective,
        evidence: Evidence,
        rng: np.random.Generator,
        deadline: float,
        max_chunks: float,
    ):
        assert objective.terms.stream is not None
        self._objective, self._stream = objective, objective.terms.stream
        self._evidence, self._rng = evidence, rng
        self._deadline, self._max_chunks = deadline, max_chunks
        self._size = min(CHUNK, self._stream.chunk_size)
        self._chunks = 0
        self._noise = 0.0  # the largest of `_deviation` in the latest stage

    @property
    def has_room(self) -> bool:
        """Whether the kept sample may grow: it may take half of `cache_bytes`."""
        kept = self._evidence.kept
        rows = max(kept.num_terms, len(kept.chunks) * self._size)  # chunks may come short
        size = rows * max(self._stream.row_bytes, _LEAST_ROW_BYTES)
        return len(kept.chunks) < 2 or size < settings.current.get().cache_bytes / 2

    @property
    def has_samples(self) -> bool:
        """Whether another chunk can be drawn. It raises if the stream has failed."""
        return self._chunks < self._max_chunks and self._objective.samples_left(1) > 0

    def ending(self) -> Done:
        """Return the status of a run that has no samples left."""
        if self._chunks >= self._max_chunks:
            return Done("max_samples")
        return Done(self._objective.out_of_samples().status)

    def _draw(self) -> Chunk:
        terms = self._objective.draw(self._rng, self._size)
        self._chunks += 1
        return Chunk(self._chunks - 1, terms)

    def read_first_sample(self, origin: Point) -> Done | None:
        """Fill the kept sample. Return the fault of the data that cut it short, if any."""
        objective, kept, self._origin = self._objective, self._evidence.kept, origin
        if not kept.chunks:  # even a few samples must fill all the groups
            self._size = -(-objective.samples_left(GROUPS * self._size) // GROUPS)
            self._evidence.keep(self._draw())
        wanted = max(_FIRST_ROWS, ROWS_PER_DIMENSION * objective.geometry.manifold.dim)
        try:
            while kept.num_terms < wanted and self.has_room and self.has_samples:
                self._evidence.keep(self._draw())
        except UserFunctionError as error:
            return ending_after(error, 1)
        return None

    def read(
        self, size: float, start: Point, end: Estimates, is_in_doubt: bool, damping: float
    ) -> Stage:
        """Read about `size` samples, after a step from `start` to `end`.

        They are evaluated at the end, and dropped. If the step is in doubt, they are also
        evaluated at its start, and kept while there is room. So is an outlier, which ends
        the stage.
        """
        budget, point, stage = self._objective.budget, end.mean.point, Stage()
        untested, dropped_at_start, dropped_at_end = Groups(), Groups(), Groups()
        last = budget.samples + size
        known_noise, self._noise = max(self._noise, self._kept_noise(end)), 0.0
        try:
            while (
                budget.samples < last and time.time() < self._deadline and self.has_samples
            ):
                number, terms = chunk = self._draw()
                count, at_end = terms.num_terms, self._value(chunk, point, stage)
                if not is_in_doubt:
                    deviation = (
                        self._deviation(at_end, count, end.mean) if at_end else np.inf
                    )
                    if at_end and deviation <= _OUTLIER * max(known_noise, self._noise):
                        self._noise = max(self._noise, deviation)
                        untested.add(number, at_end, count)
                        continue
                    last = 0
                if not (at_start := self._value(chunk, start, stage)):
                    self._objective.on(terms, self._origin)  # or the chunk is at fault
                    self._evidence.keep(chunk)
                    stage.has_kept = stage.needs_origin = True
                    break
                if at_end:
                    stage.at_start.add(number, at_start, count)
                    stage.at_end.add(number, at_end, count)
                if self.has_room:
                    self._evidence.keep(chunk)
                    stage.has_kept = True
                    continue
                dropped_at_start.add(number, at_start, count)
                if at_end:
                    dropped_at_end.add(number, at_end, count)
        except UserFunctionError as error:
            stage.failure = ending_after(error, budget.iterations)
        tested = dropped_at_start if stage.refutes_step else dropped_at_end
        for groups in untested, tested:
            self._evidence.add_stage(groups, damping)
        return stage

    def _value(self, chunk: Chunk, point: Point, stage: Stage) -> Evaluation | None:
        try:
            return self._objective.on(chunk.terms, point)
        except UndefinedError:
            stage.is_undefined = True
            return None

    def _deviation(self, chunk: Evaluation, count: float, mean: Evaluation) -> float:
        """Return how far a chunk's gradient is from the mean, scaled to a single sample."""
        distance = self._objective.geometry.norm(mean.point, chunk.gradient - mean.gradient)
        return distance * count**0.5

    def _kept_noise(self, estimates: Estimates) -> float:
        chunks = zip(estimates.by_chunk, self._evidence.kept.chunks, strict=True)
        return max(
            self._deviation(x, terms.num_terms, estimates.mean) for x, terms in chunks
        )
