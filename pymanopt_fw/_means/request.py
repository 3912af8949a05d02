"""The checked options of a one-call mean."""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike
from pymanopt.optimizers.optimizer import Optimizer

from .. import _arguments
from .._constraints.base import ConstraintSet
from .._hermitian import Array
from .._optimizers.base import FrankWolfeOptimizer
from .._optimizers.lagrangian import AugmentedLagrangian
from .mean import Mean

# Far more than any stack has needed, with the line search that hard ones fall back on.
_MAX_STEPS = 200
# What the differentiable means average out, at unit diagonal. Products in half precision
# leave nearly this much, and the checkers of gradients perturb one entry at a time.
_DIFFERENTIABLE_ASYMMETRY = 1e-2


@dataclasses.dataclass(frozen=True)
class Request:
    """Which mean to take, and how.

    Attributes:
        is_differentiable: Whether the call is from `differentiable`. That refuses a
            singular mean, and allows more asymmetry in the matrices.
    """

    kind: type[Mean]
    tolerance: float
    max_steps: int
    shrinkage: float
    start: Array | None = None
    constraint: ConstraintSet | None = None
    optimizer: Optimizer | None = None
    is_differentiable: bool = False

    @classmethod
    def checked(
        cls,
        kind: type[Mean],
        tol: float,
        maxiter: int | None,
        shrinkage: float,
        *,
        start: Array | None = None,
        constraint: ConstraintSet | None = None,
        optimizer: Optimizer | None = None,
    ) -> "Request":
        return cls(
            kind,
            _arguments.number("tol", tol),
            _MAX_STEPS if maxiter is None else _arguments.count("maxiter", maxiter, 0),
            _arguments.number("shrinkage", shrinkage, 0, 1),
            start,
            constraint,
            optimizer,
        )

    @property
    def allowed_asymmetry(self) -> float:
        return _DIFFERENTIABLE_ASYMMETRY if self.is_differentiable else 0.0

    @property
    def has_limits(self) -> bool:
        """Whether the optimizer brings constraints as functions, or penalties."""
        if isinstance(self.optimizer, FrankWolfeOptimizer):
            return bool(self.optimizer.penalties)
        return isinstance(self.optimizer, AugmentedLagrangian)

    @property
    def is_free(self) -> bool:
        """Whether the mean has no constraint or penalty of any kind."""
        return self.constraint is None and not self.has_limits


def check_start_shape(name: str, given: tuple[int, ...], shape: tuple[int, ...]) -> None:
    if given != shape[-2:]:
        raise ValueError(f"{name} has shape {given}; pass one matrix shaped {shape[-2:]}.")


def checked_start(
    name: str, given: ArrayLike | None, shape: tuple[int, ...], is_complex: bool
) -> Array | None:
    """Return a start in double precision, for a stack of that shape and kind."""
    if given is None:
        return None
    start = _arguments.finite_array(name, given)
    check_start_shape(name, start.shape, shape)
    if np.iscomplexobj(start) and not is_complex:
        raise ValueError(f"{name} is complex, and matrices is real; pass a real one.")
    return start.astype(complex if is_complex else float)
