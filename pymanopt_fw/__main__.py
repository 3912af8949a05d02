"""A demonstration: average the region covariances of a photograph."""

import time
from typing import Any

import numpy as np
from pymanopt.optimizers import ConjugateGradient

import pymanopt_fw as fw

from ._hermitian import Array
from .datasets import photograph_covariances

_PASSES = 20


def _show_means(matrices: Array) -> None:
    print("The first mean may compile its kernels; that happens once.", flush=True)
    fw.karcher_mean(matrices)
    for mean in fw.karcher_mean, fw.wasserstein_barycenter:
        start = time.perf_counter()
        found = mean(matrices)
        elapsed = time.perf_counter() - start
        print(
            f"  {mean.__name__:<24}{elapsed:7.3f} s   trace {np.trace(found):7.1f}   "
            f"log det {np.linalg.slogdet(found)[1]:5.2f}"
        )


def _conjugate_gradient_row(
    matrices: Array, start: Array
) -> tuple[str, float, float, float, float]:
    problem = fw.karcher_mean_problem(matrices)
    cost, visited = problem.cost, set()

    def counted(point: Array) -> float:
        visited.add(point.tobytes())  # cost and gradient at one point share a pass
        return cost(point)

    problem.cost = counted  # type: ignore[method-assign, assignment]
    solver = ConjugateGradient(max_iterations=_PASSES * 4 // 5, verbosity=0)
    result = solver.run(problem, initial_point=start)
    gradient = problem.riemannian_gradient(result.point)
    assert problem.constraint is not None
    gap = problem.constraint.gap(problem.manifold, result.point, gradient)
    return "Pymanopt ConjugateGradient", result.time, len(visited), result.cost, gap


def main() -> None:
    matrices = photograph_covariances()
    count, size, _ = matrices.shape
    print(f"{count:,} region covariances, {size}x{size}, from matplotlib's photograph.")
    _show_means(matrices)

    budget: dict[str, Any] = {"max_gradient_evaluations": _PASSES * count, "verbosity": 0}
    start, rows = matrices.mean(axis=0), []
    for optimizer in [
        fw.FrankWolfe(**budget),
        fw.StochasticFrankWolfe(rng=0, **budget),
        fw.VarianceReducedFrankWolfe(rng=0, **budget),
        fw.SpiderFrankWolfe(rng=0, **budget),
        fw.CorrectiveFrankWolfe(**budget),
    ]:
        result = optimizer.run(fw.karcher_mean_problem(matrices), start)
        passes = result.gradient_evaluations / count
        rows.append((str(optimizer), result.time, passes, result.cost, result.gap))
    rows.append(_conjugate_gradient_row(matrices, start))

    print(
        f"\nThe Karcher mean from the arithmetic mean, with about {_PASSES} passes allowed:"
    )
    print(f"  {'optimizer':<28}{'time (s)':>9}{'passes':>8}{'cost':>16}{'gap':>10}")
    for row in rows:
        print("  {:<28}{:9.3f}{:8.1f}{:16.10f}{:10.1e}".format(*row))
    print("No cost is more than its gap above the least possible one.")


if __name__ == "__main__":
    main()
