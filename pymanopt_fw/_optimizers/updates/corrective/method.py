"""Choose among the correctors, and fall back on the Frank-Wolfe step."""

import collections
from collections.abc import Callable, Iterable

from ...iterate import Iterate, Step
from ...objective import Objective
from ...steps.base import StepSize
from ..frank_wolfe import Update
from .base import Corrector
from .lbfgs import LimitedMemoryBFGS
from .newton import ModelNewton
from .projected import ProjectedQuasiNewton
from .sampled import SampledModel, sample_size
from .simplicial import SimplicialDecomposition
from .truncated_newton import TruncatedNewton

# A corrector keeps its turn while this many steps leave no more than this share of the gap.
_TURN, _GOOD_PROGRESS = 8, 0.1
# While the set blocks the free steps, the pause before the next try grows by this factor.
_PAUSE_GROWTH = 3
# A large low-rank set all but always binds, and a try takes as long as an iteration.
_EXPENSIVE_WAIT = 16


class _RoundRobin(Corrector):
    """A corrector that is slow, or finds no step, hands over to the next."""

    def __init__(self, correctors: Iterable[Corrector]):
        self._queue = collections.deque(correctors)
        self._steps, self._gap = 0, float("inf")

    def step(self, iterate: Iterate) -> Step | None:
        if self._steps % _TURN == 0:
            if iterate.rough_gap > _GOOD_PROGRESS * self._gap:
                self._queue.rotate(-1)
            self._gap = iterate.rough_gap
        self._steps += 1
        for _ in range(len(self._queue)):
            if step := self._queue[0].step(iterate):
                return step
            self._queue.rotate(-1)
        return None


def _on_boundary(iterate: Iterate) -> Corrector:
    if not (charts := iterate.region.charts()):
        return SimplicialDecomposition(iterate)
    slack = [_Lazy(_on_slack_factors)] * (
        charts[0].factors > 1 and iterate.geometry.has_units
    )
    return _RoundRobin(
        [*(ProjectedQuasiNewton(chart, iterate) for chart in charts), *slack]
    )


def _on_slack_factors(iterate: Iterate) -> Corrector:
    """Factors of a product whose own set binds rest, and the others learn their scales."""
    return LimitedMemoryBFGS(
        iterate, iterate.region.slack_part(iterate.point, iterate.gradient)
    )


class _FreeFirst(Corrector):
    """Steps as with no set, and only where the set is in their way, steps that heed it."""

    def __init__(self, iterate: Iterate):
        free: list[TruncatedNewton | LimitedMemoryBFGS] = []
        if iterate.evaluation.hessian:
            free.append(TruncatedNewton(iterate))
        free.append(LimitedMemoryBFGS(iterate, iterate.region))
        self._faces, self._free = [each.face for each in free], _RoundRobin(free)
        self._bound, self._pause = _Lazy(_on_boundary), 1
        is_cheap = [not chart.is_expensive for chart in iterate.region.charts()] or [True]
        self._wait = 0 if any(is_cheap) else _EXPENSIVE_WAIT

    def step(self, iterate: Iterate) -> Step | None:
        if self._wait:
            self._wait -= 1
            return self._bound.step(iterate) or self._free.step(iterate)
        step = self._free.step(iterate)
        if step or not any(face.is_obstructed for face in self._faces):
            self._pause = 1
            return step
        self._wait = self._pause = _PAUSE_GROWTH * self._pause
        return self._bound.step(iterate)


class _Lazy(Corrector):
    """A corrector that is built at the first iterate which it is asked to step from."""

    def __init__(self, build: Callable[[Iterate], Corrector]):
        self._build = build
        self._built: Corrector | None = None

    def step(self, iterate: Iterate) -> Step | None:
        self._built = self._built or self._build(iterate)
        return self._built.step(iterate)


class CorrectiveUpdate(Update):
    uses_slope = False
    gives_up = True

    def __init__(self, step_size: StepSize, objective: Objective, is_loose: bool):
        super().__init__(step_size)
        objective.region.expect_projections()
        size = sample_size(objective)
        self._sampled = SampledModel(size, _Lazy(_FreeFirst)) if size else None
        self._corrector: Corrector = _Lazy(_FreeFirst)
        if not objective.terms.is_black_box:
            newton = ModelNewton(_Lazy(_on_boundary), is_loose)
            self._corrector = _RoundRobin([newton, self._corrector])

    def step(self, iterate: Iterate, iteration: int) -> Step | None:
        if self._sampled and not iterate.exact:
            return self._sampled.opening(iterate)
        if not iterate.gradient_norm:
            return None
        step = self._sampled and self._sampled.step(iterate)
        return step or self._corrector.step(iterate) or super().step(iterate, iteration)
