"""The three optimizers that use batches."""

import dataclasses
import math
from typing import Any

import numpy as np

from .. import _arguments
from .._constraints.base import ConstraintSet
from .._corrective.method import CorrectiveFallback
from .._docstrings import documented
from .._frank_wolfe.algorithms import (
    spider_estimator,
    srfw_estimator,
    svr_estimator,
)
from .._frank_wolfe.estimators import BatchSize, DistanceBatchSize, FullGradient
from .._frank_wolfe.method import FrankWolfeMethod, Gradients
from .._frank_wolfe.sizes import cube_root
from .._solver.objective import Objective
from .._solver.protocols import Output
from .arguments import BATCHES, MAX_SAMPLES, arguments
from .base import FrankWolfeOptimizer


def _checked_size(name: str, size: BatchSize | None) -> BatchSize | None:
    if size is None or callable(size) or isinstance(size, DistanceBatchSize):
        return size
    return _arguments.count(name, size)


class _BatchOptimizer(FrankWolfeOptimizer):
    def __init__(
        self,
        constraint: ConstraintSet | None = None,
        *,
        batch_size: BatchSize | None = None,
        rng: _arguments.Seed = None,
        random_iterate: bool = False,
        **options: Any,
    ):
        super().__init__(constraint, **options)
        self._batch_size = _checked_size("batch_size", batch_size)
        _arguments.generator(rng)
        self._options = dataclasses.replace(self._options, draws_batches=True, rng=rng)
        self._random_iterate = random_iterate

    def _estimator(
        self, objective: Objective, rng: np.random.Generator | None
    ) -> Gradients:
        if not objective.terms.has_batches:
            return FullGradient(objective)  # one term is its own batch
        return self._batch_estimator(objective, np.random.default_rng(rng))

    def _batch_estimator(self, objective: Objective, rng: np.random.Generator) -> Gradients:
        return srfw_estimator(objective, rng, self._batch_size)


@documented(
    arguments(
        batch_size="A number, or a function of the iteration k = 0, 1, … By default it "
        "grows from 16, on an expectation as k²/4. A batch as large as a finite sum is the "
        "full gradient.",
        max_samples=MAX_SAMPLES,
        **BATCHES,
    )
)
class StochasticFrankWolfe(_BatchOptimizer):
    """Stochastic Riemannian Frank-Wolfe (SRFW): a fresh batch in each iteration.

    It gives a rough answer from a fraction of one pass, and takes expectations too. With
    no set it is stochastic gradient descent.

    Examples:
        >>> problem = fw.karcher_mean_problem(fw.datasets.wishart(5000, 3, rng=0))
        >>> optimizer = fw.StochasticFrankWolfe(max_iterations=9, rng=0, verbosity=0)
        >>> start = 0.9 * np.eye(3)
        >>> optimizer.run(problem, start).cost < problem.cost(start)
        True
    """

    def __init__(
        self,
        constraint: ConstraintSet | None = None,
        *,
        batch_size: BatchSize | None = None,
        max_samples: float | None = None,
        rng: _arguments.Seed = None,
        random_iterate: bool = False,
        **options: Any,
    ):
        super().__init__(
            constraint,
            batch_size=batch_size,
            rng=rng,
            random_iterate=random_iterate,
            **options,
        )
        self._limit_samples(max_samples)

    @classmethod
    def from_theorem(
        cls, constraint: ConstraintSet | None = None, *, iterations: int, **options: Any
    ) -> "StochasticFrankWolfe":
        """Weber and Sra's choice for K iterations: step 1/√K and batches of K.

        As in the theorem, the result is a random iterate.
        """
        iterations = _arguments.count("iterations", iterations)
        chosen: dict[str, Any] = {"batch_size": iterations, "random_iterate": True}
        return cls(constraint, **_theorem_options(iterations) | chosen | options)


def _theorem_options(iterations: int) -> dict[str, Any]:
    return {"step_size": iterations**-0.5, "max_iterations": iterations}


class _EpochOptimizer(_BatchOptimizer):
    def __init__(
        self,
        constraint: ConstraintSet | None = None,
        *,
        epoch_length: int | None = None,
        **options: Any,
    ):
        super().__init__(constraint, **options)
        if epoch_length is not None:
            epoch_length = _arguments.count("epoch_length", epoch_length)
        self._epoch_length = epoch_length

    def _method(
        self, estimator: Gradients, output: Output, is_loose: bool
    ) -> FrankWolfeMethod:
        method = super()._method(estimator, output, is_loose)
        if estimator.objective.region.is_bounded:  # where corrective steps would project
            return method
        return CorrectiveFallback(method, is_loose)


