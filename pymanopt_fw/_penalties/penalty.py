"""The penalties as users state them."""

import abc
import numbers
from collections.abc import Iterable
from typing import cast

import numpy as np
import pymanopt
from numpy.typing import ArrayLike

from .. import _arguments
from .._geometry.packing import Packing
from .._hermitian import Array
from .._problems.backends import UserFunction
from .._problems.point_function import PointFunction
from .convex import ConvexFunction, Entrywise
from .norms import Largest, MaximumNorms, NuclearNorms, Slices, TwoNorms
from .user import UserConvexFunction


class Penalty(PointFunction, abc.ABC):
    """A convex term of the cost that may have kinks. Subclass it for one of your own.

    A subclass defines `value` and `prox` on NumPy arrays. The two are tested against each
    other, so a run refuses a map that does not belong to the value.

    Args:
        function: What the penalty acts on: `function(point)`, undecorated and smooth, as
            for a `NonlinearConstraint`. By default the point itself.
        backend: The decorator from `pymanopt.function` that `function` is written in.
        euclidean_gradient: `euclidean_gradient(point, weights)`, the gradient of
            `(weights * function(point)).sum()`. The NumPy backend needs it.

    Examples:
        >>> class ElasticNet(fw.Penalty):
        ...     def value(self, values):
        ...         return np.abs(values).sum() + (values**2).sum() / 2
        ...     def prox(self, values, step):
        ...         return (values - values.clip(-step, step)) / (1 + step)
        >>> plane = pymanopt.manifolds.Euclidean(2)
        >>> @pymanopt.function.autograd(plane)
        ... def cost(x):
        ...     return ((x - np.array([3.0, 0.5])) ** 2).sum() / 2
        >>> optimizer = fw.CorrectiveFrankWolfe(penalty=ElasticNet(), verbosity=0)
        >>> optimizer.run(pymanopt.Problem(plane, cost)).point.round(6)
        array([1., 0.])
    """

    def __init__(
        self,
        *,
        function: UserFunction | None = None,
        backend: UserFunction = pymanopt.function.autograd,
        euclidean_gradient: UserFunction | None = None,
    ):
        if function is not None:
            super().__init__(function, backend, euclidean_gradient)
        elif euclidean_gradient is not None:
            raise ValueError(
                "euclidean_gradient is given, but no function. Pass that too, or leave "
                "out both for a penalty on the point itself."
            )

    @abc.abstractmethod
    def value(self, values: Array) -> float:
        """Return the penalty, weight included, of an array shaped like the function's."""

    @abc.abstractmethod
    def prox(self, values: Array, step: float) -> Array:
        """Return the z that minimizes step·value(z) + ‖z − values‖²/2."""


class _BuiltIn(Penalty):
    def __init__(
        self,
        weight: ArrayLike = 1.0,
        *,
        function: UserFunction | None = None,
        backend: UserFunction = pymanopt.function.autograd,
        euclidean_gradient: UserFunction | None = None,
    ):
        super().__init__(
            function=function, backend=backend, euclidean_gradient=euclidean_gradient
        )
        self.weight = _arguments.real_array("weight", weight)
        if (self.weight < 0).any():
            raise ValueError(
                f"weight is negative ({self.weight.min():g}), which would reward what it "
                "should penalize. Pass a weight of at least 0."
            )

    @abc.abstractmethod
    def _on(self, like: Array) -> ConvexFunction:
        """Return the penalty for values of that shape and type, if it fits them."""

    def value(self, values: ArrayLike) -> float:
        array = _arguments.finite_array("values", values)
        return self._on(array).value(Packing(array).pack(array))

    def prox(self, values: ArrayLike, step: float) -> Array:
        array, step = (
            _arguments.finite_array("values", values),
            _arguments.positive("step", step),
        )
        packing = Packing(array)
        return packing.unpack(
            self._on(array).split(packing.pack(array), np.asarray(step)).point
        )

    def _settings(self) -> list[str]:
        return [f"array{self.weight.shape}" if self.weight.ndim else f"{self.weight:g}"]

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", "function")
        settings = self._settings() + [f"function={name}"] * (self.function is not None)
        return f"{type(self).__name__}({', '.join(settings)})"

    def _misfit(self, like: Array, cause: str) -> ValueError:
        source = "the point has" if self.function is None else "its function returns"
        return ValueError(f"{self!r} does not fit: {source} shape {like.shape}, {cause}.")

    def _weights(self, like: Array) -> Array:
        try:
            return np.broadcast_to(self.weight, like.shape).ravel()
        except ValueError:
            cause = f"and weight has shape {self.weight.shape}. Make them agree"
            raise self._misfit(like, cause) from None

    def _require_one_weight(self, remedy: str) -> None:
        if self.weight.ndim:
            raise ValueError(
                f"weight has shape {self.weight.shape}, but must be one number. {remedy}"
            )

    def _require_real(self, like: Array) -> None:
        if np.iscomplexobj(like):
            raise self._misfit(
                like, "with complex entries. Pass a function with real values"
            )


