# SPDX-License-Identifier: GPL-3.0-or-later
"""The digital canceller on a stream that may be delayed.

A new source passes for some windows while it is found, and its first filters are rough. So the
latest pieces of the stream are held back, and are cleaned again with the weights learned since.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from .. import _kernels
from .._kernels import Ports
from ..types import Array
from .canceller import DigitalCanceller, InForce, Look
from .model import SourceModel
from .stream import Gaps
from .weights import Limits, Subtractor
from .window import PaddedStretch, aligned_rows

ALWAYS = range(1 << 60)
_LEARNED = 32  # windows learned from, after which filters gain little more
_PASSED = 2.0  # a window that new weights make this much quieter had let their source through


class Piece(NamedTuple):
    """Whole windows, but for the last of the stream."""

    start: int
    inputs: PaddedStretch
    outputs: Array  # every channel
    in_force: list[InForce]  # for each window

    def combined(self, window: int) -> Array:
        stream, at = np.empty((1, self.inputs.length), np.complex64), 0
        for _, run in groupby(self.in_force, id):
            same = list(run)
            span = slice(at, at := at + len(same) * window)
            assert same[0].combining is not None
            _kernels.multiply(
                same[0].combining, 1, Ports(self.outputs[:, span]), Ports(stream[:, span])
            )
        return stream


@dataclass
class _Onset:
    """A new model, with its best weights so far. Times are in windows."""

    model: SourceModel
    time: int
    latest: int
    in_force: InForce


class LookAhead:
    """A piece has `windows` windows, and leaves once `held` more have been cleaned. The canceller
    adapts in the windows `adapting`. Nothing depends on how the stream is cut."""

    def __init__(
        self, canceller: DigitalCanceller, windows: int, held: int, adapting: range = ALWAYS
    ) -> None:
        self._canceller, self._held, self._adapting = canceller, held, adapting
        framing, channels = canceller.framing, canceller.channels
        self._window, self._lead, self._reach = framing.window, framing.lead, framing.reach
        self._length, self.gaps = windows * framing.window, Gaps()
        self.origin = canceller.windows  # the canceller's count at the first sample
        self.has_looked = False
        size = self._lead + self._length + self._reach
        self._inputs = deque(aligned_rows(channels, size) for _ in range(held + 2))
        self._outputs = deque(aligned_rows(channels, self._length) for _ in range(held + 2))
        self._inputs[0][:, : self._lead] = 0
        self._filled, self._start = self._lead, 0
        self._again = aligned_rows(channels, self._length)
        self._subtractor = Subtractor(channels, framing.window, framing.reach)
        self._pieces: deque[Piece] = deque()
        self._onsets: list[_Onset] = []
        self._model = canceller.roster.model if canceller.windows else None
        canceller.begin_stream()

    @property
    def delay(self) -> int:
        """The most samples that can have come in and not yet have left."""
        return (self._held + 1) * self._length + self._reach

    def push(self, samples: Array) -> Iterator[Piece]:
        """Each piece's memory is reused once the next has been asked for."""
        while samples.size:
            room = self._inputs[0][:, self._filled :]
            count = min(room.shape[1], samples.shape[1])
            room[:, :count], samples = samples[:, :count], samples[:, count:]
            self._filled += count
            if count == room.shape[1]:
                self._clean(self._length, self._reach)
                if len(self._pieces) > self._held:
                    yield self._pieces.popleft()

    def finish(self) -> Iterator[Piece]:
        while (left := self._filled - self._lead) > 0:
            self._inputs[0][:, self._filled :] = 0
            self._clean(min(left, self._length), max(left - self._length, 0))
            if len(self._pieces) > self._held:
                yield self._pieces.popleft()
        self._canceller.finish()
        while self._pieces:
            yield self._pieces.popleft()

    def _clean(self, length: int, ahead: int) -> None:
        """`ahead` samples are known beyond the piece."""
        lead, reach, window, canceller = self._lead, self._reach, self._window, self._canceller
        padded = self._inputs[0][:, : lead + length + reach]
        whole = range(reach - lead if self._start else reach, max(length + ahead - reach, 0))
        inputs, windows = PaddedStretch(padded, lead, reach, whole), -(-length // window)
        outputs = self._outputs[0][:, :length]
        self._pieces.append(Piece(self._start, inputs, outputs, [canceller.in_force] * windows))

        first = self._start // window
        switches = (edge - first for edge in (self._adapting.start, self._adapting.stop))
        edges = {0, windows, *(edge for edge in switches if 0 < edge < windows)}
        for start, stop in pairwise(range(windows + 1) if self.gaps else sorted(edges)):
            if canceller.adapts != (first + start in self._adapting):
                canceller.adapts = not canceller.adapts
                canceller.wake()
            part = inputs.part(start * window, (stop - start) * window)
            part = self.gaps.cut(part, self._start + start * window)
            canceller.process(part, Ports(outputs).part(start * window, part.length), self._see)

        for onset in self._onsets:
            self._clean_again(onset)
        self._onsets = [each for each in self._onsets[-1:] if self._is_learning(each)]
        self._inputs.rotate(-1)
        self._outputs.rotate(-1)
        self._inputs[0][:, : lead + reach] = padded[:, length:]
        self._start, self._filled = self._start + length, lead + ahead

    def _is_learning(self, onset: _Onset) -> bool:
        is_held = onset.time * self._window >= self._pieces[0].start
        return is_held and onset.model is self._model and onset.model.windows <= _LEARNED

    def _see(self, look: Look) -> None:
        piece, time, in_force = self._pieces[-1], look.time - self.origin, self._canceller.in_force
        index, self.has_looked = time - piece.start // self._window, True
        piece.in_force[index:] = [in_force] * (len(piece.in_force) - index)
        if look.model is not self._model:
            self._model = look.model
            if len(look.model.beams):
                self._onsets.append(_Onset(look.model, time, time, in_force))
        elif self._onsets and self._is_learning(onset := self._onsets[-1]):
            onset.latest, onset.in_force = time, in_force

    def _clean_again(self, onset: _Onset) -> None:
        """From the first window in which a source passed, wherever the output gets quieter."""
        window, new = self._window, onset.in_force
        weights, first = new.weights.at_rest(), onset.time
        for piece in self._pieces:
            start = piece.start // window
            length = min((onset.latest - start) * window, piece.inputs.length)
            if length <= 0:
                break
            again, outputs = Ports(self._again[:, :length]), Ports(piece.outputs[:, :length])
            before = _kernels.window_powers(outputs, window)
            blocks_on = np.zeros((len(before), len(new.sources)), np.int64)
            # A window at a time, since the kernel stops at one that is not finite.
            for index, at in enumerate(range(0, length, window)):
                span = range(at, min(at + window, length))
                arguments = window, 0, Limits(), new.monitors, blocks_on[index:]
                self._subtractor.run(
                    weights, piece.inputs, span, again.part(at, len(span)), *arguments
                )
            after = _kernels.window_powers(again, window)
            passed = np.flatnonzero(blocks_on.any(axis=1) & (_PASSED * after < before))
            first = min([first, *start + passed[:1]])
            for index in np.flatnonzero(after < before).tolist():
                if start + index >= first:
                    span_of = slice(index * window, min((index + 1) * window, length))
                    piece.outputs[:, span_of] = self._again[:, span_of]
                    self._count(new, piece.in_force[index], blocks_on[index], start + index)
                    piece.in_force[index] = new

    def _count(self, new: InForce, old: InForce, blocks_on: Array, time: int) -> None:
        for source, blocks in zip(new.sources, blocks_on.tolist(), strict=True):
            if blocks and not any(source is other for other in old.sources):
                source.on_time.add(self.origin + time, self.origin + time, blocks)
