"""Where a mean has a derivative, beyond what the mean itself asks of its input.

The mean has been taken, so every matrix with weight is known to be finite, Hermitian and
semidefinite. One of weight zero has not been read.
"""

from typing import NamedTuple

import numpy as np

from .._hermitian import Array
from .._means.request import Request
from .._stacks.stack import Stack
from .._stacks.survey import Offence, survey


class Varied(NamedTuple):
    """Whether a derivative is taken by each argument."""

    matrices: bool
    weights: bool


class Domain:
    """Making one raises unless the derivatives by the varied arguments exist.

    Attributes:
        matrices: The given ones, with a stand-in for each that plays no part.
        has_singular: Whether any of those is singular, as only a barycenter's may be.
    """

    def __init__(
        self,
        request: Request,
        matrices: Array,
        weights: Array,
        varied: Varied,
        compiled: bool,
    ):
        self._request, self._compiled = request, compiled
        self.matrices, self.has_singular = matrices, False
        has_weight = weights > 0
        is_barycenter = not request.kind.is_affine_invariant
        if is_barycenter:
            self._check_weighted(has_weight, varied)
        if has_weight.all():
            return
        if varied.weights:
            self._check_weightless(~has_weight, is_barycenter)
        else:  # they may hold anything, and whatever stands in for them counts for 0
            heaviest = weights.argmax(axis=-1)[..., None, None, None]
            stand_ins = np.take_along_axis(matrices, heaviest, axis=-3)
            self.matrices = np.where(has_weight[..., None, None], matrices, stand_ins)

    def _check_weighted(self, chosen: Array, varied: Varied) -> None:
        singular = self._offences(chosen).get("singular")
        if singular and varied.matrices:
            raise ValueError(
                f"{self._name(singular)} is singular ({singular.total} of {chosen.size} "
                "matrices). The barycenter's derivative by it is infinite, so none by "
                "matrices can be returned; pass shrinkage=0.01, or another value in (0, 1]."
            )
        self.has_singular |= singular is not None

    def _check_weightless(self, chosen: Array, may_be_singular: bool) -> None:
        for kind, offence in self._offences(chosen).items():
            if not (kind == "singular" and may_be_singular):
                raise ValueError(
                    f"{self._name(offence)} has a weight of 0 and is {kind}, so the mean "
                    "has no derivative by that weight; put a definite matrix in its place, "
                    "such as the identity, or keep sample_weight constant."
                )
            self.has_singular = True

    def _offences(self, chosen: Array) -> dict[str, Offence]:
        """Survey the matrices that a mask chooses, from all stacks at once."""
        rows = np.flatnonzero(chosen)
        stack = Stack(
            self.matrices.reshape(-1, *self.matrices.shape[-2:]),
            np.full(len(rows), 1 / len(rows)),
            None if chosen.all() else rows,
            self._request.shrinkage,
            compiled=self._compiled,
            allowed_asymmetry=self._request.allowed_asymmetry,
        )
        return survey(stack).offences

    def _name(self, offence: Offence) -> str:
        index = np.unravel_index(offence.first, self.matrices.shape[:-2])
        return f"matrices{list(map(int, index))}"
