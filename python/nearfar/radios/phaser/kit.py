# SPDX-License-Identifier: GPL-3.0-or-later
"""What the maker publishes about the kit, and so all that a driver may know of it."""

from typing import Any

import numpy as np

from ... import checks
from ...arrays.geometry import Geometry, wavelengths
from ...hardware.shifters import GainStage, Shifters, Table
from ...types import Array

ELEMENTS = 8
OUTPUTS = 2
SPACING_M = 0.014
BAND_HZ = (9.9e9, 10.6e9)
DEFAULT_FREQUENCY_HZ = 10.25e9
IF_HZ = 2_200_000_000  # the oscillator is this far above the carrier
SAMPLE_RATES_HZ = (521e3, 30.72e6)  # of a Pluto with both channels on
GAIN_RANGE_DB = (-3, 71)  # of its receivers at IF_HZ
FULL_SCALE = 2048  # counts on each rail
KERNEL_BUFFERS = 4  # unless told otherwise
CODE_BITS = 7
CODES = 1 << CODE_BITS
PHASE_STEP_DEG = 360 / CODES
# The elements on each chip's inputs. The chips are in the order of the Pluto's channels.
WIRING = {"BEAM0": (7, 8, 5, 6), "BEAM1": (3, 4, 1, 2)}
CHANNEL_OF_OUTPUT = [1, 0]  # output 0 has elements 1 to 4


def gain_law() -> Array:
    """The nominal amplitude of each gain code, as read from the maker's plot."""
    return 0.08 + 0.92 * np.arange(CODES) / (CODES - 1)


def shifters() -> Shifters:
    """A weight's two codes are the board's own: phase, then gain."""
    gains = Table(gain_law() + 0j, [str(code) for code in range(CODES)])
    return Shifters(CODE_BITS, kind="gain-phase", gain=GainStage(table=gains))


def geometry(frequency: float) -> Geometry:
    """Elements 1 to 8 along +x."""
    places = wavelengths(SPACING_M * np.arange(ELEMENTS), frequency)
    return Geometry(np.column_stack([places, np.zeros(ELEMENTS)]))


def checked_frequency(value: Any) -> float:
    unit = "hertz (10.25e9, not 10.25 or 10250) within the Phaser's band"
    return checks.number("frequency", value, *BAND_HZ, unit)
