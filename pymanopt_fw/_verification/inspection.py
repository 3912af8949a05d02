"""Test that a stationary point is a minimum, and that the cost is convex."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from .._geometry import Point
from .._local_models.sample import sample_size
from .._once import once
from .._problems.interface import Evaluation
from .._solver.iterate import Iterate
from .._solver.outcomes import Done, Restart
from . import effort, plateau
from .consistency import WRONG_GRADIENT, has_wrong_gradient
from .convexity import Convexity, far_points
from .lanczos import Ritz
from .nearby import evaluated, feasible_step, random_move
from .randomness import RANDOM, is_random
from .saddle import SaddleSearch

# On the tail of an exponential, a variable may still change the cost by this share. It is
# then worth moving, though no reason to refuse the point.
_FAINT = 1e-4
# Convexity is tested at this many far points; at twice as many if the run has shown none.
_FAR_POINTS = 2
_NO_VALUES = Done(
    "stalled",
    "the cost has no value around this point, so nothing shows it to be a minimum",
)


@dataclasses.dataclass
class Origin:
    """Where a run began. All the subproblems of a run share it.

    Attributes:
        may_go_back: Whether the run may be sent back to an earlier point.
        has_gone_back: Whether a plateau has sent it back, which happens only once.
    """

    point: Point
    may_go_back: bool
    has_gone_back: bool = False


class Inspection:
    """The tests of one iterate. What they show of convexity goes to `convexity`."""

    def __init__(
        self,
        iterate: Iterate,
        convexity: Convexity,
        origin: Origin,
        rng: np.random.Generator,
    ):
        self._iterate, self._convexity, self._origin, self._rng = (
            iterate,
            convexity,
            origin,
            rng,
        )
        self._first = convexity.first or iterate.evaluation
        self._saddle = SaddleSearch(iterate, origin.point, rng)
        self._has_moved = not effort.has_hardly_moved(iterate, origin.point)
        self._is_symmetric = not self._has_moved or effort.has_ties(iterate, self._first)
        self._is_parabola = self._has_moved and convexity.is_parabola(
            self._first, iterate.evaluation
        )
        self._products = effort.MANY_PRODUCTS
        if not self._is_symmetric:
            self._products = effort.usual_products(iterate.objective)
        convexity.compare(iterate.evaluation, *convexity.witnesses)

    @once
    def _is_quadratic(self) -> bool:
        """Whether the cost seems quadratic, so that one Hessian holds everywhere.

        A symmetric run has gone only some ways, so it must pass on a random line too.
        """
        iterate, objective = self._iterate, self._iterate.objective
        if not (self._is_parabola and self._is_symmetric):
            return self._is_parabola
        if sample_size(objective):  # that would take a pass
            return False
        step = feasible_step(
            iterate, random_move(iterate.geometry, iterate.point, self._rng)
        )
        other = evaluated(objective, objective.terms, step.at(1.0))
        return other is not None and self._convexity.is_parabola(iterate.evaluation, other)

    @property
    def _may_certify(self) -> bool:
        return not self._convexity.is_disproved and self._iterate.certified

    def _nonconvex_directions(self) -> Iterator[Ritz]:
        known = self._convexity.witnesses if self._is_quadratic else []
        for ritz in self._saddle.nonconvex_directions(self._products, known):
            self._convexity.disprove()
            yield ritz

    def _look_far(self) -> None:
        if self._may_certify and not self._is_quadratic:
            count = _FAR_POINTS if self._has_moved else 2 * _FAR_POINTS
            points = far_points(self._iterate, self._origin.point, count, self._rng)
            self._convexity.look_far(self._iterate, self._saddle.on_sample, points)

    def test_convexity(self) -> Done | None:
        """Test only that. Return `RANDOM` if the cost proves to be so."""
        if not self._convexity.is_disproved:
            next(self._nonconvex_directions(), None)
        if self._is_random():
            return RANDOM
        self._look_far()
        return None

    def test_minimum(self, fall: float) -> Restart | Done | None:
        """Return a point that is lower by `fall`, or a fault; None if there is neither."""
        if outcome := self._leave_saddle(fall):
            return outcome
        self._look_far()
        if outcome := self._leave_plateau(fall):
            return outcome
        saddle, lower = self._saddle, None
        if not (saddle.is_at_boundary and self._is_quadratic):  # as in any linear program
            lower = saddle.descend_where_flat(fall)
        if not (lower or saddle.is_at_boundary):
            lower = saddle.descend_from_zeros(fall)
        if lower:
            self._convexity.compare(lower, self._iterate.evaluation)
        return Restart(lower.point) if lower else None

    def _leave_saddle(self, fall: float) -> Restart | Done | None:
        """Search over all directions where that is needed, and then along what binds."""
        saddle, is_inside = self._saddle, not self._saddle.is_at_boundary
        if is_inside or self._is_symmetric or self._may_certify or self._doubts_gradient():
            outcome = self._judged(self._descend_anywhere(fall), fall)
            if outcome or is_inside or not self._convexity.is_disproved:
                return outcome
        # Ties among entries that bind cannot be seen, so a nonconvex cost gets many.
        products = effort.MANY_PRODUCTS if self._convexity.is_disproved else self._products
        found = (saddle.descend(ritz, fall) for ritz in saddle.directions_on_face(products))
        return self._judged(next(filter(None, found), None), fall)

    def _doubts_gradient(self) -> bool:
        """A search along what binds does not test the slopes that make it bind."""
        return not self._is_parabola and self._saddle.has_mismatch_inwards()

    def _descend_anywhere(self, fall: float) -> Evaluation | None:
        """At the boundary, negative curvature mostly leads across a constraint that binds.

        But a symmetric point may lie on bounds that do not bind, with a zero gradient.
        """
        saddle = self._saddle
        for ritz in self._nonconvex_directions():
            may_follow = self._is_symmetric or not saddle.is_at_boundary
            if may_follow and (lower := saddle.descend(ritz, fall)):
                return lower
            if saddle.is_at_boundary:
                break
        return None

    def _is_random(self) -> bool:
        """Repeat an evaluation if the latest search saw costs and gradients disagree."""
        hessian = self._saddle.hessian
        if hessian is None:
            return is_random(self._iterate, self._first)
        return hessian.worst_step is not None and is_random(hessian.iterate, self._first)

    def _judged(self, lower: Evaluation | None, fall: float) -> Restart | Done | None:
        """Return the lower point that a search found, or a fault that it showed."""
        saddle, hessian = self._saddle, self._saddle.hessian
        assert hessian is not None
        if self._is_random():
            return RANDOM
        if lower:
            self._convexity.disprove()
            return Restart(lower.point)
        if not saddle.least:
            return _NO_VALUES if hessian.has_failed else None
        if has_wrong_gradient(hessian, saddle.least.norm, fall, saddle.is_at_boundary):
            return WRONG_GRADIENT
        return None

    def _leave_plateau(self, fall: float) -> Restart | Done | None:
        iterate, origin, hessian = self._iterate, self._origin, self._saddle.hessian
        if not (iterate.geometry.has_units and hessian and self._saddle.least):
            return None
        influences = plateau.influences(hessian, origin.point)
        is_flat, is_faint = influences <= fall, influences <= _FAINT * abs(iterate.cost)
        searches = [is_flat, is_faint] if (is_faint & ~is_flat).any() else [is_flat]
        matters = False
        for chosen in searches:
            for found in plateau.revived(iterate, chosen, origin.point):
                self._convexity.compare(found, iterate.evaluation, self._first)
                if found.cost < iterate.cost - fall:
                    return Restart(found.point, is_fresh=True)
                matters |= chosen is is_flat and found.cost > iterate.cost + fall
        if not matters:  # no variable is flat, or the cost ignores those that are
            return None
        may_go_back = origin.may_go_back and not origin.has_gone_back
        if may_go_back and (earlier := plateau.way_back(iterate, origin.point)):
            origin.has_gone_back = True
            return Restart(min(earlier, key=lambda each: each.cost).point, is_fresh=True)
        return plateau.PLATEAU if self._convexity.is_disproved else None
