# SPDX-License-Identifier: GPL-3.0-or-later
"""What bearings need to know of a stretch of samples, in a form that adds up over windows."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..deferred import fft
from ..errors import NearfarError
from ..types import Array
from .band_limit import Band as Band
from .band_limit import bins_in

_TAPERED = 0.25  # of a window: keeps strong neighbours out of a band, for 7% more scatter
_PROBE = 4096  # samples whose spectrum shows the noise's colour


def band_of(band_hz: Any, sample_rate_hz: float | None) -> Band | None:
    if band_hz is None:
        return None
    if sample_rate_hz is None:
        raise NearfarError("band_hz needs sample_rate_hz")
    rate = checks.sample_rate(sample_rate_hz)
    edges = checks.vector("band_hz", band_hz, -rate / 2, rate / 2, "hertz from the centre")
    if len(edges) != 2 or edges[0] >= edges[1]:
        raise NearfarError("band_hz must be a low and a higher edge, in hertz from the centre")
    return edges[0] / rate, edges[1] / rate


def middle_hz(carrier_hz: float, band: Band | None, sample_rate_hz: float | None) -> float:
    """The frequency on the air whose wavelength holds for the band."""
    offset = sum(band) / 2 * sample_rate_hz if band and sample_rate_hz else 0
    return checks.frequency(carrier_hz) + offset


def check_band(band: Band | None, length: int, antennas: int) -> None:
    if band and (bins := bins_in(band, length).sum()) < 2 * antennas:
        raise NearfarError(
            f"the band holds {bins} frequency bins of {length} samples, and needs {2 * antennas}; "
            "widen it, or take more samples"
        )


@lru_cache(maxsize=4)
def _taper(length: int) -> tuple[Array, float]:
    """Tukey's window at unit power, and the share of the bins that stay independent under it."""
    from_edge = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    taper = np.sin(np.pi / 2 * np.minimum(from_edge / (length * _TAPERED / 2), 1)) ** 2
    taper /= np.sqrt(np.mean(taper**2))
    return taper, float(1 / np.mean(taper**4))


class Moments(NamedTuple):
    """Sums over samples y. The matrices are of u = [y; conj(y)], 2N x 2N, since an I/Q image is a
    conjugate. `whole` and `in_band` leave out each window's mean, which `of_means` holds."""

    samples: int
    snapshots: float  # independent ones in the band, if the noise is white
    total: Array
    of_means: Array
    whole: Array
    in_band: Array
    has_centre: bool  # whether 0 Hz is in the band
    bins: Array  # 2N x bins: the band's spectrum of u in one window, the strongest

    def joined(self, other: "Moments") -> "Moments":
        strongest = max(self.bins, other.bins, key=lambda bins: np.vdot(bins, bins).real)
        return Moments(
            self.samples + other.samples,
            self.snapshots + other.snapshots,
            self.total + other.total,
            self.of_means + other.of_means,
            self.whole + other.whole,
            self.in_band + other.in_band,
            self.has_centre,
            strongest,
        )


def moments_of(samples: Array, covariance: Array, band: Band | None = None) -> Moments:
    """`covariance` is the mean of y y^H over `samples`, antennas x samples."""
    size, length = samples.shape
    rows = samples.astype(complex)
    total = rows.sum(axis=1)
    both = np.concatenate([total, total.conj()])
    of_means = np.outer(both, both.conj() / length)
    whole = np.empty_like(of_means)
    whole[:size, :size], whole[:size, size:] = length * covariance, rows @ rows.T
    whole[size:] = np.roll(whole[:size].conj(), size, axis=1)
    whole -= of_means
    if band is None:
        probe = fft.fft(rows[:, :_PROBE] - total[:, None] / length)
        bins = np.concatenate([probe, np.roll(probe[:, ::-1], 1, axis=1).conj()])
        return Moments(length, length, total, of_means, whole, whole, True, bins)
    taper, independent = _taper(length)
    spectrum = fft.fft((rows - total[:, None] / length) * taper)
    chosen = np.flatnonzero(fft.fftshift(bins_in(band, length))) - length // 2  # rising
    bins = np.concatenate([spectrum[:, chosen], spectrum[:, -chosen].conj()])
    in_band, has_centre = bins @ bins.conj().T / length, band[0] <= 0 <= band[1]
    snapshots = independent * len(chosen)
    return Moments(length, snapshots, total, of_means, whole, in_band, has_centre, bins)
