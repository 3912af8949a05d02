"""Keep in a result what its run has learned, and read it back for the next run."""

import copy
from typing import NamedTuple

import numpy as np
from pymanopt.optimizers.optimizer import OptimizerResult

from .._constraints import queries
from .._geometry import Point
from .._geometry.types import are_equal, in_single_precision, is_in_single_precision
from .._solver.objective import Objective
from .._solver.protocols import Learned, Saved
from .result import FrankWolfeResult

# Raise this when a part changes the meaning of what it saves. A result with another number
# still opens, and a run goes on from its point.
_FORMAT = 1
# The state is no field of the result, so `asdict` and comparisons show only the answer.
_ATTRIBUTE = "_state"
# A set counts as the same if its gaps agree to this share: an oracle may be iterative.
_SAME_SET = 1e-6
_NEW_START = (
    "The set has changed, and has no contains or project to test the earlier point, so the "
    "run began at the set's own start."
)
# A result keeps at most this many numbers (16 MiB) of `Learned`, since users keep many.
_MAX_ENTRIES = 2**21


class Earlier(NamedTuple):
    """What `initial_point` says of earlier runs.

    Attributes:
        iterations: How many those runs took in all.
        outer: The state of the method of multipliers.
        remark: Why the point is not used, if it is not.
    """

    point: Point | None
    learned: Learned = Learned()
    iterations: int = 0
    outer: Saved | None = None
    remark: str = ""


def point_of(initial_point: Point | OptimizerResult | None) -> Point | None:
    if isinstance(initial_point, OptimizerResult):
        return initial_point.point
    return initial_point


def _signature(optimizer: str, objective: Objective) -> list[object]:
    """Return what two runs must share for one to read the other's state."""
    return [_FORMAT, optimizer, str(objective.geometry.manifold)]


def store(
    result: FrankWolfeResult, state: Earlier, optimizer: str, objective: Objective
) -> None:
    """Give a result a copy of its run's state, so that the run's own arrays are freed."""
    learned = state.learned
    if _entries(vars(learned)) > _MAX_ENTRIES:
        learned = Learned(estimator=learned.estimator)
    saved = {
        "signature": _signature(optimizer, objective),
        "learned": vars(learned),
        "iterations": state.iterations,
        "outer": state.outer,
        # Rounding to single precision may have taken the result's own point out of the set.
        "point": state.point if is_in_single_precision(result.point) else None,
        "widths": _widths(objective, result.point),
    }
    result.oracle_calls = objective.budget.oracle_calls  # with those for the widths
    setattr(result, _ATTRIBUTE, copy.deepcopy(saved))


def read(
    initial_point: Point | OptimizerResult | None, optimizer: str, objective: Objective
) -> Earlier:
    """Return the point, and with it the state if the same kind of run stored one."""
    point, state = point_of(initial_point), getattr(initial_point, _ATTRIBUTE, None)
    if not state or state["signature"][0] != _FORMAT:
        return Earlier(point)
    if point is not None and _has_changed(state["widths"], _widths(objective, point)):
        return Earlier(None, remark=_NEW_START)
    if state["point"] is not None and are_equal(point, in_single_precision(state["point"])):
        point = state["point"]
    if state["signature"] != _signature(optimizer, objective):
        return Earlier(point)
    return Earlier(point, Learned(**state["learned"]), state["iterations"], state["outer"])


def _widths(objective: Objective, point: Point) -> list[float] | None:
    """Return each factor's gap at a point for a fixed gradient and its opposite.

    They tell whether a set with no membership test has changed. Other sets get None.
    """
    region, geometry = objective.region, objective.geometry
    if region.knows_members or geometry.point_fault(point):
        return None
    point = geometry.as_point(point)
    gradient = geometry.random_tangent(point, np.random.default_rng(0))
    objective.budget.count_oracle_calls(2)
    try:
        return [
            gap
            for each in (gradient, -gradient)
            for gap in queries.local_gaps(region, point, each)
        ]
    except Exception:  # a user's oracle may not expect these, which is no fault of the run
        return None


def _has_changed(before: list[float] | None, now: list[float] | None) -> bool:
    if now is None or before is None or len(now) != len(before):
        return now is not None
    return bool(np.abs(np.subtract(now, before)).max() > _SAME_SET * np.abs(before).sum())


def _entries(value: object) -> int:
    if isinstance(value, dict):
        return sum(map(_entries, value.values()))
    if isinstance(value, list | tuple):
        return sum(map(_entries, value))
    return value.size if isinstance(value, np.ndarray) else 0
