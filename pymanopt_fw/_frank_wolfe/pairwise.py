"""Steps that move weight between the vertices that make up the iterate."""

import numpy as np

from .._geometry import Curve, Point
from .._geometry.packing import Packing
from .._hermitian import EPSILON, Array
from .._solver.iterate import Iterate, Step
from .._solver.protocols import Saved
from .active_set import ActiveSet
from .method import FrankWolfeMethod

# With L known, up to this many transfers share one gradient. They end once the model's
# pairwise gap is down to this share. With 0.1, a solution on a large face had one digit
# fewer after 15 passes.
_MAX_TRANSFERS, _GAP_LEFT = 100, 0.03


class PairwiseMethod(FrankWolfeMethod):
    """Lacoste-Julien and Jaggi's pairwise step, which converges linearly on polytopes.

    The iterate is a mixture of *atoms*: the start, and points from the oracle. A transfer
    moves weight from the atom with the highest ⟨g, atom⟩ to that with the lowest. Unlike
    theirs, a step makes several transfers, as Lan and Zhou's gradient sliding does. If the
    gradient is an estimate, it asks the oracle again whenever no transfer is left to make.
    """

    uses_slope = False
    _point: Point | None = None  # the mixture of the active set, if that is up to date
    _saved: Saved | None = None

    def _transfers(self, iterate: Iterate, smoothness: float | None) -> Array:
        """Return the change in weights, from the worst atoms to the best.

        Without L it is all of the worst atom's weight. With it, each transfer minimizes the
        model ⟨g, d⟩ + L‖d‖²/2.
        """
        active, gradient = self._active, self._packing.pack(iterate.gradient)
        change, enough, may_ask = 0 * active.weights, 0.0, False
        for _ in range(_MAX_TRANSFERS if smoothness else 1):
            left, scores = active.weights + change, active.atoms @ gradient
            best, worst = scores.argmin(), np.where(left > 0, scores, -np.inf).argmax()
            if (excess := scores[worst] - scores[best]) <= enough:
                if not (may_ask and gradient.any()):
                    break
                iterate.objective.budget.count_oracle_calls(1)
                tangent = self._packing.unpack(gradient)
                active.add(iterate.region.linear_oracle(iterate.point, tangent))
                change, may_ask = np.append(change, 0.0), False
                continue
            enough, amount = enough or _GAP_LEFT * excess, left[worst]
            if smoothness:
                direction = active.atoms[best] - active.atoms[worst]
                amount = min(amount, excess / smoothness / direction.dot(direction))
                gradient = gradient + amount * smoothness * direction
            change[best] += amount
            is_emptied = amount == left[worst]
            change[worst] = -active.weights[worst] if is_emptied else change[worst] - amount
            may_ask = not iterate.exact
        return change

    def step(self, iterate: Iterate, iteration: int) -> Step | None:
        if iterate.point is not self._point:  # the start, or a return to a better point
            self._packing = Packing(iterate.gradient)
            # A point of an n-dimensional polytope is a mixture of n + 1 vertices.
            self._active = ActiveSet(iterate, 2 * (self._packing.size + 1))
            if self._saved:
                self._active.restore(self._saved, iterate, must_mix_to_it=True)
            self._saved = None
        active, self._point = self._active, None
        active.add(iterate.oracle_point())
        change = self._transfers(iterate, self.step_size.smoothness(iterate, iteration))
        weights = active.weights

        def mixture(fraction: float) -> Array:
            moved = weights + fraction * change
            moved[(change < 0) & (moved <= 4 * EPSILON * weights)] = 0
            return moved / moved.sum()

        tangent = self._packing.unpack(change @ active.atoms)
        curve = Curve(tangent, lambda fraction: active.mixed(mixture(fraction)))
        if not (step := self.step_size.step(iterate, curve, iteration)):
            return None
        active.reweigh(mixture(step.fraction))
        self._point = step.point
        # The loop may yet shorten the step, but `reweigh` has dropped atoms of the curve.
        line, taken = iterate.geometry.geodesic(iterate.point, step.point), step.fraction
        return step._replace(curve=Curve(tangent, lambda t: line.at(t / (taken or 1.0))))

    def save_model(self, final: Iterate) -> Saved:
        if self._point is None:
            return {"atoms": self._saved}
        return {"atoms": self._active.save()}

    def restore_model(self, saved: Saved) -> None:
        self._saved = saved.get("atoms")
