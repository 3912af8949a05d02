"""Small problems with constraints given as functions, and a quiet way to run them."""

import numpy as np
from helpers import autograd_problem
from pymanopt import manifolds

import pymanopt_fw as fw

Limit = fw.NonlinearConstraint
CIRCLE = Limit(lambda x: x @ x, 2, 2)
PLANE = manifolds.Euclidean(2)
# On the circle its minimum is −2, at (−1, −1), where the multiplier is 1/2.
TOTAL = autograd_problem(PLANE, lambda x: x.sum())


def solve(problem, limits, start=None, optimizer=None, **options):
    """`problem` may also be a cost on vectors as long as `start`."""
    if callable(cost := problem):
        problem = autograd_problem(manifolds.Euclidean(len(start)), lambda x: cost(x))
        start = np.array(start, dtype=float)
    method = fw.AugmentedLagrangian(limits, optimizer, **{"verbosity": 0, **options})
    return method.run(problem, start)
