# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmitters of a simulated scene."""

import math

import numpy as np

from .. import checks
from .._kernels import Ports
from ..link.frames import FrameFormat
from ..randomness import FrameNormals
from ..types import Array
from .framework.gateway import DONE
from .framework.stream import BYTE, COMPLEX, StreamBlock

UNMODULATED = ("gaussian", "tone")


class _FrameSource(StreamBlock):
    def __init__(self, frame: FrameFormat, frames: int | None, seed: int, bits_in: bool) -> None:
        self._frame = frame
        self._last = None if frames is None else checks.integer("frames", frames, 1)
        self._seed = checks.seed(seed)
        window = frame.bits_per_frame if bits_in else 1
        super().__init__(int(bits_in), frame.streams, window, frame.length, in_type=BYTE)

    def _symbols(self, frames: range, inputs: Ports) -> Array:
        return self._frame.assemble(self._frame.test_frames(self._seed, frames))

    def _process(self, inputs: Ports, outputs: Ports) -> int:
        first = self._read // self._window
        end = first + math.ceil(inputs.length / self._window)
        frames = range(first, min(end, self._last or end))
        return outputs.write(self._symbols(frames, inputs)) if frames else DONE


class it_transmitter(_FrameSource):
    """Frames of pilots and data on each stream, at unit power per stream.

    With `data` "random" it is a source, whose data an error_rate_sink makes again from the seed.
    With "bits" it has an input of one bit per byte. `frames` None runs without end.
    """

    def __init__(
        self,
        streams: int = 2,
        modulation: str = "qpsk",
        frame_length: int = 1024,
        pilots: int = 64,
        frames: int | None = None,
        seed: int = 0,
        data: str = "random",
    ) -> None:
        bits_in = checks.choice("data", data, ("random", "bits")) == "bits"
        super().__init__(
            FrameFormat(streams, modulation, frame_length, pilots), frames, seed, bits_in
        )

    def _symbols(self, frames: range, inputs: Ports) -> Array:
        if not self._input_count:
            return super()._symbols(frames, inputs)
        bits = inputs.read(BYTE)[0, : len(frames) * self._window]
        data = map(
            self._frame.data_from_bits, np.split(bits, self._window * np.arange(1, len(frames)))
        )
        return np.hstack([self._frame.assemble(frame) for frame in data])

    def _output_position(self, position: int) -> int:
        index, bit = divmod(position, self._window)
        instant = bit // (self._frame.streams * self._frame.modulation.bits)
        return index * self._frame.length + self._frame.pilot_count + instant


class swipt_transmitter(_FrameSource):
    """One strong source per output, at unit power. The channel sets how strong they arrive.

    `modulation` may also be "gaussian" (noise) or "tone" (a carrier, at its own frequency each).
    """

    def __init__(
        self,
        sources: int = 1,
        modulation: str = "qpsk",
        frame_length: int = 1024,
        pilots: int = 64,
        frames: int | None = None,
        seed: int = 0,
    ) -> None:
        self._waveform = modulation if modulation in UNMODULATED else None
        sources = checks.integer("sources", sources, 1, checks.MAX_STREAMS)
        name = "qpsk" if self._waveform else modulation
        super().__init__(
            FrameFormat(sources, name, frame_length, pilots, "swipt"), frames, seed, False
        )
        self._normals = FrameNormals(self._seed, "swipt noise")

    def _symbols(self, frames: range, inputs: Ports) -> Array:
        sources, length = self._frame.streams, self._frame.length
        if self._waveform == "gaussian":
            noise = self._normals.fill(
                frames.start, np.empty((len(frames), sources, length), complex)
            )
            noise *= np.sqrt(0.5)
            return np.ascontiguousarray(noise.swapaxes(0, 1), COMPLEX).reshape(sources, -1)
        if self._waveform == "tone":
            cycles_per_sample = 0.0137 * np.arange(1, sources + 1)[:, None]
            times = np.arange(frames.start * length, frames.stop * length)
            return np.exp(2j * np.pi * cycles_per_sample * times).astype(COMPLEX)
        return super()._symbols(frames, inputs)
