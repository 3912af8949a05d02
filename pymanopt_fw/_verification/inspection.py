"""Test that a stationary point is a minimum, and that the cost is convex."""

from collections.abc import Iterator

import numpy as np

from .._local_models.sample import sample_size
from .._once import once
from .._problems.interface import Evaluation
from .._solver.decisions import RANDOM, Done, Restart
from .._solver.iterate import Iterate
from . import effort
from .consistency import WRONG_GRADIENT, has_wrong_gradient
from .convexity import Convexity, far_points, towards_vertices
from .lanczos import Ritz
from .nearby import evaluated
from .origin import Origin
from .plateau import leave_plateau
from .randomness import is_random
from .saddle import SaddleSearch

# Convexity is tested at this many far points. That is doubled if the run has hardly moved,
# since its own iterates then show nothing.
_FAR_POINTS = 2
_NO_VALUES = Done(
    "stalled",
    "the cost has no value around this point, so nothing shows it to be a minimum",
)


class Inspection:
    """The tests of one iterate. What they show of convexity goes to `convexity`."""

    def __init__(
        self,
        iterate: Iterate,
        convexity: Convexity,
        origin: Origin,
        rng: np.random.Generator,
    ):
        self._iterate, self._convexity = iterate, convexity
        self._origin, self._rng = origin, rng
        self._first = first = convexity.first or iterate.evaluation
        self._saddle = SaddleSearch(iterate, origin.point, rng)
        self._has_moved = not effort.has_hardly_moved(iterate, origin.point)
        self._suspects_symmetry = not self._has_moved or effort.has_ties(iterate, first)
        # That also shows the functions to agree with each other, and not to be random.
        self._path_is_parabola = self._has_moved and convexity.is_parabola(
            first, iterate.evaluation
        )
        convexity.compare(iterate.evaluation, *convexity.witnesses)

    def test_convexity(self) -> Done | None:
        """Test convexity alone. Return `RANDOM` if the cost proves to be random."""
        if not self._convexity.is_disproved:
            next(self._nonconvex_directions(), None)
        if self._is_random():
            return RANDOM
        self._look_far()
        return None

    def test_minimum(self, min_decrease: float) -> Restart | Done | None:
        """Return a point to go on from, or a fault; None if the iterate is a minimum."""
        iterate, saddle = self._iterate, self._saddle
        if outcome := self._leave_saddle(min_decrease):
            return outcome
        if iterate.certified:
            self._look_far()
        if saddle.hessian and saddle.least:
            outcome = leave_plateau(
                *(iterate, saddle.hessian, self._convexity, self._origin, min_decrease),
                seems_quadratic=self._path_is_parabola,
            )
            if outcome:
                return outcome
        # Every linear program has flat directions at its boundary, and none leads down.
        is_program = (
            saddle.is_at_boundary and self._path_is_parabola and not self._suspects_symmetry
        )
        lower = None if is_program else saddle.descend_where_flat(min_decrease)
        if not (lower or saddle.is_at_boundary):
            lower = saddle.descend_from_zeros(min_decrease)
        if lower:
            self._convexity.compare(lower, iterate.evaluation)
        return Restart(lower.point) if lower else None

    @once
    def _on_one_quadratic(self) -> list[Evaluation]:
        """Return evaluations that seem to share one Hessian with the iterate, if any do.

        The run's own path may have stayed where the cost is quadratic. So unless only the
        curvature near it matters, a far point in a random direction must agree.
        """
        iterate, objective, known = (
            self._iterate,
            self._iterate.objective,
            self._convexity.witnesses,
        )
        if not self._path_is_parabola or sample_size(objective):  # then each takes a pass
            return []
        if not (self._suspects_symmetry or iterate.certified):
            return known
        point = next(towards_vertices(iterate, self._rng, 1), None)
        if point is None or not (far := evaluated(objective, objective.terms, point)):
            return []
        self._convexity.compare(iterate.evaluation, far)
        return [*known, far] if self._convexity.is_parabola(iterate.evaluation, far) else []

    def _nonconvex_directions(self) -> Iterator[Ritz]:
        products = effort.MANY_PRODUCTS
        if not self._suspects_symmetry:
            products = effort.usual_products(self._iterate.objective)
        if known := self._on_one_quadratic:
            products -= 1  # their differences are products too
        for ritz in self._saddle.nonconvex_directions(products, known):
            self._convexity.disprove()
            yield ritz

    def _look_far(self) -> None:
        if not (self._convexity.is_disproved or self._on_one_quadratic):
            count = _FAR_POINTS if self._has_moved else 2 * _FAR_POINTS
            points = far_points(self._iterate, self._origin.point, count, self._rng)
            self._convexity.look_far(self._iterate, self._saddle.on_sample, points)

    def _leave_saddle(self, min_decrease: float) -> Restart | Done | None:
        """Search over all directions, or along the constraints that bind, or both."""
        saddle = self._saddle
        if not saddle.is_at_boundary:
            found = (
                saddle.descend(each, min_decrease) for each in self._nonconvex_directions()
            )
            return self._judged(next(filter(None, found), None), min_decrease)
        if self._needs_all_directions():
            ritz, lower = next(self._nonconvex_directions(), None), None
            # At a symmetric point the gradient may be zero on a bound, which then does not
            # bind. Elsewhere such a direction only leads across a constraint that does.
            if ritz and self._suspects_symmetry:
                lower = saddle.descend(ritz, min_decrease)
            outcome = self._judged(lower, min_decrease)
            if outcome or not self._convexity.is_disproved:
                return outcome
        # A symmetry among entries that the set holds cannot be seen, so a cost that is
        # known not to be convex gets the long search.
        products = effort.MANY_PRODUCTS
        if not self._convexity.is_disproved:
            products = effort.usual_products(self._iterate.objective)
        found = (
            saddle.descend(each, min_decrease)
            for each in saddle.directions_on_face(products)
        )
        return self._judged(next(filter(None, found), None), min_decrease)

    def _needs_all_directions(self) -> bool:
        """Return whether, at the boundary, a search along what binds would not do.

        It tests neither convexity, nor bounds with a zero gradient, nor the slopes that
        make the others bind.
        """
        may_certify = not self._convexity.is_disproved and self._iterate.certified
        if may_certify or self._suspects_symmetry:
            return True
        return not self._path_is_parabola and self._saddle.has_mismatch_inwards()

    def _is_random(self) -> bool:
        """Repeat an evaluation, unless the latest search saw costs and gradients agree."""
        hessian = self._saddle.hessian
        if hessian is None:
            return is_random(self._iterate, self._first)
        return hessian.worst_step is not None and is_random(hessian.iterate, self._first)

    def _judged(
        self, lower: Evaluation | None, min_decrease: float
    ) -> Restart | Done | None:
        """Return the lower point that the latest search found, or a fault it showed."""
        saddle, hessian = self._saddle, self._saddle.hessian
        assert hessian is not None
        if self._is_random():
            return RANDOM
        if lower:
            self._convexity.disprove()
            return Restart(lower.point)
        if not saddle.least:
            return _NO_VALUES if hessian.has_failed else None
        if has_wrong_gradient(
            hessian, saddle.least.norm, min_decrease, saddle.is_at_boundary
        ):
            return WRONG_GRADIENT
        return None
