"""Lanczos' method, on matrices whose spectra are known."""

import numpy as np
import pytest
from helpers import rotation

from pymanopt_fw._verification.lanczos import least_curvatures


class Matrix:
    """`bend` is what a set does to a step."""

    def __init__(self, values, known=(), bend=lambda step: step):
        axes = rotation(len(values))
        self.matrix, self._known, self._bend = axes * values @ axes.T, known, bend
        self._rng, self.products = np.random.default_rng(1), 0

    def _pair(self, step):
        step = step / np.linalg.norm(step)
        return step, self.matrix @ step

    def known_products(self):
        return list(map(self._pair, self._known))

    def random_direction(self):
        return self._rng.normal(size=len(self.matrix))

    def admissible(self, vector):
        return vector

    def goes_both_ways(self, vector):
        return True

    def product(self, direction):
        self.products += 1
        return self._pair(self._bend(direction))

    def dots(self, rows, vectors):
        return rows @ vectors

    def error(self, norm):
        return 1e-14 * norm


@pytest.mark.parametrize(
    "values",
    [[1e8, 1, -1], [*np.linspace(1, 2, 99), -1], [*np.linspace(0.1, 2, 1499), -0.1]],
    ids=["stiff", "rare", "so large that it restarts"],
)
def test_it_finds_the_one_negative_eigenvalue(values):
    hessian = Matrix(np.array(values))
    *_, last = least_curvatures(hessian, 30)
    assert last.curvature == pytest.approx(min(values), rel=1e-3)
    assert last.direction @ hessian.matrix @ last.direction == pytest.approx(last.curvature)


def test_it_ends_early_on_a_well_conditioned_matrix():
    hessian = Matrix(np.linspace(1, 2, 100))
    assert min(ritz.curvature for ritz in least_curvatures(hessian, 30)) >= 1
    assert hessian.products <= 8


def test_known_products_are_not_made_again():
    hessian = Matrix(np.array([3.0, 2, -1]), known=np.triu(np.ones((3, 3))))
    (ritz,) = least_curvatures(hessian, 30)
    assert (ritz.curvature, hessian.products) == (pytest.approx(-1), 0)


def test_bent_steps_invent_no_negative_curvature():
    hessian = Matrix(np.geomspace(1e-3, 1, 20), bend=np.abs)
    estimates = [ritz.curvature for ritz in least_curvatures(hessian, 30)]
    assert min(estimates) >= 1e-3 * (1 - 1e-9)
