"""The one-call means."""

from numpy.typing import ArrayLike
from pymanopt.optimizers import NelderMead, ParticleSwarm
from pymanopt.optimizers.optimizer import Optimizer

from .._constraints.base import ConstraintSet
from .._docstrings import documented
from .._hermitian import Array
from .._optimizers.base import FrankWolfeOptimizer
from .._optimizers.lagrangian import AugmentedLagrangian
from .._stacks import intake
from .arguments import FUNCTION
from .karcher import KarcherMean
from .leading_axes import solve
from .matrix_variate import MatrixVariateBarycenter
from .mean import Mean
from .median import GeometricMedian
from .newton import TOLERANCE
from .request import Request, checked_start
from .wasserstein import WassersteinBarycenter


@documented(FUNCTION)
def karcher_mean(
    matrices: ArrayLike,
    sample_weight: ArrayLike | None = None,
    *,
    tol: float = TOLERANCE,
    maxiter: int | None = None,
    init: ArrayLike | None = None,
    constraint: ConstraintSet | None = None,
    optimizer: Optimizer | None = None,
    initial_point: ArrayLike | None = None,
    shrinkage: float = 0.0,
    progress_bar: bool = False,
) -> Array:
    """Return the X that minimizes Σ w‖log(X^−½·M·X^−½)‖², the geometric mean.

    The residual ‖Σ w·log(X^−½·M·X^−½)‖ bounds the distance to the true mean.

    Examples:
        >>> fw.karcher_mean([np.eye(2), 9 * np.eye(2)]).diagonal().round(6)
        array([3., 3.])
    """
    options = tol, maxiter, init, constraint, optimizer, initial_point, shrinkage
    return _mean(KarcherMean, matrices, sample_weight, progress_bar, *options)


@documented(FUNCTION)
def wasserstein_barycenter(
    matrices: ArrayLike,
    sample_weight: ArrayLike | None = None,
    *,
    tol: float = TOLERANCE,
    maxiter: int | None = None,
    init: ArrayLike | None = None,
    constraint: ConstraintSet | None = None,
    optimizer: Optimizer | None = None,
    initial_point: ArrayLike | None = None,
    shrinkage: float = 0.0,
    progress_bar: bool = False,
) -> Array:
    """Return the covariance X of the Wasserstein barycenter of Gaussians N(0, C).

    The residual is ‖T − I‖, where T = X^−½·(Σ w·(X^½·C·X^½)^½)·X^−½. Covariances may be
    singular, as long as the barycenter is definite.

    Examples:
        >>> fw.wasserstein_barycenter([np.eye(2), 9 * np.eye(2)]).diagonal().round(6)
        array([4., 4.])
    """
    options = tol, maxiter, init, constraint, optimizer, initial_point, shrinkage
    return _mean(WassersteinBarycenter, matrices, sample_weight, progress_bar, *options)


@documented(FUNCTION)
def matrix_variate_barycenter(
    matrices: ArrayLike,
    sample_weight: ArrayLike | None = None,
    *,
    tol: float = TOLERANCE,
    maxiter: int | None = None,
    init: ArrayLike | None = None,
    constraint: ConstraintSet | None = None,
    optimizer: Optimizer | None = None,
    initial_point: ArrayLike | None = None,
    shrinkage: float = 0.0,
    progress_bar: bool = False,
) -> Array:
    """Return the X for which N(0, X⊗X) is nearest to the N(0, A⊗A), in mean W₂².

    The residual is ‖T − I‖, where T = X^−½·(Σ w·tr N·N)·X^−½/tr X, N = (X^½·A·X^½)^½.

    Examples:
        >>> fw.matrix_variate_barycenter([np.eye(2), 9 * np.eye(2)]).diagonal().round(6)
        array([5., 5.])
    """
    options = tol, maxiter, init, constraint, optimizer, initial_point, shrinkage
    return _mean(MatrixVariateBarycenter, matrices, sample_weight, progress_bar, *options)


@documented(FUNCTION)
def geometric_median(
    matrices: ArrayLike,
    sample_weight: ArrayLike | None = None,
    *,
    weights: ArrayLike | None = None,
    tol: float = TOLERANCE,
    maxiter: int | None = None,
    init: ArrayLike | None = None,
    constraint: ConstraintSet | None = None,
    optimizer: Optimizer | None = None,
    initial_point: ArrayLike | None = None,
    shrinkage: float = 0.0,
    progress_bar: bool = False,
) -> Array:
    """Return the X that minimizes Σ w‖log(X^−½·M·X^−½)‖, a robust centre.

    The residual is the norm of the weighted mean of the unit vectors to the matrices.
    Where X is one of them, its weight is taken off. `weights` is the name that pyRiemann's
    median has for `sample_weight`.

    Examples:
        >>> matrices = [np.eye(2), 2 * np.eye(2), 1e9 * np.eye(2)]
        >>> fw.geometric_median(matrices).diagonal().round(6)
        array([2., 2.])
    """
    options = tol, maxiter, init, constraint, optimizer, initial_point, shrinkage
    if weights is None:
        return _mean(GeometricMedian, matrices, sample_weight, progress_bar, *options)
    if sample_weight is not None:
        raise ValueError("weights and sample_weight are two names for one thing; pass one.")
    return _mean(GeometricMedian, matrices, weights, progress_bar, *options, "weights")


def _mean(
    kind: type[Mean],
    matrices: ArrayLike,
    sample_weight: ArrayLike | None,
    progress_bar: bool,
    tol: float,
    maxiter: int | None,
    init: ArrayLike | None,
    constraint: ConstraintSet | None,
    optimizer: Optimizer | None,
    initial_point: ArrayLike | None,
    shrinkage: float,
    weights_name: str = "sample_weight",
) -> Array:
    if optimizer is not None:
        constraint = _constraint_with(optimizer, constraint, maxiter)
    source = intake.as_matrices(matrices, leading_axes=True)
    weights = intake.as_weights(sample_weight, source.shape[:-2], weights_name)
    if init is not None and initial_point is not None:
        raise ValueError("init and initial_point are two names for the start; pass one.")
    name, start = ("initial_point", initial_point) if init is None else ("init", init)
    request = Request.checked(
        kind,
        tol,
        maxiter,
        shrinkage,
        start=checked_start(name, start, source.shape, source.dtype.kind == "c"),
        constraint=constraint,
        optimizer=optimizer,
    )
    return solve(request, source, weights, progress_bar)


def _constraint_with(
    optimizer: Optimizer, constraint: ConstraintSet | None, maxiter: int | None
) -> ConstraintSet | None:
    """Check a user's optimizer, and return the set that it will keep to."""
    if not isinstance(optimizer, Optimizer):
        raise TypeError(
            f"optimizer must be an instance, such as FrankWolfe(); got {optimizer!r}."
        )
    if isinstance(optimizer, NelderMead | ParticleSwarm):
        raise TypeError(
            f"optimizer {optimizer} uses no gradient and starts from many points, so it "
            "cannot take a mean. Leave out optimizer, or pass one such as "
            "ConjugateGradient()."
        )
    if maxiter is not None:
        raise ValueError(
            "maxiter cannot limit your optimizer; set its max_iterations instead."
        )
    if isinstance(optimizer, AugmentedLagrangian):
        optimizer = optimizer.optimizer
    if isinstance(optimizer, FrankWolfeOptimizer):
        return constraint if optimizer.constraint is None else optimizer.constraint
    if constraint is not None:
        raise ValueError(
            f"optimizer {optimizer} would ignore constraint; use a Frank-Wolfe optimizer."
        )
    return None
