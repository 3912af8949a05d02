"""Weber and Sra's experiments, and one with an active constraint.

Usage: python benchmarks/paper.py [--quick] [--output FOLDER]
"""

import argparse
import contextlib
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import reference
import scipy.optimize
from figures import save_panels
from harness import OUTPUT, duration, print_machine, print_table
from solvers import (
    OURS,
    PAPERS_RULES,
    PYMANOPT,
    RIVALS,
    PapersInterval,
    Trace,
    clipped,
    frank_wolfe,
    projected_gradient,
)

import pymanopt_fw as fw
from pymanopt_fw.datasets import wishart

FLOOR = 1e-13
DEFAULTS = {name: frank_wolfe(kind) for name, kind in OURS.items()}
BOTH_RULES = DEFAULTS | {
    f"{name}, paper's rules": run for name, run in PAPERS_RULES.items()
}
DATA = {
    "well-conditioned": reference.uniform_squares,
    "ill-conditioned": partial(reference.low_rank_plus_ridge, ridge=1e-6),
}


class Task:
    """A problem, its start and its least cost."""

    def __init__(self, build, start):
        self.build, self.reference = build, build()
        self.start = start(self.reference)
        best = fw.CorrectiveFrankWolfe(verbosity=0, min_relative_gap=1e-13).run(
            self.reference
        )
        assert best.gap <= 1e-8 * best.cost
        self.least = best.cost

    def run(self, solve, passes, seed, samples=40):
        """Return rows of seconds, passes and relative cost error."""
        problem = self.build()  # a new one, so that no pass is cached
        problem.constraint  # noqa: B018 (built before the clock starts)
        trace = Trace(passes * problem.num_terms)
        with warnings.catch_warnings():  # too long a step may diverge
            warnings.simplefilter("ignore", RuntimeWarning)
            with contextlib.suppress(ValueError):
                solve(problem, self.start, trace, seed)
            count = len(trace.rows)
            picks = np.unique(np.geomspace(1, count, samples).round().astype(int))
            return np.array([self._row(*trace.rows[i - 1]) for i in [*picks, count]])

    def _row(self, seconds, evaluations, point):
        try:
            error = abs(self.reference.cost(point) / self.least - 1)
        except ValueError:
            error = np.inf
        return seconds, evaluations / self.reference.num_terms, max(error, FLOOR)


def tasks(factory, make, count, size, start, seeds):
    stacks = [make(count, size, np.random.default_rng(seed)) for seed in seeds]
    return [Task(partial(factory, stack), partial(start, stack)) for stack in stacks]


def harmonic(matrices, problem):
    return problem.constraint.lower


def arithmetic(matrices, problem):
    return matrices.mean(axis=0)


def midpoint(matrices, problem):
    return (
        problem.constraint.lower * np.eye(matrices.shape[1]) + matrices.mean(axis=0)
    ) / 2


def one_covariance(matrices, problem):
    """The first covariance lies outside [αI, A], so it is clipped into it."""
    return clipped(problem, matrices[0])


def run_all(methods, group, passes):
    return {
        name: [task.run(solve, passes, seed) for seed, task in enumerate(group)]
        for name, solve in methods.items()
    }


def first_at(rows, level):
    """Return the seconds and passes at which the error first reaches a level."""
    reached = rows[rows[:, 2] <= level]
    return reached[0, :2] if len(reached) else np.array([np.inf, np.inf])


def tuned_rivals(tuning, passes, level, names=RIVALS):
    """Pick each rival's best setting for an error, on data that is not used again.

    To 1e-8 that is the fastest. A rough error comes too soon to time well, and by luck,
    so there it is the fewest passes on the worst of the stacks.
    """
    chosen, is_rough = {}, level > 1e-4
    for name in names:
        solve, grid = RIVALS[name]

        def score(options, solve=solve):
            run = partial(solve, **options)
            if is_rough:
                return max(
                    first_at(t.run(run, min(passes, 4), 0, 15), level)[1] for t in tuning
                )
            rows = tuning[0].run(run, passes, 0, samples=20)
            return first_at(rows, level)[0], rows[-1, 2]

        options = min(grid, key=score)
        print(f"tuned {name} for {level:.0e}: {options}")
        chosen[name] = partial(solve, **options)
    return chosen


