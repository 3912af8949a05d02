"""Share the work of a derivative among the threads, a block of stacks at a time."""

from collections.abc import Callable

import numpy as np

from .._errors import warn_unconverged
from .._hermitian import Array
from .._kernels import engine
from .._means import leading_axes
from .._means.request import Request
from .._means.sweep import Stacks
from .._runtime import blas, threads
from .._stacks.stack import Stack, shrunk
from .._stacks.survey import Tolerances
from .domain import Domain, Varied
from .frames import FramesAt
from .linearization import Linearization


def flat(array: Array, kept: int) -> Array:
    """Join all but the last `kept` axes in one."""
    return array.reshape(-1, *array.shape[-kept:])


def for_each_block(
    function: Callable[[Linearization, slice], None],
    request: Request,
    frames_at: FramesAt,
    varied: Varied,
    matrices: Array,
    weights: Array,
    means: Array,
) -> None:
    """Call a function with the linearization of each block, and the slice of its stacks.

    The slice counts along the leading axes, once they are `flat`. Weights are normalized.
    """
    size = matrices.shape[-1]
    compiled = engine.has_compiled(size, matrices.dtype.kind == "c")
    domain = Domain(request, matrices, weights, varied, compiled)
    rank_tolerance = None
    if domain.has_singular:
        rank_tolerance = Tolerances.of_type(matrices.dtype, size, 0.0).rank
    matrices, weights, means = flat(domain.matrices, 3), flat(weights, 1), flat(means, 2)

    def work(block: slice, chunks: list[slice]) -> float:
        own = shrunk(np.ascontiguousarray(matrices[block], means.dtype), request.shrinkage)
        frames = frames_at(means[block], rank_tolerance)
        stacks = Stacks(own, weights[block], compiled)
        linearization = Linearization(frames, stacks, chunks, request.tolerance)
        function(linearization, block)
        return linearization.missed_residual

    if len(matrices) > 1 and not leading_axes.is_large(matrices.shape):
        # Many small stacks: each thread takes whole blocks of them.
        blocks = leading_axes.blocks(matrices.shape)
        misses = threads.map_in_order(lambda block: work(block, [slice(None)]), blocks)
    else:
        # One stack at a time: the threads share its chunks, as in a pass of the mean.
        chunks = Stack(matrices[0], weights[0], compiled=compiled).spans
        blocks = [slice(index, index + 1) for index in range(len(matrices))]
        misses = blas.single_threaded(lambda: [work(block, chunks) for block in blocks])
    if max(misses):
        warn_unconverged(
            "The derivative of a mean has not converged: its linear system is left with a "
            f"relative residual of {max(misses):.1e}. Pass a larger tol, or shrinkage=1e-6 "
            "if the matrices are nearly singular."
        )
