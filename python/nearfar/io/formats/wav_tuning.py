# SPDX-License-Identifier: GPL-3.0-or-later
"""The centre frequency that receiver programs leave in a WAV file, or in its name."""

import re
import struct

_AFTER_TIMES = 32  # the binary chunk opens with two times of 16 bytes
_IN_XML = re.compile(rb"""RadioCenterFreq=["'](\d{1,12}(?:\.\d*)?)["']""")
# Only a program's own pattern: a frequency in any other name may be that of a station.
_IN_NAME = re.compile(r"(?:SDRconnect|SDRuno|SDRSharp|HDSDR)_(?:\w+_)?(\d{1,12})(k?)Hz", re.I)


def _in_chunk(auxi: bytes) -> float:
    """SDRuno's chunk is binary, and SDR Console's is XML in UTF-16."""
    text = auxi.replace(b"\0", b"")
    if re.match(rb"(\xff\xfe|\xef\xbb\xbf)?\s*<[?A-Za-z]\w\w", text):
        match = _IN_XML.search(text)
        return float(match[1]) if match else 0.0
    if len(auxi) < _AFTER_TIMES + 4:
        return 0.0
    return float(struct.unpack_from("<I", auxi, _AFTER_TIMES)[0])


def centre_frequency(auxi: bytes, name: str) -> float | None:
    """In hertz. SDRconnect writes no chunk."""
    match = _IN_NAME.match(name)
    named = float(match[1]) * (1000 if match[2] else 1) if match else 0.0
    # The binary chunk has 32 bits, which end at 4.3 GHz.
    return (named if named >= 1 << 32 else _in_chunk(auxi) or named) or None
