# SPDX-License-Identifier: GPL-3.0-or-later
"""Giving each piece of a stream the neighbours that the filters need."""

from bisect import bisect_right, insort

from .._kernels import Ports
from ..types import Array
from .window import Framing, PaddedStretch, aligned_rows


class Gaps:
    """Where samples are missing. A filter across a gap would learn from the jump."""

    def __init__(self) -> None:
        self._positions: list[int] = []  # the last that has passed, and those to come

    def __bool__(self) -> bool:
        return bool(self._positions)

    def add(self, position: int) -> None:
        insort(self._positions, position)

    def cut(self, window: PaddedStretch, first: int) -> PaddedStretch:
        """One gap foretells others, and one just after the window may not be known yet."""
        positions = self._positions
        del positions[: max(bisect_right(positions, first) - 1, 0)]
        gaps = [
            gap - first for gap in positions[: bisect_right(positions, first + window.length - 1)]
        ]
        for gap in [*gaps, window.length] if gaps else ():
            window = window.cut_at(gap)
        return window


class Padding:
    def __init__(self, channels: int, framing: Framing) -> None:
        self._lead, self._reach = framing.lead, framing.reach
        # Kept from call to call, because fresh memory costs more than filling it.
        self._padded = aligned_rows(channels, 0)
        self._history: Array | None = None

    def forget(self) -> None:
        """The next piece does not follow the last."""
        self._history = None

    def around(self, piece: Ports, ahead: Ports) -> PaddedStretch:
        """`ahead` holds the samples that follow, which are fewer at the end of the stream."""
        lead, reach, length = self._lead, self._reach, piece.length
        if self._padded.shape[1] < lead + length + reach:
            self._padded = aligned_rows(len(self._padded), lead + length + reach)
        padded = self._padded[:, : lead + length + reach]
        padded[:, :lead] = 0 if self._history is None else self._history
        ports = Ports(padded)
        ports.part(lead, length).copy_from(piece)
        ports.part(lead + length, ahead.length).copy_from(ahead)
        if ahead.length < reach:
            padded[:, lead + length + ahead.length :] = 0
        first = reach if self._history is None else reach - lead
        self._history = padded[:, length : length + lead].copy()
        return PaddedStretch(
            padded, lead, reach, range(first, max(length + ahead.length - reach, 0))
        )
