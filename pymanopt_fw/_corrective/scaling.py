"""A diagonal scaling of the variables, which frees L-BFGS from their units.

On a convex quadratic, a step s with the gradient change y proves H_ii ≥ y_i²/⟨s, y⟩, by
the inequality of Cauchy and Schwarz. Over conjugate steps these bounds add up.
"""

import numpy as np

from .._hermitian import Array
from .._local_models.memory import Memory

# The latest pairs are held back from the estimate, to test it on.
_TEST_PAIRS = 3
# A new scaling must leave less than this share of the misfit, which luck seldom does.
_REQUIRED_MISFIT = 0.8


def _inverse_diagonal(changes: Array) -> Array:
    """Return one over the bounds, for changes y with ⟨s, y⟩ = 1; the largest is 1."""
    bounds = np.einsum("ij,ij->j", changes, changes)
    least = bounds.min(where=bounds > 0, initial=np.inf)
    return least / np.maximum(bounds, least)


class Scaling:
    """Attributes: `diagonal` is that of the initial inverse Hessian, up to a factor."""

    def __init__(self, diagonal: Array):
        self.diagonal = self._first = diagonal
        self._steps, self._next_review = 0, 0

    def review(self, memory: Memory, free: Array | None) -> None:
        """Look again once there are new pairs to test on; ever more seldom, if in vain."""
        self._steps += 1
        if self._steps > self._next_review and memory.count > _TEST_PAIRS:
            self._improve(*memory.pairs(), free)
            patience = self._steps // 2 if self.diagonal is self._first else 0
            self._next_review = self._steps + max(_TEST_PAIRS, patience)

    def _improve(self, steps: Array, changes: Array, free: Array | None) -> None:
        """Take the scaling from these pairs, oldest first, if it beats the one in use.

        Where all variables share their units, the estimate is only noise. So it must bring
        steps and changes that it has not seen nearer to parallel.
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
