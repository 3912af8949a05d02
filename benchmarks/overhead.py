"""What a run costs beside the search itself: one iteration, and the check of a stop.

An iteration is timed on a quadratic in 40 variables with a NumPy gradient, as the
difference between a long and a short run, over the difference in iterations, so that the
set-up cancels. A run of one iteration shows what the set-up costs. Calls are those that
cProfile counts: the user's functions, ours, and C's.

Usage: python benchmarks/overhead.py [--quick]
"""

import argparse
import cProfile
import pstats
import timeit
from functools import partial

import numpy as np
import pymanopt
from pymanopt.manifolds import Euclidean, Sphere
from tables.check import print_check
from tools.harness import duration, print_table

import pymanopt_fw as fw

SIZE = 40
FLAT = Euclidean(SIZE)
PENALIZED = partial(fw.CorrectiveFrankWolfe, penalty=fw.NormPenalty(0.1))
# The optimizer, the manifold, the set, and the lengths of the two runs.
CASES = {
    "CorrectiveFrankWolfe, no set": (fw.CorrectiveFrankWolfe, FLAT, None, 10, 80),
    "CorrectiveFrankWolfe, sphere": (fw.CorrectiveFrankWolfe, Sphere(SIZE), None, 10, 80),
    "CorrectiveFrankWolfe, 1-norm penalty": (PENALIZED, FLAT, None, 10, 40),
    "FrankWolfe, simplex": (fw.FrankWolfe, FLAT, fw.Simplex(), 100, 1000),
}


def quadratic(manifold):
    rng = np.random.default_rng(0)
    axes = np.linalg.qr(rng.normal(size=(SIZE, SIZE)))[0]
    hessian, linear = (axes * np.logspace(0, 3, SIZE)) @ axes.T, rng.normal(size=SIZE)
    decorate = pymanopt.function.numpy(manifold)
    return pymanopt.Problem(
        manifold,
        decorate(lambda x: x @ hessian @ x / 2 - linear @ x),
        euclidean_gradient=decorate(lambda x: hessian @ x - linear),
    )


def measure(kind, manifold, constraint, iterations, repeats):
    """Return the calls and the seconds of one run."""
    optimizer = kind(constraint, max_iterations=iterations, verbosity=0)
    problem = quadratic(manifold)
    start = np.full(SIZE, 1 / SIZE if constraint else SIZE**-0.5)
    seconds = timeit.repeat(lambda: optimizer.run(problem, start), number=1, repeat=repeats)
    with cProfile.Profile() as profiler:
        result = optimizer.run(problem, start)
    assert result.iterations == iterations
    return np.array([pstats.Stats(profiler).total_calls, min(seconds)])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one repeat, and few problems")
    quick = parser.parse_args().quick
    repeats = 1 if quick else 30
    rows = []
    for name, (*case, short, long) in CASES.items():
        first, second = (measure(*case, length, repeats) for length in (short, long))
        calls, seconds = (second - first) / (long - short)
        _, whole = measure(*case, 1, repeats)
        rows.append([name, f"{calls:.0f}", f"{1e6 * seconds:.0f} µs", duration(whole)])
    print_table("One iteration", ["run", "calls", "time", "a run of one iteration"], rows)
    print_check(quick)


if __name__ == "__main__":
    main()
