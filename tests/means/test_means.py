"""The one-call means against peers, closed forms and invariances."""

import mpmath
import numpy as np
import ot
import pymanopt
import pytest
import scipy.linalg
from helpers import (
    FACTORIES,
    MEANS,
    RESIDUALS,
    adjoint,
    covariances,
    distance,
    gaussian,
    matrix_function,
    quiet,
    relative_error,
    rotation,
)
from hypothesis import given
from hypothesis import strategies as st
from pyriemann.geometry.mean import mean_riemann, mean_wasserstein
from tools import reference

import pymanopt_fw as fw

WEIGHTS = np.linspace(0.1, 3, 30) ** 2


@pytest.mark.parametrize("mean", MEANS)
@pytest.mark.parametrize("size", [1, 2, 3, 8, 13, 30])
@pytest.mark.parametrize("make", [*reference.FAMILIES.values(), reference.uniform_squares])
def test_residual(kernels, mean, size, make):
    matrices = make(30, size, np.random.default_rng(size))
    found = mean(matrices, WEIGHTS)
    assert RESIDUALS[mean](found, matrices, WEIGHTS) <= 1e-8
    assert np.array_equal(found, found.T)


@pytest.mark.parametrize("mean", MEANS)
@pytest.mark.parametrize("size", [2, 14])
def test_hermitian_residual(mean, size):
    mixing = gaussian(np.random.default_rng(0), (size, size), is_complex=True)
    matrices = mixing @ covariances(30, size, is_complex=True) @ adjoint(mixing)
    found = mean(matrices, WEIGHTS)
    assert RESIDUALS[mean](found, matrices, WEIGHTS) <= 1e-8
    assert np.array_equal(found, adjoint(found))


def test_agrees_with_pyriemann_and_pot(kernels):
    matrices, weights = covariances(30, 6), WEIGHTS / WEIGHTS.sum()
    peer = mean_riemann(matrices, sample_weight=weights, tol=1e-12, maxiter=200)
    assert distance(fw.karcher_mean(matrices, WEIGHTS), peer) < 1e-8
    found = fw.wasserstein_barycenter(matrices, WEIGHTS)
    peer = mean_wasserstein(matrices, sample_weight=weights, tol=1e-12, maxiter=200)
    assert relative_error(found, peer) < 2e-8
    _, peer = ot.gaussian.bures_wasserstein_barycenter(
        np.zeros((30, 6)), matrices, weights, eps=1e-12
    )
    assert relative_error(found, peer) < 2e-8


def test_two_matrices_have_closed_forms(kernels):
    a, b = matrices = covariances(2, 5)
    root = scipy.linalg.sqrtm(a)
    inverse = np.linalg.inv(root)
    geodesic = root @ matrix_function(lambda x: x**0.3, inverse @ b @ inverse) @ root
    assert distance(fw.karcher_mean(matrices, [7, 3]), geodesic) < 1e-8
    move = 0.7 * np.eye(5) + 0.3 * inverse @ scipy.linalg.sqrtm(root @ b @ root) @ inverse
    found = fw.wasserstein_barycenter(matrices, [7, 3])
    assert relative_error(found, move @ a @ move) < 2e-8


def test_commuting_matrices_have_closed_forms(kernels):
    axes = rotation(4)
    spectra = np.exp(np.random.default_rng(0).normal(0, 1.5, (30, 4)))
    matrices, weights = (axes * spectra[:, None]) @ axes.T, WEIGHTS / WEIGHTS.sum()
    roots = np.sqrt(spectra)
    # With y = √x the matrix-variate cost is ‖y‖⁴ − 2yᵀQy: y is Q's top eigenvector.
    values, vectors = np.linalg.eigh((roots.T * weights) @ roots)
    wanted = [
        np.exp(weights @ np.log(spectra)),
        (weights @ roots) ** 2,
        values[-1] * vectors[:, -1] ** 2,
    ]
    for mean, spectrum in zip(MEANS, wanted, strict=True):
        assert distance(mean(matrices, WEIGHTS), (axes * spectrum) @ axes.T) < 1e-7


