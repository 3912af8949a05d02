"""The table of `binding_sets.py` for linear constraints, beside CVXPY and SLSQP."""

import time
from functools import partial

import numpy as np
import scipy.optimize
import scipy.sparse
from problems import linear_constraints as linear
from threadpoolctl import threadpool_limits
from tools.harness import duration, print_table, race, timed

import pymanopt_fw as fw

ACCURACY = 1e-6
SECONDS_ALLOWED = 30
# SLSQP is dense: at 10,000 variables its work array alone takes 6 GiB.
MAX_SLSQP_SIZE = 2000
PROBLEMS = {
    "Portfolio with sector caps, 200": linear.portfolio,
    "Portfolio with sector caps, 2,000": partial(linear.portfolio, size=2000),
    "Quadratic transport, 20 × 30": linear.quadratic_transport,
    "Quadratic transport, 100 × 100": partial(linear.quadratic_transport, shape=(100, 100)),
    "Logistic regression, 60 under 150 rows": linear.logistic_under_dense_rows,
    "Convex fit with Huber's loss, 200": linear.convex_fit,
    "Entropic transport, 8 × 10": linear.entropic_transport,
}


def ours(case):
    polytope = fw.Polytope(**case.arguments)
    result = fw.CorrectiveFrankWolfe(polytope, verbosity=0).run(case.problem)
    return result.cost if result.converged else np.inf


def building_and_checking(case):
    """Return the seconds of a run that go into building the set, and the last check."""
    started, moments = time.perf_counter(), []
    polytope = fw.Polytope(**case.arguments)
    building = time.perf_counter() - started
    fw.CorrectiveFrankWolfe(
        polytope, callback=lambda _: moments.append(time.perf_counter()), verbosity=0
    ).run(case.problem)
    return building + time.perf_counter() - moments[-1]


def cvxpy_solver(case, solver):
    import cvxpy

    problem = case.model(cvxpy)
    options = {"eps_abs": 1e-7, "eps_rel": 1e-7} if solver == "OSQP" else {}
    try:
        return problem.solve(solver=solver, **options)
    except cvxpy.SolverError:  # it is no quadratic program
        return np.inf


def slsqp(case, start, goal):
    """It starts from our feasible point, and is stopped as soon as it is accurate."""
    given, deadline, constraints = case.arguments, time.time() + SECONDS_ALLOWED, []

    def dense(matrix):
        return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix

    if "A_ub" in given:
        constraints += [
            scipy.optimize.LinearConstraint(dense(given["A_ub"]), ub=given["b_ub"])
        ]
    if "A_eq" in given:  # it fails on the redundant equation of a transport problem
        rank = np.linalg.matrix_rank(rows := dense(given["A_eq"]))
        limits = given["b_eq"][:rank]
        constraints += [scipy.optimize.LinearConstraint(rows[:rank], limits, limits)]

    def stop(intermediate_result):
        if intermediate_result.fun <= goal or time.time() > deadline:
            raise StopIteration

    return scipy.optimize.minimize(
        case.problem.cost,
        start,
        jac=case.problem.euclidean_gradient,
        method="SLSQP",
        bounds=[given["bounds"]] * len(start) if "bounds" in given else None,
        constraints=constraints,
        callback=stop,
        options={"ftol": 1e-14, "maxiter": 10**4},
    ).fun


def compare(make, rounds):
    """Return our time, a part of it, and the times of the three rivals.

    Those are CVXPY with its own solvers, CVXPY with PIQP too, and SLSQP.
    """
    case = make(np.random.default_rng(0))
    least, calls = ours(case), {"ours": partial(ours, case)}
    error = ACCURACY * abs(least)
    for solver in "CLARABEL", "OSQP", "PIQP":
        if abs(timed(call := partial(cvxpy_solver, case, solver))[1] - least) <= error:
            calls[solver] = call
    times = {name: elapsed for name, (elapsed, _) in race(calls, rounds).items()}
    own, piqp = times.pop("ours"), times.pop("PIQP", np.inf)
    usual = min(times.values())
    start, other = (
        fw.Polytope(**case.arguments).initial_point(case.problem.manifold),
        np.nan,
    )
    if len(start) <= MAX_SLSQP_SIZE:
        other, cost = timed(partial(slsqp, case, start, least + error))
        other = other if cost <= least + error else np.inf
    part = np.median([building_and_checking(case) for _ in range(rounds)])
    return own, part, usual, min(usual, piqp), other


def _ratio(value):
    return (
        "not run"
        if np.isnan(value)
        else f"{value:.2f}×"
        if value < np.inf
        else "not reached"
    )


def print_polytopes(rounds, quick):
    problems = {"Portfolio": partial(linear.portfolio, size=30)} if quick else PROBLEMS
    with threadpool_limits(1):
        found = {name: compare(make, rounds) for name, make in problems.items()}
    rows = [
        [name, duration(own), duration(part), *(_ratio(other / own) for other in others)]
        for name, (own, part, *others) in found.items()
    ]
    ratios = [[usual / own, piqp / own] for own, _, usual, piqp, _ in found.values()]
    means = map(_ratio, np.exp(np.log(ratios).mean(axis=0)))
    rows.append(["Geometric mean", "", "", *means, ""])
    title = (
        "Polytopes, on one thread: our time to the default stop, and the rivals' over it"
    )
    rivals = ["CVXPY", "CVXPY, with PIQP too", "SLSQP"]
    print_table(title, ["problem", "ours", "of that, building and checking", *rivals], rows)
    print_many_rows(100 if quick else 10_000)


def print_many_rows(size):
    """PIQP and OSQP take over half a minute on these rows, so they are left out."""
    case = linear.nearest_under_sparse_rows(np.random.default_rng(0), size)
    with threadpool_limits(1):
        own, cost = timed(partial(ours, case))
        other, least = timed(partial(cvxpy_solver, case, "CLARABEL"))
    print_table(
        f"The nearest point of [0, 1]^{size:,} under {size // 2:,} sparse rows",
        ["ours", "Clarabel", "relative difference in cost"],
        [[duration(own), duration(other), f"{abs(cost / least - 1):.0e}"]],
    )
