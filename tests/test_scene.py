# SPDX-License-Identifier: GPL-3.0-or-later
"""Keying, bands, echoes and chain delays, against closed forms and delays made by FFT."""

import numpy as np
import pytest
from gnuradio import nearfar
from gnuradio.nearfar.simulation.ideal import OpenChannel
from scipy import signal
from support import Bench, noise, power_db, steering, through

COUNT = 8192
INNER = slice(1000, -1000)  # clear of the ends, where an FFT's delay wraps round
TIMES = np.arange(COUNT)


def banded(rng, share):
    return np.fft.ifft(np.fft.fft(noise(rng, COUNT)) * (abs(np.fft.fftfreq(COUNT)) < share / 2))


def delayed(samples, delays):
    turns = np.exp(-2j * np.pi * np.fft.fftfreq(COUNT) * np.reshape(delays, (-1, 1)))
    return np.fft.ifft(np.fft.fft(samples) * turns)


def heard(interferers, wanted=0 * TIMES, angles=(70,), **options):
    """The antennas without noise, and the scene."""
    channel = OpenChannel(4, 1, angles, 0, 200, **options)
    return through(np.array([wanted, *interferers], np.complex64), channel), channel.scene


def error_db(got, expected):
    return power_db((got - expected)[:, INNER]) - power_db(expected)


