"""The many starts of NelderMead and ParticleSwarm, around the comparison's own."""

import copy
import itertools

import numpy as np
from pymanopt.optimizers import NelderMead, ParticleSwarm
from pymanopt.optimizers.optimizer import Optimizer

from .._geometry import Geometry, Manifold, Point

# The distance of the other points from the start, as a share of its size. SciPy's
# Nelder-Mead uses 5% too: little enough to stay where the cost has a value.
_SPREAD = 0.05


def needs_population(optimizer: Optimizer) -> bool:
    return isinstance(optimizer, NelderMead | ParticleSwarm)


def manifold_sampling_near(
    geometry: Geometry, start: Point, rng: np.random.Generator
) -> Manifold:
    """Return a copy of the manifold whose random points are the start, then ones near it.

    Given no start, each solver draws as many points as it needs. A list would not do:
    Pymanopt 2.2's NelderMead refuses one of the right length.
    """

    def neighbor() -> Point:
        direction = geometry.random_tangent(start, rng)
        length = _SPREAD * geometry.size(start)
        return geometry.retract(
            start, direction * (length / geometry.norm(start, direction))
        )

    points = itertools.chain([start], (neighbor() for _ in itertools.count()))
    manifold = copy.copy(geometry.manifold)
    manifold.random_point = lambda: next(points)
    return manifold
