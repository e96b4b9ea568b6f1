# SPDX-License-Identifier: GPL-3.0-or-later
"""What one window of quantized outputs says about the antennas.

The outputs are z = W y, with W the commanded N x N matrix, so the antennas' covariance is
W^-1 R W^-H. The hardware's true matrix differs from W. That error passes into the signatures
found here, and cancels when they are nulled: a null in the model is a null in the hardware.
"""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .. import _kernels
from .._kernels import Ports
from ..estimation import subspace
from ..types import Array
from . import tuning
from .setting import Setting

_CLIPPED_CREST = 8.0  # with less, the largest value is a constellation's own and not the full scale
_CLIPPED_BY_CHANCE = 0.05  # share of the energy in the largest few values of Gaussian noise
_OPEN_MISREADING = 1e-3  # what it does to a signature when every antenna is clipped alike
_CLIPPING_SAMPLES = 1 << 16
_PARTS, _BURST = 4, 1.5  # the loudest part of a window over its mean; narrow noise seldom gives it
_ADC_SYMMETRY = 4  # a quarter turn of a sample turns its error alike
_DELAYS = 8  # enough to tell echoes of a few samples from noise
_MOST_DIMENSIONS, _FLOOR_SAMPLES = 64, 2048  # bound the cost of doing so


def _inverse(matrix: Array) -> Array:
    try:
        return np.linalg.inv(matrix)
    except np.linalg.LinAlgError:  # shifters of a bit or two, or a dead combiner
        return np.linalg.pinv(matrix)


