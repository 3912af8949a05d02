"""Points, tangent vectors and curves, in Pymanopt's representation."""

import contextlib
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Generic, Protocol, TypeAlias, TypeVar, cast

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from .._hermitian import Array, single
from .._pymanopt import size_of

# Products and fixed-rank matrices have sequences for points.
Point: TypeAlias = Array | Sequence["Point"]

_Self = TypeVar("_Self")


class Tangent(Protocol):
    """An array, or one of Pymanopt's sequences of arrays that do arithmetic."""

    def __add__(self: _Self, other: _Self, /) -> _Self: ...
    def __sub__(self: _Self, other: _Self, /) -> _Self: ...
    def __mul__(self: _Self, factor: float, /) -> _Self: ...
    def __rmul__(self: _Self, factor: float, /) -> _Self: ...
    def __truediv__(self: _Self, divisor: float, /) -> _Self: ...
    def __neg__(self: _Self) -> _Self: ...


P = TypeVar("P", bound=Point)
T = TypeVar("T", bound=Tangent)


class Curve(Generic[P, T]):
    """A curve on [0, 1]: its initial velocity, and its point at each fraction."""

    __slots__ = ("at", "tangent")

    def __init__(self, tangent: T, at: Callable[[float], P]):
        self.tangent, self.at = tangent, at


Segment = Curve[Point, Tangent]
ArraySegment = Curve[Array, Array]


def straight_segment(start: Array, end: Array) -> ArraySegment:
    move = end - start

    def at(fraction: float) -> Array:
        """Entries that share a bound at both ends stay exactly on it."""
        if fraction < 0.5:
            return start + fraction * move
        return end if fraction == 1 else end + (fraction - 1) * move

    return Curve(move, at)


class LazySegment(ArraySegment):
    """`straight_segment`, for large arrays: it subtracts them only when it has to."""

    def __init__(self, start: Array, end: Array):
        self._ends = start, end
        self.at = lambda t: end if t == 1 else straight_segment(start, end).at(t)

    @property
    def tangent(self) -> Array:  # type: ignore[override]  # nobody assigns to it
        return self._ends[1] - self._ends[0]


def arrays_in(value: object) -> Iterator[Array]:
    """Yield the arrays that a point or tangent vector consists of."""
    if isinstance(value, list | tuple):
        for part in value:
            yield from arrays_in(part)
    else:
        yield np.asarray(value)


def are_equal(left: object, right: object) -> bool:
    """Return whether two points or tangent vectors consist of equal arrays."""
    lefts, rights = list(arrays_in(left)), list(arrays_in(right))
    return len(lefts) == len(rights) and all(map(np.array_equal, lefts, rights))


def sequence_of(kind: type, parts: Iterable[object]) -> object:
    """Build a list, a tuple or a named tuple."""
    return kind(*parts) if hasattr(kind, "_fields") else kind(parts)


def in_single_precision(value: _Self) -> _Self:
    """Return a point or tangent vector with its arrays in float32 or complex64."""
    if not isinstance(value, list | tuple):
        return cast(_Self, single(np.asarray(value)))
    return cast(_Self, sequence_of(type(value), map(in_single_precision, value)))


def is_in_single_precision(value: object) -> bool:
    if isinstance(value, list | tuple):
        return any(map(is_in_single_precision, value))
    return isinstance(value, np.ndarray) and value.dtype.char in "fF"


def largest_entry(value: object) -> float:
    return max(float(np.abs(array).max(initial=0)) for array in arrays_in(value))


def batch_shape(manifold: Manifold, *names: str) -> tuple[int, ...]:
    copies = size_of(manifold, "k")
    shape = tuple(size_of(manifold, name) for name in names)
    return shape if copies == 1 else (copies, *shape)


_GLOBAL_GENERATOR = threading.RLock()


@contextlib.contextmanager
def seeded_global_generator(rng: np.random.Generator) -> Iterator[None]:
    """Seed NumPy's global generator from `rng`, and restore it afterwards.

    It is for a user's code that takes no generator, such as a manifold's `random_point`.
    """
    with _GLOBAL_GENERATOR:
        state = np.random.get_state()  # noqa: NPY002
        np.random.seed(int(rng.integers(2**32)))  # noqa: NPY002
        try:
            yield
        finally:
            np.random.set_state(state)  # noqa: NPY002
