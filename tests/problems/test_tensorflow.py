"""TensorFlow, which raises one kind of error for singular matrices and mixed precisions.

It runs in a process of its own, since its libraries may clash with PyTorch's and Numba's.
"""

import importlib.util
import subprocess
import sys

import numpy as np
import pymanopt
import pytest

import pymanopt_fw as fw


def singular_trial_point(tf):
    """The first step goes to the box's corner, where the matrix has no inverse."""
    space, failures = pymanopt.manifolds.Euclidean(2), []

    @pymanopt.function.tensorflow(space)
    def cost(x):
        failures.append(not all(x.numpy()))
        return tf.linalg.trace(tf.linalg.inv(tf.linalg.diag(x))) + 4 * tf.reduce_sum(x)

    optimizer = fw.CorrectiveFrankWolfe(fw.Box(0, 9), verbosity=0)
    result = optimizer.run(pymanopt.Problem(space, cost), np.array([8.0, 9.0]))
    assert any(failures)
    assert result.converged
    np.testing.assert_allclose(result.point, 0.5, rtol=1e-4)
    with pytest.raises(ValueError, match="not invertible.*initial point"):
        optimizer.run(pymanopt.Problem(space, cost), np.zeros(2))


def single_precision(tf):
    rng, space = np.random.default_rng(0), pymanopt.manifolds.Euclidean(3)
    design = rng.normal(size=(2000, 3)).astype("f4")
    data, backend = design @ np.float32([1, 2, 2]), pymanopt.function.tensorflow

    def cost(x, design, data):
        return tf.reduce_mean((tf.linalg.matvec(tf.constant(design), x) - data) ** 2)

    optimizer = fw.CorrectiveFrankWolfe(verbosity=0)
    plain = pymanopt.Problem(space, backend(space)(lambda x: cost(x, design, data)))
    for problem in [
        plain,
        fw.FiniteSumProblem.from_arrays(space, cost, design, data, backend=backend),
        fw.StochasticProblem.from_batches(space, cost, [(design, data)], backend=backend),
    ]:
        np.testing.assert_allclose(optimizer.run(problem).point, [1, 2, 2], atol=1e-3)


def wrong_shape(tf):
    space = pymanopt.manifolds.Euclidean(3)
    cost = pymanopt.function.tensorflow(space)(lambda x: tf.reduce_sum(x * np.ones(2)))
    with pytest.raises(tf.errors.InvalidArgumentError, match="shapes"):
        fw.CorrectiveFrankWolfe(verbosity=0).run(pymanopt.Problem(space, cost))


def no_differentiable_mean(tf):
    """Read as a NumPy array, a tensor would get a gradient of zero."""
    with pytest.raises(TypeError, match="TensorFlow is not supported"):
        fw.differentiable.karcher_mean(tf.Variable(np.eye(2)[None]))


@pytest.mark.skipif(not importlib.util.find_spec("tensorflow"), reason="no TensorFlow")
def test_both_recoveries():
    done = subprocess.run([sys.executable, __file__], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    import tensorflow

    for check in (
        singular_trial_point,
        single_precision,
        wrong_shape,
        no_differentiable_mean,
    ):
        check(tensorflow)
