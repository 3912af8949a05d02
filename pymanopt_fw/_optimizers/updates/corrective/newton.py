"""Newton steps for a problem that offers a model of itself, as the built-in means do."""

import numpy as np

from ...._geometry import Point, Segment
from ...._problems.interface import Evaluation, Model, Terms
from ...iterate import Iterate, Step
from ...objective import Budget, Objective
from .base import Corrector, minimize, search


class _Quadratic(Terms):
    """⟨g, v⟩ + ⟨v, Hv⟩/2, for the v that leads from an iterate to the point."""

    def __init__(self, iterate: Iterate, model: Model):
        self._iterate, self._model = iterate, model

    def evaluate(self, point: Point, with_cost: bool = True) -> Evaluation:
        iterate = self._iterate
        geometry, origin, gradient = iterate.geometry, iterate.point, iterate.gradient
        vector = geometry.log(origin, point)
        pull = gradient + self._model.apply(vector)
        cost = iterate.cost + geometry.inner(origin, gradient + pull, vector) / 2
        return Evaluation(point, cost, geometry.transporter(origin, point)(pull))

    def release(self) -> None:
        del self._model


class ModelNewton(Corrector):
    """Newton's method; where the set is in the way, Levitin and Polyak's projected one.

    `inner` then minimizes the model over the set, which takes no pass over the data. With
    `is_loose`, the set holds the free minimizer, and a step is only pulled back into it,
    which takes half the time.
    """

    def __init__(self, inner: Corrector, is_loose: bool):
        self._inner, self._is_loose, self._is_blocked = inner, is_loose, False

    def step(self, iterate: Iterate) -> Step | None:
        if not iterate.evaluation.model:
            return None
        try:  # the model's decompositions must be gone before the next pass
            curve = self._curve(iterate, iterate.evaluation.model())
        except np.linalg.LinAlgError:
            curve = None
        step = search(iterate, curve, iterate.rate(curve)) if curve else None
        if not step:  # try the other way next time
            self._is_blocked = not self._is_blocked
        return step

    def _curve(self, iterate: Iterate, model: Model) -> Segment | None:
        geometry, region, origin = iterate.geometry, iterate.region, iterate.point
        if not self._is_blocked:
            vector = model.newton_step()
            if curve := region.unobstructed(origin, vector):
                return curve
            if self._is_loose:
                return region.curve_to(origin, region.nearby(geometry.exp(origin, vector)))
        start, self._is_blocked = Evaluation(origin, iterate.cost, iterate.gradient), True
        quadratic, budget = _Quadratic(iterate, model), Budget()
        objective = Objective(quadratic, region, budget, start)
        try:
            end = minimize(self._inner, Iterate(objective, start))
        finally:
            quadratic.release()  # `inner` keeps its last iterate, and so these terms
        iterate.objective.budget.count_oracle_calls(budget.oracle_calls)
        return None if end is origin else region.curve_to(origin, end)
