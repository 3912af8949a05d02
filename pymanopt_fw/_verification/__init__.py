"""The check of a proposed stop. It imports no method.

Throughout, `min_decrease` is the least decrease in cost that is neither rounding nor within
the run's tolerance. A geometry `has_units` if its points are plain arrays that are added,
as in a Euclidean space: each entry may then be in a unit of its own. A *factor* is one
manifold of a product, or the whole manifold if it is no product.
"""

from .check import NOT_CONVEX, failed_test
from .convexity import bends_down_on_a_line
from .origin import Origin
from .stop import CheckedStop, objection_at

__all__ = [
    "NOT_CONVEX",
    "CheckedStop",
    "Origin",
    "bends_down_on_a_line",
    "failed_test",
    "objection_at",
]
