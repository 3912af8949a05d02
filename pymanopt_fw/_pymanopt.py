"""All that rests on Pymanopt's private names, or on inspecting its functions.

It is written against Pymanopt 2.2. A new release of that needs this file checked.
"""

import copy
import inspect
from typing import TypeVar

from pymanopt import Problem, manifolds
from pymanopt.autodiff import Function
from pymanopt.manifolds.fixed_rank import _FixedRankPoint as FixedRankPoint
from pymanopt.manifolds.fixed_rank import _FixedRankTangentVector as FixedRankTangent
from pymanopt.manifolds.manifold import Manifold
from pymanopt.manifolds.product import _ProductTangentVector as ProductTangent
from pymanopt.optimizers.optimizer import Optimizer, OptimizerResult

__all__ = ["FixedRankPoint", "FixedRankTangent", "Function", "ProductTangent"]

_Function = TypeVar("_Function")

# The base class of Euclidean, ComplexEuclidean, Symmetric and SkewSymmetric.
VectorSpace: type = manifolds.Euclidean.__base__


def size_of(manifold: Manifold, name: str, default: int = 1) -> int:
    """Return a constructor argument such as "n"."""
    return getattr(manifold, f"_{name}", default)


def shape_of(manifold: Manifold) -> tuple[int, ...] | None:
    """Return the shape of a point, on the manifolds that keep it."""
    return getattr(manifold, "_shape", None) or None


def is_pymanopts(class_or_method: object) -> bool:
    """Return whether a class or method is Pymanopt's own, and not from a subclass."""
    return str(getattr(class_or_method, "__module__", "")).startswith("pymanopt.")


def silent_copy(optimizer: Optimizer) -> Optimizer:
    silent = copy.copy(optimizer)
    vars(silent).update(_verbosity=0)
    return silent


def with_zero_gradient(problem: Problem) -> Problem:
    """Return a copy that never differentiates its cost."""
    flat = copy.copy(problem)
    vars(flat).update(_riemannian_gradient=problem.manifold.zero_vector)
    return flat


def met_a_tolerance(result: OptimizerResult) -> bool:
    """Return whether one of Pymanopt's solvers stopped for that, and not at a limit."""
    return str(result.stopping_criterion).startswith("Terminated - min ")


def _is_made_by(method: str, function: object) -> bool:
    return getattr(function, "__qualname__", "").startswith(f"Problem.{method}.<locals>")


def unwrapped(function: _Function, manifold: Manifold) -> _Function:
    """Return a problem's cost or gradient, without wrappers that only pass the point on."""
    inner = getattr(function, "__wrapped__", None)
    is_plain = _is_made_by("_wrap_function", function) and type(inner) is Function
    return vars(inner)["_function"] if is_plain and manifold.point_layout == 1 else function


def has_riemannian_gradient(problem: Problem) -> bool:
    """Return whether the user gave one, so that it is not converted from the Euclidean."""
    return not _is_made_by("riemannian_gradient", problem.riemannian_gradient)


def has_riemannian_hessian(problem: Problem) -> bool:
    return not _is_made_by("riemannian_hessian", problem.riemannian_hessian)


def has_preconditioner(problem: Problem) -> bool:
    return not _is_made_by("__init__", problem.preconditioner)


def has_hessian(problem: Problem) -> bool:
    """Return whether the user gave a Hessian of either kind, and no backend derived it."""
    if has_riemannian_hessian(problem):
        return True
    try:
        return isinstance(inspect.unwrap(problem.euclidean_hessian), Function)
    except NotImplementedError:
        return False


def autograd_cost(problem: Problem) -> Function | None:
    """Return the cost, if the problem's gradient is just Autograd's derivative of it."""
    cost = inspect.unwrap(problem.cost)
    is_derived = type(problem).euclidean_gradient is Problem.euclidean_gradient and (
        not isinstance(inspect.unwrap(problem.euclidean_gradient), Function)
    )
    is_plain = isinstance(cost, Function) and problem.cost.__wrapped__ is cost
    return cost if is_derived and is_plain and "Autograd" in str(cost) else None
