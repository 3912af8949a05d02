"""The Poincaré ball, accurate at small separations too."""

from collections.abc import Callable

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from .._hermitian import EPSILON, Array, real_dot
from .._pymanopt import size_of
from .base import HYPERBOLIC_REACH, ArrayGeometry
from .types import batch_shape


def _dot(left: Array, right: Array) -> Array:
    return np.sum(left * right, axis=-1, keepdims=True)


class PoincareGeometry(ArrayGeometry):
    curvature = (-1.0, 0.0)
    convexity_radius = np.inf
    is_complex = False
    has_boundary = has_plain_coordinates = True
    reach = HYPERBOLIC_REACH

    def __init__(self, manifold: Manifold):
        super().__init__(manifold)
        self.shape, self.copies = batch_shape(manifold, "n"), size_of(manifold, "k")

    def _manifold_fault(self, point: Array) -> str | None:
        return None if (_dot(point, point) < 1).all() else "a norm of 1 or more"

    def holds(self, point: Array) -> bool:
        return not self._manifold_fault(point)

    def resolution(self, point: Array) -> float:
        return 4 * EPSILON / float(1 - _dot(point, point).max())

    def random_tangent(self, point: Array, rng: np.random.Generator) -> Array:
        return self.vector(point, self.gaussian(rng, point.shape))

    def _draw_point(self, rng: np.random.Generator) -> Array:
        direction = self.gaussian(rng, self.shape)
        lengths = np.sqrt(_dot(direction, direction))
        radii = rng.random(lengths.shape) ** (1 / direction.shape[-1])
        return direction / lengths * radii

    def retract(self, point: Array, vector: Array) -> Array:
        return self.exp(point, vector)

    def coordinates(self, point: Array, vector: Array) -> Array:
        return vector * (2 / (1 - _dot(point, point)))

    def vector(self, point: Array, coordinates: Array) -> Array:
        return coordinates * ((1 - _dot(point, point)) / 2)

    def coordinate_inner(self, point: Array) -> Callable[[Array, Array], float]:
        return real_dot

    def coordinate_transport(self, point: Array, target: Array) -> None:
        return None

    def log(self, point: Array, target: Array) -> Array:
        step = target - point
        room, squared = 1 - _dot(point, point), _dot(step, step)
        # The direction of the Möbius difference, written without cancellation.
        direction = room * step - squared * point
        half = np.arcsinh(np.sqrt(squared / (room * (1 - _dot(target, target)))))
        length = np.sqrt(_dot(direction, direction))
        return direction * (room * half / np.where(length > 0, length, 1))

    def transporter(self, point: Array, target: Array) -> Callable[[Array], Array]:
        # The gyration gyr[target, −point], scaled by the ratio of conformal factors.
        xx, yy, xy = _dot(point, point), _dot(target, target), _dot(point, target)
        denominator = 1 - 2 * xy + xx * yy

        def transport(vector: Array) -> Array:
            xv, yv = _dot(point, vector), _dot(target, vector)
            turn = (2 * xy * xv - yv * xx - xv) * target + (yv - xv * yy) * point
            return (vector + 2 * turn / denominator) * ((1 - yy) / (1 - xx))

        return transport
