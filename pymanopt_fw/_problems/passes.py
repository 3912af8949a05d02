"""Take the mean of a user's functions over some data, for our optimizers or Pymanopt's."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._errors import DataError, UndefinedError
from .._geometry import Geometry, Point, Tangent
from .._hermitian import SINGLE_EPSILON
from .additivity import NotAMeanError, confirms_a_mean
from .arrays import Suspects
from .backends import Batch, BatchFunctions, Bound
from .chunks import Data, Indices, Value, mapped
from .functions import Habits, UserTerms, Values
from .interface import Terms

# A few roundings in single precision.
_PERTURBATION = 1 + 8 * SINGLE_EPSILON

# Tasks are partial applications of these three, so that they pickle for Dask's workers.


def _call(name: str, arguments: tuple[object, ...], bound: Bound) -> Any:
    return getattr(bound.problem, name)(*arguments)


def _values(
    geometry: Geometry, habits: Habits, point: Point, with_cost: bool, bound: Bound
) -> Values:
    return bound.calls.values(geometry, habits, point, with_cost)


def _is_a_mean(functions: BatchFunctions, point: Point, sample: Batch) -> bool:
    def cost(factor: float, few: Batch) -> float:
        moved = mapped(lambda array: array * factor, point)
        return float(functions.apply(partial(_call, "cost", (moved,)), few))

    return confirms_a_mean(partial(cost, 1.0), partial(cost, _PERTURBATION), sample)


class Passes:
    """Until the cost has proved to be a mean, each pass tests that on a sample."""

    def __init__(self, functions: BatchFunctions, suspects: Suspects):
        self.functions, self.suspects = functions, suspects
        self._is_mean: bool | None = None

    def of(self, data: Data, name: str, point: Point, *vectors: Tangent) -> Any:
        """Return the mean of one of a `pymanopt.Problem`'s functions."""
        return self.mean(data, partial(_call, name, (point, *vectors)), point)

    def mean(self, data: Data, function: Callable[[Bound], Value], point: Point) -> Value:
        task = partial(self.functions.apply, function)
        if self._is_mean or not data.is_cut:
            return data.mean(task)
        if self._is_mean is None:
            try:
                test = partial(_is_a_mean, self.functions, point)
                value, is_mean = data.tested_mean(task, test)
                self._is_mean = True if is_mean else None
                return value
            except NotAMeanError as error:
                if not isinstance(data, Indices):
                    raise TypeError(
                        f"cost must be a mean over its rows, but {error}. Take the mean in "
                        "place of a sum, and leave out a root or logarithm around it. With "
                        "weights, pass weights / weights.mean() as an array, and return "
                        "mean(weights * losses). A random cost, or shapes that broadcast "
                        "to a square, fail this test too."
                    ) from None
                self._is_mean = False
        assert isinstance(data, Indices)
        return task(data.read(slice(0, data.count)))  # all at once, it is still right


class BatchTerms(UserTerms):
    """A sum or an expectation, or a batch of one."""

    has_batches = True

    def __init__(self, passes: Passes, data: Data, geometry: Geometry):
        super().__init__(
            geometry, passes.functions.apply(lambda bound: bound.calls.converts)
        )
        self._passes, self._data, self.num_terms = passes, data, data.count

    def _values(self, point: Point, with_cost: bool) -> Values:
        habits, passes = self._habits, self._passes
        task = partial(_values, self._geometry, habits, point, with_cost)
        try:
            found = passes.mean(self._data, task, habits.in_their_precision(point))
        except UndefinedError as error:
            if suspect := passes.suspects.for_nan:
                raise type(error)(f"{error} ({suspect})") from error.__cause__
            raise
        return found._replace(cost=float(found.cost)) if self._data.is_cut else found

    def _first_values(self, point: Point, with_cost: bool) -> Values:
        try:
            return super()._first_values(point, with_cost)
        except Exception as error:
            suspect = self._passes.suspects.for_error
            if not suspect or isinstance(error, UndefinedError | DataError):
                raise
            raise TypeError(f"cost failed with {error!r}. Note that {suspect}.") from error

    def draw(self, rng: np.random.Generator, size: int) -> Terms:
        return self._of(self._data.draw(rng, size))

    def _of(self, data: Data) -> Terms:
        """Return the terms of other data. They share what is known of the functions."""
        batch = copy.copy(self)
        vars(batch).update(_data=data, num_terms=data.count, has_batches=False, stream=None)
        return batch