def test_sources_take_turns():
    keying = [(0, 1500, 400), (1, 1500, 700, 500), (1, 3000, 10, -20)]
    got, _ = heard(np.ones((2, COUNT)), angles=(70, 115), keying=keying)
    phase = TIMES % 1500
    on = [phase < 400, (phase >= 500) & (phase < 1200) | (TIMES % 3000 // 10 == 298)]
    np.testing.assert_allclose(got, steering(4, [70, 115]) @ on, atol=1e-6)


def test_bursts_keep_their_times_through_the_filters():
    options = {"keying": [(0, 4000, 1000, 2000)], "bandwidth_hz": 5e5, "carrier_hz": 1e9}
    level = abs(heard(np.ones((1, COUNT)), **options)[0][0])
    assert np.array_equal(level > level[2500] / 2, (TIMES - 2000) % 4000 < 1000)


@pytest.mark.parametrize("share", [0.02, 0.3, 0.8, 1])
def test_a_band_is_flat_keeps_its_power_and_holds_everything(share):
    got, scene = heard([TIMES == 0], bandwidth_hz=share * 2e6, sample_rate_hz=2e6)
    gains, offsets = abs(np.fft.fft(got[0])), abs(np.fft.fftfreq(COUNT))
    assert np.sum(abs(got[0]) ** 2) == pytest.approx(1) and np.argmax(abs(got[0])) == scene.lag
    np.testing.assert_allclose(gains[offsets <= 0.4 * share], gains[0], rtol=1e-5)
    assert gains[offsets >= share / 2].max() < 1e-6 * gains[0]


def test_a_keyed_source_stays_in_its_band_and_another_keeps_its_own(rng):
    options = {"angles": (70, 115), "bandwidth_hz": (4e5, 0), "keying": [(0, 700, 300)]}
    sent = noise(rng, 2, COUNT)
    got, scene = heard(sent, **options)
    first, second = np.linalg.pinv(steering(4, [70, 115])) @ got
    offsets, density = signal.welch(
        first, 1, ("kaiser", 16), 1024, detrend=False, return_onesided=False
    )
    assert density[abs(offsets) > 0.21].max() < 1e-11 * density.max()
    np.testing.assert_allclose(second[scene.lag :], sent[1, : -scene.lag], atol=1e-5)


@pytest.mark.parametrize("delay", [0.05, 0.5, 1, 1.7, 37.4])
def test_an_echo_has_its_delay_level_angle_and_doppler(rng, delay):
    sent, chains = banded(rng, 0.9), np.array([0, 0.3, -2.5, 1])
    options = {"carrier_hz": 1e7, "chain_delays": chains, "echoes": [(0, delay, -6, 130, 250)]}
    got, scene = heard([sent], **options)

    def path(angle, late):
        leads = 0.1 * 0.5 * np.arange(4) * np.cos(np.radians(angle))
        return steering(4, angle) * delayed(sent, scene.lag + late + chains - leads)

    direct = path(70, 0)
    echo = 10 ** (-6 / 20) * np.exp(2j * np.pi * 250e-6 * TIMES) * path(130, delay)
    phase = np.angle(np.vdot(echo[:, INNER], (got - direct)[:, INNER]))
    assert error_db(got, direct + np.exp(1j * phase) * echo) < -120


def test_an_echo_belongs_to_its_own_source():
    sent = [0 * TIMES, 1 + 0 * TIMES]
    got, _ = heard(sent, angles=(70, 115), echoes=[(0, 0, 0, 20), (1, 0, -20, 40, -500)])
    echo = (got - steering(4, 115)) / steering(4, 40) * np.exp(2j * np.pi * 500e-6 * TIMES)
    np.testing.assert_allclose(echo, 0.1 * np.exp(1j * np.angle(echo[0, 0])), atol=1e-6)


def test_a_carrier_alone_is_accurate_within_the_band(rng):
    sent = banded(rng, 0.8)
    got, scene = heard([sent], angles=(20,), carrier_hz=915e6)
    leads = 0.5 * np.arange(4) * np.cos(np.radians(20)) / 915
    assert error_db(got, steering(4, 20) * delayed(sent, scene.lag - leads)) < -100


def test_chains_delay_the_wanted_streams_about_their_own_instants(rng):
    sent, delays = banded(rng, 0.9), np.array([0, 0.4, -1.3, 16])
    options = {"wanted": sent, "angles": (), "fading": "static"}
    plain, plain_scene = heard([], **options)
    got, scene = heard([], **options, chain_delays=delays)
    assert error_db(got, delayed(plain, delays)) < -120
    expected = plain_scene.response(0) * np.sinc(delays)[:, None]
    np.testing.assert_allclose(scene.response(0), expected, atol=2e-3)


@pytest.mark.parametrize("frame_length", [1, 20, 1000])
def test_each_frame_takes_its_own_fading_through_the_chains(rng, frame_length):
    options = {"wanted": noise(rng, 1100), "angles": (), "frame_length": frame_length}
    plain, got = (heard([], **options, chain_delays=d)[0] for d in (0, (0, 3, -3, 0)))
    expected = [
        np.roll(np.pad(row, 3), d)[3:-3] for row, d in zip(plain, (0, 3, -3, 0), strict=True)
    ]
    np.testing.assert_allclose(got, expected, atol=1e-6)


def test_the_cuts_of_the_stream_change_nothing(rng):
    sent = noise(rng, 3, 5000).astype(np.complex64)
    options = {
        "keying": [(0, 700, 300)],
        "echoes": [(0, 300.5, -10, 120, 40)],
        "bandwidth_hz": 3e5,
        "chain_delays": (0, 0.1, -0.2, 2),
        "frame_length": 256,
    }
    whole, *cut = (Bench(sent, nearfar.array_channel(**options)).run(n) for n in (None, 7, 300))
    assert whole.shape == (4, 5000) and all(np.array_equal(whole, other) for other in cut)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keying": (0, 100, 50)}, r"list of \(source, period, on\[, offset\]\)"),
        ({"keying": 5}, "list of"),
        ({"keying": [(1, 100, 50)]}, "numbered from 0"),
        ({"keying": [(0, 100, 101)]}, "on time"),
        ({"keying": [(0, 0.01, 0.005)]}, "period, in samples"),
        ({"echoes": [(0, -1, -10, 40)]}, "delay"),
        ({"echoes": [(0, 1, -10, 200)]}, "angle"),
        ({"echoes": [(0, 1, -10, 40, 6e5)]}, "Doppler"),
        ({"echoes": [(0, 1, np.nan, 40)]}, "NaN"),
        ({"bandwidth_hz": 0.8}, "in hertz, from 10000 to 1e"),
        ({"bandwidth_hz": (1e5, 2e5)}, "one for each"),
        ({"chain_delays": (0, 1)}, "4 antennas"),
        ({"chain_delays": 17}, "samples"),
    ],
    ids=str,
)
def test_a_bad_setting_is_named(options, message):
    with pytest.raises(nearfar.NearfarError, match=message):
        nearfar.array_channel(**options)
