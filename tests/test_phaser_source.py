# SPDX-License-Identifier: GPL-3.0-or-later
"""The Phaser's block and its command, on emulated boards."""

import json
import signal
import subprocess
import sys

import numpy as np
import pmt
import pytest
from gnuradio import nearfar
from gnuradio.nearfar import cli
from gnuradio.nearfar.arrays.calibration import Calibration
from gnuradio.nearfar.blocks.framework.messages import to_pmt
from gnuradio.nearfar.io.calibration_file import save_calibration
from gnuradio.nearfar.radios.phaser import Phaser, geometry
from gnuradio.nearfar.radios.phaser.emulated import EmulatedBoard, Scene, Strong
from phaser_faults import FaultyBoard, drop, stall
from support import Bench, finish, needs_sigmf, wait_until

LENGTH = 1024
FULL = np.tile([0, 127], (8, 1))


def source_on(board, **options):
    return nearfar.phaser_source(board.uri, board.sdr_uri, capture_samples=LENGTH, **options)


def stop(bench):
    bench.top.stop()
    finish(bench.top)


def captures_pass(source, count):
    end = source.status()["captures"] + count
    wait_until(lambda: source.status()["captures"] >= end or source.error)


def test_it_locks_tags_its_stream_and_restarts(complaints):
    with EmulatedBoard(1, Scene([Strong(ratio_db=50)])) as board:
        source = source_on(board, mute_until_locked=True)
        bench = Bench([], source)
        heard = bench.listen(source, "status")
        bench.start()
        wait_until(lambda: source.status()["state"] == "locked")
        captures_pass(source, 12)
        stop(bench)
        assert board.null_depth_db().min() > 40 and not board.transmit_commands
        samples = np.array(bench.sinks[1].data())
        assert bench.tags("nearfar_gap", 1) == [
            (n, -1) for n in range(LENGTH, len(samples), LENGTH)
        ]
        assert bench.tags("rx_rate") + bench.tags("rx_freq") == [(0, 3e6), (0, 10.25e9)]
        first, (lock, state) = bench.tags("nearfar_state")
        assert (first, state) == ((0, "acquiring"), "locked")
        assert not samples[:lock].any() and np.abs(samples[lock:]).mean() > 0
        probes = bench.tags("nearfar_probe")
        assert [value for _, value in probes] == [n % 2 == 0 for n in range(len(probes))]
        assert len(probes) > 1 and np.shape(bench.tags("nearfar_weights")[-1][1]) == (2, 8)
        status = heard()[-1]
        assert status["state"] == "locked" and min(status["gains_db"]) > 40
        assert not len(status["angles_deg"]) and "spectrum_db" not in status
        assert 35 < status["null_depth_db"] < 56

        bench.start()
        captures_pass(source, 3)
        stop(bench)
        assert source.status()["state"] == "locked" and board.null_depth_db().min() > 40
    assert source.error is None and not complaints()


def test_weights_by_message_suspend_the_loop_until_it_is_resumed(tmp_path, complaints):
    with EmulatedBoard(2, Scene([Strong(70)])) as board:
        own = board.physics.elements
        known = Calibration(20 * np.log10(np.abs(own)), np.degrees(np.angle(own)), np.zeros(8))
        save_calibration(tmp_path / "board.json", known)
        source = source_on(board, adapt=False, calibration=tmp_path / "board.json")
        bench = Bench([], source)
        post = bench.sender(source, "weights")

        def after(**fields):
            post(to_pmt(fields))
            wait_until(lambda: not source.nmsgs(pmt.intern("weights")))
            captures_pass(source, 5)
            return board.settings().codes

        bench.start()
        captures_pass(source, 5)
        assert np.array_equal(board.settings().codes, FULL)
        codes = np.arange(16).reshape(8, 2) + 100
        assert np.array_equal(after(codes=codes), codes)
        echo = {key: source.status()[key] for key in ("matrix", "codes")}
        spacing = geometry(10.25e9).positions[1, 0]
        after(matrix=nearfar.design_nulls(4, [70], spacing=spacing).matrix)
        assert board.null_depth_db().min() > 18 and source.status()["state"] == "designed"
        after(matrix=geometry(10.25e9).steering([70])[:, 0].conj())
        assert board.null_depth_db().max() < -5.5
        assert np.array_equal(after(**echo), codes) and not complaints()
        assert np.array_equal(after(codes=FULL, start_sample=1 << 40), codes)
        for bad in (np.ones((7, 8)), np.ones((7, 8)), np.ones((2, 8))):
            assert np.array_equal(after(matrix=bad), codes)
        assert len(complaints()) == 1 and "sums elements 1 to 4" in complaints()[0]
        for junk in ({"codes": FULL + 1}, {"adapt": np.ones(2)}, {"matrix": "text"}):
            assert np.array_equal(after(**junk), codes)

        after(adapt=True)
        wait_until(lambda: len(source.status()["angles_deg"]))
        assert source.status()["angles_deg"] == pytest.approx([70], abs=2)
        stop(bench)
    assert source.error is None


