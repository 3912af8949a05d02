"""Quasi-Newton steps on a set that binds, and can project."""

import contextlib
from collections import deque
from typing import NamedTuple

import numpy as np

from .._constraints.protocols import Chart
from .._geometry import Point, Segment
from .._hermitian import Array
from .._local_models.memory import Memory
from .._local_models.space import TangentSpace
from .._solver.iterate import Iterate, Step
from .._solver.protocols import Saved
from .balance import Balance
from .base import Corrector, search
from .spectral import GROWTH, NONMONOTONE_WINDOW, first_length

# The length γ of a gradient step is kept until the curvature asks for this ratio more or
# less, since a change spoils the stored pairs.
_DRIFT = 3.0


class _Last(NamedTuple):
    """A step, with R and the cost's rate of descent at its start."""

    end: Point
    slope: float
    step: Array
    residual: Array


class ProjectedQuasiNewton(Corrector):
    """L-BFGS on the residual R = (x − P(x − γg))/γ, as in PANOC (Stella and others).

    P is the projection, g the gradient, and H the inverse Hessian from L-BFGS. The next
    point is P(x − H·R − γ(g − R)). Unlike PANOC's it is feasible, so the cost itself can
    test it. The term g − R is normal to the set, and keeps active constraints active.

    With no pairs, or if that point fails, it takes a step of `SpectralGradient`'s kind.
    """

    def __init__(self, chart: Chart, iterate: Iterate):
        self._space, self._length = TangentSpace(chart, iterate), 0.0
        self._balance, self._memory = Balance(chart), Memory(self._space)
        self._costs: deque[float] = deque(maxlen=NONMONOTONE_WINDOW)
        self._last: _Last | None = None

    def step(self, iterate: Iterate) -> Step | None:
        gradient, last = self._enter(iterate)
        space, memory = self._space, self._memory
        if last:
            self._fit_length(last, gradient)
        plain = self._gradient_step(gradient)
        residual = space.pack(plain.tangent) / -self._length if plain else gradient
        if plain and last:  # a pair across a change of face may be of no use
            memory.add(last.step, residual - last.residual)
        if plain and memory.count:
            push = (gradient - residual) * self._length
            vector = -memory.solve(residual) - push
            curve = self._curve(vector, self._reachable(vector))
            if step := self._search(curve, gradient, residual, iterate.cost):
                return step
            memory.clear()
        step = self._search(plain, gradient, residual, max(self._costs))
        self._length = self._length if step else 0.0
        return step

    def save(self, final: Iterate | None) -> Saved:
        last, unfinished = self._last, None
        if final and last and last.end is final.point and not self._space.needs_transport:
            # Its pair needs R at the next run's start, if the cost and set are the same.
            unfinished = last._asdict() | {"end": [final.cost, final.rough_gap]}
        saved = {"last": unfinished, "memory": self._memory.save(), "length": self._length}
        return saved | self._balance.save()

    def restore(self, saved: Saved) -> None:
        self._balance.restore(saved)
        if saved["memory"]:  # older results may have none
            self._memory.restore(saved["memory"])
        self._length = saved["length"]
        start, last = self._space.iterate, saved["last"]
        if last and last["end"] == [start.cost, start.rough_gap]:
            self._last = _Last(**last | {"end": start.point})

    def _gradient_step(self, gradient: Array) -> Segment | None:
        self._length = self._length or first_length(self._space, gradient)
        share = self._reachable(descent := gradient * -self._length)
        self._length *= share
        return self._curve(descent, share)

    def _enter(self, iterate: Iterate) -> tuple[Array, _Last | None]:
        """Return the gradient; and the last step in this space, if it led here."""
        is_same_cost = iterate.objective is self._space.iterate.objective
        transport, last, self._last = self._space.enter(iterate), self._last, None
        if self._balance.changes_units(self._space):
            self._memory, self._length, last = Memory(self._space), 0.0, None
        if transport:
            self._memory.transport(transport)
        if last and last.end is iterate.point and is_same_cost:
            last = _Last(*last[:2], *map(transport, last[2:])) if transport else last
        else:
            last = None
            self._costs.clear()
        self._costs.append(iterate.cost)
        return self._space.coordinates(iterate.gradient), last

    def _fit_length(self, last: _Last, gradient: Array) -> None:
        """Set γ to the inverse of the curvature along the last step."""
        memory, length = self._memory, self._space.norm(last.step)
        rise = self._space.inner(last.step, gradient) + last.slope
        curvature = rise / length if length else 0.0
        wanted = length / curvature if curvature > 0 else GROWTH * self._length
        if memory.count:
            wanted = min(wanted, memory.scale)
            if self._length / _DRIFT < wanted < self._length * _DRIFT:
                return
        self._length = wanted

    def _reachable(self, vector: Array) -> float:
        space = self._space
        return space.chart.projectable(space.iterate.point, space.unpack(vector))

    def _curve(self, vector: Array, share: float) -> Segment | None:
        space = self._space
        step = space.unpack(vector if share == 1 else vector * share)
        with contextlib.suppress(np.linalg.LinAlgError):
            return space.chart.move(space.iterate.point, step)
        return None

    def _search(
        self, curve: Segment | None, gradient: Array, residual: Array, ceiling: float
    ) -> Step | None:
        if curve is None:
            return None
        space, step = self._space, self._space.pack(curve.tangent)
        slope, allowance = -space.inner(gradient, step), ceiling - space.iterate.cost
        if found := search(space.iterate, curve, slope, allowance):
            step = step if found.fraction == 1 else step * found.fraction
            self._last = _Last(found.point, slope * found.fraction, step, residual)
        return found
