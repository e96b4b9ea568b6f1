# SPDX-License-Identifier: GPL-3.0-or-later
"""One SigMF metadata file and its samples."""

import hashlib
import re
import warnings
from bisect import bisect_right
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ... import checks
from ..._kernels import Ports
from ...errors import NearfarError, NearfarWarning
from ...types import Array, Report
from ..recording import SHORTENED, copy_rows
from .lanes import read_interleaved

START = "core:sample_start"
_LIKE_RAW = ("<f4", "<f8", "<i2", "|i1")  # SigMF centres unsigned types half a step higher
MAX_CAPTURES = 1 << 16
_LAST_INDEX = (1 << 63) - 1
_LARGEST_VERIFIED = 1 << 30  # hashing more would delay the start by many seconds
# SigMF's own spelling, and those of radios' drivers: cs16, sc16, fc32, cint16.
_DATATYPE = re.compile(
    r"(?P<domain>[cr]?)(?P<kind>f|float|i|int|s|u|uint|)(?P<late>c?)(?P<bits>8|16|32|64)"
    r"[_-]?(?P<order>[lb][a-z]*)?"
)


class Bytes(NamedTuple):
    """A whole file, or a member of an archive."""

    path: Path
    offset: int
    size: int

    def sha512(self) -> str:
        digest, step = hashlib.sha512(), 1 << 20
        with self.path.open("rb") as file:
            file.seek(self.offset)
            for done in range(0, self.size, step):
                digest.update(file.read(min(step, self.size - done)))
        return digest.hexdigest()


class CaptureSegment(NamedTuple):
    start: int  # an absolute index; before the dataset's first if an earlier file holds the start
    fields: Report
    origin: int  # the byte at which index 0 would lie, were there no other headers
    phase_offset_deg: float


def unquoted(value: Any) -> Any:
    """Metadata that a shell script wrote often has its numbers in quotes."""
    try:
        if isinstance(value, str):
            return int(value) if value.isdecimal() else float(value)
    except ValueError:
        pass
    return value


def _index(fields: Report, key: str) -> int:
    value = unquoted(fields.get(key))
    return 0 if value is None else checks.integer(key, value, 0, _LAST_INDEX)


def _sample_type(name: Any) -> tuple[np.dtype, bool]:
    """That of a rail, and whether there is only one."""
    if match := _DATATYPE.fullmatch(str(name).strip().lower()):
        kind, size = match["kind"][:1].replace("s", "i"), int(match["bits"]) // 8
        if size > 2 if kind == "f" else kind or size <= 2:  # c32 could be floats or integers
            order = ">" if (match["order"] or "").startswith("b") else "<"
            is_complex = "c" in (match["domain"], match["late"])
            return np.dtype(f"{order}{kind or 'i'}{size}"), not is_complex
    raise NearfarError(
        f"core:datatype {str(name)[:20]!r} is not one of SigMF's, such as cf32_le or ci16_le"
    )


