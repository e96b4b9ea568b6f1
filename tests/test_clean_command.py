# SPDX-License-Identifier: GPL-3.0-or-later
"""`nearfar clean`: its files, its pipes, and other people's decoders."""

import io
import json
import os
import select
import signal
import subprocess
import sys
import warnings

import decoders
import numpy as np
import pytest
from air import banded
from decoders import captures
from gnuradio import nearfar
from gnuradio.nearfar.cli import main
from gnuradio.nearfar.io.wav_header import wav_header
from radio_scenes import sinr_db
from scipy.io import wavfile
from support import needs_sigmf, noise, power_db, steering

LENGTH = 60_000
CLEAN = [sys.executable, "-m", "gnuradio.nearfar", "clean"]
PIPED = [*CLEAN, "-", "--format", "cs16", "--channels", "2"]


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gnuradio.nearfar.cli._route_messages", lambda: None)


@pytest.fixture
def run(capsys):
    """Gives the JSON or None, and all that was said."""

    def run_line(line):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", nearfar.NearfarWarning)
            status = main([*line.split(), "--json"])
        printed, said = capsys.readouterr()
        return None if status else json.loads(printed), said + "".join(
            str(w.message) for w in caught
        )

    return run_line


@pytest.fixture
def scene(rng):
    """A station, and 16-bit samples of it under a local noise, which are also in in.wav."""
    station = banded(rng, LENGTH, 0.05, 0.1)
    samples = steering(2, 50) * 100 * banded(rng, LENGTH) + steering(2, 110) * 2 * station
    rails = captures.as_integers(samples + noise(rng, 2, LENGTH))
    wavfile.write("in.wav", 250_000, rails)
    return station, rails


def as_complex(rails, zero=0):
    return (np.ravel(rails).astype(np.float32) - zero).view(np.complex64)


@pytest.mark.parametrize(
    ("words", "rail", "zero"),
    [
        ("o.cf32", "<f4", 0),
        ("o.cs16", "<i2", 0),
        ("o.CU8", "u1", 127.5),
        ("o.iq --output-format cs16", "<i2", 0),
    ],
)
def test_raw_outputs_use_their_range(run, scene, words, rail, zero):
    result, said = run(f"clean in.wav -o {words}")
    stream = as_complex(np.fromfile(words.split()[0], rail), zero)
    assert len(stream) == LENGTH and sinr_db(stream, scene[0]) > 19 and not said
    if rail != "<f4":
        full_scale = zero or 32768
        assert 0.95 < abs(stream.view(np.float32)).max() / full_scale < 1
        exact = nearfar.clean(nearfar.open_recording("in.wav").read())
        gain = full_scale * 10 ** (result["output_gain_db"] / 20)
        assert abs((stream - gain * exact).view(np.float32)).max() < 0.51


@pytest.mark.filterwarnings("ignore::scipy.io.wavfile.WavFileWarning")
@pytest.mark.parametrize(("flags", "rail"), [("", "<i2"), ("--output-format cf32", "<f4")])
def test_wav_keeps_the_rate_and_the_frequency(run, scene, flags, rail):
    run(f"clean in.wav -o o.wav --frequency 7.1e6 {flags}")
    rate, rails = wavfile.read("o.wav")
    assert (rate, rails.shape, rails.dtype) == (250_000, (LENGTH, 2), rail)
    assert sinr_db(as_complex(rails), scene[0]) > 19
    assert nearfar.open_recording("o.wav").frequency_hz == 7.1e6


def test_a_wav_of_over_4_gib_is_rf64():
    header = wav_header(2, np.dtype("<i2"), 10**6, 1 << 30, None, None)
    with open("long.wav", "wb") as file:
        file.write(header)
        file.truncate(len(header) + (4 << 30))
    assert header.startswith(b"RF64") and nearfar.open_recording("long.wav").samples == 1 << 30


@needs_sigmf
@pytest.mark.parametrize(("flags", "datatype"), [("", "cf32_le"), ("--output-format cu8", "cu8")])
def test_sigmf_is_read_by_its_own_library(run, scene, flags, datatype):
    import sigmf

    run(f"clean in.wav -o o.sigmf-meta --frequency 7.1e6 {flags}")
    file = sigmf.fromfile("o.sigmf-meta")
    assert file.get_global_field("core:datatype") == datatype
    assert file.get_global_field("core:sample_rate") == 250e3
    assert file.get_captures()[0]["core:frequency"] == 7.1e6
    assert sinr_db(file.read_samples(), scene[0]) > 19


