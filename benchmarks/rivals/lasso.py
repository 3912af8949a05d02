"""Least squares in a 1-norm ball, beside libraries for the lasso at the matching penalty.

They get what a user would not know: the weight of the penalty, which is the constraint's
multiplier ‖∇f(x*)‖∞, and the loosest tolerance that reaches our accuracy. They also get the
design in Fortran's order, and scikit-learn skips its check of the input. skglm and celer
are left out unless they are installed.
"""

import importlib.util
import warnings
from functools import partial

import numpy as np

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
        if not importlib.util.find_spec(module):
            continue
        fit = partial(_fit, importlib.import_module(module).Lasso, design, data, weight)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tolerance = next((t for t in TOLERANCES if penalized(fit(t)) <= goal), None)
        if tolerance is None:
            raise RuntimeError(f"{name} reaches the accuracy at no tolerance.")
        calls[name] = partial(fit, tolerance)
    return calls
