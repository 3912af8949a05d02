"""Time CorrectiveFrankWolfe with penalties to a relative cost error of 1e-6, on one thread.

Usage: python benchmarks/penalties.py [--quick] [part of a name]
"""

import argparse
from functools import partial

import numpy as np
from problems import penalties as problems
from rivals import penalties as rivals
from threadpoolctl import threadpool_limits
from tools.harness import duration, print_machine, print_table, race

import pymanopt_fw as fw

ACCURACY = 1e-6
CONVEX = {
    "Lasso, 500 × 2,000": problems.lasso,
    "Group lasso, 300 × 100 groups of 10": problems.group_lasso,
    "Nuclear-norm regression, 500 × (30 × 25)": problems.nuclear_regression,
    "Least absolute deviations, 2,000 × 30": problems.absolute_deviations,
    "Minimax fit, 2,000 × 30": problems.minimax_fit,
    "Total variation, 2,000": problems.total_variation,
    "Portfolio with turnover and CVaR, 1,000 × 100": problems.portfolio,
}
SMALL_LASSO = partial(problems.lasso, rows=200, columns=500)
# Each has the number of weights on its path. One is the problem's own.
LASSOS = {
    "Lasso, 200 × 500": (SMALL_LASSO, 1),
    "Lasso, 500 × 2,000": (problems.lasso, 1),
    "Lasso path of 30, 200 × 500": (SMALL_LASSO, 30),
    "Lasso path of 30, 500 × 2,000": (problems.lasso, 30),
}
SPECIAL = {
    "Graphical lasso, 30": (
        problems.graphical_lasso,
        "scikit-learn",
        rivals.graphical_lasso,
    ),
    "Graphical lasso, 100": (
        partial(problems.graphical_lasso, size=100),
        "scikit-learn",
        rivals.graphical_lasso,
    ),
    "Sparse PCA, 64 × 4": (problems.sparse_pca, "ADMM", rivals.tuned_admm),
    "Sparse PCA, 1,000 × 10": (
        partial(problems.sparse_pca, size=1000, rank=10),
        "ADMM",
        rivals.tuned_admm,
    ),
    "Median of 1,000 rotations": (problems.rotation_median, "Weiszfeld", rivals.weiszfeld),
}


class Arrived(Exception):
    pass


def ours(case, start, penalties, callback=None):
    optimizer = fw.CorrectiveFrankWolfe(
        case.constraint, penalty=penalties, callback=callback, verbosity=0
    )
    return optimizer.run(case.problem, start)


def ours_until(case, goal):
    def watch(state):
        if state.cost <= goal:
            raise Arrived

    try:
        ours(case, case.start, case.penalties, watch)
    except Arrived:
        return
    raise RuntimeError("Our run has ended above its goal.")


def our_path(case, weights, goals=None):
    """Each run goes on from the last result. With no goals, each goes to its own stop."""
    results = [case.start]
    for index, weight in enumerate(weights):
        watch = (
            None if goals is None else lambda state, goal=goals[index]: state.cost <= goal
        )
        results.append(ours(case, results[-1], fw.NormPenalty(weight), watch))
    return results[1:]


def goal_of(result):
    assert result.converged
    return result.cost + ACCURACY * abs(result.cost)


def row(title, name, calls, rounds):
    """Time the rival, ours, and ours to its stop. Return the cells and the first ratio."""
    rival, own, whole = (
        seconds for seconds, _ in race(dict(enumerate(calls)), rounds).values()
    )
    return [title, name, duration(own), f"{rival / own:.3g}", duration(whole)], rival / own


def single_row(title, make, choose, rounds):
    case = make(np.random.default_rng(0))
    whole = partial(ours, case, case.start, case.penalties)
    name, rival = choose(case, goal := goal_of(whole()))
    if rival is None:
        return [title, name, "", "stops at a higher cost", ""], np.inf
    return row(title, name, [rival, partial(ours_until, case, goal), whole], rounds)


def lasso_row(title, make, count, rounds):
    """A path goes from the weight that leaves nothing down to a hundredth of it."""
    case = make(np.random.default_rng(0))
    design, data, weight = case.data
    weights = (
        np.abs(data @ design).max() * np.geomspace(1, 0.01, count)
        if count > 1
        else [weight]
    )
    goals = list(map(goal_of, our_path(case, weights)))
    own = (
        partial(our_path, case, weights, goals)
        if count > 1
        else partial(ours_until, case, *goals)
    )
    calls = rivals.lasso_path(case, weights, goals), own, partial(our_path, case, weights)
    return row(title, "scikit-learn", calls, rounds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small problems")
    parser.add_argument("only", nargs="?", default="", help="part of a name")
    options = parser.parse_args()
    rounds, tables = 3, (CONVEX, LASSOS, SPECIAL)
    if options.quick:
        tiny = partial(problems.lasso, rows=30, columns=40)
        rounds, tables = (
            1,
            ({"Lasso": tiny}, {"Path": (tiny, 3)}, dict([*SPECIAL.items()][::2])),
        )
    convex, lassos, special = (
        {n: each for n, each in table.items() if options.only in n} for table in tables
    )

    def rows():
        ratios = []
        for title, make in convex.items():
            cells, ratio = single_row(title, make, rivals.best_of_cvxpy, rounds)
            ratios.append(ratio)
            yield cells
        if ratios:
            yield [
                "Geometric mean",
                "CVXPY",
                "",
                f"{np.exp(np.log(ratios).mean()):.2g}",
                "",
            ]
        for title, (make, count) in lassos.items():
            yield lasso_row(title, make, count, rounds)[0]
        for title, (make, name, rival) in special.items():
            yield single_row(
                title, make, lambda *given, n=name, r=rival: (n, r(*given)), rounds
            )[0]

    print_machine()
    with threadpool_limits(1):
        header = ["problem", "rival", "ours", "its time over ours", "ours, to its own stop"]
        print_table("Penalties", header, rows())


if __name__ == "__main__":
    main()
