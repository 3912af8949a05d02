"""The eigendecompositions of one chunk, and the sums that are taken from them."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from .._hermitian import Array, adjoint
from .._once import once
from . import engine, factored, lapack

# Above these sizes BLAS beats the compiled loops.
_MAX_COMPILED_SUM = 24
_MAX_COMPILED_CURVATURE = 12
# A hundredth of the default tolerance.
_MAX_PROBE_ERROR = 1e-10


def bytes_kept(size: int, itemsize: int, compiled: bool) -> int:
    """Return the memory of one matrix's `Spectra`, with what Hessian products add."""
    copies = 1 if compiled and size <= _MAX_COMPILED_CURVATURE else 2
    return copies * size**2 * itemsize + 8 * (2 * size + 5)


def row_sums(values: Array) -> Array:
    """Sum over the last axis, by a product: far faster where that axis is short."""
    size = values.shape[-1]
    if values.ndim == 2:
        return values.dot(_ones(size))
    return values.reshape(-1, size).dot(_ones(size)).reshape(values.shape[:-1])


@functools.cache
def _ones(size: int) -> Array:
    return np.ones(size)


@dataclasses.dataclass(slots=True)
class Decomposer:
    """Decomposes T·M·Tᴴ by `eigh`, and again through M's factor where that is poor.

    With leading axes, each stack has its own transform, limit and probe.

    Attributes:
        logarithmic: Whether logarithms of the eigenvalues are wanted, or roots.
        max_condition: Products that are worse conditioned are redone; with 0, all.
        probe: If given, products are redone whose decomposition misses their quadratic
            form at this vector. It tests graded products, on which `eigh` is mostly
            far more accurate than the condition number suggests.
        rank_tolerance: If given, the matrices may be singular and all are factored.
        graded: Whether the rows of T differ too much in size for the usual SVD.
    """

    transform: Array
    logarithmic: bool
    max_condition: float | Array = np.inf
    probe: Array | None = None
    rank_tolerance: float | None = None
    graded: bool = False

    def __call__(self, matrices: Array, weights: Array, compiled: bool) -> "Spectra":
        limit = self.max_condition
        if self.rank_tolerance is not None or (isinstance(limit, float) and limit <= 1):
            eigenvalues, vectors = self._from_factors(
                matrices, self.transform[..., None, :, :]
            )
            least, greatest = eigenvalues[..., -1], eigenvalues[..., 0]
        else:
            decompose = engine.kernels(compiled, matrices).decompose
            eigenvalues, vectors, least, greatest = decompose(matrices, self.transform)
            good = least > greatest / limit
            if self.probe is not None:
                good &= self._passes(self.probe, matrices, eigenvalues, vectors)
            if not good.all():
                poor = np.nonzero(~good)
                transforms = self.transform[poor[:-1]]
                eigenvalues[poor], vectors[poor] = self._from_factors(
                    matrices[poor], transforms
                )
                least, greatest = least.copy(), greatest.copy()  # they may be views
                least[poor], greatest[poor] = (
                    eigenvalues[poor][:, -1],
                    eigenvalues[poor][:, 0],
                )
        values = np.log(eigenvalues) if self.logarithmic else np.sqrt(eigenvalues)
        arrays = eigenvalues, values, vectors, least, greatest, weights
        return Spectra(*arrays, self.logarithmic, compiled)

    def _passes(
        self, probe: Array, matrices: Array, eigenvalues: Array, vectors: Array
    ) -> Array:
        *lead, count, size = eigenvalues.shape
        image = adjoint(self.transform) @ probe[..., None]
        form = (image.conj() * image.swapaxes(-1, -2)).reshape(*lead, -1, 1)
        wanted = (matrices.reshape(*lead, count, -1) @ form)[..., 0].real
        along = np.abs(vectors.reshape(*lead, -1, size) @ probe[..., None]).reshape(
            eigenvalues.shape
        )
        return (
            np.abs(row_sums(eigenvalues * along * along) - wanted)
            <= _MAX_PROBE_ERROR * wanted
        )

    def _from_factors(self, matrices: Array, transform: Array) -> tuple[Array, Array]:
        if self.rank_tolerance is None:
            factors = factored.extended_cholesky(matrices)
        else:
            factors = factored.semidefinite_factor(matrices, self.rank_tolerance)
        # The SVD wants the large rows first, and `eigh` last.
        products = (transform @ factors)[..., ::-1, :]
        vectors, singular_values = factored.left_singular(products, self.graded)
        return singular_values**2, np.ascontiguousarray(adjoint(vectors[..., ::-1, :]))


@dataclasses.dataclass(eq=False)
class Spectra:
    eigenvalues: Array
    values: Array  # their logarithms or roots
    vectors: Array  # Vᴴ
    least: Array
    greatest: Array
    weights: Array
    logarithmic: bool
    compiled: bool

    def __post_init__(self) -> None:
        self._product: Callable[[Array], Array] | None = None
        self._is_single = False

    def head(self, count: int) -> "Spectra":
        """Return the first matrices, and let go of the others' memory."""
        if count == len(self.weights):
            return self
        names = "eigenvalues", "values", "vectors", "least", "greatest", "weights"
        arrays = {name: getattr(self, name)[:count].copy() for name in names}
        return dataclasses.replace(self, **arrays)

    def __getstate__(self) -> dict[str, object]:
        """Dask may move or spill this; the prepared product is made again."""
        return vars(self) | {"_product": None}

    def _kernels(self, max_compiled_size: int) -> engine.Kernels:
        compiled = self.compiled and self.values.shape[-1] <= max_compiled_size
        return engine.kernels(compiled, self.vectors)

    @once
    def traces(self) -> Array:
        return row_sums(self.values)

    @once
    def squares(self) -> Array:
        return row_sums(self.values * self.values)

    def function_sum(self, weights: Array) -> Array:
        """Return Σ w·V·diag(values)·Vᴴ."""
        kernels = self._kernels(_MAX_COMPILED_SUM)
        return kernels.spectral_sum(self.vectors, self.values, weights)

    def function_products(self, direction: Array) -> Array:
        """Return tr(V·diag(values)·Vᴴ·W) for each matrix."""
        rows = self.vectors.reshape(*direction.shape[:-2], -1, direction.shape[-1])
        forms = row_sums(((rows @ direction) * rows.conj()).real)
        return row_sums(forms.reshape(self.values.shape) * self.values)

    def divided_differences(self) -> Array:
        """Return D for each matrix: V·(D ∘ VᴴZV)·Vᴴ is the log's or root's change by Z."""
        return lapack.divided_differences(self.eigenvalues, self.values, self.logarithmic)

    def curvature_sum(self, weights: Array, direction: Array) -> Array:
        """Return the product of `lapack.curvature`; `weights` must be the same each time.

        A direction in single precision gets a product in single precision.
        """
        is_single = direction.dtype.char in "fF"
        if self._product is None or is_single != self._is_single:
            self._product, self._is_single = None, is_single  # one at a time, for memory
            arrays = self.vectors, self.eigenvalues, self.values, weights
            kernels = self._kernels(_MAX_COMPILED_CURVATURE)
            prepare = lapack.single_curvature if is_single else kernels.curvature
            self._product = prepare(*arrays, self.logarithmic)
        return self._product(direction)
