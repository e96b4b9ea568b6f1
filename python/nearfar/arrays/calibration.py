# SPDX-License-Identifier: GPL-3.0-or-later
"""What each receive channel adds to a signal, and how to take it out again."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _kernels, checks
from .._kernels import Ports
from ..errors import NearfarError
from ..types import Array
from .delay import HALF_LENGTH, delay_taps

MAX_DELAY = 1 << 16
_NEGLIGIBLE_DELAY = 0.005


@dataclass(frozen=True)
class Calibration:
    """Each channel's measured gain, phase and delay. The correction is their inverse."""

    gain_db: Array
    phase_deg: Array
    delay_samples: Array

    @classmethod
    def checked(cls, gain_db: Any, phase_deg: Any, delay_samples: Any) -> "Calibration":
        columns = (
            checks.vector("gain_db", gain_db, -120, 120, "dB"),
            checks.vector("phase_deg", phase_deg, -3600, 3600, "degrees"),
            checks.vector("delay_samples", delay_samples, -MAX_DELAY, MAX_DELAY, "samples"),
        )
        checks.antennas(len(columns[0]))
        if len({len(column) for column in columns}) != 1:
            raise NearfarError("gain_db, phase_deg and delay_samples differ in length")
        return cls(*columns)

    @classmethod
    def neutral(cls, channels: int) -> "Calibration":
        return cls(*np.zeros((3, channels)))

    @property
    def response(self) -> Array:
        return 10 ** (self.gain_db / 20) * np.exp(1j * np.radians(self.phase_deg))

    def for_channels(self, channels: int) -> "Calibration":
        if len(self.gain_db) != channels:
            raise NearfarError(
                f"the calibration is for {len(self.gain_db)} channels, and there are {channels}"
            )
        return self

    def followed_by(self, other: "Calibration") -> "Calibration":
        other.for_channels(len(self.gain_db))
        return Calibration(
            self.gain_db + other.gain_db,
            self.phase_deg + other.phase_deg,
            self.delay_samples + other.delay_samples,
        )


class Corrector:
    """Applies a calibration to consecutive pieces of a stream. Channel 0 lags by `latency`."""

    def __init__(self, calibration: Calibration) -> None:
        relative = calibration.delay_samples - calibration.delay_samples[0]
        whole = np.round(relative).astype(int)
        fractions = whole - relative
        self._shifts = whole.max() - whole
        taps = np.ones((len(whole), 1))
        self.latency = int(whole.max())
        if np.abs(fractions).max() > _NEGLIGIBLE_DELAY:
            taps = np.array([delay_taps(fraction) for fraction in fractions])
            self.latency += HALF_LENGTH
        # The oldest sample's tap comes first, and the gain is in them.
        self._taps = (taps[:, ::-1] / calibration.response[:, None]).astype(np.complex64)
        self.memory = int(self._shifts.max() + self._taps.shape[1] - 1)
        self._joined = np.zeros((len(whole), self.memory), np.complex64)  # history, then a piece
        self._unfilled = self.memory

    def apply(self, samples: Array, out: Array | None = None) -> Array:
        """`out` may be `samples` themselves."""
        count, memory = samples.shape[1], self.memory
        if self._joined.shape[1] < memory + count:
            self._joined = np.pad(self._joined[:, :memory], ((0, 0), (0, count)))
        joined = self._joined[:, : memory + count]
        with np.errstate(invalid="ignore", over="ignore"):
            joined[:, memory:] = samples
        corrected = np.empty(samples.shape, np.complex64) if out is None else out
        for channel, first in enumerate(self._shifts.max() - self._shifts):
            inputs, outputs = Ports(joined[None, channel, first:]), Ports(corrected[None, channel])
            _kernels.filter(self._taps[channel], inputs, outputs)
        joined[:, :memory] = joined[:, count:]
        # Until every channel has its samples, a strong source would pass any null.
        corrected[:, : self._unfilled] = 0
        self._unfilled = max(self._unfilled - count, 0)
        return corrected
