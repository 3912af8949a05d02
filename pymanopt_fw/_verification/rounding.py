"""Measure rounding errors by perturbing a point's last digits, as Vignes's CESTAC does.

A cost whose minimum is zero, or a very wide set, leaves no relative gap to reach. The gap
is then excused if the perturbations change it by as much. But they also do that at a kink,
where the gradient jumps, so the excuse needs a gradient that is smooth.
"""

import contextlib
import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._constraints import queries
from .._errors import UndefinedError
from .._geometry import Point
from .._geometry.packing import Packing
from .._hermitian import EPSILON, Array
from .._problems.interface import Evaluation
from .._solver.decisions import Done
from .._solver.iterate import Iterate
from .._solver.line_search import slopes_between
from .._solver.objective import LAST_DIGITS, SINGLE_ROUNDING
from .precision import has_lost_digits, perturbation, shrunk

KINK = Done(
    "stalled",
    "the gradient jumps at this point, as at a kink of abs, max or a hinge. The methods "
    "need a smooth cost: take that term out of it, and pass it as a penalty, as in "
    "CorrectiveFrankWolfe(penalty=NormPenalty(weight))",
)
# Perturbations are random, so a single one may happen to change little.
SAMPLES = 3
# The noise that is allowed for, in units of the largest that the samples showed.
_SLACK = 4.0
# Perturbations that are far above rounding, in double and in single precision. They change
# a smooth gradient at least `_SMOOTH` times as much as those of the last digits do.
_WIDE, _WIDE_IN_SINGLE, _SMOOTH = 1e-4, 1e-2, 100.0


class Noise(NamedTuple):
    """What perturbations of the last digits do.

    Attributes:
        cost: A change in cost that they can explain.
        explains_gap: Whether they change the gap by as much as it is.
        gaps: For each factor whose gap needs that excuse, the change that a kink may cause.
        share: Their size, relative to the point.
    """

    cost: float
    explains_gap: bool
    gaps: Array
    share: float


def _perturbed(iterate: Iterate, share: float, rng: np.random.Generator) -> Point:
    """Return a feasible point that differs by about `share` in each entry."""
    geometry, region, point = iterate.geometry, iterate.region, iterate.point
    vector = share * perturbation(geometry, point, rng)
    if region.admits(moved := geometry.retract(point, vector)):
        return moved
    curve = queries.projected(region, point, vector) or region.segment(
        point, vector / -share, None
    )
    wanted, length = geometry.norm(point, vector), geometry.norm(point, curve.tangent)
    return curve.at(wanted / length if wanted < length else 1.0)


def _gap_change(iterate: Iterate, near: Evaluation) -> Array:
    """Return what the gradient's change to a near point is worth in each factor's gap."""
    point, gaps = iterate.point, functools.partial(queries.local_gaps, iterate.region)
    change = (
        iterate.geometry.transporter(near.point, point)(near.gradient) - iterate.gradient
    )
    return np.maximum(gaps(point, change), gaps(point, -change))


def _without_poles(iterate: Iterate, near: Evaluation, share: float) -> Evaluation:
    """Undo the gradient's change in tiny entries that kept their sign, not their digits.

    A projection moves such an entry by far more than `share` of itself. The slope of
    x·log x or √x then jumps there, which is no kink: it concerns that entry alone.
    """
    if not iterate.geometry.is_straight:
        return near
    points, vectors = Packing(iterate.point), Packing(iterate.gradient)
    before, after = points.pack(iterate.point), points.pack(near.point)
    has_moved = np.abs(after - before) > share**0.5 * np.abs(before)
    if not (is_pole := has_moved & (before * after > 0)).any():
        return near
    entries = np.where(is_pole, vectors.pack(iterate.gradient), vectors.pack(near.gradient))
    return Evaluation(near.point, near.cost, vectors.unpack(entries))


