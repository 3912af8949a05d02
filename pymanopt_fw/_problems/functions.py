"""Call the functions of a `pymanopt.Problem`, and check what they return."""

import abc
import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from copy import deepcopy
from typing import NamedTuple, TypeVar, cast

import autograd
import numpy as np
from pymanopt import Problem

from .. import _pymanopt
from .._errors import MinusInfinityError, UndefinedError, UserFunctionError
from .._geometry import Geometry, Point, Tangent
from .._geometry.base import NOT_FINITE
from .._geometry.types import arrays_in, in_single_precision, is_in_single_precision
from .._hermitian import DOUBLE, Array
from .interface import Evaluation, Terms

# How Python, SciPy and TensorFlow say, in a general error, that a value is out of range.
_DOMAIN_MESSAGES = (
    "math domain",
    "expected a positive",
    "expected a nonneg",
    "infs or NaNs",
    "not invertible",
)

_Value = TypeVar("_Value", Point, Tangent)


@dataclasses.dataclass
class Habits:
    """What calls have shown of a user's functions. A sum shares it with its batches."""

    have_worked: bool = False
    need_single: bool = False
    gradient_is_single: bool = False
    costs: int = 0
    costs_fit_singles: bool = True

    def in_their_precision(self, value: _Value) -> _Value:
        return in_single_precision(value) if self.need_single else value


class Values(NamedTuple):
    """What a user's functions returned.

    The values of a sum are averaged over its chunks, field by field. The two flags are
    numbers for that reason: their average is above zero if any chunk set them.

    Attributes:
        cost_needs_double: 1 if the cost cannot have been computed in single precision.
        gradient_is_single: 1 if the gradient came in single precision.
    """

    cost: float
    gradient: Point
    cost_needs_double: float
    gradient_is_single: float


class Calls:
    """A problem's cost and gradient. Each gets a copy of the point, so it may write to it.

    Attributes:
        converts: Whether the gradient is the Euclidean one. Pymanopt's conversion would
            hide a wrong shape by broadcasting, so we convert.
    """

    def __init__(self, problem: Problem):
        self.converts = not _pymanopt.has_riemannian_gradient(problem)
        self._cost, self._gradient = problem.cost, problem.riemannian_gradient
        if self.converts:
            try:
                self._gradient = problem.euclidean_gradient
            except NotImplementedError:
                raise ValueError(
                    "problem has no gradient, and the NumPy backend cannot derive one. "
                    "Pass euclidean_gradient or riemannian_gradient, or use the Autograd "
                    "backend."
                ) from None
        self._both = _fused(problem) if self.converts else None
        self._cost = _pymanopt.unwrapped(self._cost, problem.manifold)
        self._gradient = _pymanopt.unwrapped(self._gradient, problem.manifold)

    def values(
        self, geometry: Geometry, habits: Habits, point: Point, with_cost: bool
    ) -> Values:
        name = "cost"
        given = in_single_precision(point) if habits.need_single else point
        copy = deepcopy if habits.need_single else geometry.copy
        try:
            if self._both:
                value, differentiate = self._both(copy(given))
                cost, name = _checked_cost(value), "gradient"
                gradient = differentiate()
            else:
                cost = np.inf
                if with_cost:
                    cost = _checked_cost(self._cost(copy(given)))
                name = "gradient"
                gradient = self._gradient(copy(given))
        except Exception as error:
            if is_numerical(error, habits.have_worked):
                raise UndefinedError(f"the {name} raised {_quoted(error)}") from error
            raise
        check = geometry.gradient_fault if self.converts else geometry.tangent_fault
        if fault := check(point, gradient):
            raise _refusal("gradient", fault)
        needs_double = habits.costs_fit_singles and float(np.float32(cost)) != cost
        is_double = type(gradient) is np.ndarray and gradient.dtype is DOUBLE
        is_single = not is_double and is_in_single_precision(gradient)
        return Values(cost, gradient, needs_double, is_single)


