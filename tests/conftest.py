import os
from importlib.util import find_spec

import numpy as np
import pytest
from gnuradio.nearfar import _kernels

os.environ["QT_QPA_PLATFORM"] = "offscreen"


def pytest_runtest_setup(item):
    if "phaser" in item.nodeid and not find_spec("adi"):
        pytest.skip("needs the optional pyadi-iio")


@pytest.fixture
def rng():
    return np.random.default_rng(2016)


@pytest.fixture
def complaints(caplog):
    return lambda: [record.getMessage() for record in caplog.records if record.name == "nearfar"]


@pytest.fixture(params=_kernels.simd_paths())
def simd_path(request):
    chosen = _kernels.simd_path()
    _kernels.use_simd_path(request.param)
    yield
    _kernels.use_simd_path(chosen)
