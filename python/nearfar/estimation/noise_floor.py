# SPDX-License-Identifier: GPL-3.0-or-later
"""The noise under whatever signals there are, from the eigenvalues of the covariance in each band.

The least eigenvalue of a band is noise unless signals fill every dimension there. Where another
agrees with it, it is certainly noise, since noise is the same in every dimension. White noise
spreads the eigenvalues of D dimensions and n snapshots over (1 +- sqrt(D / n))^2 (Marchenko and
Pastur, 1967).
"""

from typing import NamedTuple

import numpy as np

from ..types import Array

_UNEVEN = 1.5  # receivers' noise powers differ by this much
# This share of the bands is taken to show the noise. It is more than the roll-off of a radio's
# filter takes, where the noise is lower.
_QUIET_BANDS = 0.2
# A band this far under what is certainly noise is a filter's stop band. In two dimensions, two
# signals of one level pass for noise, so it takes more.
_STOP_BAND, _STOP_BAND_IN_TWO_DIMENSIONS = 100.0, 1e4
_PASS_BAND = 2.0  # the most by which it is under that noise
_MOST_BINS, _SNAPSHOTS = 32, 16  # the second for each channel in a bin
_QUIET_CHANNEL = 4.0  # a smaller difference does not upset the eigenvalues' agreement


class BandNoise(NamedTuple):
    powers: Array  # in each band: the noise, or more
    is_certain: Array
    dimensions: int

    def bounded_by(self, other: "BandNoise") -> "BandNoise":
        """`other` is of the same bands less some sources, whose echoes may have seemed noise."""
        is_lower = other.powers * np.where(self.is_certain, _UNEVEN, 1) < self.powers
        return self._replace(
            powers=np.where(is_lower, other.powers, self.powers),
            is_certain=np.where(is_lower, other.is_certain, self.is_certain),
        )

    def in_pass_band(self) -> "BandNoise":
        certain, bands = np.sort(self.powers[self.is_certain]), max(len(self.powers) // 8, 2)
        usual = certain[-bands] if len(certain) >= bands else 0  # a pass band is at least so wide
        depth = _STOP_BAND if self.dimensions > 2 else _STOP_BAND_IN_TWO_DIMENSIONS
        if depth * self.powers.min() >= usual:
            return self
        passes = _PASS_BAND * self.powers > usual
        return self._replace(powers=self.powers[passes], is_certain=self.is_certain[passes])

    def overall(self) -> tuple[float, bool]:
        """The noise per dimension, and whether that is certain or only a bound."""
        quiet = np.sort(self.powers)[int(_QUIET_BANDS * len(self.powers))]
        is_quiet = (quiet / 2 <= self.powers) & (self.powers <= 2 * quiet)
        is_certain = bool(self.is_certain[is_quiet].mean() >= _QUIET_BANDS)
        is_bare = self.is_certain & (self.powers < quiet)
        if not is_certain and self.dimensions > 2 and is_bare.any():
            # Signals fill nearly every band. Only in two dimensions can a lone one look so.
            return float(self.powers[is_bare].max()), False
        return float(self.powers[is_quiet].mean()), is_certain


def channel_gains(covariance: Array) -> Array:
    """Amplitudes: 1, or less for a channel in which both the signals and the noise are weak.

    A channel's noise is at most what the others cannot predict of it, 1 / (R^-1)_ii. Two channels
    cannot tell a low gain from a fade.
    """
    powers, middle = covariance.diagonal().real, len(covariance) // 2
    gains = np.ones(len(powers))
    if len(powers) < 3 or not (is_weak := _QUIET_CHANNEL * powers < np.sort(powers)[middle]).any():
        return gains
    values, vectors = np.linalg.eigh(covariance)
    noises = 1 / (np.abs(vectors) ** 2 @ (1 / np.maximum(values, 1e-14 * values[-1])))
    ratios = noises / np.sort(noises)[middle]
    return np.where(is_weak & (_QUIET_CHANNEL * ratios < 1), np.sqrt(ratios), gains)


def noise_in_bands(eigenvalues: Array, snapshots: float) -> BandNoise:
    """`eigenvalues` are bands x dimensions, least first, each band from so many snapshots."""
    scatter = min(np.sqrt(eigenvalues.shape[1] / snapshots), 0.7)
    values = np.maximum(eigenvalues, 1e-14 * eigenvalues.max())  # what rounding has swallowed
    is_noise = values <= values[:, :1] * _UNEVEN * ((1 + scatter) / (1 - scatter)) ** 2
    counts = is_noise.sum(axis=1)
    return BandNoise((values * is_noise).sum(axis=1) / counts, counts > 1, values.shape[1])


def noise_in(samples: Array) -> tuple[float, bool]:
    """Of channels x samples: the noise in one channel, and whether that is certain."""
    bins = 1 << int(
        np.log2(np.clip(samples.shape[1] // (_SNAPSHOTS * len(samples)), 1, _MOST_BINS))
    )
    frames = samples[:, : samples.shape[1] // bins * bins].reshape(len(samples), -1, bins)
    taper = np.hanning(bins + 2)[1:-1]
    cells = np.fft.fft(frames * taper / np.linalg.norm(taper)).transpose(2, 0, 1)
    values = np.linalg.eigvalsh(cells @ cells.conj().swapaxes(1, 2) / cells.shape[2])
    return noise_in_bands(values, cells.shape[2]).in_pass_band().overall()
