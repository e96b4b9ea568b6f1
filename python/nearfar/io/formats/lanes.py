# SPDX-License-Identifier: GPL-3.0-or-later
"""From the numbers that files hold to channels: scaling, pairing I with Q, and a common length."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ... import _kernels
from ...errors import NearfarError, warn, warn_of_unused
from ...types import Array
from ..recording import SHORTENED, Recording

PAIRINGS = {
    "columns": "I and Q alternate where the channels would",
    "samples": "they alternate in time",
    "last-axis": "they are an array's last axis, of length 2",
    "variables": "they are alternate variables or files",
    "real": "there is no Q",
}
MAX_TRIMMED = 1 << 16  # sinks stop up to a few of the scheduler's buffers apart
_RAIL_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))


class Lanes(NamedTuple):
    """Side-by-side sequences from one file or variable. A lane is a channel, or a rail of one."""

    name: str
    width: int
    length: int
    is_complex: bool
    read: Callable[[int, int], Array]  # (start, count) -> width x count, scaled


def rail_fields(dtype: np.dtype) -> tuple[str, str] | None:
    """The names of I and Q in a compound type, which is how HDF5 holds a complex number."""
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    found = [(names[i], names[q]) for i, q in _RAIL_FIELDS if set(names) == {i, q}]
    return found[0] if found else None


def holds_numbers(dtype: np.dtype) -> bool:
    return not dtype.hasobject and (dtype.kind in "iufc" or bool(rail_fields(dtype)))


def scale_of(rail: np.dtype) -> tuple[float, float]:
    """The stored value that means 0, and how far from it full scale is."""
    if rail.kind not in "iu":
        return 0.0, 1.0
    # No converter has 64 bits, and dividing by 2^63 would underflow single-precision powers.
    full_scale = 2.0 ** (min(8 * rail.itemsize, 32) - 1)
    return (full_scale - 0.5, full_scale - 0.5) if rail.kind == "u" else (0.0, full_scale)


def scaled(values: Array, stored_as: np.dtype | None = None) -> Array:
    """Full scale becomes 1. `stored_as` is for values that a parser has already converted.
    Single precision is passed on without a copy."""
    if fields := rail_fields(values.dtype):
        return scaled(values[fields[0]]) + 1j * scaled(values[fields[1]])
    dtype = values.dtype if stored_as is None else stored_as
    is_complex = values.dtype.kind == "c"
    result: Array = values.astype(
        np.complex64 if is_complex else np.float32, copy=dtype.kind in "iu"
    )
    if dtype.kind in "iu":
        zero, full_scale = scale_of(dtype)
        if zero:
            result -= zero * (1 + 1j) if is_complex else zero
        result /= full_scale
    return result


def read_bytes(path: Path, offset: int, size: int) -> bytes:
    with path.open("rb") as file:
        file.seek(offset)
        data = file.read(size)
    if len(data) < size:
        raise NearfarError(SHORTENED)
    return data


def read_interleaved(path: Path, offset: int, rail: np.dtype, outputs: _kernels.Ports) -> None:
    """Complex samples with rails of a raw format, scaled as `scaled` does."""
    file = os.open(path, os.O_RDONLY)
    try:
        if not _kernels.read_interleaved(file, offset, rail, *scale_of(rail), outputs):
            raise NearfarError(SHORTENED)
    finally:
        os.close(file)


def interleaved(data: bytes, dtype: str, width: int, is_complex: bool) -> Array:
    values = scaled(np.frombuffer(data, dtype))
    return (values.view(np.complex64) if is_complex else values).reshape(-1, width).T


def common_length(lengths: Sequence[int], names: Sequence[str]) -> int:
    shortest, spread = min(lengths), max(lengths) - min(lengths)
    if spread > min(MAX_TRIMMED, shortest // 4):
        found = ", ".join(f"{name}: {length}" for name, length in zip(names, lengths, strict=True))
        raise NearfarError(
            f"the channels differ in length by too much to be one capture, in samples ({found}); "
            "if they did start together, cut them to one length"
        )
    if spread:
        warn(
            f"the channels end up to {spread} samples apart; all are trimmed to the {shortest} of "
            f"{names[lengths.index(shortest)]}, which is right if they started together"
        )
    return shortest


def agreed(what: str, values: Sequence[float | None]) -> float | None:
    stated = {value for value in values if value}
    if len(stated) > 1:
        raise NearfarError(f"the channels disagree on {what}: {sorted(stated)}")
    return stated.pop() if stated else None


def _stacked(parts: Sequence[Lanes]) -> Lanes:
    if len(parts) == 1:
        return parts[0]
    return Lanes(
        parts[0].name,
        sum(part.width for part in parts),
        common_length([part.length for part in parts], [part.name for part in parts]),
        parts[0].is_complex,
        lambda start, count: np.concatenate([part.read(start, count) for part in parts]),
    )


def _paired(parts: Sequence[Lanes], iq: str) -> Lanes:
    rails = _stacked(parts)
    widths = [part.width for part in parts]
    if iq == "samples":

        def read_in_time(start: int, count: int) -> Array:
            values = rails.read(2 * start, 2 * count)
            return values[:, ::2] + 1j * values[:, 1::2]

        if rails.length % 2:
            raise NearfarError(f"--iq samples needs an even length, not {rails.length}")
        return rails._replace(length=rails.length // 2, read=read_in_time)
    if iq == "variables":
        if widths[::2] != widths[1::2]:
            raise NearfarError(
                "--iq variables needs arrays of one shape in pairs; name them as --variable I,Q"
            )
        is_q = np.repeat(np.arange(len(parts)) % 2 == 1, widths)
    elif iq == "columns":
        if rails.width % 2 or any(width % 2 and max(widths) > 1 for width in widths):
            raise NearfarError(f"--iq columns needs an even number of columns, not {widths}")
        is_q = np.arange(rails.width) % 2 == 1
    else:
        raise NearfarError(f"--iq {iq} is for arrays whose last axis has length 2")

    def read(start: int, count: int) -> Array:
        values = rails.read(start, count)
        return values[~is_q] + 1j * values[is_q]

    return rails._replace(width=rails.width // 2, read=read)


def recording_from(paths: Sequence[Path], parts: Sequence[Lanes], iq: str | None) -> Recording:
    """The parts' lanes, in order, are the channels; `iq` pairs real ones."""
    real = [part.name for part in parts if not part.is_complex]
    if 0 < len(real) < len(parts):
        raise NearfarError(f"{real[0]} is real and other channels are complex")
    if iq and not real:
        warn_of_unused(["iq"], "the samples are already complex")
    lanes = _paired(parts, iq) if real and iq and iq != "real" else _stacked(parts)
    recording = Recording(paths, lanes.width, lanes.length, lanes.read)
    if real and not iq:
        warn(
            f"{real[0]} holds real numbers, not I/Q, so bearings and nulls from it will be wrong. "
            "Say where I and Q are with --iq columns, samples, last-axis or variables "
            "(and --variable I,Q), or give --iq real"
        )
    return recording
