# SPDX-License-Identifier: GPL-3.0-or-later
"""Stored arrays: which of a file's variables holds the samples, and which way round."""

import math
import re
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ... import checks
from ...errors import NearfarError, warn
from ...types import Array
from ..files import reading
from ..recording import Recording
from .entry import Hints
from .lanes import Lanes, recording_from

MAX_LOADED_VALUES = 1 << 27  # of a variable that cannot be streamed
MAX_VARIABLES = 1 << 16  # in a file, counting fields and cells
MAX_NESTING = 16
_MOST_LISTED = 20
_LONGEST_SETTING = 64  # a vector this short beside a longer one lists angles or gains
_FAR_LARGER = 4  # times the chosen array, from which another is as likely to be the samples

Index = tuple[slice, ...]


class Stored(NamedTuple):
    """An array that is not read until it is asked for."""

    shape: tuple[int, ...]
    is_complex: bool
    take: Callable[[Index], Array]  # a slice for each axis -> scaled values
    is_column_major: bool = True
    prepare: Callable[[], object] = lambda: None  # loads or checks it, once it is chosen


def check_loadable(name: str, values: int) -> None:
    if values > MAX_LOADED_VALUES:
        raise NearfarError(
            f"{name} has {values} values, over the limit of {MAX_LOADED_VALUES} for a variable "
            "that is read whole; use .npy, -v7.3 or SigMF, which stream"
        )


class CrowdedError(NearfarError):
    """The file holds too much to list."""


def check_inventory(variables: int, depth: int = 0) -> None:
    if variables > MAX_VARIABLES or depth > MAX_NESTING:
        raise CrowdedError(
            f"the file is over the limit of {MAX_VARIABLES} variables, fields and cells, nested "
            f"{MAX_NESTING} deep; save the samples alone"
        )


def _depth(name: str) -> int:
    """0 for a plain variable, 1 in a struct or a group, and 2 in a cell or an array of structs."""
    return 2 if name.endswith("}") or "}." in name or ")." in name else int("." in name)


def _outermost(names: list[str]) -> list[str]:
    """Structs and cells beside a plain array usually hold its settings, or results from it."""
    least = min(map(_depth, names), default=0)
    return [name for name in names if _depth(name) == least]


def _rivals(chosen: str, variables: Mapping[str, Stored]) -> list[tuple[str, int, bool]]:
    """What else could be the samples, largest first: its name, its size and whether it is complex.
    The cells of one array count together, as does a field of an array of structs."""
    sizes: Counter[tuple[str, bool]] = Counter()
    long = set()
    for name, stored in variables.items():
        if name != chosen and math.prod(stored.shape) > 1 and (stored.is_complex or _depth(name)):
            key = re.sub(r"(?<=[{(])\d+(?=[})])", ":", name), stored.is_complex
            sizes[key] += math.prod(stored.shape)
            if stored.is_complex and max(stored.shape) > _LONGEST_SETTING:
                long.add(key)
    own = math.prod(variables[chosen].shape)
    return [
        (name, size, is_complex)
        for (name, is_complex), size in sizes.most_common()
        if size >= own or (name, is_complex) in long
    ]


def _stands(chosen: str, variables: Mapping[str, Stored]) -> bool:
    """Whether it may be taken unasked. Warns if there is room for doubt."""
    stored, rivals = variables[chosen], _rivals(chosen, variables)
    own, is_short = math.prod(stored.shape), max(stored.shape) <= _LONGEST_SETTING
    # The first release took such a matrix whatever lay beside it, and may have been right.
    is_plain = stored.is_complex and not _depth(chosen) and own > max(stored.shape)
    for _, size, is_complex in rivals:
        is_far_larger = size >= _FAR_LARGER * own and (is_complex or not stored.is_complex)
        is_far_larger &= not is_plain
        if is_far_larger or (is_short and size >= own):
            return False
    if rivals:
        warn(f"taking {chosen} for the samples, and not {rivals[0][0]}; --variable settles it")
    return True


def _chosen(variables: Mapping[str, Stored], wanted: str | None) -> list[str]:
    if wanted:
        names = [wanted] if wanted in variables else [name.strip() for name in wanted.split(",")]
        if len(set(names)) < len(names):
            raise NearfarError("--variable names the same array twice")
    else:
        shapes = {name: stored.shape for name, stored in variables.items()}
        arrays = [name for name, shape in shapes.items() if math.prod(shape) > 1]
        matrices = {name for name in arrays if math.prod(shapes[name]) > max(shapes[name])}
        likely = [
            name for name in arrays if name in matrices or max(shapes[name]) > _LONGEST_SETTING
        ] or arrays
        sizes = {name: math.prod(shapes[name]) for name in likely}
        # A few complex weights must not outrank the real rails that they lie beside.
        largest = max((sizes[name] for name in likely if variables[name].is_complex), default=0)
        likely = [name for name in likely if variables[name].is_complex or sizes[name] > largest]
        names = _outermost([name for name in likely if name in matrices] or likely)
        names = names if len(names) == 1 and _stands(names[0], variables) else []
    if not names or not set(names) <= set(variables):
        listed = ", ".join(list(variables)[:_MOST_LISTED]) or "none"
        raise NearfarError(
            "name the samples with --variable (several with commas, and --iq variables if they "
            f"are I and Q); the numeric variables are: {listed}"
            + ", ..."
            * (len(variables) > _MOST_LISTED)
        )
    return names


