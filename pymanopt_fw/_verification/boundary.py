"""Straight lines that lead away from a manifold's boundary.

Near a singular matrix, a zero entry or the rim of the Poincaré ball, every Riemannian
gradient is small. The Euclidean one is not, and a line down it shows what is left to gain.
"""

from collections.abc import Callable
from typing import cast

import numpy as np

from .._geometry import ArraySegment, Geometry, Point, Segment, Tangent
from .._geometry.flat import PositiveGeometry
from .._geometry.hyperbolic import PoincareGeometry
from .._geometry.positive_definite import (
    PositiveDefiniteGeometry,
    frame_of,
)
from .._geometry.product import ProductGeometry, at_vectors, product_segment, resting
from .._geometry.types import straight_segment
from .._hermitian import (
    Array,
    adjoint,
    congruence,
    frobenius,
    hermitian_part,
    positive_part,
    spectral_map,
)

# A line is this many times as long as its point is large, so that it can reach any scale.
_LINE_LENGTH = 1e30


def line_from_boundary(
    geometry: Geometry, point: Point, gradient: Tangent
) -> Segment | None:
    """Return such a line, or None if the manifold has no boundary or holds no lines."""
    if isinstance(geometry, ProductGeometry):
        return product_segment(
            line_from_boundary(f, x, g) or resting(x, g)
            for f, x, g in at_vectors(geometry.factors, point, gradient)
        )
    lines: dict[type, Callable[[Array, Array], ArraySegment]] = {
        PositiveDefiniteGeometry: _from_singular_matrices,
        PositiveGeometry: _from_zero,
        PoincareGeometry: _from_the_rim,
    }
    line = lines.get(type(geometry))
    return line and cast(Segment, line(cast(Array, point), cast(Array, gradient)))


def _from_singular_matrices(point: Array, gradient: Array) -> ArraySegment:
    frame = frame_of(point)
    euclidean = congruence(adjoint(frame.inverse), frame.whiten(gradient))
    rise = hermitian_part(spectral_map(positive_part, -euclidean))
    rise = rise / (frobenius(rise) or 1) * (_LINE_LENGTH * frobenius(point))
    return straight_segment(point, point + rise)


def _from_zero(point: Array, gradient: Array) -> ArraySegment:
    rise = np.maximum(-gradient / point / point, 0)
    rise = rise / (rise.max() or 1) * (_LINE_LENGTH * point.max())
    return straight_segment(point, point + rise)


def _from_the_rim(point: Array, gradient: Array) -> ArraySegment:
    """Lead to the centre those copies whose cost falls that way."""
    falls_inwards = np.sum(point * gradient, axis=-1, keepdims=True) > 0
    return straight_segment(point, np.where(falls_inwards, 0, point))
