# SPDX-License-Identifier: GPL-3.0-or-later
"""The digital canceller, behind a front end and straight behind a radio."""

import numpy as np
import pytest
import scipy.io
from air import WINDOW, banded, echoing, faded, keyed, late, moving, times_the_reference
from gnuradio import nearfar
from scipy import signal
from support import (
    Bench,
    command,
    make_tag,
    measured,
    noise,
    power_db,
    report,
    steering,
    through,
)

LENGTH = 80 * WINDOW
TIMES, SETTLED = np.arange(LENGTH), slice(40 * WINDOW, -100)


def less(signatures, samples):
    basis = np.linalg.qr(signatures)[0]
    return samples - basis @ (basis.conj().T @ samples)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("field", "ratio_db", "allowed"),
    [
        (echoing([], 0, squint=4e-4), 90, 1.2),
        (echoing([0.3], -25, 6), 65, 1.45),
        (echoing([6.4], -25), 65, 1.45),
        (echoing([0.4, 1.1], -18), 55, 1.8),
        (keyed(4400, 700), 90, 1.1),
    ],
    ids=["squint", "Doppler", "a late echo", "echoes", "bursts"],
)
def test_behind_the_front_end(field, ratio_db, allowed, seed):
    assert times_the_reference(field, ratio_db, seed, digital=True, adc_bits=12) < allowed


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("field", "channels"),
    [(moving(0), 4), (moving(0), 2), (keyed(9000, 2000), 4), (keyed(20_000, 9000, 2), 6)],
    ids=["steady", "two channels", "keyed", "taking turns"],
)
def test_each_output_is_its_input_less_the_strong_sources(field, channels, seed, complaints):
    rng = np.random.default_rng(seed)
    weak, (strong, signatures) = faded(rng, channels, 80), field(rng, channels, TIMES)
    block = nearfar.digital_canceller(channels)
    error = through(weak + 1e3 * strong, block) - less(signatures, weak)
    assert power_db(error[:, SETTLED]) < -25 and not complaints()
    assert block.subtracted() == signatures.shape[1]


@pytest.mark.parametrize("seed", range(3))
def test_the_front_end_nulls_a_source_whose_echoes_fill_every_dimension(seed):
    rng, times = np.random.default_rng(seed), TIMES[: 24 * WINDOW]
    heard = 560 * echoing([0.3, 0.9, 1.7], -12)(rng, 4, times)[0] + noise(rng, 4, len(times))
    through(heard, front_end := nearfar.adaptive_front_end(4, adc_bits=12))
    assert front_end.status()["count"] == 1


@pytest.mark.parametrize("seed", range(3))
def test_it_comes_near_the_exact_projection_in_every_bin(seed):
    rng = np.random.default_rng(seed)
    strong, weak = 300 * echoing([0.7, 3.2], -14)(rng, 4, TIMES)[0], noise(rng, 4, LENGTH)
    left = through(weak + strong, nearfar.digital_canceller(4))[:, SETTLED]
    assert power_db(left) == pytest.approx(10 * np.log10(3 / 4), abs=0.3)
    one_tap = through(weak + strong, nearfar.digital_canceller(4, 1, taps=1))[:, SETTLED]
    assert power_db(one_tap) > 25


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    "kind", ["fading", "fading, 40 dB", "steady", "narrow", "packets", "echoes"]
)
def test_the_wanted_signal_alone_passes_untouched(kind, seed):
    rng = np.random.default_rng(seed)
    level = 10 ** (rng.uniform(10, 28) / 20)
    wanted = {
        "fading": lambda: 3 * faded(rng, 4, 80),
        "fading, 40 dB": lambda: (
            100 * np.hstack([noise(rng, 4, 1) * noise(rng, WINDOW) for _ in range(80)])
        ),
        "steady": lambda: level * noise(rng, 4, 1) * noise(rng, LENGTH),
        "narrow": lambda: level * steering(4, 50) * banded(rng, LENGTH, 0.01, 0.2),
        "packets": lambda: level * keyed(9000, 5000)(rng, 4, TIMES)[0],
        "echoes": lambda: level * echoing([0.5, 2], -10)(rng, 4, TIMES)[0],
    }[kind]()
    samples = (wanted + noise(rng, 4, LENGTH) * rng.uniform(0.8, 1.25, (4, 1))).astype("c8")
    np.testing.assert_array_equal(through(samples, nearfar.digital_canceller(4)), samples)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("strong_band", "wanted_band"),
    [
        ((0.02, 0.1), (0.8, 0)),
        ((0.02, 0.1), (0.02, -0.2)),
        ((0, 0.1), (0.02, 0.1)),
        ((0.8, 0), (0.02, 0.1)),
    ],
    ids=["narrow on wide", "apart", "a tone on narrow", "wide on narrow"],
)
def test_a_steady_wanted_signal_is_not_cancelled_against_itself(strong_band, wanted_band, seed):
    rng = np.random.default_rng(seed)
    signature = steering(4, rng.uniform(30, 60))
    wave = banded(rng, LENGTH, *strong_band) if strong_band[0] else np.exp(0.2j * np.pi * TIMES)
    wanted = steering(4, rng.uniform(75, 85)) * banded(rng, LENGTH, *wanted_band)
    weak = wanted + 0.03 * noise(rng, 4, LENGTH)
    error = through(weak + 300 * signature * wave, nearfar.digital_canceller(4, 1)) - less(
        signature, weak
    )
    # A window holds some 20 independent samples of a narrow signal, so a fit to it is coarse.
    assert power_db(error[:, SETTLED]) < (-30 if wanted_band[0] > 0.5 else -14)


