"""Call the constraints' functions, check what they return, and join them in one vector."""

import collections
import contextlib
import functools
import importlib
import operator
from collections.abc import Sequence

import numpy as np
import pymanopt

from .._errors import UndefinedError, UserFunctionError
from .._geometry import Geometry, Manifold, Point, Tangent
from .._geometry.types import in_single_precision
from .._hermitian import Array
from .._problems.backends import UserFunction, name_of, requires
from .._problems.functions import FunctionTerms, is_numerical
from .constraint import NonlinearConstraint

_ARRAY_MODULES = {
    "numpy": "numpy",
    "autograd": "autograd.numpy",
    "jax": "jax.numpy",
    "pytorch": "torch",
}
# A variance-reduced step returns to its anchor, and a line search to its best trial.
_REMEMBERED_POINTS = 3


def _on_factors(function: UserFunction, manifold: Manifold, extra: int) -> UserFunction:
    """Return a function of each of a point's arrays, and of `extra` more arguments.

    The user's function may take those arrays as one list, or one by one.
    """
    count = manifold.num_values
    if count > 1 and requires(function, 1 + extra):
        return lambda *arguments: function(list(arguments[:count]), *arguments[count:])
    return function


class _Constraint:
    """One constraint. Its gradient is that of a weighted sum, so no Jacobian is formed."""

    def __init__(
        self, name: str, constraint: NonlinearConstraint, geometry: Geometry, start: Point
    ):
        self.name, self._geometry, manifold = name, geometry, geometry.manifold
        backend, decorate = name_of(constraint.backend), constraint.backend(manifold)
        arrays = importlib.import_module(_ARRAY_MODULES[str(backend)])
        function = _on_factors(constraint.function, manifold, 0)
        self._as_tensor = arrays.from_numpy if backend == "pytorch" else np.asarray
        # The functions below read the weights from this list. If they referred to `self`,
        # it would be in a reference cycle, and would outlive the run.
        weights: list[Array] = [self._as_tensor(np.zeros(()))]
        self._weights = weights

        def value(*point: object) -> object:
            found = function(*point)
            return arrays.stack(found) if isinstance(found, list | tuple) else found

        def weighted(*point: object) -> object:
            return (weights[0] * value(*point)).sum()

        derivatives = {}
        if constraint.euclidean_gradient:
            given = _on_factors(constraint.euclidean_gradient, manifold, 1)
            gradient = decorate(lambda *point: given(*point, weights[0]))
            derivatives["euclidean_gradient"] = gradient
        problem = pymanopt.Problem(manifold, decorate(weighted), **derivatives)
        self._weighted = FunctionTerms(problem, geometry)
        self._function = pymanopt.Problem(manifold, decorate(value)).cost
        self._has_worked = self._needs_single = False
        first = self._first_value(start)
        self.shape, self._has_worked = first.shape, True
        self.is_single = self._needs_single or first.dtype.char == "f"
        self.lower = self._broadcast("lower", constraint.lower)
        self.upper = self._broadcast("upper", constraint.upper)

    def _broadcast(self, side: str, bound: Array) -> Array:
        try:
            return np.broadcast_to(bound, self.shape).ravel()
        except ValueError:
            raise ValueError(
                f"{self.name} returns shape {self.shape}, but its {side} bound has shape "
                f"{bound.shape}; make them agree."
            ) from None

    def _first_value(self, point: Point) -> Array:
        """Evaluate at the start, and find out if the function needs single precision."""
        try:
            return self._value(point)
        except RuntimeError:
            self._needs_single = True
            with contextlib.suppress(Exception):  # else the first error is the one to see
                return self._value(point)
            raise

    def _value(self, point: Point) -> Array:
        point = self._geometry.copy(point)
        try:
            found = self._function(
                in_single_precision(point) if self._needs_single else point
            )
        except Exception as error:
            if is_numerical(error, self._has_worked):
                raise UndefinedError(f"{self.name} raised {error!r}") from error
            raise
        if (value := np.asarray(found)).dtype.kind not in "iuf":
            kind = f"{value.dtype} values" if value.dtype.kind in "bc" else repr(found)
            raise UserFunctionError(f"{self.name} returned {kind}, not real numbers")
        return value

    def values(self, point: Point) -> Array:
        if (value := self._value(point)).shape != self.shape:
            raise UserFunctionError(
                f"{self.name} returned shape {value.shape}, not {self.shape} as before"
            )
        if not np.isfinite(value).all():
            raise UndefinedError(f"{self.name} returned NaN or infinity")
        return value.ravel()

    def gradient(self, point: Point, weights: Array) -> Tangent:
        self._weights[0] = self._as_tensor(weights.reshape(self.shape).copy())
        try:
            return self._weighted.evaluate(point, with_cost=False).gradient
        except UserFunctionError as error:
            raise type(error)(f"in {self.name}, {error}") from error.__cause__
        except TypeError as error:
            if "ArrayBox" not in str(error):
                raise
            raise TypeError(
                f"Autograd cannot differentiate {self.name}. Write it with autograd.numpy "
                "in place of numpy, or name its backend."
            ) from error


