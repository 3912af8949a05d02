"""Read an expectation's samples: the first few to keep, and then one stage at a time."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from ..._errors import UndefinedError, UserFunctionError
from ..._geometry import Point
from ..._problems.interface import Evaluation
from ..._runtime import settings
from ..._solver import Done, Objective, ending_after
from .evidence import Chunk, Estimates, Evidence
from .groups import GROUPS, Groups
from .outliers import ChunkScreen

# All chunks of a run have one size, so that JAX compiles once. With this many rows, a
# call's own overhead is small, and eight chunks are still few samples.
CHUNK = 2048
# The first sample has at least this many rows, and this many for each dimension. The first
# stage doubles it. In least squares, 40 rows for each dimension add 5% to the error.
_FIRST_SAMPLE, ROWS_PER_DIMENSION = 4096, 16
# A kept row counts as at least this large, since each move evaluates it dozens of times. By
# default, at most 131,072 are then kept.
_LEAST_ROW_BYTES = 512
# Reading the first sample may take this share of `max_time`. The clock is read after this
# many rows of a stream that is read ahead.
_FIRST_TIME, _ROWS_BETWEEN_CLOCKS = 0.5, 64


@dataclasses.dataclass
class Validation:
    """What a stage has shown of the last move. It is empty if no chunk validated that.

    Attributes:
        at_start: The means of the chunks that were evaluated at both of the move's ends.
        at_end: The means of the same chunks at the other end.
        end_is_undefined: Whether some chunk had no value at the end.
        start_is_undefined: Whether it had none at the start, but one where the run began.
    """

    at_start: Groups = dataclasses.field(default_factory=Groups)
    at_end: Groups = dataclasses.field(default_factory=Groups)
    end_is_undefined: bool = False
    start_is_undefined: bool = False

    @property
    def refutes_move(self) -> bool:
        if self.end_is_undefined or not self.at_end:
            return self.end_is_undefined
        return self.at_end.mean().cost > self.at_start.mean().cost


class StageReader:
    """Draws the chunks of one run, and adds them to its evidence.

    Args:
        max_time: The run's. A stage ends early then.
        max_chunks: A limit beside those of the objective's budget.

    Attributes:
        fault: The ending for an error of the data or the cost. Reading stops there, but
            the samples before it still count.
    """

    _origin: Point  # where the run began

    def __init__(
        self,
        objective: Objective,
        evidence: Evidence,
        rng: np.random.Generator,
        max_time: float,
        max_chunks: float,
    ):
        assert objective.terms.stream is not None
        self._objective, self._stream = objective, objective.terms.stream
        self._budget, self._evidence, self._rng = objective.budget, evidence, rng
        self._max_time, self._max_chunks = max_time, max_chunks
        self._chunk_size = self._chunks_drawn = 0
        self.fault: Done | None = None

    @property
    def has_room(self) -> bool:
        """Whether the kept sample may grow: it may take half of `cache_bytes`."""
        sample = self._evidence.sample
        # A sampler may return fewer rows than asked, and each chunk still costs a call.
        rows = max(sample.num_terms, len(sample.chunks) * self._chunk_size)
        size = rows * max(self._stream.row_bytes, _LEAST_ROW_BYTES)
        return len(sample.chunks) < 2 or size < settings.current.get().cache_bytes / 2

    @property
    def has_end(self) -> bool:
        return self._stream.has_end

    def end_of_samples(self) -> Done | None:
        """Return why no more samples can be read, if none can."""
        try:
            if self.fault or self._chunks_drawn >= self._max_chunks:
                return self.fault or Done("max_samples")
            if not self._objective.samples_left(1):
                return Done(self._objective.out_of_samples().status)
        except UserFunctionError as error:
            self._note_fault(error)
        return self.fault

    def _note_fault(self, error: UserFunctionError) -> None:
        self.fault = ending_after(error, self._budget.iterations)

    def _draw(self) -> Chunk:
        terms = self._objective.draw(self._rng, self._chunk_size)
        self._chunks_drawn += 1
        return Chunk(self._chunks_drawn - 1, terms)

    def _chunks(self, samples: float, seconds: float) -> Iterator[Chunk]:
        """Yield chunks until they have this many samples, or the run is this old."""
        budget, last = self._budget, self._budget.samples + samples
        while (
            budget.samples < last and budget.elapsed < seconds and not self.end_of_samples()
        ):
            try:
                yield self._draw()
            except UserFunctionError as error:
                self._note_fault(error)

    def _choose_chunk_size(self) -> int:
        """Return a size at which even a short or slow stream fills all the groups."""
        wanted, rows = GROUPS * min(CHUNK, self._stream.chunk_size), 0
        for ahead in range(0, wanted, _ROWS_BETWEEN_CLOCKS):
            rows = self._objective.samples_left(min(ahead + _ROWS_BETWEEN_CLOCKS, wanted))
            if self._budget.elapsed > _FIRST_TIME * self._max_time:
                break
        return -(-rows // GROUPS)

    def read_first_sample(self, origin: Point) -> None:
        sample, self._origin = self._evidence.sample, origin
        if not sample.chunks:
            self._chunk_size = self._choose_chunk_size()
            self._evidence.keep(self._draw())
        dimension = self._objective.geometry.manifold.dim
        missing = max(_FIRST_SAMPLE, ROWS_PER_DIMENSION * dimension) - sample.num_terms
        for chunk in self._chunks(missing, _FIRST_TIME * self._max_time):
            self._evidence.keep(chunk)
            if not self.has_room:
                break

    def read_stage(
        self,
        samples: float,
        start: Point,
        end: Estimates,
        is_in_doubt: bool,
        damping: float,
    ) -> Validation:
        """Read about this many samples, after a move from `start` to `end`.

        If the move is in doubt, all chunks validate it. If not, they are evaluated at its
        end alone, and dropped, with two exceptions. One with a new feature is kept. An
        outlier validates the move, and ends the stage.
        """
        evidence, validation, plain = self._evidence, Validation(), Groups()
        dropped = Validation()  # of the validating chunks for which there was no room
        screen = ChunkScreen(self._objective.geometry, end, evidence.sample.chunks)
        try:
            for chunk in self._chunks(samples, self._max_time):
                count, at_end = chunk.terms.num_terms, self._value(chunk, end.mean.point)
                if is_in_doubt or not at_end or screen.is_outlier(at_end, count):
                    self._validate(chunk, start, at_end, validation, dropped)
                    if validation.start_is_undefined or not is_in_doubt:
                        break
                elif screen.has_new_feature(at_end) and self.has_room:
                    evidence.keep(chunk)
                else:
                    plain.add(chunk.number, at_end, count)
        except UserFunctionError as error:
            self._note_fault(error)
        evidence.summarize(plain, damping)
        evidence.summarize(
            dropped.at_start if validation.refutes_move else dropped.at_end, damping
        )
        return validation

    def _value(self, chunk: Chunk, point: Point) -> Evaluation | None:
        try:
            return self._objective.on(chunk.terms, point)
        except UndefinedError:
            return None

    def _validate(
        self,
        chunk: Chunk,
        start: Point,
        at_end: Evaluation | None,
        validation: Validation,
        dropped: Validation,
    ) -> None:
        """Evaluate a chunk at the move's start too, and keep it if there is room.

        Raises:
            UndefinedError: If it has no value even where the run began.
        """
        number, count = chunk.number, chunk.terms.num_terms
        if not (at_start := self._value(chunk, start)):
            self._objective.on(chunk.terms, self._origin)
            validation.start_is_undefined = True
            self._evidence.keep(chunk)  # even with no room, as it bounds the cost's domain
            return
        if at_end:
            validation.at_start.add(number, at_start, count)
            validation.at_end.add(number, at_end, count)
        else:
            validation.end_is_undefined = True
        if self.has_room:
            self._evidence.keep(chunk)
            return
        dropped.at_start.add(number, at_start, count)
        if at_end:
            dropped.at_end.add(number, at_end, count)