@pytest.mark.parametrize("seed", range(3))
def test_two_paths_of_one_source_do_not_cancel_the_wanted_signal(seed):
    rng = np.random.default_rng(seed)
    paths, channel, sent = noise(rng, 4, 2), noise(rng, 4, 1), noise(rng, LENGTH)
    strong = 1e3 * paths @ late(banded(rng, LENGTH), [0, 2.5])
    samples = strong + channel * sent + 0.1 * noise(rng, 4, LENGTH)
    left = through(samples, nearfar.digital_canceller(4, 2))[:, SETTLED]
    gains = left @ sent[SETTLED].conj() / left.shape[1]
    assert power_db(gains) > power_db(less(paths, channel)) - 1.5


@pytest.mark.parametrize("count", [None, 1])
def test_a_source_that_delays_spread_over_every_direction_is_found(rng, count):
    strong = 1e3 * steering(4, 50) * late(banded(rng, LENGTH), [0, 2.4, -1.3, 5])
    samples = strong + noise(rng, 4, 1) * noise(rng, LENGTH) + 0.1 * noise(rng, 4, LENGTH)
    assert power_db(through(samples, nearfar.digital_canceller(4, count))[:, SETTLED]) < 40


@pytest.mark.parametrize("seed", range(4))
def test_packets_in_a_sources_silence_are_left_alone(seed):
    rng = np.random.default_rng(seed)
    strong, signature = keyed(20_000, 4000)(rng, 4, TIMES)
    weak = 10 * noise(rng, 4, 1) * noise(rng, LENGTH) * (TIMES % 20_000 > 9000) + noise(
        rng, 4, LENGTH
    )
    error = through(weak + 1e3 * strong, nearfar.digital_canceller(4)) - less(signature, weak)
    assert power_db(error[:, SETTLED]) < -20


@pytest.mark.parametrize("deg_per_s", [0, 20])
def test_the_memory_is_long_for_a_still_source_and_short_for_a_moving_one(rng, deg_per_s):
    """A fit to each window alone would leave -27 dB, and a long memory would lose the mover."""
    signatures = steering(4, 60 + deg_per_s * TIMES / 1e6)
    weak = noise(rng, 4, LENGTH)
    expected = weak - signatures * np.sum(signatures.conj() * weak, axis=0) / 4
    left = through(weak + 1e3 * signatures * noise(rng, LENGTH), nearfar.digital_canceller(4))
    assert power_db((left - expected)[:, SETTLED]) < (-25 if deg_per_s else -36)


def test_a_dimension_comes_back_after_the_hold_time(rng):
    weak = faded(rng, 4, 80).astype("c8")
    strong = 1e3 * steering(4, 70) * noise(rng, LENGTH) * (TIMES < 20 * WINDOW)
    left = through(weak + strong, nearfar.digital_canceller(4, hold_samples=20 * WINDOW))
    assert power_db(steering(4, 70).conj().T @ left[:, 25 * WINDOW : 38 * WINDOW]) < -25
    np.testing.assert_array_equal(left[:, 50 * WINDOW :], weak[:, 50 * WINDOW :])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("hardware", [{"phase_bits": 6}, {"shifter_error": (0.3, 2)}], ids=str)
