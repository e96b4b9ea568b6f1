# SPDX-License-Identifier: GPL-3.0-or-later
"""Samples as text: a table of complex numbers, or of I and Q."""

import re
from array import array
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ...errors import NearfarError, warn
from ...types import Array
from ..text import decode, plain_name
from .lanes import scaled
from .matrix import Stored

MAX_SAMPLE_TEXT_BYTES = 64 << 20  # text is parsed whole
_MAX_TITLE_LINES = 100
_SHORTEST_RAMP = 16  # samples that only rise for this long are a count or a clock
_REAL = r"(?:\d{1,400}(?:[.,]\d{0,400})?|[.,]\d{1,400})(?:e[+-]?\d{1,4})?"
_PAIR = re.compile(r"\( ?([^\s(),]{1,400}) ?, ?([^\s(),]{1,400}) ?\)")  # C++ and Octave
_SPACED_SIGN = re.compile(rf"(?<=[\d.]) {{1,8}}([+-]) {{0,8}}(?=-?{_REAL}[ij])")
_COMMENT = re.compile(r'\s*"?(#(?![A-Z/0]+[!?]|N/A)|%|//|```)')  # but not a spreadsheet's #REF!
_COUNTER = re.compile(r"(|n|no|t|index|idx|sample|time|timestamp|seconds)(_(s|ms|us|ns|no|index))?")
_RAIL = re.compile(r"(?<![a-z])(?:(i|re|real)|q|im|imag)(?![a-z])")


def sample_text(path: Path) -> str:
    if path.stat().st_size > MAX_SAMPLE_TEXT_BYTES:
        raise NearfarError(
            f"the file is over the limit of {MAX_SAMPLE_TEXT_BYTES >> 20} MiB for samples as "
            "text; use .npy or SigMF, which stream"
        )
    return decode(path.read_bytes())


