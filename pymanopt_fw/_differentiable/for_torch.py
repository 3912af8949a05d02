"""The wrapper for PyTorch. It is imported only when a tensor is passed."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from .._hermitian import Array
from .domain import Varied
from .operation import Operation, by_argument, refuse_second_derivative

# PyTorch's context objects take any attribute.
_Context = Any


def as_array(value: Tensor | Array) -> Tensor:
    return value if isinstance(value, Tensor) else torch.from_numpy(np.array(value))


def stack(parts: Sequence[Tensor]) -> Tensor:
    return torch.stack(list(parts))


def constant(value: Tensor) -> Array:
    return _to_numpy(value)


def mean(operation: Operation, matrices: Tensor | Array, weights: Tensor | Array) -> Tensor:
    device = cast(Tensor, matrices if isinstance(matrices, Tensor) else weights).device
    matrices, weights = as_array(matrices), as_array(weights)
    is_inexact = matrices.is_floating_point() or matrices.is_complex()
    weights = weights.cpu().expand(matrices.shape[:-2])
    found = _Mean.apply(operation, matrices.cpu(), weights)
    return (found.to(matrices.dtype) if is_inexact else found).to(device)


def _to_numpy(tensor: Tensor) -> Array:
    if tensor.dtype == torch.bfloat16:  # NumPy has no such type
        tensor = tensor.float()
    return tensor.numpy(force=True)


class _OnLeadingAxes(torch.autograd.Function):
    """Gives a `vmap` rule to a function whose arguments after the first are tensors.

    They share their leading axes, so the mapped axis can be put in front of them all.
    """

    @classmethod
    def vmap(
        cls, info: _Context, axes: tuple[int | None, ...], first: object, *tensors: Tensor
    ) -> tuple[object, int]:
        def in_front(tensor: Tensor, axis: int | None) -> Tensor:
            if axis is None:
                return tensor.expand(info.batch_size, *tensor.shape)
            return tensor.movedim(axis, 0)

        return cls.apply(first, *map(in_front, tensors, axes[1:])), 0


class _Mean(_OnLeadingAxes):
    @staticmethod
    def forward(operation: Operation, matrices: Tensor, weights: Tensor) -> Tensor:
        return torch.from_numpy(operation.mean(_to_numpy(matrices), _to_numpy(weights)))

    @staticmethod
    def setup_context(
        context: _Context, inputs: tuple[Operation, Tensor, Tensor], output: Tensor
    ) -> None:
        context.operation, *arguments = inputs
        context.save_for_backward(*arguments, output)
        context.save_for_forward(*arguments, output)
        # So that an argument that does not vary has None as its change.
        context.set_materialize_grads(False)

    @staticmethod
    def backward(context: _Context, gradient: Tensor | None) -> tuple[Tensor | None, ...]:
        if gradient is None:
            return None, None, None
        varied = Varied(*context.needs_input_grad[1:])
        pull_back = functools.partial(context.operation.pull_back, varied)
        gradients = _Derivative.apply(pull_back, *context.saved_tensors, gradient)
        return None, *by_argument(varied, gradients)

    @staticmethod
    def jvp(context: _Context, _: None, *changes: Tensor | None) -> Tensor:
        varied = Varied(*(change is not None for change in changes))
        push_forward = functools.partial(context.operation.push_forward, varied)
        given = [change for change in changes if change is not None]
        return _Derivative.apply(push_forward, *context.saved_tensors, *given)[0]


class _Derivative(_OnLeadingAxes):
    """A first derivative. It is a node of the graph, so that a second one is refused.

    Outside the graph it would count as a constant, whose derivative is silently zero.
    """

    @staticmethod
    def forward(
        function: Callable[..., list[Array]], *tensors: Tensor
    ) -> tuple[Tensor, ...]:
        return tuple(map(torch.from_numpy, function(*map(_to_numpy, tensors))))

    @staticmethod
    def setup_context(context: _Context, inputs: object, output: object) -> None:
        pass

    backward = jvp = staticmethod(refuse_second_derivative)
