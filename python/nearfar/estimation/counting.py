# SPDX-License-Identifier: GPL-3.0-or-later
"""How many sources there are, and how many of them need a null."""

from dataclasses import dataclass

import numpy as np

from ..types import Array
from .subspace import outside_share

SAME_DIRECTION = 0.02  # share of power outside a subspace; fading changes far more per window
_HYSTERESIS = 4.0  # a held source may fall this far below the threshold


def count_sources(values: Array, snapshots: int) -> int:
    """Minimum description length, from eigenvalues in descending order. It counts every
    spatially coherent signal, the wanted streams included."""
    size = len(values)
    # Below this lies the rounding of complex64, which is not white.
    values = np.maximum(values, 1e-13 * values[0])
    noise_sizes = np.arange(size, 0, -1)
    arithmetic = np.cumsum(values[::-1])[::-1] / noise_sizes
    log_geometric = np.cumsum(np.log(values[::-1]))[::-1] / noise_sizes
    misfit = snapshots * noise_sizes * (np.log(arithmetic) - log_geometric)
    counts = np.arange(size)
    return int(np.argmin(misfit + 0.5 * counts * (2 * size - counts) * np.log(snapshots)))


@dataclass
class StrongSourceRule:
    """A source is strong if it stands `threshold` above everything weaker, per antenna.

    Unless the user gave the count, it must also cost ADC range that something weaker could use.
    """

    most: int = 1
    threshold: float = 10.0
    count_given: bool = False

    def count(
        self, values: Array, adc_noise: Array, noise_ratio: float, snapshots: int, held: int
    ) -> int:
        """`adc_noise` is the quantization noise along each eigenvector; `held` are nulled now."""
        antennas = len(values)
        levels, noises = values.tolist(), adc_noise.tolist()
        # A coarse ADC cannot show a larger gap than its own signal-to-noise ratio.
        threshold = min(self.threshold, 0.4 / noise_ratio) if not held else self.threshold
        for count in range(self.most, 0, -1):
            level = levels[count - 1] / antennas
            rest = sum(levels[count:]) / (antennas - count)
            rest_noise = sum(noises[count:]) / (antennas - count)
            if levels[count - 1] < 3 * noises[count - 1]:
                continue
            gap = level / max(rest, rest_noise)
            if count <= held and gap >= threshold / _HYSTERESIS:
                return count
            if gap < threshold:
                continue
            hurts = level * noise_ratio >= 0.1 * levels[-1]
            may_hide_a_signal = rest < 2 * rest_noise
            spread = np.sqrt((antennas - count) / snapshots)
            shows_a_signal = levels[count] * (1 - spread) ** 2 > 2 * levels[-1] * (1 + spread) ** 2
            if self.count_given or (hurts and (may_hide_a_signal or shows_a_signal)):
                return count
        return 0


class Newcomer:
    """Sources that look strong and are not nulled yet.

    A fading IT channel can look strong in one window, but not again from the same direction.
    """

    def __init__(self) -> None:
        self._basis: Array | None = None
        self.sightings = 0  # in a row, from one direction
        self.is_fading = False
        self.is_confirmed = False

    def see(self, basis: Array) -> None:
        before, self._basis = self._basis, basis
        self.is_fading = before is not None and (
            before.shape != basis.shape or outside_share(basis, before) >= SAME_DIRECTION
        )
        self.sightings = 1 if self.is_fading else self.sightings + 1
        # With two antennas, chance agreement between windows is less rare.
        self.is_confirmed = self.sightings >= (3 if len(basis) > 2 else 4)
