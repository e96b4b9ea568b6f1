# SPDX-License-Identifier: GPL-3.0-or-later
"""Lists the numeric arrays of a MATLAB -v6 or -v7 file, without loading any.

SciPy lists only the top level, does not keep an array's class, and crashes the process on an
element of an unknown type. So the elements' tags are walked here before SciPy reads the values.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from ...errors import NearfarError, warn
from .matrix import MAX_LOADED_VALUES, CrowdedError, check_inventory

HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_NUMERIC = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6))
_IS_COMPLEX, _IS_LOGICAL = 0x800, 0x200
_CHUNK = 1 << 20
_MAX_VARIABLE_BYTES = 16 * MAX_LOADED_VALUES + _CHUNK

Step = tuple[int, str | None]  # an element in column-major order, and a struct's field


class Leaf(NamedTuple):
    variable: str
    steps: tuple[Step, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    is_complex: bool


def _require(condition: object) -> None:
    if not condition:
        raise NearfarError("the MATLAB file is damaged or truncated")


def _chunks(file: BinaryIO, size: int, is_compressed: bool) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    while size and (data := file.read(min(size, _CHUNK))):
        size -= len(data)
        if not is_compressed:
            yield data
        while is_compressed and (piece := inflater.decompress(data, _CHUNK)):
            yield piece
            data = inflater.unconsumed_tail


class _MatWalk:
    def __init__(self, order: str, is_deep: bool) -> None:
        self.leaves: dict[str, Leaf] = {}
        self.loaded: dict[str, int] = {}  # by variable: the values that loading it would take
        self._order, self._is_deep, self._seen = order, is_deep, 0

    def variable(self, chunks: Iterator[bytes]) -> None:
        self._chunks, self._held, self._at, self._variable = chunks, memoryview(b""), 0, ""
        self._matrix("", (), 0)

    def _read(self, size: int, keep: bool = True) -> bytes:
        _require(size <= _CHUNK or not keep)
        self._at += size
        data = b""
        while size:
            if not self._held:
                self._held = memoryview(next(self._chunks, b""))
                _require(self._held)
            piece, self._held = self._held[:size], self._held[size:]
            size -= len(piece)
            data += piece if keep else b""
        return data

    def _plain(self, keep: bool = True) -> bytes:
        tag = self._read(8)
        kind, size = struct.unpack(self._order + "II", tag)
        _require(kind & 0xFFFF in _PLAIN_TYPES)
        if kind >> 16:  # up to four bytes share the tag
            return tag[4 : 4 + (kind >> 16)]
        return self._read(size + -size % 8, keep)[:size]

    def _integers(self) -> list[int]:
        return np.frombuffer(self._plain(), self._order + "i4").tolist()

    def _matrix(self, name: str, steps: tuple[Step, ...], depth: int) -> None:
        self._seen += 1
        check_inventory(self._seen, depth)
        tag, size = struct.unpack(self._order + "II", self._read(8))
        _require(tag == _MATRIX)
        if not size:
            return
        flags, _ = self._integers()
        kind, is_complex = flags & 0xFF, bool(flags & _IS_COMPLEX)
        if kind not in _NUMERIC and not self._is_deep:
            return
        if kind == _OPAQUE:  # a string, table or the like: three names, then its contents
            for _ in range(3):
                self._plain()
            self._matrix("", steps, depth + 1)
            return
        shape, own_name = tuple(self._integers()), self._plain().decode("latin-1")
        _require(shape and min(shape) >= 0)
        if not depth:
            name = self._variable = own_name
        count = math.prod(shape)
        loaded = size // 16 if kind == _SPARSE else count
        self.loaded[self._variable] = self.loaded.get(self._variable, 0) + loaded
        if kind in _NUMERIC and name and not flags & _IS_LOGICAL:
            dtype = np.dtype(_NUMERIC[kind])
            self.leaves[name] = Leaf(self._variable, steps, shape, dtype, is_complex)
        if kind in _NUMERIC and not depth and count > MAX_LOADED_VALUES:
            return  # refused if it is chosen, so not worth inflating
        if size > _MAX_VARIABLE_BYTES:
            raise CrowdedError(f"{name} is over the limit of 2 GiB; save it with -v7.3")
        if kind in _NUMERIC or kind in (_CHAR, _SPARSE):
            for _ in range(1 + (is_complex and kind != _CHAR) + 2 * (kind == _SPARSE)):
                self._plain(keep=False)
        elif kind == _FUNCTION:
            self._matrix("", steps, depth + 1)
        else:
            self._members(kind, count, name, steps, depth + 1)

    def _members(
        self, kind: int, count: int, name: str, steps: tuple[Step, ...], depth: int
    ) -> None:
        _require(kind in (_CELL, _STRUCT, _OBJECT))
        check_inventory(count)
        if kind == _CELL:
            for at in range(count):
                self._matrix(name and f"{name}{{{at + 1}}}", (*steps, (at, None)), depth)
            return
        if kind == _OBJECT:
            self._plain()
        (width,), names = self._integers(), self._plain().decode("latin-1")
        _require(width > 0)
        fields = [names[at : at + width].split("\0")[0] for at in range(0, len(names), width)]
        for at in range(count):
            element = f"{name}({at + 1})" if count > 1 else name
            for field in fields:
                self._matrix(name and f"{element}.{field}", (*steps, (at, field)), depth)


def _walked(path: Path, is_deep: bool) -> _MatWalk:
    with path.open("rb") as file:
        order = "<" if file.read(HEADER_BYTES).endswith(b"IM") else ">"
        walk = _MatWalk(order, is_deep)
        while tag := file.read(8):
            kind, size = struct.unpack(order + "II", tag)
            end = file.tell() + size
            _require(end <= path.stat().st_size)
            if kind != _COMPRESSED:
                file.seek(-8, 1)
            walk.variable(_chunks(file, end - file.tell(), kind == _COMPRESSED))
            file.seek(end)
    return walk


def index_of(path: Path) -> tuple[dict[str, Leaf], dict[str, int]]:
    """The arrays, named as MATLAB would address them, and each variable's number of values."""
    try:
        walk = _walked(path, is_deep=True)
    except CrowdedError:  # a saved workspace may hold anything beside the samples
        walk = _walked(path, is_deep=False)
        if not walk.leaves:
            raise
        warn(
            f"the structs and cells of {path} are over the limit and are passed over; if the "
            "samples are in one, save them alone"
        )
    return walk.leaves, walk.loaded
