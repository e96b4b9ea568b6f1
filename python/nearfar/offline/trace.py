# SPDX-License-Identifier: GPL-3.0-or-later
"""Values over time, for plots. They are thinned as they grow, so that memory does not."""

from typing import Any

import numpy as np

from ..deferred import fft
from ..types import Array

_MOST_POINTS = 2048
_MOST_ROWS, _BINS = 512, 256


class Trace:
    """A value per window."""

    def __init__(self) -> None:
        self.points: list[tuple[int, Any]] = []
        self._stride, self._seen = 1, 0

    def add(self, sample: int, value: Any) -> None:
        if self._seen % self._stride == 0:
            self.points.append((sample, value))
        self._seen += 1
        if len(self.points) > _MOST_POINTS:
            self.points, self._stride = self.points[::2], 2 * self._stride


class Spectrogram:
    """Of one stream. Every frame counts, so that no burst is missed."""

    def __init__(self) -> None:
        self._sums, self._counts = np.zeros((_MOST_ROWS, _BINS)), np.zeros(_MOST_ROWS)
        self._frames, self._frames_per_row = 0, 1
        taper = np.blackman(_BINS)
        self._taper = (taper / np.linalg.norm(taper)).astype(np.float32)

    def add(self, samples: Array) -> None:
        samples = np.pad(samples, (0, -len(samples) % _BINS))
        with np.errstate(all="ignore"):
            powers = np.abs(fft.fft(samples.reshape(-1, _BINS) * self._taper), dtype=float) ** 2
        while self._frames + len(powers) > _MOST_ROWS * self._frames_per_row:
            for each in self._sums, self._counts:
                each[: _MOST_ROWS // 2], each[_MOST_ROWS // 2 :] = each[::2] + each[1::2], 0
            self._frames_per_row *= 2
        rows = (self._frames + np.arange(len(powers))) // self._frames_per_row
        rows, firsts, counts = np.unique(rows, return_index=True, return_counts=True)
        self._sums[rows] += np.add.reduceat(np.nan_to_num(powers, posinf=0), firsts)
        self._counts[rows] += counts
        self._frames += len(powers)

    @property
    def powers(self) -> Array:
        """Times x frequencies, from the lowest up."""
        used = self._counts > 0
        return np.fft.fftshift(self._sums[used] / self._counts[used, None], axes=1)
