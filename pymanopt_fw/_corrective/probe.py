"""Measure the Hessian of a cost on a polytope, by products or differences of gradients.

A difference moves entries by at most 1e-4 of the largest, in the set's units, or by 2e-2 in
single precision. That may leave the polytope's rows, but never the bounds on the entries.
"""

import numpy as np

from .._constraints.protocols import QuadraticPrograms
from .._errors import Abort, UndefinedError
from .._hermitian import Array
from .._once import once
from .._solver.iterate import Iterate

# An entry of a gradient is taken to be off by this many roundings.
GRADIENT_ROUNDINGS = 100
# If entries move by a small share, higher derivatives change a curvature by about as much.
# Two products agree on it if they differ by less than this many times that.
_AGREEMENT = 10


def _resolved(ratios: Array, errors: Array) -> Array:
    return np.abs(ratios) * (np.abs(ratios) > errors)


class Probe:
    """Hessian products at one iterate. Any error in them is raised as `UndefinedError`.

    Attributes:
        products: How many it has taken.
    """

    def __init__(self, iterate: Iterate, programs: QuadraticPrograms):
        # On a quadratic, a difference over this share keeps three quarters of the digits.
        self._iterate, self._share = iterate, iterate.objective.epsilon**0.25
        self._point = point = np.ravel(np.asarray(iterate.point))
        self._gradient = np.ravel(np.asarray(iterate.gradient))
        self._below, self._above = point - programs.bounds[0], programs.bounds[1] - point
        self._reach, self.products = programs.reach(point), 0
        self._noise = (
            GRADIENT_ROUNDINGS * iterate.objective.epsilon * np.abs(self._gradient)
        )

    def _inward(self, lengths: Array) -> Array:
        """Return a step by a share of these lengths, each towards its further bound."""
        lengths = self._share * np.minimum(lengths, np.maximum(self._below, self._above))
        end = self._point + np.where(self._above >= self._below, lengths, -lengths)
        return end - self._point  # as rounding leaves it

    def _local_lengths(self) -> Array:
        """Return each entry's distance from zero or a bound, where a pole may be."""
        sizes = np.abs(self._point)
        distances = np.array([sizes, self._below, self._above, self._reach])
        nearest = distances.min(axis=0, where=distances > 0, initial=np.inf)
        # Rounding would hide a shorter step.
        return np.maximum(nearest, self._share**2 * sizes)

    def _change(self, step: Array) -> Array:
        """Return the change of the gradient over a step."""
        iterate, objective = self._iterate, self._iterate.objective
        self.products += 1
        shape = np.shape(np.asarray(iterate.point))
        try:
            if hessian := iterate.evaluation.hessian:
                return np.ravel(np.asarray(hessian(step.reshape(shape))))
            end = (self._point + step).reshape(shape)
            there = objective.on(objective.terms, end, with_cost=False)
        except Exception as error:  # the user need not have expected a point off the rows
            if isinstance(error, Abort) and error.status != "unbounded":
                raise
            raise UndefinedError(repr(error)) from None
        objective.budget.probed_terms += int(objective.num_terms)
        return np.ravel(np.asarray(there.gradient)) - self._gradient

    def _ratios(self, lengths: Array) -> tuple[Array, Array]:
        """Return each entry's change of slope over its step, and the rounding of that."""
        step = self._inward(lengths)
        inverse = np.divide(1, step, out=np.zeros(len(step)), where=step != 0)
        return self._change(step) * inverse, self._noise * np.abs(inverse)

    def diagonal(self, is_wanted: Array) -> Array:
        """Return a separable cost's absolute curvatures; zero where rounding hides one."""
        return _resolved(*self._ratios(self._local_lengths() * is_wanted))

    def structure(self) -> tuple[Array, Array]:
        """Return what `diagonal` does, and which entries are coupled to others.

        A coupled entry has different ratios in two random products.
        """
        lengths, rng = self._local_lengths(), np.random.default_rng(0)
        (first, errors), (second, more) = (
            self._ratios(lengths * rng.uniform(0.25, 1, len(lengths))) for _ in range(2)
        )
        allowed = errors + more + _AGREEMENT * self._share * np.abs(first)
        is_coupled = np.abs(first - second) > allowed
        if not is_coupled.all():
            # A longer step has more digits, and is right wherever the two agree.
            wide, less = self._ratios(self._reach)
            agrees = np.abs(wide - first) <= errors
            first, errors = np.where(agrees, wide, first), np.where(agrees, less, errors)
        return _resolved(first, errors), is_coupled

    def column(self, index: int) -> Array:
        """Return a column of the Hessian, with zeros for rounding and for fixed entries."""
        step = np.zeros(len(self._point))
        step[index] = self._column_steps[index]
        change = self._change(step)
        return change * (np.abs(change) > self._column_noise) / step[index]

    @once
    def _column_steps(self) -> Array:
        return self._inward(self._reach)

    @once
    def _column_noise(self) -> Array:
        return np.where(self._column_steps, self._noise, np.inf)
