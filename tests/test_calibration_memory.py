# SPDX-License-Identifier: GPL-3.0-or-later
"""A long calibration holds its samples twice: as they came, and aligned."""

import json
import tracemalloc

import numpy as np
import pytest
from gnuradio.nearfar import deferred
from gnuradio.nearfar.cli import calibrate, main
from support import plane_waves


@pytest.mark.parametrize("flags", [[], ["--sample-rate", "1e6", "--band=-3e5,3e5"]])
def test_calibrate_takes_twice_its_samples(rng, tmp_path, capsys, monkeypatch, flags):
    # Their many small steps are slow to trace, and take no memory to speak of.
    monkeypatch.setattr("gnuradio.nearfar.estimation.calibration._refuse_slips", lambda _: None)
    monkeypatch.setattr(calibrate, "diagnose", lambda *_: [])
    phases = np.linspace(0, 170, 32)
    samples = plane_waves(rng, np.exp(1j * np.radians(phases))[:, None], 1 << 16) / 300
    np.save(tmp_path / "x.npy", samples)
    deferred.import_now()  # or SciPy itself is counted, if this test runs first
    tracemalloc.start()
    try:
        main(["calibrate", str(tmp_path / "x.npy"), "--json", *flags])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    channels = json.loads(capsys.readouterr().out)["channels"]
    assert [each["phase_deg"] for each in channels] == pytest.approx(phases, abs=0.1)
    assert peak < 2.8 * samples.nbytes


def test_too_little_memory_is_no_traceback(rng, tmp_path, capsys, monkeypatch):
    np.save(tmp_path / "x.npy", plane_waves(rng, np.ones((2, 1)), 1000) / 300)
    monkeypatch.setattr(calibrate, "measure_calibration", lambda *_, **__: bytearray(1 << 62))
    assert main(["calibrate", str(tmp_path / "x.npy")]) == 1
    assert "lower --samples" in capsys.readouterr().err
