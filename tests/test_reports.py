# SPDX-License-Identifier: GPL-3.0-or-later
"""Every figure that the loop and `nearfar cancel` report, against a measurement of the samples."""

import re

import numpy as np
import pytest
from gnuradio import nearfar
from support import Bench, command, noise, power_db, report, steering, suppression_db, through

WINDOW, FRAMES = 1024, 48
SEEDS = range(8)


def delayed(signal, samples):
    turns = np.exp(-2j * np.pi * np.fft.fftfreq(signal.shape[-1]) * np.c_[samples])
    return np.fft.ifft(np.fft.fft(signal) * turns)


def strong_field(rng, count, spread=0.0):
    """Of unit power over 80% of the band. Each antenna is `spread` samples later than the last."""
    signal = np.fft.ifft(np.fft.fft(noise(rng, count)) * (abs(np.fft.fftfreq(count)) < 0.4))
    lags = spread * np.arange(4)
    return steering(4, rng.uniform(20, 160)) * delayed(signal / signal.std(), lags)


def run_loop(seed, ratio_db, spread=0.0, **options):
    rng = np.random.default_rng(seed)
    weak = noise(rng, 4, FRAMES * WINDOW)
    strong = 10 ** (ratio_db / 20) * strong_field(rng, weak.shape[1], spread)
    block = nearfar.adaptive_front_end(count=1, seed=seed, **options)
    rows = through(weak + strong, block)[:3, -4 * WINDOW :]
    return block.status(), strong, rows


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("ratio_db", "trouble"),
    [
        (80, {"spread": 5e-4}),
        (88, {"phase_noise_deg": 0.01}),
        (50, {"phase_bits": 4, "adc_bits": 12}),
    ],
    ids=str,
)
def test_a_leak_that_shows_is_reported_as_it_is_measured(seed, ratio_db, trouble):
    status, strong, rows = run_loop(seed, ratio_db, **trouble)
    assert status["null_depth_db"] == pytest.approx(suppression_db(strong, rows), abs=1.5)
    lost_db = power_db(rows) - 10 * np.log10(4)  # a row's share of the weak signals is 4
    assert status["range_lost_db"] == pytest.approx(lost_db, abs=2)
    assert status["null_depth_is_bound"] == (status["range_lost_db"] < 7)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_hidden_leak_is_reported_as_a_bound(seed, complaints):
    status, strong, rows = run_loop(seed, 90)
    truth = suppression_db(strong, status["matrix"][:3] @ strong)
    assert status["null_depth_is_bound"] and status["range_lost_db"] < 0.3 and not complaints()
    assert status["null_depth_db"] == pytest.approx(suppression_db(strong, rows), abs=0.5)
    assert status["null_depth_db"] < truth


@pytest.mark.parametrize("seed", range(4))
def test_a_wanted_signal_does_not_pass_for_leak(seed):
    rng = np.random.default_rng(seed)
    strong, hiss = 3e4 * strong_field(rng, FRAMES * WINDOW), noise(rng, 4, FRAMES * WINDOW)
    block = nearfar.adaptive_front_end(count=1, adc_bits=12)
    through(strong + hiss + 3 * noise(rng, 4, 1) * noise(rng, FRAMES * WINDOW), block)
    status = block.status()
    rows = status["matrix"][:3]
    bound = suppression_db(strong, rows @ (strong + hiss))
    assert status["null_depth_is_bound"] and status["null_depth_db"] == pytest.approx(bound, abs=1)


@pytest.mark.parametrize("trouble", [{"phase_bits": 4}, {"spread": 0.01}], ids=str)
def test_a_leak_that_fills_the_adc_draws_a_warning(trouble, complaints):
    status = run_loop(0, 90, **trouble)[0]
    assert status["state"] == "locked" and 17 < status["range_lost_db"] < 29
    (complaint,) = complaints()
    assert complaint.startswith("adaptive_front_end: the null is too shallow")


def test_simulate_says_what_the_leak_costs():
    result = command("simulate", "--phase-bits", 6, "--frames", 60)
    assert "of the ADCs' range" in result.stdout and "adaptive_front_end: " in result.stderr
    result = command("simulate", "--frames", 60)
    assert "at least" in result.stdout and "range" not in result.stdout and not result.stderr


def cancelled(path, strong, rest, *flags):
    """The report, and the true depth and powers under the weights that it names."""
    np.save(path / "in.npy", (strong + rest).astype(np.complex64))
    result = report("cancel", path / "in.npy", *flags)
    matrix = np.exp(1j * np.radians(result["phases_deg"]))
    leak_share = 10 ** ((power_db(matrix @ strong) - power_db(matrix @ (strong + rest))) / 10)
    return result, suppression_db(strong, matrix @ strong), leak_share


