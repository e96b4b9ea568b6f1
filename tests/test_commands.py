import json
import os
import signal
import subprocess
import sys
import termios
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io
from gnuradio import nearfar
from gnuradio.nearfar import cli
from gnuradio.nearfar.blocks.converter import adc
from gnuradio.nearfar.cli import progress
from support import (
    ROOT,
    Bench,
    command,
    measured,
    needs_sigmf,
    noise,
    plane_waves,
    report,
    steering,
    suppression_db,
)

PNG = b"\x89PNG"


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def capture(rng, here):
    samples = plane_waves(rng, steering(4, 57), 20_000, 50)
    np.save("capture.npy", samples)
    return samples


def test_simulate_defaults_to_the_adaptive_receiver():
    result = report("simulate")
    assert (result["receiver"], result["frames"] + result["acquisition_frames"]) == (
        "adaptive",
        500,
    )
    assert 0.02 < result["ser"] < 0.035 and result["angles_deg"] == pytest.approx([70], abs=0.01)
    flags = (
        "--antennas 6 --streams 2 --interferers 70,115 --ratio-db 50 --snr-db 20 --adc-bits 8 "
        "--modulation 16qam --receiver adaptive --frames 60 --seed 3 --phase-bits 10 "
        "--antenna-error 1,10 --shifter-error 0.3,2 --drift-deg-per-s -1 --sample-rate 2e6"
    )
    assert report("simulate", *flags.split())["ser"] < 0.05


def test_negative_lists_are_values_and_not_flags():
    flags = "--interferers 70,115 --drift-deg-per-s -5,5 --ratio-db -1e1,40 --frames 20"
    assert report("simulate", *flags.split())["count"] == 1


def test_demo(here):
    result = report("demo")
    assert result["digital_ser"] > 0.74 and result["analog_ser"] < 0.035
    assert (here / "nearfar_demo.png").read_bytes().startswith(PNG)


def test_the_measured_array(here):
    suppressions, misses = [], []
    for name in range(-60, 61, 10):
        path = measured(f"rfsoc_ula4/{name}.mat")
        result = report("cancel", path, "--count", 1, "-o", "out")
        inputs, rows = scipy.io.loadmat(path)["rawData"].T, np.load("out.npy")
        matrix = rows @ np.linalg.pinv(inputs)
        np.testing.assert_allclose(np.abs(matrix), 1, atol=1e-3)
        assert result["exact"] and matrix.shape == (3, 4) and np.linalg.cond(matrix) < 3
        suppressions.append(suppression_db(inputs, rows))
        assert result["suppression_db"] == pytest.approx(suppressions[-1], abs=0.01)
        misses.append(
            report("aoa", path, "--count", 1, "--spacing", 0.5)["angles_deg"][0] - 90 + name
        )
    assert np.median(suppressions) >= 39 and min(suppressions) >= 34
    assert np.sqrt(np.mean(np.square(misses))) <= 3.5


def test_the_measured_arrays_weights_hold_on_samples_that_they_have_not_seen(here):
    suppressions = []
    for name in range(-60, 61, 10):
        first, second = np.split(scipy.io.loadmat(measured(f"rfsoc_ula4/{name}.mat"))["rawData"], 2)
        np.save("first.npy", first)
        matrix = np.exp(1j * np.radians(report("cancel", "first.npy")["phases_deg"]))
        suppressions.append(suppression_db(second.T, matrix @ second.T))
    assert np.median(suppressions) >= 40 and min(suppressions) >= 35


def test_a_still_source_keeps_one_matrix_and_plots_are_made(capture, here):
    os.rename("capture.npy", "a $_$ b.npy")
    result = report("cancel", "a $_$ b.npy", "-o", "out.v2", "--plot", "cancel.png")
    matrix = np.exp(1j * np.radians(result["phases_deg"]))
    np.testing.assert_allclose(np.load("out.v2.npy"), matrix @ capture, atol=1e-3)
    assert result["suppression_db"] == pytest.approx(50, abs=0.2)
    assert report("aoa", "a $_$ b.npy", "--plot")["angles_deg"] == pytest.approx([57], abs=0.01)
    assert all(
        (here / name).read_bytes().startswith(PNG) for name in ("cancel.png", "nearfar_aoa.png")
    )


