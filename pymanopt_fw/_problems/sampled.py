"""A user's cost that is the mean of finitely many terms."""

import copy

import pymanopt

from .. import _arguments
from .._constraints.base import ConstraintSet
from .._geometry import Geometry, Manifold, Point, Tangent
from .arrays import Suspects, rows_of
from .backends import BatchFunctions, UserFunction, name_of
from .chunks import Data, Indices, Table
from .functions import FunctionTerms
from .interface import Terms
from .passes import BatchTerms, Passes


class ProblemWithTerms(pymanopt.Problem):
    """A problem that offers our optimizers more than Pymanopt's functions."""

    def _terms(self, geometry: Geometry) -> Terms:
        raise NotImplementedError


def terms_of(problem: pymanopt.Problem, geometry: Geometry) -> Terms:
    if isinstance(problem, ProblemWithTerms):
        return problem._terms(geometry)  # noqa: SLF001 (the seam, hidden from users)
    return FunctionTerms(problem, geometry)


def named_functions(*functions: UserFunction | None) -> dict[str, UserFunction | None]:
    names = "cost", "euclidean_gradient", "riemannian_gradient"
    return dict(zip(names, functions, strict=True))


class FiniteSumProblem(ProblemWithTerms):
    """A cost that is the mean of `num_terms` terms.

    Pymanopt's own solvers see an ordinary problem, with all the terms. Those reach the
    functions a chunk at a time. If each term is a row of some arrays, `from_arrays` is
    simpler and faster.

    Args:
        manifold: The manifold to optimize over.
        cost: `cost(point, indices)`, undecorated: the mean of the terms in the integer
            array `indices`. On a `Product`, the point may come as one list or as one
            argument for each factor.
        num_terms: How many terms there are.
        backend: A decorator from `pymanopt.function`, which the functions are written in.
        euclidean_gradient: `euclidean_gradient(point, indices)`, if not derived.
        riemannian_gradient: Likewise, in place of the Euclidean one.
        constraint: The set to use when the optimizer has none.

    Examples:
        >>> data = np.arange(9.0)
        >>> problem = fw.FiniteSumProblem(
        ...     pymanopt.manifolds.Euclidean(1), lambda x, i: ((x - data[i]) ** 2).mean(), 9
        ... )
        >>> fw.VarianceReducedFrankWolfe(rng=0, verbosity=0).run(problem).point.round(3)
        array([4.])
    """

    def __init__(
        self,
        manifold: Manifold,
        cost: UserFunction,
        num_terms: int,
        *,
        backend: UserFunction = pymanopt.function.autograd,
        euclidean_gradient: UserFunction | None = None,
        riemannian_gradient: UserFunction | None = None,
        constraint: ConstraintSet | None = None,
    ):
        functions = named_functions(cost, euclidean_gradient, riemannian_gradient)
        self.num_terms = _arguments.count("num_terms", num_terms)
        self._set_up(BatchFunctions(manifold, backend, functions), Suspects(), constraint)

    @staticmethod
    def from_arrays(
        manifold: Manifold,
        cost: UserFunction,
        *arrays: Table,
        backend: UserFunction = pymanopt.function.autograd,
        euclidean_gradient: UserFunction | None = None,
        riemannian_gradient: UserFunction | None = None,
        constraint: ConstraintSet | None = None,
    ) -> "FiniteSumProblem":
        """Make the mean of a loss over the rows of some arrays, which are not copied.

        Args:
            manifold: The manifold to optimize over.
            cost: `cost(point, *rows)`, undecorated: the mean over the given rows of each
                array. It must not write to them. With the NumPy and Autograd backends,
                several threads may call it at once; see `settings`.
            *arrays: NumPy arrays, memory maps, Dask arrays or sparse matrices, each with
                one row for each term. With a Dask array, passes run on its workers.
            backend: A decorator from `pymanopt.function`. PyTorch and JAX get the rows as
                their own tensors.
            euclidean_gradient: `euclidean_gradient(point, *rows)`, if not derived.
            riemannian_gradient: Likewise, in place of the Euclidean one.
            constraint: The set to use when the optimizer has none.

        Examples:
            >>> def cost(slope, x, y):
            ...     return ((slope * x - y) ** 2).mean()
            >>> line, x = pymanopt.manifolds.Euclidean(1), np.arange(9.0)
            >>> problem = fw.FiniteSumProblem.from_arrays(line, cost, x, 3 * x)
            >>> fw.CorrectiveFrankWolfe(verbosity=0).run(problem).point.round(6)
            array([3.])
        """
        named = named_functions(cost, euclidean_gradient, riemannian_gradient)
        functions = BatchFunctions(manifold, backend, named, len(arrays))
        return _ArraySum(functions, *rows_of(arrays, name_of(backend)), constraint)

    def _set_up(
        self,
        functions: BatchFunctions,
        suspects: Suspects,
        constraint: ConstraintSet | None,
    ) -> None:
        self.constraint, self._passes = constraint, Passes(functions, suspects)
        bound = functions.bind(tuple)  # never called, but Pymanopt checks them
        self._converts = "riemannian_gradient" not in bound
        super().__init__(functions.manifold, **bound)

    def _data(self) -> Data:
        return Indices(self.num_terms)

    def _terms(self, geometry: Geometry) -> Terms:
        return BatchTerms(self._passes, self._data(), geometry)

    def cost(self, point: Point) -> float:
        return self._passes.of(self._data(), "cost", point)

    def euclidean_gradient(self, point: Point) -> Point:
        return self._passes.of(self._data(), "euclidean_gradient", point)

    def riemannian_gradient(self, point: Point) -> Tangent:
        if not self._converts:
            return self._passes.of(self._data(), "riemannian_gradient", point)
        euclidean = self.euclidean_gradient(point)
        return self.manifold.euclidean_to_riemannian_gradient(point, euclidean)

    def euclidean_hessian(self, point: Point, tangent_vector: Tangent) -> Point:
        return self._passes.of(self._data(), "euclidean_hessian", point, tangent_vector)


class _ArraySum(FiniteSumProblem):
    def __init__(
        self,
        functions: BatchFunctions,
        rows: Data,
        suspects: Suspects,
        constraint: ConstraintSet | None,
    ):
        self._rows, self.num_terms = rows, int(rows.count)
        self._set_up(functions, suspects, constraint)

    def _data(self) -> Data:
        return copy.copy(self._rows)  # which may keep a sample for one run