@pytest.mark.parametrize(("fault", "words"), [(drop, "lost the connection"), (stall, "stalled")])
def test_a_fault_ends_the_flowgraph_with_one_message(fault, words, complaints):
    with FaultyBoard() as board:
        source = source_on(board, timeout_s=1)
        bench = Bench([], source)
        bench.start()
        captures_pass(source, 2)
        board.faults["READBUF"] = fault
        finish(bench.top, 20)
    assert words in str(source.error) and len(complaints()) == 1


def test_an_emulating_flowgraph_that_is_collected_ends():
    code = """
import gc, time
from gnuradio import blocks, gr, nearfar
top, source = gr.top_block(), nearfar.phaser_source(emulate=True)
for port in (0, 1):
    top.connect((source, port), blocks.null_sink(8))
top.start()
while source.status()["captures"] < 2:
    time.sleep(0.01)
del top
gc.collect()
while source._loop.radio.is_open:
    time.sleep(0.01)
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=60)
    assert (result.returncode, result.stderr) == (0, b"")


@pytest.mark.parametrize("options", [{}, {"uri": "ip:"}, {"uri": "ip:127.0.0.1", "emulate": True}])
def test_the_block_needs_one_board(options):
    with pytest.raises(nearfar.NearfarError, match=r"uri|URI"):
        nearfar.phaser_source(**options)


@pytest.fixture
def phaser(capsys, monkeypatch, tmp_path):
    """Runs the command in this process, and gives its status, its report and its errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cli, "_route_messages", lambda: None)
    handler = signal.getsignal(signal.SIGTERM)

    def run(*flags):
        status = cli.main(["phaser", "--capture-samples", str(LENGTH), *map(str, flags)])
        out, errors = capsys.readouterr()
        return status, json.loads(out) if out.startswith("{") else out, errors

    yield run
    signal.signal(signal.SIGTERM, handler)


def at(board):
    return "--uri", board.uri, "--sdr-uri", board.sdr_uri, "--frequency", 10.25e9


@needs_sigmf
def test_the_command_nulls_records_and_plots(phaser, tmp_path):
    files = "-o", "out.sigmf-meta", "--plot", "out.png"
    with EmulatedBoard(3, Scene([Strong(ratio_db=45)])) as board:
        status, result, errors = phaser(*at(board), *files, "--track-captures", 6, "--json")
    assert (status, errors) == (0, "") and "emulator_truth" not in result
    assert result["codes"] == board.settings().codes.tolist() and not result["angles_deg"]
    assert result["captures_to_lock"] + 6 <= result["captures"] == board.reads / 2
    assert min(result["suppression_db"]) > 30
    assert (result["suppression_db"] < board.null_depth_db() + 1).all()
    recording = nearfar.open_recording(tmp_path / "out.sigmf-meta")
    gaps = [sample for sample, key, _ in recording.events if key == "nearfar_gap"]
    assert gaps == list(range(LENGTH, recording.samples, LENGTH)) and len(gaps) >= 6
    assert (recording.sample_rate_hz, recording.frequency_hz) == (3e6, 10.25e9)
    assert (tmp_path / "out.png").stat().st_size > 10_000


