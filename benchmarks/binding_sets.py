"""Time CorrectiveFrankWolfe where a constraint binds, beside the best of several rivals.

Each is timed to a relative cost error of 1e-6, on one thread and on two. On two, a rival
keeps its time on one if that is better.

Usage: python benchmarks/binding_sets.py [--quick] [--threads N] [part of a name]
"""

import argparse
import time
from functools import partial

import numpy as np
import pymanopt
from problems import binding_sets as bound
from problems import regressions
from problems.binding_sets import PROBLEMS
from rivals.binding_sets import rivals
from rivals.lasso import lasso_calls
from tables.linear_constraints import print_polytopes
from threadpoolctl import threadpool_limits
from tools.harness import duration, peak_mebibytes, print_machine, print_table, race, timed

import pymanopt_fw as fw

ACCURACY = 1e-6
SECONDS_ALLOWED = 20
# A variant that takes this many times as long as the best so far is given up.
MARGIN = 1.5
# Figures are summed up for these rows of the whole table.
GROUPS = {
    "All 30": slice(None),
    "The first 24": slice(24),
    "The nine on flat sets": slice(9),
    "The six on low-rank sets": slice(9, 15),
    "The last six": slice(24, None),
}


class Arrived(Exception):
    pass


def ours(case, start, goal=None):
    """With a goal it stops as the rivals do, with no certificate."""

    def watch(state):
        if state.cost <= goal:
            raise Arrived(state.gradient_evaluations)

    optimizer = fw.CorrectiveFrankWolfe(
        case.constraint, callback=goal and watch, max_iterations=10**5, verbosity=0
    )
    try:
        return optimizer.run(case.problem, start)
    except Arrived as arrival:
        return arrival.args[0]


def best_rival(case, start, goal):
    """Return its name, and a call."""
    best, seconds = None, SECONDS_ALLOWED
    for name, rival in rivals(case):
        call = partial(rival, case, start, goal)
        elapsed, cost = timed(partial(call, time.time() + MARGIN * seconds))
        if cost <= goal and elapsed < MARGIN * seconds:  # near enough to be timed with care
            elapsed = race({name: partial(call, np.inf)}, 1, 0.1)[name][0]
        if cost <= goal and elapsed < seconds:
            best, seconds = (name, partial(call, np.inf)), elapsed
    return best


def compare(case, rounds, thread_counts):
    """Return the best rival's name; and for each count, its time and our two."""
    start, times = case.start, []
    with threadpool_limits(1):
        assert (least := ours(case, start)).converged
        goal = least.cost + ACCURACY * abs(least.cost)
        name, rival = best_rival(case, start, goal)
    calls = rival, partial(ours, case, start, goal), partial(ours, case, start)
    for threads in thread_counts:
        with threadpool_limits(threads):
            times.append(
                [each[0] for each in race(dict(enumerate(calls)), rounds).values()]
            )
    times = np.array(times)
    times[:, 0] = np.minimum.accumulate(times[:, 0])
    return name, times


def print_rivals(problems, rounds, thread_counts):
    ratios = []

    def rows():
        for title, (make, *instances) in problems.items():
            for seed, options in enumerate(instances):
                case = make(np.random.default_rng(seed), **options)
                name, times = compare(case, rounds, thread_counts)
                rival, own, whole = times.T
                ratios.append([rival / own, whole / own])
                shape = " × ".join(map(str, np.shape(case.start)))
                yield [f"{title}, {shape}", name, duration(own[0]), *cells(ratios[-1])]
        groups = GROUPS if problems == PROBLEMS else {"All": slice(None)}
        for title, part in groups.items():
            mean = np.exp(np.log(ratios[part]).mean(axis=0))
            yield [f"{title}: geometric mean", "", "", *cells(mean)]
            yield [f"{title}: median", "", "", *cells(np.median(ratios[part], axis=0))]

    def cells(pair):
        return [" / ".join(f"{each:.2f}" for each in column) for column in pair]

    header = ["problem", "best rival", "ours", "its time over ours", "our stop over ours"]
    print_table(f"On {' / '.join(map(str, thread_counts))} threads", header, rows())


def print_lasso(instances, rounds):
    rows = []
    for seed, options in enumerate(instances):
        case = bound.sparse_least_squares(np.random.default_rng(seed), **options)
        with threadpool_limits(1):
            least = ours(case, start := case.start)
            calls = lasso_calls(case, least.point, error := ACCURACY * least.cost)
            own = {"ours": partial(ours, case, start, least.cost + error)}
            seconds, *others = (each[0] for each in race(own | calls, rounds).values())
        rows.append(
            [len(start), duration(seconds), *(f"{t / seconds:.2f}" for t in others)]
        )
    header = ["columns", "ours", *(f"{name}'s time over ours" for name in calls)]
    print_table("The lasso, on one thread", header, rows)


def passes_to(optimizer, problem, least, accuracy):
    """Return the passes, with a last full one, until a full cost shows the accuracy."""
    result = optimizer.run(problem)
    log = result.log["iterations"]
    good = np.array(log["exact"]) & (np.array(log["cost"]) - least <= accuracy * abs(least))
    terms = np.where(good, log["gradient_evaluations"], np.inf).min()
    return f"{terms / problem.num_terms:.1f}" if terms < np.inf else "not reached"


