"""The constraints and penalties of one run, with all their entries in one vector."""

import collections
import functools
import operator
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from .._geometry import Geometry, Point, Tangent
from .._geometry.product import ProductGeometry
from .._hermitian import Array
from .._penalties.convex import ConvexFunction
from .._penalties.penalty import Penalty, convex_function
from .calls import CheckedFunction, Variable, returned_argument
from .constraint import NonlinearConstraint

Condition: TypeAlias = NonlinearConstraint | Penalty

# A variance-reduced step returns to its anchor, and a line search to its best trial.
_REMEMBERED_POINTS = 3


class PenaltyPart(NamedTuple):
    """A penalty in one run.

    Attributes:
        part: Where its entries lie among all.
        variable: The point or the factor that it acts on; None for any other function.
    """

    part: slice
    convex: ConvexFunction
    variable: Variable | None


class Constraints:
    """Their values and bounds are flat arrays. A penalty's entries have infinite bounds.

    Attributes:
        parts: Where each constraint or penalty lies in those arrays.
        shapes: Those of the functions' results.
        is_penalized: Which entries are a penalty's.
        has_constraints: Whether any entry is not.
    """

    def __init__(self, conditions: Sequence[Condition], geometry: Geometry, start: Point):
        self._each = [
            _source(index, each, geometry, start) for index, each in enumerate(conditions)
        ]
        sizes = [each.first.size * (1 + np.iscomplexobj(each.first)) for each in self._each]
        ends = np.cumsum(sizes).tolist()
        self.parts = [slice(end - size, end) for end, size in zip(ends, sizes, strict=True)]
        self.lower, self.upper = np.full(ends[-1], -np.inf), np.full(ends[-1], np.inf)
        self.is_penalized = np.zeros(ends[-1], bool)
        self.penalties: list[PenaltyPart] = []
        for each, source, part in zip(conditions, self._each, self.parts, strict=True):
            if isinstance(each, NonlinearConstraint):
                self.lower[part] = _broadcast(source, "lower", each.lower)
                self.upper[part] = _broadcast(source, "upper", each.upper)
            elif source.first.size:
                variable = source if isinstance(source, Variable) else None
                convex = convex_function(each, source.first)
                self.penalties.append(PenaltyPart(part, convex, variable))
                self.is_penalized[part] = True
        self.has_constraints = not self.is_penalized.all()
        self.shapes = [each.shape for each in self._each]
        self.is_single = any(each.is_single for each in self._each)
        self._known: collections.deque[tuple[Point, Array]]
        self._known = collections.deque(maxlen=_REMEMBERED_POINTS)

    def penalty(self, values: Array) -> float:
        """Return the sum of the penalties."""
        return sum(each.convex.value(values[each.part]) for each in self.penalties)

    def values(self, point: Point) -> Array:
        for known, values in self._known:
            if known is point:
                return values
        values = np.concatenate([each.values(point) for each in self._each], dtype=float)
        self._known.append((point, values))
        return values

    def gradient(self, point: Point, weights: Array) -> Tangent | None:
        """Return the gradient of Σ weights·values; None if all the weights are zero."""
        gradients = [
            constraint.gradient(point, weights[part])
            for constraint, part in zip(self._each, self.parts, strict=True)
            if weights[part].any()
        ]
        return functools.reduce(operator.add, gradients) if gradients else None

    def excess(self, values: Array) -> Array:
        """Return how far each value lies above its bounds, or minus how far below."""
        return values - np.minimum(np.maximum(values, self.lower), self.upper)

    def shaped(self, entries: Array) -> list[Array]:
        """Return one array for each constraint, in the shape of its function."""
        pairs = zip(self._each, self.parts, strict=True)
        return [source.shaped(entries[part].copy()) for source, part in pairs]

    def describe(self, entry: int, values: Array) -> str:
        """Say in words how an entry violates its bounds."""
        pairs = zip(self._each, self.parts, strict=True)
        constraint, part = next(pair for pair in pairs if entry < pair[1].stop)
        index = [int(i) for i in np.unravel_index(entry - part.start, constraint.shape)]
        value, excess = values[entry], self.excess(values)[entry]
        side = "above its upper" if excess > 0 else "below its lower"
        where = f"entry {index} of " if index else ""
        where += constraint.name
        return f"{where} is {value:.6g}, which is {abs(excess):.3g} {side} bound"


def _source(
    index: int, condition: Condition, geometry: Geometry, start: Point
) -> CheckedFunction | Variable:
    """Return what a constraint or a penalty acts on."""
    name, function = f"constraints[{index}]", condition.function
    if isinstance(condition, Penalty):
        name = type(condition).__name__
        factor = (
            None if function is None else returned_argument(function, geometry.manifold)
        )
        if isinstance(start, np.ndarray) and (function is None or factor is not None):
            return Variable(name, None, geometry, start)
        if function is None:
            raise ValueError(
                f"{name} has no function, and a point of {geometry.manifold} has several "
                "arrays. Say which it acts on, as in function=lambda first, second: second."
            )
        is_product = isinstance(geometry, ProductGeometry)
        if factor is not None and is_product and len(start) == geometry.manifold.num_values:
            return Variable(name, factor, geometry, start)
        name = f"the function of {name}"
    own = getattr(function, "__name__", "")
    return CheckedFunction(
        name + f" ({own})" * own.isidentifier(), condition, geometry, start
    )


def _broadcast(source: CheckedFunction | Variable, side: str, bound: Array) -> Array:
    try:
        return np.broadcast_to(bound, source.shape).ravel()
    except ValueError:
        raise ValueError(
            f"{source.name} returns shape {source.shape}, but its {side} bound has shape "
            f"{bound.shape}; make them agree."
        ) from None
