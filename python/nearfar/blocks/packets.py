# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet link: hier blocks over our framing, synchronisation and decoder."""

from collections import deque
from typing import Any

import numpy as np
import pmt
from gnuradio import filter as gr_filter
from gnuradio import gr

from .. import checks
from .._kernels import Ports
from ..errors import NearfarError
from ..io.timeline import GAP
from ..link.packets import (
    FRAME_SYMBOLS,
    GUARD,
    MAX_PDU_BYTES,
    PULSE_SYMBOLS,
    Fragment,
    PacketFormat,
    Reassembler,
)
from ..link.synchronizer import synchronizer_for
from ..types import Report
from .decoders import FrameDecoder
from .framework import buffers
from .framework.base import live
from .framework.hier import HierBlock
from .framework.stream import BYTE, COMPLEX, StreamBlock


def _pulse(samples_per_symbol: int, excess_bandwidth: float) -> list[float]:
    """A root-raised-cosine pulse of unit energy."""
    period = checks.integer("samples_per_symbol", samples_per_symbol, 2, 32)
    excess = checks.number("excess_bandwidth", excess_bandwidth, 0.15, 1)
    taps = gr_filter.firdes.root_raised_cosine(1, period, 1, excess, PULSE_SYMBOLS * period + 1)
    return list(taps / np.linalg.norm(taps))


class packet_framer(StreamBlock):
    def __init__(self, packets: PacketFormat, takes_bytes: bool) -> None:
        window = packets.capacity if takes_bytes else 1
        super().__init__(
            int(takes_bytes), packets.frame.streams, window, FRAME_SYMBOLS + GUARD, in_type=BYTE
        )
        self._packets = packets
        self._queue: deque[Fragment] = deque()
        self._sequence = 0
        if not takes_bytes:
            self._listen("pdus", self._on_pdu)

    def _add(self, data: bytes) -> None:
        for fragment in self._packets.split(data, self._sequence):
            self._queue.append(fragment)
            self._sequence += 1

    @live
    def _on_pdu(self, message: Any) -> None:
        if not pmt.is_pair(message) or not pmt.is_u8vector(pmt.cdr(message)):
            raise NearfarError("a PDU must be a pair of metadata and a vector of bytes")
        checks.integer("a PDU's length", pmt.length(pmt.cdr(message)), 0, MAX_PDU_BYTES)
        self._add(bytes(pmt.u8vector_elements(pmt.cdr(message))))

    def _output_position(self, position: int) -> int:
        return position // self._window * self._per_window

    def _process(self, inputs: Ports, outputs: Ports) -> int:
        if self._input_count:
            for _, window in self._windows(inputs):
                self._add(window.read(BYTE).tobytes())
        else:
            # The sender's notice that it has finished can overtake its last PDUs.
            for message in self._waiting("pdus"):
                self._on_pdu(message)
        written = 0
        while self._queue and outputs.length - written >= self._per_window:
            symbols = self._packets.symbols(self._queue.popleft())
            written += outputs.part(written, self._per_window).write(symbols)
        return written


