# SPDX-License-Identifier: GPL-3.0-or-later
"""The order of a table's rows, when one of its columns numbers them."""

import re
import warnings
from collections.abc import Collection, Mapping, Sequence

from ..errors import NearfarError, NearfarWarning
from .columns import stem_and_unit

_COUNTED = r"(_(no|nr|num|number|index|idx|id))?"
_OWNER = r"((rx|radio|sdr|adc|receiver)_)?"
_CHANNEL = rf"{_OWNER}(channel|chan|ch){_COUNTED}"
_WORDED = r".*channel.*|(.*_)?(chan|ch|(rx|rf)_?chain)(_.*)?"
_PORT = rf"{_OWNER}(rx|receiver|input|port){_COUNTED}"  # may be an antenna's or a switch's
_QUANTITY = re.compile(r"gain|phase|delay|offset|freq|hz|width|length|loss|power|level|spacing")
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


def _is_quantity(name: str) -> bool:
    return bool(stem_and_unit(name)[1] or _QUANTITY.search(name))


def _numbered(columns: Mapping[str, list[str]]) -> tuple[str, list[int]] | None:
    """The column of highest rank that numbers the rows, and their order."""
    for pattern in (_CHANNEL, _WORDED, _PORT, *_LABELS):
        for name, cells in columns.items():
            is_worded, is_channel = pattern == _WORDED, pattern in (_CHANNEL, _PORT)
            if not re.fullmatch(pattern, name):
                continue
            if is_worded and (re.fullmatch(_CHANNEL, name) or _is_quantity(name)):
                continue
            numbers = _numbers(cells)
            if numbers and (is_channel or len(set(numbers)) > 1):
                # With repeats it may be another kind of channel, such as one of Wi-Fi.
                is_channel |= is_worded and len(set(numbers)) == len(numbers)
                return name, _order(name, cells, numbers, is_channel)
            is_partial = is_worded and not numbers and re.search(r"\d", "".join(cells))
            if is_partial or (is_channel and any(cells)):
                _warn(f"the column {name} does not number every row, so it sets no order")
    return None


def channel_order(rows: Sequence[Mapping[str, str]], used: Collection[str]) -> list[int]:
    """The row of each channel. Numbers may count from 0, from 1 or from any other. The `used`
    columns are known to hold something else."""
    columns = {name: [row.get(name, "") for row in rows] for name in rows[0] if name not in used}
    chosen, order = _numbered(columns) or ("", list(range(len(rows))))
    if re.fullmatch(_CHANNEL, chosen):
        return order
    for name, cells in columns.items():
        is_outranked = re.fullmatch(_WORDED, chosen) and not re.fullmatch(_WORDED, name)
        if name == chosen or is_outranked or stem_and_unit(name)[1]:
            continue
        numbers = _numbers([cells[at] for at in order]) or []
        counts = [list(range(first, first + len(rows))) for first in (0, 1)]
        if sorted(numbers) in counts and numbers not in counts:
            _warn(
                f"the column {name} ({', '.join(cells)[:80]}) counts the rows in another order, "
                "and is not used; if it holds the channels, name it channel"
            )
    return order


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
