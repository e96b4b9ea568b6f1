# SPDX-License-Identifier: GPL-3.0-or-later
"""Filters that carry their past from one frame to the next."""

from typing import Any, NamedTuple

import numpy as np

from .. import _kernels
from ..arrays.delay import HALF_LENGTH, delay_taps
from ..types import Array
from .workspace import Workspace


class Filters(NamedTuple):
    whole: Array  # samples of delay ahead of the taps: frames x outputs, or 1 x outputs for all
    taps: Array  # the same, x length


class Interpolator(NamedTuple):
    half_length: int
    beta: float

    def taps(self, delays: Array) -> Filters:
        """Together, the whole samples and the taps delay by half_length more."""
        whole = np.where(np.abs(delays).round(9) > 1, delays, 0).astype(np.int64)
        fractions: Any = (delays - whole)[..., None]
        return Filters(whole, delay_taps(fractions, *self))

    def centre_taps(self, delays: Array) -> Array:
        """How much of a sample stays in its own place: delays x 1."""
        whole, taps = self.taps(delays)
        return np.take_along_axis(taps, self.half_length - whole[:, None], axis=1)


# Enough for the thousandths of a sample across an array: its error shrinks with the delay.
SHORT = Interpolator(HALF_LENGTH, 6)
# Any delay, with an error under -120 dB within 90% of the sample rate.
PRECISE = Interpolator(48, 14)


class DelayLine:
    """Holds the newest samples of each signal, and `memory` samples before them."""

    def __init__(self, memory: int, signals: int = 1) -> None:
        self._past = np.zeros((signals, memory), complex)
        self._samples, self._count = self._past, 0
        self._joined, self._filtered = Workspace(), Workspace()

    def push(self, signals: Array, early: int = 0) -> None:
        """The last `early` samples are a look ahead, and will be pushed again."""
        memory, count = self._past.shape[1], signals.shape[1]
        self._samples = self._joined.empty(len(signals), memory + count)
        np.concatenate([self._past, signals], axis=1, out=self._samples)
        self._past[:] = self._samples[:, count - early :][:, :memory]
        self._count = count - early

    def filtered(self, filters: Filters, frame_length: int) -> Array:
        """outputs x samples, up to the newest that was pushed. The next call overwrites them."""
        outputs = self._filtered.empty(filters.whole.shape[1], self._count)
        _kernels.convolve(*filters, frame_length, self._samples, outputs)
        return outputs
