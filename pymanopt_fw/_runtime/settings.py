"""Limits on the resources that passes over data use."""

import contextlib
import dataclasses
from collections.abc import Iterator
from contextvars import ContextVar

from .. import _arguments


@dataclasses.dataclass(frozen=True)
class Settings:
    num_threads: int | None = None
    use_numba: bool | None = None
    cache_bytes: int = 128 * 2**20


_DEFAULT = Settings()
current: ContextVar[Settings] = ContextVar("pymanopt_fw.settings", default=_DEFAULT)


@contextlib.contextmanager
def settings(
    *,
    num_threads: int | None = None,
    use_numba: bool | None = None,
    cache_bytes: int | None = None,
) -> Iterator[None]:
    """Set, within a `with` block of the calling thread, what passes over data may use.

    Args:
        num_threads: Threads for a pass of a mean, or of a sum from arrays. By default,
            all that the processor affinity, `OMP_NUM_THREADS` and the BLAS limit allow.
        use_numba: Whether means and problems made in the block use the compiled kernels.
            By default they do if Numba works and there is enough work to repay loading it.
        cache_bytes: Memory that a problem may keep between a pass and its Hessian
            products, or for copies of a sum's batches; 128 MiB by default.

    Examples:
        >>> with fw.settings(num_threads=1, use_numba=False):
        ...     fw.karcher_mean([[[1.0]], [[4.0]]]).round(9)
        array([[2.]])
    """
    outer = current.get()
    inner = Settings(
        outer.num_threads
        if num_threads is None
        else _arguments.count("num_threads", num_threads),
        outer.use_numba if use_numba is None else bool(use_numba),
        outer.cache_bytes
        if cache_bytes is None
        else _arguments.count("cache_bytes", cache_bytes, 0),
    )
    token = current.set(inner)
    try:
        yield
    finally:
        current.reset(token)
