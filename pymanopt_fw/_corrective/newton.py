"""Newton steps for a problem that offers a model of itself, as the built-in means do."""

import numpy as np

from .._geometry import Point, Segment
from .._geometry.types import largest_entry
from .._problems.interface import Evaluation, Model, Terms
from .._solver.iterate import Iterate, Step
from .._solver.objective import Budget, Objective
from .._solver.protocols import Saved
from .base import GOOD_PROGRESS, Corrector, minimize, search


class _Quadratic(Terms):
    """⟨g, v⟩ + ⟨v, Hv⟩/2, for the v that leads from an iterate to the point."""

    def __init__(self, iterate: Iterate, model: Model):
        self._iterate, self._model = iterate, model

    def evaluate(self, point: Point, with_cost: bool = True) -> Evaluation:
        iterate = self._iterate
        geometry, origin, gradient = iterate.geometry, iterate.point, iterate.gradient
        vector = geometry.log(origin, point)
        model_gradient = gradient + self._model.apply(vector)
        cost = iterate.cost + geometry.inner(origin, gradient + model_gradient, vector) / 2
        return Evaluation(point, cost, geometry.transporter(origin, point)(model_gradient))

    def release(self) -> None:
        del self._model


def _seems_obstructed(iterate: Iterate) -> bool:
    """Guess from a gradient step whether the set is in the way of Newton's."""
    precondition = iterate.evaluation.preconditioner
    return precondition is not None and not iterate.region.unobstructed(
        iterate.point, -precondition(iterate.gradient)
    )


class ModelNewton(Corrector):
    """Newton's method; where the set is in the way, Levitin and Polyak's projected one.

    `inner` then minimizes the model over the set, which takes no pass over the data. With
    `is_loose`, the set contains the unconstrained minimizer. A step is then only projected
    back into it, which takes half the time.
    """

    def __init__(self, inner: Corrector, is_loose: bool):
        self._inner, self._is_loose, self._is_obstructed = inner, is_loose, False
        self._has_started = is_loose
        self._direct_limit = 0.0  # the longest direct step that lets another follow

    def save(self, final: Iterate | None) -> Saved:
        return {"inner": self._inner.save(None), "is_obstructed": self._is_obstructed}

    def restore(self, saved: Saved) -> None:
        self._inner.restore(saved["inner"])
        self._is_obstructed = saved["is_obstructed"]

    def _direct_step(self, iterate: Iterate) -> Step | None:
        """Return a projected quasi-Newton step on the true cost, or None to use the model.

        While each such step is under a tenth of the last, a model would save no passes.
        """
        if not self._has_started and _seems_obstructed(iterate):
            self._is_obstructed, self._direct_limit = True, np.inf
        self._has_started = True
        if not self._direct_limit:
            return None
        step = self._inner.step(iterate)
        length = step.fraction * largest_entry(step.curve.tangent) if step else np.inf
        self._direct_limit = GOOD_PROGRESS * length if length < self._direct_limit else 0.0
        return step

    def step(self, iterate: Iterate) -> Step | None:
        if not iterate.evaluation.model:
            return None
        if step := self._direct_step(iterate):
            return step
        try:  # the model's decompositions must be gone before the next pass
            curve = self._curve(iterate, iterate.evaluation.model())
        except np.linalg.LinAlgError:
            curve = None
        step = search(iterate, curve, iterate.rate(curve)) if curve else None
        if not step:  # try the other way next time
            self._is_obstructed = not self._is_obstructed
        return step

    def _curve(self, iterate: Iterate, model: Model) -> Segment | None:
        geometry, region, origin = iterate.geometry, iterate.region, iterate.point
        if not self._is_obstructed:
            vector = model.newton_step()
            if curve := region.unobstructed(origin, vector):
                return curve
            if self._is_loose:
                return region.curve_to(origin, region.nearby(geometry.exp(origin, vector)))
        start, self._is_obstructed = (
            Evaluation(origin, iterate.cost, iterate.gradient),
            True,
        )
        quadratic, budget = _Quadratic(iterate, model), Budget()
        objective = Objective(quadratic, region, budget, start)
        try:
            end = minimize(self._inner, Iterate(objective, start))
        finally:
            quadratic.release()  # `inner` keeps its last iterate, and so these terms
        iterate.objective.budget.count_oracle_calls(budget.oracle_calls)
        return None if end is origin else region.curve_to(origin, end)
