"""Lanczos' method for the least eigenvalue of a Hessian that is known by differences.

It starts from a random vector, since one built from gradients has the symmetries of the
run, and those hide a saddle. The set may bend the step that was asked for. So this keeps
the steps as they were taken, and applies the Rayleigh-Ritz method to their span.
"""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from .._hermitian import Array, frobenius

# The search ends early once the chance that it has missed a negative eigenvalue is about
# this small (van Dorsselaer, Hochstenbach and van der Vorst).
_MISS_CHANCE = 1e-4
# A vector is new if this share of it lies outside the span. Less is the differences' error.
_NEW_DIRECTION = 1e-5
# A step that was taken needs far more, since its error grows by the inverse of that share.
_NEW_STEP = 0.05
# So many random vectors seldom all fall within the span, or outside a cone of directions.
_RANDOM_TRIES = 4
# Steps are kept up to this many entries in all, or this many vectors if that is more.
# Then half of them are dropped, as in Wu and Simon's thick restart.
_KEPT_ENTRIES, _ALWAYS_KEPT = 2**13, 8

Pair = tuple[Array, Array]  # a step of length one, and the Hessian times it


class Hessian(Protocol):
    """Vectors are flat arrays."""

    def known_products(self) -> list[Pair]:
        """Return those that cost no evaluation."""

    def random_direction(self) -> Array: ...

    def admissible(self, vector: Array) -> Array:
        """Return the part of a vector along which steps are to be taken."""

    def goes_both_ways(self, vector: Array) -> bool:
        """Return whether a vector's opposite is admissible too, as it is not in a cone."""

    def product(self, direction: Array) -> Pair | None:
        """Return the product with a step near a direction, if the set allows one."""

    def dots(self, rows: Array, vectors: Array) -> Array:
        """Return the inner product of each row with each vector."""

    def error(self, norm: float) -> float:
        """Return the error of a product by rounding, for a Hessian of that norm."""


class Ritz(NamedTuple):
    """The least curvature in the span of the steps, its error, and its unit direction.

    `norm` is the largest size of any curvature in that span, and `dimension` the span's.
    """

    curvature: float
    error: float
    direction: Array
    norm: float
    dimension: int


class _Subspace:
    """Orthonormal steps as rows, their images under the Hessian, and its projection."""

    def __init__(self, hessian: Hessian, size: int, capacity: int):
        self._hessian, self.count = hessian, 0
        self._steps, self._images = np.empty((2, capacity, size))
        self._matrix = np.empty((capacity, capacity))

    @property
    def steps(self) -> Array:
        return self._steps[: self.count]

    @property
    def images(self) -> Array:
        return self._images[: self.count]

    @property
    def _projected(self) -> Array:
        return self._matrix[: self.count, : self.count]

    def add(self, step: Array, image: Array) -> bool:
        """Add the part of a step that is outside the span; False if that is too small."""
        if self.count == len(self._matrix):
            self._keep_lower_half()
        overlaps, last = self.steps @ step, self.count
        # In place, since a vector may have millions of entries.
        new_step, new_image = self._steps[last], self._images[last]
        np.subtract(step, np.dot(overlaps, self.steps, out=new_step), out=new_step)
        if (length := frobenius(new_step)) < _NEW_STEP:
            return False
        np.subtract(image, np.dot(overlaps, self.images, out=new_image), out=new_image)
        new_step /= length
        new_image /= length
        self.count += 1
        self._projected[:, last] = self._hessian.dots(self.steps, self._images[last])
        self._projected[last] = self._hessian.dots(self.images, self._steps[last])
        return True

    def extend(self, direction: Array) -> bool:
        """Add the product along a direction; False if that gives no new step."""
        pair = self._hessian.product(direction) if direction.any() else None
        return pair is not None and self.add(*pair)

    def fresh_direction(self) -> Array:
        """Return a random admissible vector that adds to the span; zeros if none is found.

        It serves where stiff directions have drowned the others. It also serves at a corner
        whose bounds have no slope, which leaves a cone of directions and no subspace.
        """
        for _ in range(_RANDOM_TRIES):
            vector = self._hessian.admissible(self._hessian.random_direction())
            rest = vector - (self.steps @ vector) @ self.steps
            if frobenius(rest) > 2 * _NEW_STEP * frobenius(vector):
                return vector
        return 0 * vector

    def _keep_lower_half(self) -> None:
        """Keep the Ritz vectors of the least curvatures."""
        projected, steps, images = self._projected, self.steps, self.images
        kept = np.linalg.eigh(projected / 2 + projected.T / 2)[1][:, : self.count // 2]
        self.count //= 2
        self.steps[:], self.images[:] = kept.T @ steps, kept.T @ images
        self._projected[:] = kept.T @ projected @ kept

    def outside(self, vector: Array) -> Array:
        """Return a vector's admissible part outside the span; zeros if there is none."""
        vector = self._hessian.admissible(vector)
        rest = vector - (self.steps @ vector) @ self.steps
        return rest if frobenius(rest) > _NEW_DIRECTION * frobenius(vector) else 0 * rest

    def least(self) -> Ritz:
        """A Hessian is symmetric, so what the differences lack of that is their error."""
        projected = self._projected
        values, vectors = np.linalg.eigh(projected / 2 + projected.T / 2)
        asymmetry = frobenius((projected - projected.T) @ vectors[:, 0])
        norm = float(np.abs(values).max())
        error = asymmetry + self._hessian.error(norm)
        return Ritz(float(values[0]), error, vectors[:, 0] @ self.steps, norm, self.count)

    def solves(self, start: Array) -> bool:
        """Return whether conjugate gradients would by now have solved H·v = start.

        Their residual keeps all of the start's part along eigenvalues that are not
        positive, and a random start has about 1/√n of its length along each eigenvector.
        """
        solution = np.linalg.solve(self._projected, self._hessian.dots(self.steps, start))
        residual = self._hessian.admissible(start - solution @ self.images)
        return frobenius(residual) < _MISS_CHANCE * frobenius(start) / start.size**0.5


def least_curvatures(hessian: Hessian, products: int) -> Iterator[Ritz]:
    """Yield the estimate after each product, until more would show nothing new."""
    start, known = hessian.admissible(hessian.random_direction()), hessian.known_products()
    capacity = min(len(known) + products, max(_KEPT_ENTRIES // start.size, _ALWAYS_KEPT))
    span = _Subspace(hessian, start.size, capacity)
    for pair in known:
        span.add(*pair)
    if span.count:
        yield span.least()
    direction = span.outside(start)
    for left in reversed(range(products)):
        if not (span.extend(direction) or span.extend(span.fresh_direction())):
            return
        yield (ritz := span.least())
        is_definite = ritz.curvature > ritz.error and span.solves(start)
        if (is_definite and hessian.goes_both_ways(start)) or not (
            left and span.images.any()
        ):
            return
        direction = span.outside(span.images[-1])