class NormPenalty(_BuiltIn):
    """weight·‖function(point)‖, or with an axis the sum of that over the slices along it.

    Args:
        weight: At least 0. With order 1 it may be an array, which broadcasts to the values.
        order: 1 makes single entries zero, and 2 whole slices. `numpy.inf` is the largest
            absolute value. "nuc" is the sum of a matrix's singular values, and lowers its
            rank. The first three take all entries of a matrix as one vector.
        axis: As for `numpy.sum`; with "nuc", a pair. With `axis=1`, each row of a matrix
            has its own norm.
        function: What the penalty acts on, by default the point; see `Penalty`.
        backend: The decorator that `function` is written in.
        euclidean_gradient: That of `(weights * function(point)).sum()`, for NumPy.

    Examples:
        >>> space = pymanopt.manifolds.Euclidean(3)
        >>> @pymanopt.function.autograd(space)
        ... def cost(x):
        ...     return ((x - np.array([3.0, 0.5, -2])) ** 2).sum() / 2
        >>> optimizer = fw.CorrectiveFrankWolfe(penalty=fw.NormPenalty(1), verbosity=0)
        >>> optimizer.run(pymanopt.Problem(space, cost)).point.round(6)
        array([ 2.,  0., -1.])
    """

    def __init__(
        self,
        weight: ArrayLike,
        order: float | str = 1,
        *,
        axis: int | tuple[int, ...] | None = None,
        function: UserFunction | None = None,
        backend: UserFunction = pymanopt.function.autograd,
        euclidean_gradient: UserFunction | None = None,
    ):
        super().__init__(
            weight,
            function=function,
            backend=backend,
            euclidean_gradient=euclidean_gradient,
        )
        if not (
            isinstance(order, numbers.Real | str) and order in (1, 2, np.inf, "inf", "nuc")
        ):
            raise ValueError(f'order must be 1, 2, numpy.inf or "nuc", got {order!r}.')
        self.order, self.axis = np.inf if order == "inf" else order, axis
        axes = axis if isinstance(axis, tuple) else (0 if axis is None else axis,)
        if not (axes and all(isinstance(each, numbers.Integral) for each in axes)):
            raise ValueError(f"axis must be an integer or a tuple of them, got {axis!r}.")
        if self.order != 1:
            self._require_one_weight("Only order=1 takes an array; else scale in function.")

    def _settings(self) -> list[str]:
        axis = [f"axis={self.axis}"] * (self.axis is not None)
        return [*super()._settings(), f"order={self.order!r}", *axis]

    def _axes(self, like: Array) -> tuple[int, ...]:
        if self.axis is None:
            return tuple(range(like.ndim))
        given = self.axis if isinstance(self.axis, tuple) else (self.axis,)
        axes = tuple(axis % like.ndim for axis in given if -like.ndim <= axis < like.ndim)
        if len(set(axes)) < len(given):
            raise self._misfit(like, f"which has no axis={self.axis}. Pass one that it has")
        return axes

    def _on(self, like: Array) -> ConvexFunction:
        axes, is_complex = self._axes(like), np.iscomplexobj(like)
        if self.order == 1:
            weights = self._weights(like)
            if is_complex:  # a modulus is the 2-norm of two real numbers
                return TwoNorms(weights[:, None], Slices((like.size, 2), (1,), False))
            return Entrywise(-weights, weights)
        if self.order == "nuc" and len(axes) != 2:
            raise self._misfit(like, 'but order="nuc" needs a matrix, or a pair as axis')
        slices = Slices(like.shape, axes, is_complex)
        if self.order == "nuc":
            return NuclearNorms(self.weight, slices)
        return (TwoNorms if self.order == 2 else MaximumNorms)(self.weight, slices)


