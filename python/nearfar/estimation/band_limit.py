# SPDX-License-Identifier: GPL-3.0-or-later
"""Keeping one band of an array's samples, alike on every channel."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from ..deferred import fft, signal
from ..errors import NearfarError
from ..types import Array

Band = tuple[float, float]  # cycles per sample, from -0.5 to 0.5
_STOP_DB = 90.0
_SKIRT = 0.1  # of the band's width, outside each edge
_MOST_TAPS = 1 << 17


def bins_in(band: Band, length: int) -> Array:
    frequencies = fft.fftfreq(length)
    return (band[0] <= frequencies) & (frequencies <= band[1])


def decimated(samples: Array, band: Band) -> Array:
    """A window's part in the band, as one sample for each of its bins there, at the same power.
    The taper keeps strong neighbours out."""
    length = samples.shape[1]
    taper = signal.get_window(("tukey", 0.5), length)
    spectra = fft.fftshift(fft.fft(samples * (taper / np.sqrt(np.mean(taper**2)))), axes=1)
    kept = spectra[:, fft.fftshift(bins_in(band, length))]
    if not kept.size:
        return np.zeros((len(samples), 1), np.complex64)
    return np.ascontiguousarray(fft.ifft(kept) * kept.shape[1] / length, np.complex64)


def band_taps(band: Band) -> Array:
    """An odd number of taps, centred, that pass the whole band unchanged."""
    width = band[1] - band[0]
    count, beta = signal.kaiserord(_STOP_DB, 2 * _SKIRT * width)
    if count > _MOST_TAPS:
        raise NearfarError("--band is too narrow to filter; widen it, or decimate the recording")
    time = np.arange(count | 1) - count // 2
    passed = min(width * (1 + _SKIRT), 1)
    low_pass = passed * np.sinc(passed * time) * np.kaiser(len(time), beta)
    return low_pass * np.exp(1j * np.pi * sum(band) * time)


def band_passed(pieces: Iterable[Array], band: Band) -> Iterator[Array]:
    """A stream of channels x samples with only that band, and no delay. Its ends are padded."""
    taps = band_taps(band)[None].astype(np.complex64)
    reach = taps.size // 2
    held: list[Array] = []
    for piece in chain(pieces, [None]):
        if piece is not None:
            held = held or [np.zeros((len(piece), reach), np.complex64)]
            held.append(piece.copy())
        elif held:
            held.append(np.zeros((len(held[0]), reach), np.complex64))
        if sum(each.shape[1] for each in held) > (2 if piece is None else 4) * reach:
            joined = np.hstack(held)
            with np.errstate(invalid="ignore", over="ignore"):
                passed = signal.oaconvolve(joined, taps, "valid", axes=1)
            yield passed
            held = [joined[:, joined.shape[1] - 2 * reach :]]
