"""An iterate as a mixture of the oracle's points."""

from collections.abc import Callable

import numpy as np

from .._constraints.interface import is_member
from .._geometry import Point
from .._geometry.packing import Packing
from .._hermitian import Array
from .._solver.iterate import Iterate
from .._solver.protocols import Saved

# The atoms take at most this many doubles (16 MiB), though a few are always kept.
_MAX_ENTRIES, _MIN_ATOMS = 2**21, 16
# A mixture is taken for a point if they differ by this share: the rounding of a long sum.
_SAME_POINT = 1e-13


class ActiveSet:
    """Points of the set, called atoms, with weights that add up to 1.

    It starts as the iterate alone, and keeps at most `most` atoms.

    Attributes:
        atoms: One packed point in each row.
    """

    def __init__(self, iterate: Iterate, most: int):
        self._geometry, self._packing = iterate.geometry, Packing(iterate.point)
        self.atoms = np.array([self._packing.pack(iterate.point)])
        self.weights, self._identity = np.ones(1), iterate.region.identity
        self._capacity = max(min(_MAX_ENTRIES // self._packing.size, most), _MIN_ATOMS)

    def add(self, atom: Point) -> None:
        """Give an atom the last row, and no weight."""
        self.atoms = np.vstack([self.atoms, self._packing.pack(atom)])
        self.weights = np.append(self.weights, 0.0)

    def reweigh(self, weights: Array) -> None:
        """Drop the atoms without weight, and merge the lightest if there are too many."""
        self.weights = weights = weights.copy()
        if (excess := np.count_nonzero(weights) - self._capacity) > 0:
            light = np.argsort(np.where(weights, weights, np.inf))[: excess + 1]
            merged, total = np.zeros_like(weights), weights[light].sum()
            merged[light], weights[light] = weights[light] / total, 0
            self.atoms[light[0]] = self._packing.pack(self.mixed(merged))
            weights[light[0]] = total
        self.atoms, self.weights = self.atoms[weights > 0], weights[weights > 0]

    def mixed(self, weights: Array) -> Point:
        """Return the mixture with these weights.

        On a curved manifold atoms are mixed in turn along geodesics, which stay feasible.
        """
        geometry, unpack = self._geometry, self._packing.unpack
        if geometry.is_straight:
            return unpack(weights @ self.atoms)
        atoms, weights = self.atoms[weights > 0], weights[weights > 0]
        point = unpack(atoms[0])
        curve = geometry.geodesic if geometry.has_geodesics(point) else geometry.chord
        for atom, share in zip(atoms[1:], (weights / np.cumsum(weights))[1:], strict=True):
            point = curve(point, unpack(atom)).at(float(share))
        return point

    def vectors(self, origin: Point, coordinates: Callable[[Point], Array]) -> Array:
        """Return the rows that lead from the origin to each atom."""
        if self._geometry.is_straight:
            return self.atoms - self._packing.pack(origin)
        return np.array([coordinates(self._packing.unpack(atom)) for atom in self.atoms])

    def save(self) -> Saved:
        return {"atoms": self.atoms, "weights": self.weights, "set": self._identity}

    def restore(self, saved: Saved, iterate: Iterate, must_mix_to_it: bool) -> None:
        """Take over saved atoms if they are known to be feasible: the set may have changed.

        With `must_mix_to_it`, their mixture must also be the iterate.
        """
        region, atoms = iterate.region, map(self._packing.unpack, saved["atoms"])
        if saved["atoms"].shape[1:] != self.atoms.shape[1:]:
            return
        is_same_set = saved["set"] is region.identity
        if not (
            is_same_set
            or (region.knows_members and all(is_member(region, x) for x in atoms))
        ):
            return
        before = self.atoms, self.weights
        self.atoms, self.weights = saved["atoms"].copy(), saved["weights"].copy()
        error = self._geometry.dist(self.mixed(self.weights), iterate.point)
        if must_mix_to_it and error > _SAME_POINT * self._geometry.size(iterate.point):
            self.atoms, self.weights = before
