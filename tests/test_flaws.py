# SPDX-License-Identifier: GPL-3.0-or-later
"""Coupling, compression, loss, noise and state errors, against closed forms."""

import numpy as np
import pytest
from gnuradio import nearfar
from gnuradio.nearfar.hardware.adc import best_backoff_db
from gnuradio.nearfar.hardware.emulation import HOLD, EmulatedNetwork
from gnuradio.nearfar.io.shifter_table import load_shifters
from gnuradio.nearfar.simulation.ideal import OpenChannel
from scipy import special
from support import Bench, noise, plane_waves, power_db, steering, through

COUNT = 8192
TIMES = np.arange(COUNT)
# Of four antennas half a wavelength apart, at -20 dB: the level falls as 1/d, and the sign flips.
APART = abs(np.subtract.outer(range(4), range(4)))
COUPLING = np.array([1, 0.1j, -0.05j, 0.1j / 3])[APART]


def heard(interferer, wanted=0 * TIMES, ratio_db=0, snr_db=200, **options):
    channel = nearfar.array_channel(4, 1, (70,), ratio_db, snr_db, **options)
    return through(np.array([wanted, interferer], np.complex64), channel)


def tone(cycles):
    return np.exp(2j * np.pi * cycles * TIMES / COUNT)


def test_coupling_mixes_every_wave_but_not_the_amplifiers_noise(rng):
    waves = noise(rng, 2, COUNT)
    options = {"drift_deg_per_s": 50, "echoes": [(0, 1.5, -10, 120)], "carrier_hz": 1e9}
    coupled = heard(*waves, coupling_db=-20, **options)
    np.testing.assert_allclose(coupled, COUPLING @ heard(*waves, **options), atol=1e-5)
    quiet = [heard(0 * TIMES, snr_db=0, coupling_db=level) for level in (None, -6)]
    np.testing.assert_array_equal(*quiet)


def test_coupling_comes_before_a_chains_delay_and_error():
    delays = np.array([[0], [0.4], [-0.7], [2]])
    options = {"chain_delays": delays[:, 0], "antenna_error": (1, 10)}
    plain, coupled = (heard(tone(900), coupling_db=c, **options)[:, 4000] for c in (None, -20))
    wave = steering(4, 70)[:, 0]
    np.testing.assert_allclose(coupled / plain, COUPLING @ wave / wave, atol=1e-5)


def test_coupling_follows_the_distances_in_a_plane():
    square = 0.25 * np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
    plain, coupled = (heard(tone(0), geometry=square, coupling_db=c)[:, 0] for c in (None, -20))
    side, diagonal = -0.1, -0.1j / 2**0.5 * np.exp(-0.5j * np.pi * 2**0.5)
    np.testing.assert_allclose(coupled[0], [1, side, diagonal, side] @ plain, atol=1e-6)


@pytest.mark.parametrize(("drive_db", "gain_db"), [(-50, 0), (0, -1), (60, 5.868 - 60)])
def test_the_gain_is_one_db_down_at_the_compression_point(drive_db, gain_db):
    linear, got = (heard(tone(9), ratio_db=80 + drive_db, compression_db=c) for c in (None, 80))
    np.testing.assert_allclose(got / linear, 10 ** (gain_db / 20), rtol=1e-4)


def test_two_tones_show_the_third_order_intercept():
    got = heard(tone(100) + tone(130), ratio_db=50, compression_db=80)
    lines = 20 * np.log10(abs(np.fft.fft(got[0])[[100, 70, 160]]))
    np.testing.assert_allclose(50 + (lines[0] - lines[1:]) / 2, 80 + 8.88, atol=0.02)


def test_a_noise_like_source_distorts_by_its_cube_and_unequal_chains_let_that_past_a_null(rng):
    source, intercept = noise(rng, 20 * COUNT), 10 ** (99.88 / 10)
    for error in ((0, 0), (1, 10)):
        channel = nearfar.array_channel(
            4, 1, (70,), 65, 200, antenna_error=error, compression_db=91
        )
        got = through(np.array([0 * source, source], np.complex64), channel)
        signature = got @ source.conj() / np.vdot(source, source)
        rest, powers = got - np.outer(signature, source), abs(signature) ** 2
        assert power_db(rest) == pytest.approx(
            10 * np.log10(np.mean(2 * powers**3) / intercept**2), abs=0.4
        )
        unit = signature / np.linalg.norm(signature)
        past = power_db(rest - np.outer(unit, unit.conj() @ rest)) - power_db(rest)
        share = 1 - (powers**2).sum() ** 2 / (powers.sum() * (powers**3).sum())
        assert 10 ** (past / 10) == pytest.approx(share, rel=0.02, abs=1e-6)