def cell(group, level):
    seconds, passes = np.median([first_at(rows, level) for rows in group], axis=0)
    return f"{duration(seconds)}, {passes:.3g}" if np.isfinite(seconds) else "–"


def final_error(group):
    return f"{np.median([rows[-1, 2] for rows in group]):.0e}"


def report(options, stem, title, panels, least=None):
    save_panels(options.output / f"{stem}.png", title, panels, least)
    levels = 1e-2, 1e-4, 1e-8
    rows = [
        [panel, name, *(cell(group, level) for level in levels), final_error(group)]
        for panel, runs in panels.items()
        for name, group in runs.items()
    ]
    header = ["", "method", *(f"time, passes to {level:.0e}" for level in levels), "final"]
    print_table(title, header, rows)


def karcher(options):
    count, size = options.shape
    for name, make in DATA.items():
        tuning, group = (
            tasks(fw.karcher_mean_problem, make, count, size, harmonic, seeds)
            for seeds in ([97, 98, 99], options.seeds)
        )
        rough, fine = (
            tuned_rivals(tuning, options.passes, level) for level in (1e-2, 1e-8)
        )
        ours, papers, pymanopt, rough, fine = (
            run_all(methods, group, options.passes)
            for methods in (DEFAULTS, PAPERS_RULES, PYMANOPT, rough, fine)
        )
        panels = {
            "this package's defaults, and the paper's rivals": ours | fine,
            "the paper's rules, and its rivals": papers | fine,
            "the defaults, and Pymanopt's solvers": ours | pymanopt,
        }
        title = (
            f"Karcher mean of {count:,} {name} {size}×{size} matrices, from their "
            "harmonic mean"
        )
        save_panels(options.output / f"karcher-{name}.png", title, panels)
        runs = (
            ours | {f"{k}, paper's rules": v for k, v in papers.items()} | pymanopt | fine
        )
        rows = [
            [key, cell(rough.get(key, each), 1e-2), cell(each, 1e-8), final_error(each)]
            for key, each in runs.items()
        ]
        print_table(title, ["method", "time, passes to 1e-2", "to 1e-8", "final"], rows)


def final_accuracy(options):
    columns = {}
    for count, size in options.shapes:
        tuning, *group = tasks(
            fw.karcher_mean_problem,
            reference.uniform_squares,
            count,
            size,
            arithmetic,
            [99, *options.seeds[:3]],
        )
        methods = BOTH_RULES | tuned_rivals(
            [tuning], options.passes, 1e-8, ["RSVRG", "R-SRG"]
        )
        columns[f"{count:,} × {size}"] = [
            final_error([t.run(solve, options.passes, s, 1) for s, t in enumerate(group)])
            for solve in methods.values()
        ]
    title = f"Karcher mean from A: relative cost error after {options.passes} passes"
    print_table(title, ["method", *columns], zip(methods, *columns.values(), strict=True))


def barycenters(options):
    def panel(factory, shape, start):
        group = tasks(factory, reference.uniform_squares, *shape, start, options.seeds[:3])
        return run_all(BOTH_RULES, group, options.passes)

    wasserstein = fw.wasserstein_barycenter_problem
    starts = {
        "a covariance": one_covariance,
        "(αI + A)/2": midpoint,
        "the arithmetic mean A": arithmetic,
    }
    panels = {f"from {k}": panel(wasserstein, options.shape, v) for k, v in starts.items()}
    title = "Wasserstein barycenter of {:,} matrices of {size}×{size}"
    title = title.format(options.shape[0], size=options.shape[1])
    report(options, "wasserstein-starts", title, panels, least=1e-6)
    for name, factory in [
        ("Wasserstein", wasserstein),
        ("Matrix-variate", fw.matrix_variate_barycenter_problem),
    ]:
        panels = {
            f"{count:,} × {size}": panel(factory, (count, size), arithmetic)
            for count, size in options.shapes
        }
        title = f"{name} barycenters of matrices × size, from their arithmetic mean"
        report(options, f"{name.lower()}-sizes", title, panels, least=1e-6)


