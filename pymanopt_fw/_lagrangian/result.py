"""What a run returns: the user's cost, the multipliers and the violation."""

import dataclasses
import time

import numpy as np

from .._hermitian import Array
from .._optimizers.result import FrankWolfeResult, failure_remark
from .._solver.decisions import Done
from .._solver.reporting import Log
from .method import MultiplierMethod
from .terms import split


@dataclasses.dataclass(repr=False)
class AugmentedLagrangianResult(FrankWolfeResult):
    """A `FrankWolfeResult`, with one array for each constraint in two more lists.

    Its `gap` is `cost` minus a lower bound on the cost of all feasible points, and its
    `gradient_norm` is the Lagrangian's. Its `status` may also be "infeasible".

    Attributes:
        multipliers: How fast the least cost falls as each bound rises. They are positive
            at an upper bound, negative at a lower one, and zero in between.
        violation: How far each value lies outside its bounds, in its own units.
    """

    multipliers: list[Array] = dataclasses.field(default_factory=list)
    violation: list[Array] = dataclasses.field(default_factory=list)

    _ASSUMPTION = "the cost and the constraints are (geodesically) convex"

    def _rows(self) -> dict[str, str]:
        rows = list(super()._rows().items())
        largest = ", ".join(f"{each.max(initial=0):.3g}" for each in self.violation)
        return dict([*rows[:2], ("largest violation", largest), *rows[2:]])


def result_of(
    method: MultiplierMethod, done: Done, log: Log, is_free: bool, was_moved: bool
) -> AugmentedLagrangianResult:
    """A run that was interrupted before its first evaluation has no solver."""
    solver, limits, budget = method.solver, method.limits, method.plain.budget
    final = solver and solver.iterate
    point, cost, multipliers = method.point, np.inf, np.zeros(len(limits.lower))
    if final:
        cost, residual = split(final)
        point, values, multipliers = final.point, residual.values, residual.multipliers
    else:
        values = limits.values(point)
    certificate, remark = method.certificate, ""
    if done.status not in ("converged", "infeasible") and limits.excess(values).any():
        remark += f" At this point {method.worst(values)}."
    remark += failure_remark(solver.objective, done) if solver else ""
    if certificate.objection:
        remark += f" {certificate.objection}"
    elif is_free and not certificate.is_certified:
        remark += " No set was given, so nothing bounds the error."
    remark += " The initial point was moved into the set." * was_moved
    elapsed = time.time() - method.started
    return AugmentedLagrangianResult(
        point=method.plain.terms.for_user(point),
        cost=cost,
        iterations=method.iterations,
        stopping_criterion=(
            f"Terminated - {done.reason} after {method.iterations} iterations, "
            f"{elapsed:.2f} seconds.{remark}"
        ),
        time=elapsed,
        cost_evaluations=budget.cost_evaluations,
        step_size=solver.step.fraction if solver and solver.step else 0.0,
        gradient_norm=final and final.gradient_norm,
        log=log,
        gap=certificate.gap,
        certified=certificate.is_certified,
        converged=done.status == "converged",
        status=done.status,
        gradient_evaluations=budget.gradient_evaluations,
        oracle_calls=budget.oracle_calls,
        optimizer=log["optimizer"],
        multipliers=limits.shaped(multipliers),
        violation=limits.shaped(np.abs(limits.excess(values))),
    )
