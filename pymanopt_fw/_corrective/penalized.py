"""Proximal quasi-Newton steps, for a smooth cost plus a penalty on the point itself.

They move along straight lines in the point's entries. So they need a flat space, or an open
part of one, as the positive definite matrices are.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import cast

import numpy as np

from .._constraints.box import BoxRegion
from .._constraints.interface import Region
from .._constraints.proximal import Piece, ProximalMap
from .._constraints.whole import WholeManifold
from .._geometry import Geometry, Point, Segment, Tangent
from .._geometry.flat import EuclideanGeometry
from .._geometry.packing import Packing
from .._geometry.positive_definite import PositiveDefiniteGeometry, frame_of
from .._geometry.symmetry import has_symmetry, symmetrized
from .._geometry.types import straight_segment
from .._hermitian import (
    EPSILON,
    Array,
    adjoint,
    congruence,
    diagonal,
    frobenius,
    hermitian_part,
)
from .._local_models.memory import MIN_PAIRS
from .._local_models.space import FIRST_SHARE
from .._penalties.convex import ConvexFunction, Entrywise
from .._problems.interface import Evaluation
from .._solver.iterate import Iterate, Step
from .._solver.line_search import Move, wolfe_search
from .._solver.protocols import Saved
from .base import Corrector
from .proximal_model import ProximalModel
from .scaling import Scaling

# Half of a double's digits: the best length for a difference, and a test for rounding.
_ROOT_EPSILON = EPSILON**0.5
# Straight steps slow down with the square of a matrix's condition number, and may crash
# into the singular matrices. So they end where the mean of the inverse correlation matrix's
# diagonal would exceed this, and leave the rest to the manifold's own curves.
_MAX_INFLATION = 10.0


@dataclasses.dataclass(kw_only=True)
class PenalizedEvaluation(Evaluation):
    """Its cost includes the penalty, and its gradient is about the shortest subgradient.

    Attributes:
        smooth_gradient: The Euclidean one of the rest of the cost, as a flat array.
    """

    smooth_gradient: Array


def _is_definite(geometry: Geometry) -> bool:
    """Return whether it is that of all positive definite matrices, of any determinant."""
    return type(geometry) is PositiveDefiniteGeometry


def _is_obstructed(region: Region, point: Array) -> bool:
    """Return whether a point is outside the set, or an ill-conditioned matrix."""
    try:
        if (
            _is_definite(region.geometry)
            and frame_of(point).condition > _MAX_INFLATION * diagonal(point).size
        ):
            return True
    except np.linalg.LinAlgError:  # it is off the manifold, so the step will be shortened
        return False
    return not (type(region) is WholeManifold or region.admits(point))


def gradient_by_entries(geometry: Geometry, point: Point, gradient: Tangent) -> Array:
    """Turn a Riemannian gradient into the Euclidean one."""
    if not _is_definite(geometry):
        return np.asarray(gradient)
    frame = frame_of(np.asarray(point))
    return hermitian_part(
        congruence(adjoint(frame.inverse), frame.whiten(np.asarray(gradient)))
    )


def _map_keeps_set(region: Region, convex: ConvexFunction) -> bool:
    """Return whether no step can leave the set. Other sets obstruct those that would."""
    is_clipped = isinstance(region, BoxRegion) and isinstance(convex, Entrywise)
    return region.geometry.is_straight and (is_clipped or type(region) is WholeManifold)


def takes_proximal_steps(geometry: Geometry, convex: ConvexFunction, point: Point) -> bool:
    """Return whether the penalty's map keeps to the manifold's flat space."""
    if not (isinstance(geometry, EuclideanGeometry) or _is_definite(geometry)):
        return False
    if not has_symmetry(geometry):
        return True
    # The map must keep the symmetry, as that of a penalty on rows would not.
    packing = Packing(array := np.asarray(point))
    noise = geometry.gaussian(np.random.default_rng(0), array.shape)
    trial = packing.pack(symmetrized(geometry, noise))
    step = trial.dot(trial) / (abs(convex.value(trial)) or 1.0) / 2
    image = packing.unpack(convex.split(trial, np.asarray(step)).slope)
    return frobenius(image - symmetrized(geometry, image)) <= _ROOT_EPSILON * frobenius(
        image
    )


@dataclasses.dataclass
class _PenaltyMap(ProximalMap):
    """The map with the steps length·units². `bounds` need an `Entrywise` penalty."""

    origin: Array
    gradient: Array
    convex: ConvexFunction
    bounds: tuple[Array, Array] | None
    line_to: Callable[[Array], Segment]
    length: float = 1.0

    def for_step(self, length: float) -> "_PenaltyMap":
        return dataclasses.replace(self, length=length)

    def __call__(self, target: Array, units: Array) -> Piece:
        steps = self.length * units * units
        if not isinstance(self.convex, Entrywise):
            point, slope, _, derivative = self.convex.split(target, steps)
            derivative = derivative or functools.partial(
                self._differences, target, steps, point
            )
            # The map is curved, so no two values are on one affine piece.
            return Piece(point, point != 0, point.tobytes(), None, slope, derivative)
        point = shrunk = self.convex.shrunk(target, steps)
        free = shrunk != 0
        if self.bounds:
            point = np.minimum(np.maximum(shrunk, self.bounds[0]), self.bounds[1])
            free &= point == shrunk
        label = free.tobytes() + (point > 0).tobytes()
        return Piece(point, free, label, None, (target - point) / steps)

    def _differences(self, target: Array, steps: Array, point: Array, rows: Array) -> Array:
        lengths = _ROOT_EPSILON * frobenius(target) / np.linalg.norm(rows, axis=1)[:, None]
        images = [self.convex.split(target + move, steps).point for move in rows * lengths]
        return np.nan_to_num((np.array(images) - point) / lengths)

    def slope_to(self, piece: Piece) -> float:
        """Take the penalty's slope at the end. A difference of its values would cancel."""
        assert piece.subgradient is not None
        return float((self.gradient + piece.subgradient).dot(piece.point - self.origin))

    def curve_to(self, end: Array) -> Segment:
        return self.line_to(end)


