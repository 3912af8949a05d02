"""Sequential quadratic programming: Newton's method on a polytope."""

import contextlib
import math

import numpy as np

from .._constraints.polyhedra.hessian import Hessian
from .._constraints.protocols import FeasibleStep, QuadraticPrograms
from .._errors import UndefinedError
from .._local_models.face import Face
from .._solver.iterate import Iterate, Step
from .._solver.protocols import Saved
from .base import Corrector
from .curvature import Curvature

# Radii are in multiples of the point's size. A program that has no solution is tried again
# within this one. Beyond it there is no radius, since far bounds cost PIQP its digits.
_GREATEST_RADIUS = 1e3
# The next radius is this multiple of the last. After a step that was shortened it is this
# multiple of that step, but at least 1 and at most the greatest.
_WIDENING = 4.0
# An entry at the pole of a logarithm gains about one digit in each step, and the gap stays
# large until all have arrived. So a diagonal model is judged only after this many steps.
_SEPARABLE_TURN = 24


class SequentialQuadratic(Corrector):
    """Minimizes a quadratic model over the polytope, and searches along that step.

    It finds no step while the Hessian is too dear to form, or once a product has failed.
    With `needs_fit` it also gives up once the cost proves to be far from quadratic.
    """

    def __init__(self, iterate: Iterate, programs: QuadraticPrograms, needs_fit: bool):
        self._programs, self._face = programs, Face(iterate, iterate.region, programs)
        self._curvature: Curvature | None = Curvature(programs)
        self._radius, self._needs_fit = math.inf, needs_fit

    def save(self, final: Iterate | None) -> Saved:
        return self._curvature.save() if self._curvature else {}

    def restore(self, saved: Saved) -> None:
        if self._curvature:
            self._curvature.restore(saved)

    def step(self, iterate: Iterate) -> Step | None:
        if not (hessian := self._hessian_at(iterate)):
            return None
        (face := self._face).enter(iterate)
        if not (found := self._minimizer(hessian)):
            return None
        step = face.search(found.step, found.normal)
        if step and step.fraction < 1:
            length = np.abs(found.step / self._programs.reach(face.origin)).max()
            self._radius = min(max(_WIDENING * step.fraction * length, 1), _GREATEST_RADIUS)
        elif step:
            is_wide = self._radius >= _GREATEST_RADIUS
            self._radius = math.inf if is_wide else _WIDENING * self._radius
        return step

    def _hessian_at(self, iterate: Iterate) -> Hessian | None:
        if curvature := self._curvature:
            with contextlib.suppress(UndefinedError):
                curvature.move_to(iterate)
                if not (self._needs_fit and curvature.has_been_poor):
                    return curvature.hessian
        self._curvature = None
        return None

    def _minimizer(self, hessian: Hessian) -> FeasibleStep | None:
        self.turn = Corrector.turn if len(hessian.coupled) else _SEPARABLE_TURN
        point, gradient = self._face.origin, self._face.gradient
        found = self._programs.quadratic_step(point, gradient, hessian, self._radius)
        if found or self._radius < math.inf:
            return found
        if len(hessian.coupled) and not self._face.region.is_bounded:
            # The cost may have no minimum. L-BFGS follows it to infinity sooner, since the
            # errors of a measured block pass for curvature.
            self._curvature = None
            return None
        self._radius = _GREATEST_RADIUS
        return self._programs.quadratic_step(point, gradient, hessian, self._radius)