def large_sums(scale):
    logistic = regressions.logistic(100_000 // scale, 200, 0, nonzeros=20)
    tyler = regressions.tyler(200_000 // scale, 20, 0)
    logistic.constraint = fw.NormBall(10, 1)
    tyler.constraint = fw.ConditionNumberBound(20, (0, 0))
    options, rows = {"verbosity": 0, "log_verbosity": 1}, []
    corrective = fw.CorrectiveFrankWolfe(**options)
    pairwise = [
        kind(pairwise=True, rng=0, **options)
        for kind in (fw.VarianceReducedFrankWolfe, fw.SpiderFrankWolfe)
    ]
    for name, problem, optimizers in [
        ("1-norm logistic regression", logistic, [corrective, *pairwise]),
        ("Tyler's estimator, condition bound", tyler, [corrective]),
    ]:
        least = corrective.run(problem).cost
        rows += [[name, each, passes_to(each, problem, least, 1e-8)] for each in optimizers]
    print_table("Large sums: passes to 1e-8", ["problem", "optimizer", "passes"], rows)


def overhead(rounds):
    """An ill-conditioned quadratic of size 10, which no run finishes."""
    space, rng = pymanopt.manifolds.Euclidean(10), np.random.default_rng(0)
    weights, center = np.geomspace(1e-9, 1, 10), rng.dirichlet(np.ones(10))

    def cost(x, indices=None):
        return weights @ (x - center) ** 2

    def gradient(x, indices=None):
        return 2 * weights * (x - center)

    options = {"backend": pymanopt.function.numpy, "euclidean_gradient": gradient}
    rows = []
    for kind, terms in [
        (fw.FrankWolfe, 1),
        (fw.StochasticFrankWolfe, 1000),
        (fw.VarianceReducedFrankWolfe, 1000),
        (fw.CorrectiveFrankWolfe, 1),
    ]:
        batches = {"batch_size": 8, "rng": 0} if terms > 1 else {}
        optimizer = kind(
            fw.Simplex(), min_relative_gap=0, max_iterations=100, verbosity=0, **batches
        )
        call = partial(optimizer.run, fw.FiniteSumProblem(space, cost, terms, **options))
        elapsed, result = race({"run": call}, rounds)["run"]
        rows.append([kind.__name__, f"{elapsed / result.iterations * 1e6:.0f} µs"])
    print_table(
        "One iteration at size 10, cost and gradient included", ["optimizer", "time"], rows
    )


def growth():
    """Ten times the entries of the data."""
    rows = []
    for name, make, sizes in [
        (
            "1-norm least squares",
            partial(bound.sparse_least_squares, rows=500),
            (5000, 50_000),
        ),
        ("Minimum variance", bound.minimum_variance, (1000, 3162)),
        ("Completion, nuclear ball", bound.nuclear_completion, (1000, 3162)),
        ("Completion, spectraplex", bound.spectraplex_completion, (600, 1897)),
        ("Gaussian likelihood", bound.gaussian_likelihood, (50, 158)),
    ]:
        figures = []
        for size in sizes:
            case = make(
                np.random.default_rng(0),
                **{"columns" if "1-norm" in name else "size": size},
            )
            call = partial(
                fw.CorrectiveFrankWolfe(case.constraint, verbosity=0).run, case.problem
            )
            figures.append([timed(call)[0], peak_mebibytes(call)])
        ratios = np.divide(*figures[::-1])
        rows.append(
            [name, "{:,} to {:,}".format(*sizes), *(f"{each:.1f}×" for each in ratios)]
        )
    print_table(
        "Growth with ten times the entries", ["problem", "size", "time", "memory"], rows
    )


def oracles(size, rounds):
    rng, rows = np.random.default_rng(0), []
    gradient, space = (
        rng.standard_normal((size, size)),
        pymanopt.manifolds.Euclidean(size, size),
    )
    for constraint in fw.NormBall(1, "nuc"), fw.Spectraplex():
        calls = {
            "oracle": partial(
                constraint.linear_oracle, space, np.eye(size) / size, gradient
            ),
            "SVD": partial(np.linalg.svd, gradient),
        }
        (oracle, _), (svd, _) = race(calls, rounds).values()
        rows.append([constraint, duration(oracle), f"{oracle / svd:.2f}"])
    title = f"One cold oracle call on a Gaussian matrix of size {size}"
    print_table(title, ["set", "time", "share of a full SVD"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one small problem")
    parser.add_argument("--threads", type=int, default=2, help="the most to time with")
    parser.add_argument(
        "only", nargs="?", default="", help="part of a name, Polytope or Lasso"
    )
    options = parser.parse_args()
    rounds, problems = 3, {n: each for n, each in PROBLEMS.items() if options.only in n}
    if options.quick:
        rounds, problems = 1, {"Minimum variance": (bound.minimum_variance, {"size": 30})}
    print_machine()
    # Once so large an array is freed, glibc keeps its pages. Else page faults, which
    # depend on what ran before, take up to a third of anyone's time.
    np.empty(30 * 2**17)
    if options.only in ("", "Polytope"):
        print_polytopes(rounds, options.quick)
    if problems:
        print_rivals(problems, rounds, sorted({1, options.threads}))
    if options.only in ("", "Lasso"):
        instances = PROBLEMS["Least squares, 1-norm ball"][1:]
        print_lasso([{"rows": 40, "columns": 80}] if options.quick else instances, rounds)
    if not options.only:
        large_sums(50 if options.quick else 1)
        overhead(rounds)
        oracles(100 if options.quick else 1000, rounds)
    if not (options.only or options.quick):
        growth()


if __name__ == "__main__":
    main()
