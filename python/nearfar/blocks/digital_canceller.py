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
from ..digital.model import Stretch
from ..errors import NearfarError
from ..io.timeline import GAP
from ..types import Array
from .framework.base import live
from .framework.messages import STATE_TAG, WEIGHTS_TAG
from .framework.stream import COMPLEX, StreamBlock

DEFAULT_TAPS, DEFAULT_WINDOW = 49, 1024
_MOST_TAPS = 255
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
        reach = checks.integer("taps", taps, 1, _MOST_TAPS) // 2
        hold_samples = checks.integer("hold_samples", hold_samples, 0)
        self._canceller = DigitalCanceller(
            channels, _checked_count(count, channels), window, hold_samples
        )
        self._combiner = Combiner() if combine else None
        super().__init__(channels, 1 if combine else channels, window, lookahead=reach)
        self._history: Array | None = None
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
        if pmt.write_string(key) == WEIGHTS_TAG:
            self._steps[position] = value
        elif pmt.write_string(key) == STATE_TAG:
            self._states[position] = pmt.write_string(value)
        elif pmt.write_string(key) == GAP:
            insort(self._gaps, position)

    def _on_samples_dropped(self) -> None:
        super()._on_samples_dropped()
        self._history = None

    def _stretch(self, inputs: Ports) -> Stretch:
        reach, ahead = self._lookahead, self._ahead.length
        padded = np.zeros((self._input_count, inputs.length + 2 * reach), COMPLEX)
        if self._history is not None:
            padded[:, :reach] = self._history
        Ports(padded[:, reach:]).copy_from(inputs)
        Ports(padded[:, reach + inputs.length :]).copy_from(self._ahead)
        whole = range(reach if self._history is None else 0, max(inputs.length + ahead - reach, 0))
        self._history = padded[:, inputs.length : inputs.length + reach].copy()
        return Stretch(padded, reach, whole)

    def _take_step(self, position: int) -> None:
        """A tag that is not the weights of these channels is somebody else's."""
        try:
            matrix = checks.weight_matrix(pmt.to_python(self._steps.pop(position)))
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
        for start in range(0, stretch.length, self._window):
            part = stretch.part(start, self._window)
            first, mixings = position + start, {0: self._canceller.mixing}
            for step in sorted(step for step in self._steps if step < first + part.length):
                self._take_step(step)
                mixings[max(step - first, 0)] = self._canceller.mixing
                if step > first:
                    self._complain("window", _OFF_THE_WINDOW)
            for change in sorted(change for change in self._states if change <= first):
                self._canceller.is_unsettled = self._states.pop(change) == ACQUIRING
            part, results = self._between_gaps(part, first), outputs.part(start, part.length)
            if self._combiner:
                cleaned = np.empty(part.samples.shape, COMPLEX)
                self._canceller.process(part, Ports(cleaned))
                pieces = zip(
                    mixings.values(), np.split(cleaned, list(mixings)[1:], axis=1), strict=True
                )
                results.write(self._combiner.combine(list(pieces), self._canceller.basis)[None])
            else:
                self._canceller.process(part, results)


def _checked_count(count: int | None, channels: int) -> int | None:
    if count is None:
        return None
    return checks.integer(
        "count", checks.source_count(count, channels), 1, _kernels.MOST_SUBTRACTED
    )
