"""Test a stop by the fall that Newton's step would give, which no choice of units changes.

A gradient that looks small may hide a variable in large units, two variables that nearly
stand in for each other, or a saddle. Conjugate gradients bring out all three. They run
here as BFGS with exact steps on the quadratic model, scaled by a bound on the Hessian's
diagonal (see `scaling.py`). Each Hessian product is a difference of gradients.
"""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._constraints.interface import Region, Walk
from .._errors import UndefinedError
from .._geometry import Point
from .._hermitian import EPSILON, Array
from .._local_models.face import Face
from .._local_models.face_model import EntryBounds, minimize_on_faces
from .._local_models.memory import Memory
from .._local_models.sample import sample_size, sampled_iterate
from .._solver.iterate import Iterate
from .._solver.line_search import try_point

# The test ends once all variables, one by one, could gain only this share of a rounding of
# the cost. Together they could gain a millionth of it only at a condition number of 1e13.
_NEGLIGIBLE = 5e-4
# A difference is taken where the curvature changes the cost by the fall that matters, to
# within this factor: clear of rounding and of higher derivatives. Its length is corrected
# by at most the square of that, and at most this often.
_RISE_RANGE, _MAX_TRIALS = 1e3, 6
# There is no need to go further than where the slope promises this multiple of the fall.
PROMISE = 4.0


def newton_descent(
    iterate: Iterate, region: Region, fall: float, products: int
) -> Point | None:
    """Return a point whose cost is lower by more than `fall`, if the model leads to one."""
    if not (polyhedron := region.faces()):
        region = region.slack_part(iterate.point, iterate.gradient)
    face = Face(iterate, region, polyhedron)
    if not (fall and face.norm(face.unheld(face.gradient))):
        return None
    models = [face]
    if size := sample_size(iterate.objective):
        sample = sampled_iterate(iterate, np.random.default_rng(2), size)
        models.insert(0, Face(sample, region, polyhedron))
    products = products if iterate.geometry.has_units and face.is_plain else 1
    for modelled in models:
        step = None
        for step in _Model(modelled, fall).promising_steps(products):
            face.search(step)
            if (best := iterate.objective.best) and best.cost < iterate.cost - fall:
                return best.point
        if step is None:  # else the sample has misled, so all terms get a try
            break
    return None


class _Difference(NamedTuple):
    length: float  # as a multiple of the direction
    step: Array
    change: Array  # of the gradient
    has_fallen: bool


