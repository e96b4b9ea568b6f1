# SPDX-License-Identifier: GPL-3.0-or-later
"""The one entry for reading a recording, whatever its format."""

import os
import re
from itertools import pairwise
from pathlib import Path
from typing import Any

from .. import checks
from ..errors import NearfarError, warn, warn_of_unused
from .files import as_path, input_path, reading
from .formats.entry import Hints
from .formats.lanes import PAIRINGS
from .formats.raw import SAMPLE_FORMATS
from .formats.table import FORMATS, format_of
from .recording import Recording


def _existing(name: Any) -> Path:
    """Some formats' recordings are often named without their suffix."""
    path = as_path(name)
    suffixes = [suffix for entry in FORMATS.values() for suffix in entry.implied_suffixes]
    options = (path, *(Path(f"{path}{suffix}") for suffix in suffixes))
    return input_path(next((option for option in options if option.exists()), path))


def _check_order(paths: list[Path]) -> None:
    """A shell sorts rx10 before rx2, which would move the antennas."""
    if len({re.sub(r"\d+", "0", str(path)) for path in paths}) > 1:
        return
    numbers = [re.findall(r"\d+", str(path)) for path in paths]
    values = [[int(digits) for digits in found] for found in numbers]
    if len(paths) > 2 and values == sorted(values, reverse=True):
        return  # counted down on purpose
    for (path, following), (ours, theirs) in zip(pairwise(paths), pairwise(numbers), strict=True):
        first, second = next(
            ((a, b) for a, b in zip(ours, theirs, strict=True) if a != b), ("", "")
        )
        if len(first) > len(second) and (first < second or first.startswith(second)):
            warn(
                f"{path} comes before {following}, as a shell sorts them, and the channels are "
                "taken in the order given; list the files in the antennas' order, as rx{0..11} does"
            )
            return


def _open(paths: list[Path], hints: Hints) -> Recording:
    first, *others = (format_of(path, bool(hints.sample_format)) for path in paths)
    if any(other is not first or not first.file_per_channel for other in others):
        found = " and ".join(dict.fromkeys(entry.label for entry in (first, *others)))
        raise NearfarError(f"files of {found} cannot be given one per channel")
    _check_order([path for path in paths if path.suffix.lower() != ".hdr"] or paths)
    given = [name for name, value in hints._asdict().items() if value is not None]
    unused = [name for name in given if name not in (*first.hints, "channels")]
    warn_of_unused(
        [name.replace("sample_format", "format") for name in unused], f"this is {first.label}"
    )
    return first.open(paths, hints)


def open_recording(
    path: Any,
    sample_format: str | None = None,
    channels: int | None = None,
    channel_axis: int | None = None,
    variable: str | None = None,
    iq: str | None = None,
    sample_axis: int | None = None,
) -> Recording:
    """Opens SigMF, NumPy, MATLAB, WAV, text, raw I/Q and more. `path` may list a file per channel.

    The other arguments settle what a file leaves open: `sample_format` (cf32, cf64, cs16, cs8,
    cu8) and `channels` for raw I/Q; `channel_axis` and `sample_axis` for an array; `variable` for
    a file of several; and for real numbers, `iq` (columns, samples, last-axis, variables, real).
    """
    names = list(path) if isinstance(path, list | tuple) else [path]
    checks.integer("the number of files", len(names), 1, checks.MAX_ANTENNAS)
    if channels is not None:
        channels = checks.integer("channels", channels, 1, checks.MAX_ANTENNAS)
    if sample_format:
        sample_format = checks.choice("format", sample_format, SAMPLE_FORMATS)
    if iq is not None:
        iq = checks.choice("iq", iq, PAIRINGS)
    if variable is not None and not isinstance(variable, str):
        raise NearfarError(f"variable must be a name, or names with commas, not {variable!r}")
    paths = [_existing(name) for name in names]
    if len({os.path.realpath(path) for path in paths}) < len(paths):
        raise NearfarError("the same file is given for two channels")
    with reading(paths[0], "a recording in the format that its name says"):
        recording = _open(
            paths, Hints(sample_format, channels, channel_axis, variable, iq, sample_axis)
        )
        if channels not in (None, recording.channels):
            raise NearfarError(f"the recording has {recording.channels} channels, not {channels}")
    return recording
