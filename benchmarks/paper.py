"""Weber and Sra's experiments, and one with an active constraint.

Usage: python benchmarks/paper.py [--quick] [--output FOLDER]
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from rivals.paper import (
    OURS,
    PAPERS_RULES,
    PYMANOPT,
    RIVALS,
    PapersInterval,
    Rival,
    Slsqp,
    clipped,
    frank_wolfe,
    projected_gradient,
)
from tools import reference
from tools.figures import save_panels
from tools.harness import OUTPUT, duration, print_machine, print_table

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

    def __init__(self, problem, start):
        self.problem, self.start = problem, start(problem)
        best = fw.CorrectiveFrankWolfe(verbosity=0, min_relative_gap=1e-13).run(problem)
        assert best.gap <= 1e-8 * best.cost
        self.least = best.cost

    def rows(self, methods, passes, seed=0):
        optimizers = {name: make(self.problem, passes) for name, make in methods.items()}
        options = {"initial_point": self.start, "rng": seed, "progress_bar": False}
        options["constraint"] = (
            self.problem.constraint
        )  # and not the one with another oracle
        return fw.compare(self.problem, optimizers, **options).rows

    def error(self, cost):
        return np.maximum(np.abs(cost / self.least - 1), FLOOR)

    def curves(self, methods, passes, seed=0):
        """Return rows of seconds, passes and relative cost error, for each method."""
        histories = {row.name: row.history for row in self.rows(methods, passes, seed)}
        return {
            name: np.c_[each.time, each.passes, self.error(each.cost)][
                each.passes <= passes
            ]
            for name, each in histories.items()
        }


def tasks(factory, make, count, size, start, seeds):
    stacks = [make(count, size, np.random.default_rng(seed)) for seed in seeds]
    return [Task(factory(stack), partial(start, stack)) for stack in stacks]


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
    curves = [task.curves(methods, passes, seed) for seed, task in enumerate(group)]
    return {name: [each[name] for each in curves] for name in methods}


def first_at(rows, level):
    """Return the seconds and passes at which the error first reaches a level."""
    reached = rows[rows[:, 2] <= level]
    return reached[0, :2] if len(reached) else np.array([np.inf, np.inf])


def tuned_rivals(tuning, passes, level, names=RIVALS):
    """Pick each rival's best setting for an error, on data that is not used again.

    That takes the fewest passes on the worst of the stacks, or else ends lowest. The clock
    has no say, so every run picks the same.
    """
    chosen = {}
    for name in names:
        iterates, grid = RIVALS[name]
        settings = {str(options): partial(Rival, iterates, **options) for options in grid}
        scores = {
            setting: max((first_at(rows, level)[1], rows[-1, 2]) for rows in group)
            for setting, group in run_all(settings, tuning, passes).items()
        }
        best = min(scores, key=scores.get)
        print(f"tuned {name} for {level:.0e}: {best}")
        chosen[name] = settings[best]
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
        rough = tuned_rivals(tuning, min(options.passes, 4), 1e-2)
        fine = tuned_rivals(tuning[:1], options.passes, 1e-8)
        ours, papers, pymanopt, rough, fine = (
            run_all(methods, group, options.passes)
            for methods in (DEFAULTS, PAPERS_RULES, PYMANOPT, rough, fine)
        )
        papers = {f"{key}, paper's rules": each for key, each in papers.items()}
        corrective = {"Corrective": ours["Corrective"]}
        panels = {
            "The paper's methods": {key: ours[key] for key in PAPERS_RULES} | papers,
            "Its rivals, tuned": fine | corrective,
            "Pymanopt's solvers": pymanopt | corrective,
        }
        title = (
            f"Karcher mean of {count:,} {name} {size}×{size} matrices, from their "
            "harmonic mean"
        )
        save_panels(options.output / f"karcher-{name}.png", title, panels)
        runs = ours | papers | pymanopt | fine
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
        errors = [
            [task.error(row.cost) for row in task.rows(methods, options.passes, seed)]
            for seed, task in enumerate(group)
        ]
        columns[f"{count:,} × {size}"] = [f"{e:.0e}" for e in np.median(errors, axis=0)]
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
            f"{count:,} matrices of {size}×{size}": panel(
                factory, (count, size), arithmetic
            )
            for count, size in options.shapes
        }
        title = f"{name} barycenters at three sizes, from the arithmetic mean"
        report(options, f"{name.lower()}-sizes", title, panels, least=1e-6)


def active_constraint(options):
    count, size, group = 200, 5, []
    for seed in options.seeds:
        matrices, (first, second) = (
            wishart(count, size, rng=seed),
            wishart(2, size, rng=99 + seed),
        )
        lower = 0.3 * np.eye(size) + 0.4 * first
        interval = fw.LoewnerInterval(lower, lower + 0.8 * second)
        problem = fw.karcher_mean_problem(matrices, constraint=interval)
        group.append(Task(problem, lambda p: p.constraint.initial_point(p.manifold)))

    def with_papers_oracle(problem, passes, **options):
        interval = PapersInterval(problem.constraint.lower, problem.constraint.upper)
        return frank_wolfe(fw.FrankWolfe, constraint=interval, **options)(problem, passes)

    decreasing = {"step_size": fw.DecreasingStep()}
    methods = {
        "CorrectiveFrankWolfe": DEFAULTS["Corrective"],
        "FrankWolfe": DEFAULTS["RFW"],
        "FrankWolfe, step 2/(k+2)": frank_wolfe(fw.FrankWolfe, **decreasing),
        "projected gradient": partial(Rival, projected_gradient),
        "SciPy's SLSQP": Slsqp,
        "the paper's oracle": with_papers_oracle,
        "the paper's oracle, step 2/(k+2)": partial(with_papers_oracle, **decreasing),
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
