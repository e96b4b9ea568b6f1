# SPDX-License-Identifier: GPL-3.0-or-later
"""The loop on emulated Phasers, through the real pyadi-iio: its gains, and what it achieves."""

import csv
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from gnuradio.nearfar.errors import NearfarError
from gnuradio.nearfar.evaluation.figures import all_figures, make_figures
from gnuradio.nearfar.evaluation.phaser import link, trials
from gnuradio.nearfar.radios.phaser import Phaser, loop
from gnuradio.nearfar.radios.phaser.emulated import EmulatedBoard, Scene, Strong


def board_at(ratio_db, seed=0):
    return EmulatedBoard(seed, Scene([Strong(ratio_db=ratio_db)]))


def set_ratio(board, ratio_db):
    sources = board.physics.sources
    sources[0] = sources[0]._replace(amplitude=sources[1].amplitude * 10 ** (ratio_db / 20))


def test_the_figure_of_the_null_at_the_first_lock(tmp_path):
    figure = all_figures(False, 0)["phaser_null"]
    figure = replace(figure, cases={"60 dB": figure.cases["60 dB"]}, seeds=range(1, 3))
    make_figures([figure], tmp_path, lambda *_: None, workers=1)
    with (tmp_path / "phaser_null.csv").open() as file:
        rows = {row["figure"]: row for row in csv.DictReader(file)}
    assert float(rows["captures"]["most"]) <= 150
    assert min(float(rows[f"output_{n}_db"]["least"]) for n in (0, 1)) > 45


def test_the_null_follows_a_degree_a_second():
    result = trials.null_in_motion(2, seconds=12)  # longer than the gains alone can follow
    assert result["median_db"] > 42 and result["frozen_median_db"] < result["median_db"] - 15


def test_a_link_that_is_dead_without_the_null():
    assert link.delivered(1, 70, "noise", adapt=True, captures=12) >= 0.95
    assert link.delivered(1, 70, "noise", adapt=False, captures=4) == 0
    assert link.delivered(1, 40, "noise", adapt=False, captures=12) >= 0.95  # gaps cost no frame


def test_the_gains_end_high_stay_put_and_survive_a_louder_source():
    board = board_at(50)
    with trials.locked_loop(board, 0) as running:
        assert running.repeats <= 2 and board.reads == 2 * running.captures
        held = [step.capture for _ in range(20) if not (step := running.step()).is_probe]
        assert len({tuple(capture.gains_db) for capture in held}) == 1
        assert held[-1].rms.min() > 0.02 and board.reads == 2 * running.captures
        repeats = running.repeats
        set_ratio(board, 92)
        assert not any(running.step().capture.clipped.any() for _ in range(4))
        assert running.repeats > repeats and not running.is_attenuated


def test_the_attenuators_go_in_and_out_and_an_overload_ends_it():
    warnings = []
    with board_at(106) as board:
        radio = Phaser(board.uri, board.sdr_uri, capture_samples=512)
        with closing(loop.PhaserLoop(radio, warnings.append)) as running:
            running.open()
            for _ in range(8):
                running.step()
            assert board.settings().attenuated.all() and "attenuators" in warnings[0]
            set_ratio(board, -100)
            for _ in range(50):
                running.step()
            assert not board.settings().attenuated.any()
            set_ratio(board, 140)
            with pytest.raises(NearfarError, match="even with the attenuators in"):
                for _ in range(8):
                    running.step()


@pytest.mark.parametrize("steps", [5, 45])
def test_closing_early_leaves_no_probe(steps):
    with board_at(60) as board:
        radio = Phaser(board.uri, board.sdr_uri, capture_samples=512)
        with closing(loop.PhaserLoop(radio, print)) as running:
            running.open()
            found = board.settings().codes
            assert all(running.step().is_probe for _ in range(steps))
            assert board.null_depth_db().min() < 15
    if steps == 5:
        assert np.array_equal(board.settings().codes, found)
    else:
        assert board.null_depth_db().min() > 25


def test_no_lock_is_forced_while_the_source_is_off():
    with board_at(60, seed=1) as board:
        radio = Phaser(board.uri, board.sdr_uri, capture_samples=512)
        with closing(loop.PhaserLoop(radio, print)) as running:
            running.open()
            while running.captures < 140:
                set_ratio(board, 60 if running.captures < 30 else -100)
                running.step()
            assert running.state == "acquiring" and running.controller.count
            set_ratio(board, 60)
            for _ in range(6):
                running.step()
            assert running.state == "locked"