class UserTerms(Terms):
    """Terms whose values come from a user's functions."""

    _has_operators = False  # a Hessian or a preconditioner

    def __init__(self, geometry: Geometry, converts: bool):
        self._geometry, self._converts, self._habits = geometry, converts, Habits()

    @property
    def is_single(self) -> bool:
        """A first cost may fit a single by being round."""
        habits = self._habits
        return habits.gradient_is_single or (habits.costs_fit_singles and habits.costs > 1)

    def for_user(self, point: Point) -> Point:
        return self._habits.in_their_precision(self._geometry.copy(point))

    @abc.abstractmethod
    def _values(self, point: Point, with_cost: bool) -> Values: ...

    def _first_values(self, point: Point, with_cost: bool) -> Values:
        """Functions that refuse doubles, as on PyTorch's float32 data, get singles.

        If those fail too, precision was not the cause, so the first error is raised.
        """
        try:
            return self._values(point, with_cost)
        except Exception as error:
            if not (isinstance(error, RuntimeError | TypeError) or _is_tensorflows(error)):
                raise
            self._habits.need_single = True
            with contextlib.suppress(Exception):
                return self._values(point, with_cost)
            self._habits.need_single = False
            raise

    def evaluate(self, point: Point, with_cost: bool = True) -> Evaluation:
        geometry, habits = self._geometry, self._habits
        call = self._values if habits.have_worked else self._first_values
        cost, given, needs_double, is_single = call(point, with_cost)
        habits.have_worked, habits.gradient_is_single = True, bool(is_single)
        habits.costs += with_cost and cost != 0  # all of the cost may be in penalties
        habits.costs_fit_singles &= not needs_double
        if self._converts:
            found = Evaluation(point, cost, geometry.riemannian_gradient(point, given))
        else:
            found = Evaluation(point, cost, geometry.as_tangent(cast(Tangent, given)))
        return self._with_operators(found, given) if self._has_operators else found

    def _with_operators(self, found: Evaluation, given: Point) -> Evaluation:
        return found


class FunctionTerms(UserTerms):
    """An ordinary problem, which may have a Hessian and a preconditioner."""

    def __init__(self, problem: Problem, geometry: Geometry):
        self._problem, self._calls = problem, Calls(problem)
        super().__init__(geometry, self._calls.converts)
        # A Hessian that a backend derives costs several gradients, and seldom repays them.
        self._has_hessian = _pymanopt.has_hessian(problem)
        self._has_preconditioner = _pymanopt.has_preconditioner(problem)
        self._has_operators = self._has_hessian or self._has_preconditioner

    def _values(self, point: Point, with_cost: bool) -> Values:
        return self._calls.values(self._geometry, self._habits, point, with_cost)

    def _with_operators(self, found: Evaluation, given: Point) -> Evaluation:
        if self._has_hessian:
            euclidean = self._geometry.copy(given) if self._converts else None
            found.hessian = functools.partial(self._hessian, found.point, euclidean)
        if self._has_preconditioner:
            found.preconditioner = functools.partial(self._precondition, found.point)
        return found

    def _arguments(self, point: Point, vector: Tangent) -> tuple[Point, Tangent]:
        tangent = self._geometry.as_tangent(vector)
        return self.for_user(point), self._habits.in_their_precision(tangent)

    def _hessian(self, point: Point, euclidean: Point | None, vector: Tangent) -> Tangent:
        try:
            return self._hessian_product(point, euclidean, vector)
        except NotImplementedError:  # Pymanopt cannot make a Riemannian Hessian of it
            self._has_hessian = False
            raise UndefinedError("the Hessian is not implemented") from None

    def _hessian_product(
        self, point: Point, euclidean: Point | None, vector: Tangent
    ) -> Tangent:
        problem, geometry = self._problem, self._geometry
        arguments = self._arguments(point, vector)
        if euclidean is None or _pymanopt.has_riemannian_hessian(problem):
            return self._checked("Hessian", point, problem.riemannian_hessian(*arguments))
        # Pymanopt's own conversion would evaluate the gradient again for each product.
        product = problem.euclidean_hessian(*arguments)
        if (fault := geometry.gradient_fault(point, product)) and NOT_FINITE not in fault:
            raise UserFunctionError(f"the Hessian has {fault}")
        convert = problem.manifold.euclidean_to_riemannian_hessian
        return self._checked("Hessian", point, convert(point, euclidean, product, vector))

    def _precondition(self, point: Point, vector: Tangent) -> Tangent:
        image = self._problem.preconditioner(*self._arguments(point, vector))
        return self._checked("preconditioner", point, image)

    def _checked(self, name: str, point: Point, vector: object) -> Tangent:
        if fault := self._geometry.tangent_fault(point, vector):
            raise _refusal(name, fault)
        return self._geometry.as_tangent(cast(Tangent, vector))


