"""Keep compilation off the clock. Else it is charged to whichever optimizer comes first."""

import contextlib
import functools
import sys
import warnings
from collections.abc import Iterable

from pymanopt import Problem
from pymanopt.optimizers import TrustRegions
from pymanopt.optimizers.optimizer import Optimizer

from .. import _pymanopt
from .._geometry import Point


def call_hessian(problem: Problem, optimizers: Iterable[Optimizer], start: Point) -> None:
    """Take one Hessian product, if any run will. The assessor calls cost and gradient."""
    # An error here will come again in the run that needs the Hessian, and be shown there.
    with warnings.catch_warnings(), contextlib.suppress(Exception):
        warnings.simplefilter("ignore")
        is_needed = any(isinstance(each, TrustRegions) for each in optimizers)
        # Ours use only a Hessian that the user gave, and only a plain problem has one.
        if is_needed or (type(problem) is Problem and _pymanopt.has_hessian(problem)):
            problem.riemannian_hessian(start, problem.riemannian_gradient(start))


class _Compilations:
    count = 0

    def listen(self, event: str, seconds: float, **_: object) -> None:
        self.count += event.endswith("backend_compile_duration")


@functools.cache
def _listener() -> _Compilations:
    compilations = _Compilations()
    monitoring = sys.modules["jax"].monitoring
    monitoring.register_event_duration_secs_listener(compilations.listen)
    return compilations


def jax_compilations() -> int:
    """Return a count that rises whenever JAX compiles.

    It does so for each new size of a batch, which no call before a run could foresee.
    JAX is never imported for this.
    """
    return _listener().count if sys.modules.get("jax") else 0
