"""Every method behind one call, `solve(problem, start, trace, seed)`.

The paper's four rivals are written here on the package's own kernels and geometry, so
that times compare algorithms and not implementations. They ignore the constraint.
"""

import contextlib
import itertools
import time

import numpy as np
from pymanopt import optimizers

import pymanopt_fw as fw
from pymanopt_fw._constraints.binding import region_of
from pymanopt_fw._geometry import geometry_of
from pymanopt_fw._geometry.positive_definite import frame_of
from pymanopt_fw._kernels import engine
from pymanopt_fw._kernels.spectra import Decomposer
from pymanopt_fw._problems.sampled import terms_of

OURS = {
    "RFW": fw.FrankWolfe,
    "SRFW": fw.StochasticFrankWolfe,
    "SVR-RFW": fw.VarianceReducedFrankWolfe,
    "SPIDER-RFW": fw.SpiderFrankWolfe,
    "Corrective": fw.CorrectiveFrankWolfe,
}


class Trace:
    """Rows of (seconds, gradient evaluations, point), at the moment a point is accepted.

    Only points are kept; their costs are found afterwards, off the clock.
    """

    def __init__(self, budget):
        self.budget, self.rows, self.evaluations = budget, [], 0
        self._start = time.perf_counter()

    def now(self):
        return time.perf_counter() - self._start, self.evaluations

    def add(self, point, moment=None):
        """Record a point, and return whether the budget allows going on."""
        self.rows.append((*(moment or self.now()), point))
        return self.evaluations < self.budget

    def evaluate(self, terms, point):
        self.evaluations += terms.num_terms
        return terms.evaluate(point)


def _parts(problem):
    geometry = geometry_of(problem.manifold)
    return geometry, terms_of(problem, geometry)


def frank_wolfe(kind, build=None, **options):
    """`build(problem, **options)` replaces the constructor."""
    is_stochastic = kind not in (fw.FrankWolfe, fw.CorrectiveFrankWolfe)
    searches = not is_stochastic and "step_size" not in options

    def solve(problem, start, trace, seed):
        previous = trace.now()

        def record(state):
            # Without a line search, a point is accepted before its full pass.
            nonlocal previous
            early = state.iteration == 1 or (state.exact and not searches)
            trace.evaluations = state.gradient_evaluations
            trace.add(state.point, previous if early else None)
            previous = trace.now()

        settings = {
            "verbosity": 0,
            "callback": record,
            "max_gradient_evaluations": trace.budget,
            "min_relative_gap": 1e-10,
            "final_pass": False,
            **({"rng": seed} if is_stochastic else {}),
            **options,
        }
        optimizer = build(problem, **settings) if build else kind(**settings)
        result = optimizer.run(problem, start)
        trace.evaluations = result.gradient_evaluations
        trace.add(result.point)

    return solve


def _papers_rules(kind, constants):
    """The theorems' batches for K = 100, with the experiments' decreasing step."""

    def build(problem, **settings):
        settings |= {"random_iterate": False, "max_iterations": 1000}
        return kind.from_theorem(iterations=100, **constants(problem), **settings)

    return frank_wolfe(kind, build, step_size=fw.DecreasingStep())


def _spider_constants(problem):
    """A barycenter's L has the units of the data, and is about the largest variance."""
    identity = np.eye(len(problem.constraint.initial_point(problem.manifold)))
    lower, upper = (
        b if b.ndim else b * identity
        for b in (problem.constraint.lower, problem.constraint.upper)
    )
    is_karcher = terms_of(problem, None).convexity == "geodesic"
    smoothness = 2 if is_karcher else np.linalg.norm(upper, 2)
    diameter = problem.manifold.dist(lower, upper)
    return {"smoothness": smoothness, "gradient_bound": smoothness * diameter}


PAPERS_RULES = {
    "RFW": frank_wolfe(fw.FrankWolfe, step_size=fw.DecreasingStep()),
    "SRFW": _papers_rules(fw.StochasticFrankWolfe, lambda problem: {}),
    "SVR-RFW": _papers_rules(
        fw.VarianceReducedFrankWolfe, lambda problem: {"num_terms": problem.num_terms}
    ),
    "SPIDER-RFW": _papers_rules(fw.SpiderFrankWolfe, _spider_constants),
}


class _BudgetSpent(Exception):
    pass


class _Watched:
    """A problem that tells the trace what one of Pymanopt's solvers does with it."""

    def __init__(self, problem, trace):
        self._problem, self._trace, self._latest = problem, trace, None

    def __getattr__(self, name):
        return getattr(self._problem, name)

    def _visit(self, point):
        if not np.array_equal(point, self._latest):
            if self._trace.evaluations >= self._trace.budget:
                raise _BudgetSpent
            self._trace.evaluations += self._problem.num_terms
            self._latest = point

    def cost(self, point):
        self._visit(point)
        return self._problem.cost(point)

    def riemannian_hessian(self, point, vector):
        self._visit(point)
        return self._problem.riemannian_hessian(point, vector)

    def riemannian_gradient(self, point):
        self._visit(point)
        gradient = self._problem.riemannian_gradient(point)
        self._trace.add(point)
        return gradient


def pymanopt_solver(kind):
    def solve(problem, start, trace, seed):
        trace.add(start)
        solver = kind(verbosity=0, min_gradient_norm=1e-8)
        with contextlib.suppress(_BudgetSpent):
            solver.run(_Watched(problem, trace), initial_point=start)

    return solve


PYMANOPT = {
    "steepest descent": pymanopt_solver(optimizers.SteepestDescent),
    "conjugate gradient": pymanopt_solver(optimizers.ConjugateGradient),
    "trust regions": pymanopt_solver(optimizers.TrustRegions),
}


