"""Plots, sample data and the demo."""

import subprocess
import sys

import numpy as np
import pymanopt
import pytest
from helpers import OPTIMIZERS, covariances, quiet
from matplotlib.figure import Figure

import pymanopt_fw as fw
from pymanopt_fw import datasets
from pymanopt_fw.plotting import plot_convergence, plot_ellipses

PROBLEM = fw.karcher_mean_problem(covariances(200, 3))


@pytest.fixture
def ax():
    return Figure().subplots()


def test_convergence_of_our_results_and_pymanopts(ax):
    ours = quiet(fw.StochasticFrankWolfe, max_iterations=5, log_verbosity=1).run(PROBLEM)
    solver = pymanopt.optimizers.SteepestDescent(
        max_iterations=3, verbosity=0, log_verbosity=1
    )
    results = [ours, solver.run(PROBLEM)]
    assert plot_convergence(results, x="time", optimum=1.0, problem=PROBLEM, ax=ax) is ax
    assert [line.get_label() for line in ax.lines] == [
        "StochasticFrankWolfe",
        "SteepestDescent",
    ]
    for line, result in zip(ax.lines, results, strict=True):
        points = [*result.log["iterations"]["point"], result.point]
        assert line.get_ydata() == pytest.approx([PROBLEM.cost(p) - 1 for p in points])
        assert (np.diff(line.get_xdata()) > 0).all()
    with pytest.raises(ValueError, match='does not log "gap"'):
        plot_convergence(results, y="gap", ax=ax)
    with pytest.raises(ValueError, match="log_verbosity=1"):
        plot_convergence(quiet(fw.CorrectiveFrankWolfe).run(PROBLEM), ax=ax)


def test_ellipses_are_unit_level_sets(ax):
    matrices = covariances(3, 2)
    mean = fw.karcher_mean(matrices)
    assert plot_ellipses(matrices, mean, ax=ax) is ax
    for line, matrix in zip(ax.lines, [*matrices, mean], strict=True):
        points = line.get_xydata()
        assert np.sum(points @ np.linalg.inv(matrix) * points, axis=1) == pytest.approx(1)
    with pytest.raises(ValueError, match="2x2"):
        plot_ellipses(covariances(3, 3), ax=ax)


def test_region_covariances_against_numpy():
    image = np.random.default_rng(0).random((8, 12))
    found = datasets.region_covariances(image, window=4)
    y, x = np.mgrid[4:8, 0:4]
    features = [x, y, image[y, x], np.abs(np.gradient(image, axis=1))[y, x]]
    assert found.shape == (6, 7, 7)
    assert found[3, :4, :4] == pytest.approx(np.cov([f.ravel() for f in features]))


def test_wishart_has_the_given_mean():
    wanted = np.array([[2, 1], [1, 3]])
    assert datasets.wishart(20_000, 2, covariance=wanted, rng=0).mean(0) == pytest.approx(
        wanted, abs=0.05
    )


def test_demo_prints_a_table_whose_gaps_hold():
    printed = subprocess.check_output([sys.executable, "-m", "pymanopt_fw"], text=True)
    names = [kind.__name__ for kind in OPTIMIZERS] + ["ConjugateGradient", "TrustRegions"]
    rows = [line.split() for line in printed.splitlines() if line.strip()]
    costs, gaps = np.array([row[1:3] for row in rows if row[0] in names], float).T
    assert len(costs) == 7
    assert (costs - costs.min() <= gaps + 1e-9).all()  # the last digit printed
    assert "Certified" in printed


def test_each_optimizer_keeps_its_colour_and_ends_at_its_answer(ax):
    options = {"max_iterations": 3, "log_verbosity": 1}
    kinds = [fw.CorrectiveFrankWolfe, fw.FrankWolfe, fw.FrankWolfe]
    results = [
        quiet(kind, **options).run(PROBLEM, PROBLEM.constraint.upper) for kind in kinds
    ]
    plot_convergence(results, y="gradient_norm", ax=ax)
    assert [line.get_ydata()[-1] for line in ax.lines] == [r.gradient_norm for r in results]
    assert [line.get_color() for line in ax.lines] == ["tab:purple", "tab:blue", "tab:blue"]
    assert ax.lines[1].get_linestyle() != ax.lines[2].get_linestyle()


def test_a_result_shows_its_point_or_its_shape():
    small, large = (
        quiet(fw.CorrectiveFrankWolfe).run(fw.karcher_mean_problem([1.25 * np.eye(size)]))
        for size in (2, 9)
    )
    assert "[[1.25" in repr(small)
    assert "[[1.25" in small._repr_html_()
    assert "shape (9, 9)" in repr(large)


def test_a_long_run_prints_few_rows_and_its_last(capsys):
    interval = fw.LoewnerInterval(np.diag([0.1, 0.9, 0.1]), np.diag([0.6, 9, 9]))
    fw.FrankWolfe(
        interval, step_size=fw.DecreasingStep(), min_relative_gap=0, max_iterations=955
    ).run(PROBLEM)
    lines = capsys.readouterr().out.strip().splitlines()
    assert len(lines) < 50
    assert lines[-2].split()[0] == "955"


def test_the_modules_come_with_the_package_and_matplotlib_does_not():
    code = "import sys, pymanopt_fw as fw; fw.datasets.wishart, fw.plotting.plot_ellipses"
    printed = subprocess.check_output(
        [sys.executable, "-c", code + "; print(*sys.modules)"], text=True
    )
    assert "matplotlib" not in printed.split()
