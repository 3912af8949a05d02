"""Put the algorithms together: each estimator in its safeguard, the step."""

from typing import NamedTuple

import numpy as np

from .._solver.objective import Objective
from .._solver.protocols import Output
from . import sizes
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
from .monitor import AgreementMonitor, BatchMonitor
from .pairwise import PairwiseMethod
from .rules import AdaptiveStep, ShortStep, StepRule
from .step_sizes import KnownSmoothness, Scheduled, StepSize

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
    usual = sizes.stream_batch(objective) if objective.is_expectation else sizes.sum_batch
    return AgreementMonitor(BatchGradient(objective, rng, batch_size or usual))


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
    usual = sizes.epoch(terms)
    if usual == sizes.FULL_EPOCH and (pairwise or not objective.region.is_bounded):
        usual *= _LINEAR_EPOCH_FACTOR
    length = epoch_length or usual
    return EpochGuard(
        SnapshotGradient(
            objective, rng, batch_size or sizes.epoch_batch(terms, length), length
        ),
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
    if not objective.is_expectation:
        usual = sizes.spider_on_sum(int(objective.num_terms), epoch_length)
    elif epoch_length or large_batch_size:
        usual = sizes.spider_with_fixed_epochs(epoch_length)
    else:
        usual = sizes.SPIDER_WITH_GROWING_EPOCHS
    small, large = batch_size or usual.small, large_batch_size or usual.large
    return EpochGuard(
        SpiderGradient(objective, rng, small, usual.epoch, large),
        # SpiderBoost's step 1/(2L) (Wang and others), since each step adds to the noise.
        damping=lambda iteration: 1 / 2,
        may_go_back=may_go_back,
        may_use_all_terms=may_go_back and not (batch_size or epoch_length),
    )
