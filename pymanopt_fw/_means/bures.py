"""What the two barycenters share: the roots N = (Fᴴ·C·F)^½, where X = F·Fᴴ.

They work in the eigenbasis of X, where Fᴴ·F is the diagonal of the variances. Fᴴ·C·F has
the square of X's condition number, but in this frame it is graded, and so its small
eigenvalues can still be found.
"""

import abc
import functools
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from .._geometry.positive_definite import Frame, frame_of
from .._hermitian import (
    EPSILON,
    Array,
    adjoint,
    cholesky,
    compose,
    diagonal,
    frobenius,
    hermitian_part,
    is_definite,
    positive_part,
    spectral_map,
)
from .._kernels import engine, factored, lapack
from .._kernels.spectra import Decomposer, Spectra
from .._problems.interface import FLOOR_SLACK
from .._stacks.admission import Admitted
from .._stacks.stack import Chunk, Stack
from .._stacks.survey import Tolerances
from .expansion import Expansion, Summands, Sums
from .mean import Mean
from .newton import TOLERANCE
from .sweep import Stacks, Sweep, norms

# Variances further apart than this come from mixed units.
_GRADED_RATIO = 1e7
# Beyond this, the squared norm of a gradient leaves the range of a double.
_MAX_SCALE = 1e60
# Up to this condition number `eigh` is accurate whatever the grading, and needs no probe.
_MILD_CONDITION = 500
# What `eigh` may lose before the probe objects.
_PROBE_FLOOR = 1e-11
# Within this residual and condition number, the whole gradient may bend Newton's model.
_NEAR_RESIDUAL, _CURVATURE_CONDITION = 0.5, 1e5
# A step shrinks no axis of the point by more than this share.
_MAX_SHRINKING = 0.9
# If all matrices are singular, a barycenter beyond this condition cannot be told from one.
_SINGULAR_CONDITION = 1e10


def root_error(spectra: Spectra) -> float:
    """Return by how many roundings the traces of the roots may be off."""
    least = np.maximum(spectra.least, 1e-12 * spectra.greatest + 1e-300)
    return float(spectra.weights.dot(np.sqrt(spectra.greatest / least)))


def _probe(variances: Array) -> Array:
    """Return a vector with no special direction, which weighs the small axes most."""
    return np.sin(np.arange(1, variances.shape[-1] + 1) ** 2) / variances


def principal_axes(points: Array) -> tuple[Array, Array, bool]:
    """Return the eigenvectors of each X, and the roots of its eigenvalues, ascending.

    The flag says whether any X is graded: its diagonal spans many orders of magnitude, as
    with channels in mixed units. All are then decomposed in a slower way that suits those.
    """
    channels = diagonal(points).reshape(-1, points.shape[-1]).tolist()
    graded = any(max(own) > _GRADED_RATIO * min(own) for own in channels)
    vectors, roots = factored.left_singular(cholesky(points), graded)
    return vectors[..., ::-1], roots[..., ::-1], graded


def root_decomposer(
    factor: Array, variances: Array, graded: bool, rank_tolerance: float | None
) -> Decomposer:
    """Return what decomposes Fᴴ·C·F, for factors F along the `principal_axes`."""
    is_mild = (variances[..., -1] <= _MILD_CONDITION * variances[..., 0]).all()
    return Decomposer(
        adjoint(factor),
        logarithmic=False,
        max_condition=0.0 if graded else np.inf,  # with 0, always by factors and an SVD
        probe=None if is_mild else _probe(variances),
        rank_tolerance=rank_tolerance,
        graded=graded,
    )


