"""What every optimizer's `run` does around its call of `solve`."""

import contextlib
from collections.abc import Iterator

import numpy as np
from pymanopt import Problem

from .._constraints.base import ConstraintSet
from .._constraints.interface import Region
from .._constraints.product import ProductSet
from .._constraints.protocols import Projection
from .._errors import UserFunctionError, warn_unconverged
from .._geometry import Point
from .._geometry.positive_definite import forget_frames
from .._runtime import deadline
from .._solver.outcome import Outcome
from .._solver.reporting import Reporter
from .._solver.start import fault_at_start

_REMEDIES = {
    "failed": "Mend that; the result holds the last good iterate.",
    "unbounded": "Check its sign, or add a bound; the result holds the last good iterate.",
    "infeasible": "Loosen that bound. The search is local, so if a constraint is not "
    "convex, try another initial_point. The result holds the point of least violation.",
}
_IF_DIVERGED = (
    "It seems to have diverged: on the last batch, the cost is over twice that of the "
    "start. Look for outliers, or take larger batches or shorter steps."
)


def constraint_for(problem: Problem, own: ConstraintSet | None) -> ConstraintSet | None:
    """Return the optimizer's own set, or else the problem's."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a pymanopt.Problem, got {type(problem)}.")
    constraint = getattr(problem, "constraint", None) if own is None else own
    if constraint is None and hasattr(problem.manifold, "manifolds"):
        # So that each factor is measured in its own units.
        return ProductSet([None] * len(problem.manifold.manifolds))
    return constraint


def is_no_set(constraint: ConstraintSet | None) -> bool:
    if isinstance(constraint, ProductSet):
        return all(map(is_no_set, constraint.sets))
    return constraint is None


def check_curves(region: Region, point: Point, use_retraction: bool) -> None:
    """Raise if a step would need a geodesic that the manifold does not have."""
    if not (
        use_retraction
        or isinstance(region, Projection)
        or region.geometry.has_geodesics(point)
    ):
        raise ValueError(
            f"problem.manifold ({region.geometry.manifold}) has no log, so no geodesic "
            "leads to the oracle's point. Pass use_retraction=True."
        )


@contextlib.contextmanager
def running(reporter: Reporter, was_moved: bool, end: float) -> Iterator[None]:
    """Set a run's deadline, explain a fault at its start, and clean up."""
    try:
        # A trial point may overflow, and is then refused.
        with np.errstate(all="ignore"), deadline.until(end):
            yield
    except UserFunctionError as error:
        raise fault_at_start(error, was_moved) from error.__cause__
    finally:
        reporter.close()
        forget_frames()


def warn_about(name: str, outcome: Outcome, alerts: list[str]) -> None:
    """Warn of an ending that needs the user to act, and of each alert."""
    done = outcome.done
    if remedy := _REMEDIES.get(done.status) or (outcome.has_diverged and _IF_DIVERGED):
        warn_unconverged(f"{name} stopped: {done.reason}. {remedy}")
    for alert in filter(None, alerts):
        warn_unconverged(f"{name}: {alert}")