def test_a_spike_is_clipped_and_reported_and_does_not_set_the_gain(run, rng):
    samples = noise(rng, 2, LENGTH)
    samples[0, 30_000:30_005] = 3000
    np.save("in.npy", samples)
    result, said = run("clean in.npy -o o.cu8 --ceiling-db 100")
    assert result["clipped_samples"] == 5 and "5 of 60000 output samples are clipped" in said
    stream = as_complex(np.fromfile("o.cu8", "u1"), 127.5)
    assert sinr_db(stream, samples[0], slice(25_000)) > 13


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("clean in.wav -o o.flac", "end the name in"),
        ("clean in.wav -o o.iq", "give --output-format"),
        ("clean in.wav -o o.cf32 --output-format cs16", "contradicts"),
        ("clean in.wav -o in.wav", "over the input"),
        ("clean in.npy -o o.wav", "give --sample-rate"),
        ("clean in.wav -", "give - alone"),
        ("clean in.wav --plot -", "--plot cannot be -"),
        ("clean in.wav --calibration -", "--calibration cannot be -"),
        ("cancel in.wav -o -", "--output cannot be -"),
        ("aoa -", "RECORDING cannot be -"),
        ("design -o -", "--output cannot be -"),
    ],
)
def test_bad_names_are_refused_and_nothing_is_written(run, scene, line, words):
    np.save("in.npy", scene[1].astype(float).view(complex).T)
    result, said = run(line)
    assert result is None and words in said and sorted(os.listdir()) == ["in.npy", "in.wav"]


@pytest.mark.parametrize("words", ["clean", "cancel --digital", "cancel --weighting paired"])
def test_a_calibrated_lag_may_be_longer_than_a_window(run, scene, words):
    samples = scene[1].astype(float).view(complex).T
    np.save("in.npy", [samples[0], np.roll(samples[1], 9000)])
    run("calibrate in.npy -o c.json")
    assert run(f"{words} in.npy --calibration c.json -o o.npy")[0]
    stream = np.load("o.npy")[0]
    assert len(stream) == LENGTH and sinr_db(stream[9000:], scene[0][:-9000]) > 18


def test_training_counts_in_the_whole_recordings_time(run, rng):
    wanted = noise(rng, LENGTH) * (np.arange(LENGTH) > 20_000)
    samples = steering(2, 50) * 10 * noise(rng, LENGTH) + steering(2, 110) * 50 * wanted
    np.save("in.npy", samples + noise(rng, 2, LENGTH))
    run("clean in.npy --sample-rate 1e6 --train 0,0.02 --start 0.03 -o o.npy")
    assert sinr_db(np.load("o.npy")[0], wanted[30_000:]) > 33


def test_the_report_has_a_line_for_each_source_and_the_plot_is_drawn(scene, capsys):
    assert main(["clean", "in.wav", "--plot", "p.png"]) == 0
    first, second, left, _ = capsys.readouterr().out.splitlines()
    assert first.startswith("Source 1: 40 dB over the noise, -") and first.endswith(
        "time: removed."
    )
    assert second.startswith("Source 2: 6 dB over the noise, +1") and second.endswith("time: left.")
    assert left.startswith("What is left is") and os.path.getsize("p.png") > 10_000


def test_cancel_calls_no_station_or_dc_noise(run, scene, rng):
    assert run("cancel in.wav --weighting paired")[0]["residue"]["noise"] < 0.2
    np.save("in.npy", steering(4, 50) * 300 * noise(rng, LENGTH) + noise(rng, 4, LENGTH) + 5)
    result = run("cancel in.npy")[0]
    assert result["residue"]["noise"] < 0.3 and result["dc_db"] > 3
    np.save("in.npy", noise(rng, 1, LENGTH)[[0, 0]])
    assert "identical" in run("cancel in.npy")[1]


def test_cancel_finds_a_shared_signal_in_channels_that_lag(run, rng):
    sent = noise(rng, LENGTH)
    np.save("in.npy", 100 * np.array([sent, np.roll(sent, 7)]) + noise(rng, 2, LENGTH))
    result, said = run("cancel in.npy --digital")
    assert result["suppression_db"] > 30 and "no source stands out" not in said


def piped(line, data):
    return subprocess.run(line, input=data, capture_output=True, timeout=120)


