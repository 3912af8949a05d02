"""The augmented Lagrangian of Powell, Hestenes and Rockafellar, as a problem."""

import dataclasses
from typing import cast

import numpy as np

from .._corrective.penalized import PenalizedEvaluation, gradient_by_entries
from .._errors import MinusInfinityError, TooFarError, UndefinedError
from .._geometry import Geometry, Point
from .._hermitian import frobenius
from .._problems.interface import Evaluation, Terms
from .._solver import Iterate
from .augmentation import Augmentation, Residual
from .functions import Constraints
from .funnel import Funnel

# A subgradient is sought within this share of the point's size. A proximal map with a
# shorter step would leave it too few digits.
_NEARBY = 1e-4


@dataclasses.dataclass(kw_only=True)
class AugmentedEvaluation(Evaluation):
    """An evaluation, with the plain cost and the residual that it is made of."""

    plain: Evaluation
    entries: Residual


class AugmentedTerms(Terms):
    """A user's terms, to each of which the whole augmentation is added."""

    def __init__(self, plain: Terms, augmentation: Augmentation, funnel: Funnel | None):
        self._plain, self.augmentation, self._funnel = plain, augmentation, funnel
        self.constraints, self.convexity = augmentation.constraints, plain.convexity
        self.num_terms, self.has_batches = plain.num_terms, plain.has_batches
        self.stream = plain.stream

    @property
    def is_single(self) -> bool:
        return self._plain.is_single or self.constraints.is_single

    def evaluate(self, point: Point, with_cost: bool = True) -> Evaluation:
        values = self.constraints.values(point)  # first, since a failure saves a pass
        try:
            found = self.added_to(self._plain.evaluate(point, with_cost))
        except MinusInfinityError as error:
            if self.constraints.excess(values).any():  # the problem may still be bounded
                raise TooFarError(str(error)) from None
            raise
        if self._funnel:
            self._funnel.admit(point, found.cost, values)
        return found

    def added_to(self, plain: Evaluation) -> Evaluation:
        """Return the augmented evaluation at the point of a plain one."""
        residual = self.augmentation.at(point := plain.point)
        if not abs(residual.added) < np.inf:
            raise UndefinedError("the term for the constraints or penalties has overflowed")
        added = self.constraints.gradient(point, residual.multipliers)
        gradient = plain.gradient if added is None else plain.gradient + added
        cost = plain.cost + residual.added
        return AugmentedEvaluation(point, cost, gradient, plain=plain, entries=residual)

    def draw(self, rng: np.random.Generator, size: int) -> Terms:
        return AugmentedTerms(self._plain.draw(rng, size), self.augmentation, None)

    def for_user(self, point: Point) -> Point:
        return self._plain.for_user(point)


@dataclasses.dataclass(kw_only=True)
class _ProximalEvaluation(AugmentedEvaluation, PenalizedEvaluation):
    pass


class ProximalTerms(AugmentedTerms):
    """The same, plus the augmentation's `kinked` penalty as it is.

    That penalty's multipliers are the subgradient that best cancels the rest's gradient.
    """

    def added_to(self, plain: Evaluation) -> Evaluation:
        assert self.augmentation.kinked
        part, convex, variable = self.augmentation.kinked
        assert variable
        smooth, point = cast(AugmentedEvaluation, super().added_to(plain)), plain.point
        rest, own = smooth.entries, variable.values(point)
        gradient = variable.values(
            gradient_by_entries(variable.geometry, point, smooth.gradient)
        )
        whole, size = convex.value(own), frobenius(own) or 1.0
        step = _NEARBY * size / (frobenius(gradient) + abs(whole) / size or 1.0)
        found = convex.subgradient(own, -gradient, step)
        rest.multipliers[part], shortfall = found.slope, whole - found.tangent_at(own)
        residual = rest._replace(
            added=rest.added + whole,
            penalty=rest.penalty + whole,
            shortfall=rest.shortfall + shortfall,
            slackness=rest.slackness - shortfall,
        )
        return _ProximalEvaluation(
            point,
            smooth.cost + whole,
            variable.gradient(point, gradient + found.slope),
            plain=plain,
            entries=residual,
            smooth_gradient=gradient,
        )


class LagrangianTerms(Terms):
    """f(x) + ⟨y, c(x) − c(x̃)⟩, with the multipliers y and the values c(x̃) of a residual.

    The penalties' value at x̃ is added, since the cost's size says what counts as rounding.
    With no `plain` terms, f is left out.
    """

    def __init__(
        self,
        plain: Terms | None,
        constraints: Constraints,
        geometry: Geometry,
        residual: Residual,
    ):
        self._plain, self._constraints, self._geometry = plain, constraints, geometry
        self._residual = residual
        if plain:
            self.num_terms, self.has_batches = plain.num_terms, plain.has_batches

    @property
    def is_single(self) -> bool:
        return bool(self._plain and self._plain.is_single) or self._constraints.is_single

    def at(self, augmented: Iterate) -> Evaluation:
        """Evaluate at x̃, where the augmented Lagrangian has the same gradient."""
        if not self._plain:
            return self.evaluate(augmented.point)
        return Evaluation(
            augmented.point, cost_and_residual(augmented)[0], augmented.gradient
        )

    def evaluate(self, point: Point, with_cost: bool = True) -> Evaluation:
        constraints, (values, _, multipliers, *_) = self._constraints, self._residual
        cost = self._residual.penalty + float(
            multipliers.dot(constraints.values(point) - values)
        )
        gradient = constraints.gradient(point, multipliers)
        if gradient is None:
            gradient = self._geometry.as_tangent(self._geometry.manifold.zero_vector(point))
        if not self._plain:
            return Evaluation(point, cost, gradient)
        plain = self._plain.evaluate(point, with_cost)
        return Evaluation(point, plain.cost + cost, plain.gradient + gradient)

    def draw(self, rng: np.random.Generator, size: int) -> Terms:
        assert self._plain is not None
        batch = self._plain.draw(rng, size)
        return LagrangianTerms(batch, self._constraints, self._geometry, self._residual)


def augmentation_of(iterate: Iterate) -> Augmentation:
    terms = iterate.objective.terms
    assert isinstance(terms, AugmentedTerms)
    return terms.augmentation


def cost_and_residual(iterate: Iterate) -> tuple[float, Residual]:
    """Return the user's cost, penalties included, and the residual at an iterate.

    The cost is an estimate if the iterate is.
    """
    if isinstance(found := iterate.evaluation, AugmentedEvaluation):
        return found.plain.cost + found.entries.penalty, found.entries
    residual = augmentation_of(iterate).at(iterate.point)
    return iterate.cost - residual.added + residual.penalty, residual
