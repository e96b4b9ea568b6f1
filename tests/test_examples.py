import itertools
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from gnuradio.nearfar.radios.phaser.emulated import EmulatedBoard, Scene, Strong
from heimdall_server import Server, frame
from support import ROOT, needs_sigmf, noise, plane_waves, power_db, steering

pytestmark = pytest.mark.xdist_group("examples")
EXAMPLES = sorted((ROOT / "examples").glob("*.grc"))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("examples")
    environment = {**os.environ, "GRC_BLOCKS_PATH": str(ROOT / "grc"), "HOME": str(path)}
    subprocess.run(["grcc", "-o", path, *EXAMPLES], check=True, env=environment)
    return path


def python(folder, *arguments, **settings):
    environment = {**os.environ, "HOME": str(folder), **settings}
    line = [sys.executable, *map(str, arguments)]
    result = subprocess.run(line, cwd=folder, env=environment, capture_output=True, text=True)
    assert result.returncode == 0 and "Traceback" not in result.stderr, result.stderr
    return result.stdout


def run_qt(folder, name, until, *steps, arguments=None, **settings):
    runner = ROOT / "tests" / "run_generated.py"
    python(folder, runner, f"{name}.py", until, json.dumps(arguments or {}), *steps, **settings)


def near(expression, angles, tolerance=0.5):
    count = f"len({expression}) == {len(angles)}"
    return f"{count} and np.allclose({expression}, {angles}, atol={tolerance}, rtol=0)"


def shown(sink):
    return f"top.{sink}._shown.get('angles_deg', [])"


def cleaned(most_power):
    """Of the digital canceller's last output, for a run with TAPS="digital"."""
    return f"len(z := tapped('digital')) > 40_000 and 0.5 < np.var(z[-8192:]) < {most_power}"


def test_every_example_has_a_test():
    assert EXAMPLES and all(f"test_{path.stem}" in globals() for path in EXAMPLES)


def test_basic_chain(folder):
    bearing, _, ser = (
        float(line.split()[-1]) for line in python(folder, "basic_chain.py").splitlines()[-3:]
    )
    assert bearing == 70 and ser == pytest.approx(0.025, rel=0.2)


def test_digital_vs_analog(folder):
    placed = " and ".join(
        f"is_under(top._{name}_rate_win, top._{name}_symbols_win)" for name in ("analog", "digital")
    )
    rates = "top.analog_errors.report()['ser'] < 0.06 < 0.7 < top.digital_errors.report()['ser']"
    sliders = (
        "top.set_ratio_db(30); top.set_adc_bits(8); top.set_angle_deg(120); top.set_phase_bits(8)"
    )
    moved = f"{near(shown('pattern'), [120])} and top.front_end.status()['codes'] is not None"
    run_qt(
        folder,
        "digital_vs_analog",
        f"top.analog_errors.report()['frames'] > 100 and {rates} and {placed}",
        sliders,
        f"{moved} and np.mean(top.digital_errors._recent) < 0.1",
    )


def test_moving_interferers(folder):
    held = "top.errors.report()['frames'] > 200 and top.errors.report()['ser'] < 0.03"
    run_qt(folder, "moving_interferers", f"{held} and top.front_end.status()['count'] == 2")


def test_direction_finding(folder):
    found = (near(shown("pattern"), angles) for angles in ([60, 200], [200, 355]))
    run_qt(
        folder,
        "direction_finding",
        next(found),
        "top.set_first_deg(355); top.set_method('capon')",
        f"{next(found)} and top.estimator._estimator.method == 'capon'",
    )


@needs_sigmf
def test_make_recording(folder):
    python(folder, "make_recording.py")
    samples = np.fromfile(folder / "nearfar_example.sigmf-data", np.complex64).reshape(-1, 4)
    assert len(samples) == 200 * 1024 and power_db(samples) == pytest.approx(40, abs=1.5)


