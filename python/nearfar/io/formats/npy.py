# SPDX-License-Identifier: GPL-3.0-or-later
"""NumPy's .npy files and .npz archives. Only headers and numbers are read, never a pickle."""

import math
import struct
import zipfile
from functools import cache
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from ...errors import NearfarError
from ...types import Array
from .lanes import holds_numbers, rail_fields, read_bytes, scaled
from .matrix import Index, Stored, check_inventory, check_loadable

_ZIP_ENTRY = struct.Struct("<26xHH")  # ends with the lengths of the name and the extra field


class _NpyHeader(NamedTuple):
    shape: tuple[int, ...]
    is_fortran: bool
    dtype: np.dtype
    size: int

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c" or bool(rail_fields(self.dtype))

    def check_size(self, file_size: int) -> None:
        promised, present = math.prod(self.shape) * self.dtype.itemsize, file_size - self.size
        if present < promised:
            raise NearfarError(
                f"truncated: the header promises {promised} bytes, and {present} follow"
            )


def is_npy(head: bytes) -> bool:
    return head.startswith(np.lib.format.MAGIC_PREFIX)


def is_npz(head: bytes) -> bool:
    return head.startswith(b"PK\x03\x04")


def _header(file: IO[bytes]) -> _NpyHeader:
    npy = np.lib.format
    read = (
        npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    )
    shape, is_fortran, dtype = read(file)
    return _NpyHeader(shape, is_fortran, dtype, file.tell())


def _mapped(path: Path, offset: int, header: _NpyHeader) -> Stored:
    def take(index: Index) -> Array:
        # Mapped afresh each time, or every page read would stay resident.
        start, shape = offset + header.size, header.shape
        mapped = np.memmap(path, header.dtype, "r", start, shape, "F" if header.is_fortran else "C")
        return scaled(np.asarray(mapped[index]))

    return Stored(header.shape, header.is_complex, take, header.is_fortran)


def _inflated(path: Path, member: str, header: _NpyHeader) -> Stored:
    @cache
    def load() -> Array:
        check_loadable(member, math.prod(header.shape))
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    return Stored(
        header.shape, header.is_complex, lambda at: scaled(load()[at]), header.is_fortran, load
    )


def npy_array(path: Path) -> dict[str, Stored]:
    with path.open("rb") as file:
        header = _header(file)
    if not holds_numbers(header.dtype):
        raise NearfarError(
            f"the array holds {header.dtype}, not numbers; pickled objects are never read"
        )
    header.check_size(path.stat().st_size)
    return {"": _mapped(path, 0, header)}


def npz_arrays(path: Path) -> dict[str, Stored]:
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        check_inventory(len(archive.infolist()))
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            if name == member.filename:
                continue
            with archive.open(member) as file:
                header = _header(file)
            if not holds_numbers(header.dtype):
                continue
            header.check_size(member.file_size)
            if member.compress_type == zipfile.ZIP_STORED:
                entry = read_bytes(path, member.header_offset, _ZIP_ENTRY.size)
                offset = member.header_offset + len(entry) + sum(_ZIP_ENTRY.unpack(entry))
                header.check_size(path.stat().st_size - offset)
                arrays[name] = _mapped(path, offset, header)
            else:
                arrays[name] = _inflated(path, member.filename, header)
    if not arrays:
        raise NearfarError(
            "this ZIP archive holds no NumPy array of numbers, and pickled objects are never "
            "read; if it packs a recording, unpack it first"
        )
    return arrays
