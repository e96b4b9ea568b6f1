# SPDX-License-Identifier: GPL-3.0-or-later
"""WAV files, whose left and right are I and Q.

The chunks are read here because SciPy cannot stream 24-bit samples, or a file never closed.
"""

import os
import re
import struct
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from ...errors import NearfarError, warn
from ...types import Array
from ..files import reading
from ..recording import Recording
from .entry import Hints
from .lanes import Lanes, agreed, read_bytes, recording_from, scaled
from .wav_tuning import centre_frequency

MAX_CHUNKS = 1024  # before the samples
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_WIDTHS = {_PCM: (1, 2, 3, 4), _FLOAT: (4, 8)}
_UNKNOWN_SIZE = 0xFFFFFFFF
_KEPT = (b"fmt ", b"ds64", b"auxi")
_MOST_KEPT = 1 << 16  # bytes of such a chunk
_LONGEST_HEADER, _OPEN_ENDED = 1 << 20, 0x7F000000  # bytes, in a stream


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def _read_chunks(file: BinaryIO, order: str) -> tuple[dict[bytes, bytes], int, int]:
    """The chunks that describe the samples, on either side; the samples' offset and stated size."""
    chunks: dict[bytes, bytes] = {}
    samples = None
    length = os.fstat(file.fileno()).st_size
    for _ in range(MAX_CHUNKS):
        if len(head := file.read(8)) < 8:
            break
        (name, size), start = struct.unpack(order + "4sI", head), file.tell()
        if name == b"data" and b"fmt " in chunks and not samples:
            if size == _UNKNOWN_SIZE and b"ds64" in chunks:
                (size,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
            samples = start, size
        elif name in _KEPT and not (samples and name in chunks):
            chunks[name] = file.read(min(size, _MOST_KEPT))
        file.seek(min(start + size + size % 2, length))
    if not samples:
        raise NearfarError(f"damaged or truncated: no samples in the first {MAX_CHUNKS} WAV chunks")
    return chunks, *samples


def _stride(rails: int, rate: int, byte_rate: int, stated: int, bits: int) -> int:
    """Some recorders state one block size for one tuner and for two."""
    packed = rails * -(-bits // 8)
    is_two_tuners = (rails, bits, stated) == (4, 16, 4)
    return packed if is_two_tuners or (rate and byte_rate == rate * packed) else stated


def _usable_size(path: Path, offset: int, stated: int, order: str) -> int:
    present = path.stat().st_size - offset
    end = stated + stated % 2
    if stated <= present < end + 8:
        return stated
    if stated < present:
        after = read_bytes(path, offset + end, 8)
        name, size = struct.unpack(order + "4sI", after)
        if (re.fullmatch(rb"[\w ]{4}", name) and size <= present - end - 8) or name[:3] in (
            b"ID3",
            b"TAG",
        ):
            return stated
    # A recorder that was killed, or that passed 4 GiB, leaves the size wrong.
    warn(
        f"{path} is truncated or was never closed: its header promises {stated} bytes of samples; "
        f"reading the {present} that follow"
    )
    return present


class Tracks(NamedTuple):
    rails: int
    rate: float
    stride: int  # bytes
    kind: str  # the byte order, and f or i

    @classmethod
    def of(cls, layout: bytes, order: str) -> "Tracks":
        """From the fmt chunk."""
        code, rails, rate, byte_rate, stride, bits = struct.unpack_from(order + "HHIIHH", layout)
        stride = _stride(rails, rate, byte_rate, stride, bits)
        if code == _EXTENSIBLE:
            (code,) = struct.unpack_from(order + "I", layout, 24)
        if not rails or stride % rails or not 0 < bits <= 8 * stride // rails:
            raise NearfarError(f"damaged: {rails} tracks of {bits} bits cannot fill {stride} bytes")
        if stride // rails not in _WIDTHS.get(code, ()):
            raise NearfarError(
                f"expected PCM of 8 to 32 bits or floats, not WAV encoding {code} with {bits} "
                "bits; convert it to one of those"
            )
        return cls(rails, float(rate), stride, order + ("f" if code == _FLOAT else "i"))

    def decode(self, stored: bytes) -> Array:
        """Tracks x samples."""
        data, width = np.frombuffer(stored, np.uint8), self.stride // self.rails
        if width == 1:
            values = (data.astype(np.float32) - 128) / 128
        elif width == 3:  # a zero byte below makes 32 bits
            wide = np.pad(data.reshape(-1, 3), ((0, 0), (1, 0) if "<" in self.kind else (0, 1)))
            values = scaled(wide.view(self.kind + "4"))
        else:
            values = scaled(data.view(f"{self.kind}{width}"))
        return values.reshape(-1, self.rails).T


def read_header(
    head: bytes, read: Callable[[int], bytes]
) -> tuple[Tracks, float | None, float, bytes]:
    """Of a stream that began with `head`: the tracks, the centre frequency, the number of samples,
    and those bytes of them that have been read."""
    order, at = ">" if head.startswith(b"RIFX") else "<", 12
    chunks: dict[bytes, bytes] = {}
    with reading(Path("standard input"), "a WAV file"):
        while at < _LONGEST_HEADER:
            head += read(at + 8 - len(head))
            (name, size), at = struct.unpack_from(order + "4sI", head, at), at + 8
            if name == b"data":
                tracks = Tracks.of(chunks[b"fmt "], order)
                # A program that streams cannot know the size, and states none or a huge one.
                length = size // tracks.stride if 0 < size < _OPEN_ENDED else np.inf
                return tracks, centre_frequency(chunks.get(b"auxi", b""), ""), length, head[at:]
            head += read(min(at + size, _LONGEST_HEADER) - len(head))
            chunks[name], at = head[at : at + size], at + size + size % 2
        raise NearfarError("damaged: the WAV header does not end")


def _open(path: Path) -> tuple[Lanes, float, float | None]:
    """The tracks, the sample rate and the centre frequency."""
    with path.open("rb") as file:
        head = file.read(12)
        if not is_wav(head):
            raise NearfarError("there is no WAV header; for raw I/Q, give --format")
        order = ">" if head.startswith(b"RIFX") else "<"
        chunks, offset, stated = _read_chunks(file, order)
    tracks = Tracks.of(chunks[b"fmt "], order)
    stride = tracks.stride

    def read(start: int, count: int) -> Array:
        return tracks.decode(read_bytes(path, offset + start * stride, count * stride))

    length = _usable_size(path, offset, stated, order) // stride
    frequency = centre_frequency(chunks.get(b"auxi", b""), path.name)
    return Lanes(path.name, tracks.rails, length, False, read), tracks.rate, frequency


def open_wav(paths: list[Path], hints: Hints) -> Recording:
    opened = []
    for path in paths:
        with reading(path, "a WAV file"):
            opened.append(_open(path))
    parts = [lanes for lanes, _, _ in opened]
    in_pairs = not any(part.width % 2 for part in parts)
    recording = recording_from(paths, parts, hints.iq or ("columns" if in_pairs else None))
    rate = agreed("the sample rate", [rate for _, rate, _ in opened])
    recording.sample_rate_hz = rate / 2 if rate and hints.iq == "samples" else rate
    tunings = sorted({frequency for _, _, frequency in opened if frequency})
    if len(tunings) > 1:
        warn(
            f"the files disagree on the centre frequency ({tunings}), and channels that are tuned "
            "apart give no bearing or null; if they were not, give --frequency"
        )
    elif tunings:
        recording.frequency_hz = tunings[0]
    return recording
