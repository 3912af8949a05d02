"""What the optimizers and sets need of a manifold; by default, Pymanopt's own."""

import functools
from collections.abc import Callable
from typing import Generic, cast

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from .._errors import UndefinedError
from .._hermitian import DOUBLE, EPSILON, LEAST_SQUARE, Array, frobenius, real_dot
from .._once import once
from .._pymanopt import is_pymanopts, shape_of
from .types import (
    Curve,
    P,
    Point,
    T,
    Tangent,
    largest_entry,
    seeded_global_generator,
)

# No step on a compact manifold is longer than this for each radian-sized part, since
# Exp wraps round; nor longer than e³ in ratio on an open one, where few models hold.
COMPACT_REACH = 1.0
HYPERBOLIC_REACH = 3.0
# Squares and products of variances below this soon leave the range of a double.
_TINY = 1e-100

NOT_FINITE = "NaN or infinity"


def array_fault(value: object, shape: tuple[int, ...] | None) -> str | None:
    """Say what keeps a value from being a finite array of this shape, if anything."""
    if (
        type(value) is np.ndarray
        and value.dtype is DOUBLE
        and value.shape == shape
        and real_dot(value, value) < np.inf  # faster than a test of each entry
    ):
        return None
    try:
        array = np.asarray(value)
    except ValueError:
        return "a ragged shape"
    if array.dtype.kind not in "biufc":
        return f"a {type(value).__name__}, not an array of numbers"
    if shape is not None and array.shape != shape:
        return f"shape {array.shape}, not {shape}"
    return None if np.isfinite(array).all() else NOT_FINITE


def norm_by(inner: Callable[[T, T], float], vector: T) -> float:
    """Return the norm of an inner product, with no overflow or underflow on the way."""
    squared = inner(vector, vector)
    if LEAST_SQUARE < squared < np.inf:
        return squared**0.5
    largest = largest_entry(vector)
    if not 0 < largest < np.inf:
        return largest
    return largest * max(inner(vector / largest, vector / largest), 0.0) ** 0.5


