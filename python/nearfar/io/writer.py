# SPDX-License-Identifier: GPL-3.0-or-later
"""Writing a recording as it streams. It takes its name only once it is whole."""

import hashlib
import io
import json
import re
import warnings
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .. import _kernels, checks
from ..errors import NearfarError, NearfarWarning
from ..types import Array, Report
from .files import as_path, partial_name, write_text
from .formats.sigmf import COLLECTION, DATA, META, sibling, sigmf_package
from .formats.sigmf_captures import GEOMETRY, SPATIAL, calibration_of
from .formats.sigmf_dataset import MAX_CAPTURES
from .recording import refuse_open_recordings
from .sigmf_output import CaptureLog
from .text import MAX_TEXT_BYTES
from .timeline import CALIBRATION, GAP, LAST_SECOND, UNKNOWN_GAP

SUFFIXES = (".npy", ".cf32", ".fc32", ".cfile", META, DATA, COLLECTION)
# Letters alone, a sample type such as cs16 or complex64, or a format with a digit in its name.
_FORMAT_LIKE = re.compile(
    r"[a-z-]+|([a-z]{1,2}|c?u?int|c?float|complex)(8|12|16|24|32|64|128)\w*|h(df)?5|bz2|7z", re.I
)
_NPY_HEADER_BYTES = 128
_MOST_HZ = 1e12
_MOST_INDENTED = 100  # captures; indenting more would bring the limit on metadata near


def output_name(name: Any) -> Path:
    """A name with no suffix, such as out, out.v2 or out_2.4GHz, means .npy."""
    path = as_path(name)
    return _writable(path if _FORMAT_LIKE.fullmatch(path.suffix[1:]) else Path(f"{path}.npy"))


def _writable(path: Path) -> Path:
    if path.suffix.lower() not in SUFFIXES:
        raise NearfarError(
            f"cannot write {path}: the name must end in one of {', '.join(SUFFIXES)}"
        )
    return path


class _DataFile:
    def __init__(self, path: Path, header_bytes: int) -> None:
        self.path = path
        self.digest = hashlib.sha512()
        self._header_bytes = header_bytes
        self._partial = partial_name(path)
        self._file: BinaryIO | None = None
        self._is_published = False

    def _open(self) -> BinaryIO:
        if self._file is None:
            if self._is_published:  # a flowgraph that is locked or restarted carries on
                self.path.replace(self._partial)
            else:
                self._partial.write_bytes(bytes(self._header_bytes))
            self._file = self._partial.open("r+b")
            self._file.seek(0, io.SEEK_END)
        return self._file

    def append(self, samples: Array) -> None:
        interleaved = _kernels.interleave(_kernels.Ports(samples)).astype("<c8", copy=False).data
        self._open().write(interleaved)
        if self.path.suffix.lower() == DATA:
            self.digest.update(interleaved)

    def publish(self, header: bytes) -> None:
        with self._open() as file:
            file.seek(0)
            file.write(header)
        self._file = None
        self._partial.replace(self.path)
        self._is_published = True

    def discard(self) -> None:
        if self._file is not None:
            self._file.close()
        self._partial.unlink(missing_ok=True)


