# SPDX-License-Identifier: GPL-3.0-or-later
"""The Phaser's driver against the emulated board, through the real pyadi-iio and libiio."""

import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest
from gnuradio.nearfar.errors import NearfarError
from gnuradio.nearfar.radios import phaser
from gnuradio.nearfar.radios.phaser import ClosedError, Phaser, driver
from gnuradio.nearfar.radios.phaser.emulated import EmulatedBoard, Noise, Scene, Strong, Tone
from gnuradio.nearfar.radios.phaser.emulated.physics import ANTENNA_NOISE
from gnuradio.nearfar.radios.phaser.emulated.protocol import Server
from phaser_faults import FaultyBoard, drop, stall, stall_halfway

RATE, COUNT, CARRIER = 3e6, 4096, 10.25e9
PILOT = np.exp(2j * np.pi * 400 * np.arange(COUNT) / COUNT)
# Every read starts at the beginning of an array, so that its phase can be measured.
PILOT_SCENE = Scene([Strong(63.0, 130.0, waveform=PILOT)], snr_db=-60)
PILOT_LEVEL = ANTENNA_NOISE * 10 ** (70 / 20) / 2048
STEERING = np.exp(2j * np.pi * 0.014 * CARRIER / 299792458 * np.arange(8) * np.cos(np.radians(63)))
FULL = np.tile([0, 127], (8, 1))


def connect(board, **options):
    return Phaser(board.uri, board.sdr_uri, **options)


def pilot_gains(radio):
    return radio.capture().samples @ PILOT.conj() / COUNT / PILOT_LEVEL


def expected_gains(board, codes, gains_db):
    physics, each = board.physics, np.arange(8)
    weights = physics.elements * physics.phase_states[each, codes[:, 0]]
    weights *= physics.gain_states[each, codes[:, 1]]
    steps = [physics.receiver_gain(n, gain) / 10 ** (gain / 20) for n, gain in enumerate(gains_db)]
    return (weights * STEERING).reshape(2, 4).sum(axis=1) * steps


def decibels(power):
    return 10 * np.log10(power)


@pytest.fixture(scope="module")
def shared():
    with FaultyBoard(1, PILOT_SCENE) as board, connect(board) as radio:
        yield board, radio


@pytest.fixture
def bench(shared):
    _, radio = shared
    radio.set_codes(FULL)
    radio.set_gains(25)
    radio.set_attenuators(False)
    return shared


