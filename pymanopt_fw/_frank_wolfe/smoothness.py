"""Measure the gradient's Lipschitz constant from batches.

Two gradients on the same terms at different points differ by no sampling noise.
"""

import contextlib

import numpy as np

from .._errors import UndefinedError
from .._geometry import Tangent
from .._hermitian import EPSILON
from .._problems.interface import Evaluation, Operator, Terms
from .._solver.iterate import Iterate
from .._solver.objective import ROUNDINGS, Objective

# The share of the estimate that is kept at each new measurement, which is noisy.
_MEMORY = 0.7
# A probe starts at this share of the way to the oracle's point.
_PROBE_SHARE = 0.1
# It is local if the gradient changes by less than this share; else it is cut likewise.
_LOCAL_CHANGE = 0.5


class Smoothness:
    def __init__(self, objective: Objective):
        self._objective, self._geometry = objective, objective.geometry
        self.value: float | None = None

    def compare(self, there: Evaluation, here: Evaluation) -> tuple[Tangent, Operator]:
        """Return the change in gradient, and the transport used; note their ratio."""
        geometry = self._geometry
        transport, distance = geometry.transporter_and_distance(there.point, here.point)
        change = here.gradient - transport(there.gradient)
        if distance > ROUNDINGS * geometry.resolution(here.point):
            measured = geometry.norm(here.point, change) / distance
            self.value = max(measured, _MEMORY * (self.value or 0.0))
        return change, transport

    def probe(self, iterate: Iterate, batch: Terms, here: Evaluation) -> None:
        geometry, known = self._geometry, self.value
        allowed = _LOCAL_CHANGE * geometry.norm(here.point, here.gradient)
        fraction = _PROBE_SHARE
        if known:  # about one step
            length = geometry.norm(iterate.point, iterate.segment.tangent)
            fraction = min(fraction, allowed / known / (2 * length or 1.0))
        shortest = EPSILON * fraction
        while fraction > shortest:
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
            fraction *= _PROBE_SHARE
