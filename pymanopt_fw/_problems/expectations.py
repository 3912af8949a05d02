"""A user's cost that is an expectation: over a sampler, or over a stream of batches."""

import inspect
from collections.abc import Iterable, Iterator
from typing import NoReturn

import numpy as np
import pymanopt

from .._constraints.base import ConstraintSet
from .._geometry import Geometry, Manifold, Point
from .._geometry.packing import Packing
from .._hermitian import Array
from .arrays import NUMPY_BACKENDS, Suspects
from .backends import Batch, BatchFunctions, UserFunction, name_of
from .batch_reader import BatchReader
from .chunks import Data, Rows
from .disorder import Trace, disorder_in
from .interface import Terms
from .passes import BatchTerms, Passes
from .sampled import ProblemWithTerms, named_functions
from .samplers import Sampler, SamplerStream


class StochasticProblem(ProblemWithTerms):
    """A cost that is an expectation, known only through samples.

    It has no exact cost or gradient, so every result is an estimate. `CorrectiveFrankWolfe`
    gives the most accurate one, and estimates its error. `StochasticFrankWolfe` and
    `SpiderFrankWolfe` take it too. For data that is read in batches, see `from_batches`.

    Args:
        manifold: The manifold to optimize over.
        cost: `cost(point, batch)`, undecorated: the mean over the batch.
        sample: `sample(rng, size)` draws a batch with a `numpy.random.Generator`. It
            reaches `cost` unchanged, so return tensors if the backend needs them. Some
            batches are kept, so it must not write to one that it has returned.
        backend: A decorator from `pymanopt.function`, which the functions are written in.
        euclidean_gradient: `euclidean_gradient(point, batch)`, if not derived.
        riemannian_gradient: Likewise, in place of the Euclidean one.
        constraint: The set to use when the optimizer has none.

    Examples:
        >>> problem = fw.StochasticProblem(
        ...     pymanopt.manifolds.Euclidean(1),
        ...     lambda x, batch: ((x - batch) ** 2).mean(),
        ...     lambda rng, size: rng.normal(3, 1, size),
        ... )
        >>> result = fw.CorrectiveFrankWolfe(max_samples=100_000, verbosity=0).run(problem)
        >>> result.point.round(1), result.expected_error < 1e-4
        (array([3.]), True)
    """

    def __init__(
        self,
        manifold: Manifold,
        cost: UserFunction,
        sample: Sampler,
        *,
        backend: UserFunction = pymanopt.function.autograd,
        euclidean_gradient: UserFunction | None = None,
        riemannian_gradient: UserFunction | None = None,
        constraint: ConstraintSet | None = None,
    ):
        if not callable(sample):
            raise TypeError(
                f"sample must be a function sample(rng, size), got {sample!r}. For an "
                "iterable of batches, use StochasticProblem.from_batches."
            )
        named = named_functions(cost, euclidean_gradient, riemannian_gradient)
        self._sample = sample
        self._set_up(BatchFunctions(manifold, backend, named), constraint)

    @staticmethod
    def from_batches(
        manifold: Manifold,
        cost: UserFunction,
        batches: Iterable[object],
        *,
        backend: UserFunction = pymanopt.function.autograd,
        euclidean_gradient: UserFunction | None = None,
        riemannian_gradient: UserFunction | None = None,
        constraint: ConstraintSet | None = None,
    ) -> "StochasticProblem":
        """Make the mean of a loss over a stream of rows, which a run reads once.

        The rows must come in random order. They are regrouped, so the cost may get any
        number of them at a time. A run ends with the status "end_of_data".

        Args:
            manifold: The manifold to optimize over.
            cost: `cost(point, *rows)`, undecorated: the mean over the given rows of each
                array of a batch. It must not write to them.
            batches: An iterable of arrays, or of tuples of arrays, with one row for each
                sample: a generator, a chunked reader of pandas, a PyTorch `DataLoader`.
                Batches may differ in length. Each run reads a list or a `DataLoader` from
                its start, and an iterator from where the last run left it.
            backend: A decorator from `pymanopt.function`. PyTorch and JAX get the rows as
                their own tensors.
            euclidean_gradient: `euclidean_gradient(point, *rows)`, if not derived.
            riemannian_gradient: Likewise, in place of the Euclidean one.
            constraint: The set to use when the optimizer has none.

        Examples:
            >>> rng, line = np.random.default_rng(0), pymanopt.manifolds.Euclidean(1)
            >>> batches = (rng.normal(3, 1, 1000) for _ in range(50))
            >>> problem = fw.StochasticProblem.from_batches(
            ...     line, lambda x, rows: ((x - rows) ** 2).mean(), batches
            ... )
            >>> result = fw.CorrectiveFrankWolfe(verbosity=0).run(problem)
            >>> result.status, result.samples, result.point.round(1)
            ('end_of_data', 50000, array([3.]))
        """
        if not (isinstance(batches, Iterable) or hasattr(batches, "__getitem__")):
            is_function = inspect.isgeneratorfunction(batches)
            raise TypeError(
                f"batches must be an iterable, such as a list or a generator; got "
                f"{batches!r}." + " Call it, and pass the generator." * is_function
            )
        named = named_functions(cost, euclidean_gradient, riemannian_gradient)
        return StreamProblem(manifold, named, batches, backend, constraint)

    def _set_up(self, functions: BatchFunctions, constraint: ConstraintSet | None) -> None:
        self.constraint, self._functions = constraint, functions
        super().__init__(functions.manifold, **functions.bind(_no_exact_value))

    def _terms(self, geometry: Geometry) -> Terms:
        stream = SamplerStream(self._sample)
        terms = BatchTerms(Passes(self._functions, Suspects()), stream, geometry)
        terms.stream = stream
        return terms


