"""The wrapper for JAX. It is imported only when one of JAX's arrays is passed.

The mean and its two derivatives are primitives. `jax.custom_vjp` would rule out forward
mode, and `jax.custom_jvp` cannot transpose a callback.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from .._hermitian import Array
from .domain import Varied
from .operation import Operation, refuse_second_derivative

_Types = Sequence[ShapedArray]


def as_array(value: jax.Array | Array) -> jax.Array:
    return jnp.asarray(value)


def stack(parts: Sequence[jax.Array]) -> jax.Array:
    return jnp.stack(parts)


def mean(
    operation: Operation,
    matrices: jax.Array | Array,
    weights: jax.Array | Array,
    start: jax.Array | Array | None,
) -> jax.Array:
    matrices, weights = as_array(matrices), as_array(weights)
    if not jnp.issubdtype(matrices.dtype, jnp.inexact):
        matrices = matrices.astype(float)
    weights = jnp.broadcast_to(weights, matrices.shape[:-2])
    starts = [] if start is None else [jax.lax.stop_gradient(as_array(start))]
    return _MEAN.bind(matrices, weights, *starts, operation=operation)[0]


def _primitive(
    name: str, compute: Callable[..., Sequence[Array]], types: Callable[..., _Types]
) -> Primitive:
    """Return a primitive that NumPy computes, on arguments that share any leading axes.

    Args:
        name: What JAX prints.
        compute: Returns the results, from the arguments and the primitive's parameters.
        types: Returns their shapes and dtypes, from those of the arguments.
    """
    primitive = Primitive(name)
    primitive.multiple_results = True
    primitive.def_abstract_eval(types)

    def on_host(*arrays: jax.Array | Array, **parameters: object) -> list[Array]:
        results = compute(*map(_to_numpy, arrays), **parameters)
        wanted = types(*arrays, **parameters)
        return [x.astype(own.dtype) for x, own in zip(results, wanted, strict=True)]

    def eagerly(*arrays: jax.Array, **parameters: object) -> list[jax.Array]:
        """Compute at once. A callback would turn our errors into JAX's."""
        # As JAX's own functions do, follow an argument that was put on a device.
        is_placed = getattr(arrays[0], "committed", False) and len(arrays[0].devices()) == 1
        device = arrays[0].device if is_placed else None
        return jax.device_put(on_host(*arrays, **parameters), device)

    def by_callback(*arrays: jax.Array, **parameters: object) -> list[jax.Array]:
        callback = functools.partial(on_host, **parameters)
        return jax.pure_callback(callback, list(types(*arrays, **parameters)), *arrays)

    def lowered(
        context: mlir.LoweringRuleContext, *operands: Any, **parameters: Any
    ) -> Any:
        """Return the compiler's own values for a call back to Python."""
        if getattr(context.module_context.axis_context, "num_devices", None) != 1:
            # Only `pure_callback` knows how to gather arrays from several devices.
            return mlir.lower_fun(by_callback)(context, *operands, **parameters)
        # It also copies them on a thread of JAX's, and waits for ever if all of those are
        # busy, as on one core. The function below it hands over NumPy arrays directly.
        return mlir.emit_python_callback(
            context,
            lambda *arrays: tuple(on_host(*arrays, **parameters)),
            None,
            operands,
            cast(_Types, context.avals_in),
            context.avals_out,
            has_side_effect=False,
            returns_token=False,
        )[0]

    def mapped(
        arrays: Sequence[jax.Array], axes: Sequence[int | None], **parameters: object
    ) -> tuple[list[jax.Array], list[int]]:
        pairs = list(zip(arrays, axes, strict=True))
        count = next(array.shape[axis] for array, axis in pairs if axis is not None)
        moved = [batching.bdim_at_front(array, axis, count) for array, axis in pairs]
        results = primitive.bind(*moved, **parameters)
        return results, [0] * len(results)

    primitive.def_impl(eagerly)
    # JAX requires that the lowering of a callback is not cached.
    mlir.register_lowering(primitive, lowered, cacheable=False)
    batching.primitive_batchers[primitive] = mapped
    return primitive


