"""Time AugmentedLagrangian to an error and violation of 1e-6, beside five rivals.

A trial finds the iterations, CVXPY's loosest tolerance, or the textbook method's best first
stiffness. The timed runs then check nothing. Everyone has one thread.

Usage: python benchmarks/nonlinear_constraints.py [--quick] [part of a name]
"""

import argparse
import contextlib
import itertools
import multiprocessing
import resource
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.optimize
from problems import nonlinear_constraints as general
from rivals.nonlinear_constraints import ipopt, textbook_lagrangian
from threadpoolctl import threadpool_limits
from tools.harness import duration, print_machine, print_table, race, timed

import pymanopt_fw as fw

ACCURACY = 1e-6
SECONDS_ALLOWED = 60
BYTES_ALLOWED = 12 * 2**30
# A trial that took this long is not repeated: its checks are a negligible share of it.
SLOW_SECONDS = 5
RIVALS = "CVXPY", "SLSQP", "trust-constr", "IPOPT", "textbook"
STIFFNESSES = 10, 1, 100
TOLERANCES = 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9


class Arrived(Exception):
    pass


class Trial(NamedTuple):
    """`repeat(case)` does the same work. `cost` may be that of another local minimum."""

    seconds: float
    repeat: Callable
    cost: float


def ours(case, watch=None, **options):
    optimizer = fw.AugmentedLagrangian(
        case.limits,
        fw.CorrectiveFrankWolfe(case.constraint),
        callback=watch and (lambda state: watch(lambda: state.point)),
        verbosity=0,
        **options,
    )
    return optimizer.run(case.problem, case.start)


def scipy_solver(case, watch, method, **options):
    flat = case.flat
    scipy.optimize.minimize(
        *(flat.evaluate, flat.start),
        jac=True,
        method=method,
        bounds=flat.bounds,
        constraints=flat.constraints,
        callback=lambda x, *_: watch(lambda: flat.point(x)),
        options={"maxiter": 10**6, **options},
    )


ITERATIVE = {
    "ours": ours,
    "SLSQP": partial(scipy_solver, method="SLSQP", ftol=1e-13),
    "trust-constr": partial(scipy_solver, method="trust-constr", gtol=1e-11, xtol=1e-13),
    "IPOPT": ipopt,
}


def is_accurate(cost, violation, least):
    return bool(max(abs(cost / least - 1), violation) <= ACCURACY)


def iterate(solve, count, case):
    counter = itertools.count(1)

    def watch(_):
        if next(counter) == count:
            raise Arrived

    with contextlib.suppress(Arrived):
        solve(case, watch)


def iterative_trial(solve, case, least):
    """Unless the problem is convex, a run that stops by itself sets its own goal."""
    history, started = [], time.perf_counter()

    def watch(point):
        nonlocal started
        now = time.perf_counter()
        history.append((now - started, *case.measure(point())))
        started += time.perf_counter() - now
        if is_accurate(*history[-1][1:], least):
            raise Arrived

    with contextlib.suppress(Arrived):
        solve(case, watch)
        least = history[-1][1] if history and not case.is_convex else least
    for count, (seconds, cost, violation) in enumerate(history, 1):
        if is_accurate(cost, violation, least):
            return Trial(seconds, partial(iterate, solve, count), least)
    return None


def cvxpy_solver(solver, tolerance, case):
    import cvxpy

    problem, measure = case.model(cvxpy)
    if solver == "SCS":
        problem.solve(solver=solver, eps=tolerance, max_iters=10**6)
    else:
        tolerances = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], tolerance)
        problem.solve(solver=solver, max_threads=1, **tolerances)
    return measure


def conic_trial(solver, tolerance, case, least):
    """Return False if only the tolerance was at fault."""
    repeat = partial(cvxpy_solver, solver, tolerance)
    seconds, measure = timed(partial(repeat, case))
    return is_accurate(*measure(), least) and Trial(seconds, repeat, least)


def limited(trial, seconds=SECONDS_ALLOWED):
    """Run in a process that can be stopped. Return None if time or memory runs out."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def work():
        resource.setrlimit(resource.RLIMIT_AS, (BYTES_ALLOWED, BYTES_ALLOWED))
        with contextlib.suppress(MemoryError):
            sender.send(timed(trial)[1])

    (process := context.Process(target=work)).start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(seconds) else None
    except EOFError:
        return None
    finally:
        process.kill()
        process.join()


def best_conic_trial(case, least):
    import cvxpy  # noqa: F401 (so that no trial pays for the import)

    reached = []
    for solver in "SCS", "CLARABEL":
        for tolerance in TOLERANCES:
            trial = limited(partial(conic_trial, solver, tolerance, case, least))
            if trial is not False:
                reached += [trial] if trial else []
                break
    return min(reached, key=lambda trial: trial.seconds, default=None)


def best_textbook_trial(case, least):
    best = None
    for stiffness in STIFFNESSES:
        solve = partial(textbook_lagrangian, stiffness=stiffness)
        seconds = min(2 + 3 * best.seconds, SECONDS_ALLOWED) if best else SECONDS_ALLOWED
        trial = limited(partial(iterative_trial, solve, case, least), seconds)
        best = trial if trial and not (best and best.seconds < trial.seconds) else best
    return best


def compare(case, rounds):
    """Return a row of the table, and the best rival's time over ours."""
    least = ours(case, tol=1e-10).cost
    trials = {
        name: limited(partial(iterative_trial, solve, case, least))
        for name, solve in ITERATIVE.items()
    }
    trials["textbook"] = best_textbook_trial(case, least)
    if case.model:
        trials["CVXPY"] = best_conic_trial(case, least)
    times = {name: trial.seconds for name, trial in trials.items() if trial}
    quick = (name for name in times if times[name] < SLOW_SECONDS)
    calls = {name: partial(trials[name].repeat, case) for name in quick}
    found = race(calls | {"whole": partial(ours, case)}, rounds)
    whole, result = found.pop("whole")
    times |= {name: seconds for name, (seconds, _) in found.items()}
    own, cells = times.pop("ours"), []
    for name in RIVALS:
        if not (trial := trials.get(name)):
            cells.append("not reached" * (name in trials))
            continue
        excess = (trial.cost - least) / abs(least)
        other = f" (cost {excess:+.0e})" if excess else ""
        cells.append(f"{times[name] / own:.3g}{other}")
    ending = f"{duration(whole)} ({result.status}{', certified' * result.certified})"
    return [duration(own), *cells, ending], min(times.values(), default=np.nan) / own


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one small problem")
    parser.add_argument("only", nargs="?", default="", help="part of a name")
    options = parser.parse_args()
    rounds, problems = (
        3,
        {n: make for n, make in general.PROBLEMS.items() if options.only in n},
    )
    if options.quick:
        rounds, problems = 1, {"Correlation": partial(general.nearest_correlation, size=6)}
    print_machine()
    ratios = []

    def rows():
        for name, make in problems.items():
            cells, ratio = compare(make(np.random.default_rng(0)), rounds)
            ratios.append(ratio)
            yield [name, *cells]

    with threadpool_limits(1):
        header = ["problem", "ours", *RIVALS, "ours, to its own stop"]
        print_table("Our time, and how many times as long each rival takes", header, rows())
    mean, count = np.exp(np.nanmean(np.log(ratios))), np.isfinite(ratios).sum()
    print(f"\nOver the best rival, on the {count} that one solved: {mean:.2f} times")


if __name__ == "__main__":
    main()
