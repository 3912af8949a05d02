"""The means as Pymanopt problems."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments
from .._constraints.base import ConstraintSet
from .._constraints.binding import region_of
from .._docstrings import documented
from .._geometry import Geometry, Point, Tangent
from .._hermitian import Array, adjoint, congruence, hermitian_part
from .._problems.interface import Terms
from .._problems.sampled import FiniteSumProblem
from .._stacks import admission, intake
from .arguments import FACTORY
from .expansion import Expansion
from .karcher import KarcherMean
from .matrix_variate import MatrixVariateBarycenter
from .mean import Mean
from .median import GeometricMedian
from .wasserstein import WassersteinBarycenter


class MeanProblem(FiniteSumProblem):
    """Pymanopt's Problem is made of closures, which neither pickle nor share a pass."""

    def __init__(self, mean: Mean, constraint: ConstraintSet | None):
        self._mean, self._constraint = mean, constraint
        self.num_terms, self.manifold = len(mean.stack), mean.manifold
        if constraint is not None:
            region_of(constraint, self.manifold)  # refuses a set that does not fit

    def __setattr__(self, name: str, value: object) -> None:
        # Problem.__setattr__ would read the attribute first, and so build the default set.
        super().__setattr__("_constraint" if name == "constraint" else name, value)

    @property
    def constraint(self) -> ConstraintSet:  # type: ignore[override]
        return self._mean.default_set if self._constraint is None else self._constraint

    def __reduce__(self) -> tuple[Callable[..., object], tuple[Mean, ConstraintSet | None]]:
        return type(self), (self._mean, self._constraint)

    def __repr__(self) -> str:
        name, size = type(self._mean).__name__, self._mean.stack.size
        return f"<{name} problem of {self.num_terms} matrices, {size}x{size}>"

    def _terms(self, geometry: Geometry) -> Terms:
        return self._mean

    def _at(self, point: Point) -> Expansion:
        stack = self._mean.stack
        if (shape := np.asarray(point).shape) != (stack.size,) * 2:
            raise ValueError(f"point has shape {shape}; pass {(stack.size,) * 2}.")
        point = hermitian_part(np.asarray(point, stack.dtype))
        try:
            return self._mean.at(point)
        except np.linalg.LinAlgError:
            _arguments.definite_matrix("point", point)  # the likely cause, by name
            raise

    def cost(self, point: Point) -> float:
        return self._at(point).cost

    def riemannian_gradient(self, point: Point) -> Array:
        expansion = self._at(point)
        return expansion.frame.color(expansion.slope)

    def riemannian_hessian(self, point: Array, tangent_vector: Array) -> Array:
        expansion = self._at(point)
        direction = hermitian_part(expansion.frame.whiten(tangent_vector))
        return expansion.frame.color(expansion.hessian(direction, rough=False))

    def euclidean_gradient(self, point: Point) -> Array:
        expansion = self._at(point)
        return hermitian_part(congruence(adjoint(expansion.frame.inverse), expansion.slope))

    def euclidean_hessian(self, point: Point, tangent_vector: Tangent) -> Array:
        expansion = self._at(point)
        direction = hermitian_part(expansion.frame.whiten(np.asarray(tangent_vector)))
        product = expansion.hessian(direction, rough=False) - direction @ expansion.slope
        return hermitian_part(congruence(adjoint(expansion.frame.inverse), product))

    def preconditioner(self, point: Array, tangent_vector: Array) -> Array:
        return tangent_vector


def _problem(
    kind: type[Mean],
    matrices: ArrayLike,
    sample_weight: ArrayLike | None,
    constraint: ConstraintSet | None,
    shrinkage: float,
) -> MeanProblem:
    source = intake.as_matrices(matrices, leading_axes=False)
    weights = intake.as_weights(sample_weight, source.shape[:1])
    shrinkage = _arguments.number("shrinkage", shrinkage, 0, 1)
    stack = intake.as_stack(source, weights, shrinkage, may_repeat=False)
    admitted = admission.admit(stack, kind.is_affine_invariant, reduce_to_range=False)
    if isinstance(admitted, admission.Fault):
        raise admission.refusal({(): admitted}, len(source), reduce_to_range=False)
    return MeanProblem(kind(admitted), constraint)


@documented(FACTORY)
def karcher_mean_problem(
    matrices: ArrayLike,
    sample_weight: ArrayLike | None = None,
    *,
    constraint: ConstraintSet | None = None,
    shrinkage: float = 0.0,
) -> FiniteSumProblem:
    """Return the problem of minimizing Σ w·dist(X, M)² in the affine-invariant metric.

    The matrices must be positive definite. The default set is the interval from their
    harmonic to their arithmetic mean.

    Examples:
        >>> problem = fw.karcher_mean_problem([np.eye(2), 9 * np.eye(2)])
        >>> fw.CorrectiveFrankWolfe(verbosity=0).run(problem).point.diagonal().round(6)
        array([3., 3.])
    """
    return _problem(KarcherMean, matrices, sample_weight, constraint, shrinkage)


@documented(FACTORY)
def wasserstein_barycenter_problem(
    matrices: ArrayLike,
    sample_weight: ArrayLike | None = None,
    *,
    constraint: ConstraintSet | None = None,
    shrinkage: float = 0.0,
) -> FiniteSumProblem:
    """Return the problem of minimizing Σ w·W₂(N(0, X), N(0, C))².

    The matrices may be singular. The default set is [αI, A], with A the arithmetic mean
    and α a lower bound on (Σ w·√λ_min(C))².

    Examples:
        >>> problem = fw.wasserstein_barycenter_problem([np.eye(2), 9 * np.eye(2)])
        >>> fw.CorrectiveFrankWolfe(verbosity=0).run(problem).point.diagonal().round(6)
        array([4., 4.])
    """
    return _problem(WassersteinBarycenter, matrices, sample_weight, constraint, shrinkage)


@documented(FACTORY)
def matrix_variate_barycenter_problem(
    matrices: ArrayLike,
    sample_weight: ArrayLike | None = None,
    *,
    constraint: ConstraintSet | None = None,
    shrinkage: float = 0.0,
) -> FiniteSumProblem:
    """Return the problem of minimizing Σ w·W₂(N(0, X⊗X), N(0, A⊗A))².

    No Kronecker product is formed, and the factors A may be singular. The default set is
    [αI, τI], with τ = Σ w·tr A and α a lower bound on (Σ w·λ_min(A))²/τ.

    Examples:
        >>> problem = fw.matrix_variate_barycenter_problem([np.eye(2), 9 * np.eye(2)])
        >>> fw.CorrectiveFrankWolfe(verbosity=0).run(problem).point.diagonal().round(6)
        array([5., 5.])
    """
    return _problem(MatrixVariateBarycenter, matrices, sample_weight, constraint, shrinkage)


@documented(FACTORY)
def geometric_median_problem(
    matrices: ArrayLike,
    sample_weight: ArrayLike | None = None,
    *,
    constraint: ConstraintSet | None = None,
    shrinkage: float = 0.0,
) -> FiniteSumProblem:
    """Return the problem of minimizing Σ w·dist(X, M) in the affine-invariant metric.

    The matrices must be positive definite. The default set is a ball around the median.

    Examples:
        >>> matrices = [np.eye(2), 2 * np.eye(2), 1e9 * np.eye(2)]
        >>> problem = fw.geometric_median_problem(matrices)
        >>> fw.CorrectiveFrankWolfe(verbosity=0).run(problem).point.diagonal().round(6)
        array([2., 2.])
    """
    return _problem(GeometricMedian, matrices, sample_weight, constraint, shrinkage)
