# SPDX-License-Identifier: GPL-3.0-or-later
"""The band that each interferer occupies."""

import math
from typing import Any

import numpy as np

from .. import checks
from ..arrays.delay import kaiser_taper
from ..types import Array
from .filters import DelayLine, Filters
from .per_source import one_each

_NARROWEST = 0.01  # of the sample rate; the filter grows as the band shrinks
_SKIRT = 0.1  # of the band, inside each edge
# By Kaiser's formulas, 125 dB down beyond the skirt.
_BETA, _HALF_LENGTH_TIMES_SKIRT = 12.9, 4.2


def _low_pass(band: float) -> Array:
    """Keeps the power of white input. `band` is two-sided, as a share of the sample rate."""
    half_length = math.ceil(_HALF_LENGTH_TIMES_SKIRT / (_SKIRT * band))
    time = np.arange(-half_length, half_length + 1)
    taps = np.sinc((1 - _SKIRT) * band * time) * kaiser_taper(time, half_length, _BETA)
    return taps / np.linalg.norm(taps)


class Bands:
    """A bandwidth of 0 leaves a source as it is. All come out `lag` samples late."""

    def __init__(self, bandwidth_hz: Any, sources: int, sample_rate_hz: float) -> None:
        widths = checks.vector("bandwidth_hz", bandwidth_hz, 0, math.inf, "hertz")
        for width in widths[widths > 0]:
            limits = _NARROWEST * sample_rate_hz, sample_rate_hz
            checks.number("at this sample rate, bandwidth_hz", width, *limits, "hertz")
        self._taps = [
            _low_pass(width / sample_rate_hz) if width else np.ones(1)
            for width in one_each("bandwidth_hz", widths, sources)
        ]
        self.lag = max((len(taps) // 2 for taps in self._taps), default=0)
        self._lines = [DelayLine(2 * self.lag) for _ in self._taps]

    def apply(self, source: int, signal: Array) -> Array:
        if not self.lag:
            return signal
        line, taps = self._lines[source], self._taps[source]
        line.push(signal)
        filters = Filters(np.array([[self.lag - len(taps) // 2]]), taps[None, None])
        return line.filtered(filters, signal.shape[1])
