"""What an expert would write where a constraint binds. Each stops at a goal for the cost.

All take `(case, start, goal, deadline)`, and return the cost that they reached.
"""

import collections
import contextlib
import time
from functools import partial

import numpy as np
import scipy.optimize
import scipy.sparse.linalg

import pymanopt_fw as fw
from rivals import paper as solvers


class _Stop(Exception):
    pass


def spg(case, start, goal, deadline, rule):
    """Birgin, Martínez and Raydan's spectral projected gradient method."""
    cost, gradient = case.problem.cost, case.problem.euclidean_gradient
    project, point, slope = case.projection(), start, gradient(start)
    costs, shorts = collections.deque([cost(point)], 10), collections.deque(maxlen=3)
    length = (np.linalg.norm(point) or 1.0) / np.linalg.norm(slope)
    while time.time() < deadline:
        new = project(point - length * slope)
        step = new - point
        rate = np.vdot(slope, step)
        while (value := cost(new)) > max(costs) + 1e-4 * rate:
            share = np.clip(-rate / 2 / (value - costs[-1] - rate), 0.1, 0.9)
            step, rate = share * step, share * rate
            new = point + step
        costs.append(value)
        if value <= goal:
            break
        change = (new_slope := gradient(new)) - slope
        point, slope = new, new_slope
        if (curvature := np.vdot(step, change)) <= 0:
            length *= 3
            continue
        length = np.vdot(step, step) / curvature
        if rule == "adaptive":  # Frassoldati, Zanghirati and Zanni's
            shorts.append(curvature / np.vdot(change, change))
            length = min(shorts) if shorts[-1] < 0.5 * length else length
    return costs[-1]


def fista(case, start, goal, deadline, growth):
    """Backtracking, with a step that may grow again, and restarts on the gradient."""
    cost, gradient = case.problem.cost, case.problem.euclidean_gradient
    project, point, ahead, momentum = case.projection(), start, start, 1.0
    step, value = None, np.inf
    while value > goal and time.time() < deadline:
        try:
            there, slope = cost(ahead), gradient(ahead)
        except ValueError:
            there = np.nan
        if not np.isfinite(there):  # the momentum has left the cost's domain
            ahead, momentum = point, 1.0
            continue
        if step is None:
            nearby = project(ahead - 1e-3 * slope / np.linalg.norm(slope))
            step = np.linalg.norm(nearby - ahead) / np.linalg.norm(gradient(nearby) - slope)
        while True:
            new = project(ahead - step * slope)
            move, value = new - ahead, cost(new)
            if value <= there + np.vdot(slope, move) + np.vdot(move, move) / (2 * step):
                break
            if time.time() > deadline:  # an inexact projection may never pass
                return np.inf
            step /= 2
        momentum = 1.0 if np.vdot(move, new - point) < 0 else momentum
        following = (1 + (1 + 4 * momentum**2) ** 0.5) / 2
        ahead = new + (momentum - 1) / following * (new - point)
        point, momentum, step = new, following, step * growth
    return value


def lbfgsb(case, start, goal, deadline, pairs):
    problem, least = case.problem, np.inf

    def evaluate(x):
        nonlocal least
        least = min(least, cost := problem.cost(x))
        if least <= goal or time.time() > deadline:
            raise _Stop
        return cost, problem.euclidean_gradient(x)

    with contextlib.suppress(_Stop):
        scipy.optimize.minimize(
            *(evaluate, start),
            jac=True,
            method="L-BFGS-B",
            bounds=scipy.optimize.Bounds(case.constraint.lower, case.constraint.upper),
            options={"ftol": 0, "gtol": 0, "maxcor": pairs, "maxiter": 10**6},
        )
    return least


def spgl1(case, start, goal, deadline):
    """It has no callback, so the product with the design watches the cost."""
    import spgl1

    (design, data), least = case.regression, np.inf

    def multiply(x):
        nonlocal least
        misfit = (fit := design @ x) - data
        least = min(least, misfit @ misfit / 2)
        if least <= goal or time.time() > deadline:
            raise _Stop
        return fit

    operator = scipy.sparse.linalg.LinearOperator(
        design.shape, multiply, design.T.dot, dtype=float
    )
    with contextlib.suppress(_Stop):
        spgl1.spg_lasso(operator, data, case.constraint.radius, opt_tol=0, iter_lim=10**5)
    return least


def riemannian_spg(case, start, goal, deadline):
    """It runs on the package's own geometry and projections."""
    for _, cost in solvers.projected_gradient(case.problem, start, case.constraint):
        if cost <= goal or time.time() > deadline:
            break
    return cost


def rivals(case):
    """Return pairs of a name and a variant."""
    found = [("SPG", partial(spg, rule=rule)) for rule in ("long", "adaptive")]
    found += [("FISTA", partial(fista, growth=growth)) for growth in (1.0, 1.1, 1.3)]
    if isinstance(case.constraint, fw.Box):
        return [("L-BFGS-B", partial(lbfgsb, pairs=pairs)) for pairs in (10, 30)] + found
    if isinstance(case.constraint, fw.LoewnerInterval | fw.ConditionNumberBound):
        return [("Riemannian SPG", riemannian_spg), *found]
    return found + [("spgl1", spgl1)] * bool(case.regression)