def test_matrix_variate_cost_is_the_kronecker_one():
    *matrices, point = covariances(6, 3)
    explicit = [
        ot.gaussian.bures_distance(np.kron(point, point), np.kron(matrix, matrix)) ** 2
        for matrix in matrices
    ]
    problem = fw.matrix_variate_barycenter_problem(matrices, WEIGHTS[:5])
    assert problem.cost(point) == pytest.approx(np.average(explicit, weights=WEIGHTS[:5]))


stacks = st.builds(
    covariances, st.integers(2, 12), st.integers(1, 6), st.integers(0, 999), st.booleans()
)


@given(stacks)
def test_karcher_invariances(matrices):
    size, is_complex = matrices.shape[1], np.iscomplexobj(matrices)
    weights = WEIGHTS[-len(matrices) :]
    mean = fw.karcher_mean(matrices, weights)
    mixing = rotation(size, 1, is_complex) * np.geomspace(0.1, 10, size)
    mixed = fw.karcher_mean(mixing @ matrices @ adjoint(mixing), weights)
    assert distance(mixed, mixing @ mean @ adjoint(mixing)) < 2e-8
    inverted = fw.karcher_mean(np.linalg.inv(matrices), weights)
    assert distance(inverted, np.linalg.inv(mean)) < 2e-8
    order = np.random.default_rng(0).permutation(len(matrices))
    assert distance(fw.karcher_mean(matrices[order], weights[order]), mean) < 2e-8
    log_det = np.average(np.linalg.slogdet(matrices)[1], weights=weights)
    assert np.linalg.slogdet(mean)[1] == pytest.approx(log_det, abs=3e-8)


@pytest.mark.parametrize("mean", MEANS[1:])
@given(stacks, st.floats(-20, 20))
def test_barycenters_commute_with_rotation_and_scaling(mean, matrices, exponent):
    turn = rotation(matrices.shape[1], 1, np.iscomplexobj(matrices)) * 10 ** (exponent / 2)
    wanted = turn @ mean(matrices) @ adjoint(turn)
    assert relative_error(mean(turn @ matrices @ adjoint(turn)), wanted) < 5e-8


def _exact_residuals(point, matrices):
    """Return the Karcher and Wasserstein residuals in 60 digits."""

    def function(name, matrix):
        values, vectors = mpmath.eigsy(matrix)
        return vectors * mpmath.diag([name(value) for value in values]) * vectors.T

    with mpmath.workdps(60):
        root = function(mpmath.sqrt, mpmath.matrix(point.tolist()))
        inverse, size = root**-1, len(point)
        logs, roots = mpmath.zeros(size), mpmath.zeros(size)
        for matrix in matrices:
            matrix = mpmath.matrix(matrix.tolist())
            logs += function(mpmath.log, inverse * matrix * inverse) / len(matrices)
            roots += function(mpmath.sqrt, root * matrix * root) / len(matrices)
        transport = inverse * roots * inverse - mpmath.eye(size)
        return float(mpmath.mnorm(logs, "f")), float(mpmath.mnorm(transport, "f"))


@pytest.mark.parametrize("ridge", [1e-4, 1e-8, 4e-12])
@pytest.mark.filterwarnings("ignore:.*rounding leaves the residual")
def test_ill_conditioned_stacks_against_mpmath(kernels, ridge):
    matrices = reference.low_rank_plus_ridge(8, 5, np.random.default_rng(0), ridge)
    matrices = (matrices + adjoint(matrices)) / 2
    # Without a long double, factoring a matrix loses its condition number in digits.
    rounding = np.finfo(np.longdouble).eps * np.linalg.cond(matrices).max()
    karcher, _ = _exact_residuals(fw.karcher_mean(matrices), matrices)
    assert karcher <= 1e-8 + rounding
    # The barycenter of so few is nearly singular too, and storing it moves it this far.
    barycenter = fw.wasserstein_barycenter(matrices)
    rounding = np.finfo(float).eps * np.linalg.cond(barycenter)
    assert _exact_residuals(barycenter, matrices)[1] <= 1e-8 + rounding


def test_wasserstein_in_mixed_units_against_mpmath(kernels):
    units = np.array([1e-13, 1e-4, 1e-13, 1e-4, 1e-11])
    matrices = covariances(6, 5) * np.outer(units, units)
    matrices = (matrices + adjoint(matrices)) / 2
    assert _exact_residuals(fw.wasserstein_barycenter(matrices), matrices)[1] <= 1e-8


