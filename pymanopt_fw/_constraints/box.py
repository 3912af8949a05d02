"""Bounds on each entry."""

from typing import cast

import numpy as np
from numpy.typing import ArrayLike
from pymanopt.manifolds import Euclidean, Positive, Symmetric

from .. import _arguments
from .._geometry import ArrayGeometry, ArraySegment
from .._geometry.types import straight_segment
from .._hermitian import EPSILON, Array, hermitian_part
from .._once import once
from .base import ArrayRegion, ArraySet, is_near_bounds
from .interface import Region
from .protocols import BoundedEntries, LocalOracle, Proximal, RoughGap, StraightLines
from .proximal import BoxMap, ProximalMap, StepMap
from .whole import projected_descent

# A bound further than this many times the point's size is loose: a step that aimed at
# it would have to be so short that the other entries stood still.
_LOOSE = 4.0


class Box(ArraySet):
    """The arrays with lower ≤ x ≤ upper in every entry.

    Args:
        lower: Broadcast to the shape of a point. `-numpy.inf` is no bound, and nor is 0
            on `Positive`.
        upper: Likewise, with `numpy.inf`. On `Symmetric`, a bound on an entry holds for
            its mirror image too.

    Examples:
        >>> plane = pymanopt.manifolds.Euclidean(2)
        >>> fw.Box(0, 1).linear_oracle(plane, [0.5, 0.5], [1.0, -1.0])
        array([0., 1.])
        >>> fw.Box(0, np.inf).contains(plane, [0.0, 1e9])
        True
    """

    _manifolds = (Euclidean, Positive, Symmetric)

    def __init__(self, lower: ArrayLike, upper: ArrayLike):
        self.lower = _arguments.real_array("lower", lower, or_infinite=True)
        self.upper = _arguments.real_array("upper", upper, or_infinite=True)
        try:
            crossed = self.lower > self.upper
        except ValueError:
            raise ValueError(
                f"lower has shape {self.lower.shape} and upper {self.upper.shape}; "
                "pass shapes that broadcast."
            ) from None
        crossed |= (self.lower == np.inf) | (self.upper == -np.inf)
        if crossed.any():
            raise ValueError(
                f"The bounds cross: lower exceeds upper in {crossed.sum()} of "
                f"{crossed.size} entries, so the box is empty. Swap them there."
            )

    def __repr__(self) -> str:
        return f"Box({self.lower}, {self.upper})"

    def _as_function(self) -> str:
        return "lambda x: x, lower, upper"

    def _region(self, geometry: ArrayGeometry) -> "BoxRegion":
        for name, bound in ("lower", self.lower), ("upper", self.upper):
            try:
                np.broadcast_to(bound, geometry.shape or ())
            except ValueError:
                self._check_shape(name, bound, geometry, 0)
        if isinstance(geometry.manifold, Symmetric):
            return _SymmetricBoxRegion(geometry, self.lower, self.upper)
        if geometry.is_straight:
            return BoxRegion(geometry, self.lower, self.upper)
        if (self.upper <= 0).any():
            raise ValueError("Box's upper must be above 0 on Positive; raise it.")
        return _PositiveBoxRegion(geometry, np.maximum(self.lower, 0), self.upper)


