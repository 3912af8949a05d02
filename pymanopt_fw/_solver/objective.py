"""A problem on its set, as one run sees it: counted, and held to a budget."""

import contextlib
import dataclasses
import time
from collections.abc import Iterator

import numpy as np

from .._constraints.interface import Region
from .._constraints.protocols import RoughGap
from .._constraints.whole import WholeManifold
from .._errors import Abort, MinusInfinityError, UndefinedError
from .._geometry import Point
from .._hermitian import EPSILON, SINGLE_EPSILON
from .._problems.interface import Evaluation, Terms
from .decisions import Criteria

# What rounding may do to a user's cost, as a share of it: a sum of many terms, some of
# which cancel. Where more cancels, the check of a stop measures it.
_COST_ROUNDING = 1e-12
# A change by this share is rounding: about forty roundings of each entry, or of a cost.
LAST_DIGITS = 1e-14
# In single precision, as many roundings as in `_COST_ROUNDING` would leave no digits.
SINGLE_ROUNDING = 4 * SINGLE_EPSILON
# A step and its projection round each entry a few times, and so does the cost.
ROUNDINGS = 10


@dataclasses.dataclass
class Budget:
    """The work done since `started`, and the limits on evaluations and samples."""

    max_gradient_evaluations: float = np.inf
    max_cost_evaluations: float = np.inf
    max_samples: float = np.inf
    max_iterations: float = np.inf  # for schedules to plan by; the loop enforces it
    samples: int = 0  # those drawn from an expectation
    gradient_evaluations: int = 0
    probed_terms: int = 0  # those of the gradient evaluations that measured a Hessian
    cost_evaluations: int = 0
    oracle_calls: int = 0
    iterations: int = 0
    started: float = dataclasses.field(default_factory=time.time)

    @classmethod
    def within(cls, criteria: Criteria) -> "Budget":
        return cls(
            criteria.max_gradient_evaluations,
            criteria.max_cost_evaluations,
            criteria.max_samples,
            criteria.max_iterations,
        )

    @property
    def elapsed(self) -> float:
        return time.time() - self.started

    def reserve(self, terms: float) -> None:
        """Abort the run unless this many more terms fit."""
        if self.gradient_evaluations + terms > self.max_gradient_evaluations:
            raise Abort("max_gradient_evaluations")
        if self.cost_evaluations >= self.max_cost_evaluations:
            raise Abort("max_cost_evaluations")

    def spend(self, terms: float, with_cost: bool, beyond_limits: bool) -> None:
        """Count an evaluation of this many terms. Abort the run unless it fits."""
        total = self.gradient_evaluations + terms
        is_over = total > self.max_gradient_evaluations
        if not beyond_limits and (
            is_over or self.cost_evaluations >= self.max_cost_evaluations
        ):
            self.reserve(terms)  # which raises; the test above only saves a call
        self.gradient_evaluations = int(total)
        self.cost_evaluations += with_cost

    def count_oracle_calls(self, calls: int) -> None:
        self.oracle_calls += calls

    @contextlib.contextmanager
    def lifted(self) -> Iterator[None]:
        """Suspend the limits on evaluations."""
        limits = self.max_gradient_evaluations, self.max_cost_evaluations
        self.max_gradient_evaluations = self.max_cost_evaluations = np.inf
        try:
            yield
        finally:
            self.max_gradient_evaluations, self.max_cost_evaluations = limits


class Objective:
    """Evaluates the terms, and remembers the best point whose full cost it has seen.

    `known` is a full evaluation that the caller already has.

    Attributes:
        rough_gap: The set's method of that name, if it has one.
        latest: The last full evaluation.
        best: The full evaluation with the least cost.
        latest_failure: Why a trial point had no value, if one had none since the cost
            last decreased by more than rounding. It is empty otherwise.
    """

    def __init__(
        self, terms: Terms, region: Region, budget: Budget, known: Evaluation | None = None
    ):
        self.terms, self.region, self.budget = terms, region, budget
        self.geometry, self.num_terms = region.geometry, terms.num_terms
        self.is_expectation = terms.num_terms == np.inf
        self.rough_gap = region.rough_gap if isinstance(region, RoughGap) else None
        self.has_no_set = type(region) is WholeManifold
        self.latest = self.best = known
        self._noise, self.latest_failure = 0.0, ""

    @property
    def epsilon(self) -> float:
        """The functions' machine epsilon."""
        return SINGLE_EPSILON if self.terms.is_single else EPSILON

    def full(self, point: Point, *, beyond_budget: bool = False) -> Evaluation:
        """Evaluate all terms, unless that has just been done at this point."""
        for known in self.latest, self.best:
            if known is not None and known.point is point:
                return known
        try:
            self.latest = found = self.on(self.terms, point, beyond_budget=beyond_budget)
        except UndefinedError as error:
            self.latest_failure = str(error)
            raise
        if self.best is None or found.cost <= self.best.cost:
            if self.latest_failure and self.best and self._has_decreased(self.best, found):
                self.latest_failure = ""
            self.best = found
        return found

    def _has_decreased(self, before: Evaluation, after: Evaluation) -> bool:
        return before.cost - after.cost > self.epsilon**0.5 * abs(before.cost)

    def draw(self, rng: np.random.Generator, size: int) -> Terms:
        """Return a batch. An expectation's is smaller if no more samples are left."""
        if not self.terms.stream:
            self.budget.reserve(size)
            return self.terms.draw(rng, size)
        if not (size := self.samples_left(size)):
            raise self.out_of_samples()
        self.budget.reserve(size)
        batch = self.terms.draw(rng, size)
        self.budget.samples += int(batch.num_terms)
        return batch

    def samples_left(self, size: int) -> int:
        """Return how many of this many samples the budget allows, and the stream has."""
        assert self.terms.stream is not None
        allowed = int(min(size, max(self.budget.max_samples - self.budget.samples, 0)))
        return allowed and self.terms.stream.available(allowed)

    def out_of_samples(self) -> Abort:
        is_spent = self.budget.samples + 1 > self.budget.max_samples
        return Abort("max_samples" if is_spent else "end_of_data")

    def on(
        self,
        terms: Terms,
        point: Point,
        with_cost: bool = True,
        beyond_budget: bool = False,
    ) -> Evaluation:
        """Evaluate some terms, such as a batch, and charge them to the budget."""
        if self.geometry.has_boundary and not self.geometry.holds(point):
            raise UndefinedError("rounding took the point off the manifold")
        self.budget.spend(terms.num_terms, with_cost, beyond_budget)
        try:
            return terms.evaluate(point, with_cost)
        except MinusInfinityError:
            if self.region.is_bounded or self.best is None:
                raise
            raise Abort("unbounded") from None

    def note_noise(self, noise: float) -> None:
        """Take a measurement of the cost's rounding error."""
        self._noise = noise

    def cost_rounding(self, evaluation: Evaluation) -> float:
        """Return a change in cost that could be rounding."""
        size = abs(evaluation.cost)
        if evaluation.cost_rounding:
            return evaluation.cost_rounding + ROUNDINGS * EPSILON * size
        assumed = size * (SINGLE_ROUNDING if self.terms.is_single else _COST_ROUNDING)
        return assumed if assumed > self._noise else self._noise

    def better_than(self, evaluation: Evaluation) -> Evaluation | None:
        """Return the best full evaluation so far, if it is clearly the better one."""
        best = self.best
        if best and best.cost < evaluation.cost - self.cost_rounding(evaluation):
            return best
        return None
