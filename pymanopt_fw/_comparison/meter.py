"""The clock and the counters of one run, and the path that it takes."""

import contextlib
import time
from collections.abc import Iterator
from typing import NamedTuple

from .._geometry import Point

# A point whose full cost is unknown takes a pass to assess. So each that is kept is this
# many times as far into the run as the last, which makes 55 of a thousand.
_THINNING = 1.1


class Reading(NamedTuple):
    """The work so far. `visited` counts a cost and a gradient at one point once."""

    time: float
    visited: float
    costs: float
    gradients: float
    hessians: float


class Mark(NamedTuple):
    """An iterate, by its full cost if that is known, and the work that led to it."""

    reading: Reading
    cost_or_point: float | Point


class Meter:
    """Evaluations are counted in terms."""

    def __init__(self) -> None:
        self.path: list[Mark] = []
        self.visited = self.costs = self.gradients = self.hessians = 0.0
        self._iterates, self._next_kept = 0, 1.0
        self._started = time.perf_counter()
        self._before_visit = Reading(0.0, 0.0, 0.0, 0.0, 0.0)

    def reading(self) -> Reading:
        elapsed = time.perf_counter() - self._started
        return Reading(elapsed, self.visited, self.costs, self.gradients, self.hessians)

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        began = time.perf_counter()
        try:
            yield
        finally:
            self._started += time.perf_counter() - began

    def visit(self, terms: float) -> None:
        """Note that a new point is about to be evaluated."""
        self._before_visit = self.reading()
        self.visited += terms

    def arrive(self, cost_or_point: float | Point) -> None:
        """Note that the latest point is an iterate. It was found before its evaluation."""
        self._iterates += 1
        if not isinstance(cost_or_point, float):
            if self._iterates < self._next_kept:
                return
            self._next_kept = _THINNING * self._iterates
        self.path.append(Mark(self._before_visit, cost_or_point))
