"""Correctors that pass each step on to one of several others."""

import collections
from collections.abc import Callable, Sequence

from .._solver.iterate import Iterate, Step
from .._solver.protocols import Saved, restore_tagged, tagged
from .base import BACKOFF, GOOD_PROGRESS, Corrector

# Where a projection is expensive, as on a large low-rank set, the set all but always binds.
# An unconstrained step is then first tried after this many others.
_EXPENSIVE_WAIT = 16


class Lazy(Corrector):
    """Builds a corrector at the first iterate from which it is asked to step."""

    def __init__(self, build: Callable[[Iterate], Corrector]):
        self._build = build
        self._built: Corrector | None = None
        self._saved: Saved = {}

    def step(self, iterate: Iterate) -> Step | None:
        built = self._built = self._build(iterate)
        restore_tagged(built, self._saved)
        self._saved = {}
        self.step = built.step  # type: ignore[method-assign]  # later calls go straight there
        return built.step(iterate)

    @property
    def is_obstructed(self) -> bool:
        return self._built is not None and self._built.is_obstructed

    def save(self, final: Iterate | None) -> Saved:
        return tagged(self._built, self._built.save(final)) if self._built else self._saved

    def restore(self, saved: Saved) -> None:
        self._saved = saved


class RoundRobin(Corrector):
    """Uses one corrector until it is slow or finds no step, and then the next."""

    def __init__(self, correctors: Sequence[Corrector]):
        self._correctors, self._queue = correctors, collections.deque(correctors)
        self._steps, self._gap = 0, float("inf")  # the latter at the start of the turn

    def step(self, iterate: Iterate) -> Step | None:
        if self._steps % self._queue[0].turn == 0 and len(self._queue) > 1:
            if iterate.rough_gap > GOOD_PROGRESS * self._gap:
                self._queue.rotate(-1)
            self._steps, self._gap = 0, iterate.rough_gap
        self._steps += 1
        for _ in self._correctors:
            if step := self._queue[0].step(iterate):
                return step
            self._queue.rotate(-1)
        return None

    @property
    def is_obstructed(self) -> bool:
        return any(each.is_obstructed for each in self._correctors)

    def save(self, final: Iterate | None) -> Saved:
        return {
            "correctors": [tagged(each, each.save(final)) for each in self._correctors],
            "current": self._correctors.index(self._queue[0]),
            "steps": self._steps,
            "gap": self._gap,
        }

    def restore(self, saved: Saved) -> None:
        if len(saved["correctors"]) == len(self._correctors):
            for each, state in zip(self._correctors, saved["correctors"], strict=True):
                restore_tagged(each, state)
            self._queue.rotate(-saved["current"])
            self._steps, self._gap = saved["steps"], saved["gap"]


class UnconstrainedFirst(Corrector):
    """Takes unconstrained steps until one would leave the set, then constrained ones.

    It tries an unconstrained step again after a pause, which grows with each failure.
    """

    def __init__(
        self, unconstrained: Corrector, constrained: Corrector, is_expensive: bool
    ):
        self._unconstrained, self._constrained = unconstrained, constrained
        self._wait = _EXPENSIVE_WAIT if is_expensive else 0  # what is left of the pause
        self._pause = self._wait or 1

    def step(self, iterate: Iterate) -> Step | None:
        if self._wait:
            self._wait -= 1
            return self._constrained.step(iterate) or self._unconstrained.step(iterate)
        step = self._unconstrained.step(iterate)
        if step or not self._unconstrained.is_obstructed:
            self._pause = 1
            return step
        self._wait = self._pause = BACKOFF * self._pause
        return self._constrained.step(iterate)

    def save(self, final: Iterate | None) -> Saved:
        return {
            "unconstrained": self._unconstrained.save(None if self._wait else final),
            "constrained": self._constrained.save(final if self._wait else None),
            "wait": self._wait,
            "pause": self._pause,
        }

    def restore(self, saved: Saved) -> None:
        self._unconstrained.restore(saved["unconstrained"])
        self._constrained.restore(saved["constrained"])
        self._wait, self._pause = saved["wait"], saved["pause"]
