# SPDX-License-Identifier: GPL-3.0-or-later
"""The strong sources as the channels hear them. include/gnuradio/nearfar/subtraction.h has the
equations, and its kernel adapts these arrays in place."""

from typing import NamedTuple

import numpy as np

from .. import _kernels
from .._kernels import Ports
from ..types import Array

_CACHE_LINE = 8  # samples


def aligned_rows(rows: int, length: int) -> Array:
    """Room for samples, each row starting on a cache line, where the kernels are quickest."""
    stride = length + -length % _CACHE_LINE
    room = np.empty(rows * stride + _CACHE_LINE, np.complex64)
    first = -room.ctypes.data // room.itemsize % _CACHE_LINE
    return room[first : first + rows * stride].reshape(rows, stride)[:, :length]


class Stretch(NamedTuple):
    """Whole windows of samples, with `reach` more either side."""

    padded: Array
    reach: int
    whole: range  # those whose neighbours are all real; at a stream's ends the padding is zeros

    @property
    def length(self) -> int:
        return self.padded.shape[1] - 2 * self.reach

    @property
    def samples(self) -> Array:
        return self.padded[:, self.reach : self.reach + self.length]

    def part(self, first: int, count: int) -> "Stretch":
        length = self.length
        if not first and count >= length:
            return self
        count = min(count, length - first)
        low = min(max(self.whole.start - first, 0), count)
        high = min(max(self.whole.stop - first, 0), count)
        padded = self.padded[:, first : first + count + 2 * self.reach]
        return Stretch(padded, self.reach, range(low, high))

    def cut_at(self, gap: int) -> "Stretch":
        """Samples are missing before `gap`. Of its two sides, the longer stays whole."""
        start, stop = self.whole.start, self.whole.stop
        sides = range(start, min(stop, gap - self.reach)), range(max(start, gap + self.reach), stop)
        return self._replace(whole=max(sides, key=len) or range(0))


class SourceModel:
    def __init__(self, basis: Array, levels: Array, rest: float, reach: int) -> None:
        channels, count = basis.shape
        self.basis, self.levels = np.array(basis, complex, order="C"), np.array(levels, float)
        self.shapes = np.zeros((0, count, 2 * reach + 1), np.complex64)
        self.gains = np.zeros((channels, 2 * count), complex)
        self.information, self.unrest = np.zeros(2 * count), np.ones(2 * count)
        self.idle, self.busy = np.zeros((2, count), np.uint64)
        self.rest, self.chance, self.active = rest, 1.0, 0
        self._work, self._work_shape = Ports(np.empty((0, 0), np.complex64)), (0, 0)

    @property
    def count(self) -> int:
        return self.basis.shape[1]

    @property
    def shape_gains(self) -> tuple[Array, Array]:
        """Channels x shapes, and the same for their ramps."""
        half = self.gains.shape[1] // 2
        return self.gains[:, self.count : half], self.gains[:, half + self.count :]

    def set_shapes(self, shapes: Array, gains: Array, ramps: Array, information: float) -> None:
        """A shape keeps the unrest of the one that had its place, since they are ordered alike."""
        count, half = self.count, self.count + len(shapes)
        if len(shapes) != len(self.shapes):
            kept = count + min(len(shapes), len(self.shapes))
            self.gains, self.information, self.unrest = (
                _resized(values, kept, half, new)
                for values, new in (
                    (self.gains, 0),
                    (self.information, information),
                    (self.unrest, 1),
                )
            )
        self.shapes = np.ascontiguousarray(shapes, np.complex64)
        self.gains[:, count:half], self.gains[:, half + count :] = gains, ramps

    def subtract(
        self,
        stretch: Stretch,
        outputs: Ports,
        window: int,
        alarm: float,
        bases: Array | None = None,
    ) -> int:
        """Returns the samples done: it stops before a window that leaves `alarm` times the rest.
        `bases`, windows x channels x K, takes the basis of each window."""
        needed = (self.gains.shape[1] + 1, window + 2 * stretch.reach)
        if self._work_shape != needed:
            self._work, self._work_shape = Ports(aligned_rows(*needed)), needed
        ends = stretch.whole.start, stretch.whole.stop
        return _kernels.subtract_sources(
            self, Ports(stretch.padded), outputs, self._work, window, *ends, alarm, bases
        )


def _resized(values: Array, kept: int, half: int, new: float) -> Array:
    """The last axis holds plain terms and then ramped ones. Each half keeps its first `kept`."""
    rows = values.shape[:-1]
    halves = np.full((*rows, 2, half), new, values.dtype)
    halves[..., :kept] = values.reshape(*rows, 2, -1)[..., :kept]
    return halves.reshape(*rows, -1)
