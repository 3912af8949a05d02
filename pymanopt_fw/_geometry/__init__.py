"""Geodesics, logarithms and transport where Pymanopt's are missing, slow or wrong."""

from collections.abc import Callable
from typing import cast

from pymanopt import manifolds
from pymanopt.manifolds.manifold import Manifold

from .._pymanopt import VectorSpace, is_pymanopts
from .base import ArrayGeometry, Geometry, GeometryOf
from .fixed_rank import FixedRankGeometry
from .flat import EuclideanGeometry, FactorGeometry, PositiveGeometry
from .hyperbolic import PoincareGeometry
from .orthogonal import (
    ComplexGrassmannGeometry,
    GrassmannGeometry,
    RotationGeometry,
    StiefelGeometry,
    UnitaryGeometry,
)
from .positive_definite import PositiveDefiniteGeometry, UnitDeterminantGeometry
from .product import ProductGeometry
from .spheres import ManySpheresGeometry, SphereGeometry, SubsphereGeometry
from .types import ArraySegment, Curve, Point, Segment, Tangent

__all__ = [
    "ArrayGeometry",
    "ArraySegment",
    "Curve",
    "Geometry",
    "Manifold",
    "Point",
    "Segment",
    "Tangent",
    "geometry_of",
]

_GEOMETRIES: dict[type, Callable[[Manifold], object]] = {
    manifolds.SymmetricPositiveDefinite: PositiveDefiniteGeometry,
    manifolds.HermitianPositiveDefinite: PositiveDefiniteGeometry,
    manifolds.SpecialHermitianPositiveDefinite: UnitDeterminantGeometry,
    VectorSpace: EuclideanGeometry,
    manifolds.PSDFixedRank: FactorGeometry,
    manifolds.PSDFixedRankComplex: FactorGeometry,
    manifolds.FixedRankEmbedded: FixedRankGeometry,
    manifolds.Positive: PositiveGeometry,
    manifolds.Sphere: SphereGeometry,
    manifolds.SphereSubspaceIntersection: SubsphereGeometry,
    manifolds.SphereSubspaceComplementIntersection: SubsphereGeometry,
    manifolds.Oblique: ManySpheresGeometry,
    manifolds.Elliptope: ManySpheresGeometry,
    manifolds.ComplexCircle: ManySpheresGeometry,
    manifolds.PoincareBall: PoincareGeometry,
    manifolds.SpecialOrthogonalGroup: RotationGeometry,
    manifolds.UnitaryGroup: UnitaryGeometry,
    manifolds.Grassmann: GrassmannGeometry,
    manifolds.ComplexGrassmann: ComplexGrassmannGeometry,
    manifolds.Stiefel: StiefelGeometry,
}
# A subclass that replaces one of these is another manifold than its parent.
_DEFINING_METHODS = ("inner_product", "projection", "retraction")


def geometry_of(manifold: Manifold, *, heed_subclass: bool = False) -> Geometry:
    """Return our geometry for a manifold of Pymanopt's, and else the manifold's own."""
    if isinstance(manifold, manifolds.Product):
        factors = [geometry_of(f, heed_subclass=heed_subclass) for f in manifold.manifolds]
        return ProductGeometry(manifold, factors)
    for kind in type(manifold).__mro__:
        if kind in _GEOMETRIES:
            return cast(Geometry, _GEOMETRIES[kind](manifold))
        if (
            heed_subclass
            and not is_pymanopts(kind)
            and vars(kind).keys() & _DEFINING_METHODS
        ):
            break
    return GeometryOf(manifold)