@pytest.mark.parametrize("container", ["raw", "wav", "npy"])
def test_standard_input_to_standard_output(scene, container):
    file = io.BytesIO()
    if container == "wav":
        wavfile.write(file, 250_000, scene[1])
        file.seek(0, os.SEEK_END)
        file.write(b"LIST\x04\0\0\0INFO")
    elif container == "npy":
        np.save(file, as_complex(scene[1]).reshape(-1, 2))
    line = PIPED if container == "raw" else [*CLEAN, "-"]
    result = piped(
        [*line, "-o", "-", "--output-format", "cs16"], file.getvalue() or scene[1].tobytes()
    )
    stream = as_complex(np.frombuffer(result.stdout, "<i2"))
    assert len(stream) == LENGTH and sinr_db(stream, scene[0]) > 19 and abs(stream).max() > 8000
    assert b"Source 1" in result.stderr and b"warning" not in result.stderr
    assert os.listdir() == ["in.wav"]


def test_a_pipes_gain_falls_and_does_not_clip(rng):
    samples = noise(rng, 2, LENGTH) * np.where(np.arange(LENGTH) > 40_960, 100, 1)
    line = [*PIPED, "-o", "-", "--output-format", "cs16", "--ceiling-db", "90", "--json"]
    result = json.loads(
        piped(line, captures.as_integers(samples).tobytes()).stderr.splitlines()[-1]
    )
    assert result["clipped_samples"] == 0 and result["output_gain_fall_db"] == pytest.approx(
        40, abs=3
    )


def test_a_pipe_takes_a_span_trains_and_names_a_cut_sample(rng):
    wanted = noise(rng, LENGTH) * (np.arange(LENGTH) > 30_000)
    samples = steering(2, 50) * 10 * noise(rng, LENGTH) + steering(2, 110) * 50 * wanted
    data = captures.as_integers(samples + noise(rng, 2, LENGTH)).tobytes()
    flags = ["--sample-rate", "1e6", "--start", "0.005", "--train", "0.005,0.03", "-o", "-"]
    result = piped([*PIPED, *flags], data + b"abc")
    stream = np.frombuffer(result.stdout, np.complex64)
    assert sinr_db(stream, wanted[5000:]) > 30 and power_db(stream[:1000]) < power_db(stream) - 30
    assert b"ended 3 byte(s) into a sample" in result.stderr


def started(*flags):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([*PIPED, *flags], bufsize=0, **pipes)


def test_a_live_pipe_lags_as_stated_and_ends_quietly_with_its_reader(scene):
    with started("-o", "-") as process:
        process.stdin.write(scene[1][: 12 * 1024 + 24].tobytes())
        assert select.select([process.stdout], [], [], 60)[0]
        assert power_db(np.frombuffer(process.stdout.read(4096), np.complex64)) < -40
        process.stdout.close()
        process.stdin.write(scene[1][:8192].tobytes())
        assert process.wait(60) == 0 and process.stderr.read() == b""


def test_a_live_pipe_warns_while_it_runs_and_ctrl_c_keeps_its_file(rng):
    samples = steering(2, 50) * 20 * banded(rng, 300_000, 0.3) + noise(rng, 2, 300_000)
    with started("-o", "o.cf32") as process:
        process.stdin.write(captures.as_integers(samples).tobytes())
        assert select.select([process.stderr], [], [], 60)[0]
        assert b"--ceiling-db" in process.stderr.readline()
        process.send_signal(signal.SIGTERM)  # a shell's background job ignores SIGINT
        assert process.wait(60) == 0 and b"Source 1" in process.stdout.read()
    assert os.path.getsize("o.cf32") == 8 * 300_000


@pytest.mark.parametrize(("data", "words"), [(b"", b"is empty"), (bytes(9000), b"--format")])
def test_standard_input_that_cannot_be_read_is_refused(data, words):
    result = piped([*CLEAN, "-"], data)
    assert result.returncode == 1 and words in result.stderr


def test_the_gps_codes_begin_as_their_specification_says():
    firsts = ("".join(map(str, (1 - captures.coarse_code(prn)[:10]) // 2)) for prn in range(1, 9))
    assert (
        " ".join(f"{int(each, 2):o}" for each in firsts)
        == "1440 1620 1710 1744 1133 1455 1131 1454"
    )


def test_gnss_sdr_tracks_the_satellites_under_a_jammer(tmp_path):
    quiet, jammed, cleaned = decoders.gps_trial(tmp_path, 0, 0.8)
    assert quiet >= 6 and jammed == 0 and cleaned >= 5


def test_dire_wolf_hears_the_packets_under_a_supplys_noise(tmp_path):
    assert [*decoders.packet_trial(tmp_path, 0, 4)] == [4, 0, 4]
