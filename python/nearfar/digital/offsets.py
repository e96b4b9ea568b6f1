# SPDX-License-Identifier: GPL-3.0-or-later
"""A radio's DC offsets, which are taken out as constants and so cost no dimension."""

from collections import deque

import numpy as np

from ..types import Array

_MEANS = 9  # of windows, whose median a burst does not move


def _power(values: Array) -> float:
    return float(np.vdot(values, values).real)


class Offsets:
    def __init__(self) -> None:
        self._means: deque[Array] = deque(maxlen=_MEANS)

    def estimate(self, means: Array, least: float, loud: float) -> Array | None:
        """From one more window's means. A constant counts if its power is over `least` and it holds
        still, as a carrier near 0 Hz does not. One over `loud` is followed wherever it goes."""
        self._means.append(means)
        if _power(means) <= least:
            return None
        recent = np.array(self._means)
        middle = len(recent) // 2
        median = np.sort(recent.view(np.float32), axis=0)[middle].view(np.complex64)
        if _power(means - median) > loud:
            return means if _power(means) > loud else None
        scatter = np.sort((np.abs(recent - median) ** 2).sum(axis=1))[middle]
        is_still = len(recent) > 2 and _power(median) > max(4 * scatter, least)
        return median if is_still or _power(median) > loud else None
