# SPDX-License-Identifier: GPL-3.0-or-later
"""The amplifier behind each antenna, which no null protects."""

import math

import numpy as np

from .. import _kernels, checks
from ..types import Array

_ONE_DB = 10**0.1 - 1  # the input power that costs 1 dB of gain, over the saturated output


class Amplifiers:
    """Rapp's model with a smoothness of 1: y = x / sqrt(1 + |x|^2 / S), with no turn of phase.

    Only that smoothness has a third-order term, as a receiver's amplifier does. Its intercept is
    2 S, which is 8.9 dB over `compression_db`, the input power at which the gain is 1 dB down.
    None is linear.
    """

    def __init__(self, compression_db: float | None) -> None:
        self.is_linear, self._saturation = compression_db is None, math.inf
        if compression_db is not None:
            level = 10 ** (checks.decibels("compression_db", compression_db) / 10)
            self._saturation = level / _ONE_DB

    def apply(self, signals: Array, frame_length: int, outputs: _kernels.Ports) -> None:
        _kernels.compress(self._saturation, frame_length, signals, outputs)

    def weak_gains(self, signals: Array) -> Array:
        """What each amplifier gives a weak part of these signals: the mean of dy/dx."""
        with np.errstate(invalid="ignore", over="ignore"):
            drive = (signals.real**2 + signals.imag**2) / self._saturation
            return np.mean((1 + drive / 2) / (1 + drive) ** 1.5, axis=1)