def test_a_strong_signal_takes_gain_from_a_weak_one(rng):
    channel = OpenChannel(
        4, 1, (70,), 40, 200, fading="static", frame_length=COUNT, compression_db=40
    )
    channel.scene.weak_gains = {}
    got = through(np.array([tone(100), tone(130)], np.complex64), channel)
    gains = np.fft.fft(got)[:, 100] / COUNT / channel.scene.response(0)[:, 0]
    np.testing.assert_allclose(gains, (10**-0.05 + 10**-0.15) / 2, atol=1e-3)
    np.testing.assert_allclose(channel.scene.weak_gains[0], gains, atol=1e-3)


ROWS = np.fft.fft(np.eye(4))[1:]


@pytest.mark.parametrize(
    "options", [{}, {"adc_bits": 16, "backoff_db": 16}, {"weighting": "paired"}], ids=str
)
def test_the_network_loses_and_then_adds_white_independent_noise(rng, options):
    samples = noise(rng, 4, 4 * COUNT).astype(np.complex64)
    lossy = through(samples, nearfar.analog_canceller(ROWS, network_loss_db=20, **options))
    np.testing.assert_allclose(lossy, 0.1 * ROWS @ samples, atol=1e-4)
    noisy = nearfar.analog_canceller(ROWS, network_loss_db=20, network_noise_db=-30, **options)
    added = through(samples, noisy) - lossy
    lagged = np.vstack([added, np.roll(added, 1, axis=1), np.roll(added, 1024, axis=1)])
    np.testing.assert_allclose(np.cov(lagged) / 1e-3, np.eye(9), atol=0.03)


def test_the_networks_noise_is_quantized_too():
    silence = np.zeros((4, 1024), np.complex64)
    got = through(silence, nearfar.analog_canceller(ROWS, adc_bits=2, network_noise_db=0))
    assert len(np.unique(got[0].real)) == 4


@pytest.mark.parametrize(
    "make",
    [
        lambda **options: nearfar.analog_canceller(ROWS, **options),
        lambda **options: nearfar.analog_canceller(ROWS, adc_bits=8, agc_window=300, **options),
        nearfar.adaptive_front_end,
    ],
)
def test_the_networks_noise_follows_the_seed_and_not_the_schedulers_cuts(rng, make):
    samples = plane_waves(rng, steering(4, 70), 30_000, 50)
    whole, cut, other = (
        Bench(samples, make(network_noise_db=3, seed=seed)).run(most)
        for seed, most in ((1, None), (1, 333), (2, None))
    )
    np.testing.assert_allclose(whole, cut, rtol=1e-5, atol=1e-3)
    assert power_db((whole - other)[0, -5000:]) > 3


def test_the_front_end_nulls_through_loss_and_noise_and_its_bypass_has_neither(rng):
    options = {"adc_bits": 12, "network_loss_db": 20, "network_noise_db": -14}
    block = nearfar.adaptive_front_end(**options)
    got = through(plane_waves(rng, steering(4, 70), 80 * 1024, 80), block)[:, -20_000:]
    assert block.status()["state"] == "locked"
    assert power_db(got[:3]) == pytest.approx(10 * np.log10(4 * 0.01 + 10**-1.4), abs=0.15)
    assert power_db(got[3]) == pytest.approx(80 + 12 - 20, abs=0.2)
    quiet = noise(rng, 4, COUNT).astype(np.complex64)
    assert power_db(through(quiet, nearfar.adaptive_front_end(**options)) - quiet) < -40


@pytest.mark.parametrize("bits", [4, 6, 12])
def test_the_best_backoff_beats_its_neighbours_on_noise(rng, bits):
    # Every quantile of the Gaussian once, since a random draw would miss the rare peaks.
    rails = rng.permutation(special.ndtri((np.arange(1 << 21) + 0.5) / (1 << 21)))
    samples = rails.astype(np.float32).view(np.complex64)[None]
    below, best, above = (
        power_db(
            through(samples, nearfar.adc(1, bits, 10 ** ((best_backoff_db(bits) + more) / 20)))
            - samples
        )
        for more in (-1.5, 0, 1.5)
    )
    assert best < min(below, above)


