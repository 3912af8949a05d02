"""A user's function of the point, as a constraint or a penalty is given it."""

import pkgutil

import autograd.numpy
import pymanopt

from .._pymanopt import Function
from .backends import UserFunction, name_of


class PointFunction:
    """Checks and keeps the function, its backend and its gradient, and lets them pickle."""

    # A penalty on the point itself has none, and its subclass need not call `__init__`.
    function: UserFunction | None = None
    euclidean_gradient: UserFunction | None = None
    backend: UserFunction

    def __init__(
        self,
        function: UserFunction,
        backend: UserFunction,
        euclidean_gradient: UserFunction | None,
    ):
        _check_plain("function", function)
        if euclidean_gradient is not None:
            _check_plain("euclidean_gradient", euclidean_gradient)
        if not name_of(backend):
            raise TypeError(
                "backend must be pymanopt.function.autograd, jax, pytorch or numpy; got "
                f"{backend!r}."
            )
        if name_of(backend) == "numpy" and euclidean_gradient is None:
            raise ValueError(
                "euclidean_gradient is missing, and the NumPy backend cannot derive it. "
                "Pass euclidean_gradient(point, weights), or use the Autograd backend."
            )
        self.function, self.euclidean_gradient = function, euclidean_gradient
        self.backend = backend

    def __getstate__(self) -> dict[str, object]:
        """Keep by name what would not survive a pickle.

        Pymanopt's decorators do not pickle, and a copy of one of Autograd's own functions
        has no derivative.
        """
        if self.function is None:
            return vars(self)
        function = _name_in_autograd(self.function) or self.function
        return vars(self) | {"backend": name_of(self.backend), "function": function}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        if self.function is not None:
            self.backend = getattr(pymanopt.function, str(state["backend"]))
        if isinstance(name := state.get("function"), str):
            self.function = pkgutil.resolve_name(name)


def _name_in_autograd(function: UserFunction) -> str | None:
    name = getattr(function, "__name__", "")
    for module in autograd.numpy, autograd.numpy.linalg:
        if vars(module).get(name) is function:
            return f"{module.__name__}:{name}"
    return None


def _check_plain(name: str, function: object) -> None:
    if isinstance(function, Function) or not callable(function):
        raise TypeError(
            f"{name} must be a plain function, got {function!r}; leave out any decorator, "
            "and pass that as backend."
        )
