# SPDX-License-Identifier: GPL-3.0-or-later
"""The part of a signature's error that no motion explains.

Echoes and delays make a signature depend on frequency. So that of a hopper, a sweep or a narrow
noise differs from window to window, though nothing has moved. Following it would step the weights
for ever, and no digital canceller could settle behind them. It is measurement noise, and its
variance is matched to the innovations (Mehra, "Approaches to adaptive filtering", 1972).
"""

from typing import NamedTuple

import numpy as np

from ..types import Array
from . import tuning
from .motion import SubspaceFilter
from .view import View

_MEMORY = 32  # updates; longer than a hopper dwells
_RETUNED = 6.0  # squared change of the lag-one correlation, over what chance gives
_NARROW = 0.9  # its size, for a source on a quarter of the band
_UNLUCKY = 30.0  # two hops in a row seldom move a signature so much less than usual
_FEWEST_SNAPSHOTS = 16  # independent ones in a window, if the source and the rest are both narrow


class _Sighting(NamedTuple):
    correlation: complex
    chance: float  # its variance
    innovation: Array
    expected: float  # its variance in each dimension
    basis: Array


class Scatter:
    def __init__(self) -> None:
        self._last: dict[int, _Sighting] = {}  # by the number of sources that were on
        self._since_retuned = np.inf
        self._moves = np.inf, np.inf  # of the sightings, at the last two changes of frequency
        self.variance = 0.0  # in each dimension

    @property
    def is_agile(self) -> bool:
        """Whether a source has changed its frequency of late."""
        return self._since_retuned < _MEMORY

    def see(self, view: View, count: int, motion: SubspaceFilter, noises: list[float]) -> None:
        """`noises` are the variances that are known of the strongest eigenvectors."""
        (each, chance), sightings = view.lag_correlations(count), view.vectors[:, :count]
        coordinates = motion.basis.conj().T @ sightings
        innovation = (sightings - motion.basis @ coordinates) @ coordinates.conj().T
        expected = sum(
            motion.innovation_power(*pair)[1] for pair in zip(sightings.T, noises, strict=True)
        )
        before, now = (
            self._last.get(count),
            _Sighting(each.sum(), chance, innovation, expected, sightings),
        )
        self._last[count] = now
        if before is None or before.innovation.shape != innovation.shape:
            return
        has_retuned = abs(now.correlation - before.correlation) ** 2 > _RETUNED * (
            chance + before.chance
        )
        self._since_retuned = 0 if has_retuned else self._since_retuned + 1
        # A steady drift is not in the difference, so that is still followed.
        change = np.sum(np.abs(innovation - before.innovation) ** 2) / (
            len(innovation) - motion.count
        )
        change *= change > tuning.SURPRISE * (expected + before.expected)
        if not self.is_agile:
            is_narrow = np.abs(each).max() > _NARROW
            change = min(change, is_narrow * min(noises) * view.snapshots / _FEWEST_SNAPSHOTS)
        self.variance = max(float(change), self.variance * (1 - 1 / _MEMORY))
        if has_retuned:
            # If the frequency changes and the signature stays, the last change was a real step.
            outside = sightings - before.basis @ (before.basis.conj().T @ sightings)
            self._moves = self._moves[1], float(np.vdot(outside, outside).real)
        if self.is_agile:
            self.variance = min(self.variance, _UNLUCKY * max(self._moves))
