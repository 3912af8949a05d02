"""A demonstration of what the package is for."""

import time

import autograd.numpy as anp
import numpy as np
import pymanopt

import pymanopt_fw as fw

from ._hermitian import Array

# Enough for the slowest of the eight to show its pace.
_SECONDS_EACH = 1.0


def _covariance_fit() -> pymanopt.Problem:
    samples = np.random.default_rng(0).normal(size=(8, 6))
    scatter, manifold = (
        samples.T @ samples / 8,
        pymanopt.manifolds.SymmetricPositiveDefinite(6),
    )

    def cost(covariance: Array) -> float:
        spread = anp.trace(anp.linalg.solve(covariance, scatter))
        return anp.linalg.slogdet(covariance)[1] + spread

    return pymanopt.Problem(manifold, pymanopt.function.autograd(manifold)(cost))


def _show_fit(constraint: fw.ConstraintSet | None) -> fw.FrankWolfeResult:
    result = fw.CorrectiveFrankWolfe(constraint, verbosity=0).run(_covariance_fit())
    variances = np.linalg.eigvalsh(result.point).round(2)
    print(f"   {result.status} at cost {result.cost:.6f}, with eigenvalues {variances}")
    return result


def main() -> None:
    print("1. An ordinary Pymanopt problem: fit a covariance to eight samples.")
    print("   fw.CorrectiveFrankWolfe().run(problem)")
    _show_fit(None)

    print("\n2. A constraint that binds: keep its eigenvalues between 0.5 and 2.")
    print("   fw.CorrectiveFrankWolfe(fw.LoewnerInterval(0.5, 2)).run(problem)")
    if (result := _show_fit(fw.LoewnerInterval(0.5, 2))).certified:
        print(
            "   Certified: as this cost is geodesically convex, no matrix in the set is "
            f"better by more than {result.gap:.1e}."
        )

    matrices = fw.datasets.photograph_covariances()
    count, size, _ = matrices.shape
    print(
        f"\n3. The Karcher mean of {count:,} covariances, {size}x{size}, from a photograph."
    )
    print("   With Numba, the first run compiles for some seconds.")
    print("   fw.compare(fw.karcher_mean_problem(matrices))\n", flush=True)
    print(fw.compare(fw.karcher_mean_problem(matrices), max_time=_SECONDS_EACH))

    print("\n4. A mean in one call, by Newton steps.")
    for mean in fw.karcher_mean, fw.wasserstein_barycenter:
        started = time.perf_counter()
        trace, elapsed = np.trace(mean(matrices)), time.perf_counter() - started
        print(f"   fw.{mean.__name__}(matrices): trace {trace:.1f}, in {elapsed:.3f} s")


if __name__ == "__main__":
    main()
