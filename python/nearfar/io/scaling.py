# SPDX-License-Identifier: GPL-3.0-or-later
"""Fitting samples into integers."""

import math

import numpy as np

from .. import _kernels
from .._kernels import Ports
from ..errors import warn
from ..types import Array, Report
from .formats.lanes import scale_of

_BLOCK = 256  # samples in each measurement of the level
_QUIET = 0.1  # this share of the blocks is taken to hold the quietest signal
_LEAST_STEPS = 1.5  # rms of a rail then, at which rounding costs 0.16 dB
_HEADROOM = 4.0  # over the peak so far, while later samples are unknown
_FULL = 0.98  # of the range, where a known peak is put
_LEVELS = 4096  # steps of 0.5 dB in the histogram


class Scaler:
    """The gain puts the peak at full scale. It is higher if the quietest stretches would be lost
    in rounding, and then the peaks are clipped: a rare spike must not cost the whole signal."""

    def __init__(self, rail: np.dtype) -> None:
        self._rail = rail
        self._zero, self._full_scale = scale_of(rail)
        self._peak, self._histogram = 0.0, np.zeros(_LEVELS, np.int64)
        self.gain: float | None = None  # on the scale on which the range is +-1
        self._first_gain = 0.0
        self._clipped = self._count = 0

    def measure(self, samples: Array) -> None:
        rails = samples.view(np.float32)
        self._peak = max(self._peak, float(rails.max()), -float(rails.min()))
        powers = _kernels.window_powers(Ports(samples), _BLOCK) / len(samples) / 2
        levels = 20 * np.log10(powers[(powers > 0) & (powers < np.inf)]) + _LEVELS // 2
        self._histogram += np.bincount(levels.astype(int), minlength=_LEVELS)

    @property
    def _least_gain(self) -> float:
        counts = np.cumsum(self._histogram)
        quiet = 10 ** ((int(np.searchsorted(counts, _QUIET * counts[-1])) - _LEVELS // 2) / 40)
        return _LEAST_STEPS / self._full_scale / quiet if counts[-1] else 0.0

    def fix_gain(self) -> None:
        """Once every sample has been measured."""
        self.gain = self._first_gain = max(_FULL / (self._peak or 1), self._least_gain)

    def follow(self, samples: Array) -> None:
        """For a stream: the gain falls when these samples would clip, and never rises."""
        self.measure(samples)
        if self._peak and (self.gain is None or self.gain * self._peak > _FULL):
            gain = max(1 / _HEADROOM / self._peak, self._least_gain)
            if self.gain is None:
                self.gain = self._first_gain = gain
            elif 2 * gain < self.gain:  # a smaller step would only disturb a demodulator
                self.gain = gain

    def encode(self, interleaved: Array) -> Array:
        limits = np.iinfo(self._rail)
        values = interleaved.view(np.float32) * np.float32((self.gain or 1) * self._full_scale)
        if self._zero:
            values += np.float32(self._zero)
        np.rint(values, out=values)
        if values.min() < limits.min or values.max() > limits.max:
            is_out = (values < limits.min) | (values > limits.max)
            self._clipped += int(is_out.reshape(-1, 2).any(axis=1).sum())
            np.clip(values, limits.min, limits.max, out=values)
        self._count += interleaved.size
        return values.astype(self._rail)

    @property
    def has_clipped(self) -> bool:
        return bool(self._clipped)

    def warn_of_clipping(self) -> None:
        remedy = "cs16 or cf32" if self._rail.itemsize == 1 else "cf32"
        warn(
            f"{self._clipped} of {self._count} output samples are clipped, because their peaks are "
            f"too far over the quietest signal for {8 * self._rail.itemsize} bits; give "
            f"--output-format {remedy}"
        )

    def report(self) -> Report:
        gain = self.gain or 1.0
        return {
            "output_gain_db": 20 * math.log10(gain),
            "output_gain_fall_db": 20 * math.log10((self._first_gain or gain) / gain),
            "clipped_samples": self._clipped,
        }
