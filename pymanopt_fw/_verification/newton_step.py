"""Test a stop by the decrease that Newton's step gives, which no choice of units changes.

A gradient that looks small may hide a variable in large units, or two variables that nearly
stand in for each other. Conjugate gradients bring out both. They run here as BFGS with
exact steps on the quadratic model, scaled by the lower bounds H_ii ≥ y_i²/⟨s, y⟩ that each
step s and change y of the gradient give. Each Hessian product is such a change.
"""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._constraints import queries
from .._constraints.interface import Region
from .._constraints.protocols import FeasibleStep
from .._errors import UndefinedError
from .._geometry import Point
from .._hermitian import EPSILON, Array
from .._local_models.face import Face
from .._local_models.face_model import EntryBounds, minimize_on_faces
from .._local_models.memory import Memory
from .._local_models.sample import sample_size, sampled_iterate
from .._solver.iterate import Iterate
from .._solver.line_search import try_point

# The test ends once all variables, one by one, could gain only this share of the cost's
# rounding. Together they could gain a millionth of the cost only at a condition of 1e13.
_NEGLIGIBLE = 5e-4
# A difference is taken over a length at which curvature raises the cost by `min_decrease`,
# to within this factor. That is clear of rounding, and of higher derivatives.
_RISE_RANGE = 1e3
# The length is sought in this many trials, each at most `_RISE_RANGE`² from the last.
_MAX_TRIALS = 6
# No step need be longer than where the slope predicts this multiple of `min_decrease`.
PROMISE = 4.0


def newton_descent(
    iterate: Iterate, region: Region, min_decrease: float, products: int
) -> Point | None:
    """Return a point that is lower by `min_decrease`, if the model leads to one."""
    if not (polyhedron := queries.faces(region)):
        region = queries.slack_part(region, iterate.point, iterate.gradient)
    face = Face(iterate, region, polyhedron)
    if not (min_decrease and face.norm(face.unheld(face.gradient))):
        return None
    models = [face]
    if size := sample_size(iterate.objective):
        sample = sampled_iterate(iterate, np.random.default_rng(2), size)
        models.insert(0, Face(sample, region, polyhedron))
    products = products if iterate.geometry.has_units and face.is_plain else 1
    for modelled in models:
        has_promised = False
        for step in _Model(modelled, min_decrease).promising_steps(products):
            has_promised = True
            face.search(step)  # the objective keeps the best point that this evaluates
            if (best := iterate.objective.best) and best.cost < iterate.cost - min_decrease:
                return best.point
        if not has_promised:  # only a sample that has misled needs a try on all terms
            break
    return None


class _Difference(NamedTuple):
    length: float  # as a multiple of the direction
    step: Array
    change: Array  # of the gradient
    has_fallen: bool


