"""Choose among the correctors, and fall back on the Frank-Wolfe step."""

import collections
from collections.abc import Callable, Iterable

from .._constraints import queries
from .._frank_wolfe.full import Estimator
from .._frank_wolfe.method import Update
from .._frank_wolfe.step_sizes import StepSize
from .._local_models.face import Face
from .._local_models.sample import sample_size
from .._solver.iterate import Iterate, Step
from .._solver.objective import Objective
from .base import BACKOFF, GOOD_PROGRESS, Corrector
from .lbfgs import LimitedMemoryBFGS
from .newton import ModelNewton
from .projected import ProjectedQuasiNewton
from .sampled import SampledModel
from .simplicial import SimplicialDecomposition
from .truncated_newton import TruncatedNewton

# A turn has this many steps. In fewer, Newton's method often has not yet shown its speed.
_TURN = 8
# A large low-rank set all but always binds, and a try takes as long as an iteration.
_EXPENSIVE_WAIT = 16


class _RoundRobin(Corrector):
    """A corrector that is slow, or finds no step, hands over to the next."""

    def __init__(self, correctors: Iterable[Corrector]):
        self._queue = collections.deque(correctors)
        self._steps, self._gap = 0, float("inf")

    def step(self, iterate: Iterate) -> Step | None:
        if self._steps % _TURN == 0 and len(self._queue) > 1:
            if iterate.rough_gap > GOOD_PROGRESS * self._gap:
                self._queue.rotate(-1)
            self._gap = iterate.rough_gap
        self._steps += 1
        for _ in range(len(self._queue)):
            if step := self._queue[0].step(iterate):
                return step
            self._queue.rotate(-1)
        return None


def _on_boundary(iterate: Iterate) -> Corrector:
    if not (charts := queries.charts(iterate.region)):
        return SimplicialDecomposition(iterate)
    correctors: list[Corrector] = [ProjectedQuasiNewton(each, iterate) for each in charts]
    if charts[0].factors > 1 and iterate.geometry.has_units:
        correctors.append(_Lazy(_on_slack_factors))
    return _RoundRobin(correctors)


def _on_slack_factors(iterate: Iterate) -> Corrector:
    """Factors of a product whose own set binds rest, and the others learn their scales."""
    region = queries.slack_part(iterate.region, iterate.point, iterate.gradient)
    return LimitedMemoryBFGS(iterate, region)


class _FreeFirst(Corrector):
    """Steps as with no set, and only where the set is in their way, steps that heed it."""

    def __init__(self, iterate: Iterate):
        self._faces: list[Face] = []
        self._free, self._bound = _Lazy(self._as_with_no_set), _Lazy(_on_boundary)
        is_cheap = [not chart.is_expensive for chart in queries.charts(iterate.region)] or [
            True
        ]
        self._wait = 0 if any(is_cheap) else _EXPENSIVE_WAIT
        self._pause = self._wait or 1

    def _as_with_no_set(self, iterate: Iterate) -> Corrector:
        free: list[TruncatedNewton | LimitedMemoryBFGS] = []
        if iterate.evaluation.hessian:
            free.append(TruncatedNewton(iterate))
        free.append(LimitedMemoryBFGS(iterate, iterate.region))
        self._faces = [each.face for each in free]
        return _RoundRobin(free)

    def step(self, iterate: Iterate) -> Step | None:
        if self._wait:
            self._wait -= 1
            return self._bound.step(iterate) or self._free.step(iterate)
        step = self._free.step(iterate)
        if step or not any(face.is_obstructed for face in self._faces):
            self._pause = 1
            return step
        self._wait = self._pause = BACKOFF * self._pause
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
    """Minimize a model of the cost over the set; if that fails, take the Frank-Wolfe step.

    Fully corrective Frank-Wolfe (Holloway) minimizes the cost itself, over the oracle's
    points. This takes a model, and those points only where the set cannot project.
    """

    uses_slope = False
    gives_up = True

    def __init__(self, step_size: StepSize, objective: Objective, is_loose: bool):
        super().__init__(step_size)
        queries.expect_projections(objective.region)
        self._corrector: Corrector = _Lazy(_FreeFirst)
        size = sample_size(objective)
        self._sampled = SampledModel(size, _Lazy(_FreeFirst)) if size else None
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


class CorrectiveFallback(Update):
    """Large terms that batches miss make a cost too ill-conditioned for gradient steps."""

    def __init__(self, update: Update, estimator: Estimator, is_loose: bool):
        super().__init__(update.step_size)
        self._update, self._estimator = update, estimator
        self._corrective = CorrectiveUpdate(update.step_size, estimator.objective, is_loose)

    def step(self, iterate: Iterate, iteration: int) -> Step | None:
        update = self._corrective if self._estimator.has_given_up else self._update
        return update.step(iterate, iteration)
