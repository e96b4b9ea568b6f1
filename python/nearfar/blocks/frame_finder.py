# SPDX-License-Identifier: GPL-3.0-or-later
"""Keeps an error counter's place in the transmitter's data when frames go missing.

A frame is known by its fingerprint: the signs of its first n rails, with those of the next frames
if it is short. Against any data but its own, each sign is a fair coin whatever the link does, so by
Hoeffding's bound  P(at most n/2 - sqrt(n ln(1/p) / 2) signs differ) <= p.  The place moves only on
such a match, which is why a dead link cannot be flattered by the best of many guesses.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..link.frames import FrameFormat
from ..types import Array

_SIGNS = 512  # n: a frame is still recognised with three signs in ten wrong
_FALSE_MATCH = 1e-15  # p, for each frame that is tried
_MOST_WRONG = _SIGNS / 2 - math.sqrt(_SIGNS * math.log(1 / _FALSE_MATCH) / 2)
_PAGE = 256  # frames whose fingerprints are made and searched together
_DRAWN = 16  # frames whose data are held at once for that, as one can take megabytes
_LONGEST_GAP = 32768  # frames; making that many fingerprints takes a fraction of a second
_PATIENCE = 16  # misfits between searches if no loss is known: a fade or acquisition is likelier
_ONES_IN_BYTE = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).sum(1, np.uint8)


class FrameFinder:
    """Level indices are frames x streams x data x rails, as in FrameFormat.test_frames."""

    def __init__(self, frame: FrameFormat, seed: int) -> None:
        self._frame, self._seed = frame, seed
        per_instant = frame.streams * frame.modulation.rails
        self._instants = min(frame.data_count, math.ceil(_SIGNS / per_instant))
        self._span = math.ceil(_SIGNS / (self._instants * per_instant))  # frames per fingerprint
        self._skipped = self._misfits = 0
        self._expects_gap = False
        self._heard: list[Array] = []
        self._wrong = 0
        self._pages: dict[int, Array] = {}

    def expect_gap(self) -> None:
        """Searches hard from now until a frame is recognised, however long that takes."""
        self._expects_gap, self._misfits = True, 0
        self._heard, self._wrong = [], 0

    def sent(self, received: int, decided: Array) -> Array:
        """The data of the frames that arrived after `received` others. They may be cut short."""

        def data_from(frame: int) -> Array:
            first = received + self._skipped
            frames = range(first + frame, first + len(decided))
            return self._frame.test_frames(self._seed, frames)[:, :, : decided.shape[2]]

        sent = data_from(0)
        if decided.shape[2] < self._instants:
            return sent
        heard = self._signs(decided)
        wrong = (heard != self._signs(sent)).sum(axis=1)
        for frame, signs in enumerate(heard):
            if self._moves(received + frame + self._skipped, signs, int(wrong[frame])):
                sent[frame:] = data_from(frame)
                wrong = (heard != self._signs(sent)).sum(axis=1)
        return sent

    def _moves(self, index: int, signs: Array, wrong: int) -> bool:
        """Takes in what should be frame `index`, and says whether it turned out to be another."""
        self._heard.append(signs)
        self._wrong += wrong
        if len(self._heard) < self._span:
            return False

        heard, fits = self._heard, self._wrong <= _MOST_WRONG
        self._heard, self._wrong = [], 0
        if not fits:
            self._misfits += 1
            first = index - self._span + 1
            found = self._search(first, heard)
            if found is None:
                return False
            self._skipped += found - first
        self._expects_gap, self._misfits = False, 0
        return not fits

    def _signs(self, indices: Array) -> Array:
        """frames x signs, instant by instant, so that one dead stream spoils only its share."""
        # A symbol's rails move as one word, which is many times quicker.
        symbols = indices[:, :, : self._instants].view(f"u{indices.shape[3]}")[..., 0]
        rails = np.stack(list(symbols.swapaxes(0, 1)), axis=-1).view(np.uint8)
        return rails.reshape(len(indices), -1) >= self._frame.modulation.levels // 2

    def _search(self, expected: int, heard: list[Array]) -> int | None:
        """The frame at which `heard` starts. Looking twice as far half as often keeps a dead link
        cheap, and still looks nearby as soon as it revives."""
        if not self._expects_gap and self._misfits % _PATIENCE:
            return None
        stride = self._misfits & -self._misfits  # the largest power of two that divides it
        reach = min(stride * _PAGE if self._expects_gap else max(stride, _PAGE), _LONGEST_GAP)
        pages = range(expected // _PAGE, (expected + reach) // _PAGE + 1)
        self._pages = {n: page for n, page in self._pages.items() if n >= pages.start or not n}
        fingerprint = np.packbits(np.ravel(heard)[:_SIGNS])
        # Only a reconfigured flowgraph can have a new transmitter, which starts again from 0.
        for number in [*pages, 0] if self._expects_gap else pages:
            wrong = _ONES_IN_BYTE.take(self._page(number) ^ fingerprint).sum(axis=1)
            for found in number * _PAGE + np.flatnonzero(wrong <= _MOST_WRONG):
                if found > expected or self._expects_gap:
                    return int(found)
        return None

    def _page(self, number: int) -> Array:
        """_PAGE packed fingerprints, one starting at each frame."""
        if number not in self._pages:
            frames = range(number * _PAGE, (number + 1) * _PAGE + self._span - 1)
            parts = (frames[n : n + _DRAWN] for n in range(0, len(frames), _DRAWN))
            signs = np.vstack([self._signs(self._frame.test_frames(self._seed, p)) for p in parts])
            starts = sliding_window_view(signs.ravel(), _SIGNS)[:: signs[0].size]
            self._pages[number] = np.packbits(starts[:_PAGE], axis=1)
        return self._pages[number]
