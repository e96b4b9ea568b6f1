# SPDX-License-Identifier: GPL-3.0-or-later
"""Metres, compass bearings, clockwise numbering and heights."""

import json
import tarfile

import numpy as np
import pytest
from gnuradio import nearfar
from gnuradio.nearfar.arrays.geometry import Geometry, described_array
from gnuradio.nearfar.cli import main
from support import needs_sigmf, plane_waves, steering

WAVELENGTH = 299_792_458 / 433e6


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line):
        failed = main([*line.split(), "--json"])
        printed = capsys.readouterr()
        return None if failed else json.loads(printed.out), printed.err

    return run


def save_sigmf(samples, **capture):
    samples.T.astype(np.complex64).tofile("x.sigmf-data")
    settings = {"core:datatype": "cf32_le", "core:version": "1.2.0", "core:num_channels": 4}
    captures = [{"core:sample_start": 0, "core:frequency": 433e6, **capture}]
    with open("x.sigmf-meta", "w") as file:
        json.dump({"global": settings, "captures": captures, "annotations": []}, file)


@needs_sigmf
def test_metres_take_the_frequency_of_the_flag_or_the_recording(rng, run):
    samples = plane_waves(rng, steering(4, 50, 0.25 / WAVELENGTH), 4096)
    np.save("x.npy", samples)
    save_sigmf(samples)
    for source in ("x.npy --frequency 433e6", "x.sigmf-meta"):
        result, said = run(f"aoa {source} --spacing-m 0.25")
        assert result["angles_deg"] == pytest.approx([50], abs=0.1) and not said


def test_a_clockwise_circle_gives_true_compass_bearings(rng, run):
    antenna_bearings = 30 + 72 * np.arange(5)
    ahead = 0.2 / WAVELENGTH * np.cos(np.radians(100 - antenna_bearings))
    np.save("x.npy", plane_waves(rng, np.exp(2j * np.pi * ahead)[:, None], 4096))
    angles = run("aoa x.npy --radius-m 0.2 --frequency 433e6 --clockwise")[0]["angles_deg"]
    compass = described_array(5, "circular").compass(angles, 30)
    assert compass == {"compass_deg": pytest.approx([100], abs=0.1)}


def test_a_line_has_a_bearing_on_either_side():
    sides = described_array(4).compass([30, 90], 10)
    assert sides == {"compass_deg": [340, 280], "compass_mirror_deg": [40, 100]}


def test_a_design_in_metres_is_the_design_in_wavelengths(run):
    metric = run(f"design --interferers 70 --spacing-m {0.25 * WAVELENGTH} --frequency 433e6")[0]
    plain = run("design --interferers 70 --spacing 0.25")[0]
    assert np.allclose(metric["phases_deg"], plain["phases_deg"])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--spacing-m 0.3", "--frequency"),
        ("--spacing-m 30 --frequency 433e6", "metres"),
        ("--spacing-m 0.3 --frequency 433", "hertz"),
        ("--spacing-m 0.3 --spacing 0.4 --frequency 433e6", "only one"),
        ("--radius-m 0.3 --geometry linear --frequency 433e6", "--radius-m"),
        ("--clockwise", "--geometry circular"),
    ],
)
def test_sizes_that_cannot_be_used_are_refused(run, flags, cause):
    result, said = run(f"design --interferers 70 {flags}")
    assert result is None and cause in said


@pytest.mark.parametrize("name", ["z_m", "Z (mm)", "z", "z_wavelengths", "Height"])
def test_a_column_of_heights_must_be_constant(tmp_path, name):
    path = tmp_path / "array.csv"
    table = f"x_wavelengths,y_wavelengths,{name}\n0,0,2\n0.4,0,2\n0,0.4,"
    path.write_text(table + "2\n")
    assert nearfar.load_geometry(path).tolist() == [[0, 0], [0.4, 0], [0, 0.4]]
    path.write_text(table + ("202\n" if "mm" in name else "2.2\n"))
    with pytest.raises(nearfar.NearfarError, match="level plane"):
        nearfar.load_geometry(path, 433e6)


def test_a_third_coordinate_must_be_constant():
    assert Geometry([[0, 0, 3], [0.5, 0, 3]]).positions.tolist() == [[0, 0], [0.5, 0]]
    with pytest.raises(nearfar.NearfarError, match="differ in z"):
        Geometry([[0, 0, 0], [0, 0, 0.5]])


@needs_sigmf
@pytest.mark.parametrize("name", ["x.sigmf-meta", "x.sigmf"])
def test_sigmf_heights_must_be_constant(rng, run, name):
    def with_slope(slope):
        points = [{"point": [n * WAVELENGTH / 2, 0, 1 + slope * n]} for n in range(4)]
        save_sigmf(plane_waves(rng, steering(4, 50), 4096), **{"spatial:element_geometry": points})
        with tarfile.open("x.sigmf", "w") as archive:
            archive.add("x.sigmf-meta")
            archive.add("x.sigmf-data")
        return run(f"aoa {name}")

    assert with_slope(0)[0]["angles_deg"] == pytest.approx([50], abs=0.1)
    result, said = with_slope(0.1)
    assert result is None and "level plane" in said


def test_a_frequency_that_nothing_needs_may_be_in_any_unit(rng, run):
    np.save("x.npy", plane_waves(rng, steering(4, 50), 4096))
    assert run("aoa x.npy --frequency 433")[0]["angles_deg"] == pytest.approx([50], abs=0.1)
    assert "433e6, not 433" in run("aoa x.npy --frequency 433 --spacing-m 0.3")[1]