def test_a_calibration_at_one_angle_gives_the_bearing_at_others(phaser):
    scene = "--emulate", "--seed", 4, "--ratio-db", 40, "--angle-deg"
    status, text, _ = phaser(*scene, 80, "--save-calibration", "board.json")
    assert status == 0 and "at least" in text and "emulator's truth" in text
    assert "earing" not in text
    for angle in (45, 125):
        _, result, _ = phaser(*scene, angle, "--calibration", "board.json", "--json")
        assert result["angles_deg"] == pytest.approx([angle], abs=1.5)


@pytest.mark.parametrize("snr_db", [10, -40])
def test_with_no_strong_source_it_gives_up_and_restores(phaser, tmp_path, monkeypatch, snr_db):
    monkeypatch.setattr("gnuradio.nearfar.cli.phaser_run.PATIENCE", 80)
    codes = np.arange(16).reshape(8, 2) + 50
    with EmulatedBoard(0, Scene([], snr_db=snr_db)) as board:
        with Phaser(board.uri, board.sdr_uri) as radio:
            radio.set_codes(codes)
        status, out, errors = phaser(*at(board), "-o", "out.npy")
    assert (status, out) == (1, "") and "no strong source" in errors and errors.count("\n") == 1
    assert np.array_equal(board.settings().codes, codes) and not list(tmp_path.iterdir())


def test_ctrl_c_leaves_the_best_weights(phaser):
    class Interrupting(EmulatedBoard):
        def _pace(self):
            if self.reads == 90:
                signal.raise_signal(signal.SIGINT)

    with Interrupting() as board:
        status, out, _ = phaser(*at(board))
    assert (status, out) == (130, "")
    assert board.history[-1].null_depth_db.min() < 0 and board.null_depth_db().min() > 25


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("-o", "absent/out.npy"), "does not exist"),
        (("--plot", "out.txt"), "must end in"),
        (("--save-calibration", "c.json"), "--angle-deg"),
        (("--save-calibration", "o.png", "--plot", "o.png", "--angle-deg", 90), "two outputs"),
        (("--calibration", "absent.json"), "no such file"),
        (("--frequency", 2.4e9), "Phaser's band"),
        (("--emulate",), "has no URI"),
    ],
)
def test_bad_flags_are_refused_before_connecting(phaser, flags, words):
    with FaultyBoard() as board:
        status, _, errors = phaser(*at(board), *flags)
    assert status == 1 and words in errors and not board.commands


def test_ctrl_c_after_a_lost_lock_says_what_is_saved(phaser, tmp_path):
    class Jumping(EmulatedBoard):
        def _pace(self):
            if self.reads == 130:
                self.physics.sources[0] = self.physics.sources[0]._replace(angle_deg=100.0)
            if self.reads == 150:
                signal.raise_signal(signal.SIGINT)

    files = "-o", "out.npy", "--plot", "out.png"
    with Jumping(1, Scene([Strong(60, 40)])) as board, pytest.warns(nearfar.NearfarWarning) as seen:
        status, out, _ = phaser(*at(board), *files, "--track-captures", 500)
    assert (status, out) == (130, "") and [path.name for path in tmp_path.iterdir()] == ["out.npy"]
    assert "lock was lost" in str(seen[-1].message) and "out.npy" in str(seen[-1].message)


def test_the_emulated_tone_is_heard_at_the_lowest_sample_rate(phaser):
    status, result, _ = phaser("--emulate", "--ratio-db", 40, "--sample-rate", 521e3, "--json")
    assert status == 0 and min(result["suppression_db"]) > 30
    source = nearfar.phaser_source(sample_rate_hz=521e3, emulate=True)
    assert source._board.physics.sources[0].waveform.offset_hz < 521e3 / 2


def test_the_first_capture_after_unlocking_has_its_gap():
    with EmulatedBoard() as board:
        source = source_on(board, adapt=False)
        bench = Bench([], source)
        bench.start()
        captures_pass(source, 3)
        bench.top.lock()
        bench.top.unlock()
        captures_pass(source, 5)
        stop(bench)
    _, (again, _) = bench.tags("rx_rate")
    assert (again, -1) in bench.tags("nearfar_gap")