class Axes:
    """Steps in the eigenbasis, with any leading axes. One moves X to (I + Z)·X·(I + Z)."""

    def __init__(self, roots: Array, graded: bool = False):
        rows, columns = roots[..., :, None], roots[..., None, :]
        self.variances, self.products = roots * roots, rows * columns
        ratios = columns / rows
        self.spread = ratios + ratios.swapaxes(-1, -2)
        # ‖T − I‖ hardly sees how a tiny channel correlates with a large one.
        self.emphasis = self.spread / 2 if graded else None
        self._to_change = ratios if self.emphasis is None else ratios / self.emphasis
        self.residual_scale = (self.spread / 2 if graded else 1) / self.products

    def transport(self, step: Array) -> Array:
        """Return Z."""
        return step if self.emphasis is None else step / self.emphasis

    def factor_change(self, step: Array) -> Array:
        """Return Z in the frame."""
        return step * self._to_change

    def product(
        self, step: Array, hessian: Callable[[Array], Array], gradient: Array
    ) -> Array:
        # Moving the factor of X lets a nearly null space turn without filling up. That
        # curve adds a term to the Hessian.
        change = self.factor_change(step)
        bend = gradient @ self.transport(step) * self.variances[..., None, :]
        return hessian(change + adjoint(change)) + (bend + adjoint(bend)) / self.spread


def _limited(eigenvalues: Array) -> Array:
    return np.maximum(eigenvalues, -_MAX_SHRINKING)


class BuresExpansion(Expansion):
    is_geodesically_convex = False

    @staticmethod
    @abc.abstractmethod
    def terms(chunk: Chunk, spectra: Spectra) -> Sums:
        """Return a chunk's share of the cost and gradient."""

    @staticmethod
    @abc.abstractmethod
    def curvature_terms(direction: Array, spectra: Spectra) -> Array:
        """Return a chunk's share of a Hessian product."""

    def __init__(self, point: Array, stack: Stack, cache_bytes: int, singular: bool):
        vectors, roots, graded = principal_axes(point)
        frame, self.axes = (
            Frame(vectors * roots, adjoint(vectors / roots)),
            Axes(roots, graded),
        )
        self.variances = variances = self.axes.variances
        self._condition = condition = float(variances[-1] / variances[0])
        rank_tolerance = Tolerances.of(stack).rank if singular else None
        decomposer = root_decomposer(frame.factor, variances, graded, rank_tolerance)
        kind = type(self)
        super().__init__(
            frame,
            Summands(decomposer, kind.terms, kind.curvature_terms),
            stack,
            cache_bytes,
        )
        self.residual_floor += min(EPSILON * min(condition, 1e8) ** 2, _PROBE_FLOOR)
        self.residual_floor += (
            0 if graded else EPSILON * condition
        )  # what the usual SVD loses

    def _finish(self, own_term: float, slope: Array, scale: float) -> None:
        """Take the cost's term in X alone, the slope, and the size of the Hessian."""
        self.cost = max(own_term + self.sums.value, 0.0)
        error = EPSILON * (16 * len(slope) + self.sums.error)
        self.cost_rounding = error * (own_term + abs(self.sums.value))
        self._set_slope(slope, self.axes.residual_scale / scale)
        self.ideal_gains = self.axes.products * scale / self.axes.spread
        self._gradient: Array | None = None

    def newton_product(self, step: Array, rough: bool) -> Array:
        if self._gradient is None:
            self._gradient = self.slope / self.axes.products
            if self.residual > _NEAR_RESIDUAL or self._condition > _CURVATURE_CONDITION:
                self._gradient = spectral_map(
                    positive_part, self._gradient
                )  # or Newton climbs
        hessian = functools.partial(self.convex_hessian, rough=rough)
        return self.axes.product(step, hessian, self._gradient) * self.residual_scale

    def moved_factor(self, step: Array) -> Array:
        axes = self.axes
        if frobenius(transport := axes.transport(step)) > _MAX_SHRINKING:
            step = spectral_map(_limited, transport) * (
                1 if axes.emphasis is None else axes.emphasis
            )
        return np.eye(len(step)) + axes.factor_change(step)