def network(kind="phase", bits=6, antennas=8, **options):
    return EmulatedNetwork(antennas, load_shifters(bits, None, kind).weighting, **options)


def state_errors(emulated, part=0):
    """Realised over commanded, as dB + j degrees: states x shifters x rows x antennas."""
    weighting, found = emulated.weighting, []
    for state in range(64):
        codes = np.full((8, 8, len(weighting.stages)), 9)
        codes[..., part] = state
        commanded = weighting.weights_of(codes)
        commanded[commanded == 0] = 1e-9  # opposed shifters, not a weight that is switched off
        meant = np.moveaxis(weighting.parts_of(codes), -1, 0) / 2**0.5
        found.append(
            emulated.realise(commanded, codes) / (meant if weighting.shifters == 2 else commanded)
        )
    return 20 * np.log10(np.abs(found)) + 1j * np.angle(found, deg=True)


def correlation(first, second):
    return abs(np.corrcoef(first.ravel(), second.ravel())[0, 1])


@pytest.mark.parametrize(
    ("kind", "part"),
    [("phase", 0), ("paired", 0), ("paired", 1), ("gain-phase", 0), ("gain-phase", 1)],
)
def test_each_state_of_each_part_has_its_own_repeatable_error(kind, part):
    emulated = network(kind, state_error=(0.3, 2))
    errors = state_errors(emulated, part)
    np.testing.assert_array_equal(errors, state_errors(emulated, part))
    np.testing.assert_array_equal(errors, state_errors(network(kind, state_error=(0.3, 2)), part))
    own = errors[:, part if kind == "paired" else 0]
    own = own - own.mean(axis=0)  # a gain and its shifter multiply, and the other one stood still
    assert (own.real.std(), own.imag.std()) == pytest.approx((0.3, 2), rel=0.05)
    assert correlation(own.real, own.imag) < 0.06
    for axis in range(3):
        assert correlation(own, np.roll(own, 1, axis)) < 0.06
    other = state_errors(network(kind, state_error=(0.3, 2), seed=1), part)
    assert correlation(own, other[:, part if kind == "paired" else 0]) < 0.06


def test_the_two_shifters_of_a_pair_err_apart():
    emulated = network("paired", state_error=(0.3, 2))
    first, second = state_errors(emulated, 0), state_errors(emulated, 1)
    assert correlation(first[:, 0], second[:, 1]) < 0.06
    assert np.abs(first[:, 1] - first[0, 1]).max() < 1e-9
    static = state_errors(network("paired", shifter_error=(0.3, 2)))
    assert np.abs(static - static[0]).max() < 1e-9 and correlation(*static[0]) < 0.4
    assert static[0].imag.std() == pytest.approx(2, rel=0.2)


def test_state_errors_reach_the_samples_and_need_states():
    matrix, impulses = np.fft.fft(np.eye(64)), np.eye(64, dtype=np.complex64)
    got = through(impulses, nearfar.analog_canceller(matrix, phase_bits=6, state_error=(0, 2)))
    assert np.angle(got / matrix, deg=True).std() == pytest.approx(2, rel=0.05)
    with pytest.warns(nearfar.NearfarWarning, match="continuous shifters"):
        nearfar.analog_canceller(matrix, state_error=(0, 2))


@pytest.mark.parametrize(("kind", "share"), [("phase", 1), ("paired", 1), ("gain-phase", 0.01)])
def test_phase_noise_belongs_to_each_shifter(kind, share):
    """So a pair that nearly cancels is as noisy as any, while a gain scales its shifter's noise."""
    weights = np.full((4, 4), 1 if kind == "phase" else 0.1, complex)
    emulated = network(kind, None, 4, phase_noise_deg=0.5)
    jitter = emulated.schedule(emulated.realise(weights), 0, 4000 * HOLD) - weights
    covariance = np.cov(jitter.reshape(-1, 16).T) / (share * np.radians(0.5) ** 2)
    np.testing.assert_allclose(covariance, np.eye(16), atol=0.08)


@pytest.mark.parametrize(
    ("block", "name", "value"),
    [
        ("array_channel", "coupling_db", 15),
        ("array_channel", "compression_db", np.nan),
        ("adaptive_front_end", "network_loss_db", -3),
        ("adaptive_front_end", "network_noise_db", "loud"),
    ],
)
def test_a_bad_level_is_named(block, name, value):
    with pytest.raises(nearfar.NearfarError, match=name):
        getattr(nearfar, block)(**{name: value})
