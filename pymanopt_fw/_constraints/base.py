"""The public interface of a constraint set, and what the built-in sets share."""

import abc
import functools
from collections.abc import Callable
from typing import ClassVar, ParamSpec, TypeVar, cast

import numpy as np

from .._arguments import INPUT_ROUNDING
from .._geometry import ArrayGeometry, ArraySegment, Manifold, Point, Tangent, geometry_of
from .._geometry.types import is_in_single_precision
from .._hermitian import EPSILON, Array
from .interface import Region, RegionOf
from .protocols import Projection
from .starts import untied

# Far above the rounding of any oracle, and far below what a user would call outside.
MEMBERSHIP_TOLERANCE = 1e-9

_P = ParamSpec("_P")
_R = TypeVar("_R")

SEVERAL_CONSTRAINTS = (
    "For several constraints, or a NonlinearConstraint, keep one set and write the rest as "
    "functions: AugmentedLagrangian([NonlinearConstraint(function, lower, upper)], "
    "CorrectiveFrankWolfe(one_set))."
)


class ConstraintSet(abc.ABC):
    """A compact, geodesically convex subset of a manifold.

    A subclass needs only `linear_oracle`. `check_oracle` tests one.

    Examples:
        >>> class Corners(fw.ConstraintSet):
        ...     def linear_oracle(self, manifold, point, gradient):
        ...         return np.eye(len(point))[gradient.argmin()]
        >>> plane = pymanopt.manifolds.Euclidean(2)
        >>> Corners().gap(plane, np.array([1.0, 0.0]), np.array([3.0, 1.0]))
        2.0
    """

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
        geometry = geometry_of(manifold)
        target = self.linear_oracle(manifold, point, gradient)
        return max(-geometry.inner(point, gradient, geometry.log(point, target)), 0.0)

    def contains(self, manifold: Manifold, point: Point) -> bool:
        """Return whether the point is in the set, to rounding; by default, True."""
        return True

    def initial_point(self, manifold: Manifold) -> Point:
        """Return a point of the set; by default, one that the oracle gives."""
        geometry, rng = geometry_of(manifold), np.random.default_rng(0)
        point = geometry.random_point(rng)
        gradient = geometry.random_tangent(point, rng)
        return self.linear_oracle(
            manifold, point, gradient / (geometry.norm(point, gradient) or 1.0)
        )

    def certifies(self, manifold: Manifold) -> bool:
        """Return whether `gap` is proven never to be too small; by default, False.

        Return True from a subclass whose oracle is exact.
        """
        return False


def overrides(constraint: ConstraintSet, method: str, base: type) -> bool:
    bound = getattr(constraint, method)
    return getattr(bound, "__func__", None) is not getattr(base, method)


def _quietly(method: Callable[_P, _R]) -> Callable[_P, _R]:
    """A norm whose square overflows is taken again, and infinite bounds are masked."""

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
        return region.within(region.geometry.as_point(point), tolerance)

    def initial_point(self, manifold: Manifold) -> Point:
        region = self._bind(manifold)
        return untied(region, region.geometry.as_point(region.start()))

    def certifies(self, manifold: Manifold) -> bool:
        return self._bind(manifold).certified and not overrides(self, "gap", BuiltInSet)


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

    def _bind(self, manifold: Manifold) -> Region:
        if not isinstance(manifold, self._manifolds):
            names = ", ".join(kind.__name__ for kind in self._manifolds)
            remedy = "Choose another set, or subclass ConstraintSet"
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
