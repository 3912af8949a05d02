"""Gradient steps on a set that binds, and whose projection is expensive."""

from collections import deque
from typing import NamedTuple

import numpy as np

from .._constraints.protocols import Chart, GradientStep
from .._hermitian import Array
from .._local_models.space import TangentSpace
from .._solver.iterate import Iterate, Step
from .._solver.protocols import Saved
from .balance import Balance
from .base import RESOLVED_CURVATURE, Corrector, biggs_factor, search

# Gradient steps may raise the cost up to the highest of this many, which speeds them up.
NONMONOTONE_WINDOW = 8
# Where the cost shows no curvature, the next step is longer by this factor.
GROWTH = 3.0
# A cost counts as quadratic once its values and its slopes agree this well on a curvature.
_AGREEMENT = 1e-3


def first_length(space: TangentSpace, gradient: Array) -> float:
    """Return the first γ: the preconditioner's, or one that crosses the set.

    A gradient step predicts the decrease γ‖g‖². It crosses the set if that is the gap.
    """
    iterate, norm = space.iterate, space.norm(gradient) or 1.0
    if precondition := iterate.evaluation.preconditioner:
        image = precondition(iterate.gradient)
        decrease = iterate.geometry.inner(iterate.point, iterate.gradient, image)
        if decrease > 0:
            return decrease / norm / norm
    usable = space.chart.usable_norm(iterate.point, space.unpack(gradient)) or norm
    return max(space.first_scale(gradient), iterate.rough_gap / usable / usable)


class _Last(NamedTuple):
    """A projected gradient step, and as much of it as was taken."""

    move: GradientStep
    step: Step


class SpectralGradient(Corrector):
    """Birgin, Martínez and Raydan's spectral projected gradient method.

    The next point is P(x − γg), for the projection P and the gradient g. γ is Barzilai and
    Borwein's step length, the inverse of the curvature along the last step. That gets
    Biggs's correction. On a curved manifold the slopes that go into it may be rough, but
    one poor γ does less harm than a poor pair of L-BFGS, which is kept.
    """

    def __init__(self, chart: Chart, iterate: Iterate):
        self._space, self._length = TangentSpace(chart, iterate), 0.0
        self._balance = Balance(chart)
        self._costs: deque[float] = deque(maxlen=NONMONOTONE_WINDOW)
        self._last: _Last | None = None
        self._is_quadratic = False

    def step(self, iterate: Iterate) -> Step | None:
        space, last, self._last = self._space, self._last, None
        is_same_cost = iterate.objective is space.iterate.objective
        if last and last.step.point is iterate.point and is_same_cost:
            self._length = self._fitted_length(last, iterate)
        else:
            self._costs.clear()
        self._costs.append(iterate.cost)
        space.enter(iterate)
        if self._balance.changes_units(space) or not self._length:
            self._length = first_length(space, space.coordinates(iterate.gradient))
        length, self._length = self._length, 0.0
        try:
            move = space.chart.gradient_step(iterate.point, iterate.gradient, length)
        except np.linalg.LinAlgError:
            return None
        allowance = max(self._costs) - iterate.cost
        if not (move and (step := search(iterate, move.curve, move.slope, allowance))):
            return None
        self._length, self._last = move.length, _Last(move, step)
        return step

    def _fitted_length(self, last: _Last, end: Iterate) -> float:
        """Return the inverse of the cost's curvature at the end of the last step."""
        start, move, fraction = self._space.iterate, last.move, last.step.fraction
        slope, distance = fraction * move.slope, fraction * move.distance
        # The parabola through both costs gives the rise in slope with no pass over the
        # arrays. Once it has agreed with the gradients, it serves until rounding blurs it.
        rise = on_parabola = 2 * (end.cost - start.cost + slope)
        if not (self._is_quadratic and rise > RESOLVED_CURVATURE * start.rounding):
            rise = fraction * move.rise(end.point, end.gradient)
            self._is_quadratic = abs(rise - on_parabola) < _AGREEMENT * rise
            rise *= biggs_factor(start, end, rise, rise - slope)
        return distance / rise * distance if rise > 0 else GROWTH * move.length

    def save(self, final: Iterate | None) -> Saved:
        if final and (last := self._last) and last.step.point is final.point:
            self._length = self._fitted_length(last, final)
        return {"length": self._length} | self._balance.save()

    def restore(self, saved: Saved) -> None:
        self._length = saved["length"]
        self._balance.restore(saved)
