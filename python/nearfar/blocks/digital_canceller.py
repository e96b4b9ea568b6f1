# SPDX-License-Identifier: GPL-3.0-or-later
"""The digital canceller as a block."""

from bisect import bisect_right, insort
from typing import Any

import numpy as np
import pmt

from .. import _kernels, checks
from .._kernels import Ports
from ..control.base import ACQUIRING, DEFAULT_HOLD
from ..digital.canceller import DigitalCanceller
from ..digital.combining import Combiner
from ..digital.model import Stretch, aligned_rows
from ..errors import NearfarError
from ..io.timeline import GAP
from ..types import Array
from .framework import buffers
from .framework.base import live
from .framework.messages import STATE_TAG, WEIGHTS_TAG
from .framework.stream import COMPLEX, StreamBlock

DEFAULT_TAPS, DEFAULT_WINDOW = 49, 1024
_OFF_THE_WINDOW = (
    "the weights ahead step inside a window, which lets the strong source through; "
    "make `window` that of the front end"
)


def shortest_window(channels: int) -> int:
    return max(128, 16 * channels)


class digital_canceller(StreamBlock):
    """Takes the strong sources out of every channel, with weights that vary with frequency.

    It needs no pilots or calibration, and serves behind a front end or straight behind a radio.
    Output n is input n, sample for sample. `count` None subtracts a steady source that is 15 dB
    over a weaker signal, or 35 dB over the noise; a number subtracts up to that many. Weights step
    only between windows, so make `window` that of the front end. `taps` must span the echoes. With
    `combine` there is one output: the best stream for a single wanted signal.
    """

    def __init__(
        self,
        channels: int,
        count: int | None = None,
        window: int = DEFAULT_WINDOW,
        taps: int = DEFAULT_TAPS,
        hold_samples: int = DEFAULT_HOLD,
        combine: bool = False,
    ) -> None:
        channels = checks.integer("channels", channels, 2, checks.MAX_ANTENNAS)
        window = checks.window("window", window, shortest_window(channels))
        reach = checks.integer("taps", taps, 1, _kernels.MOST_TAPS) // 2
        hold_samples = checks.integer("hold_samples", hold_samples, 0)
        self._canceller = DigitalCanceller(
            channels, _checked_count(count, channels), window, hold_samples
        )
        self._combiner = Combiner(window) if combine else None
        super().__init__(channels, 1 if combine else channels, window, lookahead=reach)
        buffers.ask_for_long(self)
        self._history: Array | None = None
        # Kept from call to call, because fresh memory costs more than filling it.
        self._padded = self._cleaned = np.empty((channels, 0), COMPLEX)
        self._steps: dict[int, Any] = {}
        self._states: dict[int, str] = {}
        self._gaps: list[int] = []  # the last that has passed, and those to come

    @live
    def set_count(self, count: int | None) -> None:
        self._canceller.count = _checked_count(count, self._input_count)

    @live
    def set_hold_samples(self, hold_samples: int) -> None:
        self._canceller.hold_samples = checks.integer("hold_samples", hold_samples, 0)

    def subtracted(self) -> int:
        """How many sources are being taken out."""
        with self._lock:
            return self._canceller.basis.shape[1]

    def _on_tag(self, position: int, key: Any, value: Any, port: int) -> None:
        super()._on_tag(position, key, value, port)
        name = pmt.write_string(key)
        if name == WEIGHTS_TAG:
            self._steps[position] = value
        elif name == STATE_TAG:
            self._states[position] = pmt.write_string(value)
        elif name == GAP:
            insort(self._gaps, position)

    def _on_samples_dropped(self) -> None:
        super()._on_samples_dropped()
        self._history = None

    def _stretch(self, inputs: Ports) -> Stretch:
        reach, length, ahead = self._lookahead, inputs.length, self._ahead.length
        if self._padded.shape[1] < length + 2 * reach:
            self._padded = aligned_rows(self._input_count, length + 2 * reach)
        padded = self._padded[:, : length + 2 * reach]
        padded[:, :reach] = 0 if self._history is None else self._history
        ports = Ports(padded)
        ports.part(reach, length).copy_from(inputs)
        ports.part(reach + length, ahead).copy_from(self._ahead)
        if ahead < reach:
            padded[:, reach + length + ahead :] = 0
        whole = range(reach if self._history is None else 0, max(length + ahead - reach, 0))
        self._history = padded[:, length : length + reach].copy()
        return Stretch(padded, reach, whole)

    def _take_step(self, position: int) -> None:
        """A tag that is not the weights of these channels is somebody else's."""
        try:
            matrix = checks.weight_matrix(_rows_of(self._steps.pop(position)))
        except (NearfarError, ValueError, TypeError):
            return
        if len(matrix) >= self._input_count and matrix[: self._input_count].any():
            self._canceller.set_mixing(matrix[: self._input_count])

    def _process(self, inputs: Ports, outputs: Ports) -> int:
        self._clean(self._stretch(inputs), outputs, self._read)
        return inputs.length

    def _between_gaps(self, window: Stretch, first: int) -> Stretch:
        """A filter across a gap would learn from the jump. One gap foretells others, and the tag
        of one just after the window has not been seen yet."""
        del self._gaps[: max(bisect_right(self._gaps, first) - 1, 0)]
        gaps = [gap - first for gap in self._gaps if gap < first + window.length]
        for gap in [*gaps, window.length] if gaps else ():
            window = window.cut_at(gap)
        return window

    def _clean(self, stretch: Stretch, outputs: Ports, position: int) -> None:
        if not (self._steps or self._states or self._gaps or self._combiner):
            self._canceller.process(stretch, outputs)
            return
        start = 0
        while start < stretch.length:
            first = position + start
            mixings = self._take_tags(first, min(self._window, stretch.length - start))
            windows = (
                1 if self._gaps or len(mixings) > 1 else self._untagged_windows(first, stretch)
            )
            part = self._between_gaps(stretch.part(start, windows * self._window), first)
            results = outputs.part(start, part.length)
            if self._combiner:
                if self._cleaned.shape[1] < part.length:
                    self._cleaned = aligned_rows(self._input_count, part.length)
                bases: list[Array] = []
                cleaned = Ports(self._cleaned).part(0, part.length)
                self._canceller.process(part, cleaned, bases)
                self._combiner.combine(cleaned, bases, mixings, results)
            else:
                self._canceller.process(part, results)
            start += part.length

    def _take_tags(self, first: int, length: int) -> dict[int, Array]:
        """For one window. Returns the network, by where in the window it comes into force."""
        mixings = {0: self._canceller.mixing}
        for step in sorted(step for step in self._steps if step < first + length):
            self._take_step(step)
            mixings[max(step - first, 0)] = self._canceller.mixing
            if step > first:
                self._complain("window", _OFF_THE_WINDOW)
        for change in sorted(change for change in self._states if change <= first):
            self._canceller.is_unsettled = self._states.pop(change) == ACQUIRING
        return mixings

    def _untagged_windows(self, first: int, stretch: Stretch) -> int:
        """How many can be done in one go, up to the next that a tag may concern."""
        tags = [*self._steps, *self._states, first + stretch.length]
        return max((min(tags) - first) // self._window, 1)


def _rows_of(value: Any) -> Any:
    """pmt.to_python tries one type after another, which is slow for a tag in every window."""
    if pmt.is_vector(value):
        rows = [pmt.vector_ref(value, row) for row in range(pmt.length(value))]
        if all(map(pmt.is_c64vector, rows)):
            return [pmt.c64vector_elements(row) for row in rows]
    return pmt.to_python(value)


def _checked_count(count: int | None, channels: int) -> int | None:
    if count is None:
        return None
    return checks.integer(
        "count", checks.source_count(count, channels), 1, _kernels.MOST_SUBTRACTED
    )