class _Model:
    """The quadratic model, as far as conjugate gradients have minimized it.

    `_step` leads from the iterate to its best point so far, and `_residual` is the
    model's gradient there.
    """

    def __init__(self, face: Face, min_decrease: float):
        self._face, self._min_decrease = face, min_decrease
        no_bounds = EntryBounds(np.full(1, -np.inf), np.full(1, np.inf), face.scaling)
        self._faces = face.polyhedron or face.bounds or no_bounds
        self._memory, self._has_scales = Memory(face), True
        self._step, self._residual = 0.0 * face.gradient, face.gradient
        self._diagonal = np.zeros(1)  # a lower bound on the Hessian's, over `min_decrease`

    def promising_steps(self, products: int) -> Iterator[Array]:
        """Yield steps from the iterate that should lower the cost by `min_decrease`."""
        inner, min_decrease, gain = self._face.inner, self._min_decrease, 0.0
        is_blocked = False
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
            is_blocked = share * curvature < slope / 2
            self._step = self._step + step * share
            self._residual = self._residual + change * share
            if (gain := gain + share * (slope - share * curvature / 2)) > min_decrease:
                yield self._step
            rounding = self._face.iterate.rounding
            is_clear = curvature > rounding / _RISE_RANGE or length < longest
            if is_clear and self._memory.add(step, change):
                # A change that rounding hid may have been as large as this.
                hidden = EPSILON * np.abs(self._face.gradient) * (direction != 0)
                sizes = np.abs(change) + hidden
                self._diagonal = self._diagonal + (sizes / curvature) * (
                    sizes / min_decrease
                )

        if is_blocked and self._face.polyhedron:
            yield from self._past_the_walls()

    def _past_the_walls(self) -> Iterator[Array]:
        """Yield a projected gradient step that promises enough, however long it must be.

        Around a tiny point there may be more walls than products, and each stops one.
        """
        face, scaling, wanted = (
            self._face,
            self._faces.scaling,
            PROMISE * self._min_decrease,
        )
        length = wanted / face.gradient.dot(scaling * face.gradient)
        for _ in range(_MAX_TRIALS):
            walk = self._faces.gradient_step(face.origin, face.gradient, scaling, length)
            if not (walk and (gain := (walk.normal - face.gradient).dot(walk.step)) > 0):
                return
            if gain > wanted / 2:
                yield walk.step
                return
            length *= min(wanted / gain, _RISE_RANGE)

    def _direction(self, point: Array) -> Array | None:
        """Return one of about the right length, unless nothing is left to gain."""
        iterate, memory, min_decrease = self._face.iterate, self._memory, self._min_decrease
        if not memory.count:
            return self._steepest(point)
        # An entry that shows no curvature is soft: an equation may tie it to the others.
        softest = self._diagonal.min(where=self._diagonal > 0, initial=np.inf)
        gradient = self._residual / min_decrease
        scaling = 1 / np.maximum(self._diagonal, softest)
        walk = self._has_scales and self._faces.gradient_step(point, gradient, scaling)
        if not walk:  # the scales are too uneven to project in, so the set's must do
            self._has_scales, own = False, self._faces.scaling
            scaling = own * (scaling / own).min()
            if not (walk := self._faces.gradient_step(point, gradient, scaling)):
                return self._steepest(point)
        negligible = _NEGLIGIBLE * iterate.objective.epsilon * abs(iterate.cost)
        if (
            memory.count > 1
            and walk.step.dot(walk.step / scaling) * min_decrease < negligible
        ):
            return None
        memory.set_scale(1 / min_decrease)
        if self._face.polyhedron or self._face.bounds:
            step = minimize_on_faces(walk, memory, scaling, gradient)
        else:  # the same, in less time
            step = -memory.solve(self._residual, lambda vector: scaling * vector)
        if not (promised := (walk.normal - gradient).dot(step)) > 0:
            return None
        return self._extended(point, step, walk, promised**-0.5)

    def _extended(
        self, point: Array, step: Array, walk: FeasibleStep, factor: float
    ) -> Array:
        """Rounding across the face would grow with the step, so it is taken out first."""
        along, norm = walk.along(step), self._face.norm
        if (
            norm(step - along) < norm(along)
            and self._faces.longest_multiple(point, along) > 1
        ):
            step = along
        return step * min(factor, self._faces.longest_multiple(point, step))

    def _steepest(self, point: Array) -> Array | None:
        """Return a gradient step over which a curvature |f|/size² adds `min_decrease`."""
        face, faces, iterate = self._face, self._faces, self._face.iterate
        wanted = (self._min_decrease / max(abs(iterate.cost), self._min_decrease)) ** 0.5
        wanted *= face.chart.size(iterate.point)
        norm = face.norm(faces.scaling * face.unheld(self._residual)) or 1.0
        walk = faces.gradient_step(point, self._residual / norm, faces.scaling, wanted)
        if not (walk and (length := face.norm(walk.step))):
            return None
        return self._extended(point, walk.step, walk, wanted / length)

    def _difference(self, direction: Array, longest: float) -> _Difference | None:
        """Find how far along a direction the cost leaves its tangent by `min_decrease`."""
        face, inner, min_decrease, found = (
            self._face,
            self._face.inner,
            self._min_decrease,
            None,
        )
        if slope := abs(inner(self._residual, direction)):
            longest = min(longest, PROMISE * min_decrease / slope)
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
                has_fallen = trial.cost < face.iterate.cost - min_decrease
                found = _Difference(length, move.velocity - self._step, change, has_fallen)
                rise = inner(found.step, change) / min_decrease
                if has_fallen or 1 / _RISE_RANGE < rise < _RISE_RANGE:
                    break
            if rise < 1 and length == longest:
                break
            too_short, too_long = (length, too_long) if rise < 1 else (too_short, length)
            # The rise grows with the square of the length. With none, at least double it.
            factor = (PROMISE / abs(rise)) ** 0.5 if rise else np.inf
            factor = max(factor, _RISE_RANGE**-2 if rise > 0 else 2)
            length = min(length * min(factor, _RISE_RANGE**2), longest)
            is_last_try, has_overshot = left == 1, too_long < np.inf
            if is_last_try and not has_overshot and longest < np.inf:
                length = longest  # the size of a tiny point has misled all the trials
            if not too_short < length < too_long:
                length = too_short**0.5 * too_long**0.5
        return found
