"""Limited-memory BFGS, in the compact form of Byrd, Nocedal and Schnabel.

Steps and changes are kept at unit length, so no product can overflow.
"""

import numpy as np

from .._hermitian import Array
from .._solver.protocols import Saved
from .space import LinearMap, TangentSpace

# Each iteration reads all pairs twice. Up to this many entries that costs next to
# nothing, so short vectors get a long memory.
_CHEAP_ENTRIES = 2**17
MIN_PAIRS, MAX_PAIRS = 6, 60


class Memory:
    """The latest pairs of a step and the gradient's change along it, in a ring buffer.

    They define a model of the inverse Hessian.

    Attributes:
        count: How many pairs it holds.
        scale: The inverse curvature in directions that no pair covers.
    """

    def __init__(self, space: TangentSpace):
        self._space = space
        # The products of rows with one vector.
        self._dots = np.ndarray.dot if space.is_plain else space.dots
        cheap = 0 if space.needs_transport else _CHEAP_ENTRIES // space.size
        self._capacity = capacity = min(max(cheap, MIN_PAIRS), MAX_PAIRS)
        self._steps, self._changes = np.empty((2, capacity, space.size))
        # R⁻¹ of the compact form, in the buffer's order: R_ij = ⟨s_i, y_j⟩ for i ≤ j.
        self._inverse = np.zeros((capacity, capacity))
        # For each pair, the cosine between s and y, and ‖s‖/‖y‖.
        self._cosines, self._ratios = np.zeros(capacity), np.zeros(capacity)
        self.scale = 0.0
        self.clear()

    def clear(self) -> None:
        self.count = self._added = 0

    def add(self, step: Array, change: Array) -> bool:
        """Take a step and the gradient's change along it; say whether it was of use."""
        space = self._space
        length, size = space.norm(step), space.norm(change)
        if not (length and size):
            return False
        step, change = step / length, change / size
        cosine = space.inner(step, change)
        if not cosine > 0:  # unlike units make it tiny, so there is no threshold
            return False
        slot, self._added = self._added % self._capacity, self._added + 1
        self.count = count = self.count + (self.count < self._capacity)
        self._steps[slot], self._changes[slot] = step, change
        inverse = self._inverse[:count, :count]
        inverse[slot] = inverse[:, slot] = 0
        inverse[:, slot] = inverse.dot(self._dots(self._steps[:count], change)) / -cosine
        inverse[slot, slot] = 1 / cosine
        self._cosines[slot], self._ratios[slot] = cosine, length / size
        self.scale = float(cosine * (length / size))
        return True

    def set_scale(self, scale: float) -> None:
        self.scale = scale

    def fit_scale(self, preconditioner: LinearMap, along: LinearMap | None = None) -> None:
        """Set `scale` so that its product with the preconditioner suits the last pair.

        `along` projects on a face, if the pair's part on that face is what matters.
        """
        if not self.count:
            return
        slot, inner = (self._added - 1) % self._capacity, self._space.inner
        change = self._changes[slot]
        image, cosine = preconditioner(change), self._cosines[slot]
        if along and (on_face := inner(along(self._steps[slot]), change)) > 0:
            image, cosine = along(image), on_face
        if (weight := inner(change, image)) > 0:
            self.scale = float(cosine * self._ratios[slot] / weight)

    def pairs(self, most: int = MAX_PAIRS) -> tuple[Array, Array]:
        """Return the latest steps and changes as rows, the oldest first.

        They are pairs of the function scale·cost, normalized to ⟨step, change⟩ = 1.
        """
        slots = np.arange(self._added - min(most, self.count), self._added) % self._capacity
        ratios, cosines = self._ratios[slots, None] / self.scale, self._cosines[slots, None]
        steps, changes = self._steps[slots], self._changes[slots]
        steps *= np.sqrt(ratios / cosines)
        changes /= np.sqrt(ratios * cosines)
        return steps, changes

    def transport(self, move: LinearMap) -> None:
        for index in range(self.count):
            for rows in self._steps, self._changes:
                rows[index] = move(rows[index])

    def direction(
        self, gradient: Array, preconditioner: LinearMap, first: float = 1
    ) -> Array:
        """Return −H·gradient. With no pairs, `first` is its scale."""
        if not self.count:
            return preconditioner(gradient) * -first
        self.fit_scale(preconditioner)
        return -self.solve(gradient, preconditioner)

    def solve(self, gradient: Array, preconditioner: LinearMap | None = None) -> Array:
        """Multiply by the inverse of the Hessian."""
        count, dots = self.count, self._dots
        steps, changes = self._steps[:count], self._changes[:count]
        inverse = self._inverse[:count, :count]
        amounts = inverse.dot(dots(steps, gradient))
        rest = gradient - amounts.dot(changes)
        rest = (preconditioner(rest) if preconditioner else rest) * self.scale
        wanted = self._cosines[:count] * self._ratios[:count] * amounts
        return rest + (wanted - dots(changes, rest)).dot(inverse).dot(steps)

    def save(self) -> Saved:
        """Return the state, with views of the arrays: the run that owned it has ended."""
        count, space = self.count, self._space
        return {
            "pairs": [self._steps[:count], self._changes[:count]],
            "products": [self._inverse[:count, :count], self._cosines, self._ratios],
            "added": self._added,
            "scale": self.scale,
            "point": space.iterate.point if space.needs_transport else None,
        }

    def restore(self, saved: Saved) -> None:
        """Copy a saved state, if its vectors fit this space."""
        (steps, changes), (inverse, cosines, ratios) = saved["pairs"], saved["products"]
        if steps.shape[1] != self._space.size or len(cosines) != self._capacity:
            return
        self.count = count = len(steps)
        self._steps[:count], self._changes[:count] = steps, changes
        self._inverse[:count, :count] = inverse
        self._cosines[:], self._ratios[:] = cosines, ratios
        self._added, self.scale = saved["added"], saved["scale"]
        if saved["point"] is not None and (
            move := self._space.transport_from(saved["point"])
        ):
            self.transport(move)
