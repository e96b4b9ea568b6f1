# SPDX-License-Identifier: GPL-3.0-or-later
"""What gnss-sdr and Dire Wolf recover from a stream. Both read files, and use no network.

Run as a program with a first and a last seed, it repeats the manual's table.
"""

import re
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
from scipy import fft, signal
from scipy.io import wavfile
from support import ROOT, command

captures = SimpleNamespace(**runpy.run_path(str(ROOT / "examples" / "make_capture.py")))
PACKET_RATE, CHANNEL_HZ = 96_000, 12_000


def satellites_tracked(folder, shifts_hz):
    """In nearfar_gps.cf32: those held in phase, at their true Doppler shift, until the end."""
    for old in folder.glob("nearfar_tracking*"):
        old.unlink()
    flags = [f"--config_file={ROOT / 'examples' / 'gps.conf'}", "--log_dir=.", "--keyboard=false"]
    options = {"stdin": subprocess.DEVNULL, "capture_output": True, "timeout": 200}
    subprocess.run(["gnss-sdr", *flags], cwd=folder, check=True, **options)
    since, tracked = (folder / "nearfar_gps.cf32").stat().st_size // 8 * 0.7, set()
    for path in folder.glob("nearfar_tracking*.mat"):
        with h5py.File(path) as file:
            log = {name: np.ravel(file[name]) for name in file}
        if (
            len(log.get("PRN", ())) < 10
            or (is_late := log["PRN_start_sample_count"] > since).sum() < 10
        ):
            continue
        prn, shift_hz = int(log["PRN"][-1]), np.median(log["carrier_doppler_hz"][is_late])
        inphase, quadrature = (np.mean(log[f"Prompt_{rail}"][is_late] ** 2) for rail in "IQ")
        if abs(shift_hz - shifts_hz[prn - 1]) < 20 and inphase > 2.5 * quadrature:
            tracked.add(prn)
    return len(tracked)


def packet_scene(folder, rng, count=16):
    """AX.25 at 1200 baud on FM, 20 dB over the noise in its channel, on two antennas. A switching
    supply's noise is 45 dB over that of the whole band."""
    generate = ["gen_packets", "-r", str(PACKET_RATE), "-N", str(count), "-o", "packets.wav"]
    subprocess.run(generate, cwd=folder, check=True, capture_output=True)
    audio = wavfile.read(folder / "packets.wav")[1].astype(float)
    audio = np.pad(audio, (0, fft.next_fast_len(len(audio) + 9600) - len(audio)))
    sent = np.exp(2j * np.pi * np.cumsum(3000 * audio / abs(audio).max() + 15e3) / PACKET_RATE)
    sent *= 10 * (CHANNEL_HZ / PACKET_RATE) ** 0.5
    angle = rng.uniform(0, 2 * np.pi)
    station, supply = np.exp(1j * np.outer([angle, angle + rng.uniform(1.5, 4.8)], [0, 1]))
    mains = 1 + 0.8 * np.cos(2 * np.pi * 100 * np.arange(len(sent)) / PACKET_RATE)
    buzz = captures.filtered(captures.white(rng, len(sent)) * mains, 0.9, np.array([0, 0.05]))
    buzz = captures.amplitude(45) * supply[:, None] * buzz
    return captures.Scene(station[:, None] * sent, buzz, captures.white(rng, 2, len(sent)))


def packets_heard(folder, stream):
    tuned = stream * np.exp(-2j * np.pi * 15e3 / PACKET_RATE * np.arange(len(stream)))
    channel = signal.resample_poly(tuned, 1, 4, window=signal.firwin(161, 6000, fs=PACKET_RATE))
    audio = np.angle(channel[1:] * channel[:-1].conj()) / np.pi
    wavfile.write(folder / "audio.wav", PACKET_RATE // 4, (30_000 * audio).astype("<i2"))
    said = subprocess.run(["atest", "audio.wav"], cwd=folder, capture_output=True).stdout
    return len(set(re.findall(rb"(\d+) of \d+", said)))


def cleaned(folder, samples, rate, *flags):
    """From a 16-bit capture, by the command."""
    wavfile.write(folder / "capture.wav", rate, captures.as_integers(samples))
    result = command("clean", "capture.wav", "-o", "clean.cf32", *flags, cwd=folder)
    assert result.returncode == 0, result.stderr
    return np.fromfile(folder / "clean.cf32", np.complex64)


def gps_trial(folder, seed, seconds=1.28):
    """Satellites with no jammer, with one, and after `clean`."""
    scene, shifts_hz = captures.gps(np.random.default_rng(seed), seconds)
    after = cleaned(folder, scene.heard(), captures.GPS_RATE, "--ceiling-db", 0)
    for stream in scene.heard(False)[0], scene.heard()[0], after:
        stream.astype(np.complex64).tofile(folder / "nearfar_gps.cf32")
        yield satellites_tracked(folder, shifts_hz)


def packet_trial(folder, seed, count=16):
    scene = packet_scene(folder, np.random.default_rng(seed), count)
    after = cleaned(folder, scene.heard(), PACKET_RATE)
    for stream in scene.heard(False)[0], scene.heard()[0], after:
        yield packets_heard(folder, stream)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        for trial in gps_trial, packet_trial:
            counts = [[*trial(Path(name), seed)] for seed in range(*map(int, sys.argv[1:3]))]
            print(trial.__name__, "median", np.median(counts, 0), "worst", np.min(counts, 0))