class BuresSweep(Sweep):
    def __init__(self, stacks: Stacks, state: Array):
        self._stacks = stacks
        variances, rows, *_ = engine.kernels(stacks.compiled, state).decompose(state, None)
        order = variances.argsort(axis=1)
        variances, rows = (
            each[np.arange(len(order))[:, None], order] for each in (variances, rows)
        )
        conditions, largest = variances[:, -1] / variances[:, 0], variances[:, -1]
        is_tame = (conditions > 0) & (conditions < _GRADED_RATIO)
        is_tame &= (largest > 1 / _MAX_SCALE) & (largest < _MAX_SCALE)
        roots = np.sqrt(np.where(is_tame[:, None], variances, 1))
        self._axes, transform = Axes(roots), rows * roots[..., None]
        self._factor, self._conditions = adjoint(transform), conditions
        self._set_floors(self._factor, rows / roots[..., None])
        self.floors += (
            np.minimum(EPSILON * conditions**2, _PROBE_FLOOR) + EPSILON * conditions
        )
        self.floors[~is_tame] = np.inf
        probe = _probe(roots**2) if (conditions > _MILD_CONDITION).any() else None
        self._spectra = Decomposer(transform, False, probe=probe)(*stacks)

    def _finish(self, slope: Array, scale: Array | float) -> None:
        self._residual_scale = self._axes.residual_scale / scale
        self.error, self._gradient = (
            slope * self._residual_scale,
            slope / self._axes.products,
        )
        far = (norms(self.error) > _NEAR_RESIDUAL) | (
            self._conditions > _CURVATURE_CONDITION
        )
        if far.any():
            values, vectors = self._stacks.eigh(np.nan_to_num(self._gradient[far]))
            self._gradient[far] = compose(positive_part(values), vectors)

    @abc.abstractmethod
    def _hessian(self, direction: Array) -> Array: ...

    @classmethod
    def guess(cls, stacks: Stacks, survey: lapack.Inversion) -> Array:
        return survey.mean

    def newton_product(self, step: Array) -> Array:
        return (
            self._axes.product(step, self._hessian, self._gradient) * self._residual_scale
        )

    def moved(self, step: Array) -> Array:
        if (long := norms(step) > _MAX_SHRINKING).any():
            values, vectors = self._stacks.eigh(step[long])
            step = step.copy()
            step[long] = compose(_limited(values), vectors)
        factor = self._factor + self._factor @ self._axes.factor_change(step)
        return hermitian_part(factor @ adjoint(factor))


class BuresMean(Mean):
    is_affine_invariant = False
    expansion: ClassVar[type[BuresExpansion]]

    def __init__(
        self, admitted: Admitted, margin: float = 1.0, tolerance: float = TOLERANCE
    ):
        super().__init__(admitted, margin, tolerance)
        scale = max(diagonal(self.survey.mean).tolist())
        if not 1 / _MAX_SCALE < scale < _MAX_SCALE:
            raise ValueError(
                f"matrices has entries near {scale:.0e}, whose powers leave the range of "
                "a double. Divide by that number, and multiply the barycenter by it."
            )

    def expand(self, point: Array, stack: Stack, cache_bytes: int) -> Expansion:
        return self.expansion(point, stack, cache_bytes, "singular" in self.survey.offences)

    def check(self, point: Array) -> None:
        """One definite matrix makes the barycenter definite. Without one it may not be."""
        singular = self.survey.offences.get("singular")
        if not (singular and singular.total == self.num_terms):
            return
        if is_definite(point) and frame_of(point).condition < _SINGULAR_CONDITION:
            found = self.at(point)
            if found.residual <= max(self.tolerance, FLOOR_SLACK * found.residual_floor):
                return
        raise ValueError(
            "matrices are all singular, and so is their barycenter, or nearly. It is sure "
            "to be definite only with at least one definite matrix: pass shrinkage=1e-6, "
            "or another value in (0, 1]."
        )
