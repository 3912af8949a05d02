"""Plots of runs and of 2×2 covariances. Each takes and returns matplotlib axes."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from pymanopt import Problem
from pymanopt.optimizers.optimizer import OptimizerResult

from . import _arguments, _curves
from ._hermitian import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["plot_convergence", "plot_ellipses"]

_X_LABELS = {
    "iteration": "iteration",
    "time": "time (s)",
    "gradient_evaluations": "gradient evaluations",
}
_Y_LABELS = {
    "cost": "cost",
    "gap": "Frank-Wolfe gap",
    "gradient_norm": "gradient norm",
    "violation": "largest violation",
}
# A curve with fewer points than this shows them.
_MAX_MARKED = 30


def plot_convergence(
    results: OptimizerResult | Iterable[OptimizerResult] | Mapping[str, OptimizerResult],
    *,
    x: str = "iteration",
    y: str = "cost",
    optimum: float | None = None,
    problem: Problem | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the logs of runs made with `log_verbosity=1`, Pymanopt's own included.

    Each curve ends at the point that its run returned. To plot `TrustRegions`, or the
    evaluations of Pymanopt's solvers, use `compare`.

    Args:
        results: A result, a list of them, or a mapping from labels to results.
        x: "iteration", "time" or "gradient_evaluations".
        y: "cost", "gap", "gradient_norm" or, for `AugmentedLagrangian`, "violation".
            Pymanopt logs no gap and no evaluations.
        optimum: If given, the cost above it is shown, on a log scale. So is the cost
            below it for `AugmentedLagrangian`, whose iterates need not be feasible.
        problem: If given, costs are recomputed with it. The stochastic methods log
            only estimates.
        ax: The axes to draw on; a new figure by default.

    Examples:
        >>> problem = fw.karcher_mean_problem(fw.datasets.wishart(20, 3, rng=0))
        >>> result = fw.FrankWolfe(verbosity=0, log_verbosity=1).run(problem)
        >>> fw.plotting.plot_convergence(result, y="gap").get_yscale()
        'log'
    """
    for name, value, choices in ("x", x, _X_LABELS), ("y", y, _Y_LABELS):
        if value not in choices:
            raise ValueError(f"{name} must be one of {list(choices)}, got {value!r}.")
    if isinstance(results, OptimizerResult):
        results = [results]
    labelled: list[tuple[str | None, OptimizerResult]]
    if isinstance(results, Mapping):
        labelled = list(results.items())
    else:
        runs: list[OptimizerResult] = list(results)
        labelled = [((run.log or {}).get("optimizer"), run) for run in runs]
    floor = optimum if y == "cost" else 0.0
    curves = [(label, _curve(run, x, y, problem, floor)) for label, run in labelled]
    ax = _curves.axes(ax)
    bottom = _curves.below_all(values for _, (_, values) in curves)
    for (_, result), (label, (along, values)) in zip(labelled, curves, strict=True):
        values = values if floor is None else np.maximum(values, bottom)
        marker = "." if len(values) < _MAX_MARKED else None
        ax.plot(
            along,
            values,
            label=label,
            marker=marker,
            **_curves.style(ax, result.log["optimizer"]),
        )
    if floor is not None:
        ax.set_yscale("log")
    if x == "iteration":
        ax.locator_params(axis="x", integer=True)
    title = "cost − optimum" if y == "cost" and floor is not None else _Y_LABELS[y]
    if "optimum" in title and any(_may_be_infeasible(run) for _, run in labelled):
        title = f"|{title}|"
    ax.set(xlabel=_X_LABELS[x], ylabel=title)
    ax.legend()
    return ax


def _may_be_infeasible(result: OptimizerResult) -> bool:
    return "violation" in result.log["iterations"]


def _curve(
    result: OptimizerResult, x: str, y: str, problem: Problem | None, floor: float | None
) -> tuple[Array, Array]:
    log = result.log or {}
    rows, name = log.get("iterations"), log.get("optimizer", "the optimizer")
    if not rows:
        raise ValueError(
            f"results holds a run of {name} with no log; pass log_verbosity=1 to the "
            "optimizer. For TrustRegions, which keeps none, use compare(...).plot()."
        )
    for key in x, y:
        if key not in rows:
            raise ValueError(
                f'{name} does not log "{key}"; plot "cost" against "time", or let '
                "compare(...).plot() count its evaluations."
            )
    if y == "gap" and np.isinf(rows[y]).all():
        raise ValueError(f'{name} had no bounded set, and so no gap; plot "gradient_norm".')
    along, values = list(rows[x]), list(rows[y])
    last = getattr(result, y)
    if y == "violation":
        last = max(each.max(initial=0) for each in last)
    if y == "cost" and problem is not None:
        *values, last = map(problem.cost, [*rows["point"], result.point])
    if x == "time":
        along = [moment - along[0] for moment in along]
    # A row holds the point before its step, so the last step's result is not logged.
    if last != values[-1]:
        along.append(along[-1] + 1 if x == "iteration" else getattr(result, x))
        values.append(last)
    above = np.array(values, dtype=float) - (floor or 0.0)
    is_two_sided = floor is not None and _may_be_infeasible(result)
    return np.array(along), np.abs(above) if is_two_sided else above


def plot_ellipses(
    matrices: ArrayLike,
    mean: ArrayLike | Mapping[str, ArrayLike] | None = None,
    *,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw 2×2 covariances as ellipses at one standard deviation.

    Args:
        matrices: Shaped (m, 2, 2); drawn in grey.
        mean: A 2×2 matrix, or a mapping from labels to such; drawn in colour.
        ax: The axes to draw on; a new figure by default.

    Examples:
        >>> matrices = fw.datasets.wishart(5, 2, rng=0)
        >>> len(fw.plotting.plot_ellipses(matrices, fw.karcher_mean(matrices)).lines)
        6
    """
    if not isinstance(mean, Mapping):
        mean = {} if mean is None else {"mean": mean}
    outlines = _outlines("matrices", matrices)
    means = {label: _outlines("mean", matrix) for label, matrix in mean.items()}
    ax = _curves.axes(ax)
    ax.plot(*outlines, color="0.6", linewidth=0.8, alpha=0.7)
    for label, outline in means.items():
        ax.plot(*outline, linewidth=2.5, label=label)
    ax.set_aspect("equal")
    if means:
        ax.legend()
    return ax


def _outlines(name: str, value: ArrayLike) -> Array:
    """Return coordinates shaped (2, points, matrices)."""
    matrices = _arguments.real_array(name, value)
    if matrices.shape[-2:] != (2, 2):
        raise ValueError(f"{name} has shape {matrices.shape}; pass 2x2 covariances.")
    variances, axes = np.linalg.eigh(matrices.reshape(-1, 2, 2))
    if (variances[:, 0] < -1e-6 * variances[:, 1]).any():
        raise ValueError(f"{name} holds an indefinite matrix; pass covariances.")
    angles = np.linspace(0, 2 * np.pi, 181)
    semi_axes = axes * np.sqrt(variances.clip(0))[:, None]
    return (semi_axes @ [np.cos(angles), np.sin(angles)]).transpose(1, 2, 0)
