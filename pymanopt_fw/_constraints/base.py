"""The public interface of a constraint set, and what the built-in sets share."""

import abc
import functools
from collections.abc import Callable
from typing import ClassVar, ParamSpec, TypeVar, cast

import numpy as np

from .._arguments import INPUT_ROUNDING, Seed, generator
from .._geometry import (
    ArrayGeometry,
    ArraySegment,
    Geometry,
    Manifold,
    Point,
    Tangent,
    geometry_of,
)
from .._geometry.types import is_in_single_precision
from .._hermitian import EPSILON, Array
from .interface import MEMBERSHIP_TOLERANCE, Region, RegionOf, is_member
from .protocols import Projection
from .starts import random_member, untied
from .user_projection import UserProjection, find_projection

_P = ParamSpec("_P")
_R = TypeVar("_R")

SEVERAL_CONSTRAINTS = (
    "For several constraints, or a NonlinearConstraint, keep one set and write the rest as "
    "functions: AugmentedLagrangian([NonlinearConstraint(function, lower, upper)], "
    "CorrectiveFrankWolfe(one_set))."
)


class ConstraintSet(abc.ABC):
    """A closed, geodesically convex subset of a manifold.

    A subclass needs `linear_oracle`, or a method `project(manifold, point)` that returns
    the nearest point of the set. The projection is used on flat manifolds, where it is much
    the faster. Only the oracle can bound the error, so a set with none counts as unbounded.
    `check_oracle` tests both.

    Examples:
        >>> class Corners(fw.ConstraintSet):
        ...     def linear_oracle(self, manifold, point, gradient):
        ...         return np.eye(len(point))[gradient.argmin()]
        >>> plane = pymanopt.manifolds.Euclidean(2)
        >>> Corners().gap(plane, np.array([1.0, 0.0]), np.array([3.0, 1.0]))
        2.0
    """

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        if hasattr(cls, "project") and cls.linear_oracle is ConstraintSet.linear_oracle:
            cls.linear_oracle = _projected_step  # type: ignore[method-assign]

    @abc.abstractmethod
    def linear_oracle(self, manifold: Manifold, point: Point, gradient: Tangent) -> Point:
        """Return a point z of the set that minimizes ⟨gradient, Log_point z⟩.

        Args:
            manifold: The problem's manifold.
            point: A point of the set.
            gradient: A Riemannian gradient at `point`.
        """

    def gap(self, manifold: Manifold, point: Point, gradient: Tangent) -> float:
        """Return the maximum of −⟨gradient, Log_point z⟩ over the set, or a bound."""
        if not has_oracle(self):
            return np.inf
        geometry = geometry_of(manifold)
        target = self.linear_oracle(manifold, point, gradient)
        return max(-geometry.inner(point, gradient, geometry.log(point, target)), 0.0)

    def contains(self, manifold: Manifold, point: Point) -> bool:
        """Return whether the point is in the set, to rounding.

        By default that is whether `project` leaves it in place, and without that, True.
        """
        geometry = geometry_of(manifold)
        if not (projection := projection_of(self, geometry)):
            return True
        if geometry.point_fault(point):
            return False
        return projection.within(geometry.as_point(point), INPUT_ROUNDING)

    def initial_point(self, manifold: Manifold) -> Point:
        """Return a point of the set; by default one from the oracle, or `project`."""
        geometry = geometry_of(manifold)
        if has_oracle(self) or not (projection := projection_of(self, geometry)):
            return _an_oracle_point(self, geometry)
        point = geometry.random_point(np.random.default_rng(0))
        return projection.moved_in(point, functools.partial(self.contains, manifold))

    def random_point(self, manifold: Manifold, rng: Seed = None) -> Point:
        """Return a random point of the set, to try several starts from.

        The points spread over the whole set, though not uniformly. On an open set they lie
        within a few times the size of `initial_point`.

        Args:
            manifold: The manifold that the set lies in.
            rng: A seed or `numpy.random.Generator`; by default a fresh one.

        Examples:
            >>> space, simplex = pymanopt.manifolds.Euclidean(3), fw.Simplex()
            >>> simplex.contains(space, simplex.random_point(space, rng=1))
            True
        """
        from .binding import region_of  # not at the top, since that module imports this one

        region, start = region_of(self, manifold), self.initial_point(manifold)
        if fault := region.geometry.point_fault(start):
            raise ValueError(
                f"{type(self).__name__}.initial_point returned a point with {fault}; make "
                f"it return a point of {manifold}."
            )
        with np.errstate(all="ignore"):
            return random_member(region, region.geometry.as_point(start), generator(rng))

    def certifies(self, manifold: Manifold) -> bool:
        """Return whether `gap` is proven never to be too small; by default, False.

        Return True from a subclass whose oracle is exact.
        """
        return False


