"""One instance of each manifold class of Pymanopt's, and a cost that suits any."""

import autograd.numpy as anp
import numpy as np
from pymanopt import manifolds as m

import pymanopt_fw as fw

_BASIS = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 3)))[0]
MANIFOLDS = {
    type(manifold).__name__: manifold
    for manifold in [
        m.ComplexCircle(3),
        m.ComplexEuclidean(3, 3),
        m.ComplexGrassmann(4, 2),
        m.Elliptope(4, 2),
        m.Euclidean(3, 3),
        m.FixedRankEmbedded(5, 4, 2),
        m.Grassmann(4, 2),
        m.HermitianPositiveDefinite(3),
        m.Oblique(3, 2),
        m.PSDFixedRank(4, 2),
        m.PSDFixedRankComplex(4, 2),
        m.PoincareBall(3),
        m.Positive(2, 2),
        m.Product([m.Sphere(3), m.Euclidean(2), m.FixedRankEmbedded(3, 3, 1)]),
        m.SkewSymmetric(3),
        m.SpecialHermitianPositiveDefinite(3),
        m.SpecialOrthogonalGroup(3),
        m.Sphere(4),
        m.SphereSubspaceComplementIntersection(_BASIS),
        m.SphereSubspaceIntersection(_BASIS),
        m.Stiefel(4, 2),
        m.Symmetric(3),
        m.SymmetricPositiveDefinite(3),
        m.UnitaryGroup(3),
    ]
}
_QUOTIENTS = (
    m.Grassmann,
    m.ComplexGrassmann,
    m.Elliptope,
    m.PSDFixedRank,
    m.PSDFixedRankComplex,
)


def _embedded(manifold, arrays):
    """Return the arrays that stand for a point, whichever way it is represented."""
    if isinstance(manifold, m.Product):
        return [part for factor in manifold.manifolds for part in _embedded(factor, arrays)]
    first = next(arrays)
    if isinstance(manifold, m.FixedRankEmbedded):
        return [(first * next(arrays)) @ next(arrays)]
    return [first @ anp.conj(first).T if isinstance(manifold, _QUOTIENTS) else first]


def _arrays(point):
    return (
        [point] if isinstance(point, np.ndarray) else [a for p in point for a in _arrays(p)]
    )


def squared_distance(manifold, target):
    """Return a function of a point's arrays."""
    wanted = _embedded(manifold, iter(_arrays(target)))

    def squares(*arrays):
        pairs = zip(_embedded(manifold, iter(arrays)), wanted, strict=True)
        return sum(anp.sum(anp.real((a - b) * anp.conj(a - b))) for a, b in pairs)

    return squares


def quadratic_on(manifold, terms, target=None):
    """Return one plus the squared distance to a point, in terms of unequal weight."""
    target = manifold.random_point() if target is None else target
    squares, weights = squared_distance(manifold, target), np.linspace(0.5, 1.5, terms)

    def cost(*arguments):
        return 1 + weights[arguments[-1]].mean() * squares(*arguments[:-1])

    return fw.FiniteSumProblem(manifold, cost, terms), target