def is_text_table(head: bytes) -> bool:
    """Mostly digits, with separators and no control characters, in any common encoding."""
    plain = head.replace(b"\0", b"")
    if head.count(0) not in (0, *range(len(head) // 2 - 8, len(head) // 2 + 1)):
        return False
    return (
        not re.search(rb"[\x01-\x08\x0e-\x19\x7f{]", plain)
        and len(re.findall(rb"\d[ij)\"]*[\s,;]", plain)) > len(plain) // 100
        and len(re.findall(rb"\d", plain)) > len(plain) // 4
    )


def _cells(line: str) -> list[str]:
    line = line.lower().replace("\N{MINUS SIGN}", "-").replace("\N{NO-BREAK SPACE}", " ")
    line = _SPACED_SIGN.sub(r"\1", _PAIR.sub(r"\1+\2j", line)).replace("+-", "-")
    separator = next((mark for mark in ";\t|," if mark in line), None)
    if separator == "," and '"' in line:  # quotes protect decimal commas
        cells = (
            re.split(r",(?=\s*\")|(?<=\")\s*,", line)
            if re.search(r'"[^",]+,[^",]+"', line)
            else line.split(",")
        )
    else:
        cells = line.split(separator)
    cells = [cell.strip(" \t\"'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str) -> complex | None:
    # Python would take these for numbers; to a spreadsheet, (1.5) is negative.
    if "_" in cell or cell in ("i", "j") or (cell.endswith(")") and cell[-2:-1] not in "ij"):
        return None
    try:
        return complex(_as_python(cell))
    except ValueError:
        return None


def _as_python(cell: str) -> str:
    return cell.replace(",", ".").replace("i", "j").replace("jnf", "inf")


def _lines(text: str) -> Iterator[tuple[int, str]]:
    for number, match in enumerate(re.finditer(r"^.*$", text, re.M), 1):
        if match[0].strip(' \t,;"\N{NO-BREAK SPACE}'):
            yield number, match[0]


def _is_title(cells: list[str], is_from_python: bool) -> bool:
    counted = [str(at) for at in range(len(cells))]
    is_numbered = cells in (counted, ["", *counted[:-1]])  # as pandas names its columns
    if not cells or (is_numbered and (len(cells) > 2 or is_from_python)):
        return True
    numbers = sum(_number(cell) is not None for cell in cells)
    return 2 * numbers < len(cells) and not re.match(r"[(+.\d-]+[.,e]\d", cells[0])


def _header(titles: list[list[str]], width: int) -> list[str]:
    """The columns' names. A row of units may follow them."""
    fitting = [[plain_name(cell) for cell in title] for title in titles if len(title) == width]
    distinct = [names for names in fitting if len(set(names)) == width]
    if (
        not fitting
        and titles
        and len(last := titles[-1]) > width
        and all(re.fullmatch(r"[a-z]+_?\d+", name) for name in last)
    ):
        raise NearfarError(f"the header names {len(last)} columns, and the rows fill {width}")
    return (distinct or fitting or [[]])[-1]


def _split(text: str) -> tuple[list[str], Iterator[tuple[int, list[str]]]]:
    """The columns' names, if any, and each row's line and cells."""
    titles: list[list[str]] = []
    lines = _lines(text)
    is_from_python = "j)" in text  # which never writes a complex number as a bare 0 or 1
    for number, line in islice(lines, _MAX_TITLE_LINES):
        cells = _cells(line.lstrip(" #%/") if _COMMENT.match(line) else line)
        if not _COMMENT.match(line) and not _is_title(cells, is_from_python):
            rest = ((at, _cells(row)) for at, row in lines if not _COMMENT.match(row))
            return _header(titles, len(cells)), chain([(number, cells)], rest)
        titles.append(cells)
    raise NearfarError(f"no row of numbers in the first {_MAX_TITLE_LINES} lines")


def _parse(text: str) -> tuple[list[str], Array, Array]:
    """The columns' names, the rows, and which columns were written as complex."""
    names, rows = _split(text)
    line, first = next(rows)
    width, values, is_complex = len(first), array("d"), np.zeros(len(first), bool)
    remarks = {at for at, cell in enumerate(first) if names and _number(cell) is None}
    kept = [at for at in range(width) if at not in remarks]
    for number, cells in chain([(line, first)], rows):
        if not max(kept, default=0) < len(cells) <= width:
            raise NearfarError(
                f"line {number} has {len(cells)} values and those above have {width}; with "
                "decimal commas, separate the columns by semicolons"
            )
        for at, cell in enumerate(cells):
            value = _number(cell)
            if (value is None) != (at in remarks):
                number, cell = (line, first[at]) if at in remarks else (number, cell)
                raise NearfarError(
                    f"line {number}: expected a number such as 1.5-2j, not {cell[:40]!r}"
                )
            if value is not None:
                if not abs(value.real) + abs(value.imag) < 1e38:
                    raise NearfarError(f"line {number}: {cell[:40]!r} is no finite sample")
                values.extend((value.real, value.imag))
                if cell.endswith(("i", "j", ")")):
                    is_complex[at] = True
    names = [names[at] for at in kept] if names else []
    return names, np.frombuffer(values, complex).reshape(-1, len(kept)), is_complex[kept]


def _check_order(path: Path, names: list[str]) -> None:
    if len({re.sub(r"\d+", "", name) for name in names}) == 1:
        numbers = [[int(digits) for digits in re.findall(r"\d{1,9}", name)] for name in names]
        if numbers != sorted(numbers):
            warn(f"the columns of {path} are not numbered in order, and are taken left to right")


def _paired_by_name(names: list[str], rows: Array) -> Array | None:
    """For a header such as i0,q0,i1,q1 or re_a,re_b,im_a,im_b."""
    in_phase: dict[str, int] = {}
    quadrature: dict[str, int] = {}
    for column, name in enumerate(names):
        if rail := _RAIL.search(name):
            (in_phase if rail[1] else quadrature)[_RAIL.sub("", name, 1)] = column
    if 2 * len(in_phase) != len(names) or set(in_phase) != set(quadrature) or not names:
        return None
    return np.column_stack(
        [rows[:, at] + 1j * rows[:, quadrature[k]] for k, at in in_phase.items()]
    )


def text_array(path: Path) -> dict[str, Stored]:
    names, rows, is_complex = _parse(sample_text(path))
    if names and any(kept := [not _COUNTER.fullmatch(name) for name in names]):
        keep = np.array(kept) | is_complex
        names = [name for name, wanted in zip(names, keep, strict=True) if wanted]
        rows, is_complex = rows[:, keep], is_complex[keep]
    if len(rows) > rows.shape[1] > 1:
        rises = (np.diff(rows.real, axis=0) > 0).all(axis=0) & (len(rows) >= _SHORTEST_RAMP)
        is_odd = ~is_complex & (rises | is_complex.any() & rows.any(axis=0))
        if is_odd.any():
            column = int(np.argmax(is_odd))
            raise NearfarError(
                f"the column {names[column] if names else column + 1} is real and unlike the "
                "samples; remove it, or call it time or index in a header row"
            )
    if not is_complex.any():
        paired = _paired_by_name(names, rows.real)
        rows = rows.real if paired is None else paired
        if paired is not None:
            names = [name for name in names if (rail := _RAIL.search(name)) and rail[1]]
    _check_order(path, names)
    table = scaled(rows)
    return {"": Stored(table.shape, np.iscomplexobj(table), table.__getitem__)}
