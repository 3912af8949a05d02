"""The paper's rules and rivals, as optimizers for `fw.compare`.

Each method is a function `(problem, passes)` that returns an optimizer. The rivals are
written on the package's own kernels and geometry, so that times compare algorithms and not
implementations. The paper's four ignore the constraint.
"""

import itertools
from functools import partial

import numpy as np
import scipy.optimize
from pymanopt import optimizers
from pymanopt.optimizers.optimizer import Optimizer, OptimizerResult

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


def _parts(problem):
    geometry = geometry_of(problem.manifold)
    return geometry, terms_of(problem, geometry)


def frank_wolfe(build, **options):
    def method(problem, passes):
        return build(
            max_gradient_evaluations=passes * problem.num_terms,
            min_relative_gap=1e-10,
            final_pass=False,
            **options,
        )

    return method


def _papers_rules(kind, constants):
    """The theorems' batches for K = 100, with the experiments' decreasing step."""

    def method(problem, passes):
        build = partial(kind.from_theorem, iterations=100, **constants(problem))
        options = {"random_iterate": False, "max_iterations": 1000}
        return frank_wolfe(build, step_size=fw.DecreasingStep(), **options)(problem, passes)

    return method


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


def pymanopt_solver(kind):
    """An iteration takes at least a pass."""
    return lambda problem, passes: kind(max_iterations=passes, min_gradient_norm=1e-8)


PYMANOPT = {
    "steepest descent": pymanopt_solver(optimizers.SteepestDescent),
    "conjugate gradient": pymanopt_solver(optimizers.ConjugateGradient),
    "trust regions": pymanopt_solver(optimizers.TrustRegions),
}


class Rival(Optimizer):
    """`iterates` yields each point once it is evaluated, with its full cost if known."""

    def __init__(self, iterates, problem, passes, **options):
        super().__init__()
        self._iterates = partial(iterates, **options)
        self._budget = passes * problem.num_terms

    def run(self, problem, initial_point):
        for point, cost in self._iterates(problem, initial_point):
            problem.meter.arrive(point if cost is None else float(cost))
            if problem.meter.visited >= self._budget:
                break
        return OptimizerResult(point, cost, 0, "", 0.0)


def lbfgs(problem, point, step=0.5, memory=10):
    """Riemannian L-BFGS with Armijo backtracking; `step` scales the first gradient."""
    (geometry, terms), pairs, scale = _parts(problem), [], step
    here = terms.evaluate(point)
    yield point, here.cost
    while geometry.norm(point, here.gradient) > 1e-7:
        direction, amounts = -here.gradient, []
        for s, y, curvature in reversed(pairs):
            amounts.append(geometry.inner(point, s, direction) / curvature)
            direction = direction - amounts[-1] * y
        direction = scale * direction
        for s, y, curvature in pairs:
            excess = amounts.pop() - geometry.inner(point, y, direction) / curvature
            direction = direction + excess * s
        for _ in range(30):
            there = terms.evaluate(geometry.exp(point, direction))
            promised = 1e-4 * geometry.inner(point, here.gradient, direction)
            if there.cost <= here.cost + promised + here.cost_rounding:
                break
            direction = direction / 2
        transport = geometry.transporter(point, there.point)
        s, y = transport(direction), there.gradient - transport(here.gradient)
        point, here = there.point, there
        curvature = geometry.inner(point, s, y)
        pairs = [(transport(s), transport(y), c) for s, y, c in pairs[1 - memory :]]
        pairs.append((s, y, curvature))
        scale = curvature / geometry.inner(point, y, y)
        yield point, here.cost


def zhang(problem, point):
    """Majorization-minimization. Whitened, F₁ and F₂ are Σ w·V(√(λ² + 1) ∓ λ)Vᵀ."""
    geometry, mean = _parts(problem.unmetered)
    while True:
        problem.meter.visit(problem.num_terms)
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
        yield point, None
        if np.linalg.norm(logs) < 5e-8:
            return
        middle = geometry.geodesic(np.linalg.inv(roots - logs), roots + logs).at(0.5)
        point = frame.color(middle)


