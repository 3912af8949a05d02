"""Logistic regression on very many rows, for `large_sums.py`: time and memory."""

import tempfile
from functools import partial
from pathlib import Path

import autograd.numpy as anp
import numpy as np
import pymanopt
import scipy.special
import sklearn
from sklearn.linear_model import LogisticRegression
from threadpoolctl import threadpool_limits
from tools.harness import duration, peak_mebibytes, print_table, race, timed

import pymanopt_fw as fw

ACCURACY, SIZE = 1e-6, 50
SPACE, START = pymanopt.manifolds.Euclidean(SIZE), np.zeros(SIZE)
# A rival that needs longer than this for one fit is left out.
SECONDS_ALLOWED = 20
_AXES = np.linalg.qr(np.random.default_rng(1).standard_normal((SIZE, SIZE)))[0]
FAMILIES = [
    ("Independent features, weak signal", np.eye(SIZE), SIZE**-0.5),
    ("Independent features, strong signal", np.eye(SIZE), 1),
    ("Correlated features, strong signal", np.geomspace(1, 10, SIZE)[:, None] * _AXES, 1),
]


def cost(weights, design, labels):
    return anp.mean(anp.logaddexp(0, -labels * (design @ weights)))


def numpy_cost(weights, design, labels):
    """Both sides avoid `logaddexp`, which is slower."""
    margins = labels * (design @ weights)
    return np.mean(np.log1p(np.exp(-abs(margins))) - np.minimum(margins, 0))


def gradient(weights, design, labels):
    return (
        -(labels * scipy.special.expit(-labels * (design @ weights))) @ design / len(labels)
    )


NUMPY = {"backend": pymanopt.function.numpy, "euclidean_gradient": gradient}


def fill(design, labels, mixing, strength):
    rng = np.random.default_rng(0)
    truth = strength * rng.standard_normal(SIZE)
    for rows in np.array_split(np.arange(len(labels)), len(labels) // 100_000 + 1):
        plain = rng.standard_normal((len(rows), SIZE))
        design[rows] = plain @ mixing
        labels[rows] = np.sign(plain @ truth + rng.logistic(size=len(rows)))


def ours(design, labels, goal, function, options):
    """Without a goal, it goes on to its default stop."""
    problem = fw.FiniteSumProblem.from_arrays(SPACE, function, design, labels, **options)
    optimizer = fw.CorrectiveFrankWolfe(
        callback=lambda state: state.exact and state.cost <= goal, verbosity=0
    )
    return optimizer.run(problem, START).point


def scikit_learn(design, labels, solver, iterations):
    """It has no penalty or intercept, and skips its check for NaN."""
    model = LogisticRegression(
        C=np.inf,
        fit_intercept=False,
        solver=solver,
        tol=0,
        max_iter=iterations,
        random_state=0,
    )
    with sklearn.config_context(assume_finite=True):
        return model.fit(design, labels).coef_[0]


def fewest_iterations(fit, is_accurate):
    """Return the shortest fit that is accurate, as if the rival knew when to stop."""
    low, high = 0, 1
    while not is_accurate((trial := timed(partial(fit, high)))[1]):
        if trial[0] > SECONDS_ALLOWED:
            return None
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        is_enough = is_accurate(timed(partial(fit, middle))[1])
        low, high = (low, middle) if is_enough else (middle, high)
    return partial(fit, high)


def compare(design, labels, rounds):
    least = cost(ours(design, labels, -np.inf, numpy_cost, NUMPY), design, labels)
    goal = least * (1 + ACCURACY)
    calls = {
        "NumPy": partial(ours, design, labels, goal, numpy_cost, NUMPY),
        "NumPy, to its own stop": partial(ours, design, labels, -np.inf, numpy_cost, NUMPY),
        "Autograd": partial(ours, design, labels, goal, cost, {}),
    }
    for solver in "lbfgs", "newton-cholesky", "saga":
        fit = partial(scikit_learn, design, labels, solver)
        calls[solver] = fewest_iterations(fit, lambda x: cost(x, design, labels) <= goal)
    for threads in 2, 1:
        with threadpool_limits(threads), fw.settings(num_threads=threads):
            times = race({name: call for name, call in calls.items() if call}, rounds)
        assert all(cost(x, design, labels) <= goal for _, x in times.values())
        seconds = {name: times.get(name, [np.inf])[0] for name in calls}
        yield threads, seconds


def beside_scikit_learn(count, rounds, families):
    design, labels, rows = np.empty((count, SIZE)), np.empty(count), []
    for name, mixing, strength in FAMILIES[:families]:
        fill(design, labels, mixing, strength)
        for threads, seconds in compare(design, labels, rounds):
            rows.append([name, threads, *map(duration, seconds.values())])
    title = (
        f"Logistic regression, {count:,} × {SIZE}: time to a relative error of {ACCURACY}"
    )
    print_table(title, ["data", "threads", *seconds], rows)


def memory_on_disk(count):
    table = []
    with tempfile.TemporaryDirectory() as folder:
        design, labels = (
            np.lib.format.open_memmap(Path(folder) / name, "w+", float, shape)
            for name, shape in [("x.npy", (10 * count, SIZE)), ("y.npy", (10 * count,))]
        )
        fill(design, labels, np.eye(SIZE), 1)
        for rows in count, 10 * count:
            for form, problem in {
                "indices": fw.FiniteSumProblem(
                    SPACE, lambda x, i: cost(x, design[i], labels[i]), rows
                ),
                "arrays": fw.FiniteSumProblem.from_arrays(
                    SPACE, cost, design[:rows], labels[:rows]
                ),
            }.items():
                one = partial(problem.riemannian_gradient, START)
                run = partial(fw.CorrectiveFrankWolfe(verbosity=0).run, problem, START)
                peaks = (f"{peak_mebibytes(each):.0f}" for each in (one, run))
                table.append([f"{rows:,}", form, duration(timed(one)[0]), *peaks])
    header = ["rows", "given as", "a pass", "its peak MiB", "a run's peak MiB"]
    print_table("The same on a memory map, with Autograd", header, table)