def _last_axis_paired(rails: Stored) -> Stored:
    if len(rails.shape) < 2 or rails.shape[-1] != 2:
        raise NearfarError(f"--iq last-axis needs a last axis of length 2, not {rails.shape}")

    def take(index: Index) -> Array:
        values = rails.take((*index, slice(None)))
        return values[..., 0] + 1j * values[..., 1]

    return rails._replace(shape=rails.shape[:-1], is_complex=True, take=take)


def _padded(vector: Stored) -> Stored:
    return vector._replace(shape=(1, *vector.shape), take=lambda at: vector.take(at[1:])[None])


def _channel_axis(shape: tuple[int, ...], axes: list[int], hints: Hints, most: int) -> int:
    size = " x ".join(map(str, shape))
    axis = hints.channel_axis
    if axis is None:
        axis, *others = sorted(set(axes) - {hints.sample_axis}, key=lambda at: shape[at])
        if others and shape[others[0]] == shape[axis] <= most:
            raise NearfarError(
                f"the array is {size}, so either axis could be the channels; "
                f"give --channel-axis {axis} or {others[0]}"
            )
        stated = [at for at in (axis, *others) if shape[at] == hints.channels]
        if len(axes) > 2 and len(stated) == 1:
            axis = stated[0]
        elif len(axes) > 2 and others and shape[others[0]] <= checks.MAX_ANTENNAS:
            warn(f"taking axis {axis} of {size} for the channels; --channel-axis settles it")
    axis = checks.integer("channel_axis", axis, 0, len(shape) - 1)
    if shape[axis] > most:
        raise NearfarError(
            f"expected channels x samples or its transpose, with at most {checks.MAX_ANTENNAS} "
            f"channels, and axis {axis} of {size} is longer"
        )
    return axis


def _axes(stored: Stored, hints: Hints) -> tuple[int, int, int | None]:
    """Those of the channels, the samples, and the packets if there are any."""
    shape = stored.shape
    axes = [axis for axis, length in enumerate(shape) if length > 1]
    axes += [axis for axis, length in enumerate(shape) if length == 1][: max(2 - len(axes), 0)]
    most = checks.MAX_ANTENNAS * (2 if hints.iq == "columns" else 1)
    channel = _channel_axis(shape, axes, hints, most)
    # The axis that is closest in storage comes first.
    rest = sorted(set(axes) - {channel}, reverse=not stored.is_column_major)
    if len(rest) > 2:
        raise NearfarError(
            f"expected channels x samples, and at most one axis of packets, not the shape {shape}"
        )
    sample = max(rest, key=lambda axis: shape[axis])
    if hints.sample_axis is not None:
        if hints.sample_axis not in rest:
            raise NearfarError(f"--sample-axis must be one of {sorted(rest)} for the shape {shape}")
        sample = int(hints.sample_axis)
    elif sample != rest[0]:
        warn(f"taking axis {sample} of {shape} for time within a packet; --sample-axis settles it")
    return channel, sample, next((axis for axis in rest if axis != sample), None)


def _lanes(name: str, stored: Stored, hints: Hints) -> Lanes:
    if not stored.shape or min(stored.shape) < 1:
        raise NearfarError(f"{name} holds no samples: its shape is {stored.shape}")
    if hints.iq == "last-axis" and not stored.is_complex:
        stored = _last_axis_paired(stored)
    if len(stored.shape) == 1:
        stored = _padded(stored)
    channel, sample, packet = _axes(stored, hints)
    width, length = stored.shape[channel], stored.shape[sample]
    stored.prepare()

    def read(start: int, count: int) -> Array:
        pieces = []
        while count:  # the end of a packet, whole packets, then the start of one
            first, offset = divmod(start, length)
            packets = 1 if offset else max(count // length, 1)
            index = [slice(None)] * len(stored.shape)
            index[sample] = slice(offset, min(offset + count, length))
            if packet is not None:
                index[packet] = slice(first, first + packets)
            piece = np.moveaxis(stored.take(tuple(index)), (channel, sample), (0, -1))
            pieces.append(piece.reshape(width, -1))
            start, count = start + pieces[-1].shape[1], count - pieces[-1].shape[1]
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=1)

    return Lanes(name, width, math.prod(stored.shape) // width, stored.is_complex, read)


def opener(
    variables_of: Callable[[Path], Mapping[str, Stored]],
) -> Callable[[list[Path], Hints], Recording]:
    """For a format whose files hold arrays. A file's only array, if unnamed, has the name ''."""

    def open_arrays(paths: list[Path], hints: Hints) -> Recording:
        parts, was_real = [], False
        for path in paths:
            with reading(path, "the kind of file that its name or first bytes say"):
                variables = variables_of(path)
                for name in [""] if "" in variables else _chosen(variables, hints.variable):
                    label = f"{name} in {path.name}" if name else path.name
                    parts.append(_lanes(label, variables[name], hints))
                    was_real |= not variables[name].is_complex
        is_paired = was_real and hints.iq == "last-axis"
        return recording_from(paths, parts, None if is_paired else hints.iq)

    return open_arrays
