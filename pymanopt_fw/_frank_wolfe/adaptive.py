"""The short step with an estimate of L: from a line search, or from batches."""

from .._constraints.protocols import LocalOracle
from .._geometry import Segment
from .._solver.iterate import Iterate, Step
from .._solver.line_search import backtrack
from .._solver.protocols import Saved
from .monitor import BatchMonitor
from .step_sizes import StepSize, short_step, step_by

# A step may be this many times as long as the last: flat parts of a cost hide steep ones.
_GROWTH = 4.0
# A step counts as short if its fraction, and its cosine to the gradient, are below this.
_SHORT = 0.2
# On a quadratic, up to twice the short step still lowers the cost.
_MAX_RELAXATION = 1.9
# For about this many iterations, a batch's step is trusted whatever its noise.
_TRUSTED_ITERATIONS = 6


def _relaxed_step(
    iterate: Iterate, slope: float, length: float, smoothness: float
) -> float:
    """Return the short step, lengthened by up to 90% if it is tiny.

    When the solution lies on a face of the set, Frank-Wolfe steps zigzag towards it, nearly
    at right angles to the gradient. Steps that are ω times as long approach the face
    ω/(2 − ω) times as fast.
    """
    if not (fraction := short_step(slope, length, smoothness)):
        return 0.0
    cosine = slope / length / iterate.gradient_norm
    if cosine >= _SHORT or fraction >= _SHORT:
        return fraction
    shortness = 1 - (cosine if cosine > fraction else fraction) / _SHORT
    return fraction * (1 + (_MAX_RELAXATION - 1) * shortness)


class Backtracking(StepSize):
    """Pedregosa, Negiar, Askari and Jaggi's rule, but with over-relaxed short steps."""

    _smoothness: float | None = None

    def smoothness(self, iterate: Iterate, iteration: int) -> float | None:
        return self._smoothness

    def _radius(self, iterate: Iterate) -> float | None:
        """Return the length of a few gradient steps, once L is known."""
        smoothness = self._smoothness
        return _GROWTH * iterate.gradient_norm / smoothness if smoothness else None

    def step(self, iterate: Iterate, curve: Segment, iteration: int) -> Step | None:
        known, self._smoothness = self._smoothness, None
        length = iterate.geometry.norm(iterate.point, curve.tangent)
        slope = iterate.rate(curve)
        if not (slope > 0 and length > 0):
            return None
        fraction = 0.5 if known is None else _relaxed_step(iterate, slope, length, known)
        if not (found := backtrack(iterate, curve, slope, fraction)):
            return None
        # The floor keeps the next step within a few times this one. It must never raise L:
        # a pairwise step is shorter for a larger L, and that would raise the floor again.
        floor = slope / found.length / _GROWTH / length / length
        floor = known if known and known < floor else floor
        measured = found.curvature / length / length
        self._smoothness = floor if floor > measured else measured
        return found.step

    def save(self) -> Saved:
        return {"smoothness": self._smoothness}

    def restore(self, saved: Saved) -> None:
        self._smoothness = saved["smoothness"]


class BatchSmoothness(Backtracking):
    """The short step with L from pairs of batch gradients.

    No cost tests these steps. So each is at most a few times as long as the last, and is
    multiplied by the estimator's trust. Once the batches hold all terms, it backtracks.

    Three kinds of step converge linearly: pairwise ones, those on an open set, and
    variance-reduced ones on a set with a local oracle (Garber and Hazan). They do not
    zigzag, and their error comes from noise. So they are damped further, and never
    over-relaxed.
    """

    def __init__(self, use_retraction: bool, estimator: BatchMonitor, is_pairwise: bool):
        super().__init__(use_retraction)
        region = estimator.objective.region
        self._converges_linearly = is_pairwise or not region.is_bounded
        self._local = region if isinstance(region, LocalOracle) else None
        self._estimator, self._recent_length = estimator, 0.0

    def _can_search(self, iterate: Iterate) -> bool:
        return iterate.exact and self._estimator.stays_exact

    def smoothness(self, iterate: Iterate, iteration: int) -> float | None:
        if not self._can_search(iterate):
            damping = (
                self._estimator.damping(iteration) if self._converges_linearly else 1.0
            )
            self._smoothness = self._estimator.smoothness(iterate, iteration) / damping
        return self._smoothness

    def _radius(self, iterate: Iterate) -> float | None:
        if self._can_search(iterate):
            return super()._radius(iterate)
        self._smoothness = self._estimator.lipschitz.value
        limit = _GROWTH * max(self._recent_length, iterate.geometry.size(iterate.point))
        return (
            min(super()._radius(iterate) or limit, limit) if self._recent_length else None
        )

    def segment(self, iterate: Iterate) -> Segment:
        if not self._estimator.has_variance_reduction or self._estimator.stays_exact:
            return super().segment(iterate)
        point, gradient, radius = iterate.point, iterate.gradient, self._radius(iterate)
        local = self._local and self._local.local_segment(point, gradient, radius)
        self._converges_linearly |= local is not None
        return local or super().segment(iterate)

    def step(self, iterate: Iterate, curve: Segment, iteration: int) -> Step | None:
        if self._can_search(iterate):
            return super().step(iterate, curve, iteration)
        length = iterate.geometry.norm(iterate.point, curve.tangent)
        slope = iterate.rate(curve)
        if not (slope > 0 and length > 0):
            return step_by(iterate, curve, 0.0)
        smoothness = self.smoothness(iterate, iteration) or 0.0
        fraction = short_step(slope, length, smoothness)
        if not self._converges_linearly:
            fraction = _relaxed_step(iterate, slope, length, smoothness)
        fraction = min(fraction, _GROWTH * self._recent_length / length or 1.0)
        # Taken before the damping, or the damping would compound from step to step.
        self._recent_length = max(fraction * length, self._recent_length / 2)
        trust = self._estimator.trust
        if (
            not self._estimator.has_variance_reduction
        ):  # shrinking steps average the noise out
            trust = max(trust, _TRUSTED_ITERATIONS / (iteration + _TRUSTED_ITERATIONS))
        return step_by(iterate, curve, trust * fraction)
