# SPDX-License-Identifier: GPL-3.0-or-later
"""Designs as JSON, as a CSV table of weights, or as a CSV table of codes.

Version 2 has weights of several parts. A phase design needs none of it, and stays version 1 so that
every release reads it.
"""

import csv
import io
import json
import re
from typing import Any

import numpy as np

from .. import checks
from ..arrays.patterns import DEEPEST_DB, gains_db
from ..design.parts import Parts
from ..design.result import Design
from ..errors import NearfarError
from ..types import Array, Report
from .columns import GAIN, PHASE, Column
from .files import input_path, reading
from .text import (
    check_version,
    is_json,
    parse_stored,
    read_text,
    spreadsheet_text,
    to_number,
)
from .typed_table import parse_table

FORMAT, VERSION = "nearfar-weights", 2
FORMATS = ("json", "csv", "codes")
_ROW, _ANTENNA = Column(("row",)), Column(("antenna",))
_MOST_WEIGHTS = checks.MAX_ANTENNAS**2
_MOST_VALUES = 32 * _MOST_WEIGHTS  # in JSON, where a weight comes with its parts, codes and states


def _part_names(parts: Parts) -> tuple[str, ...]:
    """What a column's name says of its part: nothing, if a weight has only one."""
    names = parts.weighting.part_names
    return names if len(names) > 1 else ("",)


def _code_cells(parts: Parts) -> list[list[Any]]:
    if parts.codes is None:
        raise NearfarError("shifter codes need --phase-bits or --shifter-table")
    antennas, names = range(parts.matrix.shape[1]), _part_names(parts)
    header = ["row", *(f"antenna_{n}_{name}".rstrip("_") for n in antennas for name in names)]
    return [header, *([row, *codes.ravel().tolist()] for row, codes in enumerate(parts.codes))]


def _weight_cells(parts: Parts) -> list[list[Any]]:
    rows, antennas = np.indices(parts.matrix.shape)
    columns = {
        "row": rows,
        "antenna": antennas,
        "phase_deg": np.degrees(np.angle(parts.matrix)),
        "gain_db": gains_db(parts.matrix).round(12) + 0.0,
    }
    each_part = {"deg": parts.pair_phases_deg, "code": parts.codes, "state": parts.labels}
    for kind, values in each_part.items():
        for part, name in enumerate(_part_names(parts)):
            if values is not None and values[0, 0, part] is not None:
                columns[f"{name}_{kind}".lstrip("_")] = values[..., part]
    lines = zip(*(column.ravel().tolist() for column in columns.values()), strict=True)
    cells = ([spreadsheet_text(c) if isinstance(c, str) else c for c in line] for line in lines)
    return [list(columns), *cells]


def format_design(design: Design, kind: str) -> str:
    has_free_gain = design.parts.weighting.has_free_gain
    version = VERSION if has_free_gain else 1
    if kind == "json":
        return json.dumps({"format": FORMAT, "version": version, **design.report()}) + "\n"
    text = io.StringIO()
    weighting = f" for the {design.weighting} weighting" * has_free_gain
    text.write(f"# {FORMAT} version {version}{weighting}\n")
    header, *rows = (_code_cells if kind == "codes" else _weight_cells)(design.parts)
    csv.writer(text, lineterminator="\n").writerow(header)
    # Quotes are CSV's only way to say that a state such as 0100 is text.
    csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    return text.getvalue()


def _parse_csv(text: str) -> tuple[Array, Array]:
    if version := re.search(rf"{FORMAT} version (\w+)", text, re.I):
        check_version(FORMAT, version[1], VERSION)
    entries: dict[tuple[float, float], tuple[float, float]] = {}
    for row in parse_table(text, (_ROW, _ANTENNA, PHASE, GAIN), _MOST_WEIGHTS):
        place = (row.number(_ROW, 0, 63), row.number(_ANTENNA, 0, 63))
        if place in entries:
            raise NearfarError(f"line {row.line} repeats an earlier row and antenna")
        gain_db = row.number(GAIN, -DEEPEST_DB, 200)
        entries[place] = (row.number(PHASE, -3600, 3600), gain_db)
    rows, antennas = (int(largest) + 1 for largest in np.max(list(entries), axis=0))
    for index, antenna in np.ndindex(rows, antennas):
        if (index, antenna) not in entries:
            raise NearfarError(f"there is no entry for row {index}, antenna {antenna}")
    table = np.array([[entries[row, n] for n in range(antennas)] for row in range(rows)])
    return table[..., 0], table[..., 1]


def _gains_of(document: Report, phases: Array) -> Array:
    if "gains_db" not in document and to_number(str(document["version"])) != 1:
        raise NearfarError('the "gains_db" key is missing')
    gains = checks.finite_array("gains_db", document.get("gains_db", 0), float)
    if gains.ndim and gains.shape != phases.shape:
        raise NearfarError(f"gains_db is of the shape {gains.shape}, and phases_deg {phases.shape}")
    return gains


def load_weights(path: Any) -> np.ndarray:
    """The matrix in a JSON or CSV file that `nearfar design` wrote: rows x antennas."""
    path = input_path(path)
    with reading(path, "a weight table"):
        text = read_text(path)
        if is_json(text):
            document = parse_stored(text, FORMAT, VERSION, _MOST_VALUES)
            phases = checks.finite_array("phases_deg", document.get("phases_deg"), float)
            gains = _gains_of(document, phases)
        else:
            phases, gains = _parse_csv(text)
        levels = np.where(gains > -DEEPEST_DB, 10 ** (np.minimum(gains, 200) / 20), 0)
        return checks.weight_matrix(levels * np.exp(1j * np.radians(phases)))
