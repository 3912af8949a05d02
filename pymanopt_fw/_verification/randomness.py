"""Notice functions that give another value each time, as when they draw a mini-batch."""

from .._geometry.sizes import size_of
from .._problems.interface import Evaluation
from .._solver.iterate import Iterate
from .nearby import evaluated

# A small batch may by chance be drawn twice in a row.
_REPEATS = 2
# Threads and GPUs add in no fixed order. That moves a sum by fewer roundings than this.
_ROUNDINGS_OF_A_SUM = 1e3


def is_random(iterate: Iterate, first: Evaluation, repeats: int = _REPEATS) -> bool:
    """Return whether an evaluation comes out differently when it is repeated.

    Near a minimum, the cost and the gradient may be far smaller than the terms whose
    rounding they carry. Their sizes at the `first` iterate stand in for those.
    """
    objective, geometry, point = iterate.objective, iterate.geometry, iterate.point
    share = min(_ROUNDINGS_OF_A_SUM * objective.epsilon, objective.epsilon**0.75)
    cost_error = iterate.rounding + share * max(abs(iterate.cost), abs(first.cost))
    first_slope = geometry.norm(first.point, first.gradient)
    slope = max(
        iterate.gradient_norm, first_slope, abs(iterate.cost) / size_of(geometry, point)
    )
    for _ in range(repeats):
        if again := evaluated(objective, objective.terms, point):
            if abs(again.cost - iterate.cost) > cost_error:
                return True
            change = geometry.norm(point, again.gradient - iterate.gradient)
            if change > objective.epsilon**0.5 * slope:
                return True
    return False
