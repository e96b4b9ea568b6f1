# SPDX-License-Identifier: GPL-3.0-or-later
"""What bearings need to know of a stretch of samples, in a form that adds up over windows."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from .. import _kernels, checks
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


def offset_hz(band: Band | None, sample_rate_hz: float | None) -> float:
    """From the carrier to the band's middle."""
    return sum(band) / 2 * sample_rate_hz if band and sample_rate_hz else 0


def middle_hz(carrier_hz: float, band: Band | None, sample_rate_hz: float | None) -> float:
    """The frequency on the air whose wavelength holds for the band."""
    return checks.frequency(carrier_hz) + offset_hz(band, sample_rate_hz)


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
    energy: float  # of y; zero or not finite if the samples are of no use
    total: Array
    of_means: Array
    whole: Array
    in_band: Array
    has_centre: bool  # whether 0 Hz is in the band
    # Of one window, the strongest: takes W, rows x 2N, and gives the band's spectrum of W u.
    spectra: Callable[[Array], Array]
    strength: float  # the energy in that window's spectrum

    def joined(self, other: "Moments") -> "Moments":
        strongest = other if other.strength > self.strength else self
        return Moments(
            self.samples + other.samples,
            self.snapshots + other.snapshots,
            self.energy + other.energy,
            self.total + other.total,
            self.of_means + other.of_means,
            self.whole + other.whole,
            self.in_band + other.in_band,
            self.has_centre,
            strongest.spectra,
            strongest.strength,
        )


def _spectra(probe: Array, total: Array, length: int, weights: Array) -> Array:
    """Made only when asked for, and after the weights, since a transform is most of the work."""
    size, mean = len(probe), total / length
    centred = probe.astype(complex)
    centred -= mean[:, None]
    rows = weights[:, :size] @ centred
    if weights[:, size:].any():
        rows += (weights[:, size:].conj() @ centred).conj()
    return fft.fft(rows, overwrite_x=True)


@lru_cache(maxsize=4)
def _rising_bins(band: Band, length: int) -> Array:
    return np.flatnonzero(fft.fftshift(bins_in(band, length))) - length // 2


def window_moments(samples: Array, band: Band | None = None) -> Moments:
    """`samples` is complex64, antennas x samples, and is not kept."""
    length = samples.shape[1]
    total, of_means, whole, energy, probed = _kernels.sum_moments(_kernels.Ports(samples), _PROBE)
    if band is None or not np.isfinite(energy):
        probe = samples[:, :_PROBE].copy()
        spectra, strength = partial(_spectra, probe, total, length), probed * probe.shape[1]
        return Moments(
            length, length, energy, total, of_means, whole, whole, True, spectra, strength
        )
    (taper, independent), chosen = _taper(length), _rising_bins(band, length)
    centred = samples - total[:, None] / length
    centred *= taper
    spectrum = fft.fft(centred, overwrite_x=True)
    bins = np.concatenate([spectrum[:, chosen], spectrum[:, -chosen].conj()])
    in_band, has_centre = bins @ bins.conj().T / length, band[0] <= 0 <= band[1]
    snapshots, strength = independent * len(chosen), length * in_band.trace().real
    return Moments(
        length,
        snapshots,
        energy,
        total,
        of_means,
        whole,
        in_band,
        has_centre,
        bins.__rmatmul__,
        strength,
    )
