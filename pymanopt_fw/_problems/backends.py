"""Hand a user's functions of a point and a batch to one of Pymanopt's backends."""

import contextlib
import inspect
import itertools
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import autograd.tracer
import numpy as np
import pymanopt

from .._geometry import Manifold
from .._hermitian import Array
from .._once import once
from .._pymanopt import Function
from .functions import Calls
from .sparse_rows import differentiable

UserFunction = Callable[..., Any]  # of a backend's own tensors
Batch = tuple[Any, ...]  # the arguments after the point: indices, rows, or a user's sample
_Result = TypeVar("_Result")

# These read the batch at each call. Another might compile the first into the function.
_KNOWN = "numpy", "autograd", "pytorch", "jax"


def name_of(backend: UserFunction) -> str | None:
    return next((n for n in _KNOWN if backend is getattr(pymanopt.function, n)), None)


def _as_torch(rows: Array) -> object:
    import torch

    # PyTorch has no read-only tensors and no foreign byte order. Its strides are counts of
    # entries, which those of a record array's column need not be.
    has_strides = all(each >= 0 and each % rows.itemsize == 0 for each in rows.strides)
    is_fit = has_strides and rows.flags.writeable and rows.flags.aligned
    is_fit = is_fit and rows.dtype.isnative
    return torch.from_numpy(rows if is_fit else rows.astype(rows.dtype.newbyteorder("=")))


def _as_jax(rows: Array) -> object:
    import jax.numpy

    return jax.numpy.asarray(rows.astype(rows.dtype.newbyteorder("="), copy=False))


def _read_only(rows: Array) -> object:
    if isinstance(rows, np.ndarray):  # and not sparse
        rows = rows.view()
        rows.flags.writeable = False
    return rows


def _for_autograd(rows: Array) -> object:
    return _read_only(rows) if isinstance(rows, np.ndarray) else differentiable(rows)


_CONVERSIONS = {"pytorch": _as_torch, "jax": _as_jax, "autograd": _for_autograd}


class _RisingTraces(autograd.tracer.TraceStack):
    """Autograd's counter of nested derivatives, in a form that threads can share.

    Autograd only needs an inner derivative to have a higher number than those around it.
    Its own counter falls when one ends, and so breaks that order for other threads.
    """

    def __init__(self, last_used: int):
        self._numbers = itertools.count(last_used + 1)

    @contextlib.contextmanager
    def new_trace(self) -> Iterator[int]:
        yield next(self._numbers)


_REPLACING_TRACES = threading.Lock()


def _let_threads_share_autograd() -> None:
    with _REPLACING_TRACES:
        if type(traces := autograd.tracer.trace_stack) is autograd.tracer.TraceStack:
            autograd.tracer.trace_stack = _RisingTraces(traces.top)


class Bound:
    """An ordinary problem, whose functions read the batch in `cell`."""

    def __init__(self, functions: "BatchFunctions"):
        cell: list[Batch] = [()]
        bound = functions.bind(lambda: cell[0])
        self.cell, self.problem = cell, pymanopt.Problem(functions.manifold, **bound)

    @once
    def calls(self) -> Calls:
        return Calls(self.problem)


class BatchFunctions:
    """Functions of a point and a batch. They pickle, and any thread may call them.

    With `arrays`, a batch is that many arrays of rows, which become the backend's tensors.
    """

    def __init__(
        self,
        manifold: Manifold,
        backend: UserFunction,
        functions: dict[str, UserFunction | None],
        arrays: int = 0,
    ):
        if not callable(backend):
            raise TypeError(
                "backend must be one of Pymanopt's decorators, such as "
                f"pymanopt.function.autograd; got {backend!r}."
            )
        # A name, since a copy of the decorator on a worker would not be recognized.
        self.manifold, self._backend = manifold, name_of(backend) or backend
        self._tensors = _CONVERSIONS.get(str(self._backend), _read_only) if arrays else None
        self._functions: dict[str, tuple[UserFunction, bool]] = {}
        for name, function in functions.items():
            if function is None and name != "cost":
                continue
            if isinstance(function, Function) or not callable(function):
                raise TypeError(
                    f"{name} must be a plain function {name}(point, batch); leave out "
                    "the decorator, and pass that as backend."
                )
            is_packed = manifold.num_values > 1 and requires(function, 1 + (arrays or 1))
            self._functions[name] = function, is_packed

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_own"}

    @once
    def _own(self) -> threading.local:
        if self._tensors and self._backend == "autograd":
            _let_threads_share_autograd()
        return threading.local()

    def bind(self, batch: Callable[[], Batch]) -> dict[str, Function]:
        """Return the keyword arguments of a `pymanopt.Problem`."""
        backend = self._backend
        decorator = (
            getattr(pymanopt.function, backend) if isinstance(backend, str) else backend
        )

        def bound(function: UserFunction, is_packed: bool) -> Function:
            def on_batch(*point: object) -> object:
                return function(*([list(point)] if is_packed else point), *batch())

            return decorator(self.manifold)(on_batch)

        return {name: bound(*entry) for name, entry in self._functions.items()}

    def apply(self, function: Callable[[Bound], _Result], batch: Batch = ()) -> _Result:
        """Call a function on the problem of one batch."""
        bound = getattr(self._own, "bound", None)
        if bound is None or not isinstance(self._backend, str):  # binding is slow
            bound = self._own.bound = Bound(self)
        bound.cell[0] = tuple(map(self._tensors, batch)) if self._tensors else batch
        try:
            return function(bound)
        finally:
            bound.cell[0] = ()  # a slice would keep a whole sample in memory


def requires(function: UserFunction, count: int) -> bool:
    parameters = inspect.signature(function).parameters.values()
    required = [p for p in parameters if p.default is p.empty]
    return len(required) == count and all(p.kind is not p.VAR_POSITIONAL for p in required)
