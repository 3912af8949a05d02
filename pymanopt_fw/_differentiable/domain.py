"""Where a mean has a derivative, beyond what the plain means ask of their input."""

from typing import NamedTuple

import numpy as np

from .._hermitian import Array, adjoint, diagonal, hermitian_part
from .._means.request import Request
from .._stacks.stack import Stack
from .._stacks.survey import Offence, Tolerances, survey

# The asymmetry that is averaged out, relative to the diagonal. Products in half precision
# leave nearly this much, and the checks of gradients perturb one entry at a time.
_MAX_ASYMMETRY = 1e-2


class Varied(NamedTuple):
    """Whether a derivative is taken by each argument."""

    matrices: bool
    weights: bool


def symmetrized(matrices: Array) -> Array:
    """Average out a slight asymmetry. A large one is left for the means to refuse."""
    with np.errstate(all="ignore"):
        skew = np.abs(matrices - adjoint(matrices))
        roots = np.sqrt(_MAX_ASYMMETRY * diagonal(matrices))
        is_slight = skew <= roots[..., :, None] * roots[..., None, :]
        return np.where(is_slight, hermitian_part(matrices), matrices)


def checked(
    request: Request, matrices: Array, shares: Array, varied: Varied, compiled: bool
) -> tuple[Array, float | None]:
    """Raise unless the derivatives exist by the varied arguments.

    The means have been taken, so every matrix with weight is known to be sound.

    Returns:
        Matrices that can all be decomposed; and if any is singular, the rank tolerance.
    """
    has_weight, is_singular = shares > 0, False

    def offences(chosen: Array) -> dict[str, Offence]:
        rows, size = np.flatnonzero(chosen), matrices.shape[-1]
        weights = np.full(len(rows), 1 / len(rows))
        source, selection = matrices.reshape(-1, size, size), None if chosen.all() else rows
        stack = Stack(source, weights, selection, request.shrinkage, compiled=compiled)
        return survey(stack).offences

    def name(offence: Offence) -> str:
        return f"matrices{list(map(int, np.unravel_index(offence.first, shares.shape)))}"

    allows_singular = not request.kind.is_affine_invariant
    if allows_singular and (singular := offences(has_weight).get("singular")):
        is_singular = True
        if varied.matrices:
            raise ValueError(
                f"{name(singular)} is singular ({singular.total} of {shares.size} "
                "matrices), so the barycenter's derivative by it is infinite; pass "
                "shrinkage=0.01, or another value in (0, 1], to make it definite."
            )
    if not has_weight.all() and not varied.weights:
        # These matrices may hold anything, and whatever stands in for them counts for 0.
        heaviest = np.take_along_axis(
            matrices, shares.argmax(-1)[..., None, None, None], -3
        )
        matrices = np.where(has_weight[..., None, None], matrices, heaviest)
    elif not has_weight.all():
        matrices = symmetrized(matrices)
        for kind, offence in offences(~has_weight).items():
            if not (kind == "singular" and allows_singular):
                raise ValueError(
                    f"{name(offence)} has a weight of 0 and is {kind}, so the mean has no "
                    "derivative by that weight; put a definite matrix in its place, such "
                    "as the identity, or keep sample_weight constant."
                )
            is_singular = True
    tolerances = Tolerances.of_type(matrices.dtype, matrices.shape[-1])
    return matrices, tolerances.rank if is_singular else None