class packet_synchronizer(StreamBlock):
    def __init__(self, channels: int, packets: PacketFormat, pulse: list[float]) -> None:
        super().__init__(channels, channels, 512 * (len(pulse) // PULSE_SYMBOLS), FRAME_SYMBOLS)
        self.synchronizer = synchronizer_for(channels, packets.frame.pilots, pulse)
        self._gaps: list[int] = []
        buffers.ask_for_long(self)

    def _on_tag(self, position: int, key: Any, value: Any, port: int) -> None:
        """A sample's tag has no place among the decoded bytes."""
        if pmt.write_string(key) == GAP:
            self._gaps.append(position)

    def _process(self, inputs: Ports, outputs: Ports) -> int:
        while self._gaps:
            self.synchronizer.expect_gap(max(self._gaps.pop() - self._read, 0))
        return self.synchronizer.process(inputs, outputs, self._window)


class packet_deframer(StreamBlock):
    def __init__(self, packets: PacketFormat) -> None:
        frame = packets.frame
        super().__init__(frame.streams, 1, frame.data_count, packets.capacity, COMPLEX, BYTE, True)
        self._packets = packets
        self._reassembler = Reassembler()
        self._offer("pdus")
        self._offer("status")

    def counts(self) -> Report:
        with self._lock:
            return {
                "frames_received": self._reassembler.received,
                "frames_lost": self._reassembler.lost,
                "checksum_failures": self._reassembler.checksum_failures,
            }

    def _process(self, inputs: Ports, outputs: Ports) -> int:
        payloads = b""
        gives_pdus, gives_status = self._is_heard("pdus"), self._is_heard("status")
        whole_frames = inputs.part(0, inputs.length - inputs.length % self._window)
        for fragment in self._packets.fragments(whole_frames):
            if fragment and not self._reassembler.is_duplicate(fragment):
                payloads += fragment.payload
            pdu = self._reassembler.add(fragment)
            if pdu is not None and gives_pdus:
                vector = pmt.init_u8vector(len(pdu), list(pdu))
                self.message_port_pub(self._ports["pdus"], pmt.cons(pmt.make_dict(), vector))
            if gives_status:
                self._publish("status", **self.counts())
        return outputs.write(np.frombuffer(payloads, BYTE)[None]) if self._output_count else 0


class packet_transmitter(HierBlock):
    """Bytes, or PDUs with `data` "pdus", as shaped frames on 1 to 4 streams of unit power."""

    def __init__(
        self,
        streams: int = 2,
        modulation: str = "qpsk",
        samples_per_symbol: int = 4,
        excess_bandwidth: float = 0.35,
        data: str = "bytes",
    ) -> None:
        packets = PacketFormat(streams, modulation)
        pulse = _pulse(samples_per_symbol, excess_bandwidth)
        takes_bytes = checks.choice("data", data, ("bytes", "pdus")) == "bytes"
        super().__init__(
            "packet_transmitter",
            gr.io_signature(takes_bytes, takes_bytes, BYTE.itemsize),
            gr.io_signature(packets.frame.streams, packets.frame.streams, COMPLEX.itemsize),
        )
        framer = self._inner(packet_framer(packets, takes_bytes))
        if takes_bytes:
            self.connect(self, framer)
        else:
            self._take_messages("pdus", framer)
        taps = [tap * samples_per_symbol**0.5 for tap in pulse]
        for stream in range(packets.frame.streams):
            shaper = gr_filter.interp_fir_filter_ccf(int(samples_per_symbol), taps)
            self.connect((framer, stream), shaper, (self, stream))


class packet_receiver(HierBlock):
    """Finds, synchronises and decodes a packet_transmitter's frames. It needs no tags, but after
    a frame that a gap cuts short, only a nearfar_gap tag lets it find one that follows at once.

    Good frames leave as bytes, or with `data` "pdus" only as messages on the pdus port.
    """

    def __init__(
        self,
        inputs: int = 4,
        streams: int = 2,
        modulation: str = "qpsk",
        samples_per_symbol: int = 4,
        excess_bandwidth: float = 0.35,
        detector: str = "mmse",
        data: str = "bytes",
    ) -> None:
        packets = PacketFormat(streams, modulation)
        pulse = _pulse(samples_per_symbol, excess_bandwidth)
        gives_bytes = checks.choice("data", data, ("bytes", "pdus")) == "bytes"
        inputs = checks.integer("inputs", inputs, 1, 32)
        decoder = FrameDecoder(inputs, packets.frame, detector, "symbols")
        super().__init__(
            "packet_receiver",
            gr.io_signature(inputs, inputs, COMPLEX.itemsize),
            gr.io_signature(gives_bytes, gives_bytes, BYTE.itemsize),
        )
        self._synchronizer = self._inner(packet_synchronizer(inputs, packets, pulse))
        self._decoder, self._deframer = self._inner(decoder), self._inner(packet_deframer(packets))
        for port in range(inputs):
            self.connect((self, port), (self._synchronizer, port), (decoder, port))
        for stream in range(packets.frame.streams):
            self.connect((decoder, stream), (self._deframer, stream))
        if gives_bytes:
            self.connect(self._deframer, self)
        for name in ("pdus", "status"):
            self._give_messages(name, self._deframer)

    def set_detector(self, detector: str) -> None:
        self._decoder.set_detector(detector)

    def counts(self) -> Report:
        """frames_received, frames_lost and checksum_failures so far."""
        return self._deframer.counts()
