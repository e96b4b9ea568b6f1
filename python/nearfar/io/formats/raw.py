# SPDX-License-Identifier: GPL-3.0-or-later
"""Headerless I/Q files: one per channel, or one with the channels interleaved."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..._kernels import Ports
from ...errors import NearfarError, warn
from ..recording import Filler, Recording
from .entry import Hints
from .lanes import Lanes, read_bytes, read_interleaved, recording_from
from .raw_content import PROBE_BYTES, contradiction

SAMPLE_FORMATS = {"cf32": "<f4", "cs16": "<i2", "cu8": "u1", "cs8": "i1", "cf64": "<f8"}  # a rail
RAW_SUFFIXES = {
    **{name: name for name in SAMPLE_FORMATS},
    **dict.fromkeys(("fc32", "cfile"), "cf32"),
    **dict.fromkeys(("sc16", "ci16"), "cs16"),
    **dict.fromkeys(("sc8", "ci8"), "cs8"),
    "fc64": "cf64",
}


def _format_of(paths: Sequence[Path], given: str | None) -> str:
    named = {path: RAW_SUFFIXES.get(path.suffix[1:].lower()) for path in paths}
    if given:
        if odd := next((path for path, name in named.items() if name not in (None, given)), None):
            warn(f"--format {given} contradicts the name of {odd}, which says {named[odd]}")
        return given
    name, *different = set(named.values())
    if different or name is None:
        *others, last = SAMPLE_FORMATS
        raise NearfarError(
            "cannot tell the format from the content or the name; for raw I/Q, give --format "
            f"{', '.join(others)} or {last}"
        )
    return name


def _lanes(path: Path, name: str, width: int) -> Lanes:
    rail = np.dtype(SAMPLE_FORMATS[name])
    stride, size = 2 * rail.itemsize * width, path.stat().st_size
    if size % stride:
        raise NearfarError(
            f"{path} is truncated, or --format or --channels is wrong: its {size} bytes are "
            f"not a multiple of {stride} ({width} channel(s) of {name})"
        )
    probed = min(size, PROBE_BYTES)
    middle = (size - probed) // 32 * 16  # past a radio's start-up, and on a sample of any type
    if likely := contradiction(read_bytes(path, middle, probed), name):
        warn(f"{path} is read as {name}, but its content looks like {likely}; check --format")

    def fill(outputs: Ports, start: int) -> None:
        read_interleaved(path, start * stride, rail, outputs)

    return Lanes(path.name, width, size // stride, True, Filler(width, fill))


def open_raw(paths: list[Path], hints: Hints) -> Recording:
    name = _format_of(paths, hints.sample_format)
    if len(paths) == 1 and hints.channels is None:
        raise NearfarError(
            "a raw file does not say how many channels it interleaves; give --channels, "
            "or one file per channel"
        )
    width = hints.channels if hints.channels and len(paths) == 1 else 1
    return recording_from(paths, [_lanes(path, name, width) for path in paths], None)