class Constraints:
    """All constraints of one run. Their values and bounds are flat arrays.

    Attributes:
        parts: Where each constraint lies in those arrays.
        shapes: Those of the functions' results.
    """

    def __init__(
        self, constraints: Sequence[NonlinearConstraint], geometry: Geometry, start: Point
    ):
        self._each = bound = [
            _Constraint(_name(index, each), each, geometry, start)
            for index, each in enumerate(constraints)
        ]
        self.lower = np.concatenate([each.lower for each in bound])
        self.upper = np.concatenate([each.upper for each in bound])
        self.shapes = [each.shape for each in bound]
        sizes = [each.lower.size for each in bound]
        ends = np.cumsum(sizes)
        self.parts = list(map(slice, ends - sizes, ends))
        self.is_single = any(each.is_single for each in bound)
        self._known: collections.deque[tuple[Point, Array]]
        self._known = collections.deque(maxlen=_REMEMBERED_POINTS)

    def values(self, point: Point) -> Array:
        for known, values in self._known:
            if known is point:
                return values
        values = np.concatenate([each.values(point) for each in self._each], dtype=float)
        self._known.append((point, values))
        return values

    def gradient(self, point: Point, weights: Array) -> Tangent | None:
        """Return the gradient of Σ weights·values; None if all the weights are zero."""
        gradients = [
            constraint.gradient(point, weights[part])
            for constraint, part in zip(self._each, self.parts, strict=True)
            if weights[part].any()
        ]
        return functools.reduce(operator.add, gradients) if gradients else None

    def excess(self, values: Array) -> Array:
        """Return how far each value lies above its bounds, or minus how far below."""
        return values - np.minimum(np.maximum(values, self.lower), self.upper)

    def shaped(self, entries: Array) -> list[Array]:
        """Return one array for each constraint, in the shape of its function."""
        pairs = zip(self._each, self.parts, strict=True)
        return [
            entries[part].reshape(constraint.shape).copy() for constraint, part in pairs
        ]

    def describe(self, entry: int, values: Array) -> str:
        """Say in words how an entry violates its bounds."""
        pairs = zip(self._each, self.parts, strict=True)
        constraint, part = next(pair for pair in pairs if entry < pair[1].stop)
        index = [int(i) for i in np.unravel_index(entry - part.start, constraint.shape)]
        value, excess = values[entry], self.excess(values)[entry]
        side = "above its upper" if excess > 0 else "below its lower"
        where = f"entry {index} of " if index else ""
        where += constraint.name
        return f"{where} is {value:.6g}, which is {abs(excess):.3g} {side} bound"


def _name(index: int, constraint: NonlinearConstraint) -> str:
    name = getattr(constraint.function, "__name__", "")
    return f"constraints[{index}]" + f" ({name})" * name.isidentifier()
