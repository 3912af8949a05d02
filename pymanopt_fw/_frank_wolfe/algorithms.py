"""Put the algorithms together: default sizes, each estimator in its safeguard, the step."""

import math
from typing import NamedTuple

import numpy as np

from .._solver.objective import Objective
from .._solver.protocols import Output
from .adaptive import Backtracking, BatchSmoothness
from .epoch_guard import EpochGuard
from .estimators import (
    BatchGradient,
    BatchSize,
    DistanceBatchSize,
    SnapshotGradient,
    SpiderGradient,
)
from .method import FrankWolfeMethod, Gradients
from .monitor import CHANGE_BATCH, AgreementMonitor, BatchMonitor
from .pairwise import PairwiseMethod
from .rules import AdaptiveStep, ShortStep, StepRule
from .step_sizes import KnownSmoothness, Scheduled, StepSize

# SRFW's batch starts small, since early steps need only a rough direction. It grows in each
# iteration, fast enough for the noise to decrease with the error.
_SMALL_BATCH, _BATCH_GROWTH = 16, 12
# Larger batches no longer improve a variance-reduced step, which evaluates each term twice.
# Above twice this size, SRFW's batch grows by only one term in each iteration.
_LARGE_BATCH = 1024
# After this many iterations of an epoch, the estimate's variance stops further progress.
_FULL_EPOCH = 30
# SPIDER's epoch on an expectation, where no number of terms can set it.
_STREAM_EPOCH = 10
# Where steps converge linearly, an epoch keeps gaining for this many times as long.
_LINEAR_EPOCH_FACTOR = 3


class Steps(NamedTuple):
    """The user's choice of steps."""

    rule: StepRule
    pairwise: bool = False
    use_retraction: bool = False


def step_size_for(steps: Steps, estimator: Gradients) -> StepSize:
    if isinstance(steps.rule, ShortStep):
        return KnownSmoothness(steps.use_retraction, steps.rule.smoothness)
    if not isinstance(steps.rule, AdaptiveStep):
        return Scheduled(steps.use_retraction, steps.rule)
    if isinstance(estimator, BatchMonitor):
        return BatchSmoothness(steps.use_retraction, estimator, steps.pairwise)
    return Backtracking(steps.use_retraction)


def frank_wolfe(estimator: Gradients, steps: Steps, output: Output) -> FrankWolfeMethod:
    """Return the method for an estimator. With `FullGradient` it is Algorithm 1."""
    if steps.pairwise and not estimator.objective.region.is_polytope:
        raise ValueError(
            "pairwise=True needs a bounded polytope in a Euclidean space, such as a "
            "Simplex, a Box, a 1-norm ball or a Polytope. For many digits on another "
            "set, or on none, use CorrectiveFrankWolfe."
        )
    kind = PairwiseMethod if steps.pairwise else FrankWolfeMethod
    return kind(estimator, step_size_for(steps, estimator), output)


def srfw_estimator(
    objective: Objective, rng: np.random.Generator, batch_size: BatchSize | None
) -> BatchMonitor:
    """Return the estimator of Algorithm 2."""
    return AgreementMonitor(BatchGradient(objective, rng, batch_size or _growing_batch))


def svr_estimator(
    objective: Objective,
    rng: np.random.Generator,
    batch_size: BatchSize | None,
    epoch_length: int | None,
    *,
    may_go_back: bool,
    pairwise: bool,
) -> BatchMonitor:
    """Return the estimator of Algorithm 3, for a finite sum."""
    terms = int(objective.num_terms)
    usual = _usual_epoch(terms)
    if usual == _FULL_EPOCH and (pairwise or not objective.region.is_bounded):
        usual *= _LINEAR_EPOCH_FACTOR
    length = epoch_length or usual
    return EpochGuard(
        SnapshotGradient(objective, rng, batch_size or _usual_batch(terms, length), length),
        # Steps that shrink through the epoch average out the noise.
        damping=lambda iteration: 1 - iteration % length / length,
        may_go_back=may_go_back,
        may_use_all_terms=may_go_back and not (batch_size or epoch_length),
    )


def spider_estimator(
    objective: Objective,
    rng: np.random.Generator,
    batch_size: BatchSize | DistanceBatchSize | None,
    epoch_length: int | None,
    large_batch_size: BatchSize | None,
    *,
    may_go_back: bool,
) -> BatchMonitor:
    """Return the estimator of Algorithm 4."""
    if objective.is_expectation:
        length, small = epoch_length or _STREAM_EPOCH, CHANGE_BATCH
        large = large_batch_size or _growing_large_batch
    else:
        terms = int(objective.num_terms)
        length = epoch_length or _usual_epoch(terms)
        small, large = _usual_batch(terms, length), large_batch_size or terms
    return EpochGuard(
        SpiderGradient(objective, rng, batch_size or small, length, large),
        # SpiderBoost's step 1/(2L) (Wang and others), since each step adds to the noise.
        damping=lambda iteration: 1 / 2,
        may_go_back=may_go_back,
        may_use_all_terms=may_go_back and not (batch_size or epoch_length),
    )


def cube_root(num_terms: int) -> int:
    """Return ⌈m^⅓⌉, the epoch of the theorem for SVR-RFW."""
    return math.ceil(num_terms ** (1 / 3) - 1e-9)  # a perfect cube must not round up


def _usual_epoch(num_terms: int) -> int:
    return min(cube_root(num_terms), _FULL_EPOCH)


def _usual_batch(num_terms: int, epoch_length: int) -> int:
    """Return the size at which an epoch's batches, evaluated twice, cost half a pass."""
    least = min(_SMALL_BATCH, math.ceil(num_terms / 4))
    return min(max(least, num_terms // (4 * epoch_length)), _LARGE_BATCH)


def _power_of_two(size: float) -> int:
    """Round up, so that sizes take few values: JAX compiles once for each shape."""
    return 2 ** math.ceil(math.log2(size))


def _growing_batch(iteration: int) -> int:
    size = _SMALL_BATCH + _BATCH_GROWTH * iteration
    return _power_of_two(min(size, 2 * _LARGE_BATCH + iteration))


def _growing_large_batch(iteration: int) -> int:
    """Start at the square of a small batch, as SPIDER's theory wants."""
    return _power_of_two(_SMALL_BATCH**2 + 2 * _BATCH_GROWTH * iteration)
