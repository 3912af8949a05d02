"""Choose how many Hessian products the search for a saddle may take.

A run keeps the symmetries of its start, and only those lead it exactly to a saddle. So the
search is long where the point shows some, and otherwise a small share of the run.
"""

import numpy as np

from .._geometry import Point
from .._geometry.sizes import size_of
from .._geometry.types import arrays_in, largest_entry
from .._local_models.sample import sample_size
from .._problems.interface import Evaluation
from .._solver.iterate import Iterate
from .._solver.objective import Objective

# This many products show most saddles.
_FEW_PRODUCTS = 3
# This many show the second eigenvector among 200 whose eigenvalues are close.
MANY_PRODUCTS = 30
# Between the two, the search takes this share of the run's evaluations.
_SHARE = 0.1
# A run has hardly moved if it has gone less than this share of the point's size.
_HARDLY_MOVED = 0.01
# Entries are tied if they agree to this share, which two of a thousand seldom do by chance.
_TIE, _MAX_COMPARED = 1e-11, 1000
# No constraint holds an entry whose slope is below this share of the first gradient's.
# A zero that is due to symmetry has no slope but rounding.
_FREE, _FREE_AT_ZERO = 1e-5, 1e-13


def has_hardly_moved(iterate: Iterate, start: Point) -> bool:
    geometry, point = iterate.geometry, iterate.point
    return geometry.dist(point, start) <= _HARDLY_MOVED * size_of(geometry, point)


def has_ties(iterate: Iterate, first: Evaluation) -> bool:
    """Return whether the free entries of a point include a zero, or two of one size."""
    scale, free = largest_entry(first.gradient), [np.zeros(1)]
    pairs = zip(arrays_in(iterate.point), arrays_in(iterate.gradient), strict=False)
    for entries, slopes in pairs:
        if entries.shape == slopes.shape:
            is_free = np.abs(slopes) <= scale * np.where(entries, _FREE, _FREE_AT_ZERO)
            if entries.ndim > 1 and np.array_equal(
                entries, entries.swapaxes(-1, -2).conj()
            ):
                is_free = np.tril(is_free)
            free.append(np.abs(entries[is_free][:_MAX_COMPARED]))
    sizes = np.sort(np.concatenate(free))
    return bool((np.diff(sizes) <= _TIE * sizes[1:]).any())


def usual_products(objective: Objective) -> int:
    """Return the number for a point with no symmetry."""
    terms = sample_size(objective) or objective.num_terms
    spent = objective.budget.gradient_evaluations - objective.budget.probed_terms
    affordable = int(_SHARE * spent / terms)
    return min(max(affordable, _FEW_PRODUCTS), MANY_PRODUCTS)