@pytest.mark.parametrize("factory", FACTORIES)
@pytest.mark.parametrize("condition", [1e8, 1e12])
@pytest.mark.filterwarnings("ignore:.*rounding leaves the residual")
def test_ill_conditioned_mean_stops_promptly_at_the_floor(kernels, factory, condition):
    mixing = rotation(6) * np.geomspace(condition**-0.5, 1, 6)
    matrices = mixing @ covariances(20, 6, draws=30) @ mixing.T
    result = quiet(fw.CorrectiveFrankWolfe).run(factory(matrices))
    assert result.converged
    assert result.gradient_evaluations <= 12 * 20
    mean = MEANS[FACTORIES.index(factory)]
    assert RESIDUALS[mean](mean(matrices), matrices) <= 1e-8 + 1e-14 * condition


@pytest.mark.parametrize("factory", FACTORIES)
@pytest.mark.parametrize("seed", range(4))
def test_a_few_ill_conditioned_matrices_do_not_stall_the_line_search(factory, seed):
    matrices = reference.uniform_squares(100, 3, np.random.default_rng(seed))
    assert quiet(fw.CorrectiveFrankWolfe).run(factory(matrices)).converged


@pytest.mark.parametrize("mean", MEANS)
@pytest.mark.parametrize("spread", [2, 4])
def test_widely_spread_matrices(mean, spread):
    rng = np.random.default_rng(spread)
    axes = np.linalg.qr(rng.standard_normal((10, 5, 5)))[0]
    matrices = (axes * np.exp(rng.normal(0, spread, (10, 1, 5)))) @ adjoint(axes)
    assert RESIDUALS[mean](mean(matrices), matrices) <= 1e-8


@pytest.mark.parametrize("mean", MEANS[1:])
@pytest.mark.parametrize(("count", "size"), [(2, 4), (3, 10), (10, 20)])
def test_nearly_singular_barycenter(mean, count, size):
    matrices = reference.low_rank_plus_ridge(count, size, np.random.default_rng(0), 1e-5)
    assert RESIDUALS[mean](mean(matrices), matrices) <= 1e-8


@pytest.mark.parametrize("mean", MEANS)
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_any_start_gives_the_free_mean(mean, scale):
    matrices = covariances(10, 4)
    assert (
        distance(mean(matrices, initial_point=scale * matrices[0]), mean(matrices)) < 1e-7
    )


@pytest.mark.parametrize("mean", MEANS)
def test_constraint_is_applied(mean):
    found = mean(covariances(10, 4), constraint=fw.LoewnerInterval(2, 3))
    assert relative_error(found, 2 * np.eye(4)) < 1e-8


def test_unconverged_mean_warns_with_residual_and_remedy():
    optimizer = quiet(fw.FrankWolfe, max_iterations=2)
    with pytest.warns(fw.ConvergenceWarning, match=r"residual is \d.*Raise") as caught:
        fw.karcher_mean(covariances(10, 4), optimizer=optimizer)
    assert caught[0].filename == __file__


def test_a_warning_of_the_optimizer_inside_a_mean_names_the_callers_line():
    impossible = fw.NonlinearConstraint(lambda x: (x[0, 0] - 1) ** 2, upper=-1)
    optimizer = fw.AugmentedLagrangian([impossible], verbosity=0)
    with pytest.warns(fw.ConvergenceWarning) as caught:
        fw.karcher_mean(covariances(10, 4), optimizer=optimizer)
    assert "AugmentedLagrangian stopped" in str(caught[0].message)
    assert {warning.filename for warning in caught} == {__file__}


def test_pymanopt_solver_finds_the_free_mean_and_refuses_a_set():
    matrices = covariances(10, 4)
    solver = pymanopt.optimizers.TrustRegions(verbosity=0, min_gradient_norm=1e-9)
    assert (
        distance(fw.karcher_mean(matrices, optimizer=solver), mean_riemann(matrices)) < 1e-7
    )
    with pytest.raises(ValueError, match="would ignore constraint"):
        fw.karcher_mean(matrices, optimizer=solver, constraint=fw.LoewnerInterval(2, 3))


def test_ctrl_c_is_not_swallowed_by_a_mean():
    def interrupt(state):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fw.karcher_mean(
            covariances(5, 3), optimizer=quiet(fw.FrankWolfe, callback=interrupt)
        )
