"""The Hessian of a cost on a polytope, measured if affordable, and kept current."""

import time

import numpy as np
from scipy.linalg import lapack

from .._constraints.polyhedra.hessian import Hessian
from .._constraints.protocols import QuadraticPrograms
from .._errors import UndefinedError
from .._hermitian import Array
from .._solver.iterate import Iterate
from .._solver.protocols import Saved
from .probe import GRADIENT_ROUNDINGS, Probe

# A dense block of this size takes about as long as this many iterations of L-BFGS, and is
# formed at once. The time grows with the square of the size. A larger block waits until the
# run has taken as long as the excess.
_FREE_SIZE, _FREE_ITERATIONS = 256, 8
# A block is sparse if at most this share of its first column is not zero. It is cheap to
# form and to solve with, so it need not wait.
_SPARSE_SHARE = 0.1
# A block is stored in full, and its factorization must take well under a second.
_MAX_SIZE = 2000
# If its products would take longer than this many seconds, the cost is what takes the time.
# The block then waits until the run has made as many evaluations.
_MAX_SECONDS = 1.0
# So does it if this many columns show a negative eigenvalue of this share of the largest.
# A convex model of such a cost saves few steps.
_TRIAL_COLUMNS, _NEGATIVE_SHARE = 8, 0.01
# The Hessian fits a step if it predicts the gradient's change to this share. It is poor,
# and worth forming again, if it misses by the second.
_FIT, _POOR = 1e-6, 0.5
# Differences leave errors, so a block counts as semidefinite if it is definite once this
# share of each column's largest entry is added to the diagonal.
_SHIFT = 1e-9
# Powell's damping keeps this share of the model's curvature along a step.
_DAMPING = 0.2