def overrides(constraint: ConstraintSet, method: str, base: type) -> bool:
    bound = getattr(constraint, method)
    return getattr(bound, "__func__", None) is not getattr(base, method)


def _projected_step(
    self: ConstraintSet, manifold: Manifold, point: Point, gradient: Tangent
) -> Point:
    """Return the end of a projected gradient step. This stands in for a missing oracle."""
    geometry = geometry_of(manifold)
    projection = find_projection(self, geometry, None)
    assert projection is not None
    return projection.after_gradient_step(
        geometry.as_point(point), geometry.as_tangent(gradient)
    )


def has_oracle(constraint: ConstraintSet) -> bool:
    return getattr(constraint.linear_oracle, "__func__", None) is not _projected_step


def _an_oracle_point(constraint: ConstraintSet, geometry: Geometry) -> Point:
    rng = np.random.default_rng(0)
    point = geometry.random_point(rng)
    gradient = geometry.random_tangent(point, rng)
    return constraint.linear_oracle(
        geometry.manifold, point, gradient / (geometry.norm(point, gradient) or 1.0)
    )


def projection_of(constraint: ConstraintSet, geometry: Geometry) -> UserProjection | None:
    member = functools.partial(_an_oracle_point, constraint, geometry)
    return find_projection(constraint, geometry, member if has_oracle(constraint) else None)


def _quietly(method: Callable[_P, _R]) -> Callable[_P, _R]:
    """Silence NumPy's warnings: a set masks infinite bounds, and recovers from overflow."""

    @functools.wraps(method)
    def call(*arguments: _P.args, **options: _P.kwargs) -> _R:
        with np.errstate(all="ignore"):
            return method(*arguments, **options)

    return call


class BuiltInSet(ConstraintSet):
    """Holds a user's arguments, and leaves the work to the region that `_bind` makes."""

    @abc.abstractmethod
    def _bind(self, manifold: Manifold) -> Region:
        """Return the set on this manifold, or raise if it does not fit."""

    @_quietly
    def linear_oracle(self, manifold: Manifold, point: Point, gradient: Tangent) -> Point:
        region = self._bind(manifold)
        return region.linear_oracle(*_checked(region, point, gradient))

    @_quietly
    def gap(self, manifold: Manifold, point: Point, gradient: Tangent) -> float:
        region = self._bind(manifold)
        return max(region.gap(*_checked(region, point, gradient)), 0.0)

    @_quietly
    def contains(self, manifold: Manifold, point: Point) -> bool:
        region = self._bind(manifold)
        if region.geometry.point_fault(point):
            return False
        is_single = is_in_single_precision(point)
        tolerance = INPUT_ROUNDING if is_single else MEMBERSHIP_TOLERANCE
        return is_member(region, region.geometry.as_point(point), tolerance)

    def initial_point(self, manifold: Manifold) -> Point:
        region = self._bind(manifold)
        return untied(region, region.geometry.as_point(region.start()))

    def certifies(self, manifold: Manifold) -> bool:
        return self._bind(manifold).certified and not overrides(self, "gap", BuiltInSet)


def built_in_region(constraint: BuiltInSet, manifold: Manifold) -> Region:
    return constraint._bind(manifold)  # noqa: SLF001 (private only to hide it from users)


