"""Measure the gradient's Lipschitz constant from batches.

Two gradients on the same terms at different points differ by no sampling noise.
"""

import contextlib

import numpy as np

from .._errors import UndefinedError
from .._geometry import Point
from .._hermitian import EPSILON
from .._problems.interface import Evaluation, Terms
from .._solver.iterate import Iterate
from .._solver.objective import ROUNDINGS, Objective
from .estimators import Difference

# The share of the estimate that is kept at each new measurement, which is noisy.
_MEMORY = 0.7
# A probe starts at this share of the way to the oracle's point.
_PROBE_SHARE = 0.1
# It is accepted if the gradient changes by less than this share, and else shortened again.
_LOCAL_CHANGE = 0.5


class Smoothness:
    """A running estimate of the Lipschitz constant L. Its `value` starts as None."""

    def __init__(self, objective: Objective):
        self._objective, self._geometry = objective, objective.geometry
        self.value: float | None = None

    def forget(self) -> None:
        self.value = None

    def note(self, point: Point, difference: Difference) -> None:
        """Take the ratio of a change to its distance, unless that distance is rounding."""
        if difference.distance > ROUNDINGS * self._geometry.resolution(point):
            measured = self._geometry.norm(point, difference.change) / difference.distance
            self.value = max(measured, _MEMORY * (self.value or 0.0))

    def probe(self, iterate: Iterate, batch: Terms, here: Evaluation) -> None:
        """Measure L along an iterate's segment, given a batch's evaluation `here`.

        The distance is cut until the gradient changes by only a part of itself.
        """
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
                transport, distance = geometry.transporter_and_distance(
                    here.point, there.point
                )
                change = there.gradient - transport(here.gradient)
                self.note(there.point, Difference(change, distance))
                if self.value == known:  # too close to tell
                    self.value = previous
                    return
                if geometry.norm(there.point, change) <= allowed:
                    return
            fraction *= _PROBE_SHARE
