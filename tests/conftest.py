import os

import numpy as np
import pytest

os.environ["QT_QPA_PLATFORM"] = "offscreen"


@pytest.fixture
def rng():
    return np.random.default_rng(2016)


@pytest.fixture
def complaints(caplog):
    return lambda: [record.getMessage() for record in caplog.records if record.name == "nearfar"]
