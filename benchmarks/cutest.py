"""Count our evaluations on CUTEst, beside SciPy's.

Ours is CorrectiveFrankWolfe, within AugmentedLagrangian for nonlinear constraints. All
start from the problem's own point. An evaluation is a cost with its gradient. All get
the same budget. Ours keeps its default tolerance, and SciPy's tolerances are zero.

Usage: python benchmarks/cutest.py [--quick] [--each] [kind]
"""

import argparse
import contextlib
import dataclasses
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pymanopt
import scipy.optimize
from matplotlib.figure import Figure
from problems.cutest import NAMES, load
from tools.harness import OUTPUT, print_machine, print_table

import pymanopt_fw as fw

ACCURACY = 1e-6
# A least cost of zero has no relative error, so smaller costs count as this large.
LEAST_SIZE = 1e-6
MAX_EVALUATIONS = 3000
# A problem whose cost falls below this has no minimum, so nobody solves it.
UNBOUNDED = -1e30
QUICK = "BEALE", "ROSENBR", "HS4", "HS5", "HS21", "HS35", "HS6", "HS14"
OURS = "pymanopt_fw"
OUTSIDE = "converged outside the set"


class OutOfEvaluations(Exception):
    pass


@dataclasses.dataclass
class Run:
    """The cost at each evaluation, infinite outside the set, and where it was least."""

    costs: list
    point: np.ndarray
    status: str = ""

    @property
    def least(self):
        return min(self.costs, default=np.inf)


def record(solve, case, start):
    run, latest = Run([], start), {}

    def evaluate(x):
        if (key := x.tobytes()) not in latest:
            if len(run.costs) == MAX_EVALUATIONS:
                raise OutOfEvaluations
            latest.clear()
            latest[key] = cost, gradient = case.evaluate(x)
            is_valid = np.isfinite(cost) and case.contains(x)
            if is_valid and cost < run.least and np.isfinite(gradient).all():
                run.point = x.copy()
            run.costs.append(cost if is_valid else np.inf)
        return latest[key][0], latest[key][1].copy()

    with warnings.catch_warnings(), contextlib.suppress(OutOfEvaluations):
        warnings.simplefilter("ignore")
        run.status = solve(evaluate, case, start.clip(case.lower, case.upper))
    return run


def ours(evaluate, case, start):
    space = pymanopt.manifolds.Euclidean(len(start))
    decorate = pymanopt.function.numpy(space)
    problem = pymanopt.Problem(
        space,
        decorate(lambda x: evaluate(x)[0]),
        euclidean_gradient=decorate(lambda x: evaluate(x)[1]),
    )
    constraint = fw.Box(case.lower, case.upper) if case.has_bounds else None
    if case.rows:
        constraint = fw.Polytope(*case.rows, np.column_stack([case.lower, case.upper]))
    options = {"max_iterations": MAX_EVALUATIONS, "verbosity": 0}
    optimizer = fw.CorrectiveFrankWolfe(constraint, **options)
    if case.curved:
        limits = [
            fw.NonlinearConstraint(
                *(function, lower, 0),
                backend=pymanopt.function.numpy,
                euclidean_gradient=lambda x, weights, jacobian=jacobian: (
                    weights @ jacobian(x)
                ),
            )
            for function, jacobian, lower in case.curved
        ]
        optimizer = fw.AugmentedLagrangian(limits, optimizer, **options)
    result = optimizer.run(problem, start)
    return (
        OUTSIDE if result.converged and not case.contains(result.point) else result.status
    )


def scipy_solver(evaluate, case, start, method, **options):
    bounds = scipy.optimize.Bounds(case.lower, case.upper) if case.has_bounds else None
    options["maxiter"] = MAX_EVALUATIONS
    scipy.optimize.minimize(
        evaluate, start, jac=True, method=method, bounds=bounds, options=options
    )
    return ""


def slsqp(evaluate, case, start):
    constraints = [
        scipy.optimize.NonlinearConstraint(function, lower, 0, jacobian)
        for function, jacobian, lower in case.curved
    ]
    if case.rows:
        A_ub, b_ub, A_eq, b_eq = case.rows
        if len(b_eq) > len(start):  # SciPy's SLSQP can abort the process on these
            return "refused"
        sides = [(A_ub, -np.inf, b_ub), (A_eq, b_eq, b_eq)]
        constraints = [scipy.optimize.LinearConstraint(*s) for s in sides if len(s[0])]
    scipy.optimize.minimize(
        evaluate,
        start,
        jac=True,
        method="SLSQP",
        bounds=scipy.optimize.Bounds(case.lower, case.upper),
        constraints=constraints,
        options={"ftol": 1e-16, "maxiter": MAX_EVALUATIONS},
    )
    return ""


