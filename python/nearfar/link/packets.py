# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet link's frames: what goes on the air, and the bytes inside."""

import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .. import checks
from .._kernels import Ports, decide_bytes
from ..types import Array
from .frames import FrameFormat, known_bytes

PREAMBLE = 64
PILOT_PERIOD = 16  # after the preamble, the last symbol of every 16 is a pilot
FRAME_SYMBOLS = PREAMBLE + 64 * PILOT_PERIOD
GUARD = 32  # silent symbols, which also flush the filters at the end of a stream
PULSE_SYMBOLS = 12
MAX_PDU_BYTES = 1 << 20

PILOT_TIMES = np.concatenate(
    [np.arange(PREAMBLE), np.arange(PREAMBLE + PILOT_PERIOD - 1, FRAME_SYMBOLS, PILOT_PERIOD)]
)
# The decoder wants all the pilots first. This is the time on the air of each symbol it reads.
AIR_TIMES = np.concatenate([PILOT_TIMES, np.setdiff1d(np.arange(FRAME_SYMBOLS), PILOT_TIMES)])

_HEADER = struct.Struct(">HH")  # sequence number; the two flags and the payload's length
_CHECKSUM = struct.Struct(">I")
_FIRST, _LAST = 0x8000, 0x4000
_SEQUENCES = 1 << 16
# A step back in the sequence is put down to a wrap or a restart if that means missing no more
# frames than this. More would take more restarts near 65535 for wraps.
_LONGEST_FADE = 1024


class Fragment(NamedTuple):
    sequence: int
    payload: bytes
    first: bool
    last: bool


class PacketFormat:
    def __init__(self, streams: int, modulation: str) -> None:
        streams = checks.integer("streams", streams, 1, 4)
        self.frame = FrameFormat(streams, modulation, FRAME_SYMBOLS, len(PILOT_TIMES))
        self._scrambler = known_bytes("scrambler", self.frame.bits_per_frame // 8)
        self.capacity = len(self._scrambler) - _HEADER.size - _CHECKSUM.size

    def split(self, data: bytes, sequence: int) -> Iterator[Fragment]:
        starts = range(0, max(len(data), 1), self.capacity)
        for number, start in enumerate(starts, sequence):
            piece = data[start : start + self.capacity]
            yield Fragment(number, piece, start == 0, start == starts[-1])

    def symbols(self, fragment: Fragment) -> Array:
        """streams x (FRAME_SYMBOLS + GUARD)."""
        flags = _FIRST * fragment.first | _LAST * fragment.last
        body = _HEADER.pack(fragment.sequence % _SEQUENCES, flags | len(fragment.payload))
        body += fragment.payload.ljust(self.capacity, b"\0")
        whole = np.frombuffer(body + _CHECKSUM.pack(zlib.crc32(body)), np.uint8)
        data = self.frame.data_from_bits(np.unpackbits(whole ^ self._scrambler))
        symbols = np.zeros((self.frame.streams, FRAME_SYMBOLS + GUARD), np.complex64)
        symbols[:, AIR_TIMES] = self.frame.assemble(data)
        return symbols

    def fragments(self, symbols: Ports) -> list[Fragment | None]:
        """From the data symbols of whole frames, a port per stream. None where a checksum fails."""
        decided = decide_bytes(symbols, *self.frame.modulation.points)
        frames = decided.reshape(-1, len(self._scrambler)) ^ self._scrambler
        return [self._parse(frame.tobytes()) for frame in frames]

    def _parse(self, whole: bytes) -> Fragment | None:
        body, checksum = whole[: -_CHECKSUM.size], whole[-_CHECKSUM.size :]
        sequence, word = _HEADER.unpack_from(body)
        length = word & (_LAST - 1)
        if _CHECKSUM.pack(zlib.crc32(body)) != checksum or length > self.capacity:
            return None
        payload = body[_HEADER.size : _HEADER.size + length]
        return Fragment(sequence, payload, bool(word & _FIRST), bool(word & _LAST))


def _frames_skipped(previous: int | None, sequence: int) -> int:
    """How many frames were sent between two that were heard, as far as their numbers tell."""
    if previous is None:
        return sequence
    if sequence > previous or _SEQUENCES - previous <= _LONGEST_FADE:
        return (sequence - previous - 1) % _SEQUENCES
    return sequence if sequence <= _LONGEST_FADE else 0  # a restart from 0, or else unknown


class Reassembler:
    """Counts frames, and joins fragments into PDUs. A PDU with a frame missing is dropped."""

    def __init__(self) -> None:
        self.received = 0
        self.checksum_failures = 0
        self._missed = 0
        self._failures_since_good = 0
        self._previous: Fragment | None = None
        self._partial: bytearray | None = None

    @property
    def lost(self) -> int:
        """Frames skipped in the sequence, and failures since the last good frame."""
        return self._missed + self._failures_since_good

    def is_duplicate(self, fragment: Fragment) -> bool:
        """The last good frame again. Frame 0 again is a transmitter that has restarted."""
        return fragment == self._previous and fragment.sequence != 0

    def add(self, fragment: Fragment | None) -> bytes | None:
        if fragment is None:
            self.checksum_failures += 1
            self._failures_since_good += 1
            return None
        if self.is_duplicate(fragment):
            return None
        previous = self._previous.sequence if self._previous else None
        follows = previous is not None and fragment.sequence == (previous + 1) % _SEQUENCES
        if not follows:
            skipped = _frames_skipped(previous, fragment.sequence)
            # Across a restart or before the first frame, the numbers do not show every failure.
            is_onward = previous is not None and fragment.sequence > previous
            self._missed += skipped if is_onward else max(skipped, self._failures_since_good)
        self._failures_since_good = 0
        self._previous = fragment
        self.received += 1

        if fragment.first:
            self._partial = bytearray()
        elif not follows or self._partial is None or len(self._partial) > MAX_PDU_BYTES:
            self._partial = None
            return None
        self._partial += fragment.payload
        if not fragment.last:
            return None
        pdu, self._partial = bytes(self._partial), None
        return pdu