class RecordingWriter:
    """The suffix picks the format: .npy (channels x samples), .cf32, .fc32, .cfile or
    .sigmf-meta (interleaved), or .sigmf-collection (a recording per channel)."""

    def __init__(
        self,
        name: Any,
        channels: int,
        sample_rate_hz: float | None = None,
        frequency_hz: float | None = None,
        positions_m: Any = None,
        description: str = "",
    ) -> None:
        path = _writable(as_path(name))
        self.path = sibling(path, META) if path.suffix.lower() == DATA else path
        self._suffix = self.path.suffix.lower()
        self.channels = checks.integer("channels", channels, 1, checks.MAX_ANTENNAS)
        self.sample_rate_hz = sample_rate_hz and checks.sample_rate(sample_rate_hz)
        self.captures = CaptureLog()
        if frequency_hz:
            self.captures.mark(0, "rx_freq", checks.frequency(frequency_hz))
        self._description = str(description)
        self._geometry: list[Report] = [{"unknown": True}] * self.channels
        if positions_m is not None:
            points = checks.finite_array("positions_m", positions_m, float)
            if points.shape != (channels, 2):
                raise NearfarError(f"positions_m must be {channels} x 2, not {points.shape}")
            self._geometry = [{"point": [x, y, 0.0]} for x, y in points.tolist()]

        data = [sibling(self.path, DATA) if self._suffix == META else self.path]
        if self._suffix == COLLECTION:
            data = [path.with_name(f"{path.stem}-{index}{DATA}") for index in range(channels)]
        self.is_sigmf = self._suffix in (META, COLLECTION)
        if self.is_sigmf:
            sigmf_package()
        self._metas = [self.path] if self._suffix == META else []
        if self._suffix == COLLECTION:
            self._metas = [file.with_suffix(META) for file in data]
        self.paths = {self.path, *data, *self._metas}
        self._check_paths()
        header_bytes = _NPY_HEADER_BYTES * (self._suffix == ".npy")
        self._files = [_DataFile(file, header_bytes) for file in data]
        self.samples = 0

    def _check_paths(self) -> None:
        for path in self.paths:
            refuse_open_recordings(path)

    def mark(self, position: int, key: str, value: Any) -> str | None:
        """Keeps what SigMF can hold of a stream's tag. Returns a warning, if one is due."""
        if not self.is_sigmf:
            return None
        if key == GAP:
            self.captures.mark(position, GAP, UNKNOWN_GAP)
        elif key == "rx_time" and 0 <= sum(value) <= LAST_SECOND:
            self.captures.mark(position, key, value)
        elif key == CALIBRATION:
            self.captures.mark(position, key, value and calibration_of(value))
        elif key == "rx_freq" and 0 < value <= _MOST_HZ:
            self.captures.mark(position, key, float(value))
        elif key == "rx_rate" and 0 < value <= _MOST_HZ:
            rate = self.sample_rate_hz = self.sample_rate_hz or float(value)
            if position and abs(value / rate - 1) > 1e-6:
                return (
                    f"the sample rate is {value:g} from sample {position}, and SigMF holds only "
                    f"one, {rate:g}; start a new file when the rate changes"
                )
        return None

    def write(self, samples: Array) -> None:
        samples = np.ascontiguousarray(samples, np.complex64)
        for file, part in zip(self._files, np.split(samples, len(self._files)), strict=True):
            file.append(part)
        self.samples += samples.shape[1]

    def discard(self) -> None:
        for file in self._files:
            file.discard()

    def publish(self) -> None:
        self._check_paths()
        header = io.BytesIO()
        if self._suffix == ".npy":
            # Column-major order is interleaved order, so the file can grow at its end.
            shape = (self.channels, self.samples)
            np.lib.format.write_array_header_1_0(
                header, {"descr": "<c8", "fortran_order": True, "shape": shape}
            )
        for file in self._files:
            file.publish(header.getvalue())
        for index, meta in enumerate(self._metas):
            write_text(meta, self._metadata(index, self._files[index]) + "\n")
        if self._suffix == COLLECTION:
            metas = [meta.name for meta in self._metas]
            collection = sigmf_package().SigMFCollection(metas, base_path=self.path.parent)
            collection.set_collection_field("core:extensions", [SPATIAL])
            collection.set_collection_field(GEOMETRY, self._geometry)
            write_text(self.path, collection.dumps() + "\n")

    def _metadata(self, index: int, file: _DataFile) -> str:
        settings: Report = {
            "core:datatype": "cf32_le",
            "core:num_channels": self.channels // len(self._files),
            "core:recorder": "gr-nearfar",
            "core:sha512": file.digest.hexdigest(),
            "core:version": "1.2.0",
            "core:extensions": [SPATIAL],
            "spatial:num_elements": self.channels,
            "spatial:channel_index": index,
        }
        if self.sample_rate_hz:
            settings["core:sample_rate"] = self.sample_rate_hz
        if self._description:
            settings["core:description"] = self._description
        captures, gaps = self.captures.describe(self.samples, self.sample_rate_hz)
        if self._suffix == COLLECTION:
            settings["core:collection"] = self.path.stem
        else:  # without a collection, the extension wants it in every capture
            captures = [{**capture, GEOMETRY: self._geometry} for capture in captures]
        document = {"global": settings, "captures": captures, "annotations": gaps}
        text = json.dumps(document, indent=4 if len(captures) <= _MOST_INDENTED else None)
        if len(text) >= MAX_TEXT_BYTES or len(captures) > MAX_CAPTURES:
            warnings.warn(
                f"{self.path} is whole, but its {len(captures)} captures are more than gr-nearfar "
                "reads back; record shorter files",
                NearfarWarning,
                stacklevel=2,
            )
        return text
