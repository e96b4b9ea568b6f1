# SPDX-License-Identifier: GPL-3.0-or-later
"""A command to the network."""

from dataclasses import dataclass, field

import numpy as np

from ..hardware.weighting import Weighting
from ..types import Array


@dataclass(frozen=True)
class Setting:
    """What to put on the network from sample `start`."""

    matrix: Array  # cancelling rows, then `count` combiners
    count: int
    start: int
    turn_rates: Array | None = None  # radians per sample; an imaginary part lowers the gain
    codes: Array | None = None  # rows x antennas x parts
    weighting: Weighting = field(default_factory=Weighting)
    is_probe: bool = False  # it lets more of a source through than it must, to learn from that

    @classmethod
    def of_codes(cls, codes: Array, count: int, start: int, weighting: Weighting) -> "Setting":
        return cls(weighting.weights_of(codes), count, start, None, codes, weighting)

    @property
    def exported_codes(self) -> Array | None:
        return None if self.codes is None else self.weighting.exported(self.codes)

    def at(self, time: float) -> Array:
        if self.turn_rates is None:
            return self.matrix
        return self.matrix * np.exp(1j * self.turn_rates * (time - self.start))
