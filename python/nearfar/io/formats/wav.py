# SPDX-License-Identifier: GPL-3.0-or-later
"""WAV files, whose left and right are I and Q.

The chunks are read here because SciPy cannot stream 24-bit samples, or a file never closed.
"""

import os
import re
import struct
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...errors import NearfarError
from ...types import Array
from ..files import reading
from ..recording import Recording
from .entry import Hints
from .lanes import Lanes, agreed, read_bytes, recording_from, scaled, warn
from .wav_tuning import centre_frequency

MAX_CHUNKS = 1024  # before the samples
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_WIDTHS = {_PCM: (1, 2, 3, 4), _FLOAT: (4, 8)}
_UNKNOWN_SIZE = 0xFFFFFFFF
_KEPT = (b"fmt ", b"ds64", b"auxi")
_MOST_KEPT = 1 << 16  # bytes of such a chunk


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


def _open(path: Path) -> tuple[Lanes, float, float | None]:
    """The tracks, the sample rate and the centre frequency."""
    with path.open("rb") as file:
        head = file.read(12)
        if not is_wav(head):
            raise NearfarError("there is no WAV header; for raw I/Q, give --format")
        order = ">" if head.startswith(b"RIFX") else "<"
        chunks, offset, stated = _read_chunks(file, order)
    layout = chunks[b"fmt "]
    code, rails, rate, byte_rate, stride, bits = struct.unpack_from(order + "HHIIHH", layout)
    stride = _stride(rails, rate, byte_rate, stride, bits)
    if code == _EXTENSIBLE:
        (code,) = struct.unpack_from(order + "I", layout, 24)
    if not rails or stride % rails or not 0 < bits <= 8 * stride // rails:
        raise NearfarError(f"damaged: {rails} tracks of {bits} bits cannot fill {stride} bytes")
    width = stride // rails
    if width not in _WIDTHS.get(code, ()):
        raise NearfarError(
            f"expected PCM of 8 to 32 bits or floats, not WAV encoding {code} with {bits} bits; "
            "convert it to one of those"
        )

    def read(start: int, count: int) -> Array:
        data = np.frombuffer(read_bytes(path, offset + start * stride, count * stride), np.uint8)
        if width == 1:
            values = (data.astype(np.float32) - 128) / 128
        elif width == 3:  # a zero byte below makes 32 bits
            wide = np.pad(data.reshape(-1, 3), ((0, 0), (1, 0) if order == "<" else (0, 1)))
            values = scaled(wide.view(order + "i4"))
        else:
            values = scaled(data.view(f"{order}{'f' if code == _FLOAT else 'i'}{width}"))
        return values.reshape(-1, rails).T

    length = _usable_size(path, offset, stated, order) // stride
    frequency = centre_frequency(chunks.get(b"auxi", b""), path.name)
    return Lanes(path.name, rails, length, False, read), float(rate), frequency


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