def lbfgs(problem, point, trace, seed, step=0.5, memory=10):
    """Riemannian L-BFGS with Armijo backtracking; `step` scales the first gradient."""
    (geometry, terms), pairs, scale = _parts(problem), [], step
    trace.add(point)
    here = trace.evaluate(terms, point)
    while geometry.norm(point, here.gradient) > 1e-7:
        direction, amounts = -here.gradient, []
        for s, y, curvature in reversed(pairs):
            amounts.append(geometry.inner(point, s, direction) / curvature)
            direction = direction - amounts[-1] * y
        direction = scale * direction
        for s, y, curvature in pairs:
            excess = amounts.pop() - geometry.inner(point, y, direction) / curvature
            direction = direction + excess * s
        while True:
            there = trace.evaluate(terms, geometry.exp(point, direction))
            promised = 1e-4 * geometry.inner(point, here.gradient, direction)
            if there.cost <= here.cost + promised + here.cost_rounding:
                break
            if trace.evaluations >= trace.budget:
                return
            direction = direction / 2
        transport = geometry.transporter(point, there.point)
        s, y = transport(direction), there.gradient - transport(here.gradient)
        point, here = there.point, there
        curvature = geometry.inner(point, s, y)
        pairs = [(transport(s), transport(y), c) for s, y, c in pairs[1 - memory :]]
        pairs.append((s, y, curvature))
        scale = curvature / geometry.inner(point, y, y)
        if not trace.add(point):
            return


def zhang(problem, point, trace, seed):
    """Majorization-minimization. Whitened, F₁ and F₂ are Σ w·V(√(λ² + 1) ∓ λ)Vᵀ."""
    geometry, mean = _parts(problem)
    while trace.add(point):
        frame = frame_of(point)
        decompose = Decomposer(frame.inverse, logarithmic=True, max_condition=1e7)

        def sums(chunk, decompose=decompose):
            spectra = decompose(chunk.matrices, chunk.weights, chunk.compiled)
            logs, add = (
                spectra.values,
                engine.kernels(chunk.compiled, chunk.matrices).spectral_sum,
            )
            roots = add(spectra.vectors, np.hypot(logs, 1), chunk.weights)
            return np.array([roots, spectra.function_sum(chunk.weights)])

        roots, logs = mean.stack.sum(sums)
        trace.evaluations += problem.num_terms
        if np.linalg.norm(logs) < 5e-8:
            return
        middle = geometry.geodesic(np.linalg.inv(roots - logs), roots + logs).at(0.5)
        point = frame.color(middle)


def _variance_reduced(recursive):
    def solve(problem, point, trace, seed, step=0.2, batch_size=32, epoch_length=10):
        (geometry, terms), rng = _parts(problem), np.random.default_rng(seed)
        anchor = anchor_gradient = None
        for iteration in itertools.count():
            if not trace.add(point):
                return
            if iteration % epoch_length == 0:
                gradient = trace.evaluate(terms, point).gradient
                if geometry.norm(point, gradient) < 1e-7:
                    return
            else:
                batch = terms.draw(rng, batch_size)
                old, new = (trace.evaluate(batch, x) for x in (anchor, point))
                transport = geometry.transporter(anchor, point)
                gradient = new.gradient - transport(old.gradient - anchor_gradient)
            if recursive or iteration % epoch_length == 0:
                anchor, anchor_gradient = point, gradient
            point = geometry.exp(point, -step * gradient)

    return solve


_STEPS = [0.5, 0.35, 0.25, 0.15, 0.08]
_VARIANCE_REDUCED_GRID = [
    {"step": step, "batch_size": size, "epoch_length": length}
    for step, size, length in itertools.product(_STEPS, [8, 32], [4, 12, 30])
]
RIVALS = {
    "R-LBFGS": (lbfgs, [{"step": step} for step in _STEPS]),
    "Zhang": (zhang, [{}]),
    "RSVRG": (_variance_reduced(recursive=False), _VARIANCE_REDUCED_GRID),
    "R-SRG": (_variance_reduced(recursive=True), _VARIANCE_REDUCED_GRID),
}


def clipped(problem, point):
    """Return a point of the problem's set near the given one."""
    return region_of(problem.constraint, problem.manifold).nearby(point)


def projected_gradient(problem, point, trace, seed, constraint=None):
    """Steps of Barzilai and Borwein's length, projected in the manifold's metric."""
    (geometry, terms), length = _parts(problem), 0.5
    region = region_of(constraint or problem.constraint, problem.manifold)
    here = trace.evaluate(terms, point)
    while trace.add(here.point):
        curve = region.projected(here.point, -length * here.gradient)
        if curve is None:  # the iterative projection did not settle
            length /= 2
            continue
        there = trace.evaluate(terms, curve.at(1.0))
        transport, distance = geometry.transporter_and_distance(here.point, there.point)
        if distance < 1e-8:
            return
        change = there.gradient - transport(here.gradient)
        curvature = geometry.inner(there.point, transport(curve.tangent), change)
        here, length = there, distance**2 / curvature if curvature > 0 else length


class PapersInterval(fw.LoewnerInterval):
    """The interval with the closed form of the paper's Theorem 4.1 as its oracle."""

    def linear_oracle(self, manifold, point, gradient):
        frame = frame_of(point)
        rates, axes = np.linalg.eigh(frame.whiten(gradient))
        lower, upper = (axes.T @ frame.whiten(b) @ axes for b in (self.lower, self.upper))
        falling = np.linalg.cholesky(upper - lower)[:, rates < 0]
        return frame.color(axes @ (lower + falling @ falling.T) @ axes.T)
