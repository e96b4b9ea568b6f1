# SPDX-License-Identifier: GPL-3.0-or-later
"""When each interferer is on."""

from typing import Any

import numpy as np

from .. import checks
from ..types import Array
from .per_source import rows_of

_LONGEST = 1 << 48


class Keying:
    """A source is on while (t - offset) mod period < on, for any of its rows; with none, always."""

    def __init__(self, table: Any, sources: int) -> None:
        self._bursts: dict[int, list[tuple[int, int, int]]] = {}
        for source, row in rows_of("keying", table, ("period", "on", "offset"), sources):
            period = checks.integer("the keying period, in samples,", row[0], 1, _LONGEST)
            on = checks.integer("the on time, in samples of the period,", row[1], 0, period)
            offset = checks.integer("the keying offset, in samples,", row[2], -_LONGEST, _LONGEST)
            self._bursts.setdefault(source, []).append((period, on, offset))

    def apply(self, source: int, signal: Array, start: int) -> Array:
        if source not in self._bursts:
            return signal
        times = start + np.arange(signal.shape[-1])
        is_on = [(times - offset) % period < on for period, on, offset in self._bursts[source]]
        return np.where(np.any(is_on, axis=0), signal, 0)
