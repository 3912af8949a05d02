"""A user's costs that are means over batches: finite sums and expectations."""

import copy
import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pymanopt

from .. import _arguments
from .._constraints.base import ConstraintSet
from .._geometry import Geometry, Manifold, Point
from .._hermitian import Array
from .._pymanopt import Function
from .functions import FunctionTerms
from .interface import Evaluation, Terms

UserFunction = Callable[..., Any]  # of a backend's own tensors
Sampler = Callable[[np.random.Generator, int], object]


def terms_of(problem: pymanopt.Problem, geometry: Geometry) -> Terms:
    if isinstance(problem, FiniteSumProblem | StochasticProblem):
        return problem._terms(geometry)  # noqa: SLF001 (the seam, hidden from users)
    return FunctionTerms(problem, geometry)


class _BatchFunctions:
    """Fixes the batch in a user's functions, and hands them to a backend."""

    def __init__(
        self, manifold: Manifold, backend: UserFunction, **functions: UserFunction | None
    ):
        self.manifold, self._backend = manifold, backend
        if not callable(backend):
            raise TypeError(
                "backend must be one of Pymanopt's decorators, such as "
                f"pymanopt.function.autograd; got {backend!r}."
            )
        self._functions = {}
        for name, function in functions.items():
            if function is None and name != "cost":
                continue
            if isinstance(function, Function) or not callable(function):
                raise TypeError(
                    f"{name} must be a plain function {name}(point, batch); leave out "
                    "the decorator, and pass that as backend."
                )
            packed = manifold.num_values > 1 and _takes_two_arguments(function)
            self._functions[name] = function, packed
        # Another backend might compile the first batch into the function.
        names = "numpy", "autograd", "pytorch", "jax"
        self.reads_batch_anew = any(backend is getattr(pymanopt.function, n) for n in names)

    def bind(self, batch: Callable[[], object]) -> dict[str, Function]:
        """Return the keyword arguments of a `pymanopt.Problem`."""

        def bound(function: UserFunction, packed: bool) -> Function:
            def on_batch(*point: object) -> object:
                return (
                    function(list(point), batch()) if packed else function(*point, batch())
                )

            return self._backend(self.manifold)(on_batch)

        return {name: bound(*entry) for name, entry in self._functions.items()}


class _Batch(Terms):
    """One batch. Its copies share their bound functions, since binding is slow."""

    def __init__(self, functions: _BatchFunctions, whole: FunctionTerms):
        self._functions, self._whole = functions, whole
        self._current: list[object] = [None]
        self._batch: object = None
        self._bound = self._bind()

    def _bind(self) -> Terms:
        current = self._current
        functions = self._functions.bind(lambda: current[0])
        problem = pymanopt.Problem(self._functions.manifold, **functions)
        return self._whole.like(problem)

    def of(self, batch: object, size: int) -> "_Batch":
        other = copy.copy(self)
        vars(other).update(_batch=batch, num_terms=size)
        return other

    def evaluate(self, point: Point, with_cost: bool = True) -> Evaluation:
        self._current[0] = self._batch
        bound = self._bound if self._functions.reads_batch_anew else self._bind()
        return bound.evaluate(point, with_cost)


class _SampledTerms(FunctionTerms):
    has_batches = True

    def __init__(
        self,
        problem: pymanopt.Problem,
        geometry: Geometry,
        functions: _BatchFunctions,
        sample: Sampler,
        num_terms: float,
    ):
        super().__init__(problem, geometry)
        self._batch, self._sample = _Batch(functions, self), sample
        self.num_terms = num_terms

    def draw(self, rng: np.random.Generator, size: int) -> Terms:
        return self._batch.of(self._sample(rng, size), size)


def draw_indices(count: int, rng: np.random.Generator, size: int) -> Array:
    return rng.choice(count, size, replace=False, shuffle=False)


def _takes_two_arguments(function: UserFunction) -> bool:
    parameters = inspect.signature(function).parameters.values()
    required = [p for p in parameters if p.default is p.empty]
    return len(required) == 2 and all(p.kind is not p.VAR_POSITIONAL for p in required)


class FiniteSumProblem(pymanopt.Problem):
    """A cost that is the mean of `num_terms` terms.

    Pymanopt's own solvers see an ordinary problem, with all the terms.

    Args:
        manifold: The manifold to optimize over.
        cost: `cost(point, indices)`, undecorated: the mean of the terms in the integer
            array `indices`. On a `Product`, the point may come as one list or as one
            argument for each factor.
        num_terms: How many terms there are.
        backend: A decorator from `pymanopt.function`, which the functions are written in.
        euclidean_gradient: `euclidean_gradient(point, indices)`, if not derived.
        riemannian_gradient: Likewise, in place of the Euclidean one.
        constraint: The set to use when the optimizer has none.

    Examples:
        >>> data = np.arange(9.0)
        >>> problem = fw.FiniteSumProblem(
        ...     pymanopt.manifolds.Euclidean(1), lambda x, i: ((x - data[i]) ** 2).mean(), 9
        ... )
        >>> fw.VarianceReducedFrankWolfe(rng=0, verbosity=0).run(problem).point.round(3)
        array([4.])
    """

    def __init__(
        self,
        manifold: Manifold,
        cost: UserFunction,
        num_terms: int,
        *,
        backend: UserFunction = pymanopt.function.autograd,
        euclidean_gradient: UserFunction | None = None,
        riemannian_gradient: UserFunction | None = None,
        constraint: ConstraintSet | None = None,
    ):
        self.num_terms = _arguments.count("num_terms", num_terms)
        self.constraint = constraint
        self._functions = _BatchFunctions(
            manifold,
            backend,
            cost=cost,
            euclidean_gradient=euclidean_gradient,
            riemannian_gradient=riemannian_gradient,
        )
        everything = self._functions.bind(lambda: np.arange(self.num_terms))
        super().__init__(manifold, **everything)

    def _terms(self, geometry: Geometry) -> Terms:
        sample = functools.partial(draw_indices, self.num_terms)
        return _SampledTerms(self, geometry, self._functions, sample, self.num_terms)


class StochasticProblem(pymanopt.Problem):
    """A cost that is an expectation, known only through samples.

    It has no exact cost or gradient, so it needs `StochasticFrankWolfe` or
    `SpiderFrankWolfe`, and their results are estimates.

    Args:
        manifold: The manifold to optimize over.
        cost: `cost(point, batch)`, undecorated: the mean over the batch.
        sample: `sample(rng, size)` draws a batch with a `numpy.random.Generator`. It
            reaches `cost` unchanged, so return tensors if the backend needs them.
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
        >>> optimizer = fw.SpiderFrankWolfe(fw.Box(0, 2), max_iterations=20, verbosity=0)
        >>> optimizer.run(problem).point.round(3)
        array([2.])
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
            raise TypeError(f"sample must be a function sample(rng, size), got {sample!r}.")
        self.constraint = constraint
        self._sample = sample
        self._functions = _BatchFunctions(
            manifold,
            backend,
            cost=cost,
            euclidean_gradient=euclidean_gradient,
            riemannian_gradient=riemannian_gradient,
        )
        super().__init__(manifold, **self._functions.bind(_no_exact_value))

    def _terms(self, geometry: Geometry) -> Terms:
        return _SampledTerms(self, geometry, self._functions, self._sample, np.inf)


def _no_exact_value() -> None:
    raise TypeError(
        "A StochasticProblem has no exact cost or gradient. Run it with "
        "StochasticFrankWolfe or SpiderFrankWolfe, or draw a fixed sample and make a "
        "FiniteSumProblem of it."
    )
