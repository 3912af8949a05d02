"""The public function."""

import contextlib
from collections.abc import Iterable

import numpy as np
from pymanopt import Problem
from pymanopt.optimizers.optimizer import Optimizer, OptimizerResult

from .. import _arguments, _pymanopt
from .._geometry import Point
from .._optimizers.resuming import point_of
from .._problems.expectations import StreamProblem
from .._runtime import progress
from .assessment import Assessor
from .lineup import Constraint, Optimizers, constraints_of, named, usual_optimizers
from .population import needs_population
from .runs import run
from .table import Comparison
from .warm_up import call_hessian

# With this many seconds for each of the usual eight, the table comes within about a minute.
_USUAL_TIME = 10.0


def compare(
    problem: Problem,
    optimizers: Optimizers | None = None,
    *,
    constraint: Constraint | Iterable[Constraint] | None = None,
    initial_point: Point | OptimizerResult | None = None,
    rng: _arguments.Seed = 0,
    max_time: float | None = None,
    progress_bar: bool = True,
) -> Comparison:
    """Run optimizers quietly from one start, and measure them all alike.

    Time and evaluations are counted at the problem, and each answer is then assessed off
    the clock, on the full cost. One that breaks a constraint is marked, and is never the
    best. Compilation is kept off the clock. An optimizer that raises gets a row that says
    why. Ctrl-C ends the comparison, and returns the rows so far.

    Args:
        problem: A `pymanopt.Problem`.
        optimizers: This package's or Pymanopt's, in a list or in a mapping from names. By
            default, those of ours that fit the problem, and `ConjugateGradient`,
            `SteepestDescent` and `TrustRegions`. `NelderMead` and `ParticleSwarm` get a
            population around the start.
        constraint: What every answer must meet: a set, a `NonlinearConstraint`, or a list
            of the latter with at most one set. By default all that the optimizers have,
            and else the problem's set. Ours get the set, unless they have their own.
        initial_point: A point, or a result to take the point from. By default what ours
            would choose. It is moved into the set.
        rng: Seeds a random start, and each stochastic optimizer that has no `rng`.
        max_time: In seconds, for each. By default 10, or none if you give `optimizers`.
        progress_bar: Whether to show one in a terminal or a notebook. A file gets none.

    Returns:
        A table with `rows`, `best`, `tied` and `plot(x="time", ax=None)`. A row has `name`,
        `cost`, `gap`, `feasible`, `status`, `message`, `time`, `passes`,
        `cost_evaluations`, `gradient_evaluations`, `hessian_evaluations`, `result` and
        `history`.

    Examples:
        >>> space = pymanopt.manifolds.Euclidean(2)
        >>> cost = pymanopt.function.autograd(space)(lambda x: ((x - 2) ** 2).sum())
        >>> table = fw.compare(pymanopt.Problem(space, cost), constraint=fw.Box(0, 1))
        >>> [row.name for row in table.rows if row.feasible], table.best.cost
        (['CorrectiveFrankWolfe', 'FrankWolfe'], 2.0)
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a pymanopt.Problem, got {type(problem)}.")
    if isinstance(problem, StreamProblem) and not problem.can_be_reread:
        raise ValueError(
            "problem's batches are an iterator, which can be read only once, but each "
            "optimizer must read them all. Give from_batches a list, a DataLoader, or an "
            "object whose __iter__ starts again."
        )
    usual_time = _USUAL_TIME if optimizers is None else np.inf
    seconds = usual_time if max_time is None else _arguments.number("max_time", max_time)
    lineup: dict[str, Optimizer] = {} if optimizers is None else named(optimizers)
    sets, limits = constraints_of(problem, lineup.values(), constraint)
    generator = _arguments.generator(rng)
    seed = int(generator.integers(2**63))
    others = sets, limits, point_of(initial_point), generator
    try:
        assessor = Assessor(problem, *others)
    except Exception:
        if not (lineup and all(map(needs_population, lineup.values()))):
            raise
        # These need no gradient, and the cost may have none. Any other fault recurs.
        assessor = Assessor(
            _pymanopt.with_zero_gradient(problem), *others, has_gradient=False
        )
    lineup, rows = lineup or usual_optimizers(assessor, limits), []
    is_shown = progress_bar and progress.is_watched()
    bar = progress.progress_bar(len(lineup), "compare", is_shown, stays=False)
    with contextlib.suppress(KeyboardInterrupt), bar as advance:
        call_hessian(problem, lineup.values(), assessor.fresh_start())
        for name, optimizer in lineup.items():
            rows.append(run(name, optimizer, problem, assessor, seconds, seed))
            if rows[-1].status == "interrupted":
                break
            advance(1)
    num_terms = getattr(problem, "num_terms", 1)
    return Comparison(
        rows, num_terms, _notes(assessor, num_terms, list(lineup)[len(rows) :])
    )


def _notes(assessor: Assessor, num_terms: int, skipped: list[str]) -> list[str]:
    sampled = assessor.sample_size
    notes = {
        f"Evaluations are in units of all {num_terms:,} terms.": num_terms > 1,
        f"Costs are estimated on one sample of {sampled:,}.": sampled > 0,
        "The initial point was moved into the set.": assessor.was_moved,
        f"Not run: {', '.join(skipped)}.": bool(skipped),
    }
    return [note for note, applies in notes.items() if applies]