class Curvature:
    """Follows a run's iterates.

    Attributes:
        hessian: A semidefinite model at the latest iterate; None while it is too dear.
        has_been_poor: Whether its block has ever mispredicted a step badly.
    """

    def __init__(self, programs: QuadraticPrograms):
        self._programs = programs
        self.hessian: Hessian | None = None
        self.has_been_poor = False
        self._last: Iterate | None = None
        self._max_size = _MAX_SIZE if programs.takes_any_hessian else 0
        self._formed_at = 0  # the run's iterations at that time
        # What the latest measurement found: the coupled entries, the time of a product, and
        # whether the cost is clearly not convex.
        self._block_size, self._seconds, self._is_indefinite = 0, 0.0, False

    def save(self) -> Saved:
        if not (hessian := self.hessian):
            return {}
        return {"hessian": [hessian.diagonal, hessian.coupled, hessian.block]}

    def restore(self, saved: Saved) -> None:
        if saved and len(saved["hessian"][0]) == len(self._programs.scaling):
            self.hessian = Hessian(*saved["hessian"])

    def move_to(self, iterate: Iterate) -> None:
        """Measure or update the Hessian. Raise `UndefinedError` if a product fails."""
        left, self._last = self._last, iterate
        if not self.hessian:
            size = self._block_size
            if not size or (self._can_afford(iterate) and self._has_waited(iterate, size)):
                self._form(iterate)
        elif left and left is not iterate and left.objective is iterate.objective:
            self._update(self.hessian, left, iterate)

    def _has_waited(self, iterate: Iterate, size: int) -> bool:
        """Return whether the run has been long enough for a dense block of this size."""
        return _price(size) <= _FREE_ITERATIONS + self._age(iterate)

    def _is_due(self, iterate: Iterate, size: int) -> bool:
        """Return whether a block has served long enough to repay forming it again."""
        return not size or max(_price(size), _FREE_ITERATIONS) <= self._age(iterate)

    def _age(self, iterate: Iterate) -> int:
        return iterate.objective.budget.iterations - self._formed_at

    def _can_afford(self, iterate: Iterate) -> bool:
        """Return whether the block fits the limits on size, evaluations and time."""
        budget, size = iterate.objective.budget, self._block_size
        terms = size * iterate.objective.num_terms
        left = budget.max_gradient_evaluations - budget.gradient_evaluations
        is_promising = size * self._seconds <= _MAX_SECONDS and not self._is_indefinite
        is_earned = terms <= budget.gradient_evaluations - budget.probed_terms
        return size <= self._max_size and 2 * terms <= left and (is_promising or is_earned)

    def _form(self, iterate: Iterate) -> None:
        """Measure the Hessian afresh; drop it if its coupled entries are too many."""
        probe, begun = Probe(iterate, self._programs), time.perf_counter()
        diagonal, is_coupled = probe.structure()
        self._seconds = (time.perf_counter() - begun) / probe.products
        size = self._block_size = int(is_coupled.sum())
        self.hessian = None if size else Hessian(diagonal)
        if size and self._can_afford(iterate):
            first = np.flatnonzero(is_coupled)[:_TRIAL_COLUMNS].tolist()
            columns = {first[0]: probe.column(first[0])}
            is_sparse = np.count_nonzero(columns[first[0]]) <= _SPARSE_SHARE * size
            if not (is_sparse or self._has_waited(iterate, size)):
                return
            columns |= {index: probe.column(index) for index in first[1:]}
            self._is_indefinite = _is_indefinite(np.array([*columns.values()])[:, first])
            if self._can_afford(iterate):
                self.hessian = self._completed(
                    probe, iterate, diagonal, is_coupled, columns
                )
        if self.hessian:
            self._formed_at = iterate.objective.budget.iterations

    def _completed(
        self,
        probe: Probe,
        iterate: Iterate,
        diagonal: Array,
        is_coupled: Array,
        columns: dict[int, Array],
    ) -> Hessian | None:
        """Add the other columns. They show any coupled entry that chance has hidden."""
        while True:
            for index in np.flatnonzero(is_coupled).tolist():
                if index not in columns:
                    columns[index] = probe.column(index)
            matrix = np.array([columns[index] for index in sorted(columns)])
            is_coupled = is_coupled | matrix.any(axis=0)
            self._block_size = int(is_coupled.sum())
            if self._block_size > self._max_size:
                return None
            if self._block_size == len(columns):
                break
        block = matrix[:, coupled := np.flatnonzero(is_coupled)]
        units = self._programs.reach(np.ravel(np.asarray(iterate.point)))[coupled]
        return Hessian(diagonal, coupled, semidefinite((block + block.T) / 2, units))

    def _update(self, hessian: Hessian, left: Iterate, iterate: Iterate) -> None:
        """Mend what the step from `left` has shown to be wrong."""
        start, point, before, gradient = (
            np.ravel(np.asarray(each))
            for each in (left.point, iterate.point, left.gradient, iterate.gradient)
        )
        step, change = point - start, gradient - before
        misfit = np.abs(change - hessian @ step)
        terms = np.abs(before) + np.abs(gradient) + hessian.diagonal * np.abs(point)
        noise = GRADIENT_ROUNDINGS * iterate.objective.epsilon * terms
        is_wrong = (misfit > _FIT * np.abs(change) + noise) & np.less(
            *self._programs.bounds
        )
        coupled, diagonal, block = hessian.coupled, hessian.diagonal, hessian.block
        if is_wrong[coupled].any():
            miss = np.abs(step[coupled]) @ misfit[coupled]
            curvature = abs(step[coupled] @ change[coupled])
            self.has_been_poor |= (is_poor := bool(miss > _POOR * curvature))
            if is_poor and self._is_due(iterate, len(coupled)):
                return self._form(iterate)
            if miss > _FIT * curvature:
                block = _bfgs_update(block, step[coupled], change[coupled])
            is_wrong[coupled] = False
        # In a separable convex cost, each slope changes in the direction of its own entry.
        is_suspect = is_wrong & (step * change <= 0) & (np.abs(change) > noise)
        if is_suspect.any() and self._is_due(iterate, len(coupled)):
            return self._form(iterate)
        if is_wrong.any():
            local = Probe(iterate, self._programs).diagonal(is_wrong)
            secant = np.abs(np.divide(change, step, out=0 * step, where=step != 0))
            diagonal = np.where(is_wrong, np.where(local > 0, local, secant), diagonal)
        if block is not hessian.block or diagonal is not hessian.diagonal:
            self.hessian = Hessian(diagonal, coupled, block)
        return None


def _price(size: int) -> float:
    """Return the time to form a dense block, in iterations of L-BFGS."""
    return _FREE_ITERATIONS * (size / _FREE_SIZE) ** 2


def _is_indefinite(block: Array) -> bool:
    values = np.linalg.eigvalsh(np.nan_to_num(block))
    return bool(values[0] < -_NEGATIVE_SHARE * values[-1])


def semidefinite(block: Array, units: Array) -> Array:
    """Return the matrix, with its negative eigenvalues mirrored if it has any."""
    if not np.isfinite(largest := np.abs(block).max(axis=0)).all():
        raise UndefinedError("the Hessian overflows")
    shifted = block + np.diag(np.where(largest > 0, _SHIFT * largest, 1))
    if not lapack.dpotrf(shifted.T, overwrite_a=True, clean=False)[1]:
        return block
    shares = np.outer(units / units.max(), units / units.max())
    values, vectors = np.linalg.eigh(block * shares)
    return (vectors * np.abs(values)) @ vectors.T / shares


def _bfgs_update(block: Array, step: Array, change: Array) -> Array:
    """Return the update of BFGS, with Powell's damping, which keeps it semidefinite."""
    image = block.dot(step)
    modelled, measured = step.dot(image), step.dot(change)
    if measured < _DAMPING * modelled:
        share = (1 - _DAMPING) * modelled / (modelled - measured)
        change, measured = share * change + (1 - share) * image, _DAMPING * modelled
    if not (0 < measured < np.inf and modelled > 0):
        return block
    image, change = image / modelled**0.5, change / measured**0.5
    return block + np.outer(change, change) - np.outer(image, image)
