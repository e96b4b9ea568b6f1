# SPDX-License-Identifier: GPL-3.0-or-later
"""Writing a recording as it streams. It takes its name only once it is whole."""

import hashlib
import io
import json
import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from .. import _kernels, checks
from ..errors import NearfarError, NearfarWarning, warn
from ..types import Array, Report
from .files import as_path, partial_name, write_text, writing_to
from .formats.raw import SAMPLE_FORMATS
from .formats.sigmf import COLLECTION, DATA, META, sibling, sigmf_package
from .formats.sigmf_captures import GEOMETRY, SPATIAL, calibration_of
from .formats.sigmf_dataset import MAX_CAPTURES
from .recording import refuse_open_recordings
from .sigmf_output import CaptureLog
from .text import MAX_TEXT_BYTES
from .timeline import CALIBRATION, GAP, LAST_SECOND, UNKNOWN_GAP
from .wav_header import MOST, wav_header

SUFFIXES = (".npy", ".cf32", ".fc32", ".cfile", META, DATA, COLLECTION)
WAV = ".wav"
OUTPUT_FORMATS = {"cf32": "cf32_le", "cs16": "ci16_le", "cu8": "cu8"}  # with SigMF's names
# A sample type such as cs16 or complex64, or a format that we do not write.
_OTHER_FORMAT = re.compile(
    r"([cr][fisu]|[fs]c|[fisu]|c?u?int|c?float|complex)(8|12|16|24|32|64|128)\w*|sigmf[\w-]*"
    r"|wav|rf64|flac|mat|npz|h(df)?5|csv|tsv|txt|json|raw|bin|dat|iq|gz|xz|bz2|zip|7z",
    re.I,
)
_NPY_HEADER_BYTES = 128
_MOST_HZ = 1e12
Encode = Callable[[Array], Array]  # from samples x channels to what is stored
_MOST_INDENTED = 100  # captures; indenting more would bring the limit on metadata near


def output_name(name: Any) -> Path:
    """A name with none of our suffixes, such as out or out.clean, gets .npy."""
    path = as_path(name)
    if path.suffix.lower() in SUFFIXES:
        return path
    if _OTHER_FORMAT.fullmatch(path.suffix[1:]):
        warnings.warn(
            f"{path.suffix} is not written, so the output is {path}.npy; for another format the "
            f"name must end in one of {', '.join(SUFFIXES)}",
            NearfarWarning,
            stacklevel=2,
        )
    return Path(f"{path}.npy")


def names_a_format(path: Path) -> bool:
    """Whether raw samples of any type would belie the name."""
    suffix = path.suffix[1:].lower()
    return bool(_OTHER_FORMAT.fullmatch(suffix)) and suffix not in ("raw", "bin", "dat", "iq")


def _writable(path: Path) -> Path:
    if path.suffix.lower() not in SUFFIXES:
        raise NearfarError(
            f"cannot write {path}: the name must end in one of {', '.join(SUFFIXES)}"
        )
    return path


class _DataFile:
    """Unbuffered, so that what a full disk leaves of it is known."""

    def __init__(self, path: Path, header_bytes: int) -> None:
        self.path = path
        self.digest = hashlib.sha512()
        self._size = header_bytes  # of what has been kept
        self._partial = partial_name(path)
        self._file: io.FileIO | None = None
        self._is_published = False

    def _open(self) -> io.FileIO:
        if self._file is None:
            if self._is_published:  # a flowgraph that is locked or restarted carries on
                self.path.replace(self._partial)
            self._file = io.FileIO(self._partial, "r+" if self._is_published else "w")
        return self._file

    def _write(self, offset: int, data: memoryview) -> None:
        file = self._open()
        file.seek(offset)
        while data:
            data = data[file.write(data) :]

    def append(self, samples: Array, encode: Encode | None) -> memoryview:
        """The bytes count only once they are passed to `keep`."""
        interleaved = _kernels.interleave(_kernels.Ports(samples)).astype("<c8", copy=False)
        data = (encode(interleaved) if encode else interleaved).reshape(-1).view(np.uint8).data
        with writing_to(self.path):
            self._write(self._size, data)
        return data

    def keep(self, data: memoryview) -> None:
        self._size += len(data)
        if self.path.suffix.lower() == DATA:
            self.digest.update(data)

    def publish(self, header: bytes) -> None:
        with writing_to(self.path):
            with self._open() as file:
                file.truncate(self._size)
                self._write(0, memoryview(header))
            self._file = None
            self._partial.replace(self.path)
        self._is_published = True

    def discard(self) -> None:
        if self._file is not None:
            with suppress(OSError):
                self._file.close()
            self._file = None
        self._partial.unlink(missing_ok=True)


class RecordingWriter:
    """The suffix picks the format: .npy (channels x samples), .cf32, .fc32, .cfile or
    .sigmf-meta (interleaved), or .sigmf-collection (a recording per channel). With a
    `sample_format`, it may also be .wav, and any other suffix means raw samples."""

    def __init__(
        self,
        name: Any,
        channels: int,
        sample_rate_hz: float | None = None,
        frequency_hz: float | None = None,
        positions_m: Any = None,
        description: str = "",
        sample_format: str | None = None,
    ) -> None:
        path = as_path(name) if sample_format else _writable(as_path(name))
        self._format = sample_format or "cf32"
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
        self.samples, self._header = 0, b""

    def expect(self, samples: int) -> None:
        """Before the first is written. The size of a WAV header depends on their number."""
        if self._suffix != WAV:
            return
        rate, (frequency, time) = (
            self.sample_rate_hz or 0,
            self.captures.opening(self.sample_rate_hz),
        )
        if abs(round(rate) - rate) > 1e-6 * rate:
            warn(f"WAV holds a whole sample rate, so {rate} is written as {round(rate)}")
        if frequency and frequency > MOST:
            warn(f"WAV cannot hold a frequency of {frequency:g} Hz; to keep it, write SigMF")
        tuning = round(frequency) if frequency and frequency <= MOST else None
        rail = np.dtype(SAMPLE_FORMATS[self._format])
        self._header = wav_header(2 * self.channels, rail, round(rate), samples, tuning, time)
        self._files = [_DataFile(self.path, len(self._header))]

    def _check_paths(self) -> None:
        for path in self.paths:
            refuse_open_recordings(path)

    def mark(self, position: int, key: str, value: Any) -> str | None:
        """Keeps what SigMF can hold of a stream's tag. Returns a warning, if one is due."""
        if not (self.is_sigmf or self._suffix == WAV):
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

    def write(self, samples: Array, encode: Encode | None = None) -> None:
        samples = np.ascontiguousarray(samples, np.complex64)
        parts = zip(self._files, np.split(samples, len(self._files)), strict=True)
        # Only what every file took is kept, so the channels end together if the disk fills.
        for file, data in [(file, file.append(part, encode)) for file, part in parts]:
            file.keep(data)
        self.samples += samples.shape[1]

    def discard(self) -> None:
        for file in self._files:
            file.discard()

    def publish(self) -> None:
        self._check_paths()
        header = io.BytesIO(self._header)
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
            "core:datatype": OUTPUT_FORMATS[self._format],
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
