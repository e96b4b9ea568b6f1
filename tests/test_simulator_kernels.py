# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulator's kernels against plain NumPy, and what a seed gives against NumPy's generators."""

import zlib

import numpy as np
import pytest
from gnuradio import nearfar
from gnuradio.nearfar import _kernels
from gnuradio.nearfar.link.frames import FrameFormat
from gnuradio.nearfar.link.modulation import MODULATIONS
from gnuradio.nearfar.randomness import FrameNormals
from support import Bench, noise

FRAME, COUNT = 37, 100  # two whole frames and a short one, none a whole number of vectors
FRAME_OF = np.arange(COUNT) // FRAME
STARTS = [(0, 0), (7, 12345), (2**32, 2**32 - 2), (2**62, 2**40)]
every_path = pytest.mark.usefixtures("simd_path")


def released_generator(purpose, seed, frame):
    return np.random.default_rng([zlib.crc32(purpose.encode()), 1, frame, seed])


@pytest.mark.parametrize("name", MODULATIONS)
@pytest.mark.parametrize(("seed", "first"), STARTS)
def test_a_seed_gives_the_data_that_it_always_gave(name, seed, first):
    frame, frames = FrameFormat(3, name, 45, 8, "swipt"), range(first, first + 4)
    levels, shape = frame.modulation.levels, (3, 37, frame.modulation.rails)
    expected = [
        released_generator("swipt data", seed, n).integers(levels, size=shape, dtype=np.uint8)
        for n in frames
    ]
    np.testing.assert_array_equal(frame.test_frames(seed, frames), expected)


@pytest.mark.parametrize(("seed", "first"), STARTS)
def test_a_seed_gives_the_noise_that_it_always_gave(seed, first):
    drawn = FrameNormals(seed, "noise").fill(first, np.empty((4, 50, 3), complex))
    for n, frame in enumerate(drawn, first):
        expected = released_generator("noise", seed, n).standard_normal((50, 6))
        np.testing.assert_array_equal(frame.view(float), expected)


@pytest.mark.parametrize("modulation", MODULATIONS.values(), ids=MODULATIONS)
def test_symbols_decisions_and_errors(rng, modulation):
    levels, rails = modulation.levels, modulation.rails
    amplitudes = np.arange(1 - levels, levels, 2) * modulation.half_step
    sent = rng.integers(levels, size=(3, 2, 101, rails), dtype=np.uint8)
    symbols = modulation.symbols(sent)
    np.testing.assert_allclose(symbols, amplitudes[sent] @ [1, 1j][:rails], atol=1e-7)

    heard = symbols + noise(rng, *symbols.shape)
    parts = np.stack([heard.real, heard.imag][:rails], axis=-1)
    decided = modulation.decide(heard)
    np.testing.assert_array_equal(decided, np.abs(parts[..., None] - amplitudes).argmin(axis=-1))
    extremes = modulation.decide(np.array([np.nan, np.inf, -np.inf]))
    assert extremes[:, 0].tolist() == [0, levels - 1, 0]

    wrong = modulation.to_bits(decided) != modulation.to_bits(sent)
    assert _kernels.count_errors(decided, sent) == [(w.any(axis=2).sum(), w.sum()) for w in wrong]


@every_path
def test_each_frame_is_mixed_by_its_own_matrix(rng):
    matrices, inputs, before = noise(rng, 3, 4, 2), noise(rng, 2, COUNT), noise(rng, 4, COUNT + 5)
    after = before.copy()
    _kernels.add_mixed(matrices, FRAME, inputs, after[:, :COUNT])
    before[:, :COUNT] += np.einsum("tnm,mt->nt", matrices[FRAME_OF], inputs)
    np.testing.assert_allclose(after, before, rtol=0, atol=1e-14)


@every_path
@pytest.mark.parametrize("signals", [1, 2])
def test_each_frame_has_its_own_filters(rng, signals):
    delays, taps = rng.integers(12, size=(3, 2)), rng.standard_normal((3, 2, 9))
    inputs, outputs = noise(rng, signals, 20 + COUNT), np.empty((2, COUNT), complex)
    _kernels.convolve(delays, taps, FRAME, inputs, outputs)
    for row, t in np.ndindex(outputs.shape):
        whole = np.convolve(inputs[row % signals], taps[t // FRAME, row])
        assert abs(outputs[row, t] - whole[20 + t - delays[t // FRAME, row]]) < 1e-13
    with pytest.raises(ValueError, match="reaches outside"):
        _kernels.convolve(delays + 13, taps, FRAME, inputs, outputs)


@every_path
@pytest.mark.parametrize(("drift", "doppler"), [(0, 0), (1e-6, 0), (-7.3, 0), (0, 0.31), (2, -0.1)])
def test_a_wave_is_exact_far_below_the_rounding_of_a_stream(rng, drift, doppler):
    positions, angles = rng.uniform(-9, 9, (5, 2)), np.array([70, -200, 1234.5])
    envelopes, field, t = noise(rng, 5, COUNT), np.ones((5, COUNT), complex), np.arange(COUNT)
    _kernels.add_wave(positions, 2 - 1j, angles, drift, doppler, 500, FRAME, envelopes, field)
    azimuth = np.radians(angles[FRAME_OF] + drift * (t % FRAME))
    turns = positions @ [np.cos(azimuth), np.sin(azimuth)] + doppler * (500 + t)
    expected = 1 + (2 - 1j) * np.exp(2j * np.pi * turns) * envelopes
    np.testing.assert_allclose(field, expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize("saturation", [np.inf, 3.0])
def test_noise_gains_and_compression(rng, saturation):
    signals, thermal, gains = noise(rng, 3, COUNT), noise(rng, COUNT, 3), noise(rng, 3, 1)
    driven, outputs = gains * (signals + 0.3 * thermal.T), np.empty((3, COUNT), np.complex64)
    _kernels.add_chain_noise(gains, 0.3, thermal, FRAME, signals)
    _kernels.compress(saturation, FRAME, signals, _kernels.Ports(outputs))
    expected = driven / np.sqrt(1 + np.abs(driven) ** 2 / saturation)
    np.testing.assert_allclose(outputs, expected, rtol=1e-7)


def test_a_scene_with_everything_is_the_same_however_it_is_cut(rng):
    inputs = noise(rng, 4, 3001)

    def heard(most):
        channel = nearfar.array_channel(
            angles_deg=(70, 100),
            ratio_db=130,
            frame_length=FRAME,
            drift_deg_per_s=(1e4, 0),
            carrier_hz=1e7,
            keying=[(1, 300, 200)],
            echoes=[(0, 2.5, -20, 120, 300)],
            bandwidth_hz=(2e5, 0),
            chain_delays=(0, 1.5, -3.2, 0.3),
            coupling_db=-15,
            compression_db=135,
        )
        return Bench(inputs, channel).run(most)

    np.testing.assert_array_equal(heard(None), heard(FRAME))
