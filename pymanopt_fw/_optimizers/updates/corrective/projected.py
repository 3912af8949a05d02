"""Quasi-Newton steps on a set that binds, and can project."""

import collections
import contextlib

import numpy as np

from ...._constraints.interface import Chart
from ...._errors import UndefinedError
from ...._geometry import Point, Segment
from ...._hermitian import Array
from ...._once import once
from ...iterate import Iterate, Step
from ...steps.line_search import try_point
from .base import Corrector, search
from .memory import MIN_PAIRS, Memory
from .space import TangentSpace

# γ is kept until the curvature differs by this ratio, since R changes with it. Where the
# cost shows no curvature, it grows by as much.
_DRIFT = 3.0
# Measuring a product takes an evaluation for each factor, so it is done ever more seldom.
_BALANCE_GROWTH = 8


class ProjectedQuasiNewton(Corrector):
    """L-BFGS on the residual R = (x − P(x − γg))/γ, as in PANOC (Stella and others).

    R is the part of the gradient g that the set lets act. Unlike PANOC's, a step −H·R is
    pressed against the set by the rest of g and projected, so that it is feasible and the
    cost itself can test it. With no pairs, as on an expensive chart, this is Birgin,
    Martínez and Raydan's spectral projected gradient: γ is Barzilai and Borwein's, and a
    step may raise the cost up to the highest of the last few.
    """

    def __init__(self, chart: Chart, iterate: Iterate):
        self._space, self._length = TangentSpace(chart, iterate), 0.0
        self._steps, self._next_balance = 0, chart.factors - 1
        self._costs: collections.deque[float] = collections.deque(maxlen=MIN_PAIRS)
        # The point that the last step reached; that step, and g and R at its start.
        self._last: tuple[Point, Array, Array, Array] | None = None

    @once
    def _memory(self) -> Memory | None:
        return None if self._space.chart.is_expensive else Memory(self._space)

    def step(self, iterate: Iterate) -> Step | None:
        space, memory, last = self._space, self._memory, self._last
        transport, self._last = space.enter(iterate), None
        self._steps += 1
        if self._steps == self._next_balance and self._balance_factors():
            last, self._length = None, 0.0
            if memory:
                memory.clear()
        gradient = space.coordinates(iterate.gradient)
        if memory:
            memory.transport(transport)
        if last and last[0] is iterate.point:
            step, old_gradient, old_residual = map(transport, last[1:])
            self._fit_length(step, gradient - old_gradient)
        else:
            last = None
            self._costs.clear()
        self._costs.append(iterate.cost)
        self._length = self._length or space.first_scale(gradient)
        self._length *= space.chart.reachable(
            iterate.point, space.unpack(gradient * self._length)
        )
        if plain := self._curve(gradient * -self._length):
            residual = space.pack(plain.tangent) / -self._length if memory else gradient
            if memory and last:  # a pair across a change of face may be of no use
                memory.add(step, residual - old_residual)
            if memory and memory.count:
                curve = self._curve(
                    (residual - gradient) * self._length - memory.solve(residual)
                )
                if found := curve and self._search(curve, gradient, residual, 0.0):
                    return found
                memory.clear()
            if found := self._search(
                plain, gradient, residual, max(self._costs) - iterate.cost
            ):
                return found
        self._length = 0.0
        return None

    def _fit_length(self, step: Array, change: Array) -> None:
        memory, length = self._memory, self._space.norm(step)
        curvature = self._space.inner(step / length, change) if length else 0.0
        wanted = length / curvature if curvature > 0 else _DRIFT * self._length
        if memory and memory.count:
            wanted = min(wanted, memory.scale)
            if self._length / _DRIFT < wanted < self._length * _DRIFT:
                return
        self._length = wanted

    def _curve(self, vector: Array) -> Segment | None:
        chart, point, step = (
            self._space.chart,
            self._space.iterate.point,
            self._space.unpack(vector),
        )
        share = chart.reachable(point, step)
        with contextlib.suppress(np.linalg.LinAlgError):
            return chart.move(point, step if share == 1 else step * share)
        return None

    def _search(
        self, curve: Segment, gradient: Array, residual: Array, allowance: float
    ) -> Step | None:
        space, step = self._space, self._space.pack(curve.tangent)
        if found := search(space.iterate, curve, -space.inner(gradient, step), allowance):
            step = step if found.fraction == 1 else step * found.fraction
            self._last = found.point, step, gradient, residual
        return found

    def _balance_factors(self) -> bool:
        """Measure the curvature in each factor of a product, and even it out."""
        space, chart, iterate = self._space, self._space.chart, self._space.iterate
        gradient = space.coordinates(iterate.gradient)
        self._next_balance *= _BALANCE_GROWTH
        probes = chart.probes(iterate.point, space.unpack(gradient))
        curvatures = [0.0] * len(probes)
        for index, probe in enumerate(probes):
            curve = chart.move(iterate.point, probe)
            if curve and (length := space.norm(step := space.pack(curve.tangent))):
                with contextlib.suppress(UndefinedError):
                    change = space.gradient_at(try_point(iterate, curve, 1.0)) - gradient
                    curvatures[index] = abs(space.inner(change, step / length)) / length
        return chart.rebalance(curvatures)
