"""Choose between the LAPACK kernels and the compiled ones."""

import importlib
from collections.abc import Callable
from typing import Protocol

from .._hermitian import Array
from .._runtime import settings
from .._runtime.loading import NumbaLoader
from . import lapack

# Beyond this, eight matrices no longer fit the cache and LAPACK's blocking wins.
_MAX_COMPILED_SIZE, _MAX_COMPLEX_SIZE = 128, 64
# LAPACK takes about this many times as long for a complex matrix.
_COMPLEX_WORK = 2
# Loading Numba takes half a second, once in a process. With a pass this long, a few
# dozen means repay that.
_MIN_COMPILED_MICROSECONDS = 5_000
# Once smaller means have taken passes this long in all, more are likely to follow.
_REPEATED_MICROSECONDS = 12_000
# What the calls into NumPy add to any pass.
_OVERHEAD_MICROSECONDS = 250


class Kernels(Protocol):
    """`lapack.py` says what each does."""

    def invert(self, matrices: Array, weights: Array) -> lapack.Inversion: ...
    def decompose(
        self, matrices: Array, transform: Array | None
    ) -> lapack.Decomposition: ...
    def spectral_sum(self, vectors: Array, values: Array, weights: Array) -> Array: ...
    def curvature(
        self,
        vectors: Array,
        eigenvalues: Array,
        values: Array,
        weights: Array,
        logarithmic: bool,
    ) -> Callable[[Array], Array]: ...


def _load(is_complex: bool) -> Kernels:
    return importlib.import_module(".lanes.kernels", __package__).LaneKernels(is_complex)


_loader = NumbaLoader(_load)
_small_work = {False: 0.0, True: 0.0}


def decomposition_microseconds(size: int) -> float:
    """Return roughly what LAPACK takes for one real matrix."""
    return 1.5 + 0.13 * size**2 + 1e-4 * size**3


def _fits_cache(size: int, is_complex: bool) -> bool:
    return size <= (_MAX_COMPLEX_SIZE if is_complex else _MAX_COMPILED_SIZE)


def wants_compiled(count: int, size: int, is_complex: bool, *, may_repeat: bool) -> bool:
    """Decide by the stack. Only with `may_repeat` do earlier calls count too."""
    requested = settings.current.get().use_numba
    if requested is not None:
        return requested and _loader.require(is_complex) is not None
    if not _fits_cache(size, is_complex):
        return False
    work = count * decomposition_microseconds(size) * (_COMPLEX_WORK if is_complex else 1)
    if work < _MIN_COMPILED_MICROSECONDS:
        if not may_repeat:
            return False
        _small_work[is_complex] += work + _OVERHEAD_MICROSECONDS
        if _small_work[is_complex] < _REPEATED_MICROSECONDS and not _loader.has(is_complex):
            return False
    return _loader.get(is_complex) is not None


def has_compiled(size: int, is_complex: bool) -> bool:
    """Return whether compiled kernels are loaded and allowed for such matrices.

    Unlike `wants_compiled`, this neither loads them nor counts towards loading them. So
    repeated backward passes use the same kernels, and agree to the last bit.
    """
    requested = settings.current.get().use_numba
    if requested is None:
        requested = _fits_cache(size, is_complex)
    return requested and _loader.has(is_complex)


def kernels(compiled: bool, matrices: Array) -> Kernels:
    """Return the kernels for such matrices; LAPACK's in a process without Numba."""
    found = _loader.get(matrices.dtype.kind == "c") if compiled else None
    return found or lapack
