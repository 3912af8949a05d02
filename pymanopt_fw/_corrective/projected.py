"""Quasi-Newton steps on a set that binds, and can project."""

import contextlib
from collections import deque
from typing import NamedTuple

import numpy as np

from .._constraints.protocols import Chart
from .._errors import UndefinedError
from .._geometry import Point, Segment
from .._hermitian import Array
from .._local_models.memory import Memory
from .._local_models.space import TangentSpace
from .._solver.iterate import Iterate, Step
from .._solver.line_search import try_point
from .._solver.protocols import Saved
from .base import BACKOFF, Corrector, search

# The length γ of a gradient step is kept until the curvature asks for this ratio more or
# less, since a change spoils the stored pairs. With no curvature, γ grows by this ratio.
_DRIFT = 3.0
# Gradient steps may raise the cost up to the highest of this many, which speeds them up.
_NONMONOTONE_WINDOW = 8
# The projection removes most of a trial step, so that may be this many times the longest
# step that the geometry allows. A longer one
# would cost the projection the digits that the gap needs.
_OVERREACH = 2.0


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

    With no pairs, as on an expensive chart, this is Birgin, Martínez and Raydan's spectral
    projected gradient: γ is Barzilai and Borwein's, and a step may raise the cost up to
    the highest of the last few.
    """

    def __init__(self, chart: Chart, iterate: Iterate):
        self._space, self._length = TangentSpace(chart, iterate), 0.0
        # A product of n factors is rebalanced at steps n − 1, 3(n − 1), … if n > 1.
        self._steps, self._next_balance = 0, chart.factors - 1
        self._costs: deque[float] = deque(maxlen=_NONMONOTONE_WINDOW)
        self._last: _Last | None = None
        self._memory = None if chart.is_expensive else Memory(self._space)

    def step(self, iterate: Iterate) -> Step | None:
        space, memory = self._space, self._memory
        gradient, last = self._enter(iterate)
        if last:
            self._fit_length(last, gradient)
        last = last if memory else None  # large arrays that are kept crowd the cache
        plain = self._gradient_step(gradient)
        residual = gradient
        if plain and memory:
            residual = space.pack(plain.tangent) / -self._length
        if plain and memory and last:  # a pair across a change of face may be of no use
            memory.add(last.step, residual - last.residual)
        if plain and memory and memory.count:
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
        return {
            "last": unfinished,
            "memory": self._memory and self._memory.save(),
            "length": self._length,
            "units": self._space.chart.units,
            "steps": [self._steps, self._next_balance],
        }

    def restore(self, saved: Saved) -> None:
        self._space.chart.set_units(saved["units"])
        if self._memory and saved["memory"]:
            self._memory.restore(saved["memory"])
        self._length, (self._steps, self._next_balance) = saved["length"], saved["steps"]
        start, last = self._space.iterate, saved["last"]
        if last and last["end"] == [start.cost, start.rough_gap]:
            self._last = _Last(**last | {"end": start.point})

    def _gradient_step(self, gradient: Array) -> Segment | None:
        self._length = self._length or self._first_length(gradient)
        share = self._reachable(descent := gradient * -self._length)
        self._length *= share
        return self._curve(descent, share)

    def _enter(self, iterate: Iterate) -> tuple[Array, _Last | None]:
        """Return the gradient; and the last step in this space, if it led here."""
        is_same_cost = iterate.objective is self._space.iterate.objective
        transport, last, self._last = self._space.enter(iterate), self._last, None
        self._steps += 1
        if self._steps == self._next_balance and self._balance_factors():
            self._memory = self._memory and Memory(self._space)
            self._length, last = 0.0, None
        if self._memory and transport:
            self._memory.transport(transport)
        if last and last.end is iterate.point and is_same_cost:
            last = _Last(*last[:2], *map(transport, last[2:])) if transport else last
        else:
            last = None
            self._costs.clear()
        self._costs.append(iterate.cost)
        return self._space.coordinates(iterate.gradient), last

    def _first_length(self, gradient: Array) -> float:
        """Return the first γ: the preconditioner's, or one that crosses the set."""
        space, iterate = self._space, self._space.iterate
        norm = space.norm(gradient) or 1.0
        if precondition := iterate.evaluation.preconditioner:
            image = precondition(iterate.gradient)
            decrease = iterate.geometry.inner(iterate.point, iterate.gradient, image)
            if decrease > 0:
                return decrease / norm / norm
        return max(space.first_scale(gradient), iterate.rough_gap / norm / norm)

    def _fit_length(self, last: _Last, gradient: Array) -> None:
        """Set γ to the inverse of the curvature along the last step."""
        memory, length = self._memory, self._space.norm(last.step)
        rise = self._space.inner(last.step, gradient) + last.slope
        curvature = rise / length if length else 0.0
        wanted = length / curvature if curvature > 0 else _DRIFT * self._length
        if memory and memory.count:
            wanted = min(wanted, memory.scale)
            if self._length / _DRIFT < wanted < self._length * _DRIFT:
                return
        self._length = wanted

    def _reachable(self, vector: Array) -> float:
        space = self._space
        if space.iterate.geometry.has_boundary:  # and so no Exp that wraps round
            vector = vector / _OVERREACH
        return space.chart.reachable(space.iterate.point, space.unpack(vector))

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

    def _balance_factors(self) -> bool:
        """Measure the curvature of each factor, for an evaluation each, and even it out."""
        space, chart, iterate = self._space, self._space.chart, self._space.iterate
        gradient = space.coordinates(iterate.gradient)
        self._next_balance *= BACKOFF
        probes = chart.probes(iterate.point, space.unpack(gradient))
        curvatures = [0.0] * len(probes)
        for index, probe in enumerate(probes):
            curve = chart.move(iterate.point, probe)
            if curve and (length := space.norm(step := space.pack(curve.tangent))):
                with contextlib.suppress(UndefinedError):
                    change = space.gradient_at(try_point(iterate, curve, 1.0)) - gradient
                    curvatures[index] = abs(space.inner(change, step / length)) / length
        return chart.rebalance(curvatures)
