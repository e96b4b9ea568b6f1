# SPDX-License-Identifier: GPL-3.0-or-later
"""MATLAB files up to -v7, with structs and cells."""

import math
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

from ... import deferred as scipy
from ...types import Array
from .lanes import scaled
from .mat_index import HEADER_BYTES, Leaf, index_of
from .matrix import Stored, check_inventory, check_loadable


def is_mat(head: bytes) -> bool:
    """The header ends with the version and a byte-order mark. -v4 has no header."""
    ends_well = head[HEADER_BYTES - 4 : HEADER_BYTES] in (b"\x00\x01IM", b"\x01\x00MI")
    return ends_well and head[:16].isascii() and 0 not in head[:4]


def _stored(leaf: Leaf, load: Callable[[str], Array]) -> Stored:
    def values() -> Array:
        value = load(leaf.variable)
        for element, field in leaf.steps:
            value = (value[field] if field else value).ravel("F")[element]
        return value

    # MATLAB saves whole-numbered doubles as integers, so only the class says whether to scale.
    return Stored(
        leaf.shape, leaf.is_complex, lambda at: scaled(values()[at], leaf.dtype), prepare=values
    )


def mat_arrays(path: Path) -> dict[str, Stored]:
    @cache
    def load(variable: str) -> Array:
        check_loadable(variable, sizes[variable])
        with path.open("rb") as file:
            return scipy.io.loadmat(file, variable_names=[variable])[variable]

    with path.open("rb") as file:
        is_v4 = scipy.io.matlab.matfile_version(file)[0] == 0
        listing = scipy.io.whosmat(file) if is_v4 else []
    if is_v4:
        check_inventory(len(listing))
        sizes = {name: math.prod(shape) for name, shape, kind in listing if kind == "double"}
        check_loadable("the file", sum(sizes.values()))
        leaves = {
            name: Leaf(name, (), load(name).shape, np.dtype(float), np.iscomplexobj(load(name)))
            for name in sizes
        }
    else:
        leaves, sizes = index_of(path)
    return {name: _stored(leaf, load) for name, leaf in leaves.items()}
