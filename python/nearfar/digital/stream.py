# SPDX-License-Identifier: GPL-3.0-or-later
"""Giving each piece of a stream the neighbours that the filters need."""

from .._kernels import Ports
from ..types import Array
from .window import Framing, Stretch, aligned_rows


class Padding:
    def __init__(self, channels: int, framing: Framing) -> None:
        self._lead, self._reach = framing.lead, framing.reach
        # Kept from call to call, because fresh memory costs more than filling it.
        self._padded = aligned_rows(channels, 0)
        self._history: Array | None = None

    def forget(self) -> None:
        """The next piece does not follow the last."""
        self._history = None

    def around(self, piece: Ports, ahead: Ports) -> Stretch:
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
        return Stretch(padded, lead, reach, range(first, max(length + ahead.length - reach, 0)))
