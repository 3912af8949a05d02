"""The arguments that the means share, in words."""

FUNCTION = """\
A free answer is found by Newton steps, and not by Frank-Wolfe. With a `constraint`,
`CorrectiveFrankWolfe` finds it.

Args:
    matrices: Shaped (..., m, d, d), real symmetric or complex Hermitian: an array, a
        `numpy.memmap`, a Dask array or a list. If all share one null space, the answer
        is taken on their common range.
    sample_weight: Nonnegative, shaped (m,) or (..., m); they are normalized.
    tol: The residual to reach. It has no units. If rounding prevents that, there is a
        warning only above both 100·tol and 1e-6.
    maxiter: The most steps to take; 200 by default, and three or four are usual.
    init: pyRiemann's name for `initial_point`.
    constraint: A set to find the best point in, in place of the free answer.
    optimizer: One of this package's optimizers, or a gradient solver of Pymanopt's.
        Where that meets its own tolerance short of `tol`, Newton steps finish.
    initial_point: A (d, d) start; it must lie in `constraint`, if that is given.
    shrinkage: s in [0, 1]; each M is read as (1 − s)·M + s·(tr M/d)·I.
    progress_bar: Whether to show progress over the leading axes.

Returns:
    An array shaped (..., d, d), exactly symmetric and in double precision.

Warns:
    ConvergenceWarning: If the answer falls short of `tol`.
"""

FACTORY = """\
Args:
    matrices: Shaped (m, d, d). The problem refers to the array, so leave it unchanged
        while you use the problem.
    sample_weight: m nonnegative weights, which are normalized; equal by default.
    constraint: The set, if not the default one.
    shrinkage: s in [0, 1]; each M is read as (1 − s)·M + s·(tr M/d)·I.

Returns:
    A finite sum with a Hessian, which carries its set as `constraint`.
"""
