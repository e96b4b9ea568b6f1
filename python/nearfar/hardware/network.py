# SPDX-License-Identifier: GPL-3.0-or-later
"""What a controller may know about a network. Its faults are in emulation.py, out of reach."""

from dataclasses import dataclass, field

from .. import checks
from ..errors import NearfarError
from .shifters import Shifters
from .weighting import Weighting


def checked_adcs(adcs: int | None, antennas: int) -> int | None:
    if adcs is None:
        return None
    adcs = checks.integer("adcs", adcs, 1, checks.MAX_ANTENNAS)
    if antennas % adcs or antennas < 2 * adcs:
        fitting = ", ".join(str(n) for n in range(1, antennas // 2 + 1) if not antennas % n)
        raise NearfarError(
            f"{antennas} antennas do not form {adcs} equal groups of two or more, which a null "
            f"needs; adcs can be {fitting}, or left out for an ADC on every antenna"
        )
    return adcs


@dataclass(frozen=True)
class Network:
    """Each output has its own ADC. Every antenna reaches every output through a weight, unless
    `adcs` is set: then the antennas form that many equal groups, in order, each with one output."""

    antennas: int
    shifters: Shifters = field(default_factory=Shifters)
    has_bypass: bool = False  # the antennas can be switched straight to the ADCs
    has_ramps: bool = False  # a continuous shifter can be told a rate of turn
    may_ignore_ramps: bool = False  # and may then hold the value at the window's centre instead
    is_exact: bool = False  # weights act just as commanded, as when software applies them
    clipping_ratio: float = 0  # what its ADCs clip from a noise-like signal, over that power
    latency: int = 0  # samples from the end of a measurement until a command can act
    adcs: int | None = None

    @property
    def outputs(self) -> int:
        return self.adcs or self.antennas

    @property
    def weighting(self) -> Weighting:
        return self.shifters.weighting

    @property
    def can_ramp(self) -> bool:
        return self.has_ramps and not self.weighting.is_discrete
