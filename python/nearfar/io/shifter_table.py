# SPDX-License-Identifier: GPL-3.0-or-later
"""A measured shifter or gain: one row per state, with the columns state, gain_db, phase_deg."""

import re
from typing import Any

import numpy as np

from .. import checks
from ..errors import NearfarError
from ..hardware.shifters import GainStage, Shifters, Table
from ..hardware.states import MAX_BITS
from ..hardware.weighting import WEIGHTINGS
from .columns import GAIN, PHASE, Column
from .files import input_path, reading
from .numbering import code_order
from .text import read_text
from .typed_table import Row, parse_table

_CODE = r"((control|state|dac)_)?(code|word)(_(dec|decimal|bin|binary|hex))?"
_STATE = Column(("state",), rf"state_(name|no|number|id)|{_CODE}")


def _by_code(rows: list[Row]) -> list[Row]:
    """A state's place is the code that is reported for it, so a column of codes must set it."""
    for name in rows[0].cells:
        if re.fullmatch(_CODE, name) and any(cells := [row.cells[name] for row in rows]):
            return [rows[at] for at in code_order(name, cells)]
    return rows


def _load_table(name: Any, is_gain: bool) -> Table:
    path = input_path(name)
    with reading(path, "a gain table" if is_gain else "a shifter table"):
        rows = _by_code(parse_table(read_text(path), (_STATE, GAIN, PHASE), 1 << MAX_BITS))
        labels: dict[str, int] = {}
        for row in rows:
            label = row.cells["state"]  # text, even if it looks like a number: 0100 is not 100
            label = re.sub(r"^([-+]?\d+),(\d+)$", r"\1.\2", label)  # whatever the decimal mark
            if not label or label in labels:
                raise NearfarError(f"line {row.line}: the state {label!r} is blank or repeated")
            labels[label] = row.line
        gains_db = np.array([row.number(GAIN, -100, 100) for row in rows])
        phases_deg = np.array([row.number(PHASE, -3600, 3600) for row in rows])
        checks.integer("the number of states", len(rows), 2, 1 << MAX_BITS)
        if is_gain and not np.ptp(gains_db):
            raise NearfarError("gain_db is the same in every state")
        if not is_gain and np.ptp(phases_deg) <= 4 * np.pi:
            raise NearfarError(
                f"phase_deg spans only {np.ptp(phases_deg):.3g}; expected degrees, not radians"
            )
        gains = 10 ** (gains_db / 20) * np.exp(1j * np.radians(phases_deg))
        return Table(gains, list(labels))


def load_shifters(
    phase_bits: int | None,
    table_name: Any,
    weighting: str = "phase",
    gain_bits: int | None = None,
    gain_table: Any = None,
) -> Shifters:
    if phase_bits is not None and table_name:
        raise NearfarError("give either phase bits or a shifter table, not both")
    if gain_bits is not None and gain_table:
        raise NearfarError("give either gain bits or a gain table, not both")
    gain = GainStage(
        None if gain_bits is None else checks.integer("gain_bits", gain_bits, 1, MAX_BITS),
        _load_table(gain_table, True) if gain_table else None,
    )
    table = _load_table(table_name, False) if table_name else None
    kind = checks.choice("weighting", weighting, WEIGHTINGS)
    return Shifters(None, table, kind, gain).with_bits(phase_bits)