@pytest.mark.parametrize(("antennas", "angles"), [(4, [40]), (6, [30, 110])])
@needs_sigmf
def test_cancel_tracks_moving_sources(rng, here, antennas, angles):
    sweep = np.linspace(0, 30, 400_000)
    waves = sum(
        100 * steering(antennas, angle + sweep) * noise(rng, len(sweep)) for angle in angles
    )
    samples = (waves + noise(rng, *waves.shape)).astype(np.complex64)
    np.save("moving.npy", samples)
    result = report(
        "cancel", "moving.npy", "--count", len(angles), "--window", 1024, "-o", "out.sigmf-meta"
    )
    rows = nearfar.open_recording("out.sigmf-meta").read()
    assert result["weight_updates"] > 50 and len(rows) == antennas - len(angles)
    assert suppression_db(samples, rows) > 38.5


def test_cancel_says_when_no_exact_null_exists_and_skips_a_silent_start(rng, here):
    samples = plane_waves(rng, np.array([[5], [1], [1j], [1]]), 9000)
    np.save("lopsided.npy", np.pad(samples, ((0, 0), (20_000, 0))))
    result = command("cancel", "lopsided.npy", "--json")
    assert not json.loads(result.stdout)["exact"] and "no exact null" in result.stderr


def test_cancel_finds_a_source_that_starts_late(rng, here):
    quiet = noise(rng, 4, 2 * 8192) * [[9], [1], [1], [1]]
    samples = np.hstack([quiet, plane_waves(rng, steering(4, 57), 4 * 8192, 60)])
    np.save("late.npy", samples)
    result = report("cancel", "late.npy", "-o", "out")
    assert (result["rows"], result["exact"]) == (3, True)
    assert suppression_db(samples[:, 16384:], np.load("out.npy")[:, 16384:]) > 59


@needs_sigmf
def test_aoa_uses_a_recordings_own_geometry(rng, here):
    places = 0.2 * np.exp(2j * np.pi * np.arange(5) / 5)
    wave = np.exp(2j * np.pi * (places * np.exp(-4j)).real * 433e6 / 299_792_458)
    positions = np.column_stack([places.real, places.imag])
    sink = nearfar.recording_sink("ring.sigmf-collection", 5, 1e6, 433e6, positions)
    Bench(plane_waves(rng, wave[:, None], 5000), sink).run()
    assert report("aoa", "ring.sigmf-collection")["angles_deg"] == pytest.approx(
        [np.degrees(4)], abs=0.1
    )


def test_long_recordings_stream_in_constant_memory(capture, here):
    code = (
        "import sys; from gnuradio.nearfar.cli import main; main(sys.argv[1:]);"
        "print([l.split()[1] for l in open('/proc/self/status') if 'VmHWM' in l][0])"
    )
    peaks = []
    for repeats in (20, 500):
        np.save("long.npy", np.tile(capture, repeats))
        line = [sys.executable, "-c", code, "cancel", "long.npy", "-o", "out"]
        peaks.append(int(subprocess.check_output(line).split()[-1]) / 1024)
    assert np.load("out.npy", mmap_mode="r").shape == (3, 10_000_000)
    assert peaks[1] - peaks[0] < 30  # the file is 305 MiB
    for path in here.iterdir():
        path.unlink()


def test_design_prints_and_exports(here):
    result = report("design", "--antennas", 12, "--interferers", "70,115", "-o", "w.csv", "--plot")
    matrix = nearfar.load_weights("w.csv")
    np.testing.assert_allclose(matrix, np.exp(1j * np.radians(result["phases_deg"])), atol=1e-12)
    assert np.abs(matrix @ steering(12, [70, 115])).max() < 1e-9
    assert result["condition_number"] == pytest.approx(np.linalg.cond(matrix))
    assert (result["rank"], result["shifters"], result["adders"]) == (10, 110, 10)
    assert (here / "nearfar_design.png").read_bytes().startswith(PNG)

    lines = command("design", "--phase-bits", 6, "--format", "codes").stdout.splitlines()
    weights = np.exp(2j * np.pi * np.loadtxt(lines[2:], delimiter=",")[:, 1:] / 64)
    assert suppression_db(steering(4, 70), weights @ steering(4, 70)) > 37
    assert "rank 3" in command("design", "--method", "hadamard").stdout


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("simulate --interferers 10,20,30,40", "at least 5 antennas"),
        ("simulate --antennas 65", "2 to 64"),
        ("simulate --frames 0", "frames"),
        ("simulate --frame-length 99999999", "frame_length"),
        ("simulate --adc-bits 25", "1 to 24"),
        ("simulate --sample-rate 2.4", "hertz"),
        ("simulate --antenna-error 1", "two standard deviations"),
        ("simulate --snr-db nan", "snr_db"),
        ("simulate --interferers north", "numbers"),
        ("simulate --receiver paper --streams 4 --detector zf", "ml detector"),
        ("simulate --streams 5 --modulation 16qam --detector ml", "limited to 16 bits"),
        ("cancel missing.npy", "no such file"),
        ("cancel capture.npy --count 4", "at least 5 antennas"),
        ("cancel capture.npy -o capture", "over the input"),
        ("cancel capture.npy -o nowhere/out", "does not exist"),
        ("cancel zeros.npy -o out", "all zeros"),
        ("aoa zeros.npy", "all zeros"),
        ("aoa capture.npy --spacing 62", "wavelengths"),
        ("aoa capture.npy --plot capture.npy", "over the input"),
        ("aoa single.npy", "one channel"),
        ("calibrate capture.npy -o capture.npy", "over the input"),
        ("design --format codes", "--phase-bits"),
        (
            "design --antennas 16 --interferers 9,50,80,99 --method kronecker --search exhaustive",
            "2,704,156",
        ),
        ("figures --only nothing", "one of"),
    ],
)
def test_an_impossible_request_ends_in_one_message(capture, here, line, cause):
    np.save("single.npy", capture[0])
    if "zeros" in line:
        np.save("zeros.npy", 0 * capture)
    before = {path: path.read_bytes() for path in here.iterdir()}
    result = command(*line.split())
    assert result.returncode and not result.stdout
    assert len(result.stderr.splitlines()) == 1 and cause in result.stderr
    assert {path: path.read_bytes() for path in here.iterdir()} == before


