"""The two optimizers that use full gradients."""

import numpy as np

from .._constraints.interface import Region
from .._corrective.method import corrective_estimator, corrective_method
from .._docstrings import documented, hiding
from .._frank_wolfe.method import FrankWolfeMethod, Gradients
from .._solver.objective import Objective
from .._solver.protocols import Output
from .arguments import arguments
from .base import FrankWolfeOptimizer


@documented(arguments())
class FrankWolfe(FrankWolfeOptimizer):
    """Riemannian Frank-Wolfe (RFW).

    Each iteration asks the set's oracle for a point, and moves part of the way to it
    along the geodesic. Every iterate is feasible, and on a bounded set nothing is
    projected. With no set it is gradient descent.

    Examples:
        >>> problem = fw.karcher_mean_problem([np.eye(2), 16 * np.eye(2)])
        >>> fw.FrankWolfe(fw.LoewnerInterval(1, 3), verbosity=0).run(problem).point.round(3)
        array([[3., 0.],
               [0., 3.]])
    """


@documented(
    arguments(
        without="pairwise",
        min_relative_gap="Stop at this gap divided by the cost. Unless `min_gap` is "
        "given, it is 1e-10 on a bounded set, and 1e-7 on an open one or none.",
    )
)
@hiding("pairwise")
class CorrectiveFrankWolfe(FrankWolfeOptimizer):
    """Frank-Wolfe with Newton or quasi-Newton corrections: the one to try first.

    Each iteration minimizes a model of the cost over the set, and takes the Frank-Wolfe
    step only if that fails. It projects where a set can, so it is not projection-free.
    With no set it is L-BFGS, or Newton's method if the problem has its own Hessian. On a
    sum of many terms it builds its model from a sample, the same in every run.

    Examples:
        >>> space = pymanopt.manifolds.Euclidean(3)
        >>> @pymanopt.function.autograd(space)
        ... def cost(x):
        ...     return ((x - np.array([0.9, 0.5, -0.3])) ** 2).sum()
        >>> optimizer = fw.CorrectiveFrankWolfe(fw.Simplex(), verbosity=0)
        >>> optimizer.run(pymanopt.Problem(space, cost)).point.round(9)
        array([0.7, 0.3, 0. ])
    """

    def _relative_gap(self, region: Region) -> float:
        # On an open set the gap is no bound, and the cost's error is about its square.
        return 1e-10 if region.is_bounded else 1e-7

    def _estimator(
        self, objective: Objective, rng: np.random.Generator | None
    ) -> Gradients:
        if objective.is_expectation:
            raise self._needs_exact_gradients()
        return corrective_estimator(objective)

    def _method(
        self, estimator: Gradients, output: Output, is_loose: bool
    ) -> FrankWolfeMethod:
        if self._steps.pairwise:
            raise ValueError(
                "pairwise=True is for the other four optimizers; CorrectiveFrankWolfe "
                "reaches many digits without it, so leave it out."
            )
        return corrective_method(estimator, self._steps, output, is_loose)