def test_one_stream_keeps_its_phase_and_level_while_the_shifters_step(seed, hardware):
    rng, times = np.random.default_rng(seed), np.arange(200 * WINDOW)
    sent, channel = np.exp(2j * np.pi * rng.random(len(times))), noise(rng, 4, 1)
    strong, signature = moving(20)(rng, 4, times)
    samples = channel * sent + 0.1 * noise(rng, 4, len(times)) + 100 * strong
    front = nearfar.adaptive_front_end(**hardware)
    stream = through(samples, front, nearfar.digital_canceller(4, combine=True))
    stream, sent = (x.reshape(200, WINDOW)[20:] for x in (stream, sent))
    gains = np.mean(stream * sent.conj(), axis=1, keepdims=True)
    assert np.abs(gains[1:] / gains[:-1] - 1).max() < 0.1
    best_db = 20 + power_db(less(signature, channel)) + 10 * np.log10(4)
    assert power_db(gains[:20]) - power_db((stream - gains * sent)[:20]) > best_db - 3.5


@pytest.mark.parametrize("muted", [54, 71, 150])
def test_the_first_window_after_muting_is_clean(rng, muted):
    samples = 3000 * steering(4, 70) * noise(rng, LENGTH) + noise(rng, 4, 1) * noise(rng, LENGTH)
    samples = np.pad(samples + 0.1 * noise(rng, 4, LENGTH), ((0, 0), (muted * WINDOW, 0)))
    assert np.abs(through(samples, nearfar.digital_canceller(4, combine=True))).max() < 30


def test_combining_gains_what_maximum_ratio_combining_does(rng):
    sent, channel = noise(rng, LENGTH), noise(rng, 4, 1)
    stream = through(
        channel * sent + noise(rng, 4, LENGTH), nearfar.digital_canceller(4, combine=True)
    )
    gain = np.vdot(sent, stream[0]) / np.vdot(sent, sent)
    assert abs(gain) == pytest.approx(np.linalg.norm(channel), rel=0.02)
    assert power_db(stream - gain * sent) == pytest.approx(0, abs=0.2)


def test_weights_that_step_inside_a_window_are_named(rng, complaints):
    tags = [
        make_tag(1500, "nearfar_weights", np.eye(4).tolist()),
        make_tag(2048, "nearfar_weights", "x"),
    ]
    Bench(noise(rng, 4, 5000), nearfar.digital_canceller(4), tags=tags).run()
    assert len(complaints()) == 1 and "make `window` that of the front end" in complaints()[0]


def test_cancel_digital_cleans_a_recording_from_its_first_samples(tmp_path, rng):
    strong = 100 * steering(4, 50) * late(banded(rng, 30_000), [0, 1.3, -0.4, 2])
    np.save(tmp_path / "in.npy", strong + noise(rng, 4, 30_000))
    flags = ("-o", tmp_path / "out", "--plot", tmp_path / "out.png")
    result = report("cancel", tmp_path / "in.npy", "--digital", *flags)
    left = np.load(tmp_path / "out.npy")
    assert left.shape == strong.shape and power_db(left[:, 30:1000]) < 5
    assert result["suppression_db"] == pytest.approx(40 - 1.25 - power_db(left), abs=0.2)
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    assert "ignoring --taps" in command("cancel", tmp_path / "in.npy", "--taps", 9).stderr


def zero_forcing_db(samples, count, bins):
    """The least power that N - count orthonormal rows in each bin can leave."""
    spectra = signal.stft(samples, nperseg=bins, return_onesided=False, boundary=None)[2]
    values = np.linalg.eigvalsh(np.einsum("aft,bft->fab", spectra, spectra.conj()))
    return 10 * np.log10(values.mean() / values[:, :-count].mean())


