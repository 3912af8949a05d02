"""`tol`, `maxiter` and `init`, and the means inside pyRiemann's estimators."""

import functools

import numpy as np
import pymanopt
import pytest
from helpers import MEANS, RESIDUALS, covariances
from pyriemann import (
    artifact_detection,
    channelselection,
    classification,
    clustering,
    preprocessing,
    spatialfilters,
    tangentspace,
    transfer,
)
from pyriemann.geometry import mean as their_means

import pymanopt_fw as fw

MATRICES = covariances(60, 4, draws=20) * (1 + 2 * (np.arange(60) % 2))[:, None, None]
LABELS = np.arange(60) % 2
every_mean = pytest.mark.parametrize("mean", MEANS)


@every_mean
@pytest.mark.parametrize("tol", [1e-2, 1e-5, 1e-12, 0])
@pytest.mark.parametrize("shape", [(60,), (10, 6)])
def test_the_tolerance_is_honoured_down_to_rounding(kernels, mean, tol, shape):
    stacks = MATRICES.reshape(*shape, 4, 4)
    found = mean(stacks, tol=tol).reshape(-1, 4, 4)
    for point, stack in zip(found, stacks.reshape(len(found), -1, 4, 4), strict=True):
        assert RESIDUALS[mean](point, stack) <= max(tol, 1e-13)


@every_mean
def test_running_out_of_steps_warns(mean):
    residuals = []
    for maxiter in range(2):
        with pytest.warns(fw.ConvergenceWarning, match=f"maxiter={maxiter}.*Raise maxiter"):
            residuals.append(RESIDUALS[mean](mean(MATRICES, maxiter=maxiter), MATRICES))
    assert 1e-8 < residuals[1] < residuals[0] / 10
    with pytest.warns(fw.ConvergenceWarning, match=r"matrices\[0\] \(one of 10\)"):
        mean(MATRICES.reshape(10, 6, 4, 4), maxiter=1)


@every_mean
def test_init_is_the_start(mean):
    solution = mean(MATRICES, tol=1e-12)
    assert mean(MATRICES, init=solution, maxiter=0) == pytest.approx(solution, abs=1e-14)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tol": -1}, "tol"),
        ({"maxiter": 2.5}, "maxiter"),
        ({"init": np.eye(3)}, "init has shape"),
        ({"init": -np.eye(4)}, "init.* not positive definite"),
        ({"init": np.eye(4), "initial_point": np.eye(4)}, "pass one"),
        ({"maxiter": 3, "optimizer": fw.FrankWolfe()}, "max_iterations"),
        ({"optimizer": pymanopt.optimizers.NelderMead()}, "NelderMead uses no gradient"),
        (
            {"optimizer": pymanopt.optimizers.ParticleSwarm()},
            "ParticleSwarm uses no gradient",
        ),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fw.karcher_mean(MATRICES, **options)


ESTIMATORS = {
    "MDM": lambda: classification.MDM().fit(MATRICES, LABELS).covmeans_,
    "TangentSpace": lambda: tangentspace.TangentSpace().fit_transform(MATRICES),
    "Kmeans": lambda: (
        clustering.Kmeans(2, random_state=0, n_init=1).fit(MATRICES).centroids()
    ),
    "MeanField": lambda: (
        classification.MeanField([-1, 0, 1]).fit(MATRICES, LABELS).transform(MATRICES)
    ),
    "GaussianMixture": lambda: (
        clustering.GaussianMixture(2, random_state=0).fit(MATRICES).means_
    ),
}


@pytest.mark.filterwarnings("ignore:.*onverge:UserWarning:pyriemann")
@pytest.mark.parametrize("name", ESTIMATORS)
def test_our_mean_in_place_of_pyriemanns(name, monkeypatch):
    wanted, calls = ESTIMATORS[name](), []

    def ours(*arguments, **options):
        calls.append(options)
        return fw.karcher_mean(*arguments, **options)

    monkeypatch.setattr(their_means, "mean_riemann", ours)
    monkeypatch.setitem(their_means.mean_functions, "riemann", ours)
    assert np.array(ESTIMATORS[name]()) == pytest.approx(np.array(wanted), abs=1e-5)
    assert calls


@pytest.mark.parametrize(
    ("kind", "takes_dictionary"),
    [
        (classification.MDM, True),
        (classification.FgMDM, True),
        (classification.TSClassifier, True),
        (tangentspace.TangentSpace, True),
        (tangentspace.FGDA, True),
        (clustering.Kmeans, True),
        (clustering.GaussianMixture, True),
        (channelselection.ElectrodeSelection, True),
        (artifact_detection.Potato, True),
        (spatialfilters.CSP, False),
        (preprocessing.Whitening, False),
        (functools.partial(transfer.TLCenter, "a"), False),
    ],
)
def test_the_manuals_metric_for_each_estimator(kind, takes_dictionary):
    calls = []

    def ours(*arguments, **options):
        calls.append(options)
        return fw.karcher_mean(*arguments, **options)

    dictionary = {"mean": ours, "distance": "riemann", "map": "riemann"}
    estimator, labels = kind(metric=dictionary if takes_dictionary else ours), LABELS
    if isinstance(estimator, transfer.TLCenter):
        _, labels = transfer.encode_domains(MATRICES, LABELS, ["a"] * 30 + ["b"] * 30)
    estimator.fit(MATRICES, labels)
    apply = estimator.predict if hasattr(estimator, "predict") else estimator.transform
    assert np.isfinite(apply(MATRICES)).all()
    assert calls
