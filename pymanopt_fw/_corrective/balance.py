"""Give each factor of a product a unit in which their curvatures are alike."""

import contextlib

from .._constraints.protocols import Chart
from .._errors import UndefinedError
from .._local_models.space import TangentSpace
from .._solver.line_search import try_point
from .._solver.protocols import Saved
from .base import BACKOFF


class Balance:
    """Rebalances a product of n factors at steps n − 1, 3(n − 1), …; so never if n = 1."""

    def __init__(self, chart: Chart):
        self._chart, self._steps, self._next = chart, 0, chart.factors - 1

    def changes_units(self, space: TangentSpace) -> bool:
        """Count a step. If it is time, rebalance; return whether any unit has changed."""
        self._steps += 1
        if self._steps != self._next:
            return False
        self._next *= BACKOFF
        return self._chart.rebalance(_curvatures(space))

    def save(self) -> Saved:
        return {"units": self._chart.units, "steps": [self._steps, self._next]}

    def restore(self, saved: Saved) -> None:
        self._chart.set_units(saved["units"])
        self._steps, self._next = saved["steps"]


def _curvatures(space: TangentSpace) -> list[float]:
    """Measure the curvature of each factor, for an evaluation each."""
    chart, iterate = space.chart, space.iterate
    gradient = space.coordinates(iterate.gradient)
    probes = chart.probes(iterate.point, space.unpack(gradient))
    curvatures = [0.0] * len(probes)
    for index, probe in enumerate(probes):
        curve = chart.move(iterate.point, probe)
        if curve and (length := space.norm(step := space.pack(curve.tangent))):
            with contextlib.suppress(UndefinedError):
                change = space.gradient_at(try_point(iterate, curve, 1.0)) - gradient
                curvatures[index] = abs(space.inner(change, step / length)) / length
    return curvatures
