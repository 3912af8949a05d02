"""The augmented Lagrangian of Powell, Hestenes and Rockafellar, as a problem."""

import dataclasses
from typing import NamedTuple

import numpy as np

from .._errors import UndefinedError
from .._geometry import Geometry, Point
from .._hermitian import Array
from .._problems.interface import Evaluation, Terms
from .._solver import Iterate
from .functions import Constraints


class Residual(NamedTuple):
    """The constraints at one point.

    Attributes:
        distances: The signed residuals d of `Penalty`, in the functions' units. Where the
            new multiplier is not zero, d is the value minus its bound. Elsewhere it is
            −y/ρ, which vanishes once the old multiplier is zero too.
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
    """The term Σ y·d + ρ·d²/2 that is added to the cost, with one y and ρ for each entry.

    Here y is the multiplier, ρ the penalty parameter, and d = c − P(c + y/ρ) for the
    entry's value c and the projection P on its bounds.
    """

    def __init__(self, constraints: Constraints, multipliers: Array, parameters: Array):
        self.constraints, self.multipliers, self.parameters = (
            constraints,
            multipliers,
            parameters,
        )
        self._shift = multipliers / parameters

    def at(self, point: Point) -> Residual:
        constraints, values = self.constraints, self.constraints.values(point)
        shifted = values + self._shift
        nearest = np.minimum(np.maximum(shifted, constraints.lower), constraints.upper)
        # Not from `shifted`: adding the shift has rounded away the last digits.
        distances = values - nearest
        change = self.parameters * distances
        is_active = (shifted != nearest) | (constraints.lower == constraints.upper)
        penalty = float(distances.dot(self.multipliers + change / 2))
        return Residual(values, distances, (self.multipliers + change) * is_active, penalty)


@dataclasses.dataclass(slots=True, kw_only=True)
class AugmentedEvaluation(Evaluation):
    """An evaluation, with the plain cost and the constraints that it is made of."""

    plain: Evaluation
    constraints: Residual


class AugmentedTerms(Terms):
    """A user's terms, to each of which the whole penalty is added."""

    def __init__(self, plain: Terms, penalty: Penalty):
        self._plain, self.penalty, self.convexity = plain, penalty, plain.convexity
        self.constraints = penalty.constraints
        self.num_terms, self.has_batches = plain.num_terms, plain.has_batches
        self.stream = plain.stream

    @property
    def is_single(self) -> bool:
        return self._plain.is_single or self.constraints.is_single

    def evaluate(self, point: Point, with_cost: bool = True) -> Evaluation:
        self.constraints.values(point)  # first, since a failure there saves a pass
        return self.added_to(self._plain.evaluate(point, with_cost))

    def added_to(self, plain: Evaluation) -> Evaluation:
        """Return the augmented evaluation at the point of a plain one."""
        residual = self.penalty.at(point := plain.point)
        if not np.isfinite(residual.penalty):
            raise UndefinedError("the penalty for the constraints has overflowed")
        added = self.constraints.gradient(point, residual.multipliers)
        gradient = plain.gradient if added is None else plain.gradient + added
        cost = plain.cost + residual.penalty
        return AugmentedEvaluation(point, cost, gradient, plain=plain, constraints=residual)

    def draw(self, rng: np.random.Generator, size: int) -> Terms:
        return AugmentedTerms(self._plain.draw(rng, size), self.penalty)

    def for_user(self, point: Point) -> Point:
        return self._plain.for_user(point)


class LagrangianTerms(Terms):
    """f(x) + ⟨y, c(x) − c(x̃)⟩, with the multipliers y and the values c(x̃) of a residual.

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
        return Evaluation(augmented.point, split(augmented)[0], augmented.gradient)

    def evaluate(self, point: Point, with_cost: bool = True) -> Evaluation:
        constraints, (values, _, multipliers, _) = self._constraints, self._residual
        cost = float(multipliers.dot(constraints.values(point) - values))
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


def split(iterate: Iterate) -> tuple[float, Residual]:
    """Return the plain cost and the constraints at an iterate, which may be an estimate."""
    evaluation, terms = iterate.evaluation, iterate.objective.terms
    if isinstance(evaluation, AugmentedEvaluation):
        return evaluation.plain.cost, evaluation.constraints
    assert isinstance(terms, AugmentedTerms)
    residual = terms.penalty.at(iterate.point)
    return iterate.cost - residual.penalty, residual
