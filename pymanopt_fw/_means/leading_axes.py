"""Take a mean for each index of the leading axes.

A *stack* is the m matrices of one mean. A *slab* is as many stacks as are read at once, and
a *block* the part of a slab that one thread solves.
"""

import math
from collections.abc import Iterator

import numpy as np

from .. import _arguments
from .._errors import warn_unconverged
from .._hermitian import Array
from .._kernels import engine
from .._runtime import threads
from .._runtime.progress import progress_bar
from .._stacks import admission, intake
from .._stacks.stack import Source, shrunk
from .._stacks.survey import Tolerances
from .batched_newton import solve_batch
from .request import Request
from .single_stack import solve_stack
from .sweep import Stacks

# Entries that are read at once (16 MiB), and that one thread solves at once.
_SLAB_ENTRIES, _BLOCK_ENTRIES = 2**21, 2**17
# A larger stack keeps the kernels busy by itself.
_MAX_STACK_ENTRIES = 2**16
# Fewer stacks fill no SIMD vector, and gain little from being solved together.
_MIN_STACKS = 8
# A slab of this many entries is cut into an even number of blocks, which shares out better.
_MIN_SHARED_ENTRIES = 2**14
# After this many bad stacks, the rest are not looked at.
_MAX_FAULTS = 1000

Index = tuple[int, ...]


def solve(
    request: Request, matrices: Source, weights: Array, show_progress: bool = False
) -> Array:
    """Return the means of checked arrays, and warn if any has not converged."""
    job = _LeadingAxes(request, matrices, weights)
    means = job.solve(show_progress)
    if job.complaints:
        index, complaint = next(iter(job.complaints.items()))
        which = f" of matrices{list(index)} (one of {len(job.complaints)})" if index else ""
        warn_unconverged(f"The mean{which} has not converged: {complaint}")
    return means


def is_large(shape: Index) -> bool:
    """Return whether stacks of this shape, (..., m, d, d), are best taken one by one."""
    return math.prod(shape[-3:]) > _MAX_STACK_ENTRIES


def blocks(shape: Index) -> list[slice]:
    """Cut small stacks, shaped (count, m, d, d), into blocks for the threads."""
    count, entries = shape[0], math.prod(shape)
    pieces = -(-entries // _BLOCK_ENTRIES)
    pieces += pieces % 2 if entries >= _MIN_SHARED_ENTRIES else 0
    length = -(-count // pieces)
    return [slice(start, start + length) for start in range(0, count, length)]


class _LeadingAxes:
    """The work of one call, on all its stacks.

    Attributes:
        complaints: Why means have not converged, by their leading index.
    """

    def __init__(self, request: Request, matrices: Source, weights: Array):
        self._request, self._matrices, self._weights = request, matrices, weights
        self._shape: Index = matrices.shape[:-3]
        self._dtype = np.dtype(complex if matrices.dtype.kind == "c" else float)
        self._faults: dict[Index, admission.Fault] = {}
        self.complaints: dict[Index, str] = {}

    def solve(self, show_progress: bool) -> Array:
        total, size = math.prod(self._shape), self._matrices.shape[-1]
        means = np.empty((total, size, size), self._dtype)
        with progress_bar(total, "means", show_progress) as advance:
            for finished in self._fill(means):
                advance(finished)
                if len(self._faults) >= _MAX_FAULTS:
                    break
        if self._faults:
            raise admission.refusal(
                self._faults,
                math.prod(self._matrices.shape[:-2]),
                reduce_to_range=self._request.is_free,
                is_all=len(self._faults) < _MAX_FAULTS,
            )
        return means.reshape(*self._shape, size, size)

    def _fill(self, means: Array) -> Iterator[int]:
        """Write the means, and yield how many more are finished."""
        request, entries = self._request, math.prod(self._matrices.shape[-3:])
        is_plain = request.is_free and request.optimizer is None
        is_plain &= request.start is None or _arguments.is_hermitian(request.start)
        if not is_plain or len(means) < _MIN_STACKS or is_large(self._matrices.shape):
            for flat, index in enumerate(np.ndindex(self._shape)):
                self._solve_stack(means, flat, index, self._matrices[index])
                yield 1
            return
        count, size = self._matrices.shape[-3:-1]
        is_complex, length = self._dtype.kind == "c", _SLAB_ENTRIES // entries
        compiled = engine.wants_compiled(
            len(means) * count, size, is_complex, may_repeat=True
        )
        for start in range(0, len(means), length):
            span = slice(start, min(start + length, len(means)))
            indices = np.unravel_index(np.arange(span.start, span.stop), self._shape)
            slab = self._read(span, indices)
            solved = self._solve_batch(slab, self._weights[indices], compiled, means[span])
            yield int(solved.sum())
            for row in np.flatnonzero(~solved).tolist():
                self._solve_stack(
                    means, start + row, tuple(int(i[row]) for i in indices), slab[row]
                )
                yield 1

    def _read(self, span: slice, indices: tuple[Array, ...]) -> Array:
        matrices = self._matrices
        if intake.is_dask(matrices) or matrices.flags.c_contiguous:
            return np.asarray(matrices.reshape(-1, *matrices.shape[-3:])[span])
        return matrices[indices]  # reshaping would copy all of, say, a sliding window

    def _solve_batch(
        self, slab: Array, weights: Array, compiled: bool, means: Array
    ) -> Array:
        request = self._request
        tolerances = Tolerances.of_type(
            slab.dtype, slab.shape[-1], request.allowed_asymmetry
        )
        options = tolerances, request.start, request.tolerance, request.max_steps

        def solve(span: slice) -> Array:
            matrices = np.ascontiguousarray(slab[span], self._dtype)
            if not weights[span].all():  # a matrix of no weight may hold anything
                heaviest = matrices[np.arange(len(matrices)), weights[span].argmax(axis=1)]
                matrices = np.where(
                    weights[span, :, None, None] > 0, matrices, heaviest[:, None]
                )
            stacks = Stacks(shrunk(matrices, request.shrinkage), weights[span], compiled)
            means[span], solved = solve_batch(request.kind.sweep, stacks, *options)
            return solved

        return np.concatenate(threads.map_in_order(solve, blocks(slab.shape)))

    def _solve_stack(self, means: Array, flat: int, index: Index, matrices: Source) -> None:
        request = self._request
        stack = intake.as_stack(
            matrices,
            self._weights[index],
            request.shrinkage,
            may_repeat=True,
            allowed_asymmetry=request.allowed_asymmetry,
        )
        admitted = admission.admit(stack, request.kind.is_affine_invariant, request.is_free)
        if isinstance(admitted, admission.Fault):
            self._faults[index] = admitted
        elif request.is_differentiable and admitted.embedding is not None:
            rank, size = admitted.stack.size, stack.size
            raise ValueError(
                f"matrices{list(index) or ''} share a null space, so their mean is "
                f"singular (of rank {rank} out of {size}) and has no derivative; pass "
                "shrinkage=0.01, or project the matrices onto their common range first."
            )
        elif not self._faults:
            means[flat], complaint = solve_stack(request, admitted)
            if complaint:
                self.complaints[index] = complaint
