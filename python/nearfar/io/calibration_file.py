# SPDX-License-Identifier: GPL-3.0-or-later
"""Our calibration file, and gr-doa's phase and antenna files."""

import json
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays.calibration import Calibration
from ..checks import MAX_ANTENNAS
from ..errors import NearfarError, NearfarWarning
from ..types import Report
from .files import input_path, reading, write_text
from .numbering import channel_order
from .text import filled_lines, is_json, parse_stored, read_text, to_number

FORMAT, VERSION = "nearfar-calibration", 1
_FIELDS = ("gain_db", "phase_deg", "delay_samples")
_MOST_VALUES = 64 * MAX_ANTENNAS  # with room for a user's own keys


def calibration_document(calibration: Calibration) -> Report:
    rows = zip(*(getattr(calibration, field).tolist() for field in _FIELDS), strict=True)
    channels = [dict(zip(_FIELDS, row, strict=True)) for row in rows]
    return {"format": FORMAT, "version": VERSION, "channels": channels}


def save_calibration(name: Any, calibration: Calibration) -> None:
    write_text(name, json.dumps(calibration_document(calibration), indent=2) + "\n")


def _parse_ours(text: str) -> Calibration:
    channels = parse_stored(text, FORMAT, VERSION, _MOST_VALUES).get("channels")
    if not isinstance(channels, list):
        raise NearfarError('"channels" must be a list with an object for each channel')
    columns: dict[str, list[float]] = {field: [] for field in _FIELDS}
    for index, channel in enumerate(channels):
        for field, column in columns.items():
            value = to_number(str(channel.get(field))) if isinstance(channel, dict) else None
            if value is None:
                raise NearfarError(f"channel {index} needs a number for {field}")
            column.append(value)
    cells = [{key: str(value) for key, value in channel.items()} for channel in channels]
    order = channel_order(cells, _FIELDS) if cells else []
    return Calibration.checked(*([column[at] for at in order] for column in columns.values()))


def _numeric_lines(text: str) -> list[list[float]]:
    rows: list[list[float]] = []
    for number, line in filled_lines(text, MAX_ANTENNAS):
        line = line.split("#")[0].replace('"', "").strip()
        # A comma beside a decimal point, or before a space, separates; a lone one is decimal.
        separators = r"[;|,\s]+" if "." in line else r"(?:[;|\s]|,(?!\d))+"
        cells = [cell for cell in re.split(separators, line) if cell]
        values = [value for value in map(to_number, cells) if value is not None]
        is_title = not rows and cells and not re.match(r"[-+.,]?\d|[-+]?(nan|inf)$", cells[0], re.I)
        if len(values) < len(cells) and not is_title:
            raise NearfarError(f"line {number} is not a row of numbers: {line[:40]!r}")
        if cells and not is_title:
            rows.append(values)
    return rows


def _parse_gr_doa(text: str, channels: int) -> Calibration:
    rows = _numeric_lines(text)
    shape = (len(rows), *{len(row) for row in rows})
    if shape == (channels - 1, 1):
        # These are corrections to multiply by, so the channels' own phases are their negatives.
        gains, phases = np.ones(channels), -np.array([0.0, *(row[0] for row in rows)])
    elif shape == (channels, 2):
        gains, phases = np.array(rows).T
        if channels > 2 and sorted(gains) == list(range(1, channels + 1)):
            warnings.warn(
                "the first column is read as linear gain, though it looks like channel numbers; "
                "gr-doa's files have none, and list the channels in order",
                NearfarWarning,
                stacklevel=2,
            )
    else:
        widths = " or ".join(map(str, sorted(shape[1:]))) or "no"
        raise NearfarError(
            f"for {channels} channels, expected a {FORMAT} file, gr-doa's {channels - 1} lines of "
            f"one phase, or its {channels} lines of gain and phase; found {len(rows)} lines of "
            f"{widths} number(s)"
        )
    if gains.min() <= 0:
        raise NearfarError(
            f"channel {np.argmin(gains)} is dead: its linear gain is {gains.min():g}"
        )
    if np.abs(phases).max() > 4 * np.pi:
        raise NearfarError(f"expected phases in radians, and found {np.abs(phases).max():g}")
    return Calibration.checked(20 * np.log10(gains), np.degrees(phases), np.zeros(channels))


def load_calibration(names: Sequence[Any], channels: int) -> Calibration:
    """The combined effect of the files, such as gr-doa's phase file and its antenna file."""
    total = Calibration.neutral(channels)
    for name in names:
        path = input_path(name)
        with reading(path, "a calibration file"):
            text = read_text(path)
            ours = is_json(text)
            total = total.followed_by(
                _parse_ours(text).for_channels(channels) if ours else _parse_gr_doa(text, channels)
            )
    return total
