"""Every set on every manifold that it fits, with costs whose minimizers are known.

Each cost is the mean of dist(x, p)² over points p = Exp_q(±v). Reflection through
q swaps them, so q is the free minimizer. For a boundary case, symmetry or SciPy gives
the constrained one.
"""

import dataclasses

import numpy as np
import pymanopt
import scipy.optimize
from helpers import adjoint, covariances, matrix_function, rotation
from pymanopt import manifolds

import pymanopt_fw as fw


@dataclasses.dataclass
class Case:
    manifold: object
    constraint: object
    inside: object  # a target in the set's relative interior
    outside: object
    nearest: object  # the set's point nearest to `outside`

    def log(self, point, target):
        return _log(self.manifold, point, target)

    def targets(self, where):
        """Return two pairs of opposite points p."""
        target = self.inside if where == "interior" else self.outside
        # Along the line to the solution, which so stays the constrained minimizer.
        axis = self.log(target, self.outside if where == "interior" else self.nearest)
        axis = axis * (0.1 / self.manifold.norm(target, axis))
        return [self.manifold.exp(target, t * axis) for t in (-1, 1, -0.5, 0.5)]

    def problem(self, where):
        """Return the finite sum, and its minimizer over the set."""
        solution = self.inside if where == "interior" else self.nearest
        manifold, points = self.manifold, self.targets(where)

        def cost(point, indices):
            logs = [_log(manifold, point, points[i % 4]) for i in indices]
            return np.mean([manifold.norm(point, log) ** 2 for log in logs])

        def gradient(point, indices):
            total = manifold.zero_vector(point)
            for i in indices:
                total = total + _log(manifold, point, points[i % 4])
            return total * (-2 / len(indices))

        problem = fw.FiniteSumProblem(
            manifold,
            cost,
            4,
            backend=pymanopt.function.numpy,
            riemannian_gradient=gradient,
            constraint=self.constraint,
        )
        return problem, solution


def _log(manifold, point, target):
    if isinstance(manifold, manifolds.SpecialOrthogonalGroup):  # `logm` is slow
        values, vectors = np.linalg.eig(point.T @ target)
        log = ((vectors * np.log(values + 0j)) @ np.linalg.inv(vectors)).real
        return (log - log.T) / 2
    return manifold.log(point, target)


def _ball(manifold, radius):
    center = manifold.random_point()
    center = center / 2 if isinstance(manifold, manifolds.PoincareBall) else center
    first, second = (manifold.random_tangent_vector(center) for _ in range(2))
    return Case(
        manifold,
        fw.GeodesicBall(center, radius),
        manifold.exp(center, 0.5 * radius * first),
        manifold.exp(center, 1.4 * radius * second),
        manifold.exp(center, radius * second),
    )


def _spectral(manifold, constraint, spectra, mixing=None, copies=1):
    """Commuting matrices, perhaps all moved by one congruence."""
    is_complex = "Hermitian" in str(manifold) or "Complex" in str(manifold)
    axes = np.array([rotation(3, seed, is_complex) for seed in range(copies)])
    axes = axes if copies > 1 else axes[0]
    axes = axes if mixing is None else mixing @ axes
    return Case(manifold, constraint, *((axes * s) @ adjoint(axes) for s in spectra))


def _interval(manifold, copies=1):
    base = covariances(1, 3, 5, "Hermitian" in str(manifold))[0]
    spectra = [1.5, 2, 3], [0.5, 2, 6], [1, 2, 4]
    constraint = fw.LoewnerInterval(base, 4 * base)
    return _spectral(manifold, constraint, spectra, np.linalg.cholesky(base), copies)


def _condition(manifold, copies=1):
    spectra = np.exp([[-0.3, 0.1, 0.4], [-0.5, 0.6, 1.4], [-0.25, 0.4, 0.75]])
    constraint = fw.ConditionNumberBound(np.e, log_det=(-1, 0.9))
    # Clipping to a window of width 1 moves both ends by 0.45; all then fall by 0.2.
    return _spectral(manifold, constraint, spectra, copies=copies)


def _nuclear():
    left, right = rotation(4)[:, :3], rotation(3, 1)
    values = [0.4, 0.2, 0.1], [1.0, 0.6, 0.1], [0.7, 0.3, 0]
    arrays = [(left * each) @ right for each in values]
    return Case(manifolds.Euclidean(4, 3), fw.NormBall(1, "nuc"), *arrays)


def _arrays(manifold, constraint, *points):
    return Case(manifold, constraint, *(np.array(point, float) for point in points))


