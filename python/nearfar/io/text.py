# SPDX-License-Identifier: GPL-3.0-or-later
"""Text as people and spreadsheets save it: any common encoding, separator and decimal mark."""

import codecs
import json
import math
import re
import unicodedata
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from ..errors import NearfarError

MAX_TEXT_BYTES = 16 << 20
_LONGEST_LINE = 1 << 16  # characters; a spreadsheet may pad a row with 16,384 separators
_SPARE_LINES = 1000  # for titles and comments
_FILLED = re.compile(r'[^\s,;|"].*')
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)


def decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) // 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise NearfarError(f"the file is cut short, or is not valid {encoding} text") from None
        # Numbers and our column names are the same in every legacy code page.
        text = data.decode("cp1252", "replace")
    if "\0" in text:
        raise NearfarError("this is a binary file, and text was expected")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def read_text(path: Path) -> str:
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise NearfarError(f"the file is over the limit of {MAX_TEXT_BYTES >> 20} MiB for text")
    return decode(path.read_bytes())


def plain_name(text: str) -> str:
    """'Phase (deg)' becomes 'phase_deg'."""
    spelled = text.lower().replace("°", " deg").replace("λ", " wavelengths")
    return re.sub(r"[^a-z0-9]+", "_", spelled).strip("_")


def is_json(text: str) -> bool:
    return bool(re.search(r"^[^\S\n]*\{", text, re.M))


def parse_json(text: str, fold_keys: bool = False) -> dict[str, Any]:
    def as_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        fields = {plain_name(key) if fold_keys else key: value for key, value in pairs}
        if len(fields) < len(pairs):
            raise NearfarError("a key appears twice in one JSON object")
        return fields

    try:
        document = json.loads(text, object_pairs_hook=as_object)
    except json.JSONDecodeError as error:
        raise NearfarError(f"line {error.lineno} is not valid JSON: {error.msg}") from None
    if not isinstance(document, dict):
        raise NearfarError("expected a JSON object")
    return document


def check_version(kind: str, version: Any, newest: int) -> None:
    if to_number(str(version)) not in range(1, newest + 1):
        raise NearfarError(
            f"this {kind} file has version {version!r}, and this release reads up to version "
            f"{newest}; upgrade gr-nearfar"
        )


def parse_stored(
    text: str, kind: str, newest: int, most_values: int | None = None
) -> dict[str, Any]:
    """One of our own JSON files, after checking its format name and version."""
    if most_values and text.count(",") > most_values:
        raise NearfarError(f"the file has over {most_values} values, too many for a {kind} file")
    document = parse_json(text, fold_keys=True)
    if plain_name(str(document.get("format"))) != plain_name(kind):
        raise NearfarError(f'expected "format": "{kind}", not {document.get("format")!r}')
    if "version" not in document:
        raise NearfarError('the "version" key is missing')
    check_version(kind, document["version"], newest)
    return document


def to_number(cell: str) -> float | None:
    """A comma is a decimal mark: only millimetres are large enough to group their digits."""
    text = unicodedata.normalize("NFKC", cell).strip().replace("\N{MINUS SIGN}", "-")
    if not _NUMBER.fullmatch(text):
        return None
    value = float(text.replace(",", "."))
    return value if math.isfinite(value) else None


def filled_lines(text: str, most_rows: int) -> Iterator[tuple[int, str]]:
    """The lines that hold more than separators, with their numbers. They are counted before any is
    parsed, so that a vast file is refused at the cost of finding its first lines."""
    matches = list(islice(_FILLED.finditer(text), most_rows + _SPARE_LINES + 1))
    if len(matches) > most_rows + _SPARE_LINES:
        raise TooManyRows(most_rows)
    number, counted = 1, 0
    for match in matches:
        start = text.rfind("\n", 0, match.start()) + 1
        number, counted = number + text.count("\n", counted, start), start
        if match.end() - start > _LONGEST_LINE:
            raise NearfarError(f"line {number} is over the limit of {_LONGEST_LINE} characters")
        yield number, text[start : match.end()]


class TooManyRows(NearfarError):
    def __init__(self, most_rows: int) -> None:
        super().__init__(f"this kind of file has at most {most_rows} rows; is it the right file?")


def spreadsheet_text(text: str) -> str:
    """Keeps a spreadsheet from running a user's label as a formula."""
    risky = text.startswith(("=", "+", "-", "@", "\t", "\r")) and to_number(text) is None
    return "'" + text if risky else text
