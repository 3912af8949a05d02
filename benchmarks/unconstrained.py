"""Time CorrectiveFrankWolfe without a set, beside Pymanopt's three gradient solvers.

All start from one point, and are timed up to the first iterate whose cost is within 1e-8
of the least that any ends at, relative to it.

Usage: python benchmarks/unconstrained.py [--quick]
"""

import argparse

import numpy as np
from problems.regressions import principal_components
from problems.unconstrained import PROBLEMS, build
from pymanopt import optimizers
from tools.harness import duration, print_machine, print_table

import pymanopt_fw as fw

ACCURACY = 1e-8
# Rounds on a problem stop once they have taken this many seconds.
PATIENCE = 8
SOLVERS = [
    fw.CorrectiveFrankWolfe,
    optimizers.ConjugateGradient,
    optimizers.TrustRegions,
    optimizers.SteepestDescent,
]


def compare(name, rounds):
    """Return each solver's median time to the accuracy, and on its defaults."""
    (problem, start, least), tables = build(name), []
    options = {"initial_point": start, "max_time": 20, "progress_bar": False}
    while len(tables) < rounds and sum(r.time for t in tables for r in t.rows) < PATIENCE:
        tables.append(fw.compare(problem, [kind() for kind in SOLVERS], **options))
    best = tables[0].best.cost
    goal = best + ACCURACY * (abs(best) if least != 0 else ACCURACY * problem.cost(start))

    def times(row):
        reached = row.history.time[row.history.cost <= goal].min(initial=np.inf)
        return reached, np.inf if row.status == "failed" else row.time

    return np.median([list(map(times, table.rows)) for table in tables], axis=0).T


def geometric_means(times):
    """Return how many times as long each rival took, where both got there."""
    ratios = times[:, 1:] / times[:, :1]
    return [f"{np.exp(np.log(r[np.isfinite(r)]).mean()):.2g}×" for r in ratios.T]


def passes_for_components(count):
    problem, least = principal_components(count, 30, 3, seed=0)
    rows = []
    for kind in fw.VarianceReducedFrankWolfe, fw.SpiderFrankWolfe, fw.CorrectiveFrankWolfe:
        passes = []
        for seed in range(5):
            np.random.seed(seed)  # noqa: NPY002 (the start)
            options = {} if kind is fw.CorrectiveFrankWolfe else {"rng": seed}
            log = (
                kind(verbosity=0, log_verbosity=1, **options).run(problem).log["iterations"]
            )
            good = np.array(log["exact"]) & (
                np.array(log["cost"]) <= least * (1 + ACCURACY)
            )
            passes.append(np.where(good, log["gradient_evaluations"], np.inf).min() / count)
        rows.append([kind.__name__, f"{np.median(passes):.1f}", f"{max(passes):.1f}"])
    title = f"Principal components of {count:,} × 30: passes until a full cost shows 1e-8"
    print_table(title, ["optimizer", "median of 5 seeds", "worst"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one small problem")
    quick = parser.parse_args().quick
    print_machine()
    names = ["Nearest unit columns (Oblique)"] if quick else list(PROBLEMS)
    times = np.array([compare(name, 1 if quick else 15) for name in names])
    header = ["problem", *(kind.__name__ for kind in SOLVERS)]
    for title, table in zip(
        ["to 1e-8", "on the defaults"], times.swapaxes(0, 1), strict=True
    ):
        rows = [[name, *map(duration, row)] for name, row in zip(names, table, strict=True)]
        rows.append(["Geometric mean, against ours", "", *geometric_means(table)])
        print_table(f"Time {title}", header, rows)
    passes_for_components(2000 if quick else 100_000)


if __name__ == "__main__":
    main()
