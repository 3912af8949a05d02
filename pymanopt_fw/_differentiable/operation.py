"""A mean and its derivative on NumPy arrays: all that the wrapper of a backend calls.

Matrices are shaped (..., m, d, d) and weights (..., m), with the same leading axes. The
weights are the user's, not yet normalized. Results are in double precision.
"""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import NoReturn, TypeVar

import numpy as np

from .._errors import ConvergenceWarning
from .._hermitian import Array
from .._kernels import engine
from .._means import leading_axes
from .._means.request import Request
from .._means.sweep import Stacks
from .._runtime import blas, settings, threads
from .._stacks import intake
from .._stacks.stack import Stack, shrunk
from . import domain
from .domain import Varied
from .frames import FramesAt
from .linearization import Linearization, Pair

_Value = TypeVar("_Value")


def spread(varied: Varied, values: Iterable[_Value]) -> list[_Value | None]:
    """Give each varied argument the next of the values, and any other None."""
    remaining = iter(values)
    return [next(remaining) if varies else None for varies in varied]


def refuse_second_derivative(*_: object, **__: object) -> NoReturn:
    raise NotImplementedError(
        "The means of pymanopt_fw.differentiable have no second derivatives. Use a method "
        "that needs only gradients, such as CorrectiveFrankWolfe or ConjugateGradient."
    )


@dataclasses.dataclass(frozen=True, eq=False)
class Operation:
    """One call of a differentiable mean. It holds options, and no array of the call's.

    Attributes:
        limits: The `fw.settings` of the call. A backend may run the derivative after
            their block has ended, or on another thread.
    """

    request: Request
    frames_at: FramesAt
    limits: settings.Settings = dataclasses.field(default_factory=settings.current.get)

    def mean(self, matrices: Array, weights: Array) -> Array:
        source = domain.symmetrized(intake.as_matrices(matrices, leading_axes=True))
        with self._under_limits():
            return leading_axes.solve(
                self.request, source, intake.as_weights(weights, source.shape[:-2])
            )

    def push_forward(
        self, varied: Varied, matrices: Array, weights: Array, means: Array, *changes: Array
    ) -> list[Array]:
        """Return a list of one array: the change of the means, to first order.

        `changes` has one array for each argument that is varied.
        """
        shares, totals = _normalized(weights)
        of_matrices, of_weights = spread(varied, changes)
        if of_matrices is not None:
            # The change of a matrix of no weight may hold anything, as the matrix may.
            of_matrices = np.where(shares[..., None, None] > 0, of_matrices, 0)
            of_matrices = self._shrunk(_flat(of_matrices, 3))
        if of_weights is not None:
            growth = of_weights.sum(axis=-1, keepdims=True, dtype=float)
            of_weights = _flat((of_weights - shares * growth) / totals, 1)
        flat_changes = Pair(of_matrices, of_weights)
        out = _flat(np.empty(means.shape, means.dtype), 2)

        def push(linearization: Linearization, block: slice) -> None:
            out[block] = linearization.push_forward(_part(flat_changes, block))

        self._for_each_block(push, varied, matrices, shares, means)
        return [out.reshape(means.shape)]

    def pull_back(
        self, varied: Varied, matrices: Array, weights: Array, means: Array, gradient: Array
    ) -> list[Array]:
        """Return a real loss's gradient by each varied argument, from that by the means.

        A gradient G by complex entries Z is meant as in PyTorch: the loss changes by
        Re Σ conj(G)·δZ.
        """
        shares, totals = _normalized(weights)
        gradient = _flat(gradient, 2).astype(means.dtype)
        out = Pair(
            _flat(np.empty(matrices.shape, means.dtype), 3) if varied.matrices else None,
            _flat(np.empty(shares.shape), 1) if varied.weights else None,
        )

        def pull(linearization: Linearization, block: slice) -> None:
            linearization.pull_back(gradient[block], _part(out, block))

        self._for_each_block(pull, varied, matrices, shares, means)
        by_matrices, by_weights = out
        if by_matrices is not None:  # shrinkage is its own adjoint
            by_matrices = self._shrunk(by_matrices).reshape(matrices.shape)
        if by_weights is not None:
            by_shares = by_weights.reshape(shares.shape)
            average = (shares * by_shares).sum(axis=-1, keepdims=True)
            by_weights = (by_shares - average) / totals
        return [each for each in (by_matrices, by_weights) if each is not None]

    def _for_each_block(
        self,
        function: Callable[[Linearization, slice], None],
        varied: Varied,
        matrices: Array,
        shares: Array,
        means: Array,
    ) -> None:
        """Call a function with each block of stacks, on the flattened leading axes."""
        request, size = self.request, matrices.shape[-1]
        with self._under_limits():
            compiled = engine.has_compiled(size, matrices.dtype.kind == "c")
            matrices, rank_tolerance = domain.checked(
                request, matrices, shares, varied, compiled
            )
            matrices, shares, means = _flat(matrices, 3), _flat(shares, 1), _flat(means, 2)
            blocks = leading_axes.blocks(matrices.shape)
            # The threads share out either the blocks, or the chunks of one large stack.
            is_alone = len(matrices) == 1 or leading_axes.is_large(matrices.shape)
            first = Stack(matrices[0], shares[0], compiled=compiled)
            spans = first.spans if is_alone else [slice(None)]

            def work(block: slice) -> bool:
                own = np.ascontiguousarray(matrices[block], means.dtype)
                stacks = Stacks(self._shrunk(own), shares[block], compiled)
                frames = self.frames_at(means[block], rank_tolerance)
                linearization = Linearization(frames, stacks, spans, request.tolerance)
                function(linearization, block)
                return linearization.is_solved

            if is_alone:
                singles = [slice(index, index + 1) for index in range(len(matrices))]
                solved = blas.single_threaded(lambda: list(map(work, singles)))
            else:
                solved = threads.map_in_order(work, blocks)
        if not all(solved):
            warnings.warn(
                "The derivative of a mean has not converged to tol. The matrices are "
                "nearly singular: pass shrinkage=1e-6, or a larger tol.",
                ConvergenceWarning,
                stacklevel=1,
            )

    def _shrunk(self, matrices: Array) -> Array:
        if not self.request.shrinkage:
            return matrices
        doubles = np.ascontiguousarray(matrices, np.result_type(matrices, float))
        return shrunk(doubles, self.request.shrinkage)

    @contextlib.contextmanager
    def _under_limits(self) -> Iterator[None]:
        token = settings.current.set(self.limits)
        try:
            yield
        finally:
            settings.current.reset(token)


def _normalized(weights: Array) -> tuple[Array, Array]:
    """Return the weights divided by their sum, and that sum."""
    shares = intake.as_weights(weights, weights.shape)
    return shares, weights.sum(axis=-1, keepdims=True, dtype=float)


def _flat(array: Array, kept: int) -> Array:
    """Join all but the last `kept` axes in one."""
    return array.reshape(-1, *array.shape[-kept:])


def _part(pair: Pair, block: slice) -> Pair:
    return Pair(*(None if each is None else each[block] for each in pair))
