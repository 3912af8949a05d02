"""One pass that checks every matrix and takes the sums that the means start from."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from .._arguments import INPUT_ROUNDING
from .._hermitian import EPSILON, Array, adjoint, equilibrate, hermitian_part
from .._kernels import engine, lapack
from .stack import Chunk, Stack


class Tolerances(NamedTuple):
    """Relative to a matrix with unit diagonal, so free of its units."""

    rank: float  # smaller eigenvalues are zero
    negativity: float  # more negative eigenvalues are not rounding
    asymmetry: float  # a smaller one is averaged out

    @classmethod
    def of(cls, stack: Stack) -> "Tolerances":
        return cls.of_type(stack.source.dtype, stack.size, stack.allowed_asymmetry)

    @classmethod
    def of_type(
        cls, dtype: np.dtype[np.generic], size: int, allowed_asymmetry: float
    ) -> "Tolerances":
        epsilon = float(np.finfo(dtype.name).eps) if dtype.kind in "fc" else EPSILON
        rounding = max(epsilon**0.5, INPUT_ROUNDING)
        rank = max(max(size, 8) * EPSILON, epsilon / 2)
        return cls(rank, rounding, max(rounding, allowed_asymmetry))

    def are_met(self, found: lapack.Inversion) -> Array:
        """Say which matrices are surely definite and Hermitian. NaN fails each test."""
        # Eigenvalues lie between 1 / condition and the size.
        sound = found.condition < 1 / (found.pivots.shape[-1] * self.rank)
        return sound & (found.asymmetry <= self.asymmetry) & (found.trace < np.inf)


class Offence(NamedTuple):
    """The first matrix with some fault, how bad it is, and how many share the fault."""

    first: int
    figure: float
    total: int


@dataclasses.dataclass
class Survey:
    """Weighted sums over a stack, and its faults by kind."""

    mean: Array
    inverse_mean: Array
    log_det: float
    root_trace: float
    floor: float  # of lower bounds on the least eigenvalues
    root_floor: float
    offences: dict[str, Offence]
    negativity: float  # the most negative relative eigenvalue that passed as rounding

    def __add__(self, other: "Survey") -> "Survey":
        offences = {**other.offences, **self.offences}
        for kind in self.offences.keys() & other.offences.keys():
            total = self.offences[kind].total + other.offences[kind].total
            offences[kind] = offences[kind]._replace(total=total)
        return Survey(
            self.mean + other.mean,
            self.inverse_mean + other.inverse_mean,
            self.log_det + other.log_det,
            self.root_trace + other.root_trace,
            self.floor + other.floor,
            self.root_floor + other.root_floor,
            offences,
            max(self.negativity, other.negativity),
        )


def survey(stack: Stack) -> Survey:
    return stack.sum(functools.partial(_survey_chunk, Tolerances.of(stack)))


def _survey_chunk(tolerances: Tolerances, chunk: Chunk) -> Survey:
    matrices, weights = chunk.matrices, chunk.weights
    offences: dict[str, Offence] = {}
    negativity = 0.0
    with np.errstate(all="ignore"):
        found = engine.kernels(chunk.compiled, matrices).invert(matrices, weights)
        if not tolerances.are_met(found).all():
            found, offences, negativity = _examine(tolerances, chunk, found)
        return Survey(
            found.mean,
            found.inverse_mean,
            float((weights @ np.log(found.pivots)).sum()),
            float(weights @ np.sqrt(found.trace)),
            float(weights @ found.floor),
            float(weights @ np.sqrt(found.floor)),
            offences,
            negativity,
        )


def _examine(
    tolerances: Tolerances, chunk: Chunk, found: lapack.Inversion
) -> tuple[lapack.Inversion, dict[str, Offence], float]:
    """Check a doubtful chunk by its eigenvalues."""
    matrices = chunk.matrices
    finite = np.asarray(np.isfinite(matrices).all(axis=(1, 2)))
    unitless, _ = equilibrate(np.where(finite[:, None, None], matrices, 0))
    unitless = np.nan_to_num(unitless, posinf=1e300, neginf=-1e300)
    asymmetry = np.abs(unitless - adjoint(unitless)).max(axis=(1, 2))
    eigenvalues = np.linalg.eigvalsh(hermitian_part(unitless))
    relative = eigenvalues / np.abs(eigenvalues).max(axis=1, keepdims=True).clip(1e-300)
    least, ranks = relative[:, 0], (relative > tolerances.rank).sum(axis=1)
    singular = least <= tolerances.rank
    offences = {}
    for kind, wrong, figures in [
        ("nonfinite", ~finite, least),
        ("asymmetric", asymmetry > tolerances.asymmetry, asymmetry),
        ("indefinite", least < -tolerances.negativity, least),
        ("singular", singular, ranks),
    ]:
        if wrong.any():
            first = int(wrong.argmax())
            index, total = int(chunk.indices[first]), int(wrong.sum())
            offences[kind] = Offence(index, float(figures[first]), total)
    if singular.any():
        floor = np.zeros(len(matrices))
        if not singular.all():
            definite = lapack.invert(matrices[~singular], chunk.weights[~singular])
            floor[~singular] = definite.floor
        found = found._replace(floor=floor, trace=found.trace.clip(0))
    return found, offences, max(0.0, -float(least.min()))
