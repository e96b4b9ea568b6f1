# SPDX-License-Identifier: GPL-3.0-or-later
"""Columns that number a table's rows, and the units and names that people give to the others."""

import json

import numpy as np
import pytest
from gnuradio import nearfar
from gnuradio.nearfar import NearfarError, NearfarWarning
from gnuradio.nearfar.cli import main
from gnuradio.nearfar.io.calibration_file import load_calibration
from gnuradio.nearfar.io.shifter_table import load_shifters

pytestmark = pytest.mark.filterwarnings("error::gnuradio.nearfar.NearfarWarning")

ONE_METRE_HZ = 299_792_458
PLACES = np.array([[0, 0], [0.4, 0], [0.1, 0.3], [-0.2, 0.2]])


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return tmp_path / "table.csv"

    return save


def numbered(name, cells):
    rows = (f"{cell},{x},{y}\n" for cell, (x, y) in zip(cells.split(), PLACES, strict=True))
    return f"{name},x_wavelengths,y_wavelengths\n" + "".join(rows)


@pytest.mark.parametrize(
    ("name", "cells", "order", "doubt"),
    [
        ("channel", "2 0 3 1", [1, 3, 0, 2], None),
        ("Ch #", "3 1 4 2", [1, 3, 0, 2], None),
        ("RX port", "RX11 RX9 RX12 RX10", [1, 3, 0, 2], None),
        ("input", "C A D B", [1, 3, 0, 2], None),
        ("antenna,channel", "0,2.0 1,0.0 2,3.0 3,1.0", [1, 3, 0, 2], None),
        ("RF channel", "2 0 3 1", [1, 3, 0, 2], None),
        ("ChannelNumber", "3 1 4 2", [1, 3, 0, 2], None),
        ("channelIndex", "2 0 3 1", [1, 3, 0, 2], None),
        ("rx_chain", "2 0 3 1", [1, 3, 0, 2], None),
        ("port,DAQ channel", "0,2 1,0 2,3 3,1", [1, 3, 0, 2], None),
        ("DAQ channel,RF channel", "2,0 0,1 3,2 1,3", [1, 3, 0, 2], "rf_channel .* not used"),
        ("channel gain", "20 10 30 15", [0, 1, 2, 3], None),
        ("Wi-Fi channel", "6 6 6 6", [0, 1, 2, 3], None),
        ("Wi-Fi channel", "6 1 11 6", [0, 1, 2, 3], "repeats"),
        ("#", "3 1 4 2", [0, 1, 2, 3], "at place 1 .* not used"),
        ("#", "1 2 3 4", [0, 1, 2, 3], None),
        ("index,Kanal", "0,2 1,0 2,3 3,1", [0, 1, 2, 3], "kanal .* not used"),
        ("cable_m", "3 1 4 2", [0, 1, 2, 3], None),
        ("channel", "3 0 4 1", [1, 3, 0, 2], "skips"),
        ("Element no.", "3 1 4 2", [1, 3, 0, 2], "in its order"),
        ("index", "2 0 3 1", [1, 3, 0, 2], "in its order"),
        ("id", "907 112 450 451", [0, 1, 2, 3], "as listed"),
        ("channel", "0 1 0 1", [0, 1, 2, 3], "repeats"),
        ("channel", "0 ? 2 3", [0, 1, 2, 3], "no order"),
        ("antenna", "1 2 5 6", [0, 1, 2, 3], None),
        ("antenna", "whip loop whip loop", [0, 1, 2, 3], None),
    ],
)
def test_a_column_numbers_the_antennas(saved, name, cells, order, doubt):
    path = saved(numbered(name, cells))
    if doubt:
        with pytest.warns(NearfarWarning, match=doubt):
            positions = nearfar.load_geometry(path)
    else:
        positions = nearfar.load_geometry(path)
    np.testing.assert_array_equal(positions, PLACES[order])


