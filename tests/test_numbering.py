"""A KrakenSDR's circle is numbered clockwise, and no fit shows that the default mirrors it."""

import json

import numpy as np
import pytest
from gnuradio.nearfar.cli import main
from heimdall_server import frame
from support import noise

RADIUS = ("--radius-m", "0.2")


@pytest.mark.parametrize(
    ("name", "flags", "compass_deg", "warns"),
    [
        ("frames.iq", RADIUS, 250, True),
        ("frames.iq", ("--geometry", "Circular", "--spacing", "0.3396"), 250, True),
        ("frames.iq", (*RADIUS, "--scan"), 250, True),
        ("frames.iq", (*RADIUS, "--clockwise"), 110, False),
        ("frames.iq", (*RADIUS, "--clockwise", "--scan"), 110, False),
        ("frames.iq", (*RADIUS, "--no-clockwise"), 250, False),
        ("frames.iq", ("--geometry", "places.csv"), 110, False),
        ("other.npy", (*RADIUS, "--frequency", "433e6"), 250, False),
    ],
)
def test_an_unstated_numbering_is_named_on_heimdall_frames(
    rng, tmp_path, monkeypatch, capsys, complaints, name, flags, compass_deg, warns
):
    """On the compass, antenna 0 is at 0 degrees, antenna 1 at 72, and the source at 110."""
    monkeypatch.chdir(tmp_path)
    places, radius = np.radians(72 * np.arange(5)), 0.2 * 433e6 / 299_792_458
    wave = np.exp(2j * np.pi * radius * np.cos(np.radians(110) - places))[:, None]
    samples = wave * 3 * np.exp(0.3j * np.arange(32_768)) + noise(rng, 5, 32_768)
    (tmp_path / "frames.iq").write_bytes(frame(samples))
    np.save("other.npy", samples)
    points = radius * np.column_stack([np.cos(places), -np.sin(places)])
    np.savetxt("places.csv", points, "%f", ",", header="x_wavelengths,y_wavelengths", comments="")
    assert not main(["aoa", name, *flags, "--heading", "0", "--json"])
    shown = json.loads(capsys.readouterr().out)
    assert shown["compass_deg"] == pytest.approx([compass_deg], abs=0.5)
    assert ["give --clockwise" in text for text in complaints()] == [True] * warns