def _product():
    parts = [_ball(manifolds.Sphere(3), 0.6), _interval(SPD(3)), CASES["simplex"]()]
    return Case(
        manifolds.Product([part.manifold for part in parts]),
        fw.ProductSet([part.constraint for part in parts]),
        *([getattr(p, name) for p in parts] for name in ("inside", "outside", "nearest")),
    )


SPD, HPD = manifolds.SymmetricPositiveDefinite, manifolds.HermitianPositiveDefinite
FLAT = manifolds.Euclidean(3)
INSIDE, OUTSIDE = [0.2, -0.3, 0.1], [1.2, -0.6, 0.1]
SPECTRA = [0.5, 0.3, 0.2], [0.9, 0.5, -0.3], [0.7, 0.3, 0]

CASES = {
    "interval": lambda: _interval(SPD(3)),
    "interval, Hermitian": lambda: _interval(HPD(3)),
    "interval, k=2": lambda: _interval(SPD(3, k=2), 2),
    "condition": lambda: _condition(SPD(3)),
    "condition, Hermitian": lambda: _condition(HPD(3)),
    "condition, k=2": lambda: _condition(SPD(3, k=2), 2),
    "ball, SPD": lambda: _ball(SPD(3), 1.0),
    "ball, Hermitian": lambda: _ball(HPD(3), 1.0),
    "ball, SPD k=2": lambda: _ball(SPD(3, k=2), 1.0),
    "ball, sphere": lambda: _ball(manifolds.Sphere(4), 0.6),
    "ball, Poincare": lambda: _ball(manifolds.PoincareBall(3), 1.0),
    "ball, Poincare k=2": lambda: _ball(manifolds.PoincareBall(3, k=2), 1.0),
    "ball, rotations": lambda: _ball(manifolds.SpecialOrthogonalGroup(4), 0.8),
    "ball, Grassmann": lambda: _ball(manifolds.Grassmann(5, 2), 0.4),
    "ball, positive": lambda: _ball(manifolds.Positive(2, 2), 1.0),
    "ball, Euclidean": lambda: _ball(manifolds.Euclidean(2, 2), 1.0),
    "box": lambda: _arrays(FLAT, fw.Box([-1, -0.5, 0], 1), INSIDE, OUTSIDE, [1, -0.5, 0.1]),
    "box, positive": lambda: _arrays(
        manifolds.Positive(1, 3), fw.Box(1, 4), [[1.5, 2, 3]], [[0.5, 2, 6]], [[1, 2, 4]]
    ),
    "simplex": lambda: _arrays(FLAT, fw.Simplex(), *SPECTRA),
    "1-norm": lambda: _arrays(FLAT, fw.NormBall(1, 1), INSIDE, OUTSIDE, [0.8, -0.2, 0]),
    "2-norm": lambda: _arrays(FLAT, fw.NormBall(1), INSIDE, [1.2, 0, 1.6], [0.6, 0, 0.8]),
    "max-norm": lambda: _arrays(
        FLAT, fw.NormBall(1, np.inf), INSIDE, OUTSIDE, [1, -0.6, 0.1]
    ),
    "nuclear": _nuclear,
    "spectraplex": lambda: _spectral(manifolds.Euclidean(3, 3), fw.Spectraplex(), SPECTRA),
    "spectraplex, symmetric": lambda: _spectral(
        manifolds.Symmetric(3, 2), fw.Spectraplex(), SPECTRA, copies=2
    ),
    "spectraplex, complex": lambda: _spectral(
        manifolds.ComplexEuclidean(3, 3), fw.Spectraplex(), SPECTRA
    ),
    "product": _product,
}


def interval_optimum(matrices, lower, upper):
    """Minimize the Karcher cost with SciPy, over L + P·sin²(Y)·P for symmetric Y."""
    size = len(lower)
    width = matrix_function(lambda x: np.sqrt(np.abs(x)), upper - lower)

    def cost(entries):
        angles = entries.reshape(size, size)
        unit = matrix_function(lambda x: np.sin(x) ** 2, angles + angles.T)
        inverse = np.linalg.inv(np.linalg.cholesky(lower + width @ unit @ width))
        spectra = np.linalg.eigvalsh(inverse @ matrices @ inverse.T)
        return np.sum(np.log(spectra) ** 2) / len(matrices)

    start = np.eye(size).ravel() * np.pi / 8
    options = {"gtol": 1e-9}
    return scipy.optimize.minimize(cost, start, jac="3-point", options=options).fun