def _refusal(name: str, fault: str) -> UserFunctionError:
    kind = UndefinedError if fault.startswith(NOT_FINITE) else UserFunctionError
    return kind(f"the {name} has {fault}")


def _fused(
    problem: Problem,
) -> Callable[[Point], tuple[object, Callable[[], Point]]] | None:
    """Autograd finds the cost on its way to a gradient, and Pymanopt throws that away."""
    cost, is_single = _pymanopt.autograd_cost(problem), problem.manifold.point_layout == 1
    if cost is None:
        return None
    trace = autograd.make_vjp(cost if is_single else lambda arrays: cost(*arrays))

    def both(point: Point) -> tuple[object, Callable[[], Point]]:
        backward, value = trace(point if is_single else list(arrays_in(point)))
        if not isinstance(value, float):  # Pymanopt knows what to make of it
            return value, lambda: problem.euclidean_gradient(point)
        if is_single:
            return value, lambda: backward(1.0).conj()
        return value, lambda: _grouped(point, map(np.conj, backward(1.0)))

    return both


def _grouped(like: Point, arrays: Iterator[Array]) -> Point:
    return (
        next(arrays)
        if isinstance(like, np.ndarray)
        else [_grouped(x, arrays) for x in like]
    )


def _is_tensorflows(error: Exception) -> bool:
    """Return whether it is TensorFlow's one error for bad values, shapes and precisions."""
    return type(error).__name__ == "InvalidArgumentError"


def _quoted(error: Exception) -> str:
    """Return an error's type and text. TensorFlow's own `repr` leaves out the text."""
    if _is_tensorflows(error):
        return f"{type(error).__name__}({str(error).strip()!r})"
    return repr(error)


def is_numerical(error: Exception, have_worked: bool) -> bool:
    """Return whether an error may be the point's fault, and not the function's."""
    if isinstance(error, UserFunctionError):
        return False
    if isinstance(error, ArithmeticError) or "LinAlgError" in type(error).__name__:
        return "must be square" not in str(error) and "dimensional" not in str(error)
    if not (isinstance(error, ValueError) or _is_tensorflows(error)):
        return False
    return have_worked or any(message in str(error) for message in _DOMAIN_MESSAGES)


def _checked_cost(value: object) -> float:
    if (type(value) is np.float64 or type(value) is float) and -np.inf < value < np.inf:
        return float(value)
    if not isinstance(value, float):
        array = np.asarray(value)
        if array.dtype.kind not in "biufc":
            raise UserFunctionError(
                f"the cost returned a {type(value).__name__}, not a number"
            )
        if array.size != 1:
            raise UserFunctionError(
                f"the cost returned shape {array.shape}, not one number"
            )
        value = array.real.item()
    cost = float(cast(float, value))
    if math.isfinite(cost):
        return cost
    if cost < 0:
        raise MinusInfinityError("the cost returned minus infinity")
    raise UndefinedError(f"the cost returned {'infinity' if cost > 0 else 'NaN'}")
