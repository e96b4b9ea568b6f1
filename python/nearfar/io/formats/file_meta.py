# SPDX-License-Identifier: GPL-3.0-or-later
"""What GNU Radio's File Meta Sink writes: segments of samples, each with a serialized header."""

import bisect
import math
import re
from array import array
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ...errors import NearfarError, warn
from ...types import Array
from ..files import input_path, reading
from ..recording import Recording
from .entry import Hints
from .lanes import Lanes, agreed, interleaved, read_bytes, recording_from
from .raw import SAMPLE_FORMATS

HEADER_BYTES = 149
MAX_SEGMENTS = 1 << 18
MAX_EXTRA_BYTES = 1 << 20
_RAIL_TYPES = ("i1", "<i2", "<i4", "<i4", "<i8", "<f4", "<f8")  # by gr_file_types
_KEYS = {"version", "rx_rate", "rx_time", "size", "type", "cplx", "strt", "bytes"}
# PMT allocates whatever a damaged length asks for, so it sees only entries of these shapes.
_ENTRY = (
    rb"[\x07\x09]\x07\x02\x00(?:\x04(?:size|type)\x03.{4}|\x07version\x03.{4}|\x04cplx[\x00\x01]"
    rb"|(?:\x04strt|\x05bytes)\x0b.{8}|\x07rx_rate\x04.{8}|\x07rx_time\x0c\0\0\0\x02\x0b.{8}\x04.{8})"
)
_HEADER = re.compile(rb"(?:%s){8}\x06" % _ENTRY, re.S)
_FREQUENCY = re.compile(rb"\x02\x00\x07rx_freq(\x04.{8}|\x0b.{8}|\x03.{4})", re.S)

Event = tuple[int, str, Any]


def is_file_meta(head: bytes) -> bool:
    """By any entry near the start, so that a damaged header is not taken for samples."""
    return bool(re.search(_ENTRY, head[:HEADER_BYTES], re.S))


def detached_header(path: Path) -> Path | None:
    for header in (Path(f"{path}.hdr"), Path(f"{path}.HDR")):
        if header.is_file():
            with header.open("rb") as file:
                return header if is_file_meta(file.read(HEADER_BYTES)) else None
    return None


def _next_header(file: BinaryIO) -> dict[str, Any] | None:
    """None where no whole header stands."""
    import pmt  # here, so that other formats open without GNU Radio's libraries

    if not _HEADER.fullmatch(data := file.read(HEADER_BYTES)):
        return None
    entries = pmt.deserialize_str(data)
    header = {
        key: pmt.to_python(pmt.dict_ref(entries, pmt.intern(key), pmt.PMT_NIL)) for key in _KEYS
    }
    if None in header.values():
        return None
    size = header["strt"] - HEADER_BYTES
    if not 0 <= size <= MAX_EXTRA_BYTES:
        raise NearfarError(f"a header is damaged, or over the limit of {MAX_EXTRA_BYTES} bytes")
    if len(extra := file.read(size)) < size:
        return None
    if tuned := _FREQUENCY.search(extra):
        header["rx_freq"] = float(pmt.to_python(pmt.deserialize_str(tuned[1])))
    stated = (header["rx_rate"], header.get("rx_freq", 0), header["rx_time"][1])
    if not all(map(math.isfinite, stated)) or header["rx_rate"] < 0 or header["size"] < 1:
        raise NearfarError("a header is damaged: its rate, frequency, time or size is impossible")
    return header


def _tags(header: dict[str, Any], previous: dict[str, Any] | None) -> dict[str, Any]:
    tags = {
        key: header[key]
        for key in ("rx_rate", "rx_freq")
        if header.get(key, 0) > 0 and header[key] != (previous or {}).get(key)
    }
    time = header["rx_time"]
    if previous is None:
        return {**tags, "rx_time": time} if any(time) else tags
    elapsed = time[0] - previous["rx_time"][0] + time[1] - previous["rx_time"][1]
    missing = elapsed * previous["rx_rate"] - previous["bytes"] // previous["size"]
    # A segment that some other tag began repeats the time, and the sink's clock then lags until
    # the radio's next. Without a radio's time, it counts from zero and cannot know of a gap.
    lag = previous.get("lag", 0)
    if not elapsed or abs(missing) <= 0.5:
        header["lag"] = lag - round(missing)
    elif abs(missing - lag) > 0.5 and previous["is_timed"]:
        tags |= {"rx_time": time, "nearfar_gap": -1}
    return tags


