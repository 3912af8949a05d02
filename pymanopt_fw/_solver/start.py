"""Choose and check the point that a run starts from."""

import contextlib
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._constraints.base import ConstraintSet
from .._constraints.binding import default_start
from .._constraints.interface import MEMBERSHIP_TOLERANCE, Region, is_member
from .._constraints.starts import random_member, untied
from .._errors import DataError, UndefinedError, UserFunctionError
from .._geometry import Point
from .objective import Objective

# One random point misses a kink. If the cost has a value on only half of the set, this many
# all fail once in 256 runs.
_OTHER_STARTS = 8

_End = TypeVar("_End")


def _moved_in(region: Region, guess: Point) -> Point:
    nearby = region.nearby(guess)
    return nearby if region.within(nearby, MEMBERSHIP_TOLERANCE) else region.start()


def fault_at_start(error: Exception, was_moved: bool) -> ValueError:
    if isinstance(error, DataError):
        return error.with_remedy()
    moved = ", which was moved onto the set's boundary" * was_moved
    return ValueError(
        f"{error} at iteration 1, at the initial point{moved}. Mend it, or pass another "
        "initial_point."
    )


def starting_point(
    objective: Objective,
    constraint: ConstraintSet | None,
    point: Point | None,
    rng: np.random.Generator | None,
) -> tuple[Point, bool]:
    """Return the start, and whether it had to be moved into the set.

    It is the user's point, or the problem's, or the set's. `rng` seeds a random one.
    """
    region, geometry, name = objective.region, objective.geometry, "initial_point"
    suggested = objective.terms.suggested_start() if point is None else None
    if suggested is not None and region.knows_members:
        return _moved_in(region, suggested), False
    is_default = point is None
    if point is None:
        name = f"The start from {type(constraint).__name__}.initial_point"
        point = default_start(constraint, region, rng)
    if fault := geometry.point_fault(point):
        raise ValueError(
            f"{name} has {fault}; pass as initial_point a point of {geometry.manifold}."
        )
    point = geometry.as_point(point)
    is_outside = False
    if not region.within(point, 0.0):
        is_outside = not region.within(point, MEMBERSHIP_TOLERANCE)
        nearby = None if is_outside and is_default else region.nearby(point)
        if nearby is not None and region.within(nearby, MEMBERSHIP_TOLERANCE):
            point = nearby
    if (is_outside or region.user_contains) and not is_member(region, point):
        raise ValueError(
            f"{name} is infeasible: it lies outside the constraint set {constraint!r}, "
            "which cannot move it in. Pass a feasible initial_point, such as "
            "constraint.initial_point(manifold)."
        )
    return untied(region, point) if is_default else point, is_outside


def from_a_start(
    run: Callable[[Point], _End], region: Region, start: Point, is_ours: bool
) -> _End:
    """Run from the start. If we chose it, and a function has no value there, try others.

    The centre of a set is just where a norm has no gradient. If all fail, the first error
    is raised.
    """
    try:
        return run(start)
    except UndefinedError:
        rng = np.random.default_rng(0)
        for _ in range(_OTHER_STARTS * is_ours):
            with contextlib.suppress(UserFunctionError, np.linalg.LinAlgError):
                return run(random_member(region, start, rng))
        raise
