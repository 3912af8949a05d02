"""What one constraint or penalty acts on: a user's function, or the point itself."""

import contextlib
import importlib

import numpy as np
import pymanopt

from .._errors import UndefinedError, UserFunctionError
from .._geometry import Geometry, Manifold, Point, Tangent
from .._geometry.packing import Packing
from .._geometry.product import ProductGeometry
from .._geometry.symmetry import has_symmetry, symmetrized
from .._geometry.types import in_single_precision
from .._hermitian import Array
from .._problems.backends import UserFunction, name_of, requires
from .._problems.chunks import mapped
from .._problems.functions import FunctionTerms, is_numerical
from .._problems.point_function import PointFunction

_ARRAY_MODULES = {
    "numpy": "numpy",
    "autograd": "autograd.numpy",
    "jax": "jax.numpy",
    "pytorch": "torch",
}


def _on_factors(function: UserFunction, manifold: Manifold, extra: int) -> UserFunction:
    """Return a function of each of a point's arrays, and of `extra` more arguments.

    The user's function may take those arrays as one list, or one by one.
    """
    count = manifold.num_values
    if count > 1 and requires(function, 1 + extra):
        return lambda *arguments: function(list(arguments[:count]), *arguments[count:])
    return function


def returned_argument(function: UserFunction, manifold: Manifold) -> int | None:
    """Return which of a point's arrays a function returns, if that is all it does.

    It is called with objects that allow no operation, so it cannot even look at them.
    """
    blanks = [object() for _ in range(manifold.num_values)]
    with contextlib.suppress(Exception):
        found = _on_factors(function, manifold, 0)(*blanks)
        return next((i for i, blank in enumerate(blanks) if blank is found), None)
    return None


class CheckedFunction:
    """A user's function. Its gradient is that of a weighted sum, so no Jacobian is formed.

    Attributes:
        first: Its value at the start.
    """

    def __init__(self, name: str, given: PointFunction, geometry: Geometry, start: Point):
        assert given.function is not None
        self.name, self._geometry, manifold = name, geometry, geometry.manifold
        backend, decorate = name_of(given.backend), given.backend(manifold)
        arrays = importlib.import_module(_ARRAY_MODULES[str(backend)])
        function = _on_factors(given.function, manifold, 0)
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
        if given.euclidean_gradient:
            own = _on_factors(given.euclidean_gradient, manifold, 1)
            gradient = decorate(lambda *point: own(*point, weights[0]))
            derivatives["euclidean_gradient"] = gradient
        problem = pymanopt.Problem(manifold, decorate(weighted), **derivatives)
        self._weighted = FunctionTerms(problem, geometry)
        self._function = pymanopt.Problem(manifold, decorate(value)).cost
        self._has_worked = self._needs_single = False
        first = self._first_value(start)
        self.shape, self._has_worked = first.shape, True
        self.is_single = self._needs_single or first.dtype.char == "f"
        self.first = first.astype(float)

    def shaped(self, values: Array) -> Array:
        return values.reshape(self.shape)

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
            if not any(
                sign in str(error) for sign in ("ArrayBox", "no supported conversion")
            ):
                raise
            raise TypeError(
                f"Autograd cannot differentiate {self.name}. Write it with autograd.numpy "
                "in place of numpy, or name its backend. With a SciPy sparse matrix, pass "
                "euclidean_gradient."
            ) from error


class Variable:
    """The point itself, or with an index one factor of it, in place of a function."""

    is_single = False

    def __init__(self, name: str, index: int | None, geometry: Geometry, start: Point):
        self.name, self.index, self.geometry = name, index, geometry
        self.first = self._array(start)
        self.shape, self._packing = self.first.shape, Packing(self.first)

    def _array(self, point: Point) -> Array:
        return np.asarray(point if self.index is None else point[self.index])

    def shaped(self, values: Array) -> Array:
        return self._packing.unpack(values)

    def values(self, point: Point) -> Array:
        return self._packing.pack(self._array(point))

    def replaced(self, point: Point, values: Array) -> Point:
        """Return the point with these values."""
        if self.index is None:
            return self.shaped(values)
        return [self.shaped(values) if i == self.index else x for i, x in enumerate(point)]

    def symmetrized(self, values: Array) -> Array:
        """Give values their manifold's symmetry. A zero makes its mirror image zero."""
        geometry, array = self.geometry, self.shaped(values)
        if self.index is not None and isinstance(geometry, ProductGeometry):
            geometry = geometry.factors[self.index]
        if not has_symmetry(geometry):
            return values
        is_zero = (array == 0) | (array.swapaxes(-1, -2) == 0)
        return self._packing.pack(np.where(is_zero, 0, symmetrized(geometry, array)))

    def gradient(self, point: Point, weights: Array) -> Tangent:
        zero = point if self.index is None else mapped(np.zeros_like, point)
        return self.geometry.riemannian_gradient(point, self.replaced(zero, weights))
