# SPDX-License-Identifier: GPL-3.0-or-later
"""Receive chains that differ in delay."""

import math
from typing import Any

import numpy as np

from .. import checks
from ..types import Array
from .filters import PRECISE, DelayLine, Filters
from .per_source import one_each

_LONGEST_DELAY = 16


class Chains:
    """`delays` are in samples, from the instant at which the IT frames are sent.

    The filters read `reach` samples ahead and add no lag of their own, so frames stay in place.
    """

    def __init__(self, delays: Any, antennas: int) -> None:
        values = checks.vector("chain_delays", delays, -_LONGEST_DELAY, _LONGEST_DELAY, "samples")
        self.delays = one_each("chain_delays", values, antennas, "antennas")
        self.longest = math.ceil(np.abs(self.delays).max())
        self.reach = PRECISE.half_length + self.longest if self.longest else 0
        self.centre_taps = np.ones((antennas, 1))
        if self.longest:
            self.centre_taps = PRECISE.centre_taps(self.delays)
            whole, taps = PRECISE.taps(self.delays[None])
            self._filters = Filters(self.longest + whole, taps)
            self._line = DelayLine(self.reach, antennas)

    def apply(self, signals: Array, frame_length: int) -> Array:
        """From antennas x (some frames and `reach` samples of what follows), those frames."""
        self._line.push(signals, self.reach)
        return self._line.filtered(self._filters, frame_length)
