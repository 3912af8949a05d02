"""Turn what users pass into stacks, checking shapes, types and weights."""

import sys
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments
from .._hermitian import Array
from .._kernels import engine
from .masks import unmasked
from .stack import Source, Stack


def is_dask(value: object) -> bool:
    module = sys.modules.get("dask.array")
    return module is not None and isinstance(value, module.Array)


def as_matrices(matrices: Source, *, leading_axes: bool) -> Source:
    """Return a NumPy or Dask array shaped (..., m, d, d), without copying an array."""
    if is_dask(matrices):
        from .dask_blocks import checked

        blocks = checked(matrices, "matrices", max(matrices.ndim - 2, 0))
        check_shape(matrices.shape, leading_axes)
        return blocks
    array = _as_numbers(matrices)
    check_shape(array.shape, leading_axes)
    return array


def _as_numbers(matrices: Source) -> Array:
    if isinstance(matrices, list | tuple):
        _check_labels(matrices)
    matrices = _arguments.from_tensors("matrices", matrices)
    try:
        array = np.asarray(unmasked(matrices))
        if array.dtype == object and array.ndim:  # cell arrays, nullable DataFrames
            array = np.array(array.tolist())
    except ValueError:
        raise _ragged(matrices) from None
    if array.dtype.kind not in "biufc":
        raise ValueError(
            f"matrices must hold numbers, got {type(matrices).__name__} of dtype "
            f"{array.dtype}; pass an array shaped (m, d, d) or a list of matrices."
        )
    return array


def _check_labels(matrices: Sequence[Source]) -> None:
    """DataFrames are averaged by position, which is wrong if their order differs."""
    if not all(hasattr(matrix, "columns") for matrix in matrices):
        return
    labels = [list(matrix.columns) for matrix in matrices]
    shuffled = [
        index
        for index, own in enumerate(labels)
        if own != labels[0] and set(own) == set(labels[0])
    ]
    if shuffled:
        raise ValueError(
            f"matrices[{shuffled[0]}] has the columns of matrices[0] in another order "
            f"({len(shuffled)} of {len(labels)} matrices); reorder with "
            "frame.loc[columns, columns]."
        )


def _ragged(matrices: Source) -> ValueError:
    def shape(matrix: ArrayLike) -> object:
        try:
            return np.shape(matrix)
        except ValueError:
            return None

    shapes = [shape(matrix) for matrix in matrices]
    odd = [index for index, own in enumerate(shapes) if own is None or own != shapes[0]]
    first = odd[0] if odd else 0
    cause = f"has shape {shapes[first]} where matrices[0] has {shapes[0]}"
    return ValueError(
        f"matrices is ragged: matrices[{first}] "
        f"{cause if shapes[first] else 'has rows of unequal length'} "
        f"({len(odd)} of {len(shapes)} matrices); give all the same shape (d, d)."
    )


def check_shape(shape: tuple[int, ...], leading_axes: bool) -> None:
    wanted = "(..., m, d, d)" if leading_axes else "(m, d, d)"
    if 0 in shape:
        raise ValueError(f"matrices is empty (shape {shape}); pass at least one matrix.")
    if len(shape) == 2 and shape[0] == shape[1]:
        remedy = "for a single matrix, pass matrices[None]"
    elif len(shape) == 3 and shape[0] == shape[1] != shape[2]:
        remedy = "for MATLAB's (d, d, m) layout, pass matrices.transpose(2, 0, 1)"
    elif len(shape) < 3 or shape[-1] != shape[-2]:
        remedy = "pass square matrices, such as covariances, along the last two axes"
    elif len(shape) > 3 and not leading_axes:
        remedy = "a problem takes one stack, so index or reshape the leading axes"
    else:
        return
    raise ValueError(f"matrices has shape {shape}, not {wanted}; {remedy}.")


def as_weights(
    sample_weight: ArrayLike | None, shape: tuple[int, ...], name: str = "sample_weight"
) -> Array:
    """Return weights of the given shape that sum to one along the last axis."""
    if sample_weight is None:
        return _spread(np.full(shape[-1], 1 / shape[-1]), shape)
    sample_weight = _arguments.from_tensors(name, sample_weight)
    try:
        if np.iscomplexobj(sample_weight):
            raise TypeError("they are complex")
        weights = np.asarray(unmasked(sample_weight), dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be real numbers: {error}") from None
    check_weights_shape(weights.shape, shape, name)
    for cause, wrong in [
        ("NaN or infinite", ~np.isfinite(weights)),
        ("negative", weights < 0),
    ]:
        if wrong.any():
            raise ValueError(
                f"{name}{np.argwhere(wrong)[0].tolist()} is {cause} "
                f"({wrong.sum()} of {wrong.size} weights); use 0 to leave a matrix out."
            )
    largest = weights.max(axis=-1, keepdims=True)
    if not largest.all():
        raise ValueError(f"{name} is all zero; give some matrix a positive weight.")
    weights = weights / largest  # so that the sum cannot overflow
    return _spread(weights / weights.sum(axis=-1, keepdims=True), shape)


def check_weights_shape(
    given: tuple[int, ...], shape: tuple[int, ...], name: str = "sample_weight"
) -> None:
    if given not in (shape, shape[-1:]):
        raise ValueError(
            f"{name} has shape {given} for {shape[-1]} matrices; "
            f"pass one weight for each, of length {shape[-1]}"
            + (
                f", or shaped {shape} to weigh each stack in its own way."
                if shape[1:]
                else "."
            )
        )


def _spread(weights: Array, shape: tuple[int, ...]) -> Array:
    return weights if weights.shape == shape else np.broadcast_to(weights, shape)


def as_stack(
    matrices: Source,
    weights: Array,
    shrinkage: float,
    *,
    may_repeat: bool,
    allowed_asymmetry: float = 0.0,
) -> Stack:
    """Return the stack of the matrices that have weight, from checked arrays."""
    rows = None if weights.all() else np.flatnonzero(weights)
    weights = weights if rows is None else weights[rows]
    is_complex = matrices.dtype.kind == "c"
    compiled = engine.wants_compiled(
        len(weights), matrices.shape[1], is_complex, may_repeat=may_repeat
    )
    kind = Stack
    if is_dask(matrices):
        from .dask_stack import DaskStack

        kind = DaskStack
    return kind(
        matrices,
        weights,
        rows,
        shrinkage,
        compiled=compiled,
        allowed_asymmetry=allowed_asymmetry,
    )
