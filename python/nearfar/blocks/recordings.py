# SPDX-License-Identifier: GPL-3.0-or-later
"""Reading and writing recordings."""

from bisect import bisect_left
from typing import Any

import pmt

from .._kernels import Ports
from ..errors import NearfarError
from ..io.reader import open_recording
from ..io.recording import Recording, read_into, tags_of
from ..io.timeline import CALIBRATION, GAP, UNKNOWN_GAP, Time
from ..io.writer import RecordingWriter
from .framework.gateway import DONE
from .framework.stream import COMPLEX, StreamBlock

_CHUNK = 32768


def _time_of(value: Any) -> Time | None:
    if not pmt.is_tuple(value) or pmt.length(value) != 2:
        return None
    seconds, fraction = pmt.to_python(value)
    is_time = isinstance(seconds, int) and isinstance(fraction, float)
    return (seconds, fraction) if is_time else None


class recording_source(StreamBlock):
    """Plays any recording that open_recording reads, one output per channel."""

    def __init__(
        self,
        path: Any,
        channels: int | None = None,
        repeat: bool = False,
        sample_format: str | None = None,
        channel_axis: int | None = None,
        variable: str | None = None,
        iq: str | None = None,
        sample_axis: int | None = None,
    ) -> None:
        recording = path
        if not isinstance(recording, Recording):
            recording = open_recording(
                path, sample_format, channels, channel_axis, variable, iq, sample_axis
            )
        super().__init__(0, recording.channels, 1, min(_CHUNK, recording.samples))
        self._recording, self._repeat = recording, bool(repeat)
        self._next = 0
        self._events = tags_of(recording)

    def _process(self, inputs: Ports, outputs: Ports) -> int:
        if self._next == self._recording.samples:
            if not self._repeat:
                return DONE
            self._next = 0
        count = min(outputs.length, self._recording.samples - self._next)
        read_into(self._recording, outputs.part(0, count), self._next)
        first, end = (bisect_left(self._events, (at,)) for at in (self._next, self._next + count))
        for sample, key, value in self._events[first:end]:
            self._tag(self._written + sample - self._next, key, value)
        self._next += count
        return count


class recording_sink(StreamBlock):
    """Writes .npy, .cf32 (.fc32, .cfile), .sigmf-meta or .sigmf-collection, by the suffix.

    The file takes its name when the flowgraph stops. SigMF also keeps the rate, the time, retunes,
    gaps and calibration segments, from their tags.
    """

    def __init__(
        self,
        path: str,
        channels: int = 4,
        sample_rate_hz: float | None = None,
        frequency_hz: float | None = None,
        positions_m: Any = None,
        description: str = "",
    ) -> None:
        self._writer = RecordingWriter(
            path, channels, sample_rate_hz, frequency_hz, positions_m, description
        )
        super().__init__(self._writer.channels, 0)

    def _on_tag(self, position: int, key: Any, value: Any, port: int) -> None:
        name, writer = pmt.write_string(key), self._writer
        if not writer.is_sigmf:
            return
        if name == GAP:
            writer.mark(position, GAP, None)
        elif name == "rx_time" and (time := _time_of(value)):
            writer.mark(position, name, time)
        elif name == CALIBRATION:
            try:
                writer.mark(position, name, pmt.to_python(value))
            except (NearfarError, ValueError, TypeError) as error:
                self._complain(CALIBRATION, f"ignoring a {CALIBRATION} tag: {error}")
        elif name in ("rx_freq", "rx_rate") and (pmt.is_real(value) or pmt.is_integer(value)):
            warning = writer.mark(position, name, pmt.to_double(value))
            if warning:
                self._complain(name, warning)

    def _on_samples_dropped(self) -> None:
        super()._on_samples_dropped()
        self._writer.captures.mark(self._writer.samples, GAP, UNKNOWN_GAP)

    def _process(self, inputs: Ports, outputs: Ports) -> int:
        self._writer.write(inputs.read(COMPLEX))
        return 0

    def _on_stop(self) -> None:
        super()._on_stop()
        if self._writer.samples:
            self._publish_file()
        else:
            self._writer.discard()

    def _publish_file(self) -> None:
        try:
            self._writer.publish()
        except OSError as error:
            if self.error is None:
                raise
            self._complain("publish", str(error))  # only a block's first error is logged
