"""The default sizes of batches and epochs. k is the iteration, counted from 0."""

import math
from collections.abc import Callable
from typing import NamedTuple

from .._problems.chunks import TERMS_IN_CHUNK
from .._solver.objective import Objective
from .estimators import BatchSize
from .monitor import CHANGE_BATCH

# SRFW's batch starts small, since early steps need only a rough direction. On a sum it
# grows by this much in each iteration, fast enough for the noise to fall with the error.
_SMALL_BATCH, _BATCH_GROWTH = 16, 12
# Larger batches no longer improve a variance-reduced step, which evaluates each term twice.
# Above twice this size, SRFW's batch on a sum grows by one term an iteration, on average.
_LARGE_BATCH = 1024
# After this many iterations of an epoch, the estimate's variance stops further progress.
FULL_EPOCH = 30
# SPIDER's shortest epoch on an expectation, where no number of terms can set it.
_STREAM_EPOCH = 10
# With epochs of a fixed length, its large batch grows by this much for each iteration. A
# thousand then take as many samples as with growing epochs.
_LARGE_BATCH_GROWTH = 24
# If only its K iterations limit a run on an expectation, SRFW's batch stops at this plus
# K/2. The default thousand iterations then take about a second on a small problem.
_STREAM_BATCH = 3000


def cube_root(num_terms: int) -> int:
    """Return ⌈m^⅓⌉, the epoch of the theorem for SVR-RFW."""
    return math.ceil(num_terms ** (1 / 3) - 1e-9)  # a perfect cube must not round up


def epoch(num_terms: int) -> int:
    return min(cube_root(num_terms), FULL_EPOCH)


def epoch_batch(num_terms: int, epoch_length: int) -> int:
    """Return the size at which an epoch's batches, evaluated twice, cost half a pass."""
    least = min(_SMALL_BATCH, math.ceil(num_terms / 4))
    return min(max(least, num_terms // (4 * epoch_length)), _LARGE_BATCH)


def _power_of_two(size: float) -> int:
    """Round up, so that sizes take few values: JAX compiles once for each shape."""
    return 2 ** math.ceil(math.log2(size))


def _in_few_shapes(size: float) -> int:
    """Round up to a power of two, or to whole chunks."""
    chunks = math.ceil(size / TERMS_IN_CHUNK)
    return _power_of_two(size) if chunks == 1 else chunks * TERMS_IN_CHUNK


def sum_batch(iteration: int) -> int:
    """Return SRFW's batch on a finite sum."""
    size = _SMALL_BATCH + _BATCH_GROWTH * iteration
    return _power_of_two(min(size, 2 * _LARGE_BATCH + iteration))


def stream_batch(objective: Objective) -> BatchSize:
    """Return SRFW's batch on an expectation: 16 + k²/4.

    A step sees only the direction of the estimate. So on a boundary noise becomes a bias,
    which no short step averages out, and only a larger batch removes.

    K iterations would then take K³/12 samples. If nothing else limits the run, the batch
    therefore stops growing at a size of the order of K, as in Weber and Sra's theorem.
    """
    budget, stream = objective.budget, objective.terms.stream
    is_limited = min(budget.max_samples, budget.max_gradient_evaluations) < math.inf
    most = _STREAM_BATCH + budget.max_iterations / 2
    if is_limited or (stream and stream.has_end):
        most = math.inf
    return lambda k: int(min(_in_few_shapes(_SMALL_BATCH + k * k / 4), most))


class SpiderSizes(NamedTuple):
    small: BatchSize
    large: BatchSize
    epoch: int | Callable[[int], int]


def spider_on_sum(num_terms: int, epoch_length: int | None) -> SpiderSizes:
    length = epoch_length or epoch(num_terms)
    return SpiderSizes(epoch_batch(num_terms, length), num_terms, length)


def spider_with_fixed_epochs(epoch_length: int | None) -> SpiderSizes:
    """Return the sizes on an expectation, if the user has set the epoch or its batch."""
    return SpiderSizes(
        small=CHANGE_BATCH,
        large=lambda k: _power_of_two(_SMALL_BATCH**2 + _LARGE_BATCH_GROWTH * k),
        epoch=epoch_length or _STREAM_EPOCH,
    )


# The answer is only as good as the last large batch, which must therefore hold a fixed
# share of all samples. As in SPIDER's theory, the epoch and the small batch are of the
# order of the large one's root. Longer epochs are a little more accurate, but recover
# more slowly from heavy tails.
SPIDER_WITH_GROWING_EPOCHS = SpiderSizes(
    small=lambda k: _power_of_two(min(CHANGE_BATCH + k // 8, _LARGE_BATCH)),
    large=lambda k: _in_few_shapes(_SMALL_BATCH**2 + k * k / 4),
    epoch=lambda k: max(_STREAM_EPOCH, k // 8),
)
