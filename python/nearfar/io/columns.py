# SPDX-License-Identifier: GPL-3.0-or-later
"""The names and units that people give to the columns of a table."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from .text import plain_name

WAVELENGTHS = "wavelengths"
METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048}
LENGTHS = {WAVELENGTHS: 1.0, **METRES}  # only the carrier relates the two
_SPELLINGS = {
    WAVELENGTHS: r"wavelengths?|lambdas?|wl",
    "m": r"m|met(re|er)s?",
    "cm": r"cm|centimet(re|er)s?",
    "mm": r"mm|millimet(re|er)s?",
    "in": r"in|inch(es)?",
    "ft": r"ft|feet|foot",
    "db": r"db",
    "deg": r"degs?|degrees?",
    "rad": r"rads?|radians?",
}


def unit_named(text: str) -> str | None:
    name = plain_name(text)
    return next((unit for unit, form in _SPELLINGS.items() if re.fullmatch(form, name)), None)


def stem_and_unit(name: str) -> tuple[str, str | None]:
    """Of a plain name, such as x_mm, x_in_metres or db_s21."""
    stem, _, last = name.rpartition("_")
    if stem and (unit := unit_named(last)):
        return stem.removesuffix("_in"), unit
    return (name[3:], "db") if name.startswith("db_") else (name, None)


class Column(NamedTuple):
    names: tuple[str, ...]  # our own, which outrank all others; the first is the key of its cells
    stems: str = ""  # a pattern for other names, less their unit
    units: Mapping[str, float] = {}  # the size of each

    def is_called(self, name: str) -> bool:
        stem, unit = stem_and_unit(name)
        fits = unit is None or unit in self.units
        return bool(self.stems and fits and re.fullmatch(self.stems, stem))


GAIN = Column(("gain_db",), r"s21|(s21_)?(gain|mag|magnitude|amplitude)(_s21)?", {"db": 1.0})
PHASE = Column(
    ("phase_deg",),
    r"s21|(s21_)?(phase|phase_shift|ang|angle)(_s21)?",
    {"deg": 1.0, "rad": 180 / math.pi},
)
