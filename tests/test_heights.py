# SPDX-License-Identifier: GPL-3.0-or-later
"""Antennas at different heights are judged by the bearing error that they could cause."""

import json
import warnings

import numpy as np
import pytest
from gnuradio import nearfar
from gnuradio.nearfar.arrays.heights import bearing_error_deg
from support import needs_sigmf, noise

HZ = 299_792_458  # where a metre is a wavelength
RING = 0.34 * np.array([[np.cos(turn), np.sin(turn)] for turn in np.arange(5) * 2 * np.pi / 5])


def from_file(points, path):
    np.savetxt(path / "g", points * [1, 1, 1000], "%f", ",", header="x_m,y_m,z_mm", comments="")
    return np.allclose(nearfar.load_geometry(path / "g", HZ), RING, atol=1e-6)


def from_sigmf(points, path):
    (path / "x.sigmf-data").write_bytes(bytes(40))
    capture = {"spatial:element_geometry": [{"point": point} for point in points.tolist()]}
    settings = {"core:datatype": "cf32_le", "core:num_channels": 5}
    (path / "x.sigmf-meta").write_text(json.dumps({"global": settings, "captures": [capture]}))
    return np.array_equal(nearfar.open_recording(path / "x.sigmf-meta").positions_m, RING)


@pytest.mark.parametrize("use", [from_file, pytest.param(from_sigmf, marks=needs_sigmf)])
def test_heights_pass_then_warn_then_are_refused(tmp_path, use):
    def tilted(slope):
        return np.column_stack([RING, 2 + slope * RING[:, 0]])

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert use(tilted(0.045), tmp_path)
    for slope, degrees in ((0.055, "1.1"), (0.23, "4.8")):
        with pytest.warns(nearfar.NearfarWarning, match=f"up to {degrees} degrees at broadside"):
            assert use(tilted(slope), tmp_path)
    with pytest.raises(nearfar.NearfarError, match="level plane"):
        use(tilted(0.25), tmp_path)


def test_the_stated_error_is_that_of_a_raised_source(rng):
    points, up = np.column_stack([RING, 0.1 * RING[:, 0]]), np.radians(20)
    wave = np.exp(2j * np.pi * points @ [0, np.cos(up), np.sin(up)])
    samples = wave[:, None] * noise(rng, 1, 2000) + 0.01 * noise(rng, 5, 2000)
    with pytest.warns(nearfar.NearfarWarning) as said:
        (found,) = nearfar.estimate_angles(samples, geometry=points)
    assert "differ in z" in str(said[0].message)
    assert 90 - found == pytest.approx(bearing_error_deg(RING, points[:, 2]), abs=0.1)


def test_heights_in_metres_cannot_be_judged_without_the_carrier(tmp_path):
    (tmp_path / "g").write_text("x_wavelengths,y_wavelengths,z_m\n0,0,2\n0.5,0,2.01\n")
    with pytest.warns(nearfar.NearfarWarning, match="give --frequency"):
        assert nearfar.load_geometry(tmp_path / "g").tolist() == [[0, 0], [0.5, 0]]


@pytest.mark.parametrize("cells", [("", 0.6, "n/a"), (0.6, 0.6, "")])
def test_one_height_among_blanks_is_pointed_out(tmp_path, cells):
    (tmp_path / "g").write_text("x_m,y_m,z_m\n0,0,{}\n0.5,0,{}\n1,0,{}\n".format(*cells))
    with pytest.warns(nearfar.NearfarWarning, match=r"z_m is given for only \d of 3"):
        assert nearfar.load_geometry(tmp_path / "g", HZ).tolist() == [[0, 0], [0.5, 0], [1, 0]]