@pytest.mark.parametrize(
    "text",
    [
        "x_mm,y_mm\n0,0\n250,0\n0,127\n",
        "X (cm);Y [in]\n0;0\n25,0;0\n0;5\n",
        "x (mm) y (mm)\n0 0\n250 0\n0 127\n",
        "The x and y places\nname,x,y\n,mm,(metres)\na,0,0\nb,250,0\nc,0,0.127\n",
        "x_m,y_m\n-,-\n0,0\n0.25,0\n0,0.127\n",
        "x_m,y_m\nm,m\n0,0\n0.25,0\n0,0.127\n",
        "x_m,y_m\n0 m,0 m\n0.25 m,0\n0,12.7cm\n",
        "x,y\n0,0\n0.25 m,0\n0,127 mm\n",
        "x/λ,y/λ\n0,0\n0.25,0\n0,0.127 λ\n",
        "x_mm;y_mm\n0,000;0\n250,000;0\n0;127,000\n",
        "x_m,y_m,x_mm,x\n0,0,9,9\n0.25,0,9,9\n0,0.127,9,9\n",
        "x_m,y_m,z_m,Z (ohm),elevation_deg\n0,0,2,50,0\n0.25,0,2,75,9\n0,0.127,2,50,30\n",
        "x_m y_m note\n0 0 cm\n0.25 0 a\n0 12.7cm b\n",
        "x_m,y_m,unit\n0,0,m\n0.25,0,m\n0,0.127,m\n",
    ],
)
def test_positions_in_any_unit(saved, text):
    positions = nearfar.load_geometry(saved(text), ONE_METRE_HZ)
    np.testing.assert_allclose(positions, [[0, 0], [0.25, 0], [0, 0.127]], atol=1e-12)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (numbered("channel", "0 3 3 1"), "repeats a channel"),
        ("x_m,y_m\nmm,mm\n0,0\n250,0\n", "line 2 puts x_m in mm"),
        ("x_m,y_m\n0,0\n0.25 dB,0\n", "line 3: x_m must be in"),
        ("x_m,y_m\n0,0\n0.25 km,0\n", "line 3: x_m must be a number"),
        ("x,y\n0,0\n0.25 m,0\n0.5,0\n", "line 4: x has no unit"),
        ("x_m y_m note\n0 0 a\n0 40 cm\n", "line 3: y_m is 40, but note says cm"),
        ("x_m,y_m,unit\n0,0,cm\n40,0,cm\n", "line 3: x_m is 40, but unit says cm"),
        ("x_mm;y_mm\n0;0\n1,250;0\n", "decimals or thousands"),
    ],
)
def test_doubtful_positions_are_refused(saved, text, cause):
    with pytest.raises(NearfarError, match=cause):
        nearfar.load_geometry(saved(text), ONE_METRE_HZ)


@pytest.mark.parametrize(
    "text",
    [
        "State,S21 (dB),S21 (deg)\na,0,0\nb,-20,90\nc,0,180\n",
        "state,dB(S21),ang(S21) [°]\na,0,0\nb,-20,90\nc,0,180\n",
        "state,S21,S21\n-,dB,deg\na,0,0\nb,-20,90\nc,0,180\n",
        "state,gain,phase\na,0 dB,0°\nb,-20 dB,90°\nc,0 dB,180 deg\n",
        "state,|S21| (dB),Phase (rad)\na,0,0\nb,-20,1.5707963\nc,0,3.1415927\n",
        "state,code,gain_db,phase_deg\nc,2,0,180\na,0,0,0\nb,1,-20,90\n",
        "Control word,gain_db,phase_deg\n10,0,180\n00,0,0\n01,-20,90\n",
        "code,gain_db,phase_deg\n0x2,0,180\n0x0,0,0\n0x1,-20,90\n",
    ],
)
def test_a_shifter_table_as_an_analyser_saves_it(saved, text):
    gains = load_shifters(None, saved(text)).table.gains
    np.testing.assert_allclose(gains, [1, 0.1j, -1], atol=1e-6)


def test_doubtful_shifter_tables(saved):
    with pytest.raises(NearfarError, match="could each be gain_db"):
        load_shifters(None, saved("state,S21 (dB),Mag (dB),phase_deg\na,0,1,0\nb,0,1,90\n"))
    with pytest.raises(NearfarError, match="gain has no unit"):
        load_shifters(None, saved("state,gain,phase_deg\na,0.5,0\nb,0.5,90\n"))
    with pytest.warns(NearfarWarning, match="row's place from 0"):
        load_shifters(None, saved("code,gain_db,phase_deg\n1,0,0\n2,0,90\n"))


def test_codes_that_are_not_the_states_numbers_are_pointed_out(saved, monkeypatch):
    monkeypatch.setattr("gnuradio.nearfar.cli._route_messages", lambda: None)

    def design(first):
        rows = "".join(f"{first + n},0,{45 * n}\n" for n in range(8))
        path = saved("state,gain_db,phase_deg\n" + rows)
        main(f"design --interferers 60 --format codes --shifter-table {path}".split())

    design(0)
    with pytest.warns(NearfarWarning, match="count the table's rows"):
        design(1)


def test_a_calibration_that_numbers_its_channels(saved):
    channels = [
        {"channel": n, "gain_db": 0, "phase_deg": 10 * n, "delay_samples": 0} for n in (2, 0, 1)
    ]
    path = saved(json.dumps({"format": "nearfar-calibration", "version": 1, "channels": channels}))
    assert load_calibration([path], 3).phase_deg == pytest.approx([0, 10, 20])
    with pytest.warns(NearfarWarning, match="looks like channel numbers"):
        load_calibration([saved("channel phase\n1 0.0\n2 0.5\n3 0.7\n")], 3)


def test_whole_values_are_not_taken_for_channel_numbers(saved):
    positions = nearfar.load_geometry(saved("x,y\nm,m\n1,0\n0,2\n2,1\n"), ONE_METRE_HZ)
    np.testing.assert_allclose(positions, [[1, 0], [0, 2], [2, 1]])
    channels = [{"gain_db": n, "phase_deg": n, "delay_samples": n} for n in (0, 2, 1)]
    path = saved(json.dumps({"format": "nearfar-calibration", "version": 1, "channels": channels}))
    assert load_calibration([path], 3).delay_samples == pytest.approx([0, 2, 1])
