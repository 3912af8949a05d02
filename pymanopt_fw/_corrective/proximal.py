"""Quasi-Newton steps on a box, a simplex or a 1-norm ball, and on products with those."""

from typing import NamedTuple

import numpy as np

from .._constraints import queries
from .._constraints.interface import Region
from .._constraints.protocols import Chart
from .._constraints.proximal import ProximalMap
from .._hermitian import Array
from .._local_models.face import Arc
from .._local_models.space import TangentSpace
from .._problems.interface import Evaluation
from .._solver.iterate import Iterate, Step
from .._solver.line_search import Move, wolfe_search
from .._solver.protocols import Saved
from .base import Corrector, biggs_factor
from .proximal_model import ProximalModel
from .scaling import Scaling


class _Trial(NamedTuple):
    """The end of a step, with the proximal map there."""

    evaluation: Evaluation
    step: Array
    proximal: ProximalMap


class ProximalQuasiNewton(Corrector):
    """Lee, Sun and Saunders's method: minimize the L-BFGS model over the set, then search.

    The search is for Wolfe's conditions, which give each pair its curvature. As with no
    set, the pairs get Biggs's correction, and the scale of each variable is learned. In a
    product, a set that has no proximal map obstructs the steps that would leave it.
    """

    def __init__(self, iterate: Iterate, region: Region):
        self._region = region
        chart = (queries.charts(region) or [Chart(region)])[0]
        self._space = TangentSpace(chart, iterate)
        self._has_reach = bool(chart.units) or iterate.geometry.reach < np.inf
        self._proximal = queries.proximal_map(region, iterate.point, iterate.gradient)
        self._model = ProximalModel(self._space.size)
        self._scaling = Scaling(self._model.diagonal)
        self._trial: _Trial | None = None
        self._minimizer: object = None  # the end of the last step, if that was the model's
        self._share = 1.0  # of the latest step, that is within reach
        self._is_obstructed = False

    @property
    def is_obstructed(self) -> bool:
        return self._is_obstructed

    def step(self, iterate: Iterate) -> Step | None:
        model, scaling = self._model, self._scaling
        if iterate is not self._space.iterate:
            self._move_to(iterate)
        scaling.review(model, model.free)
        if scaling.diagonal is not model.diagonal:
            model.set_diagonal(scaling.diagonal)
        if not 0 < model.scale < np.inf:  # at the start, or after an overflow
            model.set_scale(self._space.first_scale(self._proximal.gradient))
        is_at_last, self._minimizer = iterate.point is self._minimizer, None
        end = model.minimize(self._proximal, iterate.point_rounding, is_at_last)
        arc = self._arc(end.point)
        self._is_obstructed = arc is None
        step = arc and self._search(arc)
        if arc and not step:
            model.clear()
        return step

    def save(self, final: Iterate | None) -> Saved:
        if final and final is not self._space.iterate:
            self._move_to(final)
        return {
            "model": self._model.save(),
            "scaling": self._scaling.save(),
            "point": self._space.iterate.point if self._space.needs_transport else None,
        }

    def restore(self, saved: Saved) -> None:
        self._model.restore(saved["model"])
        self._scaling.restore(saved["scaling"])
        if saved["point"] is not None and (
            transport := self._space.transport_from(saved["point"])
        ):
            self._model.transport(transport)

    def _move_to(self, iterate: Iterate) -> None:
        """Move to an iterate, and add the pair of the step, whoever has taken it."""
        space, trial = self._space, self._trial
        left, gradient = space.iterate, self._proximal.whole_gradient
        if transport := space.enter(iterate):
            self._model.transport(transport)
            gradient = transport(gradient)
        if trial and trial.evaluation is iterate.evaluation:
            self._proximal = trial.proximal
            step = transport(trial.step) if transport else trial.step
        else:
            point = iterate.point
            self._proximal = queries.proximal_map(self._region, point, iterate.gradient)
            step = -space.coordinates(iterate.geometry.displacement(point, left.point))
        if iterate.objective is left.objective:
            change = self._proximal.whole_gradient - gradient
            arriving = step.dot(self._proximal.gradient)
            if iterate.geometry.is_straight:  # as in `lbfgs.update_memory`
                change *= biggs_factor(left, iterate, step.dot(change), arriving)
            self._model.add(step, change)

    def _arc(self, end: Array) -> Arc | None:
        """Return the curve to a value of the map, as far as a curved factor should move."""
        space, origin = self._space, self._proximal.origin
        point, geometry = space.iterate.point, space.iterate.geometry
        try:
            if self._has_reach:
                share = space.chart.reachable(point, space.unpack(end - origin))
                self._share = share
                end = end if share == 1 else origin + share * (end - origin)
            if curve := self._proximal.curve_to(end):
                return Arc(curve, space.pack(geometry.coordinates(point, curve.tangent)))
        except np.linalg.LinAlgError:
            pass
        return None

    def _search(self, first: Arc) -> Step | None:
        """Search along the step. Beyond its end, the path is projected on the set."""
        space, proximal = self._space, self._proximal
        iterate, is_whole = space.iterate, self._share == 1

        def path(length: float) -> Move | None:
            curve, step = first
            if length < 1:
                step = step * length
            elif length > 1:
                target = proximal.origin + step * length
                units = np.sqrt(self._model.diagonal)
                if not (arc := self._arc(proximal(target, units).point)):
                    return None
                curve, step = arc
            # Near a solution on the boundary, a slightly positive slope is rounding.
            # An infinite one shows that the step has overflowed.
            slope = proximal.gradient.dot(step)
            if not -np.inf < slope < iterate.point_rounding:
                return None

            def slopes(end: Evaluation) -> tuple[float, float]:
                there = queries.proximal_map(self._region, end.point, end.gradient)
                self._trial, gradient = _Trial(end, step, there), there.gradient
                if space.needs_transport and (back := space.transport_from(end.point)):
                    gradient = back(gradient)
                return slope, gradient.dot(step)

            return Move(curve, min(length, 1.0), min(slope, 0.0), slopes)

        # With an allowance, a run creeps along a kink and does not stall there.
        allowance = iterate.point_rounding * proximal.has_noisy_slopes
        found = wolfe_search(iterate, path, not self._trial, allowance)
        if found and found.length == 1 and is_whole:
            self._minimizer = found.step.point
        return found and found.step
