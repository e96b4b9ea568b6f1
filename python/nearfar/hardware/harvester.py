# SPDX-License-Identifier: GPL-3.0-or-later
"""Rectifier models: radio power in, direct-current power out."""

import numpy as np

from ..types import Array

MODELS = ("linear", "saturating")


def harvested_power(power: Array, efficiency: float, saturation: float | None) -> Array:
    """Linear, or rising with the same slope and levelling off smoothly at `saturation`."""
    if saturation is None:
        return efficiency * power
    return saturation * np.tanh(efficiency * power / saturation)