@pytest.mark.parametrize(
    ("line", "flags"),
    [
        ("aoa capture.npy --frequency 433e6", "--frequency"),
        ("aoa capture.npy --variable x --format cs16", "--format, --variable"),
        ("cancel capture.npy --spacing 0.4", "--spacing"),
        ("calibrate capture.npy --geometry circular", "--geometry"),
        ("design --method fourier --search random", "--search"),
        ("design --null-depth-db 50", "--null-depth-db"),
    ],
)
def test_a_flag_without_effect_is_named(capture, line, flags):
    result = command(*line.split())
    assert not result.returncode and f"warning: ignoring {flags}: " in result.stderr


def test_an_exception_in_a_block_fails_the_command(monkeypatch):
    monkeypatch.setattr(adc, "_process", lambda *_: 1 / 0)
    monkeypatch.setattr(cli, "_route_messages", lambda: None)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    with pytest.raises(ZeroDivisionError):
        cli.main(["simulate", "--receiver", "digital"])


@pytest.mark.parametrize(
    "line",
    ["simulate --frames 100000000", "cancel long.cf32 --channels 4 -o out", "figures --full"],
)
def test_ctrl_c_stops_a_command_and_leaves_no_partial_file(capture, here, line):
    capture.T.tofile("long.cf32")
    os.truncate("long.cf32", 1 << 33)  # sparse
    arguments = [
        sys.executable,
        "-m",
        "gnuradio.nearfar",
        *line.split(),
        *["--window", "16"] * ("cancel" in line),
    ]
    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    with subprocess.Popen(
        arguments,
        stderr=terminal,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            os.read(screen, 1)  # the progress bar
            process.send_signal(signal.SIGINT)
            assert process.wait(15) == 130
        finally:
            process.kill()
    assert b"Traceback" not in os.read(screen, 1 << 16)
    os.close(screen)
    os.close(terminal)
    assert not list(here.rglob("*.partial")) and not (here / "out.npy").exists()
    os.unlink("long.cf32")


def test_a_log_gets_a_plain_line_from_a_long_job_only(monkeypatch, capsys):
    clock = SimpleNamespace(monotonic=lambda: second)
    monkeypatch.setattr(progress, "time", clock)
    second = 0
    with progress.progress_bar(100, "S") as advance:
        for second in range(100):
            advance(second)
    assert capsys.readouterr().err == "nearfar: 10% done\nnearfar: 70% done\n"


def test_bench_reports_every_section():
    result = report("bench", "--only", "kernels,latency,packets", "--repeats", 1, "--seconds", 0.02)
    assert len(result["kernels"]) == 5 and len(result["latency"]) == len(result["packets"]) == 2
    assert all(row["portable_copies"] > 0 for row in result["kernels"])


@pytest.mark.parametrize("name", ["aoa", "cancel"])
def test_a_recording_shorter_than_the_calibrations_filters_is_named(tmp_path, rng, name):
    np.save(tmp_path / "short.npy", noise(rng, 2, 6))
    calibration = ROOT / "tests" / "stored" / "calibration-1.json"
    result = command(name, tmp_path / "short.npy", "--calibration", calibration)
    assert result.returncode and "too few for the calibration's filters" in result.stderr
