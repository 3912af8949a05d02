"""What only some sets can do. A region subclasses the protocols that it offers.

A method chooses its models by them once, when it is built. The functions of `queries.py`
answer for every set, with a default where a protocol is missing.
"""

import abc
import dataclasses
from collections.abc import Callable, Sequence
from typing import Generic, Protocol

import numpy as np

from .._geometry import Curve, Point, Tangent
from .._geometry.base import norm_by
from .._geometry.types import P, T
from .._hermitian import Array
from .interface import RegionOf
from .polyhedra.hessian import Hessian
from .proximal import ProximalMap

# A step that is yet to be projected may be this many times the geometry's reach, since the
# projection removes most of it. With a longer step, the result would lose digits.
OVERREACH = 2.0


class Projection(RegionOf[P, T]):
    """A set that can find its nearest point."""

    @abc.abstractmethod
    def projected(self, point: P, vector: T) -> Curve[P, T] | None:
        """Return the curve to the feasible point nearest to Exp(vector), if found."""

    def charts(self) -> "list[ChartOf[P, T]]":
        """Return the coordinates in which the set can project, the likeliest first."""
        return [ChartOf(self)]


class Proximal(RegionOf[P, T]):
    """A set with a cheap proximal map, over which a quadratic model can be minimized.

    Attributes:
        has_proximal_map: A product has none unless some factor has.
        map_keeps_all: Whether the map keeps all the constraints. In a product it may keep
            only those of some factors.
    """

    has_proximal_map = map_keeps_all = True

    @abc.abstractmethod
    def proximal_map(self, point: P, gradient: T) -> ProximalMap:
        """Return the map, in coordinates around a point that has this gradient."""


class RoughGap(RegionOf[P, T]):
    """A set with a stand-in for a gap that is infinite or expensive."""

    @abc.abstractmethod
    def rough_gap(self, point: P, gradient: T) -> float | None:
        """Return a finite measure of stationarity, or None if `gap` itself will do.

        On an open set it is the gap over the part within `geometry.size` of the point.
        """

    def expect_projections(self) -> None:
        """Say that steps will project, so that `rough_gap` can do without the oracle."""


class LocalOracle(RegionOf[P, T]):
    """A set whose oracle can be restricted to a neighbourhood at no extra cost."""

    @abc.abstractmethod
    def local_segment(self, point: P, gradient: T, radius: float | None) -> Curve[P, T]:
        """Return the curve to the oracle's point within about `radius`."""


class FarPoints(RegionOf[P, T]):
    """A set that finds a point on its far side sooner than its oracle does."""

    @abc.abstractmethod
    def far_point(self, point: P, direction: T) -> P | None:
        """Return a boundary point far down a direction, or None to ask the oracle."""


class LocalGaps(RegionOf[P, T]):
    """A set with its own way to measure the gap near a point."""

    @abc.abstractmethod
    def local_gaps(self, point: P, gradient: T) -> list[float]:
        """Return each factor's gap near the point, which a far bound cannot inflate."""


class ProofMargin(RegionOf[P, T]):
    """A set whose gap includes a margin for the rounding in its proof."""

    @abc.abstractmethod
    def gap_rounding(self, point: P, gradient: T) -> float:
        """Return that margin."""


class StraightLines(RegionOf[P, T]):
    """A set on a curved manifold that is convex along straight lines too."""

    @abc.abstractmethod
    def straight_segment(self, point: P, gradient: T) -> Curve[P, T] | None:
        """Return the straight segment to the point that minimizes the linearized cost."""


class BoundedEntries(RegionOf[P, T]):
    """A set with bounds on single entries."""

    @abc.abstractmethod
    def step_bounds(self, point: P) -> tuple[T, T] | None:
        """Return the least and the greatest feasible step in each coordinate."""

    @abc.abstractmethod
    def inset(self, point: P, share: float) -> P:
        """Return the point, moved about `share` of its size away from the bounds."""


class Equations(RegionOf[P, T]):
    """A set that lies in an affine subspace."""

    @abc.abstractmethod
    def along_equations(self, coordinates: T) -> T:
        """Project a vector on the subspace's directions."""


class SlackPart(RegionOf[P, T]):
    """A set whose active constraints can be fixed while the others stay free."""

    @abc.abstractmethod
    def slack_part(self, point: P, gradient: T) -> RegionOf[P, T]:
        """Return the set with the constraints that bind turned into equations."""


class Polyhedral(RegionOf[P, T]):
    """A set of linear constraints."""

    @abc.abstractmethod
    def faces(self) -> "QuadraticPrograms | None":
        """Return its faces, if a model over them is worth its time."""


@dataclasses.dataclass
class GradientStep(Generic[P, T]):
    """A projected gradient step.

    Attributes:
        curve: Its tangent is in some orthonormal basis, so only its size says anything.
        slope: The rate at which the cost decreases, at the start of the curve.
        distance: The norm of the curve's velocity there, in the chart.
        length: The multiple of the gradient that was projected.
        rise: Given a point of the curve and its gradient, returns by how much the cost's
            derivative along the curve has grown there.
    """

    curve: Curve[P, T]
    slope: float
    distance: float
    length: float
    rise: Callable[[P, T], float]