class Dataset:
    """Holds the samples from `first` to `stop`, which count as SigMF does: from core:offset."""

    def __init__(self, name: str, metadata: Report, data: Bytes) -> None:
        self.name, self.metadata, self._data = name, metadata, data
        self.settings = settings = metadata.get("global", {})
        if "core:datatype" not in settings:
            raise NearfarError("the metadata has no core:datatype")
        self._rail, self.is_real = _sample_type(settings["core:datatype"])
        channels = settings.get("core:num_channels", 1)
        self.channels = checks.integer("core:num_channels", channels, 1, checks.MAX_ANTENNAS)
        self._stride = self.channels * self._rail.itemsize * (1 if self.is_real else 2)
        self.first = _index(settings, "core:offset")
        self.captures, self.stop = self._locate(metadata.get("captures") or [{START: self.first}])
        self._starts = [capture.start for capture in self.captures]
        digest = settings.get("core:sha512")
        if digest and data.size <= _LARGEST_VERIFIED and digest.lower() != data.sha512():
            raise NearfarError(f"the data of {name} is truncated or changed: core:sha512 differs")

    def _in_order(self, captures: list[Report]) -> list[Report]:
        checks.integer("the number of captures", len(captures), 1, MAX_CAPTURES)
        ordered = sorted(captures, key=lambda capture: _index(capture, START))
        if ordered != captures:
            disorder = f"the captures of {self.name} are not in the order of their {START}"
            if any(capture.get("core:header_bytes") for capture in captures):
                raise NearfarError(f"{disorder}, so their headers cannot be placed; sort them")
            warnings.warn(f"{disorder}; sorting them", NearfarWarning, stacklevel=2)
        return ordered

    def _absolute_starts(self, captures: list[Report]) -> list[int]:
        starts = [_index(capture, START) for capture in captures]
        # Some writers count from the file's start, whatever core:offset says.
        if starts[0] == 0 and starts[-1] < min(self.first, self._data.size // self._stride):
            if starts[-1]:
                warnings.warn(
                    f"every capture of {self.name} starts before its core:offset; counting them "
                    "from the file's first sample",
                    NearfarWarning,
                    stacklevel=2,
                )
            return [self.first + start for start in starts]
        return starts

    def _locate(self, stated: list[Report]) -> tuple[list[CaptureSegment], int]:
        """Captures that begin after the data ends describe nothing, as the specification says."""
        stated = self._in_order(stated)
        starts = self._absolute_starts(stated)
        end = self._data.size - _index(self.settings, "core:trailing_bytes")
        origin = -self.first * self._stride
        captures = [] if starts[0] <= self.first else [CaptureSegment(self.first, {}, origin, 0.0)]
        for start, fields in zip(starts, stated, strict=True):
            if start > self.first and origin + start * self._stride >= end:
                break
            if start >= self.first:
                origin += _index(fields, "core:header_bytes")
            key = "spatial:phase_offset"
            phase = checks.number(key, fields.get(key) or 0, -1e9, 1e9, "degrees")
            captures.append(CaptureSegment(start, fields, origin, phase))
        stop, rest = divmod(end - origin, self._stride)
        if rest or stop <= self.first or stop < captures[-1].start:
            raise NearfarError(
                f"the data of {self.name} is truncated or does not match its metadata: "
                f"{end - origin - self.first * self._stride} bytes, less headers, do not fill its "
                f"captures with samples of {self._stride} bytes ({self.channels} channel(s) of "
                f"{self.settings['core:datatype']})"
            )
        return captures, stop

    def capture_at(self, index: int) -> CaptureSegment:
        return self.captures[bisect_right(self._starts, index) - 1]

    def _decode(self, capture: CaptureSegment, start: int, outputs: Ports) -> None:
        offset, count = self._data.offset + capture.origin + start * self._stride, outputs.length
        if self._rail.str in _LIKE_RAW and not (self.is_real or capture.phase_offset_deg):
            read_interleaved(self._data.path, offset, self._rail, outputs)
            return
        values = count * self._stride // self._rail.itemsize
        rails = np.fromfile(self._data.path, self._rail, values, offset=offset)
        if len(rails) < values:
            raise NearfarError(SHORTENED)
        if self._rail.kind != "f":
            full_scale = 2.0 ** (8 * self._rail.itemsize - 1)
            rails = rails.astype(np.promote_types(self._rail, np.float32))
            if self._rail.kind == "u":
                rails -= full_scale
            rails /= full_scale
        rails = rails.astype(np.float32, copy=False)
        samples = rails.astype(np.complex64) if self.is_real else rails.view(np.complex64)
        if capture.phase_offset_deg:
            samples *= np.exp(-1j * np.radians(capture.phase_offset_deg))
        copy_rows(samples.reshape(count, self.channels).T, outputs)

    def read_into(self, samples: Array, start: int) -> None:
        """Fills channels x samples from the absolute index `start`."""
        at, stop = start, start + samples.shape[1]
        while at < stop:
            following = bisect_right(self._starts, at)
            end = min([stop, *self._starts[following : following + 1]])
            self._decode(self.capture_at(at), at, Ports(samples[:, at - start : end - start]))
            at = end
