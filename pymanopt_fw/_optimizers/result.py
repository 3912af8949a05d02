"""What a run returns."""

import dataclasses
import html
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np
from pymanopt.optimizers.optimizer import OptimizerResult

from .._hermitian import Array
from .._solver.decisions import Done
from .._solver.objective import Objective
from .._solver.outcome import Outcome
from .._solver.reporting import Log

# A point with more entries is shown by its shape.
_MAX_SHOWN_ENTRIES = 25

# Remarks that may follow the reason for a stop.
NO_SET = "No set was given, so nothing bounds the error."
GAVE_UP = "Batches missed some large terms, so the run went on with full gradients."
NO_BETTER = "No point was found to be better than the start."
WAS_MOVED = "The initial point was infeasible, and was moved into the set."


def _summary(point: object) -> str:
    if not isinstance(point, np.ndarray) and isinstance(point, list | tuple):
        return "\n".join(map(_summary, point))
    array = np.asarray(point)
    if array.size > _MAX_SHOWN_ENTRIES:
        return f"array of shape {array.shape}"
    return np.array2string(array, precision=6, max_line_width=70)


@dataclasses.dataclass(repr=False)
class FrankWolfeResult(OptimizerResult):
    """Pymanopt's result, with a measure of how good the point is.

    Pass it to `run` as `initial_point`, to go on where this run ended.

    Attributes:
        point: The solution, or the best point that was found.
        gap: The most that the cost's linearization at `point` can decrease within the set.
            It is infinite with no set, and mostly so on an open one.
        certified: Whether `gap` is a proven bound, and the cost passed a test of
            geodesic convexity. If it is geodesically convex, it then exceeds the least
            one by at most `gap`.
        converged: Whether a tolerance was met on an exact gradient, and a check found
            the point feasible, stationary, and neither a saddle nor a plateau.
        status: "converged", "max_iterations", "max_time", "max_gradient_evaluations",
            "max_cost_evaluations", "min_step_size", "callback", "stalled",
            "unbounded", "interrupted" or "failed"; on a `StochasticProblem` also
            "max_samples", "min_expected_error" or "end_of_data".
        gradient_evaluations: Counted in single terms, the final pass included.
        oracle_calls: How many linear problems were solved over the set.
        optimizer: The name of the optimizer.
        samples: How many were drawn from a `StochasticProblem`; else 0.
        expected_error: From `CorrectiveFrankWolfe` on such a problem, an estimate of how
            far the true cost at `point` is above the least one. It is no bound. It is
            infinite if it is unknown, as it is for every other run.

    Examples:
        >>> problem = fw.karcher_mean_problem(fw.datasets.wishart(20, 3, rng=0))
        >>> result = fw.CorrectiveFrankWolfe(verbosity=0).run(problem)
        >>> result.status, result.certified, result.gap < 1e-9
        ('converged', True, True)
    """

    gap: float = np.inf
    certified: bool = False
    converged: bool = False
    status: str = ""
    gradient_evaluations: int = 0
    oracle_calls: int = 0
    optimizer: str = ""
    samples: int = dataclasses.field(default=0, kw_only=True)
    expected_error: float = dataclasses.field(default=np.inf, kw_only=True)

    _ASSUMPTION = "the cost is (geodesically) convex"

    def _guarantee(self) -> str:
        return (
            f"No feasible point has a cost lower by more than {self.gap:.3g},\n"
            f"assuming that {self._ASSUMPTION}."
        )

    def _rows(self) -> dict[str, str]:
        kind = "certified" if self.certified else "not certified"
        error = {"gap": f"{self.gap:.3g} ({kind})"}
        if self.expected_error < np.inf:
            error = {"expected error": f"{self.expected_error:.2g} (an estimate)"}
        return {
            "point": _summary(self.point),
            "cost": f"{self.cost:.12g}",
            **error,
            **({"guarantee": self._guarantee()} if self.certified else {}),
            "iterations": f"{self.iterations:,}",
            **({"samples": f"{self.samples:,}"} if self.samples else {}),
            "gradient evaluations": f"{self.gradient_evaluations:,}",
            "oracle calls": f"{self.oracle_calls:,}",
            "time": f"{self.time:.3g} s",
            "reason": self.stopping_criterion.removeprefix("Terminated - "),
        }

    def _title(self) -> str:
        outcome = "converged" if self.converged else f"not converged ({self.status})"
        return f"{self.optimizer}: {outcome}"

    def __repr__(self) -> str:
        rows = [
            f"  {name:<22}" + value.replace("\n", "\n" + 24 * " ")
            for name, value in self._rows().items()
        ]
        return "\n".join([self._title(), *rows])

    def _repr_html_(self) -> str:
        left = 'style="text-align: left; white-space: pre-wrap"'
        rows = "".join(
            f"<tr><th {left}>{name}</th><td {left}>{html.escape(value)}</td></tr>"
            for name, value in self._rows().items()
        )
        return f"<b>{html.escape(self._title())}</b><table>{rows}</table>"