class Perturbations:
    """Evaluates the cost at random points that differ from an iterate in some digits.

    A factor of a product whose gap is within `relative_gap` of the cost needs no excuse.
    """

    def __init__(self, relative_gap: float, rng: np.random.Generator):
        self._relative_gap, self._rng = relative_gap, rng

    def _nearby(self, iterate: Iterate, share: float, count: int) -> Iterator[Evaluation]:
        objective = iterate.objective
        share = share if objective.epsilon == EPSILON else max(share, SINGLE_ROUNDING)
        for _ in range(count):
            with contextlib.suppress(UndefinedError, np.linalg.LinAlgError):
                yield objective.on(objective.terms, _perturbed(iterate, share, self._rng))

    def noise(self, iterate: Iterate, count: int, share: float = LAST_DIGITS) -> Noise:
        geometry, region, point = iterate.geometry, iterate.region, iterate.point
        share = share if iterate.objective.epsilon == EPSILON else SINGLE_ROUNDING
        cost_noise, gap_noise, jumps = 0.0, np.zeros(1), np.zeros(1)
        for near in self._nearby(iterate, share, count):
            cost_noise = max(cost_noise, abs(near.cost - iterate.cost))
            gap_noise = np.maximum(gap_noise, change := _gap_change(iterate, near))
            if (regular := _without_poles(iterate, near, share)) is not near:
                change = _gap_change(iterate, regular)
            jumps = np.maximum(jumps, change)
        if not (cost_noise or gap_noise.any()) and share < SINGLE_ROUNDING:
            # Nothing changed, so the functions may work in single precision.
            return self.noise(iterate, count, SINGLE_ROUNDING)
        margin = iterate.point_rounding + queries.gap_rounding(
            region, point, iterate.gradient
        )
        gaps = np.array(queries.local_gaps(region, point, iterate.gradient))
        is_noise = gaps <= _SLACK * gap_noise + margin
        is_small = gaps <= self._relative_gap * abs(iterate.cost)
        explains_gap = is_noise.any() and (is_noise | is_small).all()
        return Noise(
            _SLACK * cost_noise,
            bool(explains_gap) and not has_lost_digits(geometry, point),
            jumps * (~is_small & (gaps > margin)),
            share,
        )

    def is_smooth(self, iterate: Iterate, noise: Noise) -> bool:
        """Return whether far larger perturbations change the gradient far more."""
        is_double = noise.share < SINGLE_ROUNDING
        needs_proof = noise.gaps > 0
        wide = self._nearby(iterate, _WIDE if is_double else _WIDE_IN_SINGLE, SAMPLES)
        while needs_proof.any() and (far := next(wide, None)):
            needs_proof &= _gap_change(iterate, far) < _SMOOTH * noise.gaps
        return not needs_proof.any()

    def cancellation(self, iterate: Iterate) -> float:
        """Return the cost's error when half of the point's digits change.

        Terms that cancel round alike under smaller perturbations.
        """
        errors = [0.0]
        for near in self._nearby(iterate, EPSILON**0.5, SAMPLES):
            explained = sum(slopes_between(iterate.geometry, iterate.evaluation, near)) / 2
            errors.append(abs(near.cost - iterate.cost - explained))
        return _SLACK * max(errors)


def shrunk_to_zero(iterate: Iterate, earlier: Point) -> Point | None:
    """Return a point where the cost is zero, if since `earlier` some entries head for zero.

    They would shrink for ever, so they are cut to the size of their own rounding; not to
    zero, which may be a saddle or have no gradient. What is left of the cost, and of its
    slope, must then be due to what is left of them.
    """
    geometry, objective = iterate.geometry, iterate.objective
    point = shrunk(geometry, iterate.point, earlier, objective.epsilon)
    if not (iterate.region.admits(point) and geometry.dist(iterate.point, point)):
        return None
    with contextlib.suppress(UndefinedError):
        found = objective.full(point)
        due = objective.epsilon * slopes_between(geometry, found, iterate.evaluation)[0]
        if geometry.cost_resolution(point, found.gradient) <= due:
            return point if 0 <= found.cost <= min(_SLACK * due, iterate.cost) else None
    return None
