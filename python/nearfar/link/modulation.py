# SPDX-License-Identifier: GPL-3.0-or-later
"""Gray-coded square constellations of unit mean energy."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import _kernels, checks
from ..types import Array


@dataclass(frozen=True)
class Modulation:
    """A symbol is one level index per rail, I then Q. Its bits are each rail's, high bit first."""

    rails: int
    rail_bits: int

    @property
    def bits(self) -> int:
        return self.rails * self.rail_bits

    @property
    def levels(self) -> int:
        return 1 << self.rail_bits

    @cached_property
    def half_step(self) -> float:
        return math.sqrt(3 / (self.rails * (self.levels**2 - 1)))

    @cached_property
    def points(self) -> tuple[int, int, float]:
        """The constellation, as the kernels take it."""
        return self.rails, self.rail_bits, self.half_step

    @cached_property
    def _amplitudes(self) -> Array:
        return (2 * np.arange(self.levels) - (self.levels - 1)) * self.half_step

    @cached_property
    def _labels(self) -> Array:
        """levels x rail_bits."""
        index = np.arange(self.levels)
        return ((index ^ index >> 1)[:, None] >> np.arange(self.rail_bits)[::-1] & 1).astype("u1")

    def symbols(self, indices: Array) -> Array:
        """From (..., rails) to complex64 (...)."""
        return _kernels.modulate(*self.points, indices)

    def _rails(self, symbols: Array) -> Array:
        pairs = np.ascontiguousarray(symbols, np.complex64)[..., None].view(np.float32)
        return pairs[..., : self.rails]

    def decide(self, symbols: Array) -> Array:
        """The nearest level indices, (..., rails). NaN decides for the lowest."""
        return _kernels.decide_levels(*self.points, symbols)

    def to_bits(self, indices: Array) -> Array:
        """From (..., rails) to (..., bits)."""
        return self._labels.take(indices, axis=0).reshape(*indices.shape[:-1], self.bits)

    def from_bits(self, bits: Array) -> Array:
        grouped = bits.reshape(*bits.shape[:-1], self.rails, self.rail_bits)
        binary = np.bitwise_xor.accumulate(grouped & 1, axis=-1)
        return binary @ (1 << np.arange(self.rail_bits)[::-1])

    def soft_bits(self, symbols: Array, error_power: Array) -> Array:
        """Max-log log P(1)/P(0), (streams, time, bits), for each stream's error power."""
        with np.errstate(invalid="ignore", over="ignore"):
            distances = (self._rails(symbols)[..., None] - self._amplitudes) ** 2
            margins = [
                distances[..., ones == 0].min(axis=-1) - distances[..., ones == 1].min(axis=-1)
                for ones in self._labels.T
            ]
            ratios = np.stack(margins, axis=-1).reshape(*symbols.shape, self.bits)
            ratios = ratios / error_power[:, None, None]
        return np.nan_to_num(ratios, posinf=0, neginf=0).clip(-1e30, 1e30)


MODULATIONS = {
    "bpsk": Modulation(1, 1),
    "qpsk": Modulation(2, 1),
    "16qam": Modulation(2, 2),
    "64qam": Modulation(2, 3),
}


def modulation_named(name: str) -> Modulation:
    plain = name.replace("-", "") if isinstance(name, str) else name
    return MODULATIONS[checks.choice("modulation", plain, MODULATIONS)]