class View:
    """`values` and `vectors` are the eigenpairs of `antennas`, strongest first."""

    def __init__(
        self, samples: Ports, outputs: Array, applied: Setting, noise_ratio: float, end: int
    ) -> None:
        """`outputs` is the covariance of `samples`, one window up to sample `end`. `noise_ratio`
        is an ADC's quantization noise over its output power."""
        self.snapshots, self.noise_ratio, self._samples = samples.length, noise_ratio, samples
        self.applied, self.end, self.centre = applied, end, end - (samples.length + 1) / 2
        self.time = self.centre / samples.length  # in windows
        self.matrix = applied.at(self.centre)
        inverse = self._inverse = _inverse(self.matrix)
        self.antennas = inverse @ outputs @ inverse.conj().T
        self.values, self.vectors = subspace.eigenpairs(self.antennas)
        self._amplitudes = self.vectors * np.sqrt(self.values)
        gains = np.abs(self.vectors.conj().T @ inverse) ** 2
        self.outputs, self._powers = outputs, outputs.diagonal().real
        self.adc_noise = gains @ self._powers * noise_ratio  # along each eigenvector

    @cached_property
    def clipped(self) -> float:
        """The share of the loudest output's energy that is at full scale. An AGC sets that by the
        mean of the window, so a burst that fills little of it is clipped hard."""
        samples = self._samples.part(0, min(self.snapshots, _CLIPPING_SAMPLES))
        rails = np.abs(
            samples.read(np.dtype(np.complex64))[np.argmax(self._powers)].view(np.float32)
        )
        peak, energy = float(rails.max()), self._powers.max() * samples.length
        if peak**2 * len(rails) < _CLIPPED_CREST * energy:
            return 0.0
        share = np.count_nonzero(rails == peak) * peak**2 / energy
        return min(share, 1.0) if share > _CLIPPED_BY_CHANCE else 0.0

    def adc_draws(self, outputs: int) -> Array:
        """How many independent errors each of the first ADCs has made. A clean constellation meets
        the same few levels again and again, so its errors do not average out."""
        samples = self._samples.part(0, min(self.snapshots, _FLOOR_SAMPLES))
        rows = samples.read(np.dtype(np.complex64))[:outputs]
        levels = np.count_nonzero(np.diff(np.sort(rows.view(np.int64))), axis=1) + 1
        return np.maximum(levels / _ADC_SYMMETRY, 1)

    @cached_property
    def floor(self) -> float:
        """The noise in a dimension. A source's echoes can fill every dimension of the antennas,
        but not of the antennas at several delays."""
        antennas, count = len(self.values), min(self.snapshots, _FLOOR_SAMPLES)
        delays = min(_DELAYS, _MOST_DIMENSIONS // antennas, count // (8 * antennas))
        if delays < 2:
            return float(self.values[-1])
        samples = self._inverse @ self._samples.part(0, count).read(np.dtype(np.complex64))
        stacked = sliding_window_view(samples, count - delays + 1, axis=1).reshape(
            antennas * delays, -1
        )
        least = np.linalg.eigvalsh(stacked @ stacked.conj().T)[0] / stacked.shape[1]
        # Marchenko-Pastur puts the least eigenvalue of white noise this far under its power.
        least /= (1 - np.sqrt(len(stacked) / count)) ** 2
        return float(min(least, self.values[-1]))

    @property
    def _has_a_burst(self) -> bool:
        """Which an AGC either clips or makes room for, so that the ADC's noise is not known. The
        combiners do not count, since the noise is read from the other outputs."""
        samples = self._samples.part(0, min(self.snapshots, _CLIPPING_SAMPLES))
        rows = len(self.matrix) - self.applied.count
        powers = [
            _kernels.window_powers(Ports(x[None]), samples.length // _PARTS)
            for x in samples.read(np.dtype(np.complex64))[:rows]
        ]
        return any(each[:_PARTS].max() > _BURST * each[:_PARTS].mean() for each in powers)

    def _are_noise(self, dimensions: int) -> Array:
        # Marchenko-Pastur: white noise spreads its eigenvalues over (1 +- scatter)^2.
        scatter = np.sqrt(dimensions / self.snapshots)
        return self.values <= self.values[-1] * ((1 + scatter) / (1 - scatter)) ** 2

    @cached_property
    def noise_under_adcs(self) -> float:
        """The antennas' own noise, or more; 0 if the ADCs' is too large to take away from it."""
        if self._has_a_burst:
            return 0.0
        is_noise = self._are_noise(len(self.values))
        total = self.values[is_noise].mean() if is_noise.sum() > 1 else self.floor
        adc_noise = self.adc_noise[is_noise].mean()
        shows = total > (1 + tuning.UNSURE_ADC_NOISE) * adc_noise
        return float(total - adc_noise) if shows else 0.0

    @property
    def row_noise(self) -> float:
        """The white noise in a cancelled row, or more if signals fill every dimension."""
        rows = self.matrix[: len(self.matrix) - self.applied.count]
        noise = self.values[self._are_noise(len(rows))]
        return float(noise.mean() * np.vdot(rows, rows).real / len(rows))

    def _streams(self, count: int) -> Array:
        """Along the strongest eigenvectors."""
        samples = self._samples.part(0, min(self.snapshots, _FLOOR_SAMPLES))
        beams = (self.vectors[:, :count].conj().T @ self._inverse).astype(np.complex64)
        return beams @ samples.read(np.dtype(np.complex64))

    def lag_correlations(self, count: int) -> tuple[Array, float]:
        """Of those streams with themselves a sample later, and the variance that chance gives to
        their sum. A phase is a centre frequency, and a size near 1 means a narrow source."""
        streams = self._streams(count)
        powers = np.abs(streams, dtype=float) ** 2
        energies = powers.sum(axis=1) + 1e-300
        lagged = np.array([np.vdot(x[:-1], x[1:]) for x in streams])
        return lagged / energies, float(np.sum((powers / energies[:, None]) ** 2))

    def is_echo(self, index: int) -> bool:
        """Whether filtered copies of the louder streams explain most of this one."""
        if not index:
            return False
        *louder, own = self._streams(index + 1).astype(complex)
        copies = sliding_window_view(np.array(louder), len(own) - _DELAYS, axis=1)
        copies, own = copies.reshape(-1, copies.shape[2]), own[_DELAYS // 2 : -_DELAYS // 2]
        shared = copies.conj() @ own
        taps = np.linalg.lstsq(copies.conj() @ copies.T, shared, rcond=1e-10)[0]
        return bool(2 * np.vdot(shared, taps).real > np.vdot(own, own).real)

    def outside(self, basis: Array) -> Array:
        """The share of each eigenvector that lies outside the span of orthonormal columns."""
        return np.maximum(1 - (np.abs(basis.conj().T @ self.vectors) ** 2).sum(axis=0), 0)

    def noise(self, index: int, rest: float) -> float:
        """An eigenvector's error power in each dimension that holds `rest`. The second term is
        the bias from a weak signal that is not orthogonal to it."""
        share = rest / self.values[index]
        return float(share * (1 / self.snapshots + share))

    def misreading(self, index: int) -> float:
        """The error power that clipping adds to that: it scales the leak by an unknown factor."""
        if not self.clipped or not self.applied.count:
            return self.clipped**2 * _OPEN_MISREADING
        leak = self.row_power(self.matrix[: -self.applied.count], index, index + 1)
        return self.clipped**2 * leak / self.values[index] / len(self.values)

    def row_power(self, rows: Array, first: int, last: int | None = None) -> float:
        """What these eigenvectors put in a row, in the mean."""
        passed = rows @ self._amplitudes[:, first:last]
        return float(np.vdot(passed, passed).real) / len(rows)