@needs_sigmf
def test_recording(folder):
    python(folder, "make_recording.py")
    samples = "np.fromfile('nearfar_example.sigmf-data', 'c8', 40_000).reshape(-1, 4).T"
    nulled = f"np.var(top.canceller.matrix() @ {samples}) < 10"  # the source alone is 10,000
    run_qt(
        folder,
        "recording",
        f"{near(shown('pattern'), [70], 5)} and {nulled} and {cleaned(10)}",
        TAPS="digital",
    )


def test_two_tuners(folder):
    python(folder, ROOT / "examples" / "make_capture.py", "two_tuners")
    audio = "tapped('no_carrier')[26_000:46_000]"  # the second note
    spectrum = f"abs(np.fft.rfft({audio} * np.hanning(20_000))) ** 2"
    is_pure = f"(p := {spectrum})[203:210].sum() > 30 * (p.sum() - p[203:210].sum())"
    run_qt(
        folder,
        "two_tuners",
        "top.no_carrier.nitems_written(0) > 60_000",
        "",
        is_pure,
        "top._adapt_callback(False); top.set_kept_hz(0); top.set_ceiling_db(60)",
        "not top.canceller.status()['adapt'] and top.canceller.subtracted() == 1",
        "top.set_adapt(True)",
        "top.canceller.subtracted() == 0",
        arguments={"audio_device": "null"},
        TAPS="no_carrier",
    )


def test_gps(folder, rng):
    jammed = plane_waves(rng, steering(4, 60), 100_000, 20)
    np.save(folder / "jammed.npy", jammed)
    python(folder, "gps.py", "--path", "jammed.npy")
    stream = np.fromfile(folder / "nearfar_gps.cf32", np.complex64)
    assert len(stream) == 100_000 and power_db(stream[10_000:]) == pytest.approx(-1.25, abs=0.2)


def test_reference(folder):
    python(folder, ROOT / "examples" / "make_capture.py", "reference")
    before, after = (
        f"np.var(tapped('{name}')[50_000:60_000])" for name in ("throttle", "canceller")
    )
    enough = "top.canceller.nitems_written(0) > 200_000"
    run_qt(
        folder,
        "reference",
        enough,
        "",
        f"3e3 < {before} / {after} < 1e4",
        TAPS="throttle canceller",
    )


def test_stock_modem(folder):
    keep = "np.savez('bits', sent=tapped('scrambler'), got=tapped('unpack'), air=tapped('channel'))"
    enough = "top.unpack.nitems_written(0) > 160_000"  # six bursts
    shown_right = "tapped('descrambler')[-4096:].all()"
    taps = "scrambler unpack descrambler channel"
    run_qt(folder, "stock_modem", enough, keep, shown_right, TAPS=taps)
    sent, got, air = np.load(folder / "bits.npz").values()
    assert (
        power_db(air[1000:29_000]) == pytest.approx(70, abs=1) and power_db(air[31_000:49_000]) < 9
    )
    settled = slice(20_000, 150_000)  # the stock Symbol Sync can take 10,000 bits to pull in
    assert sent[settled].mean() == pytest.approx(0.5, abs=0.02)
    assert min(np.count_nonzero(got[lag:][settled] != sent[settled]) for lag in range(200)) == 0


def test_packet_link(folder, rng):
    (folder / "sent.bin").write_bytes(rng.bytes(20_000))
    assert "'frames_lost': 0" in python(folder, "packet_link.py", "--sent", "sent.bin")
    assert (folder / "nearfar_received.bin").read_bytes() == (folder / "sent.bin").read_bytes()


def test_external_network(folder):
    state, depth = python(folder, "external_network.py").split(", null at least ")
    assert state.endswith("locked") and int(depth.split()[0]) > 58


def test_paper_receiver(folder):
    it, swipt, power = (
        float(line.split()[-1]) for line in python(folder, "paper_receiver.py").splitlines()[-3:]
    )
    assert it < 0.035 and swipt == 0 and power == pytest.approx(4e9 * 0.5 * 0.5, rel=1e-3)