@pytest.mark.parametrize("seed", SEEDS)
def test_cancel_does_not_count_a_weak_signal_as_leak(tmp_path, seed):
    rng = np.random.default_rng(seed)
    step = rng.uniform(-np.pi, np.pi) + np.array([0, rng.uniform(0.8, 2 * np.pi - 0.8)])
    first, second = np.exp(1j * np.outer(step, np.arange(4)))[:, :, None]
    rest = 16 * second * noise(rng, 8192) + noise(rng, 4, 8192)
    result, truth, _ = cancelled(tmp_path, 100 * first * noise(rng, 8192), rest)
    assert result["null_depth_db"] + 10 < result["likely_depth_db"] < truth + 1.5
    assert result["null_depth_is_bound"] and result["residue"]["other_signals"] > 0.95


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("spread", "flags"), [(0.02, ()), (0, ("--phase-bits", 4))])
def test_cancel_measures_a_leak(tmp_path, seed, spread, flags):
    rng = np.random.default_rng(seed)
    strong = 100 * strong_field(rng, 8192, spread)
    result, truth, share = cancelled(tmp_path, strong, noise(rng, 4, 8192), *flags)
    assert result["null_depth_db"] == pytest.approx(truth, abs=1)
    assert result["residue"]["leak"] == pytest.approx(share, abs=0.05)
    assert spread or result["source_over_rest_db"] == pytest.approx(40, abs=0.3)
    assert not result["null_depth_is_bound"]


def test_cancel_says_when_there_was_nothing_to_null_and_why_a_leak_is_left(tmp_path, rng):
    np.save(tmp_path / "noise.npy", noise(rng, 4, 20_000))
    result = command("cancel", tmp_path / "noise.npy")
    assert "no source stands out" in result.stderr and "exact" not in result.stdout
    assert re.search("(99|100)% noise", result.stdout)

    np.save(tmp_path / "skew.npy", 100 * strong_field(rng, 20_000, 0.3) + noise(rng, 4, 20_000))
    assert "calibrate the delays" in command("cancel", tmp_path / "skew.npy").stdout


@pytest.mark.parametrize(("apart", "width"), [(0.002, 0), (0.01, 0), (0, 0.0125), (0, 0.25)])
def test_a_narrow_wanted_signal_is_not_taken_for_leak(tmp_path, rng, apart, width, complaints):
    count = FRAMES * WINDOW
    waves = np.exp(2j * np.pi * np.outer([0.05, 0.05 + apart], np.arange(count)))
    if width:
        in_band = abs(np.fft.fftfreq(count)) < width / 2
        waves *= np.fft.ifft(np.fft.fft(noise(rng, 2, count)) * in_band) / width**0.5
    strong, weak = (steering(4, [70, 120]) * [300, 10]).T[:, :, None] * waves[:, None]
    weak = weak + noise(rng, 4, count)
    result = cancelled(tmp_path, strong, weak)[0]
    assert result["null_depth_is_bound"] and result["residue"]["leak"] < 0.1
    block = nearfar.adaptive_front_end(count=1)
    through(10 * strong + weak, block)
    assert block.status()["range_lost_db"] < 1.5 and not complaints()


def test_a_leak_as_random_as_noise_leaves_the_bound_true(tmp_path, rng):
    strong = 1e3 * strong_field(rng, 8192) * np.exp(0.01j * rng.standard_normal((4, 8192)))
    result, truth, _ = cancelled(tmp_path, strong, noise(rng, 4, 8192))
    assert result["null_depth_is_bound"] and truth - 1 < result["null_depth_db"] <= truth


def test_cancel_takes_a_second_tone_for_another_signal(tmp_path, rng):
    tones = np.exp(2j * np.pi * np.outer([0.1, -0.23], np.arange(8192)))
    strong, weak = (steering(4, [50, 115]) * [100, 10]).T[:, :, None] * tones[:, None]
    result = cancelled(tmp_path, strong, weak + noise(rng, 4, 8192))[0]
    assert result["residue"]["other_signals"] > 0.95


@pytest.mark.parametrize("block", ["adaptive_front_end", "null_controller", "analog_canceller"])
def test_no_phase_bits_returns_to_the_table(tmp_path, rng, block):
    table = tmp_path / "table.csv"
    phases = np.array([0, 80, 170, 250])
    table.write_text("state,gain_db,phase_deg\n" + "".join(f"s{p},0,{p}\n" for p in phases))
    arguments = [np.fft.fft(np.eye(4))] * (block == "analog_canceller")
    subject = getattr(nearfar, block)(*arguments, shifter_table=str(table))
    subject.set_phase_bits(8)
    subject.set_phase_bits(None)
    if arguments:
        weights = through(np.eye(4, dtype=complex), subject)
    else:
        Bench(1e3 * strong_field(rng, 120 * WINDOW) + noise(rng, 4, 120 * WINDOW), subject).run()
        weights = subject.status()["matrix"]
    assert set(np.round(np.angle(weights, deg=True).ravel()) % 360) <= set(phases)
