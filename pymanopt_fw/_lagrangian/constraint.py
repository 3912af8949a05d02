"""A user's constraint, as it was given."""

import numpy as np
import pymanopt
from numpy.typing import ArrayLike

from .. import _arguments
from .._problems.backends import UserFunction
from .._problems.point_function import PointFunction


class NonlinearConstraint(PointFunction):
    """The condition lower ≤ function(point) ≤ upper, for an `AugmentedLagrangian`.

    Args:
        function: `function(point)`, undecorated and smooth. It returns a real number, an
            array or a list. On a `Product`, the point may come as one list or as one
            argument for each factor.
        lower: A number, or an array that broadcasts to the function's shape.
        upper: Likewise. Equal bounds make an equation.
        backend: The decorator from `pymanopt.function` that `function` is written in:
            `autograd`, `jax`, `pytorch` or `numpy`. The cost may use another.
        euclidean_gradient: `euclidean_gradient(point, weights)`, the gradient of
            `(weights * function(point)).sum()`. The NumPy backend needs it.

    Examples:
        >>> plane = pymanopt.manifolds.Euclidean(2)
        >>> total = pymanopt.function.autograd(plane)(lambda x: x.sum())
        >>> circle = fw.NonlinearConstraint(lambda x: x @ x, 2, 2)
        >>> optimizer = fw.AugmentedLagrangian([circle], verbosity=0)
        >>> optimizer.run(pymanopt.Problem(plane, total)).point.round(6)
        array([-1., -1.])
    """

    def __init__(
        self,
        function: UserFunction,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        *,
        backend: UserFunction = pymanopt.function.autograd,
        euclidean_gradient: UserFunction | None = None,
    ):
        super().__init__(function, backend, euclidean_gradient)
        self.lower = _arguments.real_array("lower", lower, or_infinite=True)
        self.upper = _arguments.real_array("upper", upper, or_infinite=True)
        _check_bounds(self.lower, self.upper)

    def __repr__(self) -> str:
        bounds = (
            f"array{b.shape}" if b.ndim else f"{b:g}" for b in (self.lower, self.upper)
        )
        name = getattr(self.function, "__name__", "function")
        return f"NonlinearConstraint({name}, {', '.join(bounds)})"


def _check_bounds(lower: np.ndarray, upper: np.ndarray) -> None:
    try:
        lower, upper = np.broadcast_arrays(lower, upper)
    except ValueError:
        raise ValueError(
            f"lower has shape {lower.shape} and upper {upper.shape}; make them agree."
        ) from None
    if (is_empty := (lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
        raise ValueError(
            f"lower is {lower[is_empty][0]:g} where upper is {upper[is_empty][0]:g}, which "
            "no finite value meets. Pass lower ≤ upper."
        )
