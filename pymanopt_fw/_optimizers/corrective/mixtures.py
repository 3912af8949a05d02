"""Minimize a quadratic model with nothing but the oracle, over mixtures of its points."""

import numpy as np
import scipy.linalg

from ..._constraints.interface import Chart
from ..._geometry import Point, Segment, Tangent
from ..._geometry.types import arrays_in
from ..._hermitian import EPSILON, Array
from ..._problems.interface import Operator
from ..iterate import Iterate, Step
from .base import Corrector, search
from .memory import Memory
from .space import Space, space_of

# Oracle calls for one step. The atoms are kept, so the next step goes on from there.
_MAX_CALLS = 30
# Atoms are kept up to this many, and up to this many entries in all (32 MiB).
_MAX_ATOMS, _MAX_ENTRIES = 400, 2**22
# The model's gap need only fall to this share of the cost's.
_FORCING = 0.02
# A model may be off by much where the oracle's points are far away.
_TRIALS = 6


class Mixture:
    """Simplicial decomposition, which starts from the previous step's atoms."""

    def __init__(self) -> None:
        self._atoms: list[Point] = []
        self._weights = np.ones(1)

    def minimize(
        self, iterate: Iterate, space: Space, scale: float, hessian: Operator
    ) -> Segment:
        """Return the geodesic to the best mixture for scale·⟨g, v⟩ + ⟨v, hessian(v)⟩/2."""
        geometry, origin = iterate.geometry, iterate.point
        gradient = space.pack(geometry.coordinates(origin, iterate.gradient)) * scale
        limit = min(_MAX_ATOMS, _MAX_ENTRIES // sum(a.size for a in arrays_in(gradient)))
        if not 0 < len(self._atoms) <= limit:
            self._atoms, self._weights = [origin], np.ones(1)
        atoms, weights, capacity = self._atoms, self._weights, len(self._atoms) + _MAX_CALLS
        vectors, gram = space.rows(capacity), np.zeros((capacity, capacity))

        def enter(index: int, atom: Point) -> Tangent:
            vector = space.pack(
                geometry.coordinates(origin, geometry.displacement(origin, atom))
            )
            vectors.put(index, vector)
            gram[index, : index + 1] = gram[: index + 1, index] = vectors.dots(
                hessian(vector)
            )
            return vector

        for index, atom in enumerate(atoms):
            enter(index, atom)
        for _ in range(_MAX_CALLS):
            count, linear = len(atoms), vectors.dots(gradient)
            weights = _best_mixture(gram[:count, :count], linear, weights)
            step = vectors.combination(weights)
            pull = gradient + hessian(step)
            iterate.objective.budget.oracle_calls += 1
            atoms.append(
                iterate.region.linear_oracle(
                    origin, geometry.vector(origin, space.unpack(pull))
                )
            )
            gap = space.inner(pull, step - enter(count, atoms[-1]))
            weights, value = np.append(weights, 0.0), space.inner(gradient + pull, step) / 2
            if gap <= (_FORCING * scale * iterate.measure if value < 0 else 0):
                break
        kept = np.flatnonzero(weights)
        self._atoms, self._weights = [atoms[index] for index in kept], weights[kept]
        return iterate.region.curve_to(origin, self._mixed(iterate))

    def _mixed(self, iterate: Iterate) -> Point:
        """Mixing along geodesics stays feasible where mixing tangent vectors might not."""
        point, masses = self._atoms[0], np.cumsum(self._weights)
        for atom, share in zip(self._atoms[1:], (self._weights / masses)[1:], strict=True):
            point = _curve(iterate, point, atom).at(float(share))
        return point

    def forget(self) -> None:
        self._atoms = []


def _curve(iterate: Iterate, point: Point, target: Point) -> Segment:
    geometry = iterate.geometry
    return (geometry.geodesic if geometry.has_geodesics(point) else geometry.chord)(
        point, target
    )


def _best_mixture(gram: Array, linear: Array, weights: Array) -> Array:
    """Bring the last atom in, and drop those whose weight reaches zero (Wolfe)."""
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
    """A slight shift turns a direction without curvature into a very long step."""
    shift = 16 * len(right) * EPSILON * (np.abs(matrix).max() or np.abs(right).max() or 1.0)
    try:
        factor = scipy.linalg.cho_factor(
            matrix + shift * np.eye(len(right)), check_finite=False
        )
        return scipy.linalg.cho_solve(factor, right, check_finite=False)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        return vectors @ (right @ vectors / (np.abs(values) + shift))


class OracleQuasiNewton(Corrector):
    """For a set that cannot project."""

    def __init__(self, chart: Chart):
        self._chart, self._mixture = chart, Mixture()
        self._state: tuple[Space, Memory, Tangent] | None = None

    def step(self, iterate: Iterate) -> Step | None:
        geometry, point = iterate.geometry, iterate.point
        gradient = self._chart.gradient(point, iterate.gradient)
        if self._state is None:
            space = space_of(self._chart, point, gradient)
            memory = Memory(
                space, gradient, self._chart.coordinate_transport(point, point) is not None
            )
        else:
            space, memory, previous = self._state
            back = geometry.coordinates(point, geometry.displacement(point, space.point))
            if carry := space.move_to(point):
                memory.carry(carry)
                previous = carry(previous)
            if not memory.add(-space.pack(back), space.pack(gradient) - previous):
                memory.clear()
        self._state = space, memory, space.pack(gradient)
        if not memory.count:
            return None
        curve = self._mixture.minimize(iterate, space, memory.scale, memory.hessian())
        found = search(iterate, curve, iterate.rate(curve), _TRIALS)
        if not found:
            self._mixture.forget()
            memory.clear()
        return found and found.step
