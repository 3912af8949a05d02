"""Measure the gradient's Lipschitz constant from batches.

Two gradients on the same terms at different points differ by no sampling noise.
"""

import contextlib

import numpy as np

from ..._errors import UndefinedError
from ..._geometry import Tangent
from ..._problems.interface import Evaluation, Operator, Terms
from ..iterate import Iterate
from ..objective import Objective

# The share of the estimate that is kept at each new measurement, which is noisy.
_MEMORY = 0.7
# Points closer than this many roundings measure only those.
_MIN_ROUNDINGS = 1e3
# A probe starts at this fraction of the way to the oracle's point.
_PROBE_FRACTION = 0.05
# It is local if the gradient changes by less than this share; else it is cut to a tenth.
_LOCAL_CHANGE = 0.5
# So many cuts reach from a set that is 1e16 times too wide.
_MAX_PROBES = 16


class Smoothness:
    def __init__(self, objective: Objective):
        self._objective, self._geometry = objective, objective.geometry
        self.value: float | None = None
        self.probed_at = 0

    def reset(self, value: float | None) -> None:
        self.value = value

    def compare(self, there: Evaluation, here: Evaluation) -> tuple[Tangent, Operator]:
        """Return the change in gradient, and the transport used; note their ratio."""
        geometry = self._geometry
        transport, distance = geometry.transporter_and_distance(there.point, here.point)
        change = here.gradient - transport(there.gradient)
        if distance > _MIN_ROUNDINGS * geometry.resolution(here.point):
            measured = geometry.norm(here.point, change) / distance
            self.value = max(measured, _MEMORY * (self.value or 0.0))
        return change, transport

    def probe(
        self, iterate: Iterate, batch: Terms, here: Evaluation, iteration: int
    ) -> None:
        geometry, known, self.probed_at = self._geometry, self.value, iteration
        allowed = _LOCAL_CHANGE * geometry.norm(here.point, here.gradient)
        fraction = _PROBE_FRACTION
        if known:  # about one step
            length = geometry.norm(iterate.point, iterate.segment.tangent)
            fraction = min(fraction, allowed / known / (2 * length or 1.0))
        for _ in range(_MAX_PROBES):
            with contextlib.suppress(UndefinedError, np.linalg.LinAlgError):
                there = self._objective.on(
                    batch, iterate.segment.at(fraction), with_cost=False
                )
                previous, self.value = self.value, known
                change, _ = self.compare(here, there)
                if self.value == known:  # too close to tell
                    self.value = previous
                    return
                if geometry.norm(there.point, change) <= allowed:
                    return
            fraction /= 10
