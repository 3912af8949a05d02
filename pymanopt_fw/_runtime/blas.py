"""Hold BLAS to one thread, from any number of threads, and restore it afterwards.

Every step can be repeated, so one that Ctrl-C cuts short is simply taken again.
"""

import os
import threading
from collections.abc import Callable, Sequence
from typing import TypeVar

from threadpoolctl import LibController, ThreadpoolController

_Result = TypeVar("_Result")


def _set_limit(library: LibController, limit: int) -> None:
    # From threadpoolctl 3.8, OpenBLAS obeys only the thread that set its limit first.
    # That would ignore our restoring from another, and lock out the user's threads.
    let_go = getattr(library, "clear_controlling_thread", lambda force: None)
    let_go(force=True)
    library.set_num_threads(limit)
    let_go(force=True)


def _is_process_wide(library: LibController) -> bool:
    """MKL and OpenMP builds may keep a limit for each thread; try it to find out."""
    if getattr(library, "threading_layer", None) in ("pthreads", "disabled"):
        return True
    before = library.get_num_threads()
    other = threading.Thread(target=_set_limit, args=(library, 2 if before == 1 else 1))
    try:
        other.start()
        other.join()
        return library.get_num_threads() != before
    except RuntimeError:  # no thread can start once Python is shutting down
        return True
    finally:
        _set_limit(library, before)


class _Limits:
    def __init__(self, libraries: list[LibController]):
        self._libraries = libraries
        self.before: list[int] = []

    def lower(self) -> None:
        if not self.before:
            self.before = [library.get_num_threads() for library in self._libraries]
            for library, limit in zip(self._libraries, self.before, strict=True):
                if limit != 1:
                    _set_limit(library, 1)

    def restore(self) -> None:
        for library, limit in zip(self._libraries, self.before, strict=False):
            if limit != 1:
                _set_limit(library, limit)
        self.before = []


class _ThreadLimits(_Limits, threading.local):
    pass


def _blas_libraries() -> Sequence[LibController]:
    found = ThreadpoolController().select(user_api="blas").lib_controllers
    return [library for library in found if library.get_num_threads()]


class BlasHold:
    """Calls a function with BLAS held. The last thread out restores the limits."""

    def __init__(
        self, find_libraries: Callable[[], Sequence[LibController]] = _blas_libraries
    ):
        self._find_libraries, self._lock = find_libraries, threading.RLock()
        self._holders: set[int] = set()
        self._limits: tuple[_Limits, _Limits] | None = None

    def __call__(self, function: Callable[[], _Result]) -> _Result:
        thread = threading.get_ident()
        if thread in self._holders:
            return function()
        try:
            self._acquire(thread)
            return function()
        finally:
            try:
                self._release(thread)
            except BaseException:
                self._release(thread)
                raise

    def _acquire(self, thread: int) -> None:
        with self._lock:
            if self._limits is None:
                libraries = self._find_libraries()
                shared = [library for library in libraries if _is_process_wide(library)]
                own = [library for library in libraries if library not in shared]
                self._limits = _Limits(shared), _ThreadLimits(own)
            self._holders.add(thread)
            for limits in self._limits:
                limits.lower()

    def _release(self, thread: int) -> None:
        with self._lock:
            self._holders.discard(thread)
            if self._limits:
                shared, own = self._limits
                own.restore()
                if not self._holders:
                    shared.restore()

    def limits_outside(self) -> list[int]:
        """Return, to a holder, the limits that the hold replaced."""
        return [limit for limits in self._limits or () for limit in limits.before]

    def forget_other_threads(self) -> None:
        """In a forked child, only the forking thread's hold will ever be released."""
        self._lock = threading.RLock()
        self._holders &= {threading.get_ident()}
        if self._limits and not self._holders:
            self._limits[0].restore()


single_threaded = BlasHold()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=single_threaded.forget_other_threads)
