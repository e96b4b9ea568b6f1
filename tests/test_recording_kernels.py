# SPDX-License-Identifier: GPL-3.0-or-later
"""The kernels behind the file commands, each against plain NumPy."""

import numpy as np
import pytest
from gnuradio.nearfar import _kernels
from gnuradio.nearfar._kernels import Ports
from gnuradio.nearfar.randomness import complex_normal
from scipy import optimize


def noise(seed, *shape):
    return complex_normal(np.random.default_rng(seed), shape)


@pytest.mark.parametrize("channels", [1, 2, 3, 4, 7, 64])
@pytest.mark.parametrize("count", [1, 2, 1025, 4100])
def test_interleaving_is_a_transpose(channels, count):
    rows = noise(0, channels, count).astype(np.complex64)
    interleaved = _kernels.interleave(Ports(rows))
    assert np.array_equal(interleaved, rows.T)
    back = np.zeros((channels, count + 1), np.complex64)
    _kernels.deinterleave(interleaved, Ports(back[:, :count]))
    assert np.array_equal(back, np.pad(rows, ((0, 0), (0, 1))))


@pytest.mark.parametrize("rail", ["f4", "f8", "i2", "i1", "u1"])
def test_a_file_is_read_converted_and_its_end_is_noticed(tmp_path, rail):
    stored = np.random.default_rng(0).uniform(0, 127, (12000, 3, 2)).astype(rail)
    stored.tofile(tmp_path / "raw")
    zero, full_scale = (0, 1) if rail[0] == "f" else (63.5, 127.5)
    rows = np.empty((3, 11999), np.complex64)
    how = np.dtype(rail), zero, full_scale, Ports(rows)
    with (tmp_path / "raw").open("rb") as file:
        assert not _kernels.read_interleaved(file.fileno(), stored[:2].nbytes, *how)
        assert _kernels.read_interleaved(file.fileno(), stored[0].nbytes, *how)
    expected = ((stored[1:].astype("f4") - zero) / full_scale).view(np.complex64)
    assert np.array_equal(rows, expected[..., 0].T)


@pytest.mark.usefixtures("simd_path")
@pytest.mark.parametrize(("channels", "count"), [(1, 1), (2, 7), (4, 5001), (7, 99), (10, 4200)])
def test_moments(channels, count):
    rows = (noise(1, channels, count) + noise(2, channels, 1)).astype(np.complex64)
    total, of_means, whole, energy, probed = _kernels.sum_moments(Ports(rows), 50)
    both = np.concatenate([rows, rows.conj()]).astype(complex)
    mean = both.mean(axis=1, keepdims=True)
    centred = both - mean
    assert np.allclose(total, count * mean[:channels, 0], 1e-12, 1e-9)
    assert np.allclose(of_means, count * mean @ mean.conj().T, 1e-12, 1e-9)
    assert np.allclose(whole, centred @ centred.conj().T, 1e-12, 1e-9)
    assert energy == pytest.approx(np.sum(np.abs(both) ** 2) / 2)
    plain = both[:channels] @ both[:channels].conj().T / count
    assert np.allclose(_kernels.covariances([Ports(rows)] * 2, channels), plain, 1e-12, 1e-12)
    assert probed == pytest.approx(np.sum(np.abs(centred[:channels, :50]) ** 2), abs=1e-9)


@pytest.mark.usefixtures("simd_path")
def test_a_filter_gives_the_same_however_it_is_cut():
    taps, samples = noise(3, 33), noise(4, 1, 332).astype(np.complex64)
    whole, cut = np.ones((2, 1, 300), np.complex64)
    _kernels.filter(taps, Ports(samples), Ports(whole))
    for start in range(0, 300, 7):
        _kernels.filter(taps, Ports(samples[:, start:]), Ports(cut[:, start : start + 7]))
    assert np.allclose(whole[0], np.convolve(samples[0], taps[::-1], "valid"), atol=1e-4)
    assert np.array_equal(whole, cut)


def turned(cross, lag):
    return cross * np.exp(2j * np.pi * np.fft.fftfreq(len(cross)) * lag)


def lagging(seed, bins, lag, level):
    shared, own = noise(seed, 2, bins)
    return (turned(shared, -lag) * 1j + level * own) * shared.conj()