def _line(geometry: Geometry, packing: Packing[Array], point: Array, end: Array) -> Segment:
    return cast(
        Segment, straight_segment(point, symmetrized(geometry, packing.unpack(end)))
    )


class PenalizedQuasiNewton(Corrector):
    """Lee, Sun and Saunders's method: step to the least of L-BFGS model plus penalty.

    The iterates have `PenalizedEvaluation`s, and their manifold `takes_proximal_steps`.
    """

    def __init__(self, iterate: Iterate, convex: ConvexFunction):
        self._convex, region, point = convex, iterate.region, np.asarray(iterate.point)
        self._packing, self._bounds = Packing(point), None
        self._keeps_set = _map_keeps_set(region, convex)
        if isinstance(region, BoxRegion) and self._keeps_set:
            least, greatest = region.step_bounds(0 * point)
            self._bounds = least.ravel(), greatest.ravel()
        size = self._packing.size
        # A map that is not entrywise is differentiated along each pair, so it gets few.
        is_cheap = isinstance(convex, Entrywise)
        self._model = ProximalModel(size) if is_cheap else ProximalModel(size, MIN_PAIRS)
        self._scaling = Scaling(self._model.diagonal)
        self._diagonal = self._scaling.diagonal  # the latest that the model was given
        self._iterate = iterate
        self._proximal = self._map_at(iterate.evaluation)
        self._has_searched = False

    def _map_at(self, found: Evaluation) -> _PenaltyMap:
        assert isinstance(found, PenalizedEvaluation)
        point = np.asarray(found.point)
        line_to = functools.partial(_line, self._iterate.geometry, self._packing, point)
        return _PenaltyMap(
            self._packing.pack(point),
            found.smooth_gradient,
            self._convex,
            self._bounds,
            line_to,
        )

    def _move_to(self, iterate: Iterate) -> None:
        if iterate is not self._iterate:
            left, self._proximal = self._proximal, self._map_at(iterate.evaluation)
            self._iterate, here = iterate, self._proximal
            self._model.add(here.origin - left.origin, here.gradient - left.gradient)

    def step(self, iterate: Iterate) -> Step | None:
        model = self._model
        self._move_to(iterate)
        self._scaling.review(model, model.free)
        if self._scaling.diagonal is not self._diagonal:
            self._diagonal = self._scaling.diagonal
            model.set_diagonal(self._convex.pooled(self._diagonal))
        if not 0 < model.scale < np.inf:  # at the start, or after an overflow
            gradient = gradient_by_entries(
                iterate.geometry, iterate.point, iterate.gradient
            )
            size = frobenius(self._proximal.origin) or 1.0
            model.set_scale(FIRST_SHARE * size / (frobenius(gradient) or 1.0))
        return self._search(model.minimize(self._proximal, 0.0, is_at_last=False))

    def _search(self, first: Piece) -> Step | None:
        """Search along the step from x to the piece p = prox(v), whose map has the step t.

        A length L > 1 leads to prox(x + L·(v − x)) with the step L·t, which keeps the
        zeros.
        """
        proximal, model, subgradient = self._proximal, self._model, first.subgradient
        assert subgradient is not None

        def path(length: float) -> Move | None:
            piece, fraction = first, min(length, 1.0)
            if length > 1:
                shrinkage = model.step_length * model.diagonal * subgradient
                target = (
                    proximal.origin + (first.point - proximal.origin + shrinkage) * length
                )
                longer = proximal.for_step(model.step_length * length)
                piece = longer(target, np.sqrt(model.diagonal))
            if not -np.inf < (slope := proximal.slope_to(piece) * fraction) < 0:
                return None
            line = proximal.curve_to(piece.point)
            if not self._keeps_set and _is_obstructed(
                self._iterate.region, np.asarray(line.at(fraction))
            ):
                return None

            def slopes(end: Evaluation) -> tuple[float, float]:
                change = cast(PenalizedEvaluation, end).smooth_gradient - proximal.gradient
                return slope, slope + change.dot(piece.point - proximal.origin) * fraction

            return Move(line, fraction, slope, slopes)

        found = wolfe_search(self._iterate, path, not self._has_searched)
        self._has_searched = True
        return found and found.step

    def save(self, final: Iterate | None) -> Saved:
        if final:
            self._move_to(final)
        return {"model": self._model.save(), "scaling": self._scaling.save()}

    def restore(self, saved: Saved) -> None:
        self._model.restore(saved["model"])
        self._scaling.restore(saved["scaling"])
        self._diagonal = self._scaling.diagonal
        # The earlier run may have had a penalty that gave each entry its own unit.
        if not isinstance(self._convex, Entrywise):
            self._model.set_diagonal(self._convex.pooled(self._diagonal))
