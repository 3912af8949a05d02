"""Decide from a survey whether a stack has a mean, and on which subspace."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._hermitian import Array, adjoint, diagonal, equilibrate, hermitian_part
from .stack import Chunk, Stack
from .survey import Offence, Survey, Tolerances, survey

_SHRINK = "pass shrinkage=0.01, or another value in (0, 1], to make it definite"
_SHARED_NULL_SPACE = (
    " (a null space that all share is handled by the one-call means, when they are "
    "given no constraint)"
)
_FAULTS = {
    "nonfinite": (
        "contains NaN or infinity, or a masked entry",
        "remove it, or give it a sample_weight of 0",
    ),
    "asymmetric": (
        "is not symmetric (Hermitian): it differs from its transpose by {figure:.1e} "
        "relative to its diagonal",
        "check that the layout is (m, d, d) and not (d, d, m), or average each "
        "matrix with its transpose",
    ),
    "indefinite": (
        "is indefinite, so not positive definite: its least eigenvalue is "
        "{figure:.1e} relative to its largest",
        "clip its negative eigenvalues, pass shrinkage, or remove it",
    ),
    "singular": ("is singular, of rank {figure:.0f} out of {size}", _SHRINK),
    "no range": (
        "is singular, of rank {figure:.0f} out of {size}, and so is the arithmetic mean of "
        "all",
        _SHRINK,
    ),
}


class Fault(NamedTuple):
    """Why a stack has no mean."""

    kind: str
    offence: Offence
    size: int


class Admitted(NamedTuple):
    """A stack that has a mean. With an `embedding` E, the mean is E·Y·Eᴴ."""

    stack: Stack
    survey: Survey
    embedding: Array | None = None


def refusal(
    faults: dict[tuple[int, ...], Fault],
    count: int,
    *,
    reduce_to_range: bool,
    is_all: bool = True,
) -> ValueError:
    """Describe the first of the faults, keyed by leading index, in `count` matrices."""
    index, (kind, offence, size) = next(iter(faults.items()))
    total = sum(fault.offence.total for fault in faults.values() if fault.kind == kind)
    cause, remedy = _FAULTS[kind]
    if remedy == _SHRINK and not offence.figure:
        remedy = "no shrinkage helps a zero matrix, so remove it"
    elif remedy == _SHRINK and not reduce_to_range:
        remedy += _SHARED_NULL_SPACE
    return ValueError(
        f"matrices{[*index, offence.first]} "
        f"{cause.format(figure=offence.figure, size=size)} "
        f"({'' if is_all else 'at least '}{total} of {count} matrices); {remedy}."
    )


def admit(stack: Stack, affine_invariant: bool, reduce_to_range: bool) -> Admitted | Fault:
    """An affine-invariant mean needs each matrix definite, a barycenter only their sum."""
    found = survey(stack)
    for kind in ("nonfinite", "asymmetric", "indefinite"):
        if kind in found.offences:
            return Fault(kind, found.offences[kind], stack.size)
    singular = found.offences.get("singular")
    if singular is None:
        return Admitted(stack, found)
    if reduce_to_range and (bases := _common_range(stack, found, affine_invariant)):
        reduced = dataclasses.replace(stack, basis=bases[0])
        outcome = admit(reduced, affine_invariant, reduce_to_range=False)
        if isinstance(outcome, Fault):
            return outcome._replace(size=stack.size)
        return outcome._replace(embedding=bases[1])
    if affine_invariant:
        return Fault("singular", singular, stack.size)
    if singular.total == len(stack) and _null_space(stack, found)[1].any():
        return Fault("no range", singular, stack.size)
    return Admitted(stack, found)


def _null_space(stack: Stack, found: Survey) -> tuple[Array, Array, Array, float]:
    """Return the mean's axes at unit diagonal, which are null, scales, and tolerance."""
    unitless, scales = equilibrate(found.mean)
    eigenvalues, vectors = np.linalg.eigh(unitless)
    # Negative eigenvalues show how much rounding the data carry.
    tolerance = 4 * max(Tolerances.of(stack).rank, found.negativity)
    return vectors, eigenvalues <= tolerance * eigenvalues[-1], scales, tolerance


def _common_range(
    stack: Stack, found: Survey, affine_invariant: bool
) -> tuple[Array, Array] | None:
    """Return the maps onto and back from the range, if all share one null space."""
    vectors, null, scales, tolerance = _null_space(stack, found)
    if null.all() or not null.any():
        return None
    # The mean can hide a small or lightly weighted matrix that leaves the range.
    leaks = functools.partial(_count_leaks, vectors[:, null], scales, 16 * tolerance)
    if stack.sum(leaks):
        return None
    embedding = vectors[:, ~null] * scales[:, None]
    if affine_invariant:
        return vectors[:, ~null] / scales[:, None], embedding
    # Orthonormal, with the large channels first so that the small keep their digits.
    order = np.argsort(-np.linalg.norm(embedding, axis=1))
    basis = scipy.linalg.qr(embedding[order], mode="economic", pivoting=True)[0]
    basis = basis[np.argsort(order)]
    return basis, basis


def _count_leaks(null: Array, scales: Array, tolerance: float, chunk: Chunk) -> int:
    unitless = hermitian_part(chunk.matrices) / np.outer(scales, scales)
    outside = np.abs(adjoint(null) @ unitless @ null).max(axis=(1, 2))
    return int((outside > tolerance * diagonal(unitless).sum(axis=1)).sum())