_LIMITED = partial(scipy_solver, method="L-BFGS-B", ftol=0, gtol=0)
_LIMITED_PEERS = {"L-BFGS-B": _LIMITED, "L-BFGS-B, 60 pairs": partial(_LIMITED, maxcor=60)}
PEERS = {
    "No set": _LIMITED_PEERS | {"BFGS": partial(scipy_solver, method="BFGS", gtol=0)},
    "Box": _LIMITED_PEERS,
    "Polytope": {"SLSQP": slsqp},
    "Nonlinear": {"SLSQP": slsqp},
}


def allowed(least):
    return least + ACCURACY * max(abs(least), LEAST_SIZE)


def least_after_restart(run, case, solvers):
    restarts = [record(solve, case, run.point) for solve in solvers.values()]
    return min(each.least for each in [run, *restarts])


def evaluations_needed(run, least, case, solvers):
    """Return the evaluations up to the least known cost, or up to a local minimum.

    A run is at a local minimum if it ended by itself, and no solver gains from its point.
    """
    if not UNBOUNDED <= least < np.inf:
        return np.inf
    if run.least > allowed(least):
        if len(run.costs) == MAX_EVALUATIONS:
            return np.inf
        least = least_after_restart(run, case, solvers)
    reached = np.flatnonzero(np.array(run.costs) <= allowed(least))
    return reached[0] + 1 if len(reached) else np.inf


def compare(name, kind):
    """Return each solver's evaluations to the accuracy, and our run."""
    case, solvers = load(name), {OURS: ours} | PEERS[kind]
    runs = [record(solve, case, case.start) for solve in solvers.values()]
    least = least_after_restart(min(runs, key=lambda run: run.least), case, solvers)
    return [evaluations_needed(run, least, case, solvers) for run in runs], runs[0]


def ratio(own, other):
    """Return the geometric mean over the problems that both solved."""
    both = np.isfinite(own) & np.isfinite(other)
    return np.exp(np.log(own[both] / other[both]).mean())


def draw_profile(ax, title, labels, counts):
    """Draw Dolan and Moré's performance profile."""
    with np.errstate(invalid="ignore"):
        factors = counts / counts.min(axis=1, keepdims=True)
    grid = np.geomspace(1, 32, 300)
    for label, column in zip(labels, factors.T, strict=True):
        shares = (column[:, None] <= grid).mean(axis=0)
        ax.step(grid, shares, where="post", label=label, lw=2.5 if label == OURS else 1.3)
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(title=f"{title}: {len(counts)} problems", xlim=(1, 32), ylim=(0, 1.02))
    ax.set(xlabel="evaluations, as a multiple of the fewest", ylabel="share solved")
    ax.grid(alpha=0.2)
    ax.legend(loc="lower right")


def report(kind, names, results, each):
    labels = [OURS, *PEERS[kind]]
    counts = np.array([needed for needed, _ in results])
    if each:
        rows = [
            [name, *(f"{count:g}" for count in needed), len(run.costs), run.status]
            for name, (needed, run) in zip(names, results, strict=True)
        ]
        print_table(kind, ["problem", *labels, "ours, to its stop", "status"], rows)
    rows = [
        [label, np.isfinite(column).sum(), f"{ratio(counts[:, 0], column):.2f}"]
        for label, column in zip(labels, counts.T, strict=True)
    ]
    header = ["solver", f"solved of {len(names)}", "our evaluations over its"]
    print_table(kind, header, rows)
    false = [
        name
        for name, (needed, run) in zip(names, results, strict=True)
        if run.status == OUTSIDE or (run.status == "converged" and needed[0] == np.inf)
    ]
    to_stop = np.array([len(run.costs) for _, run in results])
    print(
        f"\nOurs to its stop, over ours to the accuracy: {ratio(to_stop, counts[:, 0]):.2f}"
    )
    print(f"Called converged, but not solved: {', '.join(false) or 'none'}")
    return labels, counts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two problems of each kind")
    parser.add_argument("--each", action="store_true", help="a row for each problem")
    parser.add_argument("kind", nargs="?", choices=list(NAMES), help="only these problems")
    options = parser.parse_args()
    print_machine()
    kinds = {kind: names for kind, names in NAMES.items() if options.kind in (None, kind)}
    figure = Figure(figsize=(10, 7), layout="constrained")
    for ax, (kind, names) in zip(figure.subplots(2, 2).flat, kinds.items(), strict=False):
        names = [name for name in names if name in QUICK] if options.quick else names
        with ProcessPoolExecutor() as pool:
            results = list(pool.map(partial(compare, kind=kind), names))
        draw_profile(ax, kind, *report(kind, names, results, options.each))
    OUTPUT.mkdir(exist_ok=True)
    figure.savefig(OUTPUT / "cutest.png", dpi=90)


if __name__ == "__main__":
    main()
