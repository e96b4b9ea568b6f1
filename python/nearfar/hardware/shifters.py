# SPDX-License-Identifier: GPL-3.0-or-later
"""The states that a phase shifter can take."""

from collections.abc import Sequence

import numpy as np

from .. import checks
from ..errors import NearfarError
from ..types import Array

MAX_BITS = 16


class ShifterStates:
    """`values[code]` is the complex gain of a state, and `labels[code]` its name.

    Gains are scaled to unit rms, so that insertion loss never counts as suppression.
    """

    def __init__(self, gains: Array, labels: Sequence[str] | None = None) -> None:
        checks.integer("the number of shifter states", len(gains), 2, 1 << MAX_BITS)
        self.values = gains / np.sqrt(np.mean(np.abs(gains) ** 2))
        self.labels = labels
        self._by_phase = np.argsort(np.angle(self.values), kind="stable")
        self._phases = np.angle(self.values[self._by_phase])

    @property
    def is_uniform(self) -> bool:
        return self.labels is None

    def _places(self, weights: Array) -> Array:
        phases = np.angle(weights)
        above = np.searchsorted(self._phases, phases) % len(self.values)
        nearer_below = np.cos(self._phases[above - 1] - phases) > np.cos(
            self._phases[above] - phases
        )
        return above - nearer_below

    def nearest(self, weights: Array) -> Array:
        return self._by_phase[self._places(weights)]

    def around(self, weights: Array, reach: int) -> Array:
        """The codes up to `reach` states either side of each weight, nearest state first."""
        steps = np.array(sorted(range(-reach, reach + 1), key=abs)[: len(self.values)])
        return self._by_phase[(self._places(weights)[..., None] + steps) % len(self.values)]


def shifter_states(phase_bits: int | None, table: ShifterStates | None) -> ShifterStates | None:
    """None stands for continuous shifters."""
    if phase_bits is None:
        return table
    if table is not None:
        raise NearfarError("give either phase bits or a shifter table, not both")
    count = 1 << checks.integer("phase_bits", phase_bits, 1, MAX_BITS)
    return ShifterStates(np.exp(2j * np.pi * np.arange(count) / count))
