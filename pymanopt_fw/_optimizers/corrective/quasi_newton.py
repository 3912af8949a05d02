"""Quasi-Newton steps on a set that binds, and can project.

The model is fitted to the residual R = (x − P(x − γg))/γ, the part of the gradient g that
the set lets act. A step is −H·R, pressed against the set by the rest of g, and projected.
That takes two projections, however good the model is.
"""

import collections

import numpy as np

from ..._constraints.interface import Chart
from ..._errors import UndefinedError
from ..._geometry import Point, Segment, Tangent
from ..._problems.interface import Operator
from ..iterate import Iterate, Step
from ..line_search import Found, try_point
from .base import EXPANSION, FIRST_SHARE, Corrector, search
from .memory import Memory
from .space import Space, space_of

# γ is kept until the curvature differs by this ratio, since R changes with it.
_DRIFT = 6.0
# The model's own scale sets γ, unless the last step met this many times less curvature.
_FLATTENING = 1e3
# A model gets few trials. A gradient step gets enough to find any scale.
_MODEL_TRIALS, _GRADIENT_TRIALS = 4, 30
# Gradient steps may raise the cost up to the highest of this many: that is their speed.
_NONMONOTONE_WINDOW = 8
# More factors than this are measured only once the run has been slow.
_FEW_FACTORS = 8


class _ChartCorrector(Corrector):
    """Gradient steps in a chart, whose length γ follows Barzilai and Borwein."""

    def __init__(self, chart: Chart):
        self._chart = chart
        self._space: Space | None = None
        self._most_factors: float = _FEW_FACTORS
        self._forget()

    def _forget(self) -> None:
        self._length = 0.0
        # The point that the last step reached, that step, and the vectors at its start.
        self._last: tuple[Point, list[Tangent]] | None = None

    def reconsider(self) -> None:
        self._most_factors = np.inf

    def _enter(self, iterate: Iterate) -> tuple[Space, Tangent, Operator | None]:
        """Return the iterate's space and gradient, and what carries vectors there."""
        if self._most_factors and self._rebalance(iterate):
            self._forget()
        gradient = self._chart.gradient(iterate.point, iterate.gradient)
        self._space = space = self._space or space_of(self._chart, iterate.point, gradient)
        carry = space.move_to(iterate.point) if space.point is not iterate.point else None
        if self._last and self._last[0] is not iterate.point:
            self._last = None
        if self._last and carry:
            self._last = iterate.point, list(map(carry, self._last[1]))
        return space, space.pack(gradient), carry

    def _rebalance(self, iterate: Iterate) -> bool:
        """Measure the curvature in each factor of a product, and even it out."""
        chart, point, limit, self._most_factors = (
            self._chart,
            iterate.point,
            self._most_factors,
            0,
        )
        gradient, inner, curvatures = (
            chart.gradient(point, iterate.gradient),
            chart.inner(point),
            [],
        )
        probes = chart.probes(point, gradient)
        for probe in probes if 1 < len(probes) <= limit else []:
            curvatures.append(0.0)
            curve = chart.move(point, probe)
            if curve and (squared := inner(curve.tangent, curve.tangent)):
                try:
                    near = try_point(iterate, curve, 1.0)
                except UndefinedError:
                    continue
                there = chart.gradient(near.point, near.gradient)
                there = (
                    chart.coordinate_transport(near.point, point) or (lambda vector: vector)
                )(there)
                curvatures[-1] = abs(inner(there - gradient, curve.tangent)) / squared
        return chart.rebalance(curvatures)

    def _spectral_length(self, space: Space, step: Tangent, change: Tangent) -> float:
        """Return the inverse of the curvature along the last step."""
        length = space.norm(step)
        bending = space.inner(step / length, change) if length else 0.0
        return length / bending if bending > 0 else EXPANSION * self._length

    def _first_length(self, space: Space, gradient: Tangent) -> float:
        return FIRST_SHARE * self._chart.size(space.point) / (space.norm(gradient) or 1.0)

    def _move(self, space: Space, vector: Tangent) -> Segment | None:
        step = space.unpack(vector)
        share = self._chart.reachable(space.point, step)
        try:
            return self._chart.move(space.point, step if share == 1 else step * share)
        except np.linalg.LinAlgError:
            return None


class SpectralGradient(_ChartCorrector):
    """One projection for each step, for sets where that is the main cost."""

    def __init__(self, chart: Chart):
        super().__init__(chart)
        self._costs: collections.deque[float] = collections.deque(
            maxlen=_NONMONOTONE_WINDOW
        )

    def step(self, iterate: Iterate) -> Step | None:
        space, gradient, _ = self._enter(iterate)
        if self._last:
            step, previous = self._last[1]
            self._length = self._spectral_length(space, step, gradient - previous)
        else:
            self._costs.clear()
        self._length = self._length or self._first_length(space, gradient)
        self._costs.append(iterate.cost)
        if curve := self._move(space, gradient * -self._length):
            step = space.pack(curve.tangent)
            slope, allowance = -space.inner(gradient, step), max(self._costs) - iterate.cost
            if found := search(iterate, curve, slope, _GRADIENT_TRIALS, allowance):
                fraction = found.step.fraction
                self._last = (
                    found.step.point,
                    [step if fraction == 1 else step * fraction, gradient],
                )
                return found.step
        self._forget()
        return None


class ProjectedQuasiNewton(_ChartCorrector):
    def _forget(self) -> None:
        super()._forget()
        self._memory: Memory | None = None

    def step(self, iterate: Iterate) -> Step | None:
        space, gradient, carry = self._enter(iterate)
        if self._memory is None:
            is_carried = (
                self._chart.coordinate_transport(iterate.point, iterate.point) is not None
            )
            self._memory = Memory(space, gradient, is_carried)
        elif carry:
            self._memory.carry(carry)
        found = self._search(iterate, space, self._memory, gradient)
        if found is None:
            self._forget()
        return found and found.step

    def _search(
        self, iterate: Iterate, space: Space, memory: Memory, gradient: Tangent
    ) -> Found | None:
        if self._last:
            step, previous, _ = self._last[1]
            wanted = self._spectral_length(space, step, gradient - previous)
            wanted = (
                memory.scale
                if memory.count and wanted < _FLATTENING * memory.scale
                else wanted
            )
            if (
                not self._length / _DRIFT < wanted < self._length * _DRIFT
                or not memory.count
            ):
                self._length = wanted
        self._length = self._length or self._first_length(space, gradient)
        self._length *= self._chart.reachable(
            space.point, space.unpack(gradient * self._length)
        )
        if not (plain := self._move(space, gradient * -self._length)):
            return None
        residual = space.pack(plain.tangent) / -self._length
        if self._last:  # a pair across a change of face may be of no use, and is skipped
            memory.add(step, residual - self._last[1][2])
        if memory.count:
            push = (gradient - residual) * self._length
            curve = self._move(space, -memory.solve(residual) - push)
            if found := self._try(iterate, space, curve, _MODEL_TRIALS, gradient, residual):
                return found
            memory.clear()
        return self._try(iterate, space, plain, _GRADIENT_TRIALS, gradient, residual)

    def _try(
        self,
        iterate: Iterate,
        space: Space,
        curve: Segment | None,
        tries: int,
        *vectors: Tangent,
    ) -> Found | None:
        """`vectors` are the gradient, and any others that the next step will compare."""
        if curve is None:
            return None
        step = space.pack(curve.tangent)
        if found := search(iterate, curve, -space.inner(vectors[0], step), tries):
            fraction = found.step.fraction
            self._last = (
                found.step.point,
                [step if fraction == 1 else step * fraction, *vectors],
            )
        return found
