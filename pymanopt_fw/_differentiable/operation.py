"""A mean and its derivative on NumPy arrays: all that the wrapper of a backend calls.

Matrices are shaped (..., m, d, d) and weights (..., m), with the same leading axes. The
weights are the user's; *shares* are weights divided by their sum. Results are in double
precision. Both derivatives return lists, so that a wrapper can treat them alike.
"""

import contextlib
import dataclasses
import json
from collections.abc import Callable, Iterator
from typing import NoReturn

import numpy as np

from .._hermitian import Array
from .._means import leading_axes
from .._means.karcher import KarcherMean
from .._means.mean import Mean
from .._means.request import Request, checked_start
from .._means.wasserstein import WassersteinBarycenter
from .._runtime import settings
from .._stacks import intake
from .._stacks.stack import shrunk
from .blocks import flat, for_each_block
from .domain import Varied
from .frames import FramesAt, karcher_frames, wasserstein_frames
from .linearization import Linearization, Pair


def refuse_second_derivative(*_: object, **__: object) -> NoReturn:
    raise NotImplementedError(
        "The means of pymanopt_fw.differentiable have no second derivatives. Use a method "
        "that needs only gradients, such as CorrectiveFrankWolfe or ConjugateGradient. "
        "For a first derivative along a direction, use forward mode (torch.func.jvp)."
    )


_KINDS: dict[str, tuple[type[Mean], FramesAt]] = {
    "karcher": (KarcherMean, karcher_frames),
    "wasserstein": (WassersteinBarycenter, wasserstein_frames),
}


@dataclasses.dataclass(frozen=True)
class Operation:
    """The options of one call. They are plain values, which a compiled graph can hold.

    A `Request` would not do, since it holds a class and arrays.

    Attributes:
        kind: "karcher" or "wasserstein".
        call_settings: The `fw.settings` of the call. A backend may run the derivative after
            their block has ended, or on another thread.
    """

    kind: str
    tolerance: float
    max_steps: int
    shrinkage: float
    call_settings: settings.Settings

    @classmethod
    def checked(
        cls, kind: str, tol: float, maxiter: int | None, shrinkage: float
    ) -> "Operation":
        request = Request.checked(_KINDS[kind][0], tol, maxiter, shrinkage)
        options = request.tolerance, request.max_steps, request.shrinkage
        return cls(kind, *options, settings.current.get())

    def to_json(self) -> str:
        return json.dumps(dataclasses.astuple(self))

    @classmethod
    def from_json(cls, text: str) -> "Operation":
        kind, tolerance, max_steps, shrinkage, limits = json.loads(text)
        return cls(kind, tolerance, max_steps, shrinkage, settings.Settings(*limits))

    def _request(self, start: Array | None = None) -> Request:
        options = self.tolerance, self.max_steps, self.shrinkage
        return Request(_KINDS[self.kind][0], *options, start, is_differentiable=True)

    def mean(self, matrices: Array, weights: Array, start: Array | None = None) -> Array:
        """Return the means. A start that `vmap` has given leading axes is not used."""
        source = intake.as_matrices(matrices, leading_axes=True)
        shares = intake.as_weights(weights, source.shape[:-2])
        start = None if start is None or start.ndim > 2 else start
        start = checked_start("init", start, source.shape, source.dtype.kind == "c")
        with self._under_call_settings():
            return leading_axes.solve(self._request(start), source, shares)

    def push_forward(
        self, varied: Varied, matrices: Array, weights: Array, means: Array, *changes: Array
    ) -> list[Array]:
        """Return a list of one array: the change of the means, to first order.

        `changes` has one array for each argument that is varied.
        """
        shares, totals = _normalized(weights)
        of_matrices = changes[0] if varied.matrices else None
        of_weights = changes[-1] if varied.weights else None
        if of_matrices is not None:
            # The change of a matrix of no weight may hold anything, as the matrix may.
            of_matrices = np.where(shares[..., None, None] > 0, of_matrices, 0)
            of_matrices = self._shrunk(flat(of_matrices, 3))
        if of_weights is not None:
            # The quotient rule for w/Σw.
            growth = of_weights.sum(axis=-1, keepdims=True, dtype=float)
            of_weights = flat((of_weights - shares * growth) / totals, 1)
        flat_changes = Pair(of_matrices, of_weights)
        out = flat(np.empty(means.shape, means.dtype), 2)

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
        gradient = flat(gradient, 2).astype(means.dtype)
        out = Pair(
            flat(np.empty(matrices.shape, means.dtype), 3) if varied.matrices else None,
            flat(np.empty(shares.shape), 1) if varied.weights else None,
        )

        def pull(linearization: Linearization, block: slice) -> None:
            linearization.pull_back(gradient[block], _part(out, block))

        self._for_each_block(pull, varied, matrices, shares, means)
        by_matrices, by_weights = out
        if by_matrices is not None:  # shrinkage is its own adjoint
            by_matrices = self._shrunk(by_matrices).reshape(matrices.shape)
        if by_weights is not None:
            # The adjoint of the quotient rule for w/Σw.
            by_shares = by_weights.reshape(shares.shape)
            average = (shares * by_shares).sum(axis=-1, keepdims=True)
            by_weights = (by_shares - average) / totals
        return [each for each in (by_matrices, by_weights) if each is not None]

    def _for_each_block(
        self,
        function: Callable[[Linearization, slice], None],
        varied: Varied,
        *arrays: Array,
    ) -> None:
        with self._under_call_settings():
            for_each_block(function, self._request(), _KINDS[self.kind][1], varied, *arrays)

    def _shrunk(self, matrices: Array) -> Array:
        if not self.shrinkage:
            return matrices
        doubles = np.ascontiguousarray(matrices, np.result_type(matrices, float))
        return shrunk(doubles, self.shrinkage)

    @contextlib.contextmanager
    def _under_call_settings(self) -> Iterator[None]:
        token = settings.current.set(self.call_settings)
        try:
            yield
        finally:
            settings.current.reset(token)


def _normalized(weights: Array) -> tuple[Array, Array]:
    """Return the weights divided by their sum, and that sum."""
    shares = intake.as_weights(weights, weights.shape)
    return shares, weights.sum(axis=-1, keepdims=True, dtype=float)


def _part(pair: Pair, block: slice) -> Pair:
    return Pair(*(None if each is None else each[block] for each in pair))
