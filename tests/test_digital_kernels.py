# SPDX-License-Identifier: GPL-3.0-or-later
"""The digital canceller's kernels and its sums, each against its equation in plain NumPy."""

import numpy as np
import pytest
from gnuradio.nearfar import _kernels
from gnuradio.nearfar._kernels import Ports
from gnuradio.nearfar.digital.terms import Terms, WeightedMoments
from scipy.ndimage import uniform_filter
from support import noise

ANY = (-np.inf, np.inf, np.inf)


def single(rng, *shape):
    return noise(rng, *shape).astype(np.complex64)


def subtract(weights, padded, window, first_time=0.0, limits=ANY, on_powers=(1, 1)):
    count, reach = len(weights[0]), weights[1].shape[2] // 2
    outputs = np.zeros((len(padded), padded.shape[1] - 2 * reach), np.complex64)
    work, blocks_on = np.empty((40, window + 2 * reach), np.complex64), np.zeros((9, count), int)
    ports = map(Ports, (padded, outputs, work))
    ran = _kernels.subtract_windows(
        *weights, np.array(on_powers[:count], float), *ports, blocks_on, window, first_time, *limits
    )
    return outputs, blocks_on, ran


def test_the_weights_are_applied_as_their_equation_says(rng, simd_path):
    beams, gains, monitors = noise(rng, 2, 5), noise(rng, 5, 14), noise(rng, 2, 3)
    filters, images, padded = single(rng, 3, 2, 9), single(rng, 3, 2, 5), single(rng, 5, 208)
    gains[:, 9:] /= 100
    outputs, blocks_on, (done, power, peak) = subtract(
        (beams, filters, images, gains, monitors), padded, 100, -30.0, on_powers=(8, 12)
    )

    def filtered(streams, taps):
        return sum(map(np.convolve, streams, taps[:, ::-1], ["valid"] * 2))

    wide = beams @ padded
    references, times = wide[:, 4:-4], np.arange(200) - 30
    copies = np.array(
        [
            filtered(wide, a) + filtered(wide[:, 2:-2].conj(), b)
            for a, b in zip(filters, images, strict=True)
        ]
    )
    terms = np.vstack([padded[:, 4:-4], copies, np.ones(200), times * references, times * copies])
    np.testing.assert_allclose(outputs, gains @ terms, atol=1e-3)
    powers = (abs(outputs[:, 100:]) ** 2).sum(axis=0)
    assert (done, power) == (200, pytest.approx(powers.mean(), rel=1e-4))
    assert peak == pytest.approx(np.add.reduceat(powers, [0, 32, 64, 96]).max() / 32, rel=1e-4)
    own = abs(monitors @ np.vstack([references, np.ones(200)])).reshape(2, 2, 100) ** 2
    means = np.add.reduceat(own, [0, 32, 64, 96], axis=2) / [32, 32, 32, 4]
    np.testing.assert_array_equal(blocks_on[:2].T, (means > np.c_[[8, 12]][..., None]).sum(axis=2))


@pytest.mark.parametrize(
    ("value", "limits"),
    [(9, (0, 2.5, np.inf)), (0, (1.5, 9, np.inf)), (2, (0, 9, 3)), (np.nan, ANY)],
    ids=["louder", "quieter", "a pulse", "not a number"],
)
def test_a_run_stops_before_the_window_that_breaks_a_limit(value, limits):
    none, samples = np.zeros((0, 0, 1), np.complex64), np.ones((2, 640), np.complex64)
    samples[:, 384:448] = value
    weights = np.zeros((0, 2)), none, none, np.zeros((2, 0)), np.zeros((0, 1))
    outputs, _, (done, _, _) = subtract(weights, samples, 128, limits=limits)
    assert done == 384 and (outputs[:, :384] == 1).all()


def test_frames_are_cut_and_their_power_smoothed(rng):
    samples, taper, means = single(rng, 3, 130), rng.random(32), single(rng, 3)
    frames = _kernels.cut_frames(Ports(samples), 16, taper, means)
    views = np.lib.stride_tricks.sliding_window_view(samples - means[:, None], 32, axis=1)
    np.testing.assert_allclose(frames, views[:, ::16] * taper, atol=1e-6)
    expected = uniform_filter((abs(frames) ** 2).sum(axis=0), (3, 9), mode=("nearest", "wrap"))
    np.testing.assert_allclose(_kernels.smoothed_power(frames, 4), expected, rtol=1e-4)


def test_the_moments_of_each_bin(rng, simd_path):
    left, right, times = single(rng, 2, 7, 48), single(rng, 3, 7, 48), rng.normal(size=7)
    expected = np.einsum("mi,aif,bif->mabf", times ** np.c_[:3], left.conj(), right)
    np.testing.assert_allclose(_kernels.bin_moments(left, right, times), expected, atol=1e-4)


def test_weak_directions_go_and_strong_ones_stay(rng):
    cells, weights = single(rng, 3, 8, 16), rng.uniform(0.5, 2, (8, 16))
    cells[0] *= 100
    cells[1, :, 8:] *= 30
    expected = cells.copy()
    for column, pivots in [(f, 1 if f < 8 else 2) for f in range(16)]:
        scale = np.sqrt(weights[:, column])
        strong, rows = cells[:pivots, :, column], cells[:, :, column]
        expected[:, :, column] = (rows * scale) @ np.linalg.pinv(strong * scale) @ strong
    _kernels.drop_weak_directions(cells, weights, np.full(16, 200), 0)
    np.testing.assert_allclose(cells, expected, atol=1e-3)
    _kernels.drop_weak_directions(cells, weights, np.zeros(16), 0.9)
    assert np.linalg.matrix_rank(cells[:, :, 12], 0.01) == 1


def test_the_sums_over_terms_are_those_of_delayed_streams(rng):
    terms, streams, errors = Terms(2, 3, 4, 16), single(rng, 4, 5, 16), single(rng, 4, 5, 16)
    times = rng.normal(size=5)
    sums = [_kernels.bin_moments(streams, each, times) for each in (streams, errors)]
    grams, innovations, _ = terms.sums(
        WeightedMoments(sums[0], sums[1][:2], None, np.zeros((4, 16)), None, 0, 0, None)
    )
    delayed = (
        streams[terms.streams]
        * np.exp(2j * np.pi * np.outer(terms.lags, np.arange(16)) / 16)[:, None]
    )
    for result, other in (grams, delayed), (innovations, errors):
        expected = np.einsum(
            "mi,aif,bif->mab", times ** np.c_[: len(result)], delayed.conj(), other
        )
        np.testing.assert_allclose(result, expected, atol=1e-3)