class HingePenalty(_BuiltIn):
    """Σ weight·max(function(point), 0).

    Args:
        weight: At least 0: a number, or an array that broadcasts to the values.
        function: What the penalty acts on, by default the point; see `Penalty`.
        backend: The decorator that `function` is written in.
        euclidean_gradient: That of `(weights * function(point)).sum()`, for NumPy.

    Examples:
        A support vector machine, for one example of each class:

        >>> plane, signed = pymanopt.manifolds.Euclidean(2), np.array([[1.0, 0], [0, 2]])
        >>> ridge = pymanopt.function.autograd(plane)(lambda w: w @ w / 2)
        >>> margins = fw.HingePenalty(10, function=lambda w: 1 - signed @ w)
        >>> optimizer = fw.CorrectiveFrankWolfe(penalty=margins, verbosity=0)
        >>> optimizer.run(pymanopt.Problem(plane, ridge)).point.round(6)
        array([1. , 0.5])
    """

    def _on(self, like: Array) -> ConvexFunction:
        self._require_real(like)
        return Entrywise(np.zeros(like.size), self._weights(like))


class MaxPenalty(_BuiltIn):
    """weight·max(function(point)): the worst of several smooth terms.

    Args:
        weight: A number of at least 0.
        function: What the penalty acts on, by default the point; see `Penalty`.
        backend: The decorator that `function` is written in.
        euclidean_gradient: That of `(weights * function(point)).sum()`, for NumPy.

    Examples:
        The centre of the smallest disc around three towns:

        >>> plane = pymanopt.manifolds.Euclidean(2)
        >>> towns = np.array([[0.0, 0], [4, 2], [1, 2]])
        >>> nothing = pymanopt.function.autograd(plane)(lambda x: 0 * x.sum())
        >>> farthest = fw.MaxPenalty(function=lambda x: ((x - towns) ** 2).sum(axis=1))
        >>> optimizer = fw.CorrectiveFrankWolfe(penalty=farthest, verbosity=0)
        >>> optimizer.run(pymanopt.Problem(plane, nothing)).point.round(5)
        array([2., 1.])
    """

    def __init__(
        self,
        weight: float = 1.0,
        *,
        function: UserFunction | None = None,
        backend: UserFunction = pymanopt.function.autograd,
        euclidean_gradient: UserFunction | None = None,
    ):
        super().__init__(
            weight,
            function=function,
            backend=backend,
            euclidean_gradient=euclidean_gradient,
        )
        self._require_one_weight("Scale the entries in function.")

    def _on(self, like: Array) -> ConvexFunction:
        self._require_real(like)
        return Largest(self.weight, Slices(like.shape, tuple(range(like.ndim)), False))


def convex_function(penalty: Penalty, like: Array) -> ConvexFunction:
    """Return a penalty as the methods use it, for values such as `like`."""
    kind = type(penalty)
    is_ours = kind.value is _BuiltIn.value and kind.prox is _BuiltIn.prox
    if is_ours and isinstance(penalty, _BuiltIn):
        return penalty._on(like)  # noqa: SLF001 (private only to hide it from users)
    found = UserConvexFunction(kind.__name__, penalty, like)
    found.verify_near(Packing(like).pack(like))
    return found


def penalties_in(given: object) -> list[Penalty]:
    """Return the optimizer's argument `penalty` as a list."""
    found = [] if given is None else list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(each, Penalty) for each in found):
        raise TypeError(
            "penalty must be a NormPenalty, a HingePenalty, a MaxPenalty or an instance of "
            f"your own subclass of Penalty, or a list of those; got {given!r}."
        )
    return cast(list[Penalty], found)
