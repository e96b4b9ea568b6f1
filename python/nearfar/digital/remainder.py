# SPDX-License-Identifier: GPL-3.0-or-later
"""What a window holds once some sources are taken out: its loudest source, and its noise."""

from functools import cached_property

import numpy as np

from .. import _kernels
from ..estimation.noise_floor import BandNoise, noise_in_bands
from ..estimation.subspace import eigenpairs
from ..types import Array
from .window import Window, band_covariances, covariance, loudest_frames, mix, power_while_on

_WEAKER_SIGNAL = 6.0  # over the noise in its band; more than channels' noise differs
_LEAST_SIGNAL = 0.3  # of the noise in all bands, so that a radio's spur is no weaker signal
_LEAST_GAIN = 1e-3  # of the network, over its mean; in a weaker direction the ADCs' noise is all
_FILLED = 0.4  # of the mean power; more than a wide signal 10 dB down has in any bin
_NOISE_RISE = 1.1  # for each measurement that is only a bound


def whitener(matrix: Array) -> Array:
    """Rows that make `matrix` times white noise white again, in the dimensions that it has."""
    axes, sizes, _ = np.linalg.svd(matrix, full_matrices=False)
    is_live = sizes > _LEAST_GAIN
    return (axes[:, is_live] / sizes[is_live]).conj().T


class Remainder:
    """`matrix` leads from the antennas to `cells`, which are kept with their noise made white."""

    def __init__(self, cells: Array, matrix: Array, window: Window) -> None:
        self._window, self.whitener = window, whitener(matrix)
        self.cells = mix(self.whitener, cells)

    @cached_property
    def loud_frames(self) -> Array:
        return loudest_frames(self.cells)

    @cached_property
    def loud_covariance(self) -> Array:
        return covariance(self.cells[:, self.loud_frames])

    @cached_property
    def eigenpairs(self) -> tuple[Array, Array]:
        return eigenpairs(self.loud_covariance)

    @property
    def power(self) -> float:
        """Of the loudest source, in its loudest moments."""
        return float(self.eigenpairs[0][0])

    @cached_property
    def power_while_on(self) -> float:
        """The same, but right also for a pulse that is shorter than a frame."""
        return power_while_on(mix(self.eigenpairs[1][:, :1].conj().T, self.cells)[0])

    @property
    def signature(self) -> Array:
        signature = np.linalg.pinv(self.whitener) @ self.eigenpairs[1][:, 0]
        return signature / np.linalg.norm(signature)

    def shows_a_second_signal(self, noise: float) -> bool:
        """Beside the loudest, and in both halves of the window, as the tail of a burst does not."""
        others = mix(self.eigenpairs[1][:, 1:].conj().T, self.cells)
        others[..., [-1, 0, 1]] = 0  # a radio's DC is no signal
        halves = np.array_split(others, min(others.shape[1], 2), axis=1)
        return all(
            Remainder(half, np.eye(len(half)), self._window).shows_a_signal(noise)
            for half in halves
        )

    @cached_property
    def _bands(self) -> tuple[Array, float]:
        covariances, snapshots = band_covariances(self.cells, len(self._window.samples))
        shares = 1 - self._window.framing.is_unused.reshape(len(covariances), -1).mean(axis=1)
        is_seen = shares >= shares.max() / 2
        return np.linalg.eigvalsh(covariances[is_seen]) / shares[is_seen, None], snapshots

    @cached_property
    def noise(self) -> BandNoise:
        return noise_in_bands(*self._bands)

    def shows_a_signal(self, noise: float, faintly: bool = False) -> bool:
        """`faintly` asks only for more than noise would give, and not for proof."""
        values, snapshots = self._bands
        chance = 2 * (1 + np.sqrt(values.shape[1] / snapshots)) ** 2
        loudest = values[:, -1] / noise
        if faintly:
            return bool(loudest.max() > chance)
        return bool(
            loudest[loudest > max(_WEAKER_SIGNAL, chance)].sum() > _LEAST_SIGNAL * len(loudest)
        )

    @property
    def occupancy(self) -> float:
        """The share of the bins that its loudest moments fill."""
        powers = _kernels.smoothed_power(self.cells, 1)[self.loud_frames]
        return float(np.mean(powers > _FILLED * powers.mean()))


class NoiseFloor:
    """The noise in one dimension. Where signals fill every band it is known only as a bound."""

    def __init__(self) -> None:
        self.power, self.is_certain = np.inf, False
        self.is_stale = True  # the next measurement owes nothing to the last
        self._measured: Remainder | None = None

    def measure(self, inputs: Remainder, left: Remainder) -> None:
        """`left` is the same window less some sources, which may have hidden the noise."""
        power, is_certain = inputs.noise.bounded_by(left.noise).in_pass_band().overall()
        if not power > 0:  # constant or silent inputs say nothing about it
            return
        self.is_certain = is_certain
        rise = 1 if inputs is self._measured else _NOISE_RISE
        self.power = power if is_certain or self.is_stale else min(power, rise * self.power)
        self._measured, self.is_stale = inputs, False
