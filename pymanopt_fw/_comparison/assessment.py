"""The common start, and the cost, feasibility and gap of any point, off the clock."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pymanopt import Problem

from .._constraints.base import ConstraintSet
from .._constraints.binding import region_of
from .._constraints.interface import is_member
from .._errors import UndefinedError, UserFunctionError
from .._geometry import Point
from .._hermitian import frobenius
from .._lagrangian.constraint import NonlinearConstraint
from .._lagrangian.functions import Constraints
from .._problems.sampled import terms_of
from .._runtime import settings
from .._solver.iterate import Iterate
from .._solver.objective import Budget, Objective
from .._solver.samples import KeptSample
from .._solver.start import fault_at_start, starting_point
from .._verification.feasibility import Feasibility

# All runs on an expectation are assessed on one sample, of this size if it fits in half of
# `cache_bytes`. It tells apart answers whose errors are those of fits to fewer samples.
_SAMPLE_SIZE = 100_000
# Constraints as functions are met only in the limit. A share this large may be missed.
_LIMIT_TOLERANCE = 1e-6
# Near a least cost of zero, a point with 14 right digits leaves about this share of the
# first cost. Smaller differences are rounding.
_VANISHED_COST = 1e-28


class Assessment(NamedTuple):
    cost: float
    rounding: float
    feasible: bool | None  # None if a set cannot tell
    gap: float


def _common_sample(objective: Objective, rng: np.random.Generator) -> KeptSample:
    stream, sample = objective.terms.stream, KeptSample(objective)
    assert stream is not None
    # A new generator, or a run with the same seed would be judged on its own samples.
    rng = np.random.default_rng(rng.integers(2**63))
    for start in range(0, _SAMPLE_SIZE, stream.chunk_size):
        is_full = (
            sample.num_terms * stream.row_bytes > settings.current.get().cache_bytes / 2
        )
        if is_full or not (
            size := objective.samples_left(min(stream.chunk_size, _SAMPLE_SIZE - start))
        ):
            break
        sample.add(objective.draw(rng, size))
    return sample


class Assessor:
    """A point is feasible if it lies in all the sets. The first gives the start and gap."""

    def __init__(
        self,
        problem: Problem,
        sets: Sequence[ConstraintSet],
        limits: Sequence[NonlinearConstraint],
        initial_point: Point | None,
        rng: np.random.Generator,
        has_gradient: bool = True,
    ):
        self.constraint = sets[0] if sets else None
        self.region = region = region_of(self.constraint, problem.manifold)
        self.terms = self._full = terms = terms_of(problem, region.geometry)
        self.sample_size = 0
        self._objective = Objective(terms, region, Budget())
        self.is_expectation = self._objective.is_expectation
        if self.is_expectation:
            self._full = _common_sample(self._objective, rng)
            self.sample_size = int(self._full.num_terms)
        # A mean's own set is no demand of the user's.
        demanded = [each for each in sets if not terms.is_loose(each)]
        self._regions = [region_of(each, problem.manifold) for each in demanded]
        self._has_gap = (
            has_gradient and not self.is_expectation and bool(demanded or not limits)
        )
        self._start, self.was_moved = starting_point(
            self._objective, self.constraint, initial_point, rng
        )
        self._limits: Constraints | None = None
        self._feasibility, geometry = None, region.geometry
        try:  # this also compiles whatever the first optimizer would else have to
            self._first_cost = self._full.evaluate(self._start).cost
            if limits:
                self._limits = functions = Constraints(limits, geometry, self._start)
                self._feasibility = Feasibility(
                    functions, geometry, _LIMIT_TOLERANCE, self._start
                )
        except UserFunctionError as error:
            raise fault_at_start(error, self.was_moved) from error.__cause__

    def fresh_start(self) -> Point:
        """Return a copy of the start, at which no run may find a pass ready."""
        self.terms.forget()
        return copy.deepcopy(self.terms.for_user(self._start))

    def _iterate(self, point: Point) -> Iterate:
        geometry = self.region.geometry
        if fault := geometry.point_fault(point):
            raise UndefinedError(f"the point has {fault}")
        return Iterate(self._objective, self._full.evaluate(geometry.as_point(point)))

    def cost(self, point: Point) -> float:
        try:
            with np.errstate(all="ignore"):
                return self._iterate(point).cost
        except UndefinedError:
            return np.inf

    def _moved_in(self, point: Point) -> Point:
        """Take one Gauss-Newton step onto the constraints, and then move into the sets."""
        geometry, limits = self.region.geometry, self._limits
        if limits:
            excess = limits.excess(limits.values(point))
            gradient = limits.gradient(point, excess)
            if gradient is not None and (norm := geometry.norm(point, gradient)):
                point = geometry.retract(
                    point, gradient * -((frobenius(excess) / norm) ** 2)
                )
        for region in self._regions:
            point = point if region.within(point, 0.0) else region.nearby(point)
        return point

    def _gains_by_missing(self, iterate: Iterate) -> bool:
        """Return whether a point owes its cost to a miss that is within the tolerance.

        Far from the origin, a relative tolerance can cover a constraint's whole effect.
        """
        if (moved := self._moved_in(iterate.point)) is iterate.point:
            return False
        cost = self.cost(moved)
        return (
            iterate.cost + iterate.rounding + _LIMIT_TOLERANCE * abs(cost) < cost < np.inf
        )

    def assess(
        self,
        point: Point,
        keeps_to_set: bool,
        own_gap: float | None,
        is_checked: bool = False,
    ) -> Assessment:
        """With `is_checked`, a run has already shown that its misses gain it nothing.

        Raises:
            UndefinedError: If the point is off the manifold or has no cost.
        """
        iterate = self._iterate(point)
        inside = all(is_member(each, point) for each in self._regions)
        if inside and self._feasibility:
            inside = self._feasibility.holds_at(iterate.point, self._objective.epsilon)
        inside = inside and (is_checked or not self._gains_by_missing(iterate))
        is_known = keeps_to_set or all(each.knows_members for each in self._regions)
        feasible, gap = inside if is_known or not inside else None, np.inf
        if feasible and own_gap is not None:
            gap = own_gap
        elif feasible and self._has_gap and is_member(self.region, point):
            gap = iterate.gap  # the oracles hold only within the set
        rounding = max(iterate.rounding, _VANISHED_COST * abs(self._first_cost))
        return Assessment(iterate.cost, rounding, feasible, gap)
