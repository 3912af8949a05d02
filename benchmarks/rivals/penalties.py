"""The rivals on problems with penalties. Each function returns a call that reaches a goal.

A trial finds the solver, tolerance, parameter and number of iterations that get there
soonest. The call then checks nothing.
"""

import contextlib
import itertools
from functools import partial

import numpy as np
from sklearn import covariance, linear_model
from tools.harness import timed

TOLERANCES = np.geomspace(1e-1, 1e-10, 19)
# CVXPY's solvers, with the names of their tolerances.
SOLVERS = {
    "PIQP": ["eps_abs", "eps_rel"],
    "OSQP": ["eps_abs", "eps_rel"],
    "SCS": ["eps"],
    "CLARABEL": ["tol_gap_abs", "tol_gap_rel", "tol_feas"],
    "HIGHS": [],
}
TIME_LIMITS = {
    "OSQP": "time_limit",
    "SCS": "time_limit_secs",
    "CLARABEL": "time_limit",
    "HIGHS": "time_limit",
}
MAX_ITERATIONS = 5000


def _by_cvxpy(case, solver, options):
    import cvxpy

    problem, answer = case.model(cvxpy)
    problem.solve(solver=solver, **options)
    return answer()


def best_of_cvxpy(case, goal):
    """Return the solver's name too."""
    import cvxpy

    best, least = None, 30.0
    for solver, names in SOLVERS.items():
        for tolerance in TOLERANCES[4::2] if names else [None]:
            options = dict.fromkeys(names, tolerance)
            options |= {TIME_LIMITS[solver]: 1.5 * least} if solver in TIME_LIMITS else {}
            options |= {"max_threads": 1} if solver == "CLARABEL" else {}
            call = partial(_by_cvxpy, case, solver, options)
            try:
                seconds, point = timed(call)
            except (cvxpy.SolverError, AttributeError):  # it cannot, or ran out of time
                break
            if point is not None and case.cost(point) <= goal:
                best, least = (
                    ((solver, call), seconds) if seconds < least else (best, least)
                )
                break
            if seconds > 1.5 * least:
                break
    return best


def _loosest(solve, is_reached):
    for tolerance in TOLERANCES:
        with contextlib.suppress(FloatingPointError):
            if is_reached(timed(partial(solve, tolerance))[1]):
                return tolerance
    raise RuntimeError("The rival reaches the accuracy at no tolerance.")


def _fastest(calls):
    return min(calls, key=lambda call: min(timed(call)[0] for _ in range(3)))


def _coordinate_descent(design, data, weights, start, tolerance):
    return linear_model.lasso_path(
        design,
        data,
        alphas=np.array(weights) / len(data),
        precompute=False,
        copy_X=False,
        check_input=False,
        coef_init=start.copy(),
        tol=tolerance,
        max_iter=10**5,
    )[1].T


def lasso_path(case, weights, goals):
    """It may use one tolerance in one call, or the loosest for each weight."""
    design, data = np.asfortranarray(case.data[0]), case.data[1]
    solve, start, tolerances = partial(_coordinate_descent, design, data), case.start, []

    def are_reached(part, points):
        costs = map(
            lambda x, w: case.problem.cost(x) + w * abs(x).sum(), points, weights[part]
        )
        return all(np.less_equal(list(costs), goals[part]))

    for index, weight in enumerate(weights):
        one = partial(solve, [weight], start)
        tolerances.append(_loosest(one, partial(are_reached, slice(index, index + 1))))
        start = one(tolerances[-1])[0]

    def one_by_one():
        point = case.start
        for weight, tolerance in zip(weights, tolerances, strict=True):
            point = solve([weight], point, tolerance)[0]

    whole = partial(solve, weights, case.start)
    return _fastest(
        [one_by_one, partial(whole, _loosest(whole, partial(are_reached, slice(None))))]
    )


def graphical_lasso(case, goal):
    """Its own stop is unreliable, so it is told the number of sweeps."""

    def solve(sweeps, inner):
        options = {"tol": 1e-300, "enet_tol": inner, "max_iter": sweeps}
        return covariance.graphical_lasso(*case.data, **options)[1]

    def fewest(inner):
        calls = (partial(solve, sweeps, inner) for sweeps in range(1, 30))
        return next((call for call in calls if case.cost(timed(call)[1]) <= goal), None)

    return _fastest(filter(None, map(fewest, [1e-2, 1e-3, 1e-4, 1e-6])))


def _polar(matrix):
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right


def _admm(case, stiffness):
    """The splitting X = Z of Lai and Osher, with the concave cost linearized at each X."""
    (scatter, weight), point = case.data, case.start
    sparse, shift, threshold = point, 0 * point, weight / stiffness
    while True:
        point = _polar(scatter @ point * (2 / stiffness) + sparse - shift)
        shift = (moved := point + shift).clip(-threshold, threshold)
        sparse = moved - shift
        yield point


def _weiszfeld(case):
    (rows,), point = case.data, case.start
    while True:
        # Rotations have the same norm, so their distances follow from one product.
        distances = np.sqrt(np.maximum(6 - 2 * (rows @ point.ravel()), 1e-30))
        yield (point := _polar(((1 / distances) @ rows).reshape(3, 3)))


def _nth(method, count):
    return next(itertools.islice(method(), count, None))


def _until(method, case, goal):
    """Return the number of iterations that it needs, and a call that takes them."""
    points = enumerate(itertools.islice(method(), MAX_ITERATIONS))
    count = next((count for count, point in points if case.cost(point) <= goal), np.inf)
    return count, partial(_nth, method, count)


def tuned_admm(case, goal):
    stiffnesses = np.linalg.norm(case.data[0], 2) * np.geomspace(0.25, 16, 13)
    trials = [_until(partial(_admm, case, each), case, goal) for each in stiffnesses]
    count, call = min(trials, key=lambda trial: trial[0])
    return call if count < np.inf else None


def weiszfeld(case, goal):
    return _until(partial(_weiszfeld, case), case, goal)[1]
