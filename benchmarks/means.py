"""Time the one-call means, input checks included, beside pyRiemann, POT and Pymanopt.

Usage: python benchmarks/means.py [--quick] [--no-slow-peers] [part of a stack's name]
       python benchmarks/means.py [--quick] --gradient
"""

import argparse
import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
import ot
import pymanopt
from problems.stacks import Shape
from pyriemann.geometry.mean import mean_riemann, mean_wasserstein
from pyriemann.geometry.median import median_riemann
from threadpoolctl import ThreadpoolController
from tools import reference
from tools.harness import duration, peak_mebibytes, print_machine, print_table, race, timed

import pymanopt_fw as fw

BLAS = ThreadpoolController()


HEADLINE = [(20, 4), (50_000, 3), (5_000, 8), (100, 22), (1_000, 32), (200, 100)]
OTHERS = [(72, 22), (40, 200), (20, 400), (27, 3, 2000), (40, 8, 200)]
OTHERS += [(2000, 8, 1, True), (300, 32, 1, True)]
SHAPES = [Shape(*each) for each in HEADLINE + OTHERS]


def limited(mean, matrices, **limits):
    with fw.settings(**limits):
        return mean(matrices)


def on_one_thread(mean, matrices):
    with BLAS.limit(limits=1):
        return mean(matrices)


def pot_barycenter(matrices):
    centers = np.zeros(matrices.shape[:2])
    return ot.gaussian.bures_wasserstein_barycenter(centers, matrices)[1]


def _function_mean(function, products):
    eigenvalues, vectors = np.linalg.eigh(products)
    values = function(eigenvalues)
    return values, np.mean((vectors * values[:, None]) @ vectors.swapaxes(1, 2), axis=0)


def karcher_terms(matrices, factor):
    inverse = np.linalg.inv(factor)
    logarithms, mean = _function_mean(np.log, inverse @ matrices @ inverse.T)
    return np.sum(logarithms**2) / len(matrices), -2 * mean


def wasserstein_terms(matrices, factor):
    _, mean = _function_mean(lambda x: np.sqrt(np.abs(x)), factor.T @ matrices @ factor)
    gram = factor.T @ factor
    return np.trace(gram - 2 * mean), gram - mean


def pymanopt_mean(terms, matrices):
    """Conjugate gradients, for at most 100 iterations, on a batched NumPy cost."""
    manifold = pymanopt.manifolds.SymmetricPositiveDefinite(matrices.shape[1])
    latest = {}

    def evaluate(point):
        if point.tobytes() not in latest:
            factor = np.linalg.cholesky(point)
            cost, slope = terms(matrices, factor)
            latest.clear()
            latest[point.tobytes()] = cost, factor @ slope @ factor.T
        return latest[point.tobytes()]

    decorate = pymanopt.function.numpy(manifold)
    problem = pymanopt.Problem(
        manifold,
        decorate(lambda point: evaluate(point)[0]),
        riemannian_gradient=decorate(lambda point: evaluate(point)[1]),
    )
    solver = pymanopt.optimizers.ConjugateGradient(
        verbosity=0, min_gradient_norm=2e-8, max_iterations=100, max_time=30
    )
    return solver.run(problem, initial_point=matrices.mean(axis=0)).point


MEANS = {
    "Karcher": (fw.karcher_mean, mean_riemann, reference.karcher_residual),
    "Wasserstein": (
        fw.wasserstein_barycenter,
        mean_wasserstein,
        reference.wasserstein_residual,
    ),
}
SLOW_PEERS = {
    "Karcher": {"Pymanopt": partial(pymanopt_mean, karcher_terms)},
    "Wasserstein": {
        "POT": pot_barycenter,
        "Pymanopt": partial(pymanopt_mean, wasserstein_terms),
    },
}


def worst(residual, means, matrices):
    """Judge one mean, or the first fifty of many."""
    if matrices.ndim == 3:
        return residual(means, matrices)
    return max(map(residual, means[:50], matrices[:50]))


def compare(name, shape, rounds):
    """Return the rows of details, and the speed-ups over both families of data."""
    ours, peer, residual = MEANS[name]
    rows, speedups = [], []
    for family, make in reference.FAMILIES.items():
        matrices = shape.matrices(make)
        calls = {
            "ours": partial(ours, matrices),
            "one thread": partial(limited, ours, matrices, num_threads=1),
            "NumPy only": partial(limited, ours, matrices, use_numba=False),
            "pyRiemann": partial(peer, matrices),
            "pyRiemann, one thread": partial(on_one_thread, peer, matrices),
            "eigh": partial(np.linalg.eigh, matrices),
        }
        calls["ours"]()  # the cold call is timed apart
        found = race(calls, rounds, seconds=0.15)
        own, single, plain, theirs, their_single, eigh = (t for t, _ in found.values())
        best = min(theirs, their_single)
        speedups.append([best / own, their_single / single, best / plain, own / eigh])
        errors = [
            f"{worst(residual, found[k][1], matrices):.0e}" for k in ("ours", "pyRiemann")
        ]
        peak = f"{peak_mebibytes(calls['ours']):.1f}"
        rows.append([name, shape, family, duration(own), duration(best), *errors, peak])
    return rows, np.exp(np.log(speedups).mean(axis=0))


