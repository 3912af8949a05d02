"""Newton steps from a user's Hessian."""

import numpy as np

from .._errors import UndefinedError
from .._hermitian import Array
from .._local_models.face import Face
from .._local_models.space import LinearMap
from .._solver.iterate import Iterate, Step
from .base import FORCING, Corrector

# A limit on Hessian products for one step, for Hessians that are far from convex.
_MAX_PRODUCTS = 250
# A step that was accepted in full widens the radius to this multiple of itself.
_WIDENING = 3.0


class TruncatedNewton(Corrector):
    """Steihaug's conjugate gradients over the free entries, followed by a line search.

    The forcing term is Eisenstat and Walker's second choice.
    """

    def __init__(self, iterate: Iterate):
        self._face = Face(iterate, iterate.region)
        self._radius = self._last_norm = 0.0

    @property
    def is_obstructed(self) -> bool:
        return self._face.is_obstructed

    def step(self, iterate: Iterate) -> Step | None:
        (face := self._face).enter(iterate)
        hessian, norm = iterate.evaluation.hessian, face.norm(face.unheld(face.gradient))
        if not (hessian and norm):
            return None
        self._radius = self._radius or iterate.geometry.size(iterate.point)
        forcing = (norm / self._last_norm) ** 2 if norm < self._last_norm else 1.0
        forcing = min(max(forcing, iterate.objective.epsilon**0.5), FORCING)
        self._last_norm = norm
        try:
            step = face.search(self._truncated(face.in_coordinates(hessian), norm, forcing))
        except UndefinedError:
            return None
        length = iterate.geometry.norm(iterate.point, step.curve.tangent) if step else 0.0
        is_full = step and step.fraction == 1
        self._radius = max(self._radius, _WIDENING * length) if is_full else length
        return step

    def _truncated(self, hessian: LinearMap, norm: float, forcing: float) -> Array:
        """Solve Newton's equation to the relative residual `forcing`, within the radius.

        It works on the gradient at unit length, so that no product overflows.
        """
        face, inner, radius = self._face, self._face.inner, self._radius
        given = face.iterate.evaluation.preconditioner
        precondition = face.in_coordinates(given) if given else lambda vector: vector
        left = face.unheld(face.gradient) / -norm
        step, direction = 0.0 * left, precondition(left)
        size = inner(left, direction)
        for _ in range(_MAX_PRODUCTS):
            curvature = inner(direction, image := hessian(direction))
            amount = size / curvature if curvature > 0 else np.inf
            further = step + direction * (amount * norm)
            if amount == np.inf or not face.norm(further) < radius:
                unit = direction / (face.norm(direction) or 1.0)
                along = inner(step, unit) / radius
                rest = 1 - (face.norm(step) / radius) ** 2
                return step + unit * (radius * ((along * along + rest) ** 0.5 - along))
            step, left = further, left - image * amount
            if inner(left, left) <= forcing * forcing:
                break
            size, previous = inner(left, guess := precondition(left)), size
            if not (size > 0 and previous > 0):
                break
            direction = guess + direction * (size / previous)
        return step