class _Model:
    """`_step` leads from the iterate to the best point so far, of gradient `_residual`."""

    def __init__(self, face: Face, fall: float):
        self._face, self._fall = face, fall
        no_bounds = EntryBounds(np.full(1, -np.inf), np.full(1, np.inf), face.scaling)
        self._faces = face.polyhedron or face.bounds or no_bounds
        self._memory, self._has_scales = Memory(face), True
        self._step, self._residual = 0.0 * face.gradient, face.gradient
        self._diagonal = np.zeros(1)  # a bound on the Hessian's, in units of the fall

    def promising_steps(self, products: int) -> Iterator[Array]:
        """Yield steps from the iterate that should lower the cost by the fall."""
        inner, fall, gain = self._face.inner, self._fall, 0.0
        for _ in range(products):
            point = self._face.origin + self._step
            if (direction := self._direction(point)) is None:
                return
            longest = self._faces.longest_multiple(point, direction)
            if not (found := self._difference(direction, longest)):
                return
            length, step, change, has_fallen = found
            if has_fallen:
                yield self._step + step
            slope, curvature = -inner(self._residual, step), inner(step, change)
            share = min(slope / curvature if curvature > 0 else np.inf, longest / length)
            if self._face.polyhedron:  # whose projection may have turned the step
                share = min(share, self._faces.longest_multiple(point, step))
            if (share := max(share, 0.0)) == np.inf:
                return
            self._step = self._step + step * share
            self._residual = self._residual + change * share
            if (gain := gain + share * (slope - share * curvature / 2)) > fall:
                yield self._step
            rounding = self._face.iterate.rounding
            is_clear = curvature > rounding / _RISE_RANGE or length < longest
            if is_clear and self._memory.add(step, change):
                # A change that rounding hid may have been as large as this.
                hidden = EPSILON * np.abs(self._face.gradient) * (direction != 0)
                sizes = np.abs(change) + hidden
                self._diagonal = self._diagonal + (sizes / curvature) * (sizes / fall)

    def _direction(self, point: Array) -> Array | None:
        """Return one of about the right length, unless nothing is left to gain."""
        iterate, memory, fall = self._face.iterate, self._memory, self._fall
        if not memory.count:
            return self._steepest(point)
        # An entry that shows no curvature is soft: an equation may tie it to the others.
        softest = self._diagonal.min(where=self._diagonal > 0, initial=np.inf)
        gradient = self._residual / fall
        scaling = 1 / np.maximum(self._diagonal, softest)
        walk = self._has_scales and self._faces.gradient_step(point, gradient, scaling)
        if not walk:  # they are too uneven to project in, so the set's own must do
            self._has_scales, own = False, self._faces.scaling
            scaling = own * (scaling / own).min()
            if not (walk := self._faces.gradient_step(point, gradient, scaling)):
                return self._steepest(point)
        negligible = _NEGLIGIBLE * iterate.objective.epsilon * abs(iterate.cost)
        if memory.count > 1 and walk.step.dot(walk.step / scaling) * fall < negligible:
            return None
        memory.set_scale(1 / fall)
        if self._face.polyhedron or self._face.bounds:
            step = minimize_on_faces(walk, memory, scaling, gradient)
        else:  # the same, in less time
            step = -memory.solve(self._residual, lambda vector: scaling * vector)
        if not (promised := (walk.normal - gradient).dot(step)) > 0:
            return None
        return self._extended(point, step, walk, promised**-0.5)

    def _extended(self, point: Array, step: Array, walk: Walk, factor: float) -> Array:
        """Rounding across the face would grow with the step, so it is taken out first."""
        along, norm = walk.along(step), self._face.norm
        if (
            norm(step - along) < norm(along)
            and self._faces.longest_multiple(point, along) > 1
        ):
            step = along
        return step * min(factor, self._faces.longest_multiple(point, step))

    def _steepest(self, point: Array) -> Array | None:
        """With the cost over the size squared for curvature, its length gives the fall."""
        face, faces, iterate = self._face, self._faces, self._face.iterate
        wanted = (self._fall / max(abs(iterate.cost), self._fall)) ** 0.5
        wanted *= face.chart.size(iterate.point)
        norm = face.norm(faces.scaling * face.unheld(self._residual)) or 1.0
        walk = faces.gradient_step(point, self._residual / norm, faces.scaling, wanted)
        if not (walk and (length := face.norm(walk.step))):
            return None
        return self._extended(point, walk.step, walk, wanted / length)

    def _difference(self, direction: Array, longest: float) -> _Difference | None:
        """Find how far along a direction the cost leaves its tangent by the fall."""
        face, inner, fall, found = self._face, self._face.inner, self._fall, None
        if slope := abs(inner(self._residual, direction)):
            longest = min(longest, PROMISE * fall / slope)
        if self._memory.count:  # further out, the cost's own rounding could pass for a fall
            curvature = direction.dot(self._diagonal * direction)
            longest = min(longest, (EPSILON * curvature) ** -0.5)
        length, too_short, too_long = min(1.0, longest), 0.0, np.inf
        for left in reversed(range(_MAX_TRIALS)):
            if not (length > 0 and (move := face.curve(self._step + direction * length))):
                break
            rise = np.inf
            with contextlib.suppress(UndefinedError):
                trial = try_point(face.iterate, move.curve, 1.0)
                change = face.gradient_at(trial) - self._residual
                has_fallen = trial.cost < face.iterate.cost - fall
                found = _Difference(length, move.velocity - self._step, change, has_fallen)
                rise = inner(found.step, change) / fall
                if has_fallen or 1 / _RISE_RANGE < rise < _RISE_RANGE:
                    break
            if rise < 1 and length == longest:
                break
            too_short, too_long = (length, too_long) if rise < 1 else (too_short, length)
            factor = (PROMISE / abs(rise)) ** 0.5 if rise else np.inf
            factor = max(factor, _RISE_RANGE**-2 if rise > 0 else 2)
            length = min(length * min(factor, _RISE_RANGE**2), longest)
            if left == 1 and too_long == np.inf > longest:  # a tiny point's size misled
                length = longest
            if not too_short < length < too_long:
                length = too_short**0.5 * too_long**0.5
        return found
