"""Which optimizers take part, under which names, and under which constraints."""

import collections
from collections.abc import Iterable, Mapping
from typing import TypeAlias

from pymanopt import Problem
from pymanopt.optimizers import ConjugateGradient, SteepestDescent, TrustRegions
from pymanopt.optimizers.optimizer import Optimizer

from .._constraints.base import ConstraintSet
from .._constraints.protocols import Projection
from .._lagrangian.constraint import NonlinearConstraint
from .._optimizers.base import FrankWolfeOptimizer
from .._optimizers.corrective import CorrectiveFrankWolfe
from .._optimizers.lagrangian import AugmentedLagrangian
from .._optimizers.plain import FrankWolfe
from .._optimizers.stochastic import (
    SpiderFrankWolfe,
    StochasticFrankWolfe,
    VarianceReducedFrankWolfe,
)
from .assessment import Assessor

Optimizers: TypeAlias = Optimizer | Iterable[Optimizer] | Mapping[str, Optimizer]
Constraint: TypeAlias = ConstraintSet | NonlinearConstraint


def named(optimizers: Optimizers) -> dict[str, Optimizer]:
    if isinstance(optimizers, Mapping):
        found = {str(name): optimizer for name, optimizer in optimizers.items()}
    else:
        found, seen = {}, collections.Counter[str]()
        for optimizer in optimizers if isinstance(optimizers, Iterable) else [optimizers]:
            seen[name := str(optimizer)] += 1
            found[name if seen[name] == 1 else f"{name} ({seen[name]})"] = optimizer
    for optimizer in found.values():
        if not isinstance(optimizer, Optimizer):
            raise TypeError(
                "optimizers must hold instances, such as FrankWolfe() or "
                f"ConjugateGradient(); got {optimizer!r}."
            )
    if not found:
        raise ValueError("optimizers is empty; leave it out to run the usual ones.")
    return found


def own_set(optimizer: Optimizer) -> ConstraintSet | None:
    inner = optimizer.optimizer if isinstance(optimizer, AugmentedLagrangian) else optimizer
    return inner.constraint if isinstance(inner, FrankWolfeOptimizer) else None


def constraints_of(
    problem: Problem,
    optimizers: Iterable[Optimizer],
    constraint: Constraint | Iterable[Constraint] | None,
) -> tuple[list[ConstraintSet], list[NonlinearConstraint]]:
    """Return the sets and the functions: those given, and else the optimizers' own."""
    given = [] if constraint is None else constraint
    given = list(given) if isinstance(given, Iterable) else [given]
    sets = [each for each in given if isinstance(each, ConstraintSet)]
    limits = [each for each in given if isinstance(each, NonlinearConstraint)]
    if len(sets) > 1 or len(sets) + len(limits) < len(given):
        raise TypeError(
            "constraint must be a set, a NonlinearConstraint, or a list of the latter with "
            f"at most one set; got {constraint!r}."
        )
    own_sets, own_limits = [], []
    for optimizer in optimizers:
        own_sets.append(own_set(optimizer))
        own_limits += _own_limits(optimizer)
    sets = sets or _distinct(own_sets) or _distinct([getattr(problem, "constraint", None)])
    return sets, limits or list(dict.fromkeys(own_limits))


def _own_limits(optimizer: Optimizer) -> list[NonlinearConstraint]:
    inner, conditions = optimizer, []
    if isinstance(optimizer, AugmentedLagrangian):
        inner, conditions = optimizer.optimizer, optimizer.constraints
    limits = [each for each in conditions if isinstance(each, NonlinearConstraint)]
    if len(limits) < len(conditions) or (
        isinstance(inner, FrankWolfeOptimizer) and inner.penalties
    ):
        raise ValueError(
            f"optimizers holds a {optimizer} with a penalty, but compare judges all by the "
            "problem's own cost. Run it by itself, and compare result.cost."
        )
    return limits


def _distinct(sets: Iterable[ConstraintSet | None]) -> list[ConstraintSet]:
    return list({id(each): each for each in sets if each is not None}.values())


def usual_optimizers(
    assessor: Assessor, limits: list[NonlinearConstraint]
) -> dict[str, Optimizer]:
    region, ours = assessor.region, list[FrankWolfeOptimizer]()
    has_curves = isinstance(region, Projection) or region.geometry.has_geodesics(
        assessor.fresh_start()
    )
    if not (assessor.is_expectation and limits):  # multipliers need one of the others there
        ours.append(CorrectiveFrankWolfe(use_retraction=not has_curves))
    if not assessor.is_expectation:
        ours.append(FrankWolfe(use_retraction=not has_curves))
    if assessor.terms.has_batches:  # their full cost is found off the clock
        kinds = [StochasticFrankWolfe, VarianceReducedFrankWolfe, SpiderFrankWolfe]
        if assessor.is_expectation:
            kinds.remove(VarianceReducedFrankWolfe)
        ours += [kind(use_retraction=not has_curves, final_pass=False) for kind in kinds]
    theirs = [ConjugateGradient(), SteepestDescent(), TrustRegions()]
    found = [AugmentedLagrangian(limits, ours[0])] if limits else ours
    return named([*found, *([] if assessor.is_expectation else theirs)])
