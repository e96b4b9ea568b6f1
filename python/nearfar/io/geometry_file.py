# SPDX-License-Identifier: GPL-3.0-or-later
"""Antenna positions: one row per channel, in metres or in wavelengths."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays.geometry import Geometry, wavelengths
from ..arrays.heights import check_heights
from ..checks import MAX_ANTENNAS
from ..errors import NearfarError, NearfarWarning
from ..types import Array
from .columns import LENGTHS, METRES, Column, stem_and_unit
from .files import input_path, reading
from .numbering import channel_order
from .recording import Recording
from .text import TooManyRows, read_text
from .typed_table import Row, parse_table, quantity

_PLACE = "(pos|position|coord|coordinate|offset)"
_AXES = [
    Column((f"{axis}_wavelengths", f"{axis}_m"), rf"({_PLACE}_)?{axis}(_{_PLACE})?", LENGTHS)
    for axis in "xy"
]
_HEIGHT = re.compile(r"(^|_)(z|height|altitude|alt|elevation|up)(_|$)")
_NO_LENGTH = re.compile(r"(^|_)(ohms?|angle|tilt|error|id|name)(_|$)")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}(?!\d)")
_FARTHEST = 1e6


def _rows(path: Path) -> list[Row]:
    try:
        return parse_table(read_text(path), _AXES, MAX_ANTENNAS)
    except TooManyRows as error:
        raise NearfarError(f"an array has 2 to {MAX_ANTENNAS} antennas, so {error}") from None


def _refuse_grouped_digits(rows: list[Row]) -> None:
    """1,250 mm could be either, unless another cell shows that the comma is a decimal mark."""
    cells = [(row, key) for row in rows for key in row.titles if "," in row.cells[key]]
    if all(_GROUPED.match(row.cells[key]) for row, key in cells):
        for row, key in cells:
            if (quantity(row.cells[key])[1] or row.units[key]) == "mm":
                raise NearfarError(
                    f"line {row.line}: the comma in {row.cells[key]!r} could mark decimals or "
                    "thousands; leave it out, or use a decimal point"
                )


def _lengths(rows: list[Row], columns: list[Column]) -> tuple[Array, Array]:
    """Rows x columns in metres or wavelengths, and which of them are in metres."""
    found = [[row.measure(column, -_FARTHEST, _FARTHEST) for column in columns] for row in rows]
    values = np.array([[value for value, _ in line] for line in found])
    return values, np.array([[unit in METRES for _, unit in line] for line in found])


def _in_wavelengths(values: Array, is_metric: Array, frequency_hz: float | None) -> Array:
    if not is_metric.any():
        return values
    if frequency_hz is None:
        raise NearfarError("positions in metres need the carrier (--frequency, in hertz)")
    return np.where(is_metric, wavelengths(values, frequency_hz), values)


def _is_height(name: str) -> bool:
    return bool(_HEIGHT.search(name) and not _NO_LENGTH.search(name))


def _is_position(name: str) -> bool:
    return _is_height(name) or any(axis.is_called(name) for axis in _AXES)


def _heights(rows: list[Row]) -> dict[str, tuple[Array, Array]]:
    """As _lengths gives them, for the rows that state one. Without a unit, they have that of x."""
    x, found = _AXES[0], {}
    usual = [unit for row in rows if (unit := row.measure(x, -_FARTHEST, _FARTHEST)[1])]
    for name in rows[0].cells:
        unit = stem_and_unit(name)[1] or next(iter(usual), None)
        if _is_height(name) and unit in LENGTHS:
            stated = [
                row._replace(units={name: unit})
                for row in rows
                if (cell := quantity(row.cells[name]))[0] is not None
                and cell[1] in (None, *LENGTHS)
            ]
            if stated:
                found[name] = _lengths(stated, [Column((name,), units=LENGTHS)])
    return found


def _check_heights(rows: list[Row], points: Array, frequency_hz: float | None) -> None:
    for name, (values, is_metric) in _heights(rows).items():
        if not np.ptp(values):
            if values.any() and len(values) < len(rows):
                message = (
                    f"{name} is given for only {len(values)} of {len(rows)} antennas, and all are "
                    "taken to be at that height; fill in the others"
                )
                warnings.warn(message, NearfarWarning, stacklevel=3)
            continue
        if is_metric.any() and frequency_hz is None:
            message = f"the antennas differ in {name}; give --frequency to learn if that matters"
            warnings.warn(message, NearfarWarning, stacklevel=3)
        else:
            check_heights(name, points, _in_wavelengths(values, is_metric, frequency_hz)[:, 0])


def is_in_metres(path: Any) -> bool:
    """Whether the carrier bears on the positions or the heights."""
    rows = _rows(input_path(path))
    heights = (each for each in _heights(rows).values() if len(each[0]) > 1)
    lengths = (_lengths(rows, _AXES), *heights)
    return any(is_metric.any() for _, is_metric in lengths)


def load_geometry(path: Any, frequency_hz: float | None = None) -> np.ndarray:
    """Positions in wavelengths, antennas x 2, for any `geometry` argument.

    The file has the columns x_wavelengths, y_wavelengths, or with `frequency_hz` given, such as
    x_m, y_m or x_mm, y_mm. A channel column orders the rows. A z column must be nearly constant.
    """
    path = input_path(path)
    with reading(path, "a geometry file"):
        rows = _rows(path)
        _refuse_grouped_digits(rows)
        used = [name for name in rows[0].cells if _is_position(name)]
        rows = [rows[at] for at in channel_order([row.cells for row in rows], used)]
        points = _in_wavelengths(*_lengths(rows, _AXES), frequency_hz)
        _check_heights(rows, points, frequency_hz)
        return Geometry(points).positions


def recorded_geometry(recording: Recording, frequency_hz: float | None) -> np.ndarray:
    """The positions that a recording states, in wavelengths."""
    if frequency_hz is None:
        raise NearfarError("the recording has positions in metres but no carrier; give --frequency")
    return wavelengths(np.asarray(recording.positions_m), frequency_hz)
