"""What the means share: a checked stack, seen as the terms of a sum."""

import abc
import functools
from typing import ClassVar, cast

import numpy as np
from pymanopt.manifolds import HermitianPositiveDefinite, SymmetricPositiveDefinite

from .._constraints.base import ConstraintSet
from .._errors import UndefinedError
from .._geometry import Manifold, Point, Tangent
from .._hermitian import Array, hermitian_part
from .._problems.chunks import draw_indices
from .._problems.interface import Evaluation, Model, Terms
from .._runtime import settings
from .._stacks.admission import Admitted
from .._stacks.stack import Stack
from .expansion import Expansion
from .newton import TOLERANCE, NewtonModel
from .sweep import Sweep


class Mean(Terms):
    """The weighted mean of a stack. Its terms are the matrices that have weight.

    A new mean supplies `expand`, `guess` and `enclosure`; and a `sweep`, to be fast on
    leading axes.
    """

    has_batches = has_model = has_residual = True
    # If so, the cost is geodesically convex, and every matrix must be definite.
    is_affine_invariant: ClassVar[bool]
    sweep: ClassVar[type[Sweep]]

    def __init__(
        self, admitted: Admitted, margin: float = 1.0, tolerance: float = TOLERANCE
    ):
        """Widen the default set by the factor `margin`."""
        self.admitted, self.margin, self.tolerance = admitted, margin, tolerance
        self.stack, self.survey, _ = admitted
        self.num_terms = len(self.stack)
        self.convexity = "geodesic" if self.is_affine_invariant else "straight"
        self._cache_bytes = settings.current.get().cache_bytes
        self._latest: dict[bytes, Expansion] = {}

    def __reduce__(self) -> tuple[type, tuple[Admitted, float, float]]:
        return type(self), (self.admitted, self.margin, self.tolerance)

    @abc.abstractmethod
    def expand(self, point: Array, stack: Stack, cache_bytes: int) -> Expansion: ...

    @abc.abstractmethod
    def guess(self) -> Array:
        """Return a start that takes no pass."""

    @abc.abstractmethod
    def enclosure(self) -> ConstraintSet:
        """Return a set that the mean is known to lie in."""

    def check(self, point: Array) -> None:  # noqa: B027 (most means always exist)
        """Raise if the point that a free search ended at shows that there is no mean."""

    @functools.cached_property
    def default_set(self) -> ConstraintSet:
        return self.enclosure()

    @functools.cached_property
    def manifold(self) -> Manifold:
        is_complex = self.stack.dtype.kind == "c"
        kind = HermitianPositiveDefinite if is_complex else SymmetricPositiveDefinite
        return kind(self.stack.size)

    def at(self, point: Array) -> Expansion:
        """Make a full pass, unless the last one was at this Hermitian point."""
        key = point.tobytes()
        found = self._latest.get(key)
        if found is None:
            self.forget()  # first, so that two caches never exist at once
            found = self.stack.held(
                lambda: self.expand(point, self.stack, self._cache_bytes)
            )
            self._latest = {key: found}
        return found

    def forget(self) -> None:
        self._latest = {}

    def suggested_start(self) -> Point:
        return self.guess()

    def is_loose(self, constraint: ConstraintSet | None) -> bool:
        return constraint is vars(self).get("default_set")

    def evaluate(self, point: Point, with_cost: bool = True) -> Evaluation:
        matrix = hermitian_part(np.asarray(point, self.stack.dtype))
        try:
            whole = self.at(matrix)
        except np.linalg.LinAlgError as error:
            raise UndefinedError(f"the cost raised {error!r}") from error
        found = _evaluation(point, whole)
        found.cost_rounding, found.residual = whole.cost_rounding, whole.residual
        found.residual_floor = whole.residual_floor
        if whole.has_hessian:
            found.model = lambda: cast(Model, NewtonModel(self.at(matrix), self.tolerance))
        frame, gains = whole.frame, whole.ideal_gains
        found.preconditioner = lambda v: frame.color(frame.whiten(cast(Array, v)) / gains)
        return found

    @functools.cached_property
    def _cumulative_weights(self) -> Array | None:
        weights = self.stack.weights
        return None if (weights == weights[0]).all() else np.cumsum(weights)

    def draw(self, rng: np.random.Generator, size: int) -> Terms:
        """Draw in proportion to weight, so that a batch's plain mean is unbiased."""
        if (cumulative := self._cumulative_weights) is None:
            drawn = draw_indices(len(self.stack), rng, size)
        else:
            drawn = np.searchsorted(cumulative, rng.random(size) * cumulative[-1])
        rows = drawn if self.stack.rows is None else self.stack.rows[drawn]
        return _Batch(self, self.stack.batch(rows))


class _Batch(Terms):
    def __init__(self, mean: Mean, stack: Stack):
        self._mean, self._stack, self.num_terms = mean, stack, len(stack)

    def evaluate(self, point: Point, with_cost: bool = True) -> Evaluation:
        return _evaluation(point, self._mean.expand(np.asarray(point), self._stack, 0))


def _evaluation(point: Point, expansion: Expansion) -> Evaluation:
    if not np.isfinite(expansion.cost + expansion.residual):
        raise UndefinedError("the cost returned NaN or infinity")
    gradient: Tangent = expansion.frame.color(expansion.slope)
    return Evaluation(point, expansion.cost, gradient)
