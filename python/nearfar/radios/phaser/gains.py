# SPDX-License-Identifier: GPL-3.0-or-later
"""The receivers' gains. Levels are powers in dB over a rail's full scale, at a gain of 0 dB."""

from collections import deque

import numpy as np

from ...types import Array
from . import kit
from .driver import Capture

LOWEST_DB, HIGHEST_DB = kit.GAIN_RANGE_DB
_FIRST_DB = 10  # suits sources from 50 to 90 dB over an antenna's noise
# Of the loudest level in memory, under full scale. Every step has an error of its own, so a gain
# stays while that level is between the outer two. At the first, a rail's peak is 5 deviations.
_LEAST_ROOM_DB, _ROOM_DB, _MOST_ROOM_DB = 11, 16, 25
_MEMORY = 32  # captures
_GRAZED = 0.05  # share of clipped samples up to which their power is still nearly right
_BEYOND_CLIPPING_DB = 15  # the guess otherwise
_CONVERTER_NOISE = 0.5 / kit.FULL_SCALE**2  # rounding, and about twice as much of its own
_FAINT = 0.01  # that noise over the signal, from which a capture is worth repeating


def noise_ratio(capture: Capture) -> float:
    """The converters' noise over the signal, on the output where that is worse."""
    return float(_CONVERTER_NOISE / max(capture.rms.min() ** 2, _CONVERTER_NOISE))


def is_faint(capture: Capture) -> Array:
    return _FAINT * capture.rms**2 < _CONVERTER_NOISE


def level_db(capture: Capture) -> Array:
    """Of each output. It is a guess for one that clipped hard."""
    power = np.maximum(capture.rms**2, _CONVERTER_NOISE)
    seen = 10 * np.log10(power) + _BEYOND_CLIPPING_DB * (capture.clipped > _GRAZED)
    # Brief peaks can clip at any power, and the gain must fall all the same.
    return np.where(capture.clipped, np.maximum(seen, -_LEAST_ROOM_DB + 1), seen) - capture.gains_db


class GainControl:
    """Lowers a gain at once, and raises it when the louder levels have been forgotten."""

    def __init__(self, first_db: int = _FIRST_DB) -> None:
        self.gains_db = np.full(kit.OUTPUTS, first_db)
        self._levels: deque[Array] = deque(maxlen=_MEMORY)

    @property
    def is_settled(self) -> bool:
        return len(self._levels) == _MEMORY

    def forget(self) -> None:
        self._levels.clear()

    def allow_for(self, levels_db: Array) -> None:
        self._levels.append(levels_db)
        loudest = np.max(list(self._levels), axis=0)
        is_low = -loudest - self.gains_db > _MOST_ROOM_DB
        self.gains_db = np.where(is_low, _fitting(loudest), self.lowered_for(loudest))

    def lowered_for(self, levels_db: Array) -> Array:
        """For one capture, so that a loud probe does not cost those after it their range."""
        is_high = -levels_db - self.gains_db < _LEAST_ROOM_DB
        return np.where(is_high, _fitting(levels_db), self.gains_db)


def _fitting(levels_db: Array) -> Array:
    return np.clip(np.floor(-levels_db - _ROOM_DB), LOWEST_DB, HIGHEST_DB).astype(int)
