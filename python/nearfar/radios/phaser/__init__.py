# SPDX-License-Identifier: GPL-3.0-or-later
"""The ADALM-Phaser (CN0566). The driver has met the board in `emulated`, and no real one."""

from .driver import Capture, Phaser
from .faults import ClosedError
from .kit import BAND_HZ, ELEMENTS, GAIN_RANGE_DB, OUTPUTS, SPACING_M, geometry, shifters

__all__ = [
    "BAND_HZ",
    "ELEMENTS",
    "GAIN_RANGE_DB",
    "OUTPUTS",
    "SPACING_M",
    "Capture",
    "ClosedError",
    "Phaser",
    "geometry",
    "shifters",
]
