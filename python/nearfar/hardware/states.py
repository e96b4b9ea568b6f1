# SPDX-License-Identifier: GPL-3.0-or-later
"""The states that one part of a weight can take: a shifter, a gain or a vector modulator."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from .. import checks
from ..deferred import spatial
from ..types import Array

MAX_BITS = 16
FULL_GAIN = 2**0.5  # of any weight whose amplitude is free; two shifters in phase give as much
NEARBY = 0.42  # how far a search may stray from a design: 24 degrees keeps its conditioning


class States(ABC):
    """`values[code]` is the complex gain of a state, and `labels[code]` its name in a table."""

    def __init__(self, values: Array, labels: Sequence[str] | None) -> None:
        checks.integer("the number of states", len(values), 2, 1 << MAX_BITS)
        self.values, self.labels = values, labels

    @property
    @abstractmethod
    def reach(self) -> int:
        """The states either side of a value that are NEARBY."""

    @abstractmethod
    def around(self, values: Array, reach: int) -> Array:
        """For each value, up to 2 `reach` + 1 different codes, the nearest first."""

    def nearest(self, values: Array) -> Array:
        return self.around(values, 0)[..., 0]

    def _steps(self, reach: int) -> Array:
        return np.array(sorted(range(-reach, reach + 1), key=abs)[: len(self.values)])


class PhaseStates(States):
    """Gains are scaled to unit rms, so that insertion loss never counts as suppression."""

    def __init__(self, gains: Array, labels: Sequence[str] | None = None) -> None:
        super().__init__(gains / np.sqrt(np.mean(np.abs(gains) ** 2)), labels)
        self._order = np.argsort(np.angle(self.values), kind="stable")
        self._phases = np.angle(self.values[self._order])

    @classmethod
    def of_bits(cls, bits: int) -> "PhaseStates":
        return cls(np.exp(2j * np.pi * np.arange(1 << bits) / (1 << bits)))

    @property
    def reach(self) -> int:
        return max(1, round(NEARBY / (2 * np.pi) * len(self.values)))

    def around(self, values: Array, reach: int) -> Array:
        phases = np.angle(values)
        above = np.searchsorted(self._phases, phases) % len(self.values)
        below = np.cos(self._phases[above - 1] - phases) > np.cos(self._phases[above] - phases)
        return self._order[((above - below)[..., None] + self._steps(reach)) % len(self.values)]


class GainStates(States):
    """Scaled so that the largest is FULL_GAIN. A measured gain may turn the phase as well."""

    def __init__(self, gains: Array, labels: Sequence[str] | None = None) -> None:
        super().__init__(gains * FULL_GAIN / np.abs(gains).max(), labels)
        self._order = np.argsort(np.abs(gains), kind="stable")
        levels = np.abs(self.values[self._order])
        self._borders = (levels[1:] + levels[:-1]) / 2

    @classmethod
    def of_bits(cls, bits: int) -> "GainStates":
        return cls(np.arange(1, (1 << bits) + 1) + 0j)

    @property
    def reach(self) -> int:
        return max(1, round(NEARBY / FULL_GAIN * len(self.values)))

    def around(self, values: Array, reach: int) -> Array:
        places, count = np.searchsorted(self._borders, np.abs(values)), len(self.values)
        width = min(2 * reach + 1, count)
        window = np.clip(places - reach, 0, count - width)[..., None] + np.arange(width)
        order = np.argsort(np.abs(window - places[..., None]), axis=-1, kind="stable")
        return self._order[np.take_along_axis(window, order, axis=-1)]


class PlaneStates(States):
    """A vector modulator, whose one code sets both gain and phase. Scaled as GainStates."""

    def __init__(self, gains: Array, labels: Sequence[str] | None = None) -> None:
        super().__init__(gains * FULL_GAIN / np.abs(gains).max(), labels)
        self._tree = spatial.cKDTree(np.c_[self.values.real, self.values.imag])

    @property
    def reach(self) -> int:
        return max(1, round((NEARBY / FULL_GAIN) ** 2 * len(self.values) / 2))

    def around(self, values: Array, reach: int) -> Array:
        ranks = list(range(1, min(2 * reach + 1, len(self.values)) + 1))
        return self._tree.query(np.stack([values.real, values.imag], axis=-1), ranks)[1]
