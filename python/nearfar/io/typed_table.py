# SPDX-License-Identifier: GPL-3.0-or-later
"""Tables that people type or export from a spreadsheet: a header, perhaps units, and rows."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, islice, pairwise
from typing import NamedTuple

from ..errors import NearfarError
from .columns import Column, stem_and_unit, unit_named
from .text import TooManyRows, filled_lines, plain_name, to_number

_MOST_CELLS = 1 << 20
_MOST_TITLES = 100
_MOST_NAMELESS = 8  # columns after the last named one; a spreadsheet may pad with thousands
_SUMMARIES = ("total", "totals", "grand_total", "subtotal", "sum", "mean", "average")
_WITH_UNIT = re.compile(r"(.*\d\.?)\s*([^\W\d_]+|°)")


def quantity(cell: str) -> tuple[float | None, str | None]:
    """The number in a cell such as 0.25 or 25 cm, and the unit that follows it."""
    if (value := to_number(cell)) is not None:
        return value, None
    match = _WITH_UNIT.fullmatch(cell[:100])
    unit = match and unit_named(match[2])
    return (to_number(match[1]), unit) if match and unit else (None, None)


def _wanted(columns: Sequence[Column]) -> str:
    layouts = (",".join(column.names[at] for column in columns) for at in (0, -1))
    return " or ".join(dict.fromkeys(layouts))


class Row(NamedTuple):
    line: int
    cells: dict[str, str]
    units: Mapping[str, str | None]  # of each column, from the header or the row under it
    titles: Mapping[str, str]  # what the file calls a column that has another key here
    wanted: str  # a header that would do

    def _refusal(self, key: str, kind: str) -> NearfarError:
        name, cell = self.titles.get(key, key), self.cells[key][:40]
        return NearfarError(f"line {self.line}: {name} must be {kind}, not {cell!r}")

    def measure(self, column: Column, low: float, high: float) -> tuple[float, str | None]:
        """The value times the size of its unit, and that unit. Only a zero may lack one."""
        key = column.names[0]
        value, unit = quantity(self.cells[key])
        unit = unit or self.units[key]
        if value and column.units and unit is None:
            raise NearfarError(
                f"line {self.line}: {self.titles[key]} has no unit; name the columns as in "
                f"{self.wanted}, or put a row of units under the header"
            )
        if value is not None and unit and unit not in column.units:
            raise self._refusal(key, f"in {' or '.join(column.units) or 'no unit'}")
        size = column.units.get(unit or "", 1)
        if value is None or not low <= value * size <= high:
            raise self._refusal(key, f"a number from {low / size:g} to {high / size:g}")
        return value * size, unit

    def number(self, column: Column, low: float, high: float) -> float:
        return self.measure(column, low, high)[0]


class _Header(NamedTuple):
    line: int
    separator: str
    names: list[str]


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":  # a unit in brackets belongs to the name before it
        line = re.sub(r"(?<=\w) (?=[(\[][^\W\d]+[)\]])", "", line.strip())
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def _find_header(lines: Sequence[tuple[int, str]], columns: Sequence[Column]) -> _Header:
    """The first line with our own names, else the last with others, as a title may have those."""
    found = None
    for number, line in lines:
        for separator in ",;\t| ":
            names = [plain_name(cell) for cell in _split(line, separator)]
            # A title can mention the columns; split at spaces, it would pass for the header.
            if separator == " " and (len(names) > 6 or re.search("[,;#]", line)):
                continue
            others = [column for column in columns if not set(column.names) & set(names)]
            if not others:
                return _Header(number, separator, names)
            is_new = not found or found.line < number
            if is_new and all(any(map(column.is_called, set(names))) for column in others):
                found = _Header(number, separator, names)
    if not found:
        raise NearfarError(f"no header row with the columns {_wanted(columns)}")
    return found


def _is_comment(line: str, number: int, cells: list[str]) -> bool:
    if re.match(r"\s*#[^\s#]", line) and any(to_number(cell) is not None for cell in cells):
        raise NearfarError(
            f"line {number} starts with {cells[0][:20]!r}, which could be data or a comment; "
            "put a space after # for a comment"
        )
    return line.lstrip().startswith("#")


def _body(lines: Iterator[tuple[int, str]], separator: str) -> Iterator[tuple[int, list[str]]]:
    for number, line in lines:
        cells = _split(line, separator)
        if any(cells) and not _is_comment(line, number, cells):
            yield number, cells


def _with_units(header: _Header, number: int, cells: list[str]) -> _Header | None:
    """The header with each unit joined to its name, if these cells are a row of units."""
    units = [unit_named(cell) for cell in cells]
    is_dashes = all(plain_name(cell) == "" for cell in cells)
    if not (any(units) or is_dashes) or any(quantity(cell)[0] is not None for cell in cells):
        return None
    names = list(header.names)
    if header.separator == " " and any(units) and len(units) < len(names):
        raise NearfarError(f"line {number} needs a unit, or a dash, for every column")
    for at, (name, unit) in enumerate(zip(header.names, units, strict=False)):
        stated = stem_and_unit(name)[1]
        if unit and stated not in (None, unit):
            raise NearfarError(f"line {number} puts {name} in {cells[at]}; correct one of the two")
        if name and unit and not stated:
            names[at] = f"{name}_{unit}"
    return header._replace(names=names)


def _title_of(column: Column, header: _Header) -> str:
    """Our own name, else the only other one, with a unit before any without."""
    if own := [name for name in column.names if name in header.names]:
        return own[0]
    found = [name for name in header.names if column.is_called(name)]
    found = [name for name in found if stem_and_unit(name)[1]] or found
    if len({stem_and_unit(name)[0] for name in found}) != 1:
        problem = f"{' and '.join(found)} could each" if found else "no column has the unit to"
        raise NearfarError(f"line {header.line}: {problem} be {column.names[0]}; rename one")
    return found[0]


def _refuse_stray_units(row: Row, header: _Header, columns: Sequence[Column]) -> None:
    """A unit in a cell of its own, after a space or in a column of units, is not passed over."""
    names, pairs = header.names, []
    if header.separator == " ":
        pairs = [pair for pair in pairwise(names) if pair[1] not in row.titles.values()]
    for beside in {"unit", "units"} & set(names):
        unit = unit_named(row.cells[beside])
        pairs += [(row.titles[each.names[0]], beside) for each in columns if unit in each.units]
    for name, beside in pairs:
        if to_number(row.cells.get(name, "")) and row.units[name]:
            unit = unit_named(row.cells.get(beside, ""))
            if unit not in (None, row.units[name]):
                raise NearfarError(
                    f"line {row.line}: {name} is {row.cells[name]}, but {beside} says "
                    f"{row.cells[beside]}; if that is its unit, write {row.cells[name]}{unit} in "
                    "one cell, and otherwise reword it"
                )


def parse_table(text: str, columns: Sequence[Column], most_rows: int) -> list[Row]:
    """The rows under a header that has all the columns. Other cells go by their plain names.

    Titles above the header, blank rows and # comments are passed over.
    """
    lines = filled_lines(text, most_rows)
    opening = list(islice(lines, _MOST_TITLES))
    header = _find_header(opening, columns)
    after = [(number, line) for number, line in opening if number > header.line]
    body = _body(chain(after, lines), header.separator)
    first = list(islice(body, 1))
    if first and (joined := _with_units(header, *first[0])):
        header, first = joined, []
    names = header.names
    for name, count in Counter(names).items():
        if name and count > 1:
            raise NearfarError(f"line {header.line}: the column {name} appears twice")
    titles = {column.names[0]: _title_of(column, header) for column in columns}
    named = {name: index for index, name in enumerate(names) if name}
    last_named = max(named.values())
    nameless = [at for at, name in enumerate(names[: last_named + 1 + _MOST_NAMELESS]) if not name]
    named.update({f"at place {at + 1}": at for at in nameless})  # as one headed # is
    named.update({key: named[title] for key, title in titles.items()})
    units = {key: stem_and_unit(names[at])[1] for key, at in named.items()}
    wanted = _wanted(columns)
    rows: list[Row] = []
    for number, cells in chain(first, body):
        if len(rows) == most_rows:
            raise TooManyRows(most_rows)
        if len(rows) * len(named) >= _MOST_CELLS:
            raise NearfarError(f"the table has over {_MOST_CELLS} cells; remove the extra columns")
        if any(cell and plain_name(cell) in _SUMMARIES for cell in cells):
            raise NearfarError(f"line {number} sums up the others and is not data; remove it")
        if any(cells[len(names) :]) or (header.separator == "," and any(cells[last_named + 1 :])):
            raise NearfarError(
                f"line {number} has more values than the header has columns; with decimal "
                "commas, or a space before a unit, separate the columns by semicolons"
            )
        found = {name: cells[at] if at < len(cells) else "" for name, at in named.items()}
        rows.append(Row(number, found, units, titles, wanted))
        _refuse_stray_units(rows[-1], header, columns)
    if not rows:
        raise NearfarError("there are no rows under the header")
    return rows
