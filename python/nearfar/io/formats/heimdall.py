# SPDX-License-Identifier: GPL-3.0-or-later
"""The frames of Heimdall, the KrakenSDR's acquisition firmware, and files of them."""

import bisect
import struct
import warnings
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ... import checks
from ...errors import NearfarError, NearfarWarning
from ...types import Array
from ..recording import Recording
from .entry import Hints

HEADER_BYTES = 1024
SYNC_WORD = struct.pack("<I", 0x2BF7B95A)
MAX_PAYLOAD_BYTES = 256 << 20
_DATA, _DUMMY = 0, 1
_LAYOUT = struct.Struct("<4sI20xI8xQ8xQI4xQ4xI12xII128xII4xI")


class Header(NamedTuple):
    sync: bytes
    frame_type: int
    channels: int
    frequency_hz: int
    sample_rate_hz: int
    samples: int
    time_ms: int
    cpi_index: int
    bit_depth: int
    overdrive: int
    delay_synced: int
    iq_synced: int
    noise_source_on: int

    @property
    def payload_bytes(self) -> int:
        return (
            0 if self.frame_type == _DUMMY else self.channels * self.samples * self.bit_depth // 4
        )

    @property
    def duration_s(self) -> Fraction:
        return Fraction(self.samples, self.sample_rate_hz) if self.sample_rate_hz else Fraction(0)

    @property
    def start_time(self) -> tuple[int, float]:
        """Whole and fractional seconds. Heimdall stamps a frame when its last sample is in."""
        start = max(Fraction(self.time_ms, 1000) - self.duration_s, Fraction(0))
        seconds, fraction = divmod(start, 1)
        return int(seconds), float(fraction)

    @property
    def is_antenna_data(self) -> bool:
        return self.frame_type == _DATA and self.payload_bytes > 0 and not self.noise_source_on

    @property
    def is_coherent(self) -> bool:
        return bool(self.delay_synced and self.iq_synced)


def parse_header(data: bytes) -> Header:
    if len(data) < HEADER_BYTES or not data.startswith(SYNC_WORD):
        raise NearfarError("a Heimdall frame does not begin with the sync word")
    header = Header(*_LAYOUT.unpack_from(data))
    if header.channels > checks.MAX_ANTENNAS or header.payload_bytes > MAX_PAYLOAD_BYTES:
        raise NearfarError(
            f"a Heimdall header declares {header.channels} channels of {header.samples} samples, "
            f"over the limit of {checks.MAX_ANTENNAS} channels or {MAX_PAYLOAD_BYTES >> 20} MiB"
        )
    if header.is_antenna_data and header.bit_depth != 32:
        raise NearfarError(f"expected Heimdall's 32-bit samples, not {header.bit_depth}-bit ones")
    return header


def frame_tags(header: Header, previous: Header | None, resumed: bool = False) -> dict[str, Any]:
    """Tags for a frame's first sample. `resumed` says that the connection broke in between."""
    tags: dict[str, Any] = {}
    if previous is not None:
        missing = (header.cpi_index - previous.cpi_index - 1) % (1 << 32)
        if missing or resumed:
            tags["nearfar_gap"] = -1 if resumed or missing >> 31 else missing
    if previous is None or tags:
        tags["rx_time"] = header.start_time
    if previous is None or header.frequency_hz != previous.frequency_hz:
        tags["rx_freq"] = float(header.frequency_hz)
    if previous is None or header.sample_rate_hz != previous.sample_rate_hz:
        tags["rx_rate"] = float(header.sample_rate_hz)
    if header.overdrive:
        tags["nearfar_overdrive"] = header.overdrive
    return tags


def _data_frames(path: Path) -> list[tuple[int, Header]]:
    frames, offset, size, incoherent = [], 0, path.stat().st_size, 0
    with path.open("rb") as file:
        while size - offset >= HEADER_BYTES:
            file.seek(offset)
            try:
                header = parse_header(file.read(HEADER_BYTES))
            except NearfarError as error:
                raise NearfarError(f"at byte {offset}, {error}") from None
            if offset + HEADER_BYTES + header.payload_bytes > size:
                break
            if header.is_antenna_data and header.is_coherent:
                frames.append((offset + HEADER_BYTES, header))
            incoherent += header.is_antenna_data and not header.is_coherent
            offset += HEADER_BYTES + header.payload_bytes
    flaws = [f"is truncated in the frame at byte {offset}"] * (offset < size)
    flaws += [f"has {incoherent} frame(s) whose channels were not in sync"] * bool(incoherent)
    if not frames:
        raise NearfarError(" and ".join(["the file has no usable data frame", *flaws]))
    if flaws:
        warnings.warn(f"{path} {' and '.join(flaws)}; left out", NearfarWarning, stacklevel=2)
    return frames


def has_sync_word(head: bytes) -> bool:
    return head.startswith(SYNC_WORD)


def holds_frames(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return has_sync_word(file.read(len(SYNC_WORD)))


def open_heimdall(paths: list[Path], hints: Hints) -> Recording:
    (path,) = paths
    frames = _data_frames(path)
    first = frames[0][1]
    starts, events, previous = [0], [], None
    for _, header in frames:
        if header.channels != first.channels:
            raise NearfarError(f"the channels change from {first.channels} to {header.channels}")
        events += [(starts[-1], *tag) for tag in frame_tags(header, previous).items()]
        starts.append(starts[-1] + header.samples)
        previous = header

    def fetch(start: int, count: int) -> Array:
        pieces, end = [], start + count
        while start < end:
            index = bisect.bisect_right(starts, start) - 1
            offset, header = frames[index]
            frame = np.memmap(path, "<c8", "r", offset, (header.channels, header.samples))
            pieces.append(np.array(frame[:, start - starts[index] : end - starts[index]]))
            start += pieces[-1].shape[1]
        return np.concatenate(pieces, axis=1)

    rate, frequency = float(first.sample_rate_hz), float(first.frequency_hz)
    return Recording([path], first.channels, starts[-1], fetch, rate, frequency, events=events)