def against_pyriemann(shapes, rounds):
    details, summary = [], []
    for shape in shapes:
        (first, karcher), (second, wasserstein) = (
            compare(name, shape, rounds) for name in MEANS
        )
        details += first + second
        pairs = [
            f"{a:.2g} / {b:.2g}" if max(a, b) < 99 else f"{a:.0f} / {b:.0f}"
            for a, b in zip(karcher, wasserstein, strict=True)
        ]
        summary.append([shape, f"{(karcher[0] * wasserstein[0]) ** 0.5:.1f}", *pairs])
    header = [
        "mean",
        "stack",
        "family",
        "ours",
        "pyRiemann",
        "our residual",
        "theirs",
        "our MiB",
    ]
    print_table("Times", header, details)
    header = [
        "stack",
        "both",
        "two threads",
        "one thread",
        "no Numba",
        "our time in `eigh`s",
    ]
    print_table("Speed-up over pyRiemann: Karcher / Wasserstein", header, summary)


def against_slow_peers(shapes):
    rows = []
    for shape in shapes:
        matrices, cells = shape.matrices(reference.sample_covariances), []
        for name, (ours, _, residual) in MEANS.items():
            calls = {
                k: partial(f, matrices)
                for k, f in ({"ours": ours} | SLOW_PEERS[name]).items()
            }
            (own, _), *others = race(calls, 1).values()
            cells += [
                f"{t / own:.0f} ({residual(mean, matrices):.0e})" for t, mean in others
            ]
        rows.append([shape, *cells])
    header = [f"{name}, {peer}" for name, peers in SLOW_PEERS.items() for peer in peers]
    print_table("Speed-up over the others (their residual)", ["stack", *header], rows)


def medians(shape, rounds):
    rows = []
    for family, make in reference.FAMILIES.items():
        matrices = shape.matrices(make)
        # Its tolerance is on the step, which is the residual times the harmonic distance.
        steps = {
            size: partial(median_riemann, matrices, tol=1e-7, maxiter=200, step_size=size)
            for size in (0.6, 0.8, 1.0)
        }
        peer = min(steps.values(), key=lambda call: timed(call)[0])
        found = race(
            {"ours": partial(fw.geometric_median, matrices), "peer": peer}, rounds
        ).values()
        cells = [
            f"{duration(t)} ({reference.median_residual(m, matrices):.0e})"
            for t, m in found
        ]
        (own, _), (theirs, _) = found
        rows.append([family, *cells, f"{theirs / own:.1f}"])
    header = ["family", "ours", "pyRiemann, at its best step", "speed-up"]
    print_table(f"Geometric median of {shape}: time (residual)", header, rows)


def in_decompositions(shape, rounds):
    """Print how many `eigh`s of the stack a Karcher mean takes as long as."""
    matrices = fw.datasets.wishart(shape.count, shape.size, rng=0)
    means = {"ours": fw.karcher_mean, "pyRiemann": mean_riemann, "eigh": np.linalg.eigh}
    rows = []
    for threads in 1, 2:
        with BLAS.limit(limits=threads):
            found = race({k: partial(f, matrices) for k, f in means.items()}, rounds)
        own, theirs, one = (seconds for seconds, _ in found.values())
        rows.append([threads, duration(one), f"{own / one:.1f}", f"{theirs / one:.1f}"])
    header = ["threads", "one `eigh`", "ours, in `eigh`s", "pyRiemann's"]
    print_table(f"Karcher mean of {shape} Wishart matrices", header, rows)


COLD_CALL = """
import sys, time
import pymanopt_fw as fw
from pymanopt_fw.datasets import wishart
matrices = wishart(*map(int, sys.argv[1:]), rng=0)
for _ in range(4):
    start = time.perf_counter()
    fw.karcher_mean(matrices)
    print(time.perf_counter() - start)
"""


def cold_calls(shapes):
    rows = []
    for count, size, *_ in shapes:
        command = [sys.executable, "-c", COLD_CALL, str(count), str(size)]
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            first, later = (
                subprocess.check_output(command, env=environment).split() for _ in range(2)
            )
        times = [duration(float(value)) for value in (max(first, key=float), *later)]
        rows.append([f"{count:,} × {size}", *times])
    header = ["matrices × size", "compiling", "first call", "second", "third", "fourth"]
    print_table("Karcher: cold calls", header, rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one tiny shape")
    parser.add_argument("--no-slow-peers", action="store_true", help="pyRiemann only")
    parser.add_argument("--gradient", action="store_true", help="in PyTorch, and backward")
    parser.add_argument("only", nargs="*", help='part of a stack\'s name, such as "× 22"')
    options = parser.parse_args()
    shapes = [s for s in SHAPES if any(part in str(s) for part in options.only or [""])]
    shapes, rounds = (SHAPES[:1], 1) if options.quick else (shapes, 3)
    print_machine()
    if options.gradient:
        from tables.derivatives import print_derivatives  # it needs PyTorch

        print_derivatives(options.quick)
        return
    against_pyriemann(shapes, rounds)
    if not options.only:
        medians(shapes[0] if options.quick else Shape(1000, 32), rounds)
        in_decompositions(shapes[0] if options.quick else Shape(40, 200), rounds)
    if not (options.no_slow_peers or options.only):
        against_slow_peers(shapes[:1] + shapes[2:4])
    if not (options.no_slow_peers or options.only or options.quick):
        cold_calls([Shape(20, 4), Shape(72, 22), Shape(1000, 32)])


if __name__ == "__main__":
    main()