@dataclasses.dataclass(repr=False)
class AugmentedLagrangianResult(FrankWolfeResult):
    """A `FrankWolfeResult`, with one array for each constraint in two more lists.

    Its `gap` is `cost` minus a lower bound on the cost of all feasible points, and its
    `gradient_norm` is the Lagrangian's. Its `status` may also be "infeasible".

    Attributes:
        multipliers: How fast the least cost decreases as each bound rises. They are
            positive at an upper bound, negative at a lower one, and zero in between. A
            penalty's are its subgradient.
        violation: How far each value lies outside its bounds, in its own units.
    """

    multipliers: list[Array] = dataclasses.field(default_factory=list)
    violation: list[Array] = dataclasses.field(default_factory=list)

    _ASSUMPTION = "the cost and the constraints are (geodesically) convex"

    def _rows(self) -> dict[str, str]:
        rows = list(super()._rows().items())
        largest = ", ".join(f"{each.max(initial=0):.3g}" for each in self.violation)
        return dict([*rows[:2], ("largest violation", largest), *rows[2:]])


# Results that version 0.2 pickled look for that class under this name.
sys.modules[__name__.replace("._optimizers.", "._lagrangian.")] = sys.modules[__name__]


def failure_remark(objective: Objective, done: Done) -> str:
    """Quote the error that kept a run from moving until it met one of its limits."""
    failure = objective.latest_failure
    is_at_limit = done.status.startswith(("max_", "min_"))
    return f"At points nearby {failure}." if failure and is_at_limit else ""


def disorder_remark(objective: Objective, outcome: Outcome) -> str:
    """Say so if the rows of a stream did not come in random order."""
    if outcome.done.status == "interrupted":
        return ""
    if not (sign := objective.terms.disorder(outcome.point)):
        return ""
    return (
        f"The stream seems to be sorted or to drift: {sign}. The answer and its expected "
        "error assume a random order, so shuffle the rows."
    )


def common_fields(
    outcome: Outcome, objective: Objective, log: Log, remarks: Iterable[str | None]
) -> dict[str, Any]:
    """Return the arguments of a result, but for its cost, gap and certificate."""
    done, budget, elapsed = outcome.done, objective.budget, objective.budget.elapsed
    reason = f"{done.reason} after {budget.iterations} iterations, {elapsed:.2f} seconds."
    return {
        "point": objective.terms.for_user(outcome.point),
        "iterations": budget.iterations,
        "stopping_criterion": " ".join(["Terminated -", reason, *filter(None, remarks)]),
        "time": elapsed,
        "cost_evaluations": budget.cost_evaluations,
        "step_size": outcome.step.fraction if outcome.step else 0.0,
        "gradient_norm": outcome.iterate and outcome.iterate.gradient_norm,
        "log": log,
        "converged": done.status == "converged",
        "status": done.status,
        "gradient_evaluations": budget.gradient_evaluations,
        "oracle_calls": budget.oracle_calls,
        "optimizer": log["optimizer"],
        "samples": budget.samples,
    }
