"""The multipliers and the strength of the augmentation, and the rules that update them."""

import numpy as np

from .._hermitian import Array
from .._solver import Saved
from .augmentation import Augmentation, Residual
from .functions import Constraints, PenaltyPart
from .units import Units

# The first strength, and the factor by which it grows. At 5, each update of the multipliers
# cuts the violation about sixfold. More cuts it faster, but makes the subproblems harder.
_FIRST_STRENGTH = _GROWTH = 5.0
# An update that leaves more than this share of the violation is too slow.
_PROGRESS = 0.5
# Beyond this strength, the cost is lost in the augmentation's rounding.
_MAX_STRENGTH = 1e14
# A multiplier y shifts its bound by y/ρ, usually a fraction of the problem's length. A
# shift of this many lengths dates from a far steeper place, and would take long to undo.
_MAX_SHIFT = 10
# Infeasibility is suspected after this many slow updates, and then after twice as many.
_FIRST_WINDOW = 4


class Multipliers:
    """The state that passes from one subproblem to the next.

    The *strength* is the augmentation's curvature over that of the cost, so it has no
    units.

    Attributes:
        has_relaxed: Whether `relax` has lowered the strength in this run.
    """

    def __init__(self, entries: int):
        self._values, self._strength = np.zeros(entries), _FIRST_STRENGTH
        self._boost = 1.0  # the factor of the strength that is due to `boost`
        self.has_relaxed = False
        self._last_distances: Array | None = None
        self._violations: list[float] = []
        self._window = _FIRST_WINDOW

    @property
    def is_too_strong(self) -> bool:
        return self._strength > _MAX_STRENGTH

    @property
    def strength(self) -> float:
        return self._strength

    def augmentation(
        self, constraints: Constraints, units: Units, kinked: PenaltyPart | None
    ) -> Augmentation:
        """Return that of the next subproblem."""
        stiffness = units.over_squares(self._strength * units.curvature)
        if units.distance(self._values / stiffness) > _MAX_SHIFT * units.length:
            self._values = 0 * self._values  # Birgin and Martínez's safeguard
        return Augmentation(constraints, self._values, stiffness, self._strength, kinked)

    def take(self, part: slice, values: Array) -> None:
        """Take these multipliers for some entries, and keep the others."""
        self._values = self._values.copy()
        self._values[part] = values[part]

    def boost(self) -> None:
        """Raise the strength, since a subproblem has run off."""
        self._strength, self._boost = _GROWTH * self._strength, _GROWTH * self._boost

    def relax(self) -> bool:
        """Go back to the first strength, once in a run. Return whether that changed it."""
        if self.has_relaxed or self._strength <= _FIRST_STRENGTH:
            return False
        self._strength, self._boost, self._last_distances = _FIRST_STRENGTH, 1.0, None
        self.has_relaxed = True
        return True

    def undo_boost(self, ratios: Array) -> None:
        """Take back what `boost` added, as far as new units raise the stiffness too."""
        if self._boost > 1:
            factor = min(max(float(np.median(ratios)), 1.0), self._boost)
            self._strength, self._boost = self._strength / factor, self._boost / factor

    def reset(self) -> None:
        """Forget the multipliers, after a jump to another part of the space."""
        self._values, self._last_distances = 0 * self._values, None

    def update(self, residual: Residual, units: Units, is_solved: bool) -> None:
        """Take the multipliers at a subproblem's end; raise the strength if it is slow.

        Only the residual's component along the previous one counts, of either sign. The
        rest is the error of a rough solution, which a greater strength would make worse.
        """
        self._values = residual.multipliers
        last, self._last_distances = self._last_distances, residual.distances
        if last is None or not is_solved:
            return
        before, now = last / units.slopes, residual.distances / units.slopes
        if abs(before.dot(now)) > _PROGRESS * before.dot(before):
            self._strength *= _GROWTH

    def has_stagnated(self, violation: float) -> bool:
        """Note the latest violation, and say if several updates have failed to halve it."""
        self._violations.append(violation)
        recent = self._violations[-1 - self._window :]
        if len(recent) <= self._window or recent[-1] <= _PROGRESS * recent[0]:
            return False
        self._window *= 2
        return True

    def save(self, final: Array | None) -> Saved:
        """Return the state; after a solution, its `final` multipliers and no history."""
        if final is not None:
            return {"values": final, "strength": self._strength, "history": None}
        history = [self._last_distances, self._violations, self._window]
        return {
            "values": self._values,
            "strength": self._strength,
            "history": history,
            "boost": self._boost,
        }

    def restore(self, saved: Saved) -> None:
        self._values, self._strength = saved["values"], saved["strength"]
        self._boost = saved.get("boost", 1.0)
        if saved["history"]:
            self._last_distances, violations, self._window = saved["history"]
            self._violations = list(violations)
