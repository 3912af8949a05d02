"""Steps that move weight between the vertices that make up the iterate."""

import numpy as np

from ..._geometry import Curve, Point
from ..._geometry.packing import Packing
from ..._hermitian import EPSILON, Array
from ..iterate import Iterate, Step
from .active_set import ActiveSet
from .frank_wolfe import Update

# With L known, up to this many transfers share one gradient and one oracle call. They end
# early once they gain less than this share of what the first one did.
_MAX_TRANSFERS, _WORTHWHILE = 12, 0.1


def _transfers(active: ActiveSet, scores: Array, smoothness: float | None) -> Array:
    """Return the change in weights, from the worst atoms to the best.

    Without L it is all of the worst atom's weight. With it, each transfer minimizes the
    model ⟨g, d⟩ + L‖d‖²/2.
    """
    atoms, weights, change, first_excess = active.atoms, active.weights, 0 * scores, 0.0
    for _ in range(_MAX_TRANSFERS if smoothness else 1):
        left = weights + change
        best, worst = scores.argmin(), np.where(left > 0, scores, -np.inf).argmax()
        if (excess := scores[worst] - scores[best]) <= _WORTHWHILE * first_excess:
            break
        first_excess, amount = first_excess or excess, left[worst]
        if smoothness:
            rates = atoms @ (atoms[best] - atoms[worst]) * smoothness
            if (curvature := rates[best] - rates[worst]) > 0:
                amount = min(amount, excess / curvature)
            scores = scores + amount * rates
        change[best] += amount
        change[worst] = -weights[worst] if amount == left[worst] else change[worst] - amount
    return change


class PairwiseUpdate(Update):
    """Lacoste-Julien and Jaggi's pairwise step, which converges linearly on polytopes.

    Unlike theirs, it makes several transfers for each gradient.
    """

    uses_slope = False
    _point: Point | None = None

    def step(self, iterate: Iterate, iteration: int) -> Step | None:
        if iterate.point is not self._point:  # the start, or a return to a better point
            self._packing = Packing(iterate.gradient)
            # A point of an n-dimensional polytope is a mixture of n + 1 vertices.
            self._active = ActiveSet(iterate, 2 * (self._packing.size + 1))
        active, self._point = self._active, None
        active.add(iterate.oracle_point())
        weights = active.weights
        scores = active.atoms @ self._packing.pack(iterate.gradient)
        change = _transfers(active, scores, self.step_size.smoothness(iterate, iteration))

        def mixture(fraction: float) -> Array:
            moved = weights + fraction * change
            moved[(change < 0) & (moved <= 4 * EPSILON * weights)] = 0
            return moved / moved.sum()

        tangent = self._packing.unpack(change @ active.atoms)
        curve = Curve(tangent, lambda fraction: active.mixed(mixture(fraction)))
        if step := self.step_size.step(iterate, curve, iteration):
            active.reweigh(mixture(step.fraction))
            self._point = step.point
        return step
