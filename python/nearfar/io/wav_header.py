# SPDX-License-Identifier: GPL-3.0-or-later
"""The header of a WAV file that is written. SciPy's writer can neither stream nor hold a tuning."""

import struct
from datetime import datetime, timedelta

import numpy as np

from .timeline import Time

MOST = 0xFFFFFFFF  # that a field of 32 bits can hold
_AUXI_BYTES = 164


def _chunk(name: bytes, body: bytes) -> bytes:
    return name + struct.pack("<I", len(body)) + body


def _system_time(time: Time | None, seconds: float) -> bytes:
    """Windows' SYSTEMTIME, whose week starts on Sunday."""
    if time is None:
        return bytes(16)
    at = datetime(1970, 1, 1) + timedelta(seconds=sum(time) + seconds)
    fields = at.year, at.month, at.isoweekday() % 7, at.day, at.hour, at.minute, at.second
    return struct.pack("<8H", *fields, at.microsecond // 1000)


def wav_header(
    rails: int, rail: np.dtype, rate: int, samples: int, frequency_hz: int | None, time: Time | None
) -> bytes:
    """The frequency goes in the auxi chunk of SDRuno and HDSDR. From 4 GiB on, it is RF64."""
    stride = rails * rail.itemsize
    code, size = 3 if rail.kind == "f" else 1, samples * stride
    layout = code, rails, rate, min(rate * stride, MOST), stride, 8 * rail.itemsize
    chunks = _chunk(b"fmt ", struct.pack("<HHIIHH", *layout))
    if frequency_hz:
        times = _system_time(time, 0) + _system_time(time, samples / rate)
        tuning = times + struct.pack("<II", frequency_hz, rate)
        chunks += _chunk(b"auxi", tuning.ljust(_AUXI_BYTES, b"\0"))
    if (total := 12 + len(chunks) + size) < MOST:
        return b"RIFF%bWAVE%bdata%b" % (struct.pack("<I", total), chunks, struct.pack("<I", size))
    sizes = _chunk(b"ds64", struct.pack("<QQQI", total + 36, size, samples, 0))
    return b"RF64\xff\xff\xff\xffWAVE" + sizes + chunks + b"data\xff\xff\xff\xff"