def _to_numpy(array: jax.Array | Array) -> Array:
    return np.asarray(array, np.float32 if array.dtype == jnp.bfloat16 else None)


def _double(matrices: Array | ShapedArray) -> np.dtype[np.generic]:
    return np.dtype(complex if matrices.dtype.kind == "c" else float)


# Derivatives are taken at the means in double precision, which JAX lacks unless
# `jax_enable_x64` is on. So they travel between the primitives as bits, in 32-bit integers.


def _means(
    matrices: Array, weights: Array, *starts: Array, operation: Operation
) -> list[Array]:
    means = operation.mean(matrices, weights, *starts)
    return [means, means.view(np.uint32)]


def _push_forward(
    matrices: Array,
    weights: Array,
    bits: Array,
    *changes: Array,
    operation: Operation,
    varied: Varied,
) -> list[Array]:
    means = np.ascontiguousarray(bits).view(_double(matrices))
    return operation.push_forward(varied, matrices, weights, means, *changes)


def _pull_back(
    matrices: Array,
    weights: Array,
    bits: Array,
    cotangent: Array,
    *,
    operation: Operation,
    varied: Varied,
) -> list[Array]:
    means = np.ascontiguousarray(bits).view(_double(matrices))
    # JAX's complex cotangents are the conjugates of gradients.
    gradients = operation.pull_back(varied, matrices, weights, means, cotangent.conj())
    return [gradient.conj() for gradient in gradients]


def _type_of_means(matrices: ShapedArray, *_: object, **__: object) -> _Types:
    return [ShapedArray(matrices.shape[:-3] + matrices.shape[-2:], matrices.dtype)]


def _types_with_bits(matrices: ShapedArray, *_: object, **__: object) -> _Types:
    (means,) = _type_of_means(matrices)
    *rest, size = means.shape
    return [means, ShapedArray((*rest, size * _double(matrices).itemsize // 4), np.uint32)]


def _types_of_varied(*arguments: ShapedArray, varied: Varied, **_: object) -> _Types:
    chosen = [each for each, varies in zip(arguments, varied, strict=False) if varies]
    return [ShapedArray(each.shape, each.dtype) for each in chosen]


def _differentiate(
    arguments: Sequence[jax.Array],
    tangents: Sequence[jax.Array | ad.Zero],
    *,
    operation: Operation,
) -> tuple[list[jax.Array], list[jax.Array | ad.Zero]]:
    means, bits = _MEAN.bind(*arguments, operation=operation)
    arguments, tangents = arguments[:2], tangents[:2]  # a start plays no further part
    varied = Varied(*(type(tangent) is not ad.Zero for tangent in tangents))
    changes = [tangent for tangent in tangents if type(tangent) is not ad.Zero]
    (change,) = _PUSH_FORWARD.bind(
        *arguments, bits, *changes, operation=operation, varied=varied
    )
    return [means, bits], [change, ad.Zero(ShapedArray(bits.shape, jax.dtypes.float0))]


def _transpose(
    cotangents: Sequence[jax.Array | ad.Zero],
    matrices: jax.Array,
    weights: jax.Array,
    bits: jax.Array,
    *changes: object,
    **parameters: object,
) -> list[jax.Array | None]:
    cotangent = ad.instantiate_zeros(cotangents[0])
    found = _PULL_BACK.bind(matrices, weights, bits, cotangent, **parameters)
    pairs = zip(found, changes, strict=True)
    by_changes = [x if ad.is_undefined_primal(change) else None for x, change in pairs]
    return [None, None, None, *by_changes]


_MEAN = _primitive("matrix_mean", _means, _types_with_bits)
_PUSH_FORWARD = _primitive("matrix_mean_jvp", _push_forward, _type_of_means)
_PULL_BACK = _primitive("matrix_mean_vjp", _pull_back, _types_of_varied)
ad.primitive_jvps[_MEAN] = _differentiate
ad.primitive_transposes[_PUSH_FORWARD] = _transpose
ad.primitive_jvps[_PUSH_FORWARD] = ad.primitive_jvps[_PULL_BACK] = refuse_second_derivative
