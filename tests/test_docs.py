"""Run the code of the README and the manual, and judge the worked examples."""

import doctest
import functools
import importlib.util
import inspect
import itertools
import pydoc
import re
from pathlib import Path

import api_reference
import matplotlib
import numpy as np
import pymanopt
import pytest
import scipy.optimize
from helpers import OPTIMIZERS, distance, matrix_function
from scipy.spatial.transform import Rotation

import pymanopt_fw as fw

matplotlib.use("agg")
ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def _blocks(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@functools.cache
def _run(page):
    names = {"__name__": "__main__"}
    for block in _blocks(page):
        backends = re.findall(r"^import (torch|jax)$", block, re.MULTILINE)
        if all(map(importlib.util.find_spec, backends)):
            exec(compile(block, str(page), "exec"), names)
    return names


@pytest.mark.parametrize("page", list(filter(_blocks, PAGES)), ids=lambda page: page.name)
def test_code_runs(page):
    assert _run(page)["fw"] is fw


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_index_of_the_reference_is_up_to_date():
    """To renew it, run docs/_extensions/api_reference.py."""
    assert (ROOT / "docs" / "api.md").read_text("utf-8") == api_reference.index()


@pytest.fixture
def worked():
    return _run(ROOT / "docs" / "examples.md")


def test_bounded_likelihood_clips_the_spectrum(worked):
    values, vectors = np.linalg.eigh(worked["scatter"])

    def misfit(low):
        clipped = values.clip(low, 10 * low)
        return np.sum(np.log(clipped) + values / clipped)

    low = scipy.optimize.minimize_scalar(
        misfit, bounds=values[[0, -1]], options={"xatol": 1e-9}
    ).x
    assert values[-1] > 10 * values[0]
    assert (
        distance(
            worked["gaussian"].point, (vectors * values.clip(low, 10 * low)) @ vectors.T
        )
        < 1e-6
    )


def test_tyler_matches_its_fixed_point(worked):
    data, shape = worked["heavy"], np.eye(4)
    for _ in range(200):
        shape = (data.T / np.sum(data @ np.linalg.inv(shape) * data, axis=1)) @ data
        shape /= np.linalg.det(shape) ** 0.25
    assert worked["tyler"].converged
    assert distance(worked["tyler"].point, shape) < 1e-4


def test_point_process_is_learned(worked):
    chances = worked["chances"]
    learned = worked["log_probabilities"](worked["process"].point, worked["masks"])
    assert chances.sum() == pytest.approx(1)
    assert chances @ (np.log(chances) - learned) < 2e-3


def test_rotation_average_matches_slsqp(worked):
    found = scipy.optimize.minimize(
        lambda v: np.mean((Rotation.from_rotvec(v).as_matrix() - worked["readings"]) ** 2),
        [0.1, 0, 0],
        constraints={"type": "ineq", "fun": lambda v: np.radians(20) ** 2 - v @ v},
        tol=1e-14,
    )
    assert worked["attitude"].cost == pytest.approx(found.fun, rel=1e-6)


def test_nonconvex_runs_stop_at_both_wells(worked):
    left, right = worked["left"], worked["right"]
    roots = np.sort(np.roots([4, 0, -4, 0.3]))
    assert [left.point[0], right.point[0]] == pytest.approx(roots[[0, 2]])
    assert right.converged
    assert not right.certified
    assert right.cost - left.cost > 0.5 > 1e-8 > right.gap


def test_several_starts_find_the_lower_well(worked):
    assert len({round(run.cost, 6) for run in worked["runs"]}) == 2
    assert worked["lowest"].cost == pytest.approx(worked["left"].cost)


def test_the_path_meets_the_lassos_conditions(worked):
    design, response = worked["design"] - worked["design"].mean(axis=0), worked["response"]
    for radius, result in zip([1, 2, 4, 6, 8], worked["path"], strict=True):
        slopes = (response - design @ result.point) @ design
        assert result.certified
        assert slopes @ result.point == pytest.approx(
            radius * np.abs(slopes).max(), rel=1e-6
        )


def test_the_free_intercept_is_certified_and_is_that_of_centered_data(worked):
    result, centered = worked["regression"], worked["path"][2]
    residuals = worked["response"] - worked["design"] @ centered.point
    assert (result.converged, result.certified) == (True, True)
    assert result.gap < 1e-8
    assert result.cost == pytest.approx(centered.cost)
    assert result.point[1] == pytest.approx(residuals.mean())


def test_the_module_is_trained_and_a_norm_binds(worked):
    pytest.importorskip("torch")
    module = worked["module"]
    loss = (module(worked["inputs"]) - worked["targets"]).square().mean().item()
    assert loss == pytest.approx(worked["trained"].cost)
    assert loss < worked["targets"].var().item() / 10
    assert max(module[i].weight.norm().item() for i in (0, 2)) == pytest.approx(3)
    assert worked["trained"].converged


def test_nonnegative_component_against_every_support(worked):
    scatter = worked["scores"].T @ worked["scores"] / 500
    supports = [np.flatnonzero(mask) for mask in itertools.product([0, 1], repeat=6)][1:]
    spectra = [np.linalg.eigh(scatter[np.ix_(each, each)]) for each in supports]
    best = max(
        values[-1] for values, vectors in spectra if np.ptp(np.sign(vectors[:, -1])) == 0
    )
    assert worked["component"].cost == pytest.approx(-best)


def test_mixture_rests_on_its_floor(worked):
    (_, stuck), (wide, narrow) = worked["mixture"].point
    assert worked["mixture"].converged
    assert stuck == pytest.approx([3, 3])
    assert narrow == pytest.approx(0.05 * np.eye(2))
    assert wide == pytest.approx(np.cov(worked["cloud"][:80].T, bias=True), abs=1e-3)


def test_portfolio_meets_its_optimality_conditions(worked):
    result, sectors, risk = worked["portfolio"], worked["sectors"], worked["risk"]
    (caps, price), weights = result.multipliers, result.point
    slopes = caps @ sectors + 2 * price * risk @ weights - worked["returns"]
    assert weights @ risk @ weights == pytest.approx(0.01)
    assert (sectors @ weights)[caps > 0] == pytest.approx(0.12)
    assert slopes @ weights == pytest.approx(slopes.min())
    assert result.certified


def test_nearest_correlation_is_highams(worked):
    """The example in "Computing the nearest correlation matrix" (2002)."""
    assert worked["correlation"].point[0] == pytest.approx([1, 0.7607, 0.1573], abs=5e-5)


def test_both_kinds_of_components_find_the_patterns(worked):
    patterns = worked["patterns"][::-1].T > 0
    assert ((worked["sparse"].point != 0) == patterns).all()
    assert ((worked["nonnegative"].point > 0.3) == patterns).all()
    assert worked["nonnegative"].point.min() > -1e-7


def test_bounded_trace_balances_the_logarithms(worked):
    result, root = (
        worked["quiet_mean"],
        matrix_function(np.sqrt, worked["quiet_mean"].point),
    )
    whitened = np.linalg.inv(root) @ worked["recordings"] @ np.linalg.inv(root)
    pull = 2 * matrix_function(np.log, whitened).mean(axis=0)
    assert pull == pytest.approx(result.multipliers[0] * result.point, abs=1e-6)
    assert np.trace(result.point) == pytest.approx(2)


def test_the_spatial_filter_passes_the_two_sources_that_differ():
    names = _run(ROOT / "docs" / "differentiable.md")
    gains = np.linalg.norm(names["result"].point.T @ names["mixing"], axis=0)
    assert names["result"].converged
    assert gains[2:].max() < 0.1 * gains[:2].min()


PUBLIC = api_reference.public_objects()


@pytest.mark.parametrize("name", PUBLIC)
def test_each_docstring_has_an_example_that_runs(name):
    names = {"fw": fw, "np": np, "pymanopt": pymanopt}
    test = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted > failed == 0


def test_the_packages_docstring_is_a_map():
    factories = [name for name in fw.__all__ if name.endswith("_problem")]
    assert [name for name in fw.__all__ if f"`{name}`" not in fw.__doc__] == factories


@pytest.mark.parametrize("kind", OPTIMIZERS)
def test_an_optimizers_help_lists_all_its_arguments(kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("pymanopt_fw")]
    assert kind is not fw.CorrectiveFrankWolfe or "pairwise" not in pydoc.render_doc(kind)
    names = {name for base in own for name in inspect.signature(base).parameters}
    names -= {"options", "pairwise"} if kind is fw.CorrectiveFrankWolfe else {"options"}
    assert set(re.findall(r"^    (\w+): ", kind.__doc__, re.MULTILINE)) == names
