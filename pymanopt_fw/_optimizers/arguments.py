"""The optimizers' arguments in words, from which each one's `help` is put together."""

from .._docstrings import arguments_section

_SHARED = {
    "constraint": "The set. By default the problem's `constraint`, or else none at all.",
    "penalty": "Only for `CorrectiveFrankWolfe`. Give this optimizer's penalties to an "
    "`AugmentedLagrangian` around it.",
    "step_size": "`AdaptiveStep()` by default; another rule, a constant in (0, 1], or a "
    "function of the iteration k = 0, 1, …",
    "pairwise": "Whether to move weight between the vertices that make up the iterate. On "
    "a polytope that gives many digits with no projection.",
    "min_gap": "Stop at this gap, in the units of the cost.",
    "min_relative_gap": "Stop at this gap divided by the cost; 1e-6 unless `min_gap` is "
    "given.",
    "max_gradient_evaluations": "A budget in single terms; one pass is `num_terms` of "
    "them.",
    "callback": "Called in each iteration with a state that has `iteration`, `point`, "
    "`cost`, `gap`, `gradient_norm`, `step_size`, `gradient_evaluations` and `exact`. A "
    "true result stops the run.",
    "final_pass": "Whether to end with a full pass, outside the budget, if the cost and "
    "gap at the returned point are not yet known. Without it they are the last estimates, "
    "and nothing checks that the start was not better.",
    "use_retraction": "Whether Frank-Wolfe steps follow a retraction in place of the "
    "geodesic.",
    "progress_bar": "Whether to show a bar in place of the printed rows.",
    "max_time": "In seconds; 1000 by default.",
    "max_iterations": "1000 by default; but none with `max_samples`, or on a problem from "
    "`from_batches`.",
    "min_gradient_norm": "Stop below this norm. Off by default, since it has units.",
    "min_step_size": "Stop below this fraction of a step; off by default.",
    "max_cost_evaluations": "A budget in calls of the cost; off by default.",
    "verbosity": "0 is silent, 1 prints why the run stopped, and 2 prints rows too.",
    "log_verbosity": "1 keeps every iteration in `result.log`.",
}
MAX_SAMPLES = "On a `StochasticProblem`, the most samples to draw."
BATCHES = {
    "rng": "A seed or `numpy.random.Generator`.",
    "random_iterate": "Whether to return an iterate drawn uniformly, as the theory does.",
}


def arguments(*, without: str = "", **own: str) -> str:
    """List a class's own arguments, and then the shared ones."""
    entries = {"constraint": ""} | own | {k: v for k, v in _SHARED.items() if k not in own}
    return arguments_section({k: v for k, v in entries.items() if k != without})