_EPOCHS = {
    "batch_size": "A number, or a function of the iteration k = 0, 1, … By default an "
    "epoch's batches cost about half a pass; on an expectation they grow from 32 terms.",
    "epoch_length": "Iterations in an epoch. By default the cube root of the number of "
    "terms, up to 30, and on an expectation 10, growing with the run. In place of 30, "
    "SVR-RFW takes 90 with pairwise steps, an unbounded set or none.",
}


@documented(arguments(**_EPOCHS, **BATCHES))
class VarianceReducedFrankWolfe(_EpochOptimizer):
    """Semi-stochastic variance-reduced Frank-Wolfe (SVR-RFW), for finite sums.

    Each epoch starts with a full gradient, which then corrects the batch gradients. With
    no set it is Riemannian SVRG.

    Examples:
        >>> problem = fw.karcher_mean_problem(fw.datasets.wishart(5000, 3, rng=0))
        >>> fw.VarianceReducedFrankWolfe(rng=0, verbosity=0).run(problem).converged
        True
    """

    def _batch_estimator(self, objective: Objective, rng: np.random.Generator) -> Gradients:
        if objective.is_expectation:
            raise self._needs_exact_gradients()
        return svr_estimator(
            objective,
            rng,
            self._batch_size,
            self._epoch_length,
            may_go_back=self._may_go_back,
            pairwise=self._steps.pairwise,
        )

    @classmethod
    def from_theorem(
        cls,
        constraint: ConstraintSet | None = None,
        *,
        iterations: int,
        num_terms: int,
        **options: Any,
    ) -> "VarianceReducedFrankWolfe":
        """Weber and Sra's choice: epochs of ⌈m^⅓⌉, batches of its square, step 1/√K."""
        iterations = _arguments.count("iterations", iterations)
        length = cube_root(_arguments.count("num_terms", num_terms))
        chosen: dict[str, Any] = {"epoch_length": length, "batch_size": length**2}
        return cls(constraint, **_theorem_options(iterations) | chosen | options)


@documented(
    arguments(
        **_EPOCHS,
        large_batch_size="The batch that starts an epoch: a number, or a function of the "
        "iteration. By default all terms of a finite sum; for an expectation it grows from "
        "256.",
        max_samples=MAX_SAMPLES,
        **BATCHES,
    )
)
class SpiderFrankWolfe(_EpochOptimizer):
    """SPIDER Frank-Wolfe, for finite sums and expectations.

    Each epoch starts with a large batch, and small ones track how the gradient changes.
    With no set it is Riemannian SPIDER.

    Examples:
        >>> problem = fw.karcher_mean_problem(fw.datasets.wishart(5000, 3, rng=0))
        >>> fw.SpiderFrankWolfe(rng=0, verbosity=0).run(problem).converged
        True
    """

    def __init__(
        self,
        constraint: ConstraintSet | None = None,
        *,
        large_batch_size: BatchSize | None = None,
        max_samples: float | None = None,
        **options: Any,
    ):
        super().__init__(constraint, **options)
        self._limit_samples(max_samples)
        self._large_batch_size = _checked_size("large_batch_size", large_batch_size)

    def _batch_estimator(self, objective: Objective, rng: np.random.Generator) -> Gradients:
        sizes = self._batch_size, self._epoch_length, self._large_batch_size
        return spider_estimator(objective, rng, *sizes, may_go_back=self._may_go_back)

    @classmethod
    def from_theorem(
        cls,
        constraint: ConstraintSet | None = None,
        *,
        iterations: int,
        smoothness: float,
        gradient_bound: float,
        **options: Any,
    ) -> "SpiderFrankWolfe":
        """Weber and Sra's choice for K iterations, with n = √K and ε = 1/n.

        The step is 1/√K, the epoch n, the large batch 2C²/ε², and the small batch
        2nL²·dist(previous, current)²/ε². As in the theorem, the result is a random iterate.

        Args:
            constraint: The set; by default the problem's `constraint`.
            iterations: The number K of iterations.
            smoothness: L, a Lipschitz constant of the terms' gradients.
            gradient_bound: C, a bound on their norm. For a finite sum, pass L times
                the diameter of the set.
            **options: Those of the constructor; they override the choices above.
        """
        iterations = _arguments.count("iterations", iterations)
        smoothness = _arguments.positive("smoothness", smoothness)
        gradient_bound = _arguments.positive("gradient_bound", gradient_bound)
        length = math.ceil(math.sqrt(iterations))
        chosen: dict[str, Any] = {
            "epoch_length": length,
            "large_batch_size": math.ceil(2 * (gradient_bound * length) ** 2),
            "batch_size": DistanceBatchSize(2 * length**3 * smoothness**2),
            "random_iterate": True,
        }
        return cls(constraint, **_theorem_options(iterations) | chosen | options)
