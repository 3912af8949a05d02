"""Time a mean with its backward pass in PyTorch, beside pyRiemann's and POT's.

The rivals differentiate through their iterations. Each is told the fewest iterations, and
we the loosest `tol`, at which both the mean and the gradient are within 1e-6.
"""

import contextlib
import io
import warnings
from functools import partial

import numpy as np
import ot
import torch
from problems.stacks import Shape
from pyriemann.geometry.mean import mean_riemann, mean_wasserstein
from tools import reference
from tools.harness import duration, print_table, race

import pymanopt_fw as fw

SHAPES = [Shape(64, 22), Shape(256, 8), Shape(32, 64), Shape(30, 8, 100)]
ACCURACY = 1e-6
MAX_ITERATIONS = 200


def pyriemann(mean, iterations, matrices):
    return mean(matrices, tol=0, maxiter=iterations)


def pot(iterations, matrices):
    """POT's fixed point. Its gradient descent raises on a tensor that needs a gradient."""
    with contextlib.redirect_stdout(io.StringIO()):  # it prints that it has not converged
        means = [
            ot.gaussian.bures_barycenter_fixpoint(stack, num_iter=iterations, eps=0)
            for stack in matrices.reshape(-1, *matrices.shape[-3:])
        ]
    return torch.stack(means).reshape(matrices.shape[:-3] + matrices.shape[-2:])


MEANS = {
    "Karcher": (
        fw.differentiable.karcher_mean,
        {"pyRiemann": partial(pyriemann, mean_riemann)},
    ),
    "Wasserstein": (
        fw.differentiable.wasserstein_barycenter,
        {"pyRiemann": partial(pyriemann, mean_wasserstein), "POT": pot},
    ),
}


def with_gradient(mean, matrices, by_means, threads=2, use_numba=None):
    """Return the means, and the gradient of a linear loss by the matrices."""
    torch.set_num_threads(threads)
    tensor = torch.from_numpy(matrices).requires_grad_()
    with fw.settings(num_threads=threads, use_numba=use_numba):
        means = mean(tensor)
        means.backward(by_means)
    return means.detach().numpy(), tensor.grad.numpy()


def is_accurate(found, wanted):
    """Only the symmetric part of a gradient acts on symmetric matrices."""
    return all(
        np.linalg.norm((mine + mine.swapaxes(-1, -2)) / 2 - exact)
        <= ACCURACY * np.linalg.norm(exact)
        for mine, exact in zip(found, wanted, strict=True)
    )


def fewest_iterations(suffices):
    """Return the least count that suffices, or None; by doubling, then by bisection."""
    low, high = 0, 8
    while not suffices(high):
        if high == MAX_ITERATIONS:
            return None
        low, high = high, min(2 * high, MAX_ITERATIONS)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return high


def compare(name, matrices, rounds):
    """Return the cells of a row, and the speed-ups over the best rival."""
    ours, rivals = MEANS[name]
    noise = np.random.default_rng(1).normal(size=matrices.shape[:-3] + matrices.shape[-2:])
    by_means = torch.from_numpy(noise + noise.swapaxes(-1, -2))
    run = partial(with_gradient, matrices=matrices, by_means=by_means)
    # A rival that gets within the accuracy of this confirms it.
    wanted = run(partial(ours, tol=1e-11))
    loosest = next(
        mean
        for mean in (partial(ours, tol=10.0**-digits) for digits in range(5, 11))
        if is_accurate(run(mean), wanted)
    )
    calls = {
        "ours": partial(run, loosest),
        "one thread": partial(run, loosest, threads=1),
        "no Numba": partial(run, loosest, use_numba=False),
        "default": partial(run, ours),
    }
    own_calls = list(calls)
    for rival, mean in rivals.items():
        count = fewest_iterations(
            lambda count, mean=mean: is_accurate(run(partial(mean, count)), wanted)
        )
        for threads in (1, 2) if count else ():
            calls[rival, count, threads] = partial(
                run, partial(mean, count), threads=threads
            )
    times = {key: seconds for key, (seconds, _) in race(calls, rounds).items()}
    own, single, plain, default = (times.pop(key) for key in own_calls)
    if not times:
        return [duration(own), "none is accurate", "", "", "", "", ""], None
    rival, count, threads = fastest = min(times, key=times.get)
    their_single = min(seconds for key, seconds in times.items() if key[2] == 1)
    best = times[fastest]
    speedups = [best / own, their_single / single, best / plain, best / default]
    cells = [
        duration(own),
        f"{rival}: {count} iterations, threads: {threads}",
        duration(best),
    ]
    return cells + [f"{each:.1f}" for each in speedups], speedups


def print_derivatives(quick):
    shapes, rounds = ([Shape(6, 3)], 1) if quick else (SHAPES, 3)
    warnings.filterwarnings("ignore", "Convergence not reached")
    rows, speedups = [], []
    for name in MEANS:
        for shape in shapes:
            for family, make in reference.FAMILIES.items():
                cells, ratios = compare(name, shape.matrices(make), rounds)
                rows.append([name, shape, family, *cells])
                speedups += [ratios] if ratios else []
    overall = np.exp(np.log(speedups).mean(axis=0))
    rows.append(["Geometric mean", *[""] * 5, *(f"{each:.1f}" for each in overall)])
    header = ["mean", "stack", "family", "ours", "best rival", "its time", "speed-up"]
    header += ["on one thread", "without Numba", "at the default tol"]
    print_table("A mean and its gradient", header, rows)
