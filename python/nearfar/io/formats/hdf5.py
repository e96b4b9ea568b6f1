# SPDX-License-Identifier: GPL-3.0-or-later
"""MATLAB's -v7.3 files, and other HDF5."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import NearfarError, warn
from ...types import Array
from .lanes import holds_numbers, rail_fields, scaled
from .matrix import CrowdedError, Index, Stored, check_inventory, check_loadable

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MATLAB_HEADER_BYTES = 512


def is_hdf5(head: bytes) -> bool:
    return head.startswith(_SIGNATURE) or head.startswith(_SIGNATURE, _MATLAB_HEADER_BYTES)


def _h5py() -> Any:
    try:
        import h5py
    except ImportError:
        raise NearfarError(
            "MATLAB -v7.3 and HDF5 files need h5py; install it (Debian and Ubuntu: "
            "sudo apt install python3-h5py), or save with -v7"
        ) from None
    return h5py


def _stored(path: Path, dataset: Any, name: str, is_matlab: bool) -> Stored:
    """MATLAB's axes are HDF5's in reverse."""
    key, chunk, size = dataset.ref, math.prod(dataset.chunks or ()), dataset.size
    is_elsewhere = dataset.is_virtual or dataset.external
    is_written = dataset.id.get_storage_size() > 0

    def check() -> None:
        check_loadable(f"a chunk of {name}", chunk)
        if is_elsewhere or (size and not is_written):
            raise NearfarError(f"the values of {name} are not in this file; save a copy with them")

    def take(index: Index) -> Array:
        with _h5py().File(path, "r") as file:
            return scaled(file[key][index[::-1]].T if is_matlab else file[key][index])

    is_complex = dataset.dtype.kind == "c" or bool(rail_fields(dataset.dtype))
    return Stored(dataset.shape[:: -1 if is_matlab else 1], is_complex, take, is_matlab, check)


def _class_of(item: Any) -> str:
    kind = item.attrs.get("MATLAB_class", b"")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


class _Hdf5Walk:
    """Names the arrays as MATLAB would address them."""

    def __init__(self, path: Path, file: Any, is_matlab: bool, follows_cells: bool) -> None:
        self.arrays: dict[str, Stored] = {}
        self._path, self._file, self._is_matlab = path, file, is_matlab
        self._follows_cells, self._seen = follows_cells, 0
        self._groups: set[Any] = set()
        self._visit(file, "", 0)

    def _visit(self, item: Any, name: str, depth: int) -> None:
        self._seen += 1
        check_inventory(self._seen, depth - 1)
        h5py = _h5py()
        if isinstance(item, h5py.Group):
            self._members(item, name, depth)
        elif not isinstance(item, h5py.Dataset) or not item.shape:
            return
        elif h5py.check_ref_dtype(item.dtype) is h5py.Reference:
            if self._follows_cells and (self._is_matlab or _class_of(item)):
                self._elements(item, name, depth)
        elif holds_numbers(item.dtype):
            self._array(item, name)

    def _members(self, group: Any, name: str, depth: int) -> None:
        if group.id in self._groups or "MATLAB_sparse" in group.attrs:
            return
        self._groups.add(group.id)
        for key in group:
            # '#' is MATLAB's own, and other links may lead out of the file.
            is_own = not name and key.startswith("#")
            if not is_own and isinstance(group.get(key, getlink=True), _h5py().HardLink):
                self._visit(group[key], f"{name}.{key}" if name else key, depth + 1)

    def _elements(self, references: Any, name: str, depth: int) -> None:
        """A cell array, or one field of an array of structs, which has no class of its own."""
        check_inventory(self._seen + references.size)
        if references.is_virtual or references.external:
            return
        owner, _, field = name.rpartition(".")
        is_cell = bool(_class_of(references)) or not owner
        for at, reference in enumerate(references[()].ravel(), 1):
            if reference:
                element = f"{name}{{{at}}}" if is_cell else f"{owner}({at}).{field}"
                self._visit(self._file[reference], element, depth + 1)

    def _array(self, dataset: Any, name: str) -> None:
        kind = _class_of(dataset)
        if kind and not kind.startswith(("double", "single", "int", "uint")):
            return
        stored = _stored(self._path, dataset, name, self._is_matlab or bool(kind))
        if np.any(dataset.attrs.get("MATLAB_empty", 0)):  # its values are its dimensions
            stored = stored._replace(shape=(0, 0))
        self.arrays[name] = stored


def hdf5_arrays(path: Path) -> dict[str, Stored]:
    with path.open("rb") as file:
        is_matlab = file.read(6) == b"MATLAB"
    with _h5py().File(path, "r") as file:
        try:
            return _Hdf5Walk(path, file, is_matlab, follows_cells=True).arrays
        except CrowdedError:  # a saved workspace may hold anything beside the samples
            arrays = _Hdf5Walk(path, file, is_matlab, follows_cells=False).arrays
            if not arrays:
                raise
    warn(
        f"the cells and arrays of structs of {path} are over the limit and are passed over; if "
        "the samples are in one, save them alone"
    )
    return arrays
