"""Build the loop's arguments for a small problem, with no optimizer."""

import numpy as np
from helpers import plain_problem
from pymanopt.manifolds import Euclidean

from pymanopt_fw._constraints.binding import region_of
from pymanopt_fw._problems.sampled import terms_of
from pymanopt_fw._solver import Budget, Iterate, Objective


def objective_of(cost, gradient, size, constraint=None, budget=None):
    problem = plain_problem(Euclidean(size), lambda x: cost(x), lambda x: gradient(x))
    region = region_of(constraint, problem.manifold)
    return Objective(terms_of(problem, region.geometry), region, budget or Budget())


def iterate_at(point, cost, gradient):
    objective = objective_of(cost, gradient, len(point))
    return Iterate(objective, objective.full(np.array(point, float)))
