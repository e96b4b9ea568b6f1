# SPDX-License-Identifier: GPL-3.0-or-later
"""How long a silent source keeps its null. Times are in windows.

A null that is kept is in place for the source's next burst, and costs a dimension until then. A
user who gives `hold_samples` has settled that. Otherwise a source that falls silent is soon taken
to have left, unless it has come back from a silence before.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from ..estimation.subspace import outside_share
from ..types import Array
from . import tuning
from .base import DEFAULT_HOLD
from .memory import HeldSource, SourceMemory
from .view import View


@dataclass
class _Silence:
    """Sources that came on together are known only as a subspace, so it is told by two bases."""

    held: Array
    still_on: Array
    began: float
    last_heard: float

    def includes(self, source: HeldSource, now_on: Array) -> bool:
        """Whether it was held then, and is no mere mix of those that were on then or are now."""
        axes, sizes, _ = np.linalg.svd(np.hstack([self.still_on, now_on]), full_matrices=False)
        others, direction = axes[:, sizes**2 > tuning.HELD_DIRECTION], source.direction[:, None]
        outside = [outside_share(direction, basis) for basis in (self.held, others)]
        return outside[0] < tuning.HELD_DIRECTION < outside[1]


def _spans_one_antenna(basis: Array) -> bool:
    """Sources on the air reach every antenna. Signatures that differ at one antenna alone are one
    source, heard before and after that antenna dropped out or saturated."""
    return bool(np.sum(np.abs(basis) ** 2, axis=1).max() > tuning.ONE_ANTENNA)


def _is_lost(memory: SourceMemory, view: View) -> bool:
    """Nulls on a faulty antenna can make the weights so nearly dependent that no source shows."""
    loudest = max(source.level for source in memory.sources)
    return bool(view.outputs.trace().real > tuning.FAINT * loudest)


class Hold:
    def __init__(self, antennas: int) -> None:
        self._silences: deque[_Silence] = deque(maxlen=antennas)
        self._lost = 0  # updates in a row in which strong signals were neither heard nor found

    def deadlines(
        self, memory: SourceMemory, heard: int, view: View, hold_samples: int | None
    ) -> list[float]:
        """When each source is given up unless it is heard again. The first `heard` are on."""
        self._lost = (self._lost + 1) * (not heard and _is_lost(memory, view))
        if heard == len(memory):
            return [np.inf] * heard
        longest = (DEFAULT_HOLD if hold_samples is None else hold_samples) / view.snapshots
        held, deadlines = np.linalg.qr(memory.directions)[0], [np.inf] * heard
        time, now_on = view.time, held[:, :heard]
        is_futile = _spans_one_antenna(held) if heard else self._lost > tuning.PATIENCE
        powers = view.antennas.diagonal().real
        if heard and powers.min() < tuning.DEAD_ANTENNA * powers.max():
            self._silences.clear()  # signatures that come and go with a fault are no bursts
        for source in memory.sources[heard:]:
            hold = longest
            if is_futile:
                hold = 0
            elif hold_samples is None and source.anchor is None:
                silence = self._silence_of(source, now_on, time - longest)
                if silence is None and time - source.heard > tuning.PATIENCE:
                    self._silences.append(_Silence(held, now_on, time, source.heard))
                if silence is None or source.heard < silence.began:
                    hold = min(hold, tuning.FIRST_TURN if heard else tuning.FIRST_SILENCE)
            deadlines.append(source.heard + max(hold, tuning.PATIENCE))
        return deadlines

    def _silence_of(self, source: HeldSource, now_on: Array, since: float) -> _Silence | None:
        """The first that it has had, unless it then stayed away for the whole hold."""
        for silence in self._silences:
            if silence.last_heard >= since and silence.includes(source, now_on):
                silence.last_heard = max(silence.last_heard, source.heard)
                return silence
        return None