LOCKED = "top.front_end.status()['state'] == 'locked'"


def test_uhd_four_channel(folder, rng):
    cables = np.exp(1j * np.array([[0], [1], [-2], [0.5]]))
    np.save(folder / "usrp.npy", plane_waves(rng, cables, 65_536))
    calls = "[call[0] for call in top.radio.driver.method_calls]"
    timed = f"{calls}[-6:] == ['set_command_time', *['set_center_freq'] * 4, 'clear_command_time']"
    shared = f"{calls}.count('set_lo_source') == 4"
    shared += " and top.radio.tunings == dict.fromkeys(range(4), (915e6, 50e6 + 0.15))"
    run_qt(
        folder,
        "uhd_four_channel",
        f"{timed} and {shared} and {LOCKED} and {near(shown('bearing'), [90])} and {cleaned(2)}",
        TAPS="digital",
    )


def test_soapy_two_channel(folder, rng):
    if not Path("/usr/include/SoapySDR").exists() or not shutil.which("c++"):
        pytest.skip("the replay driver needs SoapySDR's headers and a compiler")
    source = ROOT / "tests" / "soapy_replay.cc"
    flags = ["-shared", "-fPIC", "-Wall", "-Wextra", "-Werror"]
    subprocess.run(["c++", *flags, source, "-lSoapySDR", "-o", folder / "libreplay.so"], check=True)
    plane_waves(rng, 1.3 * steering(2, 50), 65_536).T.tofile(folder / "two.cf32")
    run_qt(
        folder,
        "soapy_two_channel",
        f"{near(shown('bearing'), [50])} and {LOCKED} and {cleaned(2)}",
        "",
        near(shown("bearing"), [90]),  # the calibration takes the source to be at broadside
        arguments={"driver": "replay", "device_args": "file=two.cf32", "antenna": "RX"},
        TAPS="digital",
        SOAPY_SDR_PLUGIN_PATH=str(folder),
        SOAPY_SDR_ROOT=str(folder),  # hides the drivers of real devices
    )


@pytest.mark.parametrize(("turn", "arguments"), [(1, {}), (-1, {"clockwise": 0})])
def test_kraken(folder, rng, turn, arguments):
    """In compass terms: antenna 0 is to the north, and a signal that the radio is tuned to comes
    from 110 degrees, which is 250 counter-clockwise."""
    places = np.radians(turn * 72 * np.arange(5))[:, None]
    paths = 0.2 * 433e6 / 299_792_458 * np.cos(np.radians(110) - places)
    signal = np.fft.ifft(noise(rng, 32_768) * (abs(np.fft.fftfreq(32_768, 1 / 2.4e6)) < 6e3))
    samples = 30 * np.exp(2j * np.pi * paths) * signal / signal.std() + noise(rng, 5, 32_768)
    found = near(shown("bearing"), [250])
    with Server(frame(samples, index) for index in itertools.count()) as server:
        ports = {"host": "127.0.0.1", "port": server.data_port, "control_port": server.control_port}
        run_qt(
            folder,
            "kraken",
            f"{found} and {near(shown('pattern'), [250])} and {LOCKED} and {cleaned(2)}",
            "top.set_width_khz(200); top.set_offset_khz(1150)",
            "top.bearing._shown['squelched']",
            "top.set_offset_khz(0)",
            found,
            arguments={**ports, **arguments},
            TAPS="digital",
        )
    assert [command[:4] for command in server.commands][:3] == [b"INIT", b"FREQ", b"GAIN"]


def test_phaser(folder):
    with EmulatedBoard(0, Scene([Strong(ratio_db=40)])) as board:
        run_qt(
            folder,
            "phaser",
            "top.radio.status()['state'] == 'locked'",
            "top.set_adapt(False)",
            "top.radio.status()['state'] == 'designed'",
            arguments={"uri": board.uri, "sdr_uri": board.sdr_uri},
        )
    assert board.null_depth_db().min() > 35
