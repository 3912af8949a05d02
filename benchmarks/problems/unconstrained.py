"""Problems without a constraint, of the kinds that Pymanopt's users solve.

Each function takes a generator, and returns a manifold, a cost, and the least cost if it
has a closed form.
"""

import autograd.numpy as anp
import numpy as np
import pymanopt
from autograd.scipy.special import logsumexp
from pymanopt import manifolds


def _hermitian(rng, size, is_complex=False):
    matrix = rng.standard_normal((size, size))
    matrix = matrix + 1j * rng.standard_normal((size, size)) if is_complex else matrix
    return (matrix + matrix.conj().T) / 2


def dominant_eigenvector(rng):
    matrix = _hermitian(rng, 128)
    return manifolds.Sphere(128), lambda x: -x @ matrix @ x, -np.linalg.eigvalsh(matrix)[-1]


def invariant_subspace(rng, is_complex=False):
    matrix = _hermitian(rng, 128, is_complex)
    kind = manifolds.ComplexGrassmann if is_complex else manifolds.Grassmann
    least = -np.linalg.eigvalsh(matrix)[-3:].sum()
    return kind(128, 3), lambda x: -anp.real(anp.sum(anp.conj(x) * (matrix @ x))), least


def complex_invariant_subspace(rng):
    return invariant_subspace(rng, is_complex=True)


def principal_components(rng):
    data = rng.standard_normal((200, 20)) * np.geomspace(3, 0.3, 20)
    least = np.sum(np.linalg.svd(data, compute_uv=False)[3:] ** 2)
    return manifolds.Stiefel(20, 3), lambda x: anp.sum((data - data @ x @ x.T) ** 2), least


def low_rank_approximation(rng):
    matrix = rng.standard_normal((60, 4)) @ rng.standard_normal((4, 40))
    matrix += 0.3 * rng.standard_normal((60, 40))
    least = np.sum(np.linalg.svd(matrix, compute_uv=False)[4:] ** 2)
    manifold = manifolds.FixedRankEmbedded(60, 40, 4)
    return manifold, lambda u, s, vt: anp.sum(((u * s) @ vt - matrix) ** 2), least


def semidefinite_approximation(rng):
    factor = rng.standard_normal((1000, 5))
    matrix = factor @ factor.T
    return manifolds.PSDFixedRank(1000, 5), lambda y: anp.sum((y @ y.T - matrix) ** 2), 0.0


def low_rank_correlation(rng):
    matrix = np.corrcoef(rng.standard_normal((30, 30)) @ rng.standard_normal((30, 60)))
    return manifolds.Oblique(3, 30), lambda x: anp.sum((x.T @ x - matrix) ** 2) / 4, None


def nearest_unit_columns(rng):
    matrix = rng.standard_normal((5, 8))
    least = np.sum((np.linalg.norm(matrix, axis=0) - 1) ** 2) / 2
    return manifolds.Oblique(5, 8), lambda x: anp.sum((x - matrix) ** 2) / 2, least


def optimal_rotations(rng):
    targets = rng.standard_normal((10, 3, 10)) @ rng.standard_normal((10, 10, 3))
    values = np.linalg.svd(targets, compute_uv=False)
    values[:, -1] *= np.sign(np.linalg.det(targets))
    manifold = manifolds.SpecialOrthogonalGroup(3, k=10)
    return manifold, lambda x: -anp.sum(x * targets), -values.sum()


def packing(rng):
    """Twelve points on a sphere, as far apart as can be: an icosahedron."""
    pairs = np.triu_indices(12, 1)
    return (
        manifolds.Elliptope(12, 3),
        lambda x: logsumexp((x @ x.T)[pairs] / 0.05) * 0.05,
        None,
    )


def linear_regression(rng):
    design = rng.standard_normal((200, 20)) * np.geomspace(1, 10, 20)
    data = design @ rng.standard_normal(20) + rng.standard_normal(200)
    least = np.linalg.lstsq(design, data)[1][0]
    return manifolds.Euclidean(20), lambda x: anp.sum((design @ x - data) ** 2), least


def gaussian_mixture(rng):
    """Each component is one matrix, of the data with a constant coordinate added."""
    centers = np.array([[-4.0, 1], [0, 0], [2, -3]])
    data = centers[rng.choice(3, 1000, p=[0.2, 0.5, 0.3])] + rng.normal(0, 0.7, (1000, 2))
    data = np.column_stack([data, np.ones(1000)]).T

    def cost(matrices, odds):
        logits = anp.concatenate([odds, anp.zeros(1)])
        forms = anp.sum(data * (anp.linalg.inv(matrices) @ data), axis=1)
        offsets = logits - logsumexp(logits) - anp.linalg.slogdet(matrices)[1] / 2
        return -anp.sum(logsumexp(offsets[:, None] - forms / 2, axis=0))

    factors = [manifolds.SymmetricPositiveDefinite(3, k=3), manifolds.Euclidean(2)]
    return manifolds.Product(factors), cost, None


PROBLEMS = {
    "Dominant eigenvector (Sphere)": dominant_eigenvector,
    "Invariant subspace (Grassmann)": invariant_subspace,
    "Invariant subspace (ComplexGrassmann)": complex_invariant_subspace,
    "Principal components (Stiefel)": principal_components,
    "Low rank (FixedRankEmbedded)": low_rank_approximation,
    "Low rank (PSDFixedRank)": semidefinite_approximation,
    "Rank-3 correlation (Oblique)": low_rank_correlation,
    "Nearest unit columns (Oblique)": nearest_unit_columns,
    "Ten rotations (SO(3))": optimal_rotations,
    "Packing (Elliptope)": packing,
    "Linear regression (Euclidean)": linear_regression,
    "Gaussian mixture (Product)": gaussian_mixture,
}


def build(name, seed=0):
    """Return the problem on the Autograd backend, a random start, and the least cost."""
    manifold, cost, least = PROBLEMS[name](np.random.default_rng(seed))
    np.random.seed(seed)  # noqa: NPY002 (Pymanopt draws from the global generator)
    problem = pymanopt.Problem(manifold, pymanopt.function.autograd(manifold)(cost))
    return problem, manifold.random_point(), least
