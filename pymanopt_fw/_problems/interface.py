"""All that an optimizer may ask of a problem."""

import abc
import copy
import dataclasses
from collections.abc import Callable
from typing import Literal, Protocol

import numpy as np

from .._constraints.base import ConstraintSet
from .._geometry import Point, Tangent

# The floor is an estimate: a residual that has stopped falling counts within this factor.
FLOOR_SLACK = 100

Operator = Callable[[Tangent], Tangent]


class Model(Protocol):
    """The curvature of a quadratic model of the cost at one point."""

    products: int  # with the Hessian, so far

    def apply(self, vector: Tangent) -> Tangent:
        """Multiply by the Hessian."""

    def newton_step(self) -> Tangent:
        """Return the model's minimizer, ignoring the constraint."""


@dataclasses.dataclass(slots=True)
class Evaluation:
    """The cost and Riemannian gradient over some terms, and what else is known.

    Attributes:
        cost_rounding: The size of the rounding error in `cost`, if known.
        residual: A measure of the gradient that has no units.
        residual_floor: What rounding alone leaves in `residual`.
        model: Builds a model from this evaluation's decompositions.
        hessian: Multiplies by a user's Hessian.
        preconditioner: Multiplies by a guess at the inverse of the Hessian.
    """

    point: Point
    cost: float
    gradient: Tangent
    cost_rounding: float = 0.0
    residual: float = np.inf
    residual_floor: float = 0.0
    model: Callable[[], Model] | None = None
    hessian: Operator | None = None
    preconditioner: Operator | None = None


class Stream(Protocol):
    """The source of an expectation's samples, for one run."""

    @property
    def has_end(self) -> bool:
        """Whether the samples may run out."""

    @property
    def chunk_size(self) -> int:
        """The most samples to draw at once."""

    @property
    def row_bytes(self) -> float:
        """The memory that one sample takes. It is known after the first draw."""

    def available(self, size: int) -> int:
        """Return how many of the next `size` samples exist. It may read that many ahead.

        Raises:
            DataError: If there is none, because the stream has failed.
        """


class Terms(abc.ABC):
    """A problem, for one run: the mean of `num_terms` terms, or of infinitely many."""

    num_terms: float = 1
    # An expectation has one. Its batches have none.
    stream: Stream | None = None
    # Whether `draw` works.
    has_batches = False
    # Whether a full evaluation may come with a `model`, for Newton's method.
    has_model = False
    # Whether a full evaluation has a `residual` and its floor. Such terms must be convex
    # and have a minimizer, since a small residual is then taken as proof of one.
    has_residual = False
    # Along which curves the cost is known to be convex.
    convexity: Literal["geodesic", "straight"] | None = None
    # A lower bound on its second derivative along geodesics, if a positive one is known.
    strong_convexity = 0.0

    @property
    def is_single(self) -> bool:
        """Whether the functions have been seen to work in single precision."""
        return False

    @abc.abstractmethod
    def evaluate(self, point: Point, with_cost: bool = True) -> Evaluation:
        """Evaluate all terms. Raise `UndefinedError` where they have no value."""

    def draw(self, rng: np.random.Generator, size: int) -> "Terms":
        """Return a batch, whose mean is unbiased. A stream's may have another size."""
        raise NotImplementedError

    def disorder(self, point: Point) -> str | None:
        """Say how the samples drawn so far are not in random order, if a test shows it."""
        return None

    def for_user(self, point: Point) -> Point:
        """Return a copy of a point, in the precision that the problem's functions take."""
        return copy.deepcopy(point)

    def forget(self) -> None:  # noqa: B027 (most keep nothing)
        """Drop what is kept of the latest pass."""

    def suggested_start(self) -> Point | None:
        return None

    def is_loose(self, constraint: ConstraintSet | None) -> bool:
        """Return whether the set is known to hold the free minimizer."""
        return False
