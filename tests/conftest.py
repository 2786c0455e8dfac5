import os

import faiss
import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from faisslsh import _kernels

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

if "PYTEST_XDIST_WORKER" in os.environ:  # the workers fill the cores already
    threadpool_limits(1, "blas")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def set_threads():
    before = faiss.omp_get_max_threads()
    yield faiss.omp_set_num_threads
    faiss.omp_set_num_threads(before)


@pytest.fixture
def set_level():
    before = _kernels.level()
    yield _kernels.set_level
    _kernels.set_level(before)


@pytest.fixture(params=_kernels.levels())
def level(request, set_level):
    set_level(request.param)
    return request.param
