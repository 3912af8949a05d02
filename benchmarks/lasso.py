"""Least squares in a 1-norm ball, beside libraries for the lasso at the matching penalty.

They get what a user would not know: the penalty whose solution has our radius, and the
loosest tolerance that reaches our accuracy. skglm and celer are left out unless installed.
"""

import contextlib
import importlib
from functools import partial

import numpy as np
from harness import timed

TOLERANCES = np.geomspace(1e-1, 1e-12, 23)
MODULES = {"scikit-learn": "sklearn.linear_model", "skglm": "skglm", "celer": "celer"}


def _fit(kind, design, data, weight, tolerance):
    model = kind(
        alpha=weight / len(data), fit_intercept=False, tol=tolerance, max_iter=10**5
    )
    if kind.__module__.startswith("sklearn"):
        return model.set_params(copy_X=False).fit(design, data, check_input=False).coef_
    return model.fit(design, data).coef_


def lasso_calls(case, solution, error):
    """Return for each library a call that gets within `error` of the penalized minimum."""
    design, data = np.asfortranarray(case.regression[0]), case.regression[1]
    weight = np.abs(case.problem.euclidean_gradient(solution)).max()

    def penalized(x):
        return case.problem.cost(x) + weight * np.abs(x).sum()

    calls, goal = {}, penalized(solution) + error
    for name, module in MODULES.items():
        with contextlib.suppress(ImportError):
            fit = partial(_fit, importlib.import_module(module).Lasso, design, data, weight)
            tries = (partial(fit, tolerance) for tolerance in TOLERANCES)
            calls[name] = next(call for call in tries if penalized(timed(call)[1]) <= goal)
    return calls
