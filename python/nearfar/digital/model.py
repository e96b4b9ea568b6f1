# SPDX-License-Identifier: GPL-3.0-or-later
"""The strong sources as the channels hear them. include/gnuradio/nearfar/subtraction.h has the
equations, and its kernel adapts these arrays in place."""

from typing import NamedTuple

import numpy as np

from .. import _kernels
from .._kernels import Ports
from ..types import Array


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
        count = min(count, self.length - first)
        low, high = (min(max(end - first, 0), count) for end in (self.whole.start, self.whole.stop))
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
        self.residual = np.zeros((channels, channels), complex)
        self.rest, self.chance, self.active = rest, 1.0, 0
        self._work = np.empty((0, 0), np.complex64)

    @property
    def count(self) -> int:
        return self.basis.shape[1]

    @property
    def shape_gains(self) -> tuple[Array, Array]:
        """Channels x shapes, and the same for their ramps."""
        plain, ramped = np.split(self.gains, 2, axis=1)
        return plain[:, self.count :], ramped[:, self.count :]

    def set_shapes(self, shapes: Array, gains: Array, ramps: Array, information: float) -> None:
        """A shape keeps the unrest of the one that had its place, since they are ordered alike."""
        count, kept = self.count, self.count + min(len(shapes), len(self.shapes))
        added = count + len(shapes) - kept
        plain, ramped = np.split(self.gains, 2, axis=1)
        self.shapes = np.ascontiguousarray(shapes, np.complex64)
        self.gains = np.ascontiguousarray(
            np.hstack([plain[:, :count], gains, ramped[:, :count], ramps])
        )
        self.information, self.unrest = (
            np.pad(
                values.reshape(2, -1)[:, :kept], ((0, 0), (0, added)), constant_values=new
            ).ravel()
            for values, new in ((self.information, information), (self.unrest, 1))
        )

    def subtract(self, stretch: Stretch, outputs: Ports, window: int, alarm: float) -> int:
        """Returns the samples done: it stops before a window that leaves `alarm` times the rest."""
        needed = (self.gains.shape[1] + 1, window + 2 * stretch.reach)
        if self._work.shape != needed:
            self._work = np.empty(needed, np.complex64)
        ends = stretch.whole.start, stretch.whole.stop
        return _kernels.subtract_sources(
            self, Ports(stretch.padded), outputs, Ports(self._work), window, *ends, alarm
        )
