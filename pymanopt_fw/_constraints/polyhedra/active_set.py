"""A face of a polyhedron: which constraints hold as equations, and projection onto them."""

import numpy as np

from ..._hermitian import Array
from ..._once import once
from .gram import Solver
from .hessian import Hessian
from .kkt import KKTSolver, kkt_solver
from .system import LinearSystem


class ActiveSet:
    """Distances are Σ d²/weights. A face with a Hessian offers only `newton_step`.

    Attributes:
        rows: Which rows are active.
        sides: −1 for an entry at its lower bound, 1 at its upper, and 0 for a free one.
    """

    def __init__(
        self,
        system: LinearSystem,
        weights: Array,
        rows: Array,
        sides: Array,
        hessian: Hessian | None = None,
    ):
        self._system, self.weights, self.rows, self.sides = system, weights, rows, sides
        self.is_free, self.has_rows = sides == 0, bool(rows.any())
        self.free_weights, self._hessian = weights * self.is_free, hessian

    @once
    def _solve(self) -> Solver:
        return (
            self._system.gram(self.free_weights, self.rows)
            if self.has_rows
            else np.zeros_like
        )

    @once
    def _solve_kkt(self) -> KKTSolver:
        return kkt_solver(self._system.entries, self.free_weights, self.rows, self._hessian)

    def matches(
        self, weights: Array, rows: Array, sides: Array, hessian: Hessian | None
    ) -> bool:
        is_same = self.weights is weights and self._hessian is hessian
        return bool(is_same and (self.rows == rows).all() and (self.sides == sides).all())

    def correction(self, residuals: Array) -> tuple[Array, Array]:
        """Return the least move of free entries that changes the active rows by that much.

        With it come its multipliers.
        """
        multipliers = self._solve(residuals)
        return self._system.transposed @ multipliers * self.free_weights, multipliers

    def newton_step(self, wish: Array, excess: Array) -> tuple[Array, Array]:
        """Return the changes of step and multipliers that solve a program on the face.

        `wish` is the Lagrangian's scaled descent, and `excess` is each row's.
        """
        if self._hessian:
            return self._solve_kkt(wish / self.weights, -excess)
        wish = wish * self.is_free
        move, multipliers = self.correction(self._system.matrix @ wish + excess)
        return wish - move, multipliers

    def along(self, vector: Array) -> Array:
        """Project a vector on the face's directions."""
        vector = vector * self.is_free
        for _ in range(2 * self.has_rows):  # the second removes what the first left
            vector -= self.correction(self._system.matrix @ vector)[0]
        return vector

    def overlaps(self, vectors: Array) -> Array:
        """Return the products of some vectors' projections, all in units of √weights."""
        free = vectors[:, self.is_free]
        if not self.has_rows:
            return free @ free.T
        columns = np.multiply(vectors.T, np.sqrt(self.free_weights)[:, None], order="C")
        residuals = (self._system.matrix @ columns).T
        return free @ free.T - self._solve(residuals) @ residuals.T
