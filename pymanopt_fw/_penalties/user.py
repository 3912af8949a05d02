"""A user's own penalty: call its two methods, and check that they agree."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._errors import UndefinedError, UserFunctionError
from .._geometry.packing import Packing
from .._hermitian import SINGLE_EPSILON, Array, frobenius
from .convex import ConvexFunction, Split

# The inequality of a subgradient is tested this far away, as shares of the values' size.
_SHARES = -1.0, -0.01, 0.01, 1.0
# It may fail by this share of its terms, since a proximal map may be found by iterating.
_ALLOWED_ERROR = 1e-3
# Before a run, the map is tried with steps that shrink a point by about these shares.
_TRIAL_SHRINKAGES = 0.01, 0.3, 3.0


class Methods(Protocol):
    def value(self, values: Array) -> float: ...

    def prox(self, values: Array, step: float) -> ArrayLike: ...


class UserConvexFunction(ConvexFunction):
    """`like` has the shape and type of the values. Each call gets a copy of them."""

    def __init__(self, name: str, methods: Methods, like: Array):
        self._name, self._methods = name, methods
        self._packing, self._shape = Packing(like), like.shape

    def value(self, values: Array) -> float:
        found = np.asarray(self._methods.value(self._packing.unpack(values.copy())))
        if found.size != 1 or found.dtype.kind not in "iuf":
            raise UserFunctionError(f"{self._name}.value returned {found!r}, not a number")
        if not np.isfinite(found):
            raise UndefinedError(
                f"{self._name}.value returned {found}. A penalty must be finite "
                "everywhere, so state any limit as a set or a constraint"
            )
        return float(found.item())

    def split(self, values: Array, steps: Array) -> Split:
        step = float(steps.flat[0])
        found = np.array(self._methods.prox(self._packing.unpack(values.copy()), step))
        if found.shape != self._shape or found.dtype.kind not in "iufc":
            raise UserFunctionError(
                f"{self._name}.prox returned {found.dtype} values of shape {found.shape}, "
                f"not numbers of shape {self._shape}"
            )
        if not np.isfinite(point := self._packing.pack(found)).all():
            raise UndefinedError(f"{self._name}.prox returned NaN or infinity")
        return Split(point, (values - point) / step, self.value(point))

    def verify(self, values: Array, steps: Array) -> None:
        """Test h(z + d) ≥ h(z) + ⟨u, d⟩, which holds for a convex h and its own map."""
        point, slope, value, _ = self.split(values, steps)
        size = max(frobenius(point), frobenius(values))
        noise = np.random.default_rng(0).standard_normal(len(point))
        for direction in point, slope, noise * (point != 0), noise:
            for share in _SHARES if direction.any() else ():
                move = direction * (share * size / frobenius(direction))
                rise = self.value(point + move) - value
                allowed = _ALLOWED_ERROR * np.abs(slope * move).sum()
                if rise < slope.dot(move) - allowed - 4 * SINGLE_EPSILON * abs(value):
                    raise UserFunctionError(
                        f"{self._name}.prox does not fit its value. The value must be "
                        "convex, and prox(v, step) must return the z that minimizes "
                        "step·value(z) + ‖z − v‖²/2"
                    )

    def verify_near(self, values: Array) -> None:
        """Verify the map at a random point of about that size, for short and long steps."""
        size = frobenius(values) or 1.0
        noise = np.random.default_rng(0).standard_normal(len(values))
        trial = values + noise * (size / frobenius(noise))
        change = abs(self.value(trial) - self.value(0 * trial)) or 1.0
        for share in _TRIAL_SHRINKAGES:
            self.verify(trial, np.asarray(share * size / change * size))