class ChartOf(Generic[P, T]):
    """Coordinates for projected steps; by default those of the manifold's metric.

    With `is_expensive`, a step takes only one projection, and keeps no memory of others.

    Attributes:
        units: The unit of length of each factor, if there are several.
    """

    factors = 1
    units: Sequence[float] = ()

    def __init__(self, region: RegionOf[P, T], is_expensive: bool = False):
        self.region, self.geometry = region, region.geometry
        self.is_expensive = is_expensive
        self._projected = region.projected if isinstance(region, Projection) else None

    def gradient(self, point: P, gradient: T) -> T:
        """Return the coordinates of a Riemannian gradient."""
        return self.geometry.coordinates(point, gradient)

    def inner(self, point: P) -> Callable[[T, T], float]:
        return self.geometry.coordinate_inner(point)

    def coordinate_transport(self, point: P, target: P) -> Callable[[T], T] | None:
        return self.geometry.coordinate_transport(point, target)

    def size(self, point: P) -> float:
        return self.geometry.size(point)

    def reachable(self, point: P, step: T) -> float:
        """Return the share of a step, up to 1, that is worth trying."""
        geometry = self.geometry
        if geometry.reach == np.inf:
            return 1.0
        return geometry.reachable(point, geometry.vector(point, step))

    def usable_norm(self, point: P, gradient: T) -> float | None:
        """If steps stay in a subspace, return the norm of a gradient's part in that."""
        return None

    def projectable(self, point: P, step: T) -> float:
        """Return `reachable` for a step that is yet to be projected."""
        # Only on an open manifold: on a compact one, a longer Exp would wrap round.
        can_overreach = self.geometry.has_boundary
        return self.reachable(point, step / OVERREACH if can_overreach else step)

    def gradient_step(
        self, point: P, gradient: T, length: float
    ) -> GradientStep[P, T] | None:
        """Project a step of −length times a Riemannian gradient, or as much as reaches."""
        inner, slopes = self.inner(point), self.gradient(point, gradient)
        share = self.projectable(point, step := slopes * -length)
        if not (curve := self.move(point, step if share == 1 else step * share)):
            return None
        slope, distance = -inner(slopes, curve.tangent), norm_by(inner, curve.tangent)

        def rise(later: P, its_gradient: T) -> float:
            back = self.coordinate_transport(later, point) or (lambda vector: vector)
            return inner(back(self.gradient(later, its_gradient)), curve.tangent) + slope

        return GradientStep(curve, slope, distance, length * share, rise)

    def move(self, point: P, step: T) -> Curve[P, T] | None:
        """Return `region.projected`, with both vectors in coordinates."""
        if self._projected is None:
            return None
        curve = self._projected(point, self.geometry.vector(point, step))
        return curve and Curve(self.geometry.coordinates(point, curve.tangent), curve.at)

    def probes(self, point: P, gradient: T) -> list[T]:
        """Return a short step in each factor, if there are several."""
        return []

    def rebalance(self, curvatures: list[float]) -> bool:
        """Rescale the factors by their curvature along `probes`; say if any changed."""
        return False

    def set_units(self, units: Sequence[float]) -> None:
        """Take the units of an earlier run, if there are as many."""
        if len(units) == len(self.units):
            self.units = list(units)


Chart = ChartOf[Point, Tangent]


class FeasibleStep(Protocol):
    """A feasible step from a point, and the face of a polyhedron that it ends on.

    Attributes:
        normal: The part of the gradient that constraints at the point take up.
    """

    step: Array
    normal: Array

    def along(self, vector: Array) -> Array:
        """Project a vector on the face's directions."""

    def overlaps(self, vectors: Array) -> Array:
        """Return the Gram matrix of the rows' projections on the face.

        Rows are in the variables x/√scaling, in which the projection is orthogonal.
        """

    def advance(self, direction: Array) -> bool:
        """Extend the step along the face, and return whether it went all the way.

        A constraint that stops it joins the face.
        """


class Faces(Protocol):
    """Linear constraints, over whose faces a quadratic model can be minimized.

    Vectors are flat arrays.

    Attributes:
        scaling: The squares of the units in which the constraints are well scaled.
    """

    scaling: Array

    def gradient_step(
        self, point: Array, gradient: Array, scaling: Array, length: float = 1.0
    ) -> FeasibleStep | None:
        """Project −length·scaling·gradient in the metric Σ d²/scaling, if it can."""

    def longest_multiple(self, point: Array, step: Array) -> float:
        """Return how far a feasible step can be extended."""


class QuadraticPrograms(Faces, Protocol):
    """The faces of a polyhedron, which can also minimize any convex quadratic.

    Attributes:
        bounds: The lower and upper bound on each entry.
        takes_any_hessian: If false, only a positive diagonal one can be solved in time.
    """

    bounds: tuple[Array, Array]
    takes_any_hessian: bool

    def reach(self, point: Array) -> Array:
        """Return the step in each entry that changes the point by about itself."""

    def quadratic_step(
        self, point: Array, gradient: Array, hessian: Hessian, radius: float
    ) -> FeasibleStep | None:
        """Minimize the model within about `radius` times the reach, if it can."""
