"""The augmented Lagrangian of Powell, Hestenes and Rockafellar, as a problem."""

import dataclasses
from typing import NamedTuple

import numpy as np

from .._errors import UndefinedError
from .._geometry import Geometry, Point
from .._hermitian import Array
from .._problems.interface import Evaluation, Terms
from .._solver.iterate import Iterate
from .functions import Limits


class Residual(NamedTuple):
    """The constraints at one point.

    Attributes:
        distances: From each value to its bound, where the new multiplier is not zero.
            Elsewhere −y/ρ, which vanishes once the old one is zero too.
        multipliers: The new ones, y + ρ·distances.
        penalty: What the augmented Lagrangian adds to the cost.
    """

    values: Array
    distances: Array
    multipliers: Array
    penalty: float

    @property
    def errors(self) -> Array:
        """Return how far each entry that has a multiplier is from its bound."""
        return np.abs(self.distances) * (self.multipliers != 0)

    @property
    def slackness(self) -> float:
        """Return what the plain Lagrangian, with the new multipliers, adds to the cost."""
        return float(self.multipliers.dot(self.distances))


class Penalty:
    """Multipliers y and penalty parameters ρ, one of each for each entry."""

    def __init__(self, limits: Limits, multipliers: Array, parameters: Array):
        self.limits, self.multipliers, self.parameters = limits, multipliers, parameters
        self._shift = multipliers / parameters

    def at(self, point: Point) -> Residual:
        limits, values = self.limits, self.limits.values(point)
        shifted = values + self._shift
        nearest = np.minimum(np.maximum(shifted, limits.lower), limits.upper)
        # From the values, since adding the shift has rounded away their last digits.
        distances = values - nearest
        pull = self.parameters * distances
        is_active = (shifted != nearest) | (limits.lower == limits.upper)
        penalty = float(distances.dot(self.multipliers + pull / 2))
        return Residual(values, distances, (self.multipliers + pull) * is_active, penalty)


@dataclasses.dataclass(slots=True, kw_only=True)
class AugmentedEvaluation(Evaluation):
    """With the two parts that it is the sum of."""

    plain: Evaluation
    residual_of_limits: Residual


class AugmentedTerms(Terms):
    """A user's terms, to each of which the whole penalty is added."""

    def __init__(self, plain: Terms, penalty: Penalty):
        self._plain, self.penalty, self.convexity = plain, penalty, plain.convexity
        self.limits = penalty.limits
        self.num_terms, self.has_batches = plain.num_terms, plain.has_batches

    @property
    def is_single(self) -> bool:
        return self._plain.is_single or self.limits.is_single

    def evaluate(self, point: Point, with_cost: bool = True) -> Evaluation:
        self.limits.values(point)  # if they have none, that saves a pass
        return self.added_to(self._plain.evaluate(point, with_cost))

    def added_to(self, plain: Evaluation) -> Evaluation:
        residual = self.penalty.at(point := plain.point)
        if not np.isfinite(residual.penalty):
            raise UndefinedError("the penalty for the constraints has overflowed")
        pull = self.limits.gradient(point, residual.multipliers)
        gradient = plain.gradient if pull is None else plain.gradient + pull
        cost = plain.cost + residual.penalty
        return AugmentedEvaluation(
            point, cost, gradient, plain=plain, residual_of_limits=residual
        )

    def draw(self, rng: np.random.Generator, size: int) -> Terms:
        return AugmentedTerms(self._plain.draw(rng, size), self.penalty)

    def for_user(self, point: Point) -> Point:
        return self._plain.for_user(point)


class LagrangianTerms(Terms):
    """f(x) + ⟨y, c(x) − c(x̃)⟩, with the multipliers y and the values c(x̃) of a residual.

    With no `plain` terms, f is left out.
    """

    def __init__(
        self, plain: Terms | None, limits: Limits, geometry: Geometry, residual: Residual
    ):
        self._plain, self._limits, self._geometry = plain, limits, geometry
        self._residual = residual
        if plain:
            self.num_terms, self.has_batches = plain.num_terms, plain.has_batches

    @property
    def is_single(self) -> bool:
        return bool(self._plain and self._plain.is_single) or self._limits.is_single

    def at(self, augmented: Iterate) -> Evaluation:
        """Evaluate at x̃, where the augmented Lagrangian has the same gradient."""
        if not self._plain:
            return self.evaluate(augmented.point)
        return Evaluation(augmented.point, split(augmented)[0], augmented.gradient)

    def evaluate(self, point: Point, with_cost: bool = True) -> Evaluation:
        limits, (values, _, multipliers, _) = self._limits, self._residual
        cost = float(multipliers.dot(limits.values(point) - values))
        gradient = limits.gradient(point, multipliers)
        if gradient is None:
            gradient = self._geometry.as_tangent(self._geometry.manifold.zero_vector(point))
        if not self._plain:
            return Evaluation(point, cost, gradient)
        plain = self._plain.evaluate(point, with_cost)
        return Evaluation(point, plain.cost + cost, plain.gradient + gradient)

    def draw(self, rng: np.random.Generator, size: int) -> Terms:
        assert self._plain is not None
        batch = self._plain.draw(rng, size)
        return LagrangianTerms(batch, self._limits, self._geometry, self._residual)


def split(iterate: Iterate) -> tuple[float, Residual]:
    """Return the user's cost and the constraints, of an estimate too."""
    evaluation, terms = iterate.evaluation, iterate.objective.terms
    if isinstance(evaluation, AugmentedEvaluation):
        return evaluation.plain.cost, evaluation.residual_of_limits
    assert isinstance(terms, AugmentedTerms)
    residual = terms.penalty.at(iterate.point)
    return iterate.cost - residual.penalty, residual