@pytest.mark.parametrize("element", range(8))
def test_an_element_reaches_its_output_with_the_nominal_weight(bench, element):
    board, radio = bench

    def gains(phase, gain):
        codes = FULL.copy()
        codes[element] = phase, gain
        radio.set_codes(codes)
        return pilot_gains(radio)

    nominal = phaser.shifters().weighting.stages
    for phase, gain in ((0, 127), (32, 127), (127, 64), (45, 0)):
        # Half a turn changes the sign of this element alone.
        alone = (gains(phase, gain) - gains((phase + 64) % 128, gain)) / 2
        weight = (0.08 + 0.92 * gain / 127) * np.exp(2j * np.pi * phase / 128)
        assert nominal[0].values[phase] * nominal[1].values[gain] == pytest.approx(weight * 2**0.5)
        expected = weight * board.physics.elements[element] * STEERING[element]
        assert abs(alone[element // 4] / expected - 1) < 0.2
        assert abs(alone[1 - element // 4]) < 1e-3


def test_no_capture_is_stale_and_the_receivers_gains_divide_out(bench, rng):
    board, radio = bench
    for _ in range(20):
        codes, gains_db = rng.integers(128, size=(8, 2)), rng.integers(10, 30, 2)
        radio.set_codes(codes)
        radio.set_gains(gains_db)
        assert pilot_gains(radio) == pytest.approx(expected_gains(board, codes, gains_db), abs=2e-3)
        assert (radio.read_codes() == codes).all()
    assert radio.reads == board.reads


def test_only_changes_are_written_and_only_they_cost_a_read(bench):
    board, radio = bench
    radio.capture()
    board.commands.clear()
    for phase in (0, 5):
        radio.set_codes([[phase, 127], *FULL[1:]])
        radio.set_gains(25)
        radio.capture()
    assert [" ".join(words[:-1]) for words in board.commands] == [
        "READBUF iio:device1",
        "WRITE iio:device1 INPUT voltage2 phase",  # element 1 is the third input of BEAM1
        "WRITE iio:device1 rx_load_spi",
        "READBUF iio:device1",
        "READBUF iio:device1",
    ]


def test_the_attenuators_take_twenty_decibels(bench):
    _, radio = bench
    before = pilot_gains(radio)
    radio.set_attenuators(True)
    assert decibels(np.abs(before / pilot_gains(radio)) ** 2) == pytest.approx([20, 20], abs=2)


def test_level_and_clipping_are_reported(bench):
    board, radio = bench
    for gains_db in ([25, 55], [55, 25]):
        radio.set_gains(gains_db)
        capture = radio.capture()
        peaks = np.abs(expected_gains(board, FULL, gains_db)) * PILOT_LEVEL
        peaks *= 10 ** (np.array(gains_db) / 20)
        low = np.argmin(gains_db)
        assert capture.samples.dtype == np.complex64 and capture.samples.shape == (2, COUNT)
        assert capture.rms[low] == pytest.approx(peaks[low], rel=0.01)
        assert peaks[1 - low] > 2**0.5 and list(capture.clipped) == [low, 1 - low]


@pytest.mark.parametrize(
    ("method", "value", "words"),
    [
        ("set_codes", FULL.T, "8 x 2"),
        ("set_codes", FULL + 1, "0 to 127, not 128"),
        ("set_codes", FULL / 2, "whole number"),
        ("set_gains", [0, 72], "-3 to 71"),
        ("set_gains", 2.5, "whole number"),
        ("set_gains", [1, 2, 3], "one receiver gain or two"),
    ],
)
def test_a_bad_setting_is_refused_and_changes_nothing(bench, method, value, words):
    board, radio = bench
    with pytest.raises(NearfarError, match=words):
        getattr(radio, method)(value)
    assert pilot_gains(radio) == pytest.approx(expected_gains(board, FULL, [25, 25]), abs=2e-3)


def test_the_driver_mutes_the_transmitter_and_never_enables_it(bench):
    board, _ = bench
    assert not EmulatedBoard().devices.is_muted()
    assert board.devices.is_muted() and board.transmit_commands == []


def test_a_tone_comes_out_at_its_frequency_and_the_weights_outlast_closing(rng):
    scene = Scene([Strong(waveform=Tone(100e3))], frequency=10.5e9)
    codes = rng.integers(128, size=(8, 2))
    with FaultyBoard(2, scene) as board:
        radio = connect(board, frequency=10.5e9 - 50e3, sample_rate=1e6, capture_samples=1000)
        with radio:
            assert (radio.read_codes() == FULL).all() and not board.settings().attenuated.any()
            radio.set_codes(codes)
            radio.set_gains(30)
            assert list(np.abs(np.fft.fft(radio.capture().samples)).argmax(axis=1)) == [150, 150]
        radio.close()
        assert "CLOSE" in [words[0] for words in board.commands]
        assert (board.settings().codes == codes).all()
        with pytest.raises(ClosedError):
            radio.capture()
        with radio:
            assert (board.settings().codes == codes).all() and radio.capture().rms.all()


def test_a_minimal_server_of_both_parts_will_do(rng):
    """It has no filter, transmit gains or tones, and keeps its four kernel buffers."""
    board = EmulatedBoard(3, PILOT_SCENE)
    phy = board.devices.transceiver.attributes
    for place in ("", "INPUT out", "OUTPUT voltage0", "OUTPUT voltage1"):
        del phy[place]
    del phy["INPUT voltage0"]["rf_bandwidth"]
    board.devices.generator.attributes.clear()
    board.set_buffers = mock.Mock(side_effect=ValueError)
    server = Server(board.devices.board + board.devices.pluto, board)
    try:
        with Phaser(server.uri, server.uri) as radio:
            assert board.settings().rate_hz == RATE
            radio.set_gains(25)
            for codes in rng.integers(128, size=(3, 8, 2)):
                radio.set_codes(codes)
                expected = expected_gains(board, codes, [25, 25])
                assert pilot_gains(radio) == pytest.approx(expected, abs=2e-3)
            assert radio.reads == board.reads == 15
    finally:
        server.close()


@pytest.fixture
def no_library(monkeypatch):
    """Nothing can go out: the process that would hold the library is never started."""
    worker = mock.Mock()
    monkeypatch.setattr(driver, "Worker", worker)
    yield
    worker.assert_not_called()


@pytest.mark.parametrize(
    "uri",
    [
        *("", " ", "ip:", "ip: ", "ip::50901", "ip:.", "ip:\0", "ip:[]", "usb:", "usb:1", "local:"),
        *("127.0.0.1", "ip:127.0.0.1:", "ip:127.0.0.1:0", "ip:127.0.0.1:65536", b"ip:", 0, False),
    ],
)
def test_a_uri_that_could_start_discovery_is_refused(no_library, uri):
    for arguments in ([uri], [None], ["ip:127.0.0.1", uri]):
        with pytest.raises(NearfarError, match="must name one device"):
            Phaser(*arguments)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        *(({"frequency": hz}, "Phaser's band") for hz in (10.25, 10250, 2.4e9, 10.7e9, np.nan)),
        *(({"sample_rate": hz}, "sample_rate") for hz in (3, 500e3, 61.44e6)),
        ({"capture_samples": 0}, "capture_samples"),
        ({"timeout_s": 0}, "timeout_s"),
    ],
)
def test_bad_arguments_are_refused(no_library, options, words):
    with pytest.raises(NearfarError, match=words):
        Phaser("ip:127.0.0.1", **options)


def test_the_pluto_is_behind_the_board_by_default(no_library):
    assert Phaser(" ip:127.0.0.1:1234 ").sdr_uri == "ip:127.0.0.1:50901"
    assert Phaser("ip:127.0.0.1", "usb:1.4.5").sdr_uri == "usb:1.4.5"


def test_a_missing_library_is_named(no_library, monkeypatch):
    monkeypatch.setitem(sys.modules, "adi", None)
    with pytest.raises(NearfarError, match="pip install pyadi-iio"):
        Phaser("ip:127.0.0.1").open()


@pytest.fixture
def board(capfd):
    with FaultyBoard() as board:
        yield board
    assert capfd.readouterr() == ("", "")


def test_a_library_that_cannot_load_is_named(board, tmp_path, monkeypatch):
    (tmp_path / "iio.py").write_text("raise OSError(2, 'libiio version 1.x required')")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(NearfarError, match=r"1\.x required.*pylibiio<1"):
        connect(board).open()


def test_a_missing_board_or_pluto_is_named(board):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        nobody = f"ip:127.0.0.1:{unheard.getsockname()[1]}"
        with pytest.raises(NearfarError, match=f"cannot reach the Phaser at {nobody} .*power"):
            Phaser(nobody, board.sdr_uri).open()
        with pytest.raises(NearfarError, match=f"cannot reach the Phaser's Pluto at {nobody}"):
            Phaser(board.uri, nobody).open()


def test_the_wrong_device_is_named_and_not_written_to(board):
    with pytest.raises(NearfarError, match=r"is a Pluto, not the Phaser.*swapped"):
        Phaser(board.sdr_uri, board.uri).open()
    board.devices.sampler.streams = board.devices.sampler.streams[:2]
    with pytest.raises(NearfarError, match=r"has one channel.*2r2t"):
        connect(board).open()
    board.devices.chips[1].label = "other"
    with pytest.raises(NearfarError, match="is not the Phaser: it has no BEAM1"):
        connect(board).open()
    assert "WRITE" not in [words[0] for words in board.commands]


def test_a_server_that_says_nothing_is_a_stall(board):
    board.faults = dict.fromkeys(["PRINT", "ZPRINT", "VERSION", "TIMEOUT"], stall)
    with pytest.raises(NearfarError, match=r"the Phaser at .* stalled: no full answer in 0\.2 s"):
        connect(board, timeout_s=0.2).open()


@pytest.mark.parametrize(
    ("command", "fault", "words"),
    [
        ("READBUF", stall_halfway, r"Pluto at .* stalled: no full answer in 0\.2"),
        ("READBUF", drop, "lost the connection to the Phaser's Pluto"),
        ("WRITE", stall, "the Phaser at .* stalled"),
        ("WRITE", drop, "lost the connection to the Phaser at"),
    ],
)
def test_a_later_fault_gives_one_error_and_closes(board, command, fault, words):
    with connect(board) as radio:
        radio.capture()
        board.faults[command] = fault
        if fault is not drop:
            radio.timeout_s = 0.2
        with pytest.raises(NearfarError, match=words):
            radio.set_codes(FULL // 2 if command == "WRITE" else FULL)
            radio.capture()
        with pytest.raises(ClosedError):
            radio.capture()


def test_closing_ends_a_read_that_would_wait_an_hour(board):
    with ThreadPoolExecutor() as pool, connect(board, timeout_s=3600) as radio:
        board.faults["READBUF"] = stall
        reading = pool.submit(radio.capture)
        assert board.has_failed.wait(30)
        radio.close()
        assert isinstance(reading.exception(30), ClosedError)


def test_a_program_that_never_closes_ends_quietly_and_frees_the_buffer(board):
    code = (
        "from gnuradio.nearfar.radios.phaser import Phaser;"
        f"radio = Phaser({board.uri!r}, {board.sdr_uri!r}); radio.open(); radio.capture()"
    )
    subprocess.run([sys.executable, "-c", code], check=True, timeout=60)
    deadline = time.monotonic() + 30
    while "CLOSE" not in [words[0] for words in board.commands]:
        assert time.monotonic() < deadline
        time.sleep(0.01)


MAKERS_WAY = """
import sys, time
time.sleep = lambda seconds: None
import adi, numpy as np
board, sdr = adi.CN0566(uri=sys.argv[1]), adi.ad9361(uri=sys.argv[2])
board.configure("rx")
board.lo, sdr.rx_lo, sdr.sample_rate = 12.45e9, 2200000000, 3000000
sdr.rx_hardwaregain_chan0 = 0
assert sdr.rx_hardwaregain_chan0 == 71 and board.elements[1].rx_attenuator
sdr.gain_control_mode_chan0 = "manual"
sdr.rx_hardwaregain_chan0, sdr.rx_buffer_size = 45, 4096
assert np.abs(np.fft.fft(sdr.rx()[0])).argmax() == 4096 - 400
assert 400 < np.std(sdr.rx()[1]) < 600  # under automatic gain
for element in range(5, 9):
    board.elements[element].rx_gain = 0
before = [np.std(sdr.rx()[0]) for _ in range(5)]
board.latch_rx_settings()
after = [np.std(sdr.rx()[0]) for _ in range(5)]
assert [level > before[0] / 2 for level in before + after] == [True] * 8 + [False] * 2
board.lo = 12.46e9
assert [np.std(sdr.rx()[0]) for _ in range(4)][-1] < 1
sdr.rx_destroy_buffer()
"""


def test_the_makers_own_calls_meet_the_boards_traps(capfd):
    with EmulatedBoard(1, PILOT_SCENE) as board:
        subprocess.run([sys.executable, "-c", MAKERS_WAY, board.uri, board.sdr_uri], check=True)
    assert board.transmit_commands == ["one-bit-adc-dac VCTRL_2 raw = 1"]
    assert capfd.readouterr().err == ""


def outputs_of(board, codes, gain_db, rate=RATE):
    """Straight from the physics: the samples in units of an antenna's noise, and their settings."""
    settings = board.settings()._replace(
        codes=codes,
        attenuated=np.zeros(8, bool),
        powered=np.ones(8, bool),
        gains_db=[gain_db] * 2,
        tuned_hz=CARRIER,
        rate_hz=rate,
    )
    counts = board.physics.counts(settings, 0, 1 << 14) @ [1, -1j]
    gains = [[board.physics.receiver_gain(output, gain_db)] for output in (0, 1)]
    return counts / gains / ANTENNA_NOISE, settings


@pytest.mark.parametrize(
    ("strong", "snr_db"),
    [
        ([Strong()], 10),
        ([Strong(waveform=Noise(2e6)), Strong(ratio_db=57, waveform=Tone(-1e6))], 10),
        ([], 70),
    ],
)
def test_the_truth_is_what_the_samples_show(strong, snr_db, rng):
    for seed in range(8):
        board = EmulatedBoard(seed, Scene(strong, snr_db=snr_db))
        samples, settings = outputs_of(board, rng.integers(128, size=(8, 2)), 20)
        truth = board._truth(settings, 0)
        norms = np.sum(np.abs(board.physics.weights(settings)) ** 2, axis=1)
        sent = sum(10 ** ((10 + each.ratio_db) / 10) for each in strong) or 1e7
        measured = decibels(np.mean(np.abs(samples) ** 2, axis=1) / norms / sent)
        assert measured == pytest.approx(
            -truth.null_depth_db if strong else truth.wanted_gain_db, abs=0.2
        )
        assert strong or np.isnan(truth.null_depth_db).all()
        assert (np.diff(np.sort([*truth.angles_deg, board.wanted_deg])) >= 20).all()


def test_a_wide_band_limits_a_null_as_the_closed_form_says():
    board = EmulatedBoard(0, Scene([Strong(60, 130, waveform=Noise(20e6))], snr_db=-30))
    board.physics.phase_states[:] = board.physics.gain_states[:] = 1
    step = 2 * np.pi * 0.014 * CARRIER / 299792458 * 0.5
    board.physics.elements = np.tile([1, -1, 0, 0], 2) * np.exp(-1j * step * np.arange(8))
    samples, settings = outputs_of(board, FULL, 45, rate=30e6)
    depth_db = decibels(2 / (step * 20e6 / CARRIER) ** 2 * 12)
    assert board._truth(settings, 0).null_depth_db == pytest.approx([depth_db] * 2, abs=0.01)
    assert decibels(2e10 / np.var(samples, axis=1)) == pytest.approx([depth_db] * 2, abs=0.2)


def test_noise_fills_a_few_steps_and_the_lowest_gain_clips_where_it_is_said_to():
    def counts(snr_db, ratio_db, gain_db):
        board = EmulatedBoard(0, Scene([Strong(90, ratio_db)], snr_db=snr_db))
        board.physics.elements = np.abs(board.physics.elements)
        _, settings = outputs_of(board, FULL, gain_db)
        return board.physics.counts(settings, 0, COUNT)

    assert 2**0.5 * counts(-60, 0, 57).std() == pytest.approx(4, rel=0.15)
    assert counts(10, 96, -3).max() < 2047 == counts(10, 100, -3).max()


def test_runs_repeat_exactly_on_the_boards_own_clock():
    def run(**options):
        scene = Scene([Strong(70, drift_deg_per_s=10, waveform=Noise())])
        with EmulatedBoard(4, scene, 100, **options) as board, connect(board) as radio:
            radio.set_gains(30)
            samples = [radio.capture().samples for _ in range(4)]
        angles = [truth.angles_deg[0] for truth in (*board.history, board.truth())]
        assert angles == pytest.approx(70 + 0.1 * np.arange(6))
        return np.array(samples)

    assert (run() == run(real_time=True)).all()
