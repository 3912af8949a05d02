"""Errors on expectations, beside the limit: the minimizer of the mean over all samples.

Errors are true excess costs, and means over seeds. Everything runs on one thread.

Usage: python benchmarks/streams.py [--quick]
"""

import argparse
import itertools
from functools import partial

import numpy as np
import sklearn
from matplotlib.figure import Figure
from problems.expectations import COMPONENTS, EXPECTATIONS
from sklearn.decomposition import IncrementalPCA
from sklearn.linear_model import SGDRegressor
from threadpoolctl import threadpool_limits
from tools.figures import COLORS
from tools.harness import OUTPUT, duration, print_machine, print_table, race, timed

import pymanopt_fw as fw

OPTIMIZERS = {
    "Corrective": fw.CorrectiveFrankWolfe,
    "SPIDER-RFW": fw.SpiderFrankWolfe,
    "SRFW": fw.StochasticFrankWolfe,
}
COUNTS, SEEDS = (4_000, 20_000, 100_000, 400_000, 2_000_000), 10


def ours(kind, case, rows):
    problem = case.from_batches([rows])
    return kind(verbosity=0).run(problem, case.start)


def errors(case, count, seeds):
    """Return the mean of each error, where all methods read the same rows."""
    found = []
    for seed in range(seeds):
        rows = case.sample(np.random.default_rng(seed), count)
        results = {name: ours(kind, case, rows) for name, kind in OPTIMIZERS.items()}
        found.append({name: case.excess(each.point) for name, each in results.items()})
        found[-1]["limit"] = case.limit(rows.T @ rows / count)
        found[-1]["its expected_error"] = results["Corrective"].expected_error
    return {name: np.mean([each[name] for each in found]) for name in found[0]}


def figure(number):
    return f"{number:.2f}" if number < 10 else f"{number:,.0f}"


def with_geometric_mean(table):
    means = np.exp(np.log(list(table.values())).mean(axis=0))
    rows = table | {"Geometric mean": means}
    return [[name, *map(figure, values)] for name, values in rows.items()]


def print_errors(curves, few, usual, many):
    table = {
        name: [
            *(at[usual][each] / at[usual]["limit"] for each in OPTIMIZERS),
            at[usual]["its expected_error"] / at[usual]["Corrective"],
        ]
        for name, at in curves.items()
    }
    header = ["problem", *OPTIMIZERS, "expected_error / true"]
    print_table(f"Error / limit, {usual:,} samples", header, with_geometric_mean(table))
    table = {
        name: [
            *(at[few][each] / at[many][each] for each in OPTIMIZERS),
            *(at[many][each] / at[many]["limit"] for each in OPTIMIZERS),
        ]
        for name, at in curves.items()
    }
    header = [
        "problem",
        *(f"{what}, {x}" for what in ("gain", "/ limit") for x in OPTIMIZERS),
    ]
    title = f"Gain from {few:,} to {many:,} samples, and error / limit at the latter"
    print_table(title, header, with_geometric_mean(table))


def plot(curves, path):
    canvas = Figure(figsize=(12, 6), layout="constrained")
    axes = canvas.subplots(2, 4, sharex=True, sharey=True).ravel()
    styles = {name: {"color": COLORS[name], "marker": "."} for name in OPTIMIZERS}
    styles["its expected_error"] = {"color": COLORS["Corrective"], "linestyle": ":"}
    styles["limit"] = {"color": "0.8", "linewidth": 6, "zorder": 0}
    for ax, (name, at) in zip(axes, curves.items(), strict=False):
        for method in "SRFW", "SPIDER-RFW", "Corrective", "its expected_error", "limit":
            values = [each[method] for each in at.values()]
            ax.loglog(list(at), values, label=method, **styles[method])
        ax.set_title(name, fontsize=10)
        ax.tick_params(labelbottom=True)
        ax.grid(alpha=0.2)
    axes[-1].axis("off")
    axes[-1].legend(handles=axes[0].lines, loc="center")
    canvas.supxlabel("samples")
    canvas.supylabel("true cost − least cost")
    canvas.savefig(path, dpi=90)


def averaged_sgd(design, response, schedule, step, skipped):
    """One pass, with no penalty. The average leaves out this share of the iterates."""
    model = SGDRegressor(
        penalty=None,
        fit_intercept=False,
        learning_rate=schedule,
        eta0=step,
        average=max(int(skipped * len(response)), 1),
        max_iter=1,
        tol=None,
        shuffle=False,
    )
    return model.fit(design, response).coef_


def incremental_pca(rows, tracked, batch_size):
    """It may track more components than are wanted, which makes it more accurate."""
    model = IncrementalPCA(tracked, batch_size=batch_size).fit(rows)
    return model.components_[:COMPONENTS].T


def sgd_calls(rows):
    design, response = np.ascontiguousarray(rows[:, :-1]), rows[:, -1].copy()
    grid = itertools.product(
        ["constant", "invscaling"], np.geomspace(3e-4, 3e-2, 5), [0, 0.01, 0.1]
    )
    return [partial(averaged_sgd, design, response, *each) for each in grid]


def pca_calls(rows):
    grid = itertools.product([COMPONENTS, rows.shape[1]], [2048, 16384])
    return [partial(incremental_pca, rows, *each) for each in grid]


def beside_scikit_learn(count, seeds):
    """Each rival gets the settings with the least true error, on these very rows."""
    table = []
    for name, rival, calls_for in [
        ("Least squares, no set", "SGDRegressor", sgd_calls),
        ("Principal components", "IncrementalPCA", pca_calls),
    ]:
        case, ours_limit, theirs = EXPECTATIONS[name], [], []
        run = partial(ours, fw.CorrectiveFrankWolfe, case)
        for seed in range(seeds):
            rows = case.sample(np.random.default_rng(seed), count)
            ours_limit.append(
                [case.excess(run(rows).point), case.limit(rows.T @ rows / count)]
            )
            theirs.append([case.excess(timed(call)[1]) for call in calls_for(rows)])
        (error, limit), theirs = np.mean(ours_limit, axis=0), np.mean(theirs, axis=0)
        calls = {
            "ours": partial(run, rows),
            "theirs": calls_for(rows)[np.nanargmin(theirs)],
        }
        calls["moments"] = lambda c=case, r=rows: c.minimizer_of(r.T @ r / count)
        times = [duration(seconds) for seconds, _ in race(calls, min(seeds, 5)).values()]
        ratios = figure(error / limit), figure(np.nanmin(theirs) / limit)
        table.append([name, rival, *ratios, *times])
    header = [
        "problem",
        "rival",
        "our error / limit",
        "its",
        "our time",
        "its",
        "by moments",
    ]
    print_table(f"Beside scikit-learn, {count:,} rows in memory", header, table)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few samples, one seed")
    quick = parser.parse_args().quick
    counts, seeds = ((500, 1000, 2000, 4000, 8000), 1) if quick else (COUNTS, SEEDS)
    print_machine()
    OUTPUT.mkdir(exist_ok=True)
    with (
        threadpool_limits(1),
        fw.settings(num_threads=1),
        sklearn.config_context(assume_finite=True),
    ):
        curves = {
            name: {count: errors(case, count, seeds) for count in counts}
            for name, case in EXPECTATIONS.items()
        }
        print_errors(curves, counts[1], counts[3], counts[4])
        plot(curves, OUTPUT / "streams.png")
        beside_scikit_learn(counts[3], seeds)


if __name__ == "__main__":
    main()
