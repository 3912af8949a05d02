"""Means that PyTorch, JAX and Autograd can differentiate."""

from ._differentiable.dispatch import Tensor, differentiable_mean
from ._docstrings import documented
from ._means.newton import TOLERANCE

__all__ = ["karcher_mean", "wasserstein_barycenter"]

_SHARED = """\
It has first derivatives by the matrices and by the weights, in reverse and in forward
mode. They come from the equation that the mean solves, so they hold at repeated
eigenvalues, and take no memory for the iterations. All arithmetic is done on the CPU, in
double precision.

Args:
    matrices: Shaped (..., m, d, d), real symmetric or complex Hermitian: an array of
        PyTorch, JAX, Autograd or NumPy, or a list of them.
    sample_weight: Nonnegative, shaped (m,) or (..., m); they are normalized.
    tol: The residual to reach, in the mean and in its derivative. It has no units.
    maxiter: The most Newton steps to take; 200 by default, and three or four are usual.
    init: A (d, d) start. The mean does not depend on it, so it gets no derivative. Under
        `vmap` it is not used.
    shrinkage: A number s in [0, 1]; each M is read as (1 − s)·M + s·(tr M/d)·I.
    constraint: Must be None. Only the plain means take a constraint.

Returns:
    An array of the same backend, shaped (..., d, d), with the dtype and device of
    `matrices`; integers give floats.

Raises:
    ValueError: If the plain mean would; if the mean is singular; or, when a derivative is
        taken, if it does not exist.
    TypeError: For arrays of TensorFlow, or of two backends.
    NotImplementedError: For a constraint, or a second derivative.

Warns:
    ConvergenceWarning: If the mean or its derivative falls short of `tol`.
"""


@documented(_SHARED)
def karcher_mean(
    matrices: Tensor,
    sample_weight: Tensor | None = None,
    *,
    tol: float = TOLERANCE,
    maxiter: int | None = None,
    init: Tensor | None = None,
    shrinkage: float = 0.0,
    constraint: None = None,
) -> Tensor:
    """Return `fw.karcher_mean`, the geometric mean, as a differentiable array.

    Examples:
        The mean of two numbers is √(a·b), whose gradient at (1, 4) is (1, 1/4):

        >>> import autograd
        >>> def mean(numbers):
        ...     return fw.differentiable.karcher_mean(numbers.reshape(2, 1, 1))[0, 0]
        >>> autograd.grad(mean)(np.array([1.0, 4.0])).round(6)
        array([1.  , 0.25])
    """
    options = tol, maxiter, init, shrinkage, constraint
    return differentiable_mean("karcher", matrices, sample_weight, *options)


@documented(_SHARED)
def wasserstein_barycenter(
    matrices: Tensor,
    sample_weight: Tensor | None = None,
    *,
    tol: float = TOLERANCE,
    maxiter: int | None = None,
    init: Tensor | None = None,
    shrinkage: float = 0.0,
    constraint: None = None,
) -> Tensor:
    """Return `fw.wasserstein_barycenter`, a covariance, as a differentiable array.

    Examples:
        That of two variances is (√a + √b)²/4, whose gradient at (1, 4) is (3/4, 3/8):

        >>> import autograd
        >>> def mean(variances):
        ...     matrices = variances.reshape(2, 1, 1)
        ...     return fw.differentiable.wasserstein_barycenter(matrices)[0, 0]
        >>> autograd.grad(mean)(np.array([1.0, 4.0])).round(6)
        array([0.75 , 0.375])
    """
    options = tol, maxiter, init, shrinkage, constraint
    return differentiable_mean("wasserstein", matrices, sample_weight, *options)
