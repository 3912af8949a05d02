"""Newton steps from the decompositions of a pass."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._hermitian import Array, adjoint, compose, frobenius, hermitian_part, real_dot
from .._problems.interface import FLOOR_SLACK
from .expansion import Expansion
from .krylov import Figure, conjugate_residuals

TOLERANCE = 1e-8
# Far more than any stack has needed; they only bound the work on a hopeless one.
_MAX_PRODUCTS, _MAX_STEPS = 40, 30
# Steps that may raise the cost before a line search takes over.
_MAX_MISSES = 3
# The share of the residual that rounding in the Hessian products may leave unsolved.
PRODUCT_ROUNDING = 1e-6
# The share of the residual that the linear solver may leave: at most the first, and at
# least the second, since Newton's own error is about the third times the residual.
_LOOSEST, _TIGHTEST, _NEWTON_ERROR = 0.02, 1e-6, 2e-3
# A Hessian from a sample is not worth solving further than this.
_SAMPLED_FORCING = 1e-3
# Of the tolerance, the solver leaves this share; the rest is for the remainder.
_UNSOLVED_SHARE = 0.3
# However near the tolerance, a step removes all but this share of the residual.
_ANY_PROGRESS = 0.05


def allowed_residual(residual: Figure, tolerance: float) -> Figure:
    """Return what the linear solver may leave: no finer than the model deserves."""
    least, most = (min, max) if isinstance(residual, float) else (np.minimum, np.maximum)
    deserved = most(least(_LOOSEST, _NEWTON_ERROR * residual), _TIGHTEST) * residual
    return least(most(deserved, _UNSOLVED_SHARE * tolerance), _ANY_PROGRESS * residual)


class NewtonModel:
    """A `Model` for the corrective optimizer, and a last step that needs no pass."""

    def __init__(self, expansion: Expansion, tolerance: float = TOLERANCE):
        self._expansion, self._tolerance = expansion, tolerance
        self._solution: tuple[Array, float] | None = None
        self.products = 0

    def apply(self, vector: Array) -> Array:
        self.products += 1
        frame = self._expansion.frame
        return frame.color(self._expansion.hessian(frame.whiten(vector), rough=True))

    def newton_step(self) -> Array:
        vectors, roots, _ = np.linalg.svd(self._expansion.moved_factor(self._solved()[0]))
        return self._expansion.frame.color(compose(2 * np.log(roots), vectors))

    def next_point(self) -> Array:
        factor = self._expansion.frame.factor @ self._expansion.moved_factor(
            self._solved()[0]
        )
        return hermitian_part(factor @ adjoint(factor))

    def next_residual_bound(self) -> float:
        """Return a bound on the residual at `next_point`, allowing for rounding."""
        expansion = self._expansion
        if not expansion.is_complete:
            return np.inf
        step, unsolved = self._solved()
        rounding = PRODUCT_ROUNDING * expansion.residual + expansion.residual_floor
        remainder = expansion.remainder(step) + rounding
        if expansion.has_rough_products and unsolved + remainder <= self._tolerance:
            error = expansion.slope * expansion.residual_scale
            unsolved = frobenius(error + expansion.newton_product(step, rough=False))
        return unsolved + remainder

    def _solved(self) -> tuple[Array, float]:
        self._solution = self._solution or self._solve()
        return self._solution

    def _newton_product(self, step: Array) -> Array:
        self.products += 1
        return self._expansion.newton_product(step, rough=True)

    def _solve(self) -> tuple[Array, float]:
        """Return the step, and the residual left unsolved."""
        expansion, unsolved = self._expansion, self._expansion.residual
        goal = allowed_residual(unsolved, self._tolerance)
        if not expansion.is_complete:
            goal = max(goal, _SAMPLED_FORCING * unsolved)
        step, unsolved = conjugate_residuals(
            self._newton_product,
            -expansion.slope * expansion.residual_scale,
            goal,
            real_dot,
            _MAX_PRODUCTS,
        )
        return expansion.amended(hermitian_part(step)), unsolved


class Outcome(NamedTuple):
    point: Array
    is_solved: bool
    steps: int
    residual: float = np.inf  # at most, if it is solved


def newton_iteration(
    expand: Callable[[Array], Expansion], point: Array, tolerance: float, max_steps: int
) -> Outcome:
    """Take full Newton steps while they make progress.

    These are the corrective optimizer's steps inside the set, without its safeguards,
    which take a third of the time of a small mean.
    """
    best, least_cost, least_residual, misses = point, np.inf, np.inf, 0
    for steps in range(min(max_steps, _MAX_STEPS) + 1):
        try:
            expansion = expand(point)
        except np.linalg.LinAlgError:  # the step left the definite matrices
            break
        cost, residual = expansion.cost, expansion.residual
        contracted = residual < least_residual / 2
        at_floor = residual <= FLOOR_SLACK * expansion.residual_floor and not contracted
        if expansion.is_solved(tolerance / 2) or at_floor:
            return Outcome(point, True, steps, residual)
        # Tiny variances go on shrinking long after the cost can show it.
        if cost <= least_cost + expansion.cost_rounding:
            best, least_cost = point, min(cost, least_cost)
        else:
            misses += 1
        least_residual = min(residual, least_residual)
        if misses > _MAX_MISSES or not expansion.has_hessian or steps == max_steps:
            break
        model = NewtonModel(expansion, tolerance)
        try:
            with np.errstate(all="ignore"):
                point = model.next_point()
        except np.linalg.LinAlgError:
            break
        if model.next_residual_bound() <= tolerance:
            return Outcome(point, True, steps + 1, tolerance)
        if not np.isfinite(point).all():
            break
        del expansion, model  # free the cache before the next pass
    return Outcome(best, False, steps)
