"""A numerical test of a constraint set."""

import dataclasses

import numpy as np

from .. import _arguments
from .._errors import UserFunctionError
from .._geometry import Manifold, Point, Tangent, geometry_of
from .._geometry.sizes import random_move, size_of
from .._geometry.types import seeded_global_generator
from .base import ConstraintSet, has_oracle, overrides
from .binding import region_of
from .interface import Region, is_member
from .user import ProjectingRegion, UserRegion, user_region

# An iterative oracle may miss the optimum by this share without being called wrong.
_TOLERANCE = 1e-7
# Neighbours of a projected point lie this share of its size away: near enough that the
# boundary's curvature does not hide a wrong direction.
_ASIDE = 1e-3

_Visit = tuple[Point, Tangent, Point]  # a point, a gradient, and the oracle's answer


@dataclasses.dataclass(frozen=True)
class OracleReport:
    """What `check_oracle` found. It is true if nothing failed."""

    failures: tuple[str, ...]
    attained_fraction: float
    checked_membership: bool
    subject: str = "oracle"  # or "projection", for a set with no oracle

    @property
    def passed(self) -> bool:
        return not self.failures

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        if self.failures:
            return "\n- ".join([f"The {self.subject} failed:", *self.failures])
        if self.subject != "oracle":
            return f"The {self.subject} passed."
        return (
            "The oracle passed. It attained at least "
            f"{self.attained_fraction:.1%} of the best sampled value."
        ) + ("" if self.checked_membership else " Define contains() to test feasibility.")


def check_oracle(
    constraint: ConstraintSet,
    manifold: Manifold,
    point: Point | None = None,
    *,
    trials: int = 30,
    rng: _arguments.Seed = 0,
) -> OracleReport:
    """Test a set's oracle, gap and projection at random points and gradients.

    The oracle's point and the geodesic to it must be feasible, it must not be an
    ascent direction, and no sampled feasible point may beat `gap`. If the set has
    `project`, its result must be feasible, and no sampled feasible point may be nearer.
    Sampling can expose a wrong method, but cannot prove one right.

    Args:
        constraint: The set to test.
        manifold: The manifold that it lies in.
        point: A feasible point to start from; by default the set's `initial_point`.
        trials: How many points and gradients to try.
        rng: A seed or `numpy.random.Generator`.

    Returns:
        A report with `passed`, `failures`, and `attained_fraction`. The last is the least
        ratio of the oracle's value to the best sampled one. It prints as a summary.

    Examples:
        >>> fw.check_oracle(fw.Simplex(), pymanopt.manifolds.Euclidean(4)).passed
        True
    """
    trials = _arguments.count("trials", trials)
    generator = _arguments.generator(rng)
    if not region_of(constraint, manifold).is_bounded and has_oracle(constraint):
        raise ValueError(
            f"constraint {constraint!r} is open; check_oracle tests bounded sets."
        )
    region = user_region(constraint, geometry_of(manifold))
    failures: dict[str, None] = {}
    fraction = 1.0
    try:
        point = constraint.initial_point(manifold) if point is None else point
        if region.geometry.point_fault(point) or not is_member(region, point):
            has_test = overrides(constraint, "contains", ConstraintSet)
            judge = ", since project moves it" * (region.knows_members and not has_test)
            raise UserFunctionError(f"the starting point is not in the set{judge}")
        with seeded_global_generator(generator):  # in case the oracle draws from it
            visits, members = _random_steps(
                region, region.geometry.as_point(point), trials, generator
            )
        if isinstance(region, ProjectingRegion):
            members += _test_projection(region, visits, members, generator, failures)
        for visit in visits if has_oracle(constraint) else ():
            fraction = min(fraction, _share_of_gap(region, visit, members, failures))
    except UserFunctionError as error:
        failures[str(error)] = None
    subject = "oracle" if has_oracle(constraint) else "projection"
    return OracleReport(tuple(failures), fraction, region.knows_members, subject)


def _random_steps(
    region: UserRegion, point: Point, trials: int, rng: np.random.Generator
) -> tuple[list[_Visit], list[Point]]:
    """Take random Frank-Wolfe steps; return them, and the feasible points seen."""
    geometry = region.geometry
    visits, members = [], [point]
    for _ in range(trials):
        gradient = geometry.random_tangent(point, rng) * 10 ** rng.uniform(-2, 2)
        target = region.linear_oracle(point, gradient)
        visits.append((point, gradient, target))
        segment = geometry.geodesic(point, target)
        if not all(is_member(region, segment.at(t)) for t in (0.25, 0.5, 0.75)):
            raise UserFunctionError(
                "the geodesic to the oracle's point leaves the set, which is not convex"
            )
        members += [target, region.linear_oracle(point, -gradient)]
        # Points that the oracle never offers show whether it covers the whole set.
        stride = geometry.norm(point, segment.tangent) / geometry.norm(point, gradient)
        further = [segment.at(1.25), geometry.exp(point, -stride * gradient)]
        members += filter(region.admits, further)
        point = segment.at(rng.uniform(0.1, 0.9))
    return visits, members


def _test_projection(
    region: ProjectingRegion,
    visits: list[_Visit],
    members: list[Point],
    rng: np.random.Generator,
    failures: dict[str, None],
) -> list[Point]:
    """Add the projection's faults to `failures`, and return the points that it gave.

    The point p is the nearest to y if ⟨y − p, z − p⟩ ≤ 0 for all z in the set. The oracle
    gives the z that tests this hardest, and the projections of points near y come next.
    """
    geometry, project = region.geometry, region.projection
    width = max(geometry.dist(members[0], each) for each in members)
    width = width or size_of(geometry, members[0])
    if not all(project.within(each, _TOLERANCE) for each in members):
        failures["project moves a point that is already in the set"] = None
    pairs = []
    for point, gradient, _ in visits:
        length = width * 10 ** rng.uniform(-2, 1) / geometry.norm(point, gradient)
        outside = geometry.retract(point, gradient * length)
        pairs.append((outside, project.moved_in(outside, region.contains)))
    found = [nearest for _, nearest in pairs]
    if not all(map(region.contains, found)):
        failures["project returned a point outside the set"] = None
        return []
    for outside, nearest in pairs:
        normal = geometry.log(nearest, outside)
        if not (distance := geometry.norm(nearest, normal)):
            continue
        rounding = 100 * geometry.resolution(nearest) * (width + distance)
        aside = random_move(geometry, outside, rng) * _ASIDE
        neighbours = [project(geometry.retract(outside, v)) for v in (aside, -aside)]
        for other in region.linear_oracle(nearest, -normal), *neighbours, *members:
            product = geometry.inner(nearest, normal, geometry.log(nearest, other))
            if product > _TOLERANCE * width * (width + distance) + rounding:
                failures["project does not return the nearest point of the set"] = None
    return found


def _share_of_gap(
    region: Region, visit: _Visit, members: list[Point], failures: dict[str, None]
) -> float:
    """Add what this visit shows to `failures`; return the fraction attained."""
    geometry, (point, gradient, target) = region.geometry, visit
    value, *others = (
        -geometry.inner(point, gradient, geometry.log(point, member))
        for member in [target, *members]
    )
    best, slack = max(others), _TOLERANCE * max(map(abs, others))
    slack += 100 * geometry.resolution(point) * geometry.norm(point, gradient)
    if value < -slack:
        failures["the oracle gave an ascent direction: is its sign right?"] = None
    if max(best, value) > region.gap(point, gradient) + slack:
        failures["a feasible point beats gap: the oracle is not optimal"] = None
    return value / best if best > slack else 1.0
