"""Find the backend of a call's arguments, check what can be checked, and call its wrapper.

Under `jax.jit` the values are not known yet, so only shapes, types and options are checked
here. The operation checks the values.
"""

import importlib
import sys
from collections.abc import Iterator, Sequence
from typing import Any, Protocol, cast

import numpy as np
from autograd.builtins import SequenceBox
from autograd.extend import Box

from .._means.request import check_start_shape, checked_start
from .._stacks import intake
from .operation import Operation

# An array of any backend. Two of them are optional, so they share no type.
Tensor = Any

_NESTED = list, tuple, SequenceBox


class Wrapper(Protocol):
    """What the modules `for_torch`, `for_jax` and `for_autograd` have in common."""

    def as_array(self, value: Tensor) -> Tensor:
        """Return a NumPy array, or one of the backend's, as one of the backend's."""

    def stack(self, parts: Sequence[Tensor]) -> Tensor: ...

    def mean(
        self, operation: Operation, matrices: Tensor, weights: Tensor, start: Tensor | None
    ) -> Tensor:
        """Return the means, from weights shaped (m,) or (..., m)."""


def differentiable_mean(
    kind: str,
    matrices: Tensor,
    sample_weight: Tensor | None,
    tol: float,
    maxiter: int | None,
    init: Tensor | None,
    shrinkage: float,
    constraint: object,
) -> Tensor:
    torch = sys.modules.get("torch")
    if torch and torch.compiler.is_compiling():  # it cannot trace our checks
        options = tol, maxiter, init, shrinkage, constraint
        uncompiled = torch.compiler.disable(differentiable_mean)
        return uncompiled(kind, matrices, sample_weight, *options)
    if constraint is not None:
        raise NotImplementedError(
            "constraint is not supported: a constrained mean is not differentiable where a "
            "bound starts to bind. Leave it out, or use the plain mean, with no derivative."
        )
    wrapper = _wrapper_for([matrices, sample_weight, init])
    if _backends(matrices):
        matrices = _stacked(wrapper, "matrices", matrices)
        intake.check_shape(tuple(matrices.shape), leading_axes=True)
    else:
        matrices = np.asarray(intake.as_matrices(matrices, leading_axes=True))
    shape = tuple(matrices.shape)
    if _backends(sample_weight):
        weights = _stacked(wrapper, "sample_weight", sample_weight)
        intake.check_weights_shape(tuple(weights.shape), shape[:-2])
    else:
        weights = intake.as_weights(sample_weight, shape[:-2])
    if _backends(init):
        start = _stacked(wrapper, "init", init)
        check_start_shape("init", tuple(start.shape), shape)
    else:
        start = checked_start("init", init, shape, "complex" in str(matrices.dtype))
    operation = Operation.checked(kind, tol, maxiter, shrinkage)
    return wrapper.mean(operation, matrices, weights, start)


def _leaves(value: object) -> Iterator[object]:
    if isinstance(value, _NESTED):
        for part in value:
            yield from _leaves(part)
    else:
        yield value


def _backends(value: object) -> set[str]:
    """Return the backends of all the arrays in a value. NumPy does not count as one."""
    torch, jax, tensorflow = map(sys.modules.get, ["torch", "jax", "tensorflow"])
    types = {
        "autograd": Box,
        "torch": torch.Tensor if torch else (),
        "jax": jax.Array if jax else (),
        "tensorflow": (tensorflow.Tensor, tensorflow.Variable) if tensorflow else (),
    }
    leaves = list(_leaves(value))
    return {name for name, own in types.items() if any(isinstance(x, own) for x in leaves)}


def _wrapper_for(value: object) -> Wrapper:
    backends = _backends(value) or {"autograd"}
    if "tensorflow" in backends:
        raise TypeError(
            "The arguments must be arrays of PyTorch, JAX or Autograd; TensorFlow is not "
            "supported. For a mean with no derivative, call numpy() on its tensors."
        )
    if len(backends) > 1:
        raise TypeError(
            f"The arguments mix arrays of {' and '.join(sorted(backends))}. Use one "
            "backend, and NumPy arrays for what is constant."
        )
    return cast(Wrapper, importlib.import_module(f".for_{backends.pop()}", __package__))


def _stacked(wrapper: Wrapper, name: str, value: Tensor) -> Tensor:
    """Return one array of the backend, also for nested lists of them."""
    if not isinstance(value, _NESTED):
        return value if _backends(value) else wrapper.as_array(np.asarray(value))
    parts = [_stacked(wrapper, name, part) for part in value]
    if len(shapes := {tuple(part.shape) for part in parts}) != 1:
        raise ValueError(
            f"{name} is ragged: its parts have the shapes {sorted(shapes)}; give all the "
            "same shape."
        )
    return wrapper.stack(parts)
