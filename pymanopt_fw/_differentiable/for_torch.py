"""The wrapper for PyTorch. It is imported only when a tensor is passed.

It has two layers. Custom operators run the NumPy code, so that PyTorch's tracers record
each call and do not look inside it. `torch.autograd.Function`s tie the operators to their
derivatives, which an operator cannot do by itself for `torch.func` or in forward mode.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._hermitian import Array
from .domain import Varied
from .operation import Operation, refuse_second_derivative

# PyTorch's context objects take any attribute.
_Context = Any


def as_array(value: Tensor | Array) -> Tensor:
    return value if isinstance(value, Tensor) else torch.from_numpy(np.array(value))


def stack(parts: Sequence[Tensor]) -> Tensor:
    return torch.stack(list(parts))


def mean(
    operation: Operation,
    matrices: Tensor | Array,
    weights: Tensor | Array,
    start: Tensor | Array | None,
) -> Tensor:
    device = next(x.device for x in (matrices, weights, start) if isinstance(x, Tensor))
    matrices = as_array(matrices).cpu()
    weights = as_array(weights).cpu().expand(matrices.shape[:-2])
    start = None if start is None else as_array(start).detach().cpu()
    found = _Mean.apply(matrices, weights, start, operation.to_json())
    is_inexact = matrices.is_floating_point() or matrices.is_complex()
    return (found.to(matrices.dtype) if is_inexact else found).to(device)


def _arrays(*tensors: Tensor | None) -> list[Array]:
    """Return those that are not None as NumPy arrays. NumPy has no bfloat16."""
    given = [tensor for tensor in tensors if tensor is not None]
    return [
        (x.float() if x.dtype == torch.bfloat16 else x).numpy(force=True) for x in given
    ]


def _tensor(array: Array) -> Tensor:
    """Tracers count on the layout of the fake results below."""
    return torch.from_numpy(np.ascontiguousarray(array))


@torch.library.custom_op("pymanopt_fw::mean", mutates_args=())
def _mean(matrices: Tensor, weights: Tensor, start: Tensor | None, options: str) -> Tensor:
    return _tensor(Operation.from_json(options).mean(*_arrays(matrices, weights, start)))


@torch.library.custom_op("pymanopt_fw::push_forward", mutates_args=())
def _push_forward(
    matrices: Tensor,
    weights: Tensor,
    means: Tensor,
    of_matrices: Tensor | None,
    of_weights: Tensor | None,
    options: str,
) -> Tensor:
    varied = Varied(of_matrices is not None, of_weights is not None)
    arrays = _arrays(matrices, weights, means, of_matrices, of_weights)
    return _tensor(Operation.from_json(options).push_forward(varied, *arrays)[0])


@torch.library.custom_op("pymanopt_fw::pull_back", mutates_args=())
def _pull_back(
    matrices: Tensor,
    weights: Tensor,
    means: Tensor,
    gradient: Tensor,
    by_matrices: bool,
    by_weights: bool,
    options: str,
) -> tuple[Tensor, Tensor]:
    """An operator cannot return None, so a gradient that is not wanted is left empty."""
    varied = Varied(by_matrices, by_weights)
    arrays = _arrays(matrices, weights, means, gradient)
    found = Operation.from_json(options).pull_back(varied, *arrays)
    return (
        _tensor(found[0]) if by_matrices else _double(matrices, matrices.shape),
        _tensor(found[-1]) if by_weights else _double(weights, weights.shape),
    )


def _double(like: Tensor, shape: Sequence[int]) -> Tensor:
    """Return an empty tensor in double precision, which is complex if `like` is."""
    return like.new_empty(shape, dtype=torch.cdouble if like.is_complex() else torch.double)


@_mean.register_fake
@_push_forward.register_fake
def _fake_means(matrices: Tensor, *_: object) -> Tensor:
    return _double(matrices, matrices.shape[:-3] + matrices.shape[-2:])


@_pull_back.register_fake
def _fake_gradients(matrices: Tensor, weights: Tensor, *_: object) -> tuple[Tensor, Tensor]:
    return _double(matrices, matrices.shape), _double(weights, weights.shape)


class _OnLeadingAxes(torch.autograd.Function):
    """Gives a `vmap` rule to a function whose tensors share their leading axes."""

    @classmethod
    def vmap(
        cls, info: _Context, axes: tuple[int | None, ...], *arguments: object
    ) -> tuple[object, int]:
        def in_front(argument: object, axis: int | None) -> object:
            if not isinstance(argument, Tensor):
                return argument
            if axis is None:
                return argument.expand(info.batch_size, *argument.shape)
            return argument.movedim(axis, 0)

        return cls.apply(*map(in_front, arguments, axes)), 0


class _Mean(_OnLeadingAxes):
    @staticmethod
    def forward(
        matrices: Tensor, weights: Tensor, start: Tensor | None, options: str
    ) -> Tensor:
        return _mean(matrices, weights, start, options)

    @staticmethod
    def setup_context(
        context: _Context, inputs: tuple[Tensor, Tensor, Tensor | None, str], output: Tensor
    ) -> None:
        matrices, weights, _, context.options = inputs
        context.save_for_backward(matrices, weights, output)
        context.save_for_forward(matrices, weights, output)
        # So that an argument that does not vary has None as its change.
        context.set_materialize_grads(False)

    @staticmethod
    def backward(context: _Context, gradient: Tensor | None) -> tuple[Tensor | None, ...]:
        if gradient is None:
            return None, None, None, None
        varied = Varied(*context.needs_input_grad[:2])
        by_matrices, by_weights = _Derivative.apply(
            _pull_back, *context.saved_tensors, gradient, *varied, context.options
        )
        return (
            by_matrices if varied.matrices else None,
            by_weights if varied.weights else None,
            None,
            None,
        )

    @staticmethod
    def jvp(context: _Context, *changes: Tensor | None) -> Tensor:
        arguments = *context.saved_tensors, *changes[:2], context.options
        return _Derivative.apply(_push_forward, *arguments)


class _Derivative(_OnLeadingAxes):
    """A first derivative. It is a node of the graph, so that a second one is refused.

    Outside the graph it would count as a constant, whose derivative is silently zero.
    """

    @staticmethod
    def forward(operator: Callable[..., object], *arguments: object) -> object:
        return operator(*arguments)

    @staticmethod
    def setup_context(context: _Context, inputs: object, output: object) -> None:
        pass

    backward = jvp = staticmethod(refuse_second_derivative)
