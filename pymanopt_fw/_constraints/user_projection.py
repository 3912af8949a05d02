"""The method `project` of a user's set: find it, call it, and check what it returns."""

import inspect
from collections.abc import Callable

import numpy as np

from .._arguments import INPUT_ROUNDING
from .._errors import UserFunctionError
from .._geometry import Geometry, Manifold, Point, Tangent
from .._geometry.sizes import size_of
from .._geometry.types import arrays_in
from .._hermitian import EPSILON
from .interface import NUDGE


class UserProjection:
    """The map P from a point of a flat space to the nearest point of a user's set."""

    def __init__(
        self, project: Callable[[Manifold, Point], Point], owner: str, geometry: Geometry
    ):
        self._project, self._geometry = project, geometry
        self.name = f"the projection {owner}.project"

    def __call__(self, point: Point) -> Point:
        geometry = self._geometry
        nearest = self._project(geometry.manifold, geometry.copy(point))
        if fault := geometry.point_fault(nearest):
            raise UserFunctionError(f"{self.name} returned a point with {fault}")
        return geometry.as_point(nearest)

    def within(self, point: Point, tolerance: float) -> bool:
        """Return whether P moves a point by at most a share of its size.

        With no tolerance each entry is compared by itself, so that the rounding of a large
        one excuses no other.
        """
        geometry, nearest = self._geometry, self(point)
        if tolerance:
            share = max(tolerance, INPUT_ROUNDING)  # P may be iterative, or in singles
            return geometry.dist(point, nearest) <= share * size_of(geometry, nearest)
        pairs = zip(arrays_in(point), arrays_in(nearest), strict=True)
        return all((np.abs(x - y) <= 4 * EPSILON * np.abs(y)).all() for x, y in pairs)

    def moved_in(self, point: Point, contains: Callable[[Point], bool]) -> Point:
        """Return P(point). If `contains` allows no rounding, move it slightly inwards."""
        geometry, nearest = self._geometry, self(point)
        if contains(nearest):
            return nearest
        further_in = self.after_gradient_step(nearest, geometry.log(nearest, point))
        return geometry.geodesic(nearest, further_in).at(NUDGE)

    def after_gradient_step(self, point: Point, gradient: Tangent) -> Point:
        """Return P(x − s·g/‖g‖), where s is the size of the point x."""
        geometry = self._geometry
        direction = gradient / (geometry.norm(point, gradient) or 1.0)
        return self(geometry.retract(point, direction * -geometry.size(point)))


def find_projection(
    constraint: object, geometry: Geometry, member: Callable[[], Point] | None
) -> UserProjection | None:
    """Return the set's projection, if it has one that applies.

    A set with an oracle may have a `project` for a purpose of its own. So unless its first
    argument is called `manifold`, it must prove itself by leaving a member where it is.

    Args:
        constraint: The set.
        geometry: That of its manifold.
        member: Gives a point of the set from its oracle; None if it has no oracle.
    """
    project, owner = getattr(constraint, "project", None), type(constraint).__name__
    first = _first_of_two_arguments(project)
    if member is None and not first:
        raise TypeError(
            f"{owner} has no linear_oracle, so it needs a method project(self, manifold, "
            "point) with those two arguments."
        )
    if member is None and not geometry.is_straight:
        raise ValueError(
            f"constraint {owner} has only project, which needs a flat manifold such as "
            f"Euclidean, and {geometry.manifold} is curved. Give it a linear_oracle, or "
            "write it as a NonlinearConstraint."
        )
    if not (project and first and geometry.is_straight):
        return None
    projection = UserProjection(project, owner, geometry)
    if member is None or first == "manifold":
        return projection
    try:
        is_projection = projection.within(geometry.as_point(member()), INPUT_ROUNDING)
    except Exception:
        is_projection = False
    return projection if is_projection else None


def _first_of_two_arguments(function: object) -> str | None:
    """Return the name of a function's first argument, if it can be called with two."""
    if not callable(function):
        return None
    try:
        return next(iter(inspect.signature(function).bind(None, None).arguments))
    except (TypeError, ValueError):
        return None
