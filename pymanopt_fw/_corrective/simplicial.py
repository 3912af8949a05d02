"""Quasi-Newton steps on a set that has nothing but its oracle."""

import numpy as np

from .._frank_wolfe.active_set import ActiveSet
from .._geometry import Point
from .._hermitian import EPSILON, Array
from .._local_models.face import Face
from .._local_models.face_model import middle_matrix
from .._local_models.memory import Memory
from .._local_models.space import LinearMap
from .._solver.iterate import Iterate, Step
from .._solver.protocols import Saved
from .base import FORCING, MAX_INNER_STEPS, Corrector, search
from .lbfgs import update_memory

# The Gram matrix of this many atoms is factorized in a few milliseconds.
_MAX_ATOMS = 400


class SimplicialDecomposition(Corrector):
    """Von Hohenbalken's simplicial decomposition of the L-BFGS model.

    It minimizes the model over mixtures of the oracle's points, called atoms, and asks the
    oracle for one more until the model's gap is small. The next step starts with them.
    """

    def __init__(self, iterate: Iterate):
        self._face = Face(iterate, iterate.region)
        self._memory, self._active = Memory(self._face), ActiveSet(iterate, _MAX_ATOMS)

    def step(self, iterate: Iterate) -> Step | None:
        face, memory = self._face, self._memory
        if iterate is not face.iterate and not update_memory(face, memory, iterate):
            memory.clear()
        if not memory.count:
            memory.set_scale(face.first_scale(face.gradient))
        wanted = face.norm(self._minimize(iterate))
        end = self._active.mixed(self._active.weights)
        curve = iterate.region.curve_to(iterate.point, end)
        # On a curved manifold a mixture of far atoms may fall short of what is wanted.
        has_moved = iterate.geometry.norm(iterate.point, curve.tangent) > wanted / 2
        if has_moved and (step := search(iterate, curve, iterate.rate(curve))):
            return step
        memory.clear()
        self._active = ActiveSet(iterate, _MAX_ATOMS)
        return None

    def save(self, final: Iterate | None) -> Saved:
        return {"memory": self._memory.save(), "atoms": self._active.save()}

    def restore(self, saved: Saved) -> None:
        self._memory.restore(saved["memory"])
        self._active.restore(saved["atoms"], self._face.iterate, must_mix_to_it=False)

    def _hessian(self) -> LinearMap:
        """Return the model's Hessian times its scale, for a vector or for rows."""
        dots, pairs = self._face.dots, np.concatenate(self._memory.pairs()[::-1])
        overlaps = dots(pairs, pairs)
        inverse = np.linalg.pinv(middle_matrix(0 * overlaps, overlaps), hermitian=True)
        return lambda vectors: vectors - dots(pairs, vectors).T @ inverse @ pairs

    def _minimize(self, iterate: Iterate) -> Array:
        """Minimize the model over mixtures of atoms; return the step Σ w·Log(atom)."""
        face, active, hessian = self._face, self._active, self._hessian()
        gradient = face.gradient * self._memory.scale
        goal = FORCING * self._memory.scale * iterate.rough_gap

        def towards(atom: Point) -> Array:
            return face.coordinates(iterate.geometry.displacement(iterate.point, atom))

        vectors, weights = active.vectors(iterate.point, towards), active.weights
        gram = face.dots(vectors, hessian(vectors))
        for _ in range(MAX_INNER_STEPS):
            weights = _best_mixture(gram, face.dots(vectors, gradient), weights)
            model_gradient = gradient + hessian(step := weights @ vectors)
            iterate.objective.budget.count_oracle_calls(1)
            atom = iterate.region.linear_oracle(iterate.point, face.tangent(model_gradient))
            active.add(atom)
            vectors, weights = np.vstack([vectors, towards(atom)]), np.append(weights, 0.0)
            gram = np.pad(gram, (0, 1))
            gram[-1] = gram[:, -1] = face.dots(vectors, hessian(vectors[-1]))
            has_decreased = face.inner(gradient + model_gradient, step) < 0
            # A small gap is enough only once the model has decreased.
            enough = goal if has_decreased else 0.0
            if face.inner(model_gradient, step - vectors[-1]) <= enough:
                break
        active.reweigh(weights)
        return step


def _best_mixture(gram: Array, linear: Array, weights: Array) -> Array:
    """Lower ⟨linear, w⟩ + ⟨w, gram·w⟩/2 by one major cycle of Wolfe's nearest-point method.

    The last atom comes in, and those whose weight reaches zero drop out.
    """
    active = weights > 0
    active[-1] = True
    while active.sum() > 1:
        pivot, *others = np.flatnonzero(active)[np.argsort(-weights[active], kind="stable")]
        slopes = linear + gram @ weights
        block = gram[np.ix_(others, others)] - gram[pivot, others]
        block -= (gram[others, pivot] - gram[pivot, pivot])[:, None]
        change = np.zeros_like(weights)
        change[others] = _solve_semidefinite(block, slopes[pivot] - slopes[others])
        change[pivot] = -change.sum()
        blocked = weights + change < 0
        if not blocked.any():
            return (weights + change) / (weights + change).sum()
        limits = weights[blocked] / -change[blocked]
        weights = np.maximum(weights + limits.min() * change, 0)
        dropped = np.flatnonzero(blocked)[limits.argmin()]
        weights[dropped], active[dropped] = 0, False
    return active * 1.0


def _solve_semidefinite(matrix: Array, right: Array) -> Array:
    """Solve with a slight shift of the diagonal.

    A direction with no curvature then gives a very long step, and not an error.
    """
    shift = 16 * len(right) * EPSILON * (np.abs(matrix).max() or np.abs(right).max() or 1.0)
    return np.linalg.solve(matrix + shift * np.eye(len(right)), right)