@pytest.mark.parametrize(
    ("name", "variable", "count", "bins"),
    [
        ("wifi_80mhz/samples.mat", "samples", 1, 128),
        ("renew_two_users/mimo_60_145_try_3.mat", "rx_vec_iris", 2, 32),
    ],
)
def test_measured_wideband_recordings(tmp_path, name, variable, count, bins):
    samples = scipy.io.loadmat(measured(name))[variable]
    samples = np.hstack(samples.transpose(2, 1, 0)) if samples.ndim == 3 else samples
    samples = samples.T if len(samples) > 8 else samples
    np.save(tmp_path / "in.npy", samples)
    result = report("cancel", tmp_path / "in.npy", "--digital", "--count", count)
    assert result["suppression_db"] > zero_forcing_db(samples, count, bins) - 2


def test_a_loud_wanted_signal_outlasts_a_louder_sources_silences(rng):
    strong, signature = keyed(9000, 3000)(rng, 4, TIMES)
    weak = 100 * noise(rng, 4, 1) * noise(rng, LENGTH) + noise(rng, 4, LENGTH)
    left = through(weak + 1e5 * strong, nearfar.digital_canceller(4))
    assert power_db((left - less(signature, weak))[:, SETTLED]) < 20


@pytest.mark.parametrize("kind", ["an echo", "turns"])
def test_cancel_digital_reports_what_the_samples_hold(tmp_path, rng, kind):
    count = 1 + (kind == "turns")
    field = keyed(LENGTH, LENGTH // 2, 2) if count == 2 else echoing([1.3], -10)
    strong, weak = 300 * field(rng, 4, TIMES)[0], steering(4, 100) * noise(rng, LENGTH)
    np.save(tmp_path / "in.npy", strong + weak + 0.1 * noise(rng, 4, LENGTH))
    result = report("cancel", tmp_path / "in.npy", "--digital", "--count", count)
    assert result["source_over_rest_db"] > 45 and result["residue"]["leak"] < 0.3


def test_a_lossy_networks_source_is_not_taken_for_silent():
    flags = "--hardware typical --adc-bits 12 --weighting paired --ratio-db 55 --frames 220"
    result = report("simulate", *flags.split())
    assert result["settled"] and result["ser"] < 0.05


@pytest.mark.parametrize("seed", range(3))
def test_the_jump_at_a_gap_does_not_teach_it_to_cancel_the_wanted_signal(seed):
    rng, length, captures = np.random.default_rng(seed), 4 * WINDOW, 24
    turns = 0.1 * np.arange(length) + rng.random((captures, 1))
    strong, weak = np.linalg.qr(noise(rng, 2, 2))[0].T[:, :, None]
    wanted = (weak + strong) * banded(rng, length * captures, 0.33)
    samples = 300 * strong * np.exp(2j * np.pi * turns.ravel()) + wanted
    tags = [make_tag(length * n, "nearfar_gap", -1) for n in range(captures)]
    samples += 0.05 * noise(rng, *samples.shape)
    outputs = Bench(samples, nearfar.digital_canceller(2), tags=tags).run()
    kept, sent = (weak.conj().T @ each[:, -8 * length :] for each in (outputs, wanted))
    assert power_db(kept - sent) < -20


def test_a_step_of_outputs_that_null_by_themselves_voids_the_held_direction(rng):
    """Loud leak along one direction, and then a deep null with the wanted signal there."""
    length, direction = 12 * WINDOW, np.array([[0.8], [0.6]])
    levels = np.repeat([1000, 3], length)
    samples = direction * levels * noise(rng, 2 * length) + 0.1 * noise(rng, 2, 2 * length)
    steps = {0: np.kron(np.eye(2), [1, 1]), length: np.kron(np.eye(2), [1, 1.01])}
    tags = [make_tag(at, "nearfar_weights", rows.tolist()) for at, rows in steps.items()]
    outputs = Bench(samples, nearfar.digital_canceller(2), tags=tags).run()
    assert power_db(outputs[:, length - WINDOW : length]) < -15
    np.testing.assert_allclose(outputs[:, length:], samples[:, length:], atol=1e-4)


def test_a_short_file_is_cleaned_or_refused_in_words(rng, tmp_path):
    samples = 100 * steering(4, 60) * noise(rng, 300) + noise(rng, 4, 300)
    np.save(tmp_path / "short.npy", samples)
    report("cancel", tmp_path / "short.npy", "--digital", "-o", tmp_path / "out.npy")
    assert power_db(np.load(tmp_path / "out.npy")) < 10
    np.save(tmp_path / "short.npy", samples[:, :100])
    assert "112 good samples" in command("cancel", tmp_path / "short.npy", "--digital").stderr