class GeometryOf(Generic[P, T]):
    """The geometry of any manifold, from its own methods."""

    # Bounds on the sectional curvature, and the radius below which balls are convex.
    curvature = (-np.inf, np.inf)
    convexity_radius = 0.0
    is_complex: bool | None = None
    # Whether geodesics are straight lines, so that points can be averaged.
    is_straight = False
    # Whether entries have units, each of which may differ from the others.
    has_units = False
    # Whether it has a boundary, infinitely far away, near which all gradients look small.
    has_boundary = False
    # Whether the metric of `coordinates` is the plain dot product.
    has_plain_coordinates = False
    # The longest step that is worth trying.
    reach = np.inf

    def __init__(self, manifold: Manifold):
        self.manifold = manifold
        self.shape: tuple[int, ...] | None = shape_of(manifold)
        self.copies = 1

    # Checking and copying

    def point_fault(self, point: object) -> str | None:
        """Say why a value is no point of the manifold, if it is not."""
        if self.manifold.point_layout != 1:
            return None
        if fault := array_fault(point, self.shape):
            return fault
        if self.is_complex is False and np.iscomplexobj(np.asarray(point)):
            return "complex entries on a real manifold"
        return self._manifold_fault(np.asarray(point))

    def _manifold_fault(self, point: Array) -> str | None:
        return None

    def tangent_fault(self, point: P, vector: object) -> str | None:
        if self.manifold.point_layout != 1:
            return None
        return array_fault(vector, np.asarray(point).shape)

    def gradient_fault(self, point: P, gradient: object) -> str | None:
        """The same for a Euclidean gradient, which is shaped like the point."""
        return self.tangent_fault(point, gradient)

    def holds(self, point: P) -> bool:
        """Return quickly whether a computed point is clear of the manifold's boundary."""
        return True

    def _doubles(self, value: object) -> object:
        if self.manifold.point_layout != 1:
            return value
        array = np.asarray(value)
        return array.astype(
            complex if self.is_complex or array.dtype.kind == "c" else float
        )

    def copy(self, point: P) -> P:
        """Return the point in new arrays of double precision."""
        array: Array = point  # type: ignore[assignment]  # `cast` takes time
        if type(array) is np.ndarray and array.dtype is DOUBLE and not self.is_complex:
            return np.array(array)  # type: ignore[return-value]
        return cast(P, self._doubles(point))

    def as_point(self, value: P) -> P:
        """Return a copy of a value with no `point_fault`, cleared of its rounding."""
        return self.copy(value)

    def as_tangent(self, value: T) -> T:
        """Return a copy, since callers may reuse the array that they returned."""
        return cast(T, self._doubles(value))

    def riemannian_gradient(self, point: P, euclidean: P) -> T:
        """Convert a user's Euclidean gradient, into new arrays."""
        convert = self.manifold.euclidean_to_riemannian_gradient
        return self.as_tangent(convert(point, self.copy(euclidean)))

    # Lengths

    def inner(self, point: P, left: T, right: T) -> float:
        return float(np.real(self.manifold.inner_product(point, left, right)))

    def norm(self, point: P, vector: T) -> float:
        return norm_by(functools.partial(self.inner, point), vector)

    def size(self, point: P) -> float:
        """Return the length of a step that changes the point by about itself."""
        return 1.0

    def resolution(self, point: P) -> float:
        """Return the distance by which rounding moves this point."""
        return 4 * EPSILON

    def cost_resolution(self, point: P, gradient: T) -> float:
        """Return the change in cost that this rounding causes."""
        return self.resolution(point) * self.norm(point, gradient)

    def reachable(self, point: P, vector: T) -> float:
        """Return the share of a step, up to 1, that is within `reach`."""
        if self.reach == np.inf:
            return 1.0
        return self.reach / max(self.norm(point, vector), self.reach)

    # Random points and vectors. Pymanopt draws them from NumPy's global generator, which
    # all threads share, so the geometries of its manifolds draw their own.

    def random_point(self, rng: np.random.Generator) -> P:
        """Return a point that is distributed as `manifold.random_point()` is."""
        if is_pymanopts(self.manifold.random_point):
            return self._draw_point(rng)
        return GeometryOf._draw_point(self, rng)  # a subclass has its own distribution

    def _draw_point(self, rng: np.random.Generator) -> P:
        with seeded_global_generator(rng):
            return self.manifold.random_point()

    def gaussian(self, rng: np.random.Generator, shape: tuple[int, ...] | None) -> Array:
        """Return standard normal entries, which are complex if the manifold is."""
        real = rng.standard_normal(shape or ())
        return real + 1j * rng.standard_normal(shape or ()) if self.is_complex else real

    def random_tangent(self, point: P, rng: np.random.Generator) -> T:
        """Return a tangent vector in a random direction. Its length means nothing."""
        with seeded_global_generator(rng):
            return self.as_tangent(self.manifold.random_tangent_vector(point))

    # Curves

    def retract(self, point: P, vector: T) -> P:
        """Move along a vector by the cheapest good means."""
        try:
            return self.manifold.retraction(point, vector)
        except NotImplementedError:
            return self.manifold.exp(point, vector)

    def exp(self, point: P, vector: T) -> P:
        try:
            return self.manifold.exp(point, vector)
        except NotImplementedError:
            return self.manifold.retraction(point, vector)

    def log(self, point: P, target: P) -> T:
        # Several of Pymanopt's logarithms divide zero by zero at equal points.
        with np.errstate(invalid="ignore", divide="ignore"):
            try:
                vector = self.manifold.log(point, target)
            except NotImplementedError:
                return self.chord(point, target).tangent
        if isinstance(vector, np.ndarray):
            equal = np.isclose(np.asarray(point), np.asarray(target))
            return cast(T, np.where(np.isnan(vector) & equal, 0, vector))
        return vector

    def has_geodesics(self, point: P) -> bool:
        if self.convexity_radius:
            return True
        try:
            with np.errstate(all="ignore"):
                self.manifold.log(point, point)
        except NotImplementedError:
            return False
        return True

    def displacement(self, point: P, target: P) -> T:
        """Return Log to first order, which every manifold has."""
        if self.has_geodesics(point):
            return self.log(point, target)
        return self.manifold.projection(point, np.asarray(target) - np.asarray(point))

    def dist(self, point: P, target: P) -> float:
        return self.norm(point, self.displacement(point, target))

    def transporter(self, point: P, target: P) -> Callable[[T], T]:
        """Return the transport of tangent vectors; parallel where there are balls."""

        def transport(vector: T) -> T:
            try:
                return self.manifold.transport(point, target, vector)
            except NotImplementedError:
                return self.manifold.projection(target, vector)

        return transport

    def transporter_and_distance(
        self, point: P, target: P
    ) -> tuple[Callable[[T], T], float]:
        return self.transporter(point, target), self.dist(point, target)

    def geodesic(self, point: P, target: P) -> Curve[P, T]:
        vector = self.log(point, target)
        return Curve(vector, lambda t: self.exp(point, t * vector))

    def chord(self, point: P, target: P) -> Curve[P, T]:
        """Return the curve of a retraction through the target, or else the geodesic."""
        if hasattr(self.manifold, "inverse_retraction"):
            vector = self.manifold.inverse_retraction(point, target)
            return Curve(vector, lambda t: self.manifold.retraction(point, t * vector))
        if not self.has_geodesics(point):
            raise ValueError(
                f"problem.manifold ({self.manifold}) has no log, so no step can aim at "
                "the oracle's point. Subclass it with a method "
                "inverse_retraction(point, target), and pass use_retraction=True."
            )
        return self.geodesic(point, target)

    # Coordinates: a form of tangent vectors that is cheap to multiply and to keep.

    def coordinates(self, point: P, vector: T) -> T:
        return vector

    def vector(self, point: P, coordinates: T) -> T:
        """Return the tangent vector nearest to the coordinates."""
        return coordinates

    def coordinate_inner(self, point: P) -> Callable[[T, T], float]:
        return functools.partial(self.inner, point)

    def coordinate_transport(self, point: P, target: P) -> Callable[[T], T] | None:
        """Return the transport of coordinates, or None if they carry over as they are."""
        return self.transporter(point, target)


