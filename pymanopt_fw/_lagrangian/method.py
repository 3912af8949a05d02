"""The method of multipliers: the outer loop, and the only owner of its state."""

import dataclasses
import time

import numpy as np

from .._corrective.method import CorrectiveUpdate
from .._errors import UserFunctionError
from .._frank_wolfe.batch import BatchGradient
from .._frank_wolfe.full import Estimator
from .._frank_wolfe.method import Update
from .._frank_wolfe.pairwise import PairwiseUpdate
from .._geometry import Point
from .._hermitian import Array
from .._optimizers.base import Parts
from .._optimizers.solver import Solver
from .._problems.interface import Evaluation
from .._solver.decisions import Criteria, Done, allows_more
from .._solver.iterate import Iterate
from .._solver.objective import Abort, Objective
from .._verification.origin import Origin
from .accuracy import Accuracy
from .certificate import Certificate, Duality
from .functions import Limits
from .incumbent import Incumbent
from .reporting import LagrangianReporter
from .restoration import Restoration
from .subproblem import (
    INTERMEDIATE,
    RAN_OFF,
    SOLVED,
    TOO_STIFF,
    SubproblemSolver,
    SubproblemTermination,
    SubproblemTests,
)
from .terms import AugmentedEvaluation, AugmentedTerms, Penalty, Residual, split
from .units import Units

# The penalty's curvature over the cost's, and its growth. Each update then cuts the
# violation about sixfold; a stronger one cuts more, but takes more steps to minimize.
_FIRST_STRENGTH = _GROWTH = 5.0
# An update that leaves more than this share of the violation calls for that growth.
_PROGRESS = 0.5
# Beyond this, the cost is lost in the penalty's rounding.
_MAX_STRENGTH = 1e14
# Multipliers shift the bounds by a fraction of the problem's length. Those that shift them
# this many lengths date from a far steeper place, and no update would wear them down.
_MAX_SHIFT = 10
# Updates without such progress before infeasibility is suspected. They double each time.
_PATIENCE = 4
# Noisy steps between updates: enough to settle across the constraints, and then a share of
# all so far, so that ever more noise is averaged out.
_NOISY_STEPS, _NOISY_SHARE = 30, 0.25
_NOT_FEASIBLE = (
    "So it is not certified, though cost − gap bounds the least cost of a convex problem."
)


