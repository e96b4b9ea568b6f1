# SPDX-License-Identifier: GPL-3.0-or-later
"""The digital canceller's kernels against plain NumPy."""

import numpy as np
import pytest
from gnuradio.nearfar import _kernels
from gnuradio.nearfar._kernels import Ports
from gnuradio.nearfar.digital.canceller import DigitalCanceller
from gnuradio.nearfar.digital.combining import Combiner
from gnuradio.nearfar.digital.model import SourceModel, Stretch
from gnuradio.nearfar.digital.responses import may_be_delayed
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg
from support import noise


@pytest.mark.parametrize(
    ("channels", "sources", "reach", "count"), [(4, 1, 24, 1024), (7, 3, 2, 203), (2, 1, 1, 6)]
)
def test_tap_moments_are_those_of_the_rows(rng, simd_path, channels, sources, reach, count):
    length, clicks = 2 * reach + 1, [0, 3, count - 1][: max(count // 50, 1)]
    basis = np.linalg.qr(noise(rng, channels, sources))[0]
    filters = noise(rng, channels, sources * length)
    samples = noise(rng, channels, count + 2 * reach).astype("c8")
    work = Ports(np.full((2 * sources + channels + 1, samples.shape[1]), np.nan, "c8"))
    left = np.exp(1j * rng.random((channels, count))).astype("c8")
    left[:, 1], left[0, clicks] = 2, 30
    moments, lagged = _kernels.tap_moments(Ports(samples), basis, filters, Ports(left), work)

    references = basis.conj().T @ samples
    outside = (samples - basis @ references)[:, reach:-reach]
    taps = sliding_window_view(references, count, axis=1).reshape(-1, count)
    ramps = references[:, reach:-reach] * np.linspace(-1, 1, count)
    rows = np.delete(np.vstack([taps, ramps, outside - filters @ taps]), clicks, axis=1)
    np.testing.assert_allclose(moments, rows @ rows.conj().T / count, atol=1e-5, rtol=1e-5)
    taper = np.minimum(4 * np.sin(np.pi * (np.arange(count) + 0.5) / count), 1)
    lags = sum(np.correlate(row, row, "full") for row in outside * taper)[count - 1 :][:length]
    np.testing.assert_allclose(lagged, linalg.toeplitz(lags) / np.sum(taper**2), atol=1e-5)


def test_rows_are_explained_away_by_least_squares(rng):
    rows, fixed, kept = noise(rng, 7, 30), np.array([4, 1]), np.array([0, 2, 6])
    remaining, shares = _kernels.explain_away(rows @ rows.conj().T, fixed, kept)
    gains = np.linalg.lstsq(rows[fixed].T, rows.T, rcond=None)[0]
    left = (rows - gains.T @ rows[fixed])[kept]
    np.testing.assert_allclose(remaining, left @ left.conj().T, atol=1e-9)
    np.testing.assert_allclose(shares, gains.conj(), atol=1e-9)


@pytest.mark.parametrize(("copied", "expected"), [(0, False), (0.5, False), (2, True)])
def test_filters_are_tried_only_if_a_delayed_copy_rules_a_direction(rng, copied, expected):
    samples = noise(rng, 3, 1040) * [[100], [50], [1]]
    samples[2] += copied * np.roll(samples[0], 5) / 100
    window = Stretch(samples.astype("c8"), 8, range(1024))
    assert may_be_delayed(window, np.eye(3)[:, :1], 1024) == expected


def test_a_first_window_gets_the_least_squares_fit(rng, simd_path):
    basis = np.linalg.qr(noise(rng, 5, 2))[0]
    samples = 1e4 * (basis + 0.01 * noise(rng, 5, 2)) @ noise(rng, 2, 403) + noise(rng, 5, 403)
    samples = samples.astype("c8")
    model = SourceModel(basis, [1e8, 1e8], 1e3, 0)
    model.subtract(Stretch(samples, 0, range(403)), Ports(np.empty_like(samples)), 403, np.inf)
    references = basis.conj().T @ samples
    decoy = references[0] * np.repeat(
        [1, -1, -1, 1, -1, 1, 1, -1], np.diff(np.arange(9) * 403 // 8)
    )
    terms = np.vstack([references, references * (np.arange(403) - 201), decoy])
    left = np.linalg.lstsq(terms.T, samples.T, rcond=None)[1].sum() / 403
    assert model.rest == pytest.approx(left, rel=1e-3)


def test_windows_pass_until_one_is_loud(rng, simd_path):
    levels = np.array([1, 1.5, 0, np.nan, 0.1, 0.12, 1, 1])
    samples = (noise(rng, 3, 8 * 37) * np.repeat(levels, 37)).astype("c8")
    powers = np.mean(np.abs(samples.reshape(3, 8, 37)) ** 2, axis=2).sum(axis=0)
    outputs = np.zeros_like(samples)
    done, rest = _kernels.pass_windows(Ports(samples), Ports(outputs), 37, 4, 4, 3)
    assert done == 6 * 37 and rest == pytest.approx(0.9 * powers[4] + 0.1 * powers[5], rel=1e-5)
    np.testing.assert_array_equal(outputs[:, :done], samples[:, :done])


@pytest.mark.parametrize(
    ("channels", "antennas", "sources", "dead"), [(4, 4, 1, 0), (3, 6, 0, 0), (6, 6, 2, 1)]
)
def test_the_combiner_follows_its_equations(rng, channels, antennas, sources, dead):
    mixings = {0: noise(rng, channels, antennas), 250: noise(rng, channels, antennas)}
    live = (np.arange(channels) >= dead)[:, None]
    bases = np.array([np.linalg.qr(noise(rng, channels, sources))[0] for _ in range(4)])
    bases[:, :dead], bases[:, dead:] = 0, [np.linalg.qr(basis[dead:])[0] for basis in bases]
    samples = (noise(rng, channels, 370) * live).astype("c8")
    output = np.empty((1, 370), "c8")
    Combiner(100).combine(Ports(samples), [bases[:1], bases[1:]], mixings, Ports(output))

    total, weights = np.zeros((antennas, antennas)), np.eye(antennas)[0]
    for start, basis in zip(range(0, 370, 100), bases, strict=True):
        times = range(start, min(start + 100, 370))
        projection = np.eye(channels) - basis @ basis.conj().T
        passed = np.array([projection @ (live * mixings[250 * (t >= 250)]) for t in times])
        inverses = np.linalg.pinv(passed, 1e-6)
        unmixed = np.einsum("tmn,nt->mt", inverses, samples[:, times])
        newest, kept = unmixed @ unmixed.conj().T / len(times), inverses[-1] @ passed[-1]
        share = min(0.75, 3 * newest.trace().real / total.trace().real) if start else 0
        total = share * kept @ total @ kept + newest
        best = np.linalg.eigh(total)[1][:, -1]
        weights = best * np.exp(1j * np.angle(np.vdot(best, weights)))
        np.testing.assert_allclose(output[0, times], weights.conj() @ unmixed, atol=1e-4)


def test_a_long_stretch_gives_the_outputs_and_bases_of_single_windows(rng):
    strong = 1e3 * noise(rng, 4, 1) * noise(rng, 60 * 256) * (np.arange(60 * 256) > 25 * 256)
    samples = strong + noise(rng, 4, 1) * noise(rng, 60 * 256) + 0.1 * noise(rng, 4, 60 * 256)
    stretch = Stretch(np.pad(samples, ((0, 0), (3, 3))).astype("c8"), 3, range(3, 60 * 256 - 3))
    whole, single = np.empty((2, 4, 60 * 256), "c8")
    runs, stepped = [], DigitalCanceller(4, None, 256, 1 << 20)
    DigitalCanceller(4, None, 256, 1 << 20).process(stretch, Ports(whole), runs)
    bases = [basis for run in runs for basis in run]
    for start, basis in zip(range(0, 60 * 256, 256), bases, strict=True):
        stepped.process(stretch.part(start, 256), Ports(single).part(start, 256))
        np.testing.assert_array_equal(basis, stepped.basis)
    assert bases[0].shape == (4, 0) and bases[-1].shape == (4, 1) and max(map(len, runs)) > 1
    np.testing.assert_array_equal(whole, single)