class _File:
    """The segments' samples as one run of bytes."""

    def __init__(self, path: Path) -> None:
        headers = detached_header(path)
        if path.suffix.lower() == ".hdr":
            headers, path = path, input_path(path.with_suffix(""))
        self.path, self.paths = path, [path, *filter(None, [headers])]
        self.events: list[Event] = []
        self._starts, self._offsets = array("q", [0]), array("q")
        with (headers or path).open("rb") as file:
            self._scan(file, is_inline=not headers)

    def _scan(self, file: BinaryIO, is_inline: bool) -> None:
        size, previous = self.path.stat().st_size, None
        header = _next_header(file)
        if header is None or not 0 <= header["type"] < len(_RAIL_TYPES):
            raise NearfarError("the File Meta Sink's first header is damaged or truncated")
        self.first = header
        for _ in range(MAX_SEGMENTS):
            if any(header[key] != self.first[key] for key in ("size", "type", "cplx")):
                raise NearfarError("a header is damaged: the type of the samples changes")
            offset = file.tell() if is_inline else self._starts[-1]
            stated, present = header["bytes"], size - offset
            if stated % header["size"]:
                raise NearfarError("a header is damaged: its segment ends within a sample")
            if is_inline:
                file.seek(offset + min(stated, present))
            following = _next_header(file)
            length = stated
            if stated > present or (following is None and stated < present):
                length = self._last_length(offset, stated, present, is_inline)
                following, length = None, length - length % header["size"]
            if length:
                header["is_timed"] = previous["is_timed"] if previous else any(header["rx_time"])
                sample = self._starts[-1] // header["size"]
                self.events += [(sample, *tag) for tag in _tags(header, previous).items()]
                self._offsets.append(offset)
                self._starts.append(self._starts[-1] + length)
                previous = header
            if following is None:
                return
            header = following
        raise NearfarError(
            f"the file is over the limit of {MAX_SEGMENTS} segments; record with a larger "
            "Max Seg. Size and fewer tags"
        )

    def _last_length(self, offset: int, stated: int, present: int, is_inline: bool) -> int:
        """The sink fills in a segment's size when it ends, so a killed one leaves zero. Beside
        a detached header there is nothing but samples, however few of them it describes."""
        length = min(stated, present) if stated and is_inline else present
        if is_inline:
            for at in range(0, length, MAX_EXTRA_BYTES):
                span = min(MAX_EXTRA_BYTES + HEADER_BYTES, length - at)
                if b"\x07\x02\x00\x07rx_rate" in read_bytes(self.path, offset + at, span):
                    raise NearfarError(f"the header before byte {offset} is damaged")
        warn(
            f"{self.path} is truncated, damaged or was never closed: its last good header promises "
            f"{stated} bytes and {present} follow; reading {length} of them"
        )
        return length

    def _bytes(self, start: int, end: int) -> bytes:
        pieces = []
        while start < end:
            at = bisect.bisect_right(self._starts, start) - 1
            size = min(end, self._starts[at + 1]) - start
            pieces.append(read_bytes(self.path, self._offsets[at] + start - self._starts[at], size))
            start += size
        return b"".join(pieces)

    def lanes(self, hints: Hints, interleaved_channels: int | None) -> Lanes:
        rail, is_complex = _RAIL_TYPES[self.first["type"]], self.first["cplx"]
        if hints.sample_format and SAMPLE_FORMATS[hints.sample_format] != rail:
            warn(f"ignoring --format: the header of {self.path} says {np.dtype(rail).name}")
        value_bytes = np.dtype(rail).itemsize * (1 + is_complex)
        width, spare = divmod(self.first["size"], value_bytes)
        if spare:
            raise NearfarError(f"the header's item size does not suit its type, {np.dtype(rail)}")
        if width == 1 and is_complex and interleaved_channels:
            width = interleaved_channels
        stride = width * value_bytes

        def read(start: int, count: int) -> Array:
            data = self._bytes(start * stride, (start + count) * stride)
            return interleaved(data, rail, width, is_complex)

        return Lanes(self.path.name, width, self._starts[-1] // stride, is_complex, read)

    def at_start(self, key: str) -> Any:
        return next((value for at, name, value in self.events if (at, name) == (0, key)), None)

    def times(self, samples: int) -> Array:
        """A row for each stated time: its sample, seconds and fraction."""
        rows = [(at, *value) for at, key, value in self.events if key == "rx_time" and at < samples]
        return np.array(rows, float).reshape(-1, 3)


def _are_in_step(first: Array, second: Array, rate: float) -> bool:
    if first.shape != second.shape:
        return False
    samples, seconds, fractions = (first - second).T
    return not samples.any() and bool((abs(seconds + fractions) * rate < 0.5).all())


def open_file_meta(paths: list[Path], hints: Hints) -> Recording:
    files, parts = {}, []
    for path in paths:
        with reading(path, "a File Meta Sink's output"):
            file = _File(path)
            if file.path not in files:  # a shell's * also lists the detached headers
                files[file.path] = file
                parts.append(file.lanes(hints, hints.channels if len(paths) == 1 else None))
    first, *others = everyone = list(files.values())
    recording = recording_from([path for file in everyone for path in file.paths], parts, hints.iq)
    rate = agreed("the sample rate", [file.at_start("rx_rate") for file in everyone])
    recording.frequency_hz = agreed(
        "the frequency", [file.at_start("rx_freq") for file in everyone]
    )
    item_bytes = np.dtype(_RAIL_TYPES[first.first["type"]]).itemsize * (1 + first.first["cplx"])
    items = parts[0].width * item_bytes // first.first["size"]  # in an instant
    items *= 2 if hints.iq == "samples" and not parts[0].is_complex else 1
    if items > 1:  # the rate may be that of items or of instants, and the times follow it
        recording.events = [
            (at // items, key, value)
            for at, key, value in first.events
            if key == "rx_freq" and at // items < recording.samples
        ]
        return recording
    recording.sample_rate_hz = rate
    recording.events = [event for event in first.events if event[0] < recording.samples]
    for other in others:
        if not _are_in_step(
            first.times(recording.samples), other.times(recording.samples), rate or 0
        ):
            warn(
                f"the times in {other.path} differ from those in {first.path}, so the channels "
                "may be out of step; record them from one source, with a timed start"
            )
    return recording
