# SPDX-License-Identifier: GPL-3.0-or-later
"""Short spectra of every channel, without the radio's DC."""

from functools import cache

import numpy as np

from ...deferred import fft, ndimage
from ...types import Array

BLUR_BINS = 3.9  # the width that holds 99% of a tone
_PLANE_MISS = 0.02  # a constant that misses a plane wave by less is one
_PHASE_MISS = 0.1  # the same for its phases alone, on an array that is not calibrated
_CLEARLY = 10.0
_CONSTANT_STEPS = 4


@cache
def taper(bins: int) -> Array:
    """Blackman-Harris: it leaks under -92 dB, and frames half apart are all but independent."""
    turns = 2 * np.pi * np.outer(np.arange(bins) / bins, np.arange(4))
    return (np.cos(turns) @ [0.35875, -0.48829, 0.14128, -0.01168]).astype(np.float32)


@cache
def looks_in(width: int) -> float:
    """Independent values among `width` neighbouring bins: width^2 / sum |correlation|^2."""
    overlaps = np.abs(fft.fft(taper(64) ** 2)[:8]) ** 2
    pairs = np.maximum(width - np.arange(8), 0) * np.r_[1, [2] * 7]
    return float(width**2 * overlaps[0] / (pairs @ overlaps))


def spectra_of(samples: Array, bins: int) -> Array:
    """Frames x bins x channels, lowest frequency first. Frames start bins / 2 samples apart."""
    frames = np.lib.stride_tricks.sliding_window_view(samples, bins, axis=1)[:, :: bins // 2]
    centring = taper(bins) * np.resize(np.array([1, -1], np.float32), bins)
    return np.ascontiguousarray(fft.fft(frames * centring).transpose(1, 2, 0))


def _miss(vector: Array, waves: Array) -> float:
    best = np.max(np.abs(vector.conj() @ waves) ** 2)
    return float(1 - best / (len(vector) * np.vdot(vector, vector).real))


def _constant_in(centre: Array) -> Array:
    """Of frames x antennas. Quiet frames count most, or a burst's error would be left as a tone."""
    weights = tapered = np.hanning(len(centre) + 2)[1:-1] * centre.any(axis=1) + 1e-30
    for _ in range(_CONSTANT_STEPS):
        mean = np.average(centre, axis=0, weights=weights)
        variation = np.sum(np.abs(centre - mean) ** 2, axis=1)
        variation = ndimage.maximum_filter1d(variation / (variation.max() or 1), 9)
        weights = tapered / (variation + 1e-12)
    return mean


def remove_dc(spectra: Array, waves: Array) -> bool:
    """Says whether what it removed was strong. `waves` is antennas x angles.

    A constant stays if it is a plane wave that differs between the antennas, or if it has a plane
    wave's phases and wavers along itself, as a carrier does.
    """
    frames, bins, size = spectra.shape
    centre = spectra[:, bins // 2].astype(complex)
    mean = _constant_in(centre)
    power = np.vdot(mean, mean).real
    if not power:
        return False
    values, vectors = np.linalg.eigh((centre - mean).T @ (centre - mean).conj() / frames)
    miss, chance = _miss(mean, waves), _CLEARLY * values.sum() / (frames * power)
    # On two antennas nearly any constant is some plane wave.
    if size > 2 and miss < _PLANE_MISS < _miss(mean, np.ones((size, 1))) - _CLEARLY * miss - chance:
        return False
    wavers = values[-1] > _CLEARLY * values[-2]
    is_along = abs(np.vdot(vectors[:, -1], mean)) ** 2 > (1 - _PLANE_MISS / 4) * power
    if wavers and is_along and _miss(np.exp(1j * np.angle(mean)), waves) < _PHASE_MISS:
        return False
    shape = fft.fftshift(fft.fft(taper(bins))) / taper(bins).sum()
    lobe = slice(bins // 2 - 3, bins // 2 + 4)
    spectra[:, lobe] -= np.outer(shape[lobe], mean)
    return bool(power > _CLEARLY * bins * values.sum())