def refuse_underflow(variances: Array, euclidean: Array, riemannian: Array) -> None:
    """Variances enter the gradient squared, and a lost one would look converged."""
    if variances.min() < _TINY:
        is_lost = (euclidean != 0) & (np.abs(riemannian) < np.finfo(float).tiny)
        if (is_lost & (variances < _TINY)).any():
            raise UndefinedError("the point is so small that its gradient underflows")


Geometry = GeometryOf[Point, Tangent]
ArrayGeometry = GeometryOf[Array, Array]


class EmbeddedGeometry(ArrayGeometry):
    """Arrays with the Frobenius metric. Coordinates are those of the space around."""

    has_plain_coordinates = True

    def inner(self, point: Array, left: Array, right: Array) -> float:
        return real_dot(left, right)

    def norm(self, point: Array, vector: Array) -> float:
        return frobenius(vector)

    def vector(self, point: Array, coordinates: Array) -> Array:
        return self.manifold.projection(point, coordinates)

    def coordinate_inner(self, point: Array) -> Callable[[Array, Array], float]:
        return real_dot

    def coordinate_transport(self, point: Array, target: Array) -> None:
        return None

    def random_tangent(self, point: Array, rng: np.random.Generator) -> Array:
        return self.vector(point, self.gaussian(rng, point.shape))

    def _draw_point(self, rng: np.random.Generator) -> Array:
        return self.as_point(self.gaussian(rng, self.shape))


class SubmanifoldGeometry(EmbeddedGeometry):
    """A compact one, whose gradient is what `vector` leaves of the Euclidean one."""

    @once
    def _is_pymanopts(self) -> bool:
        return is_pymanopts(type(self.manifold))

    def gradient_fault(self, point: Array, gradient: object) -> str | None:
        return array_fault(gradient, point.shape)

    def riemannian_gradient(self, point: Array, euclidean: Array) -> Array:
        if self._is_pymanopts:  # faster than its own
            return self.vector(point, self.copy(euclidean))
        return super().riemannian_gradient(point, euclidean)
