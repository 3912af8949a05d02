"""A problem on its set, as one run sees it: counted, and held to a budget."""

import dataclasses

import numpy as np

from .._constraints.interface import Region
from .._errors import UndefinedError
from .._geometry import Point
from .._hermitian import EPSILON, SINGLE_EPSILON
from .._problems.interface import Evaluation, Terms

# What rounding may do to a user's cost, as a share of it: a sum of many terms, some of
# which cancel. Where more cancels, a probe measures it.
_COST_ROUNDING = 1e-12
# In single precision a margin as wide would leave no digits, so it is this many roundings.
_COST_ROUNDINGS = 4
# What rounding may do on top of a problem's own estimate.
_KNOWN_COST_ROUNDING = 1e-14


class Stop(Exception):
    """Ends a run from wherever the reason shows."""

    def __init__(self, status: str):
        self.status = status


@dataclasses.dataclass
class Budget:
    max_gradient_evaluations: float
    max_cost_evaluations: float
    gradient_evaluations: int = 0
    cost_evaluations: int = 0
    oracle_calls: int = 0

    def reserve(self, terms: float) -> None:
        """Stop the run unless this many terms fit."""
        if self.gradient_evaluations + terms > self.max_gradient_evaluations:
            raise Stop("max_gradient_evaluations")
        if self.cost_evaluations >= self.max_cost_evaluations:
            raise Stop("max_cost_evaluations")


class Objective:
    """Evaluates the terms, and remembers the best point whose full cost it has seen."""

    def __init__(self, terms: Terms, region: Region, budget: Budget):
        self.terms, self.region, self.budget = terms, region, budget
        self.geometry, self.num_terms = region.geometry, terms.num_terms
        self.is_expectation = terms.num_terms == np.inf
        self.latest: Evaluation | None = None
        self.best: Evaluation | None = None
        self.noise = 0.0  # the cost's rounding error, as last measured
        self._costs = self._single_costs = 0

    @property
    def epsilon(self) -> float:
        """The functions' machine epsilon. A first cost may fit a single by being round."""
        is_single = self.terms.is_single or self._single_costs == self._costs > 1
        return SINGLE_EPSILON if is_single else EPSILON

    def full(self, point: Point, *, beyond_budget: bool = False) -> Evaluation:
        """Evaluate all terms, unless that has just been done at this point."""
        for known in self.latest, self.best:
            if known is not None and known.point is point:
                return known
        self.latest = found = self.on(self.terms, point, beyond_budget=beyond_budget)
        if self.best is None or found.cost <= self.best.cost:
            self.best = found
        return found

    def draw(self, rng: np.random.Generator, size: int) -> Terms:
        self.budget.reserve(size)
        return self.terms.draw(rng, size)

    def on(
        self,
        terms: Terms,
        point: Point,
        with_cost: bool = True,
        beyond_budget: bool = False,
    ) -> Evaluation:
        budget = self.budget
        if not beyond_budget:
            budget.reserve(terms.num_terms)
        if self.geometry.has_boundary and not self.geometry.holds(point):
            raise UndefinedError("rounding took the point off the manifold")
        budget.gradient_evaluations += int(terms.num_terms)
        budget.cost_evaluations += with_cost
        found = terms.evaluate(point, with_cost)
        if with_cost and self._single_costs == self._costs:
            self._single_costs += float(np.float32(found.cost)) == found.cost
            self._costs += 1
        return found

    def cost_rounding(self, evaluation: Evaluation) -> float:
        """Return a change in cost that could be rounding."""
        size = abs(evaluation.cost)
        if evaluation.cost_rounding:
            return evaluation.cost_rounding + _KNOWN_COST_ROUNDING * size
        share = max(_COST_ROUNDING, _COST_ROUNDINGS * self.epsilon)
        return max(share * size, self.noise)

    def better_than(self, evaluation: Evaluation) -> Evaluation | None:
        """Return the best full evaluation so far, if it is clearly the better one."""
        best = self.best
        if best and best.cost < evaluation.cost - self.cost_rounding(evaluation):
            return best
        return None