def _variance_reduced(recursive):
    def iterates(problem, point, step=0.2, batch_size=32, epoch_length=10):
        (geometry, terms), rng = _parts(problem), np.random.default_rng(0)
        anchor = anchor_gradient = None
        for iteration in itertools.count():
            if iteration % epoch_length == 0:
                gradient = (full := terms.evaluate(point)).gradient
                yield point, full.cost
                if geometry.norm(point, gradient) < 1e-7:
                    return
            else:
                batch = terms.draw(rng, batch_size)
                new = batch.evaluate(point)
                yield point, None
                old = batch.evaluate(anchor)
                transport = geometry.transporter(anchor, point)
                gradient = new.gradient - transport(old.gradient - anchor_gradient)
            if recursive or iteration % epoch_length == 0:
                anchor, anchor_gradient = point, gradient
            point = geometry.exp(point, -step * gradient)

    return iterates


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


def projected_gradient(problem, point, constraint=None):
    """Steps of Barzilai and Borwein's length, projected in the manifold's metric."""
    (geometry, terms), length = _parts(problem), 0.5
    region = region_of(constraint or problem.constraint, problem.manifold)
    here = terms.evaluate(point)
    yield point, here.cost
    while True:
        curve = region.projected(here.point, -length * here.gradient)
        if curve is None:  # the iterative projection did not settle
            length /= 2
            continue
        there = terms.evaluate(curve.at(1.0))
        yield there.point, there.cost
        transport, distance = geometry.transporter_and_distance(here.point, there.point)
        if distance < 1e-8:
            return
        change = there.gradient - transport(here.gradient)
        curvature = geometry.inner(there.point, transport(curve.tangent), change)
        here, length = there, distance**2 / curvature if curvature > 0 else length


class Slsqp(Optimizer):
    """SciPy's SLSQP on the entries of X, with the bounds as eigenvalue constraints."""

    def __init__(self, problem, passes):
        super().__init__()
        self._passes = passes

    def run(self, problem, initial_point):
        rows, columns = np.triu_indices(len(initial_point))

        def matrix(entries):
            point = np.zeros_like(initial_point)
            point[rows, columns] = point[columns, rows] = entries
            return point

        def pull_back(gradients):
            return gradients[..., rows, columns] * np.where(rows == columns, 1, 2)

        def cost(entries):
            try:
                gradient = problem.euclidean_gradient(point := matrix(entries))
                return problem.unmetered.cost(point), pull_back(gradient)
            except ValueError:  # SLSQP steps outside the cone
                return 1e3, np.zeros_like(entries)

        def bound(limit, sign):
            def jacobian(entries):
                vectors = np.linalg.eigh(sign * (matrix(entries) - limit))[1].T
                return sign * pull_back(vectors[:, :, None] * vectors[:, None, :])

            def slack(entries):
                return np.linalg.eigvalsh(sign * (matrix(entries) - limit))

            return {"type": "ineq", "fun": slack, "jac": jacobian}

        def arrive(entries):
            """Its iterates are infeasible, so they are judged after clipping."""
            with problem.meter.paused():
                problem.meter.arrive(point := clipped(problem, matrix(entries)))
            return point

        arrive(start := initial_point[rows, columns])
        found = scipy.optimize.minimize(
            cost,
            start,
            jac=True,
            method="SLSQP",
            constraints=[
                bound(problem.constraint.lower, 1),
                bound(problem.constraint.upper, -1),
            ],
            callback=arrive,
            options={"ftol": 1e-14, "maxiter": self._passes},
        )
        return OptimizerResult(arrive(found.x), found.fun, found.nit, found.message, 0.0)


class PapersInterval(fw.LoewnerInterval):
    """The interval with the closed form of the paper's Theorem 4.1 as its oracle."""

    def linear_oracle(self, manifold, point, gradient):
        frame = frame_of(point)
        rates, axes = np.linalg.eigh(frame.whiten(gradient))
        lower, upper = (axes.T @ frame.whiten(b) @ axes for b in (self.lower, self.upper))
        falling = np.linalg.cholesky(upper - lower)[:, rates < 0]
        return frame.color(axes @ (lower + falling @ falling.T) @ axes.T)
