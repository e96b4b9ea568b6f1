# SPDX-License-Identifier: GPL-3.0-or-later
"""The order of a table's rows, when one of its columns numbers them."""

import re
import warnings
from collections.abc import Mapping, Sequence

from ..errors import NearfarError, NearfarWarning

_COUNTED = r"(_(no|nr|num|number|index|idx|id))?"
_CHANNEL = rf"((rx|radio|sdr|adc|receiver)_)?(channel|chan|ch|rx|receiver|input|port){_COUNTED}"
# In falling rank. These may count the channels, or only name the antennas.
_LABELS = (rf"(antenna|ant|element|elem|sensor){_COUNTED}", r"index|idx|number|num|no|nr|n|id")


def _warn(message: str) -> None:
    warnings.warn(message, NearfarWarning, stacklevel=3)


def _numbers(cells: Sequence[str]) -> list[int] | None:
    """Of 0, 1, 2 or RX1, RX2 or A, B, C."""
    if all(re.fullmatch("[a-z]", cell, re.I) for cell in cells):
        return [ord(cell.lower()) for cell in cells]
    matches = [re.fullmatch(r"(\D*)(\d{1,9})([.,]0*)?", cell) for cell in cells]
    found = [match for match in matches if match]
    prefixes = {match[1].lower().strip(" _") for match in found}
    if len(found) < len(cells) or len(prefixes) > 1:
        return None
    return [int(match[2]) for match in found]


def _rises_in_rounds(numbers: list[int]) -> bool:
    """As 0, 1, 0, 1 does, for two radios."""
    once = sorted(set(numbers))
    return numbers == once * (len(numbers) // len(once))


def _order(name: str, cells: list[str], numbers: list[int], is_channel: bool) -> list[int]:
    listed, shown = list(range(len(cells))), f"the column {name} ({', '.join(cells)[:80]})"
    rising = sorted(listed, key=lambda row: numbers[row])
    if len(set(numbers)) < len(numbers):
        if is_channel and rising != listed and not _rises_in_rounds(numbers):
            raise NearfarError(f"{shown} repeats a channel; give each row its own")
        _warn(f"{shown} repeats a number, so the rows are taken as listed; give each its own")
        return listed
    has_gaps = max(numbers) - min(numbers) >= len(numbers)
    if is_channel:
        if has_gaps:
            _warn(f"{shown} skips numbers; the recording must hold these channels in rising order")
        return rising
    if rising == listed:
        return listed
    taken = "as listed" if has_gaps else "in its order"  # with gaps they are serial numbers
    _warn(f"{shown} is out of order, and the rows are taken {taken}; a channel column settles it")
    return listed if has_gaps else rising


def channel_order(rows: Sequence[Mapping[str, str]]) -> list[int]:
    """The row of each channel. Numbers may count from 0, from 1 or from any other."""
    for pattern in (_CHANNEL, *_LABELS):
        names = [name for name in rows[0] if re.fullmatch(pattern, name)]
        # The word channel outranks a port, which may be an antenna's or a switch's.
        for name in sorted(names, key=lambda name: "ch" not in name):
            cells = [row.get(name, "") for row in rows]
            is_channel = pattern == _CHANNEL
            numbers = _numbers(cells)
            if numbers and (is_channel or len(set(numbers)) > 1):
                return _order(name, cells, numbers, is_channel)
            if is_channel and any(cells):
                _warn(f"the column {name} does not number every row, so it sets no order")
    return list(range(len(rows)))


def _code(cell: str, base: int) -> int | None:
    try:
        return int(re.sub(r"[.,]0*$", "", cell), 0 if cell[:2].lower() in ("0x", "0b") else base)
    except ValueError:
        return None


def code_order(name: str, cells: Sequence[str]) -> list[int]:
    """The row of each code from 0, which may be decimal, binary or hexadecimal."""
    for base in (10, 2, 16):
        rows = {_code(cell, base): row for row, cell in enumerate(cells)}
        if set(rows) == set(range(len(cells))):
            return [rows[code] for code in range(len(cells))]
    _warn(
        f"the column {name} does not hold each of 0 to {len(cells) - 1} once, so a code in the "
        "results is a row's place from 0, and not that column's value; go by the states' names"
    )
    return list(range(len(cells)))