@pytest.mark.parametrize(("bins", "lag"), [(512, 0.3), (1001, -17.5), (8192, 40.1), (5003, -0.02)])
def test_a_lag_and_its_error(bins, lag):
    cross = lagging(5, bins, lag, 0.5)
    assert np.allclose(_kernels.turned(cross, lag), turned(cross, lag), 1e-10)
    peak = optimize.minimize_scalar(lambda t: -abs(turned(cross, t).sum()), (lag - 0.1, lag)).x
    assert _kernels.best_lag(cross, np.fft.ifft(cross), 100) == pytest.approx(peak, abs=2e-4)

    aligned, turns = turned(cross, peak), 2 * np.pi * np.fft.fftfreq(bins)
    aligned *= np.exp(-1j * np.angle(aligned.sum()))
    turns -= np.average(turns, weights=aligned.real)
    error = np.linalg.norm(aligned.imag * turns) / (aligned.real @ turns**2)
    assert _kernels.lag_error(cross, peak) == pytest.approx(error)


def test_of_a_repeating_signals_lags_the_nearest_is_meant():
    cross = turned(np.arange(1024) % 16 == 0, -70)  # a period of 64
    assert _kernels.best_lag(cross, np.fft.ifft(cross), 256) == pytest.approx(6, abs=1e-4)


def test_the_parts_of_a_band_vote():
    def votes(cross, lag, rival):
        running = np.cumsum(np.abs(np.fft.fftshift(cross)))
        cuts = np.searchsorted(running, running[-1] * np.arange(1, 8) / 8)
        parts = (np.split(np.fft.fftshift(turned(cross, t)), cuts) for t in (lag, rival))
        for pair in zip(*parts, strict=True):
            ours, theirs = (each * np.exp(-1j * np.angle(each.sum())) for each in pair)
            scatter = np.linalg.norm(ours.imag * np.sin(np.angle(ours * theirs.conj())))
            yield ours.real.sum() > theirs.real.sum() + scatter

    crosses = [lagging(seed, 2047, 1, 0.1 * 1.3**seed) for seed in range(16)]
    expected = [sum(votes(cross, 1, 0)) for cross in crosses]
    assert [_kernels.parts_in_favour(cross, 1, 0) for cross in crosses] == expected
    assert len(set(expected)) > 4


@pytest.mark.parametrize("seed", range(8))
def test_clipped_samples_are_counted_at_any_gain_and_phase(seed):
    clean, gain = noise(seed, 4096), noise(seed + 8, 1) if seed else 1
    rails = clean.view(float).reshape(-1, 2)
    assert _kernels.count_clipped(gain * clean) == 0
    assert _kernels.count_clipped(gain * np.round(8 * clean)) == 0
    assert _kernels.count_clipped(gain * (np.sign(clean.real) + 1j * np.sign(clean.imag))) == 0
    clipped = gain * rails.clip(-1.2, 1.2).view(complex)[:, 0]
    assert _kernels.count_clipped(clipped) == np.sum(np.abs(rails).max(axis=1) >= 1.2)


@pytest.mark.parametrize("count", [1, 3])
def test_what_references_leave_unexplained(count):
    references = noise(6, count, 20, 24)
    references[-1, 3] = 2 * references[0, 3]
    references[:, 4] = 0
    rows = 0.1 * noise(7, 2, 20, 24) + np.linspace(0, 2, 20)[:, None] * references[0]
    residual, share = _kernels.unexplained(rows, references, 0.5, True)

    y, x = rows.swapaxes(0, 1), references.swapaxes(0, 1)
    fitted = y @ np.linalg.pinv(x, 1e-7) @ x
    is_leak = np.sum(np.abs(fitted) ** 2, axis=(1, 2)) < 0.5 * np.sum(np.abs(x) ** 2, axis=(1, 2))
    expected = y - fitted * is_leak[:, None, None]
    left = np.sum(np.abs(expected) ** 2, axis=(1, 2)) @ np.where(is_leak, 24 / (24 - count), 1)
    assert 0 < is_leak.sum() < 19
    assert np.allclose(residual.swapaxes(0, 1), expected)
    assert share == pytest.approx(left / np.sum(np.abs(rows) ** 2))
