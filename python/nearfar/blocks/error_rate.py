# SPDX-License-Identifier: GPL-3.0-or-later
"""The error counter of a simulated link."""

from collections import deque
from typing import Any

import numpy as np
import pmt

from .. import checks
from .._kernels import Ports, count_errors
from ..control.base import ACQUIRING
from ..link.errors import ErrorTally
from ..link.frames import FrameFormat
from ..types import Report
from .frame_finder import FrameFinder
from .framework.messages import STATE_TAG
from .framework.stream import COMPLEX, FLOAT, StreamBlock

_RECENT_FRAMES = 50


class error_rate_sink(StreamBlock):
    """Compares decoded symbols with the data that the transmitter made from the same seed.

    Frames before an adaptive front end first settles, or before a canceller has its first designed
    weights, are counted apart; later losses of lock are not. The optional output gives, once per
    frame, the symbol error rate of the last 50.
    """

    def __init__(
        self,
        streams: int = 2,
        modulation: str = "qpsk",
        frame_length: int = 1024,
        pilots: int = 64,
        seed: int = 0,
        signal: str = "it",
    ) -> None:
        family = checks.choice("signal", signal, ("it", "swipt"))
        self._frame = FrameFormat(streams, modulation, frame_length, pilots, family)
        self._finder = FrameFinder(self._frame, checks.seed(seed))
        super().__init__(
            self._frame.streams, 1, self._frame.data_count, 1, out_type=FLOAT, optional_output=True
        )
        self._settled, self._acquisition = ErrorTally(), ErrorTally()
        self._first_settled: float = 0
        self._has_seen_state = self._has_started = False
        self._recent: deque[float] = deque(maxlen=_RECENT_FRAMES)

    def report(self) -> Report:
        """If the front end never settled, `ser` covers every frame and `settled` is False."""
        with self._lock:
            settled = bool(self._settled.frames or not self._acquisition.frames)
            return {
                **(self._settled if settled else self._acquisition).report(),
                "settled": settled,
                "acquisition_frames": self._acquisition.frames,
                "acquisition_ser": self._acquisition.ser,
            }

    def _on_tag(self, position: int, key: Any, value: Any, port: int) -> None:
        super()._on_tag(position, key, value, port)
        if pmt.write_string(key) != STATE_TAG:
            return
        is_settled = pmt.write_string(value) != ACQUIRING
        if not self._has_seen_state:
            # A canceller cannot know that its matrix was a placeholder until a design arrives.
            self._acquisition, self._settled = self._settled, ErrorTally()
            self._first_settled, self._has_seen_state = np.inf, True
        if is_settled:
            self._first_settled = min(self._first_settled, position)

    def _on_start(self) -> None:
        super()._on_start()
        if self._has_started:  # the buffers were emptied, perhaps before one frame had arrived
            self._finder.expect_gap()
        self._has_started = True

    def _process(self, inputs: Ports, outputs: Ports) -> int:
        modulation, rates = self._frame.modulation, []
        streams, length = self._frame.streams, min(self._window, inputs.length)
        decided = modulation.decide(
            inputs.read(COMPLEX).reshape(streams, -1, length).swapaxes(0, 1)
        )
        sent = self._finder.sent(self._read // self._window, decided)
        symbols = streams * length
        for frame, (wrong, wrong_bits) in enumerate(count_errors(decided, sent)):
            is_settled = self._read + frame * length >= self._first_settled
            tally = self._settled if is_settled else self._acquisition
            tally.add(symbols, wrong, symbols * modulation.bits, wrong_bits)
            self._recent.append(wrong / symbols)
            rates.append(sum(self._recent) / len(self._recent))
        return outputs.write(np.array([rates], FLOAT)) if self._output_count else 0
