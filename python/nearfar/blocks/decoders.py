# SPDX-License-Identifier: GPL-3.0-or-later
"""MIMO decoders that learn the channel and the noise from each frame's pilots."""

import warnings
from typing import Any

import numpy as np

from .. import _kernels, checks
from .._kernels import Ports
from ..errors import NearfarWarning
from ..link.detectors import DETECTORS, Link, detect, detector_named
from ..link.frames import FrameFormat
from ..link.training import learn_link
from ..types import Array
from .framework import buffers
from .framework.base import live
from .framework.stream import BYTE, COMPLEX, FLOAT, StreamBlock

OUTPUTS: dict[str, np.dtype[Any]] = {"symbols": COMPLEX, "bits": BYTE, "soft_bits": FLOAT}


class FrameDecoder(StreamBlock):
    def __init__(self, inputs: int, frame: FrameFormat, detector: str, output: str) -> None:
        inputs = checks.integer("inputs", inputs, 1, checks.MAX_ANTENNAS)
        self._frame, self._pilots = frame, Ports(frame.pilots)
        self._output = checks.choice("output", output, OUTPUTS)
        self._detector = self._checked(detector, inputs)
        if frame.streams > inputs and DETECTORS[self._detector].needs_an_input_per_stream:
            able = [
                name for name, entry in DETECTORS.items() if not entry.needs_an_input_per_stream
            ]
            message = (
                f"only the {' or '.join(able)} detector can separate {frame.streams} streams "
                f"on {inputs} input(s)"
            )
            warnings.warn(message, NearfarWarning, stacklevel=3)
        gives_symbols = self._output == "symbols"
        super().__init__(
            inputs,
            frame.streams if gives_symbols else 1,
            frame.length,
            frame.data_count if gives_symbols else frame.bits_per_frame,
            out_type=OUTPUTS[self._output],
        )
        buffers.ask_for_long(self)

    def _checked(self, detector: str, inputs: int) -> str:
        if check := detector_named(detector).check:
            check(inputs, self._frame.streams, self._frame.modulation)
        return detector.lower()

    @live
    def set_detector(self, detector: str) -> None:
        self._detector = self._checked(detector, self._input_count)

    def _output_position(self, position: int) -> int:
        """A tag on a pilot moves to the frame's first data."""
        index, symbol = divmod(position, self._frame.length)
        instant = index * self._frame.data_count + max(symbol - self._frame.pilot_count, 0)
        return instant * (self._per_window // self._frame.data_count)

    def _process(self, inputs: Ports, outputs: Ports) -> int:
        mmse = DETECTORS[self._detector].fused_mmse
        if self._output == "symbols" and mmse is not None:
            return _kernels.equalize_frames(
                self._pilots, self._window, mmse, inputs, outputs, self._frame.modulation.points
            )
        return self._decode_each(inputs, outputs)

    def _link(self, index: int, frame: Ports) -> Link:
        return learn_link(self._frame, frame, self._detector, self._output == "soft_bits")

    def _decode_each(self, inputs: Ports, outputs: Ports) -> int:
        written = 0
        for start, frame in self._windows(inputs):
            if frame.length > self._frame.pilot_count:
                link = self._link((self._read + start) // self._window, frame)
                result = self._decode(link, frame.read(COMPLEX)[:, self._frame.pilot_count :])
                written += outputs.part(written, result.shape[1]).write(result)
        return written

    def _decode(self, link: Link, data: Array) -> Array:
        modulation = self._frame.modulation
        symbols, soft = detect(link, data, modulation, self._detector, self._output == "soft_bits")
        if self._output == "symbols":
            return np.ascontiguousarray(symbols)
        bits = modulation.to_bits(modulation.decide(symbols)) if soft is None else soft
        return bits.swapaxes(0, 1).astype(OUTPUTS[self._output], order="C").reshape(1, -1)


class mimo_decoder(FrameDecoder):
    """Separates the IT streams. The first input sample must be the first pilot of a frame.

    Given the combiner outputs too, it also removes what the analog null has left.
    `output` is "symbols" (a port per stream), "bits", or "soft_bits" (log P(1)/P(0)).
    """

    def __init__(
        self,
        inputs: int = 3,
        streams: int = 2,
        modulation: str = "qpsk",
        detector: str = "mmse",
        frame_length: int = 1024,
        pilots: int = 64,
        output: str = "symbols",
    ) -> None:
        frame = FrameFormat(streams, modulation, frame_length, pilots)
        super().__init__(inputs, frame, detector, output)


class swipt_decoder(FrameDecoder):
    """Decodes the SWIPT sources from the combiner outputs, each of which hears all of them."""

    def __init__(
        self,
        sources: int = 1,
        modulation: str = "qpsk",
        detector: str = "mmse",
        frame_length: int = 1024,
        pilots: int = 64,
        output: str = "symbols",
    ) -> None:
        frame = FrameFormat(sources, modulation, frame_length, pilots, "swipt")
        super().__init__(sources, frame, detector, output)
