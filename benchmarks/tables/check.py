"""Count the evaluations that the check of a stop adds to the other benchmarks' runs.

They are those after the last iteration began. A check that sends a run on from a better
point counts as a part of the run.
"""

import warnings
from functools import partial

import numpy as np
from problems import binding_sets, nonlinear_constraints
from problems import unconstrained as free_problems
from tools.harness import print_table

import pymanopt_fw as fw
from tables import linear_constraints as polytopes


def corrective(problem, constraint, start, callback):
    optimizer = fw.CorrectiveFrankWolfe(constraint, callback=callback, verbosity=0)
    return optimizer.run(problem, start)


def multipliers(case, callback):
    inner = fw.CorrectiveFrankWolfe(case.constraint)
    optimizer = fw.AugmentedLagrangian(case.limits, inner, callback=callback, verbosity=0)
    return optimizer.run(case.problem, case.start)


def with_no_set():
    for name in free_problems.PROBLEMS:
        problem, start, _ = free_problems.build(name)
        yield partial(corrective, problem, None, start)


def where_a_set_binds():
    for make, *instances in binding_sets.PROBLEMS.values():
        for seed, options in enumerate(instances):
            case = make(np.random.default_rng(seed), **options)
            yield partial(corrective, case.problem, case.constraint, case.start)


def on_polytopes():
    for make in polytopes.PROBLEMS.values():
        case = make(np.random.default_rng(0))
        yield partial(corrective, case.problem, fw.Polytope(**case.arguments), None)


def under_functions():
    for make in nonlinear_constraints.PROBLEMS.values():
        yield partial(multipliers, make(np.random.default_rng(0)))


TABLES = {
    "Without a constraint": with_no_set,
    "Where a set binds": where_a_set_binds,
    "Linear constraints": on_polytopes,
    "Constraints as functions": under_functions,
}


def with_check_over_without(run):
    counts = []
    result = run(lambda state: counts.append(state.gradient_evaluations))
    assert result.converged
    return result.gradient_evaluations / counts[-1]


def print_check(quick):
    tables = list(TABLES.items())[: 1 if quick else None]
    warnings.simplefilter("ignore")
    rows = []
    for title, runs in tables:
        ratios = np.array(list(map(with_check_over_without, runs())))
        mean = np.exp(np.log(ratios).mean())
        rows.append([title, len(ratios), f"{mean - 1:.0%}", f"{ratios.max() - 1:.0%}"])
    header = ["table", "problems", "geometric mean", "most"]
    print_table("Evaluations that the last check adds", header, rows)
