"""Which corrective model is used when.

    The problem has                   Model
    a model of its own (a mean)       `ModelNewton` first, then as below
    very many terms                   `SampledModel` first, then as below
    a box, simplex or 1-norm ball     `ProximalQuasiNewton`
    a polytope                        `SequentialQuadratic` and `LimitedMemoryBFGS` in turn
    a set that is not in the way      `LimitedMemoryBFGS`
    a set that binds, and projects    `ProjectedQuasiNewton` in each of the set's charts, or
                                      `SpectralGradient` where projecting is expensive
    a set that binds, with an oracle  `SimplicialDecomposition`

`ProximalQuasiNewton` and `LimitedMemoryBFGS` are called unconstrained here. Yet the first
keeps its own sets, and the second keeps linear constraints, so such sets never count as in
the way. Given a Hessian, `TruncatedNewton` takes turns with either. Given a preconditioner,
which no proximal map can heed, `LimitedMemoryBFGS` takes turns with `ProximalQuasiNewton`.
"""

from .._constraints import queries
from .._constraints.interface import Region
from .._local_models.memory import MAX_PAIRS
from .._local_models.sample import sample_size
from .._solver.iterate import Iterate
from .._solver.objective import Objective
from .base import Corrector
from .combinators import Lazy, RoundRobin, UnconstrainedFirst
from .lbfgs import LimitedMemoryBFGS
from .newton import ModelNewton
from .projected import ProjectedQuasiNewton
from .proximal import ProximalQuasiNewton
from .sampled import SampledModel
from .sequential import SequentialQuadratic
from .simplicial import SimplicialDecomposition
from .spectral import SpectralGradient
from .truncated_newton import TruncatedNewton

# With fewer variables than it keeps pairs, L-BFGS can learn the whole Hessian, and mostly
# finishes in fewer evaluations than forming it takes. So it has the first turn, and all
# turns if the cost is far from quadratic.
_MAX_SMALL_SIZE = MAX_PAIRS - 1


def for_all_terms(objective: Objective, is_loose: bool) -> Corrector:
    """Return the corrector for the full cost. See `ModelNewton` for `is_loose`."""
    general = Lazy(_general)
    if not objective.terms.has_model:
        return general
    return RoundRobin([ModelNewton(Lazy(_constrained), is_loose), general])


def for_a_sample(objective: Objective) -> SampledModel | None:
    size = sample_size(objective)
    return SampledModel(size, Lazy(_general)) if size else None


def _general(iterate: Iterate) -> Corrector:
    if queries.proximal_map_keeps_all(iterate.region):
        return _unconstrained(iterate)
    charts = queries.charts(iterate.region)
    is_expensive = bool(charts) and all(chart.is_expensive for chart in charts)
    return UnconstrainedFirst(Lazy(_unconstrained), Lazy(_constrained), is_expensive)


def _unconstrained(iterate: Iterate) -> Corrector:
    quasi_newton, evaluation = _quasi_newton(iterate, iterate.region), iterate.evaluation
    is_proximal = isinstance(quasi_newton, ProximalQuasiNewton)
    others: list[Corrector] = []
    if evaluation.hessian and is_proximal:  # a simplex or a ball may obstruct dear steps
        others.append(UnconstrainedFirst(Lazy(TruncatedNewton), quasi_newton, False))
    elif evaluation.hessian:
        others.append(TruncatedNewton(iterate))
    if evaluation.preconditioner and is_proximal:
        others.append(LimitedMemoryBFGS(iterate, iterate.region))
    correctors = [*others, quasi_newton]
    if programs := queries.faces(iterate.region):
        is_small = len(programs.scaling) <= _MAX_SMALL_SIZE
        sequential = SequentialQuadratic(iterate, programs, needs_fit=is_small)
        correctors.insert(len(correctors) if is_small else 0, sequential)
    return RoundRobin(correctors) if len(correctors) > 1 else quasi_newton


def _constrained(iterate: Iterate) -> Corrector:
    if not (charts := queries.charts(iterate.region)):
        return SimplicialDecomposition(iterate)
    correctors: list[Corrector] = [
        (SpectralGradient if each.is_expensive else ProjectedQuasiNewton)(each, iterate)
        for each in charts
    ]
    if charts[0].factors > 1 and iterate.geometry.has_units:
        correctors.append(Lazy(_on_slack_factors))
    return RoundRobin(correctors)


def _on_slack_factors(iterate: Iterate) -> Corrector:
    """Run L-BFGS on the factors whose constraints are inactive; hold the others fixed."""
    region = queries.slack_part(iterate.region, iterate.point, iterate.gradient)
    return _quasi_newton(iterate, region)


def _quasi_newton(iterate: Iterate, region: Region) -> Corrector:
    if queries.has_proximal_map(region):
        return ProximalQuasiNewton(iterate, region)
    return LimitedMemoryBFGS(iterate, region)
