"""Optimizers for Pymanopt that take constraints, and fast means of covariance matrices.

Optimizers, each with `run(problem)`:
    `CorrectiveFrankWolfe` is the one to try first, with a set or without. `FrankWolfe`
    never projects. `StochasticFrankWolfe`, `VarianceReducedFrankWolfe` and
    `SpiderFrankWolfe` use batches. All return a `FrankWolfeResult`.

Sets, an optimizer's first argument:
    Arrays: `Box`, `NonnegativeOrthant`, `Simplex`, `NormBall`, `Polytope`,
    `TransportPolytope`, `BirkhoffPolytope`, `Spectraplex`. Positive definite matrices:
    `LoewnerInterval`, `ConditionNumberBound`. Many manifolds: `GeodesicBall`, `ProductSet`.
    Your own: subclass `ConstraintSet`, and test it with `check_oracle`.

Any other constraint:
    Write it as a `NonlinearConstraint`, and run an `AugmentedLagrangian`.

Terms with kinks, for exact zeros or robust fits:
    `NormPenalty`, `HingePenalty`, `MaxPenalty`, or your own subclass of `Penalty`. Pass
    them to `CorrectiveFrankWolfe` as `penalty`.

Beside Pymanopt's solvers:
    `compare` runs them and ours on your problem, and gives a table and a plot.

Problems:
    Any `pymanopt.Problem`; for batches, `FiniteSumProblem`; for a sampler or a stream,
    `StochasticProblem`.

Means in one call:
    `karcher_mean`, `wasserstein_barycenter`, `matrix_variate_barycenter` and
    `geometric_median`. Add `_problem` to a name for its Pymanopt problem. The module
    `differentiable` has the first two for PyTorch, JAX and Autograd.

The rest:
    The step rules `AdaptiveStep`, `ShortStep`, `DecreasingStep` and `ConstantStep`;
    `settings`; `ConvergenceWarning`; and the modules `datasets` and `plotting`.

The examples in all docstrings assume these imports:
    >>> import numpy as np
    >>> import pymanopt
    >>> import pymanopt_fw as fw
"""

from . import datasets as datasets
from . import differentiable as differentiable
from . import plotting as plotting
from ._comparison.compare import compare
from ._constraints.ball import GeodesicBall
from ._constraints.base import ConstraintSet
from ._constraints.box import Box
from ._constraints.condition import ConditionNumberBound
from ._constraints.diagnostics import check_oracle
from ._constraints.flat import NormBall, Simplex
from ._constraints.interval import LoewnerInterval
from ._constraints.low_rank import Spectraplex
from ._constraints.orthant import NonnegativeOrthant
from ._constraints.polytope import Polytope
from ._constraints.product import ProductSet
from ._constraints.transport import BirkhoffPolytope, TransportPolytope
from ._errors import ConvergenceWarning
from ._frank_wolfe.rules import AdaptiveStep, ConstantStep, DecreasingStep, ShortStep
from ._lagrangian.constraint import NonlinearConstraint
from ._means.functions import (
    geometric_median,
    karcher_mean,
    matrix_variate_barycenter,
    wasserstein_barycenter,
)
from ._means.problems import (
    geometric_median_problem,
    karcher_mean_problem,
    matrix_variate_barycenter_problem,
    wasserstein_barycenter_problem,
)
from ._optimizers.corrective import CorrectiveFrankWolfe
from ._optimizers.lagrangian import AugmentedLagrangian
from ._optimizers.plain import FrankWolfe
from ._optimizers.result import FrankWolfeResult
from ._optimizers.stochastic import (
    SpiderFrankWolfe,
    StochasticFrankWolfe,
    VarianceReducedFrankWolfe,
)
from ._penalties.penalty import HingePenalty, MaxPenalty, NormPenalty, Penalty
from ._problems.expectations import StochasticProblem
from ._problems.sampled import FiniteSumProblem
from ._runtime.settings import settings

__version__ = "0.3.0"

__all__ = [
    "AdaptiveStep",
    "AugmentedLagrangian",
    "BirkhoffPolytope",
    "Box",
    "ConditionNumberBound",
    "ConstantStep",
    "ConstraintSet",
    "ConvergenceWarning",
    "CorrectiveFrankWolfe",
    "DecreasingStep",
    "FiniteSumProblem",
    "FrankWolfe",
    "FrankWolfeResult",
    "GeodesicBall",
    "HingePenalty",
    "LoewnerInterval",
    "MaxPenalty",
    "NonlinearConstraint",
    "NonnegativeOrthant",
    "NormBall",
    "NormPenalty",
    "Penalty",
    "Polytope",
    "ProductSet",
    "ShortStep",
    "Simplex",
    "Spectraplex",
    "SpiderFrankWolfe",
    "StochasticFrankWolfe",
    "StochasticProblem",
    "TransportPolytope",
    "VarianceReducedFrankWolfe",
    "check_oracle",
    "compare",
    "geometric_median",
    "geometric_median_problem",
    "karcher_mean",
    "karcher_mean_problem",
    "matrix_variate_barycenter",
    "matrix_variate_barycenter_problem",
    "settings",
    "wasserstein_barycenter",
    "wasserstein_barycenter_problem",
]