def _checked(region: Region, point: Point, gradient: Tangent) -> tuple[Point, Tangent]:
    geometry = region.geometry
    if fault := geometry.point_fault(point):
        raise ValueError(f"point has {fault}; pass a point of {geometry.manifold}.")
    if fault := geometry.tangent_fault(point, gradient):
        raise ValueError(f"gradient has {fault}; pass a tangent vector at point.")
    return geometry.as_point(point), geometry.as_tangent(gradient)


class ArrayRegion(Projection[Array, Array]):
    """A region whose points are single arrays, and which can project."""

    def __init__(self, geometry: ArrayGeometry):
        super().__init__(geometry)
        self.shape = geometry.shape or ()

    @abc.abstractmethod
    def project(self, point: Array) -> Array:
        """Return the nearest point of the set."""

    def nearby(self, point: Array) -> Array:
        return point if self.admits(point) else self.project(point)

    def projected(self, point: Array, vector: Array) -> ArraySegment | None:
        end = self.project(self.geometry.retract(point, vector))
        return self.geometry.geodesic(point, end)


class ArraySet(BuiltInSet):
    """A built-in set on manifolds whose points are single arrays."""

    _manifolds: ClassVar[tuple[type, ...]]

    @abc.abstractmethod
    def _region(self, geometry: ArrayGeometry) -> RegionOf[Array, Array]:
        """Raise if the set's own arguments do not suit this manifold."""

    def _as_function(self) -> str:
        """Return the arguments of an equivalent `NonlinearConstraint`, for a message."""
        return "function, lower, upper"

    def _bind(self, manifold: Manifold) -> Region:
        if not isinstance(manifold, self._manifolds):
            names = ", ".join(kind.__name__ for kind in self._manifolds)
            remedy = (
                "On any manifold you can write the condition as a smooth function: "
                f"AugmentedLagrangian([NonlinearConstraint({self._as_function()})])"
            )
            if hasattr(manifold, "manifolds"):
                remedy = (
                    "On a Product, pass a ProductSet with a set or None for each factor"
                )
            raise ValueError(
                f"constraint {type(self).__name__} does not fit the manifold "
                f"{type(manifold).__name__}; it fits {names}. {remedy}."
            )
        return cast(Region, self._region(cast(ArrayGeometry, geometry_of(manifold))))

    def _check_shape(
        self, name: str, array: Array, geometry: ArrayGeometry, core: int
    ) -> None:
        """Allow an argument to leave out all but the last `core` axes of a point."""
        shape = geometry.shape or ()
        if array.shape != shape and array.shape != shape[len(shape) - core :]:
            raise ValueError(
                f"{type(self).__name__}'s {name} has shape {array.shape}, but points of "
                f"{geometry.manifold} have shape {shape}; make them agree."
            )
        if np.iscomplexobj(array) and not geometry.is_complex:
            raise ValueError(
                f"{type(self).__name__}'s {name} is complex, but {geometry.manifold} is "
                "real; use a complex manifold, such as HermitianPositiveDefinite."
            )


def rounding_of_zero(point: Array) -> float:
    """Return how far a user's point may miss a bound of zero, which has no size.

    It is the rounding error of min(1, the point's largest entry). So beside an entry of
    size 1, 0.3 − 0.1 − 0.2 passes for zero, while a huge entry loosens no other's bound.
    """
    return 4 * EPSILON * min(float(np.abs(point).max()), 1.0)


def is_near_bounds(point: Array, nearest: Array, tolerance: float) -> bool:
    """Return whether each entry is within a relative tolerance of its clipped value."""
    allowed = tolerance * np.abs(nearest)
    if tolerance:
        allowed += (nearest == 0) * rounding_of_zero(nearest)
    return bool((np.abs(point - nearest) <= allowed).all())


def slack(tolerance: float, point: Array) -> float:
    """Add to a tolerance the rounding of a sum over the point's entries."""
    return tolerance + 4 * EPSILON * point.size**0.5
