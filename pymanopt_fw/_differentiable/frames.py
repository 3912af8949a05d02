"""What differs between the derivatives of the two means: the frame that each works in.

A frame is a factor F of the mean X = F·Fᴴ. Arrays have one leading axis, for the stacks.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._hermitian import Array, lower_inverse
from .._kernels.spectra import Decomposer
from .._means.bures import Axes, principal_axes, root_decomposer
from .._means.karcher import log_decomposer
from .._means.sweep import frame_conditions


class Frames(NamedTuple):
    """The frames of some means, and what a derivative needs in them.

    Attributes:
        factor: F.
        decomposer: Decomposes T·M·Tᴴ for each matrix M, where T is its `transform`.
        preconditioner: The Hessian is W ↦ preconditioner ∘ W if every matrix is the mean.
    """

    factor: Array
    decomposer: Decomposer
    preconditioner: Array


# Its arguments are the means, and the rank tolerance if any matrix is singular.
FramesAt = Callable[[Array, float | None], Frames]


def karcher_frames(means: Array, rank_tolerance: float | None) -> Frames:
    """F is the Cholesky factor, and T = F⁻¹. No matrix of a Karcher mean is singular."""
    factor = np.linalg.cholesky(means)
    inverse = lower_inverse(factor)
    decomposer = log_decomposer(inverse, frame_conditions(factor, inverse))
    return Frames(factor, decomposer, np.ones((1, 1, 1)))


def wasserstein_frames(means: Array, rank_tolerance: float | None) -> Frames:
    """F holds the mean's eigenvectors times the roots of its eigenvalues e, and T = Fᴴ.

    The preconditioner is e_j·e_k/(e_j + e_k).
    """
    vectors, roots, graded = principal_axes(means)
    factor, axes = vectors * roots[:, None], Axes(roots)
    decomposer = root_decomposer(factor, axes.variances, graded, rank_tolerance)
    return Frames(factor, decomposer, axes.products / axes.spread)
