"""Linear constraints, as users state them."""

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from pymanopt.manifolds import Euclidean

from .. import _arguments
from .._geometry import ArrayGeometry
from .._hermitian import Array
from .base import ArraySet
from .polyhedra.polyhedron import Polyhedron
from .polyhedra.region import PolyhedronRegion
from .polyhedra.system import LinearSystem, Sparse


class Polytope(ArraySet):
    """The x with A_ub·x ≤ b_ub and A_eq·x = b_eq, within bounds, as in SciPy's `linprog`.

    A point of any shape is read row by row. The set must not be empty. If it is
    unbounded, it is an open set, as a `Box` with an infinite bound is.

    Args:
        A_ub: Shaped (inequalities, n), dense or sparse.
        b_ub: One number for each inequality.
        A_eq: Shaped (equations, n), dense or sparse.
        b_eq: One number for each equation.
        bounds: (low, high) for all entries, or n such pairs; None is no bound. Unlike
            in `linprog`, there are none by default.

    Examples:
        >>> triangle = fw.Polytope([[1, 2]], [2], bounds=(0, None))
        >>> triangle.linear_oracle(pymanopt.manifolds.Euclidean(2), [0, 0], [-1.0, -1.0])
        array([2., 0.])
    """

    _manifolds = (Euclidean,)

    def __init__(
        self,
        A_ub: ArrayLike | Sparse | None = None,
        b_ub: ArrayLike | None = None,
        A_eq: ArrayLike | Sparse | None = None,
        b_eq: ArrayLike | None = None,
        bounds: object = (None, None),
    ):
        self.A_ub, self.b_ub = _rows("ub", A_ub, b_ub)
        self.A_eq, self.b_eq = _rows("eq", A_eq, b_eq)
        self.bounds = _bounds(bounds)
        sizes = {A.shape[1] for A in (self.A_ub, self.A_eq) if A is not None}
        sizes |= {len(self.bounds)} if self.bounds.ndim == 2 else set()
        if len(sizes) > 1:
            raise ValueError(
                "A_ub, A_eq and bounds disagree on the number of entries, "
                f"{sorted(sizes)}; give each one column, or pair, for each entry of a "
                "point."
            )
        self._size = sizes.pop() if sizes else None
        self._polyhedra: dict[int, Polyhedron] = {}
        self._polyhedron(self._size or 1)  # refuses an empty polytope now

    def __getstate__(self) -> dict[str, object]:
        """Leave out the prepared systems, whose form may change between versions."""
        return vars(self) | {"_polyhedra": {}}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, _polyhedra={})

    def __repr__(self) -> str:
        rows = [0 if b is None else len(b) for b in (self.b_ub, self.b_eq)]
        return "Polytope(<{} inequalities, {} equations>)".format(*rows)

    def _polyhedron(self, size: int) -> Polyhedron:
        if size not in self._polyhedra:
            rows = [
                scipy.sparse.csr_array((0, size) if A is None else A)
                for A in (self.A_ub, self.A_eq)
            ]
            limits = [np.zeros(0) if b is None else b for b in (self.b_ub, self.b_eq)]
            is_equation = np.repeat([False, True], list(map(len, limits)))
            with np.errstate(all="ignore"):
                system = LinearSystem(
                    scipy.sparse.vstack(rows),
                    np.concatenate(limits),
                    is_equation,
                    self.bounds,
                )
                self._polyhedra[size] = Polyhedron(system)
        return self._polyhedra[size]

    def _region(self, geometry: ArrayGeometry) -> PolyhedronRegion:
        size = int(np.prod(geometry.shape or ()))
        if self._size not in (None, size):
            raise ValueError(
                f"Polytope is stated for {self._size} entries, but points of "
                f"{geometry.manifold} have {size}; make them agree."
            )
        return PolyhedronRegion(geometry, self._polyhedron(size))


def _rows(
    kind: str, matrix: ArrayLike | Sparse | None, limits: ArrayLike | None
) -> tuple[Array | Sparse | None, Array | None]:
    if matrix is None and limits is None:
        return None, None
    if matrix is None or limits is None:
        raise ValueError(f"A_{kind} and b_{kind} come together; pass both or neither.")
    if scipy.sparse.issparse(matrix):
        rows = scipy.sparse.csr_array(matrix, copy=True)
        rows.data = _arguments.real_array(f"A_{kind}", rows.data)
    else:
        rows = np.atleast_2d(_arguments.real_array(f"A_{kind}", matrix))
    limits = _arguments.real_array(f"b_{kind}", limits).ravel()
    if rows.ndim != 2 or rows.shape[0] != len(limits):
        raise ValueError(
            f"A_{kind} has shape {rows.shape} and b_{kind} {len(limits)} entries; pass a "
            "matrix with one row for each entry."
        )
    return rows, limits


def _bounds(bounds: object) -> Array:
    pairs = np.array((None, None) if bounds is None else bounds, dtype=object)
    pairs = pairs[0] if pairs.shape == (1, 2) else pairs
    if pairs.ndim not in (1, 2) or pairs.shape[-1] != 2:
        raise ValueError("bounds must be (low, high), or one such pair for each entry.")
    filled = np.where(np.equal(pairs, np.array(None)), [-np.inf, np.inf], pairs)
    return _arguments.real_array("bounds", filled.tolist(), or_infinite=True)
