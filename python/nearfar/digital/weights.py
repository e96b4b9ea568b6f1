# SPDX-License-Identifier: GPL-3.0-or-later
"""What the kernel applies. include/gnuradio/nearfar/subtraction.h has its equations."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .. import _kernels
from .._kernels import Ports
from ..types import Array
from .window import PaddedStretch, aligned_rows


class Limits(NamedTuple):
    """On a window's output power, summed over the channels, and on that of its loudest block."""

    least: float = -np.inf
    most: float = np.inf
    most_in_block: float = np.inf


class Monitors(NamedTuple):
    rows: Array  # K x (K + 1): each gives one source alone, from the references and a constant
    on_powers: Array


@dataclass(frozen=True)
class Weights:
    beams: Array  # K x N
    filters: Array  # J x K x taps
    image_filters: Array
    gains: Array  # N x (N + J + 1), and K + J columns more if they move; none to change nothing

    @classmethod
    def of_matrix(cls, matrix: Array | None, beams: Array) -> "Weights":
        """With no filters. None passes the channels as they are."""
        none, channels = np.zeros((0, len(beams), 1), np.complex64), beams.shape[1]
        gains = np.zeros((channels, 0 if matrix is None else channels + 1), complex)
        if matrix is not None:
            gains[:, :channels] = matrix
        return cls(beams, none, none, gains)

    @property
    def _constant(self) -> int:
        return len(self.gains) + len(self.filters)

    def less(self, offsets: Array) -> "Weights":
        """With constants taken from the outputs."""
        weights = self if self.gains.size else self.of_matrix(np.eye(len(offsets)), self.beams)
        gains = weights.gains.copy()
        gains[:, self._constant] = -offsets
        return replace(self, gains=gains)

    def at_rest(self) -> "Weights":
        return replace(self, gains=np.ascontiguousarray(self.gains[:, : self._constant + 1]))


class Subtractor:
    """Runs the kernel, and keeps its memory from call to call."""

    def __init__(self, channels: int, longest: int, reach: int) -> None:
        most = min(channels, _kernels.MOST_SUBTRACTED)
        self._work = Ports(aligned_rows(5 * most + 1, longest + 2 * reach))
        self._results = aligned_rows(channels, longest)
        self.work = 0  # trials made, counting those of several sources twice
        self._blocks_on = np.zeros(most, np.int64)

    def run(
        self,
        weights: Weights,
        stretch: PaddedStretch,
        span: range,
        outputs: Ports,
        window: int,
        first_time: float,
        limits: Limits,
        monitors: Monitors,
        blocks_on: Array,
    ) -> tuple[int, float, float]:
        """Returns the samples done within the limits, and the last window's power and peak."""
        padded = stretch._replace(reach=weights.filters.shape[2] // 2)
        return _kernels.subtract_windows(
            weights.beams,
            weights.filters,
            weights.image_filters,
            weights.gains,
            *monitors,
            padded.with_neighbours(span.start, span.stop),
            outputs,
            self._work,
            blocks_on,
            window,
            first_time,
            *limits,
        )

    def trial(
        self, weights: Weights, stretch: PaddedStretch, span: range, first_time: float
    ) -> Array:
        """What the weights would leave of a span. The next call overwrites it."""
        count, results = len(weights.beams), self._results[:, : len(span)]
        self.work += min(count, 2)
        monitors = Monitors(np.zeros((count, count + 1), complex), np.zeros(count))
        arguments = len(span), first_time, Limits(), monitors, self._blocks_on
        self.run(weights, stretch, span, Ports(results), *arguments)
        return results