@dataclasses.dataclass
class MultiplierMethod:
    """One run.

    Attributes:
        plain: The user's cost, with no penalty.
        point: Where the next subproblem starts.
        solver: That of the subproblem which holds the answer so far.
    """

    parts: Parts
    plain: Objective
    limits: Limits
    criteria: Criteria
    tolerance: float
    reporter: LagrangianReporter
    point: Point

    def __post_init__(self) -> None:
        self.started, self.iterations, self.certificate = time.time(), 0, Certificate()
        self.solver: Solver | None = None
        self._rng, self._start = np.random.default_rng(0), self.point
        self._origin = Origin(self.point, self.parts.may_go_back)
        self._accuracy = Accuracy(
            self.limits, self.plain.geometry, self.tolerance, self.point
        )
        self._duality = Duality(self.plain, self.limits, self.criteria)
        self._incumbent = Incumbent(self.limits)
        self._multipliers = np.zeros(len(self.limits.lower))
        self._strength = _FIRST_STRENGTH
        self._measurements: list[Units] = []  # the first and the latest
        self._update: Update | None = None
        self._last_distances: Array | None = None
        self._violations: list[float] = []
        self._patience = _PATIENCE

    def run(self) -> Done:
        """Raises: UserFunctionError, if the start itself has no value."""
        try:
            self._units = self._units_at(self.point)
            while not (done := self._iterate()):
                pass
        except Abort as abort:
            done = Done(abort.status)
        except KeyboardInterrupt:
            done = Done("interrupted")
        except UserFunctionError as error:
            if self.solver is None:
                raise
            done = Done("failed", f"{error} at iteration {self.iterations}")
        if self.solver and done.status != "infeasible":
            done = self.solver.measure_gap(done)
            self.certificate = self._certificate(self.solver, done)
        return done

    def _certificate(self, solver: Solver, done: Done) -> Certificate:
        """The lower bound holds anywhere, but only a feasible point is certified."""
        certificate, final = (
            self._duality.certificate(solver, allows_more(done)),
            solver.iterate,
        )
        if not (final and certificate.is_certified) or done.status == "converged":
            return certificate
        is_feasible = not self.limits.excess(split(final)[1].values).any() or (
            allows_more(done)
            and self._accuracy.is_feasible(final.point, final.objective.epsilon)
        )
        return (
            certificate
            if is_feasible
            else Certificate(certificate.gap, False, _NOT_FEASIBLE)
        )

    def worst(self, values: Array) -> str:
        """Describe the entry that is farthest from its bounds."""
        slopes = self._measurements[0].slopes if self._measurements else 1.0
        entry = np.argmax(np.abs(self.limits.excess(values)) / slopes)
        return self.limits.describe(int(entry), values)

    def _units_at(self, point: Point) -> Units:
        known = self._measurements
        if not (known and known[-1].hold_at(point)):
            known[1:] = [Units(self.plain, self.limits, point, self._rng)]
        return known[-1]

    def _units_of(self, iterate: Iterate) -> Units:
        if iterate.exact and isinstance(iterate.evaluation, AugmentedEvaluation):
            self.plain.latest = iterate.evaluation.plain
        return self._units_at(iterate.point)

    def _iterate(self) -> Done | None:
        """Solve a subproblem, and prepare the next."""
        solver, tests = self._subproblem(self.criteria)
        done, self.iterations = solver.run(), solver.iterations
        if not (iterate := solver.iterate):
            return done
        if done.status == "unbounded" and not tests.is_accurate(iterate):
            done = RAN_OFF
        self.solver = self.solver if done is RAN_OFF and self.solver else solver
        self._duality.note(iterate)
        if done not in INTERMEDIATE:
            return done
        if done is RAN_OFF:  # back to where the subproblem began
            self._strength, self._update = self._strength * _GROWTH, None
            return self._check_feasibility()
        self.point, self._units = iterate.point, self._units_of(iterate)
        if done is TOO_STIFF:
            self._update = None
            return None
        self._learn(split(iterate)[1], done is SOLVED)
        return self._check_feasibility()

    def _subproblem(self, criteria: Criteria) -> tuple[Solver, SubproblemTests]:
        parts, plain, units = self.parts, self.plain, self._units
        parameters = units.over_squares(self._strength * units.curvature)
        if units.distance(self._multipliers / parameters) > _MAX_SHIFT * units.length:
            self._multipliers = 0 * self._multipliers  # Birgin and Martínez's safeguard
        terms = AugmentedTerms(
            plain.terms, Penalty(self.limits, self._multipliers, parameters)
        )
        objective = Objective(terms, plain.region, plain.budget)
        if start := self._known_start(terms):
            objective.latest = objective.best = start
        point = start.point if start else self.point
        estimator = parts.estimator(objective, parts.rng)
        update = parts.update(estimator, False)
        if isinstance(self._update, CorrectiveUpdate | PairwiseUpdate):
            # Their pairs and vertices serve the next subproblem nearly as well.
            self._update.step_size, update = update.step_size, self._update
        self._update = update
        termination = SubproblemTermination(objective, criteria, self._origin, update)
        termination.tests = SubproblemTests(
            *(units, self._units_of, self._accuracy, self._incumbent),
            *(self._allowance(estimator), criteria.min_relative_gap),
            self._measurements[0].length,
        )
        solver = SubproblemSolver(
            *(estimator, update, termination, self.reporter, point),
            *(parts.final_pass, parts.may_go_back, None),
        )
        solver.iterations, solver.started = self.iterations, self.started
        return solver, termination.tests

    def _allowance(self, estimator: Estimator) -> float:
        """Under noise no subproblem looks solved, so each gets a share of the run."""
        most = self.parts.criteria.max_iterations
        is_noisy = isinstance(estimator, BatchGradient) and (
            estimator.noise_persists or self.plain.is_expectation
        )
        return (
            min(most, _NOISY_STEPS + _NOISY_SHARE * self.iterations) if is_noisy else most
        )

    def _known_start(self, terms: AugmentedTerms) -> Evaluation | None:
        """Only the penalty has changed, so the cost is seldom evaluated again."""
        plain, incumbent = self.plain, self._incumbent.evaluation
        if not (incumbent or (plain.latest and plain.latest.point is self.point)):
            return None
        start = terms.added_to(plain.full(self.point))
        if incumbent and incumbent.cost < start.cost - plain.cost_rounding(start):
            return terms.added_to(incumbent)
        return start

    def _learn(self, residual: Residual, is_solved: bool) -> None:
        """Update the multipliers, and strengthen the penalty if they creep.

        Only the part of the residual that has kept its direction counts: the rest is the
        error of a rough solution, which a stronger penalty would make worse.
        """
        self._multipliers = residual.multipliers
        last, self._last_distances = self._last_distances, residual.distances
        if last is None or not is_solved:
            return
        before, now = last / self._units.slopes, residual.distances / self._units.slopes
        if abs(before.dot(now)) > _PROGRESS * before.dot(before):
            self._strength *= _GROWTH

    def _check_feasibility(self) -> Done | None:
        if self._strength > _MAX_STRENGTH:
            return Done("stalled", "no penalty is strong enough to meet the constraints")
        excess, first = (
            self.limits.excess(self.limits.values(self.point)),
            self._measurements[0],
        )
        self._violations.append(first.distance(excess))
        recent = self._violations[-1 - self._patience :]
        if len(recent) <= self._patience or recent[-1] <= _PROGRESS * recent[0]:
            return None
        self._patience *= 2
        # Below half of the digits, a violation may be the functions' own rounding.
        share = max(self.tolerance, self.plain.epsilon**0.5)
        is_slight = self._units.distance(excess) <= share * self._units.length
        return None if is_slight else self._restore(first.slopes)

    def _restore(self, slopes: Array) -> Done | None:
        deadline = self.started + self.criteria.max_time
        restoration = Restoration(self.limits, self.plain.region, slopes, deadline)
        incumbent = self._incumbent.evaluation
        earlier = incumbent.point if incumbent else self._start
        if not (found := restoration.run(self.point, earlier, self._rng)):
            return None
        self.point, self._update, self._last_distances = found.point, None, None
        if found.has_escaped:
            self._multipliers, self._units = (
                0 * self._multipliers,
                self._units_at(self.point),
            )
            return None
        solver = self._subproblem(dataclasses.replace(self.criteria, max_iterations=0))[0]
        solver.run()  # for the cost alone
        self.solver, worst = solver, self.worst(self.limits.values(self.point))
        reason = f"the constraints seem impossible to meet: at the nearest point, {worst}"
        return Done("infeasible", reason)
