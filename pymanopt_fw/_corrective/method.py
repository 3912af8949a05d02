"""The corrective method, and a stochastic method that can hand over to it."""

import functools

import numpy as np

from .._constraints import queries
from .._frank_wolfe.algorithms import Steps, step_size_for
from .._frank_wolfe.estimators import FullGradient
from .._frank_wolfe.method import FrankWolfeMethod, Gradients
from .._frank_wolfe.rules import AdaptiveStep
from .._frank_wolfe.step_sizes import StepSize
from .._local_models.sample import sample_size
from .._penalties.convex import ConvexFunction
from .._solver.iterate import Iterate, Step
from .._solver.objective import Objective
from .._solver.protocols import Output, Saved, restore_tagged, tagged
from . import choice
from .combinators import Lazy
from .penalized import PenalizedQuasiNewton
from .sampled import OpeningBatch


class CorrectiveMethod(FrankWolfeMethod):
    """Minimizes a model of the cost over the set; if that fails, takes a Frank-Wolfe step.

    Fully corrective Frank-Wolfe (Holloway) minimizes the cost itself, over the oracle's
    points so far. This takes a model, and uses those points only if the set cannot project.
    """

    uses_slope = False
    stops_when_idle = True

    def __init__(
        self, estimator: Gradients, step_size: StepSize, output: Output, is_loose: bool
    ):
        super().__init__(estimator, step_size, output)
        queries.expect_projections(estimator.objective.region)
        self._corrector = choice.for_all_terms(estimator.objective, is_loose)
        self._sampled = choice.for_a_sample(estimator.objective)

    def step(self, iterate: Iterate, iteration: int) -> Step | None:
        if self._sampled and not iterate.exact:
            return self._sampled.opening(iterate)
        if not iterate.gradient_norm:
            return None
        step = self._sampled and self._sampled.step(iterate)
        return step or self._corrector.step(iterate) or super().step(iterate, iteration)

    def save_model(self, final: Iterate) -> Saved:
        saved = tagged(
            self._corrector, self._corrector.save(final if final.exact else None)
        )
        return saved | (
            tagged(self._sampled, self._sampled.save(None)) if self._sampled else {}
        )

    def restore_model(self, saved: Saved) -> None:
        for each in filter(None, [self._corrector, self._sampled]):
            restore_tagged(each, saved)


def corrective_estimator(objective: Objective) -> FullGradient:
    """Return full gradients; on a large sum, with a batch in place of the first."""
    if size := sample_size(objective):
        return OpeningBatch(objective, np.random.default_rng(0), size)
    return FullGradient(objective)


def corrective_method(
    estimator: Gradients, steps: Steps, output: Output, is_loose: bool = False
) -> CorrectiveMethod:
    return CorrectiveMethod(estimator, step_size_for(steps, estimator), output, is_loose)


class CorrectiveFallback(FrankWolfeMethod):
    """Frank-Wolfe steps on batches, and corrective ones once the estimator gives those up.

    It gives up if a few terms are very large. They make the cost ill-conditioned too.
    """

    def __init__(self, method: FrankWolfeMethod, is_loose: bool):
        super().__init__(method.estimator, method.step_size, method.output)
        self._corrective = CorrectiveMethod(
            method.estimator, method.step_size, method.output, is_loose
        )

    def step(self, iterate: Iterate, iteration: int) -> Step | None:
        if self.estimator.uses_all_terms:
            return self._corrective.step(iterate, iteration)
        return super().step(iterate, iteration)

    def save_model(self, final: Iterate) -> Saved:
        return self._corrective.save_model(final)

    def restore_model(self, saved: Saved) -> None:
        self._corrective.restore_model(saved)


class PenalizedMethod(FrankWolfeMethod):
    """Proximal quasi-Newton steps alone: a Frank-Wolfe step would not see the kinks."""

    uses_slope = False
    stops_when_idle = True

    def __init__(self, estimator: Gradients, step_size: StepSize, convex: ConvexFunction):
        super().__init__(estimator, step_size, Output())
        self._corrector = Lazy(functools.partial(PenalizedQuasiNewton, convex=convex))

    def step(self, iterate: Iterate, iteration: int) -> Step | None:
        return self._corrector.step(iterate)

    def save_model(self, final: Iterate) -> Saved:
        return {"penalized": self._corrector.save(final)}

    def restore_model(self, saved: Saved) -> None:
        self._corrector.restore(saved.get("penalized", {}))


def penalized_method(objective: Objective, convex: ConvexFunction) -> PenalizedMethod:
    estimator = FullGradient(objective)
    return PenalizedMethod(
        estimator, step_size_for(Steps(AdaptiveStep()), estimator), convex
    )


def default_method(objective: Objective, use_retraction: bool) -> CorrectiveMethod:
    """Return the corrective method with its default options."""
    steps = Steps(AdaptiveStep(), use_retraction=use_retraction)
    return corrective_method(
        corrective_estimator(objective), steps, Output(final_pass=False)
    )