class BoxRegion(
    ArrayRegion,
    RoughGap[Array, Array],
    LocalOracle[Array, Array],
    BoundedEntries[Array, Array],
    Proximal[Array, Array],
):
    def __init__(self, geometry: ArrayGeometry, lower: Array, upper: Array):
        super().__init__(geometry)
        self._lower, self._upper = lower, upper
        self._no_lower, self._no_upper = self._is_missing(lower), np.isinf(upper)
        self.is_bounded = not (self._no_lower.any() or self._no_upper.any())
        self.is_polytope = self.is_bounded and geometry.is_straight
        self._width = float(np.max(upper - lower))

    def _is_missing(self, lower: Array) -> Array:
        return np.isinf(lower)

    def _window(self, point: Array) -> tuple[Array, Array]:
        """Return the bounds that stand in for missing ones."""
        size = np.abs(point).max() or 1.0
        return point - size, point + size

    def _near_bounds(self, point: Array) -> tuple[Array, Array]:
        reach = _LOOSE * float(np.abs(point).max())
        if not 0 < reach < self._width:
            return self._lower, self._upper
        return np.maximum(self._lower, point - reach), np.minimum(
            self._upper, point + reach
        )

    @staticmethod
    def _corner(point: Array, gradient: Array, lower: Array, upper: Array) -> Array:
        return np.where(gradient > 0, lower, np.where(gradient, upper, point))

    def linear_oracle(self, point: Array, gradient: Array) -> Array:
        lower, upper = self._lower, self._upper
        if not self.is_bounded:
            low, high = self._window(point)
            lower = np.where(self._no_lower, low, lower)
            upper = np.where(self._no_upper, high, upper)
        return self._corner(point, gradient, lower, upper)

    def gap(self, point: Array, gradient: Array) -> float:
        if not self.is_bounded:
            escapes = (gradient > 0) & self._no_lower | (gradient < 0) & self._no_upper
            if escapes.any():
                return np.inf
        return super().gap(point, gradient)

    def rough_gap(self, point: Array, gradient: Array) -> float | None:
        return None if self.is_bounded else super().gap(point, gradient)

    def segment(self, point: Array, gradient: Array, radius: float | None) -> ArraySegment:
        if not self.is_bounded:
            return self.local_segment(point, gradient, radius)
        bounds = (self._lower, self._upper) if radius is None else self._near_bounds(point)
        return self.geometry.geodesic(point, self._corner(point, gradient, *bounds))

    def local_segment(
        self, point: Array, gradient: Array, radius: float | None
    ) -> ArraySegment:
        held = np.where(gradient > 0, point <= self._lower, point >= self._upper)
        return projected_descent(self, point, np.where(held, 0, gradient), radius)

    def within(self, point: Array, tolerance: float) -> bool:
        nearest = self.project(point)
        if tolerance:
            return is_near_bounds(point, nearest, tolerance)
        return bool((np.abs(point - nearest) <= 4 * EPSILON * np.abs(nearest)).all())

    def start(self, rng: np.random.Generator | None = None) -> Array:
        # Beside a single bound, distinct entries a little inside: zero is often a saddle.
        inset = np.random.default_rng(0).uniform(0.5, 1.5, self.shape)
        lower = np.where(self._no_lower, 0, self._lower)
        upper = np.where(self._no_upper, 0, self._upper)
        inset = inset * np.where(lower + upper, np.abs(lower + upper), 1)
        choices = [inset - 1, upper - inset, lower + inset]
        cases = [self._no_lower & self._no_upper, self._no_lower, self._no_upper]
        return self.project(np.select(cases, choices, lower / 2 + upper / 2))

    def project(self, point: Array) -> Array:
        return np.minimum(np.maximum(point, self._lower), self._upper)

    @once
    def _flat_bounds(self) -> tuple[Array, Array]:
        lower, upper = (
            np.broadcast_to(bound, self.shape).ravel() if bound.ndim else bound
            for bound in (self._lower, self._upper)
        )
        return lower, upper

    def _from_flat(self, entries: Array) -> Array:
        return entries.reshape(self.shape)

    def proximal_map(self, point: Array, gradient: Array) -> ProximalMap:
        return BoxMap(point, gradient, self._flat_bounds, self._from_flat)

    def step_bounds(self, point: Array) -> tuple[Array, Array]:
        return self._lower - point, self._upper - point

    def inset(self, point: Array, share: float) -> Array:
        """Each entry moves by itself, since their widths may differ by any factor."""
        least, greatest = self.step_bounds(point)
        margins = np.minimum(share * self.geometry.size(point), (greatest - least) / 4)
        step = np.clip(0.0, least + margins, greatest - margins)
        vector = self.geometry.vector(point, step)
        return self.project(self.geometry.exp(point, vector)) if step.any() else point

    def unobstructed(self, point: Array, vector: Array) -> ArraySegment | None:
        return self.projected(point, vector)


class _SymmetricBoxRegion(BoxRegion):
    """The same for symmetric matrices, where mirrored entries share both their bounds."""

    def __init__(self, geometry: ArrayGeometry, lower: Array, upper: Array):
        lower, upper = (np.broadcast_to(x, geometry.shape or ()) for x in (lower, upper))
        lower = np.maximum(lower, lower.swapaxes(-1, -2))
        upper = np.minimum(upper, upper.swapaxes(-1, -2))
        if (lower > upper).any():
            index = np.argwhere(lower > upper)[0].tolist()
            raise ValueError(
                f"Box holds no symmetric matrix: the bounds on entry {index} and on its "
                "mirror image have no value in common. Make lower and upper symmetric."
            )
        super().__init__(geometry, lower, upper)

    def linear_oracle(self, point: Array, gradient: Array) -> Array:
        return self.project(super().linear_oracle(point, hermitian_part(gradient)))

    def project(self, point: Array) -> Array:
        return super().project(hermitian_part(point))

    def _from_flat(self, entries: Array) -> Array:
        return self.project(entries.reshape(self.shape))

    def within(self, point: Array, tolerance: float) -> bool:
        return super().within(hermitian_part(point), tolerance)


class _PositiveBoxRegion(BoxRegion, StraightLines[Array, Array]):
    """The same on a log scale, where a lower bound of 0 is infinitely far."""

    def _is_missing(self, lower: Array) -> Array:
        return lower == 0

    def _window(self, point: Array) -> tuple[Array, Array]:
        return point / np.e, point * np.e

    def step_bounds(self, point: Array) -> tuple[Array, Array]:
        return np.log(self._lower / point), np.log(self._upper / point)

    def proximal_map(self, point: Array, gradient: Array) -> ProximalMap:
        region, bounds = cast(Region, self), self.step_bounds(point)
        return StepMap(region, point, gradient, lambda step: step, bounds)

    def projected(self, point: Array, vector: Array) -> ArraySegment:
        end = self.project(self.geometry.exp(point, vector))
        geodesic = self.geometry.geodesic(point, end)
        return ArraySegment(geodesic.tangent, lambda t: end if t == 1 else geodesic.at(t))

    def _near_bounds(self, point: Array) -> tuple[Array, Array]:
        ratio = _LOOSE**2
        return np.maximum(self._lower, point / ratio), np.minimum(
            self._upper, point * ratio
        )

    def straight_segment(self, point: Array, gradient: Array) -> ArraySegment | None:
        return (
            straight_segment(point, self.linear_oracle(point, gradient))
            if self.is_bounded
            else None
        )

    def start(self, rng: np.random.Generator | None = None) -> Array:
        with np.errstate(divide="ignore"):
            logarithms = BoxRegion(self.geometry, np.log(self._lower), np.log(self._upper))
        return self.project(np.exp(logarithms.start()))
