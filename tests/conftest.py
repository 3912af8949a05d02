import numpy as np
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import pymanopt_fw as fw

settings.register_profile(
    "seeded", derandomize=True, max_examples=12, deadline=None, database=None
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _seed_pymanopt():
    """Pymanopt's random points come from the global generator."""
    np.random.seed(0)  # noqa: NPY002


@pytest.fixture(params=["numpy", "numba"])
def kernels(request):
    """Run the test once on each set of kernels."""
    if request.param == "numba":
        pytest.importorskip("numba")
    with fw.settings(use_numba=request.param == "numba"):
        yield request.param


@pytest.fixture
def one_blas_thread():
    """Many small products are far slower on two threads while another test runs."""
    with threadpool_limits(1):
        yield
