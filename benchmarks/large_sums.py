"""Large data: memory and time against size, and when a stochastic method pays.

Usage: python benchmarks/large_sums.py [--quick] [logistic]
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from problems import regressions
from rivals.paper import OURS, frank_wolfe
from tables.large_logistic import beside_scikit_learn, memory_on_disk
from tools import reference
from tools.harness import duration, peak_mebibytes, print_machine, print_table, race

import pymanopt_fw as fw

ERRORS = [1e-2, 1e-4, 1e-8]


def memmap_scaling(count):
    rng, rows = np.random.default_rng(0), []
    mixing = rng.standard_normal((16, 16))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "stack.npy"
        stack = np.lib.format.open_memmap(path, "w+", float, (count, 16, 16))
        for start in range(0, count, count // 10):
            draws = mixing @ rng.standard_normal((count // 10, 16, 32))
            stack[start : start + count // 10] = draws @ draws.swapaxes(1, 2) / 32
        stack = np.load(path, mmap_mode="r")
        for mean in fw.karcher_mean, fw.wasserstein_barycenter:
            calls = {n: partial(mean, stack[:n]) for n in (count // 10, count)}
            calls[count // 10]()
            small, large = (seconds for seconds, _ in race(calls, 3).values())
            times = duration(small), duration(large), f"{large / small:.1f}×"
            rows.append([mean.__name__, *times, f"{peak_mebibytes(calls[count]):.0f}"])
    header = ["", f"{count // 10:,}", f"{count:,}", "ratio", "peak MiB"]
    print_table("A memmap of 16×16 matrices", header, rows)


def time_to_accuracy(title, problem, seeds):
    """Every method has its default start and settings, and ten passes."""
    least = fw.CorrectiveFrankWolfe(verbosity=0).run(problem).cost
    optimizers = [frank_wolfe(kind)(problem, 10) for kind in OURS.values()]

    def errors(history):
        return (history.cost - least) / abs(least)

    def times(history):
        return [history.time[errors(history) <= e].min(initial=np.inf) for e in ERRORS]

    tables = [fw.compare(problem, optimizers, rng=s, progress_bar=False) for s in seeds]
    medians = np.median([[times(row.history) for row in t.rows] for t in tables], axis=0)
    rows = [
        [name, *map(duration, row)] for name, row in zip(optimizers, medians, strict=True)
    ]
    start = errors(tables[0].rows[0].history)[0]
    title = f"{title}: time to a relative cost error, from {start:.0e} at the start"
    print_table(title, ["", *(f"{error:.0e}" for error in ERRORS)], rows)


def when_batches_pay(count, seeds):
    logistic = regressions.logistic(count, 50, seed=0)
    logistic.constraint = fw.NormBall(5)
    time_to_accuracy(f"Logistic regression, {count:,} × 50, in a ball", logistic, seeds)
    tyler = regressions.tyler(count, 10, seed=0)
    tyler.constraint = fw.ConditionNumberBound(1000, (0, 0))
    time_to_accuracy(f"Tyler's estimator, {count:,} × 10", tyler, seeds)
    matrices = reference.sample_covariances(count // 5, 8, np.random.default_rng(0))
    karcher = fw.karcher_mean_problem(matrices)
    time_to_accuracy(f"Karcher mean, {count // 5:,} × 8", karcher, seeds)
    rough = fw.StochasticFrankWolfe(max_gradient_evaluations=count // 5, rng=0, verbosity=0)
    error = rough.run(karcher).cost / karcher.cost(fw.karcher_mean(matrices)) - 1
    print(f"\nAfter one pass of StochasticFrankWolfe its error is {error:.0e}.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small stacks")
    parser.add_argument("only", nargs="?", choices=["logistic"], help="only that part")
    options = parser.parse_args()
    quick = options.quick
    print_machine()
    beside_scikit_learn(*((5_000, 1, 1) if quick else (2_000_000, 3, 3)))
    memory_on_disk(2_000 if quick else 2_000_000)
    if options.only:
        return
    memmap_scaling(1_000 if quick else 300_000)
    when_batches_pay(1_000 if quick else 1_000_000, range(1 if quick else 3))


if __name__ == "__main__":
    main()
