"""Run tasks on the allowed cores, with BLAS held to one thread meanwhile."""

import collections
import contextlib
import functools
import operator
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from . import blas, settings

Task = TypeVar("Task")
Result = TypeVar("Result")

# Enough tasks to share out evenly, and few enough that their sums take no memory.
_MAX_TASKS = 64


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="pymanopt_fw")


if hasattr(os, "register_at_fork"):  # a child inherits the pool without its threads
    os.register_at_fork(after_in_child=_pool.cache_clear)


def _allowed_threads() -> int:
    if requested := settings.current.get().num_threads:
        return requested
    has_affinity = hasattr(os, "sched_getaffinity")
    limits = [len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count()]
    variable = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    limits += [int(variable)] if variable.isdigit() else []
    return min(filter(None, limits + blas.single_threaded.limits_outside()), default=1)


def map_in_order(function: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    """Return the results in the tasks' order, whichever thread computed them."""
    waiting = collections.deque(enumerate(tasks))
    results: dict[int, Result] = {}

    def work() -> None:
        try:
            while True:
                try:
                    index, task = waiting.popleft()
                except IndexError:
                    return
                results[index] = function(task)
        finally:
            waiting.clear()  # after an error or Ctrl-C, the others stop too

    def share() -> None:
        helpers = []
        try:
            # Once the main thread has ended, pools take no more work.
            with contextlib.suppress(RuntimeError):
                for _ in range(min(_allowed_threads(), len(tasks)) - 1):
                    # Some libraries have a limit for each thread.
                    helpers.append(_pool().submit(blas.single_threaded, work))
            work()  # the caller takes part, so a busy pool cannot block it
        finally:
            waiting.clear()
            for helper in [helper for helper in helpers if not helper.cancel()]:
                helper.result()

    blas.single_threaded(share)
    return [results[index] for index in range(len(tasks))]


def add_up(parts: Iterable[Result]) -> Result:
    return functools.reduce(operator.add, parts)


def sum_in_order(function: Callable[[Task], Result], parts: Sequence[Task]) -> Result:
    """Add the results in an order that does not depend on the number of threads."""
    length = -(-len(parts) // _MAX_TASKS)
    tasks = [parts[start : start + length] for start in range(0, len(parts), length)]
    return add_up(map_in_order(lambda task: add_up(map(function, task)), tasks))
