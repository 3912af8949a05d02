"""A problem that tells a meter what an optimizer asks of it."""

import copy
from collections.abc import Callable

import numpy as np
from pymanopt import Problem

from .. import _pymanopt
from .._constraints.base import ConstraintSet
from .._geometry import Geometry, Point, Tangent
from .._geometry.types import are_equal, in_single_precision
from .._problems.interface import Evaluation, Model, Operator, Terms
from .._problems.sampled import ProblemWithTerms, terms_of
from .meter import Meter


class OutOfTime(Exception):
    """Ends a run from within, since TrustRegions reads no clock in its inner loop."""


class MeteredProblem(ProblemWithTerms):
    """This package's optimizers use its terms, and all others Pymanopt's functions.

    Attributes:
        best: For the latter, the least cost so far and its point. Each is an iterate.

    With `is_single`, the functions refuse doubles, which Pymanopt's solvers would pass.
    """

    def __init__(
        self,
        problem: Problem,
        constraint: ConstraintSet | None,
        max_time: float,
        is_single: bool,
    ):
        self.manifold, self.constraint = problem.manifold, constraint
        self.preconditioner = problem.preconditioner
        self.num_terms = getattr(problem, "num_terms", 1)
        self.best: tuple[float, Point] | None = None
        self.unmetered, self._max_time = problem, max_time
        self._latest: Point | None = None
        self.meter = Meter()
        self._cast = in_single_precision if is_single else lambda value: value

    def _terms(self, geometry: Geometry) -> Terms:
        return MeteredTerms(terms_of(self.unmetered, geometry), self.meter)

    def _visit(self, point: Point) -> None:
        if self.best and self.meter.reading().time > self._max_time:
            raise OutOfTime
        with self.meter.paused():
            if is_new := self._latest is None or not are_equal(point, self._latest):
                self._latest = copy.deepcopy(point)
        if is_new:
            self.meter.visit(self.num_terms)

    def cost(self, point: Point) -> float:
        self._visit(point)
        self.meter.costs += self.num_terms
        cost = self.unmetered.cost(self._cast(point))
        number = float(np.asarray(cost).real.item())
        if number < (self.best[0] if self.best else np.inf) and self._latest is not None:
            self.best = number, self._latest
            self.meter.arrive(number)
        return cost

    def euclidean_gradient(self, point: Point) -> Point:
        self._visit(point)
        self.meter.gradients += self.num_terms
        return self.unmetered.euclidean_gradient(self._cast(point))

    def riemannian_gradient(self, point: Point) -> Tangent:
        self._visit(point)
        self.meter.gradients += self.num_terms
        return self.unmetered.riemannian_gradient(self._cast(point))

    def euclidean_hessian(self, point: Point, tangent_vector: Tangent) -> Point:
        self._visit(point)
        self.meter.hessians += self.num_terms
        return self.unmetered.euclidean_hessian(
            self._cast(point), self._cast(tangent_vector)
        )

    def riemannian_hessian(self, point: Point, tangent_vector: Tangent) -> Tangent:
        self._visit(point)
        self.meter.hessians += self.num_terms
        if not _pymanopt.has_riemannian_hessian(self.unmetered):
            self.meter.gradients += self.num_terms  # Pymanopt's conversion takes one
        return self.unmetered.riemannian_hessian(
            self._cast(point), self._cast(tangent_vector)
        )


class MeteredTerms(Terms):
    def __init__(self, terms: Terms, meter: Meter):
        self._terms, self._meter = terms, meter
        self.num_terms, self.has_batches = terms.num_terms, terms.has_batches
        self.has_model, self.has_residual = terms.has_model, terms.has_residual
        self.stream = terms.stream
        self.convexity, self.strong_convexity = terms.convexity, terms.strong_convexity

    @property
    def is_single(self) -> bool:
        return self._terms.is_single

    def evaluate(self, point: Point, with_cost: bool = True) -> Evaluation:
        self._meter.visit(self.num_terms)
        self._meter.costs += self.num_terms * with_cost
        self._meter.gradients += self.num_terms
        found = self._terms.evaluate(point, with_cost)
        if found.hessian:
            found.hessian = self._counted(found.hessian)
        if build := found.model:
            found.model = lambda: _MeteredModel(build(), self._count_products)
        return found

    def _count_products(self, count: int) -> None:
        self._meter.hessians += count * self.num_terms

    def _counted(self, hessian: Operator) -> Operator:
        def product(vector: Tangent) -> Tangent:
            self._count_products(1)
            return hessian(vector)

        return product

    def draw(self, rng: np.random.Generator, size: int) -> Terms:
        return MeteredTerms(self._terms.draw(rng, size), self._meter)

    def disorder(self, point: Point) -> str | None:
        return self._terms.disorder(point)

    def for_user(self, point: Point) -> Point:
        return self._terms.for_user(point)

    def is_loose(self, constraint: ConstraintSet | None) -> bool:
        return self._terms.is_loose(constraint)


class _MeteredModel:
    def __init__(self, model: Model, count_products: Callable[[int], None]):
        self._model, self._count_products, self.products = model, count_products, 0

    def _counted(self, vector: Tangent) -> Tangent:
        self._count_products(self._model.products - self.products)
        self.products = self._model.products
        return vector

    def apply(self, vector: Tangent) -> Tangent:
        return self._counted(self._model.apply(vector))

    def newton_step(self) -> Tangent:
        return self._counted(self._model.newton_step())