def slsqp(problem, start, trace, seed):
    """SciPy's SLSQP on the entries of X, with the bounds as eigenvalue constraints."""
    rows, columns = np.triu_indices(len(start))
    lower, upper = problem.constraint.lower, problem.constraint.upper

    def matrix(entries):
        point = np.zeros_like(start)
        point[rows, columns] = point[columns, rows] = entries
        return point

    def pull_back(gradients):
        return gradients[..., rows, columns] * np.where(rows == columns, 1, 2)

    def cost(entries):
        trace.evaluations += problem.num_terms
        try:
            point = matrix(entries)
            return problem.cost(point), pull_back(problem.euclidean_gradient(point))
        except ValueError:  # SLSQP steps outside the cone
            return 1e3, np.zeros_like(entries)

    def bound(limit, sign):
        def jacobian(entries):
            vectors = np.linalg.eigh(sign * (matrix(entries) - limit))[1].T
            return sign * pull_back(vectors[:, :, None] * vectors[:, None, :])

        def slack(entries):
            return np.linalg.eigvalsh(sign * (matrix(entries) - limit))

        return {"type": "ineq", "fun": slack, "jac": jacobian}

    trace.add(start)
    scipy.optimize.minimize(
        cost,
        start[rows, columns],
        jac=True,
        method="SLSQP",
        constraints=[bound(lower, 1), bound(upper, -1)],
        callback=lambda entries: trace.add(matrix(entries)) and None,
        options={"ftol": 1e-14, "maxiter": int(trace.budget / problem.num_terms)},
    )
    # Its iterates are infeasible, so they are judged after clipping.
    clip = partial(clipped, problem)
    trace.rows = [(t, n, clip(x)) for t, n, x in trace.rows if n <= trace.budget]


def active_constraint(options):
    count, size, group = 200, 5, []
    for seed in options.seeds:
        matrices, (first, second) = (
            wishart(count, size, rng=seed),
            wishart(2, size, rng=99 + seed),
        )
        lower = 0.3 * np.eye(size) + 0.4 * first
        interval = fw.LoewnerInterval(lower, lower + 0.8 * second)
        build = partial(fw.karcher_mean_problem, matrices, constraint=interval)
        group.append(Task(build, lambda p: p.constraint.initial_point(p.manifold)))

    def with_papers_oracle(problem, **settings):
        interval = problem.constraint
        return fw.FrankWolfe(PapersInterval(interval.lower, interval.upper), **settings)

    decreasing = {"step_size": fw.DecreasingStep()}
    methods = {
        "CorrectiveFrankWolfe": DEFAULTS["Corrective"],
        "FrankWolfe": DEFAULTS["RFW"],
        "FrankWolfe, step 2/(k+2)": frank_wolfe(fw.FrankWolfe, **decreasing),
        "projected gradient": projected_gradient,
        "SciPy's SLSQP": slsqp,
        "the paper's oracle": frank_wolfe(fw.FrankWolfe, with_papers_oracle),
        "the paper's oracle, step 2/(k+2)": frank_wolfe(
            fw.FrankWolfe, with_papers_oracle, **decreasing
        ),
    }
    panels = {f"{count} × {size}": run_all(methods, group, 30 * options.passes)}
    title = (
        f"The mean of {count} covariance matrices of {size}×{size}, held between two bounds"
    )
    report(options, "active-constraint", title, panels)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny sizes, one seed")
    parser.add_argument("--output", type=Path, default=OUTPUT, help="for the figures")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    options.seeds, options.passes = (range(1), 3) if options.quick else (range(5), 20)
    options.shapes = [(100, 3)] if options.quick else [(300, 5), (3000, 10), (1000, 20)]
    options.shape = options.shapes[len(options.shapes) // 2]
    print_machine()
    for experiment in karcher, final_accuracy, barycenters, active_constraint:
        experiment(options)
    print(f"\nFigures are in {options.output}.")


if __name__ == "__main__":
    main()