class StreamProblem(StochasticProblem):
    """What `from_batches` returns.

    Attributes:
        can_be_reread: Whether each run starts at the first batch.
    """

    def __init__(
        self,
        manifold: Manifold,
        named: dict[str, UserFunction | None],
        batches: Iterable[object],
        backend: UserFunction,
        constraint: ConstraintSet | None,
    ):
        self._named, self._batches, self._backend = named, batches, backend
        self.can_be_reread = not isinstance(batches, Iterator)
        # All runs on an iterator share a reader, which holds the rows that it read ahead.
        self._reader = None if self.can_be_reread else self._new_reader()
        self._set_up(BatchFunctions(manifold, backend, named), constraint)

    def _new_reader(self) -> BatchReader:
        return BatchReader(self._batches, name_of(self._backend))

    def _terms(self, geometry: Geometry) -> Terms:
        reader = self._reader or self._new_reader()
        if not reader.available(1):
            raise ValueError(
                "batches is empty, or exhausted: it gave no rows. A generator or a file "
                "can be read only once, so make a new problem from a new one."
            )
        arrays = len(reader.layouts)
        functions = BatchFunctions(self.manifold, self._backend, self._named, arrays)
        stream = _RowStream(reader, name_of(self._backend) in NUMPY_BACKENDS)
        return _StreamTerms(Passes(functions, reader.suspects), stream, geometry)


class _RowStream(Data):
    """The `Stream` of a reader, for one run. It keeps a trace of the rows it hands out."""

    count, has_end = np.inf, True

    def __init__(self, reader: BatchReader, uses_threads: bool):
        self._reader, self._uses_threads = reader, uses_threads
        self.chunk_size, self.row_bytes = reader.chunk_size, reader.row_bytes
        self.columns = [layout.columns for layout in reader.layouts]
        self.trace = Trace(reader.row_bytes)

    def available(self, size: int) -> int:
        return self._reader.available(size)

    def draw(self, rng: np.random.Generator, size: int) -> Data:
        self.trace.add(batch := self._reader.take(self.available(size)))
        rows = Rows(batch, self._uses_threads)
        rows.is_cut = True  # which makes `Passes` test that the cost is a mean
        return rows


class _StreamTerms(BatchTerms):
    def __init__(self, passes: Passes, stream: _RowStream, geometry: Geometry):
        super().__init__(passes, stream, geometry)
        self.stream = self._row_stream = stream

    def disorder(self, point: Point) -> str | None:
        def cost_and_gradient(rows: Batch) -> Array:
            found = self._of(Rows(rows, uses_threads=False)).evaluate(point)
            return np.append(found.cost, Packing(found.gradient).pack(found.gradient))

        try:
            return disorder_in(
                self._row_stream.trace.parts(), cost_and_gradient, self._row_stream.columns
            )
        except Exception:  # a cost may fail on so few rows, which must not lose the run
            return None


def _no_exact_value() -> NoReturn:
    raise TypeError(
        "A StochasticProblem has no exact cost or gradient. Run it with "
        "CorrectiveFrankWolfe, or draw a fixed sample and make a FiniteSumProblem of it."
    )
