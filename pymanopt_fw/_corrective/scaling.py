"""A diagonal scaling of the variables, which frees L-BFGS from their units.

On a convex quadratic, a step s with the gradient change y proves H_ii ≥ y_i²/⟨s, y⟩, by
the inequality of Cauchy and Schwarz. For conjugate steps, the sum of these bounds is one
too.
"""

from typing import Protocol

import numpy as np

from .._hermitian import Array
from .._solver.protocols import Saved

# The latest pairs are held back from the estimate, to test it on.
_TEST_PAIRS = 3
# A new scaling must leave less than this share of the misfit, which luck seldom does.
_REQUIRED_MISFIT = 0.8


class Pairs(Protocol):
    count: int

    def pairs(self) -> tuple[Array, Array]:
        """Return the steps and the changes as rows, the oldest first, with ⟨s, y⟩ = 1."""


def _inverse_diagonal(changes: Array) -> Array:
    """Return 1/Σ y_i², for changes y with ⟨s, y⟩ = 1, scaled to a largest entry of 1."""
    bounds = np.einsum("ij,ij->j", changes, changes)
    least = bounds.min(where=bounds > 0, initial=np.inf)
    return least / np.maximum(bounds, least)


class Scaling:
    """The diagonal of L-BFGS's initial inverse Hessian, learned from its pairs.

    Attributes:
        diagonal: That diagonal, up to a factor. It is the given array until one is learned.
    """

    def __init__(self, diagonal: Array):
        self.diagonal = self._first = diagonal
        self._steps, self._next_review = 0, 0

    def review(self, memory: Pairs, free: Array | None) -> None:
        """Try a new estimate, once there are new pairs to test it on.

        While none has been accepted, the pauses between tries grow.
        """
        self._steps += 1
        if self._steps > self._next_review and memory.count > _TEST_PAIRS:
            self._improve(*memory.pairs(), free)
            pause = self._steps // 2 if self.diagonal is self._first else 0
            self._next_review = self._steps + max(_TEST_PAIRS, pause)

    def _improve(self, steps: Array, changes: Array, free: Array | None) -> None:
        """Take the scaling from these pairs, oldest first, if it beats the one in use.

        Where all variables share their units, the estimate is only noise. So a diagonal D
        is tested on pairs that it has not seen. Its misfit ⟨s, D⁻¹s⟩⟨y, Dy⟩ is at least 1,
        and is 1 if s is parallel to Dy.
        """
        step_squares = steps[-_TEST_PAIRS:] ** 2
        change_squares = changes[-_TEST_PAIRS:] ** 2
        change_squares = change_squares if free is None else change_squares * free

        def misfit(candidate: Array) -> Array:
            return step_squares.dot(1 / candidate) * change_squares.dot(candidate)

        ratios = misfit(_inverse_diagonal(changes[:-_TEST_PAIRS])) / misfit(self.diagonal)
        if ratios.prod() < _REQUIRED_MISFIT**_TEST_PAIRS:
            # An entry that a bound has held shows no curvature, though it may have some.
            found, has_moved = _inverse_diagonal(changes), steps[-_TEST_PAIRS:].any(axis=0)
            kept = self.diagonal * np.median((found / self.diagonal)[has_moved])
            self.diagonal = np.where(has_moved, found, np.minimum(found, kept))

    def save(self) -> Saved:
        learned = None if self.diagonal is self._first else self.diagonal
        return {"diagonal": learned, "steps": self._steps, "review": self._next_review}

    def restore(self, saved: Saved) -> None:
        if (learned := saved["diagonal"]) is not None and len(learned) == len(self._first):
            self.diagonal = learned
        self._steps, self._next_review = saved["steps"], saved["review"]
